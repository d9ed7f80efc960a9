"""The dynamics of Fleet: in each slot a UAV serves, returns to the pad, waits there or charges."""

import math
from typing import NamedTuple

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.settings import Fleet, return_energy_j, serving_energy_j
from thz_gym.envs.flight import fly_one
from thz_gym.model.arrays import DIRECT, Floats, Ints, Plan
from thz_gym.model.constants import Model

MODES = ("serving", "returning", "waiting", "charging")
SERVING, RETURNING, WAITING, CHARGING = range(len(MODES))


class Uavs(NamedTuple):
    """The UAVs of one episode after a slot, or of n with a batch axis in front."""

    xy_m: Floats  # (M, 2)
    battery_j: Floats  # (M,)
    mode: Ints  # (M,) in that slot
    energy_j: Floats  # (M,) used in that slot
    charged_j: Floats  # (M,) gained in that slot


@inline_kernel
def to_pad_m(pad_xy_m: Floats, xy_m: Floats, uav: int) -> float:
    """A UAV's distance from the pad."""
    return math.sqrt((pad_xy_m[0] - xy_m[uav, 0]) ** 2 + (pad_xy_m[1] - xy_m[uav, 1]) ** 2)


@lean_kernel
def begin(pad_xy_m: Floats, xy_m: Floats, battery_j: Floats, uavs: Uavs) -> None:
    """Give the UAVs their first positions and batteries. Those at the pad have landed."""
    for uav in range(len(battery_j)):
        uavs.xy_m[uav, 0], uavs.xy_m[uav, 1] = xy_m[uav, 0], xy_m[uav, 1]
        uavs.battery_j[uav], uavs.energy_j[uav], uavs.charged_j[uav] = battery_j[uav], 0.0, 0.0
        uavs.mode[uav] = SERVING if to_pad_m(pad_xy_m, xy_m, uav) > 0.0 else WAITING


@lean_kernel
def move(
    model: Model, fleet: Fleet, pad_xy_m: Floats, uavs: Uavs, action: Singles, serving_xy_m: Floats
) -> None:
    """Play one action, but for the radio. `serving_xy_m` (M, 2) is working memory."""
    for uav in range(len(uavs.mode)):
        for axis in range(2):  # Only serving UAVs must keep apart, so the others are at infinity.
            stays = uavs.mode[uav] == SERVING and action[3 * uav + 2] <= 0
            serving_xy_m[uav, axis] = uavs.xy_m[uav, axis] if stays else math.inf
    for uav in range(len(uavs.mode)):
        uavs.energy_j[uav] = uavs.charged_j[uav] = 0.0
        if action[3 * uav + 2] > 0 or not _serve(
            model, fleet, pad_xy_m, uavs, uav, action, serving_xy_m
        ):
            serving_xy_m[uav, 0] = serving_xy_m[uav, 1] = math.inf
            _go_to_pad(fleet, pad_xy_m, uavs, uav)
        uavs.battery_j[uav] = max(uavs.battery_j[uav] - uavs.energy_j[uav], 0.0)
    _charge(fleet, uavs)


@inline_kernel
def _serve(
    model: Model,
    fleet: Fleet,
    pad_xy_m: Floats,
    uavs: Uavs,
    uav: int,
    action: Singles,
    serving_xy_m: Floats,
) -> bool:
    """Fly as asked, unless the UAV could not return afterwards or finds no room to join in."""
    x, y = uavs.xy_m[uav, 0], uavs.xy_m[uav, 1]
    serving_xy_m[uav, 0], serving_xy_m[uav, 1] = x, y
    reach_m = fleet.uav_speed_m_per_s * fleet.slot_s
    moved = fly_one(model, serving_xy_m, uav, action[3 * uav], action[3 * uav + 1], reach_m)
    flown_m = math.sqrt((serving_xy_m[uav, 0] - x) ** 2 + (serving_xy_m[uav, 1] - y) ** 2)
    needed_j = serving_energy_j(fleet, flown_m, model.uav_power_w)
    needed_j += return_energy_j(fleet, to_pad_m(pad_xy_m, serving_xy_m, uav))
    if uavs.battery_j[uav] < needed_j or not (moved or uavs.mode[uav] == SERVING):
        return False
    uavs.xy_m[uav, 0], uavs.xy_m[uav, 1] = serving_xy_m[uav, 0], serving_xy_m[uav, 1]
    uavs.mode[uav], uavs.energy_j[uav] = SERVING, serving_energy_j(fleet, flown_m, 0.0)
    return True


@inline_kernel
def _go_to_pad(fleet: Fleet, pad_xy_m: Floats, uavs: Uavs, uav: int) -> None:
    away_m, reach_m = to_pad_m(pad_xy_m, uavs.xy_m, uav), fleet.uav_speed_m_per_s * fleet.slot_s
    if away_m == 0.0:
        keeps_charger = uavs.mode[uav] == CHARGING and uavs.battery_j[uav] < fleet.battery_j
        uavs.mode[uav] = CHARGING if keeps_charger else WAITING
        return
    left = max(1.0 - reach_m / away_m, 0.0)
    for axis in range(2):
        uavs.xy_m[uav, axis] = pad_xy_m[axis] + left * (uavs.xy_m[uav, axis] - pad_xy_m[axis])
    uavs.mode[uav], uavs.energy_j[uav] = RETURNING, return_energy_j(fleet, min(away_m, reach_m))


@inline_kernel
def free_chargers(fleet: Fleet, uavs: Uavs) -> int:
    """How many chargers no UAV holds."""
    free = fleet.n_chargers
    for uav in range(len(uavs.mode)):
        free -= uavs.mode[uav] == CHARGING
    return free


@inline_kernel
def _charge(fleet: Fleet, uavs: Uavs) -> None:
    """Give each free charger to the emptiest waiting UAV, and charge."""
    for _ in range(min(free_chargers(fleet, uavs), len(uavs.mode))):
        choice, least_j = -1, fleet.battery_j
        for uav in range(len(uavs.mode)):
            if uavs.mode[uav] == WAITING and uavs.battery_j[uav] < least_j:
                choice, least_j = uav, uavs.battery_j[uav]
        if choice >= 0:
            uavs.mode[choice] = CHARGING
    for uav in range(len(uavs.mode)):
        if uavs.mode[uav] == CHARGING:
            after_j = min(uavs.battery_j[uav] + fleet.charger_w * fleet.slot_s, fleet.battery_j)
            uavs.charged_j[uav], uavs.battery_j[uav] = after_j - uavs.battery_j[uav], after_j


@lean_kernel
def drain_by_radio(fleet: Fleet, plan: Plan, uavs: Uavs) -> None:
    """Take from each battery what its UAV transmits in the slot."""
    for iot in range(len(plan.relay)):
        uav, radio_j = plan.relay[iot], plan.power_w[iot] * fleet.slot_s
        if uav != DIRECT:
            uavs.energy_j[uav] += radio_j
            uavs.battery_j[uav] = max(uavs.battery_j[uav] - radio_j, 0.0)
