"""One suite's ranking."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thz_bench.leaderboard.collect import Contestant, printable
from thz_bench.leaderboard.statistics import bootstrap_interval, mean_gap, win_rate
from thz_bench.runner.records import Checked, Failure
from thz_bench.suites import Case, Suite
from thz_bench.suites.scoring import Score
from thz_gym.arrays import Floats

_RIVAL = "pdd"


@dataclass
class Row:
    """A row's figures. One with a failed or missing case has no averages and no rank."""

    name: str
    environment: str | None
    note: str
    steps: int | None
    seeds: int | None  # None where nothing was trained
    attempts: int  # cases times seeds
    failures: list[tuple[str, Failure]]  # by the case's name
    missing: int
    rank: int | None = None
    mean_s: float | None = None
    low_s: float | None = None
    high_s: float | None = None
    median_s: float | None = None
    communication_s: float | None = None
    computation_s: float | None = None
    gap_to_best: float | None = None
    gap_to_bound: float | None = None
    win_rate: float | None = None
    cpu_s: float | None = None  # a decision
    wall_s: float | None = None
    seed_spread_s: float | None = None  # the standard deviation of the seeds' means


@dataclass
class Board:
    """The rows of one suite on its first few cases, best first."""

    suite: Suite
    cases: Sequence[Case]
    rows: list[Row] = field(default_factory=list)
    rival: str = _RIVAL
    machines: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The suite, its version, and how much of it this is."""
        count, total = len(self.cases), len(self.suite.cases)
        part = f"all {total}" if count == total else f"the first {count} of {total}"
        unit = "episodes" if self.suite.mobile else "topologies"
        return f"{self.suite.name} (version {self.suite.version}): {part} {unit}"

    @property
    def best_known_s(self) -> Floats | None:
        """Each case's best known delay, if the suite has them."""
        return _all([case.best_known_s for case in self.cases])

    @property
    def lower_bound_s(self) -> Floats | None:
        """Each case's lower bound, if the suite has them."""
        return _all([case.lower_bound_s for case in self.cases])


def build_board(contestants: Sequence[Contestant], most_cases: int | None = None) -> Board:
    """Rank on every case that any contestant set out to play, or on the first `most_cases`."""
    records = [checked for contestant in contestants for checked in contestant.records]
    suite = records[0].suite
    planned = max(max(checked.record.cases, checked.place + 1) for checked in records)
    board = Board(suite, suite.cases[: min(planned, most_cases or planned)])
    rival = _rival(contestants, len(board.cases))
    board.rival = rival.name if rival else _RIVAL
    for contestant in contestants:
        row = _row(contestant, board)
        if rival is not None and rival is not contestant:
            pair = (_scores(one, len(board.cases))[..., 0] for one in (contestant, rival))
            row.win_rate = win_rate(*pair)
        board.rows.append(row)
    board.rows.sort(key=_standing)
    for row in board.rows:
        if row.mean_s is not None:
            row.rank = 1 + sum(_standing(other)[:2] < _standing(row)[:2] for other in board.rows)
    board.machines = sorted({text for checked in records if (text := _machine(checked))})
    return board


def _row(contestant: Contestant, board: Board) -> Row:
    count, entry = len(board.cases), contestant.entry
    records = [checked for checked in contestant.records if checked.place < count]
    trained = entry is not None and entry.kind in ("shipped", "model", "callable") and entry.env_id
    steps = [c.record.entry.steps for c in records if c.record.entry and c.record.entry.steps]
    row = Row(
        name=contestant.name,
        environment=printable(entry.env_id) if entry and entry.env_id else None,
        note=printable(entry.note) if entry else "",
        steps=round(np.mean(steps)) if steps else None,
        seeds=len(contestant.seeds) if trained else None,
        attempts=count * len(contestant.seeds),
        failures=[(c.case.name, c.outcome) for c in records if isinstance(c.outcome, Failure)],
        missing=count * len(contestant.seeds) - len(records),
    )
    solved = [checked for checked in records if isinstance(checked.outcome, Score)]
    scores = _scores(contestant, count)
    delays_s = scores[..., 0].mean(axis=0)
    if math.isfinite(median_s := float(np.median(delays_s))):
        row.median_s = median_s
    if len(solved) < row.attempts:
        return row
    row.mean_s, row.communication_s, row.computation_s = scores.mean(axis=(0, 1)).tolist()
    row.cpu_s, row.wall_s = _time_s(solved, "cpu_seconds"), _time_s(solved, "seconds")
    if count > 1:
        row.low_s, row.high_s = bootstrap_interval(delays_s)
    if len(scores) > 1:
        row.seed_spread_s = float(scores[..., 0].mean(axis=1).std(ddof=1))
    if (best_s := board.best_known_s) is not None:
        row.gap_to_best = mean_gap(delays_s, best_s)
    if (bound_s := board.lower_bound_s) is not None:
        row.gap_to_bound = mean_gap(delays_s, bound_s)
    return row


def _scores(contestant: Contestant, count: int) -> Floats:
    """(seeds, cases, 3): each `Score`, and infinity where there is none."""
    scores = np.full((len(contestant.seeds), count, len(Score._fields)), np.inf)
    for seed, cases in enumerate(contestant.seeds.values()):
        for place, checked in cases.items():
            if place < count and isinstance(checked.outcome, Score):
                scores[seed, place] = checked.outcome
    return scores


def _time_s(solved: Sequence[Checked], clock: str) -> float | None:
    """The median time of a decision, so that a first call's imports do not count."""
    times_s = _all([getattr(checked.record, clock) for checked in solved])
    return None if times_s is None else float(np.median(times_s)) / len(solved[0].case.scenarios)


def _rival(contestants: Sequence[Contestant], count: int) -> Contestant | None:
    """Our `pdd`, if it solved every case: the one with its default options, where there are two."""
    ours = [
        (c.entry.env_id is not None, len(c.entry.options), place)
        for place, c in enumerate(contestants)
        if c.entry and (c.entry.kind, c.entry.target, len(c.seeds)) == ("solver", _RIVAL, 1)
        if np.isfinite(_scores(c, count)).all()
    ]
    return contestants[min(ours)[-1]] if ours else None


def _standing(row: Row) -> tuple[float, float, str]:
    unsolved = (len(row.failures) + row.missing) / row.attempts
    return unsolved, math.inf if row.mean_s is None else row.mean_s, row.name


def _all(values: Sequence[float | None]) -> Floats | None:
    return None if None in values else np.array(values, dtype=float)


def _machine(checked: Checked) -> str | None:
    hardware: Any = checked.record.hardware
    versions: Any = checked.record.versions
    try:
        return printable(
            f"{hardware['cpu']}, {hardware['cores']} cores, {hardware['system']}; "
            f"thz-gym {versions['thz-gym']}, Python {versions['python']}"
        )
    except (KeyError, TypeError):
        return None
