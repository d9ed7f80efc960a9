"""A worker's clocks, which stand still while Numba compiles a kernel or loads it."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from thz_gym.arrays import Floats


class Clock:
    """Wall and CPU time. `on_pause` hears True when they stop, and False when they go on."""

    def __init__(self, on_pause: Callable[[bool], None]) -> None:
        self.pauses = 0
        self._on_pause = on_pause
        self._paused = False
        self._lost = np.zeros(2)

    def read(self) -> Floats:
        """Wall and CPU seconds since an arbitrary start. CPU time includes ended subprocesses."""
        spent = os.times()
        cpu_s = time.process_time() + spent.children_user + spent.children_system
        now: Floats = np.array([time.perf_counter(), cpu_s])
        return now - self._lost

    @contextmanager
    def pause(self) -> Iterator[None]:
        """Leave the time inside out of `read`. May nest."""
        if self._paused:
            yield
            return
        before = self.read()
        self._paused = True
        self.pauses += 1
        self._on_pause(True)
        try:
            yield
        finally:
            self._on_pause(False)
            self._paused = False
            self._lost += self.read() - before


def watch_compilation(clock: Clock) -> None:
    """From now on, compile with `clock` paused, and never what another worker is compiling.

    A worker that waits for a kernel's lock then finds that kernel in the cache. Locks are taken
    from caller to callee, so workers cannot wait for each other in a ring.
    """
    compile_alone = Dispatcher.compile

    def compile_in_turn(dispatcher: Any, signature: Any) -> Any:
        turn = _lock(dispatcher.stats.cache_path, dispatcher.py_func.__name__)
        with global_compiler_lock, clock.pause(), turn:
            return compile_alone(dispatcher, signature)

    Dispatcher.compile = compile_in_turn  # type: ignore[method-assign, assignment]


@cache
def _lock(cache_path: str | None, kernel: str) -> AbstractContextManager[Any]:
    if cache_path is None or not kernel.isidentifier():
        return nullcontext()
    return FileLock(Path(cache_path) / f"{kernel}.lock")
