"""What `train` needs of an algorithm, weights under torch, and what our own algorithms share."""

import json
import math
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save
from torch import nn

from thz_bench.policies.networks.layers import Tensor
from thz_bench.policies.portable import Weights
from thz_bench.rl.run import Run, episode_seed, plain
from thz_gym.files.documents import parse_json
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError

ENV_THREADS: ContextVar[int | None] = ContextVar("ENV_THREADS", default=None)
"""The most threads that step a training batch. With None, the environment chooses."""

Report = Callable[[float], None]
_HISTORY_KEY = "thz-gym run"
_MOST_TIMES_MEDIAN = 3.0


class Learner(ABC):
    """One algorithm with its model and environments. It starts untrained."""

    checkpoint: ClassVar[str]
    """The name of the one file that holds all that a run needs to resume."""

    def __init__(self, run: Run) -> None:
        self.run, self.settings = run, run.settings

    @property
    @abstractmethod
    def steps(self) -> int:
        """The environment steps taken so far."""

    @abstractmethod
    def settings_to_json(self) -> dict[str, Any]:
        """All those of the algorithm, as the card stores them."""

    def warm_up(self, report: Report) -> None:  # noqa: B027
        """What comes before the first step, if anything does."""

    @abstractmethod
    def learn(self, until: int, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        """Train to `until` steps. `on_update` is called where the model may be saved."""

    @abstractmethod
    def weights(self) -> Weights:
        """A copy of the layers that choose the action."""

    @abstractmethod
    def save(self, path: Path, history: str) -> None:
        """Write the checkpoint, with the run's card and curve in it as the JSON `history`."""

    @classmethod
    @abstractmethod
    def read_history(cls, path: Path) -> Any:
        """The history in a checkpoint, or None if `train` did not write that file."""

    @abstractmethod
    def load(self, path: Path, steps: int) -> None:
        """Go on from a checkpoint of this run, which has had these steps."""

    def diagnostics(self) -> Mapping[str, float]:
        """The latest losses and the like, for TensorBoard."""
        return {}


def learner_type(run: Run) -> type[Learner]:
    """The class that trains a run."""
    kind: type[Learner] = pkgutil.resolve_name(f"{__package__}.{run.trained_by.learner}")
    return kind


def _clipped_by_row(gradient: Tensor) -> Tensor:
    norms = gradient.flatten(1).norm(dim=1) + 1e-20
    factors = (_MOST_TIMES_MEDIAN * norms.median() / norms).clip(max=1)
    return gradient * factors.reshape(-1, *[1] * (gradient.ndim - 1))


class TorchLayers(nn.Module):
    """`Layers` that can be trained. Each weight comes into being when it is first used."""

    xp: Any = torch

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        self.vectors = nn.ParameterDict()

    def dense(self, name: str, x: Tensor, width: int, gain: float = 1.0) -> Tensor:
        if name not in self.layers:
            self.layers[name] = layer = nn.Linear(x.shape[-1], width)
            nn.init.normal_(layer.weight, std=gain / math.sqrt(x.shape[-1]))
            nn.init.zeros_(layer.bias)
        return self.layers[name](x)

    def vector(self, name: str, first: ArrayLike) -> Tensor:
        if name not in self.vectors:
            self.vectors[name] = nn.Parameter(torch.tensor(np.asarray(first, np.float32)))
        return self.vectors[name]

    def clip_gradient(self, x: Tensor) -> Tensor:
        if x.requires_grad:
            x.register_hook(_clipped_by_row)
        return x

    def relu(self, x: Tensor) -> Tensor:
        return torch.relu(x)

    def softmax(self, x: Tensor, axis: int) -> Tensor:
        return torch.softmax(x, axis)

    def log_softmax(self, x: Tensor, axis: int) -> Tensor:
        return torch.log_softmax(x, axis)

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        """A copy of the weights, under the names that `NumpyLayers` knows."""
        named = self.layers.state_dict() | self.vectors.state_dict()
        return {name: weights.numpy().copy() for name, weights in named.items()}


class OwnLearner(Learner):
    """An algorithm of our own: a network, Adam, and one `update` after another."""

    checkpoint = "checkpoint.safetensors"
    optimiser: torch.optim.Adam
    envs: list[Any]  # the vector environments that it trains on

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        torch.manual_seed(run.seed)
        self.net, self._steps = TorchLayers(), 0
        self._latest: Mapping[str, float] = {}

    @abstractmethod
    def restart(self, seed: int) -> None:
        """Seed the environments and the exploration."""

    @abstractmethod
    def update(self, done: float) -> tuple[int, Mapping[str, float]]:
        """Play a batch and learn from it, at this share of the run. Gives steps and losses."""

    @property
    def steps(self) -> int:
        return self._steps

    def settings_to_json(self) -> dict[str, Any]:
        adam = {name: self.optimiser.defaults[name] for name in ("betas", "eps", "weight_decay")}
        found = asdict(self.settings) | {"adam": adam, "n_envs": [x.num_envs for x in self.envs]}
        found |= {"imitation": asdict(self.run.imitation)} if self.run.imitation else {}
        return dict(plain(found))

    def costs(self, rewards: Floats) -> torch.Tensor:
        """What to minimise: the logarithm of the built-in cost, or minus a standardised return."""
        costs = -rewards if self.run.has_own_reward else np.log(np.maximum(-rewards, 1e-30))
        return torch.from_numpy(costs)

    def weights_named(self, word: str, wanted: bool = True) -> list[Tensor]:
        """The trained tensors whose names hold this word, or else those whose names do not."""
        return [x for name, x in self.net.named_parameters() if (word in name) == wanted]

    def learn(self, until: int, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        self.restart(episode_seed(self.run.seed, self._steps + 1))
        while self._steps < until:
            on_update()
            steps, self._latest = self.update(self._steps / until)
            self._steps += steps
            on_step()

    def diagnostics(self) -> Mapping[str, float]:
        hidden = "mean_reward" if self.run.has_own_reward else None  # Standardised, it is about 0.
        return {name: value for name, value in self._latest.items() if name != hidden}

    def save(self, path: Path, history: str) -> None:
        tensors = {f"net/{name}": weights for name, weights in self.net.state_dict().items()}
        for index, moments in self.optimiser.state_dict()["state"].items():
            tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
        path.write_bytes(save(tensors, {_HISTORY_KEY: history}))

    @classmethod
    def read_history(cls, path: Path) -> Any:
        try:
            with safe_open(path, "numpy") as stored:
                text = (stored.metadata() or {}).get(_HISTORY_KEY)
        except SafetensorError:
            raise InputError(f"{path} is damaged. Choose another folder.") from None
        return parse_json(path, text or json.dumps(None))

    def adapt_to(self, names: Collection[str]) -> None:
        """Take the form of a checkpoint's network, whose weights have these names."""

    def load(self, path: Path, steps: int) -> None:
        weights, moments = dict[str, torch.Tensor](), dict[int, dict[str, torch.Tensor]]()
        # From bytes, since Windows cannot replace a file that is still mapped into memory.
        for key, tensor in load(path.read_bytes()).items():
            part, *index, name = key.split("/")
            target = weights if part == "net" else moments.setdefault(int(index[0]), {})
            target[name] = tensor.clone()
        self.adapt_to(weights)
        try:
            self.net.load_state_dict(weights)
        except RuntimeError:
            raise InputError(f"{path} holds the weights of another network.") from None
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})
        self._steps = steps
