"""Moves of sub-bands. Each writes a proposal and returns its number of rows."""

import math

import numpy as np

from pdd_agent.search.moves import draw_relay, draw_server, random_index
from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.records import NO_IOT
from pdd_agent.search.state import SearchState, price_route
from pdd_agent.search.trial import propose
from thz_gym.arrays import Ints
from thz_gym.compiled import inline_kernel

_NO_BAND = -1


@inline_kernel
def propose_band(
    problem: SearchProblem, state: SearchState, rng: np.random.Generator, iot: int
) -> int:
    """Give an IoT another sub-band, in exchange if it is in use.

    A very different sub-band may call for another server and route too.
    """
    band = problem.bands[random_index(rng, len(problem.bands))]
    rows, first, holder = 1, propose(state, 0, iot), state.band_user[band]
    if holder != iot and holder != NO_IOT:
        rows, propose(state, 1, holder).band = 2, first.band
    first.band = band
    if rng.random() < 0.5 * problem.band_inequality:
        draw_server(problem, state, rng, first)
        draw_relay(problem, state, rng, first)
    return rows


@inline_kernel
def propose_band_order(problem: SearchProblem, state: SearchState, focus: Ints) -> int:
    """Give the better of the focus's sub-bands, and of free ones, to the IoTs that gain more."""
    new = state.proposed
    for row in range(len(focus)):
        route, gain_s = propose(state, row, focus[row]), 0.0
        for sign, rank in ((-1.0, 0), (1.0, len(new) - 1)):
            route.band = problem.bands[rank]
            price_route(problem, state.uav_xy_m, route)
            gain_s += sign * (route.own_s + 2.0 * route.weight * state.uavs[route.relay].weight)
        route.band, route.own_s = _NO_BAND, gain_s * route.boost
    given = 0
    for band in problem.bands:
        holder = state.band_user[band]
        if given < len(focus) and (holder == NO_IOT or state.routes[holder].in_focus):
            choice, most_s = 0, -math.inf
            for row in range(len(focus)):
                if new[row].band == _NO_BAND and not new[row].own_s < most_s:
                    choice, most_s = row, new[row].own_s
            new[choice].band, given = band, given + 1
    return given if given == len(focus) else 0
