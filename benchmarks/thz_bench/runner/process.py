"""The owner's side of a worker process: asks, waits within a time limit, and kills."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

LOADING_S = 120.0
"""Loading an entry may take this long, or the time limit if that is longer."""

CASES = "thz_bench.runner.worker"
"""The module that plays the cases of a suite."""

_COMPILING_S = 1800.0
_POLL_S = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def failure(kind: str, message: str, **details: Any) -> dict[str, Any]:
    """The reply for a case that failed."""
    return {"failure": {"kind": kind, "message": message, **details}}


def _apart() -> dict[str, Any]:
    """What keeps Ctrl-C from a new process, so that it is stored as no entry's failure."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class Worker:
    """A process that runs a module, which answers one request at a time.

    It is a plain subprocess, because Dask's workers may have no `multiprocessing` children.
    """

    def __init__(self, module: str = CASES) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ, "PYTHONHASHSEED": "0"},
            **_apart(),
        )
        guard = Path(__file__).with_name("guard.py")
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", guard, str(self._process.pid)],
            stdin=subprocess.PIPE,
            **_apart(),
        )
        self._messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        """Whether it can take a request."""
        return self._process.poll() is None

    def ask(
        self, request: dict[str, Any], limit_s: float, cancelled: Callable[[], bool] = lambda: False
    ) -> dict[str, Any]:
        """The worker's reply, or a `failure` if it dies or runs too long. It is then closed."""
        assert self._process.stdin is not None
        with suppress(OSError):  # A dead worker is reported below.
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()
        allowed_s = {
            "loading": max(LOADING_S, limit_s),
            "playing": limit_s,
            "compiling": _COMPILING_S,
        }
        spent_s = dict.fromkeys(allowed_s, 0.0)
        phase, since = "loading", time.monotonic()
        while not cancelled():
            ended = not self.alive
            try:
                message = json.loads(self._messages.get(timeout=_POLL_S))
            except queue.Empty:
                message = {}
            now = time.monotonic()
            spent_s[phase] += now - since
            if spent_s[phase] > allowed_s[phase]:
                self.close()
                text = f"It was still {phase} at the time limit of {allowed_s[phase]:g} s."
                return failure("timeout", text, limit_s=limit_s)
            if "reply" in message:
                return dict(message["reply"])
            if ended and not message:
                break
            if "start" in message:
                spent_s["playing"] = 0.0
            phase, since = message.get("phase", phase), now
        self.close()
        code = self._process.returncode
        cause = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return failure("crash", f"Its process {cause}.")

    def close(self) -> None:
        """Kill the process and all that it started."""
        self._guard.communicate()
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    self._messages.put(line)
