"""Processes that use the other cores to compile the kernels which this one is likely to need.

They start when this process first misses a kernel, make small calls that fill the cache, and end
with this process at the latest. Nothing depends on them: what they leave undone is compiled here.
"""

import atexit
import os
import pkgutil
import subprocess
import sys
import threading
from contextlib import suppress

from filelock import FileLock

from thz_gym.compiled.cache import cache_folder, is_writable
from thz_gym.support.messages import InputError

VARIABLE = "THZ_GYM_COMPILE_HELPERS"
"""The environment variable that sets the number of helpers."""

_USUAL_MOST = 3  # Each takes about 0.5 GB.

_jobs: str | None = None
_running: list[subprocess.Popen[bytes]] = []


def usable_cores() -> int:
    """How many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def expect(jobs: str | None) -> None:
    """Name, as "module:function", a function that lists the helpers' calls. None starts none."""
    global _jobs
    _jobs = jobs


def start() -> None:
    """Start the helpers for the expected calls, unless another process has some for this cache."""
    global _jobs
    if _jobs is None:
        return
    count = _count()
    jobs, _jobs = _jobs, None
    if not (count and is_writable() and sys.executable) or getattr(sys, "frozen", False):
        return
    variables = {
        VARIABLE: "0",
        "NUMBA_CACHE_DIR": str(cache_folder().parent),
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path))),
    }
    with suppress(OSError, NotImplementedError):
        lock = FileLock(cache_folder() / "helpers.lock", timeout=0, thread_local=False)
        lock.acquire()
        atexit.register(_stop, os.getpid(), lock)
        for number in range(count):
            code = f"from {__name__} import _help; _help({jobs!r}, {number}, {count})"
            _running.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-c", code],
                    env=os.environ | variables,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            )


def _count() -> int:
    given = os.environ.get(VARIABLE, "").strip()
    if given and not (given.isdecimal() and int(given) <= 64):
        raise InputError(f"{VARIABLE} is {given!r:.60}, but it must be a number from 0 to 64.")
    return int(given) if given else min(usable_cores() - 1, _USUAL_MOST)


def _stop(starter: int, lock: FileLock) -> None:
    """A killed helper leaves no harm: files are renamed into place, and its locks end with it."""
    if os.getpid() == starter:
        for helper in _running:
            helper.kill()
            helper.wait()
        lock.release()


def _help(jobs: str, number: int, count: int) -> None:
    pipe = os.dup(0)  # On Windows, a library cannot load while a thread reads standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_starter, args=[pipe], daemon=True).start()
    for call in pkgutil.resolve_name(jobs)()[number::count]:
        call()
    os._exit(0)


def _end_with_starter(pipe: int) -> None:
    os.read(pipe, 1)  # The pipe closes however that process ends.
    os._exit(0)
