"""A node of the tree, and the work on it: good duals by column generation, and then a proof.

Costs are the `Lagrangian`'s.
"""

import math
import threading
from dataclasses import dataclass, field

import numpy as np

from pdd_agent.bound.cells import PricingBound, bound_pricing
from pdd_agent.bound.columns import TILES, Columns, blank_columns, joined
from pdd_agent.bound.lagrangian import Lagrangian, Restrictions
from pdd_agent.bound.master import Master, MasterSolution
from thz_gym.compiled import clock_s
from thz_gym.model.arrays import Bools, Floats, Plan

ROUNDING = 1e-9  # Each bound is lowered by this share of the size of its terms.

_CAPACITY = 2000  # columns
_MOST_COEFFICIENTS = 400_000

# The trust region's first half-widths, in units of the mean delay.
_RADIUS, _BAND_RADIUS, _BOX_RADIUS = 0.03, 0.003, 1.5
_KEPT_POINTS = 40
_PROOF_SLACK = 0.6  # of a node's tolerance
_NEAR_CUTOFF = 0.2  # The tolerance shrinks by this factor where that may close the node.


@dataclass(eq=False)
class Node:
    """The decisions that meet some restrictions. None costs less than `bound`."""

    bound: float
    restrictions: Restrictions
    duals: Floats
    columns: Columns  # to start from; some may break the restrictions
    tolerance: float
    estimate: float = -math.inf  # of the Lagrangian at `duals`; not proven
    solution: tuple[Columns, Floats] | None = None  # the master's, with weights, to branch on

    def __lt__(self, other: "Node") -> bool:
        return self.bound < other.bound


@dataclass
class Limits:
    """When to stop work on a node. All threads share them."""

    known: float  # the cost of the best known plan
    gap: float
    deadline: float = -math.inf  # on the clock `clock_s`
    found: Plan | None = None  # that plan, if the tree found it
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def cutoff(self) -> float:
        """A bound this high closes a node."""
        return self.known / (1 + self.gap)

    def offer(self, cost: float, plan: Plan) -> None:
        """Make a plan the best known, if it is better."""
        with self._lock:
            if cost < self.known:
                self.known, self.found = cost, plan


class ColumnPool:
    """One thread's latest distinct UAV columns, so that the heuristic need not find them again."""

    def __init__(self, problem: Lagrangian) -> None:
        self._uav = problem.n_mecs
        self._capacity = min(_CAPACITY, _MOST_COEFFICIENTS // problem.size)
        self._columns = blank_columns(0, self._uav, problem.n_iots)

    def add(self, columns: Columns) -> None:
        """Keep the UAV columns among these, and drop the oldest if the pool is full."""
        both = joined(columns.take(np.flatnonzero(columns.owner == self._uav)), self._columns)
        kinds = both.cost + both.point[:, 0]
        distinct = np.sort(np.unique(kinds.round(5), return_index=True)[1])
        self._columns = both.take(distinct[: self._capacity])

    def admitted(self, problem: Lagrangian) -> tuple[Columns, Floats]:
        """The columns that meet a node's restrictions, and their coefficients there."""
        columns = self._columns.take(np.flatnonzero(problem.admits(self._columns)))
        return columns, problem.use_of(columns)


class ColumnGeneration:
    """Raises a node's bound, but not far past the cutoff, until the deadline."""

    def __init__(
        self,
        problem: Lagrangian,
        node: Node,
        limits: Limits,
        pool: ColumnPool,
        rng: np.random.Generator,
    ) -> None:
        self.problem = problem = problem.restricted(node.restrictions)
        self.node, self.limits, self.rng = node, limits, rng
        self.pool, self.converged = pool, False
        self.pooled, self.pooled_use = pool.admitted(problem)
        self.safe = node.duals
        given = node.columns
        self.points = given.point[given.owner == problem.n_mecs][-_KEPT_POINTS:]
        columns = joined(
            given.take(np.flatnonzero(problem.admits(given))),
            problem.best_servers(node.duals)[1],
            problem.idle_uavs(self.points[-1:]),
        )
        self.master, self.weights = Master(problem, columns), np.zeros(len(columns.cost))
        self.used = self.weights > 0
        self.radius = np.full(self.master.size, _RADIUS)
        self.radius[problem.bands], self.radius[problem.size :] = _BAND_RADIUS, _BOX_RADIUS

    def estimate_bound(self) -> float:
        """Move the duals by dual ascent, keeping time for a proof. Return their likely bound."""
        now = clock_s()
        self.converged = self._ascend(now + 0.7 * (self.limits.deadline - now))
        self.node.estimate = self._estimate(self.node.duals)
        self.pool.add(self.fractional_solution()[0])
        return self.node.estimate

    def run(self) -> None:
        """Alternate dual ascent and proof until they agree."""
        while self.node.bound < self.limits.cutoff and clock_s() < self.limits.deadline:
            if not self.converged:
                self.estimate_bound()
            if self._prove() and self.converged:
                return
            self.converged = False

    def fractional_solution(self) -> tuple[Columns, Floats]:
        """The columns of positive weight in the master's solution, and their weights."""
        used = np.flatnonzero(self.weights > 1e-6)
        return self.master.columns.take(used), self.weights[used]

    def useful_columns(self) -> Columns:
        """The columns to pass to the node's children."""
        return self.master.columns.take(np.flatnonzero(self._useful()))

    def _ascend(self, deadline: float) -> bool:
        """Move the node's duals until they seem near the best. False if time ran out first."""
        node, reach = self.node, 1.0
        node.duals = max(node.duals, self.safe, key=self._estimate)
        while (now := clock_s()) < min(deadline, self.limits.deadline):
            proposal = self.master.propose(node.duals, reach * self.radius, deadline - now)
            if proposal is None:
                return True
            self.weights = proposal.weights
            self.used |= self.weights > 0
            self._generate(proposal)
            here, there = self._estimate(node.duals), self._estimate(proposal.duals)
            predicted_rise = proposal.value - here
            if there > here:
                node.duals = proposal.duals
            may_close = proposal.value > self.limits.cutoff > here - _NEAR_CUTOFF * node.tolerance
            converged = predicted_rise < (_NEAR_CUTOFF if may_close else 1) * node.tolerance and (
                not proposal.at_trust_boundary or reach >= 16
            )
            if (
                converged or max(here, there) > self.limits.cutoff + node.tolerance
            ) and self._search_area():
                return True
            if not proposal.at_trust_boundary:  # The duals could only drift among equal optima.
                reach = max(0.5 * reach, 0.05)
            elif there - here > 0.5 * predicted_rise or predicted_rise < node.tolerance:
                reach = min(2 * reach, 1e3)
            elif there - here < -predicted_rise:
                reach = max((0.5 if reach > 1 else 0.9) * reach, 0.05)
        return False

    def _prove(self) -> bool:
        """Raise the node's bound to what its duals prove. False if a cheaper column was found."""
        problem, node, n_uavs = self.problem, self.node, self.problem.model.n_uavs
        duals = self.master.signed(node.duals)
        problem.price_direct_links(duals)
        value, estimate = self._without_uavs(duals), self._estimate(duals)
        if n_uavs:
            least, slack = self._least_uav(duals), _PROOF_SLACK * node.tolerance
            if (margin := estimate - self.limits.cutoff) > 0.05 * node.tolerance:
                # The proof need only close the node, and is quicker the less it has to show.
                slack = min(0.9 * margin, node.tolerance)
                least -= (0.9 * margin - slack) / n_uavs
            found = bound_pricing(
                problem.pricing_problem(duals),
                problem.work,
                problem.boxes,
                -problem.scale_s * duals[problem.size :],
                PricingBound(problem.scale_s * least, self.points),
                problem.scale_s * slack / n_uavs,
                self.limits.deadline,
            )
            value += n_uavs * found.bound_s / problem.scale_s
            self._add_cheaper_uavs(duals, found.points)
        value -= ROUNDING * float(np.abs(duals).sum() + abs(value))
        if math.isfinite(value) and value > node.bound:
            node.bound, self.safe = value, duals
        return self._estimate(duals) > estimate - node.tolerance

    def _generate(self, proposal: MasterSolution) -> None:
        """Add the columns whose reduced cost is negative at the proposed duals."""
        problem, duals, asked = self.problem, proposal.duals, proposal.duals.copy()
        parts = [problem.price_direct_links(duals), problem.best_servers(duals)[1]]
        if problem.model.n_uavs:
            parts.append(problem.uav_columns(duals, self._starts(), self.limits.deadline))
            parts.append(self._cheapest_pooled(duals, 8))
        found = joined(*parts)
        use = problem.use_of(found)
        gain = found.cost - use @ asked - proposal.owner_duals[found.owner]
        # Starts often end in the same column.
        kinds = zip(gain.round(7).tolist(), found.owner.tolist(), strict=True)
        distinct = {kind: at for at, kind in enumerate(kinds) if kind[0] < 0}
        new = np.fromiter(distinct.values(), np.int64)
        if len(self.weights) > 8 * self.master.size:
            kept = self._useful()
            self.pool.add(self.master.columns.take(np.flatnonzero(self.used & ~kept)))
            self.pooled, self.pooled_use = self.pool.admitted(problem)
            self.master.keep(kept)
            self.weights, self.used = self.weights[kept], self.used[kept]
        self._add(found.take(new), use[new])

    def _starts(self) -> Floats:
        """One point from each place where the master has UAVs, and a few others."""
        columns = self.master.columns
        used = np.flatnonzero((self.weights > 1e-6) & (columns.owner == self.problem.n_mecs))
        self.rng.shuffle(used)
        places = self._places(columns.point[used])
        distinct = list(dict(zip(places.tolist(), used.tolist(), strict=True)).values())
        others = self.points[self.rng.integers(len(self.points), size=2)]
        return np.concatenate([columns.point[distinct], others])

    def _pooled_starts(self, duals: Floats) -> Floats:
        """The cheapest pooled column's point in each of the best few places."""
        points = self.pooled.point[np.argsort(self.pooled.cost - self.pooled_use @ duals)]
        firsts = np.unique(self._places(points), return_index=True)[1]
        return points[np.sort(firsts)[:25]]

    def _places(self, points: Floats) -> Floats:
        """A number for the square of 8 tiles that holds each point."""
        return np.asarray(self.problem.in_tiles(points) // 8 @ (1.0, TILES))

    def _cheapest_pooled(self, duals: Floats, count: int) -> Columns:
        priced = self.pooled.cost - self.pooled_use @ duals
        return self.pooled.take(np.argpartition(priced, min(count, len(priced)) - 1)[:count])

    def _random_points(self, count: int) -> Floats:
        """Points between random IoTs and their nearest servers."""
        layout, iots = self.problem.layout, self.rng.permutation(self.problem.n_iots)[:count]
        mecs_m = layout.mec_xy_m[self.problem.direct[iots, :, 0].argmin(axis=1)]
        along = self.rng.uniform(0, 0.6, (count, 1))
        xy_m = (1 - along) * layout.iot_xy_m[iots] + along * mecs_m
        return np.column_stack([xy_m, self.rng.choice(self.points[:, 2], count)])

    def _search_area(self) -> bool:
        """Search the whole area for a cheaper column, much faster than a proof. True if none."""
        duals, estimate = self.node.duals, self._estimate(self.node.duals)
        if self.problem.model.n_uavs:
            pooled = self._pooled_starts(duals)
            drawn = self._random_points(self.problem.n_iots // 2 + 1)
            self._add_cheaper_uavs(duals, np.vstack([self.points[-5:], pooled, drawn]))
        return self._estimate(duals) > estimate - self.node.tolerance

    def _add_cheaper_uavs(self, duals: Floats, points: Floats) -> None:
        """Add the UAVs near these points that are cheaper than all known ones."""
        found = self.problem.uav_columns(duals, points, self.limits.deadline)
        use = self.problem.use_of(found)
        better = np.flatnonzero(found.cost - use @ duals < self._least_uav(duals))
        self._add(found.take(better), use[better])
        self.pool.add(found.take(better))
        self.points = np.vstack([self.points, found.point[better]])[-_KEPT_POINTS:]

    def _add(self, columns: Columns, use: Floats) -> None:
        self.master.add(columns, use)
        self.weights = np.append(self.weights, np.zeros(len(columns.cost)))
        self.used = np.append(self.used, np.zeros(len(columns.cost), bool))

    def _useful(self) -> Bools:
        """The columns in use, and those nearest to the best of their kind at the node's duals."""
        columns = self.master.columns
        priced = columns.cost - self.master.use @ self.node.duals
        for owner in range(self.problem.n_mecs + 1):
            priced[columns.owner == owner] -= priced[columns.owner == owner].min()
        cheap = (priced.argsort().argsort() < 4 * self.master.size) | (priced <= 0)
        return np.asarray(cheap | (self.weights > 0))

    def _without_uavs(self, duals: Floats) -> float:
        return float(self.master.demand @ duals) + self.problem.best_servers(duals)[0]

    def _least_uav(self, duals: Floats) -> float:
        priced = self.master.columns.cost - self.master.use @ duals
        return float(priced[self.master.columns.owner == self.problem.n_mecs].min())

    def _estimate(self, duals: Floats) -> float:
        """The Lagrangian, if no UAV were cheaper than the known ones."""
        return self._without_uavs(duals) + self.problem.model.n_uavs * self._least_uav(duals)
