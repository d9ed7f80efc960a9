"""Cheap estimates of what one more IoT adds to a UAV or a server, and the rules built on them.

A second hop has the a and the weight w of `fit_second_hop`. No score is made of these estimates.
The curves are those of the mean task and of the mean server.
"""

import math
from typing import NamedTuple

import numpy as np

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan, Server
from thz_gym.model.constants import Model, typical_hop_m2
from thz_gym.model.links import (
    air_snr_per_w,
    direct_delay_s,
    first_hop_delay_s,
    squared_m2,
    task_size,
)
from thz_gym.physics.channel import link_length_m
from thz_gym.physics.queueing import operation_delay_s
from thz_gym.responses.association import fill_order, server_cost_s
from thz_gym.responses.power import added_square_s, fit_second_hop
from thz_gym.responses.relay import offered_power_w, typical_power_w

LONGEST_ESTIMATE_S = 1e100
"""Estimates stop here, so that their sums and squares stay finite."""

FIRST_HOP, DIRECT_LINK, FIXED, WEIGHT, _QUEUE = range(5)
_NODES = 2048


class DelayLookup(NamedTuple):
    """Delays against length, on a middling sub-band, or load. A look-up beats a logarithm."""

    curves: Floats  # (5, nodes) a first hop, a direct link, a second hop's a and w, a server
    nodes_per_m: float
    max_load_per_s: float
    best_bands: Ints  # (I,) the sub-bands worth using, best first
    units: int = 0  # of the curve's server. An environment of release 0.1 was pickled without it.


def rank_bands(model: Model) -> Ints:
    """The sub-bands by their gain over a typical hop. Near a water line, low is not best."""
    hop_m = link_length_m(typical_hop_m2(model), model.uav_altitude_m)
    with np.errstate(over="ignore"):  # A masked sub-band may have any absorption.
        loss = model.absorption_per_m * hop_m - np.log(model.snr_per_w_at_1m)
    return np.argsort(loss, kind="stable")


def lookup_of(model: Model, n_iots: int) -> DelayLookup:
    """The curves of this model."""
    best_bands = rank_bands(model)[:n_iots]
    nodes_per_m = _NODES / (1.5 * model.area_m)
    curves, max_load_per_s = np.empty((5, _NODES)), model.mean_max_load_per_s
    lookup = DelayLookup(curves, nodes_per_m, max_load_per_s, best_bands, model.mean_units)
    _fill_curves(model, lookup)
    return lookup


@lean_kernel
def _rounded(estimate: float, most: float) -> float:
    """At most `most`, and to 24 bits.

    The rules meet ties, which the last bit of a machine's exp or log must not decide.
    """
    mantissa, exponent = math.frexp(min(estimate, most))
    return math.ldexp(np.float64(np.float32(mantissa)), exponent)


@kernel
def _fill_curves(model: Model, lookup: DelayLookup) -> None:
    band, curves = lookup.best_bands[len(lookup.best_bands) // 2], lookup.curves
    for node in range(_NODES):
        ground_m2 = ((node + 0.5) / lookup.nodes_per_m) ** 2
        curves[FIRST_HOP, node] = _rounded(
            first_hop_delay_s(model, ground_m2, band), LONGEST_ESTIMATE_S
        )
        curves[DIRECT_LINK, node] = _rounded(
            direct_delay_s(model, ground_m2, band), LONGEST_ESTIMATE_S
        )
        curves[FIXED, node], curves[WEIGHT, node] = second_hop_at(model, lookup, node, 1.0)
        load_per_s = (node + 0.5) / _NODES * model.mean_max_load_per_s
        queue_s = operation_delay_s(model.mean_units, model.mean_service_rate_per_s, load_per_s)
        curves[_QUEUE, node] = _rounded(queue_s, math.inf)


@lean_kernel
def second_hop_at(
    model: Model, lookup: DelayLookup, node: int, power_share: float
) -> tuple[float, float]:
    """The a and w of a second hop of a node's length, if its UAV spends this share of its budget.

    The SNR is gain times power, so a share of the power is the same as that share of the gain.
    """
    n_iots, ground_m2 = len(lookup.best_bands), ((node + 0.5) / lookup.nodes_per_m) ** 2
    gain = power_share * air_snr_per_w(model, ground_m2, lookup.best_bands[n_iots // 2])
    fixed_s, weight = fit_second_hop(model, 1.0, gain, typical_power_w(model, n_iots))
    heaviest = math.sqrt(LONGEST_ESTIMATE_S / model.uav_power_w)
    return _rounded(fixed_s, LONGEST_ESTIMATE_S), _rounded(weight, heaviest)


@inline_kernel
def node_of(lookup: DelayLookup, ground_m2: float) -> int:
    """The node of the curves for a link inside the area."""
    return int(min(math.sqrt(ground_m2) * lookup.nodes_per_m, _NODES - 1.0))


@inline_kernel
def look_up(lookup: DelayLookup, curve: int, ground_m2: float) -> float:
    """A curve's value for a link inside the area."""
    value: float = lookup.curves[curve, np.uint32(node_of(lookup, ground_m2))]
    return value


@inline_kernel
def fill_curve(
    lookup: DelayLookup, curve: int, points: Floats, others: Floats, table: Floats
) -> None:
    """Write a curve's value for the link from each of `points` to each of `others`."""
    for point in range(len(points)):
        for other in range(len(others)):
            table[point, other] = look_up(lookup, curve, squared_m2(points, point, others, other))


@inline_kernel
def added_second_hop_s(fixed_s: float, weight: float, root: float, others_weight: float) -> float:
    """What a second hop adds to its UAV's total, from the mean task's a and w and a `root_size`."""
    return root * root * fixed_s + added_square_s(root * weight, others_weight)


@inline_kernel
def queue_total_s(lookup: DelayLookup, server: Server, count: float, load_per_s: float) -> float:
    """The summed computation delay of a server's IoTs, or infinity if they overload it."""
    if server.max_load_per_s != lookup.max_load_per_s or server.units != lookup.units:
        return server_cost_s(server, count, max(load_per_s, 0.0))  # It has no curve.
    node = min(max(load_per_s * (_NODES / lookup.max_load_per_s), 0.0), _NODES - 1.0)
    total_s: float = count * lookup.curves[_QUEUE, np.uint32(node)]
    return total_s if load_per_s <= lookup.max_load_per_s else math.inf


@inline_kernel
def root_size(model: Model, layout: Layout, iot: int) -> float:
    """The factor that an IoT's task puts on the w of the mean task."""
    return math.sqrt(task_size(model, layout, iot))


@lean_kernel
def share_by_weight(
    model: Model, root_sizes: Floats, weight: Floats, total: Floats, plan: Plan
) -> None:
    """Split each UAV's power by the mean task's `weight` (M, J), times each IoT's `root_size`.

    `total` gets the sums.
    """
    for uav in range(len(total)):
        total[uav] = 0.0
    for iot in range(len(plan.relay)):
        if plan.relay[iot] != DIRECT:
            total[plan.relay[iot]] += root_sizes[iot] * weight[plan.relay[iot], plan.mec[iot]]
    for iot in range(len(plan.relay)):
        uav, plan.power_w[iot] = plan.relay[iot], 0.0
        if uav != DIRECT:
            own = root_sizes[iot] * weight[uav, plan.mec[iot]]
            plan.power_w[iot] = offered_power_w(model, own, total[uav] - own)


@lean_kernel
def give_bands(lookup: DelayLookup, delay_s: Floats, order: Ints, plan: Plan) -> None:
    """Give the better sub-bands to the IoTs with the longer `delay_s`."""
    fill_order(delay_s, order)
    for rank in range(len(order)):
        plan.band[order[rank]] = lookup.best_bands[len(order) - 1 - rank]
