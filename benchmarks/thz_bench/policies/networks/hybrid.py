"""The actor of `--algo hybrid-ppo`: two hidden layers of 512 with ReLU, as in the journal paper."""

import numpy as np

from thz_bench.policies.networks.layers import Layers, Tensor
from thz_gym.envs.blocks import join, split
from thz_gym.envs.core.state import Singles
from thz_gym.envs.joint import action_blocks
from thz_gym.model.parameters import Parameters

WIDTH = 512
CHOICES = ("server", "route")  # The blocks with categorical heads.


def hybrid_layers(net: Layers, name: str, observations: Tensor, outputs: int) -> Tensor:
    """(B, outputs). The actor's are the logits and means of an action's blocks, in their order."""
    x = observations
    for layer in range(2):
        x = net.relu(net.dense(f"{name}{layer}", x, WIDTH, 2**0.5))
    return net.dense(f"{name}2", x, outputs, 0.01)


def as_action(p: Parameters, outputs: Tensor) -> Singles:
    """Actions from the actor's outputs. Logits are squeezed into [-1, 1] in the same order."""
    parts = split(action_blocks(p), outputs)
    for name in CHOICES:
        parts[name] = np.tanh(0.1 * (parts[name] - parts[name].max(-1, keepdims=True)))
    return np.asarray(join(action_blocks(p), parts).clip(-1, 1), np.float32)
