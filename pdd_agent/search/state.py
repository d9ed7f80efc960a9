"""The state of the search. With `second_hop_fit`, the cost of a move takes constant time.

The *cost* is the total delay of all IoTs, without the service times, which no decision changes.
The state is kept in arrays of records, which compile much faster than many plain arrays do.
"""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.search.deadline import surcharge_s
from pdd_agent.search.problem import HARD_KNEE, SearchProblem, wait_s
from pdd_agent.search.records import (
    NO_IOT,
    ROUTE,
    SERVER,
    TERMS,
    UAV,
    Record,
    Records,
    empty_records,
)
from thz_gym.arrays import DIRECT, Bools, Floats, Ints, Plan
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.links import air_snr_per_w, direct_delay_s, first_hop_delay_s, squared_m2
from thz_gym.responses.second_hop_fit import fit_second_hop

_LEAST_POWER_SHARE = 1e-9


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
