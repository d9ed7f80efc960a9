"""The decorators that compile hot loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from thz_gym.compiled.dispatcher import Kernel
from thz_gym.compiled.patches import watch_module_of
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
_compiled_forms: list[Kernel] = []


def _compile(function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    watch_module_of(function)
    shared = {"nopython": True, "error_model": "numpy"}
    return cast(_Function, Kernel(function, targetoptions=shared | options))


def _for_kernels(function: _Function, **options: bool) -> _Function:
    """Leave the function as it is for Python, and let its name stand for a kernel in kernels."""
    compiled = _compile(function, **options)
    if isinstance(compiled, Kernel):
        _compiled_forms.append(compiled)  # Numba holds it only weakly.
        compiled.typingctx.insert_global(function, compiled._numba_type_)
    return function


def formula(function: _Function) -> _Function:
    """Leave a function plain for NumPy arrays, and let kernels call it on scalars."""
    return _for_kernels(function, _nrt=True)


@formula
def variable(constant: int) -> int:
    """Hide a constant from Numba, which would compile a kernel again for each literal argument."""
    return constant + 0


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


def inner_kernel(function: _Function) -> _Function:
    """An `inline_kernel` that only kernels call. From Python it runs uncompiled.

    It needs no code to unpack Python objects, which for large tuples is slow to compile.
    """
    return _for_kernels(function, _nrt=False, forceinline=True)
