"""What solvers return, and the entries of their history."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from thz_gym.compiled import lean_kernel
from thz_gym.model.arrays import Floats, Layout, Plan, Servers
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import empty_delays, fill_delays
from thz_gym.model.scenario import Scenario
from thz_gym.physics.queueing import operation_delay_bound_s, operation_delay_s

DEADLINE_SOLVERS = ("pdd-plus", "search")
"""The solvers that try to keep `deadline_s`. The others ignore it."""
REWARD_SOLVER = "reward-search"
"""The solver that takes `reward=`. The others are for mean delay."""


class Iterate(NamedTuple):
    """One step of a solver's history."""

    objective_s: float  # E: the mean delay, of the relaxed point where the solver relaxes
    upper_bound_s: float  # E^ub: the same with the Erlang bound
    violation: float = 0.0  # h


class Outcome(NamedTuple):
    """A solver function's answer, before it is scored."""

    decision: Decision
    converged: bool = True
    history: tuple[Iterate, ...] = ()


@dataclass(frozen=True)
class Solution:
    """What `solve` returns: a feasible decision, its mean delay and its score.

    In a notebook, a solution is shown as a map.

    Attributes:
        solver: The solver's name.
        decision: The UAV positions (M, 2) in metres, and each IoT's server, relay, sub-band and
            relay power in watts, each of shape (I,).
        mean_delay_s: The mean delay that `thz_gym.evaluate` gives the decision, in seconds.
        seconds: The solver's wall-clock time, without compilation.
        converged: False if the solver stopped at an iteration limit or at its time budget before
            it met its tolerance. The decision is feasible either way.
        history: One `(objective_s, upper_bound_s, violation)` per iteration of the best start.
            It is empty for a solver that records no iterations.
        scenario: The problem that was solved. It is ignored when solutions are compared.
        late_iots: How many IoTs are above the scenario's `deadline_s`; 0 without a deadline.
        ignored_deadline: True if the scenario has a deadline and the solver did not try to keep
            it. Only `pdd-plus` and `search` try.
        score: What `thz_gym.score` gives the decision for the option `reward` of `reward-search`.
            Without a reward, it is minus the mean delay. Higher is better.

    Examples:
        >>> solution = pdd_agent.solve(thz_gym.Scenario.sample(seed=0), "nearest")
        >>> solution.decision.uav_xy_m.shape
        (3, 2)
        >>> score = thz_gym.evaluate(solution.scenario, solution.decision)
        >>> score.mean_delay_s == solution.mean_delay_s
        True
    """

    solver: str
    decision: Decision
    mean_delay_s: float
    seconds: float
    converged: bool
    history: tuple[Iterate, ...]
    scenario: Scenario | None = field(default=None, compare=False)
    late_iots: int = 0
    ignored_deadline: bool = False
    score: float = math.nan

    def __post_init__(self) -> None:
        if math.isnan(self.score):
            object.__setattr__(self, "score", -self.mean_delay_s)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the score."""
        self.__dict__.update({"score": -state["mean_delay_s"]} | state)

    def __repr__(self) -> str:
        late = f", late_iots={self.late_iots}" if self.late_iots else ""
        ignored = ", ignored_deadline=True" if self.ignored_deadline else ""
        score = "" if self.score == -self.mean_delay_s else f"score={self.score:.6g}, "
        return (
            f"Solution(solver={self.solver!r}, {score}mean_delay_s={self.mean_delay_s:.6g}, "
            f"seconds={self.seconds:.3g}, converged={self.converged}{late}{ignored})"
        )

    def _repr_png_(self) -> bytes | None:
        """The map that a notebook shows, or None without a scenario."""
        if self.scenario is None:
            return None
        from thz_gym.render import png_of

        return png_of(self.scenario, self.decision)


def deadline_warning(solution: Solution) -> str | None:
    """What to tell a user whose deadline was missed. None if no IoT is late."""
    if not solution.late_iots:
        return None
    late = f"{solution.late_iots} of {len(solution.decision.mec)}"
    if solution.solver == REWARD_SOLVER:
        return (
            f"{REWARD_SOLVER} follows its reward and ignores deadline_s. It leaves {late} IoTs "
            f"late. Count them in the reward, or use {' or '.join(DEADLINE_SOLVERS)}."
        )
    if solution.ignored_deadline:
        return (
            f"{solution.solver} ignores deadline_s, and leaves {late} IoTs late. To keep the "
            f"deadline, use {' or '.join(DEADLINE_SOLVERS)}."
        )
    return (
        f"{solution.solver} found no decision that meets deadline_s. It leaves {late} IoTs "
        "late, the fewest that it found. Raise the deadline, or add UAVs or power."
    )


def iterate_of(
    servers: Servers, communication_s: float, served: Floats, load_per_s: Floats, violation: float
) -> Iterate:
    """The entry for a mean t_comm and each server's share of the IoTs and load."""
    exact_s, bound_s = _computation_s(servers, served, load_per_s)
    return Iterate(communication_s + exact_s, communication_s + bound_s, violation)


@lean_kernel
def _computation_s(servers: Servers, served: Floats, load_per_s: Floats) -> tuple[float, float]:
    """The mean t_comp, and the same with the Erlang bound."""
    exact_s = bound_s = 0.0
    for mec in range(len(servers)):
        units, service_per_s = servers[mec].units, servers[mec].service_rate_per_s
        stable_per_s = min(load_per_s[mec], servers[mec].max_load_per_s)
        exact_s += served[mec] * operation_delay_s(units, service_per_s, stable_per_s)
        bound_s += served[mec] * operation_delay_bound_s(units, service_per_s, stable_per_s)
    return exact_s, bound_s


def plan_iterate(model: Model, layout: Layout, plan: Plan) -> Iterate:
    """The entry for a feasible plan."""
    delays = empty_delays(layout)
    fill_delays(model, layout, plan, delays)
    served = np.bincount(plan.mec, minlength=len(delays.load_per_s)) / len(plan.mec)
    communication_s = float(delays.communication_s.mean())
    return iterate_of(layout.servers, communication_s, served, delays.load_per_s, 0.0)
