"""Step 8 of the proof: best-first branch and price, on one thread or several.

A split divides a node in two, so that neither part contains the master's solution. What past splits
gained predicts what others will. No bound depends on that prediction.
"""

import heapq
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.columns import Columns, best_limits
from pdd_agent.bound.generation import ColumnGeneration, ColumnPool, Limits, Node
from pdd_agent.bound.lagrangian import Lagrangian, Restrictions
from pdd_agent.bound.master import rounded_plan
from thz_gym.compiled import clock_s
from thz_gym.model.arrays import Floats

# The scores of a fractional count and of an evenly split IoT, on the scale of `best_limits`.
_COUNT_SCORE, _IOT_SCORE = 60.0, 30.0
_LEAST_SCORE = 0.05
_MOST_IOTS = 20

_MEMORY = 0.8  # The weight of a result falls by this factor with each later one.

_FINEST = 1e-5  # of the known delay
_TOLERANCE = 0.16  # of the gap that is left
_WIDEST_GAP = 0.06  # A wider gap does not loosen the tolerance further.
_MOST_TRIALS = 4
_GOOD_ENOUGH = 0.6  # of the gain that the next split promises
_LEAST_GAIN = 0.02  # of the gap that is left

_FIRST_GAIN = 1e-4  # of the known delay, per unit of a split's score


class Split(NamedTuple):
    """Two sets of restrictions. Each decision of the node meets exactly one."""

    score: float  # grows with how far the master's solution is from both
    name: tuple[Hashable, ...]  # the kind of question, then its subject in ever more detail
    parts: tuple[Restrictions, ...]


def splits(
    problem: Lagrangian, given: Restrictions, columns: Columns, weights: Floats
) -> list[Split]:
    """The splits for this solution of the master. There are none if it is integral."""
    rules = (rule(problem, given, columns, weights) for rule in (_by_box, _by_count, _by_server))
    return [split for rule in rules for split in rule if split.score > _LEAST_SCORE]


def _by_box(
    problem: Lagrangian, given: Restrictions, columns: Columns, weights: Floats
) -> Iterator[Split]:
    """A box holds at most k UAVs, or more."""
    uavs = columns.owner == problem.n_mecs
    if uavs.any():
        for score, limits in best_limits(problem.in_tiles(columns.point[uavs]), weights[uavs]):
            parts = tuple(given._replace(limits=(*given.limits, limit)) for limit in limits)
            yield Split(score, ("box", tuple(edge // 16 for edge in limits[0].box)), parts)


def _by_count(
    problem: Lagrangian, given: Restrictions, columns: Columns, weights: Floats
) -> Iterator[Split]:
    """A server has at most k IoTs, or more."""
    share = weights[:, None] * (columns.owner[:, None] == np.arange(problem.n_mecs))
    count = columns.point[:, :1]
    mean = (share * count).sum(axis=0)
    spread = np.sqrt((share * (count - mean) ** 2).sum(axis=0))
    for mec in np.flatnonzero(spread > 0.01).tolist():
        fewer, more = given.count_range.copy(), given.count_range.copy()
        fewer[mec, 1] = k = np.clip(np.floor(mean[mec]), fewer[mec, 0], fewer[mec, 1] - 1)
        more[mec, 0] = k + 1
        parts = tuple(given._replace(count_range=part) for part in (fewer, more))
        yield Split(_COUNT_SCORE * spread[mec], ("count", mec, int(k)), parts)


def _by_server(
    problem: Lagrangian, given: Restrictions, columns: Columns, weights: Floats
) -> Iterator[Split]:
    """An IoT does not use a server, or does."""
    served = columns.shares_by_server(weights, problem.n_mecs)
    scores = _IOT_SCORE * 4 * served * (1 - served) * (1 + problem.excess[:, None])
    scores[(~given.forbidden).sum(axis=1) < 2] = 0.0
    for row in np.argsort(-scores.max(axis=1))[:_MOST_IOTS].tolist():
        at = row, int(scores[row].argmax())
        never, always = given.forbidden.copy(), given.forbidden.copy()
        never[at], always[row], always[at] = True, True, False
        parts = tuple(given._replace(forbidden=part) for part in (never, always))
        yield Split(scores[at], ("server", row), parts)


class _Pseudocosts:
    """The mean gain per unit of score, for each kind of split and each of its subjects."""

    def __init__(self, first_guess: float) -> None:
        self._first_guess = first_guess
        self._sums: dict[tuple[Hashable, ...], tuple[float, float]] = {}

    def predict(self, split: Split) -> float:
        """The gain to expect. A subject with few results counts partly as its kind."""
        rate = self._first_guess
        for length in range(1, len(split.name) + 1):
            gain, score = self._sums.get(split.name[:length], (0.0, 0.0))
            rate = (gain + 0.5 * split.score * rate) / (score + 0.5 * split.score)
        return rate * split.score

    def record(self, split: Split, gain: float) -> None:
        """Add what a split gained."""
        for length in range(1, len(split.name) + 1):
            gains, scores = self._sums.get(split.name[:length], (0.0, 0.0))
            self._sums[split.name[:length]] = _MEMORY * gains + gain, _MEMORY * scores + split.score


class Worker:
    """Turns a leaf into leaves that hold the same decisions."""

    def __init__(
        self, problem: Lagrangian, limits: Limits, pseudocosts: _Pseudocosts, seed: int
    ) -> None:
        self.problem, self.limits, self.pseudocosts = problem, limits, pseudocosts
        self.pool, self.rng = ColumnPool(problem), np.random.default_rng(seed)

    def advance(self, node: Node) -> list[Node]:
        """The node's two children or, if it cannot be divided yet, the node itself."""
        found = splits(self.problem, node.restrictions, *node.solution) if node.solution else []
        if node.estimate > self.limits.cutoff and node.tolerance > self._tolerance(node) / 8:
            found = []  # More accuracy may close it.
        if node.solution and not found:
            node.tolerance /= 2
        generations = self._best_children(node, found) if found else [self._generation(node)]
        return [self._finish(generation) for generation in generations]

    def _best_children(self, node: Node, found: list[Split]) -> list[ColumnGeneration]:
        """Try the most promising splits, without proof, until one gains about what was hoped."""
        best: list[ColumnGeneration] = []
        best_gain, left = -math.inf, self.limits.cutoff - node.bound
        gap = self.limits.known - node.bound
        for _ in range(min(_MOST_TRIALS, len(found))):
            promised = [self.pseudocosts.predict(split) for split in found]
            enough = best_gain > _GOOD_ENOUGH * min(max(promised), left)
            if enough or (best and clock_s() > self.limits.deadline):
                break
            split = found.pop(int(np.argmax(promised)))
            pair = [self._generation(self._child(node, part)) for part in split.parts]
            gains = [generation.estimate_bound() - node.estimate for generation in pair]
            gain = math.sqrt(
                math.prod(max(min(gain, 1.5 * gap), _LEAST_GAIN * gap) for gain in gains)
            )
            self.pseudocosts.record(split, gain)
            if not gain <= best_gain:
                best, best_gain = pair, gain
        return best

    def _generation(self, node: Node) -> ColumnGeneration:
        return ColumnGeneration(self.problem, node, self.limits, self.pool, self.rng)

    def _finish(self, generation: ColumnGeneration) -> Node:
        """Prove the node's bound. Keep its solution if that is accurate enough to branch on."""
        generation.run()
        node, problem, solution = generation.node, self.problem, generation.fractional_solution()
        if node.estimate < self.limits.known and clock_s() < self.limits.deadline:
            delay_s, plan = rounded_plan(problem.exact_model, problem.layout, *solution)
            self.limits.offer(problem.n_iots * delay_s / problem.scale_s, plan)
        node.columns, wanted = generation.useful_columns(), self._tolerance(node)
        node.solution = solution if node.tolerance < 4 * wanted else None
        node.tolerance = min(wanted, node.tolerance)
        return node

    def _child(self, node: Node, part: Restrictions) -> Node:
        duals = np.append(node.duals, np.zeros(len(part.limits) - len(node.restrictions.limits)))
        return replace(node, restrictions=part, duals=duals, tolerance=self._tolerance(node))

    def _tolerance(self, node: Node) -> float:
        known = self.limits.known
        return max(_TOLERANCE * min(known - node.bound, _WIDEST_GAP * known), _FINEST * known)


class Tree:
    """The leaves of the search. Between calls of `grow`, every decision lies in exactly one.

    A leaf is closed when it is within `gap` of the known delay, which starts at the scale.
    """

    def __init__(self, problem: Lagrangian, root: Node, gap: float) -> None:
        self.problem, self.leaves = problem, [root]
        self.limits = Limits(problem.n_iots, gap)
        self._pseudocosts = _Pseudocosts(_FIRST_GAIN * problem.n_iots)
        self._taken: list[Node] = []  # from `leaves`, by the workers
        self._changed = threading.Condition()

    @property
    def bound_s(self) -> float:
        """The lowest bound of any leaf, as a mean delay."""
        return float(self.leaves[0].bound * self.problem.scale_s / self.problem.n_iots)

    def grow(
        self, deadline: float, workers: int = 1, report: Callable[[], None] = lambda: None
    ) -> None:
        """Work on the leaves of least bound, until all are closed or the clock reads `deadline`.

        The calling thread is one of the workers, and calls `report` before each of its leaves.
        """
        self.limits.deadline = deadline
        with ThreadPoolExecutor(workers) as pool:
            others = [
                pool.submit(self._work, self.problem.for_another_thread(), seed, lambda: None)
                for seed in range(1, workers)
            ]
            self._work(self.problem, 0, report)
        for other in others:
            other.result()

    def _work(self, problem: Lagrangian, seed: int, report: Callable[[], None]) -> None:
        worker = Worker(problem, self.limits, self._pseudocosts, seed)
        try:
            while node := self._take():
                report()
                self._put_back(node, worker.advance(node))
        except BaseException:  # Also Ctrl-C, which the other threads do not receive.
            with self._changed:
                self.limits.deadline = -math.inf
                self._taken.clear()
                self._changed.notify_all()
            raise

    def _take(self) -> Node | None:
        """The lowest open leaf, or None if there will be no more."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_open() or not self._taken)
            if not self._is_open() or clock_s() >= self.limits.deadline:
                return None
            self._taken.append(heapq.heappop(self.leaves))
            return self._taken[-1]

    def _is_open(self) -> bool:
        """Whether work on the lowest leaf can help: it is neither closed nor solved exactly."""
        if not self.leaves:
            return False
        lowest, finest = self.leaves[0], _FINEST * self.limits.known
        return lowest.bound < self.limits.cutoff and lowest.tolerance >= finest / 2

    def _put_back(self, node: Node, parts: list[Node]) -> None:
        with self._changed:
            self._taken = [other for other in self._taken if other is not node]
            for part in parts:
                heapq.heappush(self.leaves, part)
            self._changed.notify_all()
