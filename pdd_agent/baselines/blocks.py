"""What the baselines share: block descent on a binary plan, and association by SCA."""

from collections.abc import Callable

import numpy as np

from pdd_agent.pdd.delays import Offers, offers_of, route_delays_s
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.relays import set_cheapest_relays
from pdd_agent.pdd.rounding import rounded_servers
from pdd_agent.pdd.subproblems import assign_bands, best_association
from pdd_agent.polish import clone, optimise_uavs
from pdd_agent.solution import plan_iterate
from pdd_agent.starts import Descent, Method
from thz_gym.model.arrays import Floats, Layout, Plan, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.responses.power import set_best_power

Step = Callable[[Model, Layout, Plan], object]

_MOST_ROUNDS = 30
_TOLERANCE = 1e-4

_PROXIMITY = 2e-3
_NEW_POINT = 0.05  # z is rounded again once an entry has changed by this much
_FIRST_WEIGHT, _GROWTH, _MOST_STEPS = 1e-4, 2.0, 20


def alternating(*steps: Step) -> Method:
    """Take the steps in turn, each changing the plan in place, while a round lowers the delay.

    The start is never returned, since it may break the rule that defines the baseline.
    """

    def descend(model: Model, layout: Layout, start: Plan) -> Descent:
        best, history = start, []
        for _ in range(_MOST_ROUNDS):
            plan = clone(best)
            for step in steps:
                step(model, layout, plan)
            now = plan_iterate(model, layout, plan)
            history.append(now)
            before_s = history[-2].objective_s if len(history) > 1 else np.inf
            if now.objective_s > before_s:
                return Descent(best, True, history[:-1])
            best = plan
            if now.objective_s > before_s * (1 - _TOLERANCE):
                return Descent(best, True, history)
        return Descent(best, False, history)

    return descend


def uav_step(model: Model, layout: Layout, plan: Plan) -> None:
    """(SP1) by Theorem 1, (SP2) by Theorem 2, and (SP3)."""
    set_cheapest_relays(model, layout, plan)
    optimise_uavs(model, layout, plan)


def server_offers(run: Relaxation) -> Offers:
    """Each server at the relay that suits it, as in PDD's (SP4.1) but with no penalty to pay."""
    free = np.zeros((len(run.band), 1 + run.model.n_uavs))
    return offers_of(run.model, run.layout, run.point, free, run.cap_s)


def take_offers(model: Model, layout: Layout, plan: Plan, offers: Offers) -> None:
    """Give each IoT the relay that was offered with its server, and the power of Theorem 2."""
    plan.relay[:] = offers.relay[np.arange(len(plan.mec)), plan.mec]
    set_best_power(model, layout, plan)


def band_delays_s(run: Relaxation) -> Floats:
    """t_comm (I, U) of each IoT's binary route, on every sub-band."""
    bands = np.tile(np.arange(len(run.model.absorption_per_m)), (len(run.band), 1))
    return route_delays_s(run.model, run.layout, run.uav_xy_m, run.routes, bands, run.cap_s)


def sca_step(model: Model, layout: Layout, plan: Plan) -> None:
    """Choose servers, each with the relay that suits it, and then sub-bands.

    z in [0, 1] is binary where Σ z (1 - z) is 0. Each step replaces that concave penalty by its
    tangent, which lies above it, solves the convex problem of (SP4.1), and raises the penalty's
    weight. The plan takes the best rounding met.
    """
    run = Relaxation(model, layout, plan)
    offers, curvature = server_offers(run), np.full(run.z.value.shape, _PROXIMITY)
    trial, best_s, run.offered_s, rounded = clone(plan), run.scale_s, offers.cost_s, -run.z.value
    for step in range(_MOST_STEPS):
        z, weight = run.z.value, _FIRST_WEIGHT * _GROWTH**step
        run.z.value = z = best_association(run, curvature, weight * (1 - 2 * z) - _PROXIMITY * z)
        binary = z.max(axis=1).min() > 0.999
        if binary or np.abs(z - rounded).max() > _NEW_POINT:
            trial.mec[:], rounded = rounded_servers(run), z
            take_offers(model, layout, trial, offers)
            if (trial_s := mean_delay_s(model, layout, trial)) < best_s:
                best_s = trial_s
                copy_plan(trial, plan)
        if binary:
            break
    run = Relaxation(model, layout, plan)
    assign_bands(run, run.routes)
    plan.band[:] = run.band
