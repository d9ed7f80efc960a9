"""Figures that are fit to print: one IEEE column wide, with text of 8 pt, and legible in grey.

No text is smaller, so there are no exponents or subscripts. The caption stays out of the image.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    NullFormatter,
    NullLocator,
    SymmetricalLogLocator,
)
from matplotlib.transforms import ScaledTranslation

from thz_bench.functions import Function
from thz_gym.files.writing import PathLike, replacing, write_csv
from thz_gym.render.figure import NotebookFigure
from thz_gym.render.output import TRUE_TYPE, image_format

COLUMN_IN, PANEL_IN, POINTS = 3.5, 2.0, 8
CsvRow = dict[str, Any]

_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # Both come with Matplotlib.
    "font.size": POINTS,
    **{f"{part}.labelsize": POINTS for part in ("axes", "xtick", "ytick", "figure")},
    **{"legend.fontsize": POINTS, "axes.titlesize": POINTS},
    **TRUE_TYPE,
    **{"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False},
    **{"axes.formatter.useoffset": False, "axes.formatter.limits": (-4, 6)},
    **{"savefig.dpi": 600, "savefig.bbox": "standard"},
    **{"lines.linewidth": 1.0, "lines.markersize": 4.0, "lines.markeredgewidth": 0.7},
    **{f"{part}width": 0.6 for part in ("axes.line", "xtick.major.", "ytick.major.", "hatch.line")},
    **{"axes.grid": True, "axes.axisbelow": True, "grid.color": "0.9", "grid.linewidth": 0.5},
    **{f"figure.constrained_layout.{pad}": 0.02 for pad in ("h_pad", "w_pad")},
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#8c6d1f", "#6a3d9a")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)), (0, (2, 2.5)))
_MOST_PLAIN_GAP = 10.0  # per cent
_MARKERS = "os^Dv<>phPX"
_LETTERS_IN_A_LABEL = 48
_LEGEND: Any = {
    **{"loc": "outside lower center", "frameon": False, "handlelength": 3, "borderpad": 0.2},
    **{"columnspacing": 1.0, "labelspacing": 0.25, "handletextpad": 0.4},
}

_P = ParamSpec("_P")
_R = TypeVar("_R")


def printed(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run a function under the style for print, whatever the user's own style is."""

    @wraps(function)
    def styled(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with matplotlib.rc_context(_STYLE):
            return function(*arguments, **keywords)

    return styled


class PrintFigure(NotebookFigure):
    """A Matplotlib figure, 3.5 inches wide, whose own `savefig` embeds TrueType fonts.

    Attributes:
        data: The numbers that it shows, as a list of dicts that is ready for pandas.
        caption: What it shows and what its intervals are, as a start for your own caption.

    Examples:
        >>> figure = thz_bench.figures.sweep(["nearest"], "n_uavs", [2, 3], topologies=2)
        >>> figure.data[0]["n_uavs"], float(figure.get_figwidth())
        (2, 3.5)
    """

    data: Sequence[CsvRow] = ()
    caption: str = ""

    draw = printed(Figure.draw)
    savefig = printed(Figure.savefig)

    def save(self, path: PathLike) -> None:
        """Write the image, and beside it `data` as CSV, to nine digits.

        Args:
            path: Its suffix chooses the format, such as .pdf or .png.
        """
        form = image_format(path)
        header = sorted(
            dict.fromkeys(k for row in self.data for k in row), key=lambda k: k == "note"
        )
        rows = ([_short(row.get(key)) for key in header] for row in self.data)
        write_csv(Path(path).with_suffix(".csv"), header, rows)
        self.save_image(path, form)

    def save_image(self, path: PathLike, form: str) -> None:
        """Write only the image, atomically.

        Args:
            path: The file.
            form: Its format, such as "pdf".
        """
        with replacing(path) as draft:
            self.savefig(draft, format=form)


def _short(value: object) -> object:
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else float(f"{value:.9g}")


def new_figure(caption: str, data: Sequence[CsvRow], panels: float = 1.15) -> PrintFigure:
    """An empty figure with room for this many panels, one under the other."""
    figure = PrintFigure(figsize=(COLUMN_IN, PANEL_IN * panels), dpi=200, layout="constrained")
    figure.caption = caption
    figure.data = [{k: np.asarray(v).item() for k, v in row.items()} for row in data]
    return figure


def look(place: int, marked: bool = True) -> dict[str, Any]:
    """The style of the line at this place in a legend. No two share both dashes and a marker."""
    style = {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}
    marker = {"marker": _MARKERS[place % len(_MARKERS)], "markerfacecolor": "white"}
    return style | marker if marked else style


def add_legend(figure: Figure, handles: Iterable[Any]) -> None:
    """Put a legend under the axes, and make the figure taller by as much."""
    handles = list(handles)
    labels = [textwrap.fill(str(handle.get_label()), _LETTERS_IN_A_LABEL) for handle in handles]
    by_rows = {math.ceil(len(labels) / columns): columns for columns in range(4, 0, -1)}
    for columns in by_rows.values():  # The fewest rows that fit, in the fewest columns.
        # The texts come afterwards, since Matplotlib 3.9 drops a label that starts with "_".
        legend = figure.legend(handles, ["label"] * len(labels), ncols=columns, **_LEGEND)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        width_in, height_in = np.divide(legend.get_window_extent().size, figure.dpi)
        if width_in <= COLUMN_IN - 0.1 or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + height_in)


def draw_intervals(
    axes: Axes, x: Any, ends: Any, style: Mapping[str, Any], shift: float = 0
) -> None:
    """A thin bar from `ends[0]` to `ends[1]` at each x, `shift` points to its right."""
    moved = axes.transData + ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
    for at, pair in zip(x, np.transpose(ends), strict=True):
        if np.isfinite(pair).all():
            line = {"color": style["color"], "lw": 0.5, "marker": "_", "ms": 2, "mew": 0.5}
            axes.plot([at, at], pair, transform=moved, zorder=1.8, **line)
            axes.update_datalim([(at, end) for end in pair])
    axes.autoscale_view()


def logarithmic(axis: Axis, ratio: float = math.inf) -> None:
    """Give an axis whose values span this ratio a logarithmic scale, with plain numbers."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")  # type: ignore[attr-defined]
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if ratio < 300 else (1,), numticks=12 if ratio < 300 else 7)
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))
    axis.set_minor_formatter(NullFormatter())


def gap_axis(axes: Axes, label: str, per_cent: Any, most: float = math.inf) -> None:
    """A vertical axis for these gaps, up to `most`. Large ones make it logarithmic beyond 1%."""
    finite = np.append(np.asarray(per_cent)[np.isfinite(per_cent)], 0.0)
    low, high = max(finite.min(), -most), min(finite.max(), most)
    if max(high, -low) > _MOST_PLAIN_GAP:
        axes.set_yscale("symlog", linthresh=1, linscale=0.6)
        subs = (1, 3) if high * max(-low, 1) < 300 else (1,)
        locator = SymmetricalLogLocator(base=10, linthresh=1, subs=subs)
        locator.set_params(numticks=9)
        axes.yaxis.set_major_locator(locator)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(min(1.4 * low, low - 0.25), max(1.4 * high, 0.5))
    axes.set_ylabel(axis_label(f"{label} (%)"))


def plain_number(value: float) -> str:
    """Like 0.02, 300 or 1e8."""
    mantissa, _, exponent = f"{value:.4g}".partition("e")
    return (f"{mantissa}e{int(exponent)}" if exponent else mantissa).replace("-", "−")


def axis_label(text: str) -> str:
    """On as many lines as the height of a panel needs."""
    return textwrap.fill(text, 34)


def score_label(objective: Function) -> str:
    """Our rewards are in seconds. The unit of a user's is not known, so the function is named."""
    name = objective.name.rpartition(":")[2]
    return f"Score: {name} (s)" if objective.name.startswith("thz_gym.") else f"Score ({name})"
