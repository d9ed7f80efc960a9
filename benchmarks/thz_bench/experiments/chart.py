"""What figures share: saving, each solver's look, and a delay axis that 1e300 s cannot flatten."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, NullLocator

from pdd_agent import SOLVERS
from thz_bench.experiments.study import CsvRow, Study
from thz_gym.files.writing import write_csv
from thz_gym.model.arrays import Floats
from thz_gym.render.output import save_figure

_COLOURS = colormaps["tab20"]([6, 0, 1, 2, 4, 8, 10, 18, 12, 16, 3, 14, 15, 9])
_MARKERS = "os^vDPX*<>hp+x"
_NEAR_THE_BEST, _WIDE, _MOST_RANGE = 4.0, 8.0, 1e4


@dataclass(frozen=True)
class Folder:
    """Where figures go."""

    path: Path
    image_suffix: str

    def image(self, name: str) -> Path:
        """The image file of this figure."""
        return self.path / f"{name}.{self.image_suffix}"

    def table(self, name: str) -> Path:
        """The CSV of this figure."""
        return self.path / f"{name}.csv"

    def save(self, name: str, figure: Figure, records: Sequence[CsvRow]) -> None:
        """Write a figure and the numbers that it shows, to nine digits."""
        header = sorted(dict.fromkeys(k for r in records for k in r), key=lambda k: k == "note")
        rows = ([_short(record.get(key)) for key in header] for record in records)
        write_csv(self.table(name), header, rows)
        save_figure(self.image(name), figure)


def _short(value: object) -> object:
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else float(f"{value:.9g}")


def new_figure(title: str, width: float = 10.0) -> Figure:
    """An empty figure with its title."""
    figure = Figure(figsize=(width, 4.6), layout="constrained")
    figure.suptitle(title, fontsize=11)
    return figure


def averaged(study: Study) -> str:
    """The part of a title that says what was averaged."""
    count = len(study.seeds)
    return f"mean of {count} topologies" if count > 1 else "one topology"


def look(solver: str) -> dict[str, Any]:
    """A solver's colour, marker and label, the same in every figure."""
    at = list(SOLVERS).index(solver) % len(_MARKERS)
    return {"color": _COLOURS[at], "marker": _MARKERS[at], "markersize": 4.5, "label": solver}


def ceiling_of(values: Floats) -> float:
    """The largest value worth a plain scale. Rows are series, columns points, NaN a gap."""
    best = np.fmin.reduce(values, axis=0)
    near = (values <= _NEAR_THE_BEST * best) & (values <= _MOST_RANGE * np.nanmin(best))
    return float(values[near].max())


def scale_plainly(axes: Axes) -> None:
    """Make the vertical axis logarithmic if the values drawn so far are far apart."""
    least, most = axes.dataLim.intervaly
    if most > _WIDE * least > 0:
        _logarithmic(axes, most / least)


def _logarithmic(axes: Axes, ratio: float) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 300 else (1,)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())


class SplitAxes:
    """Axes for the values up to a ceiling, under a strip that holds the rest by their exponent."""

    def __init__(self, figure: Figure, cell: SubplotSpec, values: Floats, ceiling: float) -> None:
        least, most = float(np.nanmin(values)), float(np.nanmax(values))
        wide = ceiling > _WIDE * least
        margin = 0.06 * (ceiling - least) or 0.06 * least
        low, self._top = (
            (least / 1.2, ceiling * 1.2) if wide else (least - margin, ceiling + margin)
        )
        self.strip = None
        if most > self._top:
            parts = cell.subgridspec(2, 1, height_ratios=(1, 3.2), hspace=0.0)
            above, cell = parts[0], parts[1]
        self.main = figure.add_subplot(cell)
        if wide:
            _logarithmic(self.main, ceiling / least)
        self.main.set_ylim(low, self._top)
        self.main.grid(color="#eeeeee")
        if most > self._top:
            self.strip = figure.add_subplot(above, sharex=self.main, facecolor="#f5f5f5")
            self._mark_strip(most)

    def plot(self, x: Floats, y: Floats, **style: Any) -> None:
        """Draw a series, each value in the part that holds it."""
        self.main.plot(x, np.minimum(y, self._top * 1e3), **style)
        if self.strip is not None:
            self.strip.plot(x, self._height(np.where(y > self._top, y, np.nan)), **style)

    def _height(self, values: Floats) -> Floats:
        """The logarithm of the number of decades above the ceiling."""
        return np.asarray(np.log1p(np.log10(values) - math.log10(self._top)))

    def _mark_strip(self, most: float) -> None:
        assert self.strip is not None
        highest = float(self._height(np.array(most)))
        decades = np.expm1(highest * np.array([0.2, 0.6, 1.0])) + math.log10(self._top)
        if decades[-1] - decades[0] > 3:
            ticks = 10.0 ** np.unique(np.ceil(decades))
            labels = [f"$10^{{{math.log10(tick):.0f}}}$" for tick in ticks]
        else:
            labels = list(dict.fromkeys(f"{10**decade:.3g}" for decade in decades))
            ticks = np.maximum([float(label) for label in labels], self._top)
            labels = [f"{tick:.4g}" for tick in ticks]
        heights = self._height(ticks)
        self.strip.set_yticks(heights, labels, fontsize=8)
        self.strip.set_ylim(0, 1.15 * max(highest, heights.max()))
        self.strip.yaxis.set_minor_locator(NullLocator())
        self.strip.tick_params(axis="x", which="both", labelbottom=False, bottom=False)
