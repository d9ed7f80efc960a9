"""Boards as one HTML page that needs no other file."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from thz_bench.leaderboard.board import Board
from thz_bench.leaderboard.columns import LEGEND, columns_of, notes_of
from thz_bench.leaderboard.plots import plots_of


def page(boards: Sequence[Board], caught: int) -> str:
    """The page. `caught` counts the records that were altered or damaged."""
    jinja = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = jinja.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    return template.render(
        boards=boards,
        caught=caught,
        legend=LEGEND,
        columns_of=columns_of,
        notes_of=notes_of,
        plots_of=plots_of,
    )
