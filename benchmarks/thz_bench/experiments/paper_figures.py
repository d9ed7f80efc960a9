"""The paper's figures at one setting: its two remarks, convergence, and the parts of a decision."""

import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from pdd_agent.solution import Iterate
from thz_bench.experiments.chart import DELAY, SplitAxes, ceiling_of
from thz_bench.experiments.nodes import answered
from thz_bench.experiments.study import REFERENCE, Runs, Solved, Study, summarise
from thz_bench.printing import (
    CsvRow,
    PrintFigure,
    add_legend,
    logarithmic,
    look,
    new_figure,
    plain_number,
    printed,
)
from thz_gym import Parameters
from thz_gym.files.exports import server_records
from thz_gym.model.arrays import DIRECT, Floats
from thz_gym.model.constants import model_of
from thz_gym.physics.channel import path_gain, transfer_s
from thz_gym.physics.queueing import operation_delay_bound_s, operation_delay_s
from thz_gym.support.messages import InputError

_LEMMA_1_LIMIT = 41.412
_ABOVE_BASE_HZ = (0.0, 10e9, 20e9, 30e9, 40e9)
_DISTANCES_M = np.array([1, 2, 3, 5, 7, 8, 9, 10, 15, 20, 30, 40, 50, 70, 100, 150, 200, 300.0])
_TOTAL_SERVICE_PER_S = 100.0
_UNITS = (2, 3, 4, 6, 10, 20)
_INTENSITIES = np.append(np.arange(1, 20) / 20, 0.99)

_SMALLEST_VIOLATION = 1e-5
_DARK: dict[str, Any] = {"color": "#0072b2", "edgecolor": "k", "linewidth": 0.4}
_LIGHT: dict[str, Any] = {"color": "#f6d7b8", "edgecolor": "k", "linewidth": 0.4, "hatch": "////"}


@printed
def rate(study: Study) -> PrintFigure:
    """The rate and g = 1 + SNR of an unblocked link at a UAV's whole power, against distance."""
    p = study.parameters
    budgets = {float(link.band_centres_hz[0]): _link_budget(link) for link in _single_bands(p)}
    records = [
        {"frequency_hz": centre_hz, "distance_m": d, "rate_bit_per_s": r, "g": g}
        for centre_hz, budget in budgets.items()
        for d, r, g in zip(_DISTANCES_M, *budget, strict=True)
    ]
    caption = f"A link of {p.uav_power_w:g} W on {p.bandwidth_hz / 1e9:g} GHz of bandwidth."
    figure = new_figure(caption, records, 1.8)
    (upper, lower), keys = figure.subplots(2, sharex=True), []
    for place, (centre_hz, (rate_bps, g)) in enumerate(budgets.items()):
        style = look(place, marked=False)
        keys += upper.plot(_DISTANCES_M, rate_bps / 1e9, label=f"{centre_hz / 1e9:g} GHz", **style)
        lower.plot(_DISTANCES_M, g, **style)
    keys.append(lower.axhline(_LEMMA_1_LIMIT, color="0.55", lw=1.8, label="Lemma 1 holds below"))
    keys.append(lower.axvline(max(p.uav_altitude_m, 1), color="0.55", lw=0.6, label="UAV altitude"))
    for axis in (upper.yaxis, lower.yaxis, lower.xaxis):
        logarithmic(axis)
    best_gbps = max(record["rate_bit_per_s"] for record in records) / 1e9
    upper.set(ylabel="Rate (Gbit/s)", ylim=(best_gbps / 1e5, best_gbps * 2))
    lower.set(xlabel="Distance (m)", ylabel="g = 1 + SNR")
    add_legend(figure, keys)
    return figure


def _single_bands(p: Parameters) -> list[Parameters]:
    """One sub-band at each of the paper's steps above the first, as far as K(f) is known."""
    found = []
    for step_hz in _ABOVE_BASE_HZ:
        with suppress(InputError):
            base_hz = p.base_frequency_hz + step_hz
            found.append(p.averaged().replace(n_iots=1, n_bands=None, base_frequency_hz=base_hz))
    return found


def _link_budget(p: Parameters) -> tuple[Floats, Floats]:
    model = model_of(p)
    gain = path_gain(_DISTANCES_M, model.absorption_per_m)
    snr = p.uav_power_w * model.snr_per_w_at_1m * gain
    return model.mean_task_bits / transfer_s(model.unit_delay_s, snr, 1.0), 1 + snr


@printed
def erlang(study: Study) -> PrintFigure:
    """E / E^ub against traffic intensity: of the queue alone, and with communication added."""
    (runs,) = study.leading()
    communication_s = runs.values("communication_s").mean()
    tables = {}
    for units in _UNITS:
        queue = (units, _TOTAL_SERVICE_PER_S / units, _INTENSITIES * _TOTAL_SERVICE_PER_S)
        exact_s, bound_s = operation_delay_s(*queue), operation_delay_bound_s(*queue)
        tables[units] = {
            "traffic_intensity": _INTENSITIES,
            "operation_s": exact_s,
            "operation_bound_s": bound_s,
            "operation_ratio": exact_s / bound_s,
            "communication_s": np.full(len(_INTENSITIES), communication_s),
            "service_ratio": (communication_s + exact_s) / (communication_s + bound_s),
        }
    records = [
        {"computing_units": units, **dict(zip(columns, row, strict=True))}
        for units, columns in tables.items()
        for row in zip(*columns.values(), strict=True)
    ]
    caption = (
        f"Exact delay over its Erlang bound, at sμ = {_TOTAL_SERVICE_PER_S:g}/s: of the queue "
        f"alone, and with the {communication_s:.3g} s of communication that {runs.name} has."
    )
    figure = new_figure(caption, records, 1.8)
    (upper, lower), keys = figure.subplots(2, sharex=True), []
    for place, (units, columns) in enumerate(tables.items()):
        style = look(place, marked=False)
        keys += upper.plot(_INTENSITIES, columns["operation_ratio"], label=f"s = {units}", **style)
        lower.plot(_INTENSITIES, columns["service_ratio"], **style)
    upper.set(ylabel="Exact / bound, queue alone")
    lower.set(xlabel="Traffic intensity λ / sμ", ylabel="Exact / bound, whole delay")
    add_legend(figure, keys)
    return figure


@printed
def convergence(study: Study) -> PrintFigure:
    """Each solver's objective and its Erlang bound by iteration, and PDD's violation h."""
    curves = {runs.name: _mean_history(runs) for runs in _compared(study)}
    length = max(2, *map(len, curves.values()))
    steps = np.arange(1.0, length + 1)
    held = np.array([_held(curve, length) for curve in curves.values()])
    records: list[CsvRow] = [
        {"solver": solver, "iteration": step, **Iterate(*values)._asdict()}
        for solver, curve in curves.items()
        for step, values in enumerate(curve, 1)
    ]
    caption = (
        f"Convergence, as means over {len(study.seeds)} topologies. A marker is a solver's last "
        "iteration, and a thin line its delay with the Erlang bound."
    )
    figure = new_figure(caption, records, 1.9)
    grid, both_s = figure.add_gridspec(2, height_ratios=(3, 2)), held[:, :, :2]
    ceiling_s = both_s[both_s <= 1.3 * ceiling_of(held[:, -1:, 0])].max()
    delays, keys = SplitAxes(figure, grid[0], held[:, :, 0], ceiling_s), []
    violations = figure.add_subplot(grid[1], sharex=delays.main)
    for place, (solver, curve) in enumerate(curves.items()):
        objective_s, bound_s, violation = held[place].T
        style: Any = look(place) | {"markevery": [len(curve) - 1], "label": solver}
        delays.plot(steps, objective_s, **style)
        keys.append(delays.main.lines[-1])
        delays.plot(steps, bound_s, **look(place, marked=False), lw=0.4)
        if violation.any():
            violations.plot(steps, np.maximum(violation, _SMALLEST_VIOLATION), **style)
    logarithmic(violations.xaxis, length)
    logarithmic(violations.yaxis)
    delays.main.set_ylabel(DELAY)
    violations.set(xlabel="Iteration", ylabel="Violation h", xlim=(0.9, 1.3 * length))
    violations.set_ylim(_SMALLEST_VIOLATION / 2, 2)
    add_legend(figure, keys)
    return figure


def _mean_history(runs: Runs) -> Floats:
    """Of shape (iterations, 3). A run that has ended keeps its last values."""
    histories = [_history(one, runs.name != REFERENCE) for one in runs.flat]
    length = max(map(len, histories))
    return np.asarray(np.mean([_held(history, length) for history in histories], axis=0))


def _history(solved: Solved, iterates: bool) -> Floats:
    """The reference, and an entry that does not iterate, stand as their result alone."""
    if solved.history and iterates:
        return np.array(solved.history)
    return np.array([Iterate(solved.score.mean_delay_s, np.nan)])


def _held(history: Floats, length: int) -> Floats:
    return history[np.minimum(np.arange(length), len(history) - 1)]


@printed
def breakdown(study: Study) -> PrintFigure:
    """Each entry's communication and computation delay."""
    records = [summarise(runs) for runs in _compared(study)]
    keys = (
        "mean_delay_s",
        "mean_delay_s_low",
        "mean_delay_s_high",
        "communication_s",
        "computation_s",
    )
    total_s, low_s, high_s, first_s, second_s = np.array([[r[k] for k in keys] for r in records]).T
    edge_s = 1.15 * ceiling_of(total_s[:, None])
    caption = f"Communication and computation delay. {study.averaged} An arrow marks a cut bar."
    figure = new_figure(caption, records, 0.3 + 0.11 * len(records))
    axes, rows, is_cut = figure.subplots(), np.arange(len(records)), total_s > edge_s
    # A bar that is cut keeps its computation part, and gives up communication.
    second = np.minimum(second_s, edge_s)
    first = np.minimum(first_s, edge_s - second)
    parts = [
        axes.barh(rows, first, 0.7, label="Communication", **_DARK),
        axes.barh(rows, second, 0.7, first, label="Computation", **_LIGHT),
    ]
    ends_s = np.where(is_cut, edge_s, np.fmin(np.fmax(high_s, total_s), edge_s))
    axes.hlines(rows[~is_cut], low_s[~is_cut], ends_s[~is_cut], color="k", lw=1)
    for row, end_s, value_s, cut in zip(rows.tolist(), ends_s, total_s, is_cut, strict=True):
        axes.text(
            end_s + 0.015 * edge_s,
            row,
            "→ " * int(cut) + f"{plain_number(float(f'{value_s:.3g}'))} s",
            va="center",
        )
    axes.set_yticks(rows, [textwrap.fill(record["solver"], 22) for record in records])
    axes.set(xlim=(0, (1.4 if is_cut.any() else 1.15) * edge_s), xlabel=DELAY)
    axes.invert_yaxis()
    axes.yaxis.grid(False)
    add_legend(figure, parts)
    return figure


@printed
def utilisation(study: Study) -> PrintFigure:
    """How the first entry's answer to the first topology fills each server, by kind of link."""
    (runs,) = study.leading()
    scenario, decision, records = runs.flat[0].case.scenario, runs.flat[0].answer, []
    for server in server_records(scenario, decision, None):
        mine = (decision.mec == server["mec"]) & (decision.relay == DIRECT)
        direct = scenario.arrival_rate_per_s[mine].sum() / (server["load_per_s"] or 1.0)
        used = server["utilisation"]
        shares = {"direct": used * direct, "relayed": used * (1 - direct), "spare": 1 - used}
        records.append(server | shares)
    figure = new_figure(f"Server utilisation under {runs.name}, for one topology.", records, 0.95)
    axes, below, keys = figure.subplots(), np.zeros(len(records)), []
    for part, style in (("direct", _DARK), ("relayed", _LIGHT), ("spare", _DARK | {"color": "w"})):
        heights = [record[part] for record in records]
        keys.append(axes.bar(range(len(records)), heights, 0.7, below, label=part.title(), **style))
        below = below + heights
    axes.locator_params("x", integer=True)
    axes.set(xlabel="Server", ylabel="Share of capacity", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, keys)
    return figure


def _compared(study: Study) -> list[Runs]:
    """The runs of the study's entries and of the reference, without those that refuse."""
    (found,) = study.runs_at([{}])
    if REFERENCE not in [runs.name for runs in found]:
        found += study.runs_at([{}], [REFERENCE])[0]
    return answered(found)
