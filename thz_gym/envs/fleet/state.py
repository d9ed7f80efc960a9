"""What kernels keep of n Fleet episodes, beside the `State`."""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.envs.fleet.dynamics import Uavs
from thz_gym.envs.fleet.settings import Fleet
from thz_gym.envs.fleet.setup import Setup
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.parameters import Parameters

CAPPED, LATE, ACTIVE, ENERGY = range(4)
PATH_POINTS = 8


class FleetState(NamedTuple):
    """n episodes."""

    setup: Setup
    announced: Ints  # (n, 1 + T, G) the timetable's active slots before each slot
    group_size: Ints  # (n, G)
    mean_active: Floats  # (n,) IoTs, over the whole episode
    active: Bools  # (n, I) in the latest slot
    battery_j: Floats  # (n, M), and so on as in `Uavs`
    mode: Ints
    energy_j: Floats
    charged_j: Floats
    paths_m: Floats  # (n, PATH_POINTS, M, 2) the latest positions, by slot modulo PATH_POINTS
    sums: Floats  # (n, 4) so far: capped delays, late IoTs, active IoTs and energy


def empty_fleet_state(p: Parameters, fleet: Fleet, n: int) -> FleetState:
    """Room for n episodes."""
    table, per_uav = (n, fleet.n_slots, fleet.n_groups), (n, p.n_uavs)
    setup = Setup(
        group=np.zeros((n, p.n_iots), np.int64),
        schedule=np.zeros(table, np.bool_),
        timetable=np.zeros(table, np.bool_),
        pad_xy_m=np.zeros((n, 2)),
        uav_xy_m=np.zeros((*per_uav, 2)),
        start_battery_j=np.zeros(per_uav),
    )
    return FleetState(
        setup=setup,
        announced=np.zeros((n, 1 + fleet.n_slots, fleet.n_groups), np.int64),
        group_size=np.zeros((n, fleet.n_groups), np.int64),
        mean_active=np.zeros(n),
        active=np.ones((n, p.n_iots), np.bool_),
        battery_j=np.full(per_uav, fleet.battery_j),
        mode=np.zeros(per_uav, np.int64),
        energy_j=np.zeros(per_uav),
        charged_j=np.zeros(per_uav),
        paths_m=np.zeros((n, PATH_POINTS, p.n_uavs, 2)),
        sums=np.zeros((n, 4)),
    )


@kernel
def uavs_at(own: FleetState, uav_xy_m: Floats, row: int) -> Uavs:
    """A view of one episode's UAVs, which are at these positions."""
    return Uavs(uav_xy_m, own.battery_j[row], own.mode[row], own.energy_j[row], own.charged_j[row])


@lean_kernel
def count_demand(own: FleetState, row: int) -> None:
    """Write what follows from a row's groups and shifts."""
    n_slots, n_groups = own.setup.schedule.shape[1:]
    total = 0
    for group in range(n_groups):
        own.group_size[row, group] = 0
    for group in own.setup.group[row]:
        own.group_size[row, group] += 1
    for slot in range(n_slots):
        for group in range(n_groups):
            before = own.announced[row, slot, group]
            own.announced[row, slot + 1, group] = before + own.setup.timetable[row, slot, group]
            total += own.group_size[row, group] * own.setup.schedule[row, slot, group]
    own.mean_active[row] = total / n_slots


@inline_kernel
def keep_path(own: FleetState, row: int, slots: int, uav_xy_m: Floats) -> None:
    """Keep where the UAVs are after this many slots, for the rendering."""
    for uav in range(len(uav_xy_m)):
        for axis in range(2):
            own.paths_m[row, slots % PATH_POINTS, uav, axis] = uav_xy_m[uav, axis]


@inline_kernel
def fill_active(own: FleetState, row: int, slot: int, active: Bools) -> int:
    """Write who is active in a slot, and count them. After the last slot, nobody is."""
    count, within = 0, slot < own.setup.schedule.shape[1]
    for iot in range(len(active)):
        active[iot] = within and own.setup.schedule[row, slot, own.setup.group[row, iot]]
        count += active[iot]
    return count
