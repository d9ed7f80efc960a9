"""A user's K(f) from a file: its columns, its header, and the units that the user states."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from thz_gym.files.absorption_units import (
    CROSS_SECTION,
    HZ_IN,
    PER_M_IN,
    spelling,
    unit_named,
    units_in,
    warn_if_far_from_itu,
)
from thz_gym.files.cells import (
    Chosen,
    ColumnNames,
    NumberReader,
    as_typed,
    join_brackets,
    locate,
    looks_numeric,
    parse_columns,
)
from thz_gym.files.config import AIR, checked_alone
from thz_gym.files.tables import SPACES, Row, Table, as_text, readings
from thz_gym.files.writing import PathLike
from thz_gym.model.parameters import Parameters
from thz_gym.physics.absorption import AbsorptionTable, AmbiguousTable
from thz_gym.support.messages import InputError, warn

_ROLES = ("frequency", "k")
_FREQUENCY = re.compile(r"freq|wave ?n|^(f|nu)\b")
_K = re.compile(r"absor|atten|coef|cross|^(k|kappa|gamma|alpha)\b")
_TOTAL = re.compile(r"^(total|tot|sum|overall|combined)( gas(es|eous)?| air)?( ?[(\[]| \S+/|$)")
_PART = re.compile(
    r"oxygen|water|vapou?r|nitrogen|contin|\b(dry|wet|rain|fog|cloud|h2o|[on]2|o|w)\b"
)
_HOW_TO_NAME = "--absorption-columns frequency=1,k=2, with numbers or titles"

_MOST_MB = 30
_BOLTZMANN_J_PER_K = 1.380649e-23
_ROWS_TO_JUDGE = 200


def load_absorption(
    path: PathLike,
    *,
    frequency_unit: str,
    absorption_unit: str,
    mole_fraction: float | None = None,
    temperature_k: float = Parameters.model_fields["temperature_k"].default,
    pressure_hpa: float = Parameters.model_fields["pressure_hpa"].default,
    water_vapour_g_per_m3: float = Parameters.model_fields["water_vapour_g_per_m3"].default,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnNames | None = None,
) -> AbsorptionTable:
    r"""Read frequency and K for `Parameters(absorption=...)`. Warns if K is far from ITU's.

    Args:
        path: CSV-like text or xlsx.
        frequency_unit: Hz, GHz, THz or 1/cm.
        absorption_unit: 1/m, 1/cm, dB/km or cm2/molecule.
        mole_fraction: Multiplies K. Both of HAPI's forms need it.
        temperature_k: T. A cross section σ gives K = σ x p / (k T).
        pressure_hpa: p, likewise.
        water_vapour_g_per_m3: With T and p, the air for the comparison with ITU-R P.676.
        encoding: Of text that is not Unicode, like "cp1251".
        decimal: "." or ",", where a number like 1,250 is ambiguous.
        columns: The title, or the number from 1, of the columns frequency and k.

    Returns:
        K in 1/m, at frequencies in hertz.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("k.csv").write_text("Frequency,Total\n300,5.2\n350,10.1\n400,19.6\n")
        >>> thz_gym.load_absorption(
        ...     "k.csv", frequency_unit="GHz", absorption_unit="dB/km", columns={"k": "Total"}
        ... )
        AbsorptionTable(3 rows, 300 to 400 GHz)
    """
    units = (
        unit_named("frequency", frequency_unit, HZ_IN),
        unit_named("absorption", absorption_unit, PER_M_IN),
    )
    if mole_fraction is not None and not 0 < mole_fraction <= 1:
        raise InputError(f"The mole fraction is {mole_fraction:g}, but it must lie in (0, 1].")
    air = checked_alone(
        dict(zip(AIR, (temperature_k, pressure_hpa, water_vapour_g_per_m3), strict=True))
    )
    chosen = parse_columns(columns, _ROLES)
    table = _best_reading(readings(path, _MOST_MB, encoding))
    header, rows = _split(table)
    like_hapi = not header.rows and table.separator == SPACES and units == ("1/cm", "1/cm")
    if mole_fraction is None and (like_hapi or units[1] == CROSS_SECTION):
        raise InputError(
            f"{table.source} needs the gas's mole fraction (--mole-fraction): HAPI's values are "
            "those of the pure gas, about 100 times too strong for water in air. 7.5 g/m³ of "
            "water at sea level is 0.0098. Give 1 if the values are already those of the air."
        )
    positions = header.columns(chosen, units[1])
    _refuse_long_rows(header, rows)
    header.check_units(positions, units)
    scale = PER_M_IN[units[1]] * (mole_fraction or 1.0)
    if units[1] == CROSS_SECTION:
        scale *= 100 * air.pressure_hpa / (_BOLTZMANN_J_PER_K * air.temperature_k)
    found = _values(table, rows, positions, decimal, HZ_IN[units[0]], scale)
    warn_if_far_from_itu(table.source, found, air, units[1], mole_fraction)
    return found


@dataclass(frozen=True)
class _Header:
    """What stands above the numbers."""

    table: Table
    rows: list[Row]  # the last two that are no comments
    comments: list[Row]
    first: Row  # of numbers

    @cached_property
    def filled(self) -> list[int]:
        """The columns that hold something."""
        return [at for at, cell in enumerate(self.first.cells) if cell != ""]

    @cached_property
    def titles(self) -> list[str]:
        """What stands above each column, in the rows that have a cell for each."""
        rows = self._title_rows(self.rows)
        if not rows:  # numpy.savetxt writes its header as a comment.
            rows = list(filter(_names_frequency, self._title_rows(self.comments[-1:])))
        return [
            " ".join(cells[at] for cells in rows if at < len(cells)).strip()
            for at in range(max([len(self.first.cells), *map(len, rows)]))
        ]

    def columns(self, chosen: Chosen, k_unit: str) -> list[int]:
        """Where frequency and K stand: as the user says, under their titles, or in that order."""
        named = locate(chosen, self.titles, self.table.source)
        if named is None:
            raise InputError(
                f"{self.table.source} has no columns {as_typed(chosen)}. It has {self._listed()}."
            )
        free = [at for at in self.filled if at not in named.values()]
        if "frequency" not in named:
            found = [at for at in free if _FREQUENCY.search(_plain(self.titles[at]))]
            named |= {"frequency": found[0]} if len(found) == 1 else {}
        if "k" not in named:
            others = [at for at in free if at != named.get("frequency")]
            named |= self._k_among(others, k_unit, may_warn="frequency" in named)
        rest = [at for at in self.filled if at not in named.values()]
        missing = [role for role in _ROLES if role not in named]
        if missing and len(rest) != len(missing):
            problem = (
                f"there are more cells than a frequency and its K: {self._listed()}. Keep those "
                f"two columns, or name them ({_HOW_TO_NAME})."
            )
            raise self.table.error(self.first.number, str(self.filled[:3][-1] + 1), problem)
        named |= zip(missing, rest, strict=False)
        return [named[role] for role in _ROLES]

    def check_units(self, columns: list[int], units: tuple[str, str]) -> None:
        """Refuse a title that names another unit. Other text that does so gets a warning."""
        above = sorted([*self.rows, *self.comments], key=lambda row: row.number)
        for column, unit in zip(columns, units, strict=True):
            titled = units_in(self.titles[column])
            if titled and unit.lower() not in titled:
                problem = f"the header says {titled[0]}, but the unit given is {unit}. Correct one."
                error = self.table.error((self.rows or above)[-1].number, str(column + 1), problem)
                if self.rows:
                    raise error
                warn(str(error))  # A comment may be left over from before a change of units.
        if not units_in(self.titles[columns[1]]):
            text = " ".join(as_text(cell) for row in above for cell in row.cells)
            said = [u for u in units_in(text) if "hz" not in u and u != units[0].lower()]
            if said and units[1].lower() not in units_in(text):
                warn(
                    f"{self.table.source}: the text above the numbers says {said[0]}, but K was "
                    f"read in {units[1]}. Check the unit."
                )

    def _title_rows(self, rows: list[Row]) -> list[list[str]]:
        """The titles in each row that has one for each column."""
        texts = [[as_text(cell) for cell in row.cells] for row in rows]
        parted = [cells for cells in texts if sum(map(bool, cells)) >= 2]
        if parted and self.table.separator != SPACES:
            return parted
        lines = (" ".join(cells).lstrip("#% ").split() for cells in texts)
        return [titles for words in lines if (titles := self._grouped(words))]

    def _grouped(self, words: list[str]) -> list[str]:
        """The titles in a line that only spaces part, or none if it reads as a sentence."""
        width, joined = len(self.first.cells), join_brackets(words)
        if len(words) == width and words[0].startswith(("(", "[")):
            return words
        if len(words) == width and joined == words:
            return words if self.table.separator == SPACES or _names_frequency(words) else []
        if any(map(looks_numeric, words)):
            return []
        if len(joined) == width and all(title.endswith((")", "]")) for title in joined):
            return joined
        fitting = (titles for titles in (joined, _ending_in_units(joined)) if len(titles) == width)
        return next(filter(_names_frequency, fitting), [])

    def _k_among(self, columns: list[int], unit: str, *, may_warn: bool) -> dict[str, int]:
        """The column whose title fits K best: in the unit given, and of the air, not of one gas."""
        titles = {at: _plain(self.titles[at]) for at in columns}
        faults = {
            at: (_in_other_unit(title, unit), bool(_PART.search(title)), not _K.search(title))
            for at, title in titles.items()
            if _K.search(title) or _TOTAL.search(title)
        }
        best = [at for at in faults if faults[at] == min(faults.values())]
        if len(best) != 1:
            return {}
        rivals = [
            at
            for at, title in titles.items()
            if at != best[0] and (at in faults or _PART.search(title) or units_in(title))
        ]
        if may_warn and rivals and "total" not in titles[best[0]]:
            warn(
                f"{self.table.source}: K was read from column {best[0] + 1} alone, of "
                f"{self._listed()}. It must be that of all gases together. To choose a column, "
                f"name it ({_HOW_TO_NAME})."
            )
        return {"k": best[0]}

    def _listed(self) -> str:
        shown = (f"{at + 1} ({self.titles[at]!r:.40})" for at in self.filled[:12])
        return ", ".join(shown) if any(self.titles) else f"{len(self.filled)} untitled columns"


def _plain(title: str) -> str:
    return spelling(title.lstrip("#% "))


def _names_frequency(titles: list[str]) -> bool:
    return any(_FREQUENCY.match(_plain(title)) for title in titles)


def _in_other_unit(title: str, unit: str) -> bool:
    named = units_in(title) or re.findall(r"\bdb\b", title)
    return bool(named) and unit.lower() not in named


def _ending_in_units(words: list[str]) -> list[str]:
    """Titles of several words each, as in "Frequency in GHz Specific attenuation (dB/km)"."""
    titles = [""]
    for word in words:
        titles[-1] = f"{titles[-1]} {word}".strip()
        if units_in(word) or word.endswith((")", "]", ",")):
            titles.append("")
    return [title for title in titles if title]


def _is_data(row: Row) -> bool:
    return not row.is_comment and sum(map(looks_numeric, row.cells)) >= 2


def _best_reading(tables: list[Table]) -> Table:
    def merit(table: Table) -> tuple[int, int]:
        rows = list(filter(_is_data, islice(table.rows(), _ROWS_TO_JUDGE)))
        return len(rows), -sum(c != "" and not looks_numeric(c) for r in rows for c in r.cells)

    merits = [merit(table) for table in tables]
    found = [table for table, (count, _) in zip(tables, merits, strict=True) if count]
    if not found:
        raise InputError(f"{tables[0].source} has no rows of two numbers: a frequency and its K.")
    if len(found) > 1 and found[0].separator is None:
        sheets = ", ".join(table.source for table in found)
        raise InputError(f"Several sheets hold numbers. Name one of: {sheets}.")
    # Tabs are spaces too, and of equals the first wins.
    return tables[merits.index(max(merits))]


def _split(table: Table) -> tuple[_Header, list[Row]]:
    """What stands above the numbers, and the rows of numbers."""
    everything = list(table.rows())
    rows = [row for row in everything if not row.is_comment]
    start = first = next(at for at, row in enumerate(rows) if _is_data(row))
    # A number with nothing to name it is a broken row, to be refused with the others.
    while start and _is_broken(rows[start - 1], rows[start]):
        start -= 1
    comments = [row for row in everything if row.is_comment and row.number < rows[start].number]
    above = rows[max(start - 2, 0) : start]
    return _Header(table, above, comments, rows[first]), rows[start:]


def _is_broken(row: Row, below: Row) -> bool:
    return len(row.cells) <= len(below.cells) and any(map(looks_numeric, row.cells))


def _refuse_long_rows(header: _Header, rows: list[Row]) -> None:
    """The cells of such a row may have slipped, as after a decimal comma."""
    width = max(header.filled + [at for at, title in enumerate(header.titles) if title]) + 1
    for row in rows:
        if any(cell != "" for cell in row.cells[width:]):
            problem = "there are more cells than in the first row. Give one cell per column."
            raise header.table.error(row.number, str(width + 1), problem)


def _values(
    table: Table, rows: list[Row], columns: list[int], decimal: str | None, hz: float, per_m: float
) -> AbsorptionTable:
    """The table in these rows, whose units are `hz` and `per_m`."""
    numbers = NumberReader(table, (row.cell(at) for row in rows for at in columns), decimal)
    found: dict[float, float] = {}
    repeated: dict[float, str] = {}
    for row in rows:
        frequency, absorption = (numbers.read(row.cell(c), row.number, str(c + 1)) for c in columns)
        for column, value in zip(columns, (frequency, absorption), strict=True):
            if not 0 <= value <= 1e100:
                problem = f"it is {value:g}, but it must lie from 0 to 1e100."
                raise table.error(row.number, str(column + 1), problem)
        if frequency == 0:  # HAPI's grids may start there. No sub-band does.
            continue
        if found.setdefault(frequency * hz, absorption * per_m) != absorption * per_m:
            problem = f"frequency {frequency:g} was given before, with another K. Keep one."
            error = table.error(row.number, str(columns[0] + 1), problem)
            repeated.setdefault(frequency * hz, str(error))
    if not found:
        raise InputError(f"{table.source} has no frequency above 0.")
    if len(repeated) == len(found):
        raise InputError(next(iter(repeated.values())))
    points = np.array(sorted(found.items())).T
    return AmbiguousTable(points[0], points[1], repeated) if repeated else AbsorptionTable(*points)
