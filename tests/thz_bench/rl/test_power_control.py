from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from episodes import ASSIGN, JOINT, MOBILE, PLACEMENT
from thz_bench import load_policy
from thz_bench.policies import Policy
from thz_bench.problems.playing import Acting, play
from thz_bench.rl import Run, make_sb3_env, train
from thz_bench.rl.controls import control
from thz_bench.rl.learner import learner_type
from thz_bench.runner.entry import parse_entry
from thz_bench.runner.models import load_entry
from thz_bench.suites import load_suite
from thz_gym import InputError, Parameters

TINY = Parameters.preset("tiny")


def little_power(step):
    """An IoT on a direct link counts as a watt, so that relays stay in use."""
    return -(step.power_w + (step.relay < 0)).sum(axis=1)


def shares_in(decision):
    """Of the UAVs that relay anything."""
    used = np.unique(decision.relay[decision.relay >= 0])
    return np.array([decision.power_w[decision.relay == uav].sum() / 2 for uav in used])


def shares_played(policy):
    env = gym.make(policy.env_id, parameters=TINY, **policy.card.env_keywords)
    return shares_in(env.step(policy.predict(env.reset(seed=0)[0])[0])[4]["decision"])


def shares_entered(spec):
    case = load_suite("tiny").cases[0]
    model = load_entry(parse_entry(spec), case)
    return shares_in(play(Acting(PLACEMENT, lambda _: model.policy, 0, model.env), case).answer)


def test_a_trained_policy_chooses_its_power_wherever_it_is_played(cli, tmp_path):
    command = "train", "--preset", "tiny", "--steps", 48, "--out", tmp_path
    assert cli(*command, "--power-control")[0] == 0
    policy = load_policy(tmp_path)
    assert policy.card.family == "placement-ppo-power" and "--power-control" in policy.card.command
    portable = shares_entered(str(tmp_path / "policy.safetensors"))
    assert portable == pytest.approx(0.5, abs=0.2)  # Training starts at half power.
    assert shares_entered(str(tmp_path / "model.zip")) == pytest.approx(portable, abs=1e-4)
    larger = gym.make(PLACEMENT, n_uavs=5, power_control=True)
    assert policy.for_env(larger).predict(larger.reset(seed=0)[0])[0].shape == (15,)
    with pytest.raises(InputError, match="with power_control=True"):
        load_policy(tmp_path, gym.make(PLACEMENT))
    assert "another run" in cli(*command)[2]


def test_a_plain_model_is_entered_with_an_option(tmp_path):
    envs = make_sb3_env(PLACEMENT, 2, preset="tiny", power_control=True)
    PPO("MlpPolicy", envs, n_steps=32, seed=0).save(tmp_path / "mine.zip")
    spec = f"{tmp_path / 'mine.zip'}@{PLACEMENT}"
    assert shares_entered(f"{spec}:power_control=true") == pytest.approx(0.5, abs=0.05)
    with pytest.raises(InputError, match="add :power_control=true"):
        shares_entered(spec)


@pytest.mark.parametrize("env_id", [PLACEMENT, MOBILE])
def test_a_policy_trained_without_shares_plays_its_moves_at_full_power(env_id):
    run = Run(env_id, network="mlp", steps=1, parameters=TINY)
    for policy in (load_policy(env_id), Policy(run.card(0, 0), learner_type(run)(run).weights())):
        envs = (gym.make(env_id, preset="tiny", power_control=on) for on in (False, True))
        plain, own = (policy.for_env(env).predict(env.reset(seed=0)[0])[0] for env in envs)
        np.testing.assert_equal(own.reshape(2, 3), np.c_[plain.reshape(2, 2), np.ones(2)])


@pytest.mark.parametrize(
    "method",
    [
        (PLACEMENT, "ppo", "shared"),
        (MOBILE, "ppo", "stock"),
        (PLACEMENT, "sac", "mlp"),
        (JOINT, "reinforce", ""),
    ],
)
def test_the_control_plays_at_full_power(method):
    shares = shares_played(control(Run(*method, steps=1, parameters=TINY, power_control=True)))
    assert len(shares) and shares == pytest.approx(1, abs=0.01)


def test_reinforce_saves_power_when_a_reward_asks_and_then_refuses_samples():
    given = {"learning_rate": 0.1, "topologies": 2}
    run = Run(JOINT, "reinforce", parameters=TINY, reward=little_power, hyperparameters=given)
    learner = learner_type(run)(run)
    learner.learn(12 * 64, lambda: None, lambda: None)
    policy = Policy(run.card(0, 0), learner.weights())
    assert 0 < shares_played(policy).max() < 0.6
    with pytest.raises(InputError, match="works against saving power"):
        policy.with_samples(8)


def test_a_checkpoint_without_the_head_for_shares_resumes_without_it(tmp_path, monkeypatch):
    run = Run(JOINT, "reinforce", steps=1, parameters=TINY, reward=little_power)
    with monkeypatch.context() as patch:
        patch.setattr(Run, "tunable", {})
        train(run, tmp_path)
    steps = load_policy(tmp_path).card.steps
    train(replace(run, steps=steps + 1), tmp_path)
    policy = load_policy(tmp_path, samples=2)
    assert policy.card.steps > steps and shares_played(policy) == pytest.approx(1)


@pytest.mark.parametrize(("env_id", "algo"), [(ASSIGN, ""), (JOINT, "ppo")])
def test_a_run_that_could_not_use_it_refuses_power_control(env_id, algo):
    with pytest.raises(InputError, match="Power control is for"):
        Run(env_id, algo, power_control=True)
