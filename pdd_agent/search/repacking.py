"""The move for nearly full servers: share two servers' IoTs between them in the best other way.

With unequal rates, few moves of one, two or three IoTs keep both loads balanced.
"""

import math

import numpy as np

from pdd_agent.search.moves import likely_relay, random_index
from pdd_agent.search.problem import SearchProblem, wait_s
from pdd_agent.search.records import Record
from pdd_agent.search.state import SearchState, price_route
from pdd_agent.search.trial import propose
from thz_gym.compiled import inline_kernel
from thz_gym.responses.second_hop_fit import added_square_s

_MOST_MOVERS = 10  # Every subset of them is tried.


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
