"""The `predict` that all agents share, and the simple rules that a policy must beat."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thz_gym.envs.blocks import size_of, split
from thz_gym.envs.reading import batch_of, checked_observations
from thz_gym.envs.state import Singles


class Agent(ABC):
    """Plays from observations alone, as a Stable-Baselines3 model does."""

    def __init__(self, env: Any, plays: tuple[str, ...] | None = None) -> None:
        batch = batch_of(env)
        if plays is not None and batch.env_id not in plays:
            raise ValueError(
                f"{type(self).__name__} plays {' and '.join(plays)}, not {batch.env_id}."
            )
        self.env_id, self.parameters, self.blocks = batch.env_id, batch.parameters, batch.blocks
        self.observation_space, self.action_space = batch.observation_space, batch.action_space

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,  # noqa: ARG002
        deterministic: bool = True,  # noqa: ARG002
        action_masks: Any = None,  # noqa: ARG002
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation, or one for each of a batch, and `state` unchanged."""
        reader = f"this agent for {self.env_id}"
        observations, single = checked_observations(observation, size_of(self.blocks), reader)
        actions = self.act(observations)
        return actions[0] if single else actions, state

    @abstractmethod
    def act(self, observations: Singles) -> NDArray[Any]:
        """An action for each row."""


class Hover(Agent):
    """Leaves the UAVs at their k-means start, in Placement and Mobile."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, ("THzMEC-Placement-v0", "THzMEC-Mobile-v0"))

    def act(self, observations: Singles) -> Singles:
        return np.zeros((len(observations), 2 * self.parameters.n_uavs), np.float32)


class LeastAddedDelay(Agent):
    """Gives each IoT the allowed server and route that add the least delay now, in Assign."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, ("THzMEC-Assign-v0",))

    def act(self, observations: Singles) -> NDArray[np.int64]:
        from thz_gym.envs.choices import least_added

        choices = split(self.blocks, observations)["choices"]
        return np.array([least_added(row.flatten()) for row in choices], np.int64)
