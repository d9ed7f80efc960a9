"""Ready-made functions for `reward=`. The solvers and the bound are for mean delay only."""

import numpy as np

from thz_gym.envs.step import Step
from thz_gym.model.arrays import Floats

__all__ = ["delay_and_energy", "worst_delay"]


def worst_delay(step: Step) -> Floats:
    """Minus the delay of the slowest IoT, softened above 60 s as `Step.cost_s` is.

    Args:
        step: n episodes.

    Returns:
        (n,) in seconds.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0", reward=thz_gym.rewards.worst_delay)
    """
    worst_s: Floats = step.cost_s.max(axis=1)
    return -worst_s


def delay_and_energy(step: Step, seconds_per_joule: float = 1.0) -> Floats:
    """Minus the mean over IoTs of delay plus `seconds_per_joule` times a task's transmit energy.

    Where `Step.cost_s` softens an IoT's delay, its energy is scaled down by the same factor.

    Args:
        step: n episodes.
        seconds_per_joule: The delay that one joule is worth.

    Returns:
        (n,) in seconds.

    Examples:
        >>> from functools import partial
        >>> reward = partial(thz_gym.rewards.delay_and_energy, seconds_per_joule=5)
        >>> env = gym.make("THzMEC-v0", reward=reward)
    """
    delay_s = step.communication_delay_s + step.computation_delay_s
    mean_power_w = step.transmit_energy_j / np.where(delay_s > 0, delay_s, 1.0)  # 0 if not active
    total_s: Floats = (step.cost_s * (1 + seconds_per_joule * mean_power_w)).mean(axis=1)
    return -total_s
