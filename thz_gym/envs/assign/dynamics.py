"""The dynamics of Assign: one more IoT is placed, and room is kept for those that still wait.

IoTs before `turn` have their servers in `mec`; the rest hold a reserved one there. Together they
overload none, so no episode meets a dead end.
"""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.envs.cost import score
from thz_gym.inner_solver.lookup import (
    WEIGHT,
    DelayLookup,
    fill_curve,
    give_bands,
    root_size,
    share_by_weight,
)
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import Delays, empty_delays
from thz_gym.model.links import task_size
from thz_gym.model.packing import fill_shortfalls
from thz_gym.responses.placement import Hops, descend, empty_hops, nearest, put_hop, separate
from thz_gym.responses.relay import typical_power_w

_FINAL_ROUNDS = 3


class AssignWorkspace(NamedTuple):
    """Working memory that the dynamics and the observation share, for one episode at a time."""

    weight: Floats  # (M, J) a second hop's w, for the mean task
    root_size: Floats  # (I,) each IoT's factor on that
    uav_weight: Floats  # (M,) its sum over the IoTs that share the UAV's power
    servers: Floats  # (J, 4) placed count, load; waiting IoTs' count nearest to it, and closeness
    routes: Floats  # (1 + M, 2) placed and waiting counts
    load_per_s: Floats  # (J,)
    found: Ints  # (I,)
    hops: Hops
    delays: Delays


@kernel
def empty_workspace(model: Model, layout: Layout) -> AssignWorkspace:
    """Room for episodes of this size, one at a time."""
    n_iots, n_mecs, n_uavs = len(layout.iot_xy_m), len(layout.mec_xy_m), model.n_uavs
    return AssignWorkspace(
        np.empty((n_uavs, n_mecs)),
        np.empty(n_iots),
        np.empty(n_uavs),
        np.empty((n_mecs, 4)),
        np.empty((1 + n_uavs, 2)),
        np.empty(n_mecs),
        np.empty(n_iots, np.int64),
        empty_hops(2 * n_iots),
        empty_delays(layout),
    )


@lean_kernel
def reserve_around(
    layout: Layout, mec: Ints, turn: int, choice: int, load: Floats, found: Ints
) -> bool:
    """Write in `found` servers that fit with IoT `turn` on `choice`, or return False.

    The waiting IoTs keep their reservations if they can, then try one swap, and else are packed
    again, heaviest first. That is exact for equal rates, and errs on the safe side otherwise.
    """
    rates, left = layout.rate_per_s, mec[turn]
    limit, left_limit = layout.servers[choice].max_load_per_s, layout.servers[left].max_load_per_s
    for server in range(len(load)):
        load[server] = 0.0
    for iot in range(len(mec)):
        found[iot] = choice if iot == turn else mec[iot]
        load[found[iot]] += rates[iot]
    if choice == left or load[choice] <= limit:
        return True
    waiting = 0
    for iot in range(turn + 1, len(mec)):
        if mec[iot] == choice:
            waiting += 1
            if load[choice] - rates[iot] <= limit and load[left] + rates[iot] <= left_limit:
                found[iot] = left
                return True
    for attempt in range(2 if waiting else 0):
        if _pack_waiting(layout, turn, load, found, attempt == 1):
            return True
    return False


@lean_kernel
def _pack_waiting(layout: Layout, turn: int, load: Floats, found: Ints, tightly: bool) -> bool:
    """Put the heaviest first on the emptiest server, or `tightly` on the fullest with room."""
    rates, limit = layout.rate_per_s, fill_shortfalls(layout.servers, load)
    for iot in range(len(found)):
        if iot <= turn:
            load[found[iot]] += rates[iot]
        else:
            found[iot] = -1
    if load[found[turn]] > limit:
        return False
    for _ in range(turn + 1, len(found)):
        heaviest, choice = -1, -1
        for iot in range(turn + 1, len(found)):
            if found[iot] < 0 and (heaviest < 0 or rates[iot] > rates[heaviest]):
                heaviest = iot
        for server in range(len(load)):
            fits = load[server] + rates[heaviest] <= limit
            if fits and (choice < 0 or (load[server] > load[choice]) == tightly):
                choice = server
        if choice < 0:
            return False
        found[heaviest] = choice
        load[choice] += rates[heaviest]
    return True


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
    reserve_around(layout, plan.mec, turn, action // n_routes, work.load_per_s, work.found)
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
            mec, size = plan.mec[iot], task_size(model, layout, iot)
            count = put_hop(work.hops, count, layout.iot_xy_m, iot, band, model.iot_power_w, size)
            if iot < placed:
                count = put_hop(work.hops, count, layout.mec_xy_m, mec, band, power_w, size)
    descend(model, work.hops, count, plan.uav_xy_m, uav, model.area_m * (0.001 if done else 0.005))


@lean_kernel
def _share_power(
    model: Model, lookup: DelayLookup, layout: Layout, plan: Plan, work: AssignWorkspace
) -> None:
    separate(model, plan.uav_xy_m)
    fill_curve(lookup, WEIGHT, plan.uav_xy_m, layout.mec_xy_m, work.weight)
    share_by_weight(model, work.root_size, work.weight, work.uav_weight, plan)


@lean_kernel
def respond(
    model: Model,
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    placed: int,
    work: AssignWorkspace,
) -> tuple[float, float]:
    """Complete the plan. Returns its mean delay, and the cost C_t of `AssignEnv`'s reward."""
    n_iots = len(plan.mec)
    for iot in range(n_iots):
        work.root_size[iot] = root_size(model, layout, iot)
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
    share_by_weight(model, work.root_size, work.weight, work.uav_weight, plan)
    return score(model, layout, plan, work.delays)[0], cost_s
