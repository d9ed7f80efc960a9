"""What the pictures share: a figure that a notebook can show, and legible labels."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from thz_gym.model.arrays import Floats

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_LETTER_WIDTH = 0.62  # of the font size, on average


class NotebookFigure(Figure):
    """Jupyter learns to show a plain `Figure` only when pyplot starts. This one shows itself."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi="figure")
        return image.getvalue()


def legible(names: Sequence[str], longest: int) -> list[str]:
    """Each name on one line of at most `longest` letters, or "" if the font cannot draw it."""
    letters = get_font(findfont(FontProperties())).get_charmap()
    lines = (" ".join(name.split()) for name in names)
    cut = (line if len(line) <= longest else line[: longest - 1] + "…" for line in lines)
    return [line if all(ord(letter) in letters for letter in line) else "" for line in cut]


class Labeller:
    """Puts each label on the side of its node where it hides least. Sizes are in points."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._boxes = np.empty((0, 4))  # centre and half-size of everything placed
        self._is_label = np.empty(0, dtype=bool)

    def avoid(self, xy_m: Floats, radii: Floats | float) -> None:
        """Keep labels off these markers where there is room."""
        each = np.broadcast_to(radii, len(xy_m))
        self._add(np.column_stack([self._points(xy_m), each, each]), False)

    def label(
        self, xy_m: Floats, texts: Sequence[str], radii: Floats | float, size: float, **style: str
    ) -> None:
        """Label these markers. A label that would cover another on every side is left out."""
        low, high = self._axes.bbox.get_points() * 72 / self._axes.figure.dpi
        markers = zip(xy_m, self._points(xy_m), np.broadcast_to(radii, len(xy_m)), strict=True)
        for (node_m, node, radius), text in zip(markers, texts, strict=True):
            half = np.array([_LETTER_WIDTH * len(text) + 0.2, 1.15]) * size / 2
            gap = (radius + 1) / np.linalg.norm(_SIDES, axis=1, keepdims=True)
            centres = node + np.vstack([_SIDES * (half + gap), _SIDES * (half + 2 * gap)])
            reach = half + self._boxes[:, 2:] - np.abs(centres[:, None] - self._boxes[:, :2])
            hidden = np.clip(reach, 0, None).prod(axis=2)
            cost = hidden.sum(axis=1)
            cost[hidden[:, self._is_label].any(axis=1)] = np.inf
            cost[((centres - half < low) | (centres + half > high)).any(axis=1)] = np.inf
            if cost.min() == np.inf:
                continue
            centre = centres[cost.argmin()]
            self._add(np.array([[*centre, *half]]), True)
            self._axes.annotate(
                text,
                tuple(node_m),
                tuple(centre - node),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=size,
                parse_math=False,
                usetex=False,
                zorder=6,
                bbox={"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.75},
            ).update(style)

    def _points(self, xy_m: Floats) -> Floats:
        return np.asarray(self._axes.transData.transform(xy_m) * 72 / self._axes.figure.dpi)

    def _add(self, boxes: Floats, is_label: bool) -> None:
        self._boxes = np.vstack([self._boxes, boxes])
        self._is_label = np.append(self._is_label, np.full(len(boxes), is_label))
