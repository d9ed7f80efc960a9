"""Gymnasium specs whose JSON can hold `parameters=`, `scenario=` and stored episodes."""

import os
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from types import FunctionType
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from thz_gym.files.documents import require_format
from thz_gym.files.results import (
    absorption_from_json,
    decision_to_json,
    format_of,
    parameters_from_json,
    parameters_to_json,
    scenario_from_json,
    scenario_to_json,
)
from thz_gym.model.decision import Decision
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.physics.absorption import AbsorptionTable
from thz_gym.support.messages import InputError

FORMAT = 2
"""Format 2 adds unequal nodes. An object is written in the lowest that holds it."""
_READERS = {
    "parameters": parameters_from_json,
    "scenario": scenario_from_json,
    "absorption": absorption_from_json,
}


class StorableSpec(EnvSpec):
    """An `EnvSpec` whose `to_json` writes our objects in the forms that `restored` reads."""

    @classmethod
    def of(cls, spec: EnvSpec) -> "StorableSpec":
        """The same spec."""
        return cls(
            **{field.name: getattr(spec, field.name) for field in fields(spec) if field.init}
        )

    def to_json(self) -> str:
        kwargs = {name: _stored(value) for name, value in self.kwargs.items()}
        for name in (name for name, value in kwargs.items() if callable(value)):
            raise InputError(
                f"{name} is {kwargs[name]!r:.60}, which has no name to store. Define it with def "
                "or class at the top level of a module."
            )
        return EnvSpec.to_json(replace(self, kwargs=kwargs))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def restored(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `gym.make`, with each stored form turned back into its object."""
    return {name: _restored(name, value) for name, value in keywords.items()}


def _stored(value: Any) -> Any:
    if isinstance(value, Parameters):
        values = parameters_to_json(value)
        if value.absorption is not None:  # All of it, since other keywords may move the sub-bands.
            values["absorption"] = asdict(value.absorption)
        return {"format": format_of(value), **values}
    if isinstance(value, Scenario):
        return {"format": format_of(value.parameters), **scenario_to_json(value)}
    if isinstance(value, Decision):
        return decision_to_json(value)
    if isinstance(value, dict):  # Such as a table of tasks.
        return {key: _stored(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, AbsorptionTable):
        return {"format": 1, **asdict(value)}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, AutoresetMode):
        return value.value
    if isinstance(value, FunctionType | type) and "<" not in value.__qualname__:
        return f"{value.__module__}:{value.__qualname__}"
    return value.to_json() if hasattr(value, "to_json") else value


def _restored(name: str, value: Any) -> Any:
    read = _READERS.get(name)
    if read is None or not (isinstance(value, dict) and "format" in value):
        return value
    require_format(name, value["format"], FORMAT)
    return read({key: item for key, item in value.items() if key != "format"})
