from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import pdd_agent
from pdd_agent import registry
from pdd_agent.pdd import subproblems
from pdd_agent.pdd.algorithm import weakness
from pdd_agent.pdd.association import QueueSurrogate, load_cost
from pdd_agent.pdd.backends import KERNELS, backend_named
from pdd_agent.pdd.delays import routes_of
from pdd_agent.pdd.relaxation import Penalised, Relaxation
from pdd_agent.pdd.rounding import pin_split_rows
from scenarios import CASES
from thz_gym import Parameters, Scenario, load_result
from thz_gym.model.constants import model_of
from thz_gym.model.scenario import arrays_of
from thz_gym.responses.start import kmeans_plan

UNEQUAL = {"computing_units": [1, 4], "service_rate_per_s": [6.5, 2.1], "task_bits_spread": 0.9}
SETTINGS = [
    {},
    {"arrival_spread": 0.5},
    {"n_bands": 13, "antenna_gain_db": 30},
    {"computing_units": 9, "service_rate_per_s": 0.9, "arrival_spread": 0.5},
    {"computing_units": 1, "service_rate_per_s": 8},
    UNEQUAL,
    UNEQUAL | {"arrival_spread": 0.5},
]


def relaxed(values, rounds=2):
    """A run part of the way in, with duals that are not zero and a z that is not binary."""
    scenario = Scenario.sample(Parameters(n_iots=10, n_mecs=2, **values), seed=2)
    model, layout = arrays_of(scenario)
    run = Relaxation(model, layout, kmeans_plan(model, layout, np.array([0.1, 0.5, 0.9])))
    run.z.rho, run.alpha.rho = 30.0, 3.0
    for _ in range(rounds):
        subproblems.sp1_relays(run)
        subproblems.sp2_power(run)
        subproblems.sp3_positions(run)
        subproblems.sp41_association(run)
        run.update_duals(0.8)
    return run


def papers_penalty(x, slack, v):
    product, copy = x * (slack - 1) + v.rho * v.dual_product, x - slack + v.rho * v.dual_copy
    return (product**2 + copy**2) / (2 * v.rho)


def test_the_quadratic_and_the_slack_follow_from_the_papers_penalty():
    rng = np.random.default_rng(0)
    v = Penalised(rng.random(5), 0.7)
    v.dual_product, v.dual_copy, x = rng.normal(size=(3, 5))
    v.update(rng.random(5))
    curvature, linear = v.quadratic()
    rise = papers_penalty(x, v.slack, v) - papers_penalty(0, v.slack, v)
    np.testing.assert_allclose(curvature / 2 * x**2 + linear * x, rise)
    best = optimize.minimize(lambda slack: papers_penalty(v.value, slack, v).sum(), np.zeros(5))
    np.testing.assert_allclose(v.slack, best.x, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_sp1_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    problem = rng.uniform(0.1, 3, (12, 4)), rng.normal(size=(12, 4)), rng.uniform(0, 0.6, (12, 4))
    theirs = backend_named("cvxpy").relays(*problem, np.zeros((12, 4)))
    assert theirs.sum(axis=1).min() < 0.9 < 0.999 < theirs.sum(axis=1).max()
    np.testing.assert_allclose(KERNELS.relays(*problem, np.zeros((12, 4))), theirs, atol=1e-4)


@pytest.mark.parametrize("level", [1e-8, 0.05, 100])
def test_sp2_agrees_with_cvxpy(level):
    rng, model = np.random.default_rng(0), model_of(Parameters())
    gain, alpha = level * rng.uniform(0.1, 3, (8, 3)), rng.uniform(-0.5, 1, (8, 3)).clip(0)
    theirs = backend_named("cvxpy").power(model, gain, alpha)
    np.testing.assert_allclose(KERNELS.power(model, gain, alpha), theirs, atol=2e-3)


@pytest.mark.parametrize("values", SETTINGS)
def test_relaxed_sp3_agrees_with_scipy(values):
    run = relaxed(values)

    def delay_s(flat):
        run.uav_xy_m = flat.reshape(-1, 2).copy()
        run.routes = routes_of(run.point)
        return run.measure().objective_s

    start = run.uav_xy_m.ravel() + 10
    theirs = optimize.minimize(delay_s, start, method="BFGS", jac="3-point", tol=1e-12).fun
    delay_s(start)
    subproblems.sp3_positions(run)
    assert delay_s(run.uav_xy_m) == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("values", SETTINGS)
def test_sp41_agrees_with_cvxpy(values, pinned):
    run = relaxed(values)
    if pinned:
        pin_split_rows(run, 0.4)
        assert np.isinf(run.closed).any()
    problem = subproblems.association_problem(run, *run.z.quadratic())
    ours = KERNELS.association(problem, np.zeros_like(run.prices))
    assert ours.max(axis=1).min() < 0.9
    theirs = backend_named("cvxpy").association(problem, run.prices)
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize("rates", [[1.2] * 6, [0.6, 1.8, 1.0, 1.4, 0.9, 1.5]])
@pytest.mark.parametrize("servers", [{}, {"computing_units": [3, 1], "service_rate_per_s": [5, 3]}])
def test_the_queue_term_lies_above_the_delay_and_touches_it(rates, servers):
    rng = np.random.default_rng(0)
    scenario = Scenario(Parameters(), np.zeros((6, 2)), np.zeros((2, 2)), rates, **servers)
    (model, layout), here = arrays_of(scenario), rng.uniform(0.5, 1, 6)
    term = QueueSurrogate(model, layout, 1.0).around(np.column_stack([here, 1 - here]))
    s, mu = scenario.computing_units[0], scenario.service_rate_per_s[0]

    def excess(served):
        n, x = served.sum(), served @ rates / (s * mu)
        delay_s = x ** np.sqrt(s) / (s * mu * (1 - x)) + 1 / mu - 1 / model.mean_service_rate_per_s
        count = term.count_curvature[0] / 2 * n**2 + term.count_linear[0] * n
        proximity = 1e-3 / 2 * here.sum() ** 2
        return count + proximity + load_cost(term, 0, term.share @ served)[0] - n * delay_s

    assert excess(here) == pytest.approx(0, abs=1e-12)
    assert min(excess(rng.random(6)) for _ in range(200)) > 0


def test_pdd_converges_within_three_percent_of_the_reference_cases():
    gaps = []
    for case in map(load_result, CASES):
        found = pdd_agent.solve(case.scenario, "pdd")
        last = found.history[-1]
        assert found.converged
        assert found.history[0].violation > 1e-3 >= last.violation
        assert last.objective_s <= last.upper_bound_s
        assert found.mean_delay_s == pytest.approx(last.objective_s, rel=0.01)
        gaps.append(found.mean_delay_s / case.mean_delay_s - 1)
    assert max(np.mean(gaps[:10]), np.mean(gaps[10:])) < 0.03


def test_most_starts_converge_without_pins_and_none_with_fixed_duals_and_penalty():
    scenarios = [Scenario.sample(seed=seed) for seed in range(6)]

    def converged(**options):
        return sum(pdd_agent.solve(s, "pdd", restarts=1, **options).converged for s in scenarios)

    assert converged(pin_from=None) > 3
    assert converged(pin_from=None, slack_duals=False, shrink=1) == 0


def test_the_dual_updates_alone_reach_a_binary_optimum_that_a_fixed_penalty_misses():
    def minimised(update_duals):
        """(x - 0.8)² over binary x, at a fixed ρ."""
        x = Penalised(np.array([0.8]), rho=0.05)
        for _ in range(60):
            for _ in range(20):
                curvature, linear = x.quadratic()
                x.update((1.6 - linear) / (2 + curvature))
            if update_duals:
                x.update_duals()
        return x

    assert minimised(update_duals=False).violation() > 1e-3
    assert minimised(update_duals=True).violation() < 1e-9
    assert minimised(update_duals=True).value == pytest.approx(1)


def test_pdd_says_when_it_stops_short():
    found = pdd_agent.solve(Scenario.sample(seed=0), "pdd", seconds=0)
    assert not found.converged
    assert found.history[-1].violation > 1e-3


@pytest.mark.parametrize("values", [{}, {"arrival_spread": 0.5}, {"n_uavs": 0}])
def test_both_back_ends_give_the_same_delay(values):
    scenario = Scenario.sample(Parameters.preset("tiny", **values), seed=1)
    ours, theirs = (
        pdd_agent.solve(scenario, "pdd", restarts=1, backend=name).mean_delay_s
        for name in ("kernels", "cvxpy")
    )
    assert ours == pytest.approx(theirs, rel=2e-3)


def test_pdd_is_near_the_best_across_a_water_line_and_says_that_it_may_not_be(caplog, monkeypatch):
    monkeypatch.setattr(registry, "_warned", [])
    p = Parameters(n_iots=12, n_mecs=3, base_frequency_hz=360e9, bandwidth_hz=2e9, area_m=300)
    scenario = Scenario.sample(p, seed=101)
    for seed in (1, 2):
        assert pdd_agent.solve(scenario, "pdd", seed).mean_delay_s < 1.001 * 5.1209
    assert len([text for text in caplog.messages if "use pdd-plus" in text]) == 1
    hard = load_result(Path(__file__).parents[2] / "fixtures/cases/hard/water-line-1.json")
    for seed in range(4):
        found = pdd_agent.solve(hard.scenario, "pdd", seed, restarts=1)
        assert found.mean_delay_s < 1.15 * hard.mean_delay_s


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, None),
        ({"arrival_spread": 0.5}, None),
        ({"arrival_rate_per_s": 1.52, "arrival_spread": 0.5}, "nearly full"),
        ({"n_iots": 61, "n_mecs": 13, "bandwidth_hz": 3e8}, "over 60 IoTs"),
        ({"base_frequency_hz": 370e9}, "water"),
    ],
)
def test_pdd_knows_where_it_is_weak(changes, cause):
    found = weakness(Scenario.sample(Parameters(**changes), seed=0))
    assert found is None if cause is None else cause in found
