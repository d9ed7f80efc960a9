"""The commands for one scenario: `solve`, `score` and `simulate`."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from thz_bench.cli import options
from thz_bench.cli.options import option, switch

_BOUND_SECONDS = 10.0

_TOLERANCE = 1e-9
_CLAIM_IS_WRONG = 1


@options.with_settings
def solve(
    settings: options.Settings,
    seed: Annotated[int, typer.Option(min=0, help="Of the random topology and the solver.")] = 0,
    iots: Annotated[Path | None, option("FILE", "Your IoTs: CSV, xlsx or GeoJSON.")] = None,
    mecs: Annotated[Path | None, option("FILE", "Your servers, likewise.")] = None,
    iot_columns: options.IotColumns = None,
    mec_columns: options.MecColumns = None,
    solver: Annotated[str, option("NAME", f"One of {options.SOLVERS}.")] = "pdd-plus",
    seconds: Annotated[float | None, typer.Option(help="The solver's time budget.")] = None,
    restarts: Annotated[int | None, typer.Option(help="How many starts the solver makes.")] = None,
    backend: Annotated[
        str | None, option("NAME", "What solves PDD's subproblems, like cvxpy.")
    ] = None,
    solver_options: Annotated[
        list[str] | None,
        option(
            "NAME=VALUE",
            "One option of the solver, like shrink=0.5; may be repeated. See `list solvers`.",
            "--option",
        ),
    ] = None,
    bound: Annotated[
        bool, switch("--bound", "Prove how far above the optimum the answer can be.")
    ] = False,
    bound_seconds: Annotated[
        float | None,
        typer.Option(help=f"Time for --bound, and implies it. [default: {_BOUND_SECONDS:g}]"),
    ] = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, option("FILE", "Write the result file (JSON).")] = None,
    csv: Annotated[Path | None, option("FILE", "Write one row per IoT.")] = None,
    geojson: Annotated[
        Path | None, option("FILE", "Write nodes and routes, for sites in degrees.")
    ] = None,
    plot: Annotated[Path | None, option("FILE", "Draw the map (PNG, PDF, SVG...).")] = None,
) -> None:
    """Solve one scenario: a random topology, or your own sites."""
    from pdd_agent.registry import require_seconds
    from thz_bench.cli import solving, summary
    from thz_bench.provenance import module_of, provenance, release_of, settings_of
    from thz_gym.files.exports import server_records, sites_to_json
    from thz_gym.files.results import result_to_json
    from thz_gym.model.reach import warn_if_out_of_reach
    from thz_gym.support.messages import InputError

    chosen = solving.solver_options(
        solver, solver_options or [], seconds=seconds, restarts=restarts, backend=backend
    )
    reward = chosen.get("reward")
    if bound and bound_seconds is None:
        bound_seconds = _BOUND_SECONDS
    if bound_seconds is not None:
        if reward is not None:
            raise InputError("The bound is for mean delay only. Leave out --bound or the reward.")
        require_seconds(bound_seconds)
    scenario, sites = solving.scenario_of(settings, iots, mecs, seed, iot_columns, mec_columns)
    outputs = solving.Outputs(out, csv, geojson, plot)
    outputs.check((iots, mecs, settings.config, settings.absorption), sites)

    # The bound goes first: if it refuses the size, no solve is lost.
    bound_s = None if bound_seconds is None else solving.run_bound(scenario, bound_seconds)
    solution = solving.run_solver(scenario, solver, seed, chosen)
    decision = solution.decision
    extra: dict[str, Any] = {"solver": solver, "seed": seed, "options": chosen}
    if reward is not None:  # A result file names no folder of its author.
        extra |= {"options": chosen | {"reward": Path(reward).name}, "score": solution.score}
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
    if reward is not None:
        lines.insert(1, f"Score       {solution.score:.6g} for {reward}; higher is better")
    unfinished = "" if solution.converged else ", did not converge"
    ignored = ", ignores the deadline" if solution.ignored_deadline else ""
    lines.append(f"Solver      {solver}, {solution.seconds:.2f} s{unfinished}{ignored}")
    if bound_s is not None:
        lines.append(summary.bound_line(solution.mean_delay_s, bound_s))
    lines += [f"Wrote       {path}" for path in outputs.paths.values()]
    summary.show(lines + summary.server_lines(server_records(scenario, decision, sites)))


def score(
    file: Annotated[Path, typer.Argument(metavar="RESULT.json", help="A result file.")],
    as_json: options.Json = False,
) -> None:
    """Check a result file's decision and score it again.

    Prints the true delay. Exits with 1 if the file states another, and with 2 if the file is
    unreadable or its decision infeasible.
    """
    from thz_bench.cli import summary
    from thz_gym import load_result
    from thz_gym.files.documents import is_number
    from thz_gym.files.exports import names_from_json
    from thz_gym.files.results import result_to_json
    from thz_gym.model.reach import warn_if_out_of_reach
    from thz_gym.support.messages import InputError

    result = load_result(file)
    try:
        scored = result_to_json(result.scenario, result.decision) | dict(result.extra)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    delay_s, bound_s = scored["mean_delay_s"], scored.get("lower_bound_s")
    names = names_from_json(result.extra.get("sites"), result.scenario)
    warn_if_out_of_reach(result.scenario, result.decision, *names)
    if as_json:
        print(json.dumps(scored))
    else:
        summary.show(summary.delay_lines(result.scenario, result.decision))
    if not math.isclose(result.mean_delay_s, delay_s, rel_tol=_TOLERANCE):
        claim = f"mean_delay_s = {result.mean_delay_s!r}"
    elif bound_s is not None and not (is_number(bound_s) and bound_s <= delay_s * (1 + _TOLERANCE)):
        claim = f"lower_bound_s = {bound_s!r:.60}"
    else:
        if not as_json:
            print("Checked     the decision is feasible, and the stored delay matches")
        return
    print(f"Error: {file} states {claim}, but its decision scores {delay_s!r} s.", file=sys.stderr)
    raise typer.Exit(_CLAIM_IS_WRONG)


def simulate(
    file: Annotated[Path, typer.Argument(metavar="RESULT.json", help="A result file.")],
    seconds: Annotated[
        float | None, typer.Option(help="The simulated time. By default, a million tasks.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of arrivals and service times.")] = 0,
    deadline: Annotated[
        float | None, option("SECONDS", "In place of the file's deadline_s.")
    ] = None,
    link_queues: Annotated[
        bool, typer.Option(help="Without them, tasks never wait for their route, as in the paper.")
    ] = True,
    plot: Annotated[Path | None, option("FILE", "Draw the delays (PNG, PDF, SVG...).")] = None,
    as_json: Annotated[
        bool, switch("--json", "Print JSON, with null for an infinite delay.")
    ] = False,
) -> None:
    """Play a result file's decision task by task, with queues on its links."""
    import thz_gym
    from thz_bench.cli import summary
    from thz_gym.files.writing import check_writable
    from thz_gym.model.evaluation import check_feasible
    from thz_gym.model.scenario import with_parameters
    from thz_gym.render.output import image_format, save_figure

    if plot is not None:
        image_format(plot)
        check_writable(plot)
    result = thz_gym.load_result(file)
    scenario = result.scenario
    try:
        check_feasible(scenario, result.decision)
    except thz_gym.InputError as error:
        raise thz_gym.InputError(f"{file}: {error}") from None
    if deadline is not None:
        scenario = with_parameters(scenario, deadline_s=deadline)
    run = thz_gym.simulate(scenario, result.decision, seconds, seed, link_queues=link_queues)
    if plot is not None:
        save_figure(plot, run.plot())
    if as_json:
        print(json.dumps(summary.simulation_to_json(run), allow_nan=False))
    else:
        summary.show(summary.simulation_lines(run) + ([f"Wrote       {plot}"] if plot else []))
