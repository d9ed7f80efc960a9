"""Where requests run: in worker processes with a time limit, here or on a Dask cluster.

Either way each thread owns one `Worker` and calls `answer`, so both give the same answers.
"""

import json
import math
import multiprocessing
import os
import queue
import subprocess
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

from thz_bench.extras import require_extra
from thz_gym.compiled import helpers
from thz_gym.support.messages import InputError, warn

LOADING_S = 120.0
"""Loading an entry may take this long, or the time limit if that is longer."""

CASES = "thz_bench.runner.worker"
"""The module that plays the cases of a suite."""

_COMPILING_S = 1800.0
_REPLY_POLL_S = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_CONNECTING_S = 10
_WAITING_FOR_WORKERS_S = 60
_POLL_S = 1.0
_MOST_IN_A_WINDOWS_POOL = 61
_RESUME = "Finished cases are stored, and the same command resumes."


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
                message = json.loads(self._messages.get(timeout=_REPLY_POLL_S))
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


class Task(NamedTuple):
    """A request for a worker. Tasks of different groups never share a process."""

    group: str
    request: dict[str, Any]
    limit_s: float
    module: str = CASES  # what the worker runs; the same for a whole group


Replies = Generator[tuple[int, dict[str, Any]], None, None]

_idle: dict[int, tuple[str, str, Worker]] = {}  # By thread: the run, the group and the worker.
_ended: set[str] = set()
_lock = threading.Lock()


def answer(run: str, task: Task) -> dict[str, Any]:
    """Answer a task in this thread's worker, which is replaced if it ran another group or died."""
    with _lock:
        *owner, worker = _idle.pop(threading.get_ident(), ("", "", None))
    if worker is not None and not (worker.alive and owner == [run, task.group]):
        worker.close()
    if worker is None or not worker.alive:
        worker = Worker(task.module)
    reply = worker.ask(task.request, task.limit_s, lambda: run in _ended)
    with _lock:
        if run in _ended:
            worker.close()
        else:
            _idle[threading.get_ident()] = (run, task.group, worker)
    return reply


def end(run: str) -> None:
    """Kill a run's workers in this process, busy or not."""
    with _lock:
        _ended.add(run)
        for thread in [thread for thread, (owner, _, _) in _idle.items() if owner == run]:
            _idle.pop(thread)[2].close()


def run_locally(tasks: Sequence[Task], jobs: int) -> Replies:
    """Yield each task's index and reply as it finishes, `jobs` at a time.

    Threads start from opposite ends. Neighbouring tasks share kernels, so on a first run one
    thread would otherwise sit waiting for the other's compilations.
    """
    run, waiting, own = uuid.uuid4().hex, deque(enumerate(tasks)), threading.local()
    ends = cycle((waiting.popleft, waiting.pop))

    def answer_next() -> tuple[int, dict[str, Any]]:
        index, task = own.take()
        return index, answer(run, task)

    threads = ThreadPoolExecutor(jobs, initializer=lambda: setattr(own, "take", next(ends)))
    try:
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for _ in tasks:
            threads.submit(answer_next).add_done_callback(finished.put)
        for _ in tasks:
            yield _next_finished(finished, lambda: None).result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        end(run)
        threads.shutdown()


def process_pool(jobs: int) -> ProcessPoolExecutor:
    """A pool for our own functions. Its processes end with this one, however that ends."""
    jobs = min(jobs, _MOST_IN_A_WINDOWS_POOL) if sys.platform == "win32" else jobs
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent)


def map_in_pool(
    function: Callable[[Any], Any], tasks: Sequence[Any], jobs: int, here: int = 1
) -> Iterator[Any]:
    """As `map`. The first `here` tasks run in this process, so that workers find their kernels."""
    here = len(tasks) if jobs == 1 else here
    yield from map(function, tasks[:here])
    if tasks[here:]:
        with process_pool(jobs) as pool:
            try:
                yield from pool.map(function, tasks[here:])
            finally:
                pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    helpers.expect(None)  # The pool has the cores.


def run_on_cluster(tasks: Sequence[Task], address: str) -> Replies:
    """As `run_locally`, on a Dask scheduler. The tasks of a worker that dies go to another."""
    require_extra("cluster", "--scheduler")
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECTING_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    run = uuid.uuid4().hex
    with client:
        futures: dict[Any, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            _require_workers(client, address)
            for index, task in enumerate(tasks):
                future = client.submit(
                    answer, run, task, key=f"case-{run}-{index}", priority=-index
                )
                future.add_done_callback(finished.put)
                futures[future] = index
            for _ in tasks:
                future = _next_finished(finished, lambda: _require_workers(client, address))
                with _cluster_faults():  # An entry's own faults come as replies.
                    reply = future.result()
                yield futures[future], reply
        finally:
            with suppress(Exception):  # The cluster may be gone.
                client.cancel(list(futures))
                client.run(end, run, on_error="ignore")


def _next_finished(finished: queue.SimpleQueue[Any], meanwhile: Callable[[], None]) -> Any:
    """Waits in short spells, because on Windows Ctrl-C does not end a wait."""
    while True:
        try:
            return finished.get(timeout=_POLL_S)
        except queue.Empty:
            meanwhile()


def _require_workers(client: Any, address: str) -> None:
    """Return once the scheduler has a worker. Say why the run waits, and give up in the end."""
    fix = f"Start some with `dask worker {address}` and the flags in docs/reference/commands.md."
    for poll in range(math.ceil(_WAITING_FOR_WORKERS_S / _POLL_S)):
        with _cluster_faults():
            if client.nthreads():
                return
        if poll == 0:
            warn(f"The scheduler has no workers. Waiting {_WAITING_FOR_WORKERS_S:g} s. {fix}")
        time.sleep(_POLL_S)
    raise InputError(
        f"The scheduler had no workers for {_WAITING_FOR_WORKERS_S:g} s. {fix} {_RESUME}"
    )


@contextmanager
def _cluster_faults() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask raises whatever a worker or a connection did.
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"The cluster failed ({cause}). {_RESUME}") from error


@contextmanager
def served() -> Iterator[tuple[Iterator[dict[str, Any]], Callable[..., None]]]:
    """In a worker: its requests, and a function that sends keywords to its owner as one message.

    Whatever else the process prints goes to standard error, and it reads nothing.
    """
    pid = os.getpid()
    with os.fdopen(os.dup(0)) as requests, os.fdopen(os.dup(1), "w") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr  # Unlike standard output, it escapes what its code page lacks.

        def send(**message: Any) -> None:
            if os.getpid() == pid:  # An entry may fork.
                replies.write(json.dumps(message) + "\n")  # One write, as threads may compile.
                replies.flush()

        yield map(json.loads, requests), send
