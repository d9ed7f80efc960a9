"""What an agent may know of an environment, and the wrappers under which it cannot play.

Equal spaces prove nothing, and neither does a wrapper's class: `ClipAction` changes no action of
ours. So a copy of a doubtful wrapper is tried around a stand-in for the environment.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from thz_gym.envs.blocks import Blocks, box_of, join, size_of, split
from thz_gym.envs.core.state import Singles
from thz_gym.envs.nodes import node_blocks
from thz_gym.envs.power import POWER_BLOCK
from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import InputError

if TYPE_CHECKING:
    from thz_gym.envs.fleet.settings import Fleet
    from thz_gym.envs.offload.settings import Offload
# Their wrappers show by a space or a method that they transform. The others may write files.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "minari.")
_TRANSFORMS = ("observation", "observations", "action", "actions")
_CHANGE_LATER_STEPS = {"StickyAction", "RepeatAction", "MaxAndSkipObservation"}
_KEEP_VALUES = {"NamedObservation", "TypedAction", "ClipAction", "FlattenObservation"}


@dataclass(frozen=True)
class EnvDescription:
    """Shapes and limits, but no episode's state and none of the user's functions."""

    base_id: str  # the id that defines the dynamics; a variant has that of its base
    parameters: Parameters
    blocks: Blocks  # of an observation, with the user's extra ones last
    extra_blocks: Blocks
    action_space: spaces.Space[Any]
    reach_m: float = 0.0  # the longest flight that an action asks of a UAV
    iot_reach_m: float = 0.0  # the longest move of an IoT in a step
    fleet: "Fleet | None" = None  # the slots, batteries and chargers of Fleet
    offload: "Offload | None" = None  # the reports, sizes and CPUs of Offload
    has_node_blocks: bool = True  # whether unequal nodes add blocks. If not, its own show them.

    @property
    def power_control(self) -> bool:
        """Whether each UAV's move in an action is followed by its share of its budget."""
        return POWER_BLOCK in self.blocks and POWER_BLOCK not in self.extra_blocks

    def without_power_control(self) -> "EnvDescription":
        """That of the same environment without that keyword."""
        if not self.power_control:
            return self
        blocks = {name: shape for name, shape in self.blocks.items() if name != POWER_BLOCK}
        moves = box_of({"moves": (self.parameters.n_uavs, 2)})
        return replace(self, blocks=blocks, action_space=moves)

    def with_nodes(self, unequal: bool) -> "EnvDescription":
        """That of the same environment with the blocks of unequal nodes, or without them."""
        if unequal == self.parameters.unequal or not self.has_node_blocks:
            return self
        p = self.parameters.replace(task_bits_spread=0.5) if unequal else self.parameters.averaged()
        later = {*node_blocks(self.parameters), *self.extra_blocks}
        own = {name: shape for name, shape in self.blocks.items() if name not in later}
        return replace(self, parameters=p, blocks={**own, **node_blocks(p), **self.extra_blocks})


def describe(env: Any) -> EnvDescription:
    """That of an environment, a Gymnasium vector environment or a Stable-Baselines3 `VecEnv`."""
    inner = getattr(env, "unwrapped", None)
    found = getattr(inner, "description", None)
    ask = getattr(inner, "env_method", None) or getattr(inner, "call", None)
    # A worker dies when asked for an attribute that it lacks.
    if found is None and ask is not None and all(ask("has_wrapper_attr", "description")):
        found = ask("get_wrapper_attr", "description")[0]
    if not isinstance(found, EnvDescription):
        raise InputError(
            f"env is {env!r:.80}, but it must be one of thz-gym's, such as gym.make('THzMEC-v0')."
        )
    return found


def checked_observations(given: Any, blocks: Blocks, reader: str) -> tuple[Singles, bool]:
    """Flat observations with one batch axis, and whether a single one was given."""
    size = size_of(blocks)
    try:
        named = isinstance(given, Mapping)
        observations = np.asarray(join(blocks, given) if named else given, np.float32)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"The observation is {given!r:.60}, but it must be an array, or a dict of all its "
            "blocks. reset() returns (observation, info)."
        ) from None
    if observations.ndim not in (1, 2) or observations.shape[-1] != size:
        raise InputError(
            f"The observation has shape {observations.shape}, but {reader} takes ({size},) or "
            f"(n, {size}). It comes from an environment of another size or id."
        )
    if not (np.abs(observations) <= 1).all():
        raise InputError(
            f"The observation holds NaN or values outside -1 to 1, but {reader} takes it as the "
            "environment gives it. Remove any wrapper that changes observations."
        )
    return observations.reshape(-1, size), observations.ndim == 1


def describe_for_agent(env: Any) -> EnvDescription:
    """`describe`, or `InputError` if a wrapper changes what the agent sees or does."""
    description = describe(env)
    for name in _changing_wrappers(env, description):
        raise InputError(
            f"The wrapper {name} changes observations or actions, but this agent reads and gives "
            "the environment's own. Remove the wrapper. If the change is part of your experiment, "
            "make the agent from an environment without it."
        )
    return description


def _changing_wrappers(env: Any, description: EnvDescription) -> Iterator[str]:
    """Their names, from the innermost outward."""
    held = vars(env)
    if (inner := held.get("venv", held.get("env"))) is not None:
        yield from _changing_wrappers(inner, description)
        if _changes(env, inner, description):
            yield type(env).__name__
    elif "processes" in held:
        yield from _changing_in_workers(env, description)
    else:
        for one in held.get("envs", ()):
            yield from _changing_wrappers(one, description)


def _changes(wrapper: Any, inner: Any, description: EnvDescription) -> bool:
    kind = type(wrapper)
    if kind.__module__.startswith(("thz_gym.", "thz_bench.")):
        return False
    if any(base.__name__ in _CHANGE_LATER_STEPS for base in kind.__mro__):
        return True
    transforms = (
        any(hasattr(kind, name) for name in _TRANSFORMS)
        or "obs_rms" in vars(wrapper)
        or _spaces(wrapper) != _spaces(inner)
    )
    if not transforms and kind.__module__.startswith(_LIBRARIES):
        return False
    stand_in = _StandIn(inner, description)
    twin = object.__new__(kind)
    for name, value in vars(wrapper).items():
        with suppress(Exception):  # Such as an open file, which the copy must not reach.
            vars(twin)[name] = deepcopy(value, {id(inner): stand_in, id(wrapper): twin})
    verdicts = []
    for trial in (stand_in.keeps_observation, stand_in.keeps_action):
        with suppress(Exception, _Arrived):  # The wrapper needs more than the stand-in has.
            verdicts.append(trial(twin))
    return not all(verdicts) or (transforms and len(verdicts) < 2)


def _changing_in_workers(envs: Any, description: EnvDescription) -> Iterator[str]:
    """Wrappers in other processes cannot be tried, so their names, spaces and methods decide."""
    call = envs.env_method if hasattr(envs, "env_method") else envs.call
    stacks = dict.fromkeys(call("__str__"))
    names = {name for stack in stacks for name in re.findall(r"<(\w+)", stack)}
    yield from sorted(n for n in names - _KEEP_VALUES if n.endswith(("Observation", "Action")))
    if not names & _KEEP_VALUES and (
        any(any(call("has_wrapper_attr", name)) for name in _TRANSFORMS)
        or _spaces(envs) != [box_of(description.blocks), description.action_space]
    ):
        yield f"in {' or '.join(stacks)}"


def _spaces(env: Any) -> list[Any]:
    """Those of one episode."""
    prefix = "single_" if isinstance(env, gym.vector.VectorEnv) else ""
    return [getattr(env, f"{prefix}{kind}_space") for kind in ("observation", "action")]


class _Arrived(BaseException):
    """Ends a step as soon as its action arrives, so that the wrapper logs no result."""


class _StandIn:
    """Gives a wrapper one known observation, and takes one known action."""

    closed = True

    def __init__(self, inner: Any, description: EnvDescription) -> None:
        self.unwrapped, self.np_random = self, np.random.default_rng(0)
        self.parameters, self._blocks = description.parameters, description.blocks
        self.observation_space, self.action_space = inner.observation_space, inner.action_space
        self.single_observation_space, self.single_action_space = _spaces(inner)
        self.metadata = dict(inner.metadata)
        is_single = isinstance(inner, gym.Env)
        self.num_envs = 1 if is_single else inner.num_envs
        self._has_info = is_single or isinstance(inner, gym.vector.VectorEnv)
        front, space = () if is_single else (self.num_envs,), description.action_space
        self._observation = _ramp(front, size_of(self._blocks))
        self._action: Any = (
            np.full(front, space.n - 1)[()]
            if isinstance(space, gym.spaces.Discrete)
            else _ramp(front, *(space.shape or ()))
        )

    def reset(self, *_arguments: Any, **_keywords: Any) -> Any:
        flat = self._observation.copy()
        named = isinstance(self.observation_space, gym.spaces.Dict)
        observation = split(self._blocks, flat) if named else flat
        return (observation, {}) if self._has_info else observation

    def step(self, action: Any) -> NoReturn:
        raise _Arrived(action)

    step_async = step

    def keeps_observation(self, wrapper: Any) -> bool:
        seen = wrapper.reset()[0] if self._has_info else wrapper.reset()
        if isinstance(seen, Mapping) and seen.keys() == self._blocks.keys():
            seen = join(self._blocks, seen)
        return _is_same(seen, self._observation)

    def keeps_action(self, wrapper: Any) -> bool:
        try:
            wrapper.step(self._action.copy())
        except _Arrived as arrived:
            return _is_same(arrived.args[0], self._action)
        return False


def _ramp(front: tuple[int, ...], size: int) -> Any:
    """Values from -1 to 1, and not symmetric, so that a change of sign and order shows."""
    return np.tile(2 * np.linspace(0, 1, size, dtype=np.float32) ** 2 - 1, (*front, 1))


def _is_same(found: Any, wanted: Any) -> bool:
    return np.shape(found) == np.shape(wanted) and np.allclose(found, wanted, 0, 1e-6)
