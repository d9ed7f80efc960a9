"""UAV positioning: (SP3), the k-means start, and keeping UAVs inside the area and apart."""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.model.arrays import Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import hop_delay_s, snr_per_w, squared_m2, task_size
from thz_gym.physics.channel import delay_elasticity, link_length_m, path_loss_slope_per_m2

_MARGIN = 1 + 1e-6
_BEARINGS = 12


@lean_kernel
def separate(model: Model, uav_xy_m: Floats) -> None:
    """Clip each UAV to the area, and move it away from any earlier UAV that is too close."""
    for uav in range(len(uav_xy_m)):
        put_inside(model, uav_xy_m, uav, uav_xy_m[uav, 0], uav_xy_m[uav, 1])
        other = _too_close(model, uav_xy_m, uav)
        if other >= 0 and not _go_around(model, uav_xy_m, uav, other):
            _go_to_grid(model, uav_xy_m, uav)


@inline_kernel
def put_inside(model: Model, uav_xy_m: Floats, uav: int, x: float, y: float) -> None:
    """Put a UAV at the point of the area that is nearest to (x, y)."""
    uav_xy_m[uav, 0] = min(max(x, 0.0), model.area_m)
    uav_xy_m[uav, 1] = min(max(y, 0.0), model.area_m)


@lean_kernel
def _too_close(model: Model, uav_xy_m: Floats, uav: int) -> int:
    """An earlier UAV that is too close to this one, or -1."""
    for other in range(uav):
        if squared_m2(uav_xy_m, uav, uav_xy_m, other) < model.min_separation_m**2:
            return other
    return -1


@lean_kernel
def _go_around(model: Model, uav_xy_m: Floats, uav: int, other: int) -> bool:
    """Try a circle around `other`, starting straight away from it."""
    x, y, radius_m = uav_xy_m[other, 0], uav_xy_m[other, 1], model.min_separation_m * _MARGIN
    away = math.atan2(uav_xy_m[uav, 1] - y, uav_xy_m[uav, 0] - x)
    for turn in range(_BEARINGS):
        angle = away + (turn + 1) // 2 * (1 - turn % 2 * 2) * 2 * math.pi / _BEARINGS
        put_inside(
            model, uav_xy_m, uav, x + radius_m * math.cos(angle), y + radius_m * math.sin(angle)
        )
        if _too_close(model, uav_xy_m, uav) < 0:
            return True
    return False


@lean_kernel
def _go_to_grid(model: Model, uav_xy_m: Floats, uav: int) -> None:
    """Take a free grid point from the nearest ring. `Parameters` ensures that there is one."""
    step_m = model.min_separation_m * _MARGIN
    column, row = int(uav_xy_m[uav, 0] / step_m), int(uav_xy_m[uav, 1] / step_m)
    for ring in range(int(model.area_m / step_m) + 2):
        for i in range(-ring, ring + 1):
            for j in range(-ring, ring + 1, 1 if abs(i) == ring else 2 * ring):
                put_inside(model, uav_xy_m, uav, (column + i) * step_m, (row + j) * step_m)
                if _too_close(model, uav_xy_m, uav) < 0:
                    return


class Hops(NamedTuple):
    """Links between one UAV and the ground, in either direction."""

    xy_m: Floats  # (n, 2) the end on the ground
    band: Ints  # (n,)
    power_w: Floats  # (n,)
    weight: Floats  # (n,) the task's size, times any relaxed share of its IoT


@kernel
def empty_hops(size: int) -> Hops:
    """Room for `size` hops."""
    return Hops(np.zeros((size, 2)), np.zeros(size, np.int64), np.zeros(size), np.zeros(size))


@lean_kernel
def put_hop(
    hops: Hops, at: int, nodes: Floats, node: int, band: int, power_w: float, weight: float
) -> int:
    """Write the hop to `nodes[node]` at index `at`, and return the next index."""
    hops.xy_m[at, 0], hops.xy_m[at, 1] = nodes[node, 0], nodes[node, 1]
    hops.band[at], hops.power_w[at], hops.weight[at] = band, power_w, weight
    return at + 1


@lean_kernel
def _delay_and_step(
    model: Model, hops: Hops, count: int, x: float, y: float
) -> tuple[float, float, float]:
    """The hops' delay from (x, y), and the step to their ends' mean, weighted by d delay / d d²."""
    total_s = pull = pull_x = pull_y = 0.0
    for hop in range(count):
        dx, dy, band = hops.xy_m[hop, 0] - x, hops.xy_m[hop, 1] - y, hops.band[hop]
        length_m = link_length_m(dx * dx + dy * dy, model.uav_altitude_m)
        snr = hops.power_w[hop] * snr_per_w(model, length_m, band)
        delay_s = hops.weight[hop] * hop_delay_s(model, snr)
        slope = path_loss_slope_per_m2(length_m, model.absorption_per_m[band])
        slope *= delay_s * delay_elasticity(snr)
        total_s += delay_s
        pull, pull_x, pull_y = pull + slope, pull_x + slope * dx, pull_y + slope * dy
    return (total_s, pull_x / pull, pull_y / pull) if pull > 0.0 else (total_s, 0.0, 0.0)


@lean_kernel
def descend(
    model: Model, hops: Hops, count: int, uav_xy_m: Floats, uav: int, tolerance_m: float
) -> float:
    """Move a UAV to a minimum of its first `count` hops' weighted delay, and return that delay.

    A weak link's delay is nearly linear in d², so the weighted mean of the ends is nearly Newton's
    step. Lemma 1's convexity fails on strong links, so a step is halved until it lowers the delay.
    """
    x, y = uav_xy_m[uav, 0], uav_xy_m[uav, 1]
    delay_s, dx, dy = _delay_and_step(model, hops, count, x, y)
    for _ in range(200):
        if dx * dx + dy * dy < tolerance_m * tolerance_m:
            break
        there_s, next_dx, next_dy = _delay_and_step(model, hops, count, x + dx, y + dy)
        if there_s < delay_s:
            x, y, delay_s, dx, dy = x + dx, y + dy, there_s, next_dx, next_dy
        else:
            dx, dy = 0.5 * dx, 0.5 * dy
    uav_xy_m[uav, 0], uav_xy_m[uav, 1] = x, y
    return delay_s


@kernel
def place_uav(model: Model, layout: Layout, plan: Plan, uav: int, tolerance_m: float) -> float:
    """Move one UAV to the best position for its IoTs and powers, and return their total delay."""
    hops, count = empty_hops(2 * len(plan.relay)), 0
    for iot in range(len(plan.relay)):
        if plan.relay[iot] == uav:
            band, mec, size = plan.band[iot], plan.mec[iot], task_size(model, layout, iot)
            count = put_hop(hops, count, layout.iot_xy_m, iot, band, model.iot_power_w, size)
            count = put_hop(hops, count, layout.mec_xy_m, mec, band, plan.power_w[iot], size)
    return descend(model, hops, count, plan.uav_xy_m, uav, tolerance_m)


@kernel
def set_best_positions(model: Model, layout: Layout, plan: Plan) -> None:
    """Solve (SP3) to a millimetre. Idle UAVs stay where they are."""
    for uav in range(model.n_uavs):
        place_uav(model, layout, plan, uav, 1e-3)


@lean_kernel
def nearest(points: Floats, index: int, others: Floats) -> int:
    """The row of `others` that is closest to `points[index]`, or -1 if there is none."""
    choice, least_m2 = -1, np.inf
    for other in range(len(others)):
        apart_m2 = squared_m2(points, index, others, other)
        if apart_m2 < least_m2:
            choice, least_m2 = other, apart_m2
    return choice


@kernel
def kmeans(points: Floats, draws: Floats, centres: Floats) -> None:
    """Write the k-means centres of `points`, seeded by k-means++ with a uniform draw for each."""
    if len(centres) == 0:
        return
    _seed_centres(points, draws, centres)
    cluster = np.full(len(points), -1)
    for _ in range(100):
        sums, moved = np.zeros((len(centres), 3)), False
        for point in range(len(points)):
            choice = nearest(points, point, centres)
            moved |= choice != cluster[point]
            cluster[point] = choice
            sums[choice, 0] += points[point, 0]
            sums[choice, 1] += points[point, 1]
            sums[choice, 2] += 1.0
        if not moved:
            return
        for centre in range(len(centres)):
            if sums[centre, 2] > 0.0:
                centres[centre, 0] = sums[centre, 0] / sums[centre, 2]
                centres[centre, 1] = sums[centre, 1] / sums[centre, 2]


@kernel
def _seed_centres(points: Floats, draws: Floats, centres: Floats) -> None:
    weight, total = np.ones(len(points)), float(len(points))
    for centre in range(len(centres)):
        pick, left = 0, draws[centre] * total - weight[0]
        while left > 0.0 and pick + 1 < len(points):
            pick += 1
            left -= weight[pick]
        centres[centre, 0], centres[centre, 1] = points[pick, 0], points[pick, 1]
        total = 0.0
        for point in range(len(points)):
            apart_m2 = squared_m2(points, point, centres, centre)
            weight[point] = apart_m2 if centre == 0 else min(weight[point], apart_m2)
            total += weight[point]
