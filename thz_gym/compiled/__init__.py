"""The decorators that compile hot loops with Numba."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from thz_gym.compiled.dispatcher import Kernel
from thz_gym.compiled.fingerprint import watch_module_of
from thz_gym.compiled.waiting import clock_s

__all__ = [
    "clock_s",
    "formula",
    "inline_kernel",
    "inner_kernel",
    "kernel",
    "lean_kernel",
    "variable",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_formulas: list[Any] = []


def _compile(function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    watch_module_of(function)
    shared = {"nopython": True, "error_model": "numpy"}
    kind = CPUDispatcher if inspect.isgeneratorfunction(function) else Kernel  # Ours cannot yield.
    return cast(_Function, kind(function, targetoptions=shared | options))


def formula(function: _Function) -> _Function:
    """Leave a function plain for NumPy arrays, and let kernels call it on scalars."""
    if isinstance(compiled := kernel(function), CPUDispatcher):
        _formulas.append(compiled)  # Numba holds it only weakly.
        compiled.typingctx.insert_global(function, compiled._numba_type_)
    return function


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call."""
    return _compile(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """Compile a function that allocates and returns no array, without reference counting.

    Counting references to the arrays of a named tuple costs more than a link's delay does.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """Compile a `lean_kernel` of a few lines into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)


# Released names, which our own kernels have no use for.
inner_kernel = formula


@formula
def variable(constant: int) -> int:
    """The constant itself. A kernel is compiled once for all constants that it is called with."""
    return constant
