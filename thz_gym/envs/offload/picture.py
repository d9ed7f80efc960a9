"""The picture of Offload: the deployment and the latest task, beside backlogs and delays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from thz_gym.envs.offload.settings import deadline_of
from thz_gym.model.arrays import Floats
from thz_gym.model.decision import Decision
from thz_gym.model.scenario import Scenario
from thz_gym.render.map import (
    INK,
    draw_bars,
    draw_links,
    draw_nodes,
    episode_panels,
    frame_points,
    map_key,
    marker_areas,
)

_TASK: dict[str, Any] = {"color": "#d62728", "lw": 1.6, "marker": "o", "ms": 13, "mfc": "none"}
_GREY = 0.55, 0.55, 0.55, 1.0
_RECENT = 200


def draw_offload(
    figure: Figure,
    scenario: Scenario,
    deployment: Decision,
    table: Mapping[str, Any],
    backlog_s: Floats,
    n_tasks: int,
) -> None:
    """Fill an empty figure with an episode after the tasks of this `task_table`."""
    p, done = scenario.parameters, len(table["iot"])
    capped_s = np.minimum(table["delay_s"], deadline_of(p))
    ground, backlogs, shares, delays = episode_panels(figure)
    heading = f"Before task 1 of {n_tasks}"
    if done:
        heading = f"Task {done} of {n_tasks}, at {table['time_s'][-1]:.1f} s"
        heading += f"   mean delay so far: {capped_s.mean():.3f} s"
    ground.set_title(heading, loc="left", fontsize=11)
    frame_points(ground, scenario.origin_m + np.array([[0.0], [p.area_m]]))
    nodes_m, tags = (scenario.iot_xy_m, scenario.mec_xy_m), [f"S{j}" for j in range(p.n_mecs)]
    draw_links(ground, *nodes_m, deployment)
    if done:
        iot, server = table["iot"][-1], table["server"][-1]
        ends_m = np.array([nodes_m[0][iot], nodes_m[1][server]][: 1 + int(server >= 0)])
        ground.plot(*ends_m.T, markevery=[0], zorder=5, **_TASK)
    draw_nodes(
        ground, *nodes_m, deployment, backlog_s / (backlog_s + 1), None, tags, marker_areas(p)
    )

    longest_s = 2.0 ** np.ceil(np.log2(max(backlog_s.max(), 8 / scenario.service_rate_per_s.max())))
    draw_bars(backlogs, backlog_s / longest_s, tags, np.tile(_GREY, (p.n_mecs, 1)), 4)
    backlogs.set_xticks([0, 0.5, 1], [f"{share * longest_s:.3g}" for share in (0, 0.5, 1)])
    backlogs.set_title("Reported backlog (s)", fontsize=11)
    recent = table["server"][-_RECENT:]
    counts = np.bincount(recent % (p.n_mecs + 1), minlength=p.n_mecs + 1) / max(len(recent), 1)
    draw_bars(shares, counts, [*tags, "local"], np.tile(_GREY, (len(counts), 1)), 4)
    shares.set_title(f"Last {_RECENT} tasks", fontsize=11)
    _draw_delays(delays, table["time_s"][-_RECENT:], capped_s[-_RECENT:])
    key = [*map_key(scenario, only_nodes=False), Line2D([], [], label="latest task", **_TASK)]
    figure.legend(handles=key, loc="lower center", ncols=4, frameon=False, fontsize=9)


def _draw_delays(axes: Axes, time_s: Floats, capped_s: Floats) -> None:
    axes.plot(time_s, capped_s, ".", ms=2.5, color=INK)
    axes.set_ylim(0, 1.05 * capped_s.max() if len(time_s) else 1)
    if len(time_s) < 2:
        axes.set_xlim(0, 1 + time_s.sum())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    axes.tick_params(labelsize=8)
    axes.set_xlabel("time (s)")
    axes.set_title("Their delays (s)", fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
