import itertools
import math
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import pdd_agent
import reference
from pdd_agent.bound import tree
from pdd_agent.bound.cells import Market, bound_cells, desk_for
from pdd_agent.bound.lagrangian import classed, server_options
from pdd_agent.bound.regions import TILES, least_rents, within
from scenarios import CASES, corner_scenarios, small_scenarios
from thz_gym import Parameters, Scenario, load_result
from thz_gym.model import model_of
from thz_gym.physics.queueing import operation_delay_s
from thz_gym.scenario import arrays_of


def overstating(scenario, *_, **__):
    found = pdd_agent.solve(scenario, "search", moves=2000)
    return replace(found, mean_delay_s=1.5 * found.mean_delay_s)


@pytest.fixture
def ticks(monkeypatch):
    """A clock that moves by a unit whenever it is read, so that a budget is a count of steps."""
    monkeypatch.setattr(tree.time, "perf_counter", itertools.count().__next__)


@pytest.mark.usefixtures("ticks")
@settings(max_examples=60)
@given(small_scenarios(), st.sampled_from([0, 5, 30, 300, 300]))
def test_the_bound_never_exceeds_a_feasible_delay_whenever_it_stops(scenario, steps):
    best_s = pdd_agent.solve(scenario, "search", seed=1, moves=30_000).mean_delay_s
    # The tree would stop just short of the best known delay, which could hide a fault.
    with patch.object(tree, "solve", overstating):
        assert 0 < pdd_agent.lower_bound(scenario, steps) <= best_s


@pytest.mark.usefixtures("ticks")
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_owes_nothing_to_the_plan_that_it_starts_from(seed, monkeypatch):
    scenario = Scenario.sample(Parameters.preset("tiny", arrival_spread=seed % 2 / 2), seed)
    best_s = pdd_agent.solve(scenario, "search").mean_delay_s
    monkeypatch.setattr(tree, "solve", lambda s, *_, **__: pdd_agent.solve(s, "nearest"))
    assert 0.99 * best_s < pdd_agent.lower_bound(scenario, 1000) <= best_s


@pytest.mark.usefixtures("ticks")
@pytest.mark.filterwarnings("error")
def test_the_bound_holds_in_every_corner():
    for name, scenario in corner_scenarios().items():
        best_s = pdd_agent.solve(scenario, "search", moves=30_000).mean_delay_s
        assert 0 < pdd_agent.lower_bound(scenario, 100) <= best_s, name


@pytest.mark.usefixtures("ticks")
@pytest.mark.parametrize("path", CASES[::15])
def test_the_bound_tightens_toward_the_reference_cases(path):
    case = load_result(path)
    early_s, late_s = (pdd_agent.lower_bound(case.scenario, steps) for steps in (20, 1200))
    assert early_s < late_s
    assert 0.93 * case.mean_delay_s < late_s < case.mean_delay_s


@pytest.mark.parametrize("values", [{}, {"antenna_gain_db": 25}, {"base_frequency_hz": 378e9}])
@pytest.mark.parametrize("half_m", [0.0, 1.0, 6.0, 40.0])
def test_a_cells_bound_lies_under_brute_force_and_meets_it_in_small_cells(values, half_m):
    p = Parameters.preset("tiny", n_iots=2, **values)
    scenario, centre = Scenario.sample(p, seed=5), np.array([90.0, 110.0])
    model, layout = arrays_of(scenario)

    def hop_s(node, at, band, power_w):
        return reference.link_delay(p, node, at, band, power_w, air=True)

    unit_s = 3 * hop_s(centre + 70, centre, 0, 0.2)
    fee_s, band_fee_s = -unit_s * np.array([[1, 1.1], [1.05, 0.9]]), np.array([0.02 * unit_s, 0])

    def cost_s(at, routes, first_w):
        return sum(
            hop_s(layout.iot_xy_m[iot], at, band, 0.2)
            + hop_s(layout.mec_xy_m[mec], at, band, power_w)
            + fee_s[iot, mec]
            + band_fee_s[band]
            for (iot, mec, band), power_w in zip(routes, (first_w, 2 - first_w), strict=False)
        )

    least_s = 0.0
    one, two = (list(itertools.product([iot], (0, 1), (0, 1))) for iot in (0, 1))
    for at in {
        tuple(centre + half_m * np.array(v)) for v in itertools.product((-1, 0, 1), repeat=2)
    }:
        least_s = min(least_s, *(cost_s(at, [route], 2) for route in one + two))
        pair = min(itertools.product(one, two), key=lambda routes, at=at: cost_s(at, routes, 1))
        shared = optimize.minimize_scalar(
            lambda w, a=at, r=pair: cost_s(a, r, w), bounds=(0.01, 1.99)
        )
        least_s = min(least_s, shared.fun)
    market, spots = Market(classed(model)[0], layout, fee_s, band_fee_s), np.array([[*centre, 1.0]])
    (bound_s,) = bound_cells(market, desk_for(2, 2, 2), spots, half_m, np.array([math.inf]))
    assert bound_s <= least_s < 0
    if half_m <= 1:
        assert bound_s == pytest.approx(least_s, rel=2e-2 if half_m else 1e-3)


@given(st.integers(0, 1000), st.floats(-3, 3))
def test_no_real_server_beats_the_options_at_any_price_of_load(seed, price):
    rates = np.random.default_rng(seed).uniform(0.5, 2, 8)
    count, load, cost_s = server_options(model_of(Parameters()), rates)
    for chosen in map(np.array, itertools.product((0, 1), repeat=8)):
        if (total := chosen @ rates) < 8:
            real_s = chosen.sum() * operation_delay_s(2, 4, total) - price * total
            assert (cost_s - price * load)[count == chosen.sum()].min() <= real_s + 1e-12


@given(st.integers(0, 1000), st.sampled_from([64, 4, 0.5]))
def test_no_point_of_a_cell_pays_less_than_its_least_rent(seed, half):
    rng = np.random.default_rng(seed)
    boxes = np.sort(rng.integers(0, TILES + 1, (5, 2, 2)), axis=1).reshape(5, 4).astype(float)
    rents, centres = rng.normal(size=5), (2 * rng.integers(0, TILES / half / 2, (40, 2)) + 1) * half
    paid = within(boxes, centres + rng.uniform(-half, half, (40, 2))) @ rents
    least = least_rents(boxes, rents, centres, half)
    assert (least <= paid + 1e-12).all()
    assert half > 0.5 or np.allclose(least, paid)
