"""The changes that open a round. They are kept whatever they cost, to leave a local minimum."""

import math

import numpy as np

from pdd_agent.search.data import NO_IOT, SearchData, Struct
from pdd_agent.search.moves import likely_relay, random_index, random_near
from pdd_agent.search.state import SearchState, has_deadline, price_route
from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import DIRECT, Ints
from thz_gym.responses.placement import separate

_NEIGHBOURS, _NEIGHBOURS_OF_A_MOVER = 20, 5  # that join the focus
_RELOCATION, _SERVER_EXCHANGE = 0.85, 0.1  # shares of the rounds


@inline_kernel
def perturb(data: SearchData, state: SearchState, rng: np.random.Generator, focus: Ints) -> int:
    """Change the plan around an IoT. List the IoTs that this may affect, and return their number.

    The sums of the state are out of date afterwards.
    """
    routes, route = state.routes, _slow_route(state, rng)
    poor_band = rng.random() < 0.8 * data.band_inequality
    if poor_band and rng.random() < 0.6:
        route = _route_near_a_server(data, state, rng)
    for iot in range(len(routes)):
        routes[iot].in_focus = False
    for near in data.near_iots[route.iot, :_NEIGHBOURS]:
        routes[near].in_focus = True
    route.in_focus = True
    uav, mec, along = _spare_uav(data, state, rng, route.iot), route.mec, rng.random()
    if rng.random() < 0.4:
        mec = random_near(rng, data.near_mecs, route.iot)
    if rng.random() < 0.7:
        along *= 0.6
    kind = rng.random()
    if poor_band:
        # A poor sub-band is bearable only on a short route, with a UAV halfway.
        holders_uav = _take_poor_band(data, state, rng, route)
        if holders_uav != DIRECT and rng.random() < 0.6:
            uav = holders_uav
        if rng.random() < 0.7:
            mec, along, kind = data.near_mecs[route.iot, 0], 0.5, 0.0
    if kind < _RELOCATION and data.model.n_uavs > 0:
        _relocate_uav(data, state, uav, route.iot, mec, along)
        if rng.random() < 0.6:
            route.mec, route.relay = mec, uav
    elif kind > 1.0 - _SERVER_EXCHANGE:
        _exchange_servers(data, state, route.mec, random_near(rng, data.near_mecs, route.iot))
    count = 0
    for iot in range(len(routes)):
        if routes[iot].in_focus:
            price_route(data, state.uav_xy_m, routes[iot])
            focus[count], count = iot, count + 1
    return count


@inline_kernel
def _slow_route(state: SearchState, rng: np.random.Generator) -> Struct:
    """The slowest of a few random routes. A deadline makes the slowest IoTs matter more."""
    routes, choice, most_s = state.routes, 0, -1.0
    for _ in range(4 + (random_index(rng, len(routes) // 2) if has_deadline(state) else 0)):
        route = routes[random_index(rng, len(routes))]
        delay_s = route.own_s + route.weight * state.uavs[route.relay].weight
        delay_s += state.servers[route.mec].wait_s
        if delay_s > most_s:
            choice, most_s = route.iot, delay_s
    return routes[choice]


@inline_kernel
def _route_near_a_server(data: SearchData, state: SearchState, rng: np.random.Generator) -> Struct:
    """Of some random IoTs, the one that is nearest to a server."""
    choice, least_s = 0, math.inf
    for _ in range(1 + random_index(rng, len(state.routes))):
        iot = random_index(rng, len(state.routes))
        delay_s = data.direct_s[iot, data.near_mecs[iot, 0]]
        if delay_s < least_s:
            choice, least_s = iot, delay_s
    return state.routes[choice]


@inline_kernel
def _spare_uav(data: SearchData, state: SearchState, rng: np.random.Generator, iot: int) -> int:
    """A UAV that is near the IoT, or else the less busy of any two."""
    if rng.random() < 0.25:
        return max(int(state.routes[random_near(rng, data.near_iots, iot)].relay), 0)
    uav, rival = random_index(rng, data.model.n_uavs), random_index(rng, data.model.n_uavs)
    return rival if state.uavs[rival].weight < state.uavs[uav].weight else uav


@inline_kernel
def _take_poor_band(
    data: SearchData, state: SearchState, rng: np.random.Generator, route: Struct
) -> int:
    """Exchange a route's sub-band for a poor one, and return the relay of its former user."""
    n_iots = len(state.routes)
    own, route.band = route.band, data.bands[n_iots - 1 - int(rng.random() ** 3 * n_iots)]
    holder = state.band_user[route.band]
    if holder == NO_IOT:
        return DIRECT
    state.routes[holder].band, state.routes[holder].in_focus = own, True
    return int(state.routes[holder].relay)


@inline_kernel
def _relocate_uav(
    data: SearchData, state: SearchState, uav: int, iot: int, mec: int, along: float
) -> None:
    """Put a UAV between an IoT and a server. The IoTs of moved UAVs join the focus."""
    layout, xy_m = data.layout, state.uav_xy_m
    for axis in range(2):  # It goes first in `separate`, so that the others make way.
        start_m = layout.iot_xy_m[iot, axis]
        xy_m[uav, axis] = xy_m[0, axis]
        xy_m[0, axis] = start_m + along * (layout.mec_xy_m[mec, axis] - start_m)
    separate(data.model, xy_m)
    for axis in range(2):
        xy_m[0, axis], xy_m[uav, axis] = xy_m[uav, axis], xy_m[0, axis]
    for other in range(len(state.routes)):
        relay, before_m = state.routes[other].relay, state.trial_xy_m
        if relay == DIRECT:
            continue
        if xy_m[relay, 0] != before_m[relay, 0] or xy_m[relay, 1] != before_m[relay, 1]:
            state.routes[other].in_focus = True
            for near in data.near_iots[other, :_NEIGHBOURS_OF_A_MOVER]:
                state.routes[near].in_focus = True


@inline_kernel
def _exchange_servers(data: SearchData, state: SearchState, one: int, two: int) -> None:
    """Let two servers exchange all their IoTs. The anneal must mend any overload."""
    for iot in range(len(state.routes)):
        route = state.routes[iot]
        if one != two and (route.mec == one or route.mec == two):
            route.mec, route.in_focus = one + two - route.mec, True
            route.relay = likely_relay(data, state, route)
