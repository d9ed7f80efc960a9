"""The convex problem in z of (SP4.1), and the kernel that solves it.

IoTs interact only through each sub-band's use and each server's count and load. With a price on
those U + 2J sums the rows fall apart, so Newton's method runs on the prices instead of on z.
"""

from typing import NamedTuple

import numpy as np

from pdd_agent.pdd.queue_term import QueueTerm, load_at_price, load_cost
from pdd_agent.pdd.simplex import minimise_on_simplex
from thz_gym.arrays import Floats
from thz_gym.compiled import kernel


class Association(NamedTuple):
    """Minimise Σ ½ a z² + c z  +  ½ k Σ_u (use_u - target_u)²  +  the queue term.

    Each IoT's z is at least 0 and sums to 1, and no server is fuller than `FULLEST`.
    """

    curvature: Floats  # (I, J U) a
    linear: Floats  # (I, J U) c; infinite where an entry is closed
    band_weight: float  # k
    band_target: Floats  # (U,)
    spare_bands: bool  # if so, only use above the target counts
    queue: QueueTerm


def solve_association(problem: Association, prices: Floats) -> Floats:
    """The optimal z, of shape (I, J U). `prices` (U + 2J,) is a first guess, updated in place."""
    z, excess, give = np.empty(problem.linear.shape), np.empty(len(prices)), np.empty(len(prices))
    value = _dual(problem, prices, z, excess, give)
    for _ in range(200):
        if np.abs(excess).max() < 1e-6:
            break
        step = np.linalg.solve(_dual_curvature(problem, z, give), excess)
        value, moved = _climb(problem, prices, step, value, z, excess, give)
        if not moved:
            break
    return z


@kernel
def _dual(problem: Association, prices: Floats, z: Floats, excess: Floats, give: Floats) -> float:
    """The dual function. Writes its z, its gradient, and how each sum's supply grows with price."""
    queue, n_bands, n_mecs = problem.queue, len(problem.band_target), len(problem.queue.anchor)
    value = 0.0
    for band in range(n_bands):
        price = prices[band]
        # A spare sub-band has no price below 0; a steep wall stands in for that limit.
        give[band] = 1e6 if problem.spare_bands and price < 0.0 else 1.0 / problem.band_weight
        excess[band] = -(problem.band_target[band] + price * give[band])
        value -= price * (problem.band_target[band] + 0.5 * price * give[band])
    for mec in range(n_mecs):
        at = n_bands + mec
        give[at] = 1.0 / queue.count_curvature[mec]
        excess[at] = (queue.count_linear[mec] - prices[at]) * give[at]
        value -= 0.5 * excess[at] ** 2 / give[at]
        at += n_mecs
        load = load_at_price(queue, mec, prices[at])
        cost, _slope, bend = load_cost(queue, mec, load)
        give[at], excess[at] = 1.0 / bend, -load
        value += cost - prices[at] * load
    priced, support = np.empty(z.shape[1]), np.empty(z.shape[1], np.int64)
    for iot in range(len(z)):
        for mec in range(n_mecs):
            fee = prices[n_bands + mec] + prices[n_bands + n_mecs + mec] * queue.share[iot]
            for band in range(n_bands):
                at = mec * n_bands + band
                priced[at] = problem.linear[iot, at] + fee + prices[band]
        value += minimise_on_simplex(problem.curvature[iot], priced, z[iot], support)
        for at in range(z.shape[1]):
            if z[iot, at] > 0.0:
                excess[at % n_bands] += z[iot, at]
                excess[n_bands + at // n_bands] += z[iot, at]
                excess[n_bands + n_mecs + at // n_bands] += z[iot, at] * queue.share[iot]
    return value


@kernel
def _dual_curvature(problem: Association, z: Floats, give: Floats) -> Floats:
    """Minus the dual function's Hessian, where the same entries of z stay positive."""
    n_bands, n_mecs, size = len(problem.band_target), len(problem.queue.anchor), len(give)
    matrix, reach = np.zeros((size, size)), np.zeros(size)
    for iot in range(len(z)):
        total, amounts = 0.0, (1.0, 1.0, problem.queue.share[iot])
        for at in range(z.shape[1]):
            if z[iot, at] > 0.0:
                sums = (at % n_bands, n_bands + at // n_bands, n_bands + n_mecs + at // n_bands)
                softness = 1.0 / problem.curvature[iot, at]
                total += softness
                for i in range(3):
                    reach[sums[i]] += softness * amounts[i]
                    for j in range(3):
                        matrix[sums[i], sums[j]] += softness * amounts[i] * amounts[j]
        for i in range(size):
            if reach[i] != 0.0:
                for j in range(size):
                    matrix[i, j] -= reach[i] / total * reach[j]
        for i in range(size):
            reach[i] = 0.0
    for i in range(size):
        matrix[i, i] += give[i] + 1e-9
    return matrix


@kernel
def _climb(
    problem: Association,
    prices: Floats,
    step: Floats,
    value: float,
    z: Floats,
    excess: Floats,
    give: Floats,
) -> tuple[float, bool]:
    """Move the prices along `step`, backing off until the dual function rises."""
    start, rise = prices.copy(), 0.0
    for at in range(len(step)):
        rise += excess[at] * step[at]
    length = 1.0
    for _ in range(60):
        for at in range(len(step)):
            prices[at] = start[at] + length * step[at]
        there, slope = _dual(problem, prices, z, excess, give), 0.0
        for at in range(len(step)):
            slope += excess[at] * step[at]
        if slope >= 0.0 or there >= value + 0.1 * length * rise - 1e-14 * abs(value):
            return there, True
        # Where the tangents at the two ends meet, the maximum cannot be far.
        meet = (there - value - slope * length) / (rise - slope)
        length = min(max(meet, 0.01 * length), 0.7 * length)
    return there, False
