"""The forms with several agents. For UAVs: their parts of observations and actions, and teams."""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from thz_gym.envs.blocks import Blocks, box_of, size_of, split
from thz_gym.envs.core.description import checked_observations, describe, describe_for_agent
from thz_gym.envs.core.state import Singles
from thz_gym.envs.core.validation import checked_actions
from thz_gym.envs.registration import built_in_ids, record_of
from thz_gym.support.messages import InputError, unknown_name, warn

if TYPE_CHECKING:
    from thz_gym.envs.parallel import UavParallelEnv
    from thz_gym.envs.turns import IotAECEnv


class LocalView:
    """A UAV sees its own row of each block named `uav_...`, and the shared blocks.

    A user's extra block is shared, unless it has such a name and one row per UAV. Any summary
    of the other UAVs, as Fleet has, comes last.
    """

    def __init__(self, env: Any) -> None:
        self.description = description = describe(env)
        if (shared := record_of(description.base_id).shared_blocks) is None:
            known = built_in_ids(lambda record: record.shared_blocks is not None)
            raise InputError(
                f"{description.base_id} has no form with one agent per UAV. Choose from: "
                f"{', '.join(known)}, or a variant of these."
            )
        n_uavs = description.parameters.n_uavs
        if n_uavs == 0:
            raise InputError("n_uavs is 0, so there is no agent. Give at least one UAV.")
        self.agents = [f"uav_{uav}" for uav in range(n_uavs)]
        places = split(description.blocks, np.arange(size_of(description.blocks)))
        rows = {}
        for name, block in places.items():
            if name.startswith("uav_") and block.shape[:1] == (n_uavs,):
                rows[name] = block
            elif name in shared or name in description.extra_blocks:
                rows[name] = np.broadcast_to(block, (n_uavs, *block.shape))
        self._places = np.hstack([block.reshape(n_uavs, -1) for block in rows.values()])
        rows |= self._others(np.zeros(size_of(description.blocks), np.float32))
        self.blocks: Blocks = {name: block.shape[1:] or (1,) for name, block in rows.items()}
        self._action_size = (description.action_space.shape or (0,))[0] // n_uavs
        self._action_space = self.action_space()

    def observation_space(self) -> spaces.Space[Any]:
        """A new space of one UAV's observations."""
        return box_of(self.blocks)

    def action_space(self) -> spaces.Space[Any]:
        """A new space of one UAV's actions."""
        return spaces.Box(-1.0, 1.0, (self._action_size,), np.float32)

    def flat(self, observation: Any) -> Singles:
        """One joint observation, which may be a dict of its blocks, as a vector."""
        rows, single = checked_observations(observation, self.description.blocks, "a team")
        if not single:
            raise InputError(f"A team plays one episode, but was given {len(rows)} observations.")
        flat: Singles = rows[0]
        return flat

    def observations(self, flat: Singles) -> dict[str, Singles]:
        """Each UAV's part of a joint observation."""
        rows = flat[self._places]
        if others := self._others(flat):
            rows = np.hstack([rows, *others.values()])
        return dict(zip(self.agents, rows, strict=True))

    def infos(self, info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """For each UAV the whole `info`, and as `own_...` its entry of the arrays over all UAVs."""
        keys = [key for key in record_of(self.description.base_id).uav_info if key in info]
        return {
            agent: {**info, **{f"own_{key.removeprefix('uav_')}": info[key][uav] for key in keys}}
            for uav, agent in enumerate(self.agents)
        }

    def joint_action(self, actions: Any) -> Singles:
        """The joint action, from a dict with each UAV's action."""
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            given = f"are for {list(actions)}" if isinstance(actions, Mapping) else "are no dict"
            raise InputError(
                f"The actions {given:.100}, but they must be a dict with one action for each of "
                f"uav_0 to {self.agents[-1]}."
            )
        parts = []
        for agent in self.agents:
            try:
                parts.append(checked_actions(self._action_space, actions[agent], ()))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        return np.concatenate(parts, axis=None)

    def _others(self, flat: Singles) -> dict[str, Singles]:
        summarise = record_of(self.description.base_id).others_blocks
        return summarise(split(self.description.blocks, flat)) if summarise else {}


def parallel_env(env_id: str, **keywords: Any) -> "UavParallelEnv":
    """Make a PettingZoo `ParallelEnv` with one agent per UAV. This needs the extra `multi-agent`.

    The agents are `uav_0`, `uav_1` and so on. Each has a local observation, whose blocks are named
    in `observation_blocks`, and its own part of the action. All get the reward of the single-agent
    form, and `state()` is that form's observation. `single_env` is that form itself.

    Args:
        env_id: The id of Placement, Mobile or Fleet, or of a variant of these.
        **keywords: Those of `gym.make`, such as `reward`, `sampler` or any parameter.

    Examples:
        >>> env = thz_gym.parallel_env("THzMEC-Placement-v0", n_uavs=2)
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {"uav_0": [0.1, 0.0], "uav_1": [0.0, 0.1]}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> observations["uav_1"].shape, env.state().shape
        ((17,), (100,))
    """
    _require_pettingzoo("parallel_env")
    from thz_gym.envs.parallel import UavParallelEnv

    return UavParallelEnv(gym.make(record_of(env_id).env_id, **keywords))


def aec_env(env_id: str, **keywords: Any) -> "IotAECEnv":
    """Make a PettingZoo `AECEnv` with one agent per IoT. This needs the extra `multi-agent`.

    The agents are `iot_0`, `iot_1` and so on, and the IoT whose task it is has the turn. It gets
    the observation and the reward of the single-agent form, which is `single_env`. So all rewards
    add up to that form's return, and a policy of that form plays each agent.

    Args:
        env_id: The id of Offload, or of a variant.
        **keywords: Those of `gym.make`, such as `reward`, `n_tasks` or any parameter.

    Examples:
        >>> env = thz_gym.aec_env("THzMEC-Offload-v0", n_tasks=100)
        >>> env.reset(seed=0)
        >>> for agent in env.agent_iter():
        ...     observation, reward, terminated, truncated, info = env.last()
        ...     env.step(None if terminated or truncated else 0)
    """
    _require_pettingzoo("aec_env")
    from thz_gym.envs.turns import IotAECEnv

    if not (record := record_of(env_id)).takes_turns:
        known = " or ".join(built_in_ids(lambda record: record.takes_turns))
        raise InputError(f"In {env_id}, IoTs take no turns. Use {known}, or parallel_env.")
    return IotAECEnv(gym.make(record.env_id, **keywords))


def known_options(options: Mapping[str, Any] | None, known: Sequence[str]) -> dict[str, Any]:
    """Those options of `reset` that an environment takes. The others give a warning."""
    for name in (name for name in options or () if name not in known):
        warn(f"{unknown_name('reset option', name, known)} It is ignored.")
    return {name: value for name, value in (options or {}).items() if name in known}


def _require_pettingzoo(function: str) -> None:
    if find_spec("pettingzoo") is None:
        raise ImportError(
            f"{function} needs the extra thz-gym[multi-agent] (pettingzoo is not installed). "
            'In a clone of thz-gym, run: pip install ".[multi-agent]"'
        )


class TeamPolicy:
    """Plays a policy of `parallel_env` in the single-agent form, as `thz-gym bench` needs.

    The policy is given the local observations only. This class does not need PettingZoo.

    Args:
        env: Placement, Mobile or Fleet, or a variant, from `gym.make`.
        policy: A function from a dict of each UAV's observation to a dict of each UAV's action.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0", n_uavs=2)
        >>> team = thz_gym.TeamPolicy(env, lambda seen: {uav: [1, 0] for uav in seen})
        >>> team.predict(env.reset(seed=0)[0])[0]
        array([1., 0., 1., 0.], dtype=float32)
    """

    def __init__(self, env: Any, policy: Callable[[dict[str, Singles]], Mapping[str, Any]]) -> None:
        if not callable(policy):
            raise InputError(f"policy is {policy!r:.60}, but it must be a function.")
        describe_for_agent(env)
        self._view, self._policy = LocalView(env), policy

    def predict(self, observation: Any, **_: Any) -> tuple[Singles, None]:
        """Choose the joint action, as Stable-Baselines3's `predict` does.

        Args:
            observation: One observation of the single-agent form.
            **_: Not used.

        Returns:
            The action, and None for the recurrent state.
        """
        view = self._view
        return view.joint_action(self._policy(view.observations(view.flat(observation)))), None
