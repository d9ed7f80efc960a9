"""The measurements by name, and the files that hold their tables."""

import inspect
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from thz_bench.measure import (
    fleet,
    learning,
    objectives,
    offload,
    power,
    simulated,
    solvers,
    speed,
    stock,
    unequal,
)
from thz_bench.measure.tables import Table
from thz_bench.provenance import provenance, release_of
from thz_bench.runner.entry import parse_entry
from thz_gym.files.documents import read_json, require_format
from thz_gym.files.writing import write_text
from thz_gym.support.messages import InputError, require_known

FORMAT = 1
_FUNCTIONS: tuple[Callable[..., Table], ...] = (
    *(solvers.suites, solvers.oracles, solvers.hard, solvers.controls, solvers.sizes),
    *(solvers.regimes, solvers.methods, solvers.ablations, solvers.backends, solvers.omega),
    *(solvers.tiny, solvers.deadlines, solvers.readings, solvers.bound),
    *(learning.policies, learning.transfer, learning.inference, stock.stock),
    *(fleet.fleet, fleet.fleet_grid, simulated.simulated),
    *(objectives.objectives, objectives.reward_search, objectives.queued_delay, power.power),
    *(unequal.unequal_solvers, unequal.averaging, unequal.unequal_policies),
    *(offload.offload, offload.offload_settings, offload.offload_speed),
    *(speed.cold_start, speed.environments, speed.solver_times, speed.simulator),
)
MEASUREMENTS = {function.__name__.replace("_", "-"): function for function in _FUNCTIONS}


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and the checked options in `NAME[:key=value,...]`."""
    entry = parse_entry(spec, "solver")
    require_known("measurement", [entry.target], MEASUREMENTS)
    return entry.target, checked(MEASUREMENTS[entry.target], entry.options)


def checked(function: Callable[..., object], options: Mapping[str, Any]) -> dict[str, Any]:
    """These options as the types that the function declares, or `InputError`."""
    known, found = inspect.signature(function).parameters, {}
    require_known("option", options, known)
    for key, value in options.items():
        try:
            found[key] = TypeAdapter(known[key].annotation).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{key} is {value!r:.60}. {error.errors()[0]['msg']}.") from None
    return found


def measure(name: str, options: Mapping[str, Any], folder: Path) -> Table:
    """Run a measurement. With its default options, store its table under this folder of results."""
    function = MEASUREMENTS[name]
    defaults = {key: p.default for key, p in inspect.signature(function).parameters.items()}
    if {**defaults, **options} != defaults:
        return function(**options)
    if not folder.is_dir():
        raise InputError(f"There is no {folder} to store {name} in. Run this in a clone.")
    data = {"format": FORMAT, "command": f"python -m thz_bench.maintain measure {name}"}
    data |= {"options": defaults, "code": release_of(function.__module__), **provenance()}
    table = function()
    text = json.dumps(data | {"table": table._asdict()}, indent=1, ensure_ascii=False)
    write_text(_path(name, folder), text + "\n")
    return table


def read(name: str, folder: Path) -> tuple[Table, dict[str, Any]]:
    """A stored table, and all that its file holds."""
    fix = f"Run python -m thz_bench.maintain measure {name}."
    if not (path := _path(name, folder)).is_file():
        raise InputError(f"There is no {path}. {fix}")
    data = read_json(path)
    require_format(str(path), data.get("format") if isinstance(data, dict) else None, FORMAT)
    try:
        return TypeAdapter(Table).validate_python(data.get("table")), data
    except ValidationError:
        raise InputError(f"{path} is damaged. {fix}") from None


def _path(name: str, folder: Path) -> Path:
    return folder / "measurements" / f"{name}.json"
