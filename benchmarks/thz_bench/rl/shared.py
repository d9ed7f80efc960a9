"""The networks that share their weights, as Stable-Baselines3 policies.

Saved models name the policy classes by this module, and hold the keyword `task`.
"""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import unwrap_vec_normalize
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from thz_bench.policies.algorithms import ALGORITHMS
from thz_bench.policies.card import power_keywords
from thz_bench.policies.networks import shared_network
from thz_bench.policies.networks.layers import Tensor
from thz_bench.rl.learner import TorchLayers
from thz_gym.envs.blocks import box_of, size_of, split
from thz_gym.envs.core.description import describe
from thz_gym.envs.registration import record_of
from thz_gym.files.results import parameters_from_json, parameters_to_json
from thz_gym.support.messages import InputError, warn

SavedEnv = tuple[Any, ...]
"""An environment's id, parameters and, since release 0.2, keywords, as data for a saved model."""

_CHANGED_OBSERVATIONS = (
    "The shared network reads the geometry in the environment's own observations, but a wrapper "
    "changes them. They are already scaled: use VecNormalize(env, norm_obs=False), remove the "
    'wrapper, or use "MlpPolicy".'
)


def shared_policy(env: Any, algorithm: str = "ppo", **policy_kwargs: Any) -> dict[str, Any]:
    """`policy` and `policy_kwargs`, as in `PPO(env=env, **shared_policy(env))`.

    The network shares its weights across IoTs, servers and UAVs. It reads the built-in blocks of
    the observation as the environment gives them. Under `VecNormalize`, pass `norm_obs=False`.

    Args:
        env: A built-in environment but Fleet and Offload, or a variant, single or vector.
        algorithm: "ppo", "maskable-ppo" or "dqn".
        **policy_kwargs: Further ones for Stable-Baselines3, such as `log_std_init`.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> envs = thz_bench.rl.make_sb3_env("THzMEC-Placement-v0", 8)
        >>> model = PPO(env=envs, n_steps=16, **thz_bench.rl.shared_policy(envs))
    """
    policies = {name: one.shared_policy for name, one in ALGORITHMS.items() if one.shared_policy}
    if algorithm not in policies:
        raise InputError(f"The shared network is for {', '.join(policies)}, not {algorithm!r}.")
    given = describe(env)
    network, own_space = shared_network(given.base_id), box_of(given.blocks)
    if network.forward is None:
        raise InputError(
            f"The shared networks of {given.base_id} are not for Stable-Baselines3. Train them "
            f'with thz-gym train --env {given.base_id}, or use "MlpPolicy".'
        )
    normaliser = unwrap_vec_normalize(env)
    space = getattr(env, "single_observation_space", env.observation_space)
    if space != own_space or (normaliser is not None and normaliser.norm_obs):
        if network.cannot_read or space.shape != own_space.shape:
            raise InputError(_CHANGED_OBSERVATIONS)
        warn(_CHANGED_OBSERVATIONS)
    if given.extra_blocks:
        warn(f"The shared network does not read the extra blocks {list(given.extra_blocks)}.")
    keywords = power_keywords(given.base_id, given.power_control)
    task = given.base_id, parameters_to_json(given.parameters), keywords
    policy = globals()[policies[algorithm]]
    return {"policy": policy, "policy_kwargs": {"task": task, **policy_kwargs}}


class SharedNetwork(TorchLayers):
    """A shared network under torch."""

    latent_dim_pi = latent_dim_vf = 1  # The policy builds heads of these sizes, then drops them.

    def __init__(self, task: SavedEnv) -> None:
        super().__init__()
        self._env_id, self._p = task[0], parameters_from_json(task[1])
        self._blocks = record_of(self._env_id).describe(self._p, **dict(*task[2:])).blocks
        self.forward(torch.zeros(1, size_of(self._blocks)))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        network, seen = shared_network(self._env_id), split(self._blocks, observations)
        if network.cannot_read and network.cannot_read(seen):
            raise InputError(_CHANGED_OBSERVATIONS)
        assert network.forward is not None
        return network.forward(self, self._p, seen)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[1]


class _KeepsEnv:
    """Takes the keyword `task`, and saves it with the policy."""

    def __init__(self, *arguments: Any, task: SavedEnv, **keywords: Any) -> None:
        self.task = task
        super().__init__(*arguments, **keywords)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "task": self.task}  # type: ignore[misc]


class _ActorCritic(_KeepsEnv):
    """The network gives actions and values itself, so the usual last layers go."""

    mlp_extractor: Any
    action_net: Any
    value_net: Any

    def _build_mlp_extractor(self: Any) -> None:
        self.mlp_extractor = SharedNetwork(self.task)

    def _build(self: Any, lr_schedule: Any) -> None:
        self.ortho_init = False
        super()._build(lr_schedule)  # type: ignore[misc]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class SharedPolicy(_ActorCritic, ActorCriticPolicy):
    """For PPO."""


class SharedMaskablePolicy(_ActorCritic, MaskableActorCriticPolicy):
    """For MaskablePPO."""


class _Duelling(SharedNetwork):
    """Q-values: the state's value, less each action's shortfall from the best."""

    def forward(self, observations: Tensor) -> Tensor:
        scores, value = super().forward(observations)
        return value + 0.1 * (scores - scores.amax(1, keepdim=True))


class SharedDQNPolicy(_KeepsEnv, DQNPolicy):
    """For DQN."""

    def make_q_net(self) -> QNetwork:
        network: Any = super().make_q_net()
        network.q_net = _Duelling(self.task)
        return network  # type: ignore[no-any-return]
