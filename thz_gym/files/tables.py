"""Text files, workbooks and GeoJSON (RFC 7946) as numbered rows of cells."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from thz_gym.files.decoding import decode, read_bytes, refuse_archive, refuse_markup
from thz_gym.files.documents import is_number, parse_json
from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError

Cell = str | float
"""Text, trimmed; or a number, where a workbook stores one."""

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_MOST_LINES, _MOST_LISTED = 1_000_000, 20
_MOST_UNPACKED = 10  # times the limit on the file
_WORKBOOK_AND_SHEET = re.compile(r"(.+\.xls[xm])#(.+)", re.IGNORECASE)
_OPENS_AS_JSON = re.compile(r'\s*(```\w*\s*)?(\[\s*)?\{\s*["}]')
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\ufeff\ud800-\udfff]"
)

FEATURE = "feature"
_MOST_CELLS = 10_000_000
_WGS_84 = re.compile(r"CRS:?84|\b(4326|4979)\b", re.IGNORECASE)


class Row(NamedTuple):
    """A row that is not empty."""

    number: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[Cell]
    is_comment: bool = False

    def cell(self, column: int) -> Cell:
        """The cell in this column, or "" past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    source: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    row_word: str = "row"

    def error(self, row: int, column: str, problem: str) -> InputError:
        """An error that names the file, the row and the column."""
        return InputError(f"{self.source}, {self.row_word} {row}, column {column}: {problem}")


def readings(
    path: PathLike,
    most_mb: int,
    encoding: str | None = None,
    read_json: Callable[[PathLike, str], Table] | None = None,
) -> list[Table]:
    """Every way to read a file. The caller knows what to look for, and so picks one.

    "book.xlsx#Name" stands for one sheet. `read_json` makes a table of a text that is JSON.
    """
    path, sheet = split_sheet(path)
    data = read_bytes(path, most_mb)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(path, data, sheet, most_mb)
    text = decode(path, data, encoding)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    refuse_markup(path, text)
    if read_json and (_OPENS_AS_JSON.match(text) or Path(path).suffix.lower() == ".geojson"):
        return [read_json(path, text)]
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path} has more than the limit of {_MOST_LINES} lines.")
    lines = text.split("\n")
    return [Table(str(path), partial(_text_rows, path, lines, mark), mark) for mark in _SEPARATORS]


def split_sheet(path: PathLike) -> tuple[PathLike, str | None]:
    """The file and the sheet in "book.xlsx#Name". Any other path names no sheet."""
    named = _WORKBOOK_AND_SHEET.fullmatch(str(path))
    return (named[1], named[2]) if named and not Path(path).exists() else (path, None)


def as_text(cell: Cell) -> str:
    """A cell on one line. A workbook's 12.0 is "12"."""
    return " ".join(cell.split()) if isinstance(cell, str) else repr(cell).removesuffix(".0")


def listed(items: Sequence[object]) -> str:
    """Like "4, 6, 8", cut short if there are many."""
    rest = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + rest


def _text_rows(path: PathLike, lines: list[str], separator: str) -> Iterator[Row]:
    if separator == SPACES:
        split = (" ".join(line.lstrip("# \t").split()) + "\n" for line in lines)
    else:
        # A quote in a comment opens no cell.
        split = (
            line.replace('"', "") + "\n" if line[:2] == "# " else line + "\n" for line in lines
        )
    reader = csv.reader(split, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for raw in reader:
            cells = [_tidy(cell) for cell in raw]
            if any(cells):
                alone = separator == SPACES or not any(cells[1:])
                hashed = lines[number - 1].lstrip().startswith(("#", "```"))
                yield Row(number, cells, alone and hashed and not _is_value(lines[number - 1]))
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, row {number}: a cell runs on for over {csv.field_size_limit()} characters. "
            "Check that the file is a table, and that each quote is closed."
        ) from None


def _is_value(line: str) -> bool:
    """Whether a line that starts with # holds a spreadsheet's error or a name like #7."""
    return re.match(r"\s*#(\d|N/A|[A-Z/0]+[!?])", line) is not None


def _tidy(value: Any) -> Cell:
    """Any value as a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else str(value)
    text = "" if value is None else str(value)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return text.strip()


def _sheets(path: PathLike, data: bytes, only: str | None, most_mb: int) -> list[Table]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked_mb = sum(member.file_size for member in archive.infolist()) / 1e6
            refuse_archive(path, archive.namelist())
        sheets = _read_workbook(data) if unpacked_mb <= _MOST_UNPACKED * most_mb else None
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(
            f"{path} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    if sheets is None:
        raise InputError(
            f"{path} unpacks to {unpacked_mb:.0f} MB, past the limit of "
            f"{_MOST_UNPACKED * most_mb} MB. Save the sheet by itself."
        )
    chosen = [name for name in sheets if only is None or name.casefold() == only.casefold()]
    if not chosen:
        raise InputError(f"{path} has no sheet {only!r}. It has: {', '.join(sheets)}.")
    return [Table(f"{path}#{name}", sheets[name].__iter__) for name in chosen]


def _read_workbook(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Some programs state a size smaller than the sheet, which would drop rows.
            sheet.reset_dimensions()
            rows = (list(map(_tidy, row)) for row in sheet.iter_rows(values_only=True))
            sheets[sheet.title] = [
                Row(number, cells)
                for number, cells in enumerate(rows, 1)
                if any(cell != "" for cell in cells)
            ]
    return sheets


def points_table(path: PathLike, text: str) -> Table:
    """Longitude, latitude and properties. Row 0 is the header, and row n is feature n."""
    features = _features(path, parse_json(path, text))
    _refuse_other_shapes(path, features)
    properties = [_properties(feature) for feature in features]
    keys = list(dict.fromkeys(key for known in properties for key in known))
    points = [_points(path, number, feature) for number, feature in enumerate(features, 1)]
    if len(keys) * sum(map(len, points)) > _MOST_CELLS:
        raise InputError(f"{path} has too many properties ({len(keys)}). Keep those that are read.")
    rows = [Row(0, ["longitude", "latitude", *map(_tidy, keys), "height (third coordinate)"])]
    for number, (known, places) in enumerate(zip(properties, points, strict=True), 1):
        cells = [_tidy(known.get(key)) for key in keys]
        for lon, lat, *more in places:
            height = _tidy(more[0]) if more and more[0] else ""
            rows.append(Row(number, [float(lon), float(lat), *cells, height]))
    return Table(str(path), rows.__iter__, row_word=FEATURE)


def _features(path: PathLike, data: Any) -> list[Any]:
    kind = data.get("type") if isinstance(data, dict) else None
    if kind == "FeatureCollection" and isinstance(data.get("features"), list):
        features: list[Any] = data["features"]
    elif kind in ("Feature", "Point", "MultiPoint"):
        features = [data if kind == "Feature" else {"geometry": data}]
    else:
        raise InputError(
            f"{path} is JSON, but not a GeoJSON collection of points. Save it as that, or as CSV."
        )
    if data.get("crs") and not _WGS_84.search(str(data["crs"])):
        raise InputError(
            f"{path} states the coordinate system {data['crs']!r:.100}. Save it in WGS 84 "
            "(EPSG:4326), or as CSV with x and y in metres."
        )
    if not features:
        raise InputError(f"{path} has no features.")
    return features


def _properties(feature: Any) -> dict[str, Any]:
    if not isinstance(feature, dict):
        return {}
    known = {"id": feature["id"]} if "id" in feature else {}
    return known | feature["properties"] if isinstance(feature.get("properties"), dict) else known


def _shape(feature: Any) -> str:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    return f"{kind!s:.40}" if kind else "without geometry"


def _refuse_other_shapes(path: PathLike, features: list[Any]) -> None:
    shapes = enumerate(map(_shape, features), 1)
    others = {number: shape for number, shape in shapes if shape not in ("Point", "MultiPoint")}
    if others:
        kinds = [f"{count} {shape}" for shape, count in Counter(others.values()).most_common()]
        verb = "are" if len(others) > 1 else "is"
        raise InputError(
            f"{path}: {len(others)} of {len(features)} features {verb} not a Point "
            f"({listed(kinds)}): {FEATURE} {listed(list(others))}. A site is a Point, so remove "
            "those, or replace each by its centroid."
        )


def _points(path: PathLike, number: int, feature: Any) -> list[Any]:
    given = feature["geometry"].get("coordinates")
    points = [given] if _shape(feature) == "Point" else given
    if not (isinstance(points, list) and points and all(map(_is_position, points))):
        raise InputError(
            f"{path}, {FEATURE} {number}: the coordinates are {given!r:.60}, but a point must be "
            "[longitude, latitude] in numbers."
        )
    return points


def _is_position(point: Any) -> bool:
    return isinstance(point, list) and len(point) >= 2 and all(map(is_number, point[:2]))
