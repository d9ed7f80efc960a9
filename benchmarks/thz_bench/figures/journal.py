"""Figs. 9 and 10 of the journal version, for the study's first solver.

The journal does not say whether more sub-bands take more spectrum, so both readings are drawn.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from thz_bench.figures.chart import Folder, averaged, new_figure, scale_plainly
from thz_bench.figures.study import Record, Study, summarise
from thz_gym import Parameters
from thz_gym.errors import InputError

_READINGS = {"same width": "-", "same spectrum": "--"}
_MORE_UAVS = (0, 2, 4)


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


def _solved(study: Study, points: Sequence[Record]) -> list[Record]:
    """Each point with its delays, or with a note on why it has none."""
    solver, records = study.solvers[0], []
    settings = [
        study.changed({k: v for k, v in point.items() if k in Parameters.model_fields})
        for point in points
    ]
    study.solve([p for p in settings if not isinstance(p, str)], [solver])
    for point, p in zip(points, settings, strict=True):
        runs = p if isinstance(p, str) else study.runs(p, solver)
        records.append(point | summarise(solver, runs))
        if not isinstance(runs, str):
            records[-1]["median_cpu_s"] = np.median([run.cpu_s for run in runs])
    if all("note" in record for record in records):
        raise InputError(f"No point can be solved. {records[0]['note']}")
    return records


def _plot(axes: Axes, records: Sequence[Record], x: str, y: str, label: str, colour: str) -> None:
    for reading, style in _READINGS.items():
        if rows := [record for record in records if record["reading"] == reading]:
            values = [row[x] for row in rows], [row.get(y, np.nan) for row in rows]
            axes.plot(*values, style, marker="o", markersize=4, color=colour, label=label + reading)
    axes.grid(color="#eeeeee")
