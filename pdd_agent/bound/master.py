"""The master linear programme, which proposes duals, and real plans near its solutions.

No bound depends on the accuracy of either.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from pdd_agent.bound.columns import NO_OWNER, Columns, joined
from pdd_agent.bound.lagrangian import Lagrangian
from pdd_agent.polish import polish
from thz_gym.compiled import kernel
from thz_gym.model.arrays import Bools, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.packing import fits_servers
from thz_gym.responses.start import direct_plan

_PRIMAL_SIMPLEX = 4
_BOX_ROOM = 1e-4  # UAVs. Without it, the dual of an empty box could grow at no cost.


class MasterSolution(NamedTuple):
    """An optimum of the master."""

    value: float
    duals: Floats  # of the dualised constraints
    owner_duals: Floats  # (J + 2,) of each server, of the UAVs, and 0 for direct links
    weights: Floats  # of the columns
    at_trust_boundary: bool  # whether the trust region limits the duals


class Master:
    """The restricted master problem over the known columns, with its duals in a trust region."""

    def __init__(self, problem: Lagrangian, columns: Columns) -> None:
        self.problem, limits = problem, problem.restrictions.limits
        self.demand = np.append(problem.demand, [limit.uavs for limit in limits])
        self.size = size = len(self.demand)
        self.at_most, self.at_least = np.zeros((2, size), dtype=bool)
        self.at_most[problem.bands] = True
        self.at_most[problem.size :] = [limit.at_most for limit in limits]
        self.at_least[problem.size :] = [not limit.at_most for limit in limits]
        owners = np.append(np.ones(problem.n_mecs), problem.model.n_uavs)
        room = _BOX_ROOM * (np.arange(size) >= problem.size)
        lower = np.append(np.where(self.at_most, -np.inf, self.demand - room), owners)
        upper = np.append(np.where(self.at_least, np.inf, self.demand + room), owners)
        self.lp = highspy.Highs()
        self.lp.silent()
        self.lp.setOptionValue("presolve", "off")
        self.lp.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        self.lp.addRows(len(lower), lower, upper, 0, [], [], [])
        self.lp.setOptionValue("simplex_scale_strategy", 0)
        self.lp.setOptionValue("primal_simplex_bound_perturbation_multiplier", 0.0)
        self.signs = np.where(self.at_least, 0, -np.inf), np.where(self.at_most, 0, np.inf)
        self.slacks = np.arange(2 * size, dtype=np.int32)
        steps = np.vstack([np.eye(size), -np.eye(size)])
        self._append(np.zeros(2 * size), np.full(2 * size, NO_OWNER), steps)
        self.columns, self.use = columns.take(np.arange(0)), np.empty((0, size))
        self.add(columns, problem.use_of(columns))

    def add(self, columns: Columns, use: Floats) -> None:
        """Add columns, which have these coefficients."""
        self._append(columns.cost, columns.owner, use)
        self.columns, self.use = joined(self.columns, columns), np.concatenate([self.use, use])

    def keep(self, kept: Bools) -> None:
        """Drop the columns where `kept` is false."""
        dropped = 2 * self.size + np.flatnonzero(~kept)
        self.lp.deleteCols(len(dropped), dropped)
        self.columns, self.use = self.columns.take(np.flatnonzero(kept)), self.use[kept]

    def signed(self, duals: Floats) -> Floats:
        """The nearest duals whose signs suit the inequalities, as a valid bound needs."""
        return np.minimum(np.maximum(duals, self.signs[0]), self.signs[1])

    def propose(self, centre: Floats, radius: Floats, seconds: float) -> MasterSolution | None:
        """The best duals within `radius` of `centre`; None if the solver fails or runs too long."""
        self.lp.setOptionValue("time_limit", self.lp.getRunTime() + seconds)
        slack_costs = np.concatenate([centre + radius, radius - centre])
        self.lp.changeColsCost(len(slack_costs), self.slacks, slack_costs)
        self.lp.run()
        if self.lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self.lp.getSolution()
        duals, weights = np.array(solution.row_dual), np.array(solution.col_value)
        # Each route has one IoT and one sub-band, so a cost common to all sub-bands can move to
        # the IoTs. That loses nothing, and lets the pricing problem rule routes out sooner.
        common = min(duals[self.problem.bands].max(), 0.0)
        duals[self.problem.bands] -= common
        duals[: self.problem.n_iots] += common
        return MasterSolution(
            self.lp.getObjectiveValue(),
            self.signed(duals[: self.size]),
            np.append(duals[self.size :], 0.0),
            weights[len(slack_costs) :],
            bool(weights[: len(slack_costs)].sum() > 1e-3),
        )

    def _append(self, cost: Floats, owner: Ints, use: Floats) -> None:
        n, (starts, rows, values) = len(cost), _sparse(owner, use)
        self.lp.addCols(n, cost, np.zeros(n), np.full(n, np.inf), len(rows), starts, rows, values)


@kernel
def _sparse(owner: Ints, use: Floats) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
    """Columns in compressed form, each with a 1 in its owner's row."""
    count, size = use.shape
    starts, rows = np.empty(count, np.int32), np.empty(count * (size + 1), np.int32)
    values, at = np.empty(len(rows)), 0
    for column in range(count):
        starts[column] = at
        for row in range(size):
            if use[column, row] != 0.0:
                rows[at], values[at] = row, use[column, row]
                at += 1
        if owner[column] != NO_OWNER:
            rows[at], values[at] = size + owner[column], 1.0
            at += 1
    return starts, rows[:at], values[:at]


def rounded_plan(
    model: Model, layout: Layout, columns: Columns, weights: Floats
) -> tuple[float, Plan]:
    """A real plan near a solution of the master, after its mean delay. It may beat the known one.

    The delay is infinite if rounding overloads a server.
    """
    plan, n_mecs = direct_plan(model, layout), len(layout.mec_xy_m)
    plan.mec[:] = columns.shares_by_server(weights, n_mecs).argmax(axis=1)
    if not fits_servers(layout.rate_per_s, plan.mec, layout.servers, np.empty(n_mecs)):
        return math.inf, plan
    share = weights[:, None] * (columns.route[:, :, 1] >= 0)
    best_share = share[columns.owner == NO_OWNER].sum(axis=0)
    uavs = columns.owner == n_mecs
    share, left, xy_m = share[uavs], weights[uavs], columns.point[uavs, :2]
    for uav in range(model.n_uavs if uavs.any() else 0):
        # A UAV stands at the heaviest column left, and takes a weight of 1 from the nearest.
        plan.uav_xy_m[uav] = xy_m[left.argmax()]
        order, taken = np.argsort(((xy_m - plan.uav_xy_m[uav]) ** 2).sum(axis=1)), left.copy()
        taken[order] = np.diff(np.cumsum(left[order]).clip(max=1.0), prepend=0.0)
        left, own_share = left - taken, (taken / weights[uavs]) @ share
        plan.relay[:] = np.where(own_share > best_share, uav, plan.relay)
        best_share = np.maximum(best_share, own_share)
    return polish(model, layout, plan), plan
