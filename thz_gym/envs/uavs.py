"""What each UAV sees, once the inner solver has completed the plan."""

import math

import numpy as np

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.blocks import Blocks, Spans, end_block, put, put_points, put_ratio
from thz_gym.envs.core.state import Singles
from thz_gym.inner_solver.descent import UavWorkspace, sum_hops
from thz_gym.model.arrays import Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import squared_m2
from thz_gym.model.parameters import Parameters
from thz_gym.responses.placement import nearest

_TYPICAL_COST_S = 5.0
_OFFSET_UNIT = 0.25  # of the area's side


def uav_blocks(p: Parameters) -> Blocks:
    """The blocks that `put_uavs` writes."""
    return {
        "uav_xy": (p.n_uavs, 2),
        "uav_offsets": (p.n_uavs, 5, 2),
        "uav_shares": (p.n_uavs, 3),
        "cost": (1,),
    }


@inline_kernel
def _put_offset(model: Model, observation: Singles, at: int, dx_m: float, dy_m: float) -> int:
    """Write an offset in quarters of the area's side, shrunk smoothly into the unit circle."""
    scale = 1.0 / math.sqrt((_OFFSET_UNIT * model.area_m) ** 2 + dx_m * dx_m + dy_m * dy_m)
    return put(observation, put(observation, at, scale * dx_m), scale * dy_m)


def offsets_m(p: Parameters, observed: Floats) -> Floats:
    """The block `uav_offsets` in metres, with any batch axes."""
    room = np.maximum(1.0 - (observed**2).sum(axis=-1, keepdims=True), 1e-12)
    restored_m: Floats = _OFFSET_UNIT * p.area_m * observed / np.sqrt(room)
    return restored_m


@lean_kernel
def put_uavs(
    model: Model,
    layout: Layout,
    plan: Plan,
    work: UavWorkspace,
    cost_s: float,
    observation: Singles,
    spans: Spans,
) -> None:
    """Write the `uav_blocks`. `work` must hold this plan's estimates and delays."""
    delays, sums = work.delays, work.hop_sums
    sum_hops(model, layout, plan, work.solver, sums)
    put_points(model, observation, spans.uav_xy, plan.uav_xy_m)
    end_block(put_ratio(observation, spans.cost.start, cost_s, _TYPICAL_COST_S), spans.cost)
    at, shares_at, slowest, total_s = spans.uav_offsets.start, spans.uav_shares.start, 0, 0.0
    for iot in range(len(plan.relay)):
        total_s += delays.communication_s[iot]
        slowest = iot if delays.communication_s[iot] > delays.communication_s[slowest] else slowest
    for uav in range(model.n_uavs):
        count = own_s = 0.0
        for iot in range(len(plan.relay)):
            count += plan.relay[iot] == uav
            own_s += (plan.relay[iot] == uav) * delays.communication_s[iot]
        for end in range(2):
            weight = max(sums[uav, end, 0], 1e-300)
            at = _put_offset(
                model, observation, at, sums[uav, end, 1] / weight, sums[uav, end, 2] / weight
            )
        for points, point in (
            (layout.iot_xy_m, slowest),
            (layout.mec_xy_m, nearest(plan.uav_xy_m, uav, layout.mec_xy_m)),
            (plan.uav_xy_m, _neighbour(plan, uav)),
        ):
            dx = points[point, 0] - plan.uav_xy_m[uav, 0]
            dy = points[point, 1] - plan.uav_xy_m[uav, 1]
            at = _put_offset(model, observation, at, dx, dy)
        shares_at = put_ratio(observation, shares_at, count, len(plan.relay) / model.n_uavs)
        shares_at = put_ratio(observation, shares_at, own_s, total_s / model.n_uavs + 1e-300)
        shares_at = put_ratio(observation, shares_at, sums[uav, 1, 0], sums[uav, 0, 0] + 1e-300)
    end_block(at, spans.uav_offsets)
    end_block(shares_at, spans.uav_shares)


@inline_kernel
def _neighbour(plan: Plan, uav: int) -> int:
    """The nearest other UAV, or this one if it is alone."""
    choice, least_m2 = uav, math.inf
    for other in range(len(plan.uav_xy_m)):
        apart_m2 = squared_m2(plan.uav_xy_m, uav, plan.uav_xy_m, other)
        if other != uav and apart_m2 < least_m2:
            choice, least_m2 = other, apart_m2
    return choice
