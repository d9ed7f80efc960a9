"""The iterated local search: perturb the plan, anneal around the change, and keep it or not."""

import math

import numpy as np

from pdd_agent.search.anneal import Schedule, anneal, centring_steps, soften
from pdd_agent.search.chain import BEST, Chain, restore
from pdd_agent.search.perturbation import perturb
from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.state import SearchState, add_up
from pdd_agent.search.sweep import POSITIONS, RELAYS, sweep
from thz_gym.compiled import lean_kernel

_STEPS = 8

# Shares of the mean cost of an IoT. Each round draws its own values, so that one suits the case.
_COOLEST, _HOTTEST = 0.025, 0.25  # the first temperature
_SOFTEST, _HARDEST = 0.6, 15.0  # the first cost of one IoT too many on a server
_TOLERANCE = 0.3  # the temperature at which a round's result is accepted


@lean_kernel
def play_rounds(
    problem: SearchProblem, state: SearchState, chain: Chain, rng: np.random.Generator, moves: int
) -> tuple[int, bool]:
    """Play rounds for about this many moves. Return those made, and whether the best improved."""
    made, improved, none = 0, False, 0.0
    while made < moves:
        restore(chain, state)
        scale_s = chain.cost_s[BEST] / len(state.routes)
        soften(problem, state, rng, scale_s * _SOFTEST * (_HARDEST / _SOFTEST) ** rng.random())
        add_up(problem, state)
        focus = chain.focus[: perturb(problem, state, rng, chain.focus)]
        add_up(problem, state)
        sweep(problem, state, rng, focus, RELAYS, 1, none)
        sweep(problem, state, rng, focus, POSITIONS, centring_steps(problem, state), none)
        hot = _COOLEST * (_HOTTEST / _COOLEST) ** rng.random()
        tolerance = -_TOLERANCE * math.log(1.0 - rng.random())
        schedule = Schedule(_STEPS, hot, tolerance, np.bool_(True))
        tried, better = anneal(problem, state, chain, rng, focus, schedule)
        made, improved = made + tried + 4 * len(focus), improved or better
    return made, improved
