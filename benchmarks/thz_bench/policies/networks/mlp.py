"""The fully connected networks: those of Stable-Baselines3, and that of `--algo hybrid-ppo`."""

from collections.abc import Callable

import numpy as np

from thz_bench.policies.networks.layers import STEEP, Control, Layers, NumpyLayers, Tensor
from thz_gym.envs.blocks import join, split
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.state import Singles
from thz_gym.envs.joint import action_blocks
from thz_gym.model.parameters import Parameters

CATEGORICAL = ("server", "route")  # The blocks that `hybrid-ppo` gives such heads.
_HYBRID_WIDTH = 512


def library_layers(net: NumpyLayers, x: Tensor, activation: Callable[[Tensor], Tensor]) -> Tensor:
    """The outputs of the layers "0", "1" and so on, with the `activation` between them."""
    for layer in range(net.depth):
        x = net.dense(str(layer), activation(x) if layer else x, 0)
    return x


def hybrid_layers(net: Layers, name: str, observations: Tensor, outputs: int) -> Tensor:
    """(B, outputs) after two hidden layers of 512 with ReLU, as in the journal paper.

    The actor's outputs are the logits and means of an action's blocks, in their order.
    """
    x = observations
    for layer in range(2):
        x = net.relu(net.dense(f"{name}{layer}", x, _HYBRID_WIDTH, 2**0.5))
    return net.dense(f"{name}2", x, outputs, 0.01)


def hybrid_actions(p: Parameters, outputs: Tensor) -> Singles:
    """Actions from the actor's outputs. Logits are squeezed into [-1, 1] in the same order."""
    parts = split(action_blocks(p), outputs)
    for name in CATEGORICAL:
        parts[name] = np.tanh(0.1 * (parts[name] - parts[name].max(-1, keepdims=True)))
    return np.asarray(join(action_blocks(p), parts).clip(-1, 1), np.float32)


def _last_bias(weights: dict[str, Tensor]) -> Tensor:
    return weights[max(name for name in weights if name.endswith(".bias"))]


def _avoid_direct_links(weights: dict[str, Tensor], env: EnvDescription) -> None:
    split(action_blocks(env.parameters), _last_bias(weights))["route"][:, 0] = -1.0


def spend_whole_budgets(weights: dict[str, Tensor], _env: EnvDescription) -> None:
    """The control under `power_control`, where every third output is a UAV's share."""
    _last_bias(weights)[2::3] = STEEP


CONTROLS: dict[str, Control] = {"decision": _avoid_direct_links}
"""By `EnvRecord.action`. With other actions, the first weights play sensibly."""
