"""The working memory of the inner solver, and the moves that keep its totals right."""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel
from thz_gym.inner_solver.lookup import DelayLookup, added_second_hop_s, queue_total_s
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model


class SolverWorkspace(NamedTuple):
    """Estimates for one plan. IoTs run along the last axis, so that loops over them vectorise."""

    first_hop_s: Floats  # (M, I)
    direct_s: Floats  # (J, I)
    fixed_s: Floats  # (M, J) a second hop's a
    weight: Floats  # (M, J) a second hop's w
    held: Floats  # (M, I) the w that an IoT has on a UAV
    uav_weight: Floats  # (M,) the sum of those
    route_s: Floats  # (J, I) what an IoT's best route to a server adds
    route: Ints  # (J, I) that route
    members: Floats  # (J,) the count of IoTs
    load_per_s: Floats  # (J,)
    queue_s: Floats  # (J,) the summed computation delay
    join_s: Floats  # (J,) what one more IoT of the mean rate adds to it
    leave_s: Floats  # (J,) and one fewer
    change_s: Floats  # (J, J) the least that an IoT's move between two servers adds to the links
    link_s: Floats  # (I,)
    order: Ints  # (I,)


@kernel
def empty_workspace(model: Model, layout: Layout) -> SolverWorkspace:
    """Room for the inner solver to work in."""
    n_iots, n_mecs, n_uavs = len(layout.iot_xy_m), len(layout.mec_xy_m), model.n_uavs
    return SolverWorkspace(
        np.empty((n_uavs, n_iots)),
        np.empty((n_mecs, n_iots)),
        np.empty((n_uavs, n_mecs)),
        np.empty((n_uavs, n_mecs)),
        np.empty((n_uavs, n_iots)),
        np.empty(n_uavs),
        np.empty((n_mecs, n_iots)),
        np.empty((n_mecs, n_iots), np.int64),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty((n_mecs, n_mecs)),
        np.empty(n_iots),
        np.empty(n_iots, np.int64),
    )


@inline_kernel
def narrowed(work: SolverWorkspace, n_iots: int, n_uavs: int) -> SolverWorkspace:
    """The same memory, as a workspace for at most as many IoTs and UAVs.

    The views count no references, so only a `lean_kernel` may call this.
    """
    n_mecs = len(work.members)
    return SolverWorkspace(
        work.first_hop_s.reshape(-1)[: n_uavs * n_iots].reshape(n_uavs, n_iots),
        work.direct_s.reshape(-1)[: n_mecs * n_iots].reshape(n_mecs, n_iots),
        work.fixed_s[:n_uavs],
        work.weight[:n_uavs],
        work.held.reshape(-1)[: n_uavs * n_iots].reshape(n_uavs, n_iots),
        work.uav_weight[:n_uavs],
        work.route_s.reshape(-1)[: n_mecs * n_iots].reshape(n_mecs, n_iots),
        work.route.reshape(-1)[: n_mecs * n_iots].reshape(n_mecs, n_iots),
        work.members,
        work.load_per_s,
        work.queue_s,
        work.join_s,
        work.leave_s,
        work.change_s,
        work.link_s[:n_iots],
        work.order[:n_iots],
    )


@inline_kernel
def relayed_s(work: SolverWorkspace, iot: int, mec: int, uav: int) -> float:
    """What an IoT would add to the links' total on this route, beside all the other IoTs."""
    i, j, m = np.uint64(iot), np.uint64(mec), np.uint64(uav)  # Skips the test for a negative index.
    others = max(work.uav_weight[m] - work.held[m, i], 0.0)
    first_hop_s: float = work.first_hop_s[m, i]
    return first_hop_s + added_second_hop_s(work.fixed_s[m, j], work.weight[m, j], others)


@inline_kernel
def current_s(plan: Plan, work: SolverWorkspace, iot: int) -> float:
    """What an IoT adds to the links' total on its planned route."""
    mec, uav = plan.mec[iot], plan.relay[iot]
    direct_s: float = work.direct_s[mec, iot]
    return direct_s if uav < 0 else relayed_s(work, iot, mec, uav)


@inline_kernel
def best_route(work: SolverWorkspace, iot: int, mec: int) -> int:
    """The route to a server that adds least."""
    route, least_s = DIRECT, work.direct_s[mec, iot]
    for uav in range(len(work.uav_weight)):
        added_s = relayed_s(work, iot, mec, uav)
        route, least_s = (uav if added_s < least_s else route), min(added_s, least_s)
    return route


@inline_kernel
def price_routes(work: SolverWorkspace) -> None:
    """Price every IoT's best route to every server."""
    n_mecs, n_iots = work.route_s.shape
    for mec in range(n_mecs):
        for iot in range(n_iots):
            work.route_s[mec, iot], work.route[mec, iot] = work.direct_s[mec, iot], DIRECT
        for uav in range(len(work.uav_weight)):
            fixed_s, weight, total = (
                work.fixed_s[uav, mec],
                work.weight[uav, mec],
                work.uav_weight[uav],
            )
            for iot in range(n_iots):
                second_s = added_second_hop_s(fixed_s, weight, total - work.held[uav, iot])
                added_s, least_s = work.first_hop_s[uav, iot] + second_s, work.route_s[mec, iot]
                before = work.route[mec, iot]
                work.route[mec, iot] = uav if added_s < least_s else before
                work.route_s[mec, iot] = added_s if added_s < least_s else least_s


@inline_kernel
def set_route(plan: Plan, work: SolverWorkspace, iot: int, mec: int, uav: int) -> None:
    """Put an IoT on a route, leaving the servers' totals as they are."""
    before = plan.relay[iot]
    if before >= 0:
        work.uav_weight[before] -= work.held[before, iot]
        work.held[before, iot] = 0.0
    plan.mec[iot], plan.relay[iot] = mec, uav
    if uav >= 0:
        work.held[uav, iot] = work.weight[uav, mec]
        work.uav_weight[uav] += work.weight[uav, mec]


@inline_kernel
def added_queue_s(
    lookup: DelayLookup, work: SolverWorkspace, mec: int, count: float, rate_per_s: float
) -> float:
    """What this many more IoTs, with this much more load, add to a server's total."""
    before_s: float = work.queue_s[mec]
    return (
        queue_total_s(lookup, work.members[mec] + count, work.load_per_s[mec] + rate_per_s)
        - before_s
    )


@inline_kernel
def add_load(
    lookup: DelayLookup, work: SolverWorkspace, mec: int, count: float, rate_per_s: float
) -> None:
    """Change a server's totals."""
    work.members[mec] += count
    work.load_per_s[mec] += rate_per_s
    work.queue_s[mec] = queue_total_s(lookup, work.members[mec], work.load_per_s[mec])
