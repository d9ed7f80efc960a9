"""The sweeps of the paper and of the journal, and delay against a deadline.

The journal does not say whether more sub-bands take more spectrum, so both readings are drawn.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pdd_agent.solution import DEADLINE_SOLVERS
from thz_bench.experiments.chart import DELAY, scale_plainly
from thz_bench.experiments.study import Runs, Study, summarise, with_interval
from thz_bench.experiments.sweeps import Sweep
from thz_bench.printing import (
    CsvRow,
    PrintFigure,
    add_legend,
    draw_intervals,
    look,
    new_figure,
    printed,
)
from thz_gym import Parameters
from thz_gym.model.arrays import Floats
from thz_gym.physics.absorption import HIGHEST_FREQUENCY_HZ
from thz_gym.support.messages import InputError

# Over the slowest IoT of the free optimum, as a mean over the topologies.
_SHARES = (0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 0.9, 1.0, 1.2)
_QUICK_SHARES = (0.7, 0.9, 1.2)

_READINGS = {"same width": "-", "same spectrum": "--"}
_MORE_UAVS = (0, 2, 4)


def traffic(study: Study) -> PrintFigure:
    """Against the offered load as a share of all servers' capacity. The arrival rate moves."""
    p = study.parameters
    full_rate = p.n_mecs * p.server_capacity_per_s / p.n_iots
    values = (0.2, 0.6, 0.9) if study.quick else (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)
    return Sweep(
        "traffic_intensity",
        values,
        "Traffic intensity (load / capacity)",
        change=lambda share: {"arrival_rate_per_s": share * full_rate},
    )(study)


def frequency(study: Study) -> PrintFigure:
    """Against f_o, from 0.1 THz to where the last sub-band ends at 1 THz."""
    p = study.parameters
    last_hz = HIGHEST_FREQUENCY_HZ - p.band_count * p.bandwidth_hz
    tenths = (1, 3, 6) if study.quick else range(1, 10)
    values = [*(tenth * 1e11 for tenth in tenths if tenth * 1e11 < last_hz), last_hz]
    return Sweep("base_frequency_hz", values, "Carrier frequency (THz)", 1e12)(study)


def power(study: Study) -> PrintFigure:
    """Against the IoTs' transmit power."""
    values = (0.05, 0.2, 2.0) if study.quick else (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
    return Sweep("iot_power_w", values, "Transmit power of an IoT (W)")(study)


@printed
def deadline(study: Study) -> PrintFigure:
    """For the study's first solver that keeps deadlines, or else for `search`."""
    solver = next((name for name in study.entries if name in DEADLINE_SOLVERS), "search")
    free_s = _delays_s(study.runs_at([{"deadline_s": None}], [solver])[0][0])
    shares = _QUICK_SHARES if study.quick else _SHARES
    deadlines_s = [float(f"{share * free_s.max(axis=1).mean():.3g}") for share in shares]
    found = study.runs_at([{"deadline_s": limit} for limit in deadlines_s], [solver])
    records = []
    for deadline_s, (runs,) in zip(deadlines_s, found, strict=True):
        late, free_late = ((x > deadline_s).sum(axis=1)[None] for x in (_delays_s(runs), free_s))
        records.append(
            {"deadline_s": deadline_s}
            | summarise(runs)
            | {"met": int((late == 0).sum())}
            | with_interval("late_iots", late)
            | with_interval("free_delay_s", free_s.mean(axis=1)[None])
            | with_interval("free_late_iots", free_late)
        )
    figure = new_figure(f"{solver} under a deadline. {study.averaged}", records, 1.7)
    upper, lower = figure.subplots(2, sharex=True)
    for axes, kept, ignored, label in (
        (upper, "mean_delay_s", "free_delay_s", DELAY),
        (lower, "late_iots", "free_late_iots", f"Late IoTs (of {study.parameters.n_iots})"),
    ):
        lines = [
            _line(axes, records, "deadline_s", kept, look(0) | {"label": "With the deadline"}, -1),
            _line(axes, records, "deadline_s", ignored, look(1) | {"label": "Without"}, 1),
        ]
        axes.set_ylabel(label)
    lower.set_xlabel("Deadline (s)")
    scale_plainly(upper)
    add_legend(figure, lines)
    return figure


def _delays_s(runs: Runs) -> Floats:
    """(cases, I)"""
    return np.vstack(
        [one.case.kind.slots_of(one.case.instance, one.answer).delay_s for one in runs.flat]
    )


@printed
def scale(study: Study) -> PrintFigure:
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
    figure = new_figure(f"Delay of {records[0]['solver']} at scale. {study.averaged}", records, 2)
    labels, lines = {"n_iots": "Number of IoTs", "area_m": "Side of the area (m)"}, []
    for axes, (x, label) in zip(figure.subplots(2), labels.items(), strict=True):
        for place, n_uavs in enumerate(fleets):
            rows = [r for r in records if r["against"] == x and r["n_uavs"] == n_uavs]
            lines += _readings(axes, rows, x, "mean_delay_s", f"{n_uavs} UAVs, ", place)
        axes.set(xlabel=label, ylabel=DELAY)
        scale_plainly(axes)
    add_legend(figure, lines[: len(_READINGS) * len(fleets)])
    return figure


@printed
def bands(study: Study) -> PrintFigure:
    """Delay and the solver's time against the number of sub-bands."""
    p = study.parameters
    points = [
        {"reading": reading, "n_bands": n_bands, "bandwidth_hz": _width_hz(p, n_bands, reading)}
        for reading in _READINGS
        for factor in ((1, 2) if study.quick else (1, 1.5, 2, 3, 4, 5))
        for n_bands in [round(factor * p.band_count)]
    ]
    records = _solved(study, points)
    caption = f"{records[0]['solver']} against the sub-bands. {study.averaged}"
    figure = new_figure(caption, records, 1.7)
    panels = {"mean_delay_s": DELAY, "median_cpu_s": "Median CPU time (s)"}
    for axes, (y, label) in zip(figure.subplots(2, sharex=True), panels.items(), strict=True):
        lines = _readings(axes, records, "n_bands", y, "", 0)
        axes.set(ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.set_xlabel("Number of sub-bands")
    add_legend(figure, lines)
    return figure


def _with_iots(p: Parameters, n_iots: int, reading: str) -> dict[str, Any]:
    n_bands = max(n_iots, p.band_count)
    return {
        "n_iots": n_iots,
        "computing_units": np.ceil(np.multiply(p.computing_units, n_iots) / p.n_iots)
        .astype(int)
        .tolist(),
        "n_bands": n_bands,
        "bandwidth_hz": _width_hz(p, n_bands, reading),
    }


def _width_hz(p: Parameters, n_bands: int, reading: str) -> float:
    return p.bandwidth_hz if reading == "same width" else p.bandwidth_hz * p.band_count / n_bands


def _solved(study: Study, points: Sequence[CsvRow]) -> list[CsvRow]:
    """Each point with its delays, or with a note on why it has none."""
    changes = [{k: v for k, v in one.items() if k in Parameters.model_fields} for one in points]
    records = []
    for point, runs in zip(points, study.leading(changes), strict=True):
        records.append(point | summarise(runs))
        if not runs.note:
            records[-1]["median_cpu_s"] = np.median([one.cpu_s for one in runs.flat])
    if all("note" in record for record in records):
        raise InputError(f"No point can be solved. {records[0]['note']}")
    return records


def _readings(
    axes: Axes, records: Sequence[CsvRow], x: str, y: str, label: str, place: int
) -> list[Any]:
    lines = []
    for shift, (reading, dashes) in enumerate(_READINGS.items()):
        if rows := [record for record in records if record["reading"] == reading]:
            style = look(place) | {"linestyle": dashes, "label": label + reading}
            lines.append(_line(axes, rows, x, y, style, 2 * shift - 1))
    return lines


def _line(
    axes: Axes, rows: Sequence[CsvRow], x: str, y: str, style: Mapping[str, Any], shift: float
) -> Any:
    """One column against another, with any interval that it has."""
    at, *values = (
        [row.get(key, np.nan) for row in rows] for key in (x, y, f"{y}_low", f"{y}_high")
    )
    (line,) = axes.plot(at, values[0], **style)
    draw_intervals(axes, at, values[1:], style, shift)
    return line
