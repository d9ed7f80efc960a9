"""A user's functions: finding them by name, and checking what they return."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from thz_gym.envs.blocks import Blocks
from thz_gym.envs.core.validation import require_playable
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import NODE_SPREADS, Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.support.importing import find_object
from thz_gym.support.messages import InputError, warn

Hook = Callable[..., Any]

HOOKS = {
    "reward": "reward(step) -> array of shape (n,)",
    "sampler": "sampler(parameters, rng) -> Scenario",
    "extra_observation": "extra_observation(step) -> {name: array of shape (n, ...)}",
}


def hook_of(keyword: str, given: Hook | str | None) -> Hook | None:
    """The function given for one of `HOOKS`, itself or as "module:name"."""
    found = find_object(given) if isinstance(given, str) else given
    if found is not None and not callable(found):
        raise InputError(
            f"{keyword} is {given!r:.60}, but it must be a function: {HOOKS[keyword]}."
        )
    return found


def checked_rewards(given: Any, n: int) -> Floats:
    """What a user's reward returned for n episodes."""
    rewards = checked_numbers("The reward function", given)
    if rewards.shape != (n,):
        raise InputError(
            f"The reward function returned shape {rewards.shape}, but it must return shape "
            f"({n},): one reward per episode. Every field of step has a batch axis in front, so "
            "reduce the others only, as in .max(axis=1)."
        )
    if not np.isfinite(rewards).all():
        raise InputError(
            f"The reward function returned {rewards[~np.isfinite(rewards)][0]}, but rewards must "
            "be finite. A blocked link can take 1e300 s; step.cost_s softens such delays."
        )
    return rewards


def checked_scenario(given: Any, p: Parameters) -> Scenario:
    """What a user's sampler returned."""
    if not isinstance(given, Scenario):
        raise InputError(
            f"The sampler returned {given!r:.60}, but it must return "
            "Scenario(parameters, iot_xy_m, mec_xy_m)."
        )
    advice = (
        "A sampler must keep the parameters that it is given, with as many nodes, all within a "
        "square of area_m. Set other parameters in gym.make."
    )
    require_playable(p, given, advice)
    if undrawn := tuple(name for name in NODE_SPREADS if getattr(given.parameters, name)):
        _warn_once_of_spreads(undrawn)
    return given


@cache
def _warn_once_of_spreads(names: tuple[str, ...]) -> None:
    warn(
        f"The sampler does not use {', '.join(names)}, so those nodes are equal. To draw them, "
        "start from nodes = Scenario.sample(parameters, rng), and return "
        "Scenario(nodes.parameters, iot_xy_m, mec_xy_m)."
    )


def checked_blocks(given: Any, n: int) -> dict[str, Floats]:
    """What a user's observation function returned for n episodes, each at least of shape (n, 1)."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f"The observation function returned {given!r:.60}, but it must return a dict from "
            "names to arrays."
        )
    blocks = {}
    for name, values in given.items():
        array = checked_numbers(f"The observation block {name!r}", values)
        if array.shape[:1] != (n,):
            raise InputError(
                f"The observation block {name!r} has shape {array.shape}, but its first axis "
                f"must be the batch, of length {n}."
            )
        blocks[name] = array[:, None] if array.ndim == 1 else array
    return blocks


def require_new_names(found: Mapping[str, Any], taken: Mapping[str, Any]) -> None:
    """Raise `InputError` if a user's block has the name of another."""
    for name in found.keys() & taken.keys():
        raise InputError(f"The observation already has a block {name!r}. Choose another name.")


def require_declared(found: Mapping[str, Floats], declared: Blocks) -> None:
    """Raise `InputError` unless these blocks have their first shapes, and fit the space."""
    shapes = {name: values.shape[1:] for name, values in found.items()}
    if shapes != declared:
        raise InputError(
            f"The observation function returned the blocks {shapes}, but at first it returned "
            f"{declared}. Names and shapes must not change."
        )
    for name, values in found.items():
        for value in values[~(np.abs(values) <= 1 + 1e-6)]:
            raise InputError(
                f"The observation block {name!r} holds {value:g}, but observations lie in "
                "[-1, 1]. Scale it, for example as x / (x + typical) or with np.tanh."
            )


def checked_numbers(subject: str, given: Any) -> Floats:
    """What a user's function gave, as an array. `subject` opens the error message."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{subject} gave {given!r:.60}, but it must give an array of numbers.")
    return array.astype(np.float64, copy=False)
