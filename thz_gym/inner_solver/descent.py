"""Where its hops pull each UAV, and a short descent that follows that pull.

The UAVs' observation, `Descend`, `multistart` and the deployment of Offload all use this.
"""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import formula, inline_kernel, kernel, lean_kernel
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.inner_solver.solver import SolverWorkspace, complete_plan, empty_workspace
from thz_gym.model.arrays import Floats, Ints, Layout, Plan, Real, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import Delays, empty_delays, fill_delays
from thz_gym.model.packing import fits_servers
from thz_gym.responses.placement import nearest, separate

# Round numbers, picked on validation topologies of `paper` and `mixed`. Offload's id fixes them.
_STEPS = 8
_STEP_FACTOR = 1.3


class UavWorkspace(NamedTuple):
    """Working memory for one episode at a time."""

    solver: SolverWorkspace
    delays: Delays
    hop_sums: Floats  # (M, 2, 3) see `sum_hops`


@kernel
def empty_uav_workspace(model: Model, layout: Layout) -> UavWorkspace:
    """Room for episodes of this size."""
    hop_sums = np.empty((model.n_uavs, 2, 3))
    return UavWorkspace(empty_workspace(model, layout), empty_delays(layout), hop_sums)


@inline_kernel
def sum_hops(model: Model, layout: Layout, plan: Plan, work: SolverWorkspace, sums: Floats) -> None:
    """For each UAV's first and second hops, sum w, w dx and w dy, with w = delay / length².

    On a weak link that weight is the delay's slope in the squared length.
    """
    for row in range(len(sums)):
        for end in range(2):
            sums[row, end, 0] = sums[row, end, 1] = sums[row, end, 2] = 0.0
    height_m2 = max(model.uav_altitude_m**2, 1.0)
    for iot in range(len(plan.relay)):
        if plan.relay[iot] < 0:
            continue
        uav, mec = np.uint64(plan.relay[iot]), np.uint64(plan.mec[iot])
        x, y = plan.uav_xy_m[uav, 0], plan.uav_xy_m[uav, 1]
        for end, dx, dy, delay_s in (
            (
                0,
                layout.iot_xy_m[iot, 0] - x,
                layout.iot_xy_m[iot, 1] - y,
                work.first_hop_s[uav, iot],
            ),
            (1, layout.mec_xy_m[mec, 0] - x, layout.mec_xy_m[mec, 1] - y, work.held[uav, iot]),
        ):
            weight = (
                delay_s * (work.uav_weight[uav] if end else 1.0) / (dx * dx + dy * dy + height_m2)
            )
            sums[uav, end, 0] += weight
            sums[uav, end, 1] += weight * dx
            sums[uav, end, 2] += weight * dy


@formula
def descent_step_m(to_iots_m: Real, to_servers_m: Real, servers_share: Real) -> Real:
    """The move that takes a UAV to the weighted mean of the ends of its hops.

    The arguments lead from the UAV to the weighted means of its IoTs and of their servers. A hop
    weighs delay / length², so on weak links this is nearly Newton's step for (SP3).
    """
    return (1.0 - servers_share) * to_iots_m + servers_share * to_servers_m


@inline_kernel
def step_downhill(hop_sums: Floats, factor: float, uav_xy_m: Floats) -> None:
    """Move each UAV by `factor` times its `descent_step_m`, from the sums of `sum_hops`."""
    for uav in range(len(uav_xy_m)):
        first, second = max(hop_sums[uav, 0, 0], 1e-300), max(hop_sums[uav, 1, 0], 1e-300)
        for axis in range(2):
            to_m = hop_sums[uav, 0, 1 + axis] / first, hop_sums[uav, 1, 1 + axis] / second
            uav_xy_m[uav, axis] += factor * descent_step_m(
                to_m[0], to_m[1], second / (first + second)
            )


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
