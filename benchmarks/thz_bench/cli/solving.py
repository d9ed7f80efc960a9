"""The steps of `thz-gym solve`: the scenario, the solver and the bound."""

import sys
from pathlib import Path
from typing import Any

import pdd_agent
from pdd_agent import registry
from pdd_agent.registry import solve_quietly
from pdd_agent.solution import deadline_warning
from thz_bench.assignments import check_typed_options, option_texts, value_of
from thz_bench.cli.options import Settings
from thz_bench.cli.progress import progress
from thz_gym import Scenario, load_sites
from thz_gym.errors import InputError, warn
from thz_gym.files.sites import Sites
from thz_gym.model import model_of
from thz_gym.summaries import size_text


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
        sites = load_sites(
            iots,
            mecs,
            encoding=settings.encoding,
            decimal=settings.decimal,
            iot_columns=iot_columns,
            mec_columns=mec_columns,
        )
        scenario = sites.scenario(settings.preset, seed, **settings.changes())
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
    """Solve with progress on standard error, and warn there of no convergence or a deadline."""
    print(f"Solving with {solver}: {size_text(scenario.parameters)}", file=sys.stderr)
    with progress(solver) as report:
        shown = {"progress": report} if "progress" in registry.options_of(solver) else {}
        solution = solve_quietly(scenario, solver, seed, **options, **shown)
    if not solution.converged:
        warn(f"{solver} did not converge. Its decision is feasible, and its delay is exact.")
    if message := deadline_warning(solution):
        warn(message)
    return solution


def run_bound(scenario: Scenario, seconds: float) -> float:
    """The lower bound, with progress on standard error."""
    with progress("lower bound") as report:
        return pdd_agent.lower_bound(scenario, seconds, progress=report)
