"""A user's table of tasks in a file: when each is created, by which IoT, and its size."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from thz_gym.files.cells import NumberReader, looks_numeric
from thz_gym.files.site_header import words_of
from thz_gym.files.tables import Row, Table, as_text, listed, readings
from thz_gym.files.writing import PathLike
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError, warn

COLUMNS = ("time_s", "iot", "size")
OUTCOMES = ("action", "server", "link_s", "work_s", "delay_s", "dropped", "energy_j")
"""The further columns of a played episode's table, which may be played again."""

LARGEST = 1e15
_MOST_MB, _MOST_TITLE_ROWS = 100, 100
_TITLES = {"time_s": r"time(?: (?:in )?(.+))?", "iot": r"iot(?: id| index)?", "size": r"size"}
_SECONDS_IN = {None: 1.0, "s": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}


def read_task_table(path: PathLike, n_iots: int) -> dict[str, Floats]:
    """The columns of CSV-like text or a workbook, in the file's order and in seconds."""
    table, header, places = _find_header(readings(path, _MOST_MB))
    titles = [as_text(cell) for cell in header.cells]
    labels = {name: f"{at + 1} ({titles[at]!r})" for name, at in places.items()}
    others = [title for at, title in enumerate(titles) if title and at not in places.values()]
    for title in (title for title in others if "size" in words_of(title) and "size" not in places):
        problem = "a size has no unit. Give multiples of task_bits, under the title size."
        raise table.error(header.number, repr(title), problem)
    warn_of_unread(table.source, others)
    found = re.fullmatch(_TITLES["time_s"], words_of(titles[places["time_s"]]))
    if found is None or found[1] not in _SECONDS_IN:
        raise table.error(header.number, labels["time_s"], "give times in s, ms, us or min.")
    rows = [row for row in table.rows() if row.number > header.number and not row.is_comment]
    if not rows:
        raise InputError(f"{table.source} has a header, but no tasks below it.")
    for row in (row for row in rows if any(cell != "" for cell in row.cells[len(titles) :])):
        problem = "the row has more cells than the header. Put a decimal comma in quotes."
        raise table.error(row.number, str(len(titles) + 1), problem)
    numbers = NumberReader(table, (row.cell(at) for row in rows for at in places.values()), None)
    columns = {
        name: np.array([numbers.read(row.cell(at), row.number, labels[name]) for row in rows])
        for name, at in places.items()
    }
    columns["time_s"] *= _SECONDS_IN[found[1]]
    for name, at, rule in faults(columns, n_iots):
        problem = f"it is {as_text(rows[at].cell(places[name]))}, but {rule}."
        raise table.error(rows[at].number, labels[name], problem)
    return columns


def faults(columns: Mapping[str, Any], n_iots: int) -> Iterator[tuple[str, int, str]]:
    """The column, the place and the broken rule of the first wrong value in each column."""
    time_s, iot, size = (columns.get(name, np.ones(1)) for name in COLUMNS)
    for name, fine, rule in (
        ("time_s", (time_s >= 0) & (time_s <= LARGEST), "a time must be from 0 to 1e15 s"),
        (
            "iot",
            (iot >= 0) & (iot < n_iots) & (iot % 1 == 0),
            f"an IoT is a whole number from 0 to {n_iots - 1}. Count from 0, or raise n_iots",
        ),
        ("size", (size > 0) & (size <= LARGEST), "a size must be above 0, and at most 1e15"),
    ):
        if not fine.all():
            yield name, int(fine.argmin()), rule


def warn_of_unread(source: str, titles: Sequence[str]) -> None:
    """Name the columns that play no part, except those that `task_table` adds."""
    if unread := [repr(title) for title in titles if title not in OUTCOMES]:
        warn(f"{source}: only time_s, iot and size are read, and not {listed(unread)}.")


def _find_header(tables: list[Table]) -> tuple[Table, Row, dict[str, int]]:
    """The first reading of the file that has the titles, their row, and each column's place."""
    found = [one for table in tables for one in islice(_headers(table), 1)]
    if not found:
        raise InputError(
            f"{tables[0].source} has no header with the columns time_s and iot. Add the line "
            "time_s,iot,size above the tasks."
        )
    if len(found) > 1 and tables[0].separator is None:
        sheets = ", ".join(table.source for table, _, _ in found)
        raise InputError(f"Several sheets hold tasks. Name one of: {sheets}.")
    return found[0]


def _headers(table: Table) -> Iterator[tuple[Table, Row, dict[str, int]]]:
    task_above = None
    for row in islice(table.rows(), _MOST_TITLE_ROWS):
        words = [words_of(as_text(cell)) for cell in row.cells]
        places = {
            name: [at for at, title in enumerate(words) if re.fullmatch(pattern, title)]
            for name, pattern in _TITLES.items()
        }
        if places["time_s"] and places["iot"]:
            for name in (name for name in places if len(places[name]) > 1):
                problem = f"it is a second column for {name}. Keep one."
                raise table.error(row.number, str(places[name][1] + 1), problem)
            if task_above:
                raise table.error(task_above, "1", "a task stands above the header. Move it.")
            yield table, row, {name: at[0] for name, at in places.items() if at}
        elif len(row.cells) > 1 and all(map(looks_numeric, row.cells)):
            task_above = task_above or row.number
