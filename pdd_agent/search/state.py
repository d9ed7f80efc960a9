"""The state of the search, in which a move's cost takes constant time, and the plans of a run.

The *cost* is the total delay of all IoTs, without the `least_service_s` of each.
The state is kept in arrays of records, which compile much faster than many plain arrays do.

A move gives some IoTs new choices, and some UAVs new positions. It is written into the state with
`propose`, and `try_move` then keeps it or takes it back.
"""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.search.data import (
    HARD_KNEE,
    NO_IOT,
    ROUTE,
    SERVER,
    TERMS,
    UAV,
    SearchData,
    Struct,
    Structs,
    empty_records,
    wait_s,
)
from pdd_agent.search.deadline import surcharge_s
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Bools, Floats, Ints, Plan
from thz_gym.model.links import air_snr_per_w, direct_link_s, first_hop_s, squared_m2, task_size
from thz_gym.responses.power import added_square_s, fit_second_hop

_LEAST_POWER_SHARE = 1e-9

ACCEPTED, BEST = 0, 1
_CLEAR_GAIN = 0.004  # of one IoT's cost


class SearchState(NamedTuple):
    """The present plan, and room for a move that is being tried.

    Between moves, each field that begins with `trial_` equals the field without that prefix.
    """

    routes: Structs  # (I,)
    proposed: Structs  # (I,) the routes that the move changes come first
    uav_xy_m: Floats  # (M, 2)
    trial_xy_m: Floats
    uavs: Structs  # (M + 1,) `DIRECT` indexes the last entry
    trial_uavs: Structs
    servers: Structs  # (J,)
    trial_servers: Structs
    band_user: Ints  # (U,) an IoT, or `NO_IOT`
    moved_uavs: Ints  # (M + 1,) the UAVs that the move shifts, then `DIRECT`
    stepped: Bools  # (M + 1,) whether a UAV has had its step in this pass
    terms: Struct


def state_of(data: SearchData, plan: Plan) -> SearchState:
    """A state that holds a copy of this plan. `open_chain` must price it."""
    (n_iots, n_mecs), n_uavs = data.direct_s.shape, data.model.n_uavs
    routes, terms = empty_records(n_iots, ROUTE), empty_records(1, TERMS)[0]
    routes["iot"], routes["in_focus"], routes["boost"] = np.arange(n_iots), True, 1.0
    routes["mec"], routes["relay"], routes["band"] = plan.mec, plan.relay, plan.band
    routes["power_w"] = np.maximum(plan.power_w, data.model.uav_power_w * _LEAST_POWER_SHARE)
    terms["knee"], terms["allowed_s"] = HARD_KNEE, data.allowed_s
    return SearchState(
        routes,
        routes.copy(),
        plan.uav_xy_m.copy(),
        plan.uav_xy_m.copy(),
        empty_records(n_uavs + 1, UAV),
        empty_records(n_uavs + 1, UAV),
        empty_records(n_mecs, SERVER),
        empty_records(n_mecs, SERVER),
        np.empty(len(data.model.absorption_per_m), dtype=np.int64),
        np.full(n_uavs + 1, DIRECT),
        np.zeros(n_uavs + 1, dtype=np.bool_),
        terms,
    )


@inline_kernel
def has_deadline(state: SearchState) -> bool:
    """Whether this search must keep a deadline."""
    return bool(state.terms.allowed_s < math.inf)


@inline_kernel
def price_route(data: SearchData, uav_xy_m: Floats, route: Struct) -> None:
    """Write a route's `own_s` and `weight`."""
    model, layout = data.model, data.layout
    iot, mec, uav, band = route.iot, route.mec, route.relay, route.band
    if uav == DIRECT:
        route.own_s = direct_link_s(model, layout, iot, mec, band)
        route.weight = 0.0
    else:
        first_s, size = (
            first_hop_s(model, layout, uav_xy_m, iot, uav, band),
            task_size(model, layout, iot),
        )
        gain = air_snr_per_w(model, squared_m2(uav_xy_m, uav, layout.mec_xy_m, mec), band)
        fixed_s, route.weight = fit_second_hop(model, size, gain, route.power_w)
        route.own_s = first_s + fixed_s


@lean_kernel
def add_up(data: SearchData, state: SearchState) -> float:
    """Recompute all sums from the routes, which clears their rounding errors. Return the cost."""
    uavs, servers, terms = state.uavs, state.servers, state.terms
    for mec in range(len(servers)):
        servers[mec].served = servers[mec].load_per_s = 0.0
    for uav in range(len(uavs)):
        uavs[uav].weight = uavs[uav].relayed = 0.0
    for band in range(len(state.band_user)):
        state.band_user[band] = NO_IOT
    cost_s = 0.0
    for iot in range(len(state.routes)):
        route = state.routes[iot]
        state.band_user[route.band] = iot
        uavs[route.relay].weight += route.weight
        uavs[route.relay].relayed += 1.0
        servers[route.mec].served += 1.0
        servers[route.mec].load_per_s += data.layout.rate_per_s[iot]
        cost_s += route.own_s
    for uav in range(len(uavs)):
        cost_s += uavs[uav].weight * uavs[uav].weight
        state.trial_uavs[uav] = uavs[uav]
    for mec in range(len(servers)):
        servers[mec].wait_s = wait_s(data, mec, servers[mec].load_per_s, terms.knee)
        cost_s += servers[mec].served * servers[mec].wait_s
        state.trial_servers[mec] = servers[mec]
    _copy_positions(state.uav_xy_m, state.trial_xy_m)
    if has_deadline(state):
        terms.surcharge_s = surcharge_s(state.routes, uavs, servers, terms)
    return float(cost_s + terms.surcharge_s)


@lean_kernel
def refit(data: SearchData, state: SearchState) -> float:
    """Fit the focus's second hops at the powers that they get, and return the cost.

    Repeating this converges to the best powers and to the exact delay, on strong links too.
    """
    if has_deadline(state):
        surcharge_s(state.routes, state.uavs, state.servers, state.terms)
    for iot in range(len(state.routes)):
        route = state.routes[iot]
        if route.in_focus:
            uav = state.uavs[route.relay]
            part, whole = route.boost * route.weight, uav.weight + uav.added_weight
            if part > 0.0:
                share = max(part / max(whole, part), _LEAST_POWER_SHARE)
                route.power_w = data.model.uav_power_w * share
            price_route(data, state.uav_xy_m, route)
    return add_up(data, state)


@inline_kernel
def copy_position(source: Floats, target: Floats, uav: int) -> None:
    """Copy one UAV's position."""
    target[uav, 0], target[uav, 1] = source[uav, 0], source[uav, 1]


@inline_kernel
def _copy_positions(source: Floats, target: Floats) -> None:
    """Copy all positions."""
    for uav in range(len(source)):
        copy_position(source, target, uav)


@inline_kernel
def propose(state: SearchState, row: int, iot: int) -> Struct:
    """Copy an IoT's route into a row of the move, and return that row for changes."""
    state.proposed[row] = state.routes[iot]
    return state.proposed[row]


@inline_kernel
def try_move(data: SearchData, state: SearchState, rows: int, threshold_s: float) -> None:
    """Keep the move if it adds less than `threshold_s` to the cost."""
    change_s = _change_servers(data, state, rows) - _remove_routes(state, rows)
    change_s -= state.terms.surcharge_s
    for row in range(rows):
        if not change_s < threshold_s:  # The rest can only add, so it needs no price.
            break
        change_s += _add_route(data, state, state.proposed[row])
    if change_s < threshold_s and has_deadline(state):
        _exchange_rows(state, rows)
        new_s = surcharge_s(state.routes, state.trial_uavs, state.trial_servers, state.terms)
        _exchange_rows(state, rows)
        change_s += new_s
        if change_s < threshold_s:
            state.terms.surcharge_s = new_s
    _close(state, rows, change_s < threshold_s)


@inline_kernel
def _change_servers(data: SearchData, state: SearchState, rows: int) -> float:
    """Shift the movers' loads, and return the change in the total wait."""
    trial, change_s = state.trial_servers, 0.0
    for row in range(rows):
        new = state.proposed[row]
        if state.routes[new.iot].mec != new.mec:
            source, target = trial[state.routes[new.iot].mec], trial[new.mec]
            source.served -= 1.0
            target.served += 1.0
            source.load_per_s -= data.layout.rate_per_s[new.iot]
            target.load_per_s += data.layout.rate_per_s[new.iot]
            source.wait_s = target.wait_s = -1.0  # Still to be computed.
    for row in range(rows):
        for mec in (state.routes[state.proposed[row].iot].mec, state.proposed[row].mec):
            before, after = state.servers[mec], trial[mec]
            if after.wait_s < 0.0:
                after.wait_s = wait_s(data, mec, after.load_per_s, state.terms.knee)
                change_s += after.served * after.wait_s - before.served * before.wait_s
    return change_s


@inline_kernel
def _remove_routes(state: SearchState, rows: int) -> float:
    """Take the movers off their UAVs, and return the cost of their routes."""
    saved_s = 0.0
    for row in range(rows):
        old = state.routes[state.proposed[row].iot]
        uav = state.trial_uavs[old.relay]
        uav.weight, uav.relayed = max(uav.weight - old.weight, 0.0), uav.relayed - 1.0
        saved_s += old.own_s + added_square_s(old.weight, uav.weight)
    return saved_s


@inline_kernel
def _add_route(data: SearchData, state: SearchState, new: Struct) -> float:
    """Put a mover on its new route, or on the direct link if that is better. Return the cost."""
    relay, uavs = new.relay, state.trial_uavs
    if relay != state.routes[new.iot].relay:
        new.power_w = data.model.uav_power_w / (state.uavs[relay].relayed + 1.0)
    price_route(data, state.trial_xy_m, new)
    own_s, weight = new.own_s, new.weight
    added_s: float = own_s + added_square_s(weight, uavs[relay].weight)
    on_time_s = state.terms.allowed_s - state.trial_servers[new.mec].wait_s
    worth_s = min(added_s, max(on_time_s, own_s + weight * weight))
    if relay != DIRECT and data.direct_s[new.iot, new.mec] < worth_s:
        new.relay = DIRECT
        price_route(data, state.trial_xy_m, new)
        if new.own_s < worth_s:
            added_s = new.own_s
        else:
            new.relay, new.own_s, new.weight = relay, own_s, weight
    uavs[new.relay].weight += new.weight
    uavs[new.relay].relayed += 1.0
    return added_s


@inline_kernel
def _exchange_rows(state: SearchState, rows: int) -> None:
    """Exchange what `surcharge_s` reads between the move and the present routes."""
    for row in range(rows):
        new = state.proposed[row]
        old = state.routes[new.iot]
        old.mec, old.relay, new.mec, new.relay = new.mec, new.relay, old.mec, old.relay
        old.own_s, old.weight, new.own_s, new.weight = new.own_s, new.weight, old.own_s, old.weight


@inline_kernel
def _close(state: SearchState, rows: int, kept: bool) -> None:
    """Make the state and the trial agree again."""
    uavs, servers, xy_m = state.uavs, state.servers, state.uav_xy_m
    old_uavs, old_servers, old_xy_m = state.trial_uavs, state.trial_servers, state.trial_xy_m
    if kept:
        uavs, servers, xy_m, old_uavs, old_servers, old_xy_m = (
            old_uavs, old_servers, old_xy_m, uavs, servers, xy_m,
        )  # fmt: skip
    for row in range(rows):
        new = state.proposed[row]
        old = state.routes[new.iot]
        old_servers[old.mec], old_servers[new.mec] = servers[old.mec], servers[new.mec]
        old_uavs[old.relay], old_uavs[new.relay] = uavs[old.relay], uavs[new.relay]
        if kept:
            if state.band_user[old.band] == new.iot:
                state.band_user[old.band] = NO_IOT
            state.band_user[new.band], state.routes[new.iot] = new.iot, new
    at = 0
    while state.moved_uavs[at] != DIRECT:
        copy_position(xy_m, old_xy_m, state.moved_uavs[at])
        at += 1
    state.moved_uavs[0] = DIRECT


class Chain(NamedTuple):
    """The two plans that a run keeps: the one that its next round starts from, and its best.

    `ACCEPTED` and `BEST` index the first axis. Fewer late IoTs come before a lower cost.
    """

    routes: Structs  # (2, I)
    uav_xy_m: Floats  # (2, M, 2)
    late: Floats  # (2,) how many IoTs
    cost_s: Floats  # (2,) without penalties
    focus: Ints  # (I,) room for a round's focus


def chain_of(state: SearchState) -> Chain:
    """A chain that will take the first plan offered."""
    routes, xy_m = state.routes[None].repeat(2, 0), state.uav_xy_m[None].repeat(2, 0)
    return Chain(routes, xy_m, np.full(2, np.inf), np.full(2, np.inf), np.arange(routes.shape[1]))


def best_plan(chain: Chain, uav_power_w: float) -> Plan:
    """A copy of the best plan, with the powers that its cost assumes."""
    routes = chain.routes[BEST]
    mec, relay, band = (routes[name].copy() for name in ("mec", "relay", "band"))
    parts = np.maximum(routes["boost"] * routes["weight"], 1e-150)
    shares = np.maximum(parts / np.bincount(relay + 1, parts)[relay + 1], 1e-100)
    power_w = np.where(relay == DIRECT, 0.0, uav_power_w * shares)
    return Plan(chain.uav_xy_m[BEST].copy(), mec, relay, band, power_w)


@inline_kernel
def restore(chain: Chain, state: SearchState) -> None:
    """Go back to the accepted plan. `add_up` must follow."""
    for iot in range(len(state.routes)):
        state.routes[iot] = chain.routes[ACCEPTED, iot]
    _copy_positions(chain.uav_xy_m[ACCEPTED], state.uav_xy_m)


@inline_kernel
def offer(
    data: SearchData, state: SearchState, chain: Chain, cost_s: float, tolerance_s: float
) -> bool:
    """Keep the present plan if it is good, just after `add_up`. Say if it is clearly the best."""
    for mec in range(len(state.servers)):
        if state.servers[mec].load_per_s > data.layout.servers[mec].max_load_per_s:
            return False
    cost_s -= state.terms.penalty_s * state.terms.lateness
    late = math.floor(state.terms.lateness + 0.5)
    clear_s = chain.cost_s[BEST] * (1.0 - _CLEAR_GAIN / len(state.routes))
    improved = late < chain.late[BEST] or (late == chain.late[BEST] and cost_s < clear_s)
    for slot in range(2):
        limit_s = chain.cost_s[slot] + (tolerance_s if slot == ACCEPTED else 0.0)
        if late < chain.late[slot] or (late == chain.late[slot] and cost_s < limit_s):
            chain.cost_s[slot], chain.late[slot] = cost_s, late
            for iot in range(len(state.routes)):
                chain.routes[slot, iot] = state.routes[iot]
            _copy_positions(state.uav_xy_m, chain.uav_xy_m[slot])
    return bool(improved)
