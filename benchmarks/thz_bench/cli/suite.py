"""`thz-gym suite`."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from thz_bench.cli import options
from thz_bench.cli.options import option, switch

if TYPE_CHECKING:
    from thz_bench.problems.base import Problem, Reference
    from thz_bench.problems.distribution import Distribution
    from thz_bench.suites import Suite

    Cases = tuple[Problem, list[Any], Distribution | None]

_CASES, _BOUND_SECONDS = 30, 2.0


@options.with_settings
def suite(
    settings: options.Settings,
    out: Annotated[Path, option("FILE.json", "Where the suite goes. A stopped command resumes.")],
    cases: Annotated[
        int | None,
        option("N", f"Default: {_CASES}, or all that the files hold.", min=1, max=10_000),
    ] = None,
    env: options.DrawingEnv = None,
    sampler: options.Sampler = None,
    reward: options.Reward = None,
    sources: Annotated[
        list[str] | None,
        option(
            "FILE",
            "Stored cases in place of drawn ones: a result file, track, episode or suite, or a "
            "folder of these. May be repeated.",
            "--from",
        ),
    ] = None,
    iots: Annotated[
        list[Path] | None,
        option(
            "FILE",
            "Your IoTs: CSV, xlsx or GeoJSON. Each table is a case. With --cases, each case takes "
            "n_iots and n_mecs of the sites at random.",
        ),
    ] = None,
    mecs: Annotated[
        list[Path] | None, option("FILE", "Your servers: one table, or one for each --iots.")
    ] = None,
    iot_columns: options.IotColumns = None,
    mec_columns: options.MecColumns = None,
    seed: Annotated[int | None, option("N", "Of the drawn cases. Default: 0.", min=0)] = None,
    name: Annotated[
        str | None, option("NAME", "On the leaderboard. Default: the file's.", "--name")
    ] = None,
    reference: Annotated[
        list[str] | None,
        option(
            "NAME[:KEY=VALUE,...]",
            "One more solver, rule or planner whose answers may become the best known, like "
            "reward-search:seconds=10. May be repeated.",
        ),
    ] = None,
    bound_seconds: Annotated[
        float | None,
        option("S", f"For the bound on a case's mean delay. Default: {_BOUND_SECONDS:g}."),
    ] = None,
    jobs: options.Jobs = 1,
    overwrite: Annotated[bool, switch("--overwrite", "Replace another suite in --out.")] = False,
) -> None:
    """Freeze cases, an objective and each case's reference into one file that you can share.

    bench, leaderboard, train and reproduce take that file as --suite.
    """
    from pdd_agent.registry import require_seconds
    from thz_bench.suites import build
    from thz_bench.suites.subject import subject_of
    from thz_bench.suites.suite import name_for, require_name
    from thz_gym.files.writing import check_writable
    from thz_gym.support.messages import InputError

    require_name(name := name_for(out) if name is None else name)
    check_writable(out)
    objective = subject_of(env_id=env, reward=reward).objective
    tables = iots or [], mecs or [], iot_columns, mec_columns
    if sources:
        drawing = {"--sampler": sampler, "--seed": seed, "--preset": settings.preset}
        for flag in (flag for flag, value in drawing.items() if value is not None):
            raise InputError(f"{flag} is for drawing cases, but --from gives them. Leave one out.")
        if any(tables):
            raise InputError("Give stored cases with --from, or site tables, not both.")
        problem, instances, distribution = _stored(settings, sources, env, cases)
    elif any(tables):
        if sampler is not None:
            raise InputError("Give a --sampler or site tables, not both.")
        problem, instances, distribution = _on_sites(settings, env, cases, seed or 0, *tables)
    else:
        distribution = settings.subject(env_id=env, sampler=sampler).distribution
        problem, instances = distribution.problem, _drawn(distribution, seed or 0, cases or _CASES)
    if bound_seconds is not None:
        require_seconds(bound_seconds)
        if objective or not problem.prove:
            raise InputError(
                "Only the mean delay of static cases has a bound. Leave out --bound-seconds."
            )
    for function in (objective, distribution and distribution.sampler):
        if function and function.code and function.address is None:
            raise InputError(
                f"No command could name the {function.role} {function.name}. Give it a name in its "
                "file, with def."
            )
    frozen = build.suite_of(name, problem, instances, objective, distribution)
    finders = problem.finders(frozen.parameters, bool(objective)) + _finders(
        frozen, reference or []
    )
    step = partial(
        build.with_references, finders, _BOUND_SECONDS if bound_seconds is None else bound_seconds
    )
    _report(_complete(frozen, out, overwrite, step, jobs), out)


def _drawn(distribution: "Distribution", seed: int, count: int) -> list[Any]:
    """The suite's name does not change them, so two objectives can have the same cases."""
    from thz_bench.suites.build import drawn

    return drawn(distribution, f"of a user, seed {seed}", count)


def _stored(
    settings: options.Settings, sources: list[str], env: str | None, cases: int | None
) -> "Cases":
    from thz_bench.problems import problem_of
    from thz_bench.suites.stored_cases import read_instances
    from thz_gym.support.messages import InputError

    problem, instances, distribution = read_instances(sources)
    if env is not None and problem_of(env) is not problem:
        raise InputError(f"The stored cases are for {problem.played_as}, not for {env}.")
    if (cases or 0) > len(instances):
        raise InputError(f"--cases is {cases}, but --from gives only {len(instances)}.")
    changes = settings.changes(problem.settings)
    changed = [problem.changed(one, changes) if changes else one for one in instances[:cases]]
    return problem, changed, distribution and distribution.changed(changes)


def _on_sites(
    settings: options.Settings,
    env: str | None,
    cases: int | None,
    seed: int,
    iots: list[Path],
    mecs: list[Path],
    *columns: str | None,
) -> "Cases":
    from thz_bench.functions import Function
    from thz_bench.suites.subject import subject_of
    from thz_gym import samplers
    from thz_gym.support.messages import InputError

    if not iots or len(mecs) not in (1, len(iots)):
        raise InputError("--iots and --mecs go together: give one --mecs, or one for each --iots.")
    tables = [settings.sites(*pair, *columns) for pair in zip(iots, mecs * len(iots), strict=False)]
    usual = subject_of(env_id=env).distribution
    problem, changes = usual.problem, settings.changes(usual.problem.settings)
    own = {key: changes.pop(key) for key in problem.settings if key in changes}
    preset = settings.preset or usual.parameters
    if cases is None and problem.is_result_file:
        return problem, [sites.scenario(preset, seed, **changes) for sites in tables], None
    if len(tables) > 1:
        raise InputError("Cases are drawn from one table of IoTs. Give one --iots.")
    parameters, keywords = tables[0].pool(preset, **changes)
    sampler = Function.of("sampler", partial(samplers.among_sites, **keywords))
    distribution = replace(usual, parameters=parameters, sampler=sampler).changed(own)
    return problem, _drawn(distribution, seed, cases or _CASES), distribution


def _finders(frozen: "Suite", specs: list[str]) -> list["Reference"]:
    from thz_bench.problems.base import Reference
    from thz_bench.runner.selection import select
    from thz_gym.support.messages import InputError

    entries = select(frozen, specs, [], 0)
    for entry in (entry for entry in entries if entry.kind == "shipped" or "@" in entry.name):
        raise InputError(f"--reference takes a solver, a rule or a planner, not {entry.name}.")
    return [
        Reference(e.name, e.target, e.options, e.env_id if e.kind == "rule" else None)
        for e in entries
    ]


def _complete(frozen: "Suite", out: Path, overwrite: bool, step: Any, jobs: int) -> "Suite":
    """Find the references in a hidden draft, which becomes `out` when it is whole."""
    from thz_bench.progress import progress
    from thz_bench.runner.pools import map_in_pool
    from thz_bench.suites import build
    from thz_bench.suites.suite import (
        read_suite,
        require_true_references,
        with_objective,
        write_suite,
    )
    from thz_gym.support.messages import InputError

    draft = out.with_name(f".{out.name}.unfinished")
    for path in (path for path in (out, draft) if path.exists()):
        try:
            before = read_suite(path)
        except InputError:
            before = None
        if before and (before.name, before.digest) == (frozen.name, frozen.digest):
            if not (overwrite and path == out):
                frozen = replace(frozen, cases=with_objective(before, frozen.objective).cases)
                require_true_references(frozen)
        elif path == out and not overwrite:
            raise InputError(
                f"{out} holds {'another suite' if before else 'something else'}. Results on a "
                "suite need that very file, so give another --out, or pass --overwrite."
            )
    try:
        with progress("Finding the references") as report:
            frozen = build.refine(draft, frozen, step, report, partial(map_in_pool, jobs=jobs))
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.", file=sys.stderr)
        raise typer.Exit(options.INTERRUPTED) from None
    try:
        require_true_references(frozen)
    except InputError:
        draft.unlink(missing_ok=True)
        raise
    write_suite(out, frozen)
    draft.unlink(missing_ok=True)
    return frozen


def _report(frozen: "Suite", out: Path) -> None:
    from thz_bench.leaderboard.board import Board
    from thz_bench.leaderboard.columns import notes_of
    from thz_gym.model.parameters import size_text
    from thz_gym.support.messages import counted

    size = f"{counted(len(frozen.cases), frozen.kind.singular)} of {size_text(frozen.parameters)}"
    print(f"Wrote {out}: {size}.", *notes_of(Board(frozen, frozen.cases)), sep="\n")
