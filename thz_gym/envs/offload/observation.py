"""What the IoT with the next task knows: its own state, the deployment, and the latest report."""

import math
from typing import Any

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.blocks import Blocks, Span, Spans, end_block, put, put_scalar
from thz_gym.envs.core.state import Singles
from thz_gym.envs.offload.queues import admit, backlog_s
from thz_gym.envs.offload.state import Conditions, Queues, Record
from thz_gym.model.parameters import Parameters

MEMORY_S = 8.0
"""The time constant of a server's mean backlog, and of an IoT's recent rate."""
SENT_S = 2.0
"""That of the work which an IoT has sent to a server."""

OF_SERVERS = (
    *("delay", "link", "transfer", "work", "units", "load"),
    *("backlog", "mean_backlog", "sent"),
)
OF_THE_IOT = (
    *("local_delay", "size", "local_work", "route_backlog", "cpu_backlog", "report_age"),
    *("rate", "recent_rate", "last_action"),
)


def blocks(p: Parameters) -> Blocks:
    """The blocks that `observe` writes."""
    return {**dict.fromkeys(OF_SERVERS, (p.n_mecs,)), **dict.fromkeys(OF_THE_IOT, (1,))}


def amounts(shown: Any) -> Any:
    """The x behind values of (x - 1) / (x + 1), under NumPy or torch. Times are in `unit_s`."""
    return (1 + shown) / (1 - shown).clip(min=1e-7)


@inline_kernel
def _shown(amount: float) -> float:
    return 1.0 - 2.0 / (max(amount, 0.0) + 1.0)


@inline_kernel
def _put_at(seen: Singles, span: Span, action: int, last: int, amount: float) -> None:
    at = put(seen, span.start + action, _shown(amount))
    if action == last:
        end_block(at, span)


@lean_kernel
def advance_to(c: Conditions, own: Queues, row: int, task: Record) -> None:
    """Pass the time until a task is created. Of the reports on the way, only the last is made."""
    totals, now_s = own.totals[row], task.time_s
    report_s = min(c.report_s * (now_s // c.report_s), now_s) if c.report_s else now_s
    if report_s > totals.reported_s or not c.report_s:
        admit(c, own, row, report_s)
        weight = -math.expm1((totals.reported_s - report_s) / MEMORY_S)
        totals.reported_s = report_s
        for server in own.servers[row]:
            server.backlog_s = backlog_s(own, row, server, report_s)
            server.mean_backlog_s += weight * (server.backlog_s - server.mean_backlog_s)
    admit(c, own, row, now_s)
    iot = own.iots[row, task.iot]
    kept = math.exp((iot.seen_s - now_s) / MEMORY_S)
    iot.recent_per_s, iot.seen_s = kept * iot.recent_per_s + 1.0 / MEMORY_S, now_s
    kept **= int(MEMORY_S / SENT_S)
    for link in own.links[row, task.iot]:
        link.sent_s *= kept


@inline_kernel
def remember(c: Conditions, own: Queues, row: int, task: Record) -> None:
    """Let an IoT note its action, and the work that it believes to have sent."""
    own.iots[row, task.iot].action = task.action
    if task.server >= 0:
        server, size = own.servers[row, task.server], task.size if c.is_size_known else 1.0
        added_s = size / (server.service_rate_per_s * server.units)
        own.links[row, task.iot, task.action].sent_s += added_s


@inline_kernel
def observe(c: Conditions, own: Queues, row: int, task: Record, seen: Singles, at: Spans) -> None:
    """Write the observation for a task, after `advance_to`."""
    iot, links, per_s = own.iots[row, task.iot], own.links[row, task.iot], 1.0 / c.unit_s
    size, last = task.size if c.is_size_known else 1.0, len(links) - 1
    route_s = max(iot.route_free_s - task.time_s, 0.0)
    cpu_s, local_s = max(iot.cpu_free_s - task.time_s, 0.0), size / c.local_rate_per_s
    for action in range(len(links)):
        link = links[action]
        server = own.servers[row, link.server]
        transfer_s, work_s = size * link.link_s, size / server.service_rate_per_s
        delay_s = route_s + transfer_s + server.backlog_s + work_s
        _put_at(seen, at.delay, action, last, delay_s * per_s)
        _put_at(seen, at.link, action, last, link.link_s * per_s)
        _put_at(seen, at.transfer, action, last, transfer_s * per_s)
        _put_at(seen, at.work, action, last, work_s * per_s)
        _put_at(seen, at.units, action, last, 0.5 * server.units)
        _put_at(seen, at.load, action, last, server.load)
        _put_at(seen, at.backlog, action, last, server.backlog_s * per_s)
        _put_at(seen, at.mean_backlog, action, last, server.mean_backlog_s * per_s)
        _put_at(seen, at.sent, action, last, link.sent_s * per_s)
    put_scalar(seen, at.local_delay, _shown((cpu_s + local_s) * per_s))
    put_scalar(seen, at.size, _shown(size))
    put_scalar(seen, at.local_work, _shown(local_s * per_s))
    put_scalar(seen, at.route_backlog, _shown(route_s * per_s))
    put_scalar(seen, at.cpu_backlog, _shown(cpu_s * per_s))
    put_scalar(seen, at.report_age, _shown((task.time_s - own.totals[row].reported_s) * per_s))
    put_scalar(seen, at.rate, _shown(iot.rate_per_s * c.unit_s))
    put_scalar(seen, at.recent_rate, _shown(iot.recent_per_s * c.unit_s))
    put_scalar(seen, at.last_action, _shown(float(iot.action)))
