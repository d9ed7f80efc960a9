"""Saved models as entries of `bench`, held against episodes played as in their training."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

import outside_wrappers
from episodes import ASSIGN, PLACEMENT
from runs import TINY, rows
from saved_models import brief
from thz_bench.problems.playing import play
from thz_bench.runner.entry import parse_entry
from thz_bench.runner.players import loaded, player_of
from thz_gym import InputError, evaluate

CASE = TINY.cases[0]
DOCS = Path(__file__).parents[3] / "docs" / "reference" / "entries.md"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.zip"


def trained(path, wrap=lambda env: env, kind=PPO, env_id=PLACEMENT):
    env = wrap(gym.make(env_id, scenario=CASE.scenario))
    env = env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env])
    model = brief(kind, env).learn(8)
    model.policy.action_net.weight.data *= 100  # So that what it observes moves the UAVs.
    model.save(path)
    return model, env


def own_decision(model, env, remembers=True):
    env.seed(0)
    observations, state, dones = env.reset(), None, [False]
    while not dones[0]:
        masks = (
            {"action_masks": np.array(env.env_method("action_masks"))}
            if type(model) is MaskablePPO
            else {}
        )
        actions, state = model.predict(
            observations, state if remembers else None, deterministic=True, **masks
        )
        observations, _, dones, infos = env.step(actions)
    return infos[0]["decision"]


def entered(path, wrappers=None, env_id=PLACEMENT):
    option = f":wrappers=outside_wrappers:{wrappers}" if wrappers else ""
    return loaded(parse_entry(f"{path}@{env_id}{option}"), TINY)


def decision_of(entry):
    return play(player_of(entry, CASE), CASE).answer


@pytest.mark.parametrize("name", ["rescaled", "stacked", "normalised", "shifted", "vec_stacked"])
def test_a_model_is_refused_without_its_wrappers_and_plays_with_them(name, path):
    model, env = trained(path, getattr(outside_wrappers, name))
    with pytest.raises(InputError, match="wrappers=module:function"):
        entered(path)
    assert decision_of(entered(path, name)) == own_decision(model, env)


def test_masks_reach_a_model_through_its_wrappers(path):
    model, env = trained(path, outside_wrappers.vec_stacked, MaskablePPO, ASSIGN)
    assert decision_of(entered(path, "vec_stacked", ASSIGN)) == own_decision(model, env)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("unfitted", "no statistics"), ("replaced", "that it is given"), ("rescaled", "is float32")],
)
def test_wrappers_that_cannot_be_its_own_are_refused(name, cause, path):
    trained(path, outside_wrappers.normalised)
    with pytest.raises(InputError, match=cause):
        entered(path, name)


def test_a_wrapper_that_drops_the_options_of_reset_still_plays_the_case(path):
    model, env = trained(path)
    assert decision_of(entered(path, "Forgetful")) == own_decision(model, env)


def test_a_recurrent_model_keeps_its_state_through_an_episode(path):
    model, env = trained(path, kind=RecurrentPPO)
    decision = decision_of(entered(path))
    assert decision == own_decision(model, env) != own_decision(model, env, remembers=False)


def normalising(env):
    return VecNormalize(DummyVecEnv([lambda: env]))


def test_statistics_are_applied_noted_and_part_of_the_entrys_code(path):
    model, env = trained(path, normalising)
    env.training = False
    env.save(path.with_suffix(".vecnormalize.pkl"))
    entry = entered(path)
    assert entry.note == "observations normalised by model.vecnormalize.pkl"
    assert decision_of(entry) == own_decision(model, env)
    env.obs_rms.mean += 0.1
    env.save(path.with_suffix(".vecnormalize.pkl"))
    assert entered(path).code != entry.code


@pytest.mark.parametrize("wrap", [outside_wrappers.rescaled, normalising])
def test_a_model_that_a_factory_loads_is_checked_too(wrap, path, monkeypatch):
    model, _ = trained(path, wrap)
    monkeypatch.setitem(sys.modules, "factory", SimpleNamespace(make=lambda env: env and model))
    with pytest.raises(InputError, match="trained under"):
        decision_of(loaded(parse_entry(f"factory:make@{PLACEMENT}"), TINY))


def test_the_wrappers_of_the_docs_get_a_model_onto_the_leaderboard(cli, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    page, module = DOCS.read_text("utf-8"), {}
    source = re.search(r"```python\n# my_wrappers.py\n(.*?)```", page, re.DOTALL)[1]
    Path("my_wrappers.py").write_text(source)
    exec(source, module)
    wanted = own_decision(*trained(path, module["wrap"]))
    command = re.search(r"^thz-gym (bench .*my_wrappers:.*)$", page, re.MULTILINE)[1].split()
    assert cli(*command, "--suite", "tiny", "--cases", 1)[0] == 0
    (row,) = rows(Path(command[command.index("--out") + 1])).values()
    delay_s = evaluate(CASE.scenario, wanted).mean_delay_s
    assert float(row["mean_delay_s"]) == pytest.approx(delay_s, rel=1e-5)
