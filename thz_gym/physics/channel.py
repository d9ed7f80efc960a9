"""The line-of-sight terahertz channel (Section II-A of the paper). Fading is left out."""

import math

import numpy as np

from thz_gym.compiled import formula
from thz_gym.model.arrays import Floats, Real

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
SHORTEST_LINK_M = 1.0
LONGEST_DELAY_S = 1e300
"""A link's delay stops here, near the end of float64, so that sums of delays stay finite."""


def snr_per_w_at_1m(
    frequency_hz: Floats, bandwidth_hz: float, noise_dbm_per_hz: float, antenna_gain_db: float
) -> Floats:
    """G (c / 4πf)² / (B N₀): the SNR of one watt over one metre, before absorption."""
    noise_w = bandwidth_hz * math.pow(10, (noise_dbm_per_hz - 30) / 10)
    spreading = (SPEED_OF_LIGHT_M_PER_S / (4 * np.pi * frequency_hz)) ** 2
    return math.pow(10, antenna_gain_db / 10) * spreading / noise_w


def blockage_constants(
    density_per_m2: float,
    radius_m: float,
    height_m: float,
    iot_height_m: float,
    mec_height_m: float,
) -> tuple[float, float]:
    """ζ = exp(-2βτ²) and δ = 2βτ (h_b - h_IoT) / (h_MEC - h_IoT), for Poisson blockers."""
    shadowed = (height_m - iot_height_m) / (mec_height_m - iot_height_m)
    return math.exp(-2 * density_per_m2 * radius_m**2), 2 * density_per_m2 * radius_m * shadowed


@formula
def link_length_m(ground_m2: Real, altitude_m: float) -> Real:
    """d, from the squared distance along the ground."""
    length: Real = np.maximum(np.sqrt(ground_m2 + altitude_m * altitude_m), SHORTEST_LINK_M)
    return length


@formula
def path_gain(length_m: Real, absorption_per_m: Real) -> Real:
    """exp(-Kd) / d²: what is left of the SNR at one metre."""
    gain: Real = np.exp(-absorption_per_m * length_m) / (length_m * length_m)
    return gain


@formula
def path_loss_slope_per_m2(length_m: float, absorption_per_m: float) -> float:
    """The derivative of -ln(`path_gain`) in d²."""
    return (1.0 + 0.5 * absorption_per_m * length_m) / (length_m * length_m)


@formula
def clear_probability(length_m: Real, clear_at_0m: float, blockage_per_m: float) -> Real:
    """Pr^nb = ζ exp(-δd): the share of time that a direct link is not blocked."""
    clear: Real = clear_at_0m * np.exp(-blockage_per_m * length_m)
    return clear


@formula
def capacity_nats(snr: Real) -> Real:
    """ln(1 + SNR). Adding back what the sum rounded away is as exact as log1p, and faster."""
    total = 1.0 + snr
    nats: Real = np.log(total) + (snr - (total - 1.0)) / total
    return nats


@formula
def transfer_s(unit_delay_s: float, snr: Real, clear: Real | float) -> Real:
    """D / R with R = Pr^nb B log₂(1 + SNR), given `unit_delay_s` = D ln 2 / B."""
    nats = np.maximum(clear * capacity_nats(snr), unit_delay_s / LONGEST_DELAY_S)
    delay: Real = unit_delay_s / nats
    return delay


@formula
def delay_elasticity(snr: float) -> float:
    """-d ln(delay) / d ln(SNR): 1 on a weak link, falling to 0 on a strong one."""
    return 1.0 if snr < 1e-16 else snr / ((1.0 + snr) * capacity_nats(snr))
