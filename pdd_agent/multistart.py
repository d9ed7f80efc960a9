"""`multistart`: many short descents of the UAVs, with the environments' inner solver."""

import math

import numpy as np

from pdd_agent.polish import clone, polish
from pdd_agent.solution import Outcome
from thz_gym.compiled import clock_s
from thz_gym.inner_solver.descent import descend, empty_uav_workspace, start_halfway
from thz_gym.inner_solver.lookup import lookup_of
from thz_gym.model.decision import decision_of
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.responses.start import direct_plan

RESTARTS = 24  # A round number, picked on validation topologies of `paper` and `mixed`.


def multistart(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    seconds: float | None = None,
) -> Outcome:
    """The best plan that any start visits, with exact powers, positions and sub-bands.

    It makes `RESTARTS` starts by default, or as many as fit in `seconds`. If both options are
    given, it stops at the first limit. For a seed, more starts begin with those of fewer.
    """
    p, started_s = scenario.parameters, clock_s()
    require_searchable("multistart", p)
    model, layout = arrays_of(scenario)
    lookup, work = lookup_of(model, p.n_iots), empty_uav_workspace(model, layout)
    best = direct_plan(model, layout)
    plan, best_s, made = clone(best), math.inf, 0
    most = restarts or (RESTARTS if seconds is None else math.inf)
    while made < most:
        start_halfway(layout, rng.permutation(p.n_iots), plan.uav_xy_m)
        best_s, made = descend(model, lookup, layout, plan, work, best, best_s), made + 1
        if seconds is not None and clock_s() - started_s >= seconds:
            break
    polish(model, layout, best)
    return Outcome(decision_of(best, scenario.origin_m))
