"""The clone that this code is in, and running the code of another checkout."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from thz_gym import Decision, InputError, Scenario
from thz_gym.files.results import decision_from_json, scenario_to_json

ROOT = Path(__file__).parents[3]
RESULTS = ROOT / "benchmarks" / "results"

_WORKER = """
import json, logging, sys, time
from pdd_agent import solve
from thz_gym.files.results import decision_to_json, scenario_from_json

logging.disable(logging.WARNING)
for line in sys.stdin:
    stored, solver, options = json.loads(line)
    scenario, started_s = scenario_from_json(stored), time.process_time()
    decision = solve(scenario, solver, **options).decision
    print(json.dumps([decision_to_json(decision), time.process_time() - started_s]), flush=True)
"""


class Foreign(NamedTuple):
    """Another checkout's answer, with the time that its process took."""

    decision: Decision
    cpu_s: float


def require_checkout(folder: Path) -> Path:
    """The full path of a folder that holds the source of thz-gym, or `InputError`."""
    if not (folder / "pdd_agent" / "registry.py").is_file():
        raise InputError(f"{folder} is no checkout of thz-gym. Unpack `git archive` into it.")
    return folder.resolve()


@contextmanager
def running_in(folder: Path, code: str) -> Iterator[Callable[[Any], Any]]:
    """A function that asks a script that runs on the code in this folder, in lines of JSON."""
    with subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=require_checkout(folder),
        env=os.environ | {"PYTHONPATH": str(folder.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as worker:

        def ask(request: Any) -> Any:
            assert worker.stdout is not None
            print(json.dumps(request), file=worker.stdin, flush=True)
            if not (answer := worker.stdout.readline()):
                raise InputError(f"The code in {folder} failed. Its error is above.")
            return json.loads(answer)

        yield ask


@contextmanager
def solving_in(folder: Path) -> Iterator[Callable[[str, dict[str, Any], Scenario], Foreign]]:
    """A function of a solver, its options and a scenario, which runs the code in this folder."""
    with running_in(folder, _WORKER) as ask:

        def solve(solver: str, options: dict[str, Any], scenario: Scenario) -> Foreign:
            decision, cpu_s = ask([scenario_to_json(scenario), solver, options])
            return Foreign(decision_from_json(decision), cpu_s)

        yield solve
