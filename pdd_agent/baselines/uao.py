"""UAO: association optimisation alone."""

from dataclasses import asdict
from functools import partial

import numpy as np

from pdd_agent.pdd.algorithm import double_loop, rescaling
from pdd_agent.pdd.delays import Routes
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.settings import DEFAULT_LOOP, LoopSettings, PddSettings
from pdd_agent.pdd.subproblems import assign_bands, best_association
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, Descent, best_of_starts
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario
from thz_gym.physics.channel import link_length_m
from thz_gym.responses.power import set_equal_power


def uao(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
    settings: LoopSettings = DEFAULT_LOOP,
) -> Outcome:
    """(SP4.1) in PDD's double loop, with k-means UAVs and equal power.

    An IoT uses its nearest UAV if that is closer than its server. (SP4.1) sees each server through
    the route that this rule would give.
    """
    require_searchable("uao", scenario.parameters)
    associate = partial(_associate, settings=PddSettings(**asdict(settings)))

    def method(model: Model, layout: Layout, start: Plan) -> Descent:
        _follow_rule(model, layout, start)
        return rescaling(associate)(model, layout, start)

    return best_of_starts(scenario, rng, restarts, starts, method)


def _associate(model: Model, layout: Layout, start: Plan, settings: PddSettings) -> Descent:
    relay = _relay_by_server(model, layout, start)
    run = Relaxation(model, layout, start, settings=settings)
    iot, mec = np.indices(relay.shape).reshape(2, -1)
    uav = relay.max(axis=1)  # An IoT has the same UAV for every server that it needs one for.

    def routes(z: Floats) -> Routes:
        """Every IoT's route to every server, at the power that it would get beside the others."""
        relayed = (z * (relay != DIRECT)).sum(axis=1)
        others = np.bincount(uav - DIRECT, relayed)[uav - DIRECT] - relayed
        return Routes(iot, mec, relay.ravel(), model.uav_power_w / (1.0 + others[iot]), z.ravel())

    def sp41(run: Relaxation) -> None:
        assign_bands(run, run.routes)
        run.offered_s = run.delays_s(routes(run.z.value)).reshape(relay.shape)
        run.z.update(best_association(run, *run.z.quadratic()))
        used = np.flatnonzero(run.z.value)
        run.routes = Routes._make(field[used] for field in routes(run.z.value))

    descent = double_loop(run, [sp41])
    _follow_rule(model, layout, descent.plan)
    return descent


def _follow_rule(model: Model, layout: Layout, plan: Plan) -> None:
    plan.relay[:] = _relay_by_server(model, layout, plan)[np.arange(len(plan.mec)), plan.mec]
    set_equal_power(model, plan)


def _relay_by_server(model: Model, layout: Layout, plan: Plan) -> Ints:
    """The rule's relay for each IoT and server, of shape (I, J)."""
    to_mec_m2, to_uav_m2 = (
        ((layout.iot_xy_m[:, None] - xy_m) ** 2).sum(axis=2)
        for xy_m in (layout.mec_xy_m, plan.uav_xy_m)
    )
    if not model.n_uavs:
        return np.full(to_mec_m2.shape, DIRECT)
    to_uav_m = link_length_m(to_uav_m2.min(axis=1, keepdims=True), model.uav_altitude_m)
    farther = link_length_m(to_mec_m2, 0.0) > to_uav_m
    return np.where(farther, to_uav_m2.argmin(axis=1, keepdims=True), DIRECT)
