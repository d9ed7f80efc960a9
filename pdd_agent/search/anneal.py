"""Simulated annealing of a focus. Overloads and lateness are cheap at first, and forbidden last."""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.search.chain import ACCEPTED, BEST, Chain, offer
from pdd_agent.search.problem import HARD_KNEE, RAMP_SHARE, SearchProblem
from pdd_agent.search.state import SearchState, add_up, has_deadline, refit
from pdd_agent.search.sweep import BAND_ORDER, POSITIONS, RANDOM, sweep
from thz_gym.arrays import Ints
from thz_gym.compiled import inline_kernel, lean_kernel

PASSES = 10  # moves for each IoT at each temperature
_COLD = 0.012
_LAST_KNEE = 0.06  # over the first
_LAST_PENALTY = 10.0  # over the first
_RECOVERY = 2.0  # of the temperature: what the rest of an anneal may still save for each IoT


class Schedule(NamedTuple):
    """One anneal. `hot` and `tolerance` are shares of the mean cost of an IoT."""

    steps: int  # how many temperatures
    hot: float  # the first temperature
    tolerance: float  # a result may be this much worse, and still be accepted
    may_give_up: bool | np.bool_


@lean_kernel
def anneal(
    problem: SearchProblem,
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
    add_up(problem, state)
    for step in range(steps):
        left = 1.0 - step / max(steps - 1, 1)
        temperature_s = scale_s * _COLD * (hot / _COLD) ** left
        sweep(problem, state, rng, focus, RANDOM, passes, temperature_s)
        terms.knee = max(terms.knee * _LAST_KNEE ** (1 / steps), HARD_KNEE)
        terms.penalty_s *= _LAST_PENALTY ** (1 / steps)
        cost_s = refit(problem, state)
        hope_s = min(len(focus), 20) * (_RECOVERY * temperature_s + 0.06 * scale_s * left)
        hope_s = hope_s * (3.0 if step == 0 else 1.0) + chain.late[ACCEPTED] * terms.penalty_s
        if schedule.may_give_up and cost_s > chain.cost_s[ACCEPTED] + tolerance_s + hope_s:
            return (step + 1) * PASSES * len(focus), False
        scale_s = min(scale_s, cost_s / len(state.routes))
    if has_deadline(state):  # Pull in the IoTs that are only just late.
        terms.penalty_s *= 30.0
        add_up(problem, state)
        sweep(problem, state, rng, focus, POSITIONS, passes, none)
    make_strict(problem, state)
    add_up(problem, state)
    sweep(problem, state, rng, focus, POSITIONS, 1, none)
    sweep(problem, state, rng, focus, RANDOM, passes, none)
    refit(problem, state)
    sweep(problem, state, rng, focus, BAND_ORDER, 1, none)
    sweep(problem, state, rng, focus, POSITIONS, centring_steps(problem, state), none)
    improved = offer(problem, state, chain, refit(problem, state), tolerance_s)
    return ((steps + 1) * PASSES + 8) * len(focus), improved


@inline_kernel
def centring_steps(problem: SearchProblem, state: SearchState) -> int:
    """How many steps bring a UAV near its best position. Strong absorption needs more."""
    return 2 + int(4.0 * problem.band_inequality) + (8 if has_deadline(state) else 0)


@lean_kernel
def open_chain(problem: SearchProblem, state: SearchState, chain: Chain) -> None:
    """Price a new state, and make it the chain's first plan."""
    make_strict(problem, state)
    refit(problem, state)
    offer(problem, state, chain, refit(problem, state), 0.0)


@lean_kernel
def soften(
    problem: SearchProblem, state: SearchState, rng: np.random.Generator, overload_s: float
) -> None:
    """Let one IoT too many on a server cost about `overload_s`, and draw a penalty for lateness."""
    terms, knee = state.terms, 1.0 / math.sqrt(problem.model.max_load_per_s * overload_s)
    terms.knee = min(max(knee, HARD_KNEE), 0.3)
    if has_deadline(state):
        terms.ramp_s = terms.allowed_s * 0.03 ** rng.random()
        terms.penalty_s = terms.ramp_s * 3.0 * 30.0 ** rng.random()


@inline_kernel
def make_strict(problem: SearchProblem, state: SearchState) -> None:
    """Give overloads their true cost, and late IoTs a penalty above all delays."""
    terms = state.terms
    terms.knee, terms.penalty_s = HARD_KNEE, problem.late_s
    terms.ramp_s = RAMP_SHARE * problem.allowed_s
