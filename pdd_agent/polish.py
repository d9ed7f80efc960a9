"""Exact powers, positions and sub-bands for fixed servers and relays."""

import numpy as np

from thz_gym.model.arrays import Layout, Plan, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.responses.association import set_best_bands
from thz_gym.responses.placement import separate, set_best_positions
from thz_gym.responses.power import set_best_power


def clone(plan: Plan) -> Plan:
    """A plan with arrays of its own."""
    return Plan._make(np.copy(array) for array in plan)


def optimise_uavs(model: Model, layout: Layout, plan: Plan) -> float:
    """Alternate (SP2) and (SP3) while the delay falls, and return it. The UAVs stay apart."""
    separate(model, plan.uav_xy_m)
    set_best_power(model, layout, plan)
    delay_s, trial = mean_delay_s(model, layout, plan), clone(plan)
    for _ in range(50):
        set_best_positions(model, layout, trial)
        separate(model, trial.uav_xy_m)
        set_best_power(model, layout, trial)
        trial_s = mean_delay_s(model, layout, trial)
        if trial_s >= delay_s * (1 - 1e-9):
            break
        delay_s = trial_s
        copy_plan(trial, plan)
    return delay_s


def polish(model: Model, layout: Layout, plan: Plan) -> float:
    """Alternate `optimise_uavs` and the best sub-bands while the delay falls, and return it."""
    delay_s = optimise_uavs(model, layout, plan)
    for _ in range(5):
        set_best_bands(model, layout, plan)
        before_s, delay_s = delay_s, optimise_uavs(model, layout, plan)
        if delay_s >= before_s * (1 - 1e-7):
            break
    return delay_s
