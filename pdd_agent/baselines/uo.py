"""UO: UAV optimisation alone."""

import numpy as np

from pdd_agent.baselines.blocks import alternating, uav_step
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, best_of_starts
from thz_gym.model.scenario import Scenario


def uo(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
) -> Outcome:
    """(SP1), (SP2) and (SP3) in turn. Each IoT keeps the nearest server with room."""
    return best_of_starts(scenario, rng, restarts, starts, alternating(uav_step))
