"""The networks of `fleet-ppo`: one chooses who serves, and a second one flies those UAVs.

Every UAV has the same weights. B is the batch, and M the number of UAVs.

`Features` is what they are given, such as where UAVs are needed. It reads only the observation,
and nothing in it is learnt. Features are scaled to about -2 to 2. None depends on the order of the
nodes, and turning the map turns the vectors with it. Its points are complex numbers, in quarters
of the area's side, and a squared length stands for a hop's delay. Within it, the batch axis comes
last, because NumPy is slow along a short last axis.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdd_agent.agents.base import descent_moves_m, within_reach
from pdd_agent.fleet.constants import TUNED
from thz_bench.policies.networks.layers import STEEP, Layers, Tensor, nodes_of
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.envs.uavs import offsets_m
from thz_gym.model.parameters import Parameters

PARTS = ("switch", "move", "critic")
"""Every layer's name starts with one of these."""

_WIDTH, _FLYING_WIDTH, _CRITIC_WIDTH = 64, 48, 96
_FIRST_SCORES = (-3.0, -3.0, 2.0)
_FIRST_STRETCH, _FIRST_SWING = 1.2, 0.3
_SCORE_GAIN, _MOVE_GAIN = 3.0, 0.5

_SHORTEST, _LONGEST = 0.05, 16.0  # squared lengths
_DIRECT_FACTOR = 1.5
_SOON = 2  # a window of the timetable
_DUE_WEIGHT, _IDLE_WEIGHT = 0.03, 0.001  # of an IoT that is due soon, and of any IoT

_LEAST_SPARE = 0.015  # of a battery: about one slot of flight
_GAIN, _SHARE, _STEEP_WITHOUT, _STEEP_WITH = 2, 3, 4, 5  # rows of `Coverage.levels`
_TO_PAD = 4  # a row of `Geometry.offsets`


class Geometry(NamedTuple):
    """The parts that do not depend on which UAVs serve."""

    uavs: Tensor  # (M, B)
    offsets: Tensor  # (5, M, B): `Descend`'s step; to its IoTs, servers, the slowest IoT, the pad
    need: Tensor  # (I, B) shares, nearly all of which the active IoTs have, by their sizes
    halfway: Tensor  # (I, B) between each IoT and its nearest server
    nodes: Tensor  # (3, B) the active IoTs' mean size and nearest server; (0, B) for equal nodes
    direct: Tensor  # (I, B) the squared length of that link, weighted
    relayed: Tensor  # (M, I, B) the squared lengths of the two hops through a UAV, added


class Coverage(NamedTuple):
    """What each UAV adds to the other serving UAVs, and where it would add more."""

    # (6, M, B): log mean squared length without the UAV and with it, the gain, its share of the
    # IoTs, and the first two again with fourth powers.
    levels: Tensor
    offsets: Tensor  # (3, M, B): to its own IoTs, to those far from the others, from the others


def geometry_of(p: Parameters, seen: Mapping[str, Tensor]) -> Geometry:
    """Read the blocks of B observations."""
    iots, mecs, uavs = (_points(2 * seen[name]) for name in ("iot_xy", "mec_xy", "uav_xy"))
    closest = _squared(iots - mecs[:, None]).argmin(0)
    nearest = np.take_along_axis(mecs, closest, 0)
    second_hop = _squared(uavs - mecs[:, None]).min(0)
    steps_m, to_pad_m = descent_moves_m(p, seen), p.area_m * seen["uav_to_pad"]
    ends_m = offsets_m(p, seen["uav_offsets"][:, :, :3])
    offsets = np.concatenate([steps_m[:, :, None], ends_m, to_pad_m[:, :, None]], 2)
    n_groups = seen["group_size"].shape[1]
    groups = np.rint(seen["iot_group"] * n_groups).astype(int).clip(0, n_groups - 1)
    due = np.take_along_axis(seen["group_timetable"][:, :, _SOON], groups, 1)
    need = (abs(seen["iot_active"] + _DUE_WEIGHT * due) + _IDLE_WEIGHT).T.copy()
    means = need[:0]
    if nodes := nodes_of(np, seen):
        own = [np.log(nodes.sizes.T), *np.take_along_axis(nodes.servers.T, closest[None], 1)]
        means, need = 3 * (need * np.array(own)).sum(1) / need.sum(0), need * nodes.sizes.T
    return Geometry(
        uavs=uavs,
        offsets=_points(offsets * (4 / p.area_m)),
        need=need / need.sum(0),
        halfway=(iots + nearest) / 2,
        nodes=means,
        direct=np.minimum(_DIRECT_FACTOR * _squared(iots - nearest) + _SHORTEST, _LONGEST),
        relayed=_squared(iots - uavs[:, None]) + (second_hop[:, None] + _SHORTEST),
    )


def coverage_of(geometry: Geometry, serving: Tensor) -> Coverage:
    """When the UAVs `serving` (M, B) serve."""
    uavs, _, need, halfway, _, direct, relayed = geometry
    offered = relayed + np.float32(_LONGEST) * ~serving[:, None]
    others = ~np.eye(len(uavs), dtype=bool)
    without = np.minimum([offered[mask].min(0, initial=_LONGEST) for mask in others], direct)
    within = np.minimum(without, relayed)
    own = need / (1 + np.square(np.square(relayed / without)))
    far = need * without * without
    goals = [(weights * halfway).sum(1) / weights.sum(1) - uavs for weights in (own * within, far)]
    apart = uavs - uavs[:, None]
    away = (apart * (serving[:, None] * (0.3 + _squared(apart)) ** -1.5)).sum(0)
    before, after = np.log((need * without).sum(1)), np.log((need * within).sum(1))
    far_before, far_after = far.sum(1), (need * within * within).sum(1)
    steep = [np.log(0.5 + total) for total in (far_before, far_after)]
    levels = before, after, 3 * (before - after), 3 * own.sum(1), *steep
    return Coverage(np.array(levels), np.array([*goals, away]))


def _points(xy: Tensor) -> Tensor:
    """From (B, ..., 2), with the axes reversed."""
    return np.ascontiguousarray((xy[..., 0] + 1j * xy[..., 1]).T)


def _squared(vectors: Tensor) -> Tensor:
    return np.square(abs(vectors))


class Features:
    """Those of B observations, given as blocks."""

    def __init__(self, p: Parameters, seen: Mapping[str, Tensor]) -> None:
        self.serving = seen["uav_mode"][..., SERVING] > 0  # (B, M) in the latest slot
        self.able = seen["uav_battery"][..., 1] > _LEAST_SPARE  # (B, M) to serve one more
        self._geometry = geometry = geometry_of(p, seen)
        serving, spare = self.serving.T.copy(), seen["uav_battery"][..., 1].T.clip(0)
        self._coverage = coverage_of(geometry, serving)
        least = np.where(serving, spare, 1).min(0)
        emptiest = serving & (spare == least)  # It is likely to leave next.
        later = coverage_of(geometry, serving & ~emptiest)
        to_emptiest = _towards(geometry.uavs, emptiest)
        self._offsets = _shrunk(np.array([*geometry.offsets, *later.offsets[:2], to_emptiest]))
        self._own = np.concatenate(
            [_own(seen), later.levels[[_GAIN, _SHARE, _STEEP_WITH]], abs(self._offsets) - 0.7]
        )
        stakes = [*self._coverage.levels[[_GAIN, _STEEP_WITHOUT]], abs(self._offsets[_TO_PAD])]
        of_emptiest = (emptiest * np.array(stakes)).sum(1)
        self._common = np.concatenate(
            [_common(seen), 2 * np.exp([-25 * least, -8 * least]), of_emptiest, geometry.nodes]
        )

    def for_switching(self) -> tuple[Tensor, Tensor]:
        """Each UAV's features (B, M, F), and the common ones (B, C)."""
        lengths = abs(_shrunk(self._coverage.offsets)) - 0.7
        return _batch_first(self._own, self._coverage.levels, lengths), _batch_first(self._common)

    def for_flying(self, chosen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The same once the UAVs `chosen` (B, M) are to serve, and their vectors (B, M, 2, V).

        Slow flight takes less power than hovering. So the last three vectors lead past a UAV's best
        place, and let it swing from side to side: in any direction, along its hops, or across them.
        """
        before, after, geometry = self.serving.T, (chosen & self.able).T.copy(), self._geometry
        coverage, leaving = coverage_of(geometry, after), before & ~after
        change = coverage.offsets[0] - self._coverage.offsets[0]
        offsets = _shrunk(np.array([*coverage.offsets, _towards(geometry.uavs, leaving), change]))
        step, to_iots, to_servers = geometry.offsets[:3]
        heading, along = _unit(step), _unit(to_servers - to_iots)
        side = 20 * step * along.conj()
        swings = np.array([heading, along * np.tanh(side.real), 1j * along * np.tanh(side.imag)])
        vectors = np.concatenate([self._offsets, offsets, 0.5 * swings])
        products = (vectors[1:-3] * heading.conj()).real
        own = _batch_first(self._own, coverage.levels, abs(offsets) - 0.7, products, after[None])
        counts = 4 * np.mean([after, leaving, after & ~before], axis=1)
        common = _batch_first(self._common, counts)
        return own, common, _batch_first(np.stack([vectors.real, vectors.imag], 1))


def _own(seen: Mapping[str, Tensor]) -> Tensor:
    """(F, M, B), with whether a UAV is the fullest or emptiest of those that serve, or do not."""
    (battery, spare), mode, shares = (
        seen[name].T.copy() for name in ("uav_battery", "uav_mode", "uav_shares")
    )
    alike, spare = mode[SERVING] == mode[SERVING][:, None], spare.clip(0)
    ranks = [~(alike & beats(battery[:, None], battery)).any(0) for beats in (np.greater, np.less)]
    ends = 2 * np.exp([-25 * spare, -8 * spare, 20 * (battery - 1)])
    return np.array([4 * battery - 2, *ends, *ranks, *(2 * mode - 0.5), *(3 * shares - 1)])


def _common(seen: Mapping[str, Tensor]) -> Tensor:
    """(C, B): demand, timetable, cost, time, and the means over the fleet."""
    demand, left, cost = seen["demand"].T, seen["time_left"].T, seen["cost"].T
    active = (seen["group_size"] * seen["group_active"])[:, None]
    staying = (active @ seen["group_timetable"])[:, 0, :7:2].T  # active now, and due then
    parts = (
        4 * demand - 2,
        3 * seen["demand_timetable"].T - 1.3,
        3 * (demand - staying),
        6 * cost - 2.4,
        np.log(0.05 + abs(demand * cost) / (1.01 - cost)) + 1,
        3 * left - 1.5,
        2 * np.exp(np.concatenate([-20 * abs(demand), -8 * abs(left), -40 * abs(left)])),
        2 * seen["free_chargers"].T,
        4 * seen["uav_mode"].mean(1).T - np.array([[2.5], [0], [0], [1]]),
        6 * seen["uav_battery"][..., 1:].mean(1).T - 2.5,
    )
    return np.concatenate(parts)


def _towards(uavs: Tensor, chosen: Tensor) -> Tensor:
    """(M, B): the sum of the offsets from each UAV to the `chosen` ones."""
    return (chosen[:, None] * (uavs[:, None] - uavs)).sum(0)


def _batch_first(*parts: Tensor) -> Tensor:
    return np.concatenate(parts, dtype=np.float32).T.copy()


def _shrunk(vectors: Tensor) -> Tensor:
    """Short vectors as they are, and long ones with a length below 2."""
    return vectors * (1 / np.sqrt(1 + np.square(abs(vectors)) / 4))


def _unit(vectors: Tensor) -> Tensor:
    return vectors * (1 / (abs(vectors) + 0.01))


def switch_scores(net: Layers, own: Tensor, common: Tensor) -> Tensor:
    """(B, M, 3): log odds of leaving and of joining, and what each leaver adds to the second."""
    scores = net.dense("switch", _body(net, "switch", own, common, _WIDTH), 3, gain=0.01)
    return net.xp.asarray(_FIRST_SCORES) + _SCORE_GAIN * scores


def switch_logits(net: Layers, scores: Tensor, serving: Tensor, leavers: Tensor) -> Tensor:
    """(B, M): the log odds that a UAV changes its group, when `leavers` (B, 1) stop serving."""
    return net.xp.where(serving, scores[..., 0], scores[..., 1] + leavers * scores[..., 2])


def choose_switches(
    net: Layers, scores: Tensor, features: Features, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """Who changes its group (B, M), and `leavers`. Logistic `noise` draws, and 0 takes the mode."""
    leaving = features.serving & ((scores[..., 0] > noise) | ~features.able)
    leavers = leaving.sum(1, keepdims=True, dtype=np.float32)
    return switch_logits(net, scores, features.serving, leavers) > noise, leavers


def mean_moves(net: Layers, own: Tensor, common: Tensor, vectors: Tensor) -> tuple[Tensor, Tensor]:
    """(B, M, 2) moves, and for training a baseline (B,) that knows which UAVs will serve.

    A move is a weighted sum of the UAV's vectors. Untrained, it is `Descend`'s with a small swing.
    """
    hidden = _body(net, "move", own, common, _FLYING_WIDTH)
    weights = net.dense("move", hidden, vectors.shape[3] + 1, gain=0.01)
    first = _FIRST_STRETCH * vectors[..., 0] + _FIRST_SWING * vectors[..., -3]
    return first + _MOVE_GAIN * (weights[:, :, None, 1:] * vectors).sum(3), weights[..., 0].sum(1)


def values(net: Layers, own: Tensor, common: Tensor) -> Tensor:
    """(B,): the critic, on the inputs of `switch_scores`. Only training uses it."""
    each = net.relu(net.dense("critic_own", own, _WIDTH))
    x = net.xp.concatenate([3 * each.mean(1), common], -1)
    for layer in range(2):
        x = net.relu(net.dense(f"critic{layer}", x, _CRITIC_WIDTH))
    return net.dense("critic", x, 1, gain=0.1)[:, 0]


def flat_actions(moves: Tensor, serving: Tensor) -> Singles:
    """(B, 3M) for the environment."""
    actions = np.dstack([within_reach(moves, 1.0), np.where(serving, -1.0, 1.0)])
    return actions.reshape(len(actions), 3 * serving.shape[1]).astype(np.float32)


def likeliest_actions(net: Layers, p: Parameters, seen: Mapping[str, Tensor]) -> Singles:
    """What the trained policy plays."""
    features = Features(p, seen)
    scores = switch_scores(net, *features.for_switching())
    serving = features.serving ^ choose_switches(net, scores, features, 0.0)[0]
    return flat_actions(mean_moves(net, *features.for_flying(serving))[0], serving)


def take_off_when_charged(weights: dict[str, Tensor], _env: EnvDescription) -> None:
    """The control, at the threshold of `drain`. Both layers' first unit is 4 times the battery."""
    for layer in ("own", "common", "others", "both"):
        weights[f"switch_{layer}.weight"][0] = 0.0
    weights["switch_own.weight"][0, 0] = weights["switch_both.weight"][0, 0] = 1.0
    weights["switch_own.bias"][0] = 2.0
    weights["switch.weight"][1, 0] = STEEP
    weights["switch.bias"][1] = -STEEP * 4 * TUNED["drain"]["launch"]


def _body(net: Layers, name: str, own: Tensor, common: Tensor, width: int) -> Tensor:
    """(B, M, width): two layers. The second also sees the mean of the first over all UAVs."""
    first = (
        net.dense(f"{name}_own", own, width) + net.dense(f"{name}_common", common, width)[:, None]
    )
    first = net.relu(first)
    others = net.dense(f"{name}_others", first.mean(1), width, gain=0.5)[:, None]
    return net.relu(net.dense(f"{name}_both", first, width) + others)
