"""A user's `module:callable`: finding it, and telling a solver from a policy."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from thz_gym.envs.core.hooks import Hook
from thz_gym.support.fingerprints import fingerprint_of
from thz_gym.support.importing import find_module, find_object
from thz_gym.support.messages import InputError

_ENVIRONMENT = ("env", "environment")
_OBSERVATION = ("obs", "observation", "observations")


def find(target: str) -> Any:
    """The solver or policy that `module:name` or `folder/file.py:name` stands for."""
    module_name, _, name = target.rpartition(":")
    if not module_name or (module_name.startswith(".") and not module_name.endswith(".py")):
        raise InputError(f"{target} names no module. Give module:name or folder/file.py:name.")
    found = find_object(target)
    if not (callable(found) or hasattr(found, "predict")):
        raise InputError(f"{name} is a {type(found).__name__}, not a solver or a policy.")
    return found


def fingerprint_of_file(target: str) -> str:
    """That of the module of `module:name`, with the user's files that it imports.

    It is the module's and not the object's, whose state may differ from process to process.
    """
    return _fingerprint(target.rpartition(":")[0], Path.cwd())


@cache
def _fingerprint(module: str, _folder: Path) -> str:
    return fingerprint_of(find_module(module))


def unwrap(found: Any, options: Mapping[str, Any]) -> Any:
    """Give the options to a callable, and call it if it needs nothing more."""
    if _is_model(found):
        if options:
            raise InputError(f"An object with predict takes no options, but has {dict(options)}.")
        return found
    if options:
        try:
            inspect.signature(found).bind_partial(**options)
        except TypeError as error:
            raise InputError(f"It does not take these options: {error}.") from None
        found = partial(found, **options)
    parameters = inspect.signature(found).parameters.values()
    takes_problem = _first_parameter(found) in (*_ENVIRONMENT, *_OBSERVATION, "scenario")
    if takes_problem or any(p.default is p.empty and p.kind < p.KEYWORD_ONLY for p in parameters):
        return found
    made = found()
    if not (callable(made) or _is_model(made)):
        raise InputError(
            f"It takes no argument and gave {made!r:.60}. A solver takes the scenario; a factory "
            "gives a solver or a policy."
        )
    return made


def is_policy(agent: Any) -> bool:
    """Whether an unwrapped callable plays an environment, as far as its form tells."""
    return (
        hasattr(getattr(agent, "func", agent), "predict")
        or _first_parameter(agent) in _ENVIRONMENT + _OBSERVATION
    )


def takes(agent: Any, keyword: str) -> bool:
    """Whether an unwrapped callable has a parameter of this name."""
    return callable(agent) and keyword in inspect.signature(agent).parameters


def asks_for(agent: Any, key: str) -> bool:
    """Whether an unwrapped callable is no policy, and its first parameter has this name."""
    return not is_policy(agent) and _first_parameter(agent) == key


def seeded(agent: Callable[..., Any], seed: int, reward: Hook) -> Callable[[Any], Any]:
    """A solver or planner, which is given `rng`, `seed` or `reward` if it names one."""
    parameters = inspect.signature(agent).parameters
    offered = {"rng": np.random.default_rng(seed), "seed": seed, "reward": reward}
    chosen = getattr(agent, "keywords", {})
    keywords = {key: offered[key] for key in offered if key in parameters and key not in chosen}
    return partial(agent, **keywords)


def policy_of(agent: Any, env: Any) -> Any:
    """An object with `predict`, or a function of the observation."""
    is_class = inspect.isclass(getattr(agent, "func", agent))
    if not _is_model(agent) and (is_class or _first_parameter(agent) in _ENVIRONMENT):
        return agent(env)
    return agent


def _is_model(found: Any) -> bool:
    return hasattr(found, "predict") and not inspect.isclass(found)


def _first_parameter(function: Any) -> str:
    return next(iter(inspect.signature(function).parameters), "").strip("_")
