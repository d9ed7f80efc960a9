"""The observation of Fleet: the coming slot's demand, the timetable, and each UAV's state."""

from collections.abc import Mapping

import numpy as np

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.blocks import (
    Blocks,
    Spans,
    end_block,
    put,
    put_points,
    put_scalar,
    put_topology,
    topology_blocks,
)
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.dynamics import MODES, Uavs, free_chargers, to_pad_m
from thz_gym.envs.fleet.service import Service
from thz_gym.envs.fleet.settings import Fleet, return_energy_j
from thz_gym.envs.fleet.state import FleetState
from thz_gym.envs.uavs import put_uavs, uav_blocks
from thz_gym.model.arrays import Bools, Layout
from thz_gym.model.constants import Model
from thz_gym.model.parameters import Parameters

WINDOW_EDGES = (0, 1, 4, 8, 16, 24, 32, 48, 64, 96, 128, 192)
"""The timetable is shown in the windows between these slots. The coming slot is 0."""
_WINDOWS = len(WINDOW_EDGES) - 1


def blocks(p: Parameters, fleet: Fleet) -> Blocks:
    """The blocks that `observe` writes. Those of single UAVs come last."""
    shared = dict(uav_blocks(p))
    return {
        **topology_blocks(p),
        "iot_active": (p.n_iots,),
        "iot_group": (p.n_iots,),
        "group_size": (fleet.n_groups,),
        "group_active": (fleet.n_groups,),
        "group_timetable": (fleet.n_groups, _WINDOWS),
        "demand": (1,),
        "demand_timetable": (_WINDOWS,),
        "pad_xy": (2,),
        "free_chargers": (1,),
        "time_left": (1,),
        "cost": shared.pop("cost"),
        **shared,
        "uav_battery": (p.n_uavs, 2),
        "uav_mode": (p.n_uavs, len(MODES)),
        "uav_to_pad": (p.n_uavs, 2),
    }


@inline_kernel
def observe(
    model: Model,
    fleet: Fleet,
    own: FleetState,
    row: int,
    slot: int,
    layout: Layout,
    uavs: Uavs,
    active: Bools,
    service: Service,
    cost_s: float,
    observation: Singles,
    spans: Spans,
) -> None:
    """Write the observation before `slot`. `active`, `service` and `cost_s` are for that slot."""
    put_topology(model, layout, observation, spans)
    _put_demand(fleet, own, row, slot, active, observation, spans)
    _put_timetable(fleet, own, row, slot, observation, spans)
    put_points(model, observation, spans.pad_xy, own.setup.pad_xy_m[row : row + 1])
    put_scalar(observation, spans.free_chargers, free_chargers(fleet, uavs) / fleet.n_chargers)
    put_scalar(observation, spans.time_left, 1.0 - slot / fleet.n_slots)
    put_uavs(model, layout, service.plan, service.work, cost_s, observation, spans)
    _put_batteries(model, fleet, own, row, uavs, observation, spans)


@lean_kernel
def _put_demand(
    fleet: Fleet,
    own: FleetState,
    row: int,
    slot: int,
    active: Bools,
    observation: Singles,
    spans: Spans,
) -> None:
    at, group_at, count = spans.iot_active.start, spans.iot_group.start, 0
    per_group, per_iot = 1.0 / fleet.n_groups, 1.0 / len(active)
    for iot in range(len(active)):
        at = put(observation, at, 1.0 * active[iot])
        group_at = put(observation, group_at, per_group * own.setup.group[row, iot])
        count += active[iot]
    end_block(at, spans.iot_active)
    end_block(group_at, spans.iot_group)
    put_scalar(observation, spans.demand, per_iot * count)
    at, size_at = spans.group_active.start, spans.group_size.start
    for group in range(fleet.n_groups):
        is_active = slot < fleet.n_slots and own.setup.schedule[row, slot, group]
        at = put(observation, at, 1.0 * is_active)
        size_at = put(observation, size_at, per_iot * own.group_size[row, group])
    end_block(at, spans.group_active)
    end_block(size_at, spans.group_size)


@lean_kernel
def _put_timetable(
    fleet: Fleet, own: FleetState, row: int, slot: int, observation: Singles, spans: Spans
) -> None:
    """Write the share of each window in which each group, and the mean IoT, is due to be active."""
    at, first, last = spans.demand_timetable.start, spans.group_timetable.start, 0
    for window in range(_WINDOWS):
        near, far = WINDOW_EDGES[window], WINDOW_EDGES[window + 1]
        start, stop = min(slot + near, fleet.n_slots), min(slot + far, fleet.n_slots)
        total, per_slot = 0.0, 1.0 / (far - near)
        for group in range(fleet.n_groups):
            share = per_slot * (own.announced[row, stop, group] - own.announced[row, start, group])
            last = put(observation, first + group * _WINDOWS + window, share)
            total += share * own.group_size[row, group]
        at = put(observation, at, total / own.active.shape[1])
    end_block(at, spans.demand_timetable)
    end_block(last, spans.group_timetable)


@lean_kernel
def _put_batteries(
    model: Model,
    fleet: Fleet,
    own: FleetState,
    row: int,
    uavs: Uavs,
    observation: Singles,
    spans: Spans,
) -> None:
    pad_xy_m = own.setup.pad_xy_m[row]
    at, mode_at, pad_at = spans.uav_battery.start, spans.uav_mode.start, spans.uav_to_pad.start
    for uav in range(model.n_uavs):
        spare_j = uavs.battery_j[uav] - return_energy_j(fleet, to_pad_m(pad_xy_m, uavs.xy_m, uav))
        at = put(observation, at, uavs.battery_j[uav] / fleet.battery_j)
        at = put(observation, at, spare_j / fleet.battery_j)
        for mode in range(len(MODES)):
            mode_at = put(observation, mode_at, 1.0 * (uavs.mode[uav] == mode))
        for axis in range(2):
            offset_m = pad_xy_m[axis] - uavs.xy_m[uav, axis]
            pad_at = put(observation, pad_at, offset_m / model.area_m)
    end_block(at, spans.uav_battery)
    end_block(mode_at, spans.uav_mode)
    end_block(pad_at, spans.uav_to_pad)


def others_blocks(seen: Mapping[str, Singles]) -> dict[str, Singles]:
    """For each UAV, the others' shares in each mode, and their least, mean and most battery."""
    n_uavs = len(seen["uav_mode"])
    modes, battery = np.zeros((1, len(MODES)), np.float32), np.zeros((1, 1), np.float32)
    if n_uavs > 1:
        others = (np.arange(n_uavs)[:, None] + np.arange(1, n_uavs)) % n_uavs
        modes, battery = seen["uav_mode"][others].mean(axis=1), seen["uav_battery"][others, 0]
    spread = np.column_stack([battery.min(axis=1), battery.mean(axis=1), battery.max(axis=1)])
    return {"others_mode": modes, "others_battery": spread}
