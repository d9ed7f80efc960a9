import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pdd_agent
from pdd_agent.registry import options_of
from pdd_agent.starts import Descent, best_of_starts
from thz_gym import InputError, Parameters, Scenario, evaluate
from thz_gym.model.decision import decision_of

SCENARIO = Scenario.sample(Parameters.preset("mixed"), seed=3)
RESTARTING = ["pdd", "uo", "uao", "uo-guao", "bcd-sca", "de", "mg", "lao"]


def plans(kind, restarts):
    seen = []

    def method(_model, _layout, start):
        seen.append(decision_of(start, SCENARIO.origin_m))
        return Descent(start, True, [])

    best_of_starts(SCENARIO, np.random.default_rng(0), restarts, kind, method)
    return seen


def test_a_spread_start_is_feasible_with_each_uav_halfway_to_a_nearest_server():
    iots, mecs = SCENARIO.iot_xy_m, SCENARIO.mec_xy_m
    halfway = (iots + mecs[cdist(iots, mecs).argmin(axis=1)]) / 2
    starts = plans("spread", 6)
    assert len({start.uav_xy_m.tobytes() for start in starts}) == 6
    for start in starts:
        assert cdist(start.uav_xy_m, halfway).min(axis=1).max() < 1e-9
        assert np.isfinite(evaluate(SCENARIO, start).mean_delay_s)


@pytest.mark.parametrize("kind", ["kmeans", "spread"])
def test_more_starts_begin_with_those_of_fewer(kind):
    assert plans(kind, 5)[:2] == plans(kind, 2)


@pytest.mark.parametrize("solver", RESTARTING)
def test_every_restarting_solver_takes_spread_starts(solver):
    assert options_of(solver)["starts"] == "kmeans"
    usual, spread = (
        pdd_agent.solve(SCENARIO, solver, restarts=1, starts=kind) for kind in ("kmeans", "spread")
    )
    assert usual.history != spread.history


@pytest.mark.parametrize("value", ["sprad", None, 3, ["spread"]])
def test_an_unknown_kind_of_starts_is_explained(value):
    with pytest.raises(InputError, match=r"Unknown kind of starts.*'?spread"):
        pdd_agent.solve(SCENARIO, "pdd", starts=value)
