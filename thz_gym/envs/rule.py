"""The fixed rule that completes a plan from the UAVs' positions, in Placement and Mobile.

Each IoT in turn takes the server and route that add the least estimated delay. A few rounds then
move IoTs along short chains of servers while that helps, and power and sub-bands follow. The result
depends on the positions alone, never on the plan before.
"""

import math

import numpy as np

from thz_gym.arrays import DIRECT, Layout, Model, Plan
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.estimates import (
    DIRECT_LINK,
    FIXED,
    UPLINK,
    WEIGHT,
    Chart,
    fill_curve,
    give_bands,
    share_by_weight,
)
from thz_gym.envs.tables import (
    Tables,
    add_load,
    added_queue_s,
    best_route,
    current_s,
    fill_reach,
    set_route,
)

_ROUNDS = 5
_WORTH_S = 1e-6


@lean_kernel
def complete_plan(model: Model, chart: Chart, layout: Layout, plan: Plan, t: Tables) -> None:
    """Choose servers, routes, powers and sub-bands for the plan's positions."""
    fill_curve(chart, np.int64(UPLINK), plan.uav_xy_m, layout.iot_xy_m, t.uplink_s)
    fill_curve(chart, np.int64(DIRECT_LINK), layout.mec_xy_m, layout.iot_xy_m, t.direct_s)
    fill_curve(chart, np.int64(FIXED), plan.uav_xy_m, layout.mec_xy_m, t.fixed_s)
    fill_curve(chart, np.int64(WEIGHT), plan.uav_xy_m, layout.mec_xy_m, t.weight)
    mean_rate, unequal = 0.0, False
    for rate in layout.rate_per_s:
        mean_rate += rate / len(layout.rate_per_s)
        unequal |= rate != layout.rate_per_s[0]
    _guess_reach(plan, t)
    for packed in range(2):
        if _choose_servers(model, layout, plan, t, mean_rate, packed == 1):
            break
    _choose_routes(plan, t)
    for _ in range(_ROUNDS):
        fill_reach(t)
        _find_movers(plan, t)
        moved = _move_chains(model, layout, plan, t, mean_rate)
        if not ((unequal and _move_pairs(model, layout, plan, t)) or moved):
            break
    share_by_weight(model, t.weight, t.uav_weight, plan)
    give_bands(chart, t.link_s, t.order, plan)


@lean_kernel
def _guess_reach(plan: Plan, t: Tables) -> None:
    """Price routes as if the UAVs shared the IoTs equally, and favoured their nearer servers."""
    n_uavs, n_mecs = t.weight.shape
    for uav in range(n_uavs):
        closeness = 0.0
        for mec in range(n_mecs):
            closeness += 1.0 / t.weight[uav, mec]
        t.uav_weight[uav] = 0.8 * len(plan.mec) / n_uavs * n_mecs / closeness
        for iot in range(len(plan.mec)):
            t.held[uav, iot] = 0.0
    fill_reach(t)


@lean_kernel
def _choose_servers(
    model: Model, layout: Layout, plan: Plan, t: Tables, mean_rate: float, packed: bool
) -> bool:
    """Choose greedily, or take the known packing. False if an IoT finds no room."""
    for mec in range(len(t.count)):
        t.count[mec] = t.load_per_s[mec] = t.queue_s[mec] = 0.0
        t.join_s[mec] = added_queue_s(model, t, mec, 1.0, mean_rate)
    for iot in range(len(plan.mec)):
        choice, least_s, rate = layout.packing[iot], math.inf, layout.rate_per_s[iot]
        for mec in range(0 if packed else len(t.count)):
            fits = t.load_per_s[mec] + rate <= model.max_load_per_s
            added_s = t.reach_s[mec, iot] + t.join_s[mec] if fits else math.inf
            choice, least_s = (mec if added_s < least_s else choice), min(added_s, least_s)
        if least_s == math.inf and not packed:
            return False
        plan.mec[iot] = choice
        add_load(model, t, choice, 1.0, rate)
        t.join_s[choice] = min(added_queue_s(model, t, choice, 1.0, mean_rate), 1e9)
    return True


@lean_kernel
def _choose_routes(plan: Plan, t: Tables) -> None:
    for iot in range(len(plan.mec)):
        t.order[iot] = best_route(t, iot, plan.mec[iot])
    for uav in range(len(t.uav_weight)):
        t.uav_weight[uav] = 0.0
    for iot in range(len(plan.mec)):
        plan.relay[iot] = DIRECT
        set_route(plan, t, iot, plan.mec[iot], t.order[iot])


@lean_kernel
def _find_movers(plan: Plan, t: Tables) -> None:
    """Give each IoT its best route, and find who moves most cheaply between each two servers."""
    for source in range(len(t.count)):
        for target in range(len(t.count)):
            t.change_s[source, target], t.mover[source, target] = math.inf, 0
    for iot in range(len(plan.mec)):
        source = np.uint64(plan.mec[iot])
        t.link_s[iot] = now_s = t.reach_s[source, iot]
        if now_s + _WORTH_S < current_s(plan, t, iot):
            set_route(plan, t, iot, plan.mec[iot], best_route(t, iot, plan.mec[iot]))
        for target in range(len(t.count)):
            change_s, least_s = t.reach_s[target, iot] - now_s, t.change_s[source, target]
            t.mover[source, target] += (change_s < least_s) * (iot - t.mover[source, target])
            t.change_s[source, target] = min(change_s, least_s)


@lean_kernel
def _move_chains(model: Model, layout: Layout, plan: Plan, t: Tables, mean_rate: float) -> bool:
    """Try each two servers' cheapest move, with the onward move that suits it. True if any paid."""
    moved, n_mecs = False, len(t.count)
    for mec in range(n_mecs):
        t.join_s[mec] = added_queue_s(model, t, mec, 1.0, mean_rate)
        t.leave_s[mec] = added_queue_s(model, t, mec, -1.0, -mean_rate)
    for first in range(n_mecs):
        for second in range(n_mecs):
            third, least_s = second, math.inf
            for mec in range(n_mecs):  # An IoT's move from `second` to `second` is no move.
                ends_s = 0.0 if mec == first else t.leave_s[first] + t.join_s[mec]
                added_s = ends_s if mec == second else ends_s + t.change_s[second, mec]
                third, least_s = (mec if added_s < least_s else third), min(added_s, least_s)
            if first != second and t.change_s[first, second] + least_s < -_WORTH_S:
                one, other = t.mover[first, second], t.mover[second, third]
                if plan.mec[one] == first and (third == second or plan.mec[other] == second):
                    moved |= _try(model, layout, plan, t, one, second, other, third)
    return moved


@lean_kernel
def _move_pairs(model: Model, layout: Layout, plan: Plan, t: Tables) -> bool:
    """With unequal rates the cheapest mover may not be the best, so look at every move and swap."""
    moved = False
    for one in range(len(plan.mec)):
        for partner in range(-len(t.count), one):  # Below 0, a server that sends nobody back.
            first, alone = plan.mec[one], partner < 0
            second = -1 - partner if alone else plan.mec[partner]
            count, rate = 1.0, layout.rate_per_s[one]
            added_s = t.reach_s[second, one] - t.reach_s[first, one]
            if not alone:
                count, rate = 0.0, rate - layout.rate_per_s[partner]
                added_s += t.reach_s[first, partner] - t.reach_s[second, partner]
            if first == second or added_s > t.queue_s[first] + t.queue_s[second]:
                continue
            added_s += added_queue_s(model, t, first, -count, -rate)
            if added_s + added_queue_s(model, t, second, count, rate) < -_WORTH_S:
                third = second if alone else first
                moved |= _try(model, layout, plan, t, one, second, max(partner, 0), third)
    return moved


@lean_kernel
def _try(
    model: Model,
    layout: Layout,
    plan: Plan,
    t: Tables,
    one: int,
    second: int,
    other: int,
    third: int,
) -> bool:
    """If it pays, move `one` to server `second`, and `other` on from there to `third`."""
    first, one_relay, other_relay = plan.mec[one], plan.relay[one], plan.relay[other]
    rate, onward = layout.rate_per_s[one], third != second
    other_rate = layout.rate_per_s[other] if onward else 0.0
    added_s = _reroute_s(plan, t, one, second)
    if onward:
        added_s += _reroute_s(plan, t, other, third)
    swap = 1.0 if third == first else 0.0
    changes = (
        (first, swap - 1.0, swap * other_rate - rate),
        (second, 1.0 - onward, rate - other_rate),
        (third, 1.0, other_rate),
    )
    touched = 3 if onward and third != first else 2
    for at in range(touched):
        added_s += added_queue_s(model, t, *changes[at])
    if added_s < -_WORTH_S:
        for at in range(touched):
            add_load(model, t, *changes[at])
        return True
    set_route(plan, t, one, first, one_relay)
    if onward:
        set_route(plan, t, other, second, other_relay)
    return False


@inline_kernel
def _reroute_s(plan: Plan, t: Tables, iot: int, mec: int) -> float:
    """Send an IoT to a server by its best route, and return what that adds to the links."""
    before_s = current_s(plan, t, iot)
    set_route(plan, t, iot, mec, best_route(t, iot, mec))
    return current_s(plan, t, iot) - before_s
