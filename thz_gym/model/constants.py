"""`Model`: the constants that kernels use, and how they follow from `Parameters`."""

import math
from functools import lru_cache
from typing import NamedTuple

from thz_gym.model.arrays import Floats
from thz_gym.model.nodes import servers_of
from thz_gym.model.parameters import Parameters
from thz_gym.physics.absorption import absorption_per_m
from thz_gym.physics.channel import blockage_constants, snr_per_w_at_1m


class Model(NamedTuple):
    """What `Parameters` come to, whatever the topology.

    The mean task and the mean server only set scales. Each node's own values are in a `Layout`.
    """

    snr_per_w_at_1m: Floats  # (U,) before absorption
    absorption_per_m: Floats  # (U,) K(f)
    unit_delay_s: float  # D ln 2 / B: the mean task's delay on a link with ln(1 + SNR) = 1
    iot_power_w: float
    uav_power_w: float
    uav_altitude_m: float
    min_separation_m: float
    area_m: float
    clear_at_0m: float  # ζ
    blockage_per_m: float  # δ
    mean_units: int
    mean_service_rate_per_s: float
    mean_max_load_per_s: float
    n_uavs: int
    mean_task_bits: float = math.nan  # An environment of release 0.1 was pickled without it.


def typical_hop_m2(model: Model) -> float:
    """The square of a typical hop's length along the ground."""
    return model.area_m**2 / (4 * (model.n_uavs + 1))


def absorption_at(p: Parameters, frequency_hz: Floats) -> Floats:
    """K(f) in the air of these parameters, or from their own table."""
    if p.absorption is not None:
        return p.absorption.at(frequency_hz)
    return absorption_per_m(frequency_hz, p.temperature_k, p.pressure_hpa, p.water_vapour_g_per_m3)


@lru_cache(maxsize=64)
def model_of(p: Parameters) -> Model:
    """The constants of these parameters. Callers share the arrays, and must not write to them."""
    if p.unequal:
        return model_of(p.averaged())
    (units, service_rate_per_s, max_load_per_s), bits = servers_of(p)[0].item(), p.task_bits
    assert not isinstance(bits, tuple)
    centres_hz = p.band_centres_hz
    clear_at_0m, blockage_per_m = blockage_constants(
        p.blocker_density_per_m2,
        p.blocker_radius_m,
        p.blocker_height_m,
        p.iot_height_m,
        p.mec_height_m,
    )
    return Model(
        snr_per_w_at_1m=snr_per_w_at_1m(
            centres_hz, p.bandwidth_hz, p.noise_dbm_per_hz, p.antenna_gain_db
        ),
        absorption_per_m=absorption_at(p, centres_hz),
        unit_delay_s=bits * math.log(2) / p.bandwidth_hz,
        iot_power_w=p.iot_power_w,
        uav_power_w=p.uav_power_w,
        uav_altitude_m=p.uav_altitude_m,
        min_separation_m=p.min_separation_m,
        area_m=p.area_m,
        clear_at_0m=clear_at_0m,
        blockage_per_m=blockage_per_m,
        mean_units=units,
        mean_service_rate_per_s=service_rate_per_s,
        mean_max_load_per_s=max_load_per_s,
        n_uavs=p.n_uavs,
        mean_task_bits=bits,
    )
