"""A heuristic for the pricing problem. It gives columns to the master, and proves nothing."""

import numpy as np

from pdd_agent.bound.cells import bound_cell
from pdd_agent.bound.columns import Columns, blank_columns, holds
from pdd_agent.bound.routes import CellWorkspace, PricingProblem, prepare
from thz_gym.compiled import kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Floats, Plan
from thz_gym.model.links import route_delay_s
from thz_gym.responses.placement import place_uav
from thz_gym.responses.power import set_uav_power
from thz_gym.responses.start import direct_plan

ROUNDS = 2


@kernel
def find_uav_columns(
    pricing: PricingProblem,
    work: CellWorkspace,
    points: Floats,
    boxes_m: Floats,
    box_dual_s: Floats,
) -> Columns:
    """From each point (x, y, price of power), alternate choosing IoTs and placing the UAV.

    Returns a column for each of `ROUNDS` steps per point, with its cost in seconds.
    """
    model, layout, n_columns = pricing.model, pricing.layout, ROUNDS * len(points)
    found = blank_columns(n_columns, len(layout.mec_xy_m), len(layout.iot_xy_m))
    delay_s, _, reached, routes = found
    plan, uav = direct_plan(model, layout), 0
    prepare(pricing, work)
    for column in range(n_columns):
        start = points[column // ROUNDS] if column % ROUNDS == 0 else reached[column - 1]
        first_price = start[2]
        _select_iots(pricing, work, plan, start)
        start[2] = first_price
        set_uav_power(model, layout, plan, uav)
        place_uav(model, layout, plan, uav, 1e-4 * model.area_m)
        _stop_at_costly_edges(plan.uav_xy_m[uav], start[0], start[1], boxes_m, box_dual_s)
        price = set_uav_power(model, layout, plan, uav)
        reached[column, 0], reached[column, 1] = plan.uav_xy_m[uav, 0], plan.uav_xy_m[uav, 1]
        reached[column, 2] = price if price > 0.0 else first_price
        for iot in range(len(plan.relay)):
            if plan.relay[iot] == uav:
                delay_s[column] += route_delay_s(model, layout, plan, iot, plan.band[iot])
                routes[column, iot, 0], routes[column, iot, 1] = plan.mec[iot], plan.band[iot]
    return found


@lean_kernel
def _select_iots(pricing: PricingProblem, work: CellWorkspace, plan: Plan, point: Floats) -> None:
    """Put the first UAV at the point, with the IoTs of least reduced cost there."""
    plan.uav_xy_m[0, 0], plan.uav_xy_m[0, 1] = point[0], point[1]
    for iot in range(len(plan.relay)):
        plan.relay[iot] = DIRECT
    for row in range(bound_cell(pricing, work, point, 0.0, np.inf)[1]):
        iot, option = work.iot[row], work.best[row]
        if option > 0:
            plan.relay[iot] = 0
            plan.mec[iot], plan.band[iot] = work.mec[row, option], work.band[row, option]


@lean_kernel
def _stop_at_costly_edges(
    xy_m: Floats, x: float, y: float, boxes_m: Floats, box_dual_s: Floats
) -> None:
    """Stop a move from (x, y) before each box edge whose crossing would add dual cost.

    If stopping at one box ends in another that costs more, the move is undone.
    """
    for k in range(len(box_dual_s)):
        left, bottom, right, top = boxes_m[k, 0], boxes_m[k, 1], boxes_m[k, 2], boxes_m[k, 3]
        gap_m = 1e-6 * (right - left)
        was_in = holds(boxes_m, k, x, y)
        if was_in and box_dual_s[k] < 0.0:
            xy_m[0] = min(max(xy_m[0], left + gap_m), right - gap_m)
            xy_m[1] = min(max(xy_m[1], bottom + gap_m), top - gap_m)
        is_in = holds(boxes_m, k, xy_m[0], xy_m[1])
        if is_in and not was_in and box_dual_s[k] > 0.0:
            if not left <= x < right:
                xy_m[0] = left - gap_m if x < left else right + gap_m
            else:
                xy_m[1] = bottom - gap_m if y < bottom else top + gap_m
    added_s = 0.0
    for k in range(len(box_dual_s)):
        added_s += box_dual_s[k] * (
            int(holds(boxes_m, k, xy_m[0], xy_m[1])) - int(holds(boxes_m, k, x, y))
        )
    if added_s > 1e-9:
        xy_m[0], xy_m[1] = x, y
