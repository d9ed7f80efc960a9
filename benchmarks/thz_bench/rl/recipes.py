"""The algorithms of Stable-Baselines3 behind `Learner`, and the environment that they train on.

Saved models name `Falling` by this module.
"""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from thz_bench.policies.portable import Weights
from thz_bench.policies.settings import PPOSettings, ReplaySettings, TD3Settings
from thz_bench.rl.adapter import SB3VecEnv
from thz_bench.rl.imitation import imitate
from thz_bench.rl.learner import ENV_THREADS, Learner, Report
from thz_bench.rl.returns import learning_envs
from thz_bench.rl.run import Run, episode_seed, plain
from thz_bench.rl.saved import HISTORY, history_of, read_model
from thz_bench.rl.shared import SharedNetwork, shared_policy
from thz_gym.envs.registration import record_of

_NO_SETTINGS = {"policy", "env", "tensorboard_log", "verbose", "stats_window_size"}


@dataclass(frozen=True)
class Falling:
    """A learning rate that falls in a straight line, until it is `last_share` of the first."""

    first: float
    last_share: float = 0.05

    def __call__(self, remaining: float) -> float:
        return self.first * max(remaining, self.last_share)


class TrainingEnv(SB3VecEnv):
    """Built-in rewards in a form that is easier to learn from. Scores never use them.

    `THzMEC-v0` pays minus the logarithm of its cost, which spans two orders of magnitude. Mobile
    pays the fall in cost since the last slot: under a discount that ranks policies as the cost
    does, but leaves out the level, which the topology sets. `returns.py` treats a user's reward.
    """

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.native.batch
        before_s = batch.state.cost_s.astype(np.float32)
        observations, rewards, dones, infos = super().step_wait()
        form = "plain" if batch.own_reward else record_of(batch.base_id).training.reward_form
        if form == "logarithm":
            rewards = -np.log(np.maximum(-rewards, 1e-30))
        elif form == "difference":
            rewards = 3 * (rewards + before_s)
        return observations, rewards, dones, infos


def training_env(run: Run) -> SB3VecEnv:
    """The episodes that a run learns from."""
    if run.network == "stock":  # One episode at a time, with the environment's own reward.
        return SB3VecEnv(run.record.make_vec(run.parameters, 1, **run.env_keywords))
    limit = {"threads": threads} if (threads := ENV_THREADS.get()) else {}
    return TrainingEnv(learning_envs(run, run.parameters, run.settings.n_envs, **limit))


class SB3Learner(Learner):
    """Its checkpoint is the model's own file."""

    checkpoint = "model.zip"
    model_type: ClassVar[Any]

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._env, self._logger = training_env(run), Logger(None, [])
        self._warm_start = run.imitation
        keywords: dict[str, Any] = {"policy": "MlpPolicy", "policy_kwargs": {}}
        if run.network != "stock":
            keywords |= self._keywords()
        if run.network == "shared":
            keywords |= shared_policy(self._env, run.algo, **keywords["policy_kwargs"])
        self.model = self.model_type(env=self._env, seed=run.seed, device="cpu", **keywords)

    def _keywords(self) -> dict[str, Any]:
        """The model's arguments. Here, mostly the settings that its class takes by their names."""
        s, taken = self.settings, inspect.signature(self.model_type).parameters
        named = {name: value for name, value in asdict(s).items() if name in taken}
        return named | {
            "learning_rate": Falling(s.learning_rate, s.last_rate_share),
            "policy_kwargs": {} if self.run.network == "shared" else {"net_arch": [*s.net_arch]},
        }

    @abstractmethod
    def _acting_parts(self) -> list[nn.Module]:
        """Those of the model that choose the action, in their order."""

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def settings_to_json(self) -> dict[str, Any]:
        """The model's own values of its class's arguments, so the library's defaults too."""
        names = [*inspect.signature(self.model_type).parameters, "policy_class", "n_envs"]
        names = [name for name in names if name not in _NO_SETTINGS and not name.startswith("_")]
        found: dict[str, Any] = {name: getattr(self.model, name, None) for name in names}
        for name, value in found.items():
            if name.startswith("clip_range") and callable(value):  # A constant, as a schedule.
                found[name] = value(1.0)
        found["policy_kwargs"] = {k: x for k, x in self.model.policy_kwargs.items() if k != "task"}
        found["net_arch"] = None if self.run.network == "shared" else self.model.policy.net_arch
        found |= {"imitation": asdict(self._warm_start)} if self._warm_start else {}
        return dict(plain(found))

    def warm_up(self, report: Report) -> None:
        if self._warm_start:
            imitate(self.model.policy, self.run, self._warm_start, report)

    def learn(self, until: int, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        self._env.seed(episode_seed(self.run.seed, self.steps + 1))
        self.model.set_logger(self._logger)
        callback = _Callback(on_step, on_update)
        self.model.learn(until - self.steps, callback, None, reset_num_timesteps=False)

    def weights(self) -> Weights:
        parts = self._acting_parts()
        if isinstance(parts[0], SharedNetwork):
            return parts[0].arrays()
        layers = nn.ModuleList(m for part in parts for m in part.modules() if type(m) is nn.Linear)
        return {name: weights.numpy().copy() for name, weights in layers.state_dict().items()}

    def save(self, path: Path, history: str) -> None:
        setattr(self.model, HISTORY, history)
        self.model.save(path)

    @classmethod
    def read_history(cls, path: Path) -> Any:
        return history_of(read_model(path)[0])

    def load(self, path: Path, steps: int) -> None:
        self.model = read_model(path, self._env)[0]
        set_random_seed(episode_seed(self.run.seed, steps) % 2**32)

    def diagnostics(self) -> Mapping[str, float]:
        logged = self._logger.name_to_value.items()
        return {key.removeprefix("train/"): float(x) for key, x in logged if "train/" in key}


class PPOLearner(SB3Learner):
    model_type: ClassVar[Any] = PPO
    settings: PPOSettings

    def _keywords(self) -> dict[str, Any]:
        keywords = super()._keywords()
        if self._env.action_space.shape:
            keywords["policy_kwargs"]["log_std_init"] = self.settings.log_std_init
        return keywords

    def _acting_parts(self) -> list[nn.Module]:
        body, head = self.model.policy.mlp_extractor, self.model.policy.action_net
        return [body] if self.run.network == "shared" else [body.policy_net, head]


class MaskablePPOLearner(PPOLearner):
    model_type = MaskablePPO


class _ReplayLearner(SB3Learner):
    settings: ReplaySettings

    def load(self, path: Path, steps: int) -> None:
        """The replay buffer is not kept, so it acts at random again at first."""
        super().load(path, steps)
        self.model.learning_starts = steps + self.settings.learning_starts


class SACLearner(_ReplayLearner):
    model_type = SAC

    def _acting_parts(self) -> list[nn.Module]:
        return [self.model.actor.latent_pi, self.model.actor.mu]


class TD3Learner(_ReplayLearner):
    model_type = TD3
    settings: TD3Settings

    def _keywords(self) -> dict[str, Any]:
        shape = self._env.action_space.shape or ()
        noise = NormalActionNoise(np.zeros(shape), np.full(shape, self.settings.noise_std))
        return super()._keywords() | {"action_noise": noise}

    def _acting_parts(self) -> list[nn.Module]:
        return [self.model.actor]


class DQNLearner(_ReplayLearner):
    model_type = DQN

    def _acting_parts(self) -> list[nn.Module]:
        return [self.model.q_net.q_net]


class _Callback(BaseCallback):
    def __init__(self, on_step: Callable[[], None], on_update: Callable[[], None]) -> None:
        super().__init__()
        self._after_step, self._before_rollout = on_step, on_update

    def _on_step(self) -> bool:
        self._after_step()
        return True

    def _on_rollout_start(self) -> None:
        self._before_rollout()
