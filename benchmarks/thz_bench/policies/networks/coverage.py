"""How well Fleet's UAVs cover the IoTs, by a rough model that needs only the observation.

Points are complex numbers, in quarters of the area's side, and a squared length stands for a hop's
delay. B is the batch, M the number of UAVs, and I the number of IoTs.
"""

import math
from typing import NamedTuple

from thz_bench.policies.networks.layers import Tensor
from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.blocks import Span, Spans
from thz_gym.model.arrays import Bools, Floats
from thz_gym.model.vectors import squared

_SHORTEST, _LONGEST = 0.05, 16.0  # squared lengths
_DIRECT_FACTOR = 1.5
_SOON = 2  # a window of the timetable
_DUE_WEIGHT, _IDLE_WEIGHT = 0.03, 0.001  # of an IoT that is due soon, and of any IoT

WITHOUT, WITH, GAIN, SHARE, STEEP_WITHOUT, STEEP_WITH = range(6)
"""A UAV's levels: the log mean squared length without it and with it, the gain, its share of the
IoTs, and the first two again with fourth powers."""
TO_OWN, TO_FAR, AWAY = range(3)
"""A UAV's goals: its own IoTs, those far from the other UAVs, and away from the other UAVs."""


class Geometry(NamedTuple):
    """The parts that do not depend on which UAVs serve."""

    uavs: Tensor  # (B, M)
    halfway: Tensor  # (B, I) between each IoT and its nearest server
    need: Floats  # (B, I) shares, nearly all of which the active IoTs have, by their sizes
    direct: Floats  # (B, I) the squared length of that link, weighted
    relayed: Floats  # (B, M, I) the squared lengths of the two hops through a UAV, added
    nodes: Floats  # (B, 3) the active IoTs' mean size and nearest server; (B, 0) for equal nodes


@inline_kernel
def _point(seen: Floats, span: Span, index: int) -> complex:
    return 2.0 * complex(seen[span.start + 2 * index], seen[span.start + 2 * index + 1])


@lean_kernel
def _nearest_server(seen: Floats, spans: Spans, point: complex) -> tuple[int, float]:
    choice, least = 0, math.inf
    for mec in range((spans.mec_xy.stop - spans.mec_xy.start) // 2):
        apart = squared(point - _point(seen, spans.mec_xy, mec))
        if apart < least:
            choice, least = mec, apart
    return choice, least


@lean_kernel
def fill_geometry(
    seen: Floats, spans: Spans, sizes: Floats, servers: Floats, g: Geometry, row: int
) -> None:
    """From one observation. `sizes` (I,) and `servers` (J, 2) are as in `Nodes`, or empty."""
    n_groups = spans.group_size.stop - spans.group_size.start
    n_windows = spans.demand_timetable.stop - spans.demand_timetable.start
    total = unweighted = 0.0
    for iot in range(g.need.shape[1]):
        point = _point(seen, spans.iot_xy, iot)
        mec, apart = _nearest_server(seen, spans, point)
        g.halfway[row, iot] = 0.5 * (point + _point(seen, spans.mec_xy, mec))
        g.direct[row, iot] = min(_DIRECT_FACTOR * apart + _SHORTEST, _LONGEST)
        group = min(max(round(seen[spans.iot_group.start + iot] * n_groups), 0), n_groups - 1)
        due = seen[spans.group_timetable.start + group * n_windows + _SOON]
        need = abs(seen[spans.iot_active.start + iot] + _DUE_WEIGHT * due) + _IDLE_WEIGHT
        unweighted += need
        if len(sizes):
            g.nodes[row, 0] += need * math.log(sizes[iot])
            g.nodes[row, 1] += need * servers[mec, 0]
            g.nodes[row, 2] += need * servers[mec, 1]
            need *= sizes[iot]
        g.need[row, iot] = need
        total += need
    for iot in range(g.need.shape[1]):
        g.need[row, iot] /= total
    for at in range(g.nodes.shape[1]):
        g.nodes[row, at] *= 3.0 / unweighted
    for uav in range(g.uavs.shape[1]):
        g.uavs[row, uav] = point = _point(seen, spans.uav_xy, uav)
        second_hop = _nearest_server(seen, spans, point)[1] + _SHORTEST
        for iot in range(g.need.shape[1]):
            g.relayed[row, uav, iot] = squared(_point(seen, spans.iot_xy, iot) - point) + second_hop


@lean_kernel
def fill_coverage(g: Geometry, row: int, serving: Bools, levels: Floats, goals: Tensor) -> None:
    """What each UAV adds to the other `serving` (M,) ones (M, 6), and where it adds more (M, 3)."""
    for uav in range(len(serving)):
        before = after = share = far = far_after = near = 0.0
        to_own = to_far = away = 0j
        for iot in range(g.need.shape[1]):
            need, without, own = g.need[row, iot], g.direct[row, iot], g.relayed[row, uav, iot]
            for other in range(len(serving)):
                if serving[other] and other != uav:
                    without = min(without, g.relayed[row, other, iot])
            within, its = min(without, own), need / (1.0 + (own / without) ** 4)
            before, after, share = before + need * without, after + need * within, share + its
            far, far_after = far + need * without**2, far_after + need * within**2
            near += its * within
            to_own += its * within * g.halfway[row, iot]
            to_far += need * without**2 * g.halfway[row, iot]
        for other in range(len(serving)):
            apart = g.uavs[row, uav] - g.uavs[row, other]
            softened = 0.3 + squared(apart)
            away += apart * (serving[other] / (softened * math.sqrt(softened)))
        levels[uav, WITHOUT], levels[uav, WITH] = math.log(before), math.log(after)
        levels[uav, GAIN] = 3.0 * (levels[uav, WITHOUT] - levels[uav, WITH])
        levels[uav, SHARE] = 3.0 * share
        levels[uav, STEEP_WITHOUT] = math.log(0.5 + far)
        levels[uav, STEEP_WITH] = math.log(0.5 + far_after)
        goals[uav, TO_OWN] = to_own * (1.0 / near) - g.uavs[row, uav]
        goals[uav, TO_FAR] = to_far * (1.0 / far) - g.uavs[row, uav]
        goals[uav, AWAY] = away
