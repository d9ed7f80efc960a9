"""The decorators that compile hot loops with Numba, and their cache on disk.

Numba's own cache misses a change to a kernel that another file calls, and wants to write beside
the source. Ours lives in the user's cache folder, under a digest of the kernel's module and of
every project module that it imports.
"""

import gc
import hashlib
import logging
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PROJECT_IMPORT = re.compile(rb"^from ((?:thz_gym|pdd_agent)\.[\w.]+) import", re.MULTILINE)
_ours: set[object] = set()


def formula(function: _Function) -> _Function:
    """Leave a function plain for NumPy arrays, and let kernels call it on scalars."""
    return cast(_Function, register_jitable(error_model="numpy")(function))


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


def _compile(function: _Function, **options: bool) -> _Function:
    root = _cache_root()
    users_choice = numba.config.CACHE_DIR
    if root is not None:
        numba.config.CACHE_DIR = str(root / _digest(function.__module__))
    try:
        compiled = numba.njit(
            cache=root is not None,
            error_model="numpy",
            nogil=True,
            no_cfunc_wrapper=True,
            **options,
        )(function)
    finally:
        numba.config.CACHE_DIR = users_choice
    _ours.add(compiled)
    return cast(_Function, compiled)


@cache
def _cache_root() -> Path | None:
    """The cache folder, or None where it cannot be written."""
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("thz-gym"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@cache
def _digest(module: str) -> str:
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = [name.decode() for name in _PROJECT_IMPORT.findall(source)]
    digests = "".join(_digest(name) for name in imported if name in sys.modules)
    return hashlib.sha256(source + digests.encode()).hexdigest()[:16]


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why the first call is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if self.said or started.data["dispatcher"] not in _ours:
            return
        self.said = True
        later = (
            "Later runs load them from the cache."
            if _cache_root()
            else "Set NUMBA_CACHE_DIR to a writable folder to keep them."
        )
        logging.getLogger("thz_gym").warning(
            "thz-gym: compiling kernels, which can take half a minute. %s", later
        )

    def on_end(self, _ended: Any) -> None:
        """Numba requires this method; there is nothing to add."""


class _Hurry(event.Listener):  # type: ignore[misc]
    """Pauses the garbage collector, which would scan the compiler's objects over and over."""

    outermost: object = None

    def on_start(self, started: Any) -> None:
        if gc.isenabled() and started.data["dispatcher"] in _ours:
            self.outermost = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.outermost:
            self.outermost = None
            gc.enable()


event.register("numba:compile", _Notice())
event.register("numba:compile", _Hurry())
