"""The cost, of which every built-in reward is made: the mean delay, with huge delays softened.

Without the softening, one blocked link at 1e8 s would hide every other signal from a learner.
"""

import math

from thz_gym.compiled import formula, inline_kernel, lean_kernel
from thz_gym.envs.core.state import State
from thz_gym.model.arrays import Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import Delays, fill_delays

KNEE_S = 60.0


@formula
def softened_s(delay_s: float) -> float:
    """d up to 60 s, and 60 (1 + ln(d / 60)) above."""
    return delay_s if delay_s <= KNEE_S else KNEE_S * (1.0 + math.log(delay_s / KNEE_S))


@lean_kernel
def score(model: Model, layout: Layout, plan: Plan, delays: Delays) -> tuple[float, float]:
    """A plan's exact mean delay, and its cost: the mean of the IoTs' softened delays."""
    mean_s, total_s = fill_delays(model, layout, plan, delays), 0.0
    for iot in range(len(plan.mec)):
        total_s += softened_s(delays.communication_s[iot] + delays.computation_s[iot])
    return mean_s, total_s / len(plan.mec)


@inline_kernel
def keep_score(state: State, row: int, scored: tuple[float, float], delays: Delays) -> None:
    """Store the result of `score` in an episode's state."""
    state.delay_s[row], state.cost_s[row] = scored
    for iot in range(len(delays.communication_s)):
        state.communication_s[row, iot] = delays.communication_s[iot]
        state.computation_s[row, iot] = delays.computation_s[iot]
