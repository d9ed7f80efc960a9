"""The picture: IoTs, servers, UAVs and links from above, beside each server's load."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from thz_gym.files.geography import LocalPlane
from thz_gym.files.sites import Sites
from thz_gym.model.arrays import DIRECT, Floats, Ints, Plan
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import evaluate
from thz_gym.model.nodes import capacities_per_s, per_node, servers_of
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.render.figure import Labeller, legible

_MOST_IOT_LABELS = 250
_MOST_LABELS = 400
_SHORT_NAME = 14
INK = "#222222"
_UAV_COLOURS = colormaps["tab10"]([0, 2, 4, 9, 6, 5, 8, 1])
_LOAD_COLOURS = colormaps["YlOrRd"]
_IOT_RADIUS, _MEC_RADIUS, _UAV_RADIUS = 3.2, 6.0, 7.0  # points, on an uncrowded map
_AREAS = 0.25, 4.0  # Beyond these factors, a marker would vanish or hide others.


def size_inches(scenario: Scenario) -> tuple[float, float]:
    """The size at which this many nodes can be read."""
    nodes = scenario.parameters.n_iots + scenario.parameters.n_mecs
    return (9.6, 7.2) if nodes <= 80 else (14.4, 11.2) if nodes <= 400 else (24.0, 15.2)


def draw_map(
    figure: Figure,
    scenario: Scenario,
    decision: Decision | None,
    sites: Sites | None = None,
    *,
    title: str = "",
    crop: bool = False,
) -> None:
    """Fill an empty figure. Nodes without names go by their index: 3, S3 and U3."""
    p = scenario.parameters
    iot_names, mec_names = (sites.iots.names, sites.mecs.names) if sites else (None, None)
    heading = f"IoTs: {p.n_iots}   servers: {p.n_mecs}   UAVs: {p.n_uavs}"
    utilisation, uav_xy_m = np.zeros(p.n_mecs), np.empty((0, 2))
    if decision is not None:
        score = evaluate(scenario, decision)
        utilisation = score.server_load_per_s / scenario.server_capacity_per_s
        uav_xy_m = decision.uav_xy_m
        heading += f"   mean delay: {score.mean_delay_s:.4g} s"
    tags, rows = _server_labels(p.n_mecs, mec_names)
    if np.ptp(scenario.computing_units) or np.ptp(scenario.service_rate_per_s):
        servers = zip(rows, scenario.computing_units, scenario.service_rate_per_s, strict=True)
        rows = [f"{row}: {units} × {rate:.3g}/s" for row, units, rate in servers]
    # Frames of an episode keep their layout. A still map without a decision has no loads to show.
    only_nodes = crop and decision is None and tags == rows
    ground, loads = _panels(figure, None if only_nodes else max(map(len, rows)))
    ground.set_title(f"{title}   {heading}".strip(), loc="left", fontsize=11, parse_math=False)
    corners = scenario.origin_m + np.array([[0.0], [p.area_m]])
    frame_points(
        ground, np.vstack([scenario.iot_xy_m, scenario.mec_xy_m if crop else corners, uav_xy_m])
    )
    if sites and sites.plane:
        _mark_degrees(ground, sites.plane)
    nodes_m = scenario.iot_xy_m, scenario.mec_xy_m
    if decision is not None:
        draw_links(ground, *nodes_m, decision)
        tags = [f"{tag} {share:.0%}" for tag, share in zip(tags, utilisation, strict=True)]
    draw_nodes(ground, *nodes_m, decision, utilisation, iot_names, tags, marker_areas(p))
    if loads is not None:
        draw_loads(loads, utilisation, rows)
        loads.set_xlabel("of capacity")
    key = map_key(scenario, only_nodes)
    figure.legend(handles=key, loc="lower center", ncols=len(key), frameon=False, fontsize=9)


def _server_labels(count: int, names: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """What servers go by on the map and beside their bars. Long names stand only by the bars."""
    tags = [f"S{mec}" for mec in range(count)]
    if names is None:
        return tags, tags
    shown = legible(names, 2 * _SHORT_NAME)
    if all(0 < len(name) <= _SHORT_NAME for name in shown) and len(set(shown)) == count:
        return shown, shown
    return tags, [f"{name}  {tag}".strip() for name, tag in zip(shown, tags, strict=True)]


def _panels(figure: Figure, letters: int | None) -> tuple[Axes, Axes | None]:
    """The map's axes and the loads'. Margins are fixed in inches, so that frames do not jitter.

    `letters` is the length of the longest label of a load, or None for no loads.
    """
    width, height = figure.get_size_inches()
    left, bottom = 0.95, 0.95
    bars, gap = (0.0, 0.0) if letters is None else (1.4, 0.35 + 0.068 * letters)
    rise = (bottom / height, (height - bottom - 0.45) / height)
    ground = (left / width, rise[0], max(width - left - gap - bars - 0.3, 1) / width, rise[1])
    loads = ((width - bars - 0.3) / width, rise[0], bars / width, rise[1])
    return figure.add_axes(ground), figure.add_axes(loads) if bars else None


def frame_points(axes: Axes, xy_m: Floats) -> None:
    """Show these points, at one scale on both axes."""
    low, high = xy_m.min(axis=0), xy_m.max(axis=0)
    half_m = axes.bbox.size * (np.maximum(high - low, 10.0) / axes.bbox.size).max() * 0.55
    x_m, y_m = (low + high)[:, None] / 2 + half_m[:, None] * [-1, 1]
    axes.set(xlim=x_m, ylim=y_m, xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(useOffset=False, scilimits=(-9, 9))
    axes.tick_params(labelsize=8)
    axes.grid(color="#eeeeee")
    axes.set_axisbelow(True)


def _mark_degrees(axes: Axes, plane: LocalPlane) -> None:
    """Tick longitude and latitude in place of metres, as they cross the middle of the map."""
    low_m, high_m = axes.viewLim.get_points()
    for index, (axis, name) in enumerate(((axes.xaxis, "longitude"), (axes.yaxis, "latitude"))):
        line_m = np.tile((low_m + high_m) / 2, (33, 1))
        line_m[:, index] = np.linspace(low_m[index], high_m[index], len(line_m))
        degrees = np.unwrap(plane.lat_lon_deg(line_m)[:, 1 - index], period=360)
        if (np.diff(degrees) > 0).all():  # Across a pole, metres have to do.
            ticks = np.array(MaxNLocator(7).tick_values(degrees[0], degrees[-1]))
            ticks = ticks[(degrees[0] <= ticks) & (ticks <= degrees[-1])]
            labels = [f"{round((tick + 180) % 360 - 180, 7):.10g}°" for tick in ticks]
            axis.set_ticks(np.interp(ticks, degrees, line_m[:, index]), labels)
            axis.set_label_text(f"{name} ({np.ptp(line_m[:, index]):,.0f} m across)")


def _scale(iots: Floats) -> float:
    """How much markers and lines shrink on a crowded map."""
    return 1.0 if len(iots) <= 100 else 0.8


def marker_areas(p: Parameters) -> tuple[Floats, Floats]:
    """Factors on the markers' areas: each task's size and each capacity, over the mean one."""
    own = per_node(p, "task_bits"), capacities_per_s(servers_of(p))
    iots, mecs = (np.clip(x / x.mean(), *_AREAS) if np.ptp(x) else np.ones(len(x)) for x in own)
    return iots, mecs


def route_colours(relay: Ints) -> Floats:
    """Each UAV's colour, and grey for a direct link."""
    own = _UAV_COLOURS[relay % len(_UAV_COLOURS)]
    return np.where((relay == DIRECT)[:, None], (0.3, 0.3, 0.3, 1.0), own)


def draw_links(axes: Axes, iots: Floats, mecs: Floats, decision: Decision | Plan) -> None:
    """Each IoT's route. `iots` and `mecs` are positions."""
    uavs, direct, scale = decision.uav_xy_m, decision.relay == DIRECT, _scale(iots)
    relay = decision.relay[~direct]
    hops, users = np.unique(np.stack([relay, decision.mec[~direct]]), axis=1, return_counts=True)
    for starts, ends, colours, width, dashes, alpha in (
        (iots[direct], mecs[decision.mec[direct]], decision.relay[direct], 1.1, "--", 0.9),
        (iots[~direct], uavs[relay], relay, 0.9, "-", 0.55),
        (uavs[hops[0]], mecs[hops[1]], hops[0], 1.2 + np.sqrt(users), "-", 0.85),
    ):
        if len(starts):
            lines = LineCollection(
                list(np.stack([starts, ends], axis=1)),
                colors=route_colours(colours),
                linewidths=width * scale**2,
                linestyles=dashes,
                alpha=alpha,
            )
            axes.add_collection(lines, autolim=False)


def draw_nodes(
    axes: Axes,
    iots: Floats,
    mecs: Floats,
    decision: Decision | Plan | None,
    utilisation: Floats,
    iot_names: Sequence[str] | None,
    mec_tags: list[str],
    areas: tuple[Floats, Floats],
) -> None:
    """The markers and their labels. `iots` and `mecs` are positions, with their `marker_areas`."""
    scale = _scale(iots)
    uavs = np.empty((0, 2)) if decision is None else decision.uav_xy_m
    relay = np.full(len(iots), DIRECT) if decision is None else decision.relay
    labeller = Labeller(axes)
    iot_radii, mec_radii = _IOT_RADIUS * np.sqrt(areas[0]), _MEC_RADIUS * np.sqrt(areas[1])
    for xy_m, radius, marker, colours, edge in (
        (iots, iot_radii, "o", route_colours(relay), "white"),
        (mecs, mec_radii, "s", _LOAD_COLOURS(utilisation), INK),
        (uavs, np.full(len(uavs), _UAV_RADIUS), "^", route_colours(np.arange(len(uavs))), INK),
    ):
        area = (2 * radius * scale) ** 2
        axes.scatter(
            xy_m[:, 0], xy_m[:, 1], area, colours, marker=marker, ec=edge, lw=0.7, zorder=4
        )
        labeller.avoid(xy_m, radius * scale)
    if len(uavs) <= _MOST_LABELS:
        tags = [f"U{uav}" for uav in range(len(uavs))]
        labeller.label(uavs, tags, _UAV_RADIUS * scale, 10 * scale, color=INK, weight="bold")
    if len(mecs) <= _MOST_LABELS:
        labeller.label(mecs, mec_tags, mec_radii * scale, 9.5 * scale, color="#7a1010")
    if len(iots) <= _MOST_IOT_LABELS:
        names = [""] * len(iots) if iot_names is None else legible(iot_names, _SHORT_NAME)
        tags = [name or str(iot) for iot, name in enumerate(names)]
        labeller.label(iots, tags, iot_radii * scale, 8 * scale, color="#444444")


def draw_loads(axes: Axes, utilisation: Floats, names: list[str], rows: int = 12) -> None:
    """A bar for each server, in room for at least `rows` bars."""
    draw_bars(axes, utilisation, names, _LOAD_COLOURS(utilisation), rows)
    axes.set_title("Server load", fontsize=11)


def draw_bars(axes: Axes, shares: Floats, names: list[str], colours: Floats, room: int) -> None:
    """Named bars from 0 to 100%, in room for at least `room` bars."""
    rows, room = np.arange(len(names)), max(len(names), room)
    row_points = axes.bbox.height * 72 / axes.figure.dpi / room
    axes.barh(rows, shares, 0.7, color=colours, ec=INK, lw=0.3)
    if row_points >= 5:
        axes.set_yticks(rows, names, fontsize=min(8, row_points * 0.9), parse_math=False)
    axes.set(xlim=(0, 1), xticks=(0, 0.5, 1), ylim=(room - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(axis="x", labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def map_key(scenario: Scenario, only_nodes: bool) -> list[Line2D]:
    """The entries of the legend."""
    blue = tuple(_UAV_COLOURS[0])
    iot, load = ("0.3", 0.0) if only_nodes else (blue, 0.5)
    by_size = ", area by task size" * bool(np.ptp(scenario.task_bits))
    by_capacity = ", area by capacity" * bool(np.ptp(scenario.server_capacity_per_s))
    server: dict[str, Any] = {"marker": "s", "ms": 9, "mfc": _LOAD_COLOURS(load), "mec": INK}
    return [
        Line2D([], [], ls="", marker="o", ms=5, color=iot, label=f"IoT{by_size}"),
        Line2D([], [], ls="", label=f"server{by_capacity}", **server),
        Line2D([], [], ls="", marker="^", ms=10, mfc=blue, mec=INK, label="UAV"),
        Line2D([], [], lw=0.9, color=blue, label="IoT to UAV"),
        Line2D([], [], lw=2.8, color=blue, label="UAV to server"),
        Line2D([], [], lw=1.1, ls="--", color="0.3", label="direct link"),
    ][: 2 if only_nodes else None]


def episode_panels(figure: Figure) -> tuple[Axes, ...]:
    """The map, and three panels to its right. Margins are in inches."""
    width, height = figure.get_size_inches()
    left, bottom, side, gap = 0.8, 1.15, 1.7, 0.7
    rise = height - bottom - 0.45
    each = (rise - 2 * gap) / 3
    boxes = [(left, bottom, width - left - side - 1.4, rise)]
    boxes += [(width - side - 0.3, bottom + row * (each + gap), side, each) for row in (2, 1, 0)]
    return tuple(
        figure.add_axes((x / width, y / height, w / width, h / height)) for x, y, w, h in boxes
    )
