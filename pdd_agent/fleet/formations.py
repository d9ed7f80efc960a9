"""The planner's first two stages: where k UAVs serve each demand best, and what energy is worth.

Slow flight takes less power than hovering. So a *formation* gives each UAV two points, one for even
and one for odd slots, and there is a formation for each of a few distances between the two.

A dynamic programme solves a simpler problem, in which the UAVs share one battery and stand in
formation at once. Its state is the slot, the number of serving UAVs and the spare energy.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.envs.fleet.dynamics import SERVING, WAITING
from thz_gym.envs.fleet.service import Service, empty_service, serve, totals_of
from thz_gym.envs.fleet.settings import Fleet, return_energy_j, serving_energy_j
from thz_gym.inner_solver.descent import step_downhill, sum_hops
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.model.arrays import Bools, Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.responses.placement import separate

_SWINGS = np.array([0.0, 0.15, 0.3, 0.45, 0.6])  # as shares of the reach
_STARTS, _DESCENT_STEPS, _MOVES = 16, 7, 100  # for each UAV of a formation
_ROOM = 0.004  # of the reach: added to the separation, since velocities are rounded

_NODES = 128
_CHARGING_SHARE = 0.95  # Chargers stand unused while UAVs change over.
_TRIPS = 1.5  # what taking off costs, in flights between the pad and a typical place


class EpisodeArrays(NamedTuple):
    """T slots with D different demands, as kernels take them. Positions are from the corner."""

    model: Model
    lookup: DelayLookup
    layout: Layout
    fleet: Fleet
    deadline_s: float
    pad_xy_m: Floats  # (2,)
    active: Bools  # (D, I) the IoTs of each demand
    demand: Ints  # (T,)


@lean_kernel
def slot_cost_s(
    arrays: EpisodeArrays, demand: int, xy_m: Floats, mode: Ints, service: Service
) -> float:
    """The summed capped delay of a demand, exactly as the environment scores it."""
    active = arrays.active[demand]
    serve(arrays.model, arrays.lookup, arrays.layout, active, xy_m, mode, service)
    return totals_of(service.work.delays, arrays.deadline_s).capped_s


class Formations(NamedTuple):
    """For each demand, number of UAVs from 0 to M, and swing."""

    xy_m: Floats  # (D, 1 + M, S, 2, M, 2) by the slot's parity, with the first k UAVs filled in
    cost_s: Floats  # (D, 1 + M, S) the summed capped delay of a slot
    energy_j: Floats  # (S,) what one UAV uses in a slot


def empty_formations(arrays: EpisodeArrays) -> Formations:
    """Those of no demand."""
    model, swings_m = arrays.model, _SWINGS * arrays.fleet.reach_m
    shape = (0, 1 + model.n_uavs, len(swings_m))
    energy_j = serving_energy_j(arrays.fleet, swings_m, model.uav_power_w)
    return Formations(np.zeros((*shape, 2, model.n_uavs, 2)), np.zeros(shape), energy_j)


def search_work(arrays: EpisodeArrays, active: Bools) -> float:
    """About the CPU seconds that the formations of these (D, I) demands take, at full effort."""
    n_mecs, n_uavs = len(arrays.layout.mec_xy_m), arrays.model.n_uavs
    return 2.5e-5 * float(active.sum()) * (n_mecs + n_uavs / 4) * n_uavs * (n_uavs + 1)


def with_formations(
    arrays: EpisodeArrays, known: Formations, effort: float, rng: np.random.Generator
) -> Formations:
    """Add those of the further demands in `arrays`, with this share of the usual search.

    Descend from the formation of the most similar demand and from random starts. Then improve the
    best by random moves, swing after swing.
    """
    model, fleet, swings_m = arrays.model, arrays.fleet, _SWINGS * arrays.fleet.reach_m
    apart_m = model.min_separation_m + _ROOM * fleet.reach_m
    spaced = arrays._replace(model=model._replace(min_separation_m=apart_m))
    new = range(len(known.cost_s), len(arrays.active))
    xy_m, cost_s = (np.concatenate([x, np.zeros((len(new), *x.shape[1:]))]) for x in known[:2])
    for demand in new:
        iots_m = arrays.layout.iot_xy_m[active := arrays.active[demand]]
        similar = np.argsort((arrays.active[:demand] != active).sum(axis=1), kind="stable")[:1]
        for count in range(1 + model.n_uavs):
            if not len(iots_m):
                xy_m[demand, count, ..., :count, :] = arrays.pad_xy_m
                continue
            shape = max(math.ceil(effort * _STARTS * count), 1), count
            drawn_m = _starts_m(iots_m, arrays.layout.mec_xy_m, shape, rng)
            starts_m = np.concatenate([xy_m[similar, count, 0, 0, :count], drawn_m])
            draws = rng.random((len(swings_m), math.ceil(effort * _MOVES) * count, 5))
            found = xy_m[demand, count], cost_s[demand, count]
            _search(spaced, demand, starts_m, swings_m, draws, *found)
    return Formations(xy_m, cost_s, known.energy_j)


def _starts_m(
    iots_m: Floats, mecs_m: Floats, shape: tuple[int, int], rng: np.random.Generator
) -> Floats:
    """Each UAV halfway between a random IoT and its nearest server, or at times any server."""
    from_m = iots_m[rng.integers(len(iots_m), size=shape)]
    nearest = ((from_m[:, :, None] - mecs_m) ** 2).sum(axis=3).argmin(axis=2)
    mec = np.where(rng.random(shape) < 0.75, nearest, rng.integers(len(mecs_m), size=shape))
    starts_m: Floats = (from_m + mecs_m[mec]) / 2
    return starts_m


@kernel
def _search(
    arrays: EpisodeArrays,
    demand: int,
    starts_m: Floats,
    swings_m: Floats,
    draws: Floats,
    xy_m: Floats,
    cost_s: Floats,
) -> None:
    count, service = starts_m.shape[1], empty_service(arrays.model, arrays.layout)
    mode = np.empty(arrays.model.n_uavs, np.int64)
    for uav in range(len(mode)):
        mode[uav] = SERVING if uav < count else WAITING
    poses = np.zeros((count, 3))  # the middle of each UAV's swing, and its direction
    _descend(arrays, demand, starts_m, mode, service, xy_m[0, 0], poses)
    for swing in range(len(swings_m)):
        swing_m, points_m = swings_m[swing], xy_m[swing]
        least_s = _swung_cost_s(arrays, demand, poses, swing_m, mode, service, points_m)
        for move in range(draws.shape[1]):
            draw, pose = draws[swing, move], poses[move % count]
            x, y, angle = pose[0], pose[1], pose[2]
            step_m = 0.25 * arrays.model.area_m * 0.02 ** draw[0]
            pose[0] += step_m * (2.0 * draw[1] - 1.0)
            pose[1] += step_m * (2.0 * draw[2] - 1.0)
            pose[2] += 2.0 * math.pi * draw[3] * (draw[4] < 0.3)
            tried_s = _swung_cost_s(arrays, demand, poses, swing_m, mode, service, points_m)
            if tried_s < least_s:
                least_s = tried_s
            else:
                pose[0], pose[1], pose[2] = x, y, angle
        cost_s[swing] = _swung_cost_s(arrays, demand, poses, swing_m, mode, service, points_m)


@lean_kernel
def _descend(
    arrays: EpisodeArrays,
    demand: int,
    starts_m: Floats,
    mode: Ints,
    service: Service,
    xy_m: Floats,
    poses: Floats,
) -> None:
    """Write the best positions that the steps of `Descend` pass into `poses`."""
    least_s, count, sums = math.inf, len(poses), service.work.hop_sums
    for start in range(len(starts_m)):
        for uav in range(count):
            xy_m[uav, 0], xy_m[uav, 1] = starts_m[start, uav, 0], starts_m[start, uav, 1]
        for _ in range(_DESCENT_STEPS):
            separate(arrays.model, xy_m[:count])
            cost_s = slot_cost_s(arrays, demand, xy_m, mode, service)
            sum_hops(arrays.model, arrays.layout, service.plan, service.work.solver, sums)
            if cost_s < least_s:
                for uav in range(count):
                    poses[uav, 0], poses[uav, 1] = xy_m[uav, 0], xy_m[uav, 1]
            step_downhill(sums, 1.0, xy_m[:count])
            least_s = min(least_s, cost_s)


@lean_kernel
def _swung_cost_s(
    arrays: EpisodeArrays,
    demand: int,
    poses: Floats,
    swing_m: float,
    mode: Ints,
    service: Service,
    points_m: Floats,
) -> float:
    """Write both ends of each UAV's swing, and return the mean of their costs."""
    cost_s, mean_s = 0.0, 0.0
    for end in range(2):
        for uav in range(len(poses)):
            out_m = (end - 0.5) * swing_m
            points_m[end, uav, 0] = poses[uav, 0] + out_m * math.cos(poses[uav, 2])
            points_m[end, uav, 1] = poses[uav, 1] + out_m * math.sin(poses[uav, 2])
        separate(arrays.model, points_m[end, : len(poses)])
        if end == 0 or swing_m > 0.0:
            cost_s = slot_cost_s(arrays, demand, points_m[end], mode, service)
        mean_s += 0.5 * cost_s
    return mean_s


class Values(NamedTuple):
    """The estimated cost of the rest of an episode."""

    cost_s: Floats  # (1 + T, 1 + M, nodes) by slot, serving UAVs and spare energy
    node_j: float
    debt_s_per_j: float  # the cost of energy below 0


def find_values(arrays: EpisodeArrays, formations: Formations) -> Values:
    """Solve the programme backward from the last slot."""
    fleet, n_uavs = arrays.fleet, arrays.model.n_uavs
    values = Values(
        np.zeros((1 + len(arrays.demand), 1 + n_uavs, _NODES)),
        n_uavs * fleet.battery_j / (_NODES - 1),
        arrays.deadline_s * len(arrays.layout.packing) / float(formations.energy_j.min()),
    )
    places_m = formations.xy_m[arrays.demand, -1, 0, 0]
    trip_m = float(np.linalg.norm(places_m - arrays.pad_xy_m, axis=2).mean())
    launch_j = _TRIPS * return_energy_j(fleet, trip_m)
    _fill_values(arrays, formations, launch_j, values)
    return values


@inline_kernel
def value_s(values: Values, slot: int, count: int, spare_j: float) -> float:
    """The cost from the start of `slot` on, after `count` UAVs served in the slot before."""
    place = min(max(spare_j / values.node_j, 0.0), _NODES - 1.0)
    node = min(int(place), _NODES - 2)
    low_s: float = values.cost_s[slot, count, node]
    high_s: float = values.cost_s[slot, count, node + 1]
    return low_s + (place - node) * (high_s - low_s) + values.debt_s_per_j * max(-spare_j, 0.0)


@inline_kernel
def best_swing(
    arrays: EpisodeArrays,
    formations: Formations,
    values: Values,
    slot: int,
    count: int,
    spare_j: float,
) -> tuple[int, float]:
    """The swing with which `count` UAVs serve a slot best, and the cost from that slot on."""
    fleet, choice, least_s = arrays.fleet, 0, np.inf
    chargers = min(fleet.n_chargers, arrays.model.n_uavs - count)
    spare_j += _CHARGING_SHARE * chargers * fleet.charger_w * fleet.slot_s
    for swing in range(len(formations.energy_j)):
        cost_s = formations.cost_s[arrays.demand[slot], count, swing]
        cost_s += value_s(values, slot + 1, count, spare_j - count * formations.energy_j[swing])
        if cost_s < least_s:
            choice, least_s = swing, cost_s
    return choice, least_s


@lean_kernel
def _fill_values(
    arrays: EpisodeArrays, formations: Formations, launch_j: float, values: Values
) -> None:
    for slot in range(len(arrays.demand) - 1, -1, -1):
        for node in range(_NODES):
            without_launch_s = np.inf
            for before in range(values.cost_s.shape[1]):
                least_s = without_launch_s
                for count in range(before, values.cost_s.shape[1]):
                    spare_j = node * values.node_j - launch_j * (count - before)
                    cost_s = best_swing(arrays, formations, values, slot, count, spare_j)[1]
                    least_s = min(least_s, cost_s)
                    if count == before:
                        without_launch_s = least_s
                values.cost_s[slot, before, node] = least_s
