"""Random feasible neighbours of a plan. A neighbour is one move, and then a repair."""

import math

from numpy.random import Generator

from pdd_agent.reward_search.repair import (
    FLIGHTS,
    KEEP,
    POWER_RULES,
    STAY,
    Repair,
    Work,
    repair,
    spend,
    study,
)
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.inner_solver.solver import SolverWorkspace, complete_plan
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.links import route_delay_s, squared_m2
from thz_gym.model.packing import fits_servers
from thz_gym.responses.placement import put_inside, separate

MOVES = range(12)
ROUTE, SERVER, BAND, JUMP, REPLAN, MERGE, TRADE, NUDGE, POWER, SPEND, SETTLE, ONWARD = MOVES
"""Those before `NUDGE` change a discrete choice."""
REPAIRS = len(POWER_RULES) * len(FLIGHTS)

_RULES = len(POWER_RULES)
_TRIES = 4


@lean_kernel
def propose(
    model: Model,
    layout: Layout,
    origin_m: Floats,
    parents: Plan,
    earlier: Plan,
    delay_s: Floats,
    kinds: Ints,
    lookup: DelayLookup,
    inner: SolverWorkspace,
    work: Work,
    rng: Generator,
    children: Plan,
) -> None:
    """Write as many children for each parent. Plans have a batch axis in front.

    `delay_s` (C, I) is the parents', and `earlier` is what they were some steps ago. Each of
    `kinds` is `REPAIRS` times a move, plus a repair. A child whose move fails is its parent.
    """
    brood = len(kinds) // len(delay_s)
    for chain in range(len(delay_s)):
        parent, before = _row(parents, chain), _row(earlier, chain)
        for iot in range(delay_s.shape[1]):
            work.delay_s[iot] = delay_s[chain, iot]
        fits_servers(layout.rate_per_s, parent.mec, layout.servers, work.parent_load_per_s)
        study(model, layout, parent, work)
        for row in range(chain * brood, (chain + 1) * brood):
            child = _row(children, row)
            for tried in range(_TRIES + 1):
                copy_plan(parent, child)
                if tried == _TRIES:
                    break
                if kinds[row] // REPAIRS == REPLAN:
                    _scatter(model, layout, child, _some_iot(work, rng), rng)
                    complete_plan(model, lookup, layout, child, inner)
                if _change(model, layout, origin_m, parent, before, kinds[row], work, rng, child):
                    break


@inline_kernel
def _row(plans: Plan, row: int) -> Plan:
    return Plan(
        plans.uav_xy_m[row], plans.mec[row], plans.relay[row], plans.band[row], plans.power_w[row]
    )


@lean_kernel
def _change(
    model: Model,
    layout: Layout,
    origin_m: Floats,
    parent: Plan,
    before: Plan,
    kind: int,
    work: Work,
    rng: Generator,
    plan: Plan,
) -> bool:
    """Move and repair a copy of the parent. False if the result is not feasible."""
    move, rule, flight = kind // REPAIRS, kind % _RULES, kind % REPAIRS // _RULES
    iot, uav = _some_iot(work, rng), _below(rng, model.n_uavs)
    for route in range(len(work.touched)):
        work.touched[route] = False
    scaled = uav if move == SPEND else plan.relay[iot]
    if move == ROUTE:
        _change_route(model, layout, plan, iot, rng)
    elif move == SERVER:
        _change_server(model, layout, plan, iot, work, rng)
    elif move == BAND:
        _change_band(model, plan, iot, rng)
    elif move == MERGE:
        _exchange_servers(layout, plan, iot, rng)
    elif model.n_uavs == 0:
        return False
    elif move == JUMP:
        _jump(model, layout, plan, uav, iot, rng)
    elif move == TRADE:
        _trade(model, layout, plan, uav, rng)
    elif move == NUDGE:
        _nudge(model, plan, uav, 1e-4, rng)
    elif move == ONWARD:
        _go_onward(model, before, plan, rng)
    elif move == SETTLE:
        _touch_one_or_all(work, plan.relay[iot], rng)
    elif move != REPLAN and scaled == DIRECT:
        return False
    if not fits_servers(layout.rate_per_s, plan.mec, layout.servers, work.load_per_s):
        return False
    _touch_changed(parent, plan, work, rule != KEEP)
    pivot_s = work.delay_s[_some_iot(work, rng)]
    if rng.random() < 0.3:
        pivot_s = _slowest_s(work)
    if move == SETTLE and rng.random() < 0.5:
        pivot_s *= math.exp(_step(rng, 1e-4, 0.3))
    focus = iot if rng.random() < 0.5 else -1
    stride, given_up = 0.4 + 0.8 * rng.random(), 1.0 if rng.random() < 0.7 else 0.03
    how = Repair(rule, flight, focus, pivot_s, stride, given_up)
    if move in (POWER, SPEND):
        _scale_power(model, layout, plan, scaled, iot if move == POWER else -1, how, work, rng)
    for uav in range(model.n_uavs):
        if work.touched[uav]:
            repair(model, layout, plan, uav, how, work)
    return _keep_apart(model, origin_m, parent.uav_xy_m, plan.uav_xy_m)


@inline_kernel
def _below(rng: Generator, count: int) -> int:
    return int(rng.random() * count)


@lean_kernel
def _step(rng: Generator, least: float, most: float) -> float:
    """Of either sign, with a size whose logarithm is uniform."""
    draw = 2.0 * rng.random() - 1.0
    return math.copysign(least * (most / least) ** abs(draw), draw)


@lean_kernel
def _some_iot(work: Work, rng: Generator) -> int:
    """Any IoT, but more often a slow one."""
    n_iots = len(work.delay_s)
    iot = _below(rng, n_iots)
    for _ in range(0 if rng.random() < 0.7 else _below(rng, n_iots)):
        other = _below(rng, n_iots)
        iot = other if work.delay_s[other] > work.delay_s[iot] else iot
    return iot


@inline_kernel
def _slowest_s(work: Work) -> float:
    slowest_s = 0.0
    for delay_s in work.delay_s:
        slowest_s = max(slowest_s, delay_s)
    return slowest_s


@lean_kernel
def _member(choices: Ints, choice: int, but: int, rng: Generator) -> int:
    """A random IoT with this choice, other than `but`. -1 if there is none."""
    count = 0
    for iot in range(len(choices)):
        count += choices[iot] == choice and iot != but
    left = _below(rng, count)
    for iot in range(len(choices)):
        if choices[iot] == choice and iot != but:
            if left == 0:
                return iot
            left -= 1
    return -1


@lean_kernel
def _reroute(model: Model, layout: Layout, plan: Plan, iot: int, but: int, rng: Generator) -> float:
    """Give an IoT a fast route to its server, other than `but`, and return about its delay."""
    was, had_w = plan.relay[iot], plan.power_w[iot]
    plan.power_w[iot] = model.uav_power_w * min(model.n_uavs / len(plan.mec), 1.0)
    choice, least_s = was, math.inf
    for relay in range(DIRECT, model.n_uavs):
        if relay != but:
            plan.relay[iot] = relay
            delay_s = route_delay_s(model, layout, plan, iot, plan.band[iot]) * (0.7 + rng.random())
            if delay_s < least_s:
                choice, least_s = relay, delay_s
    plan.relay[iot], plan.power_w[iot] = was, had_w
    _set_relay(model, plan, iot, choice)
    return least_s


@lean_kernel
def _set_relay(model: Model, plan: Plan, iot: int, relay: int) -> None:
    """A newcomer asks its UAV for the mean power of the others."""
    if relay != plan.relay[iot]:
        count, spent_w = 0, 0.0
        for other in range(len(plan.relay)):
            if plan.relay[other] == relay:
                count, spent_w = count + 1, spent_w + plan.power_w[other]
        asked_w = spent_w / count if count else model.uav_power_w
        plan.relay[iot], plan.power_w[iot] = relay, 0.0 if relay == DIRECT else asked_w


@lean_kernel
def _change_route(model: Model, layout: Layout, plan: Plan, iot: int, rng: Generator) -> None:
    """An IoT takes another route, and may push another IoT off its new UAV."""
    if rng.random() < 0.2:
        _set_relay(model, plan, iot, _below(rng, model.n_uavs + 1) + DIRECT)
    else:
        _reroute(model, layout, plan, iot, plan.relay[iot], rng)
    other = _member(plan.relay, plan.relay[iot], iot, rng)
    if other >= 0 and rng.random() < 0.25:
        _reroute(model, layout, plan, other, plan.relay[other], rng)


@lean_kernel
def _near_server(layout: Layout, plan: Plan, iot: int, rng: Generator) -> int:
    """Another server: the nearest to the IoT among a few."""
    n_mecs = len(layout.mec_xy_m)
    choice, least_m2 = plan.mec[iot], math.inf
    for _ in range(1 + _below(rng, n_mecs) if n_mecs > 1 else 0):
        mec = (plan.mec[iot] + 1 + _below(rng, n_mecs - 1)) % n_mecs
        apart_m2 = squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
        if apart_m2 < least_m2:
            choice, least_m2 = mec, apart_m2
    return int(choice)


@lean_kernel
def _change_server(
    model: Model, layout: Layout, plan: Plan, iot: int, work: Work, rng: Generator
) -> None:
    """An IoT takes another server. A server that is overloaded, or by chance any, passes one on."""
    home, mec, load_per_s = plan.mec[iot], _near_server(layout, plan, iot, rng), work.load_per_s
    for passed in range(5):
        plan.mec[iot] = mec
        if rng.random() < 0.85:
            _reroute(model, layout, plan, iot, DIRECT - 1, rng)
        if not fits_servers(layout.rate_per_s, plan.mec, layout.servers, load_per_s):
            for server in range(len(load_per_s)):
                excess = load_per_s[server] - layout.servers[server].max_load_per_s
                if excess > load_per_s[mec] - layout.servers[mec].max_load_per_s:
                    mec = server
        elif rng.random() < (0.75 if passed else 0.45):
            return
        first, second = _member(plan.mec, mec, iot, rng), _member(plan.mec, mec, iot, rng)
        if first < 0:
            return
        to = home if home != mec and rng.random() < 0.7 else _near_server(layout, plan, first, rng)
        nearer = _detour_m2(layout, second, mec, to) < _detour_m2(layout, first, mec, to)
        iot, mec = second if nearer else first, to


@inline_kernel
def _detour_m2(layout: Layout, iot: int, mec: int, to: int) -> float:
    iots, mecs = layout.iot_xy_m, layout.mec_xy_m
    return squared_m2(iots, iot, mecs, to) - squared_m2(iots, iot, mecs, mec)


@lean_kernel
def _change_band(model: Model, plan: Plan, iot: int, rng: Generator) -> None:
    """An IoT takes another sub-band, more often a near one. Its holder gets the old one."""
    n_bands, old = len(model.absorption_per_m), plan.band[iot]
    new = old + int(_step(rng, 1.0, n_bands))
    if not 0 <= new < n_bands:
        new = _below(rng, n_bands)
    for other in range(len(plan.band)):
        if plan.band[other] == new:
            plan.band[other] = old
    plan.band[iot] = new


@lean_kernel
def _exchange_servers(layout: Layout, plan: Plan, iot: int, rng: Generator) -> None:
    """Two servers exchange all their IoTs, or one takes those of the other, or of one route."""
    old, new, draw = plan.mec[iot], _near_server(layout, plan, iot, rng), rng.random()
    for other in range(len(plan.mec)):
        if plan.mec[other] == old and (draw < 0.6 or plan.relay[other] == plan.relay[iot]):
            plan.mec[other] = new
        elif plan.mec[other] == new and draw < 0.4:
            plan.mec[other] = old


@lean_kernel
def _place(model: Model, layout: Layout, plan: Plan, uav: int, iot: int, rng: Generator) -> None:
    """Put a UAV anywhere, or more often between an IoT and its server."""
    share, anywhere = rng.random(), rng.random() < 0.2
    for axis in range(2):
        ends_m = layout.iot_xy_m[iot, axis], layout.mec_xy_m[plan.mec[iot], axis]
        between_m = ends_m[0] + 0.7 * share * (ends_m[1] - ends_m[0])
        plan.uav_xy_m[uav, axis] = model.area_m * rng.random() if anywhere else between_m


@lean_kernel
def _scatter(model: Model, layout: Layout, plan: Plan, iot: int, rng: Generator) -> None:
    """Move the UAVs far, for the inner solver to plan all else again."""
    for _ in range(_below(rng, 3) if model.n_uavs else 0):
        _nudge(model, plan, _below(rng, model.n_uavs), 0.02, rng)
    if model.n_uavs and rng.random() < 0.7:
        _place(model, layout, plan, _below(rng, model.n_uavs), iot, rng)
    separate(model, plan.uav_xy_m)


@lean_kernel
def _jump(model: Model, layout: Layout, plan: Plan, uav: int, iot: int, rng: Generator) -> None:
    """A UAV goes far. Its IoTs, and those near its new place, choose their routes again."""
    _place(model, layout, plan, uav, iot, rng)
    for other in range(len(plan.mec)):
        relay = plan.relay[other]
        now_m2 = squared_m2(layout.iot_xy_m, other, layout.mec_xy_m, plan.mec[other])
        if relay != DIRECT:
            now_m2 = squared_m2(layout.iot_xy_m, other, plan.uav_xy_m, relay)
        if relay == uav or squared_m2(layout.iot_xy_m, other, plan.uav_xy_m, uav) < 2 * now_m2:
            _reroute(model, layout, plan, other, DIRECT - 1, rng)


@lean_kernel
def _trade(model: Model, layout: Layout, plan: Plan, uav: int, rng: Generator) -> None:
    """A UAV gives up all its IoTs, or exchanges them with another UAV, perhaps with its place."""
    other, draw = _below(rng, model.n_uavs), rng.random()
    for iot in range(len(plan.relay)):
        if other == uav and plan.relay[iot] == uav:
            _reroute(model, layout, plan, iot, uav, rng)
        elif plan.relay[iot] in (uav, other):
            plan.relay[iot] = uav + other - plan.relay[iot]
    for axis in range(2 if draw < 0.7 else 0):
        xy_m = plan.uav_xy_m
        xy_m[uav, axis], xy_m[other, axis] = xy_m[other, axis], xy_m[uav, axis]


@lean_kernel
def _nudge(model: Model, plan: Plan, uav: int, least: float, rng: Generator) -> None:
    """One UAV flies a step. At times all do: the same step, or toward that UAV."""
    share, angle, draw = _step(rng, least, 0.4), math.pi * rng.random(), rng.random()
    dx, dy = model.area_m * math.cos(angle), model.area_m * math.sin(angle)
    xy_m = plan.uav_xy_m
    for other in range(model.n_uavs):
        if draw < 0.05:
            dx, dy = xy_m[uav, 0] - xy_m[other, 0], xy_m[uav, 1] - xy_m[other, 1]
        if other == uav or draw < 0.1:
            put_inside(model, xy_m, other, xy_m[other, 0] + share * dx, xy_m[other, 1] + share * dy)


@lean_kernel
def _go_onward(model: Model, before: Plan, plan: Plan, rng: Generator) -> None:
    """Positions and powers go on as they have lately, which follows a narrow ridge."""
    share, xy_m = abs(_step(rng, 0.05, 3.0)), plan.uav_xy_m
    for uav in range(model.n_uavs):
        x = xy_m[uav, 0] + share * (xy_m[uav, 0] - before.uav_xy_m[uav, 0])
        y = xy_m[uav, 1] + share * (xy_m[uav, 1] - before.uav_xy_m[uav, 1])
        put_inside(model, xy_m, uav, x, y)
    for iot in range(len(plan.relay)):
        if plan.relay[iot] == before.relay[iot] != DIRECT:
            plan.power_w[iot] *= (plan.power_w[iot] / before.power_w[iot]) ** share


@lean_kernel
def _scale_power(
    model: Model,
    layout: Layout,
    plan: Plan,
    uav: int,
    iot: int,
    how: Repair,
    work: Work,
    rng: Generator,
) -> None:
    """Scale one IoT's power, or with -1 a UAV's or all powers. A repair would undo that."""
    step, draw = _step(rng, 2e-3, 5.0), rng.random()
    for other in range(len(plan.relay)):
        relay = plan.relay[other]
        if relay != DIRECT and (other == iot or (iot < 0 and (relay == uav or draw < 0.3))):
            plan.power_w[other] *= math.exp(step)
        elif relay == uav and draw < 0.3:  # The IoTs that are slower than this one go with it.
            plan.power_w[other] *= math.exp(step * (work.delay_s[other] > work.delay_s[iot]))
    whole = iot >= 0 and work.full[uav] and rng.random() < 0.8
    for other in range(model.n_uavs):
        spend(model, plan, other, whole and other == uav)
    if iot >= 0 and how.flight != STAY:
        repair(model, layout, plan, uav, Repair(KEEP, how.flight, -1, 0.0, how.stride, 1.0), work)


@inline_kernel
def _touch_one_or_all(work: Work, relay: int, rng: Generator) -> None:
    everyone = relay == DIRECT or rng.random() < 0.3
    for route in range(len(work.touched)):
        work.touched[route] = everyone or route == relay


@lean_kernel
def _touch_changed(parent: Plan, plan: Plan, work: Work, by_load: bool) -> None:
    """Mark the UAVs of IoTs whose route has changed, or with `by_load` their server's load."""
    for iot in range(len(plan.mec)):
        mec, uav = plan.mec[iot], plan.relay[iot]
        if (
            mec != parent.mec[iot]
            or uav != parent.relay[iot]
            or plan.band[iot] != parent.band[iot]
            or plan.power_w[iot] != parent.power_w[iot]
            or (by_load and work.load_per_s[mec] != work.parent_load_per_s[mec])
        ):
            work.touched[uav] = work.touched[parent.relay[iot]] = True
    for uav in range(len(plan.uav_xy_m)):
        work.touched[uav] |= squared_m2(plan.uav_xy_m, uav, parent.uav_xy_m, uav) > 0.0


@lean_kernel
def _keep_apart(model: Model, origin_m: Floats, before_m: Floats, xy_m: Floats) -> bool:
    """Separate the UAVs, at positions that a `Decision` can hold exactly. False if that fails."""
    separate(model, xy_m)
    for uav in range(model.n_uavs):
        for axis in range(2):
            xy_m[uav, axis] = (xy_m[uav, axis] + origin_m[axis]) - origin_m[axis]
    for uav in range(model.n_uavs):
        for other in range(model.n_uavs if squared_m2(xy_m, uav, before_m, uav) else 0):
            if other != uav and squared_m2(xy_m, uav, xy_m, other) < model.min_separation_m**2:
                return False
    return True
