"""A board's two plots, as SVG. Their scales follow the leaders, however slow the last row is."""

import io
import re
import warnings
from collections.abc import Callable

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import figure
from thz_gym.arrays import Floats

_REACH = 3.0  # The delay axis ends at this multiple of the leader's mean at most.
_LONGEST_LABEL = 34
_CROWDED = (0.3, 0.12)  # Points this close, in the logarithms of both axes, take turns at:
_LABEL_OFFSETS = ((0, 5), (0, -12), (11, -3), (-11, -3))
_BLUE, _LIGHT, _ORANGE, _INK = "#3f76b5", "#a9c7e8", "#d9782d", "#222222"


def plots_of(board: Board) -> list[str]:
    """An `<svg>` element for each plot that has something to show."""
    ranked = [row for row in board.rows if row.mean_s is not None]
    height_in = max(3.2, 1.2 + 0.21 * len(ranked))
    plots = [_svg(draw_delays, board, ranked, height_in)] if ranked else []
    if any(row.cpu_s for row in ranked):
        plots.append(_svg(draw_trade_off, board, ranked, height_in))
    return plots


def draw_delays(axes: Axes, board: Board, rows: list[Row]) -> None:
    """Bars of each row's two delays, with its interval. A longer bar is cut, and says its value."""
    means_s = _figures(rows, lambda row: row.mean_s)
    fitting = means_s <= _REACH * means_s[0]
    highs_s = np.fmax(means_s, _figures(rows, lambda row: row.high_s))
    end_s = min(1.05 * highs_s[fitting].max(), 1.15 * _REACH * means_s[0])
    places = range(len(rows))
    queue_s = np.minimum(_figures(rows, lambda row: row.computation_s), end_s)
    axes.barh(places, queue_s, color=_BLUE, label="Computation")
    links_s = np.minimum(means_s, end_s) - queue_s
    axes.barh(places, links_s, left=queue_s, color=_LIGHT, label="Communication")
    for place, row, mean_s in zip(places, rows, means_s, strict=True):
        if mean_s > end_s:
            label = f"{figure(mean_s)} s \u2192"
            axes.text(0.99 * end_s, place, label, ha="right", va="center", fontsize=8)
        elif row.low_s is not None and row.high_s is not None:
            axes.plot([row.low_s, min(row.high_s, end_s)], [place, place], color=_INK, lw=1)
    if (bound_s := board.lower_bound_s) is not None:
        axes.axvline(bound_s.mean(), color=_ORANGE, ls="--", lw=1.2, label="Lower bound")
    axes.set_yticks(places, [f"{_short(row.name)} ({row.rank})" for row in rows])
    axes.set(
        xlim=(0, end_s),
        ylim=(len(rows) - 0.4, -0.6),
        xlabel="Mean delay (s), with its 95% interval",
    )
    axes.tick_params(axis="y", length=0)


def draw_trade_off(axes: Axes, _board: Board, rows: list[Row]) -> None:
    """Each row's delay over the leader's against its time, marked by its rank."""
    top = 100 * (_REACH - 1)
    excess = 100 * (_figures(rows, lambda row: row.mean_s) / (rows[0].mean_s or 1) - 1)
    kinds = {False: (_BLUE, "Solver or rule"), True: (_ORANGE, "Policy")}
    labelled, spots = set(), list[Floats]()
    for row, percent in zip(rows, excess, strict=True):
        if not row.cpu_s:
            continue
        colour, label = kinds[row.seeds is not None]
        point, beyond = (row.cpu_s, min(percent, top)), percent > top
        shown = "" if beyond or label in labelled else label
        labelled.add(shown)
        axes.scatter(*point, 26, colour, marker="^" if beyond else "o", label=shown)
        spot = np.log([point[0], 1 + point[1]])
        neighbours = sum(bool((abs(spot - other) < _CROWDED).all()) for other in spots)
        spots.append(spot)
        offset = _LABEL_OFFSETS[neighbours % len(_LABEL_OFFSETS)]
        axes.annotate(
            str(row.rank), point, offset, textcoords="offset points", ha="center", fontsize=7.5
        )
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_yticks([0, 1, 2, 5, 10, 20, 50, 100, top])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}%{'+' if y >= top else ''}"))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axes.tick_params(which="minor", labelbottom=False, left=False)
    axes.set(ylim=(-0.35, 1.4 * top), xlabel="CPU time of a decision (s); numbers are ranks")
    axes.set_ylabel("Mean delay above the leader's")
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)


def _svg(
    draw: Callable[[Axes, Board, list[Row]], None], board: Board, rows: list[Row], height_in: float
) -> str:
    style = {
        "svg.fonttype": "none",
        "svg.hashsalt": f"{board.suite.name} {draw.__name__}",
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # Browsers have the fonts.
        picture = Figure((6.8, height_in), layout="constrained")
        axes = picture.add_subplot()
        draw(axes, board, rows)
        if axes.get_legend_handles_labels()[0]:
            picture.legend(loc="outside upper right", ncols=3, frameon=False)
        out = io.StringIO()
        picture.savefig(out, format="svg", metadata={"Date": None})
    svg = out.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return re.sub(r'<g id="\w+\.?\w*_\d+"|(?<=>)\s+(?=<)', lambda m: m[0].strip()[:2], svg)


def _figures(rows: list[Row], value: Callable[[Row], float | None]) -> Floats:
    return np.array([value(row) for row in rows], dtype=float)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\u2026"
