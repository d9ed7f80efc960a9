"""What each column of a site table means."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from thz_gym.files.numbers import plain
from thz_gym.files.tables import Row, Table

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
}
_BEFORE_COORDINATE = re.compile(rf".+? (?=(?:{_ROLES['x'][0]}|{_ROLES['latitude'][0]})\b)")
NAME_TITLES = (
    f"{_OWNER}name",
    f"{_OWNER}label",
    "iot|mec|site|device|server|user|node|sensor|station",
    f"{_OWNER}id",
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


def unit_scale(role: str, unit: str) -> float | None:
    """What turns this unit into metres, degrees or tasks a second; None if it is not known."""
    words, units = words_of(unit), _ROLES[role][1]
    return next((units[name] for name in units if re.fullmatch(name, words)), None)


def columns_by_title(titles: list[str], prefix: str = "") -> Columns:
    """The columns whose titles are known, with or without this prefix."""
    words = [words_of(title).removeprefix(prefix) for title in titles]
    columns: Columns = {}
    for role, (name, _) in _ROLES.items():
        for position, title in enumerate(titles):
            found = re.fullmatch(rf"{_OWNER}(?:{name})(?:(?: |(?=[/°]))(.+))?", words[position])
            unit = (found[1] or "") if found else ""
            # "x (miles)" is x in a unit that is refused later; "x error" is some other column.
            if found and (not unit or _is_unit(role, unit, title)):
                columns.setdefault(role, []).append(Column(position, title, unit))
    for name in NAME_TITLES:
        for position, title in enumerate(titles):
            if re.fullmatch(name, words[position]):
                columns.setdefault("name", [Column(position, title)])
    return columns


def columns_after_prefix(titles: list[str]) -> Columns:
    """The columns of a header like ue_id, ue_x, ue_y, whose coordinates share any prefix.

    If several prefixes have both coordinates, each coordinate gets several columns.
    """
    starts = (_BEFORE_COORDINATE.match(words_of(title)) for title in titles[:_MOST_PREFIXED])
    merged: Columns = {}
    for prefix in dict.fromkeys(start[0] for start in starts if start):
        columns = columns_by_title(titles, prefix)
        if any(set(pair) <= set(columns) for pair in (PLANAR, GEOGRAPHIC)):
            for role, found in columns.items():
                known = merged.setdefault(role, [])
                known += [c for c in found if c not in known and not (known and role == "name")]
    return merged


def with_named(columns: Columns, titles: list[str], named: dict[str, int]) -> Columns:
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
    return " ".join(re.sub(r"[^\w/°]|_", " ", spaced).casefold().split())


def _unit_in(role: str, title: str) -> str:
    """The unit at the end of any title. One in brackets counts even if it is not known."""
    if role == "name":
        return ""
    words = words_of(title).replace("/", " /").split()
    endings = (" ".join(words[at:]) for at in range(max(len(words) - 4, 1), len(words)))
    return _bracketed(title) or next((end for end in endings if unit_scale(role, end)), "")


def _is_unit(role: str, unit: str, title: str) -> bool:
    # A rate in Mbit/s is some other rate, which gets a warning.
    return unit_scale(role, unit) is not None or (role != "rate" and _bracketed(title) == unit)


def _bracketed(title: str) -> str:
    found = re.search(r"[(\[](.*)[)\]]", plain(title))
    return words_of(found[1]) if found else ""
