"""The command line, suites, leaderboard, figures and training of thz-gym."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from thz_bench.policies import load_policy

__all__ = ["load_policy"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name != "load_policy":
        raise AttributeError(f"module 'thz_bench' has no attribute {name!r}")
    from thz_bench.policies import load_policy

    return load_policy
