"""A proven bound on one UAV's reduced cost: in a square cell, and by a quadtree in the area.

For one choice of IoTs and servers, any price of power gives a bound, called a cut. A cut is concave
in the position, so its minimum is at a corner. The cell's bound is the minimum, over all choices,
of the best cut.

`min` and `max` can drop a NaN, and so hide a cheap choice. Here a NaN hop counts as 0, a NaN never
rules an option out, and a cut that holds a NaN proves nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.columns import TILES, least_box_costs, within
from pdd_agent.bound.routes import (
    MOST_CUTS,
    CellWorkspace,
    PricingProblem,
    add_cut,
    batch_size,
    list_options,
    prepare,
)
from thz_gym.compiled import clock_s, inline_kernel, kernel, lean_kernel
from thz_gym.model.arrays import Floats

_BALANCING_CUTS = 5
_MOST_STEPS = 3000
_LOWEST_PRICE, _HIGHEST_PRICE = 1e-100, 1e150  # s/W

_QUARTERS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]])
_DEEPEST = 16
_MOST_CELLS = 8192
_OVERLAP = 1 + 1e-9  # so that rounding leaves no gap between cells


@lean_kernel
def _best_cut_s(work: CellWorkspace, row: int, cuts: int) -> float:
    bound_s, sum_s = -math.inf, work.sum_s
    for cut in range(cuts):
        a, b, c, d = sum_s[row, cut, 0], sum_s[row, cut, 1], sum_s[row, cut, 2], sum_s[row, cut, 3]
        if a + b + c + d < math.inf:  # False for a NaN
            bound_s = max(bound_s, min(min(a, b), min(c, d)))
    return bound_s


@lean_kernel
def _least_choice_s(work: CellWorkspace, rows: int, cuts: int, enough_s: float) -> float:
    """The least, over choices, of their best cut, up to `enough_s`; by depth-first search.

    Writes that choice. If the search runs too long, it proves nothing.
    """
    row, least_s, work.tried[0] = 0, enough_s, -1
    for _ in range(_MOST_STEPS):
        work.tried[row] += 1
        if work.tried[row] == work.options[row]:
            row -= 1
            if row < 0:
                return least_s
            continue
        for cut in range(cuts):
            for corner in range(4):
                extra_s = (
                    work.cost_s[row, work.tried[row], cut, corner] - work.least_s[row, cut, corner]
                )
                work.sum_s[row + 1, cut, corner] = work.sum_s[row, cut, corner] + extra_s
        bound_s = _best_cut_s(work, row + 1, cuts)
        if bound_s < least_s and row + 1 < rows:
            row += 1
            work.tried[row] = -1
        elif bound_s < least_s:
            least_s = bound_s
            for each in range(rows):
                work.best[each] = work.tried[each]
    return -math.inf


@lean_kernel
def _guess_choice_s(work: CellWorkspace, rows: int, cuts: int) -> float:
    """Write the choice that is cheapest at the last cut's first corner, and return its best cut."""
    for cut in range(cuts):
        for corner in range(4):
            work.sum_s[rows, cut, corner] = work.sum_s[0, cut, corner]
    for row in range(rows):
        for option in range(work.options[row]):
            if work.cost_s[row, option, cuts - 1, 0] == work.least_s[row, cuts - 1, 0]:
                work.best[row] = option
        for cut in range(cuts):
            for corner in range(4):
                extra_s = (
                    work.cost_s[row, work.best[row], cut, corner] - work.least_s[row, cut, corner]
                )
                work.sum_s[rows, cut, corner] += extra_s
    return _best_cut_s(work, rows, cuts)


@lean_kernel
def _fitting_price(pricing: PricingProblem, work: CellWorkspace, rows: int, price: float) -> float:
    """About the price at which the best choice spends the whole budget; 0 if it relays no IoT.

    It is a step of Newton's method from `price`, that of the last cut. A second hop's slope in the
    loss is its cost of power μP, and P falls as μ to the power of (slope / cost - 1).
    """
    cost_s = power_cost_s = 0.0
    for row in range(rows):
        option = work.best[row]
        if option > 0:
            cost_s += work.second_costs_s[row, option, 0]
            power_cost_s += work.second_costs_s[row, option, 1]
    if not 0.0 < power_cost_s < cost_s:
        return 0.0
    spent = power_cost_s / (price * pricing.model.uav_power_w)
    return price * math.pow(spent, cost_s / (cost_s - power_cost_s))


@inline_kernel
def _usable(price: float) -> float:
    """The nearest price that is safe to cut at; the lowest for a NaN. Any price is valid."""
    return min(price, _HIGHEST_PRICE) if price > _LOWEST_PRICE else _LOWEST_PRICE


@lean_kernel
def _has_cut(work: CellWorkspace, cuts: int, price: float) -> bool:
    near = False
    for cut in range(cuts):
        near |= abs(price / work.price[cut] - 1.0) < 0.05
    return near


@lean_kernel
def _halfway(work: CellWorkspace, cuts: int, price: float) -> float:
    """A price between the last cut and the next toward `price`, or `price` if they are close.

    Where the best sub-band changes with the price, Newton's method jumps between the same cuts.
    """
    last, nearest = work.price[cuts - 1], price
    for cut in range(cuts - 1):
        if min(last, nearest) < work.price[cut] < max(last, nearest):
            nearest = work.price[cut]
    return price if 1 / 3 < nearest / last < 3 else math.sqrt(last * nearest)


@lean_kernel
def _balance(
    pricing: PricingProblem,
    work: CellWorkspace,
    rows: int,
    point: Floats,
    half_m: float,
    enough_s: float,
) -> int:
    """Add cuts toward the price at which the chosen IoTs use all power. Return the cut count."""
    low, high, cuts = 0.0, math.inf, 0
    while True:
        work.price[cuts] = point[2] = price = _usable(point[2])
        add_cut(pricing, work, rows, cuts, point[0], point[1], half_m)
        cuts += 1
        if _best_cut_s(work, 0, cuts) >= enough_s or cuts == _BALANCING_CUTS:
            return cuts
        _guess_choice_s(work, rows, cuts)
        fitting = max(_fitting_price(pricing, work, rows, price), 0.05 * price)
        low, high = (price, high) if fitting > price else (low, price)
        if abs(fitting / price - 1.0) < 0.1 or high < 1.3 * low:
            return cuts
        point[2] = math.sqrt(price * min(max(fitting, low), high))


@lean_kernel
def bound_cell(
    pricing: PricingProblem, work: CellWorkspace, point: Floats, half_m: float, enough_s: float
) -> tuple[float, int]:
    """A bound for the cell around `point` (x, y, price of power), and the number of rows.

    Call `prepare` first. A better price is left in `point`. Work stops once the bound reaches
    `enough_s`, or once it clearly cannot. An infinite `enough_s` turns both stops off.
    """
    rows = list_options(pricing, work, point[0], point[1], half_m)
    if rows == 0:
        return 0.0, rows
    cuts = _balance(pricing, work, rows, point, half_m, enough_s)
    bound_s = _best_cut_s(work, 0, cuts)
    while bound_s < enough_s:
        guess_s = _guess_choice_s(work, rows, cuts)
        if guess_s >= enough_s or enough_s == math.inf:
            bound_s = max(bound_s, _least_choice_s(work, rows, cuts, min(guess_s, enough_s)))
        if bound_s >= enough_s or cuts == MOST_CUTS:
            break
        fitting = _fitting_price(pricing, work, rows, work.price[cuts - 1])
        price = _usable(max(fitting, 1e-6 * point[2]))
        if _has_cut(work, cuts, price):
            price = _halfway(work, cuts, price)
        if _has_cut(work, cuts, price):
            break
        work.price[cuts] = price
        add_cut(pricing, work, rows, cuts, point[0], point[1], half_m)
        cuts += 1
    return bound_s, rows


@kernel
def bound_cells(
    pricing: PricingProblem, work: CellWorkspace, points: Floats, half_m: float, enough_s: Floats
) -> Floats:
    """`bound_cell` for each of `points` (n, 3)."""
    bound_s = np.empty(len(points))
    prepare(pricing, work)
    for cell in range(len(points)):
        bound_s[cell] = bound_cell(pricing, work, points[cell], half_m, enough_s[cell])[0]
    return bound_s


class PricingBound(NamedTuple):
    """A bound on the pricing problem, and points at which to look for columns."""

    bound_s: float
    points: Floats  # (n, 3) x, y and price of power where the cost looked lowest


def bound_pricing(
    pricing: PricingProblem,
    work: CellWorkspace,
    boxes: Floats,
    box_dual_s: Floats,
    known: PricingBound,
    tolerance_s: float,
    deadline: float,
) -> PricingBound:
    """Split every cell that may hold a cost more than `tolerance_s` below the least one seen.

    `known` holds a cost that some position attains, and only guides the splitting. The bound is
    the minimum over cells that cover the area, so it holds whenever the splitting stops. A cell
    whose own bound is NaN keeps its parent's.
    """
    tile_m, batch = pricing.model.area_m / TILES, batch_size(pricing)
    centres, half = np.full((1, 2), TILES / 2), TILES / 2
    prices, bounds_s = known.points[:1, 2], np.full(1, -np.inf)
    least_seen_s, closed_s, found = known.bound_s, np.inf, [known.points[:1]]
    for _ in range(_DEEPEST):
        points = np.column_stack([centres * tile_m, prices])
        box_cost_s = least_box_costs(boxes, box_dual_s, centres, half)
        unsure_s = least_seen_s - tolerance_s
        for first in range(0, len(centres), batch):
            if clock_s() > deadline:
                break
            at = slice(first, first + batch)
            enough_s = unsure_s + 1e-3 * tolerance_s - box_cost_s[at]
            own_s = bound_cells(pricing, work, points[at], half * tile_m * _OVERLAP, enough_s)
            bounds_s[at] = np.fmax(bounds_s[at], own_s + box_cost_s[at])
        if clock_s() > deadline:
            break
        best = np.argsort(bounds_s)[:3]
        found.append(points[best])
        there_s = bound_cells(pricing, work, points[best], 0.0, np.full(len(best), np.inf))
        there_s += within(boxes, centres[best]) @ box_dual_s
        least_seen_s = there_s[np.isfinite(there_s)].min(initial=least_seen_s)
        unsure = bounds_s < least_seen_s - tolerance_s
        if not 0 < 4 * unsure.sum() <= _MOST_CELLS:
            break
        closed_s = min(closed_s, bounds_s[~unsure].min(initial=np.inf))
        half /= 2
        centres = (centres[unsure, None] + half * _QUARTERS).reshape(-1, 2)
        prices, bounds_s = np.repeat(points[unsure, 2], 4), np.repeat(bounds_s[unsure], 4)
    return PricingBound(float(min(closed_s, bounds_s.min())), np.vstack(found[-5:]))
