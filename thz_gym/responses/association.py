"""The choice of servers and sub-bands, z, and what a server's IoTs cost together."""

import math

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, SERVER_SPEC, Floats, Ints, Layout, Plan, Server, Servers
from thz_gym.model.constants import Model
from thz_gym.model.links import route_delay_s, server_delay_s, squared_m2, task_size
from thz_gym.model.packing import fits_servers


@lean_kernel
def fill_order(key: Floats, order: Ints) -> None:
    """Write the indices by rising key, ties by index.

    On a few dozen keys, counting ranks beats a sort and allocates nothing. Keys must not be NaN.
    """
    for index in range(len(key)):
        order[index] = -1
    for index in range(len(key)):
        rank, own = np.uint64(0), key[index]  # Unsigned, so that Numba checks for no wrap-around.
        for other in range(len(key)):
            rank += np.uint64(key[other] < own)
        while order[rank] >= 0:
            rank += np.uint64(1)
        order[rank] = index


@kernel
def set_servers(layout: Layout, cost: Floats, order: Ints, mec: Ints) -> None:
    """Give each IoT, in `order`, the server with room that has its least `cost` (I, J).

    Where unequal rates leave an IoT no room at all, all take the layout's known packing.
    """
    load, servers, near_limit = np.zeros(cost.shape[1]), layout.servers, False
    for iot in order:
        choice = -1
        for server in range(len(load)):
            fits = load[server] + layout.rate_per_s[iot] <= servers[server].max_load_per_s
            if fits and (choice < 0 or cost[iot, server] < cost[iot, choice]):
                choice = server
        mec[iot] = choice = max(choice, 0)
        load[choice] += layout.rate_per_s[iot]
        near_limit |= load[choice] > servers[choice].max_load_per_s * (1 - 1e-10)
    if near_limit and not fits_servers(layout.rate_per_s, mec, servers, load):
        for iot in range(len(mec)):
            mec[iot] = layout.packing[iot]


@kernel
def set_nearest_servers(layout: Layout, plan: Plan) -> None:
    """Give each IoT the nearest server with room. Those closest to a server choose first."""
    n_iots, n_mecs = len(layout.iot_xy_m), len(layout.mec_xy_m)
    apart_m2, least_m2 = np.empty((n_iots, n_mecs)), np.full(n_iots, np.inf)
    for iot in range(n_iots):
        for mec in range(n_mecs):
            apart_m2[iot, mec] = squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
            least_m2[iot] = min(least_m2[iot], apart_m2[iot, mec])
    order = np.empty(n_iots, np.int64)
    fill_order(least_m2, order)
    set_servers(layout, apart_m2, order, plan.mec)


@kernel
def set_bands_by_length(model: Model, layout: Layout, plan: Plan) -> None:
    """Give lower sub-bands to longer routes, by their hops' squared lengths times the task."""
    n_iots = len(plan.band)
    key, order = np.empty(n_iots), np.empty(n_iots, np.int64)
    for iot in range(n_iots):
        mec, uav = plan.mec[iot], plan.relay[iot]
        if uav == DIRECT:
            key[iot] = -squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
        else:
            key[iot] = -squared_m2(layout.iot_xy_m, iot, plan.uav_xy_m, uav)
            key[iot] -= squared_m2(plan.uav_xy_m, uav, layout.mec_xy_m, mec)
        key[iot] *= task_size(model, layout, iot)
    fill_order(key, order)
    for band in range(n_iots):
        plan.band[order[band]] = band


def set_best_bands(model: Model, layout: Layout, plan: Plan) -> None:
    """Give out the sub-bands optimally for the planned routes and powers."""
    from scipy.optimize import linear_sum_assignment

    plan.band[:] = linear_sum_assignment(_band_delays_s(model, layout, plan))[1]


@kernel
def _band_delays_s(model: Model, layout: Layout, plan: Plan) -> Floats:
    delay_s = np.empty((len(plan.band), len(model.absorption_per_m)))
    for iot in range(delay_s.shape[0]):
        for band in range(delay_s.shape[1]):
            delay_s[iot, band] = route_delay_s(model, layout, plan, iot, band)
    return delay_s


@inline_kernel
def server_cost_s(server: Server, count: float, load_per_s: float) -> float:
    """The total computation delay of a server's IoTs; infinite if they overload it."""
    if load_per_s > server.max_load_per_s:
        return math.inf
    return count * server_delay_s(server, load_per_s)


def servers_cost_s(servers: Servers, count: ArrayLike, load_per_s: ArrayLike) -> Floats:
    """`server_cost_s` for arrays that broadcast together."""
    shape = np.broadcast(servers, count, load_per_s).shape
    counts, loads, cost_s = np.empty(shape), np.empty(shape), np.empty(shape)
    each = np.empty(shape, SERVER_SPEC)
    each[...], counts[...], loads[...] = servers, count, load_per_s
    _fill_costs(each.ravel(), counts.ravel(), loads.ravel(), cost_s.ravel())
    return cost_s


@lean_kernel
def _fill_costs(servers: Servers, count: Floats, load_per_s: Floats, cost_s: Floats) -> None:
    for at in range(len(cost_s)):
        cost_s[at] = server_cost_s(servers[at], count[at], load_per_s[at])


@inline_kernel
def exchange(
    rate_per_s: Floats, link_s: Floats, mec: Ints, iot: int, other: int
) -> tuple[int, float, float, float]:
    """What follows if two IoTs exchange servers. An `other` of -1 - j is a vacancy at server j.

    It returns the server that `iot` goes to, the count and the load that this server gains, and
    the change in the links' costs `link_s` (I, J).
    """
    here, there = mec[iot], -1 - other if other < 0 else mec[other]
    change_s = link_s[iot, there] - link_s[iot, here]
    if other < 0:
        return there, 1.0, rate_per_s[iot], change_s
    change_s += link_s[other, here] - link_s[other, there]
    return there, 0.0, rate_per_s[iot] - rate_per_s[other], change_s
