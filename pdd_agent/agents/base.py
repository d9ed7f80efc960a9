"""What the agents share: `predict`, and the moves of `Descend`, which Fleet's rules make too."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thz_gym.envs.blocks import box_of
from thz_gym.envs.core.description import EnvDescription, checked_observations, describe_for_agent
from thz_gym.envs.core.state import Singles
from thz_gym.envs.nodes import observed_nodes
from thz_gym.envs.registration import built_in_ids, record_of
from thz_gym.envs.uavs import offsets_m
from thz_gym.inner_solver.descent import descent_step_m
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.support.messages import InputError


def in_metres(p: Parameters, xy: Floats) -> Floats:
    """Observed positions, measured from the area's corner."""
    return 0.5 * p.area_m * (xy + 1)


def observed_scenario(p: Parameters, seen: Mapping[str, Floats], moves_m: Any = 0.0) -> Scenario:
    """The scenario in the blocks of one observation, after the IoTs have made these moves."""
    iot_xy_m = np.clip(in_metres(p, seen["iot_xy"]) + moves_m, 0, p.area_m)
    return Scenario(p, iot_xy_m, in_metres(p, seen["mec_xy"]), **observed_nodes(p, seen))


class Agent(ABC):
    """Plays from observations alone, as a Stable-Baselines3 model does."""

    def __init__(self, description: EnvDescription) -> None:
        self.description = description
        self.env_id, self.parameters = description.base_id, description.parameters
        self.blocks, self.action_space = description.blocks, description.action_space
        self.observation_space = box_of(self.blocks)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,  # noqa: ARG002
        deterministic: bool = True,  # noqa: ARG002
        action_masks: Any = None,  # noqa: ARG002
    ) -> tuple[NDArray[Any], Any]:
        """Choose an action, as Stable-Baselines3's `predict` does.

        Args:
            observation: (size,) or (n, size), as the environment gives it, or a dict of its blocks.
            state: Returned unchanged.
            episode_start: Not used.
            deterministic: Not used.
            action_masks: Not used, since the observation holds the masks.

        Returns:
            The action, or n actions, and `state`.
        """
        reader = f"this agent for {self.env_id}"
        observations, single = checked_observations(observation, self.blocks, reader)
        actions = self.act(observations)
        return actions[0] if single else actions, state

    @abstractmethod
    def act(self, observations: Singles) -> NDArray[Any]:
        """An action for each row of `observations`, of shape (n, size)."""

    def at_full_power(self, actions: NDArray[Any]) -> NDArray[Any]:
        """The actions here that equal n `actions` of the environment without `power_control`."""
        if not self.description.power_control:
            return actions
        n, n_uavs = len(actions), self.parameters.n_uavs
        by_uav = np.ones((n, n_uavs, 3), np.float32)
        by_uav[..., :2] = actions.reshape(n, n_uavs, 2)
        return by_uav.reshape(n, 3 * n_uavs)


class Rule(Agent):
    """An agent for one kind of action, which is an `EnvRecord.action`."""

    action: str
    takes_seed = False  # after the environment, because it draws random numbers

    def __init__(self, env: Any) -> None:
        description = describe_for_agent(env)
        if record_of(description.base_id).action != self.action:
            played = " and ".join(built_in_ids(lambda record: record.action == self.action))
            raise InputError(f"This rule plays {played}, not {description.base_id}.")
        super().__init__(description)


def descent_moves_m(
    p: Parameters, seen: Mapping[str, Floats], stretch: Any = 1.0, drift_m: Any = 0.0
) -> Floats:
    """(n, M, 2): each UAV's step times `stretch`. A UAV without IoTs goes to the slowest IoT."""
    to_m = offsets_m(p, seen["uav_offsets"][:, :, :3])
    is_idle, servers_share = seen["uav_shares"][..., :1] == 0, seen["uav_shares"][..., 2:]
    to_iots_m, to_servers_m, to_slowest_m = to_m[:, :, 0], to_m[:, :, 1], to_m[:, :, 2]
    steps_m = descent_step_m(to_iots_m + drift_m, to_servers_m, servers_share)
    return np.where(is_idle, to_slowest_m, stretch * steps_m)


def within_reach(moves_m: Floats, reach_m: float) -> Floats:
    """Moves as shares of the reach, shortened to a length of at most 1."""
    lengths_m = np.linalg.norm(moves_m, axis=-1, keepdims=True)
    shares: Floats = moves_m / np.maximum(lengths_m, max(reach_m, 1e-300))
    return shares
