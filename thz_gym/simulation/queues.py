"""First-come queues, for `simulate` and Offload.

`simulate` plays one server and the routes that lead to it, since servers do not affect each other.
Each IoT's clock is shifted by its route's transfer time, so a task reaches the server when its
transfer starts. IoTs are independent and stationary, so this changes no delay, and a transfer of
1e9 s needs no run of that length.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel
from thz_gym.model.arrays import Bools, Floats, Ints

BIN_WIDTH = 1e-3
"""Of the histogram, in the natural logarithm of the delay. Percentiles are exact to 0.1%."""

_TASKS_PER_CALL = 2_000_000  # Python sees Ctrl-C only between calls.


class Routes(NamedTuple):
    """The K IoTs of one server."""

    iot: Ints  # (K,) their indices in the scenario
    rate_per_s: Floats  # (K,)
    transfer_s: Floats  # (K,) for both hops together, because a relay is half duplex
    busy_s: Floats  # (K,) how long a task blocks the next one: `transfer_s`, or 0 with no queue
    unstable: Bools  # (K,) such a route always has a backlog, and sends without a pause


class Tally(NamedTuple):
    """What is kept of the measured tasks. Its size does not depend on their number."""

    tasks: Ints  # (R, I) for each of R replications
    delay_sum_s: Floats  # (R, I)
    late: Ints  # (I,)
    histogram: Ints  # of log(delay / least_s) / BIN_WIDTH
    least_s: float
    deadline_s: float


class _State(NamedTuple):
    created_s: Floats  # (K,) when each route's next task was created
    due_s: Floats  # (K,) a heap of the times at which these tasks reach the server
    due_route: Ints  # (K,) the route of each entry of that heap
    free_s: Floats  # (s,) a heap of the times at which the computing units become free


def play_server(
    routes: Routes,
    units: int,
    service_rate_per_s: float,
    window_s: tuple[float, float],
    tally: Tally,
    replication: int,
    rng: np.random.Generator,
) -> None:
    """Start with empty queues, and tally the tasks that reach the server within the window."""
    count = len(routes.iot)
    first_s = np.where(
        routes.unstable, rng.random(count) * routes.busy_s, rng.exponential(1 / routes.rate_per_s)
    )
    order = np.argsort(first_s)
    state = _State(first_s, first_s[order], order, np.zeros(units))
    while state.due_s[0] < window_s[1]:
        _advance(routes, service_rate_per_s, *window_s, state, tally, replication, rng)


@kernel
def _advance(
    routes: Routes,
    service_rate_per_s: float,
    start_s: float,
    end_s: float,
    state: _State,
    tally: Tally,
    replication: int,
    rng: np.random.Generator,
) -> None:
    for _ in range(_TASKS_PER_CALL):
        now_s, route = state.due_s[0], state.due_route[0]
        if now_s >= end_s:
            return
        computation_s = serve(state.free_s, now_s, rng.standard_exponential() / service_rate_per_s)
        next_s = now_s + routes.busy_s[route]
        if not routes.unstable[route]:
            if now_s >= start_s:
                queued_s = now_s - state.created_s[route]
                delay_s = queued_s + routes.transfer_s[route] + computation_s
                _count(tally, replication, routes.iot[route], delay_s)
            state.created_s[route] += rng.standard_exponential() / routes.rate_per_s[route]
            next_s = max(next_s, state.created_s[route])
        replace_first(state.due_s, state.due_route, next_s)


@inline_kernel
def _count(tally: Tally, replication: int, iot: int, delay_s: float) -> None:
    tally.tasks[replication, iot] += 1
    tally.delay_sum_s[replication, iot] += delay_s
    tally.late[iot] += delay_s > tally.deadline_s
    place = int((math.log(delay_s) - math.log(tally.least_s)) / BIN_WIDTH)
    tally.histogram[min(max(place, 0), len(tally.histogram) - 1)] += 1


@inline_kernel
def serve(free_s: Floats, now_s: float, work_s: float) -> float:
    """Give a task that arrives now the first free unit, and return its wait plus its work.

    `free_s` is a heap of the times at which a server's units become free.
    """
    computation_s: float = max(free_s[0] - now_s, 0.0) + work_s
    replace_first(free_s, None, now_s + computation_s)
    return computation_s


@inline_kernel
def replace_first(times_s: Floats, owners: Ints | None, time_s: float) -> None:
    """Give the first entry of a binary heap a later time, and restore the heap's order."""
    at = 0
    while 2 * at + 1 < len(times_s):
        child = 2 * at + 1
        if child + 1 < len(times_s) and times_s[child + 1] < times_s[child]:
            child += 1
        if time_s <= times_s[child]:
            break
        times_s[at] = times_s[child]
        if owners is not None:
            owners[at], owners[child] = owners[child], owners[at]
        at = child
    times_s[at] = time_s


@inline_kernel
def push(times_s: Floats, owners: Ints, time_s: float, owner: int) -> None:
    """Add an entry to a binary heap, whose last place is free."""
    at = len(times_s) - 1
    while at and time_s < times_s[(at - 1) // 2]:
        times_s[at], owners[at] = times_s[(at - 1) // 2], owners[(at - 1) // 2]
        at = (at - 1) // 2
    times_s[at], owners[at] = time_s, owner
