"""One agent per UAV: the PettingZoo form of an environment, and its policies as one agent."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from thz_gym.envs.core.state import Singles
from thz_gym.envs.core.wrapping import describe_for_agent
from thz_gym.envs.registration import record_of
from thz_gym.envs.uav.local_view import LocalView
from thz_gym.errors import InputError

if TYPE_CHECKING:
    from thz_gym.envs.parallel import UavParallelEnv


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
    if find_spec("pettingzoo") is None:
        raise ImportError(
            "parallel_env needs the extra thz-gym[multi-agent] (pettingzoo is not installed). "
            'In a clone of thz-gym, run: pip install ".[multi-agent]"'
        )
    from thz_gym.envs.parallel import UavParallelEnv

    return UavParallelEnv(gym.make(record_of(env_id).env_id, **keywords))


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
