"""Moves of UAVs, which keep their IoTs. Each writes a proposal and returns its number of rows."""

import math

import numpy as np

from pdd_agent.search.deadline import surcharge_s
from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.state import SearchState, copy_position, has_deadline
from pdd_agent.search.trial import propose
from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import DIRECT, Floats
from thz_gym.model.constants import Model
from thz_gym.model.links import hop_delay_s, snr_per_w, squared_m2
from thz_gym.physics.channel import delay_elasticity, link_length_m, path_loss_slope_per_m2

_MOST_PUSHED = 4
_MARGIN = 1 + 1e-7


@inline_kernel
def propose_position(
    problem: SearchProblem,
    state: SearchState,
    rng: np.random.Generator,
    uav: int,
    temperature_s: float,
    blind: bool,
) -> int:
    """Step toward the UAV's best position, with the noise of this temperature.

    A `blind` step has a random direction and a length of any scale instead. It can leave a place
    where the separation or a deadline blocks the way downhill.
    """
    model, xy_m = problem.model, state.trial_xy_m
    if has_deadline(state) and not blind:  # The boosts are still those of the last move tried.
        surcharge_s(state.routes, state.uavs, state.servers, state.terms)
    pull, dx, dy, stiffness = (0.0, 0.0, 0.0, 1.0) if blind else _newton_step(problem, state, uav)
    if 0.0 < pull < math.inf and math.isfinite(dx + dy):
        # Near its best position, the cost is `pull` times the squared distance from there.
        reach_m = math.sqrt(1.5 * temperature_s / (pull * stiffness))
        factor = (0.6 + 0.8 * rng.random()) * stiffness ** -rng.random()
        if has_deadline(state):  # Boosts change fast with the position.
            factor *= 0.01 ** (rng.random() ** 2)
    else:
        reach_m, factor = model.area_m / math.sqrt(len(xy_m)) * 2e-3 ** rng.random() / 2, 0.0
        dx = dy = 0.0
    x = xy_m[uav, 0] + factor * dx + reach_m * (2.0 * rng.random() - 1.0)
    y = xy_m[uav, 1] + factor * dy + reach_m * (2.0 * rng.random() - 1.0)
    _put(model, xy_m, uav, x, y)
    if rng.random() < 0.5:  # Give way to a UAV that is too close. Otherwise, push it.
        for other in range(len(xy_m)):
            if _too_close(model, xy_m, uav, other):
                _push(model, xy_m, other, uav)
    return _propose_members(state) if _make_room(model, state, uav) else 0


@inline_kernel
def _newton_step(
    problem: SearchProblem, state: SearchState, uav: int
) -> tuple[float, float, float, float]:
    """The sum of d cost / d length² over a UAV's hops, and the way to their ends' weighted mean.

    Last comes 1 + Kd: absorption can make the cost that much more curved, and the way too long.
    """
    model, layout, xy_m = problem.model, problem.layout, state.uav_xy_m
    whole = state.uavs[uav].weight + state.uavs[uav].added_weight
    pull = pull_x = pull_y = absorbed = 0.0
    for iot in range(len(state.routes)):
        route = state.routes[iot]
        if route.relay != uav:
            continue
        band = route.band
        for hop in range(2):
            ends, end = (layout.mec_xy_m, route.mec) if hop else (layout.iot_xy_m, iot)
            dx, dy = ends[end, 0] - xy_m[uav, 0], ends[end, 1] - xy_m[uav, 1]
            length_m = link_length_m(dx * dx + dy * dy, model.uav_altitude_m)
            if hop:
                elastic_s = route.boost * route.weight * whole
            else:
                snr = model.iot_power_w * snr_per_w(model, length_m, band)
                elastic_s = route.boost**2 * hop_delay_s(model, snr) * delay_elasticity(snr)
            slope = elastic_s * path_loss_slope_per_m2(length_m, model.absorption_per_m[band])
            pull, pull_x, pull_y = pull + slope, pull_x + slope * dx, pull_y + slope * dy
            absorbed += slope * model.absorption_per_m[band] * length_m
    return pull, pull_x / pull, pull_y / pull, 1.0 + absorbed / pull


@inline_kernel
def _put(model: Model, xy_m: Floats, uav: int, x: float, y: float) -> None:
    xy_m[uav, 0], xy_m[uav, 1] = min(max(x, 0.0), model.area_m), min(max(y, 0.0), model.area_m)


@inline_kernel
def _too_close(model: Model, xy_m: Floats, uav: int, other: int) -> bool:
    return other != uav and squared_m2(xy_m, uav, xy_m, other) < model.min_separation_m**2


@inline_kernel
def _push(model: Model, xy_m: Floats, pusher: int, uav: int) -> None:
    """Move a UAV straight away from `pusher`, to the least distance allowed."""
    apart_m = max(math.sqrt(squared_m2(xy_m, uav, xy_m, pusher)), 1e-100)
    x, y, stretch = xy_m[pusher, 0], xy_m[pusher, 1], model.min_separation_m * _MARGIN / apart_m
    _put(model, xy_m, uav, x + stretch * (xy_m[uav, 0] - x), y + stretch * (xy_m[uav, 1] - y))


@inline_kernel
def _make_room(model: Model, state: SearchState, uav: int) -> bool:
    """Push away the UAVs in this one's way, and those in theirs. If that fails, undo all."""
    xy_m, moved = state.trial_xy_m, state.moved_uavs
    moved[0], count, at, clear = uav, 1, 0, True
    while clear and at < count:
        for other in range(len(xy_m)):
            if clear and _too_close(model, xy_m, moved[at], other):
                clear = count <= _MOST_PUSHED
                for earlier in range(count):
                    clear &= moved[earlier] != other
                if clear:
                    _push(model, xy_m, moved[at], other)
                    moved[count], count = other, count + 1
        at += 1
    if not clear:
        for at in range(count):
            copy_position(state.uav_xy_m, xy_m, moved[at])
    moved[count if clear else 0] = DIRECT
    return clear


@inline_kernel
def _propose_members(state: SearchState) -> int:
    """List the IoTs of the moved UAVs, so that their routes get new prices."""
    rows = 0
    for uav in state.moved_uavs:
        if uav == DIRECT:
            break
        for iot in range(len(state.routes)):
            if state.routes[iot].relay == uav:
                propose(state, rows, iot)
                rows += 1
    return rows
