"""Where a map goes: a file, a notebook, an array of pixels or a window."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from thz_gym.files.sites import Sites
from thz_gym.files.writing import PathLike, replacing
from thz_gym.model.decision import Decision
from thz_gym.model.scenario import Scenario
from thz_gym.support.messages import InputError, require_known, require_type

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from thz_gym.render.figure import NotebookFigure

RENDER_MODES = ["human", "rgb_array"]
_IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".eps", ".tif", ".tiff")
_DOTS_PER_INCH = 100
TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Matplotlib's settings for embedded fonts. Publishers refuse the default, Type 3."""


def image_format(path: PathLike) -> str:
    """The format that a file's suffix asks for. Raises `InputError` if it is no image's."""
    suffix = Path(path).suffix.lower()
    if suffix not in _IMAGE_SUFFIXES:
        raise InputError(f"Cannot draw to {path}: end its name in {', '.join(_IMAGE_SUFFIXES)}.")
    return suffix[1:]


def save_figure(path: PathLike, figure: "Figure") -> None:
    """Write a figure atomically, in the format of its suffix."""
    from matplotlib import rc_context

    form = image_format(path)
    with replacing(path) as draft, rc_context(TRUE_TYPE):
        figure.savefig(draft, format=form, dpi=_DOTS_PER_INCH * 1.25)


def save_map(
    path: PathLike,
    scenario: Scenario,
    decision: Decision | None = None,
    sites: Sites | None = None,
    *,
    title: str = "",
) -> None:
    """Draw a map to an image file, cropped to the nodes.

    Args:
        path: Its suffix chooses the format, such as .png, .pdf or .svg.
        scenario: The IoTs and servers.
        decision: A feasible answer, which adds the UAVs, links and server loads.
        sites: From `load_sites`, to show its names, and degrees in place of metres.
        title: Text above the map.

    Examples:
        >>> thz_gym.render.save_map("map.png", thz_gym.Scenario.sample(seed=0), title="Seed 0")
    """
    save_figure(path, _cropped_map(scenario, decision, sites, title))


def plot(scenario: Any, decision: Any = None) -> "Figure":
    """A map of the IoTs and servers and, with a decision, of the UAVs, links and server loads.

    A notebook shows the figure when it is the last value of a cell. Pyplot does not hold it, so it
    needs no closing, and `pyplot.show()` does not show it.

    Args:
        scenario: A `Scenario`, or a `Result` or `Solution`, which brings its own decision.
        decision: A feasible `Decision`, or anything that has one as `.decision`.

    Returns:
        A Matplotlib `Figure`. Its first axes are the map, in metres.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> figure = thz_gym.plot(scenario, pdd_agent.solve(scenario, "nearest"))
        >>> figure.savefig("map.pdf")
    """
    return _cropped_map(*_unpacked(scenario, decision))


def png_of(scenario: Any, decision: Any = None) -> bytes:
    """The map of `plot`, as the bytes of a PNG file.

    Args:
        scenario: A `Scenario`, or a `Result` or `Solution`, which brings its own decision.
        decision: A feasible `Decision`, or anything that has one as `.decision`.

    Examples:
        >>> thz_gym.render.png_of(thz_gym.Scenario.sample(seed=0))[1:4]
        b'PNG'
    """
    return _cropped_map(*_unpacked(scenario, decision))._repr_png_()


def _unpacked(first: Any, second: Any) -> tuple[Scenario, Decision | None]:
    scenario = getattr(first, "scenario", first)
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario is {first!r:.60}, but it must be a Scenario, a Result or a Solution."
        )
    if second is None:
        return scenario, getattr(first, "decision", None)
    decision = getattr(second, "decision", second)
    require_type("decision", decision, Decision)
    return scenario, decision


def _cropped_map(
    scenario: Scenario, decision: Decision | None, sites: Sites | None = None, title: str = ""
) -> "NotebookFigure":
    from thz_gym.render.figure import NotebookFigure
    from thz_gym.render.map import draw_map, size_inches

    figure = NotebookFigure(figsize=size_inches(scenario), dpi=_DOTS_PER_INCH)
    draw_map(figure, scenario, decision, sites, title=title, crop=True)
    return figure


class Viewer:
    """Draws an environment's frames, each of the whole area.

    In mode "rgb_array", `show` returns the pixels. In mode "human" it updates a window and never
    waits for the user; where no window can open, it logs that once and draws nothing.

    Args:
        mode: "rgb_array" or "human".

    Examples:
        >>> thz_gym.render.Viewer("rgb_array").show(thz_gym.Scenario.sample(seed=0), None).shape
        (720, 960, 3)
    """

    def __init__(self, mode: str) -> None:
        require_known("render_mode", [mode], RENDER_MODES)
        self.mode = mode
        self._window: Figure | None = None
        self._headless = False

    def show(self, scenario: Scenario, decision: Decision | None) -> NDArray[np.uint8] | None:
        """Draw one frame.

        Args:
            scenario: The IoTs and servers.
            decision: A feasible answer, or None to draw only the nodes.

        Returns:
            (height, width, 3) pixels in mode "rgb_array", and otherwise None.
        """
        from thz_gym.render.map import draw_map

        return show_drawing(self, scenario, lambda blank: draw_map(blank, scenario, decision))

    def _show(
        self, size: tuple[float, float], draw: Callable[["Figure"], None]
    ) -> NDArray[np.uint8] | None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        if self.mode == "rgb_array":
            canvas = FigureCanvasAgg(Figure(figsize=size, dpi=_DOTS_PER_INCH))
            draw(canvas.figure)
            canvas.draw()  # type: ignore[no-untyped-call]
            return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
        if self._window is None and not self._headless:
            self._window = _open_window(size)
            self._headless = self._window is None
        if self._window is not None and _is_open(self._window):
            self._window.clear()
            draw(self._window)
            self._window.canvas.draw()
            self._window.canvas.flush_events()
        return None

    def close(self) -> None:
        """Close the window, if there is one. A later `show` opens another."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None


def show_drawing(
    viewer: Viewer, scenario: Scenario, draw: Callable[["Figure"], None]
) -> NDArray[np.uint8] | None:
    """As `Viewer.show`, with a function that fills an empty figure of this scenario's size."""
    from thz_gym.render.map import size_inches

    return viewer._show(size_inches(scenario), draw)


def _open_window(size: tuple[float, float]) -> "Figure | None":
    from matplotlib import pyplot

    try:
        window = pyplot.figure(figsize=size)
    except ImportError:  # Matplotlib was told to use a toolkit that cannot start.
        pass
    else:
        if window.canvas.required_interactive_framework:
            window.show()
            return window
        pyplot.close(window)
    logging.getLogger("thz_gym").warning(
        'thz-gym: no window can open here, so nothing is shown. Use render_mode="rgb_array".'
    )
    return None


def _is_open(window: "Figure") -> bool:
    from matplotlib import pyplot

    manager = window.canvas.manager
    return manager is not None and pyplot.fignum_exists(manager.num)
