"""The checks on the arrays of a user's or a stored `FleetEpisode`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.arrays import Bools, Floats, Ints
from thz_gym.envs.fleet.battery import return_energy_j
from thz_gym.envs.fleet.settings import Fleet
from thz_gym.envs.mobile.track import per_slot, require_all
from thz_gym.errors import InputError, warn
from thz_gym.frozen import frozen_floats, frozen_indices
from thz_gym.model import Model
from thz_gym.responses.separation import separate

_ROOM_M = 1e-6
_TRANSPOSED = " It seems to be transposed: give a row for each slot, as with `.T`."


def checked_table(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Bools:
    """A schedule or a timetable, of shape (T, G)."""
    table = per_slot(name, given)
    if table.ndim != 2 or not table.size:
        raise InputError(
            f"{name} must hold a row for each slot, with 0 or 1 for each group, but has shape "
            f"{table.shape}."
        )
    require_all(name, table, (table == 0) | (table == 1), "group", "0 or 1")
    if shape not in (None, table.shape):
        raise InputError(
            f"{name} has shape {table.shape}, but the schedule has {shape}."
            + (_TRANSPOSED if table.T.shape == shape else "")
        )
    return np.array(table, np.bool_, order="C")


def table_of(name: str, switches: Any, fleet: Fleet) -> Bools:
    """The table in which each group starts off, and switches at the listed slots."""
    if not isinstance(switches, list) or len(switches) != fleet.n_groups:
        raise InputError(f"{name} must hold a list of slots for each of {fleet.n_groups} groups.")
    table = np.zeros((fleet.n_slots, fleet.n_groups), np.bool_)
    for group, listed in enumerate(switches):
        slots = frozen_indices(f"{name}[{group}]", listed)
        for at in np.flatnonzero((np.diff(slots, prepend=-1) <= 0) | (slots >= fleet.n_slots)):
            raise InputError(
                f"{name}[{group}][{at}] is {slots[at]}, but a group must have rising slots from 0 "
                f"to {fleet.n_slots - 1}."
            )
        table[slots, group] = True
    return np.logical_xor.accumulate(table)


def checked_groups(given: ArrayLike | None, n_iots: int, n_slots: int, n_groups: int) -> Ints:
    """Each IoT's group, which is its column of the schedule."""
    schedule = f"The schedule has {n_slots} rows and {n_groups} columns"
    if given is None and n_groups != n_iots:
        advice = " Give one column per IoT, or give each IoT's column as group."
        raise InputError(
            f"{schedule} for {n_iots} IoTs.{_TRANSPOSED if n_slots == n_iots else advice}"
        )
    group = frozen_indices("group", np.arange(n_iots) if given is None else given)
    if len(group) != n_iots:
        raise InputError(f"group has {len(group)} entries for {n_iots} IoTs. Give one an IoT.")
    a_row_each = n_slots == group.max() + 1
    for iot in np.flatnonzero((group < 0) | (group >= n_groups)):
        raise InputError(
            f"group[{iot}] is {group[iot]}, but it must be from 0 to {n_groups - 1}. {schedule}."
            + (_TRANSPOSED if a_row_each else "")
        )
    # A drawn episode of very few IoTs leaves some of the usual groups empty.
    if a_row_each and n_groups > max(n_slots, Fleet().n_groups):
        warn(f"{schedule}, but the IoTs are in {n_slots} groups.{_TRANSPOSED}")
    return group


def checked_batteries(model: Model, fleet: Fleet, given: ArrayLike | None) -> Floats:
    """The joules in each battery at the start."""
    full_j = np.full(model.n_uavs, fleet.battery_j)
    battery_j = frozen_floats("start_battery_j", full_j if given is None else given)
    if len(battery_j) != model.n_uavs or (battery_j < 0).any() or (battery_j > full_j).any():
        raise InputError(
            f"start_battery_j must give each of {model.n_uavs} UAVs from 0 to "
            f"{fleet.battery_j:g} J, which is battery_j."
        )
    return battery_j


def checked_start(
    model: Model,
    fleet: Fleet,
    origin_m: Floats,
    pad_xy_m: Floats,
    battery_j: Floats,
    given: ArrayLike,
) -> Floats:
    """The UAVs' first positions. Those in the air are apart, and can reach the pad."""
    xy_m = frozen_floats("uav_xy_m", given, points=True)
    if len(xy_m) != model.n_uavs:
        raise InputError(f"uav_xy_m has {len(xy_m)} rows, but n_uavs is {model.n_uavs}.")
    away_m = np.hypot(*(xy_m - pad_xy_m).T)
    flying_m = xy_m[away_m > 0] - origin_m
    allowed_m = flying_m.copy()
    separate(model, allowed_m)
    if not np.allclose(allowed_m, flying_m, rtol=0, atol=_ROOM_M):
        raise InputError(
            "UAVs that are not on the pad must start min_separation_m apart, and inside the area "
            f"of {model.area_m:g} m from {origin_m.tolist()}."
        )
    for uav in np.flatnonzero(battery_j < return_energy_j(fleet, away_m - _ROOM_M)):
        raise InputError(
            f"UAV {uav} starts with {battery_j[uav]:g} J, but its flight to the pad takes "
            f"{return_energy_j(fleet, away_m[uav]):g} J. Start it nearer, or with more energy."
        )
    return xy_m
