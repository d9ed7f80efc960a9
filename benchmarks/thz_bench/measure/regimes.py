"""Random small scenarios far from the paper's setting, on which a search is likely to fail."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from thz_gym import InputError, Parameters, Scenario

Changes = dict[str, Any]


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """A log-uniform draw."""
    return float(low * (high / low) ** rng.random())


def _nearly_full(rng: np.random.Generator) -> Changes:
    return {"utilisation": rng.uniform(0.88, 0.98), "arrival_spread": rng.uniform(0.2, 0.8)}


def _many_units(rng: np.random.Generator) -> Changes:
    units = int(_between(rng, 10, 100))
    servers = {"computing_units": units, "service_rate_per_s": 8 / units}
    return servers | {"utilisation": rng.uniform(0.8, 0.95), "arrival_spread": 0.5}


def _water_line(rng: np.random.Generator) -> Changes:
    """Sub-bands across the absorption line at 380 GHz or at 448 GHz."""
    start_hz = rng.choice([380e9, 448e9]) - rng.uniform(4e9, 14e9)
    return {"base_frequency_hz": start_hz, "bandwidth_hz": rng.uniform(1e9, 3e9)}


def _wide_bands(rng: np.random.Generator) -> Changes:
    spectrum = {"base_frequency_hz": rng.uniform(3e11, 5e11), "bandwidth_hz": 1e10}
    return spectrum | {"spare_bands": int(rng.integers(3))}


def _far_apart(rng: np.random.Generator) -> Changes:
    return {"more_uavs": int(rng.integers(1, 3)), "min_separation_m": rng.uniform(30, 70)}


def _weak_uavs(rng: np.random.Generator) -> Changes:
    return {"uav_power_w": _between(rng, 0.003, 0.2)}


def _strong_links(rng: np.random.Generator) -> Changes:
    return {"antenna_gain_db": rng.uniform(10, 40), "task_bits": _between(rng, 8e7, 2e9)}


def _few_blockers(rng: np.random.Generator) -> Changes:
    density = _between(rng, 0.003, 0.1)
    return {"blocker_density_per_m2": density, "uav_altitude_m": _between(rng, 5, 80)}


_CHANGES: dict[str, Callable[[np.random.Generator], Changes]] = {
    "nearly-full": _nearly_full,
    "many-units": _many_units,
    "water-line": _water_line,
    "wide-bands": _wide_bands,
    "far-apart": _far_apart,
    "weak-uavs": _weak_uavs,
    "strong-links": _strong_links,
    "few-blockers": _few_blockers,
}
REGIMES = (*_CHANGES, "two-at-once")
_SIZES = ((4, 2, 2), (8, 3, 2), (12, 3, 3), (20, 4, 3))  # IoTs, servers, UAVs
_NEARLY_FULL = Parameters(arrival_spread=0.5, arrival_rate_per_s=1.52)


def draw_case(seed: int) -> tuple[str, Scenario]:
    """A regime's name and a scenario. Successive seeds go through all regimes and sizes."""
    rng, name = np.random.default_rng(seed), REGIMES[seed % len(REGIMES)]
    while True:
        changes: Changes = {}
        for part in [name] if name in _CHANGES else rng.choice(list(_CHANGES), 2, replace=False):
            changes |= _CHANGES[part](rng)
        try:
            return name, Scenario.sample(_parameters(_SIZES[seed % len(_SIZES)], changes), seed)
        except InputError:  # The rates fit no packing, or the UAVs have no room.
            continue


def draw_unequal(seed: int, size: tuple[int, int, int]) -> Scenario:
    """Sizes up to 30 times apart, and capacities up to 10 times, at 30 to 90% of all capacity.

    `size` counts IoTs, servers and UAVs. Links are weak or strong, and rates equal or not.
    """
    rng, (n_iots, n_mecs, _) = np.random.default_rng(seed), size
    while True:
        units, capacities = rng.integers(1, 9, n_mecs), 10 ** rng.random(n_mecs)
        changes = {
            "computing_units": units,
            "service_rate_per_s": 8 * capacities / capacities.mean() / units,
            "task_bits": _between(rng, 1e6, 3e7) * 30 ** rng.random(n_iots),
            "utilisation": rng.uniform(0.3, 0.9),
            "arrival_spread": rng.choice([0, 0.5]),
            "antenna_gain_db": rng.choice([0, 16, 30]),
        }
        with suppress(InputError):  # The rates fit no packing.
            return Scenario.sample(_parameters(size, changes), rng)


def _across_a_water_line(seed: int) -> Scenario:
    changes = _water_line(np.random.default_rng(seed))
    return Scenario.sample(_parameters(_SIZES[1 + seed % 3], changes), seed)


HARD_FOR_PDD: dict[str, Callable[[int], Scenario]] = {
    "nearly-full": partial(Scenario.sample, _NEARLY_FULL),
    "water-line": _across_a_water_line,
}
"""From a seed: unequal rates at 95% of the capacity, and 8 to 20 IoTs on very unequal sub-bands."""


def _parameters(size: tuple[int, int, int], changes: Changes) -> Parameters:
    n_iots, n_mecs, n_uavs = size
    if "utilisation" in changes:
        capacity_per_s = n_mecs * Parameters().server_capacity_per_s
        changes["arrival_rate_per_s"] = changes.pop("utilisation") * capacity_per_s / n_iots
    return Parameters(
        n_iots=n_iots,
        n_mecs=n_mecs,
        n_uavs=n_uavs + changes.pop("more_uavs", 0),
        n_bands=n_iots + changes.pop("spare_bands", 0),
        area_m=100.0 * n_mecs,
        **changes,
    )
