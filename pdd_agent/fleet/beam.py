"""The planner's last stage: a beam search over the slots, on the environment's own dynamics.

Each action that it tries brings the serving UAVs into a formation.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdd_agent.fleet.commands import TOP_SPEED
from pdd_agent.fleet.formations import (
    EpisodeArrays,
    Formations,
    Values,
    best_swing,
    slot_cost_s,
    value_s,
)
from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.dynamics import SERVING, Uavs, drain_by_radio, move, to_pad_m
from thz_gym.envs.fleet.service import Service, empty_service
from thz_gym.envs.fleet.settings import return_energy_j, serving_energy_j
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.links import squared_m2
from thz_gym.model.vectors import length

_MANOEUVRES = 5
_EARLY, _HOLD, _HOMEWARD = 1, 2, 4  # the bits of a manoeuvre
_EARLY_SLOTS = 3
_SHARES_HOMEWARD = (0.0, 0.25, 0.5, 0.75, 1.0)  # between the wanted move and that to the pad
_MOST_SWITCHES = 2
_BATTERY_CELLS, _AREA_CELLS = 12, 6  # States that share all their cells count as similar.
_MEMO_CELLS = 1000  # across the area: positions in the same cells share their cost


class Start(NamedTuple):
    """The UAVs before a slot."""

    xy_m: Floats  # (M, 2) from the area's corner
    battery_j: Floats  # (M,)
    mode: Ints  # (M,) in the slot before


class _Beam(NamedTuple):
    """n states after one slot."""

    xy_m: Floats  # (n, M, 2)
    battery_j: Floats  # (n, M)
    mode: Ints  # (n, M)
    cost_s: Floats  # (n,) so far
    estimate_s: Floats  # (n,) with the estimate for the rest
    cells: Ints  # (n,) a hash that similar states share
    parent: Ints  # (n,) in the beam before
    action: Singles  # (n, 3M)


class Memo(NamedTuple):
    """The slot costs found so far, in a hash table that overwrites."""

    key: Ints
    cost_s: Floats


def search_beam(
    arrays: EpisodeArrays,
    formations: Formations,
    values: Values,
    memo: Memo,
    start: Start,
    slots: range,
    width: int,
) -> Singles:
    """The (slots, 3M) actions of the best state after the last of these slots."""
    n_uavs = len(start.mode)
    switches = _switches(n_uavs)
    most = width * (1 + len(switches)) * _MANOEUVRES
    beam, room = _empty_beam(1, n_uavs), _empty_beam(most, n_uavs)
    beam.xy_m[0], beam.battery_j[0], beam.mode[0] = start
    history = []
    for slot in slots:
        count = _expand(arrays, formations, values, memo, switches, slot, beam, room)
        kept = _kept(room, count, width)
        beam = _Beam._make(array.take(kept, 0) for array in room)
        history.append((beam.parent, beam.action))
    state, actions = 0, []
    for parent, action in reversed(history):
        actions.append(action[state])
        state = parent[state]
    return np.array(actions[::-1])


def _switches(n_uavs: int) -> Bools:
    """(K, M): the sets of UAVs that may be told to join or leave the serving group in one slot."""
    uavs = range(n_uavs)
    sets = (chosen for size in range(1 + _MOST_SWITCHES) for chosen in combinations(uavs, size))
    return np.array([[uav in chosen for uav in uavs] for chosen in sets])


def _kept(room: _Beam, count: int, width: int) -> Ints:
    """The best of each set of similar states, best first, and then others while there is room."""
    order = np.argsort(room.estimate_s[:count], kind="stable")
    kept = _firsts(room.cells[order])
    if len(kept) < width:
        states = np.hstack([array[order].reshape(count, -1) for array in room[:3]])
        distinct = _firsts(states @ np.cos(np.arange(states.shape[1])))
        kept = np.append(kept, distinct[~np.isin(distinct, kept)])
    return order[kept[:width]]


def _firsts(keys: NDArray[Any]) -> Ints:
    return np.sort(np.unique(keys, return_index=True)[1])


def _empty_beam(n: int, n_uavs: int) -> _Beam:
    return _Beam(
        xy_m=np.zeros((n, n_uavs, 2)),
        battery_j=np.zeros((n, n_uavs)),
        mode=np.zeros((n, n_uavs), np.int64),
        cost_s=np.zeros(n),
        estimate_s=np.zeros(n),
        cells=np.zeros(n, np.int64),
        parent=np.zeros(n, np.int64),
        action=np.zeros((n, 3 * n_uavs), np.float32),
    )


@kernel
def _expand(
    arrays: EpisodeArrays,
    formations: Formations,
    values: Values,
    memo: Memo,
    switches: Bools,
    slot: int,
    beam: _Beam,
    room: _Beam,
) -> int:
    """Write each state's successors into `room`, and count them."""
    n_uavs, service = arrays.model.n_uavs, empty_service(arrays.model, arrays.layout)
    flying, spare = np.empty(n_uavs, np.int64), np.empty((3, n_uavs, 2))
    return _fill_successors(
        arrays, formations, values, memo, switches, slot, beam, room, service, flying, spare
    )


@lean_kernel
def _fill_successors(
    arrays: EpisodeArrays,
    formations: Formations,
    values: Values,
    memo: Memo,
    switches: Bools,
    slot: int,
    beam: _Beam,
    room: _Beam,
    service: Service,
    flying: Ints,
    spare: Floats,
) -> int:
    n_uavs, at = len(flying), 0
    used_j, charged_j = spare[1].reshape(-1)[:n_uavs], spare[2].reshape(-1)[:n_uavs]
    safe_j = _safe_j(arrays)
    for state in range(len(beam.cost_s)):
        xy_m, left_j = beam.xy_m[state], beam.battery_j[state]
        spare_j = _spare_j(arrays, beam, state)
        for switched in range(1 + len(switches)):  # In the last turn, all UAVs serve.
            count = changes = 0
            for uav in range(n_uavs):
                served = beam.mode[state, uav] == SERVING
                flying[count] = uav
                count += switched == len(switches) or served != switches[switched, uav]
                changes += not served
            if switched == len(switches) and changes <= _MOST_SWITCHES:
                continue
            swing = best_swing(arrays, formations, values, slot, count, spare_j)[0]
            for manoeuvre in range(_MANOEUVRES):
                action, group = room.action[at], flying[:count]
                if _steer(arrays, formations, slot, swing, manoeuvre, xy_m, left_j, group, action):
                    for uav in group:
                        if left_j[uav] < safe_j:
                            _stay_in_range(arrays, xy_m, left_j, uav, action)
                    uavs = Uavs(room.xy_m[at], room.battery_j[at], room.mode[at], used_j, charged_j)
                    _copy(beam, state, uavs)
                    move(arrays.model, arrays.fleet, arrays.pad_xy_m, uavs, action, spare[0])
                    cost_s = _serve(arrays, memo, arrays.demand[slot], uavs, service)
                    room.cost_s[at], room.parent[at] = beam.cost_s[state] + cost_s, state
                    _estimate(arrays, values, slot + 1, room, at)
                    at += 1
    return at


@lean_kernel
def _steer(
    arrays: EpisodeArrays,
    formations: Formations,
    slot: int,
    swing: int,
    manoeuvre: int,
    xy_m: Floats,
    battery_j: Floats,
    flying: Ints,
    action: Singles,
) -> bool:
    """Write the action that flies the listed UAVs. False if the manoeuvre adds nothing new.

    An *early* manoeuvre takes the formation of a demand that is a few slots away. With *hold*, only
    the UAVs that cannot arrive in this slot fly there, and the others serve as a smaller formation.
    With *homeward*, the emptiest UAV serves on its way to the pad, outside the formation.
    """
    now = goal = arrays.demand[slot]
    if manoeuvre & _EARLY:
        goal = arrays.demand[min(slot + _EARLY_SLOTS, len(arrays.demand) - 1)]
    if (manoeuvre & _EARLY and goal == now) or (manoeuvre and not len(flying)):
        return False
    for uav in range(len(xy_m)):
        action[3 * uav], action[3 * uav + 1], action[3 * uav + 2] = 0.0, 0.0, 1.0
    reach_m = arrays.fleet.uav_speed_m_per_s * arrays.fleet.slot_s
    if manoeuvre & _HOMEWARD:
        for at in range(1, len(flying)):
            if battery_j[flying[at]] < battery_j[flying[0]]:
                flying[0], flying[at] = flying[at], flying[0]
        arrives = _fly_to(arrays.pad_xy_m.reshape(1, 2), xy_m, flying[:1], reach_m, action)
        if arrives and battery_j[flying[0]] >= _safe_j(arrays):
            return False
        flying = flying[1:]
    places_m = formations.xy_m[goal, len(flying), swing, slot % 2]
    near = _fly_to(places_m, xy_m, flying, reach_m, action)
    if manoeuvre & _HOLD:
        if near == 0 or near == len(flying):
            return False
        _fly_to(formations.xy_m[now, near, swing, slot % 2], xy_m, flying[:near], reach_m, action)
    return True


@inline_kernel
def _safe_j(arrays: EpisodeArrays) -> float:
    """With less, a UAV may be unable to hover for a slot and return."""
    hover_j = serving_energy_j(arrays.fleet, 0.0, arrays.model.uav_power_w)
    return hover_j + return_energy_j(arrays.fleet, 1.5 * arrays.model.area_m)


@inline_kernel
def _stay_in_range(
    arrays: EpisodeArrays, xy_m: Floats, battery_j: Floats, uav: int, action: Singles
) -> None:
    """If a UAV could not return after its move, let it serve nearer to the pad."""
    fleet, pad_m = arrays.fleet, arrays.pad_xy_m
    reach_m = fleet.uav_speed_m_per_s * fleet.slot_s
    home = complex(pad_m[0] - xy_m[uav, 0], pad_m[1] - xy_m[uav, 1]) * (1.0 / reach_m)
    wanted = complex(action[3 * uav], action[3 * uav + 1])
    for share in _SHARES_HOMEWARD:
        step = wanted + share * (_shortened(home) - wanted)
        needed_j = serving_energy_j(fleet, reach_m * length(step), arrays.model.uav_power_w)
        if battery_j[uav] >= needed_j + return_energy_j(fleet, reach_m * length(home - step)):
            _put_step(action, uav, step)
            return


@inline_kernel
def _shortened(step: complex) -> complex:
    """So that its length is at most 1 after rounding."""
    return step * (1.0 / max(1.0, length(step) * TOP_SPEED / (TOP_SPEED - 1.0)))


@inline_kernel
def _put_step(action: Singles, uav: int, step: complex) -> None:
    action[3 * uav] = math.floor(TOP_SPEED * step.real + 0.5) / TOP_SPEED
    action[3 * uav + 1] = math.floor(TOP_SPEED * step.imag + 0.5) / TOP_SPEED


@inline_kernel
def _fly_to(places_m: Floats, xy_m: Floats, flying: Ints, reach_m: float, action: Singles) -> int:
    """Send each UAV to a place. Move those that arrive to the front of `flying`, and count them."""
    _match(places_m, xy_m, flying)
    near = 0
    for place in range(len(flying)):
        uav = flying[place]
        to_m = complex(places_m[place, 0] - xy_m[uav, 0], places_m[place, 1] - xy_m[uav, 1])
        _put_step(action, uav, _shortened(to_m * (1.0 / reach_m)))
        action[3 * uav + 2] = 0.0
        if length(to_m) <= reach_m:
            flying[place], flying[near] = flying[near], uav
            near += 1
    return near


@lean_kernel
def _match(places_m: Floats, xy_m: Floats, flying: Ints) -> None:
    """Order the UAVs as the places, by swaps that lower the sum of squared distances."""
    improved = True
    while improved:
        improved = False
        for one in range(len(flying)):
            for other in range(one):
                a, b = flying[one], flying[other]
                kept_m2 = squared_m2(places_m, one, xy_m, a) + squared_m2(places_m, other, xy_m, b)
                new_m2 = squared_m2(places_m, one, xy_m, b) + squared_m2(places_m, other, xy_m, a)
                if new_m2 < kept_m2 * (1.0 - 1e-9):
                    flying[one], flying[other], improved = b, a, True


@inline_kernel
def _copy(beam: _Beam, state: int, uavs: Uavs) -> None:
    for uav in range(len(uavs.mode)):
        uavs.xy_m[uav, 0], uavs.xy_m[uav, 1] = beam.xy_m[state, uav, 0], beam.xy_m[state, uav, 1]
        uavs.battery_j[uav], uavs.mode[uav] = beam.battery_j[state, uav], beam.mode[state, uav]


@inline_kernel
def _serve(arrays: EpisodeArrays, memo: Memo, demand: int, uavs: Uavs, service: Service) -> float:
    """The slot's cost, after which the radios have drained the batteries."""
    key, fleet = _mixed(-1 - demand), arrays.fleet
    for uav in range(len(uavs.mode)):
        if uavs.mode[uav] == SERVING:
            key += _mixed(1 + _cell(arrays, uavs.xy_m, uav, _MEMO_CELLS))
    entry = key % len(memo.key)
    cost_s: float = memo.cost_s[entry]
    if memo.key[entry] == key:
        for uav in range(len(uavs.mode)):
            radio_w = arrays.model.uav_power_w * (uavs.mode[uav] == SERVING)
            uavs.battery_j[uav] -= radio_w * fleet.slot_s
        return cost_s
    cost_s = slot_cost_s(arrays, demand, uavs.xy_m, uavs.mode, service)
    drain_by_radio(fleet, service.plan, uavs)
    unused_w = 0.0
    for mode in uavs.mode:
        unused_w += arrays.model.uav_power_w * (mode == SERVING)
    for power_w in service.plan.power_w:
        unused_w -= power_w
    if unused_w < 0.5 * arrays.model.uav_power_w:  # The memo does not say which radio is off.
        memo.key[entry], memo.cost_s[entry] = key, cost_s
    return cost_s


@inline_kernel
def _estimate(arrays: EpisodeArrays, values: Values, slot: int, beam: _Beam, state: int) -> None:
    cells = count = 0
    for uav in range(arrays.model.n_uavs):
        level = int(_BATTERY_CELLS * beam.battery_j[state, uav] / arrays.fleet.battery_j)
        place, mode = _cell(arrays, beam.xy_m[state], uav, _AREA_CELLS), beam.mode[state, uav]
        cells += _mixed(1 + mode + 4 * (level + (_BATTERY_CELLS + 1) * place))
        count += mode == SERVING
    rest_s = value_s(values, slot, count, _spare_j(arrays, beam, state))
    beam.cells[state], beam.estimate_s[state] = cells, beam.cost_s[state] + rest_s


@inline_kernel
def _spare_j(arrays: EpisodeArrays, beam: _Beam, state: int) -> float:
    """The energy that would be left if all UAVs returned now."""
    spare_j = 0.0
    for uav in range(arrays.model.n_uavs):
        away_m = to_pad_m(arrays.pad_xy_m, beam.xy_m[state], uav)
        spare_j += beam.battery_j[state, uav] - return_energy_j(arrays.fleet, away_m)
    return max(spare_j, 0.0)


@inline_kernel
def _cell(arrays: EpisodeArrays, xy_m: Floats, uav: int, cells: int) -> int:
    per_m = cells / arrays.model.area_m
    return int(per_m * xy_m[uav, 0]) * (cells + 1) + int(per_m * xy_m[uav, 1])


@inline_kernel
def _mixed(number: int) -> int:
    """A hash of 48 bits, so that sums of hashes do not depend on the order of the UAVs."""
    for _ in range(3):
        number = (number * 0x2545F4914F6CDD1D) & 0xFFFFFFFFFFFF
        number ^= number >> 23
    return number
