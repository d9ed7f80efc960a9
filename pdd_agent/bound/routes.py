"""The routes that one UAV could relay from a square cell, and their costs at its corners."""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.hops import hop_tangents, least_hop_s, nearest_m, write_corners
from thz_gym.compiled import lean_kernel
from thz_gym.model.arrays import Bools, Floats, Ints, Layout
from thz_gym.model.constants import Model

MOST_CUTS = 14
_BATCH_ROUTES, _MOST_BATCH_CELLS = 8_000_000, 1024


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
    first_hop_s: Floats  # (I, C, 5) as `write_corners` gives it, with the sub-band's dual cost
    second_hop_s: Floats  # (J, C, 5) with the cost of power, at the last cut
    wanted: Bools  # (J,) whether an option has this server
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
        wanted=np.zeros(n_mecs, dtype=bool),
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
        near_m = nearest_m(model, x - layout.mec_xy_m[mec, 0], y - layout.mec_xy_m[mec, 1], half_m)
        second_s = least_hop_s(model, table, second_shift - work.log_gain[-1], near_m)
        work.least_second_hop_s[mec], work.wanted[mec] = second_s, False
    for iot in range(len(layout.iot_xy_m)):
        dx, dy, options = x - layout.iot_xy_m[iot, 0], y - layout.iot_xy_m[iot, 1], 1
        near_m = nearest_m(model, dx, dy, half_m)
        first_s = least_hop_s(model, table, first_shift - work.log_gain[-1], near_m)
        for mec in range(len(layout.mec_xy_m)):
            if not first_s + work.least_second_hop_s[mec] + pricing.dual_cost_s[iot, mec] >= 0.0:
                work.mec[rows, options], work.wanted[mec] = mec, True
                options += 1
        if options > 1:
            hops_s = work.first_hop_s[rows]
            write_corners(model, table, work.log_gain, first_shift, dx, dy, half_m, hops_s)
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
    shift = math.log(price) - math.log(model.unit_delay_s)
    for mec in range(len(xy_m)):
        if work.wanted[mec]:
            dx, dy, hops_s = x - xy_m[mec, 0], y - xy_m[mec, 1], work.second_hop_s[mec]
            write_corners(model, work.priced_power, work.log_gain, shift, dx, dy, half_m, hops_s)
    for corner in range(4):
        work.sum_s[0, cut, corner] = -price * model.uav_power_w
    for row in range(rows):
        least_s, first_s = work.least_s[row, cut], work.first_hop_s[row]
        for corner in range(4):
            least_s[corner] = 0.0
        for option in range(1, work.options[row]):
            mec, band = work.mec[row, option], 0
            second_s, dual_s = work.second_hop_s[mec], pricing.dual_cost_s[work.iot[row], mec]
            a = b = c = d = math.inf
            for other in range(len(first_s)):
                other_s = first_s[other, 0] + second_s[other, 0]
                band, a = other if other_s < a else band, min(a, other_s)
                b = min(b, first_s[other, 1] + second_s[other, 1])
                c = min(c, first_s[other, 2] + second_s[other, 2])
                d = min(d, first_s[other, 3] + second_s[other, 3])
            cost_s, work.band[row, option] = work.cost_s[row, option, cut], band
            cost_s[0], cost_s[1] = a + dual_s, b + dual_s
            cost_s[2], cost_s[3] = c + dual_s, d + dual_s
            for corner in range(4):
                least_s[corner] = np.minimum(least_s[corner], cost_s[corner])
        for corner in range(4):
            work.sum_s[0, cut, corner] += least_s[corner]
