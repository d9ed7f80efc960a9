"""`simulate`: the length of a run, its warm-up, and its replications."""

import math
from numbers import Real

import numpy as np

from thz_gym.arrays import Floats
from thz_gym.decision import Decision
from thz_gym.envs.core.validation import require_type
from thz_gym.errors import InputError, warn
from thz_gym.evaluation import Evaluation, evaluate
from thz_gym.parameters import Parameters
from thz_gym.scenario import Scenario, generator_of
from thz_gym.simulation.queues import BIN_WIDTH, Routes, Tally, play_server
from thz_gym.simulation.statistics import Simulation, summarise

REPLICATIONS = 20
DEFAULT_TASKS = 1e6
MOST_TASKS = 1e10

_SETTLED = 8.0  # relaxation times of warm-up
_FREE_WARM_UP_TASKS = 1e6  # per replication. A longer run may have a longer warm-up.
# What a run needs before its figures can be trusted. The tests measure the interval's coverage.
_LEAST_TASKS = 1000  # Ten of them then lie above the 99th percentile.
_LEAST_TASKS_PER_IOT = 50
_LEAST_RELAXATIONS = 50
_MOST_SKEW = 0.3  # of the mean delay
_LONGEST = 1e6  # The histogram ends at this multiple of the largest delay by the formula.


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
    then joins its server's first-come queue, and has an exponential service time.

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
    window_s = seconds / REPLICATIONS
    most_warm_up_s, slowest_s = max(window_s, _FREE_WARM_UP_TASKS / total_per_s), 0.0
    for mec in np.unique(decision.mec[~unstable]):
        routes = Routes(*(values[decision.mec == mec] for values in everyone))
        relaxation_s = _relaxation_s(routes, p)
        slowest_s = max(slowest_s, relaxation_s)
        warm_up_s = min(_SETTLED * relaxation_s, most_warm_up_s)
        window = warm_up_s, warm_up_s + window_s
        for replication in range(REPLICATIONS):
            play_server(
                routes, p.computing_units, p.service_rate_per_s, window, tally, replication, rng
            )
    needs_s = _needed_seconds(everyone, p, slowest_s)
    if _SETTLED * slowest_s > most_warm_up_s:
        unsettled = (
            f"A route or a server is so nearly full that its queue needs about "
            f"{_SETTLED * slowest_s:.2g} s to settle, so the simulated delays are too low"
        )
        needs_s = {unsettled: REPLICATIONS * _SETTLED * slowest_s} | needs_s
    enough_s = 1.05 * max(needs_s.values(), default=0.0)  # It is still enough after rounding.
    advice = f"Set seconds to {enough_s:.2g} or more."
    if enough_s > MOST_TASKS / total_per_s:
        advice = f"Enough would be {enough_s:.2g} s, which is past the limit of a simulation."
    for iot in np.flatnonzero(~unstable & ~tally.tasks.any(axis=0)):
        raise InputError(
            f"IoT {iot} sent no task in {seconds:g} seconds, so it has no mean delay. {advice}"
        )
    if doubts := [doubt for doubt, needed_s in needs_s.items() if seconds < needed_s]:
        warn(f"{doubts[0]}. {advice}")
    return summarise(tally, formula, rate_per_s, unstable, seconds)


def _needed_seconds(routes: Routes, p: Parameters, relaxation_s: float) -> dict[str, float]:
    """Each doubt about a short run, with the length that removes it.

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
        f"The run holds too few of the rare waits for a route, {narrow}": _unskewed_s(routes, p),
        f"The run has under {_LEAST_TASKS} tasks, so its 99th percentile is rough": (
            _LEAST_TASKS / float(routes.rate_per_s.sum())
        ),
    }


def _unskewed_s(routes: Routes, p: Parameters) -> float:
    """The length at which the mean delay's skewness falls to `_MOST_SKEW`, in light traffic.

    A task's service is exponential. With the chance ρ, it also waits a uniform share of a transfer.
    """
    # Times are in units of the longest, and rates in units of the lowest, so nothing overflows.
    unit_s, lowest_per_s = (
        max(routes.busy_s.max(), 1 / p.service_rate_per_s),
        routes.rate_per_s.min(),
    )
    service, busy = 1 / (p.service_rate_per_s * unit_s), routes.busy_s / unit_s
    load, weight = routes.rate_per_s * routes.busy_s, lowest_per_s / routes.rate_per_s
    second = weight @ (service**2 + load * busy**2 / 3)
    third = weight**2 @ (2 * service**3 + load * busy**3 / 4)
    return float((third / second / _MOST_SKEW) ** 2 / second) / float(lowest_per_s)


def _checked_seconds(seconds: object, total_per_s: float) -> float:
    if seconds is None:
        return DEFAULT_TASKS / total_per_s
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or seconds <= 0:
        raise InputError(f"seconds is {seconds!r:.60}, but it must be a number above 0.")
    if not seconds <= MOST_TASKS / total_per_s:
        raise InputError(
            f"seconds is {seconds!r:.60}, but a simulation plays at most {MOST_TASKS:.0e} tasks. "
            f"Set seconds to a number below {MOST_TASKS / total_per_s:.2g}."
        )
    return float(seconds)


def _relaxation_s(routes: Routes, p: Parameters) -> float:
    """The time in which the slowest of a server's queues forgets that it started empty.

    A queue of capacity c and utilisation ρ takes about 1 / (c (1 - √ρ)²).
    """
    load: Floats = routes.rate_per_s * routes.busy_s
    sent_per_s = routes.rate_per_s / np.maximum(load, 1)
    capacity_per_s = p.server_capacity_per_s
    server_s = 1 / (capacity_per_s * (1 - math.sqrt(sent_per_s.sum() / capacity_per_s)) ** 2)
    stable = ~routes.unstable
    routes_s = routes.busy_s[stable] / (1 - np.sqrt(load[stable])) ** 2
    return float(max(server_s, 1 / p.service_rate_per_s, routes_s.max()))


def _empty_tally(formula: Evaluation, routes: Routes, p: Parameters) -> Tally:
    delay_s = formula.communication_delay_s + formula.computation_delay_s
    least_s = float(max(routes.transfer_s.min(), 1e-300))
    span = math.log(delay_s.max()) + math.log(_LONGEST) - math.log(least_s)
    shape = REPLICATIONS, p.n_iots
    return Tally(
        tasks=np.zeros(shape, np.int64),
        delay_sum_s=np.zeros(shape),
        late=np.zeros(p.n_iots, np.int64),
        histogram=np.zeros(math.ceil(span / BIN_WIDTH), np.int64),
        least_s=least_s,
        deadline_s=p.deadline_s or math.inf,
    )
