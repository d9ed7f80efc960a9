"""The convex problem in z of (SP4.1): its surrogate for the computation delay, and its solver.

A server with n IoTs and utilisation x costs n w(x) beyond a constant, where w(x) = x^√s / (1 - x)
is the Erlang bound's wait in units of 1/sμ. With equal rates n is a multiple of x and the product
is convex (Lemma 2). With unequal rates it is not, and n w ≤ (θn² + w²/θ) / 2 takes its place, which
is tight at θ = w/n. Either way a small proximal term keeps it strongly convex.

Each server has its own s and μ. So loads y count in units of the mean capacity, and a server with k
times that capacity has x = y / k. Its IoTs also pay what its 1/μ is above the mean server's.

IoTs interact only through each server's count and load. With a price (a dual variable) on those 2J
sums the problem separates by IoT, so Newton's method runs on the prices instead of on z.
(SP1) shares the programme for one IoT's row.
"""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import kernel, lean_kernel
from thz_gym.model.arrays import Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.model.nodes import capacities_per_s
from thz_gym.physics.queueing import STABLE_SHARE, capacity_per_s, erlang_c_bound

_MAX_UTILISATION = 1 - 1e-6
_COUNT_PROXIMITY = 1e-3
LOAD_PROXIMITY = 5e-2
_LEAST_WEIGHT = 1e-5

_TOLERANCE, _DAMPING = 1e-6, 0.5


class QueueTerm(NamedTuple):
    """Σ over servers of  ½ a n² + c n + A x w(x) + B w(x)² + ½ `LOAD_PROXIMITY` (y - y₀)²."""

    share: Floats  # (I,) each IoT's rate over the mean sμ
    count_curvature: Floats  # (J,) a
    count_linear: Floats  # (J,) c
    lemma2_weight: float  # A
    square_weight: Floats  # (J,) B
    anchor: Floats  # (J,) y₀
    units: Ints  # (J,) s
    capacity: Floats  # (J,) k
    max_load: Floats  # (J,) the limit on y


class QueueSurrogate:
    """Makes the `QueueTerm` around each z of one run, in units of `scale_s`."""

    def __init__(self, model: Model, layout: Layout, scale_s: float) -> None:
        mean_per_s = capacity_per_s(model.mean_units, model.mean_service_rate_per_s)
        self.share = share = layout.rate_per_s / mean_per_s
        self._units = layout.servers["units"].copy()
        self._capacity = capacity = capacities_per_s(layout.servers) / mean_per_s
        self._weight = max(1 / (mean_per_s * scale_s), _LEAST_WEIGHT)
        self._lemma2_weight = self._weight / share[0] if share.min() == share.max() else 0.0
        service_s = 1 / layout.servers["service_rate_per_s"] - 1 / model.mean_service_rate_per_s
        self._service = service_s / scale_s
        # A server holds whole IoTs, so it cannot carry more than the heaviest of as many as fit.
        rising = np.sort(share)
        most = np.searchsorted(np.cumsum(rising), STABLE_SHARE * capacity, side="right")
        heaviest = np.array([rising[len(rising) - count :].sum() for count in most])
        self._max_load = np.minimum(_MAX_UTILISATION * capacity, heaviest + 1e-5)

    def around(self, served: Floats) -> QueueTerm:
        """The surrogate that is tight at the present shares `served` (I, J)."""
        units, capacity = self._units, self._capacity
        count, anchor = served.sum(axis=0), np.minimum(self.share @ served, self._max_load)
        curvature, square_weight = np.full(len(count), _COUNT_PROXIMITY), np.zeros(len(count))
        if not self._lemma2_weight:
            # Any θ > 0 gives an upper bound; the clip keeps an empty or full server able to change.
            x, weight = np.clip(anchor / capacity, 0.1, 0.99), self._weight / capacity
            wait = erlang_c_bound(units, x * units) / (1 - x)
            theta = np.maximum(wait, 0.02) / np.maximum(count, 0.5)
            curvature, square_weight = curvature + weight * theta, weight / (2 * theta)
        linear = self._service - _COUNT_PROXIMITY * count
        terms = curvature, linear, self._lemma2_weight, square_weight
        return QueueTerm(self.share, *terms, anchor, units, capacity, self._max_load)


@lean_kernel
def load_cost(term: QueueTerm, mec: int, y: float) -> tuple[float, float, float]:
    """One server's terms in its load y, with their first and second derivatives."""
    away, capacity, units = y - term.anchor[mec], term.capacity[mec], term.units[mec]
    cost, slope = 0.5 * LOAD_PROXIMITY * away * away, LOAD_PROXIMITY * away
    curvature, x = LOAD_PROXIMITY, y / capacity
    if x > 1e-12:
        power, free = units**0.5, 1.0 - x
        wait = erlang_c_bound(units, x * units) / free
        growth = power / x + 1.0 / free
        wait1, wait2 = wait * growth, wait * (growth**2 - power / (x * x) + 1.0 / (free * free))
        a, b = term.lemma2_weight, term.square_weight[mec]
        cost += a * x * wait + b * wait * wait
        slope += (a * (wait + x * wait1) + 2.0 * b * wait * wait1) / capacity
        bend = a * (2.0 * wait1 + x * wait2) + 2.0 * b * (wait1 * wait1 + wait * wait2)
        curvature += bend / (capacity * capacity)
    return cost, slope, curvature


@lean_kernel
def _load_at_price(term: QueueTerm, mec: int, price: float) -> float:
    """The y ≤ `max_load` at which `load_cost` has this slope, by bracketed Newton steps."""
    unqueued: float = term.anchor[mec] + price / LOAD_PROXIMITY
    if unqueued <= 0.0:
        return unqueued
    low, high, y = 0.0, float(term.max_load[mec]), float(term.anchor[mec])
    if load_cost(term, mec, high)[1] <= price:
        return high
    for _ in range(80):
        _cost, slope, curvature = load_cost(term, mec, y)
        low, high = (y, high) if slope < price else (low, y)
        step = (price - slope) / curvature
        if abs(step) < 1e-13 or high - low < 1e-14:
            break
        y = y + step if low < y + step < high else 0.5 * (low + high)
    return y


@lean_kernel
def minimise_on_simplex(curvature: Floats, linear: Floats, row: Floats) -> float:
    """Write the `row` ≥ 0 of sum 1 that minimises Σ ½ a x² + c x, and return that minimum.

    The answer is max(0, (level - c) / a), and Michelot's method finds the level. `depth` is the
    level minus the least c. An infinite c forces an entry to 0.
    """
    lowest, depth = np.inf, 0.0
    for at in range(len(linear)):
        if linear[at] < lowest:
            lowest, depth = linear[at], curvature[at]
    while True:
        weight, weighted = 0.0, 1.0
        for at in range(len(linear)):
            if linear[at] - lowest < depth:
                weight += 1.0 / curvature[at]
                weighted += (linear[at] - lowest) / curvature[at]
        if not weighted / weight < depth:
            break
        depth = weighted / weight
    value = 0.0
    for at in range(len(linear)):
        row[at] = max(0.0, (depth - (linear[at] - lowest)) / curvature[at])
        if row[at] > 0.0:
            value += row[at] * (0.5 * curvature[at] * row[at] + linear[at])
    return value


class Association(NamedTuple):
    """Minimise Σ ½ a z² + c z  +  the queue term.

    Each IoT's z is at least 0 and sums to 1, and no server is fuller than the queue term allows.
    """

    curvature: Floats  # (I, J) a
    linear: Floats  # (I, J) c; infinite where an entry is closed
    queue: QueueTerm


class _Dual(NamedTuple):
    """The prices, and the z that is optimal at them."""

    prices: Floats  # (2J,) of the counts, then of the loads
    excess: Floats  # (2J,) demand less supply of each sum: the dual function's gradient
    supply_slope: Floats  # (2J,) how supply grows with price
    ranked: Ints  # (I, J) each IoT's servers by rising c
    support: Ints  # (I, J) the servers where z is positive
    z: Floats  # (I, J) its values there
    used: Ints  # (I,) how many such servers there are


def solve_association(problem: Association, prices: Floats) -> Floats:
    """The optimal z, of shape (I, J). `prices` (2J,) is a first guess, updated in place."""
    shape = problem.linear.shape
    dual = _Dual(
        prices,
        excess=np.empty(len(prices)),
        supply_slope=np.empty(len(prices)),
        ranked=problem.linear.argsort(axis=1),
        support=np.empty(shape, dtype=np.int64),
        z=np.empty(shape),
        used=np.zeros(shape[0], dtype=np.int64),
    )
    if not _newton(problem, dual, _TOLERANCE, 30, 0.0):
        # The dual of a nearly linear problem is not smooth, so Newton's method is slow.
        # Take damped steps on a sequence of problems with less and less smoothing.
        for smoothing in (3.0, 0.3, 0.03):
            smoothed = problem._replace(curvature=problem.curvature + smoothing)
            _newton(smoothed, dual, 0.05, 50, _DAMPING)
        _newton(problem, dual, _TOLERANCE, 200, _DAMPING)
    z, places = np.zeros(shape), np.nonzero(np.arange(dual.used.max()) < dual.used[:, None])
    z[places[0], dual.support[places]] = dual.z[places]
    return z


@kernel
def _newton(
    problem: Association, dual: _Dual, tolerance: float, most_steps: int, damping: float
) -> bool:
    """Raise the dual function until demand meets supply. False if the steps ran out first."""
    value, length = _evaluate_dual(problem, dual), 1.0
    for _ in range(most_steps):
        residual = 0.0
        for excess in dual.excess:
            residual = max(residual, abs(excess))
        if residual < tolerance:
            return True
        step = _newton_step(problem, dual, 1e-9 + damping * residual)
        value, length = _line_search(problem, dual, step, value, min(4.0 * length, 1.0))
        if length == 0.0:
            return True
    return False


@lean_kernel
def _supply(queue: QueueTerm, dual: _Dual) -> float:
    """Write the supply of each sum at the prices, and return that part of the dual."""
    prices, excess, supply_slope, value = dual.prices, dual.excess, dual.supply_slope, 0.0
    n_mecs = len(queue.anchor)
    for mec in range(n_mecs):
        supply_slope[mec] = 1.0 / queue.count_curvature[mec]
        excess[mec] = (queue.count_linear[mec] - prices[mec]) * supply_slope[mec]
        value -= 0.5 * excess[mec] * excess[mec] / supply_slope[mec]
        at = n_mecs + mec
        load = _load_at_price(queue, mec, prices[at])
        cost, _slope, curvature = load_cost(queue, mec, load)
        supply_slope[at] = 1.0 / curvature if load < queue.max_load[mec] else 0.0
        excess[at] = -load
        value += cost - prices[at] * load
    return value


@kernel
def _evaluate_dual(problem: Association, dual: _Dual) -> float:
    """Write each IoT's best z at the prices, and return the dual function."""
    n_iots, n_mecs = problem.linear.shape
    prices, value = dual.prices, _supply(problem.queue, dual)
    curvature, linear, z = np.empty(n_mecs), np.empty(n_mecs), np.empty(n_mecs)
    least_count_price = least_load_price = np.inf
    for mec in range(n_mecs):
        least_count_price = min(least_count_price, prices[mec])
        least_load_price = min(least_load_price, prices[n_mecs + mec])
    for iot in range(n_iots):
        share = problem.queue.share[iot]
        # No entry whose c and price are above `level` can be in use, so far servers are not tried.
        level, count, weight, weighted = np.inf, 0, 0.0, 1.0
        for rank in range(n_mecs):
            mec = dual.ranked[iot, rank]
            if problem.linear[iot, mec] + least_count_price + least_load_price * share >= level:
                break
            cost = problem.linear[iot, mec] + prices[mec] + prices[n_mecs + mec] * share
            if cost < level:
                a = problem.curvature[iot, mec]
                dual.support[iot, count], curvature[count], linear[count] = mec, a, cost
                count, weight, weighted = count + 1, weight + 1.0 / a, weighted + cost / a
                level = min(level, min(cost + a, weighted / weight) + 1e-9)
        value += minimise_on_simplex(curvature[:count], linear[:count], z)
        used = 0
        for k in range(count):
            if z[k] > 0.0:
                mec = dual.support[iot, k]
                dual.excess[mec] += z[k]
                dual.excess[n_mecs + mec] += z[k] * share
                dual.support[iot, used], dual.z[iot, used], used = mec, z[k], used + 1
        dual.used[iot] = used
    return value


@lean_kernel
def _times_curvature(
    problem: Association, dual: _Dual, split: Ints, damping: float, vector: Floats, product: Floats
) -> None:
    """Multiply by minus the dual function's Hessian, where the same entries of z stay positive."""
    n_mecs = problem.linear.shape[1]
    for at in range(len(vector)):
        product[at] = (dual.supply_slope[at] + damping) * vector[at]
    for iot in split:
        share, total, mean = problem.queue.share[iot], 0.0, 0.0
        for k in range(dual.used[iot]):
            mec = dual.support[iot, k]
            total += 1.0 / problem.curvature[iot, mec]
            mean += (vector[mec] + share * vector[n_mecs + mec]) / problem.curvature[iot, mec]
        for k in range(dual.used[iot]):
            mec = dual.support[iot, k]
            rise = vector[mec] + share * vector[n_mecs + mec] - mean / total
            product[mec] += rise / problem.curvature[iot, mec]
            product[n_mecs + mec] += share * rise / problem.curvature[iot, mec]


@kernel
def _newton_step(problem: Association, dual: _Dual, damping: float) -> Floats:
    """Solve for the step by preconditioned conjugate gradients: only split IoTs join servers."""
    size, n_mecs = len(dual.prices), problem.linear.shape[1]
    split, count, diagonal = np.empty(len(dual.used), np.int64), 0, dual.supply_slope.copy()
    for iot in range(len(split)):
        if dual.used[iot] > 1:
            split[count], count = iot, count + 1
            share = problem.queue.share[iot]
            for mec in dual.support[iot, : dual.used[iot]]:
                diagonal[n_mecs + mec] += share * share / problem.curvature[iot, mec]
                diagonal[mec] += 1.0 / problem.curvature[iot, mec]
    step, direction, product = np.zeros(size), np.zeros(size), np.empty(size)
    left, first, before = dual.excess.copy(), 0.0, np.inf
    for _ in range(min(3 * size, 300)):
        norm = 0.0
        for at in range(size):
            norm += left[at] * left[at] / (diagonal[at] + damping)
        first = first or norm
        if norm <= 1e-8 * first:
            break
        for at in range(size):
            direction[at] = left[at] / (diagonal[at] + damping) + norm / before * direction[at]
        _times_curvature(problem, dual, split[:count], damping, direction, product)
        along, before = _dot(direction, product), norm
        if not along > 0.0:
            break
        for at in range(size):
            step[at] += norm / along * direction[at]
            left[at] -= norm / along * product[at]
    return step


@lean_kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@kernel
def _line_search(
    problem: Association, dual: _Dual, step: Floats, value: float, length: float
) -> tuple[float, float]:
    """Raise the dual function along `step`. Return its value, and the length taken (0 if none)."""
    start, rise = dual.prices.copy(), _dot(dual.excess, step)
    for _ in range(60):
        for at in range(len(step)):
            dual.prices[at] = start[at] + length * step[at]
        there = _evaluate_dual(problem, dual)
        slope = _dot(dual.excess, step)
        if slope >= 0.0 or there >= value + 0.1 * length * rise - 1e-14 * abs(value):
            return there, length
        # Where the tangents at the two ends meet, the maximum cannot be far.
        meet = (there - value - slope * length) / (rise - slope)
        length = min(max(meet, 0.01 * length), 0.7 * length)
    return there, 0.0
