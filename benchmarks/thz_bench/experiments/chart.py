"""A delay axis that 1e300 s cannot flatten, and the names of axes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import NullLocator

from thz_bench.printing import draw_intervals, logarithmic, plain_number
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import parameter_table

DELAY = "Mean delay (s)"

_NEAR_THE_BEST, _WIDE, _MOST_RANGE = 4.0, 8.0, 1e4
_UNITS = {"_m_per_s": "m/s", "_per_s": "1/s", "_s": "s", "_j": "J", "_w": "W", "_m": "m"}
_SETTINGS = {"report_s": "Time between reports"}  # whose names do not make a label
_PREFIXES = {1e12: "T", 1e9: "G", 1e6: "M", 1e3: "k"}


def quantity(name: str, largest: float) -> tuple[str, float]:
    """The label of an axis for a parameter or a setting, and its unit in that of the name."""
    known = {
        row[0]: (row[4].partition(". ")[0].partition(",")[0], row[2]) for row in parameter_table()
    }
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    words = name.removesuffix(ending).replace("_", " ").replace("uav", "UAV").replace("iot", "IoT")
    words = f"Number of {words[2:]}" if words.startswith("n ") else words[0].upper() + words[1:]
    text, unit = known.get(name, (_SETTINGS.get(name, words), _UNITS.get(ending, "")))
    factor = next((x for x in _PREFIXES if unit in ("Hz", "bit", "J") and largest >= x), 1.0)
    return f"{text} ({_PREFIXES.get(factor, '')}{unit})" if unit else text, factor


def ceiling_of(values: Floats) -> float:
    """The largest value worth a plain scale. Rows are series, columns points, NaN a gap."""
    best = np.fmin.reduce(values, axis=0)
    near = (values <= _NEAR_THE_BEST * best) & (values <= _MOST_RANGE * np.nanmin(best))
    return float(values[near].max())


def scale_plainly(axes: Axes) -> None:
    """Make the vertical axis logarithmic if the values drawn so far are far apart."""
    least, most = axes.dataLim.intervaly
    if most > _WIDE * least > 0:
        logarithmic(axes.yaxis, most / least)


class SplitAxes:
    """Axes for the values up to a ceiling, under a strip that holds the rest by their exponent.

    With `sign` -1 the values are drawn as their negatives, and the strip lies below.
    """

    def __init__(
        self, figure: Figure, cell: SubplotSpec, values: Floats, ceiling: float, sign: int = 1
    ) -> None:
        least, most, self._sign = float(np.nanmin(values)), float(np.nanmax(values)), sign
        wide = sign > 0 and ceiling > _WIDE * least > 0
        margin = 0.06 * (ceiling - least) or 0.06 * abs(least) or 0.5
        low, self._top = (
            (least / 1.2, ceiling * 1.2) if wide else (least - margin, ceiling + margin)
        )
        self.strip = None
        if most > self._top:
            parts = cell.subgridspec(2, 1, height_ratios=(1, 3.2)[::sign], hspace=0.0)
            beyond, cell = (parts[0], parts[1])[::sign]
        self.main = figure.add_subplot(cell)
        if wide:
            logarithmic(self.main.yaxis, ceiling / least)
        self.main.set_ylim(*sorted((sign * low, sign * self._top)))
        self.lowest = self.main
        if most > self._top:
            self.strip = figure.add_subplot(beyond, sharex=self.main, facecolor="0.95")
            self._mark_strip(most)
            upper, self.lowest = (self.strip, self.main)[::sign]
            upper.tick_params(axis="x", which="both", labelbottom=False, bottom=False)

    def plot(self, x: Floats, y: Floats, **style: Any) -> None:
        """Draw a series, each value in the part that holds it."""
        self.main.plot(x, self._sign * np.minimum(y, self._far), **style)
        if self.strip is not None:
            self.strip.plot(x, self._height(np.where(y > self._top, y, np.nan)), **style)

    def intervals(
        self, x: Floats, y: Floats, ends: Floats, style: Mapping[str, Any], shift: float
    ) -> None:
        """Draw the (2, points) intervals of the values that the main axes hold."""
        shown = np.where(y <= self._top, np.clip(ends, -self._far, self._far), np.nan)
        draw_intervals(self.main, x, self._sign * shown, style, shift)

    @property
    def _far(self) -> float:
        return 1e3 * max(map(abs, self.main.get_ylim()))

    def _height(self, values: Floats) -> Floats:
        """The logarithm of the number of decades above the ceiling."""
        return np.asarray(np.log1p(np.log10(values) - math.log10(self._top)))

    def _mark_strip(self, most: float) -> None:
        assert self.strip is not None
        highest = float(self._height(np.array(most)))
        decades = np.expm1(highest * np.array([0.3, 1.0])) + math.log10(self._top)
        if decades[-1] - decades[0] > 3:
            ticks = 10.0 ** np.unique(np.ceil(decades))
        else:
            ticks = np.unique([max(float(f"{10**decade:.3g}"), self._top) for decade in decades])
        heights = self._height(ticks)
        self.strip.set_yticks(heights, [plain_number(self._sign * tick) for tick in ticks])
        self.strip.set_ylim(*(0, 1.25 * max(highest, heights.max()))[:: self._sign])
        self.strip.yaxis.set_minor_locator(NullLocator())
