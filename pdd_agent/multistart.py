"""`multistart`: many short descents of the UAVs, with the environments' inner solver."""

import math

import numpy as np

from pdd_agent.polish import clone, polish
from pdd_agent.solution import Outcome
from thz_gym.compiled import clock_s, lean_kernel
from thz_gym.inner_solver.descent import UavWorkspace, empty_uav_workspace, step_downhill, sum_hops
from thz_gym.inner_solver.lookup import DelayLookup, lookup_of
from thz_gym.inner_solver.solver import complete_plan
from thz_gym.model.arrays import Floats, Ints, Layout, Plan, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import decision_of
from thz_gym.model.evaluation import fill_delays
from thz_gym.model.limits import require_searchable
from thz_gym.model.packing import fits_servers
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.responses.placement import nearest, separate
from thz_gym.responses.start import direct_plan

# Round numbers, picked on validation topologies of `paper` and `mixed`.
RESTARTS = 24
_STEPS = 8
_STEP_FACTOR = 1.3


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


@lean_kernel
def start_halfway(layout: Layout, iots: Ints, uav_xy_m: Floats) -> None:
    """Put each UAV halfway between the next of `iots` and that IoT's nearest server."""
    for uav in range(len(uav_xy_m)):
        iot = iots[uav % len(iots)]
        mec = nearest(layout.iot_xy_m, iot, layout.mec_xy_m)
        for axis in range(2):
            uav_xy_m[uav, axis] = 0.5 * (layout.iot_xy_m[iot, axis] + layout.mec_xy_m[mec, axis])


@lean_kernel
def descend(
    model: Model,
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    work: UavWorkspace,
    best: Plan,
    best_s: float,
) -> float:
    """Descend from the plan's positions. Keep the best plan so far, and return its mean delay."""
    for _ in range(_STEPS):
        separate(model, plan.uav_xy_m)
        complete_plan(model, lookup, layout, plan, work.solver)
        # The inner solver's running sums of load can be off in the last digit.
        if fits_servers(layout.rate_per_s, plan.mec, layout.servers, work.delays.load_per_s):
            delay_s = fill_delays(model, layout, plan, work.delays)
            if delay_s < best_s:
                best_s = delay_s
                copy_plan(plan, best)
        sum_hops(model, layout, plan, work.solver, work.hop_sums)
        step_downhill(work.hop_sums, _STEP_FACTOR, plan.uav_xy_m)
    return best_s
