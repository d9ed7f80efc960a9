"""The solvers on unequal servers and task sizes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdd_agent
import reference
from pdd_agent.baselines.averaged import averaged_scenario
from scenarios import made_unequal
from thz_gym import InputError, Parameters, Scenario, evaluate
from thz_gym.model.decision import plan_of
from thz_gym.model.scenario import arrays_of
from thz_gym.responses.power import set_best_power


@given(st.integers(0, 1000), st.sampled_from([0, 25, 50]))
def test_the_powers_satisfy_the_kkt_conditions(seed, gain_db):
    """Each UAV spends its budget, and one more watt would save each of its IoTs the same time."""
    p = Parameters(n_iots=8, n_uavs=2, antenna_gain_db=gain_db)
    scenario = made_unequal(Scenario.sample(p, seed), seed)
    plan = plan_of(pdd_agent.solve(scenario, "random", seed).decision, scenario.origin_m)
    set_best_power(*arrays_of(scenario), plan)

    def saved_s_per_w(iot):
        ends = plan.uav_xy_m[plan.relay[iot]], scenario.mec_xy_m[plan.mec[iot]]
        low_s, high_s = (
            reference.link_delay(
                p, *ends, plan.band[iot], w, air=True, bits=scenario.task_bits[iot]
            )
            for w in plan.power_w[iot] * np.array([1 - 1e-4, 1 + 1e-4])
        )
        return (low_s - high_s) / (2e-4 * plan.power_w[iot])

    for uav in set(plan.relay) - {-1}:
        own = np.flatnonzero(plan.relay == uav)
        assert plan.power_w[own].sum() == pytest.approx(p.uav_power_w)
        assert [*map(saved_s_per_w, own)] == pytest.approx([saved_s_per_w(own[0])] * len(own), 1e-6)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_bound_and_the_search_meet_at_the_exhaustive_optimum(seed):
    p = Parameters.preset("tiny", n_iots=3, arrival_rate_per_s=2.5, antenna_gain_db=seed % 2 * 16)
    scenario = made_unequal(Scenario.sample(p, seed), seed)
    best_s = pdd_agent.solve(scenario, "exhaustive").mean_delay_s
    assert pdd_agent.solve(scenario, "pdd-plus").mean_delay_s == pytest.approx(best_s, rel=1e-3)
    assert 0.99 * best_s < pdd_agent.lower_bound(scenario, 4, workers=1) <= best_s


def test_both_back_ends_of_pdd_reach_the_optimum():
    scenario = Scenario.sample(Parameters.preset("unequal", n_iots=6, n_mecs=2, n_uavs=1), 0)
    best_s = pdd_agent.solve(scenario, "search").mean_delay_s
    for backend in ("kernels", "cvxpy"):
        found = pdd_agent.solve(scenario, "pdd", restarts=1, backend=backend, max_outer=3)
        assert found.mean_delay_s < 1.02 * best_s


@pytest.mark.parametrize("servers", [{}, {"computing_units": [1, 3], "service_rate_per_s": 3}])
def test_averaged_plays_the_best_decision_of_equal_nodes_and_mends_overloads(servers):
    p = Parameters(n_iots=8, n_mecs=2, n_uavs=2, task_bits_spread=0.9, **servers)
    scenario = Scenario.sample(p, 0)
    assumed = pdd_agent.solve(averaged_scenario(scenario), "pdd-plus").decision
    found = pdd_agent.solve(scenario, "averaged")
    assert found.mean_delay_s > 1.01 * pdd_agent.solve(scenario, "search").mean_delay_s
    if not servers:
        assert found.decision == assumed
        return
    with pytest.raises(InputError, match="server 0 is overloaded"):
        evaluate(scenario, assumed)
    assert np.array_equal(found.decision.uav_xy_m, assumed.uav_xy_m)
    assert (found.decision.mec != assumed.mec).sum() == (assumed.mec == 0).sum() - 2
