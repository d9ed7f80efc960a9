"""The routes that a relaxed point uses, and their delays for each subproblem, up to `cap_s`.

A UAV's second hops share its power. At the powers of Theorem 2 they total Σa + (Σw)², as
`responses.power` explains, so a hop adds its own delay and also slows the UAV's other hops.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Bools, Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.model.links import (
    air_snr_per_w,
    direct_delay_s,
    direct_link_s,
    first_hop_s,
    squared_m2,
    task_size,
    two_hop_delay_s,
)
from thz_gym.responses.power import WEAKEST_SNR_PER_W, added_square_s, fit_second_hop
from thz_gym.responses.relay import typical_power_w

_NEAR_UAVS = 4  # An IoT's likely relays, beside those that it uses.


class RelaxedPoint(NamedTuple):
    """The variables of (P2). An IoT holds one sub-band, so z needs no axis for sub-bands."""

    alpha: Floats  # (I, M)
    power_w: Floats  # (I, M)
    uav_xy_m: Floats  # (M, 2)
    z: Floats  # (I, J)
    band: Ints  # (I,)


class Routes(NamedTuple):
    """n ways from an IoT to a server, in the order of the IoTs."""

    iot: Ints  # (n,)
    mec: Ints  # (n,)
    relay: Ints  # (n,) a UAV, or `DIRECT`
    power_w: Floats  # (n,) of the second hop
    share: Floats  # (n,) of the IoT


def routes_of(point: RelaxedPoint) -> Routes:
    """Every pair of a server and a relay of which an IoT has a share."""
    return Routes(*_routes(with_direct(point.alpha), point.power_w, point.z))


@kernel
def _routes(shares: Floats, power_w: Floats, z: Floats) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    size = 0
    for _ in range(2):  # The first pass only counts.
        ends, amounts, size = np.empty((3, size), np.int64), np.empty((2, size)), 0
        for iot in range(len(z)):
            for column in range(shares.shape[1]):
                for mec in range(z.shape[1] if shares[iot, column] > 1e-12 else 0):
                    if z[iot, mec] > 0.0 and size < ends.shape[1]:
                        ends[0, size], ends[1, size], ends[2, size] = iot, mec, column + DIRECT
                        amounts[0, size] = power_w[iot, column + DIRECT] if column else 0.0
                        amounts[1, size] = z[iot, mec] * shares[iot, column]
                    size += z[iot, mec] > 0.0
    return ends[0], ends[1], ends[2], amounts[0], amounts[1]


def with_direct(alpha: Floats) -> Floats:
    """α (I, M) behind a first column for the share that it leaves to the direct link."""
    return np.concatenate([1.0 - alpha.sum(axis=1, keepdims=True), alpha], axis=1)


@kernel
def route_delays_s(
    model: Model, layout: Layout, uav_xy_m: Floats, routes: Routes, bands: Ints, cap_s: float
) -> Floats:
    """t_comm (n, K) of each route on each of its IoT's `bands` (I, K), up to `cap_s`."""
    delay_s = np.empty((len(routes.iot), bands.shape[1]))
    for at in range(len(delay_s)):
        iot, mec, uav = routes.iot[at], routes.mec[at], routes.relay[at]
        for k in range(bands.shape[1]):
            band = bands[iot, k]
            if uav == DIRECT:
                ground_m2 = squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
                one_s = direct_delay_s(model, ground_m2, band)
            else:
                gain = air_snr_per_w(model, squared_m2(uav_xy_m, uav, layout.mec_xy_m, mec), band)
                ground_m2 = squared_m2(layout.iot_xy_m, iot, uav_xy_m, uav)
                one_s = two_hop_delay_s(model, ground_m2, band, gain * routes.power_w[at])
            delay_s[at, k] = min(task_size(model, layout, iot) * one_s, cap_s)
    return delay_s


class RelayTerms(NamedTuple):
    """What each IoT's routes cost, averaged over z."""

    direct_s: Floats  # (I,)
    alone_s: Floats  # (I, M) the first hop, and the a of the second
    weight: Floats  # (I, M) the w of the second hop, in √s


class Offers(NamedTuple):
    """The route by which each IoT would reach each server. All have shape (I, J)."""

    cost_s: Floats  # what it adds to the total communication delay
    relay: Ints


@kernel
def direct_delays_s(model: Model, layout: Layout, cap_s: float) -> Floats:
    """t_direct, of shape (I, J, U)."""
    delay_s = np.empty((len(layout.iot_xy_m), len(layout.mec_xy_m), len(model.absorption_per_m)))
    for iot in range(delay_s.shape[0]):
        for mec in range(delay_s.shape[1]):
            for band in range(delay_s.shape[2]):
                delay_s[iot, mec, band] = min(direct_link_s(model, layout, iot, mec, band), cap_s)
    return delay_s


@kernel
def second_hop_gains(model: Model, layout: Layout, point: RelaxedPoint) -> Floats:
    """γ (I, M) where α > 0: the harmonic mean over z, exact for binary z and for weak links."""
    gain = np.ones(point.alpha.shape)
    for iot in range(len(gain)):
        for uav in range(model.n_uavs):
            if point.alpha[iot, uav] > 0.0:
                loss = 0.0
                for mec in range(point.z.shape[1]):
                    if point.z[iot, mec] > 0.0:
                        ground_m2 = squared_m2(point.uav_xy_m, uav, layout.mec_xy_m, mec)
                        one = air_snr_per_w(model, ground_m2, point.band[iot])
                        loss += point.z[iot, mec] / max(one, WEAKEST_SNR_PER_W)
                gain[iot, uav] = 1.0 / loss
    return gain


@inline_kernel
def second_hop(
    model: Model, layout: Layout, uav_xy_m: Floats, iot: int, uav: int, mec: int, band: int
) -> tuple[float, float]:
    """The a and w of an IoT's hop from a UAV to a server."""
    gain = air_snr_per_w(model, squared_m2(uav_xy_m, uav, layout.mec_xy_m, mec), band)
    typical_w = typical_power_w(model, len(layout.iot_xy_m))
    return fit_second_hop(model, task_size(model, layout, iot), gain, typical_w)


@kernel
def relay_terms(
    model: Model, layout: Layout, point: RelaxedPoint, cap_s: float, wanted: Bools
) -> RelayTerms:
    """The costs of the direct link, and of the UAVs that are `wanted` (I, M). Others get 0."""
    (n_iots, n_mecs), xy_m = point.z.shape, point.uav_xy_m
    terms = RelayTerms(np.zeros(n_iots), np.zeros(point.alpha.shape), np.zeros(point.alpha.shape))
    for iot in range(n_iots):
        band = point.band[iot]
        for mec in range(n_mecs):
            share = point.z[iot, mec]
            if share > 0.0:
                direct_s = direct_link_s(model, layout, iot, mec, band)
                terms.direct_s[iot] += share * min(direct_s, cap_s)
                for uav in range(model.n_uavs):
                    if not wanted[iot, uav]:
                        continue
                    alone_s, weight = second_hop(model, layout, xy_m, iot, uav, mec, band)
                    alone_s += first_hop_s(model, layout, xy_m, iot, uav, band)
                    terms.alone_s[iot, uav] += share * min(alone_s, cap_s)
                    terms.weight[iot, uav] += share * min(weight, math.sqrt(cap_s))
    return terms


def offers_of(
    model: Model, layout: Layout, point: RelaxedPoint, switch_s: Floats, cap_s: float
) -> Offers:
    """Each server at the IoT's present mix of relays, or at one likely relay if that costs less.

    `switch_s` (I, 1 + M) is the price of moving all of an IoT to the direct link or to a UAV.
    """
    shares = with_direct(point.alpha)
    likely = np.ones(shares.shape, dtype=bool)
    if model.n_uavs > _NEAR_UAVS:
        from scipy.spatial.distance import cdist

        apart_m = cdist(layout.iot_xy_m, point.uav_xy_m)
        reach_m = np.partition(apart_m, _NEAR_UAVS - 1)[:, _NEAR_UAVS - 1, None]
        likely[:, 1:] = (apart_m <= reach_m) | (point.alpha > 0.0)
    held = point.alpha * relay_terms(model, layout, point, cap_s, point.alpha > 0.0).weight
    others = np.maximum(held.sum(axis=0) - held, 0.0)
    offers = Offers(np.full(point.z.shape, np.inf), np.full(point.z.shape, DIRECT))
    switch_s, mixed_s = np.where(likely, switch_s, np.inf), np.zeros(point.z.shape)
    _fill_offers(model, layout, point, shares, switch_s, others, cap_s, offers, mixed_s)
    np.minimum(offers.cost_s, mixed_s, out=offers.cost_s)
    return offers


@lean_kernel
def _fill_offers(
    model: Model,
    layout: Layout,
    point: RelaxedPoint,
    shares: Floats,
    switch_s: Floats,
    others: Floats,
    cap_s: float,
    offers: Offers,
    mixed_s: Floats,
) -> None:
    for iot in range(len(shares)):
        band, xy_m = point.band[iot], point.uav_xy_m
        for column in range(model.n_uavs, -1, -1):
            uav, share, price_s = column + DIRECT, shares[iot, column], switch_s[iot, column]
            if price_s == np.inf:
                continue
            first_s = 0.0 if uav == DIRECT else first_hop_s(model, layout, xy_m, iot, uav, band)
            for mec in range(mixed_s.shape[1]):
                if share <= 0.0 and price_s + first_s > offers.cost_s[iot, mec]:
                    continue
                if uav == DIRECT:
                    cost_s = direct_link_s(model, layout, iot, mec, band)
                else:
                    alone_s, weight = second_hop(model, layout, xy_m, iot, uav, mec, band)
                    cost_s = first_s + alone_s + added_square_s(weight, others[iot, uav])
                cost_s = min(cost_s, cap_s)
                mixed_s[iot, mec] += share * cost_s
                if cost_s + price_s < offers.cost_s[iot, mec]:
                    offers.cost_s[iot, mec], offers.relay[iot, mec] = cost_s + price_s, uav
