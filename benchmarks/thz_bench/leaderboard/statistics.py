"""The statistics of a row. A case without a delay is passed in as infinitely slow."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from thz_gym.model.arrays import Floats, Ints

RESAMPLES = 10_000

_TIE = 1e-4  # Closer delays differ by where the solvers stop, not by what they found.


def bootstrap_interval(values: Floats) -> tuple[float, float]:
    """The 95% percentile bootstrap interval of the mean of (seeds, cases) or (cases,) values."""
    return interval_of(resampled_means(values)[0])


def resampled_means(values: Floats) -> Floats:
    """(2, RESAMPLES): the mean of each resample of (seeds, cases) or (cases,) values.

    Each resample draws seeds and cases, because every seed plays the same cases. A bootstrap of
    a few seeds is far too narrow, so the seeds' means are first moved apart, by Bessel's factor
    and by Student's quantile over the normal one.

    Every call draws the same cases, but its two results draw other seeds. So one row's first result
    minus another's second is paired by case, and not by seed.
    """
    values = np.atleast_2d(values)
    seeds, cases = values.shape
    if seeds > 1:
        widening = np.sqrt(seeds / (seeds - 1)) * stdtrit(seeds - 1, 0.975) / ndtri(0.975)
        values = values + (widening - 1) * (values.mean(axis=1, keepdims=True) - values.mean())
    weights, picked_seeds = _resamples(seeds, cases, RESAMPLES)
    seed_means = values @ weights
    return np.asarray(np.take_along_axis(seed_means[None], picked_seeds, axis=1).mean(axis=1))


@lru_cache(maxsize=4)
def _resamples(seeds: int, cases: int, count: int) -> tuple[Floats, Ints]:
    """Each case's share of each resample, (cases, count), and two draws of seeds for each."""
    rng = np.random.default_rng(0)
    cells = rng.integers(cases, size=(count, cases)) * count + np.arange(count)[:, None]
    weights = np.bincount(cells.ravel(), minlength=cases * count).reshape(cases, count) / cases
    return weights, rng.integers(seeds, size=(2, seeds, count))


def interval_of(means: Floats) -> tuple[float, float]:
    """The middle 95% of resampled means."""
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


def clearly_better(delays_s: Sequence[Floats]) -> NDArray[np.bool_]:
    """(rows, rows): whether a row's (seeds, cases) delays are below another's by more than noise.

    Its mean must be lower by more than a tie, and the interval of the paired differences must lie
    below 0. These are differences of logarithms, so that one huge delay does not make a row tie
    with all others. One seed of one case has no interval, and its mean decides.
    """
    means_s = np.array([row.mean() for row in delays_s])
    logs = np.array([resampled_means(np.log(row)) for row in delays_s]).reshape(-1, 2, RESAMPLES)
    below = np.array([(row[0] < logs[:, 1]).mean(axis=1) for row in logs])
    return np.asarray((below > 0.975) & is_below(means_s[:, None], means_s))


def is_below(delay_s: Any, other_s: Any) -> Any:
    """Whether a delay is below another by more than a tie. Takes arrays too."""
    return delay_s < (1 - _TIE) * other_s


def gaps(delays_s: Floats, targets_s: Floats) -> Floats:
    """Each delay / its case's target - 1. Negative where the target is beaten."""
    return delays_s / targets_s - 1


def pareto_front(times_s: Floats, costs: Floats) -> list[int]:
    """The points, fastest first, that beat every faster one of them by more than a tie."""
    front: list[int] = []
    for place in np.lexsort((costs, times_s)).tolist():
        if not front or is_below(costs[place], costs[front[-1]]):
            front.append(place)
    return front


def win_rate(delays_s: Floats, rival_s: Floats) -> float:
    """The share of cases with less delay than the rival's. A tie is half; a failure is lost."""
    tied = np.isclose(delays_s, rival_s, rtol=_TIE, atol=0)
    return float(np.mean(np.isfinite(delays_s) * np.where(tied, 0.5, delays_s < rival_s)))
