"""A reward or a sampler with its keywords, and how files and other processes know it again.

A file stores a function's name, keywords and fingerprint. Reading those runs nothing. Only a
function that ships with thz-gym is found by its stored name. The user must name any other.
"""

import inspect
import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field

from thz_bench.assignments import split_options, value_of
from thz_gym import rewards, samplers
from thz_gym.envs.core.hooks import Hook, hook_of
from thz_gym.support.fingerprints import fingerprint_of
from thz_gym.support.messages import InputError, unknown_name

_SHIPPED = {"reward": rewards, "sampler": samplers}


class StoredFunction(BaseModel):
    """What a file holds of a `Function`."""

    name: str = Field(min_length=1)
    keywords: dict[str, Any] = {}
    fingerprint: str


@dataclass(frozen=True)
class Function:
    """A function for the keyword `role` of `gym.make`. Equal code and keywords make equal ones."""

    role: str  # "reward" or "sampler"
    name: str = field(compare=False)  # module:name, without a folder
    keywords: Mapping[str, Any]
    fingerprint: str  # of the code, without the keywords
    code: Hook | None = field(default=None, compare=False)  # None until the user names it
    address: str | None = field(default=None, compare=False)  # by which other processes find it

    @classmethod
    def of(cls, role: str, given: "Hook | str | Function") -> "Function":
        """From a function, or from `module:name[:key=value,...]`. This imports that module."""
        if isinstance(given, Function):
            return given
        keywords: dict[str, Any] = {}
        if isinstance(given, str):
            given, texts = split_options(given, f"--{role}")
            keywords = {key: value_of(text, counts=False) for key, text in texts.items()}
        elif isinstance(given, partial) and not given.args and _is_plain(given.keywords):
            keywords, given = given.keywords, given.func
        code = hook_of(role, given)
        made = cls(role, name_of(given), {}, fingerprint_of(code), code, address_of(given))
        return made.with_keywords(keywords)

    @classmethod
    def from_json(cls, role: str, stored: Mapping[str, Any]) -> "Function":
        """The inverse of `to_json`. It has its code only if that is ours."""
        read = cls(role, **dict(StoredFunction.model_validate(stored)))
        module, _, name = read.name.partition(":")
        if module == _SHIPPED[role].__name__ and name in _SHIPPED[role].__all__:
            return replace(read, code=getattr(_SHIPPED[role], name), address=read.name)
        return read

    def to_json(self) -> dict[str, Any]:
        """An object for `json.dumps`, which names no folder."""
        return {"name": self.name, "keywords": dict(self.keywords), "fingerprint": self.fingerprint}

    @property
    def bound(self) -> Hook:
        """The function with its keywords, as `gym.make` takes it."""
        if self.code is None:
            raise self.needed()
        return partial(self.code, **self.keywords) if self.keywords else self.code

    @property
    def label(self) -> str:
        """Like "mine:objective(weight=5)". Tables among its keywords are left out."""
        return self.name + _arguments((), self.keywords) * bool(self.keywords)

    @property
    def known_keywords(self) -> list[str]:
        """The names of its parameters, after those that an environment gives."""
        return list(inspect.signature(self.bound).parameters)[1 + (self.role == "sampler") :]

    def needed(self) -> "CodeNeededError":
        """The error for a function whose code the user has not given."""
        return CodeNeededError(
            f"The suite needs the {self.role} {self.name}, and opening a file never runs code. If "
            f"you trust that code, pass --{self.role} {self.name} (in Python, {self.role}=)."
        )

    def with_keywords(self, keywords: Mapping[str, Any]) -> Self:
        """With these too. Raises `InputError` for one that the function does not take."""
        known = inspect.signature(self.bound).parameters.values() if keywords else ()
        if keywords and not any(one.kind is one.VAR_KEYWORD for one in known):
            for key in sorted(keywords.keys() - (names := self.known_keywords)):
                if not names:
                    raise InputError(f"{self.name} takes no keywords, but was given {key!r}.")
                raise InputError(unknown_name(f"keyword of {self.name}", key, names))
        return replace(self, keywords=dict(sorted({**self.keywords, **keywords}.items())))

    def found_as(self, given: "Function") -> "Function":
        """With the code of `given`. Raises `InputError` unless that is the same function.

        The fingerprint of a function in a script or a notebook is never that of a file. A caller
        that takes such functions must compare their results.
        """
        if given.fingerprint != self.fingerprint and given.address is not None:
            same_name = given.name.rpartition(":")[2] == self.name.rpartition(":")[2]
            raise InputError(
                f"the code of {given.name} has changed since then"
                if same_name
                else f"its {self.role} is {self.name}, not {given.name}"
            )
        for key, value in given.keywords.items():
            if self.keywords.get(key, _default_of(given.code, key)) != value:
                raise InputError(f"its {self.role} is {self.label}, not {given.label}")
        return replace(self, code=given.code, address=given.address)

    def __reduce__(self) -> Any:
        """Another process imports the code, and refuses it if it has changed meanwhile."""
        if self.address is None:
            return type(self), tuple(vars(self).values())
        return found_again, (self.role, self.to_json(), self.address)


class CodeNeededError(InputError):
    """Stored data names a user's function, which the user has not given."""


def found_again(role: str, stored: Mapping[str, Any], address: str) -> Function:
    """A function that another process has described, with its code."""
    function = Function.from_json(role, stored)
    if function.code is not None:
        return function
    try:
        return function.found_as(Function.of(role, address))
    except InputError as error:
        raise InputError(f"The run began with {function.name}, but {error}.") from None


def name_of(function: Any) -> str:
    """`module:name`, the same in every process, and without a folder."""
    if isinstance(function, str):
        return function.replace(os.sep, "/").rpartition("/")[2].replace(".py:", ":")
    if isinstance(function, partial):
        return name_of(function.func) + _arguments(function.args, function.keywords)
    named = function if hasattr(function, "__qualname__") else type(function)
    file = _own_file(named.__module__)  # A file whose name is taken has a made-up module name.
    return f"{file.stem if file else named.__module__}:{named.__qualname__}"


def address_of(function: Any) -> str | None:
    """None for a lambda, a `partial`, an instance, or anything else that its name does not give."""
    if isinstance(function, str):
        return function
    module, name = (getattr(function, key, "") for key in ("__module__", "__qualname__"))
    found = reduce(lambda x, key: getattr(x, key, None), name.split("."), sys.modules.get(module))
    return address_in(module, name) if found == function else None


def address_in(module: str | None, name: str) -> str | None:
    """How the command line names something in a module. It cannot reach a script or a notebook."""
    if module is None or module == "__main__" or module not in sys.modules:
        return None
    if (file := _own_file(module)) is None:
        return f"{module}:{name}"
    file, here = file.resolve(), Path.cwd().resolve()
    return f"{file.relative_to(here) if file.is_relative_to(here) else file}:{name}"


def _own_file(module: str) -> Path | None:
    """The source of an imported module that is in no package. A script is not one."""
    found = sys.modules.get(module)
    file = getattr(found, "__file__", None)
    is_alone = module != "__main__" and not getattr(found, "__package__", "")
    return Path(file) if file and is_alone else None


def _arguments(given: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    plain = int | float | str
    texts = [repr(x) for x in given if isinstance(x, plain)]
    texts += [f"{key}={x!r}" for key, x in keywords.items() if isinstance(x, plain)]
    return f"({', '.join(texts)})"


def _default_of(code: Any, key: str) -> Any:
    return getattr(inspect.signature(code).parameters.get(key), "default", inspect.Parameter.empty)


def _is_plain(keywords: Mapping[str, Any]) -> bool:
    """Whether JSON keeps these as they are."""
    with suppress(TypeError, ValueError):
        return bool(json.loads(json.dumps(keywords, allow_nan=False)) == keywords)
    return False
