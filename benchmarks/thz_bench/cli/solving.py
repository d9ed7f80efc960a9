"""The steps of `thz-gym solve`: the scenario, the solver, the bound and the files."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pdd_agent
from pdd_agent import Solution, registry
from pdd_agent.registry import solve_quietly
from thz_bench.assignments import check_typed_options, option_texts, value_of
from thz_bench.cli.options import Settings
from thz_bench.progress import progress
from thz_gym import Scenario, save_result
from thz_gym.files.exports import require_geographic, save_csv, save_geojson
from thz_gym.files.sites import Sites
from thz_gym.files.tables import split_sheet
from thz_gym.files.writing import check_writable
from thz_gym.model.constants import model_of
from thz_gym.model.parameters import size_text
from thz_gym.render.output import image_format, save_map
from thz_gym.support.messages import InputError, warn


def scenario_of(
    settings: Settings,
    iots: Path | None,
    mecs: Path | None,
    seed: int,
    iot_columns: str | None = None,
    mec_columns: str | None = None,
) -> tuple[Scenario, Sites | None]:
    """The user's sites, or else a random topology."""
    if iots is None and mecs is None:
        if iot_columns is not None or mec_columns is not None:
            raise InputError(
                "--iot-columns and --mec-columns describe tables. Add --iots and --mecs."
            )
        scenario, sites = Scenario.sample(settings.parameters(), seed), None
    elif iots is None or mecs is None:
        raise InputError("--iots and --mecs go together: give a table of each.")
    else:
        sites = settings.sites(iots, mecs, iot_columns, mec_columns)
        scenario = sites.scenario(settings.preset_name, seed, **settings.changes())
    model_of(scenario.parameters)  # An absorption table may refuse a sub-band.
    return scenario, sites


def solver_options(solver: str, assignments: list[str], **flags: Any) -> dict[str, Any]:
    """The checked options from each `--option NAME=VALUE`, and from the flags that were given."""
    options = {name: value for name, value in flags.items() if value is not None}
    known = registry.options_of(solver)
    for name in sorted(options.keys() - known.keys()):
        taken = ", ".join(f"--{other}" for other in flags if other in known) or (
            "--option" if known else "no options"
        )
        raise InputError(f"{solver} takes no --{name}. It takes {taken}.")
    for name, text in option_texts(assignments, "--option").items():
        if name in options:
            raise InputError(f"The option {name} is given twice. Give it once.")
        options[name] = value_of(text)
    check_typed_options(solver, options)
    return options


def run_solver(
    scenario: Scenario, solver: str, seed: int, options: dict[str, Any]
) -> pdd_agent.Solution:
    """Solve with progress on standard error, and warn there of no convergence or other doubts."""
    print(f"Solving with {solver}: {size_text(scenario.parameters)}", file=sys.stderr)
    with progress(solver) as report:
        shown = {"progress": report} if "progress" in registry.options_of(solver) else {}
        solution = solve_quietly(scenario, solver, seed, **options, **shown)
    if not solution.converged:
        warn(f"{solver} did not converge. Its decision is feasible, and its delay is exact.")
    for message in registry.doubts_about(solution).values():
        warn(message)
    return solution


def run_bound(scenario: Scenario, seconds: float) -> float:
    """The lower bound, with progress on standard error."""
    with progress("lower bound") as report:
        return pdd_agent.lower_bound(scenario, seconds, progress=report)


@dataclass(frozen=True)
class Outputs:
    """Where to write, by the name of each option."""

    out: Path | None
    csv: Path | None
    geojson: Path | None
    plot: Path | None

    @property
    def paths(self) -> dict[str, Path]:
        """The files asked for."""
        return {f"--{name}": path for name, path in vars(self).items() if path is not None}

    def check(self, inputs: Iterable[Path | None], sites: Sites | None) -> None:
        """Raise `InputError` if a file could not be written, or would replace one in use."""
        if self.plot is not None:
            image_format(self.plot)
        if self.geojson is not None:
            require_geographic(sites)
        if self.out is not None and (suffix := self.out.suffix.lower()) in (".csv", ".geojson"):
            raise InputError(
                f"--out writes a JSON result file. For {self.out}, use --{suffix[1:]}."
            )
        taken = {_place(Path(split_sheet(path)[0])): "an input" for path in inputs if path}
        for flag, path in self.paths.items():
            check_writable(path)
            if (use := taken.setdefault(_place(path), flag)) != flag:
                raise InputError(f"{flag} would overwrite {path}, which is also {use}.")

    def write(
        self, scenario: Scenario, solution: Solution, sites: Sites | None, extra: Mapping[str, Any]
    ) -> None:
        """Write each file, the result first."""
        if self.out is not None:
            save_result(self.out, scenario, solution.decision, **extra)
        if self.csv is not None:
            save_csv(self.csv, scenario, solution.decision, sites)
        if self.geojson is not None and sites is not None:
            save_geojson(self.geojson, scenario, solution.decision, sites)
        if self.plot is not None:
            save_map(self.plot, scenario, solution.decision, sites, title=solution.solver)


def _place(path: Path) -> str:
    """The same text for two names of one file. Windows and macOS ignore a name's case."""
    place = str(path.resolve())
    return place.casefold() if sys.platform in ("win32", "darwin") else place
