"""The plans that solvers and environments start from."""

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.model.arrays import DIRECT, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.responses.association import set_bands_by_length, set_nearest_servers
from thz_gym.responses.placement import kmeans, separate
from thz_gym.responses.power import set_equal_power
from thz_gym.responses.relay import set_best_relays


@kernel
def direct_plan(model: Model, layout: Layout) -> Plan:
    """A plan to start from: the known packing, direct links, and all UAVs in the corner."""
    n_iots = len(layout.packing)
    return Plan(
        np.zeros((model.n_uavs, 2)),
        layout.packing.copy(),
        np.full(n_iots, DIRECT),
        np.arange(n_iots),
        np.zeros(n_iots),
    )


@kernel
def kmeans_plan(model: Model, layout: Layout, draws: Floats) -> Plan:
    """k-means UAVs, nearest servers with room, Theorem 1's relays and equal power.

    `draws` (M,) are uniform numbers that seed k-means. The plan is feasible.
    """
    plan = direct_plan(model, layout)
    kmeans(layout.iot_xy_m, draws, plan.uav_xy_m)
    complete_start(model, layout, plan)
    return plan


@kernel
def complete_start(model: Model, layout: Layout, plan: Plan) -> None:
    """Make a `direct_plan` whose UAVs were placed feasible, with the rules of `kmeans_plan`."""
    separate(model, plan.uav_xy_m)
    set_nearest_servers(layout, plan)
    for _ in range(2):  # The second pass sees how many IoTs share each UAV.
        set_best_relays(model, layout, plan)
    set_bands_by_length(model, layout, plan)
    set_equal_power(model, plan)
