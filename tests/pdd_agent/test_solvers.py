import math
from dataclasses import replace

import numpy as np
import pytest

import pdd_agent
from pdd_agent.registry import options_of
from scenarios import corner_scenarios
from thz_gym import Parameters, Scenario

QUICK = {"restarts": 1, "moves": 5000}


def quickly(scenario, solver, seed=0):
    options = {name: value for name, value in QUICK.items() if name in options_of(solver)}
    return pdd_agent.solve(scenario, solver, seed, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solver", [name for name in pdd_agent.SOLVERS if name != "exhaustive"])
def test_every_corner_gets_a_feasible_answer_inside_the_area(solver):
    for name, scenario in corner_scenarios().items():
        if solver == "averaged" and not scenario.parameters.unequal:
            continue  # It is a whole `pdd-plus` there.
        found = quickly(scenario, solver)
        xy_m = found.decision.uav_xy_m - scenario.origin_m
        assert math.isfinite(found.mean_delay_s), name
        assert not np.isnan(found.history).any(), name
        assert ((xy_m >= 0) & (xy_m <= scenario.parameters.area_m)).all(), name


@pytest.mark.parametrize("solver", pdd_agent.SOLVERS)
def test_a_seed_gives_one_decision(solver):
    scenario = Scenario.sample(Parameters.preset("tiny", n_iots=4, arrival_spread=0.5), seed=0)
    assert quickly(scenario, solver, 7).decision == quickly(scenario, solver, 7).decision


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "pdd+"}, "Did you mean 'pdd'"),
        ({"restart": 2}, "Did you mean 'restarts'"),
        ({"solver": "nearest", "restarts": 2}, "takes no options"),
        ({"restarts": 0}, "restarts is 0"),
        ({"seconds": math.nan}, "seconds is nan"),
        ({"seed": -1}, "seed is -1"),
        ({"backend": "cvx"}, "Did you mean 'cvxpy'"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        pdd_agent.solve(Scenario.sample(seed=0), **arguments)


@pytest.mark.parametrize(
    ("solver", "n_iots", "message"),
    [
        ("exhaustive", 20, r"2\.94e\+42"),
        ("exhaustive", 6, f"{16**6 * 720:,}"),
        ("pdd", 3001, "at most 3,000 IoTs"),
        ("mg", 3001, "at most 3,000 IoTs"),
        ("search", 3001, "at most 3,000 IoTs"),
    ],
)
def test_a_scenario_past_the_limit_is_refused_with_its_size(solver, n_iots, message):
    p = Parameters(n_iots=n_iots, bandwidth_hz=1e7, arrival_rate_per_s=1e-3)
    with pytest.raises(pdd_agent.TooLargeError, match=message):
        pdd_agent.solve(Scenario.sample(p, seed=0), solver)


def test_a_load_at_the_limit_to_the_last_digit_is_solved_or_refused():
    """Two servers that the rates fill exactly, so that the order of summation decides."""
    rng, solved = np.random.default_rng(0), 0
    for _ in range(40):
        rates = rng.uniform(0.5, 2, (2, 3))
        rates *= 8 * (1 - 1e-9) / rates.sum(axis=1, keepdims=True)
        nodes = rng.uniform(0, 100, (8, 2))
        try:
            scenario = Scenario(Parameters(n_uavs=1), nodes[:6], nodes[6:], rates.T.ravel())
        except ValueError as refusal:
            assert "capacity" in str(refusal)
            continue
        nearest_s = pdd_agent.solve(scenario, "nearest").mean_delay_s
        assert pdd_agent.solve(scenario, "search", moves=2000).mean_delay_s <= nearest_s
        assert math.isfinite(pdd_agent.solve(scenario, "multistart").mean_delay_s)
        solved += 1
    assert solved >= 10


def test_a_solution_is_short_to_print_and_compares_without_its_scenario():
    scenario = Scenario.sample(seed=0)
    found = quickly(scenario, "pdd")
    bare = replace(found, scenario=None)
    assert found.scenario is scenario
    assert found == bare
    assert len(repr(found)) < 100
    assert bare._repr_png_() is None
