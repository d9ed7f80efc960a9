"""How IoTs move and their rates drift in Mobile. A slot lasts one second.

The IoTs split into groups by k-means. A group keeps its shape and speed, turns a little each slot,
and bounces where a member would leave the area. Each rate wanders around its first value, but
never takes its server in the known packing past 90% of capacity, or past its first load if higher.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel
from thz_gym.envs.flight import fill_centres
from thz_gym.model.arrays import Floats, Layout
from thz_gym.model.constants import Model
from thz_gym.model.limits import MOST_SLOTS
from thz_gym.responses.placement import nearest
from thz_gym.support.messages import require_count, require_number

_IOTS_PER_GROUP = 5
_TURN_RAD = 0.25
_DRIFT = 0.08
_RETURN = 0.05
_FULL_SHARE = 0.9


class Motion(NamedTuple):
    """Mobile's own keywords, with their defaults."""

    n_slots: int = 100
    iot_speed_m_per_s: float = 5.0  # the fastest group's; the slowest may have half of it
    uav_speed_m_per_s: float = 15.0

    def checked(self) -> "Motion":
        """The same values as plain numbers, or `InputError`."""
        return Motion(
            require_count("n_slots", self.n_slots, MOST_SLOTS),
            require_number("iot_speed_m_per_s", self.iot_speed_m_per_s, 0, 1e6),
            require_number("uav_speed_m_per_s", self.uav_speed_m_per_s, 0, 1e6),
        )

    def track_bytes(self, n_iots: int) -> int:
        """The memory of one track: each frame's positions, rates and packing."""
        return 32 * (1 + self.n_slots) * n_iots


def fill_movement(
    model: Model,
    layout: Layout,
    speed_m_per_s: float,
    rng: np.random.Generator,
    iot_xy_m: Floats,
    rate_per_s: Floats,
) -> None:
    """Write the positions (1 + T, I, 2) and rates (1 + T, I) that follow from `layout`."""
    n_frames, n_iots = rate_per_s.shape
    n_groups = min(n_iots, max(2, -(-n_iots // _IOTS_PER_GROUP)))
    speeds, headings = rng.random((2, n_groups))
    draws = rng.random((n_frames - 1, n_groups + n_iots))
    iot_xy_m[0], rate_per_s[0] = layout.iot_xy_m, layout.rate_per_s
    _move(model, 0.5 * speed_m_per_s * (1 + speeds), 2 * np.pi * headings, draws, iot_xy_m)
    _drift(layout, draws, rate_per_s)


@inline_kernel
def _bounce(step_m: float, lowest_m: float, highest_m: float) -> tuple[float, bool]:
    """A step, turned back if it leaves the range and then cut to it, and whether it turned."""
    turned = not lowest_m <= step_m <= highest_m
    return min(max(-step_m if turned else step_m, lowest_m), highest_m), turned


@kernel
def _move(model: Model, speeds: Floats, headings: Floats, draws: Floats, xy_m: Floats) -> None:
    n_iots, area_m = xy_m.shape[1], model.area_m
    centres, groups = np.empty((len(speeds), 2)), np.empty(n_iots, np.int64)
    fill_centres(xy_m[0], centres)
    for iot in range(n_iots):
        groups[iot] = nearest(xy_m[0], iot, centres)
    shifts = np.empty((len(draws), len(speeds), 2))
    for group in range(len(speeds)):
        left = down = -area_m
        right = up = area_m
        for iot in range(n_iots):
            if groups[iot] == group:
                left, right = max(left, -xy_m[0, iot, 0]), min(right, area_m - xy_m[0, iot, 0])
                down, up = max(down, -xy_m[0, iot, 1]), min(up, area_m - xy_m[0, iot, 1])
        x, y, heading = 0.0, 0.0, headings[group]
        for slot in range(len(draws)):
            heading += _TURN_RAD * (2.0 * draws[slot, group] - 1.0)
            dx, turned_x = _bounce(speeds[group] * math.cos(heading), left - x, right - x)
            dy, turned_y = _bounce(speeds[group] * math.sin(heading), down - y, up - y)
            heading = math.pi - heading if turned_x else heading
            heading = -heading if turned_y else heading
            x, y = x + dx, y + dy
            shifts[slot, group, 0], shifts[slot, group, 1] = x, y
    for slot in range(len(draws)):
        for iot in range(n_iots):
            for axis in range(2):
                moved_m = xy_m[0, iot, axis] + shifts[slot, groups[iot], axis]
                xy_m[slot + 1, iot, axis] = min(max(moved_m, 0.0), area_m)


@kernel
def _drift(layout: Layout, draws: Floats, rate_per_s: Floats) -> None:
    n_iots = len(layout.packing)
    load, room = np.zeros(len(layout.mec_xy_m)), np.empty(len(layout.mec_xy_m))
    for iot in range(n_iots):
        load[layout.packing[iot]] += rate_per_s[0, iot]
    for mec in range(len(load)):
        room[mec] = max(_FULL_SHARE * layout.servers[mec].max_load_per_s - load[mec], 0.0)
    for slot in range(len(draws)):
        for iot in range(n_iots):
            usual, rate, mec = rate_per_s[0, iot], rate_per_s[slot, iot], layout.packing[iot]
            noise = _DRIFT * usual * (2.0 * draws[slot, draws.shape[1] - n_iots + iot] - 1.0)
            change = min(max(_RETURN * (usual - rate) + noise, 0.25 * usual - rate), room[mec])
            room[mec] -= change
            rate_per_s[slot + 1, iot] = rate + change
