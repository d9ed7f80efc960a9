"""The networks of `fleet-ppo`: one chooses who serves, and a second one flies those UAVs.

Every UAV has the same weights. B is the batch, and M the number of UAVs.
"""

import numpy as np

from pdd_agent.agents.base import within_reach
from pdd_agent.fleet.constants import TUNED
from thz_bench.policies.networks.fleet_features import Features
from thz_bench.policies.networks.layers import STEEP, Layers, Tensor
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.state import Singles

PARTS = ("switch", "move", "critic")
"""Every layer's name starts with one of these."""

_WIDTH, _FLYING_WIDTH, _CRITIC_WIDTH = 64, 48, 96
_FIRST_SCORES = (-3.0, -3.0, 2.0)
_FIRST_STRETCH, _FIRST_SWING = 1.2, 0.3
_SCORE_GAIN, _MOVE_GAIN = 3.0, 0.5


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


def likeliest_actions(net: Layers, env: EnvDescription, observations: Tensor) -> Singles:
    """What the trained policy plays."""
    features = Features(env, observations)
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
