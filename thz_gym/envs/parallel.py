"""A single-agent environment behind PettingZoo's parallel interface."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from thz_gym.envs.blocks import box_of
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles
from thz_gym.envs.multi_agent import LocalView, known_options
from thz_gym.support.messages import InputError

Infos = dict[str, dict[str, Any]]


class UavParallelEnv(ParallelEnv[str, Singles, Any]):
    """One agent per UAV. Each step is one step of `single_env`, the single-agent form."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._view = view = LocalView(env)
        inner = env.unwrapped
        assert isinstance(inner, SingleEnv)
        if env.action_space != inner.action_space:
            raise InputError("This id has a wrapper that changes actions. Register it without.")
        self.single_env, self.render_mode = env, env.render_mode
        self.metadata = {**env.metadata, "name": env.spec.id if env.spec else "thz-gym"}
        self.possible_agents = list(view.agents)
        self.agents: list[str] = []
        self.observation_blocks = view.blocks
        self.observation_spaces = {agent: view.observation_space() for agent in view.agents}
        self.action_spaces = {agent: view.action_space() for agent in view.agents}
        self.state_space = box_of(view.description.blocks)
        self._options = inner.batch.options
        self._state: Singles | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the single-agent form. SuperSuit's wrappers draw from it."""
        return self.single_env.np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self.single_env.np_random = rng

    @property
    def np_random_seed(self) -> int | None:
        """That generator's seed."""
        return self.single_env.np_random_seed

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """That of one UAV. All UAVs have equal spaces."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """That of one UAV. All UAVs have equal spaces."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Singles], Infos]:
        """Begin an episode. An unknown option only gives a warning, as PettingZoo requires."""
        known = known_options(options, self._options)
        observation, info = self.single_env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._report(observation, info)

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one action of each UAV. All UAVs get the whole reward, and all end together."""
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset().")
        action = self._view.joint_action(actions)
        observation, reward, terminated, truncated, info = self.single_env.step(action)
        agents, self.agents = self.agents, [] if terminated or truncated else self.agents
        observations, infos = self._report(observation, info)
        ends = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return observations, dict.fromkeys(agents, float(reward)), *ends, infos

    def state(self) -> Singles:
        """The observation of the single-agent form."""
        if self._state is None:
            raise ResetNeeded("No episode has begun. Call reset() first.")
        return self._state.copy()

    def render(self) -> Any:
        """The picture of the single-agent form."""
        return self.single_env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.single_env.close()

    def _report(self, observation: Any, info: dict[str, Any]) -> tuple[dict[str, Singles], Infos]:
        self._state = self._view.flat(observation)
        return self._view.observations(self._state), self._view.infos(info)
