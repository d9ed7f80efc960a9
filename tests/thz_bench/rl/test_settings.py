import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

from episodes import ASSIGN, FLEET, JOINT, PLACEMENT
from thz_bench import load_policy
from thz_bench.experiments.members import plan
from thz_bench.experiments.ranking import _specs
from thz_bench.policies import PolicyCard
from thz_bench.rl import Run
from thz_bench.rl.learner import learner_type
from thz_bench.runner.entry import parse_entry
from thz_gym import InputError, Parameters

TINY = Parameters.preset("tiny")


def planned(*algos, env_id=PLACEMENT, seeds=("0",), **common):
    return plan(algos, seeds, {"env_id": env_id, "parameters": TINY, **common})


def another(value):
    """A valid value of the same setting."""
    if isinstance(value, tuple):
        return tuple(map(another, value))
    if isinstance(value, int):
        return value + 1
    return "auto_0.5" if isinstance(value, str) else 0.01 * value or 0.1


@pytest.mark.parametrize(
    ("env_id", "algo"),
    [
        (PLACEMENT, "ppo"),
        (PLACEMENT, "sac"),
        (PLACEMENT, "td3"),
        (ASSIGN, "dqn"),
        (ASSIGN, "maskable-ppo"),
    ],
)
def test_every_setting_reaches_the_library(env_id, algo):
    usual = Run(env_id, algo, "mlp", 256, parameters=TINY)
    given = {name: another(value) for name, (value, _) in usual.tunable.items()}
    learner = learner_type(usual)(replace(usual, hyperparameters=given))
    model, found = learner.model, learner.settings_to_json()
    found |= found["policy_kwargs"] | {
        "learning_rate": model.lr_schedule(1),
        "last_rate_share": model.lr_schedule(0) / model.lr_schedule(1),
        "train_freq": hasattr(model, "train_freq") and model.train_freq.frequency,
        "noise_std": model.action_noise and model.action_noise._sigma[0],
        "net_arch": tuple(len(learner.weights()[f"{layer}.bias"]) for layer in range(2)),
    }
    for name, value in given.items():
        assert found[name] == pytest.approx(value), name


@pytest.mark.parametrize(
    ("env_id", "algo", "start"),
    [
        (JOINT, "reinforce", {"topologies": 1, "starts": 1, "draws": 2}),
        (JOINT, "hybrid-ppo", {"n_envs": 3, "minibatches": 1, "n_epochs": 2, "clip_range": 9}),
        (FLEET, "ppo", {"n_steps": 3, "episodes": 1, "copies": 2, "minibatches": 1}),
    ],
)
def test_every_setting_of_our_own_algorithms_changes_what_is_learnt(env_id, algo, start):
    usual = Run(
        env_id, algo, parameters=TINY, hyperparameters=start, power_control=algo == "reinforce"
    )

    def learnt(**changes):
        learner = learner_type(usual)(replace(usual, hyperparameters=start | changes))
        learner.restart(0)
        learner.update(0.5)
        return np.concatenate([x.ravel() for x in learner.net.arrays().values()]).tobytes()

    expected = learnt()
    assert learnt() == expected
    changes = {name: another(value) for name, (value, _) in usual.tunable.items()}
    assert [name for name in changes if learnt(**{name: changes[name]}) == expected] == []


def test_a_given_value_is_not_capped_and_the_defaults_follow_it():
    large = {"env_id": JOINT, "parameters": Parameters(n_iots=25, n_mecs=5), "steps": 256}
    run = Run(**large, warm_start=True, hyperparameters={"n_envs": 24, "examples": 1999})
    assert (run.settings.n_envs, run.settings.batch_size) == (24, 24 * 16 // 8)
    assert run.imitation.examples == 1999 > Run(**large, warm_start=True).imitation.examples


def test_each_spelling_makes_the_same_run_and_its_command_repeats_it():
    (member,) = planned(
        "ppo:learning_rate=1e-3,net_arch=32x16,n_epochs=2,network=mlp",
        "ppo:network=mlp,n-epochs=2.0,net_arch=[32, 16],learning_rate=0.001",
        "ppo:network=mlp,n_epochs=2e0,learning_rate=.001,net_arch=32,16",
    )
    assert member.name == "ppo-mlp-learning_rate=0.001-n_epochs=2-net_arch=32x16-0"
    words = shlex.split(member.run.command)
    assert planned(words[words.index("--algo") + 1], network="mlp") == [member]
    card = member.run.card(0, 0)
    assert card.hyperparameters == {"learning_rate": 1e-3, "n_epochs": 2, "net_arch": (32, 16)}
    assert PolicyCard.from_text(card.to_text()) == card
    with pytest.raises(InputError, match="hyperparameters is damaged"):
        PolicyCard.from_text(card.to_text().replace('"n_epochs"', '"../x"'))


def test_names_differ_suit_any_folder_and_survive_as_entries(tmp_path):
    many = "ppo:clip_range=0.125,ent_coef=1e-5,gae_lambda=0.875,learning_rate=3e-4,log_std_init=-2"
    algos = "ppo,ppo:gamma=0.9,sac:ent_coef=auto", f"{many},vf_coef=0.25", f"{many},vf_coef=0.3"
    members = planned(*algos, seeds=[str(2**32 - 1)])
    assert len({member.name for member in members}) == len({m.run.name for m in members}) == 5
    assert members[1].family == "placement-ppo-gamma=0.9"
    for member in members:
        assert re.fullmatch(r"[\w.=-]{1,120}", member.name) and len(member.run.name) < 120
        entry = parse_entry(_specs(member, tmp_path / member.name)[1])
        assert (entry.family, entry.options) == (f"{member.family} (untrained)", {})


@pytest.mark.parametrize(
    ("env_id", "algo", "message"),
    [
        (PLACEMENT, "ppo:learnig_rate=1", "Did you mean 'learning_rate'"),
        (PLACEMENT, "ppo:netwrk=mlp", "Did you mean 'network'"),
        (PLACEMENT, "ppo:gamma=1.5", "a number from 0 to 1"),
        (PLACEMENT, "ppo:gamma=nan", "a number from 0 to 1"),
        (PLACEMENT, "ppo:gamma=true", "a number from 0 to 1"),
        (PLACEMENT, "ppo:n_epochs=1.5", "a whole number"),
        (PLACEMENT, "sac:net_arch=64x0", "1 to 8 whole numbers"),
        (PLACEMENT, "sac:ent_coef=auto_0", "or auto_0.1"),
        (JOINT, "reinforce:band_and_power_std=0.3", "2 numbers"),
        (PLACEMENT, "ppo:network=stock,gamma=0.9", "library's defaults"),
        (PLACEMENT, "ppo:net_arch=32", "for the network mlp"),
        (ASSIGN, "ppo:log_std_init=0", "actions are discrete"),
        (JOINT, "ppo:gamma=0.9", "one step"),
        (JOINT, "ppo:examples=9", "for the warm start"),
        (JOINT, "reinforce:share_std=0.1", "needs --power-control"),
        (PLACEMENT, "ppo:n_envs=2,n_steps=4,batch_size=9", "n_envs, which is 8"),
        (PLACEMENT, "sac:steps=99,learning_starts=99", "which is 98"),
        (PLACEMENT, "sac:buffer_size=1e9", "fit in 8 GB"),
        (ASSIGN, "dqn:target_update_interval=4", "at most target_update_interval"),
        (FLEET, "ppo:episodes=1,minibatches=17", "which is 16"),
    ],
)
def test_a_bad_or_unused_setting_is_refused(env_id, algo, message):
    with pytest.raises(InputError, match=message):
        planned(algo, env_id=env_id)


def test_the_command_lists_the_settings_stores_them_and_checks_them_on_resuming(cli, tmp_path):
    command = "train", "--preset", "tiny", "--steps", 16, "--out", tmp_path / "run", "--algo"
    code, out, _ = cli(*command, "ppo:n_steps=8", "--show-settings")
    assert code == 0 and re.search(r"n_steps +8 ", out) and re.search(r"clip_range +0.2 ", out)
    assert "net_arch" not in out and not (tmp_path / "run").exists()
    assert cli(*command, "ppo:n_steps=8")[0] == 0
    policy = load_policy(tmp_path / "run")
    assert policy.card.name == "placement-ppo-n_steps=8-0"
    assert (policy.card.steps, policy.card.provenance.sessions[0].algorithm["n_steps"]) == (16, 8)
    code, _, err = cli(*command, "ppo:n_steps=4")
    assert code == 2 and "another run" in err and "--algo ppo:n_steps=8 " in err
