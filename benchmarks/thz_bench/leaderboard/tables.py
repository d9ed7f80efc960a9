"""Boards as Markdown, LaTeX and CSV. Users' text stays text in each."""

import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import LEGEND, columns_of, notes_of
from thz_gym.files.spreadsheet import write_csv

_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def markdown(boards: Sequence[Board]) -> str:
    """A page with a table for each board."""
    lines = ["# Leaderboard", "", LEGEND]
    for board in boards:
        columns = columns_of(board)
        lines += ["", f"## {board.title}", "", _markdown_row(c.heading for c in columns)]
        lines.append("|" + "|".join("--:" if c.numeric else ":--" for c in columns) + "|")
        lines += [_markdown_row(c.text(row) for c in columns) for row in board.rows]
        lines += ["", *(f"- {_markdown_note(note)}" for note in notes_of(board))]
    return "\n".join(lines) + "\n"


def latex(boards: Sequence[Board]) -> str:
    """A `table*` for each board, to `\\input` in a document with booktabs and graphicx."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for board in boards:
        columns = columns_of(board)
        lines += [
            r"\begin{table*}",
            rf"\caption{{Suite {board.title}. {LEGEND.translate(_LATEX)}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{{''.join('r' if c.numeric else 'l' for c in columns)}}}",
            r"\toprule",
            _latex_row(c.heading for c in columns),
            r"\midrule",
            *(_latex_row(c.text(row) for c in columns) for row in board.rows),
            r"\bottomrule",
            r"\end{tabular}}",
            *(rf"\par{{\scriptsize {note.translate(_LATEX)}}}" for note in notes_of(board)),
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def save_csv(path: Path, boards: Sequence[Board]) -> None:
    """Every figure in full, a line for each suite and row. Gaps and wins are fractions."""
    lines = [_csv_line(board, row) for board in boards for row in board.rows]
    write_csv(path, list(lines[0]), (line.values() for line in lines))


def _csv_line(board: Board, row: Row) -> dict[str, object]:
    return {
        "suite": board.suite.name,
        "suite_version": board.suite.version,
        "cases": len(board.cases),
        "rank": row.rank,
        "entry": row.name,
        "mean_delay_s": row.mean_s,
        "interval_low_s": row.low_s,
        "interval_high_s": row.high_s,
        "median_delay_s": row.median_s,
        "communication_s": row.communication_s,
        "computation_s": row.computation_s,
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
    }


def _markdown_row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_markdown_text, cells)) + " |"


def _markdown_note(text: str) -> str:
    """As `_markdown_text`, where a first sign could also start a list or a heading."""
    return re.sub(r"^(\d*)([-+#.)])", r"\1\\\2", _markdown_text(text.strip()))


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", html.escape(text, quote=False))


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"
