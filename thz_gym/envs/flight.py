"""Where UAVs start and how they fly, in the environments that move them step by step."""

import math

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.envs.core.state import Singles
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import Model
from thz_gym.responses.placement import kmeans, separate
from thz_gym.support.frozen import frozen_floats
from thz_gym.support.messages import InputError

NO_ACTIONS = np.empty((0, 0), np.float32)
ROOM_M = 1e-6
"""A user's positions may be off by this much."""

_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_TRIES = 4


@kernel
def fill_centres(points: Floats, centres: Floats) -> None:
    """k-means from fixed draws, so that the centres depend on the points alone."""
    draws = np.empty(len(centres))
    for centre in range(len(centres)):
        draws[centre] = (centre + 1) * _GOLDEN % 1.0
    kmeans(points, draws, centres)


@kernel
def fill_start(model: Model, iot_xy_m: Floats, uav_xy_m: Floats) -> None:
    """Put the UAVs at the k-means centres of the IoTs."""
    fill_centres(iot_xy_m, uav_xy_m)
    separate(model, uav_xy_m)


def checked_positions(model: Model, given: ArrayLike) -> Floats:
    """A user's first position of each UAV."""
    xy_m = frozen_floats("uav_xy_m", given, points=True)
    if len(xy_m) != model.n_uavs:
        raise InputError(f"uav_xy_m has {len(xy_m)} rows, but n_uavs is {model.n_uavs}.")
    return xy_m


def require_apart(model: Model, origin_m: Floats, xy_m: Floats) -> None:
    """Raise `InputError` unless UAVs can hover at these positions."""
    allowed_m = xy_m - origin_m
    separate(model, allowed_m)
    if not np.allclose(allowed_m, xy_m - origin_m, rtol=0, atol=ROOM_M):
        raise InputError(
            "UAVs in the air must start min_separation_m apart, and inside the area of "
            f"{model.area_m:g} m from {origin_m.tolist()}."
        )


@lean_kernel
def fly(model: Model, uav_xy_m: Floats, action: Singles, reach_m: float) -> None:
    """Move each UAV in turn by at most `reach_m`, inside the area."""
    for uav in range(len(uav_xy_m)):
        fly_one(model, uav_xy_m, uav, action[2 * uav], action[2 * uav + 1], reach_m)


@inline_kernel
def fly_one(
    model: Model, uav_xy_m: Floats, uav: int, along_x: float, along_y: float, reach_m: float
) -> bool:
    """Move one UAV by these shares of `reach_m`. False if the move was dropped.

    A move that would end too close to another UAV is halved, and after a few tries dropped.
    """
    x, y = uav_xy_m[uav, 0], uav_xy_m[uav, 1]
    dx = min(max(np.float64(along_x), -1.0), 1.0)
    dy = min(max(np.float64(along_y), -1.0), 1.0)
    scale_m = reach_m / max(math.sqrt(dx * dx + dy * dy), 1.0)
    for _ in range(_TRIES):
        to_x = min(max(x + scale_m * dx, 0.0), model.area_m)
        to_y = min(max(y + scale_m * dy, 0.0), model.area_m)
        clear = True
        for other in range(len(uav_xy_m)):
            apart_m2 = (uav_xy_m[other, 0] - to_x) ** 2 + (uav_xy_m[other, 1] - to_y) ** 2
            clear &= other == uav or apart_m2 >= model.min_separation_m**2
        if clear:
            uav_xy_m[uav, 0], uav_xy_m[uav, 1] = to_x, to_y
            return True
        scale_m *= 0.5
    return False
