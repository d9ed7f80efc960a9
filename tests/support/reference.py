"""The paper's formulas written out literally, sharing no code with the package but K(f)."""

import math
from functools import partial

import numpy as np

from thz_gym.physics.absorption import absorption_per_m


def erlang_c(s, rho):
    waiting = (s * rho) ** s / math.factorial(s) / (1 - rho)
    return waiting / (sum((s * rho) ** k / math.factorial(k) for k in range(s)) + waiting)


def link_delay(p, a, b, band, power, *, air, bits=None):
    f = p.base_frequency_hz + (band + 0.5) * p.bandwidth_hz
    k = float(absorption_per_m(f, p.temperature_k, p.pressure_hpa, p.water_vapour_g_per_m3))
    d = max(math.hypot(*np.subtract(a, b), p.uav_altitude_m if air else 0), 1)
    gain = 10 ** (p.antenna_gain_db / 10) * (299792458 / (4 * math.pi * f * d)) ** 2
    noise = p.bandwidth_hz * 10 ** (p.noise_dbm_per_hz / 10) / 1000
    rate = p.bandwidth_hz * math.log1p(power * gain * math.exp(-k * d) / noise) / math.log(2)
    if not air:
        beta, tau = p.blocker_density_per_m2, p.blocker_radius_m
        slope = (p.blocker_height_m - p.iot_height_m) / (p.mec_height_m - p.iot_height_m)
        rate *= math.exp(-2 * beta * tau**2) * math.exp(-2 * beta * tau * slope * d)
    return (bits or p.task_bits) / rate


def mean_delay(scenario, decision):
    p, total = scenario.parameters, 0
    for i, (j, m, u) in enumerate(zip(decision.mec, decision.relay, decision.band, strict=True)):
        iot, mec = scenario.iot_xy_m[i], scenario.mec_xy_m[j]
        s, mu = int(scenario.computing_units[j]), scenario.service_rate_per_s[j]
        link = partial(link_delay, p, bits=scenario.task_bits[i])
        if m < 0:
            total += link(iot, mec, u, p.iot_power_w, air=False)
        else:
            total += link(iot, decision.uav_xy_m[m], u, p.iot_power_w, air=True)
            total += link(decision.uav_xy_m[m], mec, u, decision.power_w[i], air=True)
        load = scenario.arrival_rate_per_s[decision.mec == j].sum()
        total += erlang_c(s, load / (s * mu)) / (s * mu - load) + 1 / mu
    return total / p.n_iots
