"""What a compiled kernel holds: its cache key, and a warning if a part is replaced in vain.

The key covers the live code of the kernel and of all that it calls, with the constants that they
read. Source files play no part, so a function replaced at run time gets a key of its own. A kernel
that has already run keeps the old function, and so does a module that imported it by name.
"""

import dis
import hashlib
import importlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.types.containers import BaseTuple

from thz_gym.support.messages import warn

_LIBRARIES = ("builtins", "math", "cmath", "operator", "_operator", "numpy", "numba")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype)
_CHANGED = "changed"

_compiled_in: dict[tuple[str, str], str] = {}
"""For each (module, global name), the digest of the value that kernels of this process hold."""

_PACKAGES = ("thz_gym.", "pdd_agent.")


class UncacheableError(Exception):
    """What this kernel would hold cannot be told, so it must stay out of the cache."""


def fingerprint(kernel: Dispatcher, signature: tuple[Any, ...]) -> str:
    """The digest of a kernel for these argument types. Raises `UncacheableError` if unsure."""
    walk = _Walk()
    digest = _digest(walk.text_of(kernel), *map(_type_text, signature))
    if not walk.certain:
        raise UncacheableError
    return digest


class _Walk:
    """Gives a text for a value and all that it refers to, and fills in `_compiled_in`."""

    def __init__(self) -> None:
        self.certain = True
        self._functions: dict[FunctionType, str] = {}

    def text_of(self, value: Any) -> str:
        if isinstance(value, Dispatcher):
            options = sorted(value.targetoptions.items()), sorted(value.locals.items())
            return _digest(options, self.text_of(value.py_func))
        if isinstance(value, _PLAIN):
            return f"{type(value).__name__} {value!r}"
        if isinstance(value, np.ndarray) and value.dtype != object:
            return _digest(value.dtype, value.shape, value.strides, value.tobytes())
        if isinstance(value, tuple):
            return _digest(self.text_of(type(value)), *map(self.text_of, value))
        if isinstance(value, np.ufunc):
            return f"ufunc {value.__name__}"
        if isinstance(value, ModuleType):
            return f"module {value.__name__}"
        if callable(value) and str(getattr(value, "__module__", "")).split(".")[0] in _LIBRARIES:
            if name := getattr(value, "__qualname__", None):
                return f"{value.__module__}.{name}"
        elif isinstance(value, FunctionType):
            return self._function_text(value)
        elif isinstance(value, type) and issubclass(value, tuple):
            defaults = tuple(getattr(value, "_field_defaults", {}).values())
            return _digest(_class_text(value), self.text_of(defaults))
        self.certain = False
        return "unknown"

    def _function_text(self, function: FunctionType) -> str:
        if function not in self._functions:
            name = self._functions[function] = f"{function.__module__}.{function.__qualname__}"
            cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
            self._functions[function] = _digest(
                name,
                _read_code(function.__code__)[0],
                self.text_of((function.__defaults__, cells)),
                *self._globals_text(function),
            )
        return self._functions[function]

    def _globals_text(self, function: FunctionType) -> Iterator[str]:
        for path in _read_code(function.__code__)[1]:
            scope = function.__globals__
            for name in path:  # A global, then its attributes for as long as it is a module.
                if name not in scope:
                    break
                yield self._record(str(scope.get("__name__")), name, scope[name])
                if not isinstance(scope[name], ModuleType):
                    break
                scope = vars(scope[name])

    def _record(self, module: str, name: str, value: Any) -> str:
        """Once a name has had two values, compiled callees may hold either, for good."""
        digest = self.text_of(value)
        if _compiled_in.setdefault((module, name), digest) != digest:
            _compiled_in[module, name], self.certain = _CHANGED, False
        return digest


def instructions_of(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, and of the functions inside it."""
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from instructions_of(instruction.argval)


@cache
def _read_code(code: CodeType) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """A digest of the code, and each global that it reads with its attributes: ("np", "exp").

    The digest leaves out docstrings and line numbers, so that editing those compiles nothing again.
    """
    steps: list[Any] = [code.co_argcount, code.co_varnames, code.co_exceptiontable]
    paths: list[list[str]] = []
    chained = False
    for step in instructions_of(code):
        steps.append((step.opname, "code" if isinstance(step.argval, CodeType) else step.argval))
        if step.opname == "LOAD_GLOBAL":
            paths.append([step.argval])
            chained = True
        elif chained and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1].append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            chained = False
    return _digest(sys.version_info[:2], steps), tuple(dict.fromkeys(map(tuple, paths)))


def _class_text(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}{getattr(kind, '_fields', '')}"


def _type_text(kind: Any) -> str:
    """Numba's name for a type leaves out the fields of a named tuple."""
    if not isinstance(kind, BaseTuple):
        return str(kind)
    members = ", ".join(map(_type_text, kind.types))
    return f"{_class_text(getattr(kind, 'instance_class', tuple))}[{members}]"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def watch_module_of(function: Callable[..., Any]) -> None:
    """From now on, warn of useless patches to the project's module that defines this function."""
    module = sys.modules.get(function.__module__)
    if type(module) is ModuleType and module.__name__.startswith(_PACKAGES):
        module.__class__ = _WatchedModule


class _WatchedModule(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        before = vars(self).get(name, value)
        super().__setattr__(name, value)
        if before is value or name.startswith("__"):
            return
        if (self.__name__, name) in _compiled_in:
            warn(
                f"{self.__name__}.{name} was replaced, but kernels that have already run keep the "
                "old one. Restart Python, and replace it before the first call."
            )
        elif importers := [
            other
            for other, module in list(sys.modules.items())
            if other.startswith(_PACKAGES) and getattr(module, name, value) is before
        ]:
            warn(
                f"{self.__name__}.{name} was replaced, but {', '.join(importers)} still "
                "hold the old one. Replace it there too."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.__name__,)
