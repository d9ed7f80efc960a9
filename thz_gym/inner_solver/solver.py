"""The inner solver, which completes a plan from the UAVs' positions, and its working memory.

Each IoT in turn takes the server and route that add the least estimated delay. A few rounds then
move IoTs along short chains of servers while that helps, and power and sub-bands follow. The result
depends on the positions and the UAVs' shares of their budgets alone, never on the plan before.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.inner_solver.lookup import (
    DIRECT_LINK,
    FIRST_HOP,
    FIXED,
    WEIGHT,
    DelayLookup,
    added_second_hop_s,
    fill_curve,
    give_bands,
    node_of,
    queue_total_s,
    root_size,
    second_hop_at,
    share_by_weight,
)
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import squared_m2

_ROUNDS = 3
_WORTH_S = 1e-6
_UNEQUAL = 0.2  # Rates count as unequal once their standard deviation is this share of their mean.


class SolverWorkspace(NamedTuple):
    """Estimates for one plan. IoTs run along the last axis, so that loops over them vectorise."""

    first_hop_s: Floats  # (M, I)
    direct_s: Floats  # (J, I)
    fixed_s: Floats  # (M, J) a second hop's a, for the mean task
    weight: Floats  # (M, J) and its w
    root_size: Floats  # (I,) the factor on that w. Its square is the factor on a.
    held: Floats  # (M, I) the w that an IoT has on a UAV
    uav_weight: Floats  # (M,) the sum of those
    route_s: Floats  # (J, I) what an IoT's best route to a server adds
    route: Ints  # (J, I) that route
    members: Floats  # (J,) the count of IoTs
    load_per_s: Floats  # (J,)
    queue_s: Floats  # (J,) the summed computation delay
    join_s: Floats  # (J,) what one more IoT of the mean rate adds to it
    leave_s: Floats  # (J,) and one fewer
    change_s: Floats  # (J, J) the least that an IoT's move between two servers adds to the links
    link_s: Floats  # (I,)
    order: Ints  # (I,)
    power_share: Floats  # (M,) of its budget, which each UAV spends. An input, and 1 unless set.


@kernel
def empty_workspace(model: Model, layout: Layout) -> SolverWorkspace:
    """Room for the inner solver to work in."""
    n_iots, n_mecs, n_uavs = len(layout.iot_xy_m), len(layout.mec_xy_m), model.n_uavs
    power_share = np.empty(n_uavs)
    for uav in range(n_uavs):
        power_share[uav] = 1.0
    return SolverWorkspace(
        np.empty((n_uavs, n_iots)),
        np.empty((n_mecs, n_iots)),
        np.empty((n_uavs, n_mecs)),
        np.empty((n_uavs, n_mecs)),
        np.empty(n_iots),
        np.empty((n_uavs, n_iots)),
        np.empty(n_uavs),
        np.empty((n_mecs, n_iots)),
        np.empty((n_mecs, n_iots), np.int64),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty(n_mecs),
        np.empty((n_mecs, n_mecs)),
        np.empty(n_iots),
        np.empty(n_iots, np.int64),
        power_share,
    )


@inline_kernel
def narrowed(work: SolverWorkspace, n_iots: int, n_uavs: int) -> SolverWorkspace:
    """The same memory, as a workspace for at most as many IoTs and UAVs.

    The views count no references, so only a `lean_kernel` may call this.
    """
    n_mecs = len(work.members)
    return SolverWorkspace(
        work.first_hop_s.reshape(-1)[: n_uavs * n_iots].reshape(n_uavs, n_iots),
        work.direct_s.reshape(-1)[: n_mecs * n_iots].reshape(n_mecs, n_iots),
        work.fixed_s[:n_uavs],
        work.weight[:n_uavs],
        work.root_size[:n_iots],
        work.held.reshape(-1)[: n_uavs * n_iots].reshape(n_uavs, n_iots),
        work.uav_weight[:n_uavs],
        work.route_s.reshape(-1)[: n_mecs * n_iots].reshape(n_mecs, n_iots),
        work.route.reshape(-1)[: n_mecs * n_iots].reshape(n_mecs, n_iots),
        work.members,
        work.load_per_s,
        work.queue_s,
        work.join_s,
        work.leave_s,
        work.change_s,
        work.link_s[:n_iots],
        work.order[:n_iots],
        work.power_share[:n_uavs],
    )


@lean_kernel
def complete_plan(
    model: Model, lookup: DelayLookup, layout: Layout, plan: Plan, work: SolverWorkspace
) -> None:
    """Choose servers, routes, powers and sub-bands for the plan's positions."""
    fill_curve(lookup, FIRST_HOP, plan.uav_xy_m, layout.iot_xy_m, work.first_hop_s)
    fill_curve(lookup, DIRECT_LINK, layout.mec_xy_m, layout.iot_xy_m, work.direct_s)
    fill_curve(lookup, FIXED, plan.uav_xy_m, layout.mec_xy_m, work.fixed_s)
    fill_curve(lookup, WEIGHT, plan.uav_xy_m, layout.mec_xy_m, work.weight)
    for uav in range(len(work.power_share)):
        if work.power_share[uav] < 1.0:
            for mec in range(len(work.members)):
                ground_m2 = squared_m2(plan.uav_xy_m, uav, layout.mec_xy_m, mec)
                work.fixed_s[uav, mec], work.weight[uav, mec] = second_hop_at(
                    model, lookup, node_of(lookup, ground_m2), work.power_share[uav]
                )
    sized = _scale_by_sizes(model, layout, work)
    mean_rate = mean_square = 0.0
    for rate in layout.rate_per_s:
        mean_rate, mean_square = mean_rate + rate, mean_square + rate * rate
    mean_rate, mean_square = mean_rate / len(plan.mec), mean_square / len(plan.mec)
    unequal = mean_square > (1.0 + _UNEQUAL**2) * mean_rate**2
    _guess_route_prices(plan, work, sized)
    for packed in range(2):
        if _choose_servers(lookup, layout, plan, work, mean_rate, packed == 1):
            break
    _choose_routes(plan, work)
    for _ in range(_ROUNDS):
        _price_routes(work, sized)
        _price_moves(plan, work)
        moved = _move_chains(lookup, layout, plan, work, mean_rate)
        if not ((unequal and _move_pairs(lookup, layout, plan, work)) or moved):
            break
    share_by_weight(model, work.root_size, work.weight, work.uav_weight, plan)
    for iot in range(len(plan.relay)):
        if plan.relay[iot] != DIRECT:
            plan.power_w[iot] *= work.power_share[plan.relay[iot]]
    give_bands(lookup, work.link_s, work.order, plan)


@inline_kernel
def _scale_by_sizes(model: Model, layout: Layout, work: SolverWorkspace) -> bool:
    """Turn the mean task's first hops and direct links into each IoT's own. True if any differ."""
    sized = False
    for iot in range(len(work.root_size)):
        work.root_size[iot] = 1.0
        if layout.task_bits[iot] != model.mean_task_bits:
            work.root_size[iot] = root = root_size(model, layout, iot)
            sized = True
            for uav in range(len(work.first_hop_s)):
                work.first_hop_s[uav, iot] *= root * root
            for mec in range(len(work.direct_s)):
                work.direct_s[mec, iot] *= root * root
    return sized


@inline_kernel
def _guess_route_prices(plan: Plan, work: SolverWorkspace, sized: bool) -> None:
    """Price routes as if the UAVs shared the IoTs equally, and favoured their nearer servers."""
    n_uavs, n_mecs = work.weight.shape
    for uav in range(n_uavs):
        closeness = 0.0
        for mec in range(n_mecs):
            closeness += 1.0 / work.weight[uav, mec]
        work.uav_weight[uav] = 0.8 * len(plan.mec) / n_uavs * n_mecs / closeness
        for iot in range(len(plan.mec)):
            work.held[uav, iot] = 0.0
    _price_routes(work, sized)


@inline_kernel
def _choose_servers(
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    work: SolverWorkspace,
    mean_rate: float,
    packed: bool,
) -> bool:
    """Choose greedily, or take the known packing. False if an IoT finds no room."""
    for mec in range(len(work.members)):
        work.members[mec] = work.load_per_s[mec] = work.queue_s[mec] = 0.0
        work.join_s[mec] = _added_queue_s(lookup, layout, work, mec, 1.0, mean_rate)
    for iot in range(len(plan.mec)):
        choice, least_s, rate = layout.packing[iot], math.inf, layout.rate_per_s[iot]
        for mec in range(0 if packed else len(work.members)):
            fits = work.load_per_s[mec] + rate <= layout.servers[mec].max_load_per_s
            added_s = work.route_s[mec, iot] + work.join_s[mec] if fits else math.inf
            choice, least_s = (mec if added_s < least_s else choice), min(added_s, least_s)
        if least_s == math.inf and not packed:
            return False
        plan.mec[iot] = choice
        _add_load(lookup, layout, work, choice, 1.0, rate)
        work.join_s[choice] = min(_added_queue_s(lookup, layout, work, choice, 1.0, mean_rate), 1e9)
    return True


@inline_kernel
def _choose_routes(plan: Plan, work: SolverWorkspace) -> None:
    for uav in range(len(work.uav_weight)):
        work.uav_weight[uav] = 0.0
    for iot in range(len(plan.mec)):
        plan.relay[iot] = DIRECT
        _set_route(plan, work, iot, plan.mec[iot], work.route[plan.mec[iot], iot])


@inline_kernel
def _price_moves(plan: Plan, work: SolverWorkspace) -> None:
    """Give each IoT its best route, and find the cheapest move between each two servers."""
    for source in range(len(work.members)):
        for target in range(len(work.members)):
            work.change_s[source, target] = 0.0 if source == target else math.inf
    for iot in range(len(plan.mec)):
        own = np.uint64(plan.mec[iot])
        work.link_s[iot] = now_s = work.route_s[own, iot]
        if work.route[own, iot] != plan.relay[iot]:
            _set_route(plan, work, iot, plan.mec[iot], _best_route(work, iot, plan.mec[iot]))
        for target in range(len(work.members)):
            change_s, least_s = work.route_s[target, iot] - now_s, work.change_s[own, target]
            work.change_s[own, target] = change_s if change_s < least_s else least_s


@inline_kernel
def _move_chains(
    lookup: DelayLookup, layout: Layout, plan: Plan, work: SolverWorkspace, mean_rate: float
) -> bool:
    """Try each two servers' cheapest move, with a move back or onward. True if any paid."""
    moved, n_mecs = False, len(work.members)
    for mec in range(n_mecs):
        work.join_s[mec] = _added_queue_s(lookup, layout, work, mec, 1.0, mean_rate)
        work.leave_s[mec] = _added_queue_s(lookup, layout, work, mec, -1.0, -mean_rate)
    for second in range(n_mecs):
        onward, onward_s = second, math.inf
        for mec in range(n_mecs):  # A move from `second` to itself is no move.
            added_s = work.change_s[second, mec] + work.join_s[mec]
            onward, onward_s = (mec if added_s < onward_s else onward), min(added_s, onward_s)
        for first in range(n_mecs):
            back_s, away_s = work.change_s[second, first], work.leave_s[first] + onward_s
            if first != second and work.change_s[first, second] + min(back_s, away_s) < -_WORTH_S:
                third = first if back_s <= away_s else onward
                one = _mover(plan, work, first, second)
                other = one if third == second else _mover(plan, work, second, third)
                if one >= 0 and other >= 0:
                    moved |= _try(lookup, layout, plan, work, one, second, other, third)
                work.change_s[first, second] = math.inf
    return moved


@inline_kernel
def _mover(plan: Plan, work: SolverWorkspace, source: int, target: int) -> int:
    """The IoT that moves most cheaply between two servers, or -1 if the first has none."""
    choice, least_s = -1, math.inf
    for iot in range(len(plan.mec)):
        change_s = work.route_s[target, iot] - work.route_s[source, iot]
        change_s += 1e200 * (plan.mec[iot] != source)
        choice, least_s = (iot if change_s < least_s else choice), min(change_s, least_s)
    return choice if plan.mec[choice] == source else -1


@lean_kernel
def _move_pairs(lookup: DelayLookup, layout: Layout, plan: Plan, work: SolverWorkspace) -> bool:
    """With unequal rates the cheapest mover may not be the best, so look at every move and swap."""
    moved = False
    for one in range(len(plan.mec)):
        for partner in range(-len(work.members), one):  # Below 0, a server that sends nobody back.
            first, alone = plan.mec[one], partner < 0
            second = -1 - partner if alone else plan.mec[partner]
            count, rate = 1.0, layout.rate_per_s[one]
            added_s = work.route_s[second, one] - work.route_s[first, one]
            if not alone:
                count, rate = 0.0, rate - layout.rate_per_s[partner]
                added_s += work.route_s[first, partner] - work.route_s[second, partner]
            if first == second or added_s > work.queue_s[first] + work.queue_s[second]:
                continue
            added_s += _added_queue_s(lookup, layout, work, first, -count, -rate)
            if added_s + _added_queue_s(lookup, layout, work, second, count, rate) < -_WORTH_S:
                third = second if alone else first
                moved |= _try(lookup, layout, plan, work, one, second, max(partner, 0), third)
    return moved


@inline_kernel
def _try(
    lookup: DelayLookup,
    layout: Layout,
    plan: Plan,
    work: SolverWorkspace,
    one: int,
    second: int,
    other: int,
    third: int,
) -> bool:
    """If it pays, move `one` to server `second`, and `other` on from there to `third`."""
    first, one_relay, other_relay = plan.mec[one], plan.relay[one], plan.relay[other]
    rate, onward = layout.rate_per_s[one], third != second
    other_rate = layout.rate_per_s[other] if onward else 0.0
    added_s = _reroute_s(plan, work, one, second)
    if onward:
        added_s += _reroute_s(plan, work, other, third)
    swap = 1.0 if third == first else 0.0
    changes = (
        (first, swap - 1.0, swap * other_rate - rate),
        (second, 1.0 - onward, rate - other_rate),
        (third, 1.0, other_rate),
    )
    touched = 3 if onward and third != first else 2
    for at in range(touched):
        added_s += _added_queue_s(lookup, layout, work, *changes[at])
    if added_s < -_WORTH_S:
        for at in range(touched):
            _add_load(lookup, layout, work, *changes[at])
        return True
    _set_route(plan, work, one, first, one_relay)
    if onward:
        _set_route(plan, work, other, second, other_relay)
    return False


@inline_kernel
def _reroute_s(plan: Plan, work: SolverWorkspace, iot: int, mec: int) -> float:
    """Send an IoT to a server by its best route, and return what that adds to the links."""
    before_s = _current_s(plan, work, iot)
    _set_route(plan, work, iot, mec, _best_route(work, iot, mec))
    return _current_s(plan, work, iot) - before_s


@inline_kernel
def _relayed_s(work: SolverWorkspace, iot: int, mec: int, uav: int) -> float:
    """What an IoT would add to the links' total on this route, beside all the other IoTs."""
    i, j, m = np.uint64(iot), np.uint64(mec), np.uint64(uav)  # Skips the test for a negative index.
    others = max(work.uav_weight[m] - work.held[m, i], 0.0)
    first_hop_s: float = work.first_hop_s[m, i]
    fixed_s, weight = work.fixed_s[m, j], work.weight[m, j]
    return first_hop_s + added_second_hop_s(fixed_s, weight, work.root_size[i], others)


@inline_kernel
def _current_s(plan: Plan, work: SolverWorkspace, iot: int) -> float:
    """What an IoT adds to the links' total on its planned route."""
    mec, uav = plan.mec[iot], plan.relay[iot]
    direct_s: float = work.direct_s[mec, iot]
    return direct_s if uav < 0 else _relayed_s(work, iot, mec, uav)


@inline_kernel
def _best_route(work: SolverWorkspace, iot: int, mec: int) -> int:
    """The route to a server that adds least."""
    route, least_s = DIRECT, work.direct_s[mec, iot]
    for uav in range(len(work.uav_weight)):
        added_s = _relayed_s(work, iot, mec, uav)
        route, least_s = (uav if added_s < least_s else route), min(added_s, least_s)
    return route


@inline_kernel
def _price_routes(work: SolverWorkspace, sized: bool) -> None:
    """Price every IoT's best route to every server."""
    if sized:  # Equal tasks get a loop of their own, which is a tenth of a step faster.
        _price_each_route(work, True)
    else:
        _price_each_route(work, False)


@inline_kernel
def _price_each_route(work: SolverWorkspace, sized: bool) -> None:
    n_mecs, n_iots = work.route_s.shape
    for mec in range(n_mecs):
        for iot in range(n_iots):
            work.route_s[mec, iot], work.route[mec, iot] = work.direct_s[mec, iot], DIRECT
        for uav in range(len(work.uav_weight)):
            fixed_s, weight = work.fixed_s[uav, mec], work.weight[uav, mec]
            total = work.uav_weight[uav]
            for iot in range(n_iots):
                root = work.root_size[iot] if sized else 1.0
                second_s = added_second_hop_s(fixed_s, weight, root, total - work.held[uav, iot])
                added_s, least_s = work.first_hop_s[uav, iot] + second_s, work.route_s[mec, iot]
                before = work.route[mec, iot]
                work.route[mec, iot] = uav if added_s < least_s else before
                work.route_s[mec, iot] = added_s if added_s < least_s else least_s


@inline_kernel
def _set_route(plan: Plan, work: SolverWorkspace, iot: int, mec: int, uav: int) -> None:
    """Put an IoT on a route, leaving the servers' totals as they are."""
    before = plan.relay[iot]
    if before >= 0:
        work.uav_weight[before] -= work.held[before, iot]
        work.held[before, iot] = 0.0
    plan.mec[iot], plan.relay[iot] = mec, uav
    if uav >= 0:
        work.held[uav, iot] = held = work.root_size[iot] * work.weight[uav, mec]
        work.uav_weight[uav] += held


@inline_kernel
def _added_queue_s(
    lookup: DelayLookup,
    layout: Layout,
    work: SolverWorkspace,
    mec: int,
    count: float,
    rate_per_s: float,
) -> float:
    """What this many more IoTs, with this much more load, add to a server's total."""
    before_s: float = work.queue_s[mec]
    count, load_per_s = work.members[mec] + count, work.load_per_s[mec] + rate_per_s
    return queue_total_s(lookup, layout.servers[mec], count, load_per_s) - before_s


@inline_kernel
def _add_load(
    lookup: DelayLookup,
    layout: Layout,
    work: SolverWorkspace,
    mec: int,
    count: float,
    rate_per_s: float,
) -> None:
    """Change a server's totals."""
    work.members[mec] += count
    work.load_per_s[mec] += rate_per_s
    server = layout.servers[mec]
    work.queue_s[mec] = queue_total_s(lookup, server, work.members[mec], work.load_per_s[mec])
