"""The command line, suites, leaderboard, figures and training of thz-gym."""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from thz_bench import figures
    from thz_bench.policies import load_policy
    from thz_bench.runner.contenders import compare

__all__ = ["compare", "figures", "load_policy"]

_PLACES = {
    "compare": "runner.contenders:compare",
    "figures": "figures",
    "load_policy": "policies:load_policy",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name not in _PLACES:
        raise AttributeError(f"module 'thz_bench' has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_PLACES[name]}")
