"""What a user types about a table's cells: numbers in any style, and the names of columns.

Site tables and absorption tables share both. A number may be written as 1234.5, 1234,5, 1,234.5,
1.234,5 or 1 234,5.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral

from thz_gym.files.tables import Cell, Table
from thz_gym.support.messages import InputError, unknown_name, warn

_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?(group)|(?:[eE][+-]?\d+)?)",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'"})

ColumnNames = str | Sequence[str] | Mapping[str, str | int]
"""Each role's title or number from 1, as {"x": "Ost", "y": 3} or "x=Ost,y=3".

Or the roles in the file's order, with "-" for a column to skip: ["-", "x", "y"] or "-,x,y".
"""

Chosen = dict[str, str | int]
"""Each role's title, or its position from 0."""

_SHORT_ROLES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "f": "frequency"}


def plain(text: str) -> str:
    """Text with ASCII in place of full-width digits, typographic signs and no-break spaces."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def looks_numeric(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return isinstance(cell, float) or any(form.fullmatch(plain(cell)) for form in _FORMS.values())


def value_of(text: str, marks: str = ".,") -> float | None:
    """The finite number in plain text, under the first of these decimal marks that fits."""
    for mark in marks:
        if found := _FORMS[mark].fullmatch(text):
            digits = text.replace(found["group"], "") if found["group"] else text
            value = float(digits.replace(mark, "."))
            return value if math.isfinite(value) else None
    return None


class NumberReader:
    """Reads the numbers of one table. Only the likes of 1,234 and 1.234 need the others' help.

    `decimal` settles those. Without it, the table's other numbers do, and then the custom that goes
    with its separator. If neither does, that is an error.
    """

    def __init__(self, table: Table, cells: Iterable[Cell], decimal: str | None) -> None:
        if decimal not in (None, *_OTHER):
            raise InputError(f"decimal is {decimal!r}, but it must be '.' or ','.")
        self._table, self._decimal = table, decimal
        self._decimals: set[str] = set()
        self._groups: set[str] = set()
        self._has_whole = self._warned = False
        for text in (plain(cell) for cell in cells if isinstance(cell, str)):
            if not _EITHER.fullmatch(text):
                self._learn(text)

    def read(self, cell: Cell, row: int, column: str) -> float:
        """The cell's number. Raises an `InputError` that names its place."""
        if isinstance(cell, float):
            return cell
        text = plain(cell)
        either = _EITHER.fullmatch(text)
        marks = self._decimal or (self._settle(text, either[1], row, column) if either else ".,")
        value = value_of(text, marks)
        if value is None:
            stated = f" with {marks!r} as its decimal mark" if self._decimal else ""
            problem = f"{cell!r:.40} is not a finite number{stated}" if cell else "it is empty"
            raise self._table.error(row, column, f"{problem}. Give a number, or remove the row.")
        return value

    def _learn(self, text: str) -> None:
        for mark, form in _FORMS.items():
            if found := form.fullmatch(text):
                if mark in text:
                    self._decimals.add(mark)
                if found["group"]:
                    self._groups.add(found["group"])
                self._has_whole |= mark not in text and not found["group"] and text != "0"
                return

    def _settle(self, text: str, mark: str, row: int, column: str) -> str:
        """The decimal mark of a number whose one `mark` is followed by three digits."""
        if (mark in self._decimals) != (mark in self._groups):
            return mark if mark in self._decimals else _OTHER[mark]
        doubt = (
            f"{text!r} could be {value_of(text, mark):g} or {value_of(text, _OTHER[mark]):g}. "
            "State the decimal mark (--decimal . or --decimal ,)."
        )
        separator = self._table.separator
        customary = mark == ("," if separator == ";" else ".")
        if self._decimals or (self._has_whole and not customary):
            raise self._table.error(row, column, doubt)
        # 950 beside 1.250 may be an export with thousands marks, unless commas part the cells.
        if (not customary or (self._has_whole and separator == "\t")) and not self._warned:
            self._warned = True
            warn(f"{self._table.error(row, column, doubt)} It was read as the first.")
        return mark


def parse_columns(given: ColumnNames | None, roles: Sequence[str]) -> Chosen:
    """Check what a user gave against the roles that a table has."""
    chosen: Chosen = {}
    for typed, column in _pairs(given, roles):
        role = str(typed).strip().lower()
        role = _SHORT_ROLES.get(role, role)
        if role not in roles:
            raise InputError(f"{unknown_name('kind of column', typed, roles)} {_usage(roles)}")
        if role in chosen:
            raise InputError(f"The column for {role} is named twice. Name it once.")
        if isinstance(column, str) and re.fullmatch(r"-?[0-9]{1,9}", column.strip()):
            column = int(column)
        if isinstance(column, Integral) and int(column) >= 1:
            chosen[role] = int(column) - 1
        elif isinstance(column, str) and column.strip():
            chosen[role] = column.strip()
        else:
            raise InputError(f"The column for {role} is {column!r:.40}. {_usage(roles)}")
    return chosen


def locate(chosen: Chosen, titles: Sequence[str], source: str) -> dict[str, int] | None:
    """Each role's position among these titles, or None if one is not there.

    A title may be given without the unit in brackets that follows it.
    """
    positions = {}
    for role, column in chosen.items():
        found = _matches(column, titles)
        if not found:
            return None
        if len(found) > 1:
            raise InputError(f"{source} has several columns called {column!r}. Give its number.")
        positions[role] = found[0]
    if len(set(positions.values())) < len(positions):
        raise InputError(f"{source}: one column is named twice in {as_typed(chosen)}.")
    return positions


def as_typed(chosen: Chosen) -> str:
    """The columns as a user would type them."""
    return ",".join(f"{role}={c + 1 if isinstance(c, int) else c}" for role, c in chosen.items())


def join_brackets(words: Sequence[str]) -> list[str]:
    """Titles from a header that was split at spaces: "x", "(m)" is the one title "x (m)"."""
    return re.findall(r"\S+(?: [(\[][^()\[\]]*[)\]])*", " ".join(words))


def _pairs(given: ColumnNames | None, roles: Sequence[str]) -> list[tuple[object, object]]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, str) and "=" in given:  # A title may hold commas too.
        parts = (part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", given))
        return [(role, column) for role, _, column in parts]
    if not isinstance(given, Sequence):
        raise InputError(f"The columns are given as {given!r:.40}. {_usage(roles)}")
    listed = given.split(",") if isinstance(given, str) else given
    return [(role, at) for at, role in enumerate(listed, 1) if str(role).strip() not in ("", "-")]


def _usage(roles: Sequence[str]) -> str:
    return f"Give each column's title or its number from 1, like {roles[0]}=1,{roles[1]}=2."


def _matches(column: str | int, titles: Sequence[str]) -> list[int]:
    if isinstance(column, int):
        return [column] if column < len(titles) else []
    wanted, keys = _key(column), [_key(title) for title in titles]
    exact = [at for at, key in enumerate(keys) if key == wanted]
    return exact or [at for at, key in enumerate(keys) if re.split(r" ?[(\[]", key)[0] == wanted]


def _key(title: str) -> str:
    return " ".join(plain(title).lstrip("#% ").casefold().split())
