"""Figures of single nodes: the delays of IoTs, the paths of UAVs, and the map of a decision."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from thz_bench.experiments.study import Runs, Study
from thz_bench.printing import (
    CsvRow,
    PrintFigure,
    add_legend,
    draw_intervals,
    logarithmic,
    look,
    new_figure,
    printed,
)
from thz_bench.problems.base import Slots
from thz_bench.problems.playing import Acting
from thz_bench.runner.contenders import contenders_of
from thz_bench.statistics import bootstrap_interval
from thz_bench.suites import Suite
from thz_gym import Parameters
from thz_gym.files.exports import iot_records
from thz_gym.model.arrays import DIRECT, Floats
from thz_gym.render.map import marker_areas
from thz_gym.support.messages import InputError, warn

_POINTS, _MARKED_SHARES = 120, (0.15, 0.35, 0.55, 0.75, 0.9)
_IOT: dict[str, Any] = {"ls": "", "marker": "o", "ms": 2.5, "color": "0.4"}
_SERVER: dict[str, Any] = {
    "ls": "",
    "marker": "s",
    "ms": 5.5,
    "mec": "k",
    "mfc": "0.75",
    "zorder": 2.5,
}
_MOST_REACH = 30.0  # The axis ends at this multiple of the best entry's largest delay at most.
_LEAST_SHARE = 0.001  # The shortest of many tasks would stretch the axis over decades.


@printed
def delays(study: Study) -> PrintFigure:
    """The distribution of the IoTs' delays under each entry, over all cases and slots."""
    found = {runs.name: _delays_s(runs) for runs in answered(study.runs_at([{}])[0])}
    if not all(seed for seeds in found.values() for seed in seeds):
        raise InputError("No IoT is active in these episodes. Give more or longer ones.")
    pooled = [np.concatenate([case for seed in seeds for case in seed]) for seeds in found.values()]
    least_s = min(np.quantile(x, _LEAST_SHARE, method="lower") for x in pooled)
    most_s = max(x.max() for x in pooled)
    end_s = min(most_s, _MOST_REACH * min(x.max() for x in pooled))
    is_wide = end_s > 12 * least_s
    grid_s = (np.geomspace if is_wide else np.linspace)(0.99 * least_s, end_s, _POINTS)
    records: list[CsvRow] = []
    for name, seeds in found.items():
        shares = np.array(
            [[np.searchsorted(x, grid_s, "right") / len(x) for x in s] for s in seeds]
        )
        for delay_s, own in zip(grid_s, np.moveaxis(shares, -1, 0), strict=True):
            ends = np.clip(bootstrap_interval(own), 0, 1) if own.shape[1] > 1 else [np.nan] * 2
            row = {"solver": name, "delay_s": delay_s, "share": own.mean()}
            records.append(row | {"share_low": ends[0], "share_high": ends[1]})
    node = study.subject.distribution.problem.delay_of
    figure = new_figure(f"The distribution of the {node}s' delays. {study.averaged}", records)
    axes, lines = figure.subplots(), []
    if is_wide:
        logarithmic(axes.xaxis, end_s / least_s)
    for place, name in enumerate(found):
        keys = "share", "share_low", "share_high"
        share, *ends = np.array([[r[k] for k in keys] for r in records if r["solver"] == name]).T
        staggered = np.array(_MARKED_SHARES) + 0.08 * place / len(found)
        marked = np.unique(np.searchsorted(share, staggered).clip(max=_POINTS - 1))
        lines += axes.plot(grid_s, share, label=name, markevery=marked.tolist(), **look(place))
        draw_intervals(axes, grid_s[marked], np.array(ends)[:, marked], look(place))
    axes.set_xlabel(f"Delay of {'an' if node[0] in 'AEIOU' else 'a'} {node} (s)")
    axes.set(ylabel=f"Share of {node}s within this delay", ylim=(0, 1.02))
    add_legend(figure, lines)
    return figure


def _delays_s(runs: Runs) -> list[list[Floats]]:
    """The sorted delays of the active IoTs, by seed and case."""
    slots = [
        [s.case.kind.slots_of(s.case.instance, s.answer) for s in seed] for seed in runs.solved
    ]
    found = [[np.sort(x.delay_s[np.isfinite(x.delay_s)]) for x in seed] for seed in slots]
    return [[case for case in seed if len(case)] for seed in found]


def answered(found: list[Runs]) -> list[Runs]:
    """Without the entries that refused the cases."""
    for runs in (runs for runs in found if runs.note):
        warn(f"{runs.name} is left out. {runs.note}")
    if all(runs.note for runs in found):
        raise InputError("Every entry refused these parameters.")
    return [runs for runs in found if not runs.note]


@printed
def paths(study: Study) -> PrintFigure:
    """Where the first entry's UAVs fly in the first episode."""
    (case,) = study.cases({}, study.seeds[:1])
    contender = contenders_of(study.entries, Suite("this study", 1, (case,)))[0]
    slots = case.kind.slots_of(case.instance, contender.play(case, study.seeds[0])[0].answer)
    if len(slots.uav_xy_m) == 1 and isinstance(player := contender.player(case), Acting):
        slots = slots._replace(uav_xy_m=player.flown(case))
    if len(slots.uav_xy_m) == 1:
        raise InputError(
            f"{contender.family} places its UAVs without flying them. For paths, name a rule or a "
            "policy of Placement first, or give --env THzMEC-Mobile-v0 or THzMEC-Fleet-v0."
        )
    nodes = {"uav": slots.uav_xy_m, "iot": slots.iot_xy_m, "server": slots.mec_xy_m[None]}
    nodes |= {} if slots.pad_xy_m is None else {"pad": slots.pad_xy_m[None, None]}
    records = [
        {"node": kind, "index": index, "step": step, "x_m": x, "y_m": y}
        for kind, steps in nodes.items()
        for index, path in enumerate(np.swapaxes(steps, 0, 1))
        for step, (x, y) in enumerate(path)
    ]
    caption = f"The UAVs' paths under {contender.family}, from the hollow marker to the filled one."
    figure = new_figure(caption, records, 1.65)
    axes, keys = figure.subplots(), []
    for uav, path_m in enumerate(np.swapaxes(slots.uav_xy_m, 0, 1)):
        style: Any = look(uav) | {"marker": "^", "markersize": 6, "zorder": 3}
        keys += axes.plot(*path_m.T, markevery=[0], label=f"UAV {uav + 1}", **style)
        axes.plot(*path_m[-1], **style | {"markerfacecolor": style["color"]})
    if len(slots.iot_xy_m) > 1:
        walks = axes.plot(
            *np.moveaxis(slots.iot_xy_m, -1, 0), color="0.78", lw=0.4, label="IoT's path"
        )
        keys.append(walks[0])
    add_legend(figure, [*keys, *_draw_ground(axes, slots, case.instance.parameters)])
    return figure


@printed
def topology(study: Study) -> PrintFigure:
    """The map of the first entry's answer to the first topology."""
    (runs,) = study.leading()
    scenario, decision = runs.flat[0].case.scenario, runs.flat[0].answer
    caption = f"The decision of {runs.name} for one topology."
    figure = new_figure(caption, iot_records(scenario, decision, None), 1.65)
    axes, relayed = figure.subplots(), decision.relay != DIRECT
    iots_m, mecs_m = scenario.iot_xy_m, scenario.mec_xy_m[decision.mec]
    uavs_m, keys = decision.uav_xy_m[decision.relay[relayed]], []
    for starts, ends, style in (
        (iots_m[relayed], uavs_m, {"color": "0.45", "lw": 0.6, "label": "IoT to UAV"}),
        (uavs_m, mecs_m[relayed], {"color": look(0)["color"], "lw": 1.6, "label": "UAV to server"}),
        (
            iots_m[~relayed],
            mecs_m[~relayed],
            {"color": "k", "lw": 0.7, "ls": "--", "label": "Direct"},
        ),
    ):
        axes.add_collection(LineCollection(list(np.stack([starts, ends], axis=1)), **style))
        keys.append(Line2D([], [], **style))
    keys += axes.plot(*decision.uav_xy_m.T, "^", ms=7, mec="k", mfc="white", label="UAV", zorder=4)
    slots = runs.flat[0].case.kind.slots_of(scenario, decision)
    add_legend(figure, [*keys, *_draw_ground(axes, slots, scenario.parameters)])
    return figure


def _draw_ground(axes: Axes, slots: Slots, p: Parameters) -> list[Any]:
    """The IoTs where they end, the servers and any pad, on one scale. Gives the legend's keys."""
    keys: list[Any] = []
    for xy_m, areas, label, style in zip(
        (slots.iot_xy_m[-1], slots.mec_xy_m),
        marker_areas(p),
        ("IoT, area by task size", "Server, area by capacity"),
        (_IOT, _SERVER),
        strict=True,
    ):
        name = label if np.ptp(areas) else label.partition(",")[0]
        for area in np.unique(areas):
            axes.plot(*xy_m[areas == area].T, **style | {"ms": style["ms"] * area**0.5})
        keys.append(Line2D([], [], label=name, **style))
    if slots.pad_xy_m is not None:
        keys += axes.plot(*slots.pad_xy_m, "P", ms=7, mec="k", mfc="white", label="Pad", zorder=4)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(scilimits=(-9, 9))
    return keys
