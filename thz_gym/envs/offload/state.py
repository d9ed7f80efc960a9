"""What kernels keep of n episodes of Offload. Records keep what one step reads close together."""

from typing import Any, NamedTuple

import numpy as np

from thz_gym.envs.offload.settings import Offload, deadline_of
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.nodes import capacities_per_s, servers_of
from thz_gym.model.parameters import Parameters

LOCAL = NOBODY = -1
"""The server of a task that its IoT computes, and the end of a list of tasks."""

Records = Any
Record = Any


def _record(floats: str, whole: str) -> np.dtype[Any]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i4") for name in whole.split()]
    return np.dtype(fields, align=True)


TASK = _record(
    # `reach_s` is when it reaches its server. `delay_s` is final from then on, and infinite for a
    # dropped task. `behind` is the next task on its way to the same server.
    "time_s size link_s work_s reach_s delay_s energy_j",
    "iot action server behind",
)
LINK = _record(
    # `link_s` is for a task of size 1, `power_w` the mean over its hops, and `sent_s` the backlog
    # that the IoT has lately added to that server.
    "link_s power_w sent_s",
    "server",
)
IOT = _record(
    # `recent_per_s` and its links' `sent_s` hold for the time `seen_s`.
    "route_free_s cpu_free_s rate_per_s recent_per_s seen_s",
    "action",
)
SERVER = _record(
    # `load` is the deployment's utilisation. `first` and `last` end its list of tasks on their way.
    "service_rate_per_s load backlog_s mean_backlog_s",
    "units first_unit end_unit first last",
)
TOTALS = _record(
    "capped_s energy_j p95_s p99_s reported_s",
    "late dropped added_late far",  # `added_late` is of the latest task, and `far` a heap's size.
)


class Conditions(NamedTuple):
    """`Offload` as kernels take it."""

    report_s: float
    is_size_known: bool
    local_rate_per_s: float
    local_power_w: float
    drop_late: bool
    deadline_s: float
    unit_s: float  # of the observation


def unit_of(p: Parameters) -> float:
    """The time that an observation shows as 0: two service times of the mean unit."""
    servers = servers_of(p)
    return 2 * float(servers["units"].sum() / capacities_per_s(servers).sum())


def conditions_of(p: Parameters, offload: Offload) -> Conditions:
    """Those of these settings."""
    report_s, sizes, *others = offload
    return Conditions._make([report_s, sizes == "known", *others, deadline_of(p), unit_of(p)])


class Queues(NamedTuple):
    """n episodes of T tasks."""

    tasks: Records  # (n, T)
    links: Records  # (n, I, J) in the order of the actions
    iots: Records  # (n, I)
    servers: Records  # (n, J)
    totals: Records  # (n,)
    free_s: Floats  # (n, all units) for each server, a heap of the times at which units become free
    far_s: Floats  # (n, T) a heap of the times at which tasks reach a server, past the deadline
    far_task: Ints  # (n, T) those tasks


def empty_queues(p: Parameters, n: int, n_tasks: int) -> Queues:
    """Room for n episodes."""
    return Queues(
        np.zeros((n, n_tasks), TASK),
        np.zeros((n, p.n_iots, p.n_mecs), LINK),
        np.zeros((n, p.n_iots), IOT),
        np.zeros((n, p.n_mecs), SERVER),
        np.zeros(n, TOTALS),
        np.zeros((n, 0)),
        np.zeros((n, n_tasks)),
        np.zeros((n, n_tasks), np.int64),
    )
