"""The moves of the search. Each is made only if it adds less than `allowance_s` of total delay."""

import math

import numpy as np

from pdd_agent.search.state import Route, State, Terrain, price, record, route_of, server_cost_s
from thz_gym.arrays import DIRECT, Floats, Ints
from thz_gym.compiled import inline_kernel, lean_kernel, variable
from thz_gym.links import squared_m2

NOBODY = -1


@inline_kernel
def _shift_claim(claims: Floats, before: Route, after: Route) -> float:
    """Move one IoT's claim, and return the change in Σ claims²."""
    claims[before.relay] -= before.claim
    added_s: float = after.claim * (2.0 * claims[after.relay] + after.claim)
    saved_s: float = before.claim * (2.0 * claims[before.relay] + before.claim)
    claims[after.relay] += after.claim
    return added_s - saved_s


@inline_kernel
def _shift_load(state: State, rate_per_s: float, source: int, target: int) -> None:
    state.served[source] -= 1.0
    state.served[target] += 1.0
    state.load_per_s[source] -= rate_per_s
    state.load_per_s[target] += rate_per_s


@inline_kernel
def try_routes(
    terrain: Terrain, state: State, a: int, new_a: Route, b: int, new_b: Route, allowance_s: float
) -> None:
    """Change the routes of IoT `a` and of IoT `b`, which may be `NOBODY`."""
    old_a, rate_a = route_of(state, a), terrain.layout.rate_per_s[a]
    if b == NOBODY:
        old_b = new_b = Route(old_a.mec, old_a.relay, old_a.band, 0.0, 0.0)
        rate_b = 0.0
    else:
        old_b, rate_b = route_of(state, b), terrain.layout.rate_per_s[b]
    uavs = (old_a.relay, new_a.relay, old_b.relay, new_b.relay)
    mecs = (old_a.mec, new_a.mec, old_b.mec, new_b.mec)
    claims = state.claims
    kept = (claims[uavs[0]], claims[uavs[1]], claims[uavs[2]], claims[uavs[3]])
    change_s = (new_a.own_s - old_a.own_s) + (new_b.own_s - old_b.own_s)
    change_s += _shift_claim(claims, old_a, new_a) + _shift_claim(claims, old_b, new_b)
    _shift_load(state, rate_a, mecs[0], mecs[1])
    _shift_load(state, rate_b, mecs[2], mecs[3])
    for at, mec in enumerate(mecs):
        repeated = (at > 0 and mec == mecs[0]) or (at > 1 and mec == mecs[1])
        if not (repeated or (at > 2 and mec == mecs[2])):
            change_s += server_cost_s(terrain.model, state.served[mec], state.load_per_s[mec])
            change_s -= state.server_s[mec]
    if change_s < allowance_s:
        state.band_user[old_a.band] = NOBODY
        record(state, a, new_a)
        if b != NOBODY:
            record(state, b, new_b)
        for mec in mecs:
            state.server_s[mec] = server_cost_s(
                terrain.model, state.served[mec], state.load_per_s[mec]
            )
    else:
        for at in range(4):
            claims[uavs[at]] = kept[at]
        _shift_load(state, rate_a, mecs[1], mecs[0])
        _shift_load(state, rate_b, mecs[3], mecs[2])


@inline_kernel
def likely_route(terrain: Terrain, state: State, iot: int, mec: int) -> Route:
    """The better of the direct link to `mec` and the UAV that geometry favours."""
    uav_xy_m, layout = state.plan.uav_xy_m, terrain.layout
    down_weight = terrain.model.iot_power_w / terrain.typical_power_w
    relay, least_m2 = DIRECT, math.inf
    for uav in range(len(uav_xy_m)):
        length_m2 = squared_m2(layout.iot_xy_m, iot, uav_xy_m, uav)
        length_m2 += down_weight * squared_m2(uav_xy_m, uav, layout.mec_xy_m, mec)
        if length_m2 < least_m2:
            relay, least_m2 = uav, length_m2
    route = price(terrain, uav_xy_m, iot, mec, relay, state.plan.band[iot])
    relayed_s = route.own_s + 2.0 * route.claim * state.claims[relay]
    if terrain.direct_s[iot, mec] < relayed_s:
        return price(terrain, uav_xy_m, iot, mec, variable(DIRECT), route.band)
    return route


@lean_kernel
def try_band(terrain: Terrain, state: State, iot: int, band: int, allowance_s: float) -> None:
    """Give an IoT another sub-band, in exchange if it is in use."""
    plan, other = state.plan, state.band_user[band]
    if other == iot:
        return
    route = returned = price(terrain, plan.uav_xy_m, iot, plan.mec[iot], plan.relay[iot], band)
    if other != NOBODY:
        mec, relay = plan.mec[other], plan.relay[other]
        returned = price(terrain, plan.uav_xy_m, other, mec, relay, plan.band[iot])
    try_routes(terrain, state, iot, route, other, returned, allowance_s)


@lean_kernel
def try_position(
    terrain: Terrain, state: State, uav: int, x: float, y: float, allowance_s: float
) -> None:
    """Fly a UAV to (x, y) with its IoTs, unless another is too close to that spot."""
    model, xy_m = terrain.model, state.plan.uav_xy_m
    home_x, home_y = xy_m[uav, 0], xy_m[uav, 1]
    xy_m[uav, 0], xy_m[uav, 1] = min(max(x, 0.0), model.area_m), min(max(y, 0.0), model.area_m)
    clear = True
    for other in range(len(xy_m)):
        clear &= other == uav or squared_m2(xy_m, uav, xy_m, other) >= model.min_separation_m**2
    if clear and _reprice(terrain, state, uav, np.bool_(False)) < allowance_s:
        _reprice(terrain, state, uav, np.bool_(True))
    else:
        xy_m[uav, 0], xy_m[uav, 1] = home_x, home_y


@lean_kernel
def _reprice(terrain: Terrain, state: State, uav: int, keep: np.bool_) -> float:
    """The change in total delay since a UAV moved, which `keep` writes into the state."""
    plan, change_s, claims = state.plan, 0.0, 0.0
    for iot in range(len(plan.relay)):
        if plan.relay[iot] == uav:
            route = price(terrain, plan.uav_xy_m, iot, plan.mec[iot], uav, plan.band[iot])
            change_s += route.own_s - state.own_s[iot]
            claims += route.claim
            if keep:
                record(state, iot, route)
    change_s += claims * claims - float(state.claims[uav]) ** 2
    if keep:
        state.claims[uav] = claims
    return change_s


@inline_kernel
def _below(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@inline_kernel
def _some_server(terrain: Terrain, state: State, rng: np.random.Generator, iot: int) -> int:
    """A near server, or that of a near IoT, or rarely any."""
    kind = rng.random()
    if kind < 0.05:
        return _below(rng, len(state.served))
    if kind < 0.7:
        return int(terrain.near_mecs[iot, _below(rng, terrain.near_mecs.shape[1])])
    return int(state.plan.mec[terrain.near_iots[iot, _below(rng, terrain.near_iots.shape[1])]])


@inline_kernel
def _some_route(
    terrain: Terrain, state: State, rng: np.random.Generator, iot: int, mec: int, rival: int
) -> Route:
    """A route to `mec`: mostly the likely one, else as now, by the rival's UAV, or any."""
    plan, kind = state.plan, rng.random()
    if kind < 0.6:
        return likely_route(terrain, state, iot, mec)
    if kind < 0.9:
        relay = plan.relay[iot if kind < 0.75 else rival]
    else:
        relay = DIRECT if kind < 0.94 else _below(rng, len(state.claims)) - 1
    return price(terrain, plan.uav_xy_m, iot, mec, relay, plan.band[iot])


@lean_kernel
def anneal(
    terrain: Terrain,
    state: State,
    rng: np.random.Generator,
    focus: Ints,
    moves: int,
    temperatures_s: tuple[float, float],
) -> None:
    """Try random moves of the IoTs in `focus` and their UAVs, cooling from one temperature to the
    other."""
    plan, (heat_s, last_s) = state.plan, temperatures_s
    cooling = (last_s / heat_s) ** (1.0 / moves)
    for _ in range(moves):
        heat_s *= cooling
        allowance_s = -heat_s * math.log(1.0 - rng.random())
        iot, kind = focus[_below(rng, len(focus))], rng.random()
        rival = terrain.near_iots[iot, _below(rng, terrain.near_iots.shape[1])]
        if kind < 0.03:
            try_band(terrain, state, iot, _below(rng, len(state.band_user)), allowance_s)
        elif kind < 0.13 and plan.relay[iot] != DIRECT:
            uav = plan.relay[iot]
            reach_m = (
                terrain.model.area_m / math.sqrt(len(plan.uav_xy_m)) * 0.25 * rng.random() ** 2
            )
            x = plan.uav_xy_m[uav, 0] + reach_m * (2.0 * rng.random() - 1.0)
            y = plan.uav_xy_m[uav, 1] + reach_m * (2.0 * rng.random() - 1.0)
            try_position(terrain, state, uav, x, y, allowance_s)
        elif kind < 0.5 or plan.mec[rival] == plan.mec[iot]:
            mec = _some_server(terrain, state, rng, iot)
            route = _some_route(terrain, state, rng, iot, mec, rival)
            try_routes(terrain, state, iot, route, variable(NOBODY), route, allowance_s)
        else:  # Take the rival's server; the rival takes this IoT's, or moves on.
            mec = plan.mec[iot] if kind < 0.85 else _some_server(terrain, state, rng, rival)
            route = _some_route(terrain, state, rng, iot, plan.mec[rival], rival)
            ousted = _some_route(terrain, state, rng, rival, mec, iot)
            try_routes(terrain, state, iot, route, rival, ousted, allowance_s)
