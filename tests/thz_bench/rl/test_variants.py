"""Training on a user's own environment, and entering the result."""

import csv
import shlex
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import thz_gym
from episodes import FLEET, JOINT, MOBILE, PLACEMENT
from thz_bench import load_policy
from thz_bench.policies.networks import shared_network
from thz_bench.rl import Run, load_model, make_sb3_env, shared_policy, train
from thz_bench.rl.curve import Curve
from thz_bench.rl.recipes import training_env
from thz_bench.rl.training import read_checkpoint
from thz_gym import Parameters, rewards, samplers
from thz_gym.envs import registration
from thz_gym.envs.fleet.settings import KEYWORDS
from thz_gym.envs.mobile.mobility import Motion
from thz_gym.support import importing
from thz_gym.wrappers import NamedObservation, TypedAction

MINE = """
import gymnasium as gym, numpy as np, thz_gym

def busy(step):
    return {"busy": (step.relay >= 0).mean(axis=1)}

class Once(thz_gym.EnvDefinition):
    def action_space(self):
        return gym.spaces.Discrete(4)

    def decide(self, step, actions):
        return {"uav_xy_m": step.uav_xy_m + 5 * actions[:, None, None]}

def still(observation):
    return np.zeros(4)

worst = thz_gym.rewards.worst_delay
thz_gym.register("Worst-v0", "THzMEC-Placement-v0", preset="tiny", reward=worst)
thz_gym.register("Busy-v0", "THzMEC-Assign-v0", preset="tiny", extra_observation=busy)
thz_gym.register("Once-v0", Once, preset="tiny")
"""
BENCH = ("bench", "--suite", "tiny", "--cases", 1, "--out", "board")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_envs.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_envs", None)
    for env_id in ("Worst-v0", "Busy-v0", "Once-v0", "my_lab/A_b.c-v0"):
        gym.registry.pop(env_id, None)


def rows(path):
    with open(path, encoding="utf-8-sig") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


def test_variants_train_and_enter(cli):
    for env_id in ("Worst-v0", "Busy-v0", "Once-v0"):
        code, _, err = cli("train", "--env", f"my_envs:{env_id}", "--steps", 64)
        assert code == 0, err
    assert "mean_return" in rows("runs/worst-ppo-0/curve.csv")[0]
    assert "--env my_envs:Worst-v0" in load_policy("runs/worst-ppo-0").card.command
    code, _, err = cli(*BENCH, "--agent", "runs/busy-maskable-ppo-mlp-0")
    assert code == 2 and "@my_file:Busy-v0" in err
    agents = [
        "runs/worst-ppo-0",
        "runs/busy-maskable-ppo-mlp-0@my_envs:Busy-v0",
        "runs/once-ppo-mlp-0@my_envs.py:Once-v0",
        "my_envs:still@Worst-v0",
    ]
    specs = [word for agent in agents for word in ("--agent", agent)]
    code, out, err = cli(*BENCH, *specs, "--solver", "hover", "--solver", "pdd@my_envs:Worst-v0")
    assert code == 0 and "reward=thz_gym.rewards:worst_delay" in out, err
    delays_s = {row["entry"]: float(row["mean_delay_s"]) for row in rows("board/leaderboard.csv")}
    assert len(delays_s) == 6 and delays_s["my_envs:still"] == delays_s["hover"]


def test_masks_are_found_before_extra_blocks():
    train(Run("my_envs:Busy-v0", steps=8), "run")
    env = gym.make("Busy-v0", arrival_rate_per_s=2.5)
    players, (observation, _) = (load_policy("run"), load_model("run/model.zip")), env.reset(seed=0)
    for _ in range(3):
        observation = env.step(0)[0]
    assert not env.unwrapped.action_masks()[:3].any()
    assert all(player.predict(observation)[0] >= 3 for player in players)


def test_a_variant_has_the_shared_network_and_the_shipped_policies():
    import my_envs  # noqa: F401

    assert shared_policy(gym.make("Worst-v0"))["policy_kwargs"]["task"][0] == PLACEMENT
    env = gym.make("Busy-v0", preset="paper")
    plain = gym.make("THzMEC-Assign-v0").reset(seed=0)[0]
    expected = load_policy("assign-maskable-ppo").predict(plain)[0]
    assert load_policy("assign-maskable-ppo", env).predict(env.reset(seed=0)[0])[0] == expected


def test_only_the_stock_network_gets_an_own_reward_unchanged():
    reward = lambda step: np.full(len(step.steps), 7)  # noqa: E731
    env = training_env(Run(MOBILE, network="stock", steps=1, reward=reward))
    env.reset()
    assert (env.step(env.native.action_space.sample())[1] == 7).all()


def test_an_id_with_our_wrappers_trains_and_its_policy_plays_under_them():
    added = NamedObservation.wrapper_spec(), TypedAction.wrapper_spec()
    point = gym.spec(JOINT).entry_point
    gym.register("Once-v0", point, kwargs={"preset": "tiny"}, additional_wrappers=added)
    train(Run("Once-v0", "reinforce", steps=1), "run")
    env, envs = gym.make("Once-v0"), make_sb3_env("Once-v0", 1)
    envs.seed(0)
    policy, observation = load_policy("run", env), env.reset(seed=0)[0]
    assert "iot_xy" in observation and envs.action_space == env.action_space
    alone = env.step(policy.predict(observation)[0])[4]["mean_delay_s"]
    assert envs.step(policy.predict(envs.reset())[0])[3][0]["mean_delay_s"] == alone


def test_a_folder_is_not_resumed_under_another_reward():
    settings = {"steps": 8, "parameters": Parameters.preset("tiny"), "sampler": samplers.clustered}
    train(Run(PLACEMENT, reward=rewards.worst_delay, **settings), "run")
    train(Run(PLACEMENT, reward="thz_gym.rewards:worst_delay", **settings), "run")
    with pytest.raises(ValueError, match=r"another run.*--reward thz_gym.rewards:worst_delay"):
        train(Run(PLACEMENT, reward=rewards.delay_and_energy, **settings), "run")


LAB = {
    "pay.py": "def f(step):\n    return -1 * step.mean_delay_s\n",
    "draw.py": "import thz_gym\ndef f(p, rng):\n    return 1 and thz_gym.Scenario.sample(p, rng)\n",
    "see.py": "def f(step):\n    return {'last': step.last / 1}\n",
    "ids.py": "import thz_gym\nVERSION = 1\nthz_gym.register('my_lab/A_b.c-v0', 'THzMEC-v0', "
    "preset='tiny', extra_observation='lab/see.py:f')\n",
}


def write_lab(monkeypatch, edited=None):
    """The user's files, as a new process would find them."""
    Path("lab").mkdir(exist_ok=True)
    for name, text in LAB.items():
        Path("lab", name).write_text(text.replace("1", "2") if name == edited else text)
    for name, module in list(sys.modules.items()):
        if Path(vars(module).get("__file__") or "").parent.name == "lab":
            del sys.modules[name]
    monkeypatch.setattr(importing, "_sources", {})


def test_a_folder_is_not_resumed_after_an_edit(cli, monkeypatch):
    hooks = {"reward": "lab/pay.py:f", "sampler": "lab/draw.py:f"}
    write_lab(monkeypatch)
    run = Run("lab/ids.py:my_lab/A_b.c-v0", steps=8, **hooks)
    command = shlex.split(run.command)[1:]
    assert cli(*command, "--out", "run")[0] == 0
    assert load_policy("run").card.provenance.fingerprints == run.provenance.fingerprints
    causes = "reward", "sampler", "extra_observation", "registering file"
    for edited, cause in zip(LAB, causes, strict=True):
        write_lab(monkeypatch, edited)
        code, _, err = cli(*command, "--out", "run")
        assert code == 2 and f"its {cause} has changed" in err
    write_lab(monkeypatch)
    assert read_checkpoint(replace(run), Path("run")).card.steps >= 8


def test_a_command_names_the_files_of_objects(monkeypatch):
    write_lab(monkeypatch)
    importing.find_module("lab/ids.py")
    command = Run("my_lab/A_b.c-v0", reward=importing.find_object("lab/pay.py:f")).command
    assert "--env lab/ids.py:my_lab/A_b.c-v0 " in command and "--reward lab/pay.py:f" in command


def test_a_card_says_when_no_command_makes_it():
    gym.register("Once-v0", gym.spec(JOINT).entry_point)
    table = thz_gym.AbsorptionTable([1e11, 1e12], [1e-3, 1e-3])
    for cause, run in (
        ("reward", Run(JOINT, reward=partial(rewards.delay_and_energy, seconds_per_joule=5))),
        ("sampler", Run(JOINT, sampler=lambda p, rng: samplers.clustered(p, rng))),
        ("env", Run("Once-v0")),
        ("absorption", Run(JOINT, parameters=Parameters(absorption=table))),
    ):
        assert run.card(0, 0).command.startswith(f"No command makes this run: its {cause}")


def test_a_variants_data_and_keywords_decide_its_description_and_identity():
    sites = thz_gym.Scenario.sample(Parameters.preset("tiny"), 0)
    track = partial(thz_gym.Track.sample, sites.parameters, n_slots=3, uav_speed_m_per_s=4)
    episode = thz_gym.FleetEpisode(sites, np.ones((7, 5)) - np.eye(7, 5))
    identities = []
    for base, keywords in (
        (FLEET, {"n_slots": 9, "n_groups": 2}),
        (FLEET, {"n_slots": 9, "n_groups": 2, "shift_period_s": 900}),
        (MOBILE, {"track": track(seed=0)}),
        (MOBILE, {"track": track(seed=1)}),
        (FLEET, {"episode": episode}),
        (FLEET, {"episode": thz_gym.FleetEpisode(sites, np.ones((7, 5)))}),
    ):
        thz_gym.register("Once-v0", base, **keywords)
        run, made = Run("Once-v0"), gym.make("Once-v0").unwrapped.description
        assert run.description == made == run.record.describe(run.parameters)
        assert run.card(0, 0).description.blocks == made.blocks
        identities.append(run.provenance.model_dump_json())
    assert len(set(identities)) == len(identities)
    assert run.provenance.environment.items() >= {"n_slots": 7, "n_chargers": 1}.items()


def test_a_card_holds_the_settings_of_its_environment_and_none_of_its_state():
    assert Run(JOINT).provenance.environment == {"horizon": 1}
    assert Run(MOBILE).provenance.environment.keys() == {"horizon", *Motion._fields}
    assert Run(FLEET).provenance.environment.keys() == {"horizon", *KEYWORDS}


def test_a_new_built_in_environment_gets_the_network_that_its_record_names(monkeypatch):
    record = replace(registration.record_of(PLACEMENT), env_id="Once-v0", base_id="Once-v0")
    monkeypatch.setitem(registration._records, "Once-v0", record)
    registration.add_record(record)
    assert shared_network("Once-v0") is shared_network(PLACEMENT)


def test_a_run_that_ends_worse_says_so(monkeypatch, caplog):
    monkeypatch.setattr(Curve, "setback", lambda _curve: "ended worse")
    train(Run(JOINT, steps=1, parameters=Parameters.preset("tiny")), "run")
    assert "joint-ppo-mlp-0 ended worse" in caplog.text
