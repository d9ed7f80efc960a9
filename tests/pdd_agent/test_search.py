import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import pdd_agent
from pdd_agent.search.anneal import RANDOM, open_chain, sweep
from pdd_agent.search.data import search_data
from pdd_agent.search.moves import propose_repacking
from pdd_agent.search.runs import play_rounds
from pdd_agent.search.state import BEST, add_up, best_plan, chain_of, state_of
from scenarios import CASES, FIXTURES, small_scenarios
from thz_gym import Decision, Parameters, Scenario, evaluate, load_result
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.model.scenario import arrays_of
from thz_gym.responses.start import direct_plan, kmeans_plan


def test_pdd_plus_matches_the_reference_cases():
    cases = map(load_result, CASES[::5])
    gaps = [pdd_agent.solve(case.scenario).mean_delay_s / case.mean_delay_s - 1 for case in cases]
    assert np.mean(gaps) < 1e-3
    assert max(gaps) < 1e-2


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("cases/hard/*-0.json")), ids=lambda p: p.stem)
def test_pdd_plus_matches_the_hard_cases(path):
    case = load_result(path)
    assert pdd_agent.solve(case.scenario, restarts=1).mean_delay_s < 1.005 * case.mean_delay_s


@pytest.mark.parametrize(("moves", "most_gap"), [(1, 0.02), (30_000, 0.002), (None, 0.001)])
def test_small_budgets_give_good_answers(moves, most_gap):
    cases = [load_result(path) for path in CASES[::2]]
    found = [pdd_agent.solve(case.scenario, "search", moves=moves) for case in cases]
    gaps = [f.mean_delay_s / case.mean_delay_s - 1 for f, case in zip(found, cases, strict=True)]
    assert np.mean(gaps) < most_gap


def test_the_default_stops_when_runs_agree_and_a_given_budget_is_spent():
    scenario, default, given = Scenario.sample(Parameters.preset("tiny"), 0), [], []
    pdd_agent.solve(scenario, "search", progress=default.append)
    pdd_agent.solve(scenario, "search", moves=200_000, progress=given.append)
    assert max(default[:-1]) < 0.5 < 0.99 < max(given[:-1])


def test_repacking_proposes_the_best_split_of_two_full_servers():
    """All nodes stand together, so only the queues count."""
    rates, spot = np.array([3.1, 2.9, 1.95, 2.6, 2.3, 1.7, 0.95]), [[0, 0]]
    scenario = Scenario(Parameters(n_uavs=0), spot * 7, spot * 2, rates)
    model, layout = arrays_of(scenario)
    plan = direct_plan(model, layout)
    plan.mec[:] = [0, 0, 0, 1, 1, 1, 1]
    data = search_data(model, layout)
    state = state_of(data, plan)
    open_chain(data, state, chain_of(state))
    rows = propose_repacking(data, state, np.random.default_rng(0), (0, 1), 0.0)
    plan.mec[state.proposed["iot"][:rows]] = state.proposed["mec"][:rows]
    splits = map(np.array, itertools.product((0, 1), repeat=7))
    stable = [mec for mec in splits if np.bincount(mec, rates).max() < 8]
    least_s = min(mean_delay_s(model, layout, plan._replace(mec=mec)) for mec in stable)
    assert rows > 0
    assert mean_delay_s(model, layout, plan) == pytest.approx(least_s)


@given(small_scenarios())
def test_pdd_plus_is_never_worse_than_pdd(scenario):
    plus = pdd_agent.solve(scenario, "pdd-plus", 3, restarts=1, moves=1)
    assert plus.mean_delay_s <= pdd_agent.solve(scenario, "pdd", 3, restarts=1).mean_delay_s
    assert plus.history[-1].objective_s == pytest.approx(plus.mean_delay_s)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"arrival_spread": 0.5, "arrival_rate_per_s": 1.52, "n_bands": 25},
        {"base_frequency_hz": 370e9, "min_separation_m": 70, "blocker_density_per_m2": 0.01},
        {"antenna_gain_db": 30, "computing_units": 50, "service_rate_per_s": 0.14},
    ],
)
def test_the_running_sums_stay_true_and_the_cost_is_the_exact_delay(values):
    model, layout = arrays_of(Scenario.sample(Parameters(**values), seed=0))
    data, rng = search_data(model, layout), np.random.default_rng(0)
    state = state_of(data, kmeans_plan(model, layout, rng.random(3)))
    chain = chain_of(state)
    open_chain(data, state, chain)
    sweep(data, state, rng, chain.focus, RANDOM, 500, 1.0)
    running = [state.uavs["weight"].copy(), state.servers["wait_s"].copy(), state.band_user.copy()]
    np.testing.assert_array_equal(state.uav_xy_m, state.trial_xy_m)
    add_up(data, state)
    fresh = [state.uavs["weight"], state.servers["wait_s"], state.band_user]
    np.testing.assert_allclose(np.concatenate(running), np.concatenate(fresh), 1e-9, 1e-9)
    play_rounds(data, state, chain, rng, 20_000)
    exact_s = mean_delay_s(model, layout, best_plan(chain, model.uav_power_w))
    assert chain.cost_s[BEST] / 20 + 1 / model.mean_service_rate_per_s == pytest.approx(
        exact_s, 1e-4
    )


def test_the_search_takes_a_thousand_iots_and_reports_progress():
    p = Parameters(n_iots=1000, n_mecs=200, n_uavs=100, area_m=2800, bandwidth_hz=2e7)
    scenario, shares = Scenario.sample(p, seed=0), []
    found = pdd_agent.solve(scenario, "search", moves=400_000, progress=shares.append)
    assert found.mean_delay_s < 0.8 * pdd_agent.solve(scenario, "nearest").mean_delay_s
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize("seed", range(2))
def test_pdd_plus_matches_exhaustive_on_tiny(seed):
    scenario = Scenario.sample(Parameters.preset("tiny"), seed)
    best_s = pdd_agent.solve(scenario, "exhaustive").mean_delay_s
    assert pdd_agent.solve(scenario).mean_delay_s == pytest.approx(best_s, rel=1e-3)


@settings(max_examples=15)
@given(small_scenarios(most_iots=3))
def test_pdd_plus_matches_exhaustive_across_parameters(scenario):
    best_s = pdd_agent.solve(scenario, "exhaustive").mean_delay_s
    assert pdd_agent.solve(scenario).mean_delay_s <= best_s * 1.001


def test_exhaustive_finds_the_best_point_of_the_papers_grid():
    scenario = Scenario(Parameters(n_uavs=1), [[10, 40], [140, 10]], [[300, 200]])
    found = pdd_agent.solve(scenario, "exhaustive", refine=False)
    ticks = np.linspace(0, 400, 40)
    both = Decision([[0, 0]], [0, 0], [0, 0], [0, 1], [1, 1])
    grid = itertools.product(ticks[8:14], ticks[3:9], range(1, 19), ([0, 1], [1, 0]))
    least_s = min(
        evaluate(
            scenario, replace(both, uav_xy_m=[[x, y]], band=b, power_w=[k / 9.5, 2 - k / 9.5])
        ).mean_delay_s
        for x, y, k, b in grid
    )
    assert found.mean_delay_s == pytest.approx(least_s, rel=1e-12)
    assert pdd_agent.solve(scenario, "exhaustive").mean_delay_s < least_s
