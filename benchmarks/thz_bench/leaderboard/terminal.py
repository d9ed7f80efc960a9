"""Boards on standard output."""

import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import (
    FRONT_TITLE,
    Column,
    against_rule,
    columns_of,
    front_columns,
    legend,
    main_columns,
    notes_of,
    ranked_name,
)

_WIDTH = 100
_LONGEST_NAME = 34  # A longer name gets a line of its own.
_NAMING = 2  # The rank and the name, which every part of a split table repeats.
_GAP = "  "
_INDENT = 8

Widths = dict[Column, int]
"""The columns of one table, in order."""


def print_boards(boards: Sequence[Board], everything: bool = False) -> None:
    """Print each board within 100 columns, or with `everything` all its rows and columns."""
    console = Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)
    width = console.width if everything else min(console.width, _WIDTH)
    for board in boards:
        _paragraph(console, board.title, "bold")
        if board.front:
            _paragraph(console, f"\n{FRONT_TITLE}")
            widths = _widths(board, front_columns(board))
            _line(console, widths, [column.heading for column in widths], "bold")
            for row in board.front:
                _row(console, widths, row)
        columns = columns_of(board) if everything else main_columns(board)
        for number, part in enumerate(_parts(_widths(board, columns), width)):
            console.print()
            _table(console, board, part, everything, described=number == 0)
        console.print()
        if not everything and (folded := sum(row.folded for row in board.rows)):
            _paragraph(console, f"Variants left out: {folded}. See thz-gym leaderboard --all.")
        for note in notes_of(board):
            _paragraph(console, note)
        console.print()
    _paragraph(console, legend(boards), "dim")


def _table(console: Console, board: Board, widths: Widths, variants: bool, described: bool) -> None:
    _line(console, widths, [column.heading for column in widths], "bold")
    for heading, parents in board.groups.items():
        _paragraph(console, f"\n{heading}", "bold underline")
        for parent in parents:
            for row in [parent, *(board.folded_under(parent) if variants else [])]:
                _row(console, widths, row)
                if described and row.description:
                    _paragraph(console, row.description, "dim", _INDENT)
                if described and row.rule:
                    text = f"{ranked_name(board)} is {against_rule(board, row)}."
                    _paragraph(console, text, indent=_INDENT)


def _widths(board: Board, columns: list[Column]) -> Widths:
    widths = {}
    for column in columns:
        lengths = [cell_len(text) for text in (column.heading, *map(column.text, board.rows))]
        widths[column] = max(n for n in lengths if n <= _LONGEST_NAME or column.heading != "Entry")
    return widths


def _parts(widths: Widths, most: int) -> list[Widths]:
    columns = list(widths.items())
    parts = [dict(columns[: _NAMING + 1])]
    for column, width in columns[_NAMING + 1 :]:
        if sum(before + len(_GAP) for before in parts[-1].values()) + width > most:
            parts.append(dict(columns[:_NAMING]))
        parts[-1][column] = width
    return parts


def _row(console: Console, widths: Widths, row: Row) -> None:
    style = "red" if row.failures else "green" if row.on_front else ""
    cells = [column.text(row) for column in widths]
    if cell_len(row.name) > _LONGEST_NAME:
        _paragraph(console, f"{cells[0].rjust(next(iter(widths.values())))}{_GAP}{row.name}", style)
        cells[:_NAMING] = ["", ""]
    _line(console, widths, cells, style)


def _line(console: Console, widths: Widths, cells: list[str], style: str) -> None:
    padded = []
    for (column, width), cell in zip(widths.items(), cells, strict=True):
        room = " " * (width - cell_len(cell))
        padded.append(room + cell if column.numeric else cell + room)
    console.print(_text(console, _GAP.join(padded).rstrip()), style=style)


def _paragraph(console: Console, text: str, style: str = "", indent: int = 0) -> None:
    for line in _text(console, text).wrap(console, max(min(console.width, _WIDTH) - indent, 1)):
        console.print(Text(" " * indent + line.plain.rstrip()), style=style)


def _text(console: Console, text: str) -> Text:
    """Text that is no markup, in characters that the output can carry."""
    return Text(text.encode(console.encoding, "replace").decode(console.encoding))
