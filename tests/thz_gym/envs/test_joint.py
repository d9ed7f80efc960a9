import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdd_agent
from episodes import JOINT
from scenarios import CASES, corner_scenarios, small_scenarios
from thz_gym import Decision, evaluate, load_result


def played_back(scenario, decision):
    env = gym.make(JOINT, scenario=scenario)
    env.reset()
    action = env.unwrapped.action_of(decision)
    assert action in env.action_space
    return env.step(action)[4]


@given(scenario=small_scenarios(), seed=st.integers(0, 1000))
def test_any_feasible_decision_comes_back_from_its_action(scenario, seed):
    d = pdd_agent.solve(scenario, "random", seed).decision
    spent = np.random.default_rng(seed).uniform(0.01, 1, len(d.mec)) if seed % 2 else 1
    d = Decision(d.uav_xy_m, d.mec, d.relay, d.band, d.power_w * spent)
    back = played_back(scenario, d)["decision"]
    for name in ("mec", "relay", "band"):
        assert getattr(back, name).tolist() == getattr(d, name).tolist()
    np.testing.assert_allclose(back.uav_xy_m, d.uav_xy_m, atol=1e-4)
    np.testing.assert_allclose(back.power_w, d.power_w, atol=1e-6)


def test_the_best_known_decisions_lose_nothing():
    for case in map(load_result, CASES):
        back = played_back(case.scenario, case.decision)
        assert back["mean_delay_s"] == pytest.approx(case.mean_delay_s, rel=1e-6)


def test_a_full_server_passes_iots_to_their_next_best():
    env = gym.make(JOINT)
    env.reset(seed=0)
    action = np.zeros(206)
    action[6:86] = np.tile([0.1, 0.9, 0.5, -1], 20)
    assert np.bincount(env.step(action)[4]["decision"].mec).tolist() == [6, 6, 6, 2]


def test_a_dead_end_falls_back_on_a_packing():
    scenario = corner_scenarios()["one packing"]
    env = gym.make(JOINT, scenario=scenario)
    env.reset()
    decision = env.step(np.zeros(env.action_space.shape))[4]["decision"]
    assert sorted(evaluate(scenario, decision).server_load_per_s) == pytest.approx([7.8, 7.9])
