"""Where its hops pull each UAV. The UAVs' observation, `Descend` and `multistart` all use this."""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import formula, inline_kernel, kernel
from thz_gym.inner_solver.solver import SolverWorkspace, empty_workspace
from thz_gym.model.arrays import Floats, Layout, Plan, Real
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import Delays, empty_delays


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
