"""The convex surrogate for the computation delay in (SP4.1).

A server with n IoTs and utilisation x costs n w(x) beyond a constant, where w(x) = x^√s / (1 - x)
is the Erlang bound's wait in units of 1/sμ. With equal rates n is a multiple of x and the product
is convex (Lemma 2). With unequal rates it is not, and n w ≤ (θn² + w²/θ) / 2 takes its place, which
is tight at θ = w/n. Either way a small proximal term keeps it strongly convex.
"""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import lean_kernel
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import Model
from thz_gym.physics.queueing import STABLE_SHARE, capacity_per_s, erlang_c_bound

_MAX_UTILISATION = 1 - 1e-6
COUNT_PROXIMITY = 1e-3
LOAD_PROXIMITY = 5e-2
_LEAST_WEIGHT = 1e-5


class QueueTerm(NamedTuple):
    """Σ over servers of  ½ a n² + c n + A x w(x) + B w(x)² + ½ `LOAD_PROXIMITY` (x - x₀)²."""

    share: Floats  # (I,) each IoT's rate over sμ
    count_curvature: Floats  # (J,) a
    count_linear: Floats  # (J,) c
    lemma2_weight: float  # A
    square_weight: Floats  # (J,) B
    anchor: Floats  # (J,) x₀
    units: int  # s
    max_utilisation: float  # the limit on x


def queue_term(model: Model, rate_per_s: Floats, served: Floats, scale_s: float) -> QueueTerm:
    """The surrogate around the present shares `served` (I, J), in units of `scale_s`."""
    capacity = capacity_per_s(model.computing_units, model.service_rate_per_s)
    share, weight = rate_per_s / capacity, max(1 / (capacity * scale_s), _LEAST_WEIGHT)
    # A server holds whole IoTs, so it cannot carry more than the heaviest of as many as fit.
    rising = np.sort(share)
    most = np.count_nonzero(np.cumsum(rising) <= STABLE_SHARE)
    max_utilisation = min(_MAX_UTILISATION, float(rising[-most:].sum()) + 1e-5)
    count, anchor = served.sum(axis=0), np.minimum(share @ served, max_utilisation)
    curvature, square_weight = np.full(len(count), COUNT_PROXIMITY), np.zeros(len(count))
    lemma2_weight = weight / share[0] if share.min() == share.max() else 0.0
    if not lemma2_weight:
        # Any θ > 0 gives an upper bound; the clip keeps an empty or full server able to change.
        x = np.clip(anchor, 0.1, 0.99)
        wait = erlang_c_bound(model.computing_units, x * model.computing_units) / (1 - x)
        theta = np.maximum(wait, 0.02) / np.maximum(count, 0.5)
        curvature, square_weight = curvature + weight * theta, weight / (2 * theta)
    linear = -COUNT_PROXIMITY * count
    return QueueTerm(
        share,
        curvature,
        linear,
        lemma2_weight,
        square_weight,
        anchor,
        model.computing_units,
        max_utilisation,
    )


@lean_kernel
def load_cost(term: QueueTerm, mec: int, x: float) -> tuple[float, float, float]:
    """One server's terms in x, with their first and second derivatives."""
    away = x - term.anchor[mec]
    cost, slope = 0.5 * LOAD_PROXIMITY * away * away, LOAD_PROXIMITY * away
    curvature = LOAD_PROXIMITY
    if x > 1e-12:
        power, free = term.units**0.5, 1.0 - x
        wait = erlang_c_bound(term.units, x * term.units) / free
        growth = power / x + 1.0 / free
        wait1, wait2 = wait * growth, wait * (growth**2 - power / (x * x) + 1.0 / (free * free))
        a, b = term.lemma2_weight, term.square_weight[mec]
        cost += a * x * wait + b * wait * wait
        slope += a * (wait + x * wait1) + 2.0 * b * wait * wait1
        curvature += a * (2.0 * wait1 + x * wait2) + 2.0 * b * (wait1 * wait1 + wait * wait2)
    return cost, slope, curvature


@lean_kernel
def load_at_price(term: QueueTerm, mec: int, price: float) -> float:
    """The x ≤ `max_utilisation` at which `load_cost` has this slope, by bracketed Newton steps."""
    unqueued: float = term.anchor[mec] + price / LOAD_PROXIMITY
    if unqueued <= 0.0:
        return unqueued
    if load_cost(term, mec, term.max_utilisation)[1] <= price:
        return term.max_utilisation
    low, high, x = 0.0, term.max_utilisation, float(term.anchor[mec])
    for _ in range(80):
        _cost, slope, curvature = load_cost(term, mec, x)
        low, high = (x, high) if slope < price else (low, x)
        step = (price - slope) / curvature
        if abs(step) < 1e-13 or high - low < 1e-14:
            break
        x = x + step if low < x + step < high else 0.5 * (low + high)
    return x
