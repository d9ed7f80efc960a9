"""After a move, the UAVs that it touched share their power again, and may fly to suit it.

The objective is unknown, so a repair keeps something of the *parent*, the plan before the move.
Near its present power P, a second hop takes a + b / P. If the parent's powers are the best ones,
the objective values an IoT's delay at u² = P² / b, up to a factor for each UAV. u is its *claim*.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import Bools, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import hop_delay_s, server_delay_s, snr_per_w, squared_m2, task_size
from thz_gym.physics.channel import delay_elasticity, link_length_m, path_loss_slope_per_m2
from thz_gym.responses.placement import put_inside

KEEP, CLAIMS, SHIFT, LEVEL, CAP = POWER_RULES = range(5)
"""Keep the powers' ratios; the claims; the differences between delays; give all IoTs up to the
pivot one delay; or keep the claims, but let no IoT's delay rise past the pivot."""
STAY, CENTRE, FOLLOW = FLIGHTS = range(3)
"""Do not fly; fly to where the claims pull; or keep the parent's offset from that place."""

LEAST_POWER_SHARE = 1e-8
_FULL = 1 - 1e-9
_NEAR = 2e-3  # A delay within this share of the pivot is at the pivot.
_MOST = 1e100  # Delays are cut here, so that their squares stay finite.

_HOPS = np.dtype(
    [("iot", np.int64)]
    + [(name, np.float64) for name in ("fixed_s", "b", "pull_1", "pull_2", "want_w", "room_s")]
)


class Work(NamedTuple):
    """What is known of the parent, and working memory for one candidate at a time."""

    delay_s: Floats  # (I,) in the parent
    claim: Floats  # (I,) in the parent, as a share of the mean on the IoT's UAV
    mean_claim: Floats  # (M,) in the parent
    full: Bools  # (M,) whether the parent spends the whole budget
    offset_m: Floats  # (M, 2) in the parent, from where the claims pull
    parent_load_per_s: Floats  # (J,)
    load_per_s: Floats  # (J,)
    touched: Bools  # (M + 1,) The last stands for `DIRECT`.
    hops: np.ndarray  # (I,) of one UAV's IoTs


class Repair(NamedTuple):
    """How to repair one candidate."""

    rule: int
    flight: int
    focus: int  # the IoT that the move was about. It counts as below the pivot.
    pivot_s: float
    stride: float  # the share of the way that a UAV flies
    given_up: float  # With `LEVEL`, a factor on the power of IoTs above the pivot.


def empty_work(model: Model, layout: Layout) -> Work:
    """Room for plans of this size."""
    n_iots, n_mecs, n_uavs = len(layout.iot_xy_m), len(layout.mec_xy_m), model.n_uavs
    return Work(
        delay_s=np.zeros(n_iots),
        claim=np.zeros(n_iots),
        mean_claim=np.zeros(n_uavs),
        full=np.zeros(n_uavs, np.bool_),
        offset_m=np.zeros((n_uavs, 2)),
        parent_load_per_s=np.zeros(n_mecs),
        load_per_s=np.zeros(n_mecs),
        touched=np.zeros(n_uavs + 1, np.bool_),
        hops=np.zeros(n_iots, _HOPS),
    )


@lean_kernel
def study(model: Model, layout: Layout, parent: Plan, work: Work) -> None:
    """Write the parent's claims and offsets. An idle UAV takes after a busy one."""
    busy = -1
    for iot in range(len(parent.mec)):
        work.claim[iot] = 1.0
    for uav in range(model.n_uavs):
        count, total, spent_w = _fit(model, layout, parent, uav, work), 0.0, 0.0
        for hop in work.hops[:count]:
            work.claim[hop.iot] = parent.power_w[hop.iot] / math.sqrt(hop.b)
            total, spent_w = total + work.claim[hop.iot], spent_w + parent.power_w[hop.iot]
        for hop in work.hops[:count]:
            work.claim[hop.iot] *= count / total
        work.mean_claim[uav] = total / max(count, 1)
        work.full[uav] = count == 0 or spent_w >= _FULL * model.uav_power_w
        dx, dy = _pull_m(layout, parent, uav, work, count)
        work.offset_m[uav, 0], work.offset_m[uav, 1] = -dx, -dy
        busy = uav if count else busy
    for uav in range(model.n_uavs):
        if work.mean_claim[uav] == 0.0:
            work.mean_claim[uav] = work.mean_claim[busy] if busy >= 0 else 1.0
            work.full[uav] = busy < 0 or work.full[busy]


@lean_kernel
def repair(model: Model, layout: Layout, plan: Plan, uav: int, how: Repair, work: Work) -> None:
    """Share one UAV's power, within its budget. If it flies, share again after each flight."""
    for flights_left in range(0 if how.flight == STAY else 2, -1, -1):
        count = _fit(model, layout, plan, uav, work) if how.rule or how.flight else 0
        if how.rule in (SHIFT, LEVEL):
            _share_by_delay(model, layout, plan, uav, how, work, count)
        elif how.rule != KEEP:
            _share_by_claim(model, layout, plan, uav, how, work, count)
        spend(model, plan, uav, work.full[uav])
        if flights_left and count:
            dx, dy = _pull_m(layout, plan, uav, work, count)
            if how.flight == FOLLOW:
                dx, dy = dx + work.offset_m[uav, 0], dy + work.offset_m[uav, 1]
            x, y = plan.uav_xy_m[uav, 0], plan.uav_xy_m[uav, 1]
            put_inside(model, plan.uav_xy_m, uav, x + how.stride * dx, y + how.stride * dy)


@lean_kernel
def spend(model: Model, plan: Plan, uav: int, whole: bool) -> None:
    """Scale a UAV's powers down to its budget, or with `whole` also up to it. None stays at 0."""
    spent_w, budget_w = 0.0, model.uav_power_w
    for iot in range(len(plan.relay)):
        if plan.relay[iot] == uav:
            if not plan.power_w[iot] >= LEAST_POWER_SHARE * budget_w:
                plan.power_w[iot] = LEAST_POWER_SHARE * budget_w
            plan.power_w[iot] = min(plan.power_w[iot], _MOST)
            spent_w += plan.power_w[iot]
    if whole or spent_w > budget_w:
        for iot in range(len(plan.relay)):
            if plan.relay[iot] == uav:
                plan.power_w[iot] *= budget_w / spent_w


@lean_kernel
def _fit(model: Model, layout: Layout, plan: Plan, uav: int, work: Work) -> int:
    """List a UAV's IoTs with their b, the rest of their communication delay and their pulls."""
    count = 0
    for iot in range(len(plan.relay)):
        if plan.relay[iot] == uav:
            hop, band, power_w = work.hops[count], plan.band[iot], plan.power_w[iot]
            up_m2 = squared_m2(layout.iot_xy_m, iot, plan.uav_xy_m, uav)
            down_m2 = squared_m2(layout.mec_xy_m, plan.mec[iot], plan.uav_xy_m, uav)
            size = task_size(model, layout, iot)
            first_s, _, hop.pull_1 = _hop(model, size, up_m2, band, model.iot_power_w)
            second_s, elastic_s, hop.pull_2 = _hop(model, size, down_m2, band, power_w)
            hop.iot, hop.fixed_s = iot, first_s + second_s - elastic_s
            hop.b = max(elastic_s * power_w, 1 / _MOST)
            count += 1
    return count


@inline_kernel
def _hop(
    model: Model, size: float, ground_m2: float, band: int, power_w: float
) -> tuple[float, float, float]:
    """A hop's delay, its fall per rise in ln P, and its rise per square metre."""
    length_m = link_length_m(ground_m2, model.uav_altitude_m)
    snr = power_w * snr_per_w(model, length_m, band)
    delay_s = min(size * hop_delay_s(model, snr), _MOST)
    elastic_s = delay_s * delay_elasticity(snr)
    slope_per_m2 = path_loss_slope_per_m2(length_m, model.absorption_per_m[band])
    return delay_s, elastic_s, elastic_s * slope_per_m2


@lean_kernel
def _pull_m(layout: Layout, plan: Plan, uav: int, work: Work, count: int) -> tuple[float, float]:
    """The step of (SP3)'s descent, with each delay valued as the present powers imply."""
    total = x = y = 0.0
    for hop in work.hops[:count]:
        iot, mec = hop.iot, plan.mec[hop.iot]
        value = plan.power_w[iot] ** 2 / hop.b
        first, second = value * hop.pull_1, value * hop.pull_2
        total += first + second
        x += first * layout.iot_xy_m[iot, 0] + second * layout.mec_xy_m[mec, 0]
        y += first * layout.iot_xy_m[iot, 1] + second * layout.mec_xy_m[mec, 1]
    if not total > 0.0:
        return 0.0, 0.0
    return x / total - plan.uav_xy_m[uav, 0], y / total - plan.uav_xy_m[uav, 1]


@inline_kernel
def _server_s(layout: Layout, work: Work, mec: int) -> float:
    return server_delay_s(layout.servers[mec], work.load_per_s[mec])


@inline_kernel
def _is_below(how: Repair, work: Work, iot: int) -> bool:
    return iot == how.focus or bool(work.delay_s[iot] <= how.pivot_s * (1 + _NEAR))


@lean_kernel
def _share_by_claim(
    model: Model, layout: Layout, plan: Plan, uav: int, how: Repair, work: Work, count: int
) -> None:
    """P = u √b. With `CAP`, the IoTs that must be held at the pivot are served first."""
    hops = work.hops[:count]
    for hop in hops:
        hop.want_w = work.claim[hop.iot] * work.mean_claim[uav] * math.sqrt(hop.b)
        hop.room_s = 0.0
        if how.rule == CAP and _is_below(how, work, hop.iot):
            server_s = _server_s(layout, work, plan.mec[hop.iot])
            hop.room_s = how.pivot_s - server_s - hop.fixed_s
            if hop.room_s > 0.0 and work.delay_s[hop.iot] >= how.pivot_s * (1 - _NEAR):
                hop.want_w = 0.0
    for _ in range(4):
        left_w, wanted_w, settled = model.uav_power_w, 0.0, True
        for hop in hops:
            wanted_w += hop.want_w
            left_w -= 0.0 if hop.want_w else hop.b / hop.room_s
        factor = max(left_w, 0.0) / wanted_w if wanted_w else 0.0
        factor = factor if work.full[uav] else min(factor, 1.0)
        for hop in hops:
            power_w = factor * hop.want_w
            if hop.room_s > 0.0 and power_w * hop.room_s < hop.b:
                settled &= hop.want_w == 0.0
                power_w, hop.want_w = hop.b / hop.room_s, 0.0
            plan.power_w[hop.iot] = power_w
        if settled:
            return


@lean_kernel
def _share_by_delay(
    model: Model, layout: Layout, plan: Plan, uav: int, how: Repair, work: Work, count: int
) -> None:
    """P = b / (room + δ), with the one δ that spends the budget, found by Newton's method."""
    hops, left_w, shift_s = work.hops[:count], model.uav_power_w, -math.inf
    for hop in hops:
        aim_s = min(work.delay_s[hop.iot] if how.rule == SHIFT else how.pivot_s, _MOST)
        server_s = _server_s(layout, work, plan.mec[hop.iot])
        hop.room_s = aim_s - server_s - hop.fixed_s
        if how.rule == LEVEL and not _is_below(how, work, hop.iot):
            plan.power_w[hop.iot] *= how.given_up
            left_w, hop.room_s = left_w - plan.power_w[hop.iot], math.inf
    left_w = max(left_w, LEAST_POWER_SHARE * model.uav_power_w)
    for hop in hops:
        shift_s = max(shift_s, hop.b / left_w - hop.room_s)
    if shift_s == -math.inf:
        return
    for _ in range(8):
        spent_w = slope = 0.0
        for hop in hops:
            per_s = 1.0 / (hop.room_s + shift_s)
            spent_w, slope = spent_w + hop.b * per_s, slope + hop.b * per_s * per_s
        if not spent_w > left_w * (1 + 1e-7):
            break
        shift_s += (spent_w / left_w - 1.0) * spent_w / slope
    shift_s = shift_s if work.full[uav] else max(shift_s, 0.0)
    for hop in hops:
        if hop.room_s < math.inf:
            plan.power_w[hop.iot] = hop.b / (hop.room_s + shift_s)
