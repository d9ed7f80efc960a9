"""How thz-gym tells a user of bad or doubtful input: errors, warnings, and checks of one value."""

import difflib
import logging
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The user's input is at fault. The message names the cause and the fix.

    The command line prints it as one line. Any other exception there is a bug in thz-gym, and
    keeps its traceback.

    Examples:
        >>> try:
        ...     thz_gym.Parameters(n_uav=5)
        ... except thz_gym.InputError as error:
        ...     print(error)
        Unknown parameter 'n_uav'. Did you mean 'n_uavs'?
    """


class TooLargeError(InputError):
    """The problem is past a stated size limit. The message gives the size, the limit and a fix.

    `pdd_agent.solve` and `pdd_agent.lower_bound` raise it before they start work. It is an
    `InputError`, and so a `ValueError`.

    Examples:
        >>> try:
        ...     pdd_agent.solve(thz_gym.Scenario.sample(seed=0), "exhaustive")
        ... except pdd_agent.TooLargeError as error:
        ...     print(str(error).split(", but")[0])
        exhaustive takes at most 3,000,000 discrete choices
    """


class UnknownKeywordError(InputError, TypeError):
    """A keyword of `gym.make` is unknown. Libraries such as TorchRL probe for this `TypeError`."""


def warn(message: str) -> None:
    """Report input that can be used, but may not mean what the user thinks."""
    logging.getLogger("thz_gym").warning("Warning: %s", message)


def counted(count: int, noun: str) -> str:
    """Such as "1 server" or "4 servers"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."
    return f"Unknown {kind} {name!r}. {hint}"


def require_type(name: str, value: object, kind: type) -> None:
    """Raise `InputError` unless the value is of this kind."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is {value!r:.60}, but it must be a {kind.__name__}.")


def require_count(name: str, value: Any, most: float = math.inf) -> int:
    """A whole number from 1 to `most`, or `InputError`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        end = f"to {most}" if most < math.inf else "up"
        raise InputError(f"{name} is {value!r:.60}, but it must be a whole number from 1 {end}.")
    return int(value)


def require_number(name: str, value: Any, least: float, most: float) -> float:
    """A number from `least` to `most`, or `InputError`."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < least or not value <= most:
        raise InputError(
            f"{name} is {value!r:.60}, but it must be a number from {least:g} to {most:g}."
        )
    return float(value)


def require_flag(name: str, flag: object) -> None:
    """Raise `InputError` unless this is True or False."""
    if not isinstance(flag, bool):
        raise InputError(f"{name} is {flag!r:.60}, but it must be True or False.")


def require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise `InputError` for the first name that is not known."""
    for name in names:
        if name not in known:
            raise InputError(unknown_name(kind, name, known))
