"""Independent runs of an iterated local search, until enough agree or the budget is spent.

A run starts from the best of a few descents of `multistart`. Each of its rounds perturbs the plan,
anneals around the change, and keeps or drops the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pdd_agent.polish import clone
from pdd_agent.search.anneal import (
    PASSES,
    POSITIONS,
    RELAYS,
    Schedule,
    anneal,
    centring_steps,
    open_chain,
    soften,
    sweep,
)
from pdd_agent.search.data import SearchData
from pdd_agent.search.perturbation import perturb
from pdd_agent.search.state import (
    BEST,
    Chain,
    SearchState,
    add_up,
    best_plan,
    chain_of,
    restore,
    state_of,
)
from thz_gym.compiled import clock_s, lean_kernel
from thz_gym.inner_solver.descent import descend, empty_uav_workspace, start_halfway
from thz_gym.inner_solver.lookup import lookup_of
from thz_gym.model.arrays import Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.responses.start import kmeans_plan

_GUESSED_MOVES_PER_S = 1e6

_FRESH = 3  # Later descents move one UAV of the best plan so far.
_MOST_UAVS_AT_RANDOM = 6  # With more, one of the fresh descents starts from k-means.
_BUDGET_SHARE, _SPARE_MOVES = 0.3, 2500  # Even the least budget gets some descents.

_STEPS = 8

# Shares of the mean cost of an IoT. Each round draws its own values, so that one suits the case.
_COOLEST, _HOTTEST = 0.025, 0.25  # the first temperature
_SOFTEST, _HARDEST = 0.6, 15.0  # the first cost of one IoT too many on a server
_TOLERANCE = 0.3  # the temperature at which a round's result is accepted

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


@dataclass
class Budget:
    """Effort in moves, or in seconds if they are given."""

    moves: int
    seconds: float | None = None
    progress: Callable[[float], None] | None = None
    agreements: float = math.inf  # Stop early once this many runs have reached the best cost.
    effort: float = 1.0  # a factor on the length of the first run
    limit: float = 1.0  # the share of the budget at which the present stage ends
    started: float = field(default_factory=clock_s)
    made: int = 0

    def share(self) -> float:
        """The share of the budget that is used."""
        elapsed_s = clock_s() - self.started
        used, whole = (self.made, self.moves) if self.seconds is None else (elapsed_s, self.seconds)
        return used / whole if used < whole else 1.0

    def is_over(self) -> bool:
        """Whether the present stage must end. This also reports the progress."""
        share = self.share()
        if self.progress is not None:
            self.progress(share)
        return share >= self.limit

    def moves_left(self) -> int:
        """The moves that remain for the present stage. For a time budget, this is a guess."""
        if self.seconds is None:
            return int(min(max(self.limit * self.moves - self.made, 0), 1e15))
        left_s = self.limit * self.seconds - (clock_s() - self.started)
        return int(min(max(left_s, 0.0), 1e9) * _GUESSED_MOVES_PER_S)

    def close(self) -> None:
        """Report the end."""
        if self.progress is not None:
            self.progress(1.0)


def best_of_runs(
    data: SearchData, first: Plan | None, rng: np.random.Generator, budget: Budget
) -> Plan:
    """The best plan of one run or more. The first run starts from `first`, if it is given.

    The effort goes where runs or starts disagree. Every two runs that miss the best cost ask for
    one more that reaches it. More runs must also agree where the descents are a poor guide.
    """
    starts, size = Starts(data.model, data.layout), _size(data)
    results: list[tuple[float, float]] = []
    best, effort, doubtful = None, budget.effort, data.band_inequality > _UNEQUAL_BANDS
    while True:
        # The best of many descents is often the same plan, so every third run takes any.
        descents = 1 if len(results) % 3 == 2 else int(_DESCENTS * math.sqrt(size))
        state = state_of(data, starts.draw(rng, descents, budget) if first is None else first)
        chain = chain_of(state)
        open_chain(data, state, chain)
        start_s = chain.cost_s[BEST]
        _run(data, state, chain, rng, budget, effort)
        doubtful |= descents > 1 and first is None and start_s > _POOR_START * chain.cost_s[BEST]
        results.append((chain.late[BEST], chain.cost_s[BEST]))
        if best is None or results[-1] <= min(results):
            best = chain
        agreements = max(budget.agreements, _DOUBTFUL_AGREEMENTS if doubtful else 0)
        if budget.is_over() or _agree(results, agreements):
            return best_plan(best, data.model.uav_power_w)
        first, effort = None, min(effort * _GROWTH, _MOST_GROWTH)


class Starts:
    """Draws starts for one scenario."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self._layout = model, layout
        n_iots, n_mecs = len(layout.iot_xy_m), len(layout.mec_xy_m)
        self._lookup, self._work = lookup_of(model, n_iots), empty_uav_workspace(model, layout)
        self._moves = 20 * n_iots + n_iots * n_mecs * (model.n_uavs + 8) // 25  # as slow as this

    def draw(self, rng: np.random.Generator, descents: int, budget: Budget) -> Plan:
        """The best plan of these descents, or of fewer on a small budget. It is feasible."""
        model, layout = self._model, self._layout
        best, best_s = kmeans_plan(model, layout, rng.random(model.n_uavs)), math.inf
        plan = clone(best)
        affordable = (_BUDGET_SHARE * budget.moves_left() + _SPARE_MOVES) / self._moves
        for made in range(min(descents, int(affordable))):
            if made > 0 or model.n_uavs <= _MOST_UAVS_AT_RANDOM:
                start_halfway(layout, rng.permutation(len(plan.mec)), plan.uav_xy_m)
            if made >= _FRESH and model.n_uavs > 1:
                kept = np.arange(model.n_uavs) != rng.integers(model.n_uavs)
                plan.uav_xy_m[kept] = best.uav_xy_m[kept]
            best_s = descend(model, self._lookup, layout, plan, self._work, best, best_s)
            budget.made += self._moves
            if budget.seconds is not None and budget.is_over():
                break
        return best


def _size(data: SearchData) -> float:
    return max(len(data.direct_s) / 20, 1.0)


def _agree(results: list[tuple[float, float]], agreements: float) -> bool:
    fewest, least_s = min(results)
    agreed = sum(late == fewest and cost_s <= least_s * (1 + _SAME) for late, cost_s in results)
    return agreed >= agreements + (len(results) - agreed) // 2


def _run(
    data: SearchData,
    state: SearchState,
    chain: Chain,
    rng: np.random.Generator,
    budget: Budget,
    effort: float,
) -> None:
    """One anneal of all IoTs, then rounds until they no longer help."""
    size = _size(data)
    # With a deadline, a move's time grows with the number of IoTs.
    weight = max(round(size / 2), 1) if data.allowed_s < math.inf else 1
    affordable = _OPENING_SHARE * budget.moves_left() / (weight * PASSES * len(state.routes))
    steps = int(min(_OPENING_STEPS * size**1.25 * effort, affordable))
    budget.made += weight * _open(data, state, chain, rng, steps)
    patience, idle = _PATIENCE * size**3 * effort, 0
    while idle < patience and not budget.is_over():
        moves = min(patience - idle, _MOVES_PER_CALL / weight, budget.moves_left() / weight)
        made, improved = play_rounds(data, state, chain, rng, int(moves) + 1)
        budget.made += weight * made
        idle = 0 if improved else idle + made


def _open(
    data: SearchData, state: SearchState, chain: Chain, rng: np.random.Generator, steps: int
) -> int:
    """Anneal all IoTs, and return the moves made. A short anneal starts cooler."""
    n_iots = len(state.routes)
    soften(data, state, rng, _OPENING_OVERLOAD * chain.cost_s[BEST] / n_iots)
    hot = min(0.05 * math.sqrt(steps + 1), _OPENING_HOT)
    schedule = Schedule(steps, hot, 0.0, False)
    return anneal(data, state, chain, rng, np.arange(n_iots), schedule)[0]


@lean_kernel
def play_rounds(
    data: SearchData, state: SearchState, chain: Chain, rng: np.random.Generator, moves: int
) -> tuple[int, bool]:
    """Play rounds for about this many moves. Return those made, and whether the best improved."""
    made, improved, none = 0, False, 0.0
    while made < moves:
        restore(chain, state)
        scale_s = chain.cost_s[BEST] / len(state.routes)
        soften(data, state, rng, scale_s * _SOFTEST * (_HARDEST / _SOFTEST) ** rng.random())
        add_up(data, state)
        focus = chain.focus[: perturb(data, state, rng, chain.focus)]
        add_up(data, state)
        sweep(data, state, rng, focus, RELAYS, 1, none)
        sweep(data, state, rng, focus, POSITIONS, centring_steps(data, state), none)
        hot = _COOLEST * (_HOTTEST / _COOLEST) ** rng.random()
        tolerance = -_TOLERANCE * math.log(1.0 - rng.random())
        schedule = Schedule(_STEPS, hot, tolerance, np.bool_(True))
        tried, better = anneal(data, state, chain, rng, focus, schedule)
        made, improved = made + tried + 4 * len(focus), improved or better
    return made, improved
