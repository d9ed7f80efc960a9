"""MG: a matching game replaces (SP4.1)."""

import numpy as np

from pdd_agent.baselines.blocks import (
    alternating,
    band_delays_s,
    server_offers,
    take_offers,
    uav_step,
)
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, best_of_starts
from thz_gym.compiled import kernel
from thz_gym.model.arrays import Floats, Ints, Layout, Plan, Servers
from thz_gym.model.constants import Model
from thz_gym.model.limits import require_searchable
from thz_gym.model.packing import fits_servers
from thz_gym.model.scenario import Scenario
from thz_gym.responses.association import exchange, server_cost_s


def mg(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
) -> Outcome:
    """(SP1), (SP2) and (SP3), in turn with swap matching of IoTs to servers and sub-bands."""
    require_searchable("mg", scenario.parameters)
    return best_of_starts(
        scenario, rng, restarts, starts, alternating(uav_step, matching_step, uav_step)
    )


def matching_step(model: Model, layout: Layout, plan: Plan) -> None:
    """Exchange servers, and then sub-bands, until each matching is exchange-stable.

    An IoT's delay depends on who shares its server, so deferred acceptance need not settle. Here
    two IoTs, or an IoT and a vacancy, exchange if those affected gain in sum, which always ends.
    """
    run = Relaxation(model, layout, plan)
    offers, least_gain_s = server_offers(run), 1e-9 * run.cap_s
    exchange_servers(layout.servers, layout.rate_per_s, offers.cost_s, least_gain_s, plan.mec)
    take_offers(model, layout, plan, offers)
    run = Relaxation(model, layout, plan)
    exchange_bands(band_delays_s(run), 1e-9 * run.cap_s, plan.band)


@kernel
def exchange_servers(
    servers: Servers, rate_per_s: Floats, link_s: Floats, least_gain_s: float, mec: Ints
) -> None:
    """Let each IoT in turn make its best exchange, at the costs `link_s` (I, J), while any can."""
    n_iots, n_mecs = link_s.shape
    count, load, queue_s = np.zeros(n_mecs), np.zeros(n_mecs), np.empty(n_mecs)
    iot, idle, changed = 0, 0, True
    while idle < n_iots:
        if changed:
            fits_servers(rate_per_s, mec, servers, load)
            count[:] = 0.0
            for server in mec:
                count[server] += 1.0
            for server in range(n_mecs):
                queue_s[server] = server_cost_s(servers[server], count[server], load[server])
        here, best_s, partner, target = mec[iot], -least_gain_s, 0, mec[iot]
        for other in range(-n_mecs, n_iots):
            there, moved, shift, change_s = exchange(rate_per_s, link_s, mec, iot, other)
            change_s -= queue_s[here] + queue_s[there]
            if there != here and change_s < best_s:
                change_s += server_cost_s(servers[here], count[here] - moved, load[here] - shift)
                change_s += server_cost_s(servers[there], count[there] + moved, load[there] + shift)
                if change_s < best_s:
                    best_s, partner, target = change_s, other, there
        changed = target != here
        if changed and partner >= 0:
            mec[partner] = here
        mec[iot] = target
        iot, idle = (iot + 1) % n_iots, 0 if changed else idle + 1


@kernel
def exchange_bands(delay_s: Floats, least_gain_s: float, band: Ints) -> None:
    """As `exchange_servers`, for sub-bands at the delays `delay_s` (I, U)."""
    n_iots, n_bands = delay_s.shape
    holder, iot, idle = np.full(n_bands, -1), 0, 0
    for other in range(n_iots):
        holder[band[other]] = other
    while idle < n_iots:
        here, best_s, target = band[iot], -least_gain_s, band[iot]
        for there in range(n_bands):
            change_s, other = delay_s[iot, there] - delay_s[iot, here], holder[there]
            if other >= 0:
                change_s += delay_s[other, here] - delay_s[other, there]
            if change_s < best_s:
                best_s, target = change_s, there
        if holder[target] >= 0:
            band[holder[target]] = here
        holder[here], holder[target], band[iot] = holder[target], iot, target
        iot, idle = (iot + 1) % n_iots, 0 if target != here else idle + 1
