"""One pass of moves over some IoTs, the *focus*, and over their UAVs.

All moves go through one loop, so that `try_move` is compiled once.
"""

import math
from typing import Any

import numpy as np

from pdd_agent.search.band_moves import propose_band, propose_band_order
from pdd_agent.search.moves import propose_servers, random_near, shortest_relay
from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.repacking import are_nearly_full, propose_repacking
from pdd_agent.search.state import SearchState, has_deadline
from pdd_agent.search.trial import propose, try_move
from pdd_agent.search.uav_moves import propose_position
from thz_gym.arrays import DIRECT, Ints
from thz_gym.compiled import inline_kernel, lean_kernel

_STEPS_PER_UAV = 0.35  # in each pass
_REPACKING = 0.08  # a share of the moves

RANDOM, RELAYS, POSITIONS, BAND_ORDER = np.arange(4)
"""What a sweep tries: random moves; each IoT's shortest route; a step downhill for each UAV; or
one new order of the sub-bands. Numba would compile `sweep` again for each plain `int`."""


@lean_kernel
def sweep(
    problem: SearchProblem,
    state: SearchState,
    rng: np.random.Generator,
    focus: Ints,
    kind: np.integer[Any],
    passes: int,
    temperature_s: float,
) -> None:
    """Try `passes` moves for each IoT of the focus, by the Metropolis rule."""
    uav_share = min(_STEPS_PER_UAV * problem.model.n_uavs / len(state.routes), 0.25)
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
                rows = propose_position(problem, state, rng, uav, temperature_s, blind)
            elif kind == RANDOM:
                rows = _propose_choices(problem, state, rng, iot, draw, temperature_s)
            elif kind == RELAYS:
                rows, new = 1, propose(state, 0, iot)
                new.relay = shortest_relay(problem, state, new, problem.model.n_uavs)
            else:
                rows = propose_band_order(problem, state, focus)
            if _changes_anything(state, rows):
                try_move(problem, state, rows, temperature_s * -math.log(1.0 - rng.random()))


@inline_kernel
def _propose_choices(
    problem: SearchProblem,
    state: SearchState,
    rng: np.random.Generator,
    iot: int,
    draw: float,
    temperature_s: float,
) -> int:
    """A random move of servers, relays or sub-bands. A `draw` above 0.5 was not used for a UAV."""
    if draw > 0.98 - 0.25 * problem.band_inequality:
        return propose_band(problem, state, rng, iot)
    if 0.5 < draw < 0.5 + _REPACKING:
        one, two = state.routes[iot].mec, state.routes[random_near(rng, problem.near_iots, iot)].mec
        if are_nearly_full(problem, state, one, two):
            return propose_repacking(problem, state, rng, (one, two), temperature_s)
    return propose_servers(problem, state, rng, iot)


@inline_kernel
def _changes_anything(state: SearchState, rows: int) -> bool:
    if rows != 1 or state.moved_uavs[0] != DIRECT:
        return rows > 0 or state.moved_uavs[0] != DIRECT
    new = state.proposed[0]
    old = state.routes[new.iot]
    return bool(new.mec != old.mec or new.relay != old.relay or new.band != old.band)
