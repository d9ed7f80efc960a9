"""The paper's figures at one setting: its two remarks, convergence, the delay's parts and a map."""

from contextlib import suppress

import numpy as np
from matplotlib.ticker import PercentFormatter

from pdd_agent.solution import Iterate, Solution
from thz_bench.experiments.chart import Folder, SplitAxes, averaged, ceiling_of, look, new_figure
from thz_bench.experiments.study import REFERENCE, CsvRow, Solved, Study, summarise
from thz_gym import Parameters
from thz_gym.files.exports import save_csv, server_records
from thz_gym.model.arrays import DIRECT, Floats
from thz_gym.model.constants import model_of
from thz_gym.physics.channel import path_gain, transfer_s
from thz_gym.physics.queueing import operation_delay_bound_s, operation_delay_s
from thz_gym.render import save_map
from thz_gym.support.messages import InputError, warn

_LEMMA_1_LIMIT = 41.412
_ABOVE_BASE_HZ = (0.0, 10e9, 20e9, 30e9, 40e9)
_DISTANCES_M = np.array([1, 2, 3, 5, 7, 8, 9, 10, 15, 20, 30, 40, 50, 70, 100, 150, 200, 300.0])
_TOTAL_SERVICE_PER_S = 100.0
_UNITS = (2, 3, 4, 6, 10, 20)
_INTENSITIES = np.append(np.arange(1, 20) / 20, 0.99)

_SMALLEST_VIOLATION = 1e-5


def rate(study: Study, folder: Folder) -> None:
    """The rate and g = 1 + SNR of an unblocked link at a UAV's whole power, against distance."""
    p = study.parameters
    figure = new_figure(
        f"A link of {p.uav_power_w:g} W on {p.bandwidth_hz / 1e9:g} GHz of bandwidth"
    )
    left, right = figure.subplots(1, 2)
    records: list[CsvRow] = []
    for link in _single_bands(p):
        centre_hz = float(link.band_centres_hz[0])
        rate_bps, g = _link_budget(link)
        left.loglog(_DISTANCES_M, rate_bps / 1e9, label=f"{centre_hz / 1e9:g} GHz")
        right.loglog(_DISTANCES_M, g)
        records += [
            {"frequency_hz": centre_hz, "distance_m": d, "rate_bit_per_s": r, "g": one}
            for d, r, one in zip(_DISTANCES_M, rate_bps, g, strict=True)
        ]
    right.axhline(_LEMMA_1_LIMIT, color="black", ls="--", lw=1, label="Lemma 1 holds below")
    best_gbps = max(record["rate_bit_per_s"] for record in records) / 1e9
    left.set(ylabel="rate (Gbit/s)", ylim=(best_gbps / 1e5, best_gbps * 2))
    right.set(ylabel="g = 1 + SNR")
    right.axvline(max(p.uav_altitude_m, 1), color="grey", ls=":", label="UAV altitude")
    for axes in (left, right):
        axes.set_xlabel("distance (m)")
        axes.grid(color="#eeeeee")
        axes.legend()
    folder.save("rate", figure, records)


def _single_bands(p: Parameters) -> list[Parameters]:
    """One sub-band at each of the paper's steps above the first, as far as K(f) is known."""
    found = []
    for step_hz in _ABOVE_BASE_HZ:
        with suppress(InputError):
            base_hz = p.base_frequency_hz + step_hz
            found.append(p.replace(n_iots=1, n_bands=None, base_frequency_hz=base_hz))
    return found


def _link_budget(p: Parameters) -> tuple[Floats, Floats]:
    model = model_of(p)
    gain = path_gain(_DISTANCES_M, model.absorption_per_m)
    snr = p.uav_power_w * model.snr_per_w_at_1m * gain
    return p.task_bits / transfer_s(model.unit_delay_s, snr, 1.0), 1 + snr


def erlang(study: Study, folder: Folder) -> None:
    """E / E^ub against traffic intensity: of the queue alone, and with communication added."""
    solver = study.solvers[0]
    communication_s = summarise(solver, study.leading_runs())["communication_s"]
    figure = new_figure(f"Exact delay over its Erlang bound, at sμ = {_TOTAL_SERVICE_PER_S:g}/s")
    left, right = figure.subplots(1, 2)
    records: list[CsvRow] = []
    for units in _UNITS:
        queue = (units, _TOTAL_SERVICE_PER_S / units, _INTENSITIES * _TOTAL_SERVICE_PER_S)
        exact_s, bound_s = operation_delay_s(*queue), operation_delay_bound_s(*queue)
        columns = {
            "traffic_intensity": _INTENSITIES,
            "operation_s": exact_s,
            "operation_bound_s": bound_s,
            "operation_ratio": exact_s / bound_s,
            "communication_s": np.full(len(_INTENSITIES), communication_s),
            "service_ratio": (communication_s + exact_s) / (communication_s + bound_s),
        }
        left.plot(_INTENSITIES, columns["operation_ratio"], label=f"s = {units}")
        right.plot(_INTENSITIES, columns["service_ratio"])
        records += [
            {"computing_units": units, **dict(zip(columns, row, strict=True))}
            for row in zip(*columns.values(), strict=True)
        ]
    left.set_title("the queue alone", fontsize=10)
    right.set_title(f"with {solver}'s {communication_s:.3g} s of communication", fontsize=10)
    figure.legend(loc="outside right center")
    for axes in (left, right):
        axes.set(xlabel="traffic intensity λ / sμ", ylabel="ratio")
        axes.ticklabel_format(useOffset=False)
        axes.grid(color="#eeeeee")
    folder.save("erlang", figure, records)


def convergence(study: Study, folder: Folder) -> None:
    """Each solver's objective and its Erlang bound by iteration, and PDD's violation h."""
    curves = {solver: _mean_history(runs) for solver, runs in _compared(study).items()}
    length = max(2, *map(len, curves.values()))
    steps = np.arange(1.0, length + 1)
    held = np.array([_held(curve, length) for curve in curves.values()])
    figure = new_figure(f"Convergence ({averaged(study)}; dotted: with the Erlang bound)", 11)
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    both_s = held[:, :, :2]
    ceiling_s = both_s[both_s <= 1.3 * ceiling_of(held[:, -1:, 0])].max()
    delays = SplitAxes(figure, grid[0], held[:, :, 0], ceiling_s)
    violations = figure.add_subplot(grid[1], xscale="log", yscale="log")
    records: list[CsvRow] = []
    for (solver, curve), (objective_s, bound_s, violation) in zip(
        curves.items(), held.transpose(0, 2, 1), strict=True
    ):
        style = look(solver)
        style["markevery"] = [len(curve) - 1]
        delays.plot(steps, objective_s, **style)
        delays.plot(steps, bound_s, color=style["color"], ls=":", lw=1)
        if violation.any():
            violations.plot(steps, np.maximum(violation, _SMALLEST_VIOLATION), **style)
        records += [
            {"solver": solver, "iteration": step, **Iterate(*values)._asdict()}
            for step, values in enumerate(curve, 1)
        ]
    delays.main.set(xscale="log", xlabel="iteration", ylabel="mean delay (s)")
    violations.set(xlabel="iteration", ylabel="violation h", xlim=(1, 1.3 * length))
    violations.set_ylim(_SMALLEST_VIOLATION / 2, 2)
    violations.grid(color="#eeeeee")
    figure.legend(handles=delays.main.get_legend_handles_labels()[0], loc="outside right center")
    folder.save("convergence", figure, records)


def _mean_history(runs: list[Solved]) -> Floats:
    """Of shape (iterations, 3). A run that has ended keeps its last values."""
    histories = [_history(run.solution) for run in runs]
    length = max(map(len, histories))
    return np.asarray(np.mean([_held(history, length) for history in histories], axis=0))


def _history(solution: Solution) -> Floats:
    """The reference, and a solver that does not iterate, stand as their result alone."""
    if solution.history and solution.solver != REFERENCE:
        return np.array(solution.history)
    return np.array([Iterate(solution.mean_delay_s, np.nan)])


def _held(history: Floats, length: int) -> Floats:
    return history[np.minimum(np.arange(length), len(history) - 1)]


def breakdown(study: Study, folder: Folder) -> None:
    """Each solver's communication and computation delay."""
    records = [summarise(solver, runs) for solver, runs in _compared(study).items()]
    total_s, first_s, second_s = (
        np.array([record[key] for record in records])
        for key in ("mean_delay_s", "communication_s", "computation_s")
    )
    edge_s = 1.1 * ceiling_of(total_s[:, None])
    figure = new_figure(f"Communication and computation delay ({averaged(study)})", 8)
    axes, names = figure.subplots(), [record["solver"] for record in records]
    # A bar that is cut keeps its computation part, and gives up communication.
    second = np.minimum(second_s, edge_s)
    first = np.minimum(first_s, edge_s - second)
    links = axes.barh(names, first, label="communication")
    bars = axes.barh(names, second, left=first, label="computation")
    labels = [
        f"{a:.3g} + {b:.3g} = {total:.3g} s" + (", not to scale" if total > edge_s else "")
        for a, b, total in zip(first_s, second_s, total_s, strict=True)
    ]
    axes.bar_label(bars, labels, padding=4, fontsize=8.5)
    axes.set(xlim=(0, (1.9 if total_s.max() > edge_s else 1.3) * edge_s), xlabel="mean delay (s)")
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    for row in np.flatnonzero(total_s > edge_s):
        links[row].set(hatch="//", edgecolor="white", linewidth=0)
    folder.save("breakdown", figure, records)


def topology(study: Study, folder: Folder) -> None:
    """The map of the first solver's answer to the first topology."""
    scenario, solution, _ = study.leading_runs()[0]
    save_csv(folder.table("topology"), scenario, solution.decision)
    save_map(folder.image("topology"), scenario, solution.decision, title=solution.solver)


def utilisation(study: Study, folder: Folder) -> None:
    """How that answer fills each server, by direct and relayed links."""
    scenario, solution, _ = study.leading_runs()[0]
    decision, records = solution.decision, []
    for server in server_records(scenario, decision, None):
        mine = (decision.mec == server["mec"]) & (decision.relay == DIRECT)
        direct = scenario.arrival_rate_per_s[mine].sum() / (server["load_per_s"] or 1.0)
        used = server["utilisation"]
        shares = {"direct": used * direct, "relayed": used * (1 - direct), "spare": 1 - used}
        records.append(server | shares)
    figure = new_figure(f"Server utilisation under {solution.solver}", 8)
    axes, below = figure.subplots(), np.zeros(len(records))
    for part, colour in (("direct", "tab:blue"), ("relayed", "tab:orange"), ("spare", "#e5e5e5")):
        heights = [record[part] for record in records]
        axes.bar(range(len(records)), heights, bottom=below, color=colour, label=part)
        below = below + heights
    axes.locator_params("x", integer=True)
    axes.set(xlabel="server", ylabel="share of capacity", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right center")
    folder.save("utilisation", figure, records)


def _compared(study: Study) -> dict[str, list[Solved]]:
    """The runs of the study's solvers and of the reference, without those that refuse."""
    solvers = list(dict.fromkeys([*study.solvers, REFERENCE]))
    found = {}
    for solver, runs in zip(solvers, study.runs_at([{}], solvers), strict=True):
        if isinstance(runs, str):
            warn(f"{solver} is left out. {runs}")
        else:
            found[solver] = runs
    if not found:
        raise InputError("Every solver refused these parameters.")
    return found
