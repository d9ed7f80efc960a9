"""Relay selection: Theorem 1."""

import math

import numpy as np

from thz_gym.compiled import formula, inline_kernel, kernel
from thz_gym.model.arrays import DIRECT, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import (
    air_snr_per_w,
    direct_delay_s,
    second_hop_snr_per_w,
    squared_m2,
    task_size,
    two_hop_delay_s,
)
from thz_gym.responses.power import power_weight


@formula
def theorem1_relay(direct_s: float, relayed_s: Floats) -> int:
    """Theorem 1: the fastest UAV if it beats the direct link, else `DIRECT`."""
    choice, least_s = DIRECT, direct_s
    for uav in range(len(relayed_s)):
        if relayed_s[uav] < least_s:
            choice, least_s = uav, relayed_s[uav]
    return choice


@inline_kernel
def typical_power_w(model: Model, n_iots: int) -> float:
    """What an IoT gets if all are relayed and the UAVs share them equally."""
    return model.uav_power_w * min(1.0, max(model.n_uavs, 1) / n_iots)


@inline_kernel
def offered_power_w(model: Model, weight: float, others_weight: float) -> float:
    """The power that a UAV would give a link, given the summed weight of its other links."""
    return model.uav_power_w * (weight / (weight + max(others_weight, 0.0)))


@kernel
def set_best_relays(model: Model, layout: Layout, plan: Plan) -> bool:
    """Let each IoT in turn choose by Theorem 1, and say whether any changed. Set powers after.

    Theorem 2 gives no power to a pair that is not selected, which would freeze the choice. So each
    UAV is judged at the power that it would offer. A task's size scales all its routes alike, and
    counts only in that offer.
    """
    n_iots = len(plan.relay)
    typical_w = typical_power_w(model, n_iots)
    held, weight_sums = np.zeros(n_iots), np.zeros(model.n_uavs)
    for iot in range(n_iots):
        if plan.relay[iot] != DIRECT:
            held[iot] = power_weight(second_hop_snr_per_w(model, layout, plan, iot), typical_w)
            held[iot] *= math.sqrt(task_size(model, layout, iot))
            weight_sums[plan.relay[iot]] += held[iot]
    relayed_s, weight, changed = np.empty(model.n_uavs), np.empty(model.n_uavs), False
    for iot in range(n_iots):
        mec, band, before = plan.mec[iot], plan.band[iot], plan.relay[iot]
        if before != DIRECT:
            weight_sums[before] -= held[iot]
        for uav in range(model.n_uavs):
            gain = air_snr_per_w(model, squared_m2(plan.uav_xy_m, uav, layout.mec_xy_m, mec), band)
            weight[uav] = power_weight(gain, typical_w) * math.sqrt(task_size(model, layout, iot))
            snr = gain * offered_power_w(model, weight[uav], weight_sums[uav])
            first_hop_m2 = squared_m2(layout.iot_xy_m, iot, plan.uav_xy_m, uav)
            relayed_s[uav] = two_hop_delay_s(model, first_hop_m2, band, snr)
        direct_s = direct_delay_s(
            model, squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec), band
        )
        plan.relay[iot] = after = theorem1_relay(direct_s, relayed_s)
        if after != DIRECT:
            weight_sums[after] += weight[after]
        changed |= after != before
    return changed
