"""A worker's clocks, which stand still while Numba compiles a kernel or loads it."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba.core import event

from thz_gym.model.arrays import Floats

_MOST_READINGS = 10**6
_Result = TypeVar("_Result")


class Clock:
    """Wall and CPU time. `on_pause` hears True when they stop, and False when they go on."""

    def __init__(self, on_pause: Callable[[bool], None] = lambda _paused: None) -> None:
        self.pauses = 0
        self._on_pause = on_pause
        self._paused = False
        self._lost = np.zeros(2)
        self._tick_s = _tick_s()

    def read(self) -> Floats:
        """Wall and CPU seconds since an arbitrary start. On Unix, ended subprocesses count too."""
        spent = os.times()
        cpu_s = time.process_time() + spent.children_user + spent.children_system
        now: Floats = np.array([time.perf_counter(), cpu_s])
        return now - self._lost

    def since(self, start: Floats) -> tuple[float, float]:
        """Wall and CPU seconds since a `read`.

        A CPU clock is right only to within one tick, which on Windows is 16 ms. Within that
        margin, the wall time is the best estimate.
        """
        wall_s, cpu_s = (self.read() - start).tolist()
        return wall_s, min(max(wall_s, cpu_s - self._tick_s), cpu_s + self._tick_s)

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
    """From now on, pause `clock` while Numba compiles, loads or waits for any kernel."""
    event.register("numba:compiler_lock", _Pauser(clock))


@cache
def process_clock() -> Clock:
    """The clock of this process, which stands still while kernels compile or load."""
    watch_compilation(clock := Clock())
    return clock


def cpu_clock_s() -> float:
    """The CPU time on `process_clock`."""
    return float(process_clock().read()[1])


def timed(job: Callable[..., _Result], *arguments: Any, **keywords: Any) -> tuple[_Result, float]:
    """A call's result, and its CPU seconds on `process_clock`."""
    start = process_clock().read()
    return job(*arguments, **keywords), process_clock().since(start)[1]


def _tick_s() -> float:
    """The step of the CPU clock. It is measured, because Windows reports 100 ns."""
    start_s = time.process_time()
    steps_s = (time.process_time() - start_s for _ in range(_MOST_READINGS))
    return next(filter(None, steps_s), math.inf)


class _Pauser(event.Listener):  # type: ignore[misc]
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._open: list[ExitStack] = []

    def on_start(self, _started: Any) -> None:
        self._open.append(stack := ExitStack())
        stack.enter_context(self._clock.pause())

    def on_end(self, _ended: Any) -> None:
        self._open.pop().close()
