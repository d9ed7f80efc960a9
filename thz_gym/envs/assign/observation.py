"""The observation of Assign: the plan so far, and what each server and route would add."""

import math

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.assign.dynamics import AssignWorkspace, reserve_around
from thz_gym.envs.blocks import (
    Blocks,
    Spans,
    end_block,
    put,
    put_points,
    put_ratio,
    put_scalar,
    put_topology,
    split,
    topology_blocks,
)
from thz_gym.envs.core.state import Singles
from thz_gym.envs.cost import softened_s
from thz_gym.inner_solver.lookup import (
    DIRECT_LINK,
    FIRST_HOP,
    FIXED,
    DelayLookup,
    added_second_hop_s,
    look_up,
    queue_total_s,
)
from thz_gym.model.arrays import DIRECT, Bools, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import squared_m2
from thz_gym.model.parameters import Parameters
from thz_gym.responses.placement import nearest

ALLOWED, ADDED = 0, 1
CHOICE_FEATURES = 4
_TYPICAL_S = 5.0


def blocks(p: Parameters) -> Blocks:
    """The blocks that `observe` writes."""
    return {
        **topology_blocks(p),
        "uav_xy": (p.n_uavs, 2),
        "time_left": (1,),
        "plan": (p.n_iots, 2),
        "servers": (p.n_mecs, 5),
        "routes": (1 + p.n_uavs, 3),
        "choices": (p.n_mecs, 1 + p.n_uavs, CHOICE_FEATURES),
    }


def masks_of(all_blocks: Blocks, observations: Singles) -> Bools:
    """The allowed actions, from observations with any batch axes."""
    allowed: Bools = split(all_blocks, observations)["choices"][..., ALLOWED] > 0
    return allowed.reshape((*observations.shape[:-1], -1))


@inline_kernel
def allowed_action(observation: Singles, spans: Spans, action: int) -> int:
    """This action if the observation allows it, and else the allowed one of least added delay."""
    choices = observation[spans.choices.start : spans.choices.stop]
    return action if choices[action * CHOICE_FEATURES + ALLOWED] > 0.0 else least_added(choices)


@lean_kernel
def observe(
    model: Model,
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    turn: int,
    work: AssignWorkspace,
    seen: Singles,
    spans: Spans,
) -> None:
    """Write the observation before IoT `turn` is placed. `work.weight` must be this plan's."""
    n_iots, n_mecs = len(plan.mec), len(work.servers)
    _count_iots(model, layout, plan, turn, work)
    put_topology(model, layout, seen, spans)
    put_points(model, seen, spans.uav_xy, plan.uav_xy_m)
    put_scalar(seen, spans.time_left, 1.0 - turn / n_iots)
    at = spans.plan.start
    for iot in range(n_iots):
        at = put(seen, at, plan.mec[iot] / n_mecs)
        at = put(seen, at, (plan.relay[iot] - DIRECT) / len(work.routes) if iot < turn else -1.0)
    end_block(at, spans.plan)
    at = spans.servers.start
    current, share = min(turn, n_iots - 1), n_iots / n_mecs
    for mec in range(n_mecs):
        at = put_ratio(seen, at, work.servers[mec, 0], share)
        at = put(seen, at, work.servers[mec, 1] / layout.servers[mec].max_load_per_s)
        at = put_ratio(seen, at, work.servers[mec, 2], share)
        at = put_ratio(seen, at, work.servers[mec, 3], share)
        at = put_ratio(seen, at, _added_queue_s(lookup, layout, work, mec, current), 1.0)
    end_block(at, spans.servers)
    at, share = spans.routes.start, n_iots / max(model.n_uavs, 1)
    for route in range(len(work.routes)):
        at = put_ratio(seen, at, work.routes[route, 0], share)
        at = put_ratio(seen, at, work.routes[route, 1], share)
        at = put_ratio(seen, at, work.uav_weight[route - 1] ** 2 if route else 0.0, _TYPICAL_S)
    end_block(at, spans.routes)
    at = spans.choices.start
    for mec in range(n_mecs):
        allowed = reserve_around(layout, plan.mec, current, mec, work.load_per_s, work.found)
        queue_s = _added_queue_s(lookup, layout, work, mec, current)
        for route in range(len(work.routes)):
            first_s, second_s = _hops_s(lookup, layout, plan, work, current, mec, route + DIRECT)
            at = put(seen, at, 1.0 if allowed else 0.0)
            at = put_ratio(seen, at, softened_s(first_s + second_s + queue_s), _TYPICAL_S)
            at = put_ratio(seen, put_ratio(seen, at, first_s, _TYPICAL_S), second_s, _TYPICAL_S)
    end_block(at, spans.choices)


@inline_kernel
def _count_iots(model: Model, layout: Layout, plan: Plan, turn: int, work: AssignWorkspace) -> None:
    for table in (work.servers, work.routes):
        for row in range(table.shape[0]):
            for column in range(table.shape[1]):
                table[row, column] = 0.0
    for uav in range(model.n_uavs):
        work.uav_weight[uav] = 0.0
    for iot in range(turn):
        mec, uav = plan.mec[iot], plan.relay[iot]
        work.servers[mec, 0] += 1.0
        work.servers[mec, 1] += layout.rate_per_s[iot]
        work.routes[uav - DIRECT, 0] += 1.0
        if uav != DIRECT:
            work.uav_weight[uav] += work.root_size[iot] * work.weight[uav, mec]
    near_m2 = model.area_m**2 / len(work.servers)
    for iot in range(turn + 1, len(plan.mec)):
        work.routes[plan.relay[iot] - DIRECT, 1] += 1.0
        work.servers[nearest(layout.iot_xy_m, iot, layout.mec_xy_m), 2] += 1.0
        for mec in range(len(work.servers)):
            apart_m2 = squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
            work.servers[mec, 3] += near_m2 / (near_m2 + apart_m2)


@inline_kernel
def _added_queue_s(
    lookup: DelayLookup, layout: Layout, work: AssignWorkspace, mec: int, iot: int
) -> float:
    server, count, load = layout.servers[mec], work.servers[mec, 0], work.servers[mec, 1]
    after_s = queue_total_s(lookup, server, count + 1.0, load + layout.rate_per_s[iot])
    return after_s if after_s == math.inf else after_s - queue_total_s(lookup, server, count, load)


@inline_kernel
def _hops_s(
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    work: AssignWorkspace,
    iot: int,
    mec: int,
    uav: int,
) -> tuple[float, float]:
    """The delay of a route's first hop, and what its second adds to the UAV's total."""
    root = work.root_size[iot]
    if uav == DIRECT:
        ground_m2 = squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
        return root * root * look_up(lookup, DIRECT_LINK, ground_m2), 0.0
    first_s = look_up(lookup, FIRST_HOP, squared_m2(layout.iot_xy_m, iot, plan.uav_xy_m, uav))
    fixed_s = look_up(lookup, FIXED, squared_m2(plan.uav_xy_m, uav, layout.mec_xy_m, mec))
    second_s = added_second_hop_s(fixed_s, work.weight[uav, mec], root, work.uav_weight[uav])
    return root * root * first_s, second_s


@lean_kernel
def least_added(choices: Singles) -> int:
    """The allowed action of least added delay, from the flat `choices` part of an observation."""
    choice, least = 0, math.inf
    for action in range(len(choices) // CHOICE_FEATURES):
        at = action * CHOICE_FEATURES
        if choices[at + ALLOWED] > 0.0 and choices[at + ADDED] < least:
            choice, least = action, choices[at + ADDED]
    return choice
