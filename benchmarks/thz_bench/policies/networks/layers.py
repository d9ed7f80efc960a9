"""What a network is built from, under NumPy or torch."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.nodes import CAPACITY, SIZE, UNITS, multiples
from thz_gym.model.parameters import Parameters

Tensor = Any
"""A NumPy array or a torch tensor."""


class Layers(Protocol):
    """A store of weights, and the array library that they live in."""

    xp: Any

    def dense(self, name: str, x: Tensor, width: int, gain: float = 1.0) -> Tensor:
        """An affine map of the last axis. `gain` scales its weights before training."""

    def vector(self, name: str, first: ArrayLike) -> Tensor:
        """A few learnt numbers, which are `first` before training."""

    def clip_gradient(self, x: Tensor) -> Tensor:
        """x itself. In training, no row passes back a far larger gradient than most."""

    def softmax(self, x: Tensor, axis: int) -> Tensor:
        """Shares that sum to 1 along an axis."""

    def relu(self, x: Tensor) -> Tensor:
        """max(x, 0)."""

    def log_softmax(self, x: Tensor, axis: int) -> Tensor:
        """Logarithms of shares that sum to 1 along an axis."""


Forward = Callable[[Layers, Parameters, Mapping[str, Tensor]], tuple[Tensor, Tensor]]
"""From the parts of B observations to B actions (or logits), and B values of shape (B, 1)."""

Control = Callable[[dict[str, Tensor], EnvDescription], None]
"""Sets a few of a network's first weights, in place, so that it plays sensibly untrained."""

STEEP = 100.0
"""A control's weight that drowns the small random ones beside it."""


class NumpyLayers:
    """Trained weights, by default played in float64 so that machines agree."""

    xp: Any = np

    def __init__(self, weights: Mapping[str, Tensor], dtype: DTypeLike = np.float64) -> None:
        self._weights = {name: array.astype(dtype) for name, array in weights.items()}

    def __contains__(self, layer: str) -> bool:
        return f"{layer}.weight" in self._weights

    @property
    def depth(self) -> int:
        """The number of layers, if each is a dense one."""
        return len(self._weights) // 2

    def dense(self, name: str, x: Tensor, width: int, gain: float = 1.0) -> Tensor:  # noqa: ARG002
        rows = x.reshape(-1, x.shape[-1])  # One large product is much faster than many small ones.
        outputs = rows @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]
        return outputs.reshape((*x.shape[:-1], outputs.shape[-1]))

    def vector(self, name: str, first: ArrayLike) -> Tensor:  # noqa: ARG002
        return self._weights[name]

    def clip_gradient(self, x: Tensor) -> Tensor:
        return x

    def softmax(self, x: Tensor, axis: int) -> Tensor:
        shares = np.exp((x - x.max(axis, keepdims=True)).clip(min=-30))  # Tinier ones are slow.
        return shares / shares.sum(axis, keepdims=True)

    def relu(self, x: Tensor) -> Tensor:
        return np.maximum(x, 0.0)

    def log_softmax(self, x: Tensor, axis: int) -> Tensor:
        shifted = x - x.max(axis, keepdims=True)
        return shifted - np.log(np.exp(shifted).sum(axis, keepdims=True))


class Nodes(NamedTuple):
    """What a network sees of unequal nodes, as multiples of the mean node."""

    sizes: Tensor  # (B, I) of the tasks
    capacities: Tensor  # (B, J)
    servers: Tensor  # (B, J, 2) the logarithms of the capacity and of the units


def nodes_of(xp: Any, seen: Mapping[str, Tensor]) -> Nodes | None:
    """From an observation's blocks. None for equal nodes, whose networks have fewer weights."""
    if SIZE not in seen:
        return None
    sizes, *servers = (multiples(seen[name]).clip(1e-3, 1e3) for name in (SIZE, CAPACITY, UNITS))
    return Nodes(sizes, servers[0], xp.log(xp.stack(servers, -1)))


def joined(net: Layers, *features: Tensor) -> Tensor:
    """Features side by side on the last axis, broadcast along the others."""
    front = np.broadcast_shapes(*(tuple(feature.shape[:-1]) for feature in features))
    return net.xp.concatenate([net.xp.broadcast_to(f, (*front, f.shape[-1])) for f in features], -1)


def squared_distances(points: Tensor, others: Tensor) -> Tensor:
    """(B, P, Q) from (B, P, 2) and (B, Q, 2)."""
    dx = points[:, :, None, 0] - others[:, None, :, 0]
    dy = points[:, :, None, 1] - others[:, None, :, 1]
    return dx * dx + dy * dy


def perceptron(net: Layers, name: str, x: Tensor, hidden: int, width: int, gain: float) -> Tensor:
    """One hidden layer, then `width` outputs."""
    return net.dense(f"{name}_out", net.relu(net.dense(name, x, hidden)), width, gain)


def choice_count(p: Parameters) -> int:
    """The ways in which an IoT can take a server and a route, added over the IoTs."""
    return p.n_iots * p.n_mecs * (1 + p.n_uavs)
