"""The tables that come from what is published: the packed runs, the suites and the figures."""

import csv
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from thz_bench.leaderboard.board import Board, build_board
from thz_bench.leaderboard.collect import Collection, collect
from thz_bench.leaderboard.columns import columns_of, figure, ranks_of
from thz_bench.measure.tables import Table, duration, number, percent
from thz_bench.problems.base import DELAY_PARTS
from thz_bench.statistics import gaps
from thz_bench.suites import load_suite
from thz_gym import InputError, evaluate
from thz_gym.files.documents import read_json

_STATIC = ("paper", "mixed", "open-field", "beamformed", "tiny", "large", "unequal")
_SETTINGS = _STATIC[:3]  # our readings of the paper's Table I
_JOINT = ("uo-guao", "bcd-sca")
_ONE_START = "pdd:restarts=1"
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
_UNEQUAL = {
    **dict.fromkeys(("pdd-plus", "multistart", "pdd", "joint-reinforce-unequal"), ""),
    "averaged": ", the optimum of the averaged model",
    "joint-reinforce": ", trained on equal nodes",
}
_ACROSS = (
    *("pdd-plus", "search", "multistart", "joint-reinforce", "pdd", _ONE_START, *_JOINT),
    *("mg", "de", "descend", "look-ahead", "uo", "lao", "hover", "uao", "nearest", "nr-sca"),
)
_SWEEPS = (  # the title, the file, its axis and unit, and the points that are shown
    ("Fig. 6: traffic", "traffic", "traffic_intensity", 1, [0, 6]),
    ("Fig. 7: THz", "frequency", "base_frequency_hz", 1e12, [0, 5, 6, 8]),
    ("Fig. 8: watts", "power", "iot_power_w", 1, [0, 6]),
)
_JOURNAL: tuple[tuple[str, str, dict[str, Any]], ...] = (
    ("scale", "n_iots", {"against": "n_iots", "reading": "same width", "n_uavs": 3}),
    ("scale", "n_iots", {"against": "n_iots", "reading": "same width", "n_uavs": 7}),
    ("scale", "n_iots", {"against": "n_iots", "reading": "same spectrum", "n_uavs": 3}),
    ("scale", "area_m", {"against": "area_m", "reading": "same width", "n_uavs": 3}),
    ("scale", "area_m", {"against": "area_m", "reading": "same width", "n_uavs": 7}),
    ("bands", "n_bands", {"reading": "same width"}),
    ("bands", "n_bands", {"reading": "same spectrum"}),
)


class Published:
    """A folder like benchmarks/results. Each run in it is scored again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def _runs(self) -> Collection:
        if (runs := collect([self.folder])).caught:
            raise InputError(f"Mend the packed runs first: {runs.caught[0]}")
        return runs

    def board(self, suite: str, names: Iterable[str] = ()) -> Board:
        """These entries, or all, ranked among themselves."""
        known = {contestant.name: contestant for contestant in self._runs.suites[suite]}
        wanted = list(names or known) or ["any entry"]
        if not (lacking := [name for name in wanted if name not in known]):
            board = build_board([known[name] for name in wanted])
            is_whole = board.cases == board.suite.cases
            lacking = [row.name for row in board.rows if row.mean_s is None or not is_whole]
        if lacking:
            raise InputError(f"Pack a whole run of {lacking[0]} on {suite} into {self.folder}.")
        return board

    def column(self, name: str, key: str, /, **where: object) -> list[float]:
        """A column of a figure's CSV, in the rows that have these values."""
        wanted = {heading: str(value) for heading, value in where.items()}.items()
        with (self.folder / "figures" / f"{name}.csv").open(encoding="utf-8") as file:
            return [float(row[key]) for row in csv.DictReader(file) if wanted <= row.items()]


def headline(data: Published) -> Table:
    """The main entries on the suite `paper`."""
    board, rows = data.board("paper", _HEADLINE), []
    for name, row in _rows(board).items():
        cells = f"{figure(row.mean_s)} s", percent(row.gap_to_bound), duration(row.cpu_s)
        rows.append([ranks_of(row), f"`{name}`{_HEADLINE[name]}", *cells])
    note = f"Means over the {len(board.cases)} cases of `paper`. A range of ranks is a tie."
    return Table(["Rank", "Entry", "Mean delay", "Above the bound", "Median CPU time"], rows, note)


def across(data: Published) -> Table:
    """Each main entry's gap to the best known, on each static suite."""
    on_large = [name for name in _ACROSS if name != _ONE_START]  # There, one start is the default.
    boards = [_rows(data.board(s, on_large if s == "large" else _ACROSS)) for s in _STATIC]
    rows = [
        [f"`{n}`", *(percent(b[n].gap_to_best) if n in b else "" for b in boards)] for n in _ACROSS
    ]
    return Table(["Entry", *(f"`{suite}`" for suite in _STATIC)], rows)


def unequal(data: Published) -> Table:
    """The main entries on the suite `unequal`, with those that cannot see the differences."""
    board = data.board("unequal", _UNEQUAL)
    rows = [
        [ranks_of(r), f"`{name}`{_UNEQUAL[name]}", f"{figure(r.mean_s)} s"]
        + [percent(gap) for gap in (r.gap_to_best, r.gap_to_bound)]
        for name, r in _rows(board).items()
    ]
    return Table(["Rank", "Entry", "Mean delay", "Above the best known", "Above the bound"], rows)


def whole_board(data: Published, suite: str) -> Table:
    """A suite of episodes, in some of the leaderboard's columns."""
    board = data.board(suite)
    kind = board.suite.kind
    shown = "Mean (s)", *(metric.heading for metric in kind.metrics if metric.is_main)
    columns = [column for column in columns_of(board) if column.heading in shown]
    rows = [
        [ranks_of(r), f"`{r.name}`", *(c.text(r) for c in columns), duration(r.cpu_s)]
        for r in _rows(board).values()
    ]
    header = ["Rank", "Entry", *(c.heading for c in columns), f"CPU time per {kind.step}"]
    bound_s = board.lower_bound_s
    return Table(
        header, rows, "" if bound_s is None else f"The bound is {figure(bound_s.mean())} s."
    )


def proven(_data: Published) -> Table:
    """The suites' best known delays against their bounds."""
    rows = []
    for suite in map(load_suite, _STATIC):
        pairs_s = [(case.best_known_s, case.lower_bound_s) for case in suite.cases]
        best_s, bound_s = np.array(pairs_s, float).T
        gap, means = gaps(best_s, bound_s), (f"{figure(x.mean())} s" for x in (best_s, bound_s))
        counts = (str((gap <= limit).sum()) for limit in (0.001, 0.005))
        rows.append([f"`{suite.name}`", str(len(gap)), *means, *counts, percent(gap.max())])
    header = "Suite", "Cases", "Best known", "Bound", "Proven within 0.1%", "Within 0.5%"
    return Table([*header, "Worst"], rows)


def link_loads(_data: Published) -> Table:
    """The routes of the best known decisions."""
    rows = []
    for name in _STATIC:
        scores = [evaluate(c.scenario, c.best_known_answer) for c in load_suite(name).cases]
        overloaded, loads = np.array([(s.overloaded, s.link_load) for s in scores]).swapaxes(0, 1)
        cells = f"{overloaded.mean():.0%}", number(np.median(loads)), number(loads.max())
        rows.append([f"`{name}`", *cells])
    return Table(["Suite", "Overloaded routes", "Median load", "Highest"], rows)


def table_one(data: Published) -> Table:
    """The paper's solvers at its Table I."""

    def facts(suite: str) -> dict[str, str]:
        names = "pdd", *_JOINT, "uo", "uao", "nr-sca"
        rows, found = _rows(data.board(suite, names)), {}
        for name in names:
            parts = " + ".join(number(rows[name].metrics[part.name]) for part in DELAY_PARTS)
            found[f"`{name}`"] = f"{figure(rows[name].mean_s)} ({parts})"
        for name in names[3:]:
            found[f"`{name}`: median"] = number(rows[name].median_s)
        for name in _JOINT:
            side = "worse" if rows[name].mean_s > rows["pdd"].mean_s else "better"
            verdict = "tie" if "pdd" in rows[name].tied_with else side
            found[f"`{name}`: wins against `pdd`"] = f"{rows[name].win_rate:.0%}: {verdict}"
        bounds_s = (case.lower_bound_s or 0 for case in load_suite(suite).cases)
        return found | {"Least bound": number(min(bounds_s))}

    return _by_setting(facts)


def sweeps(data: Published) -> Table:
    """What the paper's figures show, as `thz-gym reproduce` stored them."""

    def facts(preset: str) -> dict[str, str]:
        def at(name: str, key: str = "mean_delay_s", **where: object) -> Any:
            return np.array(data.column(f"{preset}/{name}", key, **where))

        steps = (at("convergence", key, solver="pdd") for key in ("objective_s", "upper_bound_s"))
        ratios, loads = np.divide(*steps), at("utilisation", "utilisation")
        settings = data.folder / "figures" / preset / "traffic.json"
        found = {
            "Topologies": f"{at('breakdown', 'topologies')[0]:.0f}",
            "Drawn by thz-gym": read_json(settings)["versions"]["thz-gym"],
            "Fig. 2: highest g at 20 m": number(at("rate", "g", distance_m=20.0).max()),
            "Fig. 3: least E/E^ub": f"{at('erlang', 'service_ratio').min():.3f}",
            "The queue alone": f"{at('erlang', 'operation_ratio').min():.3f}",
            "The queue at s=2": f"{at('erlang', 'operation_ratio', computing_units=2).min():.3f}",
            "Fig. 4: PDD converged": f"{at('breakdown', 'converged', solver='pdd')[0]:.0f}",
            "Most iterations": str(len(ratios)),
            "Final E/E^ub": f"{ratios[-1]:.4f}",
            "Fig. 5: server loads": f"{loads.min():.0%} to {loads.max():.0%}",
        }
        for title, name, key, unit, picks in _SWEEPS:
            points = at(name, key, solver="pdd")[: max(picks) + 1] / unit
            ours, uo, uao, *joint = (
                at(name, solver=s)[: len(points)] for s in ("pdd", "uo", "uao", *_JOINT)
            )
            above = gaps(ours, np.min(joint, axis=0))
            span = f"{percent(above.min())} to {percent(above.max())}"
            found[f"{title} {_listed(points[picks])}: PDD (s)"] = _delays(ours[picks])
            found[f"`uao` beats `uo` at {name}"] = _listed(points[uao < uo]) or "none"
            found[f"PDD above the better joint baseline, over {name}"] = span
        relayed = (f"{x:.0%}" for x in at("power", "relayed_share", solver="pdd")[[0, -1]])
        found["PDD's relayed IoTs, at least and most power"] = ", ".join(relayed)
        last_s = (at("power", solver=name)[-1] for name in ("nr-sca", "uo-guao"))
        return found | {"`nr-sca` and `uo-guao` at most power (s)": _delays(last_s)}

    return _by_setting(facts)


def journal(data: Published) -> Table:
    """PDD's mean delay along each axis of the journal's Figs. 9 and 10."""
    rows = []
    for name, key, where in _JOURNAL:
        column = partial(data.column, f"journal/{name}", **where)
        cells = _listed(column(key)), _delays(column("mean_delay_s"))
        rows.append([f"`{key}`", where["reading"], str(where.get("n_uavs", 3)), *cells])
    return Table(["Against", "Reading", "UAVs", "At", "Mean delay (s)"], rows)


def _rows(board: Board) -> dict[str, Any]:
    """Each `Row` by its name. They are complete, so none of their means is None."""
    return {row.name: row for row in board.rows}


def _listed(points: Iterable[float]) -> str:
    return ", ".join(f"{point:g}" for point in points)


def _delays(delays_s: Iterable[float]) -> str:
    return ", ".join(map(number, delays_s))


def _by_setting(facts: Callable[[str], dict[str, str]]) -> Table:
    columns = [facts(name) for name in _SETTINGS]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return Table(["", *(f"`{name}`" for name in _SETTINGS)], rows)
