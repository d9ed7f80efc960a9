"""Two rules that optimise nothing."""

import numpy as np

from pdd_agent.solution import Outcome
from thz_gym.model.arrays import DIRECT
from thz_gym.model.decision import decision_of
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.responses.association import set_servers
from thz_gym.responses.placement import separate
from thz_gym.responses.power import set_equal_power
from thz_gym.responses.start import direct_plan, kmeans_plan


def nearest(scenario: Scenario, rng: np.random.Generator) -> Outcome:
    """k-means UAVs, the nearest server with room, the fastest route to it, and equal power."""
    model, layout = arrays_of(scenario)
    plan = kmeans_plan(model, layout, rng.random(model.n_uavs))
    return Outcome(decision_of(plan, scenario.origin_m))


def random(scenario: Scenario, rng: np.random.Generator) -> Outcome:
    """Uniform positions, routes, sub-bands and servers with room, and equal power."""
    p = scenario.parameters
    model, layout = arrays_of(scenario)
    plan = direct_plan(model, layout)
    plan.uav_xy_m[:] = rng.uniform(0, p.area_m, (p.n_uavs, 2))
    separate(model, plan.uav_xy_m)
    set_servers(layout, rng.random((p.n_iots, p.n_mecs)), rng.permutation(p.n_iots), plan.mec)
    plan.relay[:] = rng.integers(DIRECT, p.n_uavs, p.n_iots)
    plan.band[:] = rng.permutation(p.band_count)[: p.n_iots]
    set_equal_power(model, plan)
    return Outcome(decision_of(plan, scenario.origin_m))
