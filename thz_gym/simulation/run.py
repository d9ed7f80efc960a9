"""`simulate`: the length of a run, its replications, and what it reports."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from thz_gym.model.arrays import Bools, Floats
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import Evaluation, evaluate
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario, generator_of
from thz_gym.physics.queueing import capacity_per_s
from thz_gym.simulation.queues import BIN_WIDTH, Routes, Tally, play_server
from thz_gym.support.messages import InputError, require_type, warn

if TYPE_CHECKING:
    from thz_gym.render.figure import NotebookFigure

_REPLICATIONS = 20
_DEFAULT_TASKS = 1e6
_MOST_TASKS = 1e10

_SETTLED = 8.0  # relaxation times of warm-up
_FREE_WARM_UP_TASKS = 1e6  # per replication. A longer run may have a longer warm-up.
# What a run needs before its figures can be trusted. The tests measure the interval's coverage.
_LEAST_TASKS = 1000  # Ten of them then lie above the 99th percentile.
_LEAST_TASKS_PER_IOT = 50
_LEAST_RELAXATIONS = 50
_MOST_SKEW = 0.3  # of the mean delay
_LONGEST = 1e6  # The histogram ends at this multiple of the largest delay by the formula.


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


def simulate(
    scenario: Scenario,
    decision: Decision,
    seconds: float | None = None,
    seed: int | np.random.Generator | None = 0,
    *,
    link_queues: bool = True,
) -> Simulation:
    """Play a decision task by task, and measure the delays that a deployment would see.

    Each IoT creates tasks as a Poisson process. A task waits in its route's first-come queue, and
    then holds the route for its whole communication delay, since a relay is half duplex. The task
    then joins its server's first-come queue, and has an exponential service time at that server's
    rate, whatever its size.

    A route with a `link_load` of 1 or more has no steady state. Such a route is reported as
    unstable, and its delay as infinite. A run that is too short for its interval or its percentiles
    gives a warning, with the length that is enough.

    Args:
        scenario: The problem. Its `deadline_s` decides which tasks are late.
        decision: A feasible answer to it.
        seconds: The simulated time to measure, shared among 20 independent replications. Each has
            its own warm-up. The default gives about a million tasks.
        seed: The same seed gives the same result.
        link_queues: With False, tasks never wait for their route, as in (P1). The mean then
            estimates `evaluate`'s.

    Returns:
        The mean delay with its interval, the percentiles, the late share and the unstable routes.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(thz_gym.Parameters.preset("beamformed"), seed=0)
        >>> decision = pdd_agent.solve(scenario, "multistart").decision
        >>> run = thz_gym.simulate(scenario, decision, seconds=1000, seed=0)
        >>> run.stable, run.mean_delay_s < run.p95_delay_s < run.p99_delay_s
        (True, True)
    """
    formula, rng = evaluate(scenario, decision), generator_of(seed)
    require_type("link_queues", link_queues, bool)
    p, rate_per_s = scenario.parameters, scenario.arrival_rate_per_s
    total_per_s = float(rate_per_s.sum())
    seconds = _checked_seconds(seconds, total_per_s)
    busy_s = formula.communication_delay_s * link_queues
    unstable = formula.overloaded & link_queues
    everyone = Routes(
        np.arange(p.n_iots), rate_per_s, formula.communication_delay_s, busy_s, unstable
    )
    tally = _empty_tally(formula, everyone, p)
    window_s = seconds / _REPLICATIONS
    most_warm_up_s, slowest_s = max(window_s, _FREE_WARM_UP_TASKS / total_per_s), 0.0
    for mec in np.unique(decision.mec[~unstable]):
        routes = Routes(*(values[decision.mec == mec] for values in everyone))
        server = int(scenario.computing_units[mec]), float(scenario.service_rate_per_s[mec])
        relaxation_s = _relaxation_s(routes, *server)
        slowest_s = max(slowest_s, relaxation_s)
        warm_up_s = min(_SETTLED * relaxation_s, most_warm_up_s)
        window = warm_up_s, warm_up_s + window_s
        for replication in range(_REPLICATIONS):
            play_server(routes, *server, window, tally, replication, rng)
    needs_s = _needed_seconds(everyone, scenario.service_rate_per_s[decision.mec], slowest_s)
    if _SETTLED * slowest_s > most_warm_up_s:
        unsettled = (
            f"A route or a server is so nearly full that its queue needs about "
            f"{_SETTLED * slowest_s:.2g} s to settle, so the simulated delays are too low"
        )
        needs_s = {unsettled: _REPLICATIONS * _SETTLED * slowest_s} | needs_s
    enough_s = 1.05 * max(needs_s.values(), default=0.0)  # It is still enough after rounding.
    advice = f"Set seconds to {enough_s:.2g} or more."
    if enough_s > _MOST_TASKS / total_per_s:
        advice = f"Enough would be {enough_s:.2g} s, which is past the limit of a simulation."
    for iot in np.flatnonzero(~unstable & ~tally.tasks.any(axis=0)):
        raise InputError(
            f"IoT {iot} sent no task in {seconds:g} seconds, so it has no mean delay. {advice}"
        )
    if doubts := [doubt for doubt, needed_s in needs_s.items() if seconds < needed_s]:
        warn(f"{doubts[0]}. {advice}")
    return _summarise(tally, formula, rate_per_s, unstable, seconds)


def _needed_seconds(
    routes: Routes, service_rate_per_s: Floats, relaxation_s: float
) -> dict[str, float]:
    """Each doubt about a short run, with the length that removes it. μ is given for each route.

    These follow from the model. A run's own spread cannot show the long delays that it missed.
    """
    if routes.unstable.all():
        return {}
    rarest = int(np.where(routes.unstable, np.inf, routes.rate_per_s).argmin())
    narrow = "so the 95% interval may be too narrow"
    rare = f"IoT {rarest} sends under {_LEAST_TASKS_PER_IOT} tasks in a run of this length"
    each_s = _LEAST_TASKS_PER_IOT / float(routes.rate_per_s[rarest])
    if routes.unstable.any():  # There is no interval, but the other IoTs have means.
        return {f"{rare}, so its mean delay is rough": each_s}
    return {
        f"{rare}, {narrow}": each_s,
        f"The run is short for its slowest queue, {narrow}": _LEAST_RELAXATIONS * relaxation_s,
        f"The run holds too few of the rare waits for a route, {narrow}": _unskewed_s(
            routes, service_rate_per_s
        ),
        f"The run has under {_LEAST_TASKS} tasks, so its 99th percentile is rough": (
            _LEAST_TASKS / float(routes.rate_per_s.sum())
        ),
    }


def _unskewed_s(routes: Routes, service_rate_per_s: Floats) -> float:
    """The length at which the mean delay's skewness falls to `_MOST_SKEW`, in light traffic.

    A task's service is exponential. With the chance ρ, it also waits a uniform share of a transfer.
    """
    # Times are in units of the longest, and rates in units of the lowest, so nothing overflows.
    unit_s = max(routes.busy_s.max(), 1 / service_rate_per_s.min())
    lowest_per_s = routes.rate_per_s.min()
    service, busy = 1 / (service_rate_per_s * unit_s), routes.busy_s / unit_s
    load, weight = routes.rate_per_s * routes.busy_s, lowest_per_s / routes.rate_per_s
    second = weight @ (service**2 + load * busy**2 / 3)
    third = weight**2 @ (2 * service**3 + load * busy**3 / 4)
    return float((third / second / _MOST_SKEW) ** 2 / second) / float(lowest_per_s)


def _checked_seconds(seconds: object, total_per_s: float) -> float:
    if seconds is None:
        return _DEFAULT_TASKS / total_per_s
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or seconds <= 0:
        raise InputError(f"seconds is {seconds!r:.60}, but it must be a number above 0.")
    if not seconds <= _MOST_TASKS / total_per_s:
        raise InputError(
            f"seconds is {seconds!r:.60}, but a simulation plays at most {_MOST_TASKS:.0e} tasks. "
            f"Set seconds to a number below {_MOST_TASKS / total_per_s:.2g}."
        )
    return float(seconds)


def _relaxation_s(routes: Routes, units: int, service_rate_per_s: float) -> float:
    """The time in which the slowest of a server's queues forgets that it started empty.

    A queue of capacity c and utilisation ρ takes about 1 / (c (1 - √ρ)²).
    """
    load: Floats = routes.rate_per_s * routes.busy_s
    sent_per_s = routes.rate_per_s / np.maximum(load, 1)
    full_per_s = capacity_per_s(units, service_rate_per_s)
    server_s = 1 / (full_per_s * (1 - math.sqrt(sent_per_s.sum() / full_per_s)) ** 2)
    stable = ~routes.unstable
    routes_s = routes.busy_s[stable] / (1 - np.sqrt(load[stable])) ** 2
    return float(max(server_s, 1 / service_rate_per_s, routes_s.max()))


def _empty_tally(formula: Evaluation, routes: Routes, p: Parameters) -> Tally:
    delay_s = formula.communication_delay_s + formula.computation_delay_s
    least_s = float(max(routes.transfer_s.min(), 1e-300))
    span = math.log(delay_s.max()) + math.log(_LONGEST) - math.log(least_s)
    shape = _REPLICATIONS, p.n_iots
    return Tally(
        tasks=np.zeros(shape, np.int64),
        delay_sum_s=np.zeros(shape),
        late=np.zeros(p.n_iots, np.int64),
        histogram=np.zeros(math.ceil(span / BIN_WIDTH), np.int64),
        least_s=least_s,
        deadline_s=p.deadline_s or math.inf,
    )


def _summarise(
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
