"""Boards as Markdown and CSV. Users' text stays text in both."""

import html
import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import (
    DOCS_LINK,
    FRONT_TITLE,
    Column,
    against_rule,
    columns_of,
    front_columns,
    legend,
    main_columns,
    notes_of,
    ranks_of,
    text_columns,
)
from thz_bench.problems import PROBLEMS
from thz_bench.runner.descriptions import DIFFERENCES
from thz_gym.files.writing import write_csv


def plot_name(board: Board) -> str:
    """The file of a board's plot, beside the Markdown."""
    return f"leaderboard-{board.suite.name}.svg"


def markdown(boards: Sequence[Board]) -> str:
    """A page with each board's front, its groups, and all its figures in a collapsed table."""
    lines = ["# Leaderboard", "", markdown_text(legend(boards))]
    for board in boards:
        lines += ["", f"## {markdown_text(board.title)}"]
        if board.front:
            lines += ["", FRONT_TITLE, "", f"![Quality against time]({plot_name(board)})"]
            lines += _markdown_table(front_columns(board), board.front)
        for heading, rows in board.groups.items():
            columns = main_columns(board) + text_columns(board, rows)
            lines += ["", f"**{markdown_text(heading)}**"]
            lines += _markdown_table(columns, rows, [_markdown_variants(board, r) for r in rows])
        lines += ["", '<details markdown="1">', "<summary>All rows and columns</summary>"]
        lines += [*_markdown_table(columns_of(board), board.rows), "", "</details>"]
        lines += ["", *(f"- {_markdown_note(note)}" for note in notes_of(board))]
    return "\n".join(lines) + "\n"


def save_csv(path: Path, boards: Sequence[Board]) -> None:
    """Every figure in full, a line for each suite and row. Gaps and wins are fractions."""
    lines = [_csv_line(board, row) for board in boards for row in board.rows]
    write_csv(path, list(lines[0]), (line.values() for line in lines))


def _csv_line(board: Board, row: Row) -> dict[str, object]:
    metrics = [metric for problem in PROBLEMS.values() for metric in problem.metrics]
    over = row.over_rule, *(row.over_rule_interval or (None, None))
    delays_s = (None,) * 3 if board.objective else over
    return {
        "suite": board.suite.name,
        "suite_version": board.suite.version,
        "cases": len(board.cases),
        "rank": row.rank,
        "entry": row.name,
        "mean_delay_s": row.mean_s,
        "interval_low_s": row.case_low_s,
        "interval_high_s": row.case_high_s,
        "median_delay_s": row.median_s,
        **{metric.name: row.metrics.get(metric.name) for metric in metrics if metric.part},
        "gap_to_best_known": row.gap_to_best,
        "gap_to_bound": row.gap_to_bound,
        "win_rate": row.win_rate,
        "win_rate_against": None if row.win_rate is None else board.rival,
        "cpu_s_per_decision": row.cpu_s,
        "wall_s_per_decision": row.wall_s,
        "failures": len(row.failures),
        "missing": row.missing,
        "environment": row.environment,
        "training_steps": row.steps,
        "seeds": row.seeds,
        "seed_sd_s": row.seed_spread_s,
        "note": row.note,
        "description": row.description,
        "solved_for_agent": row.solved_for,
        "learnt": row.learnt,
        "on_front": row.on_front,
        "variant_of": row.parent,
        "delay_low_s": row.low_s,
        "delay_high_s": row.high_s,
        "gap_low": row.gap_low,
        "gap_high": row.gap_high,
        "rule": row.rule,
        "minus_rule_s": delays_s[0],
        "minus_rule_low_s": delays_s[1],
        "minus_rule_high_s": delays_s[2],
        **{metric.name: row.metrics.get(metric.name) for metric in metrics if not metric.part},
        "offline": row.offline,
        "rank_best": row.ranks and row.ranks[0],
        "rank_worst": row.ranks and row.ranks[1],
        "tied_with": "; ".join(row.tied_with),
        "median_cpu_s": row.cpu_s,
        "mean_cpu_s": row.mean_cpu_s,
        "thz_gym_version": row.version,
        "objective": board.objective.label if board.objective else "mean delay",
        **_scores("score", row.cost, row.cost_interval),
        **_scores("score_minus_rule", row.over_rule, row.over_rule_interval),
    }


def _scores(name: str, cost: float | None, ends: tuple[float, float] | None) -> dict[str, object]:
    """Minus a cost and its interval."""
    values = (None if x is None else 0.0 - x for x in (cost, *reversed(ends or (None, None))))
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _markdown_table(
    columns: Sequence[Column], rows: Sequence[Row], endings: Sequence[str] = ()
) -> list[str]:
    """`endings` holds markup for the end of each row's last cell."""
    lines = ["", _markdown_row(c.heading for c in columns)]
    lines.append("|" + "|".join("--:" if c.numeric else ":--" for c in columns) + "|")
    for row, ending in zip_longest(rows, endings):
        lines.append(_markdown_row((c.text(row) for c in columns), ending or ""))
    return lines


def _markdown_variants(board: Board, parent: Row) -> str:
    _, _, quality, interval, time = front_columns(board)
    texts = [
        f"{row.name}: rank {ranks_of(row)}, {quality.heading.lower()} {quality.text(row)} "
        f"({interval.text(row)}), median time {time.text(row)}. {against_rule(board, row)}".strip()
        for row in board.folded_under(parent)
    ]
    listed = "<br>".join(map(markdown_text, texts))
    return f"<details><summary>Variants: {len(texts)}</summary>{listed}</details>" if texts else ""


def _markdown_row(cells: Iterable[str], ending: str = "") -> str:
    text = " | ".join(map(markdown_text, cells))
    return f"| {text.replace(DIFFERENCES, f'[{DIFFERENCES}]({DOCS_LINK})')}{ending} |"


def _markdown_note(text: str) -> str:
    """As `markdown_text`, where a first sign could also start a list or a heading."""
    return re.sub(r"^(\d*)([-+#.)])", r"\1\\\2", markdown_text(text.strip()))


def markdown_text(text: str) -> str:
    """A user's text, escaped so that Markdown shows it as it is."""
    return re.sub(r"[\\`*_\[\]|~$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", html.escape(text, quote=False))
