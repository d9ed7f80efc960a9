"""The named tuples in which kernels see a topology and a decision.

Shapes use I for IoTs, J for servers, M for UAVs and U for sub-bands. Positions here are measured
from the corner of the area, so that they lie in [0, area_m].
"""

from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from thz_gym.compiled import lean_kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Real = TypeVar("Real", float, Floats)

DIRECT = -1
"""The `relay` of an IoT that sends straight to its server."""


SERVER_SPEC = np.dtype(
    (np.record, [("units", "i8"), ("service_rate_per_s", "f8"), ("max_load_per_s", "f8")]),
    align=True,
)
"""A server's s, its μ, and the load up to and including which it is stable."""

Server: TypeAlias = Any  # A record of `SERVER_SPEC`.
Servers: TypeAlias = Any  # An array of them.


class Layout(NamedTuple):
    """One topology."""

    iot_xy_m: Floats  # (I, 2)
    mec_xy_m: Floats  # (J, 2)
    rate_per_s: Floats  # (I,)
    packing: Ints  # (I,) a server for each IoT, known to overload none
    task_bits: Floats  # (I,)
    servers: Servers  # (J,)


class Plan(NamedTuple):
    """A `Decision` that can be changed in place, and need not be feasible meanwhile."""

    uav_xy_m: Floats  # (M, 2)
    mec: Ints  # (I,)
    relay: Ints  # (I,)
    band: Ints  # (I,)
    power_w: Floats  # (I,)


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
