"""What thz-gym tells a user: errors, warnings, and the phrases that these and reprs share."""

import difflib
import logging
from collections.abc import Iterable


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

    `pdd_agent.solve` and `pdd_agent.lower_bound`, which are for the mean delay only, raise it
    before they start work. It is an `InputError`, and so a `ValueError`.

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
