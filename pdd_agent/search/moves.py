"""Moves of servers, relays and sub-bands. Each writes a proposal and returns its number of rows.

With unequal rates, few moves of one, two or three IoTs keep both loads balanced.
"""

import math

import numpy as np

from pdd_agent.search.problem import NO_IOT, Record, SearchProblem, wait_s
from pdd_agent.search.state import SearchState, price_route
from pdd_agent.search.trial import propose
from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import DIRECT, Ints
from thz_gym.model.links import squared_m2
from thz_gym.responses.power import added_square_s

_CANDIDATE_UAVS = 6
_ALONE, _ONWARD, _THREE = 0.35, 0.12, 0.06  # shares of the moves; the rest are exchanges

_NO_BAND = -1

_MOST_MOVERS = 10  # Every subset of them is tried.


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


@inline_kernel
def are_nearly_full(problem: SearchProblem, state: SearchState, one: int, two: int) -> bool:
    """Whether these are two servers with less spare capacity than about one IoT needs."""
    load_per_s = state.servers[one].load_per_s + state.servers[two].load_per_s
    return bool(
        one != two and 2.0 * problem.model.max_load_per_s - load_per_s < problem.tight_per_s
    )


@inline_kernel
def propose_repacking(
    problem: SearchProblem,
    state: SearchState,
    rng: np.random.Generator,
    mecs: tuple[int, int],
    temperature_s: float,
) -> int:
    """Propose the best subset of both servers' IoTs to change sides, and return its size."""
    (one, two), n_iots, count = mecs, len(state.routes), 0
    chance = _MOST_MOVERS / (state.servers[one].served + state.servers[two].served)
    first = random_index(rng, n_iots)
    for iot in range(first - n_iots, first):
        mec = state.routes[iot].mec
        if count < _MOST_MOVERS and mec in (one, two) and rng.random() < chance:
            new = propose(state, count, iot)
            new.mec, noise_s = one + two - mec, 3.0 * temperature_s * (rng.random() - 0.5)
            new.own_s, count = _reroute_s(problem, state, new) + noise_s, count + 1
    subset, rows = _best_subset(problem, state, count, one, two), 0
    for row in range(count):
        if subset >> row & 1:
            state.proposed[rows] = state.proposed[row]
            rows += 1
    return rows


@inline_kernel
def _reroute_s(problem: SearchProblem, state: SearchState, new: Record) -> float:
    """Choose a relay for an IoT's new server, and return what the change adds to the links."""
    old, uavs = state.routes[new.iot], state.uavs
    new.relay = likely_relay(problem, state, new)
    new.power_w = problem.model.uav_power_w / (uavs[new.relay].relayed + 1.0)
    price_route(problem, state.uav_xy_m, new)
    others = uavs[old.relay].weight - old.weight
    now_s = old.own_s + added_square_s(old.weight, others)
    others = others if new.relay == old.relay else uavs[new.relay].weight
    then_s = new.own_s + added_square_s(new.weight, others)
    return float(min(then_s, problem.direct_s[new.iot, new.mec]) - now_s)


@inline_kernel
def _best_subset(problem: SearchProblem, state: SearchState, count: int, one: int, two: int) -> int:
    """The rows that should cross, as bits. A Gray code changes one row from subset to subset."""
    knee, here, here_per_s = (
        state.terms.knee,
        state.servers[one].served,
        state.servers[one].load_per_s,
    )
    all_served, all_per_s = (
        here + state.servers[two].served,
        here_per_s + state.servers[two].load_per_s,
    )
    most_per_s = max(here_per_s, all_per_s - here_per_s, problem.model.max_load_per_s * (1 + knee))
    subset, best, routes_s, least_s = 0, 0, 0.0, math.inf
    for step in range(1, 1 << count):
        row = 0
        while not step >> row & 1:
            row += 1
        subset ^= 1 << row
        new, sign = state.proposed[row], 2.0 * (subset >> row & 1) - 1.0
        routes_s += sign * new.own_s
        arrivals = sign if new.mec == one else -sign
        here += arrivals
        here_per_s += arrivals * problem.layout.rate_per_s[new.iot]
        if max(here_per_s, all_per_s - here_per_s) <= most_per_s and routes_s < least_s:
            cost_s = routes_s + here * wait_s(problem, here_per_s, knee)
            cost_s += (all_served - here) * wait_s(problem, all_per_s - here_per_s, knee)
            if cost_s < least_s:
                best, least_s = subset, cost_s
    return best
