"""The routes that one UAV could relay from a square cell, and lower bounds on their costs.

Within a cell the bounds are linear in the UAV's position, so they are kept at its corners.

A hop of length d costs τ times a function of its loss, `shift - log_gain` + ln d² + Kd. Both hops'
functions are convex and increasing, and are kept as tables. A look-up starts from the nearest entry
and stays below the function, wherever it lands.

τ is the IoT's own. At a price of power, it is also a part of the second hop's `shift`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.model.links import task_size
from thz_gym.physics.channel import SHORTEST_LINK_M, capacity_nats, delay_elasticity, link_length_m
from thz_gym.responses.power import theorem2_power_w

_LOWEST_LOSS, _HIGHEST_LOSS = -256.0, 512.0
_PER_UNIT = 128  # The nearest tangent is then within 1e-5 of its function.

_WIDEST = 0.3  # Past this half-width, as a share of a hop's length, a tangent plane is too loose.

MOST_CUTS = 14
_BATCH_ROUTES, _MOST_BATCH_CELLS = 8_000_000, 1024


@cache
def hop_tangents() -> tuple[Floats, Floats]:
    """Two tables of shape (n, 3): a value and a slope in units of τ, and a bend.

    The first is of f = 1 / ln(1 + e⁻ˣ), a hop's delay at a loss x = -ln SNR. The second is of the
    minimum over s of 1 / ln(1 + s) + eˣ s, a hop's delay and cost of power at x = ln(μ / τγ).
    The bend is at most 1/2, and at most f''/f' anywhere above the entry before.
    """
    fixed, priced = np.zeros((2, int((_HIGHEST_LOSS - _LOWEST_LOSS) * _PER_UNIT) + 1, 3))
    _fill(fixed, priced)
    for table in (fixed, priced):  # f''/f' grows with the loss.
        table[:, 2] = np.append(0.0, table[:-1, 2]).clip(0.0, 0.5)
    return fixed, priced


@inline_kernel
def _bend(snr: float) -> float:
    """f''/f' of a hop's delay in its loss."""
    return 2.0 * delay_elasticity(snr) - 1.0 / (1.0 + snr)


@lean_kernel
def _fill(fixed: Floats, priced: Floats) -> None:
    for at in range(len(fixed)):
        snr = math.exp(-_LOWEST_LOSS - at / _PER_UNIT)
        fixed[at, 0] = 1.0 / capacity_nats(snr)
        fixed[at, 1], fixed[at, 2] = fixed[at, 0] * delay_elasticity(snr), _bend(snr)
        price = 1.0 / snr
        snr = theorem2_power_w(1.0, 1.0, price)
        priced[at, 0], priced[at, 1] = 1.0 / capacity_nats(snr) + price * snr, price * snr
        priced[at, 2] = _bend(snr) / (1.0 + _bend(snr))


@inline_kernel
def _entry(loss: float) -> tuple[np.uint32, float]:
    """The nearest entry, and how far the loss is above it. A loss past the end is lowered."""
    steps = ((_HIGHEST_LOSS if loss > _HIGHEST_LOSS else loss) - _LOWEST_LOSS) * _PER_UNIT
    at = np.uint32(steps + 0.5 if steps > 0.0 else 0.0)
    return at, float(steps - at) / _PER_UNIT


@inline_kernel
def bend_above(table: Floats, loss: float) -> float:
    """A bend r that holds from this loss up."""
    return float(table[_entry(loss)[0], 2])


@inline_kernel
def tangent_at(table: Floats, loss: float, bend: float) -> tuple[float, float]:
    """A value v and a slope s, such that f(loss + Δ) ≥ v + s (exp(rΔ) - 1) / r for the bend r.

    A NaN stays a NaN.
    """
    at, above = _entry(loss)
    value, slope, step = table[at, 0], table[at, 1], bend * above
    growth = 1.0 + step * (1.0 + step * (0.5 + step * (1 / 6)))  # exp(step), to 12 digits
    return value + slope * above, slope * growth


@inline_kernel
def _nearest_m(model: Model, dx: float, dy: float, half_m: float) -> float:
    """The shortest link from the cell to a node that is (dx, dy) from its centre."""
    ground_m2 = max(abs(dx) - half_m, 0.0) ** 2 + max(abs(dy) - half_m, 0.0) ** 2
    return link_length_m(ground_m2, model.uav_altitude_m)


@inline_kernel
def _least_hop_s(model: Model, table: Floats, offset: float, near_m: float) -> float:
    """A bound for the mean task on a hop at least this long. `offset` is `shift - log_gain[-1]`."""
    loss = offset + 2.0 * math.log(near_m) + model.absorption_per_m[-1] * near_m
    return model.unit_delay_s * tangent_at(table, loss, 0.0)[0]


@lean_kernel
def _write_corners(
    model: Model,
    unit_delay_s: float,
    table: Floats,
    log_gain: Floats,
    shift: float,
    dx: float,
    dy: float,
    half_m: float,
    cost_s: Floats,
) -> None:
    """Write each class's bound at the four corners, then its slope in the loss: shape (C, 5).

    The hop's other end is (dx, dy) from the centre. If any of a bound is not finite, write 0,
    which bounds every hop.
    """
    near_m = _nearest_m(model, dx, dy, half_m)
    centre_m = link_length_m(dx * dx + dy * dy, model.uav_altitude_m)
    near_log, centre_log = 2.0 * math.log(near_m), 2.0 * math.log(centre_m)
    bend = bend_above(table, shift - log_gain[-1] + near_log + model.absorption_per_m[-1] * near_m)
    sag = 2.0 * (1.0 - 2.0 * bend) * (half_m / near_m) ** 2
    right_m, top_m, per_m = dx * half_m / centre_m, dy * half_m / centre_m, 2.0 / centre_m
    small = near_m > SHORTEST_LINK_M and half_m < _WIDEST * near_m
    for band in range(len(cost_s)):
        absorption_per_m, loss = model.absorption_per_m[band], shift - log_gain[band]
        if small and absorption_per_m * half_m < _WIDEST:
            value, slope = tangent_at(table, loss + centre_log + absorption_per_m * centre_m, bend)
            value, rise = value - slope * sag, per_m + absorption_per_m
        else:
            value, slope = tangent_at(table, loss + near_log + absorption_per_m * near_m, 0.0)
            rise = 0.0
        centre_s, slope_s = unit_delay_s * value, unit_delay_s * slope
        right_s, top_s = slope_s * (rise * right_m), slope_s * (rise * top_m)
        if not abs(centre_s) + abs(right_s) + abs(top_s) < math.inf:
            centre_s = right_s = top_s = 0.0
        cost_s[band, 0], cost_s[band, 1] = centre_s - right_s - top_s, centre_s + right_s - top_s
        cost_s[band, 2], cost_s[band, 3] = centre_s - right_s + top_s, centre_s + right_s + top_s
        cost_s[band, 4] = slope_s


class PricingProblem(NamedTuple):
    """Choose one UAV's IoTs and their servers, to minimise delay plus dual costs."""

    model: Model  # C classes of sub-bands, then one that is at least as good as each
    layout: Layout
    dual_cost_s: Floats  # (I, J) for sending this IoT to this server
    band_dual_s: Floats  # (C,) at least 0


class CellWorkspace(NamedTuple):
    """Working arrays for one cell. One row per candidate IoT; option 0 is not to relay it."""

    fixed_power: Floats  # the two tables of `hop_tangents`
    priced_power: Floats
    log_gain: Floats  # (C + 1,) ln γ at 1 m
    iot: Ints  # (I,) of each row
    options: Ints  # (I,) how many it has
    mec: Ints  # (I, J + 1) of each option
    band: Ints  # (I, J + 1) its best class at the last cut
    cost_s: Floats  # (I, J + 1, cuts, 4 corners)
    first_hop_s: Floats  # (I, C, 5) as `_write_corners` gives it, with the sub-band's dual cost
    second_hop_s: Floats  # (J, C, 5) with the cost of power, at the last cut
    second_hop_bits: Floats  # (J,) the task for which that was written
    second_costs_s: Floats  # (I, J + 1, 2) an option's second hop, and its cost of power, likewise
    least_second_hop_s: Floats  # (J,)
    price: Floats  # (cuts,)
    sum_s: Floats  # (I + 1, cuts, 4) the rows before this one as tried, the rest at their least
    least_s: Floats  # (I, cuts, 4)
    tried: Ints  # (I + 1,) each row's option
    best: Ints  # (I,)


def cell_workspace(n_iots: int, n_mecs: int, n_classes: int) -> CellWorkspace:
    """The working arrays for a pricing problem of this size."""
    options = (n_iots, n_mecs + 1)
    return CellWorkspace(
        *hop_tangents(),
        log_gain=np.zeros(n_classes + 1),
        iot=np.zeros(n_iots, dtype=np.int64),
        options=np.zeros(n_iots, dtype=np.int64),
        mec=np.zeros(options, dtype=np.int64),
        band=np.zeros(options, dtype=np.int64),
        cost_s=np.zeros((*options, MOST_CUTS, 4)),
        first_hop_s=np.zeros((n_iots, n_classes, 5)),
        second_hop_s=np.zeros((n_mecs, n_classes, 5)),
        second_hop_bits=np.zeros(n_mecs),
        second_costs_s=np.zeros((*options, 2)),
        least_second_hop_s=np.zeros(n_mecs),
        price=np.zeros(MOST_CUTS),
        sum_s=np.zeros((n_iots + 1, MOST_CUTS, 4)),
        least_s=np.zeros((n_iots, MOST_CUTS, 4)),
        tried=np.zeros(n_iots + 1, dtype=np.int64),
        best=np.zeros(n_iots, dtype=np.int64),
    )


def batch_size(pricing: PricingProblem) -> int:
    """The number of cells to bound between two checks of the deadline."""
    routes = pricing.dual_cost_s.size * len(pricing.band_dual_s)
    return min(max(_BATCH_ROUTES // routes, 1), _MOST_BATCH_CELLS)


@lean_kernel
def prepare(pricing: PricingProblem, work: CellWorkspace) -> None:
    """Write what all cells of this problem share."""
    for band in range(len(work.log_gain)):
        work.log_gain[band] = np.log(pricing.model.snr_per_w_at_1m[band])


@lean_kernel
def list_options(
    pricing: PricingProblem, work: CellWorkspace, x: float, y: float, half_m: float
) -> int:
    """List the routes whose reduced cost at full power may be negative. Return the row count."""
    model, layout, table, rows = pricing.model, pricing.layout, work.fixed_power, 0
    first_shift, second_shift = -math.log(model.iot_power_w), -math.log(model.uav_power_w)
    for mec in range(len(layout.mec_xy_m)):
        near_m = _nearest_m(model, x - layout.mec_xy_m[mec, 0], y - layout.mec_xy_m[mec, 1], half_m)
        offset = second_shift - work.log_gain[-1]
        work.least_second_hop_s[mec] = _least_hop_s(model, table, offset, near_m)
    for iot in range(len(layout.iot_xy_m)):
        dx, dy, options = x - layout.iot_xy_m[iot, 0], y - layout.iot_xy_m[iot, 1], 1
        near_m, size = _nearest_m(model, dx, dy, half_m), task_size(model, layout, iot)
        first_s = _least_hop_s(model, table, first_shift - work.log_gain[-1], near_m)
        for mec in range(len(layout.mec_xy_m)):
            route_s = size * (first_s + work.least_second_hop_s[mec])
            if not route_s + pricing.dual_cost_s[iot, mec] >= 0.0:
                work.mec[rows, options] = mec
                options += 1
        if options > 1:
            hops_s, unit_s = work.first_hop_s[rows], size * model.unit_delay_s
            _write_corners(model, unit_s, table, work.log_gain, first_shift, dx, dy, half_m, hops_s)
            for band in range(len(pricing.band_dual_s)):
                dual_s = pricing.band_dual_s[band] if pricing.band_dual_s[band] > 0.0 else 0.0
                for corner in range(4):
                    hops_s[band, corner] += dual_s
            work.iot[rows], work.options[rows], work.best[rows] = iot, options, 0
            rows += 1
    return rows


@lean_kernel
def add_cut(
    pricing: PricingProblem,
    work: CellWorkspace,
    rows: int,
    cut: int,
    x: float,
    y: float,
    half_m: float,
) -> None:
    """Write every option's cost at `work.price[cut]`, on its best class of sub-band."""
    model, xy_m, price = pricing.model, pricing.layout.mec_xy_m, work.price[cut]
    for mec in range(len(xy_m)):
        work.second_hop_bits[mec] = 0.0
    for corner in range(4):
        work.sum_s[0, cut, corner] = -price * model.uav_power_w
    for row in range(rows):
        iot, least_s, first_s = work.iot[row], work.least_s[row, cut], work.first_hop_s[row]
        for corner in range(4):
            least_s[corner] = 0.0
        for option in range(1, work.options[row]):
            mec, band = work.mec[row, option], 0
            second_s, dual_s = work.second_hop_s[mec], pricing.dual_cost_s[iot, mec]
            if work.second_hop_bits[mec] != pricing.layout.task_bits[iot]:  # Equal tasks share it.
                work.second_hop_bits[mec] = pricing.layout.task_bits[iot]
                unit_s = task_size(model, pricing.layout, iot) * model.unit_delay_s
                shift, table = math.log(price) - math.log(unit_s), work.priced_power
                dx, dy = x - xy_m[mec, 0], y - xy_m[mec, 1]
                _write_corners(model, unit_s, table, work.log_gain, shift, dx, dy, half_m, second_s)
            a = b = c = d = math.inf
            for other in range(len(first_s)):
                other_s = first_s[other, 0] + second_s[other, 0]
                band, a = other if other_s < a else band, min(a, other_s)
                b = min(b, first_s[other, 1] + second_s[other, 1])
                c = min(c, first_s[other, 2] + second_s[other, 2])
                d = min(d, first_s[other, 3] + second_s[other, 3])
            cost_s, work.band[row, option] = work.cost_s[row, option, cut], band
            work.second_costs_s[row, option, 0] = 0.5 * (second_s[band, 0] + second_s[band, 3])
            work.second_costs_s[row, option, 1] = second_s[band, 4]
            cost_s[0], cost_s[1] = a + dual_s, b + dual_s
            cost_s[2], cost_s[3] = c + dual_s, d + dual_s
            for corner in range(4):
                least_s[corner] = np.minimum(least_s[corner], cost_s[corner])
        for corner in range(4):
            work.sum_s[0, cut, corner] += least_s[corner]
