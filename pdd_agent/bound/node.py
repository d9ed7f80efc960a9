"""A node of the tree, the limits of the work on all nodes, and the columns that helped before.

Costs are the `Lagrangian`'s.
"""

import math
import threading
from dataclasses import dataclass, field

import numpy as np

from pdd_agent.bound.columns import Columns, blank_columns, joined
from pdd_agent.bound.lagrangian import Lagrangian, Restrictions
from thz_gym.model.arrays import Floats, Plan

ROUNDING = 1e-9  # Each bound is lowered by this share of the size of its terms.

_CAPACITY = 2000  # columns
_MOST_COEFFICIENTS = 400_000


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
    """The latest distinct UAV columns of one thread."""

    def __init__(self, problem: Lagrangian) -> None:
        self._uav, self._capacity = (
            problem.n_mecs,
            min(_CAPACITY, _MOST_COEFFICIENTS // problem.size),
        )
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
