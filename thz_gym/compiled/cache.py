"""Compiled kernels on disk, one file each, named by what they were compiled from.

Numba's own cache misses a change to a kernel that another file calls, stores patched code under
the name of the source, and wants to write beside the source.
"""

import hashlib
import os
import pickle
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
import platformdirs
from filelock import FileLock, Timeout
from numba.core import serialize

from thz_gym.compiled import codegen
from thz_gym.compiled.fingerprint import UncacheableError, fingerprint

UNUSED_DAYS = 30
"""A kernel that nothing has loaded for this long is removed."""

_LONGEST_WAIT_S = 120
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_CHECKSUM_BYTES = 32


@cache
def cache_folder() -> Path:
    """Where kernels are kept: under `NUMBA_CACHE_DIR`, or else in the user's cache folder."""
    return Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("thz-gym")) / "thz-kernels"


@cache
def is_writable() -> bool:
    """Whether new kernels can be kept. Those already there load either way."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        probe = cache_folder() / os.urandom(8).hex()  # On Windows, `tempfile` would try for hours.
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def key_of(kernel: Any, signature: tuple[Any, ...]) -> str | None:
    """A digest of all that the compiled kernel depends on, or None if that cannot be told."""
    try:
        source = fingerprint(kernel, signature)
    except UncacheableError:
        return None
    tools = (
        codegen.VERSION,
        [module.__version__ for module in (numba, llvmlite, np)],
        [repr(getattr(numba.config, name)) for name in _SETTINGS],
        kernel.targetctx.codegen().magic_tuple(),  # The processor and its features.
    )
    return hashlib.sha256(f"{source}{tools}".encode()).hexdigest()[:32]


def path_of(kernel: Any, key: str | None, suffix: str) -> Path | None:
    """The file of a kernel's stage."""
    name = re.sub(r"[^A-Za-z0-9_]", "", kernel.__name__)
    return None if key is None else cache_folder() / f"{name}-{key}{suffix}"


@contextmanager
def claimed(path: Path | None, waiting: Callable[[], None]) -> Iterator[None]:
    """If the file is missing, wait for any other process that is compiling it.

    `waiting` is called once a second meanwhile. Locks are taken from caller to callee, so
    processes cannot wait for each other in a ring.
    """
    with ExitStack() as stack:
        if path is not None and not os.path.exists(path) and is_writable():  # noqa: PTH110
            with suppress(OSError, NotImplementedError):  # Then both compile.
                for _ in range(_LONGEST_WAIT_S):
                    with suppress(Timeout):
                        stack.enter_context(FileLock(f"{path}.lock", timeout=1))
                        break
                    waiting()
        yield


def load(path: Path | None) -> Any:
    """What `save` stored, or None if the file is missing or damaged."""
    if path is None:
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != hashlib.sha256(payload).digest():
        return None
    with suppress(OSError):
        os.utime(path)
    try:
        return pickle.loads(payload)
    except (ImportError, AttributeError):  # It names a class that this process lacks.
        return None


def save(path: Path | None, parts: tuple[Any, ...]) -> None:
    """Store a kernel atomically. A full disk only costs a later compilation."""
    if path is None or not is_writable():
        return
    payload = serialize.dumps(parts)
    partial = path.with_suffix(f".{os.urandom(8).hex()}")
    with suppress(OSError):
        partial.write_bytes(hashlib.sha256(payload).digest() + payload)
        partial.replace(path)
    _remove_unused()


@cache
def _remove_unused() -> None:
    """Once in a process that compiles. Version 0.1 kept its kernels in folders beside ours."""
    oldest = time.time() - UNUSED_DAYS * 86_400
    for path in cache_folder().glob("*"):
        with suppress(OSError):
            if path.stat().st_mtime < oldest:
                path.unlink()
    for folder in cache_folder().parent.glob("[0-9a-f]" * 16):
        with suppress(OSError):
            files = [path for path in folder.rglob("*") if path.is_file()]
            ours = all(path.suffix in (".nbi", ".nbc", ".lock") for path in files)
            if ours and all(path.stat().st_mtime < oldest for path in [folder, *files]):
                shutil.rmtree(folder)
