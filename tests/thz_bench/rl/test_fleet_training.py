from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import thz_gym
from episodes import FLEET
from thz_bench import load_policy
from thz_bench.policies import Policy
from thz_bench.policies.networks.layers import NumpyLayers
from thz_bench.problems.playing import Episodes
from thz_bench.rl import Run, make_sb3_env, shared_policy, train
from thz_bench.rl.curve import measure, references_of
from thz_bench.rl.fleet_ppo import FleetPPO, Rollouts, advantages, against_copies
from thz_bench.rl.training import read_checkpoint
from thz_gym import InputError, Parameters

TINY = Parameters.preset("tiny")


@pytest.fixture
def short():
    thz_gym.register("ShortFleet-v0", FLEET, n_slots=24, shift_period_s=60, n_groups=2)
    return "ShortFleet-v0"


def test_advantages_are_discounted_sums_within_an_episode():
    errors, goes_on = np.random.default_rng(0).normal(size=(6, 2)), np.ones((6, 2), bool)
    goes_on[2, 1] = False
    expected = [
        [
            sum(0.7 ** (k - t) * errors[k, b] for k in range(t, 3 if b and t < 3 else 6))
            for b in (0, 1)
        ]
        for t in range(6)
    ]
    np.testing.assert_allclose(advantages(errors, goes_on, 0.7), expected)


def test_copies_share_their_demand_across_resets_and_explore_apart(short):
    run = Run(short, steps=4096, parameters=TINY)
    net, rollouts = NumpyLayers(FleetPPO(run).net.arrays(), np.float32), Rollouts(run)
    rollouts.restart(0)
    copies = run.settings.copies
    for _ in range(3):
        played = rollouts.play(net, 0.1)[0]
        demand = played.common[..., 0]
        assert demand.shape[1] > copies and demand.std(axis=1).max() > 0
        np.testing.assert_allclose(against_copies(demand, copies), 0, atol=1e-6)
        assert np.abs(against_copies(played.reward, copies)).max() > 0
    assert len(set(played.goes_on.argmin(axis=0))) > 1  # The episodes end at different times.


def test_updates_raise_the_reward():
    thz_gym.register("WeakFleet-v0", FLEET, n_slots=32, battery_j=2e4, shift_period_s=80)
    learner = FleetPPO(Run("WeakFleet-v0", hyperparameters={"episodes": 8}))

    def mean_reward():
        rollouts, net = Rollouts(learner.run), NumpyLayers(learner.net.arrays(), np.float32)
        rollouts.restart(1)
        return np.mean([rollouts.play(net, 0.1)[0].reward for _ in range(4)])

    before = mean_reward()
    learner.learn(10 * 512, lambda: None, lambda: None)
    assert mean_reward() > 0.85 * before


def test_a_run_resumes_and_its_curve_has_the_planner(short, tmp_path):
    run, lines = Run(short, steps=64, parameters=TINY), []
    assert train(run, tmp_path).name == "checkpoint.safetensors"
    train(replace(run, steps=128), tmp_path, tell=lines.append)
    curve = read_checkpoint(run, tmp_path).curve
    assert lines[0] == "Resuming from step 64." and "planner" in lines[1]
    assert [point[0] for point in curve.points] == [0, 64, 128]
    assert 0 < curve.oracle_s <= curve.rule_s
    env = gym.make(FLEET)
    assert load_policy(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.parametrize(("algo", "network"), [("ppo", "mlp"), ("sac", "stock")])
def test_plain_networks_train_for_one_number_of_groups(algo, network, short, tmp_path):
    train(Run(short, algo, network, steps=8, parameters=TINY), tmp_path)
    env = gym.make(short, parameters=TINY)
    assert load_policy(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(InputError, match="n_groups"):
        load_policy(tmp_path, gym.make(FLEET, parameters=TINY))


def test_a_fleet_too_large_to_plan_is_measured_against_the_rule(short):
    run = Run(short, parameters=TINY.replace(n_uavs=13))
    assert references_of(run)["best"].target == "by-demand"
    assert measure(run, "best") == measure(run, "rule")


def test_what_cannot_be_trained_is_refused():
    with pytest.raises(InputError, match="thz-gym train"):
        shared_policy(make_sb3_env(FLEET, 2))
    with pytest.raises(InputError, match="nothing to learn"):
        Run(FLEET, parameters=TINY.replace(n_uavs=0))
    with pytest.raises(InputError, match="with the shared network"):
        Run(FLEET, network="mlp", warm_start=True)
    with pytest.raises(InputError, match="without the warm start"):
        Run(FLEET, warm_start=True, parameters=TINY.replace(n_uavs=13))


def test_imitation_alone_teaches_the_network_to_take_off():
    weak = {"n_slots": 40, "battery_j": 1.5e4, "shift_period_s": 200, "n_groups": 2}
    settings = {"rounds": 2, "round_episodes": 6, "round_epochs": 30, "width": 4, "look_ahead": 4}
    run = Run(FLEET, warm_start=True, parameters=TINY, episodes=weak, hyperparameters=settings)
    learner, fresh = FleetPPO(run), Episodes(FLEET, TINY, range(8), weak)

    def score_s():
        policy = Policy(run.card(0, 0), learner.weights(), run.description)
        return fresh.play(policy.for_env).delays_s.mean()

    before_s = score_s()
    learner.warm_up(lambda _done: None)
    assert score_s() < 0.8 * before_s and learner.steps == 0


def test_a_card_tells_its_teacher_and_its_tag(short, tmp_path):
    small = {"steps": 64, "parameters": TINY, "hyperparameters": {"rounds": 1}}
    train(Run(short, warm_start=True, tag="mine", **small), tmp_path)
    card = load_policy(tmp_path).card
    assert card.family.endswith("ppo-warm-start-rounds=1-mine") and card.teacher == "planner"
    assert load_policy("fleet-ppo").card.learnt_from == "reward alone"
    assert "ppo:tag=mine" in Run(FLEET, tag="mine").command
    with pytest.raises(InputError, match="small letters"):
        Run(FLEET, tag="../up")
