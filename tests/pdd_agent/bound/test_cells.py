import itertools
import math

import numpy as np
import pytest

import pdd_agent
from pdd_agent.bound import cells, driver
from pdd_agent.bound.cells import bound_cells
from pdd_agent.bound.routes import PricingProblem, cell_workspace
from thz_gym import Parameters, Scenario
from thz_gym.model.scenario import arrays_of

LEVELS = 120
GRID = np.array(list(itertools.product((-1, 0, 1), repeat=2)))


def pricing_of(scenario, rng):
    """One UAV's problem on every sub-band, at duals near a good plan's marginal costs."""
    known = pdd_agent.solve(scenario, "search", moves=2000)
    problem, root = driver.relax(scenario, known.decision, known.mean_delay_s, 0.0)
    dual_cost_s = problem.pricing_problem(root.duals).dual_cost_s
    dual_cost_s = dual_cost_s - known.mean_delay_s * rng.uniform(0, 1, dual_cost_s.shape)
    model, layout = arrays_of(scenario)
    gain, absorption = model.snr_per_w_at_1m, model.absorption_per_m
    model = model._replace(
        snr_per_w_at_1m=np.append(gain, gain.max()),
        absorption_per_m=np.append(absorption, absorption.min()),
    )
    band_dual_s = known.mean_delay_s * rng.uniform(0, 0.05, len(gain))
    return PricingProblem(model, layout, dual_cost_s, band_dual_s), known.decision.uav_xy_m


def least_cost_s(p, pricing, at):
    """The least reduced cost of a UAV at this point, by dynamic programming over power levels."""
    absorption = pricing.model.absorption_per_m[:-1]
    noise_w = p.bandwidth_hz * 10 ** (p.noise_dbm_per_hz / 10) / 1000

    def hop_s(nodes, power_w):
        """Of shape (powers, nodes, sub-bands), for one bit."""
        d = np.hypot(np.hypot(*(nodes - at).T), p.uav_altitude_m).clip(1)[:, None]
        gain = (299792458 / (4 * np.pi * p.band_centres_hz * d)) ** 2 * np.exp(-absorption * d)
        snr = np.multiply.outer(power_w, gain) * 10 ** (p.antenna_gain_db / 10) / noise_w
        return 1 / (p.bandwidth_hz * np.log1p(snr.clip(1e-290)) / math.log(2))

    first_s = hop_s(pricing.layout.iot_xy_m, [p.iot_power_w])[0]
    second_s = hop_s(pricing.layout.mec_xy_m, p.uav_power_w * np.arange(1, LEVELS + 1) / LEVELS)
    left = np.subtract.outer(np.arange(LEVELS + 1), np.arange(LEVELS + 1))
    least_s = np.zeros(LEVELS + 1)  # of the IoTs so far, on at most this many levels
    for iot, bits in enumerate(np.broadcast_to(p.task_bits, p.n_iots)):
        duals_s = pricing.dual_cost_s[iot, :, None] + pricing.band_dual_s
        relayed_s = (bits * (first_s[iot] + second_s) + duals_s).min(axis=(1, 2))
        least_s = np.where(left >= 0, least_s[left] + np.append(0, relayed_s), np.inf).min(axis=1)
    return least_s[-1]


def cell_bound_s(pricing, centre, half_m, enough_s=math.inf, price=1.0):
    work = cell_workspace(*pricing.dual_cost_s.shape, len(pricing.band_dual_s))
    points = np.array([[*centre, price]])
    return bound_cells(pricing, work, points, half_m, np.array([enough_s]))[0]


@pytest.mark.parametrize("half_m", [0.0, 0.5, 6.0, 40.0])
def test_a_cells_bound_lies_under_a_dynamic_programme_and_meets_it_in_small_cells(regime, half_m):
    rng = np.random.default_rng(0)
    pricing, uav_xy_m = pricing_of(regime, rng)
    leasts_s = []
    for centre in [*uav_xy_m, *rng.uniform(0, 200, (2, 2))]:
        points = np.unique(centre + half_m * GRID, axis=0)
        least_s = min(least_cost_s(regime.parameters, pricing, at) for at in points)
        leasts_s.append(least_s)
        # An infinite target turns the early stop off. The others are what the quadtree asks for.
        for enough_s in (math.inf, 0.999 * least_s, 1.001 * least_s, 1.1 * least_s):
            assert cell_bound_s(pricing, centre, half_m, enough_s) <= least_s - 1e-12 * least_s
        if half_m < 1:
            room_s = 0.01 * np.abs(pricing.dual_cost_s).max() * (1 + 4 * half_m)
            assert cell_bound_s(pricing, centre, half_m) > least_s - room_s
    assert min(leasts_s) < 0


def test_the_search_over_choices_runs_in_a_cell_of_positive_size():
    rng = np.random.default_rng(0)
    pricing, _ = pricing_of(Scenario.sample(seed=0), rng)
    # No cell comes near a target of 1e300 s, so the early stop skips the search.
    gains_s = [
        cell_bound_s(pricing, centre, 2.0) - cell_bound_s(pricing, centre, 2.0, 1e300)
        for centre in rng.uniform(0, 400, (20, 2))
    ]
    assert max(gains_s) > 1e-3


@pytest.mark.parametrize("enough_s", [math.inf, -1e-3])
@pytest.mark.parametrize("half_m", [0.0, 6.0])
def test_a_nan_never_closes_a_cell(half_m, enough_s):
    scenario = Scenario.sample(Parameters.preset("tiny"), seed=5)
    pricing, (centre, _) = pricing_of(scenario, np.random.default_rng(0))
    least_s = least_cost_s(scenario.parameters, pricing, centre) + 1e-12
    for price in (math.nan, math.inf, 0.0):
        assert cell_bound_s(pricing, centre, half_m, enough_s, price) <= least_s
    model, layout = pricing.model, pricing.layout
    for array in (pricing.dual_cost_s, pricing.band_dual_s, *model[:2], *layout[:2]):
        for at in [*np.ndindex(array.shape), ...]:
            kept, array[at] = array[at].copy(), math.nan
            assert cell_bound_s(pricing, centre, half_m, enough_s) <= least_s
            array[at] = kept


@pytest.mark.parametrize("share", [0.0, 0.2, 1.0])
def test_the_quadtree_lies_under_the_dynamic_programme_even_with_nan_cells(share, monkeypatch):
    rng, scenario = np.random.default_rng(0), Scenario.sample(Parameters.preset("tiny"), seed=5)
    pricing, uav_xy_m = pricing_of(scenario, rng)
    least_s = min(least_cost_s(scenario.parameters, pricing, at) for at in uav_xy_m)

    def spoiled(*arguments):
        bounds_s = bound_cells(*arguments)
        return np.where(rng.random(len(bounds_s)) < share, math.nan, bounds_s)

    monkeypatch.setattr(cells, "bound_cells", spoiled)
    known, no_boxes = cells.PricingBound(0.0, np.ones((1, 3))), (np.empty((0, 4)), np.empty(0))
    found = cells.bound_pricing(pricing, cell_workspace(5, 2, 5), *no_boxes, known, 1e-2, math.inf)
    assert found.bound_s <= least_s
    assert share == 1 or found.bound_s > 2 * least_s
