"""The state of the search, in which a move's cost takes constant time, and the plans of a run.

The *cost* is the total delay of all IoTs, without the service times, which no decision changes.
The state is kept in arrays of records, which compile much faster than many plain arrays do.
"""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.search.deadline import surcharge_s
from pdd_agent.search.problem import (
    HARD_KNEE,
    NO_IOT,
    ROUTE,
    SERVER,
    TERMS,
    UAV,
    Record,
    Records,
    SearchProblem,
    empty_records,
    wait_s,
)
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Bools, Floats, Ints, Plan
from thz_gym.model.links import air_snr_per_w, direct_delay_s, first_hop_delay_s, squared_m2
from thz_gym.responses.power import fit_second_hop

_LEAST_POWER_SHARE = 1e-9

ACCEPTED, BEST = 0, 1
_CLEAR_GAIN = 0.004  # of one IoT's cost


class SearchState(NamedTuple):
    """The present plan, and room for a move that is being tried.

    Between moves, each field that begins with `trial_` equals the field without that prefix.
    """

    routes: Records  # (I,)
    proposed: Records  # (I,) the routes that the move changes come first
    uav_xy_m: Floats  # (M, 2)
    trial_xy_m: Floats
    uavs: Records  # (M + 1,) `DIRECT` indexes the last entry
    trial_uavs: Records
    servers: Records  # (J,)
    trial_servers: Records
    band_user: Ints  # (U,) an IoT, or `NO_IOT`
    moved_uavs: Ints  # (M + 1,) the UAVs that the move shifts, then `DIRECT`
    stepped: Bools  # (M + 1,) whether a UAV has had its step in this pass
    terms: Record


def state_of(problem: SearchProblem, plan: Plan) -> SearchState:
    """A state that holds a copy of this plan. `open_chain` must price it."""
    (n_iots, n_mecs), n_uavs = problem.direct_s.shape, problem.model.n_uavs
    routes, terms = empty_records(n_iots, ROUTE), empty_records(1, TERMS)[0]
    routes["iot"], routes["in_focus"], routes["boost"] = np.arange(n_iots), True, 1.0
    routes["mec"], routes["relay"], routes["band"] = plan.mec, plan.relay, plan.band
    routes["power_w"] = np.maximum(plan.power_w, problem.model.uav_power_w * _LEAST_POWER_SHARE)
    terms["knee"], terms["allowed_s"] = HARD_KNEE, problem.allowed_s
    return SearchState(
        routes,
        routes.copy(),
        plan.uav_xy_m.copy(),
        plan.uav_xy_m.copy(),
        empty_records(n_uavs + 1, UAV),
        empty_records(n_uavs + 1, UAV),
        empty_records(n_mecs, SERVER),
        empty_records(n_mecs, SERVER),
        np.empty(len(problem.model.absorption_per_m), dtype=np.int64),
        np.full(n_uavs + 1, DIRECT),
        np.zeros(n_uavs + 1, dtype=np.bool_),
        terms,
    )


@inline_kernel
def has_deadline(state: SearchState) -> bool:
    """Whether this search must keep a deadline."""
    return bool(state.terms.allowed_s < math.inf)


@inline_kernel
def price_route(problem: SearchProblem, uav_xy_m: Floats, route: Record) -> None:
    """Write a route's `own_s` and `weight`."""
    model, iots, mecs = problem.model, problem.layout.iot_xy_m, problem.layout.mec_xy_m
    iot, mec, uav, band = route.iot, route.mec, route.relay, route.band
    if uav == DIRECT:
        route.own_s = direct_delay_s(model, squared_m2(iots, iot, mecs, mec), band)
        route.weight = 0.0
    else:
        first_hop_s = first_hop_delay_s(model, squared_m2(iots, iot, uav_xy_m, uav), band)
        gain = air_snr_per_w(model, squared_m2(uav_xy_m, uav, mecs, mec), band)
        fixed_s, route.weight = fit_second_hop(model, gain, route.power_w)
        route.own_s = first_hop_s + fixed_s


@lean_kernel
def add_up(problem: SearchProblem, state: SearchState) -> float:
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
        servers[route.mec].load_per_s += problem.layout.rate_per_s[iot]
        cost_s += route.own_s
    for uav in range(len(uavs)):
        cost_s += uavs[uav].weight * uavs[uav].weight
        state.trial_uavs[uav] = uavs[uav]
    for mec in range(len(servers)):
        servers[mec].wait_s = wait_s(problem, servers[mec].load_per_s, terms.knee)
        cost_s += servers[mec].served * servers[mec].wait_s
        state.trial_servers[mec] = servers[mec]
    copy_positions(state.uav_xy_m, state.trial_xy_m)
    if has_deadline(state):
        terms.surcharge_s = surcharge_s(state.routes, uavs, servers, terms)
    return float(cost_s + terms.surcharge_s)


@lean_kernel
def refit(problem: SearchProblem, state: SearchState) -> float:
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
                route.power_w = problem.model.uav_power_w * share
            price_route(problem, state.uav_xy_m, route)
    return add_up(problem, state)


@inline_kernel
def copy_position(source: Floats, target: Floats, uav: int) -> None:
    """Copy one UAV's position."""
    target[uav, 0], target[uav, 1] = source[uav, 0], source[uav, 1]


@inline_kernel
def copy_positions(source: Floats, target: Floats) -> None:
    """Copy all positions."""
    for uav in range(len(source)):
        copy_position(source, target, uav)


class Chain(NamedTuple):
    """`ACCEPTED` and `BEST` index the first axis. Fewer late IoTs come before a lower cost."""

    routes: Records  # (2, I)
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
    copy_positions(chain.uav_xy_m[ACCEPTED], state.uav_xy_m)


@inline_kernel
def offer(
    problem: SearchProblem, state: SearchState, chain: Chain, cost_s: float, tolerance_s: float
) -> bool:
    """Keep the present plan if it is good, just after `add_up`. Say if it is clearly the best."""
    for mec in range(len(state.servers)):
        if state.servers[mec].load_per_s > problem.model.max_load_per_s:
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
            copy_positions(state.uav_xy_m, chain.uav_xy_m[slot])
    return bool(improved)
