"""The best position and powers of one UAV, for given IoTs, servers and sub-bands."""

from typing import NamedTuple

import numpy as np

from thz_gym.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.compiled import kernel
from thz_gym.links import air_snr_per_w, first_hop_delay_s, hop_delay_s, squared_m2
from thz_gym.model import Model
from thz_gym.responses.placement import place_uav
from thz_gym.responses.power import set_uav_power
from thz_gym.responses.start import direct_plan

POSITIONS, POWER_LEVELS = 40, 20  # The paper's n_q2 and n_q1.


class Grid(NamedTuple):
    """Every hop's delay from each of the paper's G positions."""

    xy_m: Floats  # (G, 2)
    first_hop_s: Floats  # (I, U, G)
    second_hop_s: Floats  # (J, U, G, levels); level 0 is no power


def grid_of(model: Model, layout: Layout) -> Grid:
    """The grid over this scenario's area."""
    ticks = np.linspace(0, model.area_m, POSITIONS)
    xy_m = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    shape = (len(model.absorption_per_m), len(xy_m))
    first_hop_s = np.empty((len(layout.iot_xy_m), *shape))
    grid = Grid(xy_m, first_hop_s, np.empty((len(layout.mec_xy_m), *shape, POWER_LEVELS)))
    _fill_grid(model, layout, grid)
    return grid


@kernel
def _fill_grid(model: Model, layout: Layout, grid: Grid) -> None:
    for band in range(grid.first_hop_s.shape[1]):
        for at in range(len(grid.xy_m)):
            for iot in range(len(grid.first_hop_s)):
                ground_m2 = squared_m2(layout.iot_xy_m, iot, grid.xy_m, at)
                grid.first_hop_s[iot, band, at] = first_hop_delay_s(model, ground_m2, band)
            for mec in range(len(grid.second_hop_s)):
                gain = air_snr_per_w(model, squared_m2(layout.mec_xy_m, mec, grid.xy_m, at), band)
                for level in range(POWER_LEVELS):
                    power_w = model.uav_power_w * level / (POWER_LEVELS - 1)
                    grid.second_hop_s[mec, band, at, level] = hop_delay_s(model, gain * power_w)


@kernel
def _share_levels(grid: Grid, plan: Plan, iots: Ints, at: int, level: Ints) -> float:
    """Give out the steps of power one by one, which convexity makes optimal; return the delay."""
    total_s = 0.0
    for iot in iots:
        level[iot], band = 1, plan.band[iot]
        total_s += grid.first_hop_s[iot, band, at]
    for _ in range(POWER_LEVELS - 1 - len(iots)):
        most_s, best_iot = -1.0, iots[0]
        for iot in iots:
            mec, band, now = plan.mec[iot], plan.band[iot], level[iot]
            saved_s = (
                grid.second_hop_s[mec, band, at, now] - grid.second_hop_s[mec, band, at, now + 1]
            )
            if saved_s > most_s:
                most_s, best_iot = saved_s, iot
        level[best_iot] += 1
    for iot in iots:
        total_s += grid.second_hop_s[plan.mec[iot], plan.band[iot], at, level[iot]]
    return total_s


@kernel
def optimise_group(
    model: Model, layout: Layout, grid: Grid, plan: Plan, uav: int, refine: bool
) -> float:
    """Write the best position and powers for a UAV's IoTs, and return their total delay."""
    iots, level = np.flatnonzero(plan.relay == uav), np.zeros(len(plan.relay), np.int64)
    if len(iots) == 0:
        return 0.0
    floor_s = np.zeros(len(grid.xy_m))  # if each IoT had all the power that the others can spare
    for iot in iots:
        first_hop_s = grid.first_hop_s[iot, plan.band[iot]]
        second_hop_s = grid.second_hop_s[plan.mec[iot], plan.band[iot], :, POWER_LEVELS - len(iots)]
        for at in range(len(floor_s)):
            floor_s[at] += first_hop_s[at] + second_hop_s[at]
    best = int(np.argmin(floor_s))
    least_s = _share_levels(grid, plan, iots, best, level)
    for at in range(len(floor_s)):
        if floor_s[at] < least_s:
            here_s = _share_levels(grid, plan, iots, at, level)
            if here_s < least_s:
                best, least_s = at, here_s
    _share_levels(grid, plan, iots, best, level)
    plan.uav_xy_m[uav, 0], plan.uav_xy_m[uav, 1] = grid.xy_m[best, 0], grid.xy_m[best, 1]
    for iot in iots:
        plan.power_w[iot] = model.uav_power_w * level[iot] / (POWER_LEVELS - 1)
    before_s = np.inf
    while refine and least_s < before_s * (1 - 1e-6):
        set_uav_power(model, layout, plan, uav)
        before_s, least_s = least_s, place_uav(model, layout, plan, uav, 1e-2)
    return least_s


@kernel
def group_delays_s(
    model: Model, layout: Layout, grid: Grid, mec: Ints, band: Ints, refine: bool
) -> Floats:
    """`optimise_group` for each row of `mec` (n, I), in which -1 leaves an IoT out."""
    plan, delay_s = direct_plan(model, layout), np.empty(len(mec))
    for group in range(len(mec)):
        for iot in range(len(band)):
            plan.mec[iot], plan.band[iot] = mec[group, iot], band[iot]
            plan.relay[iot] = DIRECT if mec[group, iot] < 0 else 0
        delay_s[group] = optimise_group(model, layout, grid, plan, 0, refine)
    return delay_s
