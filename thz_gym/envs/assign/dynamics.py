"""The dynamics of Assign: one more IoT is placed, and positions, power and sub-bands respond."""

from thz_gym.arrays import DIRECT, Layout, Plan
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.assign.feasibility import reserve_around
from thz_gym.envs.assign.workspace import AssignWorkspace
from thz_gym.envs.cost import score
from thz_gym.envs.inner_solver.lookup import (
    WEIGHT,
    DelayLookup,
    fill_curve,
    give_bands,
    share_by_weight,
)
from thz_gym.model import Model
from thz_gym.responses.placement import descend, nearest, put_hop
from thz_gym.responses.relay import typical_power_w
from thz_gym.responses.separation import separate

_FINAL_ROUNDS = 3


@inline_kernel
def reserve_first(lookup: DelayLookup, layout: Layout, plan: Plan) -> None:
    """Before the first step, reserve a server and a sub-band for each IoT."""
    for iot in range(len(plan.mec)):
        plan.mec[iot], plan.band[iot] = layout.packing[iot], lookup.best_bands[iot]


@lean_kernel
def place_iot(
    model: Model, layout: Layout, plan: Plan, turn: int, action: int, work: AssignWorkspace
) -> None:
    """Give IoT `turn` an allowed server and route, and the waiting IoTs servers that still fit."""
    n_routes = 1 + model.n_uavs
    reserve_around(model, layout, plan.mec, turn, action // n_routes, work.load_per_s, work.found)
    for iot in range(turn, len(plan.mec)):
        plan.mec[iot] = work.found[iot]
    plan.relay[turn] = action % n_routes + DIRECT


@lean_kernel
def _place_uav(
    model: Model, layout: Layout, plan: Plan, uav: int, placed: int, work: AssignWorkspace
) -> None:
    """Move a UAV to the best spot for its placed IoTs and its waiting IoTs' first hops."""
    count, done = 0, placed == len(plan.mec)
    typical_w = typical_power_w(model, len(plan.mec))
    for iot in range(len(plan.mec)):
        if plan.relay[iot] == uav:
            band, power_w = plan.band[iot], plan.power_w[iot] if done else typical_w
            count = put_hop(work.hops, count, layout.iot_xy_m, iot, band, model.iot_power_w, 1.0)
            if iot < placed:
                count = put_hop(
                    work.hops, count, layout.mec_xy_m, plan.mec[iot], band, power_w, 1.0
                )
    descend(model, work.hops, count, plan.uav_xy_m, uav, model.area_m * (0.001 if done else 0.005))


@lean_kernel
def _share_power(
    model: Model, lookup: DelayLookup, layout: Layout, plan: Plan, work: AssignWorkspace
) -> None:
    separate(model, plan.uav_xy_m)
    fill_curve(lookup, WEIGHT, plan.uav_xy_m, layout.mec_xy_m, work.weight)
    share_by_weight(model, work.weight, work.uav_weight, plan)


@lean_kernel
def respond(
    model: Model,
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    placed: int,
    work: AssignWorkspace,
) -> tuple[float, float]:
    """Complete the plan. Returns its mean delay, and the cost C_t of `reward.py`."""
    n_iots = len(plan.mec)
    if placed == n_iots:
        for _ in range(_FINAL_ROUNDS):
            _share_power(model, lookup, layout, plan, work)
            for uav in range(model.n_uavs):
                _place_uav(model, layout, plan, uav, placed, work)
        _share_power(model, lookup, layout, plan, work)
        score(model, layout, plan, work.delays)
        give_bands(lookup, work.delays.communication_s, work.found, plan)
        return score(model, layout, plan, work.delays)
    if placed and plan.relay[placed - 1] != DIRECT:
        _place_uav(model, layout, plan, plan.relay[placed - 1], placed, work)
    mec, relay, band = plan.mec[:placed], plan.relay[:placed], plan.band[:placed]
    so_far = Plan(plan.uav_xy_m, mec, relay, band, plan.power_w[:placed])
    _share_power(model, lookup, layout, so_far, work)
    cost_s = score(model, layout, so_far, work.delays)[1] * placed / n_iots if placed else 0.0
    for iot in range(placed, n_iots):
        plan.relay[iot] = nearest(layout.iot_xy_m, iot, plan.uav_xy_m)
    share_by_weight(model, work.weight, work.uav_weight, plan)
    return score(model, layout, plan, work.delays)[0], cost_s
