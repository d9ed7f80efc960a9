"""The commands for suites: `bench` and `leaderboard`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thz_bench.cli import options
from thz_bench.cli.options import option, switch

if TYPE_CHECKING:
    from thz_bench.suites import Suite


def bench(
    out: Annotated[Path, option("DIR", "Where the results go. A stopped run resumes there.")],
    suite: Annotated[
        str, option("NAME", f"One of {options.SUITES}, or a file of yours.")
    ] = "paper",
    solver: Annotated[
        list[str] | None,
        option(
            "NAME[:KEY=VALUE,...]",
            f"A solver ({options.SOLVERS}), a rule ({options.RULES}), planner or a shipped policy, "
            "such as pdd:restarts=1. May be repeated.",
        ),
    ] = None,
    agent: Annotated[
        list[str] | None,
        option(
            "SPEC",
            "Your own entry: a folder that train wrote, model.zip@ENV_ID, module:solver or "
            "module:policy@ENV_ID. Add "
            ":name=NAME to name it, or to a model :wrappers=module:function. This runs its code. "
            "May be repeated.",
        ),
    ] = None,
    train_ppo: Annotated[
        str | None,
        option(
            "STEPS",
            "Also train and enter PPO on THzMEC-v0: an MLP, tuned, with a log reward.",
        ),
    ] = None,
    cases: options.Cases = None,
    jobs: options.Jobs = 1,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster instead.")] = None,
    time_limit: Annotated[
        float, option("SECONDS", "For one case, without loading and compilation.")
    ] = 300.0,
    seed: Annotated[
        list[str] | None,
        option(
            "N",
            "Given to every entry. Default: 0. With several, like 0,1,2 or 0-2, an entry that "
            "draws random numbers plays each, and gets one row. The others play the lowest.",
        ),
    ] = None,
    retry_failed: Annotated[bool, switch("--retry-failed", "Play stored failures again.")] = False,
    overwrite: Annotated[
        bool, switch("--overwrite", "Play these entries' stored cases again.")
    ] = False,
    reward: options.Reward = None,
) -> None:
    """Run entries on a suite, store their decisions, and write the leaderboard.

    Without --solver and --agent, it runs every solver and shipped policy that fits the suite.
    Exits with 1 if an entry failed on every case.
    """
    from thz_bench.assignments import seeds_of, value_of
    from thz_bench.experiments.ranking import trained_ppo
    from thz_bench.extras import require_extra
    from thz_bench.leaderboard.publish import publish
    from thz_bench.progress import progress
    from thz_bench.runner.run import BenchRun
    from thz_bench.runner.selection import default_specs, select
    from thz_bench.runner.store import suites_in
    from thz_bench.suites.suite import SUITES, open_suite
    from thz_gym.files.writing import check_writable, locked
    from thz_gym.support.messages import InputError, require_count, warn

    if not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit is {time_limit:g}, but it must be above 0 and finite.")
    steps = None if train_ppo is None else require_count("--train-ppo", value_of(train_ppo), 10**12)
    if scheduler is not None:
        require_extra("cluster", "--scheduler")
    chosen, seeds = open_suite(suite, reward), sorted(seeds_of(seed or ["0"]))
    check_writable(out / "leaderboard.html")
    run = BenchRun(chosen, len(chosen.cases[:cases]), out, time_limit, retry_failed, overwrite)

    defaults = [] if solver or agent else default_specs(chosen)
    with locked(out):
        entries = select(chosen, solver or defaults, agent or [], *seeds)
        if steps is not None:
            specs = [trained_ppo(chosen, steps, one, out, len(seeds) > 1) for one in seeds]
            entries += select(chosen, [], specs, seeds[0])
        todo = run.pending(entries)
        print(
            f"{chosen.name}: {len(todo)} of {len(entries) * run.cases} results still to make. "
            "Kernels compile on first use, which is not timed.",
            file=sys.stderr,
        )
        if len(seeds) > 1 and steps is None and all(entry.seed == seeds[0] for entry in entries):
            warn(f"Rules, policies and families take one seed, so all play only {seeds[0]}.")
        try:
            with progress(chosen.name) as report:
                run.play(todo, defaults, jobs, scheduler, report)
        except KeyboardInterrupt:
            print("Stopped. The same command resumes; no finished case is lost.", file=sys.stderr)
            raise
        own = _scorable(suites_in([out], given=[chosen]))
        names = dict.fromkeys([*SUITES, *(one.name for one in own)])
        publish(
            [out / name for name in names if (out / name).is_dir()] or [out],
            out,
            {chosen.name: cases},
            named=entries if solver or agent else (),
            own=own,
        )
    if failures := [text for text in dict.fromkeys(map(run.failure_of, entries)) if text]:
        print(*(f"Error: {text}" for text in failures), sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def _scorable(suites: list["Suite"]) -> list["Suite"]:
    """Without those whose objective this command was not given."""
    left_out = [suite for suite in suites if suite.objective and not suite.objective.code]
    for suite in left_out:
        print(
            f"The tables leave out the suite {suite.name}, which has another objective. "
            "thz-gym leaderboard takes a --reward for each.",
            file=sys.stderr,
        )
    return [suite for suite in suites if suite not in left_out]


def leaderboard(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that bench wrote.")
    ],
    out: Annotated[
        Path | None,
        option("DIR", "Where the tables go. Default: the first folder."),
    ] = None,
    cases: Annotated[
        int | None, option("N", "Compare on each suite's first N cases.", min=1)
    ] = None,
    everything: Annotated[
        bool, switch("--all", "Print every variant and column. LaTeX gets every column.")
    ] = False,
    suite: Annotated[
        str | None,
        option("NAME", "Only this suite. A file also places result files of its scenarios."),
    ] = None,
    reward: Annotated[
        list[str] | None,
        option("MODULE:FUNCTION", "A suite's own objective. This runs its code. May be repeated."),
    ] = None,
) -> None:
    """Score stored decisions again, and rank their entries.

    Prints a table, and writes leaderboard.html, .md, .csv, .tex and a plot per suite. Exits with 1
    if a record was altered or damaged.
    """
    from thz_bench.functions import Function
    from thz_bench.leaderboard.collect import require_folders
    from thz_bench.leaderboard.publish import publish
    from thz_bench.runner.store import suites_in
    from thz_bench.suites import load_suite
    from thz_gym.files.writing import check_writable, locked

    out, given = out or folders[0], [] if suite is None else [load_suite(suite)]
    require_folders(folders)
    check_writable(out / "leaderboard.html")
    own = suites_in(folders, [Function.of("reward", one) for one in reward or ()], given)
    with locked(out):
        only = given[0].name if given else None
        if not publish(folders, out, {None: cases}, (), everything, own, only):
            raise typer.Exit(1)
