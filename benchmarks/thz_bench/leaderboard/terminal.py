"""Boards on standard output."""

import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.columns import (
    FRONT_TITLE,
    LEGEND,
    Column,
    against_rule,
    columns_of,
    front_columns,
    main_columns,
    notes_of,
)

_WIDTH = 100
_LONGEST_NAME = 34  # A longer name gets a line of its own.
_NAMING = 2  # The rank and the name, which every part of a split table repeats.
_GAP = "  "
_INDENT = 8


def print_boards(boards: Sequence[Board], everything: bool = False) -> None:
    """Print each board within 100 columns, or with `everything` all its rows and columns."""
    console = Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)
    width = console.width if everything else min(console.width, _WIDTH)
    for board in boards:
        _paragraph(console, board.title, "bold")
        if board.front:
            _paragraph(console, f"\n{FRONT_TITLE}")
            columns = front_columns(board)
            _heading(console, board, columns)
            for row in board.front:
                _row(console, board, columns, row)
        columns = columns_of(board) if everything else main_columns(board)
        for number, part in enumerate(_parts(board, columns, width)):
            console.print()
            _table(console, board, part, everything, described=number == 0)
        console.print()
        folded = 0 if everything else sum(row.folded for row in board.rows)
        if folded:
            _paragraph(console, f"Variants left out: {folded}. See thz-gym leaderboard --all.")
        for note in notes_of(board):
            _paragraph(console, note)
        console.print()
    _paragraph(console, LEGEND, "dim")


def _table(
    console: Console, board: Board, columns: list[Column], variants: bool, described: bool
) -> None:
    _heading(console, board, columns)
    for heading, parents in board.groups.items():
        _paragraph(console, f"\n{heading}", "bold underline")
        for parent in parents:
            for row in [parent, *(board.folded_under(parent) if variants else [])]:
                _row(console, board, columns, row)
                if described and row.description:
                    _paragraph(console, row.description, "dim", _INDENT)
                if described and row.rule:
                    _paragraph(console, f"Delay is {against_rule(row)}.", indent=_INDENT)


def _parts(board: Board, columns: list[Column], width: int) -> list[list[Column]]:
    parts = [columns[: _NAMING + 1]]
    for column in columns[_NAMING + 1 :]:
        if sum(_width(board, c) + len(_GAP) for c in [*parts[-1], column]) > width + len(_GAP):
            parts.append(columns[:_NAMING])
        parts[-1].append(column)
    return parts


def _width(board: Board, column: Column) -> int:
    widths = [cell_len(text) for text in (column.heading, *map(column.text, board.rows))]
    return max(w for w in widths if w <= _LONGEST_NAME or column.heading != "Entry")


def _heading(console: Console, board: Board, columns: list[Column]) -> None:
    _line(console, board, columns, [column.heading for column in columns], "bold")


def _row(console: Console, board: Board, columns: list[Column], row: Row) -> None:
    style = "red" if row.failures else "green" if row.on_front else ""
    cells = [column.text(row) for column in columns]
    if cell_len(row.name) > _LONGEST_NAME:
        _paragraph(console, f"{cells[0].rjust(_width(board, columns[0]))}{_GAP}{row.name}", style)
        cells[:_NAMING] = ["", ""]
    _line(console, board, columns, cells, style)


def _line(
    console: Console, board: Board, columns: list[Column], cells: list[str], style: str
) -> None:
    padded = []
    for column, cell in zip(columns, cells, strict=True):
        room = " " * (_width(board, column) - cell_len(cell))
        padded.append(room + cell if column.numeric else cell + room)
    console.print(_text(console, _GAP.join(padded).rstrip()), style=style)


def _paragraph(console: Console, text: str, style: str = "", indent: int = 0) -> None:
    for line in _text(console, text).wrap(console, max(min(console.width, _WIDTH) - indent, 1)):
        console.print(Text(" " * indent + line.plain.rstrip()), style=style)


def _text(console: Console, text: str) -> Text:
    """Text that is no markup, in characters that the output can carry."""
    return Text(text.encode(console.encoding, "replace").decode(console.encoding))
