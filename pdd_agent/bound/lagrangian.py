"""The Lagrangian relaxation of (P1), under the relaxed model of step 1 of the proof.

Under that model, the optimum is no higher than `evaluate` allows.

Costs here are in units of `scale_s`. A vector of duals has one entry per dualised constraint: each
IoT is served once (I), each class of sub-bands is used at most its size (C), each server's count
(J) and excess load (J) match its IoTs, each server's set holds an IoT if the IoT uses that server
(I J, only for nearly full servers), and then each of a node's limits (K).
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np

from pdd_agent.bound.columns import (
    NO_OWNER,
    TILES,
    BoxLimit,
    Columns,
    blank_columns,
    boxes_of,
    coefficients,
    joined,
)
from pdd_agent.bound.pricing_heuristic import find_uav_columns
from pdd_agent.bound.routes import PricingProblem, batch_size, cell_workspace
from pdd_agent.bound.servers import (
    Subsets,
    cheapest_servers,
    cheapest_subsets,
    server_options,
    server_subsets,
)
from pdd_agent.pdd.delays import direct_delays_s
from thz_gym.compiled import clock_s, kernel
from thz_gym.model.arrays import Bools, Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import FLOAT32_ROOM
from thz_gym.physics.channel import SHORTEST_LINK_M, link_length_m

MOST_CLASSES = 32
_OPAQUE_PER_M = 1e3  # exp(-Kd) is 0 in float64 from here on, even on the shortest link

_DEAREST = 1e6  # A direct link or a server costs at most this.
_NEARLY_FULL = 0.85  # of all servers' capacity


def relaxed_model(model: Model, layout: Layout) -> tuple[Model, Ints]:
    """The model with all the power that `evaluate` accepts, and with C classes for sub-bands.

    Also returns each class's size, of shape (C,). The model has one more class, at least as good
    as every other, which serves to rule links out quickly.
    """
    model = model._replace(
        uav_power_w=model.uav_power_w * (1 + FLOAT32_ROOM),
        # Moving the origin can round a node to just outside the area.
        area_m=float(max(model.area_m, layout.iot_xy_m.max(), layout.mec_xy_m.max())),
        absorption_per_m=np.minimum(model.absorption_per_m, _OPAQUE_PER_M),
    )
    needed = _needed_bands(model, len(layout.iot_xy_m))
    gain, absorption = model.snr_per_w_at_1m[needed], model.absorption_per_m[needed]
    firsts = _class_starts(gain, absorption, _typical_lengths_m(model, layout), len(layout.packing))
    merged = model._replace(
        snr_per_w_at_1m=np.append(np.maximum.reduceat(gain, firsts), gain.max()),
        absorption_per_m=np.append(np.minimum.reduceat(absorption, firsts), absorption.min()),
    )
    return merged, np.diff(firsts, append=len(needed))


def _log_gain(gain: Floats, absorption_per_m: Floats, lengths_m: Floats) -> Floats:
    """ln(γ d²) of U sub-bands at L link lengths, of shape (U, L). It is linear in the length."""
    return np.asarray(np.log(gain)[:, None] - np.outer(absorption_per_m, lengths_m))


def _needed_bands(model: Model, n_iots: int) -> Ints:
    """The sub-bands that fewer than `n_iots` others dominate on every link inside the area.

    An IoT on any other sub-band can move to a dominating one that is free.
    """
    longest_m = link_length_m(2 * model.area_m**2, model.uav_altitude_m)
    lengths_m = np.array([SHORTEST_LINK_M, longest_m])
    short, long = _log_gain(model.snr_per_w_at_1m, model.absorption_per_m, lengths_m).T
    order = np.lexsort((-long, -short))  # Only an earlier sub-band counts as dominating.
    long = long[order]
    dominating = np.array([np.count_nonzero(long[:at] >= long[at]) for at in range(len(long))])
    return np.sort(order[dominating < n_iots])


def _typical_lengths_m(model: Model, layout: Layout) -> Floats:
    """A few lengths of direct links and of hops, toward the IoTs' nearest servers."""
    ground_m2 = ((layout.iot_xy_m[:, None] - layout.mec_xy_m) ** 2).sum(axis=2).min(axis=1)
    ground_m2 = np.quantile(ground_m2, [0.25, 0.5, 0.75, 1.0])
    return np.append(
        link_length_m(ground_m2, 0.0), link_length_m(ground_m2 / 4, model.uav_altitude_m)
    )


def _class_starts(gain: Floats, absorption_per_m: Floats, lengths_m: Floats, n_iots: int) -> Ints:
    """The first sub-band of each class. Any grouping is valid, and this one keeps the bound tight.

    It halves the class whose merging overstates the gains most. Gains below those of the `n_iots`
    best sub-bands do not count, since no IoT needs them.
    """
    if len(gain) <= MOST_CLASSES:
        return np.arange(len(gain))
    real = _log_gain(gain, absorption_per_m, lengths_m)
    real = np.maximum(real, np.sort(real, axis=0)[-n_iots])
    firsts = np.zeros(1, dtype=np.int64)
    while len(firsts) < MOST_CLASSES:
        size = np.diff(firsts, append=len(gain))
        best = np.maximum.reduceat(gain, firsts), np.minimum.reduceat(absorption_per_m, firsts)
        merged = np.repeat(_log_gain(*best, lengths_m), size, axis=0)
        overstated = np.add.reduceat(np.maximum(merged - real, 0.0).sum(axis=1), firsts)
        worst = np.where(size > 1, overstated, -1.0).argmax()
        firsts = np.insert(firsts, worst + 1, firsts[worst] + size[worst] // 2)
    return firsts


class Restrictions(NamedTuple):
    """What the branches above a node ask of its decisions."""

    limits: tuple[BoxLimit, ...]
    forbidden: Bools  # (I, J) pairs of IoT and server
    count_range: Floats  # (J, 2) each server's fewest and most IoTs


class Lagrangian:
    """The subproblems of one scenario's relaxation, and their solutions for given duals."""

    def __init__(self, model: Model, layout: Layout, scale_s: float) -> None:
        self.exact_model = model
        self.model, class_size = relaxed_model(model, layout)
        self.layout, self.scale_s, self.tile_m = layout, scale_s, self.model.area_m / TILES
        self.n_iots, self.n_mecs = len(layout.iot_xy_m), len(layout.mec_xy_m)
        self.n_classes = len(class_size)
        self.work = cell_workspace(self.n_iots, self.n_mecs, self.n_classes)
        self.direct = direct_delays_s(self.model, layout, _DEAREST * scale_s)[:, :, :-1] / scale_s
        # Loads count from the mean rate, so with equal rates their constraints are inactive.
        mean_rate = float(np.mean(layout.rate_per_s))
        self.excess = np.round(layout.rate_per_s / mean_rate - 1, 14)
        self.options = server_options(layout.servers, layout.rate_per_s)
        load, cost = np.moveaxis(self.options.values, -1, 0)
        load[:] = np.round(load / mean_rate - np.arange(load.shape[1])[:, None], 12)
        cost[:] = (cost / scale_s).clip(max=_DEAREST)
        self.subsets, most = _subsets_if_needed(layout, scale_s), self.options.most
        if self.subsets is not None:
            most = most.clip(max=len(self.subsets.first) - 2)
        forbidden = np.zeros((self.n_iots, self.n_mecs), dtype=bool)
        self.restrictions = Restrictions((), forbidden, np.outer(most, [0.0, 1.0]))
        self.boxes = boxes_of(())
        counts_at = self.n_iots + self.n_classes
        pairs_at = counts_at + 2 * self.n_mecs
        self.size = pairs_at + (0 if self.subsets is None else forbidden.size)
        self.bands = slice(self.n_iots, counts_at)
        self.counts = slice(counts_at, counts_at + self.n_mecs)
        self.loads = slice(counts_at + self.n_mecs, pairs_at)
        self.pairs = slice(pairs_at, self.size)
        self.demand = np.concatenate(
            [np.ones(self.n_iots), class_size, np.zeros(self.size - counts_at)]
        )

    def restricted(self, restrictions: Restrictions) -> Self:
        """The same problem under these restrictions. The two share their working arrays."""
        problem = copy.copy(self)
        problem.restrictions, problem.boxes = restrictions, boxes_of(restrictions.limits)
        return problem

    def for_another_thread(self) -> Self:
        """The same problem, with working arrays of its own."""
        problem = copy.copy(self)
        problem.work = cell_workspace(self.n_iots, self.n_mecs, self.n_classes)
        return problem

    def admits(self, columns: Columns) -> Bools:
        """Which columns meet the restrictions."""
        _, forbidden, count_range = self.restrictions
        mec, count = columns.route[:, :, 0], columns.point[:, :1]
        misrouted = forbidden[np.arange(self.n_iots), mec] & (mec >= 0)
        own = columns.owner[:, None] == np.arange(self.n_mecs)
        miscounted = own & ((count < count_range[:, 0]) | (count > count_range[:, 1]))
        return np.asarray(~misrouted.any(axis=1) & ~miscounted.any(axis=1))

    def dual_costs(self, duals: Floats) -> Floats:
        """The dual cost of sending each IoT to each server, of shape (I, J)."""
        costs = -self._member_costs(duals) - duals[: self.n_iots, None]
        costs[self.restrictions.forbidden] = np.inf
        return costs

    def _member_costs(self, duals: Floats) -> Floats:
        """What each IoT adds to the reduced cost of each server's column, of shape (I, J)."""
        costs = self.excess[:, None] * duals[self.loads] + duals[self.counts]
        return costs if self.subsets is None else costs + duals[self.pairs].reshape(costs.shape)

    def pricing_problem(self, duals: Floats) -> PricingProblem:
        """The pricing problem of one UAV at these duals."""
        dual_cost_s = self.scale_s * self.dual_costs(duals)
        return PricingProblem(
            self.model, self.layout, dual_cost_s, -self.scale_s * duals[self.bands]
        )

    def price_direct_links(self, duals: Floats) -> Columns:
        """The direct links of negative reduced cost. Lowers their IoTs' duals in place."""
        return _price_direct_links(self.direct, self.dual_costs(duals), duals[self.bands], duals)

    def best_servers(self, duals: Floats) -> tuple[float, Columns]:
        """The servers' least total reduced cost, and their best columns."""
        _, forbidden, count_range = self.restrictions
        if self.subsets is not None:
            member_cost = (self._member_costs(duals) + _DEAREST * forbidden).T.copy()
            return cheapest_subsets(self.subsets, count_range, member_cost, self.excess)
        return cheapest_servers(
            self.options, count_range, duals[self.counts], duals[self.loads], self.n_iots
        )

    def uav_columns(self, duals: Floats, points: Floats, deadline: float) -> Columns:
        """UAV columns of low reduced cost near these points, as many as the deadline allows."""
        pricing, parts = self.pricing_problem(duals), []
        batch, boxes_m = batch_size(pricing), self.boxes * self.tile_m
        for first in range(0, len(points), batch):
            if first and clock_s() > deadline:
                break
            some = points[first : first + batch]
            parts.append(find_uav_columns(pricing, self.work, some, boxes_m, -duals[self.size :]))
        found = parts[0] if len(parts) == 1 else joined(*parts)
        return found._replace(cost=found.cost / self.scale_s)

    def in_tiles(self, points: Floats) -> Floats:
        """The positions of points on the grid of `TILES`."""
        return points[:, :2] / self.tile_m

    def use_of(self, columns: Columns) -> Floats:
        """The columns' coefficients in every dualised constraint."""
        return coefficients(
            columns, self.excess, self.n_classes, self.n_mecs, self.size, self.boxes, self.tile_m
        )

    def idle_uavs(self, points: Floats) -> Columns:
        """Columns of UAVs that relay no IoT."""
        return blank_columns(len(points), self.n_mecs, self.n_iots)._replace(point=points.copy())


def _subsets_if_needed(layout: Layout, scale_s: float) -> Subsets | None:
    """The sets of IoTs, if unequal rates fill the servers so far that it matters how they pack."""
    rate_per_s, all_per_s = layout.rate_per_s, layout.servers["max_load_per_s"].sum()
    if np.ptp(rate_per_s) == 0 or rate_per_s.sum() < _NEARLY_FULL * all_per_s:
        return None
    subsets = server_subsets(layout.servers, rate_per_s)
    return subsets and subsets._replace(cost=(subsets.cost / scale_s).clip(max=_DEAREST))


@kernel
def _price_direct_links(
    direct: Floats, dual_cost: Floats, band_duals: Floats, duals: Floats
) -> Columns:
    n_iots, n_mecs, n_classes = direct.shape
    least, routes, count = np.zeros(n_iots), np.zeros((n_iots, 2), np.int64), 0
    for iot in range(n_iots):
        for mec in range(n_mecs):
            for band in range(n_classes):
                priced = direct[iot, mec, band] + dual_cost[iot, mec] - band_duals[band]
                if priced < least[iot] or math.isnan(priced):  # A NaN spreads, and proves nothing.
                    least[iot], routes[iot, 0], routes[iot, 1] = priced, mec, band
        count += least[iot] < 0.0
    links, at = blank_columns(count, NO_OWNER, n_iots), 0
    for iot in range(n_iots):
        duals[iot] += least[iot]
        if least[iot] < 0.0:
            links.route[at, iot, 0], links.route[at, iot, 1] = routes[iot, 0], routes[iot, 1]
            links.cost[at] = direct[iot, routes[iot, 0], routes[iot, 1]]
            at += 1
    return links
