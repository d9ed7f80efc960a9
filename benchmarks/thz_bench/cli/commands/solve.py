"""`thz-gym solve`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from thz_bench.cli import options

_BOUND_SECONDS = 10.0


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def _columns(text: str) -> Any:
    return typer.Option(metavar="COLUMNS", help=f"{text} By title or number.")


def solve(
    preset: options.Preset = "paper",
    seed: Annotated[int, typer.Option(min=0, help="Of the random topology and the solver.")] = 0,
    iots: Annotated[Path | None, _file("Your IoTs: CSV, xlsx or GeoJSON.")] = None,
    mecs: Annotated[Path | None, _file("Your servers, likewise.")] = None,
    iot_columns: Annotated[str | None, _columns("Of --iots, like x=1,y=2,name=Tag.")] = None,
    mec_columns: Annotated[str | None, _columns("Of --mecs, likewise.")] = None,
    config: options.Config = None,
    assignments: options.Set = None,
    solver: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {options.SOLVERS}.")
    ] = "pdd-plus",
    seconds: Annotated[float | None, typer.Option(help="The solver's time budget.")] = None,
    restarts: Annotated[int | None, typer.Option(help="How many starts the solver makes.")] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="What solves PDD's subproblems, like cvxpy.")
    ] = None,
    solver_options: Annotated[
        list[str] | None,
        typer.Option(
            "--option",
            metavar="NAME=VALUE",
            help="One option of the solver, like shrink=0.5; may be repeated. See `list solvers`.",
        ),
    ] = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Prove how far above the optimum the answer can be.")
    ] = False,
    bound_seconds: Annotated[
        float | None,
        typer.Option(help=f"Time for --bound, and implies it. [default: {_BOUND_SECONDS:g}]"),
    ] = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, _file("Write the result file (JSON).")] = None,
    csv: Annotated[Path | None, _file("Write one row per IoT.")] = None,
    geojson: Annotated[Path | None, _file("Write nodes and routes, for sites in degrees.")] = None,
    plot: Annotated[Path | None, _file("Draw the map (PNG, PDF, SVG...).")] = None,
    absorption: options.Absorption = None,
    frequency_unit: options.FrequencyUnit = None,
    absorption_unit: options.AbsorptionUnit = None,
    absorption_columns: options.AbsorptionColumns = None,
    mole_fraction: options.MoleFraction = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Solve one scenario: a random topology, or your own sites."""
    from pdd_agent.registry import require_seconds
    from thz_bench.cli import solving, summary
    from thz_bench.cli.outputs import Outputs
    from thz_bench.provenance import module_of, provenance, release_of, settings_of
    from thz_gym.files.exports import server_records, sites_to_json
    from thz_gym.files.results import result_to_json
    from thz_gym.reach import warn_if_out_of_reach

    table = (absorption, frequency_unit, absorption_unit, mole_fraction)
    settings = options.Settings(
        preset, config, assignments, *table, encoding, decimal, absorption_columns
    )
    chosen = solving.solver_options(
        solver, solver_options or [], seconds=seconds, restarts=restarts, backend=backend
    )
    if bound and bound_seconds is None:
        bound_seconds = _BOUND_SECONDS
    if bound_seconds is not None:
        require_seconds(bound_seconds)
    scenario, sites = solving.scenario_of(settings, iots, mecs, seed, iot_columns, mec_columns)
    outputs = Outputs(out, csv, geojson, plot)
    outputs.check((iots, mecs, config, absorption), sites)

    # The bound goes first: if it refuses the size, no solve is lost.
    bound_s = None if bound_seconds is None else solving.run_bound(scenario, bound_seconds)
    solution = solving.run_solver(scenario, solver, seed, chosen)
    decision = solution.decision
    extra: dict[str, Any] = {"solver": solver, "seed": seed, "options": chosen}
    extra |= {"seconds": solution.seconds, "converged": bool(solution.converged), **provenance()}
    extra |= {"settings": settings_of(solver, chosen), "code": release_of(module_of(solver))}
    if scenario.parameters.deadline_s is not None:
        extra |= {"late_iots": solution.late_iots, "ignored_deadline": solution.ignored_deadline}
    if bound_s is not None:
        extra |= {"lower_bound_s": bound_s, "bound_seconds": bound_seconds}
    if sites is not None:
        extra["sites"] = sites_to_json(scenario, decision, sites)
    outputs.write(scenario, solution, sites, extra)
    names = (sites.iots.names, sites.mecs.names) if sites else (None, None)
    warn_if_out_of_reach(scenario, decision, *names)

    if as_json:
        print(json.dumps(result_to_json(scenario, decision, **extra)))
        return
    lines = summary.delay_lines(scenario, decision)
    unfinished = "" if solution.converged else ", did not converge"
    ignored = ", ignores the deadline" if solution.ignored_deadline else ""
    lines.append(f"Solver      {solver}, {solution.seconds:.2f} s{unfinished}{ignored}")
    if bound_s is not None:
        lines.append(summary.bound_line(solution.mean_delay_s, bound_s))
    lines += [f"Wrote       {path}" for path in outputs.paths.values()]
    summary.show(lines + summary.server_lines(server_records(scenario, decision, sites)))
