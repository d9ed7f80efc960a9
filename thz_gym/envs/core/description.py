"""What an agent may know of an environment beside its observations, however it is wrapped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from thz_gym.envs.blocks import Blocks, join, size_of
from thz_gym.envs.core.state import Singles
from thz_gym.errors import InputError
from thz_gym.parameters import Parameters

if TYPE_CHECKING:
    from thz_gym.envs.fleet.settings import Fleet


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
