"""Delay against one quantity: the paper's sweeps, the journal's, the deadline, and the user's own.

The journal does not say whether more sub-bands take more spectrum, so both readings are drawn.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from pdd_agent.solution import DEADLINE_SOLVERS
from thz_bench.assignments import split_assignment, value_of
from thz_bench.experiments.chart import (
    Folder,
    SplitAxes,
    averaged,
    ceiling_of,
    look,
    new_figure,
    scale_plainly,
)
from thz_bench.experiments.study import CsvRow, Solved, Study, required, summarise
from thz_gym import Parameters, evaluate
from thz_gym.files.config import checked_alone, parameter_name
from thz_gym.files.documents import is_number
from thz_gym.model.arrays import Floats
from thz_gym.physics.absorption import HIGHEST_FREQUENCY_HZ
from thz_gym.support.messages import InputError, warn

_MOST_POINTS = 1000
_MOST_RISE = 1e8  # A point whose best delay is this far above the others is left to the CSV.

# Over the slowest IoT of the free optimum, as a mean over the topologies.
_SHARES = (0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 0.9, 1.0, 1.2)
_QUICK_SHARES = (0.7, 0.9, 1.2)

_READINGS = {"same width": "-", "same spectrum": "--"}
_MORE_UAVS = (0, 2, 4)


@dataclass(frozen=True)
class Sweep:
    """The values of one quantity, and the change of parameters that each stands for."""

    name: str
    column: str
    values: Sequence[float]
    label: str
    per_label_unit: float = 1.0
    change: Callable[[float], dict[str, Any]] | None = None

    def draw(self, study: Study, folder: Folder) -> None:
        """Solve each point, and save the figure. An infeasible point is a gap with a note."""
        change = self.change or (lambda value: {self.column: value})
        found = study.runs_at([change(value) for value in self.values], study.solvers)
        cells = zip(product(self.values, study.solvers), found, strict=True)
        records = [{self.column: value} | summarise(name, runs) for (value, name), runs in cells]
        notes = {record["note"]: record[self.column] for record in records if "note" in record}
        if all("note" in record for record in records):
            raise InputError(f"No point of {self.name} can be solved. {next(iter(notes))}")
        for note, value in notes.items():
            warn(f"{self.name} has a gap at {self.column}={value:g}. {note}")
        delay_s = np.array([record.get("mean_delay_s", np.nan) for record in records])
        figure = new_figure(f"Delay against {self.label}, {averaged(study)}", 11)
        self._plot(figure, study.solvers, delay_s.reshape(len(self.values), -1).T)
        folder.save(self.name, figure, records)

    __call__ = draw

    def _plot(self, figure: Figure, solvers: Sequence[str], delay_s: Floats) -> None:
        """The delays, and beside them their ratio to the best, which shows small differences."""
        x = np.array(self.values) / self.per_label_unit
        best_s = np.fmin.reduce(delay_s, axis=0)
        if (hopeless := best_s > _MOST_RISE * np.nanmin(best_s)).any():
            places = ", ".join(f"{value:.3g}" for value in x[hopeless])
            note = f"Not drawn: {places}, where no solver is below {best_s[hopeless].min():.0e} s"
            figure.supxlabel(note, fontsize=9)
            x, delay_s, best_s = x[~hopeless], delay_s[:, ~hopeless], best_s[~hopeless]
        ratio = delay_s / best_s
        panels = [(delay_s, ceiling_of(delay_s), "mean delay (s)")]
        if len(solvers) > 1:
            panels.append((ratio, ratio[ratio <= 2].max(), "delay over the best solver's"))
        grid = figure.add_gridspec(1, len(panels))
        for at, (values, ceiling, label) in enumerate(panels):
            axes = SplitAxes(figure, grid[at], values, ceiling)
            for solver, series in zip(solvers, values, strict=True):
                axes.plot(x, series, **look(solver))
            axes.main.set(xlabel=self.label, ylabel=label)
            if x.min() > 0 and x.max() >= 20 * x.min() and np.median(x) < 0.25 * x.max():
                axes.main.set_xscale("log")
                if len(x) <= 8:
                    axes.main.set_xticks(x, [f"{value:.3g}" for value in x])
                    axes.main.xaxis.set_minor_locator(NullLocator())
        figure.legend(handles=axes.main.get_lines(), loc="outside right center")


def traffic(study: Study, folder: Folder) -> None:
    """Against the offered load as a share of all servers' capacity. The arrival rate moves."""
    p = study.parameters
    full_rate = p.n_mecs * p.server_capacity_per_s / p.n_iots
    values = (0.2, 0.6, 0.9) if study.quick else (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)
    Sweep(
        "traffic",
        "traffic_intensity",
        values,
        "traffic intensity",
        change=lambda share: {"arrival_rate_per_s": share * full_rate},
    ).draw(study, folder)


def frequency(study: Study, folder: Folder) -> None:
    """Against f_o, from 0.1 THz to where the last sub-band ends at 1 THz."""
    p = study.parameters
    last_hz = HIGHEST_FREQUENCY_HZ - p.band_count * p.bandwidth_hz
    tenths = (1, 3, 6) if study.quick else range(1, 10)
    values = [*(tenth * 1e11 for tenth in tenths if tenth * 1e11 < last_hz), last_hz]
    label = "carrier frequency (THz)"
    Sweep("frequency", "base_frequency_hz", values, label, 1e12).draw(study, folder)


def power(study: Study, folder: Folder) -> None:
    """Against the IoTs' transmit power."""
    values = (0.05, 0.2, 2.0) if study.quick else (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
    Sweep("power", "iot_power_w", values, "IoT power (W)").draw(study, folder)


def parse_sweep(text: str) -> Sweep:
    """The sweep in "n_uavs=1,2,4" or "uav_altitude_m=10:50:5", with each value checked."""
    typed, listed = split_assignment(text, "--sweep", "name=1,2,5 or name=first:last:count")
    name = parameter_name(typed)
    try:
        numbers = _numbers(listed)
    except ValueError:
        raise InputError(
            f"--sweep takes name=1,2,5 or name=first:last:count, with up to {_MOST_POINTS} "
            f"numbers, but was given {text!r}."
        ) from None
    if name == "absorption":
        raise InputError("absorption is a table, so it cannot be swept.")
    values = sorted({getattr(checked_alone({name: number}), name) for number in numbers})
    return Sweep(f"sweep-{name}", name, values, name)


def _numbers(text: str) -> list[float]:
    numbers = [value_of(part.strip()) for part in text.split(":" if ":" in text else ",")]
    if not all(map(is_number, numbers)):
        raise ValueError(text)
    if ":" not in text:
        return numbers
    first, last, count = numbers
    if count not in range(1, _MOST_POINTS + 1):
        raise ValueError(count)
    return [float(f"{value:.12g}") for value in np.linspace(float(first), float(last), int(count))]


def deadline(study: Study, folder: Folder) -> None:
    """For the study's first solver that keeps deadlines, or else for `search`."""
    solver = next((name for name in study.solvers if name in DEADLINE_SOLVERS), "search")
    free = required(study.runs_at([{"deadline_s": None}], [solver])[0])
    free_s = np.array([_delays_s(run) for run in free])
    shares = _QUICK_SHARES if study.quick else _SHARES
    deadlines_s = [float(f"{share * free_s.max(axis=1).mean():.3g}") for share in shares]
    found = study.runs_at([{"deadline_s": limit} for limit in deadlines_s], [solver])
    records = []
    for deadline_s, runs in zip(deadlines_s, map(required, found), strict=True):
        late = np.array([run.solution.late_iots for run in runs])
        records.append(
            {"deadline_s": deadline_s}
            | summarise(solver, runs)
            | {"met": int((late == 0).sum()), "late_iots": late.mean()}
            | {"free_delay_s": free_s.mean()}
            | {"free_late_iots": (free_s > deadline_s).sum(axis=1).mean()}
        )

    figure = new_figure(f"{solver} under a deadline, {averaged(study)}", 11)
    left, right = figure.subplots(1, 2)
    for axes, kept, ignored, label in (
        (left, "mean_delay_s", "free_delay_s", "mean delay (s)"),
        (right, "late_iots", "free_late_iots", f"late IoTs, of {study.parameters.n_iots}"),
    ):
        axes.plot(deadlines_s, [r[kept] for r in records], "o-", label="with the deadline")
        axes.plot(deadlines_s, [r[ignored] for r in records], "--", color="grey", label="without")
        axes.set(xlabel="deadline (s)", ylabel=label)
        axes.grid(color="#eeeeee")
    missed = [record for record in records if record["met"] < record["topologies"]]
    if missed:
        points = ([record[key] for record in missed] for key in ("deadline_s", "mean_delay_s"))
        left.plot(*points, "o", color="C0", markerfacecolor="white", label="some IoTs stay late")
    scale_plainly(left)
    left.legend()
    folder.save("deadline", figure, records)


def _delays_s(run: Solved) -> Floats:
    score = evaluate(run.scenario, run.solution.decision)
    return score.communication_delay_s + score.computation_delay_s


def scale(study: Study, folder: Folder) -> None:
    """Delay against the number of IoTs and against the area, for three sizes of the fleet.

    The computing units grow with the IoTs, since Table I's servers carry only 24 IoTs.
    """
    p, steps = study.parameters, np.linspace(0, 1, 2 if study.quick else 5).tolist()
    fleets = [p.n_uavs + more for more in _MORE_UAVS]
    points = [
        {"against": "n_iots", "reading": reading, "n_uavs": n_uavs}
        | _with_iots(p, round(p.n_iots * (1 + 2 * step)), reading)
        for reading in _READINGS
        for n_uavs in fleets
        for step in steps
    ] + [
        {"against": "area_m", "reading": "same width", "n_uavs": n_uavs}
        | {"area_m": p.area_m * (1 + step)}
        for n_uavs in fleets
        for step in steps
    ]
    records = _solved(study, points)
    figure = new_figure(f"Delay of {study.solvers[0]} at scale, {averaged(study)}", 11)
    left, right = figure.subplots(1, 2)
    for axes, x, label in ((left, "n_iots", "IoTs"), (right, "area_m", "side of the area (m)")):
        for colour, n_uavs in enumerate(fleets):
            rows = [r for r in records if r["against"] == x and r["n_uavs"] == n_uavs]
            _plot(axes, rows, x, "mean_delay_s", f"{n_uavs} UAVs, ", f"C{colour}")
        axes.set(xlabel=label, ylabel="mean delay (s)")
        scale_plainly(axes)
    figure.legend(handles=left.get_lines(), loc="outside right center")
    folder.save("scale", figure, records)


def bands(study: Study, folder: Folder) -> None:
    """Delay and the solver's time against the number of sub-bands."""
    p = study.parameters
    points = [
        {"reading": reading, "n_bands": n_bands, "bandwidth_hz": _width_hz(p, n_bands, reading)}
        for reading in _READINGS
        for factor in ((1, 2) if study.quick else (1, 1.5, 2, 3, 4, 5))
        for n_bands in [round(factor * p.band_count)]
    ]
    records = _solved(study, points)
    figure = new_figure(f"{study.solvers[0]} against the sub-bands, {averaged(study)}", 11)
    panels = {"mean_delay_s": "mean delay (s)", "median_cpu_s": "median CPU time of a solve (s)"}
    for axes, (y, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        _plot(axes, records, "n_bands", y, "", "C0")
        axes.set(xlabel="sub-bands", ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
    figure.legend(handles=axes.get_lines(), loc="outside right center")
    folder.save("bands", figure, records)


def _with_iots(p: Parameters, n_iots: int, reading: str) -> dict[str, Any]:
    n_bands = max(n_iots, p.band_count)
    return {
        "n_iots": n_iots,
        "computing_units": math.ceil(p.computing_units * n_iots / p.n_iots),
        "n_bands": n_bands,
        "bandwidth_hz": _width_hz(p, n_bands, reading),
    }


def _width_hz(p: Parameters, n_bands: int, reading: str) -> float:
    return p.bandwidth_hz if reading == "same width" else p.bandwidth_hz * p.band_count / n_bands


def _solved(study: Study, points: Sequence[CsvRow]) -> list[CsvRow]:
    """Each point with its delays, or with a note on why it has none."""
    solver, records = study.solvers[0], []
    changes = [{k: v for k, v in one.items() if k in Parameters.model_fields} for one in points]
    for point, runs in zip(points, study.runs_at(changes, [solver]), strict=True):
        records.append(point | summarise(solver, runs))
        if not isinstance(runs, str):
            records[-1]["median_cpu_s"] = np.median([run.cpu_s for run in runs])
    if all("note" in record for record in records):
        raise InputError(f"No point can be solved. {records[0]['note']}")
    return records


def _plot(axes: Axes, records: Sequence[CsvRow], x: str, y: str, label: str, colour: str) -> None:
    for reading, style in _READINGS.items():
        if rows := [record for record in records if record["reading"] == reading]:
            values = [row[x] for row in rows], [row.get(y, np.nan) for row in rows]
            axes.plot(*values, style, marker="o", markersize=4, color=colour, label=label + reading)
    axes.grid(color="#eeeeee")
