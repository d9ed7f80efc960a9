"""The tuned settings of each algorithm, and the environment that it trains on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from thz_bench.rl.adapter import SB3VecEnv
from thz_bench.rl.learner import ENV_THREADS
from thz_bench.rl.returns import learning_envs
from thz_bench.rl.run import Run
from thz_bench.rl.shared import shared_policy
from thz_gym.envs.blocks import size_of
from thz_gym.envs.registration import record_of

_CLASSES: dict[str, type[BaseAlgorithm]] = {
    "ppo": PPO,
    "sac": SAC,
    "td3": TD3,
    "dqn": DQN,
    "maskable-ppo": MaskablePPO,
}
WARM_UP_STEPS = 1024
"""The off-policy algorithms act at random for this long, to have something to replay."""

_BUFFER_BYTES = 4e8


@dataclass(frozen=True)
class Falling:
    """A learning rate that falls in a straight line, to a twentieth of its first value."""

    first: float

    def __call__(self, remaining: float) -> float:
        return self.first * max(remaining, 0.05)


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
    """As many episodes as suit the algorithm, or fewer where they are large or the run is short."""
    if run.network == "stock":  # One episode at a time, with the environment's own reward.
        return SB3VecEnv(run.record.make_vec(run.parameters, 1, **run.hooks))
    wanted = 256 if run.algo.endswith("ppo") else 32
    most = min(2**18 // _numbers_per_step(run), (run.steps or 0) // 128)
    n = min(wanted, _power_of_two(most))
    limit = {"threads": threads} if (threads := ENV_THREADS.get()) else {}
    return TrainingEnv(learning_envs(run, run.parameters, n, **limit))


def new_model(run: Run, env: SB3VecEnv) -> BaseAlgorithm:
    """An untrained model."""
    tuned = _on_policy if run.algo.endswith("ppo") else _off_policy
    settings = {} if run.network == "stock" else tuned(run, env)
    policy_kwargs = settings.pop("policy_kwargs", {})
    policy = {"policy": "MlpPolicy", "policy_kwargs": policy_kwargs}
    if run.network == "shared":
        policy = shared_policy(env, run.algo, **policy_kwargs)
    kind: Any = _CLASSES[run.algo]
    model: BaseAlgorithm = kind(env=env, seed=run.seed, device="cpu", **policy, **settings)
    return model


def _on_policy(run: Run, env: SB3VecEnv) -> dict[str, Any]:
    n_steps = run.record.training.rollout_steps
    batch_size = max(n_steps * env.num_envs // 8, n_steps)
    if (run.record.action, run.network) == (
        "decision",
        "shared",
    ):  # It keeps every choice of every round.
        p = run.parameters
        batch_size = min(batch_size, _power_of_two(2**21 // (p.n_iots * p.n_mecs * (1 + p.n_uavs))))
    settings = {
        "n_steps": n_steps,
        "batch_size": batch_size,
        "n_epochs": 3,
        "gamma": run.record.training.discount,
        "gae_lambda": 0.8,
        "learning_rate": Falling(2e-3 if run.network == "shared" else 1e-3),
    }
    if run.warm_start:  # Explore gently, or the first updates undo the imitation.
        gentle = {"policy_kwargs": {"log_std_init": -3.0}, "learning_rate": Falling(2e-4)}
        return settings | gentle | {"n_epochs": 1}
    if not env.action_space.shape:
        faster = {"learning_rate": Falling(5e-3)} if run.network == "shared" else {}
        return settings | faster | {"gae_lambda": 0.95}
    return settings | {"policy_kwargs": {"log_std_init": -1.0}}


def _off_policy(run: Run, env: SB3VecEnv) -> dict[str, Any]:
    settings = {
        "buffer_size": min(200_000, int(_BUFFER_BYTES / (8 * _numbers_per_step(run)))),
        "learning_starts": min(WARM_UP_STEPS, (run.steps or 0) // 4),
        "batch_size": min(256, 8 * env.num_envs),
        "train_freq": 1,
        "gamma": 0.8 if env.action_space.shape else 0.99,
        "learning_rate": Falling(1e-3),
    }
    if run.algo == "dqn":
        return settings | {"target_update_interval": 4096, "exploration_final_eps": 0.02}
    if run.algo == "sac":
        return settings | {"ent_coef": "auto_0.01"}
    shape = env.action_space.shape or ()
    noise = NormalActionNoise(np.zeros(shape), np.full(shape, 0.2))
    return settings | {"action_noise": noise, "policy_kwargs": {"net_arch": [256, 256]}}


def _power_of_two(most: int) -> int:
    """The largest up to `most`, but at least 2."""
    return 1 << (max(most, 2).bit_length() - 1)


def _numbers_per_step(run: Run) -> int:
    return size_of(run.description.blocks) + sum(run.description.action_space.shape or ())
