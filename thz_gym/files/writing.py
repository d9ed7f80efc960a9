"""Writing a file so that a crash leaves the old content or the new, never a part."""

import csv
import errno
import io
import os
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PureWindowsPath

from thz_gym.support.messages import InputError

PathLike = str | os.PathLike[str]

_ON_WINDOWS = sys.platform == "win32"
_PAUSES_S = (0.05, 0.1, 0.2, 0.4, 0.8)  # A virus scanner or a sync client soon lets go of a file.
_RESERVED_ON_WINDOWS = re.compile(
    r"(CON|PRN|AUX|NUL|CON(IN|OUT)\$|(COM|LPT)[1-9¹²³]) *(\..*)?|"
    r'.*[<>:"|?*\0-\x1f].*|.*[^.]\.+|.* ',
    re.IGNORECASE,
)

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a hidden file, with the same suffix, that takes the place of `path` on success.

    Close that file within the block, since Windows cannot rename an open one. If another program
    keeps holding `path`, the new content is left beside it, and an `InputError` says where.
    """
    target = _target(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_in(target.parent, target.suffix)
    try:
        yield draft
        if not (_once_free(lambda: _flush(draft)) and _once_free(lambda: draft.replace(target))):
            raise _held(path, _set_aside(draft, target))
    except OSError as error:
        if error.errno is None or str(error.filename or draft) != str(draft):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now if `replacing` would fail later. Leaves nothing behind."""
    target = _target(path)
    folder = next((parent for parent in target.parents if parent.exists()), target.parent)
    # On Windows, `tempfile` tries name after name, for hours, in a folder that it may not write.
    probe = _draft_in(folder)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror} ({folder}). Choose another folder."
        ) from None
    _once_free(probe.unlink)
    if _ON_WINDOWS and target.exists() and not _once_free(lambda: target.open("r+b").close()):
        raise _held(path)


def _target(path: PathLike) -> Path:
    if _ON_WINDOWS:
        given = PureWindowsPath(path)
        for name in filter(_RESERVED_ON_WINDOWS.fullmatch, given.parts[bool(given.anchor) :]):
            raise InputError(f"Cannot write {path}: Windows forbids the name {name!r}. Change it.")
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file's name.")
    return target


def _draft_in(folder: Path, suffix: str = "") -> Path:
    """A free name. It is short, because a path on Windows may have only 259 characters."""
    return folder / f".{uuid.uuid4().hex[:12]}{suffix}"


def _flush(draft: Path) -> None:
    with draft.open("r+b") as written:  # Windows flushes only a file that is open for writing.
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network drives cannot.
                raise


def _once_free(action: Callable[[], object]) -> bool:
    """Do this to a file, and wait a little if another program holds it. False if it stays held."""
    for pause_s in (*_PAUSES_S, 0):
        try:
            action()
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            time.sleep(pause_s)
        else:
            return True
    return False


def _set_aside(draft: Path, target: Path) -> str:
    """Give the draft a free name that no reader of the folder looks for, and say which."""
    spares = (target.with_name(f"{target.name}.new{n or ''}") for n in count())
    spare = next(spare for spare in spares if not spare.exists())
    with suppress(OSError):
        draft.rename(spare)
        return f" It is unchanged, and the new content is beside it in {spare.name}."
    return " It is unchanged."


def _held(path: PathLike, outcome: str = "") -> InputError:
    return InputError(
        f"Cannot write {path}: it is open in another program, or read-only.{outcome} "
        "Close it there, and try again."
    )


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table that spreadsheets open as it was meant. No text in it runs as a formula."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    text = out.getvalue()
    # Excel takes a file without a byte-order mark to be in the local code page.
    write_text(path, text if text.isascii() else "\ufeff" + text)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands out of a folder. Leaves no file behind, nor a new folder if empty."""
    from filelock import FileLock, Timeout

    new = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / ".lock"
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait until it ends, or choose another folder."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows deletes no open file, but there `release` does it.
            path.unlink()
        lock.release()
        with suppress(OSError):
            for empty in new:
                empty.rmdir()
