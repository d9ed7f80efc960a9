"""Delay against one parameter: the paper's three sweeps, and the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from thz_bench.assignments import split_assignment, value_of
from thz_bench.figures.chart import Folder, SplitAxes, averaged, ceiling_of, look, new_figure
from thz_bench.figures.study import Study, summarise
from thz_gym.arrays import Floats
from thz_gym.errors import InputError, warn
from thz_gym.files.config import checked_alone, parameter_name
from thz_gym.files.documents import is_number
from thz_gym.physics.absorption import HIGHEST_FREQUENCY_HZ

_MOST_POINTS = 1000
_MOST_RISE = 1e8  # A point whose best delay is this far above the others is left to the CSV.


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
        points = [study.changed(change(value)) for value in self.values]
        study.solve([p for p in points if not isinstance(p, str)], study.solvers)
        records = [
            {self.column: value}
            | summarise(solver, p if isinstance(p, str) else study.runs(p, solver))
            for value, p in zip(self.values, points, strict=True)
            for solver in study.solvers
        ]
        notes = {record["note"]: record[self.column] for record in records if "note" in record}
        if all("note" in record for record in records):
            raise InputError(f"No point of {self.name} can be solved. {next(iter(notes))}")
        for note, value in notes.items():
            warn(f"{self.name} has a gap at {self.column}={value:g}. {note}")
        delay_s = np.array([record.get("mean_delay_s", np.nan) for record in records])
        figure = new_figure(f"Delay against {self.label}, {averaged(study)}", 11)
        self._plot(figure, study.solvers, delay_s.reshape(len(points), -1).T)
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
