"""BCD-SCA: block coordinate descent without the double loop."""

import numpy as np

from pdd_agent.baselines.blocks import alternating, sca_step, uav_step
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, best_of_starts
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario


def bcd_sca(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
) -> Outcome:
    """Theorems 1 and 2, (SP3), and association by successive convex approximation, in turn."""
    require_searchable("bcd-sca", scenario.parameters)
    return best_of_starts(
        scenario, rng, restarts, starts, alternating(uav_step, sca_step, uav_step)
    )
