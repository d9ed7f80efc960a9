"""JSON and TOML, with errors that name the file and the line."""

import json
import re
import sys
import tomllib
from collections.abc import Callable
from itertools import chain
from typing import Any

from thz_gym.files.decoding import decode, read_bytes
from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError

_MOST_JSON_MB = 100
_MOST_LEVELS = 100
_LONG_DOTTED_KEY = re.compile(
    rf"""(?m)^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{_MOST_LEVELS}}}"""
)
_STRING_OR_ODD_SPACE = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|([\xa0\u202f\u3000])""")


def read_json(path: PathLike) -> Any:
    """The value in a JSON file, in whatever encoding it was saved."""
    return parse_json(path, decode(path, read_bytes(path, _MOST_JSON_MB)))


def parse_json(path: PathLike, text: str) -> Any:
    """The value in this file's text. A key given twice is an error."""
    return _parse(path, text, "JSON", lambda plain: json.loads(plain, object_pairs_hook=unique))


def parse_toml(path: PathLike, text: str) -> Any:
    """The table in this file's text."""
    if _LONG_DOTTED_KEY.search(text):  # The parser's time grows with the square of its length.
        raise _too_deep(path, "TOML")
    if re.search(r"\b0[xob]\w{1000}", text):  # The parser takes it, but Python cannot print it.
        raise InputError(f"{path} holds a number that is too long: over 1000 digits.")
    return _parse(path, text, "TOML", tomllib.loads)


def is_number(value: object) -> bool:
    """Whether a parsed value is a finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) <= sys.float_info.max


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A dictionary in which no value hides another."""
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"the key {key!r} is given twice")
        members[key] = value
    return members


def _parse(path: PathLike, text: str, form: str, loads: Callable[[str], Any]) -> Any:
    if not text.strip():
        raise InputError(f"{path} is empty, but should hold {form}.")
    if not text.isascii():  # Text copied from a web page brings no-break spaces,
        text = _STRING_OR_ODD_SPACE.sub(lambda found: " " if found[1] else found[0], text)
    if text.startswith("```"):  # and text copied from a README brings its fence.
        text = re.sub(r"(?m)^```\w*$", "", text)
    try:
        value = loads(text)
    except RecursionError:
        raise _too_deep(path, form) from None
    except ValueError as error:
        place = re.search(r"line (\d+),? column \d+(?: \(char \d+)?\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f" That line is {line!r}." if 0 < len(line) <= 100 else ""
        raise InputError(f"{path} is not valid {form}: {error}.{shown}") from None
    if is_too_deep(value):
        raise _too_deep(path, form)
    return value


def is_too_deep(value: Any) -> bool:
    """Whether showing or storing this value could overflow the stack, though parsing did not."""
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(_MOST_LEVELS):
        members = chain.from_iterable(v.values() if type(v) is dict else v for v in level)
        level = [member for member in members if type(member) in (dict, list)]
        if not level:
            return False
    return True


def _too_deep(path: PathLike, form: str) -> InputError:
    return InputError(f"{path} is nested too deeply: the limit is {_MOST_LEVELS} levels of {form}.")


class NewerFormatError(InputError):
    """A later release wrote the data, so this one must neither use nor replace it."""


def require_format(what: str, found: object, newest: int) -> None:
    """Raise `InputError` unless the format `found` in stored data is one from 1 to `newest`."""
    if is_number(found) and found in range(1, newest + 1):
        return
    known = f"formats 1 to {newest}" if newest > 1 else "format 1"
    text = f"{what} has format {found!r:.60}, but this release reads {known}."
    if isinstance(found, int) and found > newest:
        raise NewerFormatError(f"{text} Upgrade thz-gym.")
    raise InputError(f"{text} It is damaged, or thz-gym did not write it.")
