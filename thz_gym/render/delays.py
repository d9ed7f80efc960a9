"""The plot of a simulation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from thz_gym.render.figure import NotebookFigure
from thz_gym.simulation.run import Simulation

_RAREST_SHARE = 1e-4
_WIDE = 50  # An axis whose values differ by more than this factor is logarithmic.
_FINE, _BAD, _FORMULA = "tab:blue", "tab:red", "#555555"


def delay_figure(run: Simulation) -> NotebookFigure:
    """The tail over all tasks, and beside it each IoT's delay and link load."""
    figure = NotebookFigure(figsize=(11, 4.8), layout="constrained")
    axes = figure.subplot_mosaic([["tail", "delay"], ["tail", "load"]])
    if run.stable:
        title = f"Mean delay {run.mean_delay_s:.4g} s over {run.n_tasks:,} tasks"
    else:
        title = f"Unstable: {run.unstable.sum()} of {len(run.unstable)} routes are overloaded"
    figure.suptitle(f"{title}. The formula of (P1) gives {run.formula.mean_delay_s:.4g} s")
    _draw_tail(axes["tail"], run)
    _draw_iots(axes["delay"], axes["load"], run)
    return figure


def _draw_tail(axes: Axes, run: Simulation) -> None:
    delay_s, longer = run.tail[run.tail[:, 1] >= _RAREST_SHARE].T
    axes.step(delay_s, longer, where="post", color=_FINE, label="simulated")
    marks = (
        ("95th percentile", run.p95_delay_s, ":", _FORMULA),
        ("99th percentile", run.p99_delay_s, "--", _FORMULA),
        (f"deadline ({run.late_share:.1%} late)", run.deadline_s or np.inf, "-", _BAD),
    )
    for label, at_s, style, colour in marks:
        if np.isfinite(at_s):
            axes.axvline(at_s, linestyle=style, color=colour, label=f"{label}: {at_s:.3g} s")
    if not run.stable:
        endless = run.tail[-1, 1] if len(run.tail) else 1.0
        label = f"on unstable routes: {endless:.0%} of tasks"
        axes.axhline(endless, color=_BAD, linestyle=":", label=label)
    if len(delay_s) and delay_s[-1] > _WIDE * np.median(delay_s):
        axes.set_xscale("log")
    axes.set(xlabel="delay (s)", ylabel="share of tasks that take longer", yscale="log")
    axes.set_ylim(_RAREST_SHARE, 1.5)
    axes.grid(color="#eeeeee")
    axes.legend(loc="lower left")


def _draw_iots(delay: Axes, load: Axes, run: Simulation) -> None:
    formula, iots = run.formula, np.arange(len(run.unstable))
    formula_s = formula.communication_delay_s + formula.computation_delay_s
    stable = ~run.unstable
    if stable.any():
        delay.bar(iots[stable], run.iot_delay_s[stable], color=_FINE, label="simulated")
    delay.plot(iots, formula_s, "_", color="black", markersize=9, label="formula")
    delay.set(ylabel="mean delay (s)")
    delay.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    load.sharex(delay)
    load.bar(iots, formula.link_load, color=[_BAD if bad else _FINE for bad in formula.overloaded])
    load.axhline(1, color=_BAD, linestyle=":")
    load.set(xlabel="IoT", ylabel="link load")
    load.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes, values in ((delay, formula_s), (load, formula.link_load)):
        if values.max() > _WIDE * np.median(values):
            axes.set_yscale("log")
