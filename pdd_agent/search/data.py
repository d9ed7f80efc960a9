"""The search's data: what stays fixed, such as neighbours and tables, and the layout of the rest.

`own_s` and `weight` are terms of the closed form in `responses.power`.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdd_agent.pdd.bands import band_inequality
from pdd_agent.pdd.delays import direct_delays_s
from thz_gym.compiled import inline_kernel
from thz_gym.inner_solver.lookup import rank_bands
from thz_gym.model.arrays import Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.physics.queueing import STABLE_SHARE, erlang_c

Struct: TypeAlias = Any  # A NumPy record.
Structs: TypeAlias = Any  # An array of them.

NO_IOT = -1

ROUTE = np.dtype(
    [
        ("iot", "i8"),
        ("mec", "i8"),
        ("relay", "i8"),
        ("band", "i8"),
        ("power_w", "f8"),  # the power at which the second hop was fitted
        ("own_s", "f8"),  # the direct delay, or the first hop plus the fit's a
        ("weight", "f8"),  # the fit's w; 0 for a direct link
        ("in_focus", "?"),  # whether the present round works on this IoT
        # For a deadline:
        ("boost", "f8"),  # the factor on `weight` when the UAV's power is shared; at least 1
        ("slack_s", "f8"),  # the time that is left for the second hop
        ("next", "i8"),  # another IoT of the same UAV, or `NO_IOT`
    ],
    align=True,
)

UAV = np.dtype(
    [
        ("weight", "f8"),  # the sum over its IoTs
        ("relayed", "f8"),  # how many IoTs
        # For a deadline:
        ("added_weight", "f8"),  # what the boosts add to `weight`
        ("first", "i8"),  # the start of the list of its IoTs, or `NO_IOT`
        ("binding", "?"),  # whether Theorem 2's powers would make one of them late
    ],
    align=True,
)

SERVER = np.dtype([("served", "f8"), ("load_per_s", "f8"), ("wait_s", "f8")])

QUEUE = np.dtype(
    [
        ("per_task_s", "f8"),  # 1 / sμ
        ("slower_s", "f8"),  # by how much its 1/μ is above the fastest server's
        ("table", "i8"),  # its row of `wait_chance`
    ]
)
TERMS = np.dtype(
    [
        ("knee", "f8"),  # see `wait_s`
        # For a deadline:
        ("allowed_s", "f8"),  # as in `SearchData`
        ("penalty_s", "f8"),  # the most that one late IoT adds to the cost
        ("ramp_s", "f8"),  # the penalty rises in a straight line until the IoT is this late
        ("surcharge_s", "f8"),  # what the deadline adds to the present cost
        ("lateness", "f8"),  # the penalties of the last plan priced, over `penalty_s`
    ]
)

HARD_KNEE = 1 - STABLE_SHARE
"""The `knee` at which `wait_s` is true for every stable load."""

RAMP_SHARE = 1e-5
"""In a final cost, an IoT counts as late once it is this share over `allowed_s`."""

_NEAR_IOTS = 20
_NEAR_MECS = 6
_ERLANG_STEPS = 512


def empty_records(count: int, dtype: np.dtype[np.void]) -> Structs:
    """Structs of zeros, whose fields are attributes in Python as they are in kernels."""
    return np.zeros(count, (np.record, dtype))


class SearchData(NamedTuple):
    """A scenario, prepared for the search."""

    model: Model
    layout: Layout
    near_iots: Ints  # (I, ≤ 20) nearest first
    near_mecs: Ints  # (I, ≤ 6) nearest first
    direct_s: Floats  # (I, J) on the best sub-band
    queues: Structs  # (J,)
    wait_chance: (
        Floats  # For each s, Erlang C against the square root of the spare share of capacity
    )
    bands: Ints  # (≤ 2I,) the sub-bands worth trying, best first
    band_inequality: float
    tight_per_s: float  # two servers with less spare capacity than this are a packing problem
    allowed_s: float  # the deadline without `least_service_s`; infinite if there is none
    late_s: float  # a penalty for a late IoT that outweighs any change in the delays


def search_data(model: Model, layout: Layout) -> SearchData:
    """Prepare a scenario."""
    iots, n_iots = layout.iot_xy_m @ [1, 1j], len(layout.iot_xy_m)
    near_iots, near_mecs = (
        np.argsort(abs(iots[:, None] - xy_m @ [1, 1j]), axis=1, kind="stable")[:, :most].copy()
        for xy_m, most in ((layout.iot_xy_m, _NEAR_IOTS), (layout.mec_xy_m, _NEAR_MECS))
    )
    bands = rank_bands(model)[: 2 * n_iots]
    on_best_band = model._replace(
        snr_per_w_at_1m=model.snr_per_w_at_1m[bands[:1]],
        absorption_per_m=model.absorption_per_m[bands[:1]],
    )
    rates = layout.rate_per_s
    tight_per_s = 1.2 * rates.mean() if rates.min() < rates.max() else -math.inf
    queues, servers = empty_records(len(layout.servers), QUEUE), layout.servers
    units, queues["table"] = np.unique(servers["units"], return_inverse=True)
    queues["per_task_s"] = STABLE_SHARE / servers["max_load_per_s"]
    queues["slower_s"] = 1 / servers["service_rate_per_s"] - least_service_s(layout)
    return SearchData(
        model,
        layout,
        near_iots,
        near_mecs,
        direct_delays_s(on_best_band, layout, math.inf)[:, :, 0].copy(),
        queues,
        np.array([_wait_chances(count) for count in units.tolist()]),
        bands,
        band_inequality(model, n_iots),
        tight_per_s,
        math.inf,
        0.0,
    )


def least_service_s(layout: Layout) -> float:
    """The 1/μ of the fastest server. Every task takes at least this long."""
    return 1 / float(layout.servers["service_rate_per_s"].max())


def with_deadline(data: SearchData, deadline_s: float, mean_delay_s: float) -> SearchData:
    """The same scenario with a deadline. `mean_delay_s` is the least delay without one."""
    # The margin covers the ramp, and the error of the table of Erlang C.
    allowed_s = (deadline_s - least_service_s(data.layout)) * (1 - 5 * RAMP_SHARE)
    late_s = min(1e3 * len(data.direct_s) * mean_delay_s, 1e15 * allowed_s)
    return data._replace(allowed_s=allowed_s, late_s=late_s)


@lru_cache(maxsize=16)
def _wait_chances(units: int) -> Floats:
    """The steps are finest near full load, where Erlang C of many units changes fastest."""
    return erlang_c(units, units * (1 - np.linspace(0, 1, _ERLANG_STEPS + 1) ** 2))


@inline_kernel
def wait_s(data: SearchData, mec: int, load_per_s: float, knee: float) -> float:
    """A task's mean time at a server beyond `least_service_s`. More units take no longer to price.

    Once less than the share `knee` of the capacity is spare, the wait rises in a straight line,
    past the capacity too. So an anneal can go from one packing to another through overloads.
    """
    queue = data.queues[mec]
    spare = 1.0 - load_per_s * queue.per_task_s
    kept = max(spare, knee)
    place, inverse = math.sqrt(kept) * _ERLANG_STEPS, 1.0 / kept
    step, table = min(int(place), _ERLANG_STEPS - 1), data.wait_chance
    low, high = table[np.uint64(queue.table), step], table[np.uint64(queue.table), step + 1]
    chance = low + (place - step) * (high - low)
    return float(queue.per_task_s * inverse * (chance + (kept - spare) * inverse) + queue.slower_s)
