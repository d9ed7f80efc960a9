"""`python -m thz_bench.measure.simulated`: does the ranking by formula survive link queues?"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from thz_bench.cli.main import run_app
from thz_bench.leaderboard.collect import Contestant, collect
from thz_bench.leaderboard.tables import markdown_text
from thz_bench.measure.speed import markdown_table
from thz_bench.runner.records import Failure
from thz_bench.suites.suite import load_suite, suits
from thz_gym import Decision, InputError, evaluate, simulate

_HEADER = (
    *("Entry", "Formula (rank)", "Overloaded routes", "Unstable cases"),
    *("Simulated (rank)", "99th percentile"),
)


class Row(NamedTuple):
    """One entry's means over cases and seeds. Simulated ones are infinite if a case is unstable."""

    name: str
    formula_s: float
    overloaded_share: float
    median_load: float
    unstable_share: float
    simulated_s: float = np.inf
    error_s: float = 0.0  # half of the 95% interval, from the simulation's noise alone
    p99_s: float = np.inf


def simulated(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...")],
    suite: Annotated[str, typer.Option(help="A static suite.")] = "beamformed",
    seconds: Annotated[float, typer.Option(help="Simulated time per case.")] = 40_000,
) -> None:
    """Simulate every stored decision of a suite, and print both rankings."""
    if not suits(None, load_suite(suite)):
        raise InputError(f"{suite} holds episodes. Name a static suite, such as beamformed.")
    contestants = collect(folders).suites.get(load_suite(suite).name, [])
    complete = [c for c in contestants if _has_every_case(c, len(load_suite(suite).cases))]
    if not complete:
        raise InputError(f"No entry in these folders solved every case of {suite}.")
    rows = sorted((row_of(c, seconds) for c in complete), key=lambda row: row.formula_s)
    print(markdown_table(_HEADER, [_cells(row, rows) for row in rows]), end="")


def row_of(contestant: Contestant, seconds: float) -> Row:
    """Play one entry's decisions. A case has the same seed for every entry."""
    answers = []
    for checked in contestant.records:
        decision = checked.record.answer_to(checked.case)
        assert isinstance(decision, Decision)
        answers.append((checked.case.scenario, decision, checked.place))
    scores = [evaluate(scenario, decision) for scenario, decision, _ in answers]
    row = Row(
        contestant.name,
        formula_s=float(np.mean([score.mean_delay_s for score in scores])),
        overloaded_share=float(np.mean([score.overloaded for score in scores])),
        median_load=float(np.median([score.link_load for score in scores])),
        unstable_share=float(np.mean([score.overloaded.any() for score in scores])),
    )
    if row.unstable_share:
        return row
    runs = [simulate(scenario, decision, seconds, place) for scenario, decision, place in answers]
    errors_s = [np.ptp(run.interval_s) / 2 for run in runs]
    return row._replace(
        simulated_s=float(np.mean([run.mean_delay_s for run in runs])),
        # Training seeds share their cases' random numbers, so they do not reduce the noise.
        error_s=float(np.linalg.norm(errors_s) * len(contestant.seeds) ** 0.5 / len(runs)),
        p99_s=float(np.mean([run.p99_delay_s for run in runs])),
    )


def _has_every_case(contestant: Contestant, count: int) -> bool:
    solved = not any(isinstance(checked.outcome, Failure) for checked in contestant.records)
    return solved and all(len(seed) == count for seed in contestant.seeds.values())


def _cells(row: Row, rows: Sequence[Row]) -> list[str]:
    by_formula = 1 + sum(other.formula_s < row.formula_s for other in rows)
    by_simulation = 1 + sum(other.simulated_s < row.simulated_s for other in rows)
    simulated_s = f"{row.simulated_s:.4f} ± {row.error_s:.4f} s ({by_simulation})"
    return [
        markdown_text(row.name),
        f"{row.formula_s:.4g} s ({by_formula})",
        f"{row.overloaded_share:.1%} (median load {row.median_load:.2g})",
        f"{row.unstable_share:.0%}",
        *(("unstable", "") if row.unstable_share else (simulated_s, f"{row.p99_s:.3g} s")),
    ]


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(simulated)
    run_app(app, "python -m thz_bench.measure.simulated")
