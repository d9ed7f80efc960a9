"""Which row of a site table is its header, and what each of its columns means."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from thz_gym.files.cells import Chosen, as_typed, join_brackets, locate, looks_numeric, plain
from thz_gym.files.geography import degrees_of
from thz_gym.files.tables import FEATURE, SPACES, Cell, Row, Table, as_text
from thz_gym.support.messages import InputError

PLANAR, GEOGRAPHIC = ("x", "y"), ("latitude", "longitude")
_MOST_PREFIXED = 200  # columns that are searched for a prefix

_LENGTHS = {
    "m|meters?|metres?|in m|in meters|in metres": 1.0,
    "km|kilometers|kilometres": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "ft|feet": 0.3048,
}
_ANGLES = {"(in |decimal )?(deg|degrees?)|°|dd|(deg |° ?)?[ne]|wgs ?84|decimal": 1.0}
_PER = "(1|tasks?|requests?|req|jobs?)? ?(per|/) ?"
_RATES = {
    f"{_PER}(s|sec|second)|hz|s 1": 1.0,
    f"{_PER}(min|minute)": 1 / 60,
    f"{_PER}(h|hr|hour)": 1 / 3600,
}
_SIZES = {  # `words_of` spells out MB and Mb. Lower case does not tell them apart.
    f"(in )?{prefix}{unit}s?": factor * bits
    for prefix, factor in {
        **{"": 1.0, "(k|kilo)": 1e3, "(m|mega)": 1e6, "(g|giga)": 1e9},
        **{"ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30},
    }.items()
    for unit, bits in (("bit", 1), ("byte", 8))
}
_SHORT_SIZE = re.compile(r"(?<![A-Za-z])(?:([kKMG]i?)B|([MG])b)(?![A-Za-z])")
_OWNER = "(?:(?:iot|mec|site|device|server|user|node|sensor|station|gps) ?)?"
_PLACE = "(?:pos|position|coord|coordinate|location|utm|point)"
_ROLES = {  # what a column may be called, and the units that may follow
    "x": (f"(?:{_PLACE} ?)?x(?: ?{_PLACE})?|east(?:ing)?", _LENGTHS),
    "y": (f"(?:{_PLACE} ?)?y(?: ?{_PLACE})?|north(?:ing)?", _LENGTHS),
    "latitude": (f"(?:{_PLACE} ?)?(?:latitude|lat)", _ANGLES),
    "longitude": (f"(?:{_PLACE} ?)?(?:longitude|long|lon|lng)", _ANGLES),
    "rate": (
        "(?:(?:task|request|arrival) ?)*rate|arrivals?|lambda|λ|(?:tasks|requests)(?= ?per| ?/)",
        _RATES,
    ),
    "task_bits": ("task(?= bits?$)|task size", _SIZES),
    "computing_units": ("computing units", {}),
    "service_rate_per_s": ("service rate", _RATES),
}
IOT_ROLES, MEC_ROLES = ("rate", "task_bits"), ("computing_units", "service_rate_per_s")
"""What a site may have beside its position and name."""

_WITH_UNIT = ("task_bits", "service_rate_per_s")  # Without one, such a title only gets a warning.
_BEFORE_COORDINATE = re.compile(rf".+? (?=(?:{_ROLES['x'][0]}|{_ROLES['latitude'][0]})\b)")
NAME_TITLES = (
    f"{_OWNER}name",
    f"{_OWNER}label",
    "iot|mec|site|device|server|user|node|sensor|station",
    f"{_OWNER}id",
)

_MOST_TITLE_ROWS = 100
_HOW_TO_NAME = (
    "The header must name the columns x and y (metres), or latitude and longitude. Or name them "
    "yourself, by number or title: --iot-columns or --mec-columns x=1,y=2."
)


class Column(NamedTuple):
    """A column that is read."""

    position: int
    title: str
    unit: str = ""

    @property
    def label(self) -> str:
        """The column as messages name it."""
        return f"{self.position + 1} ({self.title!r})"


Columns = dict[str, list[Column]]


@dataclass(frozen=True)
class Header:
    """A header row and its columns by role. A role has several only in a faulty table."""

    table: Table
    row: Row
    columns: Columns
    by_position: bool = False  # The user numbered the columns, so `row` may be no real header.

    def has(self, roles: tuple[str, ...]) -> bool:
        """Whether every one of these roles has a column."""
        return all(role in self.columns for role in roles)

    def column(self, role: str) -> Column:
        """The one column in this role."""
        first, *others = self.columns[role]
        if others:
            problem = (
                f"this and column {first.label} both give {role}. Remove one, or name the right "
                f"one (--iot-columns or --mec-columns {role}={first.position + 1})."
            )
            raise self.table.error(self.row.number, others[0].label, problem)
        return first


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


def unit_scale(role: str, unit: str) -> float | None:
    """What turns this unit into metres, degrees, bits or tasks a second. None if unknown."""
    words, units = words_of(unit), _ROLES[role][1]
    return next((units[name] for name in units if re.fullmatch(name, words)), None)


def _columns_by_title(titles: list[str], prefix: str = "") -> Columns:
    """The columns whose titles are known, with or without this prefix."""
    words = [words_of(title).removeprefix(prefix) for title in titles]
    columns: Columns = {}
    for role, (name, _) in _ROLES.items():
        for position, title in enumerate(titles):
            found = re.fullmatch(rf"{_OWNER}(?:{name})(?:(?: |(?=[/°]))(.+))?", words[position])
            unit = (found[1] or "") if found else ""
            # "x (miles)" is x in a unit that is refused later; "x error" is some other column.
            if found and (_is_unit(role, unit, title) if unit else role not in _WITH_UNIT):
                columns.setdefault(role, []).append(Column(position, title, unit))
    for name in NAME_TITLES:
        for position, title in enumerate(titles):
            if re.fullmatch(name, words[position]):
                columns.setdefault("name", [Column(position, title)])
    return columns


def _columns_after_prefix(titles: list[str]) -> Columns:
    """The columns of a header like ue_id, ue_x, ue_y, whose coordinates share any prefix.

    If several prefixes have both coordinates, each coordinate gets several columns.
    """
    starts = (_BEFORE_COORDINATE.match(words_of(title)) for title in titles[:_MOST_PREFIXED])
    merged: Columns = {}
    for prefix in dict.fromkeys(start[0] for start in starts if start):
        columns = _columns_by_title(titles, prefix)
        if any(set(pair) <= set(columns) for pair in (PLANAR, GEOGRAPHIC)):
            for role, found in columns.items():
                known = merged.setdefault(role, [])
                known += [c for c in found if c not in known and not (known and role == "name")]
    return merged


def _with_named(columns: Columns, titles: list[str], named: dict[str, int]) -> Columns:
    """These columns, overruled by the positions that a user gave for some roles."""
    pairs = [pair for pair in (PLANAR, GEOGRAPHIC) if set(pair) & set(named)]
    unwanted = {*PLANAR, *GEOGRAPHIC}.difference(*pairs) if pairs else set()
    kept = {
        role: free
        for role, found in columns.items()
        if role not in unwanted and (free := [c for c in found if c.position not in named.values()])
    }
    return kept | {
        role: [Column(at, titles[at], _unit_in(role, titles[at]))] for role, at in named.items()
    }


def words_of(title: str) -> str:
    """A title in lower case, with one space between its words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain(title))
    spaced = _SHORT_SIZE.sub(lambda unit: f"{unit[1]}byte" if unit[1] else f"{unit[2]}bit", spaced)
    return " ".join(re.sub(r"[^\w/°]|_", " ", spaced).casefold().split())


def _unit_in(role: str, title: str) -> str:
    """The unit at the end of any title. One in brackets counts even if it is not known."""
    if role == "name":
        return ""
    words = words_of(title).replace("/", " /").split()
    endings = (" ".join(words[at:]) for at in range(max(len(words) - 4, 1), len(words)))
    unclear = words[-1] if role == "task_bits" and re.search(r" [kmg]i?b$", " ".join(words)) else ""
    return _bracketed(title) or next((end for end in endings if unit_scale(role, end)), unclear)


def _is_unit(role: str, unit: str, title: str) -> bool:
    # A rate in Mbit/s is some other rate, which gets a warning.
    is_position = role in (*PLANAR, *GEOGRAPHIC)
    return unit_scale(role, unit) is not None or (is_position and _bracketed(title) == unit)


def _bracketed(title: str) -> str:
    found = re.search(r"[(\[](.*)[)\]]", plain(title))
    return words_of(found[1]) if found else ""


def _header_at(table: Table, row: Row, chosen: Chosen, *, prefixed: bool = False) -> Header | None:
    """This row as a header, if it has both coordinates and every column that the user chose."""
    titles = [as_text(cell) for cell in row.cells]
    named = locate(chosen, titles, table.source)
    if named is None:
        return None
    columns = _columns_after_prefix(titles) if prefixed else _columns_by_title(titles)
    header = Header(table, row, _with_named(columns, titles, named))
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
            f"{table.source} has no properties {as_typed(chosen)}. It has: {known:.200}."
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
        (table, row, _columns_by_title([as_text(cell) for cell in row.cells]))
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
            f"{table.source}: the columns {as_typed(chosen)} were not all found, or do not give "
            f"both coordinates. Row {row.number} is {start!r:.120}."
        )
    for pair in (GEOGRAPHIC, PLANAR):
        for present, absent in (pair, pair[::-1]):
            if present in columns:
                problem = f"there is {present} but no column for {absent}. {_HOW_TO_NAME}"
                return table.error(row.number, columns[present][0].label, problem)
    problem = f"no header with coordinates was found; this row is {start!r:.80}. {_HOW_TO_NAME}"
    return table.error(row.number, "1", problem)
