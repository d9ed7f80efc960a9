"""When the groups of IoTs are active in a random episode.

Demand peaks once in each period. The timetable gives each group one shift around each peak. The
schedule is what really happens: shifts start and end early or late, some are cancelled, and some
short ones are not in the timetable.
"""

import math

import numpy as np

from thz_gym.arrays import Bools, Floats
from thz_gym.compiled import lean_kernel
from thz_gym.envs.fleet.settings import Draw, Fleet

_CYCLES_AT_ONCE = 2000  # All the draws of the longest episode together would take 5 GiB.
# As shares of the period:
_OFF_PEAK = 0.2  # the furthest that the middle of a shift lies from the peak
_SHORTEST, _LONGEST = 0.2, 0.9
_EXTRA = 0.2  # the length of a shift that is not in the timetable


def draw_shifts(fleet: Fleet, draw: Draw, rng: np.random.Generator) -> tuple[Bools, Bools]:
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
