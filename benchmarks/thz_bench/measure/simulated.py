"""Does the ranking by formula survive queues on the links?"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thz_bench.leaderboard.collect import Contestant, collect
from thz_bench.leaderboard.tables import markdown_text
from thz_bench.measure.checkout import RESULTS
from thz_bench.measure.tables import Table
from thz_bench.problems.playing import TEST_SEED
from thz_bench.runner.records import Failure
from thz_bench.suites.suite import load_suite, suits
from thz_gym import InputError, evaluate, simulate

_ENTRIES = (
    *("pdd-plus", "search", "multistart", "pdd", "joint-reinforce"),
    *("descend", "hover", "uao", "uo", "nearest"),
)


class Row(NamedTuple):
    """One entry's means over cases and seeds. Simulated ones are infinite if a case is unstable."""

    name: str
    formula_s: float
    loads: str
    unstable_share: float
    simulated_s: float = np.inf
    error_s: float = 0.0  # half of the 95% interval, from the simulation's noise alone
    p99_s: float = np.inf


def simulated(
    folders: Sequence[Path] = (),
    suite: str = "beamformed",
    seconds: float = 40_000,
    entries: Sequence[str] | None = _ENTRIES,
) -> Table:
    """Simulate stored decisions for this long per case. By default, some of the published ones."""
    if not suits(None, found := load_suite(suite)):
        raise InputError(f"{suite} holds episodes. Name a static suite, such as beamformed.")
    contestants = collect(folders or [RESULTS / suite]).suites.get(found.name, [])
    named = [c for c in contestants if entries is None or c.name in entries]
    if not (complete := [c for c in named if _has_every_case(c, len(found.cases))]):
        raise InputError(f"No entry in these folders solved every case of {suite}.")
    rows = sorted((row_of(c, seconds) for c in complete), key=lambda row: row.formula_s)
    header = "Entry", "Formula (rank)", "Overloaded routes (median load)", "Unstable cases"
    return Table([*header, "Simulated (rank)", "99th percentile"], [_cells(r, rows) for r in rows])


def row_of(contestant: Contestant, seconds: float) -> Row:
    """Play one entry's decisions. A case has the same seed for every entry."""
    answers = [(c.case.scenario, c.record.answer_to(c.case), c.place) for c in contestant.records]
    scores = [evaluate(scenario, decision) for scenario, decision, _ in answers]
    overloaded = np.array([score.overloaded for score in scores])
    loads = f"{overloaded.mean():.1%} ({np.median([score.link_load for score in scores]):.2g})"
    formula_s = float(np.mean([score.mean_delay_s for score in scores]))
    row = Row(contestant.name, formula_s, loads, overloaded.any(axis=1).mean())
    if row.unstable_share:
        return row
    runs = [simulate(s, decision, seconds, TEST_SEED + place) for s, decision, place in answers]
    errors_s = [np.ptp(run.interval_s) / 2 for run in runs]
    return row._replace(
        simulated_s=float(np.mean([run.mean_delay_s for run in runs])),
        # An entry's seeds share their cases' random numbers, so they do not reduce the noise.
        error_s=float(np.linalg.norm(errors_s) * len(contestant.seeds) ** 0.5 / len(runs)),
        p99_s=float(np.mean([run.p99_delay_s for run in runs])),
    )


def _has_every_case(contestant: Contestant, count: int) -> bool:
    solved = not any(isinstance(checked.outcome, Failure) for checked in contestant.records)
    return solved and all(len(seed) == count for seed in contestant.seeds.values())


def _cells(row: Row, rows: Sequence[Row]) -> list[str]:
    by_formula = 1 + sum(other.formula_s < row.formula_s for other in rows)
    by_simulation = 1 + sum(other.simulated_s < row.simulated_s for other in rows)
    simulated_s = f"{row.simulated_s:.3f} ± {row.error_s:.3f} s ({by_simulation})"
    return [
        markdown_text(row.name),
        f"{row.formula_s:#.4g} s ({by_formula})",
        row.loads,
        f"{row.unstable_share:.1%}",
        *(("unstable", "") if row.unstable_share else (simulated_s, f"{row.p99_s:.3g} s")),
    ]
