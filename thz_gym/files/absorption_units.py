"""The units of an absorption table, and a check against ITU-R P.676 that shows a wrong one."""

import re
from collections.abc import Mapping

import numpy as np

from thz_gym.files.cells import plain
from thz_gym.model.parameters import Parameters
from thz_gym.physics.absorption import (
    HIGHEST_FREQUENCY_HZ,
    LOWEST_FREQUENCY_HZ,
    PER_M_IN_DB_PER_KM,
    AbsorptionTable,
    absorption_per_m,
    vapour_pressure_hpa,
)
from thz_gym.physics.channel import SPEED_OF_LIGHT_M_PER_S
from thz_gym.support.messages import InputError, warn

CROSS_SECTION = "cm2/molecule"
HZ_IN = {"Hz": 1.0, "GHz": 1e9, "THz": 1e12, "1/cm": 100 * SPEED_OF_LIGHT_M_PER_S}
PER_M_IN = {"1/m": 1.0, "1/cm": 100.0, "dB/km": PER_M_IN_DB_PER_KM, CROSS_SECTION: 1e-4}
_UNIT = re.compile(r"\b([kmgt]?hz|db/k?m|1/[ck]?m|cm2/molecule)\b")

_FAR = 5.0  # Models of the same air differ by less. So does tropical air from the default.
_NEAR = 2.0
_MOST_POINTS = 500


def spelling(text: str) -> str:
    """Lower case, with 1/cm for cm-1, cm⁻¹, cm^-1, /cm and per cm."""
    text = re.sub(r"[\^{}]", "", plain(text).lower().replace("_", " "))
    text = re.sub(r"\b(db|cm2) ?(?:per |/| ) ?(k?m|molec)(?:ule)?\b(?: ?-1)?", r"\1/\2", text)
    text = re.sub(r"\b([ck]?m) ?-1|(?:\bper |^/)([ck]?m)\b", r"1/\1\2", text)
    return text.replace("/molec", "/molecule").strip()


def units_in(text: str) -> list[str]:
    """The units that a title names, in lower case."""
    return _UNIT.findall(spelling(text))


def unit_named(kind: str, typed: str, known: Mapping[str, float]) -> str:
    """The key of `known` that a user means. Raises `InputError` if there is none."""
    for name in known:
        if name.lower() == spelling(str(typed)):
            return name
    raise InputError(f"Unknown {kind} unit {typed!r}. Choose from: {', '.join(known)}.")


def warn_if_far_from_itu(
    source: str,
    table: AbsorptionTable,
    air: Parameters,
    unit: str = "1/m",
    mole_fraction: float | None = None,
) -> None:
    """Warn, with the likely causes, if a table read in `unit` is far from ITU's K in this air."""
    ratio = _median_ratio(table, air)
    if ratio is None or 1 / _FAR <= ratio <= _FAR:
        return
    causes = _too_high(air, mole_fraction) if ratio > 1 else _too_low(mole_fraction)
    fitting = [
        other
        for other, per_m in PER_M_IN.items()
        if CROSS_SECTION not in (unit, other) and 1 / _NEAR < ratio * per_m / PER_M_IN[unit] < _NEAR
    ]
    causes.append(f"the unit is not {unit}" + "".join(f" ({other} would fit)" for other in fitting))
    warn(
        f"{source}: K is typically {ratio:.3g} times that of ITU-R P.676 at "
        f"water_vapour_g_per_m3={air.water_vapour_g_per_m3:g}, so delays may be far off. Likely "
        f"causes: {'; '.join(causes)}; or the table is for other air."
    )


def _median_ratio(table: AbsorptionTable, air: Parameters) -> float | None:
    """Over the table's own frequencies. None if ITU-R P.676 covers none of them."""
    hz, per_m = np.array(table.frequency_hz), np.array(table.absorption_per_m)
    shared = np.flatnonzero((hz >= LOWEST_FREQUENCY_HZ) & (hz <= HIGHEST_FREQUENCY_HZ))
    shared = shared[:: len(shared) // _MOST_POINTS + 1]
    with np.errstate(all="ignore"):  # The air's values were not checked against each other.
        itu = absorption_per_m(
            hz[shared], air.temperature_k, air.pressure_hpa, air.water_vapour_g_per_m3
        )
        ratios = (per_m[shared] / itu)[itu > 0]
        return float(np.median(ratios)) if ratios.size else None


def _too_high(air: Parameters, mole_fraction: float | None) -> list[str]:
    water = vapour_pressure_hpa(air.water_vapour_g_per_m3, air.temperature_k) / air.pressure_hpa
    fault = "need its mole fraction" if mole_fraction is None else "need a lower mole fraction"
    return [
        f"the values are those of the pure gas, as HAPI's are, and {fault} "
        f"(--mole-fraction {water:.2g} for water in this air)",
        "they are an absorbance or a loss over a whole path, to be divided by its length",
    ]


def _too_low(mole_fraction: float | None) -> list[str]:
    causes = ["the column holds only one gas, such as oxygen"]
    if mole_fraction not in (None, 1):
        causes.insert(0, "the values already include the mole fraction (give --mole-fraction 1)")
    return causes
