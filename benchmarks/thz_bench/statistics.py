"""The statistics of a row, from its costs: mean delays, or minus an own objective's scores.

Less is better, and a case without a score is passed in as infinitely costly.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from thz_gym.model.arrays import Floats, Ints

RESAMPLES = 10_000

_NEAR_ZERO = 0.1  # of the median size of the targets
_TIE = 1e-4  # Closer costs differ by where the solvers stop, not by what they found.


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


def clearly_better(costs: Sequence[Floats], are_delays: bool = True) -> NDArray[np.bool_]:
    """(rows, rows): whether a row's (seeds, cases) costs are below another's by more than noise.

    Its mean must be lower by more than a tie, and the interval of the paired differences must lie
    below 0. These are differences of logarithms, so that one huge delay does not make a row tie
    with all others. Costs that may have either sign take the inverse hyperbolic sine instead. One
    seed of one case has no interval, and its mean decides.
    """
    if not costs:
        return np.zeros((0, 0), np.bool_)
    means, sizes = np.array([row.mean() for row in costs]), np.abs(np.vstack(costs))
    unit = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    softened = (
        np.log(row) if are_delays and sizes.all() else np.arcsinh(row / unit) for row in costs
    )
    resampled = np.array([resampled_means(row) for row in softened])
    below = np.array([(row[0] < resampled[:, 1]).mean(axis=1) for row in resampled])
    return np.asarray((below > 0.975) & is_below(means[:, None], means))


def is_below(cost: Any, other: Any) -> Any:
    """Whether a cost is below another by more than a tie. Takes arrays too."""
    return cost < other - _TIE * abs(other)


def gaps(costs: Floats, targets: Floats, units: Floats | None = None) -> Floats:
    """How far each cost is above its case's target, in `units`. Negative where it is below.

    By default the unit is the target, which gives delay / target - 1.
    """
    return costs / targets - 1 if units is None else (costs - targets) / units


def gap_units(targets: Floats, are_delays: bool = False) -> Floats | None:
    """What gaps are shares of: the size of each case's target.

    If an own objective's targets differ in sign, or one is near 0, a single case would decide the
    mean gap. Then all cases take the mean size. So they do if a delay is 0, as in an episode
    without an active IoT. None if every target is 0.
    """
    sizes = np.abs(targets)
    if are_delays and sizes.all():
        return sizes
    if not sizes.any():
        return None
    is_even = len(np.unique(np.sign(targets))) == 1 and sizes.min() >= _NEAR_ZERO * np.median(sizes)
    return sizes if is_even else np.full(len(sizes), sizes.mean())


def pareto_front(times_s: Floats, costs: Floats) -> list[int]:
    """The points, fastest first, that beat every faster one of them by more than a tie."""
    front: list[int] = []
    for place in np.lexsort((costs, times_s)).tolist():
        if not front or is_below(costs[place], costs[front[-1]]):
            front.append(place)
    return front


def win_rate(costs: Floats, rivals: Floats) -> float:
    """The share of cases with less cost than the rival's. A tie is half; a failure is lost."""
    tied = np.isclose(costs, rivals, rtol=_TIE, atol=0)
    return float(np.mean(np.isfinite(costs) * np.where(tied, 0.5, costs < rivals)))
