"""Settings as users type them: `name=value`, wherever it stands, and lists of seeds."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pdd_agent.registry import check_options
from thz_gym.files.documents import is_too_deep
from thz_gym.support.messages import InputError

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_MOST_SEEDS, _HIGHEST_SEED = 1000, 2**32 - 1


def split_assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    """The two sides of "name=value". The `flag` and its `example` are for the message."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InputError(f"{flag} takes name=value, like {example}, but was given {text!r}.")
    return name, value


def option_texts(assignments: Iterable[str], flag: str) -> dict[str, str]:
    """The text of each option in these "name=value", none of which may be given twice."""
    texts: dict[str, str] = {}
    for assignment in assignments:
        name, text = split_assignment(assignment, flag, "shrink=0.5")
        if name in texts:
            raise InputError(f"The option {name} is given twice. Give it once.")
        texts[name] = text
    return texts


def split_options(spec: str, flag: str) -> tuple[str, dict[str, str]]:
    """The two parts of `HEAD[:key=value,...]`. The head may hold colons, and a value commas."""
    head, *rest = re.split(r":(?=\w+=)", spec, maxsplit=1)
    return head, option_texts(re.split(r",\s*(?=\w+=)", rest[0]) if rest else (), flag)


def value_of(text: str, counts: bool = True) -> Any:
    """A finite number, true, false, none or JSON where the text is one, and otherwise the text.

    With `counts`, a whole number like 1e5 is an int. A user's own code gets Python's float.
    """
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        number = float(text)
        if counts and "e" in text.lower() and number.is_integer() and abs(number) < 2**53:
            return int(number)
        return number if math.isfinite(number) else text
    try:
        value = json.loads(text)
        json.dumps(value, allow_nan=False)
    except (ValueError, RecursionError):
        return text
    return text if is_too_deep(value) else value


def check_typed_options(solver: str, options: Mapping[str, Any]) -> None:
    """As `check_options`, for options that were typed."""
    if "progress" in options:
        raise InputError("The option progress is a Python function. Leave it out.")
    check_options(solver, options)


def seeds_of(texts: Sequence[str]) -> list[int]:
    """The seeds that each `--seed` names, like 3, 0,1,2 or 0-2, each once."""
    seeds: list[int] = []
    for part in ",".join(texts).split(","):
        ends = re.fullmatch(r"\s*(\d{1,20})(?:-(\d{1,20}))?\s*", part)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (1, 0)
        if last < first:
            raise InputError(f"--seed has {part!r:.60}. Write it like 3, 0,1,2 or 0-2.")
        if last > _HIGHEST_SEED:
            raise InputError(f"--seed is {last}, but it must be from 0 to {_HIGHEST_SEED}.")
        if len(seeds) + last - first >= _MOST_SEEDS:
            raise InputError(f"--seed names more than {_MOST_SEEDS} seeds. Give fewer.")
        seeds += range(first, last + 1)
    return list(dict.fromkeys(seeds))
