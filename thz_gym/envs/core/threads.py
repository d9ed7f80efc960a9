"""Sharing a large batch's episodes among cores. Kernels release the interpreter while they run."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from thz_gym.arrays import Ints

MOST_THREADS = 64
_ROWS_A_THREAD = 128  # Fewer do not repay the hand-over.


def step_in_parts(
    step: Callable[[Ints, Any], None], rows: Ints, actions: Any, threads: int
) -> None:
    """Call `step` on parts of `rows` at once. Episodes share nothing, so the result is the same."""
    count = min(threads, len(rows) // _ROWS_A_THREAD)
    if count < 2:
        step(rows, actions)
        return
    own, *others = np.array_split(rows, count)
    running = [_pool(os.getpid()).submit(step, part, actions) for part in others]
    try:
        step(own, actions)
    finally:
        wait(running)
    for part in running:
        part.result()


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork does not inherit threads."""
    return ThreadPoolExecutor(MOST_THREADS)
