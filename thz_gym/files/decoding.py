"""From a user's file to text: limits of size, encodings, and the formats that are not read."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError, warn

# Formats that are not read: what each one is, and what to save it as.
_AS_TEXT = "Save it as plain text"
_AS_CSV = "Save its table as CSV"
_AS_POINTS = "Save its points as GeoJSON or CSV, for example with QGIS or ogr2ogr"
_MATLAB = "a MATLAB .mat file", "Save its table as CSV, with writetable or writematrix"
_BY_START = {
    b"\xd0\xcf\x11\xe0": ("an old or password-protected Excel workbook", "Save it as xlsx or CSV"),
    b"PK\x03\x04": ("a workbook or a zip archive", _AS_TEXT),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it first"),
    b"%PDF": ("a PDF", _AS_TEXT),
    b"\x89PNG": ("an image", _AS_TEXT),
    b"MATLAB 5.0 MAT": _MATLAB,
    b"MATLAB 7.3 MAT": _MATLAB,
    b"\x89HDF": ("an HDF5 file", _AS_CSV),
    b"\x93NUMPY": ("a NumPy array", "Save it as CSV, with numpy.savetxt"),
    b"PAR1\x15": ("a Parquet file", _AS_CSV),
    b"SQLite format 3\0": ("a GeoPackage or another SQLite database", _AS_POINTS),
    b"\0\0\x27\x0a": ("a shapefile", _AS_POINTS),
}
_BY_MEMBER = {
    ".kml": ("a KMZ file", _AS_POINTS),
    ".shp": ("a zipped shapefile", _AS_POINTS),
    ".npy": ("an archive of NumPy arrays", "Save the table as CSV, with numpy.savetxt"),
    "content.xml": ("an OpenDocument file", "Save it as xlsx or CSV"),
}
_BY_TAG = {
    "gpx": ("a GPX file", _AS_POINTS),
    "kml": ("a KML file", _AS_POINTS),
    "osm": ("an OpenStreetMap file", _AS_POINTS),
    "html": ("a web page", _AS_CSV),
    r"\?xml": ("an XML file", _AS_CSV),
}

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SIGN = "[°±§©®«»€–—‘’“”„…×·№]"
_SIGNS = re.compile(rf"(?<![^\0-\x7f]){_SIGN}|{_SIGN}(?![^\0-\x7f])|\xa0|(?<=m)[²³]|µ(?=[a-zA-Z])")
_ACCENTED = r"(?!.*[^\0-\x7f]{4})(?=.*[a-zA-Z]|.$)[\0-\x7f\xc0-\u017f]+"
# Nothing in a file names its code page. These say what a word looks like when it is the right one.
# chardet and charset-normalizer misread short names in cp1251, cp1252 and cp949 that this reads.
_CODE_PAGES = {
    "cp1252": _ACCENTED,
    "cp1250": _ACCENTED,
    "cp1251": r"[\0-\x7f]*([Ѐ-ЯҐ]+|[Ѐ-ЯҐ]?[а-џґ]+)",
    "cp932": r"[\0-\x7f\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+",
    "euc_kr": r"[\0-\x7f가-힣]+",
    "gbk": r"[\0-\x7f\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+",
}
_WORD = re.compile(r"[a-zA-Z\x80-\U0010ffff]+")


def read_bytes(path: PathLike, most_mb: int) -> bytes:
    """A file's content. A larger one is refused without reading the rest."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_mb * 10**6 + 1)
    except PermissionError as error:  # Windows gives this for a file that is held, too.
        error.strerror = f"{error.strerror}. If it is open in another program, close it there"
        raise
    if len(data) > most_mb * 10**6:
        raise InputError(f"{path} is larger than the limit of {most_mb} MB for such a file.")
    return data


def decode(path: PathLike, data: bytes, encoding: str | None = None) -> str:
    """A file's text, with line feeds for line ends.

    A byte-order mark decides, then `encoding`, then UTF-8 where it fits. Anything else is read in
    the likeliest Windows code page, with a warning. Digits are the same in all of those.
    """
    _refuse_binary(path, data)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or (_checked(encoding) if encoding else _unmarked(path, data))
    try:
        text = data.decode(name)
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(name, "replace") + ".").splitlines())
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not {name}. Save the file as "
            "UTF-8, or name its encoding (--encoding)."
        ) from None
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _checked(encoding: str) -> str:
    """Refuses also the codecs that are not for files, like idna and hex."""
    try:
        b"\xff".decode(encoding, "replace")
        is_for_files = codecs.lookup(encoding).name != "punycode"
    except (LookupError, TypeError, ValueError):
        is_for_files = False
    if not is_for_files:
        raise InputError(f"Unknown encoding {encoding!r}. Give one like cp1252 or gbk.")
    return encoding


def _unmarked(path: PathLike, data: bytes) -> str:
    even, odd = data[:400:2], data[1:400:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 > low.count(0):
            return name
    lenient = data.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    beyond_ascii = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if 4 * broken <= beyond_ascii or lenient.encode() == data:
        return "utf-8"  # A few stray bytes in it are damage, which `decode` reports.
    name = _likeliest_code_page(data)
    example = _odd_words(data.decode(name, "replace"))[0]
    warn(
        f"{path} is not UTF-8, so it was read as {name}, which gives {example!r:.40}. If that is "
        "wrong, save it as UTF-8 or name its encoding (--encoding)."
    )
    return name


def _likeliest_code_page(data: bytes) -> str:
    shares = {}
    for name, pattern in _CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            words = _odd_words(_SIGNS.sub(" ", data.decode(name)))[:1000]
            fitting = sum(re.fullmatch(pattern, word) is not None for word in words)
            shares[name] = fitting / len(words) if words else 1.0
    return max(shares, key=shares.__getitem__, default="latin-1")


def _odd_words(text: str) -> list[str]:
    return [word for word in _WORD.findall(text) if not word.isascii()]


def _refuse_binary(path: PathLike, data: bytes) -> None:
    """Raise `InputError` if these bytes are in a known format that is not text."""
    for start, kind in _BY_START.items():
        if data.startswith(start):
            raise _refusal(path, *kind)
    if Path(path).suffix.lower() == ".mat" and b"\0\0\0" in data[:20]:  # Version 4 has no mark.
        raise _refusal(path, *_MATLAB)


def refuse_archive(path: PathLike, members: Iterable[str]) -> None:
    """Raise `InputError` if a zip archive with these members is known to be no xlsx workbook."""
    names = [name.lower() for name in members]
    for ending, kind in _BY_MEMBER.items():
        if "xl/workbook.xml" not in names and any(name.endswith(ending) for name in names):
            raise _refusal(path, *kind)


def refuse_markup(path: PathLike, text: str) -> None:
    """Raise `InputError` if this text is XML or HTML."""
    start = text.lstrip()[:2000].lower()
    for tag, kind in _BY_TAG.items():
        if start.startswith("<") and re.search(rf"<(\w+:)?{tag}[\s>]", start):
            raise _refusal(path, *kind)


def _refusal(path: PathLike, kind: str, advice: str) -> InputError:
    return InputError(f"{path} is {kind}, which cannot be read here. {advice}.")
