"""The checks on what users give an environment: keywords, scenarios, actions and slot tables."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from thz_gym.model.arrays import Bools
from thz_gym.model.parameters import NODE_SPREADS, PER_NODE, Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.support.messages import InputError, UnknownKeywordError, require_type, unknown_name

# Observations carry the rates, so a scenario is free to have others.
_FREE = ("arrival_rate_per_s", "arrival_spread", "n_bands", "area_m")
_OF_NODES = (*PER_NODE, *NODE_SPREADS)  # Observations carry these too, if nodes may be unequal.
_HOOKS = ("reward", "sampler", "extra_observation")
KEYWORDS = (*Parameters.model_fields, "parameters", "preset", "scenario", "info", *_HOOKS)
"""Those of `gym.make` that every environment takes."""

_OF_OTHERS = {
    "power_control": "Only Placement and Mobile take it. The action of THzMEC-v0 already holds the "
    "powers, and an EnvDefinition may return power_share."
}


def parameters_of(
    parameters: Parameters | None,
    preset: str | None,
    scenario: Scenario | None,
    changes: Mapping[str, Any],
    default_preset: str,
    own_keywords: Iterable[str],
) -> Parameters:
    """The parameters that the keywords of `gym.make` describe."""
    for name in sorted(changes.keys() - Parameters.model_fields.keys()):
        hint = _OF_OTHERS.get(name) or unknown_name("parameter", name, [*KEYWORDS, *own_keywords])
        raise UnknownKeywordError(f"Got an unexpected keyword argument {name!r}. {hint}")
    if parameters is not None and preset is not None:
        raise InputError("Give parameters or a preset, not both.")
    if parameters is not None:
        require_type("parameters", parameters, Parameters)
        return parameters.replace(**changes)
    if scenario is not None and preset is None:
        require_type("scenario", scenario, Scenario)
        return scenario.parameters.replace(**changes)
    return Parameters.preset(default_preset if preset is None else preset, **changes)


def require_playable(
    p: Parameters,
    scenario: Scenario,
    advice: str = "Make one for it with gym.make(id, scenario=scenario).",
) -> None:
    """Raise `InputError` unless an agent that knows `p` can read the scenario from observations."""
    require_type("scenario", scenario, Scenario)
    given = scenario.parameters
    if given == p:
        return
    if not p.unequal and any(type(getattr(given, name)) is tuple for name in PER_NODE):
        raise InputError(
            "The scenario has unequal servers or task sizes, but this environment was made for "
            "equal ones, and its observation cannot show them. Make it with that scenario, or with "
            f'preset="unequal", or with any of {", ".join(NODE_SPREADS)} above 0.'
        )
    free = (*_FREE, *(_OF_NODES if p.unequal else NODE_SPREADS))
    pairs = {name: (getattr(given, name), value) for name, value in p if name not in free}
    pairs["n_bands"] = (given.band_count, p.band_count)
    if given.area_m > p.area_m:
        pairs["area_m"] = (given.area_m, p.area_m)
    if unlike := [f"{name} is {a!r}, not {b!r}" for name, (a, b) in pairs.items() if a != b]:
        raise InputError(
            f"The scenario does not fit this environment: its {'; '.join(unlike)}. {advice}"
        )


def require_stored_episode(name: str, given: object, kind: type, scenario: object) -> None:
    """Raise `InputError` unless the keyword or option `name` has this type, and no scenario too."""
    require_type(name, given, kind)
    if scenario is not None:
        raise InputError(f"Give {name} or scenario, not both: the {name} has its own nodes.")


def checked_actions(space: spaces.Space[Any], given: Any, front: tuple[int, ...]) -> Any:
    """Actions of shape `front + space.shape`, as kernels take them: with one batch axis."""
    if not front and type(given) in (int, np.int64) and 0 <= given < getattr(space, "n", 0):
        return np.array([given], np.int64)
    shape = front + (space.shape or ())
    try:
        actions = np.asarray(given)
    except ValueError:
        actions = np.asarray(None)
    if actions.dtype.kind not in "fiub":
        raise InputError(f"The action is {given!r:.60}, but it must be numbers of shape {shape}.")
    if actions.shape != shape:
        raise InputError(f"The action has shape {actions.shape}, but it must have shape {shape}.")
    if not front:
        actions = actions[None]
    if actions.size and math.isnan(np.minimum.reduce(actions, None)):
        raise InputError("The action holds NaN. A policy that gives NaN has usually diverged.")
    if isinstance(space, spaces.Discrete):
        if actions.min() < 0 or actions.max() >= space.n or (actions % 1).any():
            raise InputError(
                f"The action is {given!r:.60}, but it must be a whole number from 0 to "
                f"{space.n - 1}."
            )
        return actions.astype(np.int64)
    if actions.dtype != np.float32:
        actions = np.clip(actions.astype(np.float64), -1, 1)  # Before float32 can overflow.
    elif actions.flags.carray:
        return actions
    return np.array(actions, np.float32, order="C")


def per_slot(name: str, values: ArrayLike) -> NDArray[Any]:
    """Numbers with a row for each slot. An error names the first row or value that is at fault."""
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(values)
        return array if array.dtype.kind in "fiub" else array.astype(np.float64)
    fault = next(_faults(name, values, values), f"{name} is {values!r:.60}")
    raise InputError(f"{fault}. Give a row of numbers for each slot, all of the same shape.")


def require_all(name: str, array: NDArray[Any], fine: Bools, column: str, rule: str) -> None:
    """Raise `InputError` for the first value of a table of slots that is not fine."""
    if not fine.all():
        at = np.unravel_index(fine.argmin(), fine.shape)
        raise InputError(
            f"{name} has {array[at]:g} in slot {at[0]} for {column} {at[1]}, but it must be {rule}."
        )


def _faults(name: str, values: Any, like: Any) -> Iterator[str]:
    """The places where nested lists hold no number, or differ in length from the first."""
    size, usual = (len(v) if isinstance(v, list | tuple) else None for v in (values, like))
    if size != usual:
        yield f"{name} is {values!r:.60}, unlike the first of its kind, {like!r:.60}"
    elif size is None and not isinstance(values, Real):
        yield f"{name} is {values!r:.60}"
    for at in range(size or 0):
        row, first = (v.tolist() if isinstance(v, np.ndarray) else v for v in (values[at], like[0]))
        yield from _faults(f"{name}[{at}]", row, first)
