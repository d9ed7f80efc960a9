"""What `train` needs of an algorithm, and the part that our own algorithms share."""

import json
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save

from thz_bench.policies.portable import Weights
from thz_bench.rl.run import Run, episode_seed, plain
from thz_bench.rl.torch_layers import TorchLayers
from thz_gym.files.documents import parse_json
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError

ENV_THREADS: ContextVar[int | None] = ContextVar("ENV_THREADS", default=None)
"""The most threads that step a training batch. With None, the environment chooses."""

Report = Callable[[float], None]
_RECORD_KEY = "thz-gym run"


def constants_of(module: str) -> dict[str, Any]:
    """The numbers that a module names in capitals, which are an algorithm's settings."""
    return {
        name.strip("_").lower(): plain(value)
        for name, value in vars(sys.modules[module]).items()
        if name.isupper() and isinstance(value, int | float | tuple)
    }


class Learner(ABC):
    """One algorithm with its model and environments. It starts untrained."""

    checkpoint: ClassVar[str]
    """The name of the one file that holds all that a run needs to resume."""

    def __init__(self, run: Run) -> None:
        self.run = run

    @property
    @abstractmethod
    def steps(self) -> int:
        """The environment steps taken so far."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All those of the algorithm, fit for JSON."""

    def warm_up(self, report: Report) -> None:  # noqa: B027
        """What comes before the first step, if anything does."""

    @abstractmethod
    def learn(self, until: int, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        """Train to `until` steps. `on_update` is called where the model may be saved."""

    @abstractmethod
    def weights(self) -> Weights:
        """A copy of the layers that choose the action."""

    @abstractmethod
    def save(self, path: Path, record: str) -> None:
        """Write the checkpoint, with `train`'s record in it."""

    @classmethod
    @abstractmethod
    def read_record(cls, path: Path) -> Any:
        """The record in a checkpoint, or None if `train` did not write that file."""

    @abstractmethod
    def load(self, path: Path, steps: int) -> None:
        """Go on from a checkpoint of this run, which has had these steps."""

    def diagnostics(self) -> Mapping[str, float]:
        """The latest losses and the like, for TensorBoard."""
        return {}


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

    def settings(self) -> dict[str, Any]:
        adam = {name: self.optimiser.defaults[name] for name in ("betas", "eps", "weight_decay")}
        found = constants_of(type(self).__module__) | {"adam": plain(adam)}
        return found | {"n_envs": [envs.num_envs for envs in self.envs]}

    def costs(self, rewards: Floats) -> torch.Tensor:
        """What to minimise: the logarithm of the built-in cost, or minus a standardised return."""
        costs = -rewards if self.run.has_own_reward else np.log(np.maximum(-rewards, 1e-30))
        return torch.from_numpy(costs)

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

    def save(self, path: Path, record: str) -> None:
        tensors = {f"net/{name}": weights for name, weights in self.net.state_dict().items()}
        for index, moments in self.optimiser.state_dict()["state"].items():
            tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
        path.write_bytes(save(tensors, {_RECORD_KEY: record}))

    @classmethod
    def read_record(cls, path: Path) -> Any:
        try:
            with safe_open(path, "numpy") as stored:
                text = (stored.metadata() or {}).get(_RECORD_KEY)
        except SafetensorError:
            raise InputError(f"{path} is damaged. Choose another folder.") from None
        return parse_json(path, text or json.dumps(None))

    def load(self, path: Path, steps: int) -> None:
        weights, moments = dict[str, torch.Tensor](), dict[int, dict[str, torch.Tensor]]()
        # From bytes, since Windows cannot replace a file that is still mapped into memory.
        for key, tensor in load(path.read_bytes()).items():
            part, *index, name = key.split("/")
            target = weights if part == "net" else moments.setdefault(int(index[0]), {})
            target[name] = tensor.clone()
        try:
            self.net.load_state_dict(weights)
        except RuntimeError:
            raise InputError(f"{path} holds the weights of another network.") from None
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})
        self._steps = steps
