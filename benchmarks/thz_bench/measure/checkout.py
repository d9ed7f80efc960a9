"""Timing solvers here and in another checkout of thz-gym, in one run."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pdd_agent.registry import solve_quietly
from thz_gym import InputError, Scenario
from thz_gym.files.results import scenario_to_json

_WORKER = """
import json, logging, sys, time
from pdd_agent import solve
from thz_gym.files.results import scenario_from_json

logging.disable(logging.WARNING)
for line in sys.stdin:
    stored, solver, options = json.loads(line)
    scenario, started_s = scenario_from_json(stored), time.process_time()
    delay_s = solve(scenario, solver, **options).mean_delay_s
    print(json.dumps([delay_s, time.process_time() - started_s]), flush=True)
"""


class Timed(NamedTuple):
    """One solve."""

    delay_s: float
    cpu_s: float


Solver = Callable[[Scenario, str, dict[str, Any]], Timed]


def solve_here(scenario: Scenario, solver: str, options: dict[str, Any]) -> Timed:
    """Solve with this code."""
    started_s = time.process_time()
    delay_s = solve_quietly(scenario, solver, **options).mean_delay_s
    return Timed(delay_s, time.process_time() - started_s)


def require_checkout(folder: Path) -> Path:
    """The full path of a folder that holds the source of thz-gym, or `InputError`."""
    if not (folder / "pdd_agent" / "registry.py").is_file():
        raise InputError(f"{folder} is no checkout of thz-gym. Unpack `git archive` into it.")
    return folder.resolve()


@contextmanager
def checkouts(baseline: Path | None) -> Iterator[dict[str, Solver]]:
    """This code, and the code in the folder `baseline`, which runs in a process of its own."""
    if baseline is None:
        yield {"now": solve_here}
        return
    with subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        cwd=require_checkout(baseline),
        env=os.environ | {"PYTHONPATH": str(baseline.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as worker:

        def solve_there(scenario: Scenario, solver: str, options: dict[str, Any]) -> Timed:
            assert worker.stdin is not None
            assert worker.stdout is not None
            request = json.dumps([scenario_to_json(scenario), solver, options])
            print(request, file=worker.stdin, flush=True)
            if not (answer := worker.stdout.readline()):
                raise InputError(f"The code in {baseline} failed. Its error is above.")
            return Timed(*json.loads(answer))

        yield {"now": solve_here, "baseline": solve_there}
