import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import pdd_agent
from pdd_agent.bound import driver, generation, lagrangian
from pdd_agent.bound.cells import PricingBound
from pdd_agent.bound.columns import TILES, least_box_costs, within
from pdd_agent.bound.lagrangian import MOST_CLASSES, relaxed_model
from pdd_agent.bound.servers import cheapest_subsets, server_options, server_subsets
from scenarios import CASES, corner_scenarios, small_scenarios
from thz_gym import (
    AbsorptionTable,
    Decision,
    InputError,
    Parameters,
    Scenario,
    evaluate,
    load_result,
)
from thz_gym.model.nodes import servers_of
from thz_gym.model.scenario import arrays_of
from thz_gym.physics.queueing import operation_delay_s
from thz_gym.support.messages import TooLargeError

SERVERS = servers_of(Parameters(n_mecs=2, computing_units=[2, 5], service_rate_per_s=[4, 1.2]))


@pytest.mark.usefixtures("ticks", "overstated")
@settings(max_examples=60)
@given(small_scenarios(), st.sampled_from([0, 5, 30, 300, 300]))
def test_the_bound_never_exceeds_a_feasible_delay_whenever_it_stops(scenario, steps):
    best_s = pdd_agent.solve(scenario, "search", seed=1, moves=30_000).mean_delay_s
    assert 0 < pdd_agent.lower_bound(scenario, steps) <= best_s


@pytest.mark.usefixtures("ticks")
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_owes_nothing_to_the_plan_that_it_starts_from(seed, monkeypatch):
    scenario = Scenario.sample(Parameters.preset("tiny", arrival_spread=seed % 2 / 2), seed)
    best_s = pdd_agent.solve(scenario, "search").mean_delay_s
    monkeypatch.setattr(driver, "solve_quietly", lambda s, *_, **__: pdd_agent.solve(s, "nearest"))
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


@pytest.mark.usefixtures("ticks", "overstated")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mask_per_m", [3, 1e30, 1e308])
def test_a_masked_sub_band_neither_breaks_nor_weakens_the_bound(mask_per_m):
    table = AbsorptionTable([340.5e9, 344.5e9, 345.5e9], [0.002, 0.002, mask_per_m])
    p = Parameters.preset(
        "tiny", n_bands=6, uav_altitude_m=200, blocker_density_per_m2=2, absorption=table
    )
    iot_xy_m = [[172, 187], [190, 109], [156, 154], [156, 148], [140, 110]]
    scenario = Scenario(p, iot_xy_m, [[137, 110], [148, 160]])
    assert 13.58 < pdd_agent.lower_bound(scenario, 1000) < 13.585543


@pytest.mark.usefixtures("ticks")
@pytest.mark.parametrize("base_hz", [340e9, 378e9, 550e9])
def test_spare_sub_bands_do_not_weaken_the_bound(base_hz):
    p = Parameters.preset("tiny", n_bands=300, base_frequency_hz=base_hz)
    scenario = Scenario.sample(p, seed=0)
    best_s = pdd_agent.solve(scenario, "search").mean_delay_s
    assert 0.99 * best_s < pdd_agent.lower_bound(scenario, 1000) <= best_s


@given(st.integers(0, 1000), st.sampled_from([2, 30, 45]), st.sampled_from([0, 3, 200]))
def test_classes_serve_any_links_as_well_as_the_sub_bands_do(seed, n_iots, spare):
    rng, n_bands = np.random.default_rng(seed), n_iots + spare
    absorption = np.where(rng.random(n_bands) < 0.2, 1.0, rng.uniform(0, 0.003, n_bands))
    table = AbsorptionTable(340.5e9 + 1e9 * np.arange(n_bands), absorption)
    p = Parameters(n_iots=n_iots, n_mecs=9, n_bands=n_bands, absorption=table)
    model, layout = arrays_of(Scenario.sample(p, seed))
    relaxed, size = relaxed_model(model, layout)
    hops_m = rng.choice([1, 20, 200, 560], (2, n_iots, 1))

    def least_loss(model, bands):
        loss = np.exp(hops_m * model.absorption_per_m[bands]) / model.snr_per_w_at_1m[bands]
        loss = np.log(loss.sum(axis=0))
        return loss[optimize.linear_sum_assignment(loss)].sum()

    classes = np.repeat(np.arange(len(size)), size)
    ours, real = least_loss(relaxed, classes), least_loss(model, np.arange(n_bands))
    assert n_iots <= size.sum()
    assert len(size) <= MOST_CLASSES
    assert ours <= real + 1e-9
    assert size.max() > 1 or ours == pytest.approx(real)


@pytest.mark.usefixtures("ticks", "overstated")
@pytest.mark.parametrize("steps", [0, 300])
def test_the_bound_allows_for_the_tolerances_of_evaluate(steps):
    p = Parameters(n_uavs=2, blocker_density_per_m2=50, uav_power_w=0.2, min_separation_m=1e-3)
    scenario = Scenario(p, [[0, 0]] * 2, [[0, 0]])
    # Too much power, UAVs too close together, and one of them outside the area.
    decision = Decision([[0, 0], [-0.991e-3, 0]], [0, 0], [0, 1], [0, 1], [0.2 * (1 + 9.9e-7)] * 2)
    assert pdd_agent.lower_bound(scenario, steps) <= evaluate(scenario, decision).mean_delay_s
    alone = Scenario(p.replace(n_uavs=1), [[0, 0]], [[0, 0]])
    delay_s = evaluate(alone, Decision([[0, 0]], [0], [0], [0], decision.power_w[:1])).mean_delay_s
    assert delay_s * (1 - 1e-8) < pdd_agent.lower_bound(alone, steps) <= delay_s


@pytest.mark.usefixtures("ticks", "overstated")
def test_the_bound_holds_on_a_server_at_the_edge_of_stability():
    rates = [1.2330374605076186, 1.3961749636239915, 1.8399395817607629]
    rates += [0.9855620251046074, 1.4226875825465215, 1.1225983704564966]
    scenario = Scenario(Parameters(n_uavs=0), [[10, 0]] * 6, [[0, 0]], rates)
    best_s = pdd_agent.solve(scenario, "search", moves=2000).mean_delay_s
    assert 0.9999 * best_s < pdd_agent.lower_bound(scenario, 300) <= best_s


@pytest.mark.parametrize("n_iots", [3, 7, 60])
def test_a_full_servers_option_holds_for_any_order_of_summing_its_rates(n_iots):
    servers, rng = servers_of(Parameters(n_mecs=1)), np.random.default_rng(0)
    for _ in range(30):
        rates = rng.dirichlet(np.ones(n_iots)) * servers[0].max_load_per_s
        load = min(np.cumsum(rng.permutation(rates))[-1] for _ in range(20))
        if load <= servers[0].max_load_per_s:
            cost_s = server_options(servers, rates).values[0, n_iots, :, 1]
            assert cost_s.max() <= n_iots * operation_delay_s(2, 4, load)


@pytest.mark.usefixtures("ticks")
@pytest.mark.parametrize("proved_s", [math.nan, math.inf])
def test_a_proof_that_is_not_finite_never_closes_a_node(proved_s, monkeypatch):
    scenario = Scenario.sample(Parameters.preset("tiny"), seed=0)
    monkeypatch.setattr(
        generation, "bound_pricing", lambda *_: PricingBound(proved_s, np.ones((1, 3)))
    )
    assert pdd_agent.lower_bound(scenario, 100) == pytest.approx(pdd_agent.lower_bound(scenario, 0))


@pytest.mark.usefixtures("ticks")
@pytest.mark.parametrize(
    "values", [{"task_bits": 1e-250}, {"uav_power_w": 1e-200}, {"base_frequency_hz": 555e9}]
)
def test_the_bound_holds_at_the_ends_of_float64(values):
    scenario = Scenario.sample(Parameters.preset("tiny", **values), seed=0)
    best_s = pdd_agent.solve(scenario, "search", moves=2000).mean_delay_s
    assert 0 < pdd_agent.lower_bound(scenario, 100) <= best_s


def test_the_bound_refuses_too_many_sub_bands():
    scenario = Scenario.sample(Parameters(n_bands=6001, bandwidth_hz=1e6), seed=0)
    with pytest.raises(TooLargeError, match="lower_bound takes at most 6,000 bands"):
        pdd_agent.lower_bound(scenario)


@pytest.mark.usefixtures("ticks")
def test_the_search_for_columns_stops_at_the_deadline(monkeypatch):
    scenario = Scenario.sample(Parameters.preset("tiny"), seed=0)
    problem, root = driver.relax(scenario, *driver.opening_search(scenario, 0.0), 0.0)
    monkeypatch.setattr(lagrangian, "batch_size", lambda _: 1)
    late, whole = (
        problem.uav_columns(root.duals, np.ones((9, 3)), end) for end in (-math.inf, math.inf)
    )
    assert len(whole.cost) == 9 * len(late.cost)


@given(st.integers(0, 1000), st.floats(-3, 3))
def test_no_real_server_beats_the_options_at_any_price_of_load(seed, price):
    rates = np.random.default_rng(seed).uniform(0.5, 2, 8)
    options = server_options(SERVERS, rates)
    for mec, (units, mu, _) in enumerate(SERVERS.tolist()):
        priced_s = (options.values[options.kind[mec]] @ [-price, 1]).min(axis=1)
        for chosen in map(np.array, itertools.product((0, 1), repeat=8)):
            if (total := chosen @ rates) < units * mu:
                real_s = chosen.sum() * operation_delay_s(units, mu, total) - price * total
                assert chosen.sum() <= options.most[mec]
                assert priced_s[chosen.sum()] <= real_s + 1e-12


@given(st.integers(0, 1000), st.sampled_from([64, 4, 0.5]))
def test_no_point_of_a_cell_costs_less_than_its_least_box_cost(seed, half):
    rng = np.random.default_rng(seed)
    boxes = np.sort(rng.integers(0, TILES + 1, (5, 2, 2)), axis=1).reshape(5, 4).astype(float)
    box_duals, centres = (
        rng.normal(size=5),
        (2 * rng.integers(0, TILES / half / 2, (40, 2)) + 1) * half,
    )
    box_cost = within(boxes, centres + rng.uniform(-half, half, (40, 2))) @ box_duals
    least = least_box_costs(boxes, box_duals, centres, half)
    assert (least <= box_cost + 1e-12).all()
    assert half > 0.5 or np.allclose(least, box_cost)


@given(st.integers(0, 1000))
def test_the_cheapest_sets_of_iots_match_an_enumeration(seed):
    rng = np.random.default_rng(seed)
    rates, member_cost = rng.uniform(0.5, 3, 7), rng.normal(-0.5, 1, (2, 7))
    subsets = server_subsets(SERVERS, rates)
    stable = [s for s in map(np.array, itertools.product((0, 1), repeat=7)) if s @ rates < 8]
    count_range = np.array([[0.0, max(map(sum, stable))], [2.0, 2.0]])
    least = [
        min(
            s.sum() * operation_delay_s(units, mu, s @ rates) + s @ own
            for s in stable
            if a <= s.sum() <= b and s @ rates < units * mu
        )
        for own, (a, b), (units, mu, _) in zip(
            member_cost, count_range, SERVERS.tolist(), strict=True
        )
    ]
    assert len(subsets.iot) == len(stable)
    assert cheapest_subsets(subsets, count_range, member_cost, rates)[0] == pytest.approx(
        sum(least)
    )
    member_cost[1, 3] = math.nan
    assert math.isnan(cheapest_subsets(subsets, count_range, member_cost, rates)[0])


def test_too_many_sets_of_iots_are_not_listed():
    assert server_subsets(SERVERS, np.linspace(0.1, 0.2, 1000)) is None


@pytest.mark.usefixtures("ticks")
def test_a_deadline_changes_nothing():
    p = Parameters.preset("tiny")
    free, late = (Scenario.sample(p.replace(deadline_s=s), seed=0) for s in (None, 1.0))
    assert pdd_agent.lower_bound(late, 300) == pdd_agent.lower_bound(free, 300)


@pytest.mark.usefixtures("ticks")
def test_the_bound_stops_at_the_gap_and_improves_a_poor_decision():
    scenario = Scenario.sample(Parameters.preset("tiny"), seed=1)
    poor = pdd_agent.solve(scenario, "nearest")
    loose, tight = (driver.prove(scenario, 1e4, gap=g, known=poor.decision) for g in (0.2, 0.001))
    delay_s = evaluate(scenario, tight.decision).mean_delay_s
    assert loose.bound_s < tight.bound_s <= delay_s <= 1.001 * tight.bound_s < poor.mean_delay_s


@pytest.mark.parametrize(
    "options", [{"gap": -1}, {"gap": math.nan}, {"gap": "1%"}, {"workers": 0}, {"known": 3.2}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}|Decision"):
        pdd_agent.lower_bound(Scenario.sample(seed=0), **options)


def test_a_budget_too_short_for_the_searchs_set_up_does_without_it():
    scenario = Scenario.sample(Parameters(computing_units=1000), seed=0)
    nearest_s = pdd_agent.solve(scenario, "nearest").mean_delay_s
    assert driver.opening_search(scenario, 0.1)[1] == nearest_s
    assert driver.opening_search(scenario, 10)[1] < nearest_s
