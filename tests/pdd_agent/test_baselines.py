import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pdd_agent
from pdd_agent.baselines.blocks import sca_step
from pdd_agent.baselines.de import evolution_step
from pdd_agent.baselines.lao import waypoints_m
from pdd_agent.baselines.mg import exchange_servers, matching_step
from pdd_agent.baselines.uo_guao import genetic_step
from pdd_agent.pdd.relaxation import Penalised
from pdd_agent.polish import clone, optimise_uavs
from pdd_agent.registry import options_of
from thz_gym import Parameters, Scenario, evaluate
from thz_gym.model.decision import plan_of
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.model.scenario import arrays_of
from thz_gym.physics.queueing import operation_delay_s
from thz_gym.responses.power import set_best_power
from thz_gym.responses.start import kmeans_plan


@pytest.fixture(params=["paper", "mixed"])
def scenario(request):
    return Scenario.sample(Parameters.preset(request.param), seed=4)


def decide(scenario, solver):
    options = {"restarts": 1} if "restarts" in options_of(solver) else {}
    return pdd_agent.solve(scenario, solver, **options).decision


def started(scenario):
    model, layout = arrays_of(scenario)
    return model, layout, kmeans_plan(model, layout, np.linspace(0.1, 0.9, model.n_uavs))


def assert_nearest_with_room(scenario, decision):
    apart_m = cdist(scenario.iot_xy_m, scenario.mec_xy_m)
    load = evaluate(scenario, decision).server_load_per_s
    closer = apart_m < apart_m[np.arange(20), decision.mec][:, None]
    assert (load + scenario.arrival_rate_per_s[:, None] >= 8)[closer].all()


def assert_kmeans(points, centres, atol):
    cluster = cdist(points, centres).argmin(axis=1)
    means = [points[cluster == k].mean(axis=0) for k in range(len(centres))]
    np.testing.assert_allclose(centres, means, atol=atol)


def assert_equal_power(decision):
    relayed = decision.relay >= 0
    shares = 2 / np.bincount(decision.relay[relayed])[decision.relay[relayed]]
    np.testing.assert_allclose(decision.power_w[relayed], shares)


def assert_uavs_settled(scenario, decision):
    settled_s = optimise_uavs(*arrays_of(scenario), plan_of(decision, scenario.origin_m))
    assert evaluate(scenario, decision).mean_delay_s == pytest.approx(settled_s, rel=1e-7)


def test_nearest(scenario):
    decision = decide(scenario, "nearest")
    assert_nearest_with_room(scenario, decision)
    assert_kmeans(scenario.iot_xy_m, decision.uav_xy_m, 1e-9)
    assert_equal_power(decision)


def test_uo_keeps_the_nearest_servers_and_optimises_the_uavs(scenario):
    decision = decide(scenario, "uo")
    assert_nearest_with_room(scenario, decision)
    assert_uavs_settled(scenario, decision)


def test_uao_keeps_kmeans_equal_power_and_the_distance_rule(scenario):
    decision = decide(scenario, "uao")
    assert_kmeans(scenario.iot_xy_m, decision.uav_xy_m, 1e-9)
    assert_equal_power(decision)
    to_uav_m = np.hypot(cdist(scenario.iot_xy_m, decision.uav_xy_m), 20)
    to_mec_m = np.hypot(*(scenario.iot_xy_m - scenario.mec_xy_m[decision.mec]).T)
    rule = np.where(to_mec_m > to_uav_m.min(axis=1), to_uav_m.argmin(axis=1), -1)
    assert (decision.relay == rule).all()
    assert (decision.mec != decide(scenario, "nearest").mec).any()


def test_nr_sca_uses_no_relay_and_nearly_reaches_the_optimum_without_them():
    scenario = Scenario.sample(Parameters.preset("open-field"), seed=4)
    found = pdd_agent.solve(scenario, "nr-sca")
    assert (found.decision.relay == -1).all()
    grounded = replace(scenario, parameters=scenario.parameters.replace(n_uavs=0))
    assert found.mean_delay_s < 1.01 * pdd_agent.solve(grounded, "search").mean_delay_s


def test_bcd_sca_descends_without_the_double_loop(scenario, monkeypatch):
    monkeypatch.delattr(Penalised, "update_duals")
    found = pdd_agent.solve(scenario, "bcd-sca", restarts=1)
    assert (np.diff([step.objective_s for step in found.history]) <= 0).all()
    assert_uavs_settled(scenario, found.decision)


@pytest.mark.parametrize("solver", ["bcd-sca", "uo-guao", "mg", "de"])
def test_joint_baselines_beat_uav_optimisation_alone(scenario, solver):
    ours, uo = (evaluate(scenario, decide(scenario, name)).mean_delay_s for name in (solver, "uo"))
    assert ours < uo


@pytest.mark.parametrize(
    "step", [sca_step, lambda *a: genetic_step(*a, np.random.default_rng(0))], ids=["sca", "ga"]
)
def test_association_steps_reach_the_optimum_of_brute_force(step):
    p = Parameters.preset("tiny", n_iots=4, n_uavs=0, blocker_density_per_m2=0, bandwidth_hz=5e9)
    model, layout, plan = started(Scenario.sample(p, seed=3))
    plan.mec[:], plan.band[:] = 1 - plan.mec, 3 - plan.band
    choices = itertools.product(
        itertools.product((0, 1), repeat=4), itertools.permutations(range(4))
    )
    least_s = min(
        mean_delay_s(model, layout, plan._replace(mec=np.array(mec), band=np.array(band)))
        for mec, band in choices
    )
    assert mean_delay_s(model, layout, plan) > 1.01 * least_s
    for _ in range(2):
        step(model, layout, plan)
    assert mean_delay_s(model, layout, plan) == pytest.approx(least_s, rel=1e-6)


def test_the_matching_of_servers_is_exchange_stable(scenario):
    _, layout, plan = started(scenario)
    link_s = np.random.default_rng(0).uniform(0, 3, (20, 4))

    def total_s(mec):
        load = np.bincount(mec, layout.rate_per_s)
        if load.max() >= 8:
            return np.inf
        return link_s[np.arange(20), mec].sum() + operation_delay_s(2, 4, load)[mec].sum()

    before_s = total_s(plan.mec)
    exchange_servers(layout.servers, layout.rate_per_s, link_s, 1e-9, plan.mec)
    assert total_s(plan.mec) < before_s
    for a, b in itertools.product(range(20), repeat=2):
        swapped, moved = plan.mec.copy(), plan.mec.copy()
        swapped[[a, b]], moved[a] = plan.mec[[b, a]], b % 4
        assert min(total_s(swapped), total_s(moved)) > total_s(plan.mec) - 1e-8


def test_the_matching_of_sub_bands_is_exchange_stable():
    model, layout, plan = started(Scenario.sample(Parameters(n_bands=26), seed=4))
    plan.band[:] = 25 - plan.band
    matching_step(model, layout, plan)
    stable_s = mean_delay_s(model, layout, plan)
    assert len(set(plan.band)) == 20
    for a, b in itertools.combinations(range(26), 2):
        band = np.select([plan.band == a, plan.band == b], [b, a], plan.band)
        assert mean_delay_s(model, layout, plan._replace(band=band)) > stable_s * (1 - 1e-8)


def test_evolution_places_the_uavs_nearly_as_well_as_sp3(scenario):
    model, layout, plan = started(scenario)
    servers, descended = plan.mec.copy(), clone(plan)
    evolution_step(model, layout, plan, np.random.default_rng(0))
    assert (plan.mec == servers).all()
    assert mean_delay_s(model, layout, plan) < 1.01 * optimise_uavs(model, layout, descended)


def test_lao_follows_its_closed_forms(scenario):
    decision = decide(scenario, "lao")
    model, layout = arrays_of(scenario)
    plan, relayed = plan_of(decision, scenario.origin_m), decision.relay >= 0
    assert_nearest_with_room(scenario, decision)
    omega = 0.2 / (0.2 + decision.power_w[relayed].mean())
    points = omega * scenario.iot_xy_m + (1 - omega) * scenario.mec_xy_m[decision.mec]
    np.testing.assert_allclose(waypoints_m(model, layout, plan), points)
    assert_kmeans(points, decision.uav_xy_m, 5)
    via = np.where(relayed[:, None], decision.uav_xy_m[decision.relay], scenario.iot_xy_m)
    squared_m2 = ((via - scenario.iot_xy_m) ** 2 + (via - scenario.mec_xy_m[plan.mec]) ** 2).sum(1)
    assert (np.diff(squared_m2[decision.band.argsort()]) <= 0).all()
    set_best_power(model, layout, plan)
    np.testing.assert_allclose(plan.power_w, decision.power_w)
