"""Trying a move: new choices for some IoTs, and new positions for some UAVs.

A move is written into the state with `propose`. `try_move` then keeps it or takes it back.
"""

from pdd_agent.search.deadline import surcharge_s
from pdd_agent.search.problem import NO_IOT, Record, SearchProblem, wait_s
from pdd_agent.search.state import SearchState, copy_position, has_deadline, price_route
from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import DIRECT
from thz_gym.responses.power import added_square_s


@inline_kernel
def propose(state: SearchState, row: int, iot: int) -> Record:
    """Copy an IoT's route into a row of the move, and return that row for changes."""
    state.proposed[row] = state.routes[iot]
    return state.proposed[row]


@inline_kernel
def try_move(problem: SearchProblem, state: SearchState, rows: int, threshold_s: float) -> None:
    """Keep the move if it adds less than `threshold_s` to the cost."""
    change_s = _change_servers(problem, state, rows) - _remove_routes(state, rows)
    change_s -= state.terms.surcharge_s
    for row in range(rows):
        if not change_s < threshold_s:  # The rest can only add, so it needs no price.
            break
        change_s += _add_route(problem, state, state.proposed[row])
    if change_s < threshold_s and has_deadline(state):
        _exchange_rows(state, rows)
        new_s = surcharge_s(state.routes, state.trial_uavs, state.trial_servers, state.terms)
        _exchange_rows(state, rows)
        change_s += new_s
        if change_s < threshold_s:
            state.terms.surcharge_s = new_s
    _close(state, rows, change_s < threshold_s)


@inline_kernel
def _change_servers(problem: SearchProblem, state: SearchState, rows: int) -> float:
    """Shift the movers' loads, and return the change in the total wait."""
    trial, change_s = state.trial_servers, 0.0
    for row in range(rows):
        new = state.proposed[row]
        if state.routes[new.iot].mec != new.mec:
            source, target = trial[state.routes[new.iot].mec], trial[new.mec]
            source.served -= 1.0
            target.served += 1.0
            source.load_per_s -= problem.layout.rate_per_s[new.iot]
            target.load_per_s += problem.layout.rate_per_s[new.iot]
            source.wait_s = target.wait_s = -1.0  # Still to be computed.
    for row in range(rows):
        for mec in (state.routes[state.proposed[row].iot].mec, state.proposed[row].mec):
            before, after = state.servers[mec], trial[mec]
            if after.wait_s < 0.0:
                after.wait_s = wait_s(problem, after.load_per_s, state.terms.knee)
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
def _add_route(problem: SearchProblem, state: SearchState, new: Record) -> float:
    """Put a mover on its new route, or on the direct link if that is better. Return the cost."""
    relay, uavs = new.relay, state.trial_uavs
    if relay != state.routes[new.iot].relay:
        new.power_w = problem.model.uav_power_w / (state.uavs[relay].relayed + 1.0)
    price_route(problem, state.trial_xy_m, new)
    own_s, weight = new.own_s, new.weight
    added_s: float = own_s + added_square_s(weight, uavs[relay].weight)
    on_time_s = state.terms.allowed_s - state.trial_servers[new.mec].wait_s
    worth_s = min(added_s, max(on_time_s, own_s + weight * weight))
    if relay != DIRECT and problem.direct_s[new.iot, new.mec] < worth_s:
        new.relay = DIRECT
        price_route(problem, state.trial_xy_m, new)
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
