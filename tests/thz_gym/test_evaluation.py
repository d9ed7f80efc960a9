import dataclasses

import numpy as np
import pytest
from hypothesis import given

import pdd_agent
import reference
from scenarios import CASES, small_scenarios
from thz_gym import Decision, Scenario, evaluate, load_result, save_result


@pytest.fixture(scope="module")
def case():
    return load_result(CASES[10])


def test_every_reference_case_scores_as_stored():
    assert len(CASES) == 30
    for result in map(load_result, CASES):
        delay_s = evaluate(result.scenario, result.decision).mean_delay_s
        assert delay_s == pytest.approx(result.mean_delay_s, rel=1e-12)


@given(small_scenarios())
def test_evaluate_is_the_papers_formula(scenario):
    for solver in ("random", "nearest"):
        decision = pdd_agent.solve(scenario, solver).decision
        found = evaluate(scenario, decision)
        assert found.mean_delay_s == pytest.approx(reference.mean_delay(scenario, decision), 1e-12)
        parts = found.communication_delay_s + found.computation_delay_s
        assert parts.mean() == pytest.approx(found.mean_delay_s)
        assert found.server_load_per_s.sum() == pytest.approx(scenario.arrival_rate_per_s.sum())


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("mec", lambda a: a * 0, "Queue stability: server 0"),
        ("mec", lambda a: a - 1, "No such server"),
        ("relay", lambda a: a + 3, "No such UAV"),
        ("band", lambda a: a + 1, "No such sub-band"),
        ("band", lambda a: a // 2, "Sub-band 0 is shared"),
        ("power_w", lambda a: a * 1.001, "Power budget"),
        ("power_w", lambda a: a * 0, "needs over 0 W"),
        ("power_w", lambda a: a * 0 + 0.01, "direct link takes 0 W"),
        ("uav_xy_m", lambda a: a / 1000, "UAV separation"),
        ("uav_xy_m", lambda a: a[:2], "Wrong size"),
        ("uav_xy_m", lambda a: a * np.nan, "must be finite"),
        ("band", lambda a: a + 0.5, "whole index"),
        ("band", lambda a: a[1:], "one entry an IoT"),
    ],
)
def test_a_broken_constraint_is_named(case, field, change, message):
    changed = {field: change(getattr(case.decision, field))}
    with pytest.raises(ValueError, match=message):
        evaluate(case.scenario, dataclasses.replace(case.decision, **changed))


def test_float32_rounding_is_let_through(case):
    rounded = Decision(*(np.float32(a) for a in dataclasses.astuple(case.decision)))
    assert evaluate(case.scenario, rounded).mean_delay_s == pytest.approx(case.mean_delay_s)


def test_a_load_of_exactly_the_capacity_is_unstable(case):
    scenario = Scenario(case.scenario.parameters, [[0, 0]] * 10, [[0, 0]] * 2, [0.8] * 10)
    decision = Decision(case.decision.uav_xy_m, [0] * 10, [-1] * 10, range(10), [0] * 10)
    with pytest.raises(ValueError, match="Queue stability"):
        evaluate(scenario, decision)


def test_a_result_file_comes_back_whole(case, tmp_path):
    save_result(tmp_path / "r.json", case.scenario, case.decision, solver="x")
    again = load_result(tmp_path / "r.json")
    assert (again.scenario, again.decision) == (case.scenario, case.decision)
    assert again.extra == {"solver": "x"}
