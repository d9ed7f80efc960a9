"""The ways to divide a node in two, so that neither part contains the master's solution.

What past splits gained predicts what others will. No bound depends on that prediction.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.columns import Columns, best_limits
from pdd_agent.bound.lagrangian import Lagrangian, Restrictions
from thz_gym.model.arrays import Floats

# The scores of a fractional count and of an evenly split IoT, on the scale of `best_limits`.
_COUNT_SCORE, _IOT_SCORE = 60.0, 30.0
_LEAST_SCORE = 0.05
_MOST_IOTS = 20

_MEMORY = 0.8  # The weight of a result falls by this factor with each later one.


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


class Pseudocosts:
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
