"""Learning curves as a table and a figure, for one run or for a comparison."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from thz_bench.policies import curve_path, shipped
from thz_bench.printing import (
    CsvRow,
    PrintFigure,
    add_legend,
    gap_axis,
    look,
    new_figure,
    printed,
)
from thz_bench.rl.curve import Curve, Measured, references_of
from thz_bench.rl.run import Run
from thz_bench.statistics import bootstrap_interval, gap_units, gaps
from thz_gym.files.documents import read_json, require_format
from thz_gym.files.writing import PathLike, write_csv, write_text
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError, counted, require_known

FORMAT = 1
_AXES = {"steps": "Training steps", "cpu_seconds": "CPU time of the training (s)"}
_LEVELS = {"rule": ":", "pdd": "-.", "best": "-"}
_MOST_GAP, _MOST_MARKERS = 1000.0, 7


def save_run(run: Run, curve: Curve, folder: Path) -> None:
    """Write `curve.csv`, and the figure as `curve.png` and `curve.pdf`."""
    table: list[CsvRow] = []
    for steps, cpu_seconds, delay_s in curve.points:
        row = {"steps": steps, "cpu_seconds": cpu_seconds, "mean_delay_s": delay_s}
        row |= {"oracle_delay_s": curve.oracle_s, "rule_delay_s": curve.rule_s}
        table.append(row | ({"mean_return": curve.returns[steps]} if curve.returns else {}))
    labels = {"best": curve.oracle, "rule": curve.rule}
    means = {"best": Measured([curve.oracle_s]), "rule": Measured([curve.rule_s])}
    line = run.card(0, 0).method, run.seed, curve
    made = _table([line], curve.references or means, labels, run)
    if curve.has_scores and curve.references:
        best, rule = (float(np.mean(curve.references[role].scores)) for role in labels)
        for row, own in zip(table, made["rows"], strict=False):
            row |= {key: own[key] for key in ("score", "energy_j", "mean_gap")}
            row |= {"oracle_score": best, "rule_score": rule}
    write_csv(folder / "curve.csv", list(table[0]), (row.values() for row in table))
    _save(made, folder / "curve", ["steps"])


def save_comparison(
    lines: Sequence[tuple[str, Run, Curve]], measured: Mapping[str, Measured], out: Path
) -> None:
    """Write `comparison.csv` and its figures, from each run's family, settings and curve."""
    run = lines[0][1]
    labels = {role: one.label for role, one in references_of(run).items() if role in measured}
    made = _table(
        [(family, one.seed, curve) for family, one, curve in lines], measured, labels, run
    )
    rows = [{key: x for key, x in row.items() if key != "role"} for row in made["rows"]]
    write_csv(out / "comparison.csv", list(rows[0]), (row.values() for row in rows))
    _save(made, out / "comparison", list(_AXES)[: len({family for family, _, _ in lines})])


def stored_figure(sources: Sequence[PathLike], against: str) -> PrintFigure:
    """One figure of the comparisons or runs in some folders, and of shipped families' trainings."""
    require_known("axis", [against], _AXES)
    if not (files := [pair for source in sources for pair in _files_of(source)]):
        raise InputError("Give a folder, or the name of a shipped family.")
    tables = [read_json(path) for path, _ in files]
    for (path, _), made in zip(files, tables, strict=True):
        require_format(str(path), made.get("format") if isinstance(made, dict) else None, FORMAT)
    try:
        rows, first = [], tables[0]
        for (path, name), made in zip(files, tables, strict=True):
            if not _has_same_reference(made, first):
                raise InputError(
                    f"{path.name} of {name} was measured on other episodes or by another objective "
                    f"than {files[0][1]}. Train with the same environment and settings."
                )
            own = [row for row in made["rows"] if "role" not in row]
            is_alone = len({row["method"] for row in own}) == 1
            label = name if is_alone else f"{name}: {{}}"
            rows += (
                [r | {"method": label.replace("{}", r["method"])} for r in own]
                if sources[1:]
                else own
            )
        levels = [row for row in first["rows"] if "role" in row]
        return _figure(first | {"rows": rows + levels}, against)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, StopIteration):
        raise InputError(f"{path} is damaged. The same `thz-gym train` writes it again.") from None


def _files_of(source: PathLike) -> list[tuple[Path, str]]:
    """Each stored table of curves, with the name of its lines."""
    stored = {card: curve_path(card) for card in shipped() if curve_path(card).is_file()}
    if own := [(path, card.family) for card, path in stored.items() if source == card.family]:
        return own
    paths = (Path(source, f"{name}.json") for name in ("comparison", "curve"))
    if (path := next((path for path in paths if path.is_file()), None)) is None:
        raise InputError(
            f"{source} holds no learning curve. Run `thz-gym train` with this --out, or name one "
            f"of {', '.join(dict.fromkeys(card.family for card in stored))}."
        )
    return [(path, path.resolve().parent.name)]


def _has_same_reference(made: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    ours, theirs = (next(r for r in x["rows"] if r.get("role") == "best") for x in (made, other))
    keys = [key for key in ("mean_delay_s", "score") if key in ours or key in theirs]
    # On another processor, a reference may break a tie the other way.
    return made["column"] == other["column"] and all(
        math.isclose(ours.get(key, math.nan), theirs.get(key, math.nan), rel_tol=1e-3)
        for key in keys
    )


def _table(
    lines: Sequence[tuple[str, int, Curve]],
    measured: Mapping[str, Measured],
    labels: Mapping[str, str],
    run: Run,
) -> dict[str, Any]:
    """All that the figure needs: a row for each point and each reference, and a caption.

    The gap is the mean over episodes, as on a leaderboard. If a curve of release 0.1 holds only
    mean delays, every gap is a ratio of mean delays instead, and is named so.
    """
    best, curves = measured["best"], [curve for _, _, curve in lines]
    count = len(best.delays_s)
    sizes = {
        len(c.episodes.get(at, Measured([])).delays_s) for c in curves for at, _, _ in c.points
    }
    by_episode = sizes == {count}
    by_score = by_episode and bool(best.scores) and all(curve.has_scores for curve in curves)
    column = "mean_gap" if by_episode else "gap_of_means"

    def costs(found: Measured) -> Floats:
        values = -np.array(found.scores) if by_score else np.array(found.delays_s)
        return values if by_episode else values.mean(keepdims=True)

    units = gap_units(costs(best), not by_score)

    def figures(found: Measured) -> CsvRow:
        each = gaps(costs(found), costs(best), np.ones(count) if units is None else units)
        low, high = bootstrap_interval(each)
        row = {"mean_delay_s": float(np.mean(found.delays_s)), column: float(each.mean())}
        own = (
            {"score": float(np.mean(found.scores)), "energy_j": found.energy_j} if by_score else {}
        )
        return row | {"gap_low": low, "gap_high": high} | own

    rows: list[CsvRow] = [
        {"method": name, "seed": seed, "steps": steps, "cpu_seconds": cpu_seconds}
        | figures(curve.episodes.get(steps, Measured([delay_s])))
        for name, seed, curve in lines
        for steps, cpu_seconds, delay_s in curve.points
    ]
    blank = dict.fromkeys(("seed", *_AXES))
    rows += [
        {"method": text} | blank | figures(measured[r]) | {"role": r} for r, text in labels.items()
    ]
    what = f"the score {run.objective.label}" if by_score and run.objective else "mean delay"
    caption = (
        f"The gap in {what} to {labels['best']} on {counted(max(sizes), 'held-out episode')} of "
        f"{run.record.env_id}. A line is the mean over seeds, and its band reaches from the best "
        "seed to the worst. The band of a single seed is its 95% interval over the episodes."
    )
    return {
        "format": FORMAT,
        "caption": caption,
        "column": column,
        "is_share": units is not None,
        "rows": rows,
    }


def _save(made: dict[str, Any], stem: Path, axes: Sequence[str]) -> None:
    write_text(stem.with_suffix(".json"), json.dumps(made) + "\n")
    for against, ending in zip(axes, ("", "-time"), strict=False):
        figure = _figure(made, against)
        for form in ("png", "pdf"):
            figure.save_image(f"{stem}{ending}.{form}", form)


def band(seeds: Sequence[Floats]) -> tuple[Floats, Floats]:
    """A grid on the first column of each seed's points, and each one's second column on it.

    A seed's value is linear between its points, and stays at the last one.
    """
    grid = np.unique(np.concatenate([points[:, 0] for points in seeds]))
    grid = grid[grid >= max(points[0, 0] for points in seeds)]
    return grid, np.array([np.interp(grid, points[:, 0], points[:, 1]) for points in seeds])


@printed
def _figure(made: Mapping[str, Any], against: str) -> PrintFigure:
    rows, factor = made["rows"], 100 if made["is_share"] else 1
    figure = new_figure(
        made["caption"], [{k: x for k, x in r.items() if k != "role"} for r in rows]
    )
    axes, keys, shown = figure.subplots(), [], []
    families: dict[str, dict[int, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for row in (row for row in rows if "role" not in row):
        own = (factor * row[key] for key in (made["column"], "gap_low", "gap_high"))
        families[row["method"]][row["seed"]].append([row[against], *own])
    for place, (family, by_seed) in enumerate(families.items()):
        grid, values = band(seeds := [np.array(points) for points in by_seed.values()])
        ends = values.min(0), values.max(0)
        if len(seeds) == 1:
            ends = band([seeds[0][:, [0, 2]]])[1][0], band([seeds[0][:, [0, 3]]])[1][0]
        style, every = look(place), max(len(grid) // _MOST_MARKERS, 1)
        keys += axes.plot(grid, values.mean(0), label=family, markevery=every, **style)
        axes.fill_between(grid, *ends, color=style["color"], alpha=0.2, lw=0)
        shown += [*ends]
    for row in (row for row in rows if "role" in row):
        level, dashes = factor * row[made["column"]], _LEVELS[row["role"]]
        keys.append(axes.axhline(level, color="0.2", lw=1.0, ls=dashes, label=row["method"]))
        shown.append(np.array([level]))
    if made["is_share"]:
        gap_axis(axes, "Gap to the reference", np.concatenate(shown), _MOST_GAP)
    else:
        axes.set_ylabel("Score below the reference")
    axes.set_xlabel(_AXES[against])
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if against == "steps" else "{x:g}")
    add_legend(figure, keys)
    return figure
