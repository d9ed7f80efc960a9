"""The queues of one episode: a task waits for its route and then its server, or for its IoT's CPU.

Each queue serves in the order of arrival. So a new task can pass tasks that are still on their way
to its server, and delay those. Each server lists the tasks that will reach it within one deadline.
Later ones are late whatever happens, and wait in a heap. So a step does not grow with a backlog.
"""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.offload.state import LOCAL, NOBODY, Conditions, Queues, Record, Records
from thz_gym.model.arrays import Floats
from thz_gym.simulation.queues import push, replace_first, serve


class Outcome(NamedTuple):
    """What one action would do, if no more tasks came."""

    delay_s: float  # of the task; infinite if it is dropped
    added_s: float  # to the capped delays of all tasks
    added_late: int
    added_dropped: int
    ahead: int  # the task that reaches the server just before, or `NOBODY`


@inline_kernel
def backlog_s(own: Queues, row: int, server: Record, now_s: float) -> float:
    """The work that a server holds, in seconds for each of its units."""
    total_s = 0.0
    for unit in range(server.first_unit, server.end_unit):
        total_s += max(own.free_s[row, unit] - now_s, 0.0)
    return float(total_s / server.units)


@inline_kernel
def _is_dropped(c: Conditions, task: Record, start_s: float) -> bool:
    return c.drop_late and start_s > task.time_s + c.deadline_s


@inline_kernel
def _finish_s(c: Conditions, free_s: Floats, task: Record) -> float:
    """Give a task to a server's units, and say when it is done. Never, if it is dropped."""
    reach_s: float = task.reach_s
    if reach_s == np.inf or _is_dropped(c, task, max(free_s[0], reach_s)):
        return np.inf
    return reach_s + serve(free_s, reach_s, task.work_s)


@lean_kernel
def admit(c: Conditions, own: Queues, row: int, until_s: float) -> None:
    """Let every task that reaches its server by this time join that server's queue."""
    tasks, totals = own.tasks[row], own.totals[row]
    far_s, far_task = own.far_s[row], own.far_task[row]
    while totals.far and far_s[0] <= until_s + c.deadline_s:
        server = own.servers[row, tasks[far_task[0]].server]
        _insert(tasks, server, server.last, far_task[0])
        totals.far -= 1
        far_task[0] = far_task[totals.far]
        replace_first(far_s[: max(totals.far, 1)], far_task, far_s[totals.far])
    for server in own.servers[row]:
        while server.first != NOBODY and tasks[server.first].reach_s <= until_s:
            task = tasks[server.first]
            free_s = own.free_s[row, server.first_unit : server.end_unit]
            task.delay_s = _finish_s(c, free_s, task) - task.time_s
            server.first = task.behind
        if server.first == NOBODY:
            server.last = NOBODY


@inline_kernel
def _insert(tasks: Records, server: Record, ahead: int, new: int) -> None:
    if ahead == NOBODY:
        tasks[new].behind, server.first = server.first, new
    else:
        tasks[new].behind, tasks[ahead].behind = tasks[ahead].behind, new
    if ahead == server.last:
        server.last = new


@lean_kernel
def try_action(
    c: Conditions, own: Queues, row: int, task: Record, action: int, size: float, spare: Floats
) -> Outcome:
    """Write a task's way under an action, with this much work. No queue changes.

    `spare` (2, most units) is working memory.
    """
    iot, now_s = own.iots[row, task.iot], task.time_s
    task.action = action
    if action == own.servers.shape[1]:
        task.server, task.link_s, task.work_s = LOCAL, 0.0, size / c.local_rate_per_s
        start_s, busy_s, power_w = max(iot.cpu_free_s, now_s), task.work_s, c.local_power_w
    else:
        link = own.links[row, task.iot, action]
        task.server, task.link_s = link.server, link.link_s * (size if c.is_size_known else 1.0)
        task.work_s = size / own.servers[row, link.server].service_rate_per_s
        start_s, busy_s, power_w = max(iot.route_free_s, now_s), task.link_s, link.power_w
    if _is_dropped(c, task, start_s):
        task.reach_s, task.energy_j = np.nan, 0.0
        return Outcome(np.inf, c.deadline_s, 1, 1, NOBODY)
    task.reach_s, task.energy_j = start_s + busy_s, power_w * min(busy_s, c.deadline_s)
    if task.server == LOCAL:
        delay_s = task.reach_s - now_s
        return Outcome(delay_s, min(delay_s, c.deadline_s), int(delay_s > c.deadline_s), 0, NOBODY)
    if task.reach_s > now_s + c.deadline_s:
        delay_s = np.inf if c.drop_late else task.reach_s + task.work_s - now_s
        return Outcome(delay_s, c.deadline_s, 1, int(c.drop_late), NOBODY)
    return _try_server(c, own, row, task, spare)


@inline_kernel
def _try_server(c: Conditions, own: Queues, row: int, task: Record, spare: Floats) -> Outcome:
    """Play the server's list with the task and without, until both ways agree again."""
    tasks, server = own.tasks[row], own.servers[row, task.server]
    with_s = spare[0, : server.units]
    for unit in range(server.units):
        with_s[unit] = own.free_s[row, server.first_unit + unit]
    ahead, behind = NOBODY, server.first
    while behind != NOBODY and tasks[behind].reach_s <= task.reach_s:
        _finish_s(c, with_s, tasks[behind])
        ahead, behind = behind, tasks[behind].behind
    without_s = spare[1, : server.units]
    for unit in range(server.units):
        without_s[unit] = with_s[unit]
    changed_until_s = _finish_s(c, with_s, task)
    delay_s, all_late_s = changed_until_s - task.time_s, task.time_s + c.deadline_s
    if delay_s == np.inf:
        return Outcome(delay_s, c.deadline_s, 1, 1, ahead)
    added_s, late, dropped = min(delay_s, c.deadline_s), int(delay_s > c.deadline_s), 0
    while behind != NOBODY and min(with_s[0], without_s[0]) <= all_late_s:
        other = tasks[behind]
        if other.reach_s >= changed_until_s:
            break
        old_s, new_s = _finish_s(c, without_s, other), _finish_s(c, with_s, other)
        if old_s != new_s:
            for end_s, sign in ((old_s, -1), (new_s, 1)):
                added_s += sign * min(end_s - other.time_s, c.deadline_s)
                late += sign * (end_s - other.time_s > c.deadline_s)
                dropped += sign * (end_s == np.inf)
                changed_until_s = max(changed_until_s, end_s if end_s < np.inf else 0.0)
        behind = other.behind
    return Outcome(delay_s, added_s, late, dropped, ahead)


@inline_kernel
def take_action(
    c: Conditions, own: Queues, row: int, index: int, action: int, spare: Floats
) -> float:
    """Send a task on its way, and give the rise in the total capped delay."""
    tasks, totals = own.tasks[row], own.totals[row]
    task = tasks[index]
    outcome, iot = try_action(c, own, row, task, action, task.size, spare), own.iots[row, task.iot]
    task.delay_s, totals.added_late = outcome.delay_s, outcome.added_late
    totals.capped_s += outcome.added_s
    totals.energy_j += task.energy_j
    totals.late += outcome.added_late
    totals.dropped += outcome.added_dropped
    if np.isnan(task.reach_s):  # It is dropped before it leaves its IoT.
        return outcome.added_s
    if task.server == LOCAL:
        iot.cpu_free_s = task.reach_s
        return outcome.added_s
    iot.route_free_s = task.reach_s
    if task.reach_s <= task.time_s + c.deadline_s:
        _insert(tasks, own.servers[row, task.server], outcome.ahead, index)
    elif not c.drop_late:
        totals.far += 1
        push(own.far_s[row, : totals.far], own.far_task[row], task.reach_s, index)
    return outcome.added_s
