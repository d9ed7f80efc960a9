"""Simulated annealing of some IoTs, the *focus*, and their UAVs, one pass of moves at a time.

Overloads and lateness are cheap at first, and forbidden in the end.

All moves go through one loop, so that `try_move` is compiled once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdd_agent.search.data import HARD_KNEE, RAMP_SHARE, SearchData
from pdd_agent.search.moves import (
    are_nearly_full,
    propose_band,
    propose_band_order,
    propose_position,
    propose_repacking,
    propose_servers,
    random_near,
    shortest_relay,
)
from pdd_agent.search.state import (
    ACCEPTED,
    BEST,
    Chain,
    SearchState,
    add_up,
    has_deadline,
    offer,
    propose,
    refit,
    try_move,
)
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Ints

_STEPS_PER_UAV = 0.35  # in each pass
_REPACKING = 0.08  # a share of the moves

RANDOM, RELAYS, POSITIONS, BAND_ORDER = np.arange(4)
"""What a sweep tries: random moves; each IoT's shortest route; a step downhill for each UAV; or
one new order of the sub-bands. Numba would compile `sweep` again for each plain `int`."""

PASSES = 10  # moves for each IoT at each temperature
_COLD = 0.012
_LAST_KNEE = 0.06  # over the first
_LAST_PENALTY = 10.0  # over the first
_RECOVERY = 2.0  # of the temperature: what the rest of an anneal may still save for each IoT


@lean_kernel
def sweep(
    data: SearchData,
    state: SearchState,
    rng: np.random.Generator,
    focus: Ints,
    kind: np.integer[Any],
    passes: int,
    temperature_s: float,
) -> None:
    """Try `passes` moves for each IoT of the focus, by the Metropolis rule."""
    uav_share = min(_STEPS_PER_UAV * data.model.n_uavs / len(state.routes), 0.25)
    uav_share *= 2.0 if has_deadline(state) else 1.0
    for _ in range(passes):
        for uav in range(len(state.uavs)):
            state.stepped[uav] = False
        for at in range(1 if kind == BAND_ORDER else len(focus)):
            iot, draw = focus[at], rng.random()
            uav, rows = state.routes[iot].relay, 0
            if kind == POSITIONS or (kind == RANDOM and draw < uav_share and uav != DIRECT):
                if uav == DIRECT or (kind == POSITIONS and state.stepped[uav]):
                    continue
                state.stepped[uav] = True
                blind = kind == RANDOM and draw < uav_share * (0.5 if has_deadline(state) else 0.2)
                rows = propose_position(data, state, rng, uav, temperature_s, blind)
            elif kind == RANDOM:
                rows = _propose_choices(data, state, rng, iot, draw, temperature_s)
            elif kind == RELAYS:
                rows, new = 1, propose(state, 0, iot)
                new.relay = shortest_relay(data, state, new, data.model.n_uavs)
            else:
                rows = propose_band_order(data, state, focus)
            if _changes_anything(state, rows):
                try_move(data, state, rows, temperature_s * -math.log(1.0 - rng.random()))


@inline_kernel
def _propose_choices(
    data: SearchData,
    state: SearchState,
    rng: np.random.Generator,
    iot: int,
    draw: float,
    temperature_s: float,
) -> int:
    """A random move of servers, relays or sub-bands. A `draw` above 0.5 was not used for a UAV."""
    if draw > 0.98 - 0.25 * data.band_inequality:
        return propose_band(data, state, rng, iot)
    if 0.5 < draw < 0.5 + _REPACKING:
        one, two = state.routes[iot].mec, state.routes[random_near(rng, data.near_iots, iot)].mec
        if are_nearly_full(data, state, one, two):
            return propose_repacking(data, state, rng, (one, two), temperature_s)
    return propose_servers(data, state, rng, iot)


@inline_kernel
def _changes_anything(state: SearchState, rows: int) -> bool:
    if rows != 1 or state.moved_uavs[0] != DIRECT:
        return rows > 0 or state.moved_uavs[0] != DIRECT
    new = state.proposed[0]
    old = state.routes[new.iot]
    return bool(new.mec != old.mec or new.relay != old.relay or new.band != old.band)


class Schedule(NamedTuple):
    """One anneal. `hot` and `tolerance` are shares of the mean cost of an IoT."""

    steps: int  # how many temperatures
    hot: float  # the first temperature
    tolerance: float  # a result may be this much worse, and still be accepted
    may_give_up: bool | np.bool_


@lean_kernel
def anneal(
    data: SearchData,
    state: SearchState,
    chain: Chain,
    rng: np.random.Generator,
    focus: Ints,
    schedule: Schedule,
) -> tuple[int, bool]:
    """Cool, descend, and offer the result. Return the moves made, and whether the best improved."""
    terms, steps, hot = state.terms, schedule.steps, schedule.hot
    scale_s, passes, none = chain.cost_s[BEST] / len(state.routes), PASSES, 0.0
    tolerance_s = schedule.tolerance * scale_s
    add_up(data, state)
    for step in range(steps):
        left = 1.0 - step / max(steps - 1, 1)
        temperature_s = scale_s * _COLD * (hot / _COLD) ** left
        sweep(data, state, rng, focus, RANDOM, passes, temperature_s)
        terms.knee = max(terms.knee * _LAST_KNEE ** (1 / steps), HARD_KNEE)
        terms.penalty_s *= _LAST_PENALTY ** (1 / steps)
        cost_s = refit(data, state)
        hope_s = min(len(focus), 20) * (_RECOVERY * temperature_s + 0.06 * scale_s * left)
        hope_s = hope_s * (3.0 if step == 0 else 1.0) + chain.late[ACCEPTED] * terms.penalty_s
        if schedule.may_give_up and cost_s > chain.cost_s[ACCEPTED] + tolerance_s + hope_s:
            return (step + 1) * PASSES * len(focus), False
        scale_s = min(scale_s, cost_s / len(state.routes))
    if has_deadline(state):  # Pull in the IoTs that are only just late.
        terms.penalty_s *= 30.0
        add_up(data, state)
        sweep(data, state, rng, focus, POSITIONS, passes, none)
    _make_strict(data, state)
    add_up(data, state)
    sweep(data, state, rng, focus, POSITIONS, 1, none)
    sweep(data, state, rng, focus, RANDOM, passes, none)
    refit(data, state)
    sweep(data, state, rng, focus, BAND_ORDER, 1, none)
    sweep(data, state, rng, focus, POSITIONS, centring_steps(data, state), none)
    improved = offer(data, state, chain, refit(data, state), tolerance_s)
    return ((steps + 1) * PASSES + 8) * len(focus), improved


@inline_kernel
def centring_steps(data: SearchData, state: SearchState) -> int:
    """How many steps bring a UAV near its best position. Strong absorption needs more."""
    return 2 + int(4.0 * data.band_inequality) + (8 if has_deadline(state) else 0)


@lean_kernel
def open_chain(data: SearchData, state: SearchState, chain: Chain) -> None:
    """Price a new state, and make it the chain's first plan."""
    _make_strict(data, state)
    refit(data, state)
    offer(data, state, chain, refit(data, state), 0.0)


@lean_kernel
def soften(
    data: SearchData, state: SearchState, rng: np.random.Generator, overload_s: float
) -> None:
    """Let one IoT too many on a server cost about `overload_s`, and draw a penalty for lateness."""
    terms, knee = state.terms, 1.0 / math.sqrt(data.model.mean_max_load_per_s * overload_s)
    terms.knee = min(max(knee, HARD_KNEE), 0.3)
    if has_deadline(state):
        terms.ramp_s = terms.allowed_s * 0.03 ** rng.random()
        terms.penalty_s = terms.ramp_s * 3.0 * 30.0 ** rng.random()


@inline_kernel
def _make_strict(data: SearchData, state: SearchState) -> None:
    """Give overloads their true cost, and late IoTs a penalty above all delays."""
    terms = state.terms
    terms.knee, terms.penalty_s = HARD_KNEE, data.late_s
    terms.ramp_s = RAMP_SHARE * data.allowed_s
