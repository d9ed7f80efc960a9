"""Lower bounds on a hop's cost that are linear in the UAV's position within a square cell.

The two hops' costs are convex and increasing in a link's loss, and are kept as tables.

A look-up starts from the nearest entry and stays below the function, wherever it lands.

A hop of length d costs τ times a table's function of its loss, `shift - log_gain` + ln d² + Kd.
"""

import math
from functools import cache

import numpy as np

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import Model
from thz_gym.physics.channel import SHORTEST_LINK_M, capacity_nats, delay_elasticity, link_length_m
from thz_gym.responses.power import theorem2_power_w

LOWEST_LOSS, HIGHEST_LOSS = -256.0, 512.0
_PER_UNIT = 128  # The nearest tangent is then within 1e-5 of its function.

_WIDEST = 0.3  # Past this half-width, as a share of a hop's length, a tangent plane is too loose.


@cache
def hop_tangents() -> tuple[Floats, Floats]:
    """Two tables of shape (n, 3): a value and a slope in units of τ, and a bend.

    The first is of f = 1 / ln(1 + e⁻ˣ), a hop's delay at a loss x = -ln SNR. The second is of the
    minimum over s of 1 / ln(1 + s) + eˣ s, a hop's delay and cost of power at x = ln(μ / τγ).
    The bend is at most 1/2, and at most f''/f' anywhere above the entry before.
    """
    fixed, priced = np.zeros((2, int((HIGHEST_LOSS - LOWEST_LOSS) * _PER_UNIT) + 1, 3))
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
        snr = math.exp(-LOWEST_LOSS - at / _PER_UNIT)
        fixed[at, 0] = 1.0 / capacity_nats(snr)
        fixed[at, 1], fixed[at, 2] = fixed[at, 0] * delay_elasticity(snr), _bend(snr)
        price = 1.0 / snr
        snr = theorem2_power_w(1.0, 1.0, price)
        priced[at, 0], priced[at, 1] = 1.0 / capacity_nats(snr) + price * snr, price * snr
        priced[at, 2] = _bend(snr) / (1.0 + _bend(snr))


@inline_kernel
def _entry(loss: float) -> tuple[np.uint32, float]:
    """The nearest entry, and how far the loss is above it. A loss past the end is lowered."""
    steps = ((HIGHEST_LOSS if loss > HIGHEST_LOSS else loss) - LOWEST_LOSS) * _PER_UNIT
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
def nearest_m(model: Model, dx: float, dy: float, half_m: float) -> float:
    """The shortest link from the cell to a node that is (dx, dy) from its centre."""
    ground_m2 = max(abs(dx) - half_m, 0.0) ** 2 + max(abs(dy) - half_m, 0.0) ** 2
    return link_length_m(ground_m2, model.uav_altitude_m)


@inline_kernel
def least_hop_s(model: Model, table: Floats, offset: float, near_m: float) -> float:
    """A bound on a hop of this length or more, given `shift - log_gain` of the last class."""
    loss = offset + 2.0 * math.log(near_m) + model.absorption_per_m[-1] * near_m
    return model.unit_delay_s * tangent_at(table, loss, 0.0)[0]


@lean_kernel
def write_corners(
    model: Model,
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
    near_m = nearest_m(model, dx, dy, half_m)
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
        centre_s, slope_s = model.unit_delay_s * value, model.unit_delay_s * slope
        right_s, top_s = slope_s * (rise * right_m), slope_s * (rise * top_m)
        if not abs(centre_s) + abs(right_s) + abs(top_s) < math.inf:
            centre_s = right_s = top_s = 0.0
        cost_s[band, 0], cost_s[band, 1] = centre_s - right_s - top_s, centre_s + right_s - top_s
        cost_s[band, 2], cost_s[band, 3] = centre_s - right_s + top_s, centre_s + right_s + top_s
        cost_s[band, 4] = slope_s
