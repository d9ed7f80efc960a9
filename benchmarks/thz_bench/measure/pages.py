"""Writes the blocks of the manual's Results, from stored data alone.

A block stands between `<!-- results: NAME -->` and `<!-- end -->`. Its name is that of a
measurement, or of a table here that comes from the packed runs, the suites or the figures.
"""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from thz_bench.leaderboard.board import Board, Row, build_board
from thz_bench.leaderboard.collect import Collection, collect
from thz_bench.leaderboard.columns import Column, columns_of, figure, ranks_of
from thz_bench.leaderboard.statistics import gaps
from thz_bench.measure import stored
from thz_bench.measure.learning import budgets
from thz_bench.measure.tables import Table, duration, number, percent
from thz_bench.suites import load_suite
from thz_gym import InputError, evaluate
from thz_gym.envs.core.validation import require_known

_BLOCK = re.compile(r"(<!-- results: ([\w-]+) -->).*?(<!-- end -->)", re.DOTALL)
_STATIC = ("paper", "mixed", "open-field", "beamformed", "tiny", "large")
_SETTINGS = _STATIC[:3]  # the readings of the paper's Table I
_JOINT = ("uo-guao", "bcd-sca")
_HEADLINE = {
    "pdd-plus": ": PDD, then a search",
    "search": " alone",
    "multistart": ", a simple rule",
    "joint-reinforce": ", learnt from rewards alone",
    "pdd": ", the paper's algorithm (modified)",
    **dict.fromkeys((*_JOINT, "mg", "de"), ", a baseline"),
    "nearest": "",
    "joint-hybrid-ppo": ", the journal's PPO",
}


class Data:
    """A folder of packed runs, with the folders figures and measurements in it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def _runs(self) -> Collection:
        if (runs := collect([self.folder])).caught:
            raise InputError(f"Mend the packed runs first: {runs.caught[0]}")
        return runs

    def board(self, suite: str, names: Iterable[str] | None = None) -> Board:
        """These entries ranked among themselves, or all. Each must have solved every case."""
        found = {contestant.name: contestant for contestant in self._runs.suites[suite]}
        if not found or (missing := [name for name in names or () if name not in found]):
            lacks = missing[0] if found else "runs"
            raise InputError(f"{self.folder} lacks {lacks} on {suite}. Run bench, then pack.")
        board = build_board([found[name] for name in names or found])
        if len(board.cases) < len(board.suite.cases) or any(r.mean_s is None for r in board.rows):
            raise InputError(f"{self.folder} has unsolved cases of {suite}. Run bench to the end.")
        return board

    def rows(self, suite: str, names: Iterable[str]) -> dict[str, Any]:
        """The `Row` of each of these entries."""
        return {row.name: row for row in self.board(suite, names).rows}

    def column(self, path: str, key: str, **where: object) -> list[float]:
        """A column of a figure's CSV, in the rows that have these values."""
        with (self.folder / "figures" / f"{path}.csv").open(encoding="utf-8") as file:
            rows = [
                r for r in csv.DictReader(file) if all(r[k] == str(v) for k, v in where.items())
            ]
        return [float(row[key]) for row in rows]


def rewritten(root, folder):
    return {}
