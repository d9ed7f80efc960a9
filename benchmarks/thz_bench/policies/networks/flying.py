"""The network for Placement and Mobile: the same small one flies each UAV."""

from collections.abc import Mapping

import numpy as np

from thz_bench.policies.networks.layers import (
    STEEP,
    Layers,
    Tensor,
    joined,
    nodes_of,
    perceptron,
    squared_distances,
)
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.power import POWER_BLOCK
from thz_gym.envs.uavs import offsets_m
from thz_gym.model.parameters import Parameters

_WIDTH = 64
_NEAR = 0.5  # of half the area's side


def flying(net: Layers, _p: Parameters, seen: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """A UAV's move is a weighted sum of the vectors that it sees.

    The weights come from the vectors' dot products and from the mean over all UAVs, so turning the
    map turns the moves with it, and nothing is spent on learning each direction anew. With
    power control, a UAV also sees its share of its budget, and the same layers choose the next.
    """
    vectors = _vectors(net, seen)  # (B, M, V, 2)
    x, y = vectors[..., 0], vectors[..., 1]
    products = x[..., None] * x[..., None, :] + y[..., None] * y[..., None, :]
    episode = [seen[name][:, None] for name in ("cost", "time_left") if name in seen]
    power = [seen[POWER_BLOCK][..., None]] if POWER_BLOCK in seen else []
    shares = [4 * (part - 0.5) for part in (seen["uav_shares"], *episode, *power)]
    own = joined(net, 3 * products.reshape((*x.shape[:2], -1)), *shares)
    own = net.relu(net.dense("own", own, _WIDTH))
    others = net.dense("others", own.mean(1), _WIDTH)[:, None]
    both = net.relu(net.dense("both", own, _WIDTH) + others)
    weights = net.dense("weights", both, vectors.shape[2], gain=0.01)
    moves = (weights[..., None] * vectors).sum(2)
    if power:
        moves = net.xp.concatenate([moves, net.dense("power", both, 1, gain=0.01)], 2)
    return moves.reshape((len(moves), -1)), perceptron(net, "value", both.mean(1), _WIDTH, 1, 0.3)


def _vectors(net: Layers, seen: Mapping[str, Tensor]) -> Tensor:
    """The observed offsets, that to the area's centre, and the weighted mean of the first two.

    With unequal nodes, also those to large tasks, to large servers and to fast ones.
    """
    offsets, downlinks = seen["uav_offsets"], seen["uav_shares"][..., 2:]
    ends = offsets[:, :, :2]
    ends = ends / net.xp.sqrt(1 - (ends * ends).sum(-1)[..., None])  # Undo the shrinking.
    mean = 4 * ((1 - downlinks) * ends[:, :, 0] + downlinks * ends[:, :, 1])
    more = [2 * mean / net.xp.sqrt(1 + (mean * mean).sum(-1)[..., None]), -seen["uav_xy"]]
    more += [seen["uav_drift"]] if "uav_drift" in seen else []
    if nodes := nodes_of(net.xp, seen):
        fast = nodes.capacities / net.xp.exp(nodes.servers[..., 1])
        more += [_towards(net, seen, "iot_xy", nodes.sizes)]
        more += [_towards(net, seen, "mec_xy", weights) for weights in (nodes.capacities, fast)]
    return net.xp.concatenate([offsets, net.xp.stack(more, 2)], 2)


def _towards(net: Layers, seen: Mapping[str, Tensor], block: str, weights: Tensor) -> Tensor:
    """(B, M, 2) From each UAV to a mean of some nodes. Near and heavy ones count most."""
    pulls = weights[:, None] / (squared_distances(seen["uav_xy"], seen[block]) + _NEAR**2)
    offsets = 2 * (pulls @ seen[block] / pulls.sum(2)[..., None] - seen["uav_xy"])
    return offsets / net.xp.sqrt(1 + (offsets * offsets).sum(-1)[..., None])


def has_long_offsets(seen: Mapping[str, Tensor]) -> bool:
    """`_vectors` needs two offsets to be shorter than 1. Only a wrapper makes them longer."""
    return bool(((seen["uav_offsets"][:, :, :2] ** 2).sum(-1) >= 1).any())


def descend(weights: dict[str, Tensor], env: EnvDescription) -> None:
    """The control: a UAV flies to the weighted mean of its IoTs and servers, its sixth vector."""
    unit_m = offsets_m(env.parameters, np.array([0.5**0.5]))[0]  # This observes one unit.
    weights["weights.bias"][5] = unit_m / (8 * env.reach_m)  # It is 8 times the way.
    if env.power_control:
        weights["power.bias"][0] = STEEP
