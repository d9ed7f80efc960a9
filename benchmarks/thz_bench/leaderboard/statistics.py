"""The statistics of a row. A case without a delay is passed in as infinitely slow."""

import numpy as np

from thz_gym.arrays import Floats

RESAMPLES = 10_000

_TIE = 1e-4  # Closer delays differ by where the solvers stop, not by what they found.


def bootstrap_interval(values: Floats) -> tuple[float, float]:
    """The 95% percentile bootstrap interval of the mean. Every row gets the same resamples."""
    picks = np.random.default_rng(0).integers(len(values), size=(RESAMPLES, len(values)))
    low, high = np.quantile(values[picks].mean(axis=1), [0.025, 0.975])
    return float(low), float(high)


def mean_gap(delays_s: Floats, targets_s: Floats) -> float:
    """The mean over cases of delay / target - 1. Negative where the target is beaten."""
    return float(np.mean(delays_s / targets_s - 1))


def win_rate(delays_s: Floats, rival_s: Floats) -> float:
    """The share of cases with less delay than the rival's. A tie is half; a failure is lost."""
    tied = np.isclose(delays_s, rival_s, rtol=_TIE, atol=0)
    return float(np.mean(np.isfinite(delays_s) * np.where(tied, 0.5, delays_s < rival_s)))
