"""The learning curves of a comparison, as one figure and a table of its points."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from thz_bench.experiments.members import Member
from thz_bench.rl.curve import Curve, Measured, references_of
from thz_bench.rl.run import Run
from thz_gym.files.writing import replacing, write_csv
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import counted

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a")
_DASHES = {"rule": ":", "pdd": "-.", "best": "--"}


def save_curves(
    members: Sequence[Member], curves: Mapping[str, Curve], measured: Measured, out: Path
) -> None:
    """Write `comparison.csv` and `comparison.png`.

    The gap is the mean over episodes of delay / the best reference's delay - 1. If any curve holds
    only mean delays, every gap is a ratio of means instead, and is named so.
    """
    by_episode = all(steps in c.episodes_s for c in curves.values() for steps, _, _ in c.points)
    best_s = np.array(measured["best"])

    def gap(delays_s: Any) -> float:
        ratio = np.mean(delays_s / best_s) if by_episode else np.mean(delays_s) / best_s.mean()
        return float(ratio - 1)

    rows: list[tuple[Any, ...]] = []
    families: dict[str, list[Floats]] = {}
    for member in members:
        curve = curves[member.name]
        points = [(*p, gap(curve.episodes_s[p[0]] if by_episode else p[2])) for p in curve.points]
        rows += [(member.family, member.run.seed, *point) for point in points]
        families.setdefault(member.family, []).append(np.array(points))
    run = members[0].run
    named = {role: one.label for role, one in references_of(run).items() if role in measured}
    levels = {role: gap(measured[role]) for role in named}
    rows += [(named[r], "", "", "", float(np.mean(measured[r])), levels[r]) for r in named]
    column = "mean_gap" if by_episode else "gap_of_means"
    header = "method", "seed", "steps", "cpu_seconds", "mean_delay_s", column
    write_csv(out / "comparison.csv", header, rows)
    with replacing(out / "comparison.png") as draft:
        _figure(run, families, levels, by_episode, len(best_s)).savefig(draft, dpi=130)


def band(seeds: Sequence[Floats], column: int) -> tuple[Floats, Floats]:
    """A grid on one column of the points, and each seed's gap on it, as (seeds, grid).

    A seed's gap is linear between its points, and stays at the last one.
    """
    grid = np.unique(np.concatenate([points[:, column] for points in seeds]))
    grid = grid[grid >= max(points[0, column] for points in seeds)]
    return grid, np.array([np.interp(grid, points[:, column], points[:, -1]) for points in seeds])


def _figure(
    run: Run,
    families: Mapping[str, Sequence[Floats]],
    levels: Mapping[str, float],
    by_episode: bool,
    episodes: int,
) -> Any:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, SymmetricalLogLocator

    named, figure = references_of(run), Figure(figsize=(11.5, 4.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    panels[0].set_yscale("symlog", linthresh=1, linscale=0.4)
    for column, (axes, title) in enumerate(zip(panels, ("steps", "CPU time (s)"), strict=True)):
        for (family, seeds), colour in zip(families.items(), cycle(_COLOURS)):
            grid, gaps = band(seeds, column)
            label = f"{family}, {counted(len(seeds), 'seed')}"
            axes.plot(grid, 100 * gaps.mean(0), ".-", markersize=3, color=colour, label=label)
            axes.fill_between(grid, 100 * gaps.min(0), 100 * gaps.max(0), color=colour, alpha=0.2)
        for role, level in levels.items():
            label = named[role].label + (f": {level:.1%}" if role != "best" else "")
            axes.axhline(100 * level, color="0.25", linestyle=_DASHES[role], lw=1.2, label=label)
        axes.set_xlabel(f"Training {title}")
        axes.grid(alpha=0.3)
    panels[0].xaxis.set_major_formatter(EngFormatter(sep=""))
    panels[0].yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=(1, 3)))
    panels[0].yaxis.set_major_formatter("{x:,.0f}%")
    panels[0].set_ylabel("Mean gap" if by_episode else "Gap of the mean delays")
    panels[0].set_title(
        f"{run.record.env_id}, on {counted(episodes, 'held-out episode')}", loc="left"
    )
    panels[1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    formula = "the mean over episodes of (delay / reference)"
    note = (
        f"Gap: {formula if by_episode else 'mean delay / mean reference'} - 1, on a log scale "
        f"beyond 1%. The reference is {named['best'].label}, computed on these episodes; it is "
        "not a suite's best known delay. The episodes are few, so small differences mean little. "
        "Line: the mean over seeds. Band: from the best seed to the worst."
    )
    figure.supxlabel(textwrap.fill(note, 175), x=0.01, ha="left", fontsize=8.5, color="0.3")
    return figure
