"""The picture of Fleet: the map with flown paths, beside batteries, server loads and demand."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from thz_gym.envs.fleet.dynamics import MODES
from thz_gym.envs.fleet.episode import FleetEpisode
from thz_gym.model.arrays import Floats, Plan
from thz_gym.render.map import (
    INK,
    draw_bars,
    draw_links,
    draw_loads,
    draw_nodes,
    episode_panels,
    frame_points,
    map_key,
    marker_areas,
    route_colours,
)

_PALE = "#b5b5b5"
_DOTS = (0, (1, 1.5))


def draw_fleet(
    figure: Figure, episode: FleetEpisode, slots: int, info: Mapping[str, Any], paths_m: Floats
) -> None:
    """Fill an empty figure with an episode after some slots. The layout is the same in each.

    `info` is the latest slot's, and `paths_m` (K, M, 2) the latest positions, the oldest first.
    """
    p, sites, active = episode.parameters, episode.scenario, info["active"]
    ground, batteries, loads, demand = episode_panels(figure)
    ground.set_title(_heading(info, slots, episode.fleet.n_slots), loc="left", fontsize=11)
    frame_points(ground, episode.origin_m + np.array([[0.0], [p.area_m]]))
    ground.plot(*episode.pad_xy_m, "h", ms=26, mfc="#e6e6e6", mec=INK, mew=0.7, zorder=1)
    ground.plot(*sites.iot_xy_m[~active].T, "o", ms=5, mfc="white", mec=_PALE)
    colours = route_colours(np.arange(p.n_uavs))
    _draw_paths(ground, paths_m, colours)

    plan = Plan(info["uav_xy_m"], *(info[name][active] for name in Plan._fields[1:]))
    load_per_s = np.bincount(plan.mec, sites.arrival_rate_per_s[active], p.n_mecs)
    utilisation, tags = load_per_s / sites.server_capacity_per_s, [f"S{j}" for j in range(p.n_mecs)]
    nodes_m, names = (sites.iot_xy_m[active], sites.mec_xy_m), np.flatnonzero(active).astype(str)
    draw_links(ground, *nodes_m, plan)
    iot_areas, mec_areas = marker_areas(sites.parameters)
    areas = iot_areas[active], mec_areas
    draw_nodes(ground, *nodes_m, plan, utilisation, names.tolist(), tags, areas)

    modes = [f"U{uav} {MODES[mode]}" for uav, mode in enumerate(info["uav_mode"])]
    draw_bars(batteries, info["battery_j"] / episode.fleet.battery_j, modes, colours, 4)
    batteries.set_title("Battery", fontsize=11)
    draw_loads(loads, utilisation, tags, 4)
    _draw_demand(demand, episode, slots)
    key = [
        *map_key(sites, only_nodes=False),
        Line2D([], [], ls="", marker="o", ms=5, mfc="white", mec=_PALE, label="IoT, not active"),
        Line2D([], [], ls="", marker="h", ms=12, mfc="#e6e6e6", mec=INK, label="pad"),
        Line2D([], [], lw=1.6, ls=_DOTS, color=route_colours(np.arange(1))[0], label="flown path"),
        Line2D([], [], lw=1, color=_PALE, label="timetable"),
    ]
    figure.legend(handles=key, loc="lower center", ncols=5, frameon=False, fontsize=9)


def _heading(info: Mapping[str, Any], slots: int, n_slots: int) -> str:
    if not slots:
        return f"Before slot 1 of {n_slots}"
    now = f"{info['capped_delay_s']:.2f} s" if info["active"].any() else "no IoT active"
    return f"Slot {slots} of {n_slots}   delay: {now}   so far: {info['episode_delay_s']:.2f} s"


def _draw_paths(axes: Axes, paths_m: Floats, colours: Floats) -> None:
    """Older flights are paler."""
    for age, flights_m in enumerate(np.stack([paths_m[:-1], paths_m[1:]], axis=2)[::-1]):
        lines = LineCollection(list(flights_m), colors=colours, lw=1.6, ls=_DOTS, alpha=0.85**age)
        axes.add_collection(lines, autolim=False)


def _draw_demand(axes: Axes, episode: FleetEpisode, slots: int) -> None:
    """The active IoTs of the slots so far, and those of the whole timetable."""
    axes.stairs(episode.timetable[:, episode.group].sum(axis=1), color=_PALE, baseline=None)
    if slots:
        axes.stairs(episode.active[:slots].sum(axis=1), color=INK, baseline=None)
    axes.set(xlim=(0, episode.fleet.n_slots), ylim=np.array([-0.03, 1.05]) * len(episode.group))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))
    axes.tick_params(labelsize=8)
    axes.set_xlabel("slot")
    axes.set_title("Active IoTs", fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
