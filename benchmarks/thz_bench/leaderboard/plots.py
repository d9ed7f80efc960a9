"""A board's two plots, as SVG. Their scales follow the leaders, however slow the last row is."""

import io
import re
import warnings
from collections.abc import Callable
from itertools import cycle

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import figure, front_columns, ranks_of
from thz_gym.model.arrays import Floats

_REACH = 3.0  # The delay axis ends at this multiple of the leader's mean at most.
_LONGEST_LABEL = 34
_WIDTH_IN = 8.0
_LETTER_IN, _LINE_IN = 0.072, 0.19  # The room that a label needs.
_MARGIN_IN = 0.9  # What the axes lose of the figure, each way.
_BLUE, _LIGHT, _ORANGE, _INK = "#3f76b5", "#a9c7e8", "#d9782d", "#222222"
_KINDS = {
    False: (_BLUE, "Without learning"),
    True: (_ORANGE, "Learnt"),
    None: ("#777777", "Learning not stated"),
}


def front_plot(board: Board) -> str:
    """An `<svg>` of quality against time, for a board that has a front."""
    timed = [row for row in board.rows if row.cpu_s]
    return _svg(draw_trade_off, board, timed, max(4.2, 1.6 + 1.3 * _LINE_IN * len(board.front)))


def delay_plot(board: Board) -> str:
    """An `<svg>` of the ranked rows' delays, or nothing if there are none."""
    ranked = [row for row in board.rows if row.mean_s is not None]
    return _svg(draw_delays, board, ranked, max(3.2, 1.2 + 0.21 * len(ranked))) if ranked else ""


def draw_delays(axes: Axes, board: Board, rows: list[Row]) -> None:
    """Bars of the parts of each row's delay, with its interval. A cut bar says its value."""
    means_s = _figures(rows, lambda row: row.mean_s)
    fitting = means_s <= _REACH * means_s.min()
    highs_s = np.fmax(means_s, _figures(rows, lambda row: row.high_s))
    end_s = min(1.05 * highs_s[fitting].max(), 1.15 * _REACH * means_s.min())
    places = range(len(rows))
    parts = {m.part: [r.metrics[m.name] for r in rows] for m in board.suite.kind.metrics if m.part}
    left_s = np.zeros(len(rows))
    for (label, part_s), colour in zip(reversed(parts.items()), cycle((_BLUE, _LIGHT))):
        right_s = np.minimum(left_s + part_s, end_s)
        axes.barh(places, right_s - left_s, left=left_s, color=colour, label=label)
        left_s = right_s
    if not parts:
        axes.barh(places, np.minimum(means_s, end_s), color=_BLUE)
    for place, row, mean_s in zip(places, rows, means_s, strict=True):
        if mean_s > end_s:
            label = f"{figure(mean_s)} s \u2192"
            axes.text(0.99 * end_s, place, label, ha="right", va="center", fontsize=8)
        elif row.low_s is not None and row.high_s is not None:
            axes.plot([row.low_s, min(row.high_s, end_s)], [place, place], color=_INK, lw=1)
    if (bound_s := board.lower_bound_s) is not None:
        axes.axvline(bound_s.mean(), color=_ORANGE, ls="--", lw=1.2, label="Lower bound")
    axes.set_yticks(places, [f"{_short(row.name)} ({ranks_of(row)})" for row in rows])
    axes.set(
        xlim=(0, end_s),
        ylim=(len(rows) - 0.4, -0.6),
        xlabel="Mean delay (s), with its 95% interval",
    )
    axes.tick_params(axis="y", length=0)


def draw_trade_off(axes: Axes, board: Board, rows: list[Row]) -> None:
    """Each row's gap, or else its mean delay, against its time. The front is joined and named."""
    times_s = _figures(rows, lambda row: row.cpu_s)
    if board.gap_units is None and board.objective:
        values = _figures(rows, lambda row: row.cost)
        top = values.max()
        axes.set_ylabel("Minus the score")
    elif board.gap_units is None:
        values = _figures(rows, lambda row: row.mean_s)
        top = min(_REACH * values.min(), values.max())
        axes.set_ylabel("Mean delay (s)")
    else:
        values = 100 * _figures(rows, lambda row: row.gap_to_best)
        top = min(_REACH * (100 + max(values.min(), 0)) - 100, max(values.max(), 1))
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        ticks = [tick for tick in (0, 1, 2, 5, 10, 20, 50, 100, 200) if tick <= 1.01 * top]
        ticks = [-tick for tick in (100, 50, 20, 10, 5, 2, 1) if -tick >= values.min()] + ticks
        axes.set_yticks(ticks if values.min() < ticks[-1] else [*ticks, top])
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:.3g}%"))
        axes.set_ylabel("Gap to the best known")
    axes.set_xscale("log")
    points = np.column_stack([times_s, np.minimum(values, top)])
    on_front, beyond = np.array([row.on_front for row in rows]), values > top
    for learnt, (colour, label) in _KINDS.items():
        if (kind := np.array([row.learnt is learnt for row in rows])).any():
            axes.plot([], [], "o", color=colour, label=label)
            for marker, chosen in (("o", kind & ~beyond), ("^", kind & beyond)):
                faces = np.where(on_front[chosen], colour, "white").tolist()
                x, y = points[chosen].T
                axes.scatter(x, y, 30, faces, marker=marker, edgecolors=colour, zorder=3)
    if beyond.any():
        axes.plot([], [], "^", color=_INK, fillstyle="none", label="Above the scale")
    front = points[[rows.index(row) for row in board.front]]
    axes.step(*front.T, where="post", color=_INK, lw=1, label="Front")
    quality = front_columns(board)[2]
    _name_front(axes, points, front, [f"{_short(r.name)} ({quality.text(r)})" for r in board.front])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axes.tick_params(which="minor", labelbottom=False, left=False)
    axes.set_xlabel("Median CPU time of a decision (s)")
    axes.grid(color="#eeeeee")
    axes.set_axisbelow(True)


def _name_front(axes: Axes, points: Floats, front: Floats, labels: list[str]) -> None:
    """Label the front from below left, where no point can be, and widen the axes to make room."""
    size_in = np.array(axes.figure.bbox.size) / axes.figure.dpi - _MARGIN_IN
    line = _LINE_IN / size_in[1]
    room = np.column_stack(  # The share of each axis that must lie before each point.
        [
            [(len(label) + 3) * _LETTER_IN / size_in[0] for label in labels],
            line * (np.arange(len(labels), 0, -1) + 0.5),
        ]
    ).clip(max=0.85)
    scaled, spots = axes.transScale.transform(points), axes.transScale.transform(front)
    span = np.maximum(np.ptp(scaled, axis=0), [1, 0.05 * abs(scaled[:, 1]).max() or 1])
    high = scaled.max(axis=0) + 0.06 * span
    low = np.minimum(((spots - room * high) / (1 - room)).min(axis=0), high - span)
    xlim, ylim = axes.transScale.inverted().transform([low, high]).T
    axes.set(xlim=xlim, ylim=ylim)
    height = np.inf
    for label, point, (x, y) in zip(labels, front, (spots - low) / (high - low), strict=True):
        height = min(height - line, y - 0.7 * line)
        axes.annotate(
            label,
            point,
            (x - 0.02, height),
            textcoords="axes fraction",
            ha="right",
            va="center",
            arrowprops={"arrowstyle": "-", "color": "#888888", "lw": 0.6, "relpos": (1, 0.5)},
        )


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
        picture = Figure((_WIDTH_IN, height_in), layout="constrained")
        axes = picture.add_subplot()
        draw(axes, board, rows)
        if axes.get_legend_handles_labels()[0]:
            picture.legend(loc="outside upper right", ncols=5, frameon=False)
        out = io.StringIO()
        picture.savefig(out, format="svg", metadata={"Date": None})
    svg = out.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return re.sub(r'<g id="\w+\.?\w*_\d+"|(?<=>)\s+(?=<)', lambda m: m[0].strip()[:2], svg)


def _figures(rows: list[Row], value: Callable[[Row], float | None]) -> Floats:
    return np.array([value(row) for row in rows], dtype=float)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\u2026"
