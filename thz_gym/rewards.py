"""Ready-made functions for `reward=`. The solver `reward-search` takes them too."""

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.envs.cost import KNEE_S, softened_s
from thz_gym.envs.offload.step import OffloadStep
from thz_gym.envs.step import Step
from thz_gym.model.arrays import Floats
from thz_gym.physics.queueing import STABLE_SHARE, route_wait_s
from thz_gym.support.messages import InputError

__all__ = ["delay_and_energy", "queued_delay", "task_cost", "worst_delay"]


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


def task_cost(step: Step, seconds_per_joule: float = 1.0, seconds_if_late: float = 0.0) -> Floats:
    """For Offload: its own reward, less a price on the task's energy and on each late task.

    An episode's return is minus its total capped delay, and the prices of all its joules and late
    tasks.

    Args:
        step: n episodes of Offload.
        seconds_per_joule: The delay that one joule is worth.
        seconds_if_late: The further delay that a task counts for if it misses the deadline.

    Returns:
        (n,) in seconds.

    Examples:
        >>> from functools import partial
        >>> reward = partial(thz_gym.rewards.task_cost, seconds_per_joule=2, seconds_if_late=5)
        >>> env = gym.make("THzMEC-Offload-v0", reward=reward)
    """
    if not isinstance(step, OffloadStep):
        raise InputError("task_cost is for THzMEC-Offload-v0. Elsewhere, use delay_and_energy.")
    return step.reward - seconds_per_joule * step.task_energy_j - seconds_if_late * step.added_late


def queued_delay(step: Step) -> Floats:
    """Minus the mean delay with a queue on each route, as `simulate` has it. (P1) has none.

    A route with the communication delay t and the load ρ = λt is an M/D/1 queue, which adds the
    wait ρt / (2 (1 - ρ)). Each IoT's total is softened above 60 s, as `Step.cost_s` is. Busy routes
    make a server's arrivals more regular than M/M/s assumes, so the estimate is a little high.

    An overloaded route has no finite delay. It counts as the fullest stable route, with
    ρ = 1 - 1e-9, plus 60 ln ρ seconds. That is about 1,000 s at the paper's rates: a penalty that
    rises with the load, and no delay to report. In Fleet, the mean is over the active IoTs.

    Args:
        step: n episodes.

    Returns:
        (n,) in seconds. 0 if no IoT is active.

    Examples:
        >>> env = gym.make("THzMEC-v0", preset="beamformed", reward=thz_gym.rewards.queued_delay)
    """
    arrays = step.communication_delay_s, step.computation_delay_s, step.arrival_rate_per_s
    return -_mean_queued_s(*arrays)


@kernel
def _mean_queued_s(communication_s: Floats, computation_s: Floats, rate_per_s: Floats) -> Floats:
    mean_s = np.empty(len(rate_per_s))
    for row in range(len(mean_s)):
        total_s, active = 0.0, 0
        for iot in range(rate_per_s.shape[1]):
            route_s, rate = communication_s[row, iot], rate_per_s[row, iot]
            if route_s > 0.0:
                stable_s = min(route_s, STABLE_SHARE / rate)
                delay_s = stable_s + route_wait_s(stable_s, rate) + computation_s[row, iot]
                total_s += softened_s(delay_s) + KNEE_S * (np.log(route_s) - np.log(stable_s))
                active += 1
        mean_s[row] = total_s / max(active, 1)
    return mean_s
