"""Boards on standard output."""

import sys
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from thz_bench.leaderboard.board import Board
from thz_bench.leaderboard.columns import LEGEND, Column, columns_of, notes_of

_NAMING = 2  # The rank and the name, which every part of a split table repeats.
_GAP = 2


def print_boards(boards: Sequence[Board]) -> None:
    """Print each board: a line a row in a pipe, and in as many parts as a terminal needs."""
    console = Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)
    for board in boards:
        console.print(_text(console, board.title), style="bold")
        for columns in _parts(board, console.width):
            console.print(_table(console, board, columns))
            console.print()
        for note in notes_of(board):
            console.print(_text(console, note))
        console.print()
    console.print(Text(LEGEND), style="dim", width=min(console.width, 100))


def _parts(board: Board, width: int) -> list[list[Column]]:
    def needs(columns: list[Column]) -> int:
        cells = ([*c.heading.split(), *map(c.text, board.rows)] for c in columns)
        return sum(max(map(cell_len, texts)) + _GAP for texts in cells)

    columns = columns_of(board)
    parts = [columns[: _NAMING + 1]]
    for column in columns[_NAMING + 1 :]:
        if needs([*parts[-1], column]) > width:
            parts.append(columns[:_NAMING])
        parts[-1].append(column)
    return parts


def _table(console: Console, board: Board, columns: list[Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in columns:
        texts = [*column.heading.split(), *map(column.text, board.rows)]
        table.add_column(
            _text(console, column.heading),
            justify="right" if column.numeric else "left",
            overflow="fold",
            max_width=max(map(cell_len, texts)) if console.is_terminal else None,
        )
    for row in board.rows:
        cells = (_text(console, column.text(row)) for column in columns)
        table.add_row(*cells, style="red" if row.failures else None)
    return table


def _text(console: Console, text: str) -> Text:
    """Text that is no markup, in characters that the output can carry."""
    return Text(text.encode(console.encoding, "replace").decode(console.encoding))
