"""(SP1), (SP2) and (SP4.1) in cvxpy, as the paper solves them: the kernels' reference."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pdd_agent.pdd.association import LOAD_PROXIMITY, Association, QueueTerm
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import Model
from thz_gym.support.messages import InputError

_NOISE = 1e-7  # An interior-point method leaves about this much in place of 0.


def solve_relays(curvature: Floats, linear: Floats, weight: Floats, _first: Floats) -> Floats:
    """As `relays.solve_relays`."""
    if not linear.size:
        return linear
    alpha = cp.Variable(linear.shape, nonneg=True)
    shared = cp.sum_squares(cp.sum(cp.multiply(weight, alpha), axis=0))
    _minimise(_quadratic(curvature, linear, alpha) + shared, [cp.sum(alpha, axis=1) <= 1])
    return _cleaned(alpha.value)


def solve_power(model: Model, gain: Floats, weights: Floats) -> Floats:
    """As `backends.theorem2_powers_w`, without Theorem 2."""
    power_w = np.zeros(weights.shape)
    for uav in np.flatnonzero(weights.any(axis=0)):
        iots = np.flatnonzero(weights[:, uav])
        share = cp.Variable(len(iots), nonneg=True)
        # Below an SNR of 1e-4 the cones lose their digits, and only the links' ratios matter.
        snr = gain[iots, uav] * model.uav_power_w
        lifted = np.maximum(snr, 1e-4)
        weight = weights[iots, uav] * (lifted / snr) / np.log1p(lifted)
        nats = cp.multiply(1 / np.log1p(lifted), cp.log1p(cp.multiply(lifted, share)))
        _minimise(weight / weight.sum() @ cp.inv_pos(nats), [cp.sum(share) <= 1])
        shares = np.maximum(share.value, 1e-12)
        power_w[iots, uav] = model.uav_power_w * shares / shares.sum()
    return power_w


def solve_association(problem: Association, _prices: Floats) -> Floats:
    """As `association.solve_association`."""
    n_iots, n_mecs = problem.linear.shape
    iot, mec = at = np.nonzero(np.isfinite(problem.linear))
    z = cp.Variable(len(iot), nonneg=True)

    def summed(group: Any, size: int, amount: Floats | float = 1.0) -> Any:
        entries = (amount * np.ones(len(iot)), (group, np.arange(len(iot))))
        return sparse.csr_array(entries, shape=(size, len(iot))) @ z

    count, load = cp.Variable(n_mecs), cp.Variable(n_mecs, nonneg=True)
    _minimise(
        _quadratic(problem.curvature[at], problem.linear[at], z)
        + _queue_cost(problem.queue, count, load),
        [
            summed(iot, n_iots) == 1,
            summed(mec, n_mecs) == count,
            summed(mec, n_mecs, problem.queue.share[iot]) == load,
            load <= problem.queue.max_load,
        ],
    )
    answer = np.zeros(problem.linear.shape)
    answer[at] = _cleaned(z.value)
    return np.asarray(answer / answer.sum(axis=1, keepdims=True))


def _queue_cost(term: QueueTerm, count: Any, load: Any) -> Any:
    cost = _quadratic(term.count_curvature, term.count_linear, count)
    cost += LOAD_PROXIMITY / 2 * cp.sum_squares(load - term.anchor)
    for mec, square_weight in enumerate(term.square_weight):
        x, power = load[mec] / term.capacity[mec], float(term.units[mec]) ** 0.5
        load_times_wait = cp.quad_over_lin(cp.power(x, (power + 1) / 2), 1 - x)
        if term.lemma2_weight:
            cost += term.lemma2_weight * load_times_wait
        else:  # w = x^√s + x w, which cvxpy can see is convex.
            cost += square_weight * cp.square(cp.power(x, power) + load_times_wait)
    return cost


def _quadratic(curvature: Floats, linear: Floats, x: Any) -> Any:
    return cp.sum(cp.multiply(curvature / 2, cp.square(x)) + cp.multiply(linear, x))


def _minimise(cost: Any, constraints: list[Any]) -> None:
    problem = cp.Problem(cp.Minimize(cost), constraints)
    for solver in (cp.CLARABEL, cp.SCS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inaccurate step is still a step.
            try:
                problem.solve(solver=solver)
            except cp.SolverError:
                continue
        if problem.status in cp.settings.SOLUTION_PRESENT:
            return
    raise InputError("cvxpy could not solve a subproblem of this scenario. Use backend='kernels'.")


def _cleaned(values: Floats) -> Floats:
    return np.where(values < _NOISE, 0.0, np.minimum(values, 1.0))
