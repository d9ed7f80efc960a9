"""Moves of servers and relays. Each writes a proposal and returns its number of rows."""

import math

import numpy as np

from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.records import Record
from pdd_agent.search.state import SearchState
from pdd_agent.search.trial import propose
from thz_gym.arrays import DIRECT, Ints
from thz_gym.compiled import inline_kernel
from thz_gym.links import squared_m2

_CANDIDATE_UAVS = 6
_ALONE, _ONWARD, _THREE = 0.35, 0.12, 0.06  # shares of the moves; the rest are exchanges


@inline_kernel
def random_index(rng: np.random.Generator, count: int) -> int:
    """A uniform draw from 0 to count - 1."""
    return int(rng.random() * count)


@inline_kernel
def random_near(rng: np.random.Generator, nearest: Ints, iot: int) -> int:
    """An entry in an IoT's row of `nearest`. Nearer ones are more likely."""
    draw = rng.random()
    return int(nearest[iot, int(draw * (0.4 + 0.6 * draw) * nearest.shape[1])])


@inline_kernel
def shortest_relay(problem: SearchProblem, state: SearchState, route: Record, tried: int) -> int:
    """The UAV with the least sum of squared hop lengths, each weighted by its sender's weakness.

    If there are more than `tried` UAVs, only those of the IoT's neighbours are tried.
    """
    model, layout, xy_m = problem.model, problem.layout, state.uav_xy_m
    choice, least_m2, near = DIRECT, math.inf, problem.near_iots
    for at in range(min(model.n_uavs, tried)):
        uav = at
        if model.n_uavs > tried:
            uav = state.routes[near[route.iot, min(at, near.shape[1] - 1)]].relay
        if uav != DIRECT:
            weakness = model.iot_power_w / model.uav_power_w * (state.uavs[uav].relayed + 1.0)
            length_m2 = squared_m2(layout.iot_xy_m, route.iot, xy_m, uav)
            length_m2 += weakness * squared_m2(xy_m, uav, layout.mec_xy_m, route.mec)
            choice, least_m2 = (uav if length_m2 < least_m2 else choice), min(length_m2, least_m2)
    return choice


@inline_kernel
def likely_relay(problem: SearchProblem, state: SearchState, route: Record) -> int:
    """`shortest_relay` among a few UAVs."""
    return shortest_relay(problem, state, route, _CANDIDATE_UAVS)


@inline_kernel
def draw_relay(
    problem: SearchProblem, state: SearchState, rng: np.random.Generator, route: Record
) -> None:
    """Mostly take the likely relay. Else keep the present one, or take a neighbour's or any."""
    kind = rng.random()
    if kind > 0.35:
        route.relay = likely_relay(problem, state, route)
    elif kind > 0.3:
        route.relay = random_index(rng, problem.model.n_uavs + 1) - 1
    elif kind > 0.12:
        route.relay = state.routes[random_near(rng, problem.near_iots, route.iot)].relay


@inline_kernel
def draw_server(
    problem: SearchProblem, state: SearchState, rng: np.random.Generator, route: Record
) -> None:
    """Take a near server, or that of a near IoT, or rarely any."""
    kind = rng.random()
    if kind < 0.03:
        route.mec = random_index(rng, len(state.servers))
    elif kind < 0.5:
        route.mec = random_near(rng, problem.near_mecs, route.iot)
    else:
        route.mec = state.routes[random_near(rng, problem.near_iots, route.iot)].mec


@inline_kernel
def propose_servers(
    problem: SearchProblem, state: SearchState, rng: np.random.Generator, iot: int
) -> int:
    """Move one, two or three IoTs to other servers, each by a new route.

    With two, the IoT takes a neighbour's server. The neighbour takes the IoT's, or another. A third
    closes that cycle, or makes the exchange two for one, which nearly full servers need.
    """
    kind, partner = rng.random(), random_near(rng, problem.near_iots, iot)
    home, away = state.routes[iot].mec, state.routes[partner].mec
    rows, first = 1, propose(state, 0, iot)
    if kind < _ALONE or home == away:
        draw_server(problem, state, rng, first)
    else:
        rows, second = 2, propose(state, 1, partner)
        first.mec, second.mec = away, home
        if kind > 1.0 - _ONWARD:
            draw_server(problem, state, rng, second)
        elif kind > 1.0 - _ONWARD - _THREE:
            other = random_near(rng, problem.near_iots, partner)
            if other != iot and other != partner:
                rows, third = 3, propose(state, 2, other)
                if third.mec != home and third.mec != away:
                    second.mec = third.mec
                third.mec = away if third.mec == home else home
        if rng.random() < 0.4 * problem.band_inequality:
            first.band, second.band = second.band, first.band
    for row in range(rows):
        draw_relay(problem, state, rng, state.proposed[row])
    return rows
