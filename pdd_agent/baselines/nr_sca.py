"""NR-SCA: no relays."""

import numpy as np

from pdd_agent.baselines.blocks import alternating, sca_step
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, best_of_starts
from thz_gym.model.arrays import DIRECT, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario


def nr_sca(scenario: Scenario, rng: np.random.Generator) -> Outcome:
    """Direct links only, associated by successive convex approximation.

    It takes no restarts: they would differ only in the idle UAVs.
    """
    require_searchable("nr-sca", scenario.parameters)
    return best_of_starts(scenario, rng, 1, KMEANS, alternating(_direct_step))


def _direct_step(model: Model, layout: Layout, plan: Plan) -> None:
    plan.relay[:], plan.power_w[:] = DIRECT, 0.0
    sca_step(model._replace(n_uavs=0), layout, plan._replace(uav_xy_m=np.empty((0, 2))))
