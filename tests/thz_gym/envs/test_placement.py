"""Placement, and the rule that it shares with Mobile."""

import gymnasium as gym
import numpy as np
import pytest

from episodes import PLACEMENT
from scenarios import CASES
from thz_gym import Scenario, evaluate, load_result
from thz_gym.envs.blocks import split
from thz_gym.inner_solver.lookup import lookup_of
from thz_gym.inner_solver.solver import complete_plan, empty_workspace
from thz_gym.model.decision import decision_of, plan_of
from thz_gym.model.scenario import arrays_of


@pytest.mark.parametrize(("kind", "most"), [("paper", 0.004), ("mixed", 0.012)])
def test_the_rule_loses_little_at_the_best_known_positions(kind, most):
    losses = []
    for case in (load_result(path) for path in CASES if path.name.startswith(kind)):
        scenario = case.scenario
        model, layout = arrays_of(scenario)
        plan = plan_of(case.decision, scenario.origin_m)
        plan.mec[:] = plan.relay[:] = plan.band[:] = plan.power_w[:] = 0
        complete_plan(model, lookup_of(model, 20), layout, plan, empty_workspace(model, layout))
        delay_s = evaluate(scenario, decision_of(plan, scenario.origin_m)).mean_delay_s
        losses.append(delay_s / case.mean_delay_s - 1)
    assert np.mean(losses) < most and max(losses) < 0.0215


def test_hovering_changes_nothing_and_the_start_needs_no_seed():
    env, options = gym.make(PLACEMENT), {"scenario": Scenario.sample(seed=4)}
    start = env.reset(seed=1, options=options)[1]
    assert env.reset(seed=2, options=options)[1] == start
    assert env.step(np.zeros(6))[1:] == (0, False, False, start)


def test_a_move_is_at_most_an_eighth_of_the_area():
    env = gym.make(PLACEMENT, n_uavs=1)
    start = env.reset(seed=0)[1]["decision"].uav_xy_m
    assert env.step([0.5, 0])[4]["decision"].uav_xy_m - start == pytest.approx(np.array([[25, 0]]))
    moved = env.step([-1, 1])[4]["decision"].uav_xy_m - start - [25, 0]
    assert np.linalg.norm(moved) == pytest.approx(50)


def test_uavs_sent_to_one_corner_stay_apart():
    env = gym.make(PLACEMENT, min_separation_m=10)
    env.reset(seed=0)
    for _ in range(12):
        decision = env.step(-np.ones(6))[4]["decision"]
        evaluate(env.unwrapped.scenario, decision)
    assert decision.uav_xy_m.min(axis=0).tolist() == [0, 0]


def test_the_offsets_point_down_the_slope_of_the_delay():
    env = gym.make_vec(PLACEMENT, 32)
    observations, start = env.reset(seed=0)
    seen = split(env.observation_blocks, observations)
    ends, weight = seen["uav_offsets"][:, :, :2], seen["uav_shares"][..., 2:]
    ends = ends / np.sqrt(1 - (ends**2).sum(-1, keepdims=True))
    moves = (1 - weight) * ends[:, :, 0] + weight * ends[:, :, 1]
    assert (env.step(moves.reshape(32, 6))[4]["mean_delay_s"] < start["mean_delay_s"]).all()
