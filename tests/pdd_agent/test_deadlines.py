import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import pdd_agent
from brute_force import brute_force
from logs import warnings_in
from pdd_agent.search.data import ROUTE, SERVER, TERMS, UAV, empty_records
from pdd_agent.search.deadline import surcharge_s
from scenarios import corner_scenarios, small_scenarios
from thz_gym import Parameters, Scenario, evaluate


def tightened(scenario, share):
    """The scenario with a deadline at this share of the slowest IoT, and the free solution."""
    free = pdd_agent.solve(scenario, "search")
    score = evaluate(scenario, free.decision)
    slowest_s = float((score.communication_delay_s + score.computation_delay_s).max())
    p = scenario.parameters.replace(deadline_s=share * slowest_s)
    return Scenario(p, scenario.iot_xy_m, scenario.mec_xy_m, scenario.arrival_rate_per_s), free


@pytest.mark.parametrize(
    ("seed", "share", "late", "values"),
    [
        (2, 0.8, 0, {"arrival_rate_per_s": 3.5, "arrival_spread": 0.5}),
        (3, 0.93, 0, {"n_uavs": 2, "uav_power_w": 0.3, "blocker_density_per_m2": 0.03}),
        (5, 0.97, 0, {"antenna_gain_db": 25, "task_bits": 4e9}),
        (2, 0.7, 1, {"n_mecs": 1}),
        (2, 0.9, 0, {"service_rate_per_s": [1.5, 9], "task_bits": [2e7, 8e7, 2e8]}),
    ],
)
def test_a_small_case_matches_brute_force(seed, share, late, values):
    p = Parameters(**{"n_iots": 3, "n_mecs": 2, "n_uavs": 1, "area_m": 250} | values)
    scenario, free = tightened(Scenario.sample(p, seed), share)
    fewest, least_s = brute_force(scenario)
    assert fewest == late
    assert least_s > 1.001 * free.mean_delay_s
    for solver in ("search", "pdd-plus"):
        found = pdd_agent.solve(scenario, solver)
        assert found.late_iots == evaluate(scenario, found.decision).late.sum() == late
        assert found.mean_delay_s == pytest.approx(least_s, rel=5e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_shares_of_power_are_optimal(seed):
    rng = np.random.default_rng(seed)
    weight, feasible = rng.uniform(0.5, 2, 6), rng.dirichlet(np.full(6, 3.0))
    slack_s = 1.2 * weight**2 / feasible
    routes, uavs = empty_records(6, ROUTE), empty_records(2, UAV)
    routes["weight"], routes["own_s"], uavs["weight"][0] = weight, 500 - slack_s, weight.sum()
    terms = empty_records(1, TERMS)[0]
    terms["allowed_s"], terms["penalty_s"], terms["ramp_s"] = 500, 1e3, 1e-3
    added_s = surcharge_s(routes, uavs, empty_records(1, SERVER), terms)
    best = minimize(
        lambda x: np.log((weight**2 / x).sum()),
        feasible,
        bounds=[(least, 1) for least in weight**2 / slack_s],
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        tol=1e-12,
    )
    assert added_s > 0
    assert weight.sum() ** 2 + added_s == pytest.approx(math.exp(best.fun), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_deadline_below_the_slowest_iot_is_met_at_the_papers_size(seed, caplog):
    scenario, free = tightened(Scenario.sample(seed=seed), 0.9)
    found = pdd_agent.solve(scenario, "search")
    assert not evaluate(scenario, found.decision).late.any()
    assert found.mean_delay_s < 1.1 * free.mean_delay_s
    assert "deadline" not in caplog.text


def test_a_deadline_that_the_free_answer_meets_changes_nothing():
    scenario, free = tightened(Scenario.sample(seed=0), 1.0)
    assert pdd_agent.solve(scenario, "search").decision == free.decision


@settings(max_examples=15)
@given(small_scenarios(), st.floats(0.3, 1))
def test_a_deadline_never_leaves_more_iots_late(scenario, share):
    strict, free = tightened(scenario, share)
    found = pdd_agent.solve(strict, "search")
    assert found.late_iots <= evaluate(strict, free.decision).late.sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("deadline_s", [1e-300, 0.2500001, 3.0, 1e15])
def test_every_corner_gets_a_feasible_answer(deadline_s):
    for name, corner in corner_scenarios().items():
        p = corner.parameters.replace(deadline_s=deadline_s)
        scenario = Scenario(p, corner.iot_xy_m, corner.mec_xy_m, corner.arrival_rate_per_s)
        assert math.isfinite(pdd_agent.solve(scenario, "search", moves=10_000).mean_delay_s), name


def test_a_missed_or_ignored_deadline_is_reported(caplog):
    scenario = Scenario.sample(Parameters.preset("tiny", deadline_s=0.26), seed=0)
    found = pdd_agent.solve(scenario, "search")
    assert (found.late_iots, found.ignored_deadline) == (5, False)
    assert "late_iots=5" in repr(found)
    assert "search found no decision that meets deadline_s. It leaves 5 of 5" in caplog.text
    assert pdd_agent.solve(scenario, "nearest").ignored_deadline
    assert "nearest ignores deadline_s" in caplog.text


@pytest.mark.parametrize(("deadline_s", "count"), [(1000.5, 0), (0.27, 1)])
def test_only_late_iots_get_a_warning_and_only_once(deadline_s, count, caplog):
    p = Parameters.preset("tiny", deadline_s=deadline_s)
    for seed in range(3):
        assert pdd_agent.solve(Scenario.sample(p, seed), "nearest").ignored_deadline
    assert len(warnings_in(caplog)) == count
    envs = gym.make_vec("THzMEC-v0", 3, parameters=p)
    pdd_agent.PDDAgent(envs, "multistart", restarts=1).predict(envs.reset(seed=0)[0])
    assert caplog.text.count("multistart ignores deadline_s") == count


def test_the_bound_stays_below_the_free_optimum_and_so_below_any_answer():
    p = Parameters(n_iots=3, n_mecs=2, n_uavs=1, area_m=250)
    scenario, free = tightened(Scenario.sample(p, 4), 0.6)
    assert pdd_agent.solve(scenario, "search").mean_delay_s > 1.05 * free.mean_delay_s
    assert 0.8 * free.mean_delay_s < pdd_agent.lower_bound(scenario, 1) <= free.mean_delay_s
