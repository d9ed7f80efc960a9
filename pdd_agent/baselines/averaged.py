"""`averaged`: what it costs to ignore that servers and tasks differ."""

import numpy as np

from pdd_agent.baselines.blocks import server_offers
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.rounding import relieve
from pdd_agent.search.solvers import pdd_plus
from pdd_agent.solution import Outcome
from thz_gym.model.decision import Decision, decision_of, plan_of
from thz_gym.model.packing import fits_servers
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.responses.power import set_best_power
from thz_gym.support.messages import InputError


def averaged(scenario: Scenario, rng: np.random.Generator) -> Outcome:
    """`pdd-plus` on `Parameters.averaged`, with any overload of a real server mended.

    On equal nodes this is `pdd-plus`.
    """
    equal = averaged_scenario(scenario)
    return Outcome(_without_overload(scenario, equal, pdd_plus(equal, rng).decision))


def averaged_scenario(scenario: Scenario) -> Scenario:
    """The same sites and rates, with the mean server and the mean task."""
    sites = scenario.iot_xy_m, scenario.mec_xy_m, scenario.arrival_rate_per_s
    try:
        return Scenario(scenario.parameters.averaged(), *sites)
    except InputError as error:
        raise InputError(f"The averaged model has no decision. Use pdd-plus. {error}") from None


def _without_overload(scenario: Scenario, equal: Scenario, decision: Decision) -> Decision:
    """Move IoTs off overloaded servers, as cheaply as the real servers allow.

    An overload has no finite delay, and an operator would see it at once. The movers take the route
    that suits their new server. Links and powers still count with the mean task, and no UAV moves.
    """
    (model, assumed), real = arrays_of(equal), arrays_of(scenario)[1]
    plan, load_per_s = plan_of(decision, scenario.origin_m), np.empty(len(real.servers))
    if fits_servers(real.rate_per_s, plan.mec, real.servers, load_per_s):
        return decision
    offers = server_offers(Relaxation(model, assumed, plan))
    relieve(real, offers.cost_s, plan.mec)
    if not fits_servers(real.rate_per_s, plan.mec, real.servers, load_per_s):
        plan.mec[:] = real.packing
    moved = np.flatnonzero(plan.mec != decision.mec)
    plan.relay[moved] = offers.relay[moved, plan.mec[moved]]
    set_best_power(model, assumed, plan)
    return decision_of(plan, scenario.origin_m)
