"""Entries against one quantity: a parameter, a setting of episodes, or a keyword of the reward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from thz_bench.assignments import split_assignment, value_of
from thz_bench.experiments.chart import DELAY, SplitAxes, ceiling_of, quantity
from thz_bench.experiments.study import OF_THE_REWARD, Runs, Study, summarise, with_interval
from thz_bench.leaderboard.statistics import gap_units, gaps
from thz_bench.printing import (
    POINTS,
    CsvRow,
    PrintFigure,
    add_legend,
    axis_label,
    draw_intervals,
    logarithmic,
    look,
    new_figure,
    plain_number,
    printed,
)
from thz_bench.suites.subject import Subject
from thz_gym import Parameters
from thz_gym.files.config import checked_alone, parameter_name
from thz_gym.files.documents import is_number
from thz_gym.model.arrays import Floats
from thz_gym.render.figure import Labeller
from thz_gym.support.messages import InputError, warn

_MOST_POINTS = 1000
_MOST_RISE = 1e8  # A point whose best delay is this far above the others is left to the CSV.
_MOST_PLAIN_GAP = 100.0  # per cent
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
        best = np.fmin.reduce(costs[0], axis=0)
        hopeless = (best > _MOST_RISE * np.nanmin(best)) & (np.nanmin(best) > 0)
        caption = (
            f"{f'The score {objective.label}' if objective else 'Mean delay'}. {study.averaged}"
        )
        if hopeless.any():
            places = ", ".join(f"{value:.3g}" for value in x[hopeless])
            warn(
                left_out := f"Not drawn: {places}, where all lie beyond {best[hopeless].min():.0e}."
            )
            caption += f" {left_out}"
        x, costs, excess = (
            x[~hopeless],
            costs[..., ~hopeless],
            100 * _table(rows, "gap")[..., ~hopeless],
        )
        label = f"Score ({objective.name.rpartition(':')[2]})" if objective else DELAY
        panels = [(costs, _ceiling(costs), -1 if objective else 1, label)]
        if len(points[0]) > 1 and np.isfinite(excess[0]).any():
            near = excess[0] <= _MOST_PLAIN_GAP
            ceiling = np.fmin(
                np.fmax(excess[0], excess[2])[near].max(initial=0), 2 * _MOST_PLAIN_GAP
            )
            panels.append((excess, max(ceiling, 0.1), 1, "Gap to the best entry (%)"))
            caption += " Below: each entry's gap to the one with the best mean, paired by case."
        figure = new_figure(
            caption, [row for own in rows for row in own], (1.15, 1.8)[len(panels) - 1]
        )
        grid = figure.add_gridspec(len(panels), height_ratios=(1.3, 1)[: len(panels)])
        for cell, (values, ceiling, sign, label) in zip(grid, panels, strict=True):  # type: ignore[call-overload]
            is_near = values[0] <= ceiling
            shown = np.append(values[0], values[1:, is_near].clip(max=ceiling))
            if sign > 0 and np.nanmin(values[0]) > 0:
                shown = shown.clip(min=np.nanmin(values[0]) / 2)
            axes, lines = SplitAxes(figure, cell, shown, ceiling, sign), []
            for place, runs in enumerate(points[0]):
                axes.plot(x, values[0, place], label=runs.name, **look(place))
                lines.append(axes.main.lines[-1])
                shift = _SHIFT * (place - (len(points[0]) - 1) / 2)
                axes.intervals(x, values[0, place], values[1:, place], look(place), shift)
            axes.main.set_ylabel(axis_label(label))
            _mark_points(axes.main, x)
        axes.lowest.set_xlabel(self.label)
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
        energy = next(m for m in study.subject.distribution.problem.metrics if m.is_energy)
        values = ", ".join(map(plain_number, self.values))
        caption = f"Delay against energy, for {self.column} = {values}. {study.averaged}"
        if not any(runs.sees_objective for runs in points[0]):
            warn("No entry follows the reward, so each is one point. Add --solver reward-search.")
        figure = new_figure(caption, [row for own in rows for row in own], 1.35)
        axes, lines = figure.subplots(), []
        delays_s, energies = _table(rows, "mean_delay_s"), _table(rows, energy.name) / energy.unit
        for place, runs in enumerate(points[0]):
            count = len(points) if runs.sees_objective else 1
            x, y, style = energies[:, place, :count], delays_s[:, place, :count], look(place)
            style |= {} if count > 1 else {"linestyle": "none"}
            lines += axes.plot(x[0], y[0], label=runs.name, **style)
            draw_intervals(axes, x[0], y[1:], style)
            axes.hlines(y[0], *x[1:], color=style["color"], lw=0.5, zorder=1.8)
        axes.set(xlabel=energy.axis, ylabel=DELAY)
        for axis, means in ((axes.xaxis, energies[0]), (axes.yaxis, delays_s[0])):
            if (ratio := np.nanmax(means) / np.nanmin(means)) > 8:
                logarithmic(axis, ratio)
        add_legend(figure, lines)
        self._name_points(axes, [np.column_stack(line.get_data()) for line in lines])
        return figure

    def _name_points(self, axes: Axes, curves: Sequence[Floats]) -> None:
        """Write the keyword's value beside each point of the first curve."""
        axes.figure.draw_without_rendering()  # type: ignore[union-attr]
        labeller = Labeller(axes)
        labeller.avoid(np.vstack([curve[np.isfinite(curve).all(axis=1)] for curve in curves]), 2.5)
        for curve in [curve for curve in curves if len(curve) > 1][:1]:
            labeller.label(curve, list(map(plain_number, self.values)), 2.5, POINTS)


def _table(rows: Sequence[Sequence[CsvRow]], name: str) -> Floats:
    """(3, entries, points): a mean and the ends of its interval, or NaN."""
    keys = name, f"{name}_low", f"{name}_high"
    return np.array([[[row.get(key, np.nan) for key in keys] for row in own] for own in rows]).T


def _ceiling(costs: Floats) -> float:
    """Costs that are not all positive have no ratio to the best, and keep one plain scale."""
    if not np.nanmin(costs[0]) > 0:
        return float(np.nanmax(costs))
    ceiling = ceiling_of(costs[0])
    return float(np.fmin(np.nanmax(costs[:, costs[0] <= ceiling]), 1.5 * ceiling))


def _add_gaps(point: Sequence[Runs], rows: Sequence[CsvRow]) -> None:
    """Give each row its gap to the entry with the best mean at that point, paired by case."""
    costs = {place: runs.values("cost") for place, runs in enumerate(point) if not runs.note}
    if costs:
        best = min(costs.values(), key=np.mean).mean(axis=0)
        own_objective = any(runs.flat[0].case.objective for runs in point if not runs.note)
        if (units := gap_units(best) if own_objective else best) is not None:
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
