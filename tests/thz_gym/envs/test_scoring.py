from dataclasses import fields

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdd_agent
import thz_gym
from thz_gym import Decision, InputError, Parameters, Scenario, Step, score
from thz_gym.envs.scoring import PlanBatch, rewards_of, step_of
from thz_gym.model.decision import plan_of

SCENARIO = Scenario(Parameters(n_uavs=1), [[0, 0], [190, 10]], [[200, 0]])
DECISION = Decision([[20, 0]], mec=[0, 0], relay=[0, -1], band=[0, 1], power_w=[1.5, 0])


@pytest.mark.parametrize("shift_m", [0, -5e6])
def test_the_step_is_the_one_that_the_environment_gives(shift_m):
    near = Scenario.sample(Parameters.preset("mixed", n_bands=23), 3)
    sites = near.iot_xy_m + shift_m, near.mec_xy_m + shift_m
    scenario, seen = Scenario(near.parameters, *sites, near.arrival_rate_per_s), []
    env = gym.make("THzMEC-v0", scenario=scenario, reward=lambda s: seen.append(s) or s.reward)
    env.reset(seed=0)
    env.action_space.seed(0)
    ours = step_of(scenario, env.step(env.action_space.sample())[4]["decision"])
    for field in fields(Step):
        found, expected = getattr(ours, field.name), getattr(seen[-1], field.name)
        assert_allclose(found, expected, rtol=1e-9, err_msg=field.name)
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)


def test_each_row_of_a_batch_is_the_step_of_its_decision():
    scenario = Scenario.sample(seed=1)
    decisions = [pdd_agent.solve(scenario, "random", seed).decision for seed in range(3)]
    batch = PlanBatch(scenario, 3)
    for row, decision in enumerate(decisions):
        batch.put(row, plan_of(decision, scenario.origin_m))
    for values in vars(batch.step()).values():
        values[:] = 0  # A reward function may change its step.
    for name, values in vars(batch.step()).items():
        assert_array_equal(values, [getattr(step_of(scenario, d), name)[0] for d in decisions])


def test_a_decision_outside_the_area_is_scored_as_it_is_and_a_deadline_is_no_warning(caplog):
    scenario = Scenario(Parameters(n_uavs=1, deadline_s=1.234), [[0, 0], [190, 10]], [[200, 0]])
    outside = Decision([[-30, 0]], [0, 0], [0, -1], [0, 1], [1e-12, 0])
    exact = thz_gym.evaluate(scenario, outside)
    assert score(scenario, outside, lambda step: step.mean_delay_s) == exact.mean_delay_s
    assert_array_equal(step_of(scenario, outside).transmit_energy_j[0], exact.transmit_energy_j)
    assert not caplog.text


def test_a_reward_may_be_named():
    named = score(SCENARIO, DECISION, "thz_gym.rewards:worst_delay")
    assert named == score(SCENARIO, DECISION, thz_gym.rewards.worst_delay) < 0


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda step: step.cost_s, r"shape \(1, 2\)"),
        (lambda step: step.reward / 0, "returned -inf"),
        (lambda _step: None, "array of numbers"),
        (None, "must be a function"),
        (3, "must be a function"),
    ],
)
def test_a_bad_reward_is_explained(reward, message):
    with pytest.raises(InputError, match=message):
        score(SCENARIO, DECISION, reward)


def test_an_error_in_the_reward_is_named_and_chained():
    with pytest.raises(InputError, match=r"raised AttributeError: .*'delay'") as raised:
        score(SCENARIO, DECISION, lambda step: step.delay)
    assert isinstance(raised.value.__cause__, AttributeError)


def test_the_decision_is_checked():
    with pytest.raises(InputError, match="Power budget"):
        score(SCENARIO, Decision([[0, 0]], [0, 0], [0, 0], [0, 1], [2, 2]), lambda s: s.reward)
    with pytest.raises(InputError, match="score takes a Scenario and a Decision"):
        score(DECISION, SCENARIO, lambda step: step.reward)


def test_values_that_are_not_finite_can_be_marked_but_a_wrong_shape_cannot():
    step = step_of(SCENARIO, DECISION)
    assert rewards_of(lambda s: np.log(s.reward), step, finite=False) == [-np.inf]
    with pytest.raises(InputError, match="shape"):
        rewards_of(lambda _step: np.nan, step, finite=False)
