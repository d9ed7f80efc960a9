"""LAO: the journal version's low-complexity alternating optimisation."""

from collections.abc import Callable

import numpy as np

from pdd_agent.baselines.blocks import alternating
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, Descent, best_of_starts
from thz_gym.model.arrays import DIRECT, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.scenario import Scenario
from thz_gym.responses.association import set_bands_by_length
from thz_gym.responses.placement import kmeans, separate
from thz_gym.responses.power import set_best_power
from thz_gym.responses.relay import set_best_relays


def waypoints_m(model: Model, layout: Layout, plan: Plan) -> Floats:
    """ω IoT + (1 - ω) server, with ω = P_IoT / (P_IoT + the mean power of a relayed IoT).

    This ω is the journal's. It is kept although 1 - ω gives lower delays.
    """
    relayed = plan.relay != DIRECT
    relay_w = float(plan.power_w[relayed].mean()) if relayed.any() else 0.0
    omega = model.iot_power_w / (model.iot_power_w + relay_w)
    return omega * layout.iot_xy_m + (1 - omega) * layout.mec_xy_m[plan.mec]


def lao(
    scenario: Scenario,
    rng: np.random.Generator,
    waypoints: Callable[[Model, Layout, Plan], Floats] = waypoints_m,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
) -> Outcome:
    """Theorems 1 and 2, k-means over `waypoints_m`, nearest servers with room, and lower sub-bands
    to longer links."""

    def method(model: Model, layout: Layout, start: Plan) -> Descent:
        draws = rng.random(model.n_uavs)

        def step(model: Model, layout: Layout, plan: Plan) -> None:
            kmeans(waypoints(model, layout, plan), draws, plan.uav_xy_m)
            separate(model, plan.uav_xy_m)
            for _ in range(2):  # The first pass starts from the last round's UAVs.
                set_best_relays(model, layout, plan)
            set_bands_by_length(model, layout, plan)
            set_best_power(model, layout, plan)

        return alternating(step)(model, layout, start)

    return best_of_starts(scenario, rng, restarts, starts, method)
