"""The best decision under a deadline, by trying every choice. It uses only `reference`.

UAVs may be closer than `min_separation_m`, so the result can be a little too low.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy.optimize import minimize

import reference


def brute_force(scenario):
    """The fewest late IoTs, and the least mean delay with that many."""
    p, iots, mecs = scenario.parameters, scenario.iot_xy_m, scenario.mec_xy_m
    units, mu, everyone = scenario.computing_units, scenario.service_rate_per_s, range(p.n_iots)
    bits = scenario.task_bits
    hop_s = _hop_delays(p)

    @cache
    def through_uav(routes, limits_s):
        """The least total delay of routes (IoT, server, sub-band) that share one UAV."""
        iot, mec, band = map(list, zip(*routes, strict=True))
        limited = np.isfinite(limits_s)
        for route, limit_s in zip(routes, limits_s, strict=True):
            if limit_s < math.inf and through_uav((route,), (math.inf,)) > limit_s:
                return math.inf  # It is late even with a UAV to itself.

        def delays_s(x):
            shares = np.exp(x[2:]) / np.exp(x[2:]).sum()
            first_s = hop_s(100 * x[:2] - iots[iot], band, p.iot_power_w)
            second_s = hop_s(100 * x[:2] - mecs[mec], band, p.uav_power_w * shares)
            return bits[iot] * (first_s + second_s)

        def room_s(x):
            return (limits_s - delays_s(x))[limited]

        start = np.r_[np.mean([*iots[iot], *mecs[mec]], axis=0) / 100, np.zeros(len(iot))]
        found = minimize(
            lambda x: math.log(delays_s(x).sum()),
            start,
            method="SLSQP",
            bounds=[(None, None)] * 2 + [(-9, 9)] * len(iot),
            constraints={"type": "ineq", "fun": room_s} if limited.any() else (),
            options={"ftol": 1e-9, "maxiter": 60},
        )
        return math.exp(found.fun) if (room_s(found.x) > -1e-6).all() else math.inf

    @cache
    def direct_s(i, mec, band):
        return reference.link_delay(
            p, iots[i], mecs[mec], band, p.iot_power_w, air=False, bits=bits[i]
        )

    def total_s(choice, late):
        mec, relay, band = choice
        loads = np.bincount(mec, scenario.arrival_rate_per_s)[list(mec)]
        own, full = units[list(mec)].tolist(), (units * mu)[list(mec)]
        if (loads >= full).any():
            return math.inf
        server_s = np.array([*map(reference.erlang_c, own, loads / full)]) / (full - loads)
        server_s += 1 / mu[list(mec)]
        limit_s = [math.inf if i in late else p.deadline_s - server_s[i] for i in everyone]
        total = server_s.sum()
        for uav in set(relay):
            own = [i for i in everyone if relay[i] == uav]
            routes = tuple((i, mec[i], band[i]) for i in own)
            if uav >= 0:
                total += through_uav(routes, tuple(limit_s[i] for i in own))
            else:
                total += sum(
                    d if (d := direct_s(*r)) <= limit_s[r[0]] else math.inf for r in routes
                )
        return total

    choices = itertools.product(
        itertools.product(range(p.n_mecs), repeat=p.n_iots),
        itertools.product(range(-1, p.n_uavs), repeat=p.n_iots),
        itertools.permutations(range(p.band_count), p.n_iots),
    )
    ranked = sorted((total_s(choice, everyone), choice) for choice in choices)
    for count in range(p.n_iots + 1):
        least_s = math.inf
        for free_s, choice in ranked:
            if free_s >= least_s:  # A deadline can only add to a choice's delay.
                break
            for late in itertools.combinations(everyone, count):
                least_s = min(least_s, total_s(choice, late))
        if least_s < math.inf:
            return count, least_s / p.n_iots
    raise AssertionError("No choice is stable.")


def _hop_delays(p):
    """`reference.link_delay` of one bit, for arrays of hops in the air."""
    f = p.base_frequency_hz + (np.arange(p.band_count) + 0.5) * p.bandwidth_hz
    k = reference.absorption_per_m(f, p.temperature_k, p.pressure_hpa, p.water_vapour_g_per_m3)
    noise_w = p.bandwidth_hz * 10 ** (p.noise_dbm_per_hz / 10) / 1000
    gain = 10 ** (p.antenna_gain_db / 10) * (299792458 / (4 * math.pi * f)) ** 2 / noise_w

    def hop_s(apart_m, band, power_w):
        d = np.sqrt((apart_m**2).sum(axis=1) + p.uav_altitude_m**2)
        snr = np.maximum(power_w * gain[band] * np.exp(-k[band] * d) / d**2, 1e-200)
        return math.log(2) / (p.bandwidth_hz * np.log1p(snr))

    return hop_s
