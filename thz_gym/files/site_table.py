"""The rows of one site table, each read or refused, and warnings of what a scenario cannot hold."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from thz_gym.files.cells import NumberReader, plain
from thz_gym.files.geography import degrees_of
from thz_gym.files.site_header import (
    GEOGRAPHIC,
    IOT_ROLES,
    MEC_ROLES,
    NAME_TITLES,
    Column,
    Header,
    unit_scale,
    words_of,
)
from thz_gym.files.tables import SPACES, Cell, Row, as_text, listed
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import MOST_NODES
from thz_gym.support.messages import InputError, warn

_RATE = r"\b(rates?|arrivals?|lambda|traffic|per s|per sec(ond)?)\b"
# Titles of what may differ from site to site, and the parameters that it may mean.
# The first that fits a title counts. `{side}` is "iot" or "mec".
_OF_BOTH = {
    r"\b(gain|dbi)\b": "antenna_gain_db",
    r"band ?width|\b(bw|[kmg]bps)\b": "bandwidth_hz",
    r"height|altitude|\b(alt|elev|elevation|ele|agl|z)\b|^h( m)?$": "{side}_height_m",
    r"deadline|latency|delay|time ?(out|limit|budget)|\b(due|ttl|sla|[td] ?max|max time)\b": (
        "deadline_s"
    ),
}
_WORK = r"cycles|flop|instruction|comput|process|\b(v?[cg]pus?|mips|mi|[mg]?ops)\b"
_OF_IOTS = {
    **_OF_BOTH,
    r"power|\b(tx ?pow\w*|pwr|p ?tx|tx ?p|p ?max|eirp|dbm|m?w|watts?)\b": "iot_power_w",
    rf"{_WORK}|workload|complexity|intensity|\b(work|(exec\w*|run|service) ?time)\b": (
        "service_rate_per_s"
    ),
    r"size|payload|bytes|\b([kmgt]i?b|([kmg]i?)?(bits?|byte)|data|volume|input|upload|"
    r"(task|packet|message) len(gth)?)\b": "task_bits",
    r"\b(tasks?|jobs?|load|demand)\b": "arrival_rate_per_s and task_bits",
}
_OF_SERVERS = {
    **_OF_BOTH,
    r"^task (size|bits?)\b": "a column of the IoTs",
    rf"{_WORK}|capacit|servic|freq|power|\b(units|n?(cores?|cpus)|rates?|mu|μ|speed|clock|[mg]hz|"
    r"cap|throughput|slots|workers|threads|vms|load|tasks|jobs|per s|servers)\b": (
        "computing_units and service_rate_per_s"
    ),
}
# How to give each site its own value, by those parameters.
_SIZE_ADVICE = (
    "If it holds the size of a task, call it task_bits, or like 'task_size (MB)' or 'task_size "
    "(Mbit)'. Or name it: --iot-columns task_bits={number}."
)
_ADVICE = {
    "a column of the IoTs": "The size of a task belongs in the IoTs' table.",
    "task_bits": _SIZE_ADVICE,
    "arrival_rate_per_s and task_bits": f"A rate is called arrival_rate_per_s. {_SIZE_ADVICE}",
    "computing_units and service_rate_per_s": (
        "Call a server's number of units computing_units, and the tasks per second of one unit "
        "service_rate_per_s. Or name the column, like --mec-columns computing_units={number}."
    ),
}
# What each role's values are, and the units that a message suggests.
_QUANTITIES = {
    "rate": ("a rate", "tasks/s"),
    "task_bits": ("a size", "bit, kbit, Mbit, bytes, kB or MB"),
    "computing_units": ("a number of units", "a plain count"),
    "service_rate_per_s": ("a service rate", "tasks/s"),
}
_TIME = re.compile(r"\b(time\w*|date ?time)\b|^(t|ts|date|step|slot|frame|epoch|tick)( m?s)?$")
_TIME_OF_DAY = re.compile(r"(.*[ T])?(?!00:00:00$)\d\d?:\d\d(:\d\d([.,]\d+)?)?([ Z+-].*)?")
_DATE_OR_UNIX_TIME = re.compile(r"\d{4}([-/]\d\d){2}|1\d{9}(\d{3}|\.\d+)?")

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)
_NUMBER_AND_UNIT = re.compile(r"(.*\d)\s*([a-zA-Z/][a-zA-Z/ ]*)")


@dataclass(frozen=True, eq=False)
class SiteTable:
    """What one file says."""

    coordinates: Floats  # (n, 2) x and y in metres, or latitude and longitude in degrees
    names: tuple[str, ...] | None
    rate_per_s: Floats | None  # (n,)
    rows: tuple[int, ...]  # where each site stands in the file
    task_bits: Floats | None = None  # (n,), and so on
    computing_units: Floats | None = None
    service_rate_per_s: Floats | None = None


def read_site_table(
    header: Header, axes: tuple[str, str], decimal: str | None, *, of_iots: bool
) -> SiteTable:
    """Read the rows under a header, taking coordinates from the columns of `axes`."""
    roles = [*axes, *(r for r in (IOT_ROLES if of_iots else MEC_ROLES) if r in header.columns)]
    columns = {role: header.column(role) for role in roles}
    rows = _take_units_row(header, _body(header), columns)
    if not rows:
        raise InputError(f"{header.table.source} has a header, but no sites below it.")
    titles = _title_rows_advice(header, rows)
    try:
        _check_shapes(header, rows)
        values = _values(header, rows, columns, decimal)
    except InputError as error:
        raise InputError(f"{error} {titles}".strip()) from None
    if titles:
        warn(f"{header.table.source}: row {rows[0].number} was read as a site. {titles}")
    _warn_of_short_rows(header, rows)
    _warn_of_unread_columns(header, rows, of_iots=of_iots)
    _warn_of_repeated_sites(header, rows)
    own = dict(zip(list(columns)[2:], values.T[2:], strict=True))
    numbers = tuple(row.number for row in rows)
    return SiteTable(values[:, :2], _names(header, rows), own.pop("rate", None), numbers, **own)


def _title_rows_advice(header: Header, rows: list[Row]) -> str:
    """What to delete, if rows of other lengths stand above a block of equally long ones."""
    width = len(rows[-1].cells)
    start = next(at for at, row in enumerate(rows) if len(row.cells) == width)
    is_block = rows[start + 1 :] and all(len(row.cells) == width for row in rows[start:])
    spills = any(cell != "" for cell in rows[-1].cells[len(header.row.cells) :])
    odd_header = header.row.number > 1 and spills
    if not (header.by_position and header.table.separator and is_block and (start or odd_header)):
        return ""
    first = rows[start].number
    titles = f"rows 1 to {first - 1}" if first > 2 else "row 1"
    return (
        f"From row {first} on, every row has {width} cells. If the sites start there, delete the "
        f"title {titles}."
    )


def _values(
    header: Header, rows: list[Row], columns: dict[str, Column], decimal: str | None
) -> Floats:
    """Each row's coordinates, and its further values. An empty column leaves `columns`."""
    for role in list(columns)[2:]:
        if all(row.cell(columns[role].position) == "" for row in rows):
            label = columns.pop(role).label
            warn(f"{header.table.source}: column {label} is empty, so is ignored.")

    cells = {role: [_bare(header, row, role, c) for row in rows] for role, c in columns.items()}
    numbers = NumberReader(header.table, (c for column in cells.values() for c in column), decimal)
    values = np.empty((len(rows), len(columns)))
    faults: dict[int, str] = {}
    for at, row in enumerate(rows):
        try:
            values[at] = [
                _value(header, numbers, role, c, row, cells[role][at])
                for role, c in columns.items()
            ]
        except InputError as error:
            faults[row.number] = str(error)
    _refuse_faults(header, faults)
    return values


def _refuse_faults(header: Header, faults: dict[int, str]) -> None:
    """Explain the first faulty row, and name the others."""
    if faults:
        first = next(iter(faults.values()))
        others = [number for number, fault in faults.items() if fault != first]
        more = f" Other {header.table.row_word}s with a fault: {listed(others)}." if others else ""
        raise InputError(first + more)


def _body(header: Header) -> list[Row]:
    rows = []
    for row in header.table.rows():
        if row.number > header.row.number and not row.is_comment:
            rows.append(row)
        if len(rows) > MOST_NODES:
            raise InputError(f"{header.table.source} has more than the limit of {MOST_NODES} rows.")
    return rows


def _take_units_row(header: Header, rows: list[Row], columns: dict[str, Column]) -> list[Row]:
    """The rows without a first one that gives only units. Those go into `columns`."""
    if not rows:
        return rows
    units = {role: as_text(rows[0].cell(column.position)) for role, column in columns.items()}
    if all(cell in ("", "-", "–") for cell in rows[0].cells):
        warn(f"{header.table.source}, row {rows[0].number} holds only dashes, so it is left out.")
        return rows[1:]
    if any(unit_scale(role, units[role]) is None for role in list(columns)[:2]):
        return rows
    for role, unit in units.items():
        if any(map(str.isalpha, unit)) and not columns[role].unit.endswith(f" {unit}"):
            _check_unit(header, rows[0], role, columns[role], unit, columns[role].unit or unit)
            columns[role] = columns[role]._replace(unit=unit)
    return rows[1:]


def _check_shapes(header: Header, rows: list[Row]) -> None:
    """Refuse rows whose cells may have slipped into other columns, and rows that are no sites."""
    table, width = header.table, len(header.row.cells)
    named = _titled_width(header)
    last_is_read = any(c.position == named - 1 for cs in header.columns.values() for c in cs)
    uneven = len({len(row.cells) for row in rows}) > 1
    for row in rows:
        for at, cell in enumerate(row.cells):
            _check_cell(header, row, at, cell, is_last=row is rows[-1])
        spills = any(cell != "" for cell in row.cells[named:]) or (uneven and not last_is_read)
        too_long = table.separator is not None and len(row.cells) > width and spills
        if too_long or (table.separator == SPACES and len(row.cells) < width):
            problem = (
                f"the row has {len(row.cells)} cells, but the header has {width}. Give one cell a "
                f"column, in quotes if it holds {table.separator!r}."
            )
            raise table.error(row.number, str(min(len(row.cells), width) + 1), problem)


def _titled_width(header: Header) -> int:
    return max(at for at, cell in enumerate(header.row.cells) if cell != "") + 1


def _warn_of_short_rows(header: Header, rows: list[Row]) -> None:
    table, named = header.table, _titled_width(header)
    last_read = max(c.position for cs in header.columns.values() for c in cs)
    short = next((row for row in rows if last_read < len(row.cells) < named), None)
    if short and table.separator is not None:
        problem = "the row ends early. Its last cells were taken to be the missing ones."
        warn(str(table.error(short.number, str(len(short.cells) + 1), problem)))


def _check_cell(header: Header, row: Row, at: int, cell: Cell, *, is_last: bool) -> None:
    if not isinstance(cell, str):
        return
    separator = header.table.separator
    if separator and "\n" in cell and _holds_a_row(header, cell, separator):
        problem = "a quote opens here and takes in the rows below. Close or remove it."
        raise header.table.error(row.number, str(at + 1), problem)
    if is_last and _SUMMARY.fullmatch(cell) and _names_the_row(header, row, at):
        problem = f"{cell!r} looks like a summary, not a site. Remove the row, or rename the site."
        raise header.table.error(row.number, str(at + 1), problem)


def _names_the_row(header: Header, row: Row, at: int) -> bool:
    is_name = "name" in header.columns and header.column("name").position == at
    return is_name or all(cell == "" for cell in row.cells[:at])


def _holds_a_row(header: Header, cell: str, separator: str) -> bool:
    return cell.count(separator) >= sum(title != "" for title in header.row.cells) - 1 and bool(
        re.search(rf"\d ?[{separator}] ?-?\d", cell)
    )


def _bare(header: Header, row: Row, role: str, column: Column) -> Cell:
    """A cell without the unit typed beside its number, which must be the column's."""
    cell = row.cell(column.position)
    if role in GEOGRAPHIC or isinstance(cell, float):
        return cell
    found = _NUMBER_AND_UNIT.fullmatch(plain(cell))
    if found is None or unit_scale(role, found[2]) is None:
        return cell
    _check_unit(header, row, role, column, found[2], column.unit)
    return found[1]


def _check_unit(header: Header, row: Row, role: str, column: Column, unit: str, own: str) -> None:
    if unit_scale(role, unit) != (unit_scale(role, own) if own else 1.0):
        problem = f"{unit!r} is not this column's unit. Use one unit, and name it in the header."
        raise header.table.error(row.number, column.label, problem)


def _value(
    header: Header, numbers: NumberReader, role: str, column: Column, row: Row, cell: Cell
) -> float:
    """A cell in metres, degrees, bits or tasks a second, or a count."""
    scale = unit_scale(role, column.unit) if column.unit else 1.0
    quantity, units = _QUANTITIES.get(role, ("a coordinate", "metres or degrees"))
    if scale is None:
        problem = f"the unit {column.unit!r} is not known. Give {units}."
        raise header.table.error(header.row.number, column.label, problem)
    if role in GEOGRAPHIC:
        return _angle(header, role, column, row, cell)
    value = numbers.read(cell, row.number, column.label) * scale
    if role == "computing_units":
        fine, rule = 1 <= value <= MOST_NODES and value % 1 == 0, f"whole, from 1 to {MOST_NODES}"
    elif role in _QUANTITIES:
        fine, rule = 0 < value <= 1e12, "above 0 and below 1e12 in size"
    else:
        fine, rule = abs(value) <= 1e12, "below 1e12 in size"
    if not fine:
        problem = f"it is {as_text(cell)}, but {quantity} must be {rule}."
        raise header.table.error(row.number, column.label, problem)
    return value


def _angle(header: Header, role: str, column: Column, row: Row, cell: Cell) -> float:
    hemispheres, lowest, highest = ("NS", -90, 90) if role == "latitude" else ("EW", -180, 360)
    value = cell if isinstance(cell, float) else degrees_of(cell, hemispheres)
    if value is None:
        problem = f"{cell!r:.40} is not a {role}" if cell else "it is empty"
        problem += ". Give degrees, like -37.8141, or remove the row."
    elif not lowest <= value <= highest:
        problem = f"{role} {value:g} is outside {lowest} to {highest} degrees."
        if role == "latitude" and abs(value) <= 360:
            problem += " Are latitude and longitude swapped?"
    else:
        return value
    raise header.table.error(row.number, column.label, problem)


def _names(header: Header, rows: list[Row]) -> tuple[str, ...] | None:
    if hashed := [row for row in rows if re.match(r"#(?!\d)", as_text(row.cells[0]))]:
        problem = "it starts with #, but was read as a site. To leave it out, remove the row."
        warn(str(header.table.error(hashed[0].number, "1", problem)))
    if "name" not in header.columns:
        return None
    names = [as_text(row.cell(header.column("name").position)) for row in rows]
    if not any(names):
        return None
    return tuple(
        name or f"{header.table.row_word} {row.number}"
        for name, row in zip(names, rows, strict=True)
    )


def _warn_of_unread_columns(header: Header, rows: list[Row], *, of_iots: bool) -> None:
    """Point out columns that look like a rate, a capacity or another parameter."""
    unread = MEC_ROLES if of_iots else IOT_ROLES
    read = {c.position for role, cs in header.columns.items() for c in cs if role not in unread}
    ignored: dict[str, list[Column]] = {}
    for column, words in _titled(header):
        if column.position in read or words.endswith((" id", " name")):
            continue
        if of_iots and "rate" not in header.columns and re.search(_RATE, words):
            warn(
                f"{header.table.source}: column {column.title!r} is ignored. If it holds tasks a "
                "second, call it arrival_rate_per_s."
            )
        elif any(re.search(r"\d", as_text(row.cell(column.position))) for row in rows):
            known = _OF_IOTS if of_iots else _OF_SERVERS
            for parameters in [known[title] for title in known if re.search(title, words)][:1]:
                named = parameters.format(side="iot" if of_iots else "mec")
                ignored.setdefault(named, []).append(column)
    for parameters, columns in ignored.items():
        titles = [repr(column.title) for column in columns]
        subject = f"columns {', '.join(titles)} are" if titles[1:] else f"column {titles[0]} is"
        advice = _ADVICE.get(parameters, "").format(number=columns[0].position + 1) or (
            f"In this model, that is the same for all {'IoTs' if of_iots else 'servers'}: set "
            f"{parameters} (--set)."
        )
        warn(f"{header.table.source}: {subject} ignored. {advice}")


def _warn_of_repeated_sites(header: Header, rows: list[Row]) -> None:
    """Point out a table that has several rows for one device, as a trace of movement has."""
    titled = _titled(header)
    times = [column for column, words in titled if _holds_times(column, words, rows)]
    identity = "|".join(NAME_TITLES) + (r"|.* (id|name)" if times else "")
    names = {c.position: c for c, words in titled if re.fullmatch(identity, words)}
    names |= {column.position: column for column in header.columns.get("name", [])}
    # Sites may share a name if their ids differ. In a trace, an id may number the rows.
    keys = [[column] for column in names.values()] if times else [list(names.values())]
    advice = f"Each row was read as a site of its own, {len(rows)} in all. Keep one row per site"
    advice += f", such as those of one {times[0].title!r}." if times else "."
    for key in keys:
        for name, count in _counts(rows, key).most_common(1):
            if count > 1:
                warn(f"{header.table.source}: {name!r:.40} stands in {count} rows. {advice}")
                return
    if times and not names:
        warn(f"{header.table.source} has times, so it may be a trace of movement. {advice}")


def _holds_times(column: Column, words: str, rows: list[Row]) -> bool:
    """Whether a column's title or its last cell shows a time, and its cells differ."""
    cell = as_text(rows[-1].cell(column.position))
    untitled = column.title == f"#{column.position + 1}"
    shown = _TIME_OF_DAY.fullmatch(cell) or (untitled and _DATE_OR_UNIX_TIME.fullmatch(cell))
    return bool(_TIME.search(words) or shown) and len(_counts(rows, [column])) > 1


def _titled(header: Header) -> list[tuple[Column, str]]:
    titles = map(as_text, header.row.cells)
    return [(Column(at, title), words_of(title)) for at, title in enumerate(titles) if title]


def _counts(rows: list[Row], columns: list[Column]) -> Counter[str]:
    keys = (" ".join(as_text(row.cell(c.position)) for c in columns).strip() for row in rows)
    return Counter(filter(None, keys))
