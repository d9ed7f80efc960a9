"""What a policy's card says of a user's environment and of its training.

It names code, and never runs any.
"""

import os
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from gymnasium import spaces
from pydantic import BaseModel, ConfigDict, Field, JsonValue

from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.hooks import HOOKS
from thz_gym.envs.registration import BUILT_IN_IDS, EnvRecord
from thz_gym.parameters import Parameters

_Size = Annotated[int, Field(ge=0, le=10**8)]


class Shapes(BaseModel):
    """The observations and actions of an environment that only the user's code can make."""

    model_config = ConfigDict(frozen=True)

    blocks: dict[str, tuple[_Size, ...]]
    extra_blocks: dict[str, tuple[_Size, ...]]
    actions: _Size  # the length of a Box, or the number of choices
    discrete: bool

    @classmethod
    def of(cls, description: EnvDescription) -> Self:
        """Those of an environment."""
        space: Any = description.action_space
        return cls(
            blocks=dict(description.blocks),
            extra_blocks=dict(description.extra_blocks),
            actions=int(space.shape[0] if space.shape else space.n),
            discrete=not space.shape,
        )

    def description(self, base_id: str, parameters: Parameters) -> EnvDescription:
        """The inverse of `of`."""
        space: spaces.Space[Any] = (
            spaces.Discrete(max(self.actions, 1))
            if self.discrete
            else spaces.Box(-1.0, 1.0, (self.actions,), np.float32)
        )
        return EnvDescription(base_id, parameters, self.blocks, self.extra_blocks, space)


class Variant(BaseModel):
    """How the environment of a training differed from the built-in one."""

    model_config = ConfigDict(frozen=True)

    env_id: str
    name: Annotated[str, Field(pattern=r"^[a-z0-9-]*$")]  # the start of its policies' names
    hooks: dict[str, str]  # each of the user's functions, by its keyword
    shapes: Shapes | None  # None if the policy can play the base environment

    @classmethod
    def of(cls, record: EnvRecord, made: EnvDescription, hooks: Mapping[str, Any]) -> Self | None:
        """None for a built-in environment as it is."""
        if record.env_id in BUILT_IN_IDS and not hooks:
            return None
        used = {**record.keywords, **hooks}
        own = (
            "".join(c if c.isascii() and c.isalnum() else "-" for c in _short(f))
            for f in hooks.values()
        )
        return cls(
            env_id=record.env_id,
            name="-".join([record.name, *(word.strip("-").lower() for word in own)]),
            hooks={name: name_of(used[name]) for name in HOOKS if used.get(name) is not None},
            shapes=None if record.plays_like_base else Shapes.of(made),
        )

    @property
    def summary(self) -> str:
        """Like "Worst-v0 with reward=mine:worst"."""
        hooks = ", ".join(f"{keyword}={name}" for keyword, name in self.hooks.items())
        return f"{self.env_id} with {hooks}" if hooks else self.env_id


class Session(BaseModel):
    """One stretch of training. Each resumption adds another."""

    model_config = ConfigDict(frozen=True)

    first_step: int
    versions: dict[str, str]  # of thz-gym, Python and the libraries
    hardware: dict[str, JsonValue] = {}
    algorithm: dict[str, JsonValue] = {}  # its settings
    planned_steps: int | None = None  # Learning rates fall toward this.
    episode_seed: int | None = None  # of the first training episode
    threads: int | None = None  # of torch


class Provenance(BaseModel):
    """What repeating a training takes, beside the card's parameters and seed."""

    model_config = ConfigDict(frozen=True)

    environment: dict[str, JsonValue]  # its settings beside the parameters
    fingerprints: dict[str, str]  # of the user's code and data, by keyword
    sessions: tuple[Session, ...] = ()

    def changed_in(self, other: Self) -> str | None:
        """The first of the user's functions, data or settings that differs, like "reward"."""
        for own, its in (
            (self.fingerprints, other.fingerprints),
            (self.environment, other.environment),
        ):
            for name in {**own, **its}:
                if own.get(name) != its.get(name):
                    return name
        return None


def name_of(function: Any) -> str:
    """`module:name`, the same in every process, and without a folder."""
    if isinstance(function, str):
        return function.replace(os.sep, "/").rpartition("/")[2].replace(".py:", ":")
    if isinstance(function, partial):
        plain = int | float | str
        given = [repr(x) for x in function.args if isinstance(x, plain)]
        given += [f"{key}={x!r}" for key, x in function.keywords.items() if isinstance(x, plain)]
        return f"{name_of(function.func)}({', '.join(given)})"
    named = function if hasattr(function, "__qualname__") else type(function)
    file = own_file(named.__module__)  # A file whose name is taken has a made-up module name.
    return f"{file.stem if file else named.__module__}:{named.__qualname__}"


def own_file(module: str) -> Path | None:
    """The source of an imported module that is in no package. A script is not one."""
    found = sys.modules.get(module)
    file = getattr(found, "__file__", None)
    return (
        Path(file)
        if file and module != "__main__" and not getattr(found, "__package__", "")
        else None
    )


def _short(function: Any) -> str:
    return name_of(function).partition("(")[0].rpartition(":")[2].rpartition(".")[2]
