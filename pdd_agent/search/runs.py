"""Independent runs of the search, until enough of them agree or the budget is spent."""

import math

import numpy as np

from pdd_agent.search.anneal import PASSES, Schedule, anneal, open_chain, soften
from pdd_agent.search.budget import Budget
from pdd_agent.search.chain import BEST, Chain, best_plan, chain_of
from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.rounds import play_rounds
from pdd_agent.search.starts import Starts
from pdd_agent.search.state import SearchState, state_of
from thz_gym.arrays import Plan

# These hold up to 20 IoTs. Larger scenarios get more.
_DESCENTS = 12
_OPENING_STEPS = 10
_PATIENCE = 800  # A run ends after this many moves without a new best.

_OPENING_HOT, _OPENING_OVERLOAD = 0.4, 2.0  # shares of the mean cost of an IoT
_OPENING_SHARE = 0.3  # of the budget that is left, at most
_GROWTH, _MOST_GROWTH = 1.7, 20.0  # of the effort, from each run to the next
_SAME = 1e-3  # Two runs agree if their costs differ by less than this share.
_POOR_START = 1.04  # The best of many descents is poor if its run lowers the cost by this factor.
_UNEQUAL_BANDS = 0.1  # of `band_inequality`
_DOUBTFUL_AGREEMENTS = 5
_MOVES_PER_CALL = 20_000


def best_of_runs(
    problem: SearchProblem, first: Plan | None, rng: np.random.Generator, budget: Budget
) -> Plan:
    """The best plan of one run or more. The first run starts from `first`, if it is given.

    The effort goes where runs or starts disagree. Every two runs that miss the best cost ask for
    one more that reaches it. More runs must also agree where the descents are a poor guide.
    """
    starts, size = Starts(problem.model, problem.layout), _size(problem)
    results: list[tuple[float, float]] = []
    best, effort, doubtful = None, budget.effort, problem.band_inequality > _UNEQUAL_BANDS
    while True:
        # The best of many descents is often the same plan, so every third run takes any.
        descents = 1 if len(results) % 3 == 2 else int(_DESCENTS * math.sqrt(size))
        state = state_of(problem, starts.draw(rng, descents, budget) if first is None else first)
        chain = chain_of(state)
        open_chain(problem, state, chain)
        start_s = chain.cost_s[BEST]
        _run(problem, state, chain, rng, budget, effort)
        doubtful |= descents > 1 and first is None and start_s > _POOR_START * chain.cost_s[BEST]
        results.append((chain.late[BEST], chain.cost_s[BEST]))
        if best is None or results[-1] <= min(results):
            best = chain
        agreements = max(budget.agreements, _DOUBTFUL_AGREEMENTS if doubtful else 0)
        if budget.is_over() or _agree(results, agreements):
            return best_plan(best, problem.model.uav_power_w)
        first, effort = None, min(effort * _GROWTH, _MOST_GROWTH)


def _size(problem: SearchProblem) -> float:
    return max(len(problem.direct_s) / 20, 1.0)


def _agree(results: list[tuple[float, float]], agreements: float) -> bool:
    fewest, least_s = min(results)
    agreed = sum(late == fewest and cost_s <= least_s * (1 + _SAME) for late, cost_s in results)
    return agreed >= agreements + (len(results) - agreed) // 2


def _run(
    problem: SearchProblem,
    state: SearchState,
    chain: Chain,
    rng: np.random.Generator,
    budget: Budget,
    effort: float,
) -> None:
    """One anneal of all IoTs, then rounds until they no longer help."""
    size = _size(problem)
    # With a deadline, a move's time grows with the number of IoTs.
    weight = max(round(size / 2), 1) if problem.allowed_s < math.inf else 1
    affordable = _OPENING_SHARE * budget.moves_left() / (weight * PASSES * len(state.routes))
    steps = int(min(_OPENING_STEPS * size**1.25 * effort, affordable))
    budget.made += weight * _open(problem, state, chain, rng, steps)
    patience, idle = _PATIENCE * size**3 * effort, 0
    while idle < patience and not budget.is_over():
        moves = min(patience - idle, _MOVES_PER_CALL / weight, budget.moves_left() / weight)
        made, improved = play_rounds(problem, state, chain, rng, int(moves) + 1)
        budget.made += weight * made
        idle = 0 if improved else idle + made


def _open(
    problem: SearchProblem, state: SearchState, chain: Chain, rng: np.random.Generator, steps: int
) -> int:
    """Anneal all IoTs, and return the moves made. A short anneal starts cooler."""
    n_iots = len(state.routes)
    soften(problem, state, rng, _OPENING_OVERLOAD * chain.cost_s[BEST] / n_iots)
    hot = min(0.05 * math.sqrt(steps + 1), _OPENING_HOT)
    return anneal(problem, state, chain, rng, np.arange(n_iots), Schedule(steps, hot, 0.0, False))[
        0
    ]
