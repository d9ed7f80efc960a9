"""Entries against one quantity: a parameter, a setting of episodes, or a keyword of the reward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator, NullLocator

from thz_bench.assignments import split_assignment, value_of
from thz_bench.experiments.chart import DELAY, SplitAxes, ceiling_of, quantity
from thz_bench.experiments.study import OF_THE_REWARD, Runs, Study, summarise, with_interval
from thz_bench.printing import (
    POINTS,
    CsvRow,
    PrintFigure,
    add_legend,
    axis_label,
    draw_intervals,
    gap_axis,
    logarithmic,
    look,
    new_figure,
    plain_number,
    printed,
    score_label,
)
from thz_bench.statistics import gap_units, gaps
from thz_bench.suites.subject import Subject
from thz_gym import Parameters
from thz_gym.files.config import checked_alone, parameter_name
from thz_gym.files.documents import is_number
from thz_gym.model.arrays import Floats
from thz_gym.render.figure import Labeller
from thz_gym.support.messages import InputError, warn

_MOST_POINTS = 1000
_MOST_RISE = 1e8  # A point whose best delay is this far above the others is left to the CSV.
_MOST_GAP = 300.0  # per cent. Larger ones show in the upper panel.
_POINTS_OF_A_BAR = 60  # that keep labels off it
_SHIFT = 1.3  # points between the intervals of two entries


@dataclass(frozen=True)
class Sweep:
    """The values of one quantity, and the change that each stands for."""

    column: str
    values: Sequence[float]
    label: str
    per_label_unit: float = 1.0
    change: Callable[[float], dict[str, Any]] | None = None

    @property
    def name(self) -> str:
        """That of the files of a user's sweep."""
        return f"sweep-{self.column}"

    @printed
    def __call__(self, study: Study) -> PrintFigure:
        """Solve each point, and draw it. An infeasible point is a gap with a note."""
        points, rows = self._solved(study)
        for point, own in zip(points, rows, strict=True):
            _add_gaps(point, own)
        objective, x = study.subject.objective, np.array(self.values) / self.per_label_unit
        costs = -_table(rows, "score") if objective else _table(rows, "mean_delay_s")
        caption = f"The score {objective.label}." if objective else "Mean delay."
        caption += f" {study.averaged}"
        best = np.fmin.reduce(costs[0], axis=0)
        if (hopeless := (best > _MOST_RISE * np.nanmin(best)) & (np.nanmin(best) > 0)).any():
            places = ", ".join(f"{value:.3g}" for value in x[hopeless])
            warn(note := f"Not drawn: {places}, where all lie beyond {best[hopeless].min():.0e}.")
            caption += f" {note}"
        x, costs, excess = (v[..., ~hopeless] for v in (x, costs, 100 * _table(rows, "gap")))
        has_gaps = len(points[0]) > 1 and bool(np.isfinite(excess[0]).any())
        caption += " Below: the gap to the entry with the best mean, paired by case." * has_gaps
        figure = new_figure(caption, [row for own in rows for row in own], 1.15 + 0.5 * has_gaps)
        grid = figure.add_gridspec(1 + has_gaps, height_ratios=(1.6, 1)[: 1 + has_gaps])
        upper, lines = _split_axes(figure, grid[0], costs, -1 if objective else 1), []
        upper.main.set_ylabel(axis_label(score_label(objective) if objective else DELAY))
        lowest = figure.add_subplot(grid[1], sharex=upper.main) if has_gaps else upper.lowest
        for place, runs in enumerate(points[0]):
            style, shift = look(place), _SHIFT * (place - (len(points[0]) - 1) / 2)
            upper.plot(x, costs[0, place], label=runs.name, **style)
            lines.append(upper.main.lines[-1])
            upper.intervals(x, costs[0, place], costs[1:, place], style, shift)
            if has_gaps:
                lowest.plot(x, excess[0, place], **style)
                draw_intervals(lowest, x, excess[1:, place], style, shift)
        if has_gaps:
            gap_axis(lowest, "Gap to the best", excess[:, excess[0] <= _MOST_GAP], _MOST_GAP)
            upper.lowest.tick_params(axis="x", labelbottom=False)
        _mark_points(lowest, x)
        lowest.set_xlabel(self.label)
        add_legend(figure, lines)
        return figure

    def _solved(self, study: Study) -> tuple[list[list[Runs]], list[list[CsvRow]]]:
        """By point and entry."""
        change = self.change or (lambda value: {self.column: value})
        points = study.runs_at([change(value) for value in self.values])
        rows = [
            [{self.column: value} | summarise(runs) for runs in point]
            for value, point in zip(self.values, points, strict=True)
        ]
        notes = {row["note"]: row[self.column] for own in rows for row in own if "note" in row}
        if all(runs.note for point in points for runs in point):
            raise InputError(f"No point of {self.column} can be solved. {next(iter(notes))}")
        for note, value in notes.items():
            warn(f"The sweep has a gap at {self.column}={value:g}. {note}")
        results = {repr([(r.get("mean_delay_s"), r.get("score")) for r in own]) for own in rows}
        if len(results) == 1 < len(rows):
            warn(f"{self.column} changes no result here. Does your sampler or reward use it?")
        return points, rows


class TradeOff(Sweep):
    """Delay against energy, as a keyword of the reward takes its values."""

    @printed
    def __call__(self, study: Study) -> PrintFigure:
        """An entry that does not see the reward gives the same answers throughout: one point."""
        points, rows = self._solved(study)
        energy = study.subject.distribution.problem.energy
        assert energy is not None
        values = ", ".join(map(plain_number, self.values))
        caption = f"Delay against energy, for {self.column} = {values}. {study.averaged}"
        if not any(runs.sees_objective for runs in points[0]):
            warn("No entry follows the reward, so each is one point. Add --solver reward-search.")
        figure = new_figure(caption, [row for own in rows for row in own], 1.35)
        axes, lines, bars = figure.subplots(), [], list[Any]()
        delays_s, energies = _table(rows, "mean_delay_s"), _table(rows, energy.name) / energy.unit
        for place, runs in enumerate(points[0]):
            count = len(points) if runs.sees_objective else 1
            x, y, style = energies[:, place, :count], delays_s[:, place, :count], look(place)
            style |= {} if count > 1 else {"linestyle": "none"}
            lines += axes.plot(x[0], y[0], label=runs.name, **style)
            ends = np.array([[(x[1], y[0]), (x[2], y[0])], [(x[0], y[1]), (x[0], y[2])]])
            for bar in (
                b for b in np.moveaxis(ends, -1, 0).reshape(-1, 2, 2) if np.isfinite(b).all()
            ):
                axes.plot(*bar.T, color=style["color"], lw=0.5, alpha=0.5, zorder=1.8)
                bars.append(bar)
        axes.set(xlabel=energy.axis, ylabel=DELAY)
        for axis, means in ((axes.xaxis, energies[0]), (axes.yaxis, delays_s[0])):
            if (ratio := np.nanmax(means) / np.nanmin(means)) > 8:
                logarithmic(axis, ratio)
        add_legend(figure, lines)
        self._name_points(
            axes, [np.column_stack(line.get_data()) for line in lines], np.array(bars)
        )
        return figure

    def _name_points(self, axes: Axes, curves: Sequence[Floats], bars: Floats) -> None:
        """Write the keyword's value beside each point of the first curve."""
        axes.figure.draw_without_rendering()  # type: ignore[union-attr]
        labeller = Labeller(axes)
        for curve in (curve[np.isfinite(curve).all(axis=1)] for curve in curves):
            labeller.avoid(curve, 2.5)
        for bar in bars:
            labeller.avoid(np.linspace(bar[0], bar[1], _POINTS_OF_A_BAR), 0.5)
        for curve in [curve for curve in curves if len(curve) > 1][:1]:
            texts = [plain_number(value) for value in self.values]
            texts[-1] = f"{self.column} = {texts[-1]}"
            labeller.label(curve, texts, 2.5, POINTS)


def _table(rows: Sequence[Sequence[CsvRow]], name: str) -> Floats:
    """(3, entries, points): a mean and the ends of its interval, or NaN."""
    keys = name, f"{name}_low", f"{name}_high"
    return np.array([[[row.get(key, np.nan) for key in keys] for row in own] for own in rows]).T


def _split_axes(figure: PrintFigure, cell: SubplotSpec, costs: Floats, sign: int) -> SplitAxes:
    """For a `_table`. Costs that are not all positive have no ratio to the best, and one scale."""
    if not (least := np.nanmin(costs[0])) > 0:
        return SplitAxes(figure, cell, costs, np.nanmax(costs), sign)
    ceiling = ceiling_of(costs[0])
    near = costs[:, costs[0] <= ceiling].clip(least / 2, 1.5 * ceiling)
    return SplitAxes(figure, cell, np.append(costs[0], near), np.nanmax(near), sign)


def _add_gaps(point: Sequence[Runs], rows: Sequence[CsvRow]) -> None:
    """Give each row its gap to the entry with the best mean at that point, paired by case."""
    costs = {place: runs.values("cost") for place, runs in enumerate(point) if not runs.note}
    if costs:
        best = min(costs.values(), key=np.mean).mean(axis=0)
        own_objective = any(runs.flat[0].case.objective for runs in point if not runs.note)
        if (units := gap_units(best, not own_objective)) is not None:
            for place, own in costs.items():
                rows[place] |= with_interval("gap", gaps(own, best, units))


def _mark_points(axes: Axes, x: Floats) -> None:
    if x.min() > 0 and x.max() >= 20 * x.min() and np.median(x) < 0.25 * x.max():
        logarithmic(axes.xaxis)
        if len(x) <= 8:
            axes.set_xticks(x, list(map(plain_number, x)))
            axes.xaxis.set_minor_locator(NullLocator())
    elif (x % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))


def parse_sweep(text: str, subject: Subject) -> Sweep:
    """The sweep in "n_uavs=1,2,4" or "uav_altitude_m=10:50:5"."""
    typed, listed = split_assignment(text, "--sweep", "name=1,2,5 or name=first:last:count")
    try:
        return sweep_of(typed, _numbers(listed), subject)
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"--sweep takes name=1,2,5 or name=first:last:count, with up to {_MOST_POINTS} "
            f"numbers, but was given {text!r}."
        ) from None


def sweep_of(typed: str, numbers: Sequence[float], subject: Subject) -> Sweep:
    """Over a parameter, a setting of episodes, or else a keyword of the reward. All are checked."""
    numbers = [np.asarray(number).tolist() for number in numbers]
    if not 0 < len(numbers) <= _MOST_POINTS or not all(map(is_number, numbers)):
        raise InputError(f"A sweep takes 1 to {_MOST_POINTS} numbers, but has {numbers!r:.60}.")
    objective, settings = subject.objective, subject.distribution.problem.settings
    keyword, keywords = (
        typed.removeprefix(OF_THE_REWARD),
        objective.known_keywords if objective else [],
    )
    is_taken = typed in Parameters.model_fields or typed in settings
    if keyword != typed or (keyword in keywords and not is_taken):
        if objective is None:
            raise InputError(f"{typed} is a keyword of a reward. Add --reward.")
        objective.with_keywords({keyword: numbers[0]})
        change = lambda value: {OF_THE_REWARD + keyword: value}  # noqa: E731
        return TradeOff(keyword, sorted(set(numbers)), keyword, change=change)
    name = parameter_name(typed, [*settings, *keywords])
    if name == "absorption":
        raise InputError("absorption is a table, so it cannot be swept.")
    if name in Parameters.model_fields:
        numbers = [getattr(checked_alone({name: number}), name) for number in numbers]
    return Sweep(name, sorted(set(numbers)), *quantity(name, max(numbers)))


def _numbers(text: str) -> list[float]:
    numbers = [value_of(part.strip()) for part in text.split(":" if ":" in text else ",")]
    if not all(map(is_number, numbers)):
        raise ValueError(text)
    if ":" not in text:
        return numbers
    first, last, count = numbers
    if count not in range(1, _MOST_POINTS + 1):
        raise ValueError(count)
    spaced = (
        float(f"{value:.12g}") for value in np.linspace(float(first), float(last), int(count))
    )
    return [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in spaced]
