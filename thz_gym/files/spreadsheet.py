"""CSV that spreadsheets open as it was meant."""

import csv
import io
from collections.abc import Iterable, Sequence

from thz_gym.files.atomic import PathLike, write_text

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically. Text that would run as a formula gets an apostrophe in front."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    text = out.getvalue()
    # Excel takes a file without a byte-order mark to be in the local code page.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
