"""A single-agent environment behind PettingZoo's turn-based interface."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import AECEnv

from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.multi_agent import known_options


class IotAECEnv(AECEnv[str, Any, Any]):
    """One agent per IoT. Each step is one step of `single_env`, the single-agent form."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        inner = env.unwrapped
        assert isinstance(inner, SingleEnv)
        self.single_env, self.render_mode, self._inner = env, env.render_mode, inner
        name = env.spec.id if env.spec else "thz-gym"
        self.metadata = {**env.metadata, "name": name, "is_parallelizable": False}
        self.possible_agents = [f"iot_{iot}" for iot in range(inner.parameters.n_iots)]
        self.agents: list[str] = []
        self.observation_blocks = inner.observation_blocks
        self.observation_spaces = dict.fromkeys(self.possible_agents, env.observation_space)
        self.action_spaces = {agent: deepcopy(env.action_space) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """That of the single-agent form."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """That of the single-agent form."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Begin an episode. An unknown option only gives a warning, as PettingZoo requires."""
        known = known_options(options, self._inner.batch.options)
        observation, info = self.single_env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0) for _ in range(2))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in range(2))
        self.infos = {agent: dict(info) for agent in self.agents}
        blank = spaces.unflatten(
            space := self.single_env.observation_space, -np.ones(spaces.flatdim(space), np.float32)
        )
        self._seen, self._paid = dict.fromkeys(self.agents, blank), self.agents[0]
        vars(self).pop("_skip_agent_selection", None)  # PettingZoo keeps it while agents leave.
        self._pass_turn(observation, info)

    def observe(self, agent: str) -> Any:
        """What this IoT saw at its latest task, or -1 throughout before its first."""
        return deepcopy(self._seen[agent])

    def step(self, action: Any) -> None:
        """Play the action of the IoT whose task it is. That IoT gets the step's reward."""
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset().")
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            self._was_dead_step(action)
            return
        observation, reward, terminated, truncated, info = self.single_env.step(action)
        self.rewards[self._paid], self._paid = 0.0, agent
        self.rewards[agent] = self._cumulative_rewards[agent] = float(reward)
        if terminated or truncated:
            self.terminations = dict.fromkeys(self.agents, terminated)
            self.truncations = dict.fromkeys(self.agents, truncated)
            self.infos = {agent: dict(info) for agent in self.agents}
        self._pass_turn(observation, info)

    def render(self) -> Any:
        """The picture of the single-agent form."""
        return self.single_env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.single_env.close()

    def _pass_turn(self, observation: Any, info: dict[str, Any]) -> None:
        agent = self.agent_selection = self.possible_agents[self._inner.batch.acting_iot(0)]
        self._seen[agent], self.infos[agent] = observation, dict(info)
