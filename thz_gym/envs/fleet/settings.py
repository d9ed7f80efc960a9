"""Fleet's own keywords, with their defaults and checks, and the energy that a UAV uses.

The power of level flight is equation 12 of Zeng, Xu and Zhang, "Energy Minimization for Wireless
Communication With Rotary-Wing UAV" (2019). Climbing, landing and acceleration cost nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from thz_gym.compiled import formula
from thz_gym.model.arrays import Real
from thz_gym.model.limits import MOST_SLOTS
from thz_gym.model.parameters import Parameters
from thz_gym.support.frozen import frozen_floats
from thz_gym.support.messages import InputError, require_count, require_number

PRESET = "fleet"
DEADLINE_S = 30.0
_MOST_GROUPS = _MOST_CHARGERS = 1000

_BLADE_PROFILE_W = 79.856  # P0
_INDUCED_W = 88.628  # Pi
_TIP_SPEED_M_PER_S = 120.0  # U
_INDUCED_SPEED_M_PER_S = 4.03  # v0
_DRAG_KG_PER_M = 0.5 * 0.6 * 1.225 * 0.05 * 0.503  # d0 ρ s A / 2


def deadline_of(p: Parameters) -> float:
    """The seconds at which each IoT's delay is capped."""
    return DEADLINE_S if p.deadline_s is None else p.deadline_s


class Fleet(NamedTuple):
    """The sizes and limits under which an episode is played."""

    n_slots: int = 360
    slot_s: float = 10.0
    uav_speed_m_per_s: float = 10.0
    battery_j: float = 100e3  # a full battery
    n_chargers: int = 1
    charger_w: float = 400.0
    n_groups: int = 5

    def checked(self) -> "Fleet":
        """The same values as plain numbers, or `InputError`."""
        return Fleet(
            require_count("n_slots", self.n_slots, MOST_SLOTS),
            require_number("slot_s", self.slot_s, 1e-3, 1e6),
            require_number("uav_speed_m_per_s", self.uav_speed_m_per_s, 1e-3, 1e3),
            require_number("battery_j", self.battery_j, 1, 1e12),
            require_count("n_chargers", self.n_chargers, _MOST_CHARGERS),
            require_number("charger_w", self.charger_w, 0, 1e9),
            require_count("n_groups", self.n_groups, _MOST_GROUPS),
        )

    @property
    def reach_m(self) -> float:
        """The furthest that a UAV flies in a slot."""
        return self.uav_speed_m_per_s * self.slot_s


class Draw(NamedTuple):
    """How the shifts and the pad of a random episode are drawn."""

    shift_period_s: float = 1800.0  # each group has one shift in each period
    shift_jitter_s: float = 100.0  # the most that a shift's start or end misses the timetable
    surprise_chance: float = 0.15  # that a shift is cancelled, and that an extra one occurs
    pad_xy_m: Any = None  # None draws it uniformly

    def checked(self, fleet: Fleet) -> "Draw":
        """The same values as plain numbers, or `InputError`."""
        return Draw(
            require_number("shift_period_s", self.shift_period_s, fleet.slot_s, 1e12),
            require_number("shift_jitter_s", self.shift_jitter_s, 0, 1e12),
            require_number("surprise_chance", self.surprise_chance, 0, 1),
            None if self.pad_xy_m is None else checked_pad(self.pad_xy_m),
        )


KEYWORDS = (*Fleet._fields, *Draw._fields)


def take_settings(keywords: dict[str, Any], defaults: Fleet) -> tuple[Fleet, Draw]:
    """Remove Fleet's own keywords from these, and check them."""
    own, draw = (
        {name: keywords.pop(name) for name in kind._fields if name in keywords}
        for kind in (Fleet, Draw)
    )
    fleet = defaults._replace(**own).checked()
    if "shift_period_s" not in draw:
        draw["shift_period_s"] = max(Draw().shift_period_s, fleet.slot_s)
    return fleet, Draw(**draw).checked(fleet)


def checked_pad(given: Any) -> tuple[float, float]:
    """A user's position of the pad."""
    xy_m = frozen_floats("pad_xy_m", given)
    if len(xy_m) != 2:
        raise InputError(f"pad_xy_m is {given!r:.60}, but it must be one [x, y] pair, in metres.")
    return float(xy_m[0]), float(xy_m[1])


@formula
def flight_power_w(speed_m_per_s: Real) -> Real:
    """P(V): the power of level flight. Hovering takes more than flight below 19 m/s does."""
    squared = speed_m_per_s * speed_m_per_s
    ratio = squared / (2.0 * _INDUCED_SPEED_M_PER_S**2)
    power_w: Real = (
        _BLADE_PROFILE_W * (1.0 + 3.0 * squared / _TIP_SPEED_M_PER_S**2)
        + _INDUCED_W / np.sqrt(np.sqrt(1.0 + ratio * ratio) + ratio)
        + _DRAG_KG_PER_M * squared * speed_m_per_s
    )
    return power_w


@formula
def serving_energy_j(fleet: Fleet, flown_m: Real, radio_w: float) -> Real:
    """What a serving UAV uses in a slot. It flies at one speed for the whole slot."""
    return (flight_power_w(flown_m / fleet.slot_s) + radio_w) * fleet.slot_s


@formula
def return_energy_j(fleet: Fleet, distance_m: Real) -> Real:
    """What a flight to the pad uses. It is straight, at top speed, and with the radio off."""
    return flight_power_w(fleet.uav_speed_m_per_s) / fleet.uav_speed_m_per_s * distance_m
