"""What a simulation reports, and how it is estimated from the tally of its tasks."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from thz_gym.arrays import Bools, Floats
from thz_gym.evaluation import Evaluation
from thz_gym.simulation.queues import BIN_WIDTH, Tally

if TYPE_CHECKING:
    from thz_gym.render.figure import NotebookFigure


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """The result of `simulate`. A notebook shows it as a plot.

    The mean is over IoTs, as in (P1). Percentiles and the late share are over tasks, so a busy IoT
    counts for more in them. Every task of an unstable route counts as infinitely slow.

    Attributes:
        mean_delay_s: The mean over IoTs of `iot_delay_s`. Infinite if a route is unstable.
        interval_s: The 95% confidence interval of that mean, as (low, high) in seconds.
            `simulate` warns if the run is too short for it.
        p95_delay_s: The delay that 95% of the tasks do not exceed, in seconds.
        p99_delay_s: The same for 99%.
        late_share: The share of tasks above `deadline_s`. 0 without a deadline.
        iot_delay_s: (I,) The mean delay of each IoT's tasks.
        unstable: (I,) Whether each IoT's route is overloaded.
        tail: (N, 2) Rising delays in seconds, each with the share of tasks that take longer.
        n_tasks: The number of measured tasks. Those of unstable routes are not measured.
        seconds: The measured time.
        deadline_s: The scenario's deadline, or None.
        formula: What `evaluate` gives for the same decision.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> run = thz_gym.simulate(scenario, pdd_agent.solve(scenario, "nearest").decision, 100)
        >>> run.stable, run.mean_delay_s
        (False, inf)
    """

    mean_delay_s: float
    interval_s: tuple[float, float]
    p95_delay_s: float
    p99_delay_s: float
    late_share: float
    iot_delay_s: Floats
    unstable: Bools
    tail: Floats
    n_tasks: int
    seconds: float
    deadline_s: float | None
    formula: Evaluation

    @property
    def stable(self) -> bool:
        """Whether every route can carry its IoT's tasks."""
        return not self.unstable.any()

    def plot(self) -> "NotebookFigure":
        """A Matplotlib figure of the delay's tail, and of each IoT's delay and link load.

        Examples:
            >>> scenario = thz_gym.Scenario.sample(seed=0)
            >>> run = thz_gym.simulate(scenario, pdd_agent.solve(scenario, "nearest").decision, 100)
            >>> run.plot().savefig("delays.png")
        """
        from thz_gym.render.delays import delay_figure

        return delay_figure(self)

    def __repr__(self) -> str:
        if not self.stable:
            return f"Simulation(unstable: {self.unstable.sum()} of {len(self.unstable)} routes)"
        low_s, high_s = self.interval_s
        return (
            f"Simulation(mean delay {self.mean_delay_s:.4g} s ({low_s:.4g} to {high_s:.4g}), "
            f"99th percentile {self.p99_delay_s:.4g} s)"
        )

    def _repr_png_(self) -> bytes:
        return self.plot()._repr_png_()


def summarise(
    tally: Tally, formula: Evaluation, rate_per_s: Floats, unstable: Bools, seconds: float
) -> Simulation:
    """The estimates of a finished run, in which every stable route had a task."""
    tasks = tally.tasks.sum(axis=0)
    iot_delay_s = np.where(unstable, np.inf, tally.delay_sum_s.sum(axis=0) / np.maximum(tasks, 1))
    mean_s, n_tasks = float(iot_delay_s.mean()), int(tasks.sum())
    below_s, above_s = (0.0, 0.0) if unstable.any() else _margins_s(tally, iot_delay_s)
    # Tasks of unstable routes have a known share. The measured tasks make up the rest.
    endless = float(rate_per_s[unstable].sum() / rate_per_s.sum())
    per_task = (1 - endless) / max(n_tasks, 1)
    (bins,) = np.nonzero(tally.histogram)
    longer = endless + per_task * (n_tasks - tally.histogram[bins].cumsum())
    tail = np.column_stack([np.exp(math.log(tally.least_s) + (bins + 1) * BIN_WIDTH), longer])
    deadline_s = tally.deadline_s if math.isfinite(tally.deadline_s) else None
    return Simulation(
        mean_delay_s=mean_s,
        interval_s=(max(mean_s - below_s, 0.0), mean_s + above_s),
        p95_delay_s=_exceeded_by(tail, 0.05),
        p99_delay_s=_exceeded_by(tail, 0.01),
        late_share=endless + per_task * int(tally.late.sum()) if deadline_s else 0.0,
        iot_delay_s=iot_delay_s,
        unstable=unstable,
        tail=tail,
        n_tasks=n_tasks,
        seconds=seconds,
        deadline_s=deadline_s,
        formula=formula,
    )


def _margins_s(tally: Tally, iot_delay_s: Floats) -> tuple[float, float]:
    """How far the 95% interval reaches below and above the mean.

    Each IoT's mean is a ratio, so a replication's error comes from the delta method. Those errors
    are skewed in a short run, so Student's quantiles go through Hall's transformation.
    """
    from scipy.special import stdtrit

    count = len(tally.tasks)
    excess_s = (tally.delay_sum_s - tally.tasks * iot_delay_s) / tally.tasks.mean(axis=0)
    errors_s = excess_s.mean(axis=1)
    spread_s = math.hypot(*errors_s) / math.sqrt(count - 1)
    skew = np.sum((errors_s / (spread_s or 1)) ** 3) * count / ((count - 1) * (count - 2))
    shift = skew / (6 * math.sqrt(count))
    shifted = stdtrit(count - 1, 0.975) * np.array([1, -1]) - shift
    root = np.cbrt(1 + 6 * shift * shifted)
    below_s, above_s = np.abs(3 * shifted / (root**2 + root + 1)) * spread_s / math.sqrt(count)
    return float(below_s), float(above_s)


def _exceeded_by(tail: Floats, share: float) -> float:
    """The least delay that at most this share of the tasks exceed."""
    return float(tail[tail[:, 1] <= share, 0].min(initial=np.inf))
