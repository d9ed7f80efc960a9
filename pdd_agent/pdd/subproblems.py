"""The four blocks of the inner loop. Each updates a `Relaxation` in place."""

import math

import numpy as np

from pdd_agent.pdd.association import Association
from pdd_agent.pdd.bands import best_bands
from pdd_agent.pdd.delays import Routes, offers_of, relay_terms, routes_of, second_hop_gains
from pdd_agent.pdd.relaxation import Relaxation
from thz_gym.compiled import kernel
from thz_gym.model.arrays import Floats, Ints, Layout
from thz_gym.model.constants import Model
from thz_gym.model.links import task_size
from thz_gym.responses.placement import descend, empty_hops, put_hop


def sp1_relays(run: Relaxation) -> None:
    """(SP1): α for a fixed slack, which is convex, and then the slack."""
    every = np.ones(run.alpha.value.shape, dtype=bool)
    terms = relay_terms(run.model, run.layout, run.point, run.cap_s, every)
    curvature, linear = run.alpha.quadratic()
    linear += (terms.alone_s - terms.direct_s[:, None]) / run.scale_s
    weight = terms.weight / math.sqrt(run.scale_s)
    run.alpha.update(run.backend.relays(curvature, linear, weight, run.alpha.value))


def sp2_power(run: Relaxation) -> None:
    """(SP2): the powers, by Theorem 2. A link counts with its α times its task's size."""
    gain = second_hop_gains(run.model, run.layout, run.point)
    sizes = run.layout.task_bits[:, None] / run.model.mean_task_bits
    run.power_w = run.backend.power(run.model, gain, run.alpha.value * sizes)


def sp3_positions(run: Relaxation) -> None:
    """(SP3): the positions, by safeguarded descent."""
    _place(run.model, run.layout, routes_of(run.point), run.band, run.uav_xy_m)


def sp41_association(run: Relaxation) -> None:
    """(SP4.1): the sub-bands, then z under the Erlang bound for a fixed slack, and the slack.

    A server is valued at the relay that suits it, with the penalty for moving α there.
    """
    assign_bands(run, routes_of(run.point))
    _associate(run, _offered_s(run, run.band))


def sp41_on_unequal_bands(run: Relaxation) -> None:
    """(SP4.1), where each sub-band too is valued at the server and relay that suit it.

    At its present route, an IoT could never take a poor sub-band that only a shorter route bears.
    A change of server costs the penalty of z, and the servers' prices from the last (SP4.1).
    """
    from scipy.optimize import linear_sum_assignment

    z, bands = run.z.value, range(len(run.model.absorption_per_m))
    offered_s = np.stack([_offered_s(run, np.full(len(z), band)) for band in bands])  # (U, I, J)
    count_price, load_price = run.prices.reshape(2, -1)
    priced_s = offered_s + run.scale_s * (count_price + run.queues.share[:, None] * load_price)
    moved_s = priced_s + run.scale_s * run.z.rise_to_vertices()[:, 1:] + run.closed
    cost_s = np.minimum((z * priced_s).sum(axis=2), moved_s.min(axis=2))
    run.band = linear_sum_assignment(cost_s.T)[1]
    _associate(run, offered_s[run.band, np.arange(len(z))])


def _offered_s(run: Relaxation, band: Ints) -> Floats:
    switch_s, point = run.scale_s * run.alpha.rise_to_vertices(), run.point._replace(band=band)
    return offers_of(run.model, run.layout, point, switch_s, run.cap_s).cost_s


def _associate(run: Relaxation, offered_s: Floats) -> None:
    run.offered_s = offered_s
    run.z.update(best_association(run, *run.z.quadratic()))
    run.routes = routes_of(run.point)


def assign_bands(run: Relaxation, routes: Routes) -> None:
    """Give out the sub-bands for these routes."""
    run.band = best_bands(run.model, run.layout, run.uav_xy_m, routes, run.band, run.cap_s)


def association_problem(run: Relaxation, curvature: Floats, linear: Floats) -> Association:
    """The delay of z plus the penalty ½ `curvature` z² + `linear` z."""
    return Association(
        curvature,
        linear + run.offered_s / run.scale_s + run.closed,
        run.queues.around(run.z.value),
    )


def best_association(run: Relaxation, curvature: Floats, linear: Floats) -> Floats:
    """The z (I, J) that solves `association_problem`."""
    problem = association_problem(run, curvature, linear)
    return run.backend.association(problem, run.prices)


@kernel
def _place(model: Model, layout: Layout, routes: Routes, bands: Ints, uav_xy_m: Floats) -> None:
    hops = empty_hops(2 * len(routes.iot))
    for uav in range(model.n_uavs):
        count = 0
        for at in range(len(routes.iot)):
            if routes.relay[at] == uav:
                iot, mec = routes.iot[at], routes.mec[at]
                weight = routes.share[at] * task_size(model, layout, iot)
                band, power_w = bands[iot], routes.power_w[at]
                count = put_hop(hops, count, layout.iot_xy_m, iot, band, model.iot_power_w, weight)
                count = put_hop(hops, count, layout.mec_xy_m, mec, band, power_w, weight)
        descend(model, hops, count, uav_xy_m, uav, 1e-2)
