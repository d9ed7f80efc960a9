"""Which reading of a file, and which of its rows, is a site table's header."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice

from thz_gym.errors import InputError
from thz_gym.files.column_names import Chosen, describe, join_brackets, locate
from thz_gym.files.geography import degrees_of
from thz_gym.files.geojson import FEATURE
from thz_gym.files.numbers import looks_numeric
from thz_gym.files.site_header import (
    GEOGRAPHIC,
    PLANAR,
    Header,
    columns_after_prefix,
    columns_by_title,
    unit_scale,
    with_named,
)
from thz_gym.files.tables import SPACES, Cell, Row, Table, as_text

_MOST_TITLE_ROWS = 100
_HOW_TO_NAME = (
    "The header must name the columns x and y (metres), or latitude and longitude. Or name them "
    "yourself, by number or title: --iot-columns or --mec-columns x=1,y=2."
)


def find_header(tables: list[Table], chosen: Chosen) -> Header:
    """The reading of a file that has both coordinates, by their titles or as the user chose."""
    if tables[0].row_word == FEATURE:
        return _header_of_features(tables[0], chosen)
    pairs = [pair for pair in (PLANAR, GEOGRAPHIC) if set(pair) <= set(chosen)]
    if pairs and all(isinstance(column, int) for column in chosen.values()):
        found = _headers_by_position(tables, chosen, [int(chosen[role]) for role in pairs[0]])
    else:
        found = _headers(tables, partial(_header_at, chosen=chosen, prefixed=False))
        found = found or _headers(tables, partial(_header_at, chosen=chosen, prefixed=True))
    if not found:
        raise _no_header(tables, chosen)
    if len(found) > 1 and found[0].table.separator is None:
        sheets = ", ".join(header.table.source for header in found)
        raise InputError(f"Several sheets hold sites. Name one of: {sheets}.")
    header = min(found, key=lambda one: (one.table.separator == SPACES, one.row.number))
    _refuse_sites_above(header)
    return header


def _header_at(table: Table, row: Row, chosen: Chosen, *, prefixed: bool = False) -> Header | None:
    """This row as a header, if it has both coordinates and every column that the user chose."""
    titles = [as_text(cell) for cell in row.cells]
    named = locate(chosen, titles, table.source)
    if named is None:
        return None
    columns = columns_after_prefix(titles) if prefixed else columns_by_title(titles)
    header = Header(table, row, with_named(columns, titles, named))
    return header if header.has(PLANAR) or header.has(GEOGRAPHIC) else None


def _headers(tables: list[Table], header_at: Callable[[Table, Row], Header | None]) -> list[Header]:
    headers = []
    for table in tables:
        found = None
        for row in islice(table.rows(), _MOST_TITLE_ROWS):
            titles = _titles(table, row)
            if titles and (header := header_at(table, titles)):
                found = header  # A title may name the coordinates too, so the last one counts.
            elif titles and found and any(re.search(r"\d", as_text(c)) for c in row.cells):
                break
        headers += [found] if found else []
    return headers


def _titles(table: Table, row: Row) -> Row | None:
    """A row with a cell for each title, or None if this separator does not part its cells."""
    if table.separator != SPACES:
        return row
    titles = join_brackets([as_text(cell) for cell in row.cells if cell != "%"])
    if any(re.search(r"[,;|]|^[(\[]", title) for title in titles):
        return None
    return row._replace(cells=list(titles))


def _headers_by_position(tables: list[Table], chosen: Chosen, axes: list[int]) -> list[Header]:
    """Where the user numbers the columns, the sites start with the first number in them."""
    starts = [[*islice(table.rows(), 2 * _MOST_TITLE_ROWS)] for table in tables]
    counts = [sum(all(_is_place(row.cell(at)) for at in axes) for row in rows) for rows in starts]
    headers: list[Header] = []
    for table, rows, count in zip(tables, starts, counts, strict=True):
        if not count or (table.separator is not None and (headers or count < max(counts))):
            continue
        sites = (row for row in rows if not row.is_comment and not _is_remark(row))
        first = next((row for row in sites if any(_is_place(row.cell(at)) for at in axes)), None)
        if first is not None:
            above = [_titles(table, row) for row in rows if row.number < first.number]
            row = _title_row(table, [row for row in above if row], first, axes)
            if header := _header_at(table, row, chosen):
                headers.append(replace(header, by_position=True))
    return headers


def _title_row(table: Table, above: list[Row], first: Row, axes: list[int]) -> Row:
    """The header above the first site, or one made up for a table that has none."""
    if above[1:] and all(unit_scale("x", as_text(above[-1].cell(at))) for at in axes):
        above = above[:-1]  # That row gives the units.
    if above and all(above[-1].cell(at) != "" for at in axes):
        fits = table.separator != SPACES or len(above[-1].cells) == len(first.cells)
        if fits:
            return above[-1]
    return Row(first.number - 1, [f"#{at + 1}" for at in range(len(first.cells))])


def _is_place(cell: Cell) -> bool:
    return looks_numeric(cell) or degrees_of(str(cell), "NSEW") is not None


def _is_remark(row: Row) -> bool:
    return as_text(row.cells[0]).startswith("%")


def _header_of_features(table: Table, chosen: Chosen) -> Header:
    """The geometry gives the position, whatever the properties are called."""
    if set(chosen) & {*PLANAR, *GEOGRAPHIC}:
        raise InputError(f"{table.source} is GeoJSON, so its points give the positions. Name none.")
    row = next(table.rows())
    header = _header_at(table, row, chosen | {"longitude": 0, "latitude": 1})
    if header is None:
        known = ", ".join(map(as_text, row.cells[2:-1])) or "none"
        raise InputError(
            f"{table.source} has no properties {describe(chosen)}. It has: {known:.200}."
        )
    return header


def _refuse_sites_above(header: Header) -> None:
    """Sorting a sheet can carry its header into the middle, below rows that are no title."""
    roles = GEOGRAPHIC if header.has(GEOGRAPHIC) else PLANAR
    columns = [header.columns[role][0] for role in roles]
    for row in header.table.rows():
        if row.number >= header.row.number:
            return
        if not row.is_comment and all(looks_numeric(row.cell(c.position)) for c in columns):
            problem = f"a site stands above the header (row {header.row.number}). Move it below."
            raise header.table.error(row.number, columns[0].label, problem)


def _no_header(tables: list[Table], chosen: Chosen) -> InputError:
    rows = [
        (table, row, columns_by_title([as_text(cell) for cell in row.cells]))
        for table in tables
        for row in islice(table.rows(), 10)
    ]
    if not rows:
        return InputError(f"{tables[0].source} is empty.")
    table, row, columns = max(
        rows, key=lambda at: (len(at[2]), at[0].separator != SPACES and len(at[1].cells))
    )
    start = ", ".join(map(as_text, row.cells))
    if chosen:
        return InputError(
            f"{table.source}: the columns {describe(chosen)} were not all found, or do not give "
            f"both coordinates. Row {row.number} is {start!r:.120}."
        )
    for pair in (GEOGRAPHIC, PLANAR):
        for present, absent in (pair, pair[::-1]):
            if present in columns:
                problem = f"there is {present} but no column for {absent}. {_HOW_TO_NAME}"
                return table.error(row.number, columns[present][0].label, problem)
    problem = f"no header with coordinates was found; this row is {start!r:.80}. {_HOW_TO_NAME}"
    return table.error(row.number, "1", problem)
