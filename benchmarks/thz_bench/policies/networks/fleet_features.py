"""What Fleet's networks are given, such as where UAVs are needed. Nothing here is learnt.

The features come from the observation alone, and are scaled to about -2 to 2. None depends on the
order of the nodes, and turning the map turns the vectors with it. Vectors are as in `coverage`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from pdd_agent.agents.base import descent_moves_m
from thz_bench.policies.networks.coverage import (
    GAIN,
    SHARE,
    STEEP_WITH,
    STEEP_WITHOUT,
    TO_FAR,
    TO_OWN,
    Geometry,
    fill_coverage,
    fill_geometry,
)
from thz_bench.policies.networks.layers import Tensor, nodes_of
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.blocks import Spans, spans_of, split
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.fleet.dynamics import MODES, SERVING
from thz_gym.envs.uavs import offsets_m
from thz_gym.model.arrays import Bools, Floats
from thz_gym.model.vectors import length, squared

_LEAST_SPARE = 0.015  # of a battery: about one slot of flight
_STEP, _TO_IOTS, _TO_SERVERS, _TO_SLOWEST, _TO_PAD = range(5)  # the observed offsets
_MODES, _MODE_MEANS = len(MODES), (2.5, 0.0, 0.0, 1.0)
_SHARED, _SWITCHING, _FLYING, _COMMON = 24, 33, 48, 33  # A UAV's first features are for both.
_FIRST_VECTORS, _VECTORS = 8, 16


class _Work(NamedTuple):
    """The features of switching, and what those of flying need beside them."""

    offsets: Tensor  # (B, M, 5) as observed
    serving: Bools  # (B, M)
    own: Floats  # (B, M, F)
    common: Floats  # (B, C)
    vectors: Tensor  # (B, M, V)
    goals: Tensor  # (B, M, 3) among the UAVs that serve now
    chosen: Bools  # (M,) and the next two: working memory
    levels: Floats
    other_goals: Tensor


class Features:
    """Those of B observations."""

    def __init__(self, env: EnvDescription, observations: Tensor) -> None:
        p, flat = env.parameters, np.array(observations, np.float64, order="C")
        seen, each_uav, each_iot = (
            split(env.blocks, flat),
            (len(flat), p.n_uavs),
            (len(flat), p.n_iots),
        )
        self.serving = seen["uav_mode"][..., SERVING] > 0  # (B, M) in the latest slot
        self.able = seen["uav_battery"][..., 1] > _LEAST_SPARE  # (B, M) to serve one more
        observed_m = np.empty((*each_uav, 1 + _TO_PAD, 2))
        observed_m[:, :, _STEP] = descent_moves_m(p, seen)
        observed_m[:, :, _TO_IOTS:_TO_PAD] = offsets_m(p, seen["uav_offsets"][:, :, :3])
        observed_m[:, :, _TO_PAD] = p.area_m * seen["uav_to_pad"]
        sizes, servers, n_nodes = np.empty((len(flat), 0)), np.empty((len(flat), 0, 2)), 0
        if nodes := nodes_of(np, seen):
            sizes, servers, n_nodes = nodes.sizes.copy(), nodes.servers.copy(), 3
        self._geometry = Geometry(
            *(np.empty(each_uav, complex), np.empty(each_iot, complex)),
            *(np.empty(each_iot), np.empty(each_iot), np.empty((*each_uav, p.n_iots))),
            np.zeros((len(flat), n_nodes)),
        )
        self._work = _Work(
            (observed_m * (4 / p.area_m)).view(complex).reshape(*each_uav, 1 + _TO_PAD),
            self.serving,
            np.empty((*each_uav, _SWITCHING)),
            np.empty((len(flat), _COMMON + n_nodes)),
            np.empty((*each_uav, _VECTORS), complex),
            np.empty((*each_uav, 3), complex),
            *(
                np.empty(p.n_uavs, np.bool_),
                np.empty((p.n_uavs, 6)),
                np.empty((p.n_uavs, 3), complex),
            ),
        )
        _fill_switching(
            flat, _spans(*env.blocks.items()), sizes, servers, self._geometry, self._work
        )

    def for_switching(self) -> tuple[Tensor, Tensor]:
        """Each UAV's features (B, M, F), and the common ones (B, C)."""
        return self._work.own.astype(np.float32), self._work.common.astype(np.float32)

    def for_flying(self, chosen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The same once the UAVs `chosen` (B, M) are to serve, and their vectors (B, M, 2, V).

        Slow flight takes less power than hovering. So the last three vectors lead past a UAV's best
        place, and let it swing from side to side: in any direction, along its hops, or across them.
        """
        own, counts = np.empty((*chosen.shape, _FLYING)), np.zeros((len(chosen), 3))
        after = np.ascontiguousarray(chosen & self.able)
        _fill_flying(self._geometry, self._work, after, own, counts)
        vectors = self._work.vectors.view(np.float64).reshape(*chosen.shape, _VECTORS, 2)
        return (
            own.astype(np.float32),
            np.concatenate([self._work.common, counts], 1, dtype=np.float32),
            vectors.swapaxes(2, 3).astype(np.float32, order="C"),
        )


@cache
def _spans(*blocks: tuple[str, tuple[int, ...]]) -> Spans:
    return spans_of(dict(blocks))


@lean_kernel
def _fill_switching(
    flat: Floats, spans: Spans, sizes: Floats, servers: Floats, g: Geometry, w: _Work
) -> None:
    n_uavs = len(w.chosen)
    for row in range(len(flat)):
        seen, serving, own, common = flat[row], w.serving[row], w.own[row], w.common[row]
        fill_geometry(seen, spans, sizes[row], servers[row], g, row)
        at, least = _put_common(seen, spans, n_uavs, common), 1.0
        for uav in range(n_uavs):
            least = min(least, _spare(seen, spans, uav) if serving[uav] else 1.0)
        for uav in range(n_uavs):  # The emptiest is likely to leave next, so leave it out.
            w.chosen[uav] = serving[uav] and _spare(seen, spans, uav) != least
        fill_coverage(g, row, w.chosen, w.levels, w.other_goals)
        for uav in range(n_uavs):
            vectors = w.vectors[row, uav]
            for offset in range(1 + _TO_PAD):
                vectors[offset] = _shrunk(w.offsets[row, uav, offset])
            vectors[5] = _shrunk(w.other_goals[uav, TO_OWN])
            vectors[6] = _shrunk(w.other_goals[uav, TO_FAR])
            vectors[7] = _shrunk(_to_leavers(g, row, uav, serving, w.chosen))
            mine = _put_own(seen, spans, n_uavs, uav, own[uav])
            for level in (GAIN, SHARE, STEEP_WITH):
                mine = _put(own[uav], mine, w.levels[uav, level])
            for vector in vectors[:_FIRST_VECTORS]:
                mine = _put(own[uav], mine, length(vector) - 0.7)
        fill_coverage(g, row, serving, w.levels, w.goals[row])
        gain = steep = to_pad = 0.0
        for uav in range(n_uavs):
            _put_coverage(w.levels[uav], w.goals[row, uav], own[uav])
            if serving[uav] and not w.chosen[uav]:
                gain, steep = gain + w.levels[uav, GAIN], steep + w.levels[uav, STEEP_WITHOUT]
                to_pad += length(w.vectors[row, uav, _TO_PAD])
        for value in (2 * math.exp(-25 * least), 2 * math.exp(-8 * least), gain, steep, to_pad):
            at = _put(common, at, value)
        for value in g.nodes[row]:
            at = _put(common, at, value)


@lean_kernel
def _fill_flying(g: Geometry, w: _Work, after: Bools, own: Floats, counts: Floats) -> None:
    """`counts` (B, 3) get the UAVs that serve, leave and join."""
    n_uavs = len(w.chosen)
    for row in range(len(after)):
        fill_coverage(g, row, after[row], w.levels, w.other_goals)
        for uav in range(n_uavs):
            mine, vectors, goals = own[row, uav], w.vectors[row, uav], w.other_goals[uav]
            for at in range(_SHARED):
                mine[at] = w.own[row, uav, at]
            at = _put_coverage(w.levels[uav], goals, mine)
            for goal in range(len(goals)):
                vectors[_FIRST_VECTORS + goal] = _shrunk(goals[goal])
            vectors[11] = _shrunk(_to_leavers(g, row, uav, w.serving[row], after[row]))
            vectors[12] = _shrunk(goals[TO_OWN] - w.goals[row, uav, TO_OWN])
            for vector in vectors[11:13]:
                at = _put(mine, at, length(vector) - 0.7)
            offsets = w.offsets[row, uav]
            heading, along = _unit(offsets[_STEP]), _unit(offsets[_TO_SERVERS] - offsets[_TO_IOTS])
            side = 20.0 * offsets[_STEP] * along.conjugate()
            vectors[-3], vectors[-2] = 0.5 * heading, 0.5 * math.tanh(side.real) * along
            vectors[-1] = 0.5j * math.tanh(side.imag) * along
            for vector in vectors[1:-3]:
                at = _put(mine, at, (vector * heading.conjugate()).real)
            served, serves = w.serving[row, uav], after[row, uav]
            mine[at] = serves
            for kind, holds in enumerate((serves, served and not serves, serves and not served)):
                counts[row, kind] += 4.0 * holds / n_uavs


@lean_kernel
def _put_own(seen: Floats, spans: Spans, n_uavs: int, uav: int, own: Floats) -> int:
    """With whether a UAV is the fullest or emptiest of those that serve, or do not."""
    modes, batteries = spans.uav_mode.start, spans.uav_battery.start
    battery, spare, fullest, emptiest = (
        seen[batteries + 2 * uav],
        _spare(seen, spans, uav),
        1.0,
        1.0,
    )
    for other in range(n_uavs):
        if seen[modes + _MODES * other + SERVING] == seen[modes + _MODES * uav + SERVING]:
            fullest *= seen[batteries + 2 * other] <= battery
            emptiest *= seen[batteries + 2 * other] >= battery
    at = _put(own, 0, 4 * battery - 2)
    for exponent in (-25 * spare, -8 * spare, 20 * (battery - 1)):
        at = _put(own, at, 2 * math.exp(exponent))
    at = _put(own, _put(own, at, fullest), emptiest)
    for mode in range(_MODES):
        at = _put(own, at, 2 * seen[modes + _MODES * uav + mode] - 0.5)
    for share in range(3):
        at = _put(own, at, 3 * seen[spans.uav_shares.start + 3 * uav + share] - 1)
    return at


@lean_kernel
def _put_common(seen: Floats, spans: Spans, n_uavs: int, common: Floats) -> int:
    """Demand, timetable, cost, time, and the means over the fleet."""
    demand, left, cost = (
        seen[spans.demand.start],
        seen[spans.time_left.start],
        seen[spans.cost.start],
    )
    windows = seen[spans.demand_timetable.start : spans.demand_timetable.stop]
    at = _put(common, 0, 4 * demand - 2)
    for due in windows:
        at = _put(common, at, 3 * due - 1.3)
    for window in range(0, 7, 2):
        staying = 0.0  # active now, and due then
        for group in range(spans.group_size.stop - spans.group_size.start):
            active = seen[spans.group_size.start + group] * seen[spans.group_active.start + group]
            staying += active * seen[spans.group_timetable.start + group * len(windows) + window]
        at = _put(common, at, 3 * (demand - staying))
    total = math.log(0.05 + abs(demand * cost) / (1.01 - cost)) + 1
    for value in (6 * cost - 2.4, total, 3 * left - 1.5):
        at = _put(common, at, value)
    for exponent in (20 * demand, 8 * left, 40 * left):
        at = _put(common, at, 2 * math.exp(-abs(exponent)))
    at = _put(common, at, 2 * seen[spans.free_chargers.start])
    for mode in range(_MODES):
        share = _mean(seen, spans.uav_mode.start + mode, _MODES, n_uavs)
        at = _put(common, at, 4 * share - _MODE_MEANS[mode])
    return _put(common, at, 6 * _mean(seen, spans.uav_battery.start + 1, 2, n_uavs) - 2.5)


@lean_kernel
def _put_coverage(levels: Floats, goals: Tensor, own: Floats) -> int:
    at = _SHARED
    for level in levels:
        at = _put(own, at, level)
    for goal in goals:
        at = _put(own, at, length(_shrunk(goal)) - 0.7)
    return at


@inline_kernel
def _put(features: Floats, at: int, value: float) -> int:
    features[at] = value
    return at + 1


@inline_kernel
def _mean(seen: Floats, first: int, stride: int, count: int) -> float:
    total = 0.0
    for index in range(count):
        total += seen[first + stride * index]
    return total / count


@inline_kernel
def _spare(seen: Floats, spans: Spans, uav: int) -> float:
    return max(float(seen[spans.uav_battery.start + 2 * uav + 1]), 0.0)


@inline_kernel
def _to_leavers(g: Geometry, row: int, uav: int, before: Bools, after: Bools) -> complex:
    """The sum of the offsets from a UAV to those that stop serving."""
    total = 0j
    for other in range(len(before)):
        if before[other] and not after[other]:
            total += g.uavs[row, other] - g.uavs[row, uav]
    return total


@inline_kernel
def _shrunk(vector: complex) -> complex:
    """A short vector as it is, and a long one with a length below 2."""
    return vector * (1.0 / math.sqrt(1.0 + squared(vector) / 4.0))


@inline_kernel
def _unit(vector: complex) -> complex:
    return vector * (1.0 / (length(vector) + 0.01))
