"""Molecular absorption K(f), by the line-by-line sum of Recommendation ITU-R P.676, Annex 1."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.arrays import Floats

LOWEST_FREQUENCY_HZ = 1e9
HIGHEST_FREQUENCY_HZ = 1e12
PER_M_IN_DB_PER_KM = float(np.log(10.0) / 1e4)


def vapour_pressure_hpa(water_vapour_g_per_m3: float, temperature_k: float) -> float:
    """The partial pressure of water vapour, e = ρT / 216.7."""
    return water_vapour_g_per_m3 * temperature_k / 216.7


def absorption_per_m(
    frequency_hz: ArrayLike, temperature_k: float, pressure_hpa: float, water_vapour_g_per_m3: float
) -> Floats:
    """K(f) of power, from γ = 0.1820 f N''(f) dB/km. `pressure_hpa` is the total pressure.

    N'' sums strength times shape over the oxygen and water lines, plus the dry continuum. Rain,
    fog and scattering are left out.
    """
    ghz = np.asarray(frequency_hz, dtype=np.float64) / 1e9
    wet = vapour_pressure_hpa(water_vapour_g_per_m3, temperature_k)
    air = (pressure_hpa - wet, wet, 300.0 / temperature_k)
    lines = _oxygen(ghz[..., None], *air) + _water(ghz[..., None], *air)
    return 0.1820 * ghz * (lines + _dry_continuum(ghz, *air)) * PER_M_IN_DB_PER_KM


def _oxygen(ghz: Floats, dry: float, wet: float, theta: float) -> Floats:
    centre, a1, a2, a3, a4, a5, a6 = _lines("oxygen")
    strength = a1 * 1e-7 * dry * theta**3 * np.exp(a2 * (1 - theta))
    width = a3 * 1e-4 * (dry * theta ** (0.8 - a4) + 1.1 * wet * theta)
    with_zeeman = np.sqrt(width**2 + 2.25e-6)
    interference = (a5 + a6 * theta) * 1e-4 * (dry + wet) * theta**0.8
    return np.asarray((strength * _shape(ghz, centre, with_zeeman, interference)).sum(axis=-1))


def _water(ghz: Floats, dry: float, wet: float, theta: float) -> Floats:
    centre, b1, b2, b3, b4, b5, b6 = _lines("water_vapour")
    strength = b1 * 0.1 * wet * theta**3.5 * np.exp(b2 * (1 - theta))
    width = b3 * 1e-4 * (dry * theta**b4 + b5 * wet * theta**b6)
    with_doppler = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * centre**2 / theta)
    return np.asarray((strength * _shape(ghz, centre, with_doppler, 0.0)).sum(axis=-1))


def _shape(ghz: Floats, centre: Floats, width: Floats, interference: Floats | float) -> Floats:
    below, above = (
        (width - interference * offset) / (offset**2 + width**2)
        for offset in (centre - ghz, centre + ghz)
    )
    return ghz / centre * (below + above)


def _dry_continuum(ghz: Floats, dry: float, wet: float, theta: float) -> Floats:
    width = 5.6e-4 * (dry + wet) * theta**0.8
    debye = 6.14e-5 / (width * (1 + (ghz / width) ** 2))
    nitrogen = 1.4e-12 * dry * theta**1.5 / (1 + 1.9e-5 * ghz**1.5)
    return np.asarray(ghz * dry * theta**2 * (debye + nitrogen))


@cache
def _lines(gas: str) -> Floats:
    """One row a coefficient, one column a line."""
    path = files("thz_gym.physics") / "data" / f"itu_p676_lines_{gas}.csv"
    with path.open(encoding="utf-8") as table:
        return np.loadtxt(table, delimiter=",", skiprows=1).T
