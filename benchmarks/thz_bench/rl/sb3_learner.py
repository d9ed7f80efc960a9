"""The algorithms of Stable-Baselines3, behind `Learner`."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from torch import nn

from thz_bench.policies.portable import Weights
from thz_bench.rl.imitation import imitate
from thz_bench.rl.learner import Learner, Report, constants_of
from thz_bench.rl.recipes import WARM_UP_STEPS, new_model, training_env
from thz_bench.rl.run import Run, episode_seed, plain
from thz_bench.rl.saved import RECORD, read_model, record_of
from thz_bench.rl.shared import SharedNetwork

_NO_SETTINGS = (
    "policy",
    "env",
    "tensorboard_log",
    "verbose",
    "stats_window_size",
    "_init_setup_model",
)


def acting_weights(model: Any, algorithm: str, network: str) -> Weights:
    """A copy of the layers that choose the action."""
    if algorithm.endswith("ppo"):
        body = model.policy.mlp_extractor
        parts = [body] if network == "shared" else [body.policy_net, model.policy.action_net]
    elif algorithm == "dqn":
        parts = [model.q_net.q_net]
    else:
        parts = [model.actor.latent_pi, model.actor.mu] if algorithm == "sac" else [model.actor]
    if isinstance(parts[0], SharedNetwork):
        layers: nn.Module = parts[0].layers
    else:
        layers = nn.ModuleList(m for part in parts for m in part.modules() if type(m) is nn.Linear)
    return {name: w.numpy().copy() for name, w in layers.state_dict().items()}


class SB3Learner(Learner):
    """Its checkpoint is the model's own file."""

    checkpoint = "model.zip"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._env = training_env(run)
        self.model: Any = new_model(run, self._env)
        self._logger = Logger(None, [])

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def settings(self) -> dict[str, Any]:
        """The model's own values of its class's arguments, so the library's defaults too."""
        names = [*inspect.signature(type(self.model)).parameters, "policy_class", "n_envs"]
        found: dict[str, Any] = {
            name: getattr(self.model, name, None) for name in names if name not in _NO_SETTINGS
        }
        for name, value in found.items():
            if name.startswith("clip_range") and callable(value):  # A constant, as a schedule.
                found[name] = value(1.0)
        found["policy_kwargs"] = {k: x for k, x in self.model.policy_kwargs.items() if k != "task"}
        found["net_arch"] = None if self.run.network == "shared" else self.model.policy.net_arch
        imitation = {"imitation": constants_of(imitate.__module__)} if self.run.warm_start else {}
        return {name: plain(value) for name, value in found.items()} | imitation

    def warm_up(self, report: Report) -> None:
        if self.run.warm_start:
            imitate(self.model.policy, self.run, episode_seed(self.run.seed, 0), report)

    def learn(self, until: int, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        self._env.seed(episode_seed(self.run.seed, self.steps + 1))
        self.model.set_logger(self._logger)
        callback = _Callback(on_step, on_update)
        self.model.learn(until - self.steps, callback, None, reset_num_timesteps=False)

    def weights(self) -> Weights:
        return acting_weights(self.model, self.run.algo, self.run.network)

    def save(self, path: Path, record: str) -> None:
        setattr(self.model, RECORD, record)
        self.model.save(path)

    @classmethod
    def read_record(cls, path: Path) -> Any:
        return record_of(read_model(path)[0])

    def load(self, path: Path, steps: int) -> None:
        self.model = read_model(path, self._env)[0]
        set_random_seed(episode_seed(self.run.seed, steps) % 2**32)
        if hasattr(self.model, "learning_starts"):  # The replay buffer is not kept.
            self.model.learning_starts = steps + WARM_UP_STEPS

    def diagnostics(self) -> Mapping[str, float]:
        logged = self._logger.name_to_value.items()
        return {key.removeprefix("train/"): float(x) for key, x in logged if "train/" in key}


class _Callback(BaseCallback):
    def __init__(self, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        super().__init__()
        self._after_step, self._before_rollout = on_step, on_update

    def _on_step(self) -> bool:
        self._after_step()
        return True

    def _on_rollout_start(self) -> None:
        self._before_rollout()
