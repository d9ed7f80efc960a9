"""What a Fleet episode holds beside its topology, and how its pad and shifts are drawn.

Demand peaks once in each period. The timetable gives each group one shift around each peak. The
schedule is what really happens: shifts start and end early or late, some are cancelled, and some
short ones are not in the timetable.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import lean_kernel
from thz_gym.envs.fleet.settings import Draw, Fleet, return_energy_j
from thz_gym.envs.flight import fill_centres, fill_start
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.constants import Model
from thz_gym.support.messages import InputError

_CYCLES_AT_ONCE = 2000  # All the draws of the longest episode together would take 5 GiB.
# As shares of the period:
_OFF_PEAK = 0.2  # the furthest that the middle of a shift lies from the peak
_SHORTEST, _LONGEST = 0.2, 0.9
_EXTRA = 0.2  # the length of a shift that is not in the timetable

_LEAST_START_SHARE = 0.4


class Setup(NamedTuple):
    """One episode, or n with a batch axis in front. Positions are from the area's corner."""

    group: Ints  # (I,)
    schedule: Bools  # (T, G)
    timetable: Bools  # (T, G)
    pad_xy_m: Floats  # (2,)
    uav_xy_m: Floats  # (M, 2) at the start
    start_battery_j: Floats  # (M,)


def draw_setup(
    model: Model,
    fleet: Fleet,
    draw: Draw,
    iot_xy_m: Floats,
    origin_m: Floats,
    rng: np.random.Generator,
) -> Setup:
    """Groups by k-means, random shifts, a uniform pad, and batteries 40 to 100% full."""
    centres_m = np.empty((min(fleet.n_groups, len(iot_xy_m)), 2))
    fill_centres(iot_xy_m, centres_m)
    group = ((iot_xy_m[:, None] - centres_m) ** 2).sum(axis=2).argmin(axis=1)
    pad_xy_m = model.area_m * rng.random(2)
    if draw.pad_xy_m is not None:
        pad_xy_m = draw.pad_xy_m - origin_m
        if pad_xy_m.min() < 0 or pad_xy_m.max() > model.area_m:
            raise InputError(
                f"pad_xy_m is {list(draw.pad_xy_m)}, outside the area of {model.area_m:g} m from "
                f"{origin_m.tolist()}. Move the pad, or give a FleetEpisode, whose area grows."
            )
    schedule, timetable = _draw_shifts(fleet, draw, rng)
    battery_j = fleet.battery_j * rng.uniform(_LEAST_START_SHARE, 1.0, model.n_uavs)
    uav_xy_m = usual_start(model, fleet, iot_xy_m, pad_xy_m, battery_j)
    return Setup(group, schedule, timetable, pad_xy_m, uav_xy_m, battery_j)


def usual_start(
    model: Model, fleet: Fleet, iot_xy_m: Floats, pad_xy_m: Floats, battery_j: Floats
) -> Floats:
    """The k-means centres of the IoTs. A UAV that could not return from there is on the pad."""
    uav_xy_m = np.empty((model.n_uavs, 2))
    fill_start(model, iot_xy_m, uav_xy_m)
    uav_xy_m[battery_j < return_energy_j(fleet, np.hypot(*(uav_xy_m - pad_xy_m).T))] = pad_xy_m
    return uav_xy_m


def _draw_shifts(fleet: Fleet, draw: Draw, rng: np.random.Generator) -> tuple[Bools, Bools]:
    """The schedule and the timetable, each of shape (T, G)."""
    period, jitter = draw.shift_period_s / fleet.slot_s, draw.shift_jitter_s / fleet.slot_s
    schedule, timetable = np.zeros((2, fleet.n_slots, fleet.n_groups), np.bool_)
    phase = rng.random()
    cycles = math.ceil(fleet.n_slots / period) + 2
    for first in range(0, cycles, _CYCLES_AT_ONCE):
        draws = rng.random((min(cycles - first, _CYCLES_AT_ONCE), fleet.n_groups, 7))
        _fill_shifts(
            period, jitter, draw.surprise_chance, first + phase, draws, schedule, timetable
        )
    return schedule, timetable


@lean_kernel
def _fill_shifts(
    period: float,
    jitter: float,
    surprise_chance: float,
    phase: float,
    draws: Floats,
    schedule: Bools,
    timetable: Bools,
) -> None:
    """Times are in slots. `draws` are uniform, with seven for each period and group."""
    for cycle in range(len(draws)):
        peak = period * (cycle - 1 + phase)
        for group in range(draws.shape[1]):
            own = draws[cycle, group]
            middle = peak + period * _OFF_PEAK * (2.0 * own[0] - 1.0)
            half = 0.5 * period * (_SHORTEST + (_LONGEST - _SHORTEST) * own[1])
            _switch_on(timetable, group, middle - half, middle + half)
            if own[2] >= surprise_chance:
                start = middle - half + jitter * (2.0 * own[3] - 1.0)
                _switch_on(schedule, group, start, middle + half + jitter * (2.0 * own[4] - 1.0))
            if own[5] < surprise_chance:
                start = peak + period * (own[6] - 0.5)
                _switch_on(schedule, group, start, start + period * _EXTRA)


@lean_kernel
def _switch_on(table: Bools, group: int, start: float, stop: float) -> None:
    for slot in range(max(math.ceil(start), 0), min(math.ceil(stop), len(table))):
        table[slot, group] = True
