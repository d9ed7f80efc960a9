"""The wait for the compiler: the clock of time budgets, which leaves it out, and its progress."""

import gc
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from thz_gym.compiled.cache import is_writable

_BETWEEN_LINES_S = 5.0


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Adds up the time in which any thread holds Numba's compiler, or waits for it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._since_s, self._spent_s = threading.Lock(), 0, 0.0, 0.0

    def on_start(self, _started: Any) -> None:
        with self._lock:
            if not self._holders:
                self._since_s = time.perf_counter()
            self._holders += 1

    def on_end(self, _ended: Any) -> None:
        with self._lock:
            if self._holders == 1:
                self._spent_s += time.perf_counter() - self._since_s
            self._holders = max(self._holders - 1, 0)  # It was held when we were imported.

    def read(self) -> tuple[float, float]:
        """The seconds outside the compiler since an arbitrary start, and those inside it."""
        with self._lock:
            now_s = time.perf_counter()
            stopped_s = self._since_s if self._holders else now_s
            return stopped_s - self._spent_s, self._spent_s + now_s - stopped_s


_stopwatch = _Stopwatch()
event.register("numba:compiler_lock", _stopwatch)
_done = 0
_told_s: float | None = None


def clock_s() -> float:
    """A wall clock for time budgets. It stands still while any thread compiles or loads kernels."""
    return _stopwatch.read()[0]


@contextmanager
def compiling() -> Iterator[None]:
    """Hold the compiler, and pause the garbage collector, which would scan its many objects."""
    with global_compiler_lock:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()
                gc.collect(0)  # Now, while the clock stands.


def report_progress(done: int = 0) -> None:
    """Count finished kernels. Say why the user waits, and every few seconds how far it has come."""
    global _done, _told_s
    _done += done
    spent_s = _stopwatch.read()[1]
    if _told_s is None:
        news = (
            "for this first use. Later runs load them from the cache."
            if is_writable()
            else "for this run. Set NUMBA_CACHE_DIR to a writable folder to keep them."
        )
    elif spent_s > _told_s + _BETWEEN_LINES_S:
        news = f"({_done} done, {spent_s:.0f} s so far)"
    else:
        return
    _told_s = spent_s
    logging.getLogger("thz_gym.compiled").warning("thz-gym: compiling kernels %s", news)
