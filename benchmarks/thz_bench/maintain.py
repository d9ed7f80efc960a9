"""`python -m thz_bench.maintain`: builds the suites, packs runs, and measures for the manual."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from pdd_agent.bound.driver import GAP
from thz_bench.cli.main import new_app, run_app
from thz_bench.functions import Function
from thz_bench.measure import fleet, learning, pages, stored, tuning
from thz_bench.measure.checkout import RESULTS, ROOT
from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Score
from thz_bench.progress import progress
from thz_bench.runner.records import ALTERED, Checked, Failure
from thz_bench.runner.store import PACKED, Found, keep_suite, read_records, suites_in, write_packed
from thz_bench.suites import Suite, build
from thz_bench.suites.suite import DATA, SHIPPED, read_suite
from thz_gym import Parameters
from thz_gym.envs.registration import BUILT_IN_IDS, ENV_IDS, FLEET, JOINT
from thz_gym.files.writing import locked, write_text
from thz_gym.support.messages import InputError, counted, require_known

_DELAY = "mean_delay_s"

app = new_app()


@app.command()
def suites(
    names: Annotated[list[str], typer.Argument(metavar="SUITE...")],
    search: Annotated[float, typer.Option(min=0, help="Seconds of pdd-plus a case.")] = 0,
    bound: Annotated[float, typer.Option(min=0, help="Seconds of lower_bound a case.")] = 0,
    gap: Annotated[
        float, typer.Option(min=0, help="Stop when a case is proven within this fraction.")
    ] = GAP,
    width: Annotated[int, typer.Option(min=0, help="For fleet: the width of planner.")] = 0,
) -> None:
    """Draw suites that have no file yet, and improve their best known delays and bounds."""
    for name in names:
        require_known("suite", [name], SHIPPED)
        path, (kind, preset, count) = DATA / f"{name}.json", SHIPPED[name]
        problem, budgets = PROBLEMS[kind], {"seconds": search, "width": width}
        build.freeze(path, name, problem, Parameters.preset(preset), count)
        if problem.effort and (budget := budgets[problem.effort.option]):
            with progress(f"{name}, {problem.effort.method}") as report:
                build.improve(path, budget, report, gap)
        if problem.prove and not problem.effort:  # Neither reference has a budget.
            best = problem.references(Parameters.preset(preset), False)["best"]
            with progress(f"{name}, {best.label}") as report:
                build.refine(
                    path, read_suite(path), partial(build.with_references, [best], 1), report
                )
        elif problem.prove and bound:
            with progress(f"{name}, bound") as report:
                build.bound(path, bound, report, gap)
            gaps = {case.name: build.gap_of(case) for case in read_suite(path).cases}
            rest = [f"{case} {found:.2%}" for case, found in gaps.items() if found > gap]
            print(f"{name}: {len(gaps) - len(rest)} of {len(gaps)} are proven within {gap:.2%}.")
            if rest:
                print(f"The rest: {', '.join(rest)}.")


@app.command()
def adopt(folder: Path) -> None:
    """Make each result of a run that beats its case's best known the new best known."""
    improved = set()
    for _, checked in _sound_records(folder):
        case, score = checked.case, checked.outcome
        best_s = case.best_known_s or math.inf
        if isinstance(score, Score) and score.mean_delay_s < best_s and case.kind.effort:
            path, answer = DATA / f"{checked.suite.name}.json", checked.record.answer_to(case)
            if build.offer(path, checked.place, answer, checked.record.solver):
                improved.add(case.name)
    print(f"Improved {len(improved)} cases.")


@app.command()
def pack(
    folder: Path,
    out: Path,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace OUT's entries of the same name or family.")
    ] = False,
    reward: Annotated[list[str] | None, typer.Option(help="A suite's own objective.")] = None,
) -> None:
    """Write each entry of a bench run as one small file under OUT."""
    entries: dict[Path, dict[tuple[int, int], Found]] = defaultdict(dict)
    families: dict[tuple[Path, str], Path] = {}  # by the suite's folder and the name: the run
    own = suites_in([folder], [Function.of("reward", one) for one in reward or ()])
    for found, checked in _sound_records(folder, own):
        if (entry := found.entry) is None or checked.record.suite is None:
            raise InputError(
                f"{found.home} holds result files that bench did not write. Move them."
            )
        path, job = out / checked.suite.name / (entry.folder + PACKED), (checked.place, entry.seed)
        first, run = next(iter(entries[path].values()), found), found.home.parent
        if job in entries[path] or first.home != found.home or _differ(first, found):
            raise InputError(f"{folder} holds two runs of {entry.name}. Give one run.")
        if entry.family and families.setdefault((path.parent, entry.family), run) != run:
            raise InputError(f"{folder} holds two runs of the family {entry.family}. Give one run.")
        entries[path][job] = found
    with locked(out):
        for suite in own:
            keep_suite(out, suite)
        replaced = dict(_clashes(entries, families, own))
        if replaced and not overwrite:
            path, cause = next(iter(replaced.items()))
            raise InputError(
                f"{path} holds {cause}. Give your entry another name or family, or pass "
                f"--overwrite to replace what is there ({counted(len(replaced), 'file')})."
            )
        for path, records in entries.items():
            write_packed(path, [records[job].data for job in sorted(records)])
        for path in replaced.keys() - entries.keys():
            path.unlink()
    print(f"Packed {len(entries)} entries into {out}.")


def _clashes(
    entries: Mapping[Path, Mapping[tuple[int, int], Found]],
    families: Collection[tuple[Path, str]],
    own: Sequence[Suite],
) -> Iterator[tuple[Path, str]]:
    """Each stored file that would lose results, or share a row with another run, and why."""
    for suite_folder in {path.parent for path in entries}:
        for found in read_records(suite_folder, own):
            entry, ours = found.entry, entries.get(found.path)
            if ours is None:
                if entry and (found.home.parent, entry.family) in families:
                    yield found.path, f"another run of the family {entry.family}"
            elif entry is None or found.checked is None:
                yield found.path, "results that cannot be read"
            elif (new := ours.get((found.checked.place, entry.seed))) is None:
                yield found.path, f"cases or seeds of {entry.name} that this run lacks"
            elif _differ(found, new) or found.data.get(_DELAY) != new.data.get(_DELAY):
                yield found.path, f"other results under the name {entry.name}"


def _differ(one: Found, other: Found) -> bool:
    return bool(one.entry and other.entry and one.entry.differences(other.entry))


def _sound_records(folder: Path, own: Sequence[Suite] = ()) -> list[tuple[Found, Checked]]:
    records = []
    for found in read_records(folder, own):
        outcome = found.checked and found.checked.outcome
        if found.damage:
            raise InputError(found.damage)
        if isinstance(outcome, Failure) and outcome.kind == ALTERED:
            raise InputError(f"{found.path}: {outcome.message}")
        if found.checked:
            records.append((found, found.checked))
    if not records:
        raise InputError(f"There are no results of a suite in {folder}.")
    return records


@app.command(epilog=f"The measurements: {', '.join(stored.MEASUREMENTS)}.")
def measure(
    specs: Annotated[list[str] | None, typer.Argument(metavar="NAME[:KEY=VALUE,...]...")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Run every measurement.")] = False,
) -> None:
    """Run measurements and print their tables. Store those that ran with default options."""
    if everything == bool(specs):
        raise InputError(f"Pass either --all or some of: {', '.join(stored.MEASUREMENTS)}.")
    for name, options in [stored.parse(spec) for spec in specs or stored.MEASUREMENTS]:
        print(f"{name}\n{stored.measure(name, options, RESULTS)}", flush=True)


@app.command()
def tune(name: str, generations: int = 40, episodes: int = 16, seed: int = 0) -> None:
    """Print the constants of a rule of Fleet or Offload, from the cross-entropy method."""
    print(tuning.tuned_constants(name, generations, episodes, seed))


@app.command()
def results(
    folder: Annotated[Path, typer.Argument(help="Packed runs, figures, measurements.")] = RESULTS,
) -> None:
    """Write the figures of the README and of docs/results from stored data."""
    for path, text in pages.rewritten(ROOT, folder).items():
        write_text(path, text)
        print(f"Wrote {path}")


def report(
    topologies: learning.Several = 200,
    mobile_episodes: learning.Several = 20,
    only: str | None = None,
    env: str | None = None,
    fleet_episodes: learning.Several = 30,
) -> None:
    """Print the tables controls, fleet, budgets, sizes and speed, or those of one environment."""
    parts = {
        "controls": (ENV_IDS, partial(learning.policies, topologies, mobile_episodes, env)),
        "fleet": ([FLEET], partial(fleet.fleet, fleet_episodes)),
        "budgets": (BUILT_IN_IDS, partial(learning.budgets, env)),
        "sizes": ([JOINT], partial(learning.transfer, topologies)),
        "speed": ([JOINT], partial(learning.inference, min(topologies, 64))),
    }
    require_known("environment", [env] if env else [], BUILT_IN_IDS)
    require_known("table", [only] if only else [], parts)
    if not (names := [n for n in ([only] if only else parts) if not env or env in parts[n][0]]):
        raise InputError(f"The table {only} has no rows for {env}. Leave out --only or --env.")
    for name in names:
        print(parts[name][1](), flush=True)


def forward(**commands: Callable[..., object]) -> None:
    """Run a script that prints what one of these functions gives. Its arguments are the flags."""
    script = new_app()
    for name, function in commands.items():

        @script.command(name)
        @wraps(function)
        def command(_function: Callable[..., object] = function, /, **given: Any) -> None:
            if (found := _function(**stored.checked(_function, given))) is not None:
                print(found)

    run_app(script, Path(sys.argv[0]).name)


if __name__ == "__main__":
    run_app(app, "python -m thz_bench.maintain")
