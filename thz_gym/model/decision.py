"""An answer to (P1)."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from thz_gym.model.arrays import DIRECT, Floats, Ints, Plan
from thz_gym.support.frozen import Frozen, frozen_floats, frozen_indices
from thz_gym.support.messages import InputError, counted


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Decision(Frozen):
    """Where each UAV hovers, and each IoT's server, relay, sub-band and relay power.

    Immutable; takes lists or arrays. Indices start at 0. `evaluate` checks feasibility.

    Attributes:
        uav_xy_m: (M, 2) The UAVs' positions (q), in metres.
        mec: (I,) Each IoT's server (in z).
        relay: (I,) Each IoT's UAV (in α), or -1 for a direct link.
        band: (I,) Each IoT's sub-band (in z).
        power_w: (I,) The watts that its UAV spends on each IoT (P). 0 for a direct link.

    Examples:
        >>> thz_gym.Decision([[70, 45]], mec=[0, 0], relay=[-1, 0], band=[0, 1], power_w=[0, 2])
        Decision(2 IoTs, 1 relayed, 1 UAV)
    """

    uav_xy_m: Floats
    mec: Ints
    relay: Ints
    band: Ints
    power_w: Floats

    def __init__(
        self,
        uav_xy_m: ArrayLike,
        mec: ArrayLike,
        relay: ArrayLike,
        band: ArrayLike,
        power_w: ArrayLike,
    ) -> None:
        per_iot = {
            "mec": frozen_indices("mec", mec),
            "relay": frozen_indices("relay", relay),
            "band": frozen_indices("band", band),
            "power_w": frozen_floats("power_w", power_w),
        }
        lengths = {name: len(values) for name, values in per_iot.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"A decision needs one entry an IoT in each list, but has {lengths}.")
        self.__dict__.update(per_iot, uav_xy_m=frozen_floats("uav_xy_m", uav_xy_m, points=True))

    def __repr__(self) -> str:
        iots, uavs = counted(len(self.mec), "IoT"), counted(len(self.uav_xy_m), "UAV")
        return f"Decision({iots}, {(self.relay != DIRECT).sum()} relayed, {uavs})"


def decision_of(plan: Plan, origin_m: Floats) -> Decision:
    """Freeze a kernel's plan in a scenario's coordinates, without the checks on users' input."""
    decision = object.__new__(Decision)
    decision.__setstate__(
        {
            "uav_xy_m": plan.uav_xy_m + origin_m,
            "mec": plan.mec.copy(),
            "relay": plan.relay.copy(),
            "band": plan.band.copy(),
            "power_w": plan.power_w.copy(),
        }
    )
    return decision


def plan_of(decision: Decision, origin_m: Floats) -> Plan:
    """A copy of a decision for kernels to change."""
    return Plan(
        decision.uav_xy_m - origin_m,
        decision.mec.copy(),
        decision.relay.copy(),
        decision.band.copy(),
        decision.power_w.copy(),
    )
