"""Observations as named blocks, and typed actions. Both wrap a single or a vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from thz_gym.envs.blocks import Blocks, box_of, join, size_of, split
from thz_gym.envs.core.description import describe
from thz_gym.envs.core.hooks import checked_numbers
from thz_gym.envs.registration import built_in_ids, record_of
from thz_gym.support.messages import InputError

__all__ = ["NamedObservation", "TypedAction"]

_CHOICES = ("server", "route")


class VectorNamedObservation(VectorWrapper):
    """What `NamedObservation` gives for a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._blocks = _observation_blocks(env, env.single_observation_space)
        self.single_observation_space = _dict_space(self._blocks)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, **keywords: Any) -> Any:
        observations, info = self.env.reset(**keywords)
        return split(self._blocks, observations), self._named_final(info)

    def step(self, actions: Any) -> Any:
        observations, *results, info = self.env.step(actions)
        return split(self._blocks, observations), *results, self._named_final(info)

    def _named_final(self, info: dict[str, Any]) -> dict[str, Any]:
        final = info.get("final_obs")
        if final is None:
            return info
        if final.dtype != object:
            return info | {"final_obs": split(self._blocks, final)}
        named = [None if flat is None else split(self._blocks, flat) for flat in final]
        return info | {"final_obs": np.fromiter(named, object, len(named))}


class VectorTypedAction(VectorWrapper):
    """What `TypedAction` gives for a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._blocks = _action_blocks(env, env.single_action_space)
        self.single_action_space = _dict_space(self._blocks, _CHOICES)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Any) -> Any:
        if isinstance(actions, Sequence | np.ndarray) and all(
            isinstance(a, Mapping) for a in actions
        ):
            actions = {name: [one.get(name) for one in actions] for name in self._blocks}
        return self.env.step(_flat_action(self._blocks, actions, (self.num_envs,)))


class _EitherForm:
    """Gives `_vector_form` in place of this class when the environment is a vector one."""

    _vector_form: ClassVar[Any]

    def __new__(cls, env: Any = None) -> Any:
        if isinstance(env, VectorEnv):
            return cls._vector_form(env)
        if hasattr(env, "with_wrapper"):  # The Stable-Baselines3 adapter.
            return env.with_wrapper(cls._vector_form)
        if env is not None and not isinstance(env, gym.Env):
            raise InputError(
                f"{cls.__name__} wraps the result of gym.make, gym.make_vec or make_sb3_env, but "
                f"was given {env!r:.60}."
            )
        return super().__new__(cls)


class NamedObservation(_EitherForm, gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Gives each observation as a dict of its named blocks, in a `Dict` space.

    The values are those of the flat observation: float32 in [-1, 1], such as `iot_xy` of shape
    (I, 2). thz-gym's agents and policies take either form.

    Args:
        env: From `gym.make`, `gym.make_vec` or `make_sb3_env`.

    Examples:
        >>> env = thz_gym.wrappers.NamedObservation(gym.make("THzMEC-Placement-v0"))
        >>> env.reset(seed=0)[0]["uav_xy"].shape
        (3, 2)
    """

    _vector_form = VectorNamedObservation

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._blocks = _observation_blocks(env, env.observation_space)
        self.observation_space = _dict_space(self._blocks)

    def observation(self, observation: Any) -> dict[str, Any]:
        """The blocks of a flat `observation`."""
        return split(self._blocks, observation)


class TypedAction(_EitherForm, gym.ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """Takes the action of `THzMEC-v0` as a dict, with indices for the discrete choices.

    | Key | Space | Meaning |
    |---|---|---|
    | `uav_xy` | `Box(-1, 1, (M, 2))` | Positions, with the area from -1 to 1 |
    | `server` | `MultiDiscrete([J] * I)` | In index order. If it is full, the first with room |
    | `route` | `MultiDiscrete([1 + M] * I)` | 0 is the direct link, and 1 + m is UAV m |
    | `band` | `Box(-1, 1, (U,))` | The k-th lowest entry gets sub-band k |
    | `power` | `Box(-1, 1, (I,))` | A value a requests the power P_UAV (1 + a) / 2, in watts |

    A flat action is still accepted, so thz-gym's agents and policies play under this wrapper.

    Args:
        env: `THzMEC-v0` or a variant, from `gym.make`, `gym.make_vec` or `make_sb3_env`.

    Examples:
        >>> env = thz_gym.wrappers.TypedAction(gym.make("THzMEC-v0"))
        >>> observation, info = env.reset(seed=0)
        >>> action = env.action_space.sample() | {"server": np.arange(20) % 4}
        >>> env.step(action)[4]["decision"].mec[:5]
        array([0, 1, 2, 3, 0])
    """

    _vector_form = VectorTypedAction

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._blocks = _action_blocks(env, env.action_space)
        self.action_space = _dict_space(self._blocks, _CHOICES)

    def action(self, action: Any) -> Any:
        """The flat action that a typed `action` stands for."""
        return _flat_action(self._blocks, action, ())

    def action_of(self, decision: Any) -> dict[str, Any]:
        """The typed action that gives back a feasible `decision` for the current scenario."""
        parts = split(self._blocks, self.env.get_wrapper_attr("action_of")(decision))
        return parts | {name: parts[name].argmax(axis=-1) for name in _CHOICES}


def _observation_blocks(env: Any, space: spaces.Space[Any]) -> Blocks:
    blocks = describe(env).blocks
    if space != box_of(blocks):
        raise InputError("Put NamedObservation before any other wrapper that changes observations.")
    return blocks


def _action_blocks(env: Any, space: spaces.Space[Any]) -> Blocks:
    description = describe(env)
    if (action_blocks := record_of(description.base_id).action_blocks) is None:
        typed = " and ".join(built_in_ids(lambda record: record.action_blocks))
        raise InputError(
            f"TypedAction is for {typed}. The actions of {description.base_id} have only one type."
        )
    if space != description.action_space:
        raise InputError("Put TypedAction before any other wrapper that changes actions.")
    return action_blocks(description.parameters)


def _dict_space(blocks: Blocks, choices: Sequence[str] = ()) -> spaces.Dict:
    """A block in `choices` holds one score per option, which becomes one index."""
    parts: list[tuple[str, spaces.Space[Any]]] = []
    for name, shape in blocks.items():
        if name in choices:
            parts.append((name, spaces.MultiDiscrete(np.full(shape[0], shape[1]))))
        else:
            parts.append((name, spaces.Box(-1, 1, shape)))
    return spaces.Dict(parts)


def _flat_action(blocks: Blocks, action: Any, front: tuple[int, ...]) -> Any:
    if isinstance(action, np.ndarray) and action.shape == (*front, size_of(blocks)):
        return action
    if not isinstance(action, Mapping) or set(action) != set(blocks):
        given = f"has the keys {list(action)}" if isinstance(action, Mapping) else "is no dict"
        raise InputError(f"The action {given}, but it must be a dict of {', '.join(blocks)}.")
    parts = {}
    for name, shape in blocks.items():
        part = checked_numbers(f"For {name}, the action", action[name])
        wanted = front + (shape[:1] if name in _CHOICES else shape)
        if part.shape != wanted:
            raise InputError(
                f"The action's {name} has shape {part.shape}, but it must have shape {wanted}."
            )
        if name in _CHOICES:
            part = part[..., None] == np.arange(shape[1])
            if not part.any(axis=-1).all():
                raise InputError(
                    f"The action's {name} must hold whole numbers from 0 to {shape[1] - 1}."
                )
        parts[name] = part
    return join(blocks, parts)
