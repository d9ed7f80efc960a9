"""The network for `THzMEC-v0`: soft clustering, unfolded into rounds with learnt weights.

It knows the problem's shape (IoTs reach servers through UAVs, and servers fill up) but none of its
physics: what a link is worth, and how far a UAV follows its links, is learnt.
"""

from collections.abc import Mapping

import numpy as np

from thz_bench.policies.networks.layers import (
    Layers,
    Nodes,
    Tensor,
    choice_count,
    joined,
    nodes_of,
    perceptron,
    squared_distances,
)
from thz_gym.model.parameters import Parameters

_ROUNDS = 6
_FINAL_BALANCINGS = 12
_HIDDEN = 16


def unfolded(net: Layers, p: Parameters, seen: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Each round shares the IoTs among servers and routes, prices the servers, and moves the UAVs.

    Shares have shape (B, J, 1 + M, I), with the long axis last for speed.
    """
    xp, iots, mecs = net.xp, seen["iot_xy"], seen["mec_xy"]
    rates = seen["rate"] / (seen["rate"].sum(1)[:, None] + 1e-30)
    uavs, nodes = _first_positions(net, p, iots), nodes_of(xp, seen)
    sizes: Tensor = 1.0
    room: Tensor = 1.0
    if nodes:  # Large tasks count for more, and large servers take more.
        sizes = nodes.sizes[:, None, None] ** net.vector("size", [0.5])[0]
        room = nodes.capacities * xp.exp(net.dense("room", nodes.servers, 1, 0.1)[..., 0])
        room = room / room.mean(1)[:, None]
    direct = squared_distances(mecs, iots)[:, :, None]
    prices, busy = 0 * mecs[..., 0], 0 * uavs[..., :1] + 1
    for at in range(_ROUNDS + 1):
        scores = sizes * _scores(net, f"round{at}", iots, mecs, uavs, busy, direct)
        for _ in range(2 if at < _ROUNDS else _FINAL_BALANCINGS):
            shares = _shares(net, scores, prices)
            loads = (shares.sum(2) * rates[:, None]).sum(-1)
            prices = prices + 1.5 * xp.log(p.n_mecs * loads / room + 1e-3)
        if at < _ROUNDS:
            uavs, busy = _moved(net, f"round{at}", iots, mecs, uavs, sizes * shares[:, :, 1:])
    return _action(net, p, iots, mecs, uavs, _shares(net, scores, prices), nodes)


def largest_batch(p: Parameters) -> int:
    """Training keeps every choice of every round."""
    return 2**21 // choice_count(p)


def _first_positions(net: Layers, p: Parameters, iots: Tensor) -> Tensor:
    """A sunflower's spiral around the IoTs' mean."""
    turns = np.arange(p.n_uavs)
    spiral = 0.6 * np.sqrt((turns + 1) / max(p.n_uavs, 1)) * np.exp(2.39996j * turns)
    offsets = net.xp.asarray(np.stack([spiral.real, spiral.imag], 1), dtype=iots.dtype)
    return iots.mean(1)[:, None] + offsets


def _scores(
    net: Layers, name: str, iots: Tensor, mecs: Tensor, uavs: Tensor, busy: Tensor, direct: Tensor
) -> Tensor:
    """Each choice's score falls with its hops' squared lengths, at learnt rates."""
    xp, down = net.xp, squared_distances(mecs, uavs)[..., None]
    learnt = perceptron(net, f"{name}_link", joined(net, down, busy[:, None]), _HIDDEN, 2, 0.1)
    rates = xp.exp(net.dense(f"{name}_rates", direct[:1, :1, :1, :1] * 0, 3)[0, 0, 0])
    relayed = 5 * rates[0] * squared_distances(uavs, iots)[:, None] + 3 * down * xp.exp(
        learnt[..., :1]
    )
    # Blockage makes a long direct link far worse than its squared length says.
    direct = 150 * rates[1] * direct - 4 * rates[2]
    return -xp.concatenate([direct, relayed + learnt[..., 1:]], 2)


def _shares(net: Layers, scores: Tensor, prices: Tensor) -> Tensor:
    flat = (scores - prices[:, :, None, None]).reshape((len(scores), -1, scores.shape[-1]))
    return net.xp.exp(net.log_softmax(flat, 1).clip(min=-30)).reshape(scores.shape)


def _moved(
    net: Layers, name: str, iots: Tensor, mecs: Tensor, uavs: Tensor, relayed: Tensor
) -> tuple[Tensor, Tensor]:
    """New positions, and each UAV's count of IoTs against an even share."""
    up, down = relayed.sum(1), relayed.sum(-1).swapaxes(1, 2)  # (B, M, I) and (B, M, J)
    count = up.sum(-1)[..., None] + 1e-2
    busy = count * (uavs.shape[1] / iots.shape[1])
    to_iots = (up @ iots + 1e-2 * uavs) / count - uavs
    to_mecs = (down @ mecs + 1e-2 * uavs) / count - uavs
    lengths = [(a * b).sum(-1)[..., None] for a, b in ((to_iots,) * 2, (to_mecs,) * 2)]
    steps = perceptron(net, f"{name}_move", joined(net, busy, *lengths), _HIDDEN, 2, 0.1) + 0.5
    return (uavs + steps[..., :1] * to_iots + steps[..., 1:] * to_mecs).clip(-1, 1), busy


def _action(
    net: Layers,
    p: Parameters,
    iots: Tensor,
    mecs: Tensor,
    uavs: Tensor,
    shares: Tensor,
    nodes: Nodes | None,
) -> tuple[Tensor, Tensor]:
    xp, by_server = net.xp, shares.sum(2)
    # The route must suit the server that wins, above all a direct one.
    shares = shares * xp.exp(net.log_softmax(20 * by_server, 1))[:, :, None]
    shares = shares / shares.sum((1, 2))[:, None, None]
    relayed, by_route = shares[:, :, 1:], shares.sum(1)
    by_uav = by_route[:, 1:]  # (B, M, I)
    up = (by_uav * squared_distances(uavs, iots)).sum(1)
    down = (relayed * squared_distances(mecs, uavs)[..., None]).sum((1, 2))
    hops = xp.stack([xp.sqrt(up + 1e-3), xp.sqrt(down + 1e-3), by_uav.sum(1)], -1)
    if nodes:
        hops = joined(net, hops, 0.3 * xp.log(nodes.sizes)[..., None])
    own = net.relu(net.dense("iot", 2 * hops, 2 * _HIDDEN))
    band, claim = net.dense("band", own, 1, 0.1)[..., 0], net.dense("claim", own, 1, 0.1)[..., 0]
    claim = xp.exp(2 * xp.tanh(claim))
    claims = (by_uav * (by_uav * claim[:, None]).sum(-1)[..., None]).sum(1)
    parts = [
        uavs,
        (_as_score(net, by_server) - 0.2 * by_uav.sum(1)[:, None]).swapaxes(1, 2),  # Direct first.
        _as_score(net, by_route).swapaxes(1, 2),
        xp.tanh(band),
        xp.broadcast_to(band[:, :1] * 0 + 1, (len(band), p.band_count - p.n_iots)),
        2 * (1.1 * claim / (claims + 1e-3)).clip(max=1) - 1,
    ]
    action = xp.concatenate([x.reshape((len(x), int(np.prod(x.shape[1:])))) for x in parts], 1)
    return action, perceptron(net, "value", 2 * hops, 2 * _HIDDEN, 1, 0.3).mean(1)


def _as_score(net: Layers, share: Tensor) -> Tensor:
    """A share from 0 to 1 as an entry of the action, with small ones still in their order."""
    return 1 + 2 * net.xp.tanh(net.xp.log(share + 1e-12) / 8)
