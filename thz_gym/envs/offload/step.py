"""One step of Offload: send a task, pass on to the next, and what a user's functions are told."""

from dataclasses import dataclass

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.envs.blocks import Spans
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.offload.deployment import fill_links
from thz_gym.envs.offload.observation import advance_to, observe, remember
from thz_gym.envs.offload.queues import admit, backlog_s, take_action, try_action
from thz_gym.envs.offload.state import NOBODY, Conditions, Queues
from thz_gym.envs.step import Step
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.constants import Model


@dataclass(frozen=True, repr=False, eq=False)
class OffloadStep(Step):
    """A `Step` about one task, whose figures hold if no more tasks come.

    The decision is the deployment. In the arrays of delay, cost and energy, only the task's IoT has
    a value above 0. `cost_s` is capped at the deadline, and `transmit_energy_j` has all the energy.

    Attributes:
        iot: (n,) The IoT of the task just sent, or -1 at a reset.
        server: (n,) Its server, or -1 for its IoT's CPU.
        task_delay_s: (n,) Its delay, capped at the deadline. `mean_delay_s` is the same.
        task_energy_j: (n,) The joules of its radios or its IoT's CPU.
        task_late: (n,) Whether it misses the deadline.
        added_late: (n,) The rise in the number of late tasks, also among those that it passes.
        next_iot: (n,) The IoT of the task that the observation is about.
        next_time_s: (n,) When that task is created.
        episode_delay_s: (n,) As in `info`, and so are the other fields of the episode.
    """

    iot: Ints
    server: Ints
    task_delay_s: Floats
    task_energy_j: Floats
    task_late: Bools
    added_late: Ints
    next_iot: Ints
    next_time_s: Floats
    episode_delay_s: Floats
    episode_late_share: Floats
    episode_dropped_share: Floats
    episode_energy_j: Floats
    episode_p95_delay_s: Floats
    episode_p99_delay_s: Floats


@kernel
def begin(model: Model, state: State, own: Queues, rows: Ints) -> None:
    """Empty these rows' queues, and write the links and loads of their deployments."""
    for row in rows:
        layout, plan, first_unit = layout_at(state, row), plan_at(state, row), 0
        for mec, server in enumerate(own.servers[row]):
            server.units, server.first_unit = layout.servers[mec].units, first_unit
            server.service_rate_per_s, server.load = layout.servers[mec].service_rate_per_s, 0.0
            server.backlog_s = server.mean_backlog_s = 0.0
            server.first = server.last = NOBODY
            first_unit = server.end_unit = first_unit + server.units
        for index, iot in enumerate(own.iots[row]):
            iot.rate_per_s = iot.recent_per_s = layout.rate_per_s[index]
            iot.route_free_s = iot.cpu_free_s = iot.seen_s = 0.0
            iot.action, home = 0, own.servers[row, plan.mec[index]]
            home.load += iot.rate_per_s / (home.units * home.service_rate_per_s)
            fill_links(model, layout, plan, index, own.links[row, index])


@kernel
def play_tasks(
    c: Conditions,
    own: Queues,
    spans: Spans,
    steps: Ints,
    reward: Floats,
    observation: Singles,
    rows: Ints,
    actions: Ints,
) -> bool:
    """Play each row's `actions` (n, count), and say whether an episode has ended.

    With no actions, write the first observation.
    """
    ended = False
    spare, n_tasks = np.empty((2, own.free_s.shape[1])), own.tasks.shape[1]
    for row in rows:
        tasks = own.tasks[row]
        for turn in range(max(actions.shape[1], 1)):
            if actions.shape[1]:
                reward[row] = -take_action(c, own, row, steps[row], actions[row, turn], spare)
                remember(c, own, row, tasks[steps[row]])
                steps[row] += 1
            if steps[row] < n_tasks:
                advance_to(c, own, row, tasks[steps[row]])
        observe(c, own, row, tasks[min(steps[row], n_tasks - 1)], observation[row], spans)
        ended |= steps[row] == n_tasks
    return ended


@kernel
def settle(c: Conditions, own: Queues, row: int) -> None:
    """Let every task that is on its way reach its server, so that all delays are final."""
    admit(c, own, row, np.inf)


@kernel
def preview(c: Conditions, own: Queues, steps: Ints) -> Floats:
    """(2, n, J): what no IoT knows of each server, in the order of the actions.

    First the rise in the total capped delay if the next task goes there, then the work at that
    server and on its way. A task of unknown size counts as one of size 1.
    """
    found = np.zeros((2, *own.servers.shape))
    spare = np.empty((2, own.free_s.shape[1]))
    for row in range(len(steps)):
        tasks = own.tasks[row]
        if steps[row] == len(tasks):
            continue
        task = tasks[steps[row]]
        size = task.size if c.is_size_known else 1.0
        for action, link in enumerate(own.links[row, task.iot]):
            server = own.servers[row, link.server]
            found[0, row, action] = try_action(c, own, row, task, action, size, spare).added_s
            held_s, coming = backlog_s(own, row, server, task.time_s), server.first
            while coming != NOBODY:
                held_s, coming = held_s + tasks[coming].work_s / server.units, tasks[coming].behind
            found[1, row, action] = held_s
    return found
