"""The largest problems that solvers and environments take.

`Track` and `FleetEpisode` have the same limits. `Scenario` and `evaluate` take larger problems, so
that a stored result always opens.
"""

import numpy as np

from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import TooLargeError

MOST_PAIRS_IN_A_SCENARIO = 2_000_000_000
MOST_BYTES = 8 * 2**30
MOST_UAVS = 1000
MOST_SLOTS = 100_000
MOST_COMPUTING_UNITS = 10_000
MOST_PAIRS = 30_000_000
"""Of an IoT and a server, or of an IoT and a UAV."""


def require_size(subject: str, advice: str, **sizes: tuple[int, int]) -> None:
    """Raise `TooLargeError` if any `what=(count, limit)` is past its limit."""
    for what, (count, limit) in sizes.items():
        if count > limit:
            raise TooLargeError(
                f"{subject} takes at most {limit:,} {what.replace('_', ' ')}, but this scenario "
                f"has {count:,}. {advice}"
            )


def require_packable(n_iots: int, n_mecs: int) -> None:
    """Raise `TooLargeError` where even the test that the load fits would take many seconds."""
    pairs = (n_iots * n_mecs, MOST_PAIRS_IN_A_SCENARIO)
    require_size("A Scenario", "Split the area.", pairs_of_IoT_and_server=pairs)


def require_memory(n: int, bytes_each: int) -> None:
    """Raise `TooLargeError` if n episodes of this size are too many for one environment."""
    if n * bytes_each > MOST_BYTES:
        most = MOST_BYTES // bytes_each
        advice = f"Set num_envs to {most:,} or less" if most else "Use fewer nodes or slots"
        episodes = f"{n:,} episodes of this size need" if n > 1 else "An episode of this size needs"
        raise TooLargeError(
            f"{episodes} about {n * bytes_each / 2**30:,.1f} GiB, but an "
            f"environment takes at most {MOST_BYTES // 2**30} GiB. {advice}."
        )


def require_tractable(p: Parameters) -> None:
    """Raise `TooLargeError` for a problem that no solver or environment could finish."""
    require_size(
        "thz-gym",
        "Split the area.",
        UAVs=(p.n_uavs, MOST_UAVS),
        pairs_of_IoT_and_server=(p.n_iots * p.n_mecs, MOST_PAIRS),
        pairs_of_IoT_and_UAV=(p.n_iots * p.n_uavs, MOST_PAIRS),
    )
    require_size(
        "thz-gym",
        "Use fewer units with a higher service_rate_per_s.",
        computing_units=(int(np.max(p.computing_units)), MOST_COMPUTING_UNITS),
    )


def require_searchable(subject: str, p: Parameters) -> None:
    """Raise `TooLargeError` past the size limit of the local searches."""
    require_size(
        subject,
        "Split the area, or use the solver 'nearest'.",
        IoTs=(p.n_iots, 3000),
        servers=(p.n_mecs, 3000),
        UAVs=(p.n_uavs, 500),
        bands=(p.band_count, 6000),
    )
