"""The parts that stand in for an array of I J U entries, and the rounding."""

import itertools

import numpy as np
import pytest

import pdd_agent
from pdd_agent.baselines.blocks import server_offers
from pdd_agent.pdd.bands import GROUP, best_bands
from pdd_agent.pdd.delays import RelaxedPoint, routes_of
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.relays import set_cheapest_relays
from pdd_agent.pdd.rounding import round_in_sequence
from pdd_agent.polish import clone
from thz_gym import Parameters, Scenario
from thz_gym.model.arrays import Layout
from thz_gym.model.evaluation import empty_delays, fill_delays, mean_delay_s
from thz_gym.model.nodes import servers_of
from thz_gym.model.scenario import arrays_of
from thz_gym.physics.queueing import operation_delay_s
from thz_gym.responses.association import set_best_bands
from thz_gym.responses.power import set_best_power
from thz_gym.responses.start import kmeans_plan


def started(parameters):
    model, layout = arrays_of(Scenario.sample(parameters, seed=1))
    plan = kmeans_plan(model, layout, np.linspace(0.1, 0.9, model.n_uavs))
    set_best_power(model, layout, plan)
    return model, layout, plan


def links_s(model, layout, plan, iot, mec, relay):
    """The total communication delay with one IoT on this route, at the best powers."""
    plan, delays = clone(plan), empty_delays(layout)
    plan.mec[iot], plan.relay[iot] = mec, relay
    set_best_power(model, layout, plan)
    fill_delays(model, layout, plan, delays)
    return delays.communication_s.sum()


def test_the_routes_are_the_products_of_alpha_and_z():
    rng = np.random.default_rng(0)
    alpha = rng.uniform(-0.3, 0.3, (6, 3)).clip(0)
    z, power_w = rng.uniform(-1, 1, (6, 4)).clip(0), rng.random((6, 3))
    routes = routes_of(RelaxedPoint(alpha, power_w, np.zeros((3, 2)), z, np.arange(6)))
    dense, relayed = np.zeros((6, 4, 4)), routes.relay >= 0
    dense[routes.iot, routes.mec, routes.relay] = routes.share
    shares = np.column_stack([alpha, 1 - alpha.sum(axis=1)])
    np.testing.assert_allclose(dense, z[:, :, None] * shares[:, None])
    assert (routes.power_w == power_w[routes.iot, routes.relay])[relayed].all()


def test_an_offer_is_what_the_best_route_adds_to_all_links():
    model, layout, plan = started(Parameters(n_iots=10, n_mecs=3, arrival_rate_per_s=0.5))
    offers = server_offers(Relaxation(model, layout, plan))
    for iot in range(10):
        exact_s = np.array(
            [[links_s(model, layout, plan, iot, j, m) for m in range(-1, 3)] for j in range(3)]
        ).min(axis=1)
        rise_s = offers.cost_s[iot] - offers.cost_s[iot].min()
        np.testing.assert_allclose(rise_s, exact_s - exact_s.min(), rtol=0.02, atol=0.02)


def test_no_iot_can_lower_the_total_delay_after_the_cheapest_relays():
    model, layout, plan = started(Parameters(n_uavs=6))
    for _ in range(6):
        set_cheapest_relays(model, layout, plan)
    for iot, mec in enumerate(plan.mec):
        totals_s = [links_s(model, layout, plan, iot, mec, uav) for uav in range(-1, 6)]
        assert totals_s[plan.relay[iot] + 1] < min(totals_s) + 0.02


@pytest.mark.parametrize("n_bands", [30, 2 * GROUP + 5])
def test_sub_bands_improve_at_each_deal_and_come_near_the_optimum(n_bands):
    p = Parameters(n_iots=n_bands - 9, n_bands=n_bands, arrival_rate_per_s=0.1)
    model, layout, plan = started(p)
    plan.band[:] = np.random.default_rng(0).permutation(n_bands)[: p.n_iots]
    routes, best = Relaxation(model, layout, plan).routes, clone(plan)
    set_best_bands(model, layout, best)
    delays_s = [mean_delay_s(model, layout, plan)]
    for _ in range(1 if n_bands <= GROUP else 8):
        plan.band[:] = best_bands(model, layout, plan.uav_xy_m, routes, plan.band, np.inf)
        assert len(set(plan.band)) == p.n_iots
        delays_s.append(mean_delay_s(model, layout, plan))
    assert (np.diff(delays_s) < 1e-9).all()
    assert delays_s[0] / 1.01 > delays_s[-1]
    assert delays_s[-1] == pytest.approx(mean_delay_s(model, layout, best), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_in_sequence_finds_the_optimum_of_a_small_tight_packing(seed):
    rng = np.random.default_rng(seed)
    rate, link_s = rng.uniform(1, 3, 7), rng.uniform(0, 5, (7, 2))
    rate *= 15.2 / rate.sum()

    def total_s(mec):
        load = np.bincount(mec, rate)
        if load.max() >= 8:
            return np.inf
        return link_s[np.arange(7), mec].sum() + operation_delay_s(2, 4, load)[list(mec)].sum()

    least_s = min(map(total_s, itertools.product((0, 1), repeat=7)))
    layout = Layout(
        np.zeros((7, 2)),
        np.zeros((2, 2)),
        rate,
        np.zeros(7, dtype=int),
        np.ones(7),
        servers_of(Parameters(n_mecs=2)),
    )
    found = round_in_sequence(layout, link_s, np.full((7, 2), 0.5))
    assert total_s(found) == pytest.approx(least_s)
    assert np.isfinite(least_s)


def test_pdd_stays_near_its_relaxed_delay_on_nearly_full_servers():
    p = Parameters(arrival_spread=0.5, arrival_rate_per_s=1.52)
    ratios = []
    for seed in range(5):
        found = pdd_agent.solve(Scenario.sample(p, seed), "pdd", restarts=1)
        assert found.converged
        ratios.append(found.mean_delay_s / min(step.objective_s for step in found.history))
    assert np.mean(ratios) < 1.35


def test_a_run_that_stops_after_one_iteration_uses_no_blocked_link():
    for seed in range(5):
        scenario = Scenario.sample(seed=seed)
        stopped = pdd_agent.solve(scenario, "pdd", restarts=1, max_outer=1, max_inner=1)
        assert stopped.mean_delay_s < pdd_agent.solve(scenario, "nearest").mean_delay_s


def test_pdd_takes_a_scenario_of_five_million_triples_of_iot_server_and_sub_band():
    p = Parameters.preset("large", n_iots=150, n_mecs=30, n_bands=1200, area_m=1100)
    scenario = Scenario.sample(p, seed=0)
    found = pdd_agent.solve(scenario, "pdd")
    assert found.converged
    assert found.mean_delay_s < 0.8 * pdd_agent.solve(scenario, "uo").mean_delay_s


def test_pdd_is_near_the_matching_game_on_many_nearly_full_servers():
    values = {"arrival_spread": 0.5, "arrival_rate_per_s": 1.52, "area_m": 900}
    scenario = Scenario.sample(Parameters.preset("large", n_iots=100, n_mecs=20, **values), seed=0)
    found = pdd_agent.solve(scenario, "pdd")
    assert found.converged
    assert found.mean_delay_s < 1.25 * pdd_agent.solve(scenario, "mg").mean_delay_s
