"""Formulas of the model for a user's own reward or figure, with checks of their input."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.envs.fleet import settings
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import absorption_at
from thz_gym.model.parameters import Parameters
from thz_gym.physics.absorption import HIGHEST_FREQUENCY_HZ, LOWEST_FREQUENCY_HZ
from thz_gym.physics.channel import SPEED_OF_LIGHT_M_PER_S
from thz_gym.support.messages import InputError, require_type


@overload
def flight_power_w(speed_m_per_s: float) -> float: ...
@overload
def flight_power_w(speed_m_per_s: ArrayLike) -> Floats: ...
def flight_power_w(speed_m_per_s: ArrayLike) -> Any:
    """The power that a rotary-wing UAV needs for level flight, as in Fleet.

    P(V) = P₀ (1 + 3V² / U²) + Pᵢ (√(1 + V⁴ / 4v₀⁴) - V² / 2v₀²)^½ + d₀ρsAV³ / 2. This is equation
    12 of Zeng, Xu and Zhang (2019), with their constants. The radio's power is not included.

    Args:
        speed_m_per_s: V in metres per second, from 0 up. A number, or an array of any shape.

    Returns:
        Watts: a float for a number, or else an array of the same shape.

    Examples:
        >>> thz_gym.flight_power_w([0, 10, 20]).round()
        array([168., 126., 178.])
    """
    speeds = _within("speed_m_per_s", speed_m_per_s, 0.0, SPEED_OF_LIGHT_M_PER_S, "")
    power_w = settings.flight_power_w(speeds)
    return power_w if speeds.ndim else float(power_w)


@overload
def absorption_per_m(frequency_hz: float, parameters: Parameters | None = None) -> float: ...
@overload
def absorption_per_m(frequency_hz: ArrayLike, parameters: Parameters | None = None) -> Floats: ...
def absorption_per_m(frequency_hz: ArrayLike, parameters: Parameters | None = None) -> Any:
    """K(f), the molecular absorption of power. Over d metres, exp(-K d) of the power is left.

    Args:
        frequency_hz: f in hertz. A number, or an array of any shape. It must lie from 1 GHz to
            1 THz, where ITU-R P.676 holds, or else within the parameters' own table.
        parameters: They give the temperature, pressure and water vapour, or their own
            `absorption` table. Default: the paper's.

    Returns:
        K in 1/m: a float for a number, or else an array of the same shape. Times 4343 it is dB/km.

    Examples:
        >>> dry = thz_gym.Parameters(water_vapour_g_per_m3=0)
        >>> thz_gym.absorption_per_m(340e9, dry) < thz_gym.absorption_per_m(340e9)
        True
    """
    p = Parameters() if parameters is None else parameters
    require_type("parameters", p, Parameters)
    span_hz, advice = (0.0, 1e18), " Give hertz."
    if p.absorption is None:
        span_hz = LOWEST_FREQUENCY_HZ, HIGHEST_FREQUENCY_HZ
        advice += " Outside this range of ITU-R P.676, give parameters with an absorption table."
    frequencies = _within("frequency_hz", frequency_hz, *span_hz, advice)
    if not frequencies.size:
        return frequencies
    per_m = absorption_at(p, frequencies.ravel()).reshape(frequencies.shape)
    return per_m if frequencies.ndim else float(per_m)


def _within(name: str, given: ArrayLike, least: float, most: float, advice: str) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{name} is {given!r:.60}, but it must be a number or an array of them.")
    for value in values[~((values >= least) & (values <= most))]:
        raise InputError(
            f"{name} has {value:g}, but it must lie from {least:g} to {most:g}.{advice}"
        )
    return values.astype(np.float64)
