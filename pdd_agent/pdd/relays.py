"""Relay selection by the delay that an IoT adds to all: relaxed for (SP1), and binary."""

import numpy as np

from pdd_agent.pdd.association import minimise_on_simplex
from pdd_agent.pdd.delays import second_hop
from thz_gym.compiled import kernel
from thz_gym.model.arrays import DIRECT, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import direct_link_s, first_hop_s, squared_m2, task_size
from thz_gym.responses.power import added_square_s
from thz_gym.responses.relay import theorem1_relay

_TOLERANCE, _MOST_SWEEPS = 1e-6, 200


@kernel
def solve_relays(curvature: Floats, linear: Floats, weight: Floats, first: Floats) -> Floats:
    """The α ≥ 0 (I, M), with row sums of at most 1, that minimises Σ ½ a α² + c α + Σ_m (Σ_i w α)².

    From the guess `first`, it solves one IoT's row at a time until none changes.
    """
    (n_iots, n_uavs), alpha = first.shape, first.copy()
    sums, row, a, c = np.zeros(n_uavs), np.empty(n_uavs), np.empty(n_uavs), np.empty(n_uavs)
    for iot in range(n_iots):
        for uav in range(n_uavs):
            sums[uav] += weight[iot, uav] * alpha[iot, uav]
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for iot in range(n_iots):
            total = 0.0
            for uav in range(n_uavs):
                w = weight[iot, uav]
                sums[uav] -= w * alpha[iot, uav]
                a[uav] = curvature[iot, uav] + 2.0 * w * w
                c[uav] = linear[iot, uav] + 2.0 * w * sums[uav]
                row[uav] = max(0.0, -c[uav] / a[uav])
                total += row[uav]
            if total > 1.0:
                minimise_on_simplex(a, c, row)
            for uav in range(n_uavs):
                change = max(change, abs(row[uav] - alpha[iot, uav]))
                alpha[iot, uav] = row[uav]
                sums[uav] += weight[iot, uav] * row[uav]
        if change < _TOLERANCE:
            break
    return alpha


@kernel
def set_cheapest_relays(model: Model, layout: Layout, plan: Plan) -> None:
    """Let each IoT in turn choose by Theorem 1, counting how it slows others. Set powers after."""
    n_iots, xy_m = len(plan.relay), plan.uav_xy_m
    held, sums, added_s = np.zeros(n_iots), np.zeros(model.n_uavs), np.empty(model.n_uavs)
    for iot in range(n_iots):
        uav = plan.relay[iot]
        if uav != DIRECT:
            held[iot] = second_hop(model, layout, xy_m, iot, uav, plan.mec[iot], plan.band[iot])[1]
            sums[uav] += held[iot]
    weight = np.empty(model.n_uavs)
    for iot in range(n_iots):
        mec, band, before = plan.mec[iot], plan.band[iot], plan.relay[iot]
        if before != DIRECT:
            sums[before] = max(sums[before] - held[iot], 0.0)
        least_s = direct_s = direct_link_s(model, layout, iot, mec, band)
        # ln(1 + SNR) ≤ SNR, so a first hop takes at least this per square metre.
        floor_s_per_m2 = model.unit_delay_s / (model.iot_power_w * model.snr_per_w_at_1m[band])
        floor_s_per_m2 *= task_size(model, layout, iot)
        for turn in range(model.n_uavs):
            uav = (max(before, 0) + turn) % model.n_uavs
            ground_m2, added_s[uav] = squared_m2(layout.iot_xy_m, iot, xy_m, uav), np.inf
            if floor_s_per_m2 * ground_m2 < least_s:
                alone_s, weight[uav] = second_hop(model, layout, xy_m, iot, uav, mec, band)
                alone_s += first_hop_s(model, layout, xy_m, iot, uav, band)
                added_s[uav] = alone_s + added_square_s(weight[uav], sums[uav])
                least_s = min(least_s, added_s[uav])
        plan.relay[iot] = after = theorem1_relay(direct_s, added_s)
        if after != DIRECT:
            sums[after] += weight[after]
