"""How unequal the sub-bands are, and their part of (SP4.1): an assignment problem."""

import math

import numpy as np

from pdd_agent.pdd.delays import Routes, route_delays_s
from thz_gym.inner_solver.lookup import rank_bands
from thz_gym.model.arrays import Floats, Ints, Layout
from thz_gym.model.constants import Model, model_of, typical_hop_m2
from thz_gym.model.links import first_hop_delay_s
from thz_gym.model.parameters import Parameters

GROUP = 64  # sub-bands in one assignment problem, whose time grows with the cube of this
_UNEQUAL = 0.8  # of `band_inequality`: a hop is about ten times slower on the poorest sub-band


def band_inequality(model: Model, n_iots: int) -> float:
    """0 if the I best sub-bands are alike over a typical hop, and up to 1 if they differ widely."""
    hop_m2, bands = typical_hop_m2(model), rank_bands(model)
    best_s, worst_s = (first_hop_delay_s(model, hop_m2, band) for band in bands[[0, n_iots - 1]])
    return float(max(1.0 - best_s / worst_s, 0.0) ** 2)


def has_unequal_bands(p: Parameters) -> bool:
    """Whether it matters greatly who gets which sub-band."""
    return band_inequality(model_of(p), p.n_iots) > _UNEQUAL


def best_bands(
    model: Model, layout: Layout, uav_xy_m: Floats, routes: Routes, band: Ints, cap_s: float
) -> Ints:
    """The sub-bands (I,) that give these routes the least delay, in place of `band`.

    More than `GROUP` sub-bands are dealt into groups, and each group is assigned optimally among
    the IoTs that hold it. The deal follows from `band`, so it changes while the answer does.
    """
    from scipy.optimize import linear_sum_assignment

    n_bands = len(model.absorption_per_m)
    firsts = np.searchsorted(routes.iot, np.arange(len(band)))

    def delays_s(bands: Ints) -> Floats:
        delay_s = route_delays_s(model, layout, uav_xy_m, routes, bands, cap_s)
        return np.add.reduceat(delay_s * routes.share[:, None], firsts)

    if n_bands <= GROUP:
        every = np.arange(n_bands)[None].repeat(len(band), axis=0)
        return np.asarray(linear_sum_assignment(delays_s(every))[1])
    n_groups, deal = math.ceil(n_bands / GROUP), np.random.default_rng(band).permutation(n_bands)
    groups = np.resize(deal, (math.ceil(n_bands / n_groups), n_groups)).T
    group = np.argsort(deal)[band] % n_groups
    delay_s, best = delays_s(np.ascontiguousarray(groups[group])), np.empty_like(band)
    for at in range(n_groups):
        size, holds = len(deal[at::n_groups]), group == at
        best[holds] = groups[at, linear_sum_assignment(delay_s[holds, :size])[1]]
    return best
