"""The commands about the package itself: `list`, `compile` and `speed`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from thz_bench.cli.options import option

_SIZES = (5, 20, 60, 200, 1000)


class Listed(StrEnum):
    """What to list."""

    SOLVERS = "solvers"
    PRESETS = "presets"
    PARAMETERS = "parameters"
    ENVIRONMENTS = "environments"
    SUITES = "suites"
    POLICIES = "policies"


def list_(
    kind: Annotated[Listed | None, typer.Argument(help="Leave it out to list them all.")] = None,
) -> None:
    """List the solvers, presets, parameters with units, environments, suites or policies."""
    from thz_bench.cli import listing
    from thz_bench.cli.summary import show

    for chosen in Listed if kind is None else [kind]:
        show([*listing.table_lines(getattr(listing, chosen.value)()), ""])


def compile_() -> None:
    """Compile every kernel ahead, for a container image or a cluster's shared folder."""
    from thz_bench.cli.warm_up import warm_up
    from thz_bench.progress import progress
    from thz_gym.compiled.cache import cache_folder, is_writable
    from thz_gym.support.messages import InputError

    if not is_writable():
        raise InputError(
            f"{cache_folder()} cannot be written. Set NUMBA_CACHE_DIR to a folder that can."
        )
    with progress("Compiling") as report:
        warm_up(report)
    print(f"The kernels are in {cache_folder()}")


class Part(StrEnum):
    """What to measure."""

    ALL = "all"
    SOLVERS = "solvers"
    ENVIRONMENTS = "environments"
    SIMULATION = "simulation"
    COLD_START = "cold-start"
    SLOWDOWN = "slowdown"


def speed(
    only: Annotated[Part, typer.Option(help="Measure one part.")] = Part.ALL,
    solvers: Annotated[
        list[str] | None,
        option("NAME[:OPTION=VALUE,...]", "[default: all]", "--solver"),
    ] = None,
    sizes: Annotated[
        list[int] | None,
        typer.Option("--n-iots", min=1, max=100_000, help=f"A size. [default: {_SIZES}]"),
    ] = None,
    limit: Annotated[
        float, typer.Option(min=0, help="Skip a size that is sure to take more seconds.")
    ] = 60.0,
    seconds: Annotated[float, typer.Option(min=0, max=600, help="For each environment.")] = 1.0,
    baseline: Annotated[
        Path | None,
        option("DIR", "Another checkout, to compare with in cold-start and slowdown."),
    ] = None,
) -> None:
    """Measure the cold start, and the speed of the environments, solvers and simulator."""
    from pdd_agent.registry import SOLVERS, check_options
    from thz_bench.measure import speed as report
    from thz_bench.measure.checkout import require_checkout
    from thz_bench.measure.slowdown import slowdown
    from thz_bench.measure.speed import environment_rates, simulation_costs, time_solver, time_start
    from thz_bench.progress import progress
    from thz_bench.provenance import provenance
    from thz_bench.runner.entry import parse_entry
    from thz_gym.compiled import helpers
    from thz_gym.support.messages import InputError

    specs = solvers or [report.ONE_START, report.ONE_CVXPY_START, *SOLVERS]
    entries = {spec: parse_entry(spec, "solver") for spec in specs}
    for spec, entry in entries.items():
        if entry.env_id is not None:
            raise InputError(f"speed times solvers alone. Leave the environment out of {spec}.")
        check_options(entry.target, entry.options)
    if baseline is not None and only not in (Part.ALL, Part.COLD_START, Part.SLOWDOWN):
        raise InputError("--baseline is for --only cold-start and --only slowdown.")
    if baseline is None and only is Part.SLOWDOWN:
        raise InputError("--only slowdown compares with another checkout. Add --baseline DIR.")
    checkouts = {"This code": None} | ({"Baseline": require_checkout(baseline)} if baseline else {})
    helpers.expect(None)  # They would take a core from what is measured.
    print("{cpu}, {cores} cores, {system}\n".format(**provenance()["hardware"]), flush=True)
    if only in (Part.ALL, Part.COLD_START):
        with progress("Cold start"):
            starts = {name: time_start(folder) for name, folder in checkouts.items()}
        print(report.start_table(starts), flush=True)
    if baseline is not None and only is Part.SLOWDOWN:
        with progress("Both checkouts"):
            table = slowdown(baseline)
        print(table)
    if only in (Part.ALL, Part.ENVIRONMENTS):
        with progress("Environments"):
            rates = environment_rates(seconds)
        print(report.environment_table(rates), flush=True)
    if only in (Part.ALL, Part.SIMULATION):
        print(report.simulation_table(simulation_costs()), flush=True)
    if only in (Part.ALL, Part.SOLVERS):
        timings = {}
        with progress("Solvers") as report_done:
            for spec, entry in entries.items():
                timings[spec] = time_solver(entry.target, entry.options, sizes or _SIZES, limit)
                report_done(len(timings) / len(entries))
        print(report.solver_table(timings))
