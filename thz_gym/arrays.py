"""The named tuples in which kernels see a problem.

Shapes use I for IoTs, J for servers, M for UAVs and U for sub-bands. Positions here are measured
from the corner of the area, so that they lie in [0, area_m].
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from thz_gym.compiled import kernel, lean_kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Real = TypeVar("Real", float, Floats)

DIRECT = -1
"""The `relay` of an IoT that sends straight to its server."""


class Model(NamedTuple):
    """What `Parameters` come to, whatever the topology."""

    snr_per_w_at_1m: Floats  # (U,) before absorption
    absorption_per_m: Floats  # (U,) K(f)
    unit_delay_s: float  # D ln 2 / B: a task's delay on a link with ln(1 + SNR) = 1
    iot_power_w: float
    uav_power_w: float
    uav_altitude_m: float
    min_separation_m: float
    area_m: float
    clear_at_0m: float  # ζ
    blockage_per_m: float  # δ
    computing_units: int
    service_rate_per_s: float
    max_load_per_s: float  # a server is stable up to and including this load
    n_uavs: int


class Layout(NamedTuple):
    """One topology."""

    iot_xy_m: Floats  # (I, 2)
    mec_xy_m: Floats  # (J, 2)
    rate_per_s: Floats  # (I,)
    packing: Ints  # (I,) a server for each IoT, known to overload none


class Plan(NamedTuple):
    """A `Decision` that can be changed in place, and need not be feasible meanwhile."""

    uav_xy_m: Floats  # (M, 2)
    mec: Ints  # (I,)
    relay: Ints  # (I,)
    band: Ints  # (I,)
    power_w: Floats  # (I,)


@kernel
def direct_plan(model: Model, layout: Layout) -> Plan:
    """A plan to start from: the known packing, direct links, and all UAVs in the corner."""
    n_iots = len(layout.packing)
    return Plan(
        np.zeros((model.n_uavs, 2)),
        layout.packing.copy(),
        np.full(n_iots, DIRECT),
        np.arange(n_iots),
        np.zeros(n_iots),
    )


@lean_kernel
def copy_plan(source: Plan, target: Plan) -> None:
    """Overwrite `target` with `source`."""
    for uav in range(len(source.uav_xy_m)):
        target.uav_xy_m[uav, 0] = source.uav_xy_m[uav, 0]
        target.uav_xy_m[uav, 1] = source.uav_xy_m[uav, 1]
    for iot in range(len(source.mec)):
        target.mec[iot] = source.mec[iot]
        target.relay[iot] = source.relay[iot]
        target.band[iot] = source.band[iot]
        target.power_w[iot] = source.power_w[iot]
