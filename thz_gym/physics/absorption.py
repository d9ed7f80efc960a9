"""Molecular absorption K(f): the line-by-line sum of ITU-R P.676, or a user's own table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError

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


@dataclass(frozen=True, init=False, repr=False)
class AbsorptionTable:
    """The absorption coefficient of power at rising frequencies, joined by straight lines.

    Attributes:
        frequency_hz: (n,) Rising frequencies, in hertz. They must span every sub-band's centre.
        absorption_per_m: (n,) K at each, in 1/m. Over d metres, exp(-K d) of the power is left.

    Examples:
        >>> table = thz_gym.AbsorptionTable([300e9, 400e9], [0.002, 0.004])
        >>> thz_gym.Parameters(absorption=table)
        Parameters(absorption=AbsorptionTable(2 rows, 300 to 400 GHz))
    """

    frequency_hz: tuple[float, ...]
    absorption_per_m: tuple[float, ...]

    def __init__(self, frequency_hz: ArrayLike, absorption_per_m: ArrayLike) -> None:
        try:
            frequency, absorption = np.array([frequency_hz, absorption_per_m], dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            frequency = absorption = np.empty(0)
        if frequency.ndim != 1 or frequency.size == 0:
            raise InputError(
                "An absorption table needs frequency_hz and absorption_per_m as two lists of "
                "numbers of the same length."
            )
        rises = np.diff(frequency, prepend=0.0) > 0
        for good, rule in (
            (np.isfinite(frequency) & rises, "frequencies must be positive, finite and rising"),
            (np.isfinite(absorption) & (absorption >= 0), "K must be finite and not negative"),
        ):
            if not good.all():
                at = int(np.argmin(good))
                raise InputError(
                    f"Entry {at} of the absorption table has K = {absorption[at]:g} /m at "
                    f"{frequency[at]:g} Hz, but {rule}."
                )
        object.__setattr__(self, "frequency_hz", tuple(frequency.tolist()))
        object.__setattr__(self, "absorption_per_m", tuple(absorption.tolist()))

    def covers(self, lowest_hz: float, highest_hz: float) -> bool:
        """Whether the table spans this range, give or take the rounding of a change of units.

        Args:
            lowest_hz: The lower end of the range, in hertz.
            highest_hz: The upper end.
        """
        first, last = self.frequency_hz[0], self.frequency_hz[-1]
        return lowest_hz >= first * (1 - 1e-12) and highest_hz <= last * (1 + 1e-12)

    def at(self, frequency_hz: Floats) -> Floats:
        """K at frequencies that the table covers.

        Args:
            frequency_hz: An array of frequencies, in hertz.

        Returns:
            K in 1/m, of the same shape.

        Examples:
            >>> thz_gym.AbsorptionTable([300e9, 400e9], [0.002, 0.004]).at(np.array([350e9]))
            array([0.003])
        """
        if not self.covers(frequency_hz.min(), frequency_hz.max()):
            raise InputError(
                f"{self!r} does not cover {frequency_hz.min() / 1e9:g} to "
                f"{frequency_hz.max() / 1e9:g} GHz, and is never extrapolated."
            )
        return np.asarray(np.interp(frequency_hz, self.frequency_hz, self.absorption_per_m))

    def __repr__(self) -> str:
        first, last = self.frequency_hz[0] / 1e9, self.frequency_hz[-1] / 1e9
        return f"AbsorptionTable({len(self.frequency_hz)} rows, {first:g} to {last:g} GHz)"


@dataclass(frozen=True, init=False, repr=False)
class AmbiguousTable(AbsorptionTable):
    """A table from a file that gave two values of K for some frequencies, as rounding does.

    It holds the first of each, and refuses to give a K that would depend on one of them.
    """

    faults: tuple[tuple[float, str], ...]  # each such frequency in Hz, and what to tell the user

    def __init__(
        self, frequency_hz: ArrayLike, absorption_per_m: ArrayLike, faults: Mapping[float, str]
    ) -> None:
        super().__init__(frequency_hz, absorption_per_m)
        object.__setattr__(self, "faults", tuple(sorted(faults.items())))

    def at(self, frequency_hz: Floats) -> Floats:
        """K at frequencies that the table covers, and that are next to no repeated frequency."""
        absorption = super().at(frequency_hz)
        repeated_hz = np.array([hz for hz, _ in self.faults])
        weight = np.interp(frequency_hz, self.frequency_hz, np.isin(self.frequency_hz, repeated_hz))
        for hz in frequency_hz[weight > 0]:
            _, fault = self.faults[np.abs(repeated_hz - hz).argmin()]
            raise InputError(f"{fault} The sub-band at {hz / 1e9:g} GHz depends on it.")
        return absorption
