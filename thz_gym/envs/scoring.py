"""A reward function's value for a decision, without an environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.envs import cost
from thz_gym.envs.core import hooks
from thz_gym.envs.core.state import State, empty_state, layout_at, layouts_of, plan_at
from thz_gym.envs.step import Step, derived_fields
from thz_gym.model.arrays import Floats, Plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision, plan_of
from thz_gym.model.evaluation import empty_delays, require_answer
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.support.messages import InputError

Reward = Callable[[Step], Any]


def score(scenario: Scenario, decision: Decision, reward: Reward | str) -> float:
    """The reward that `THzMEC-v0` would give for exactly this decision. Higher is better.

    The decision does not pass through an action, so it is neither rounded to float32 nor clipped.

    Args:
        scenario: The problem.
        decision: A feasible answer to it.
        reward: A function from a `Step` of n episodes to n rewards, or its "module:name", as in
            `gym.make`. Here n is 1.

    Returns:
        The function's value, in its own unit.

    Raises:
        InputError: If the decision breaks a constraint, or if the function raises an error, has
            the wrong shape or is not finite.

    Examples:
        >>> scenario = thz_gym.Scenario(thz_gym.Parameters(n_uavs=0), [[0, 0]], [[10, 0]])
        >>> decision = thz_gym.Decision([], mec=[0], relay=[-1], band=[0], power_w=[0])
        >>> round(thz_gym.score(scenario, decision, thz_gym.rewards.worst_delay), 1)
        -0.3
    """
    return float(rewards_of(reward, step_of(scenario, decision))[0])


def minus_mean_delay(step: Step) -> Floats:
    """The usual objective, for a solver that takes a reward."""
    return -step.mean_delay_s


def reward_function(reward: Reward | str) -> Reward:
    """The function that was given, itself or as "module:name"."""
    if (found := hooks.hook_of("reward", reward)) is None:
        raise InputError(f"reward is None, but it must be a function: {hooks.HOOKS['reward']}.")
    return found


def rewards_of(reward: Reward | str, step: Step, *, finite: bool = True) -> Floats:
    """(n,) A user's rewards for a step. Any fault of the function is an `InputError`.

    With `finite=False`, a reward that is infinite or NaN is no fault, and comes back as -inf.
    """
    function, n = reward_function(reward), len(step.episode)
    try:
        with np.errstate(all="ignore"):
            given = function(step)
    except Exception as error:
        raise InputError(
            f"The reward function raised {type(error).__name__}: {str(error).rstrip('.')}. It "
            "must take a thz_gym.Step of n episodes, and return n rewards."
        ) from error
    if finite:
        return hooks.checked_rewards(given, n)
    rewards = hooks.checked_numbers("The reward function", given)
    usable = np.isfinite(rewards)
    hooks.checked_rewards(np.where(usable, rewards, 0.0), n)
    return np.where(usable, rewards, -np.inf)


def step_of(scenario: Scenario, decision: Decision) -> Step:
    """The `Step`, with n = 1, that `THzMEC-v0` gives a reward function for this decision."""
    require_answer("score", scenario, decision)
    batch = PlanBatch(scenario, 1)
    batch.put(0, plan_of(decision, scenario.origin_m))
    return batch.step()


class PlanBatch:
    """n plans for one scenario. Write feasible ones into `plans`, and then call `step`."""

    def __init__(self, scenario: Scenario, n: int) -> None:
        self._model, layout = arrays_of(scenario)
        self.state = s = empty_state(scenario.parameters, n, 0)
        for target, values in zip(layouts_of(s), layout, strict=True):
            target[:] = values
        self.plans = Plan(s.uav_xy_m, s.mec, s.relay, s.band, s.power_w)
        self._origin_m, self._rows = np.tile(scenario.origin_m, (n, 1)), np.arange(n)

    def put(self, row: int, plan: Plan) -> None:
        """Write one plan."""
        for target, values in zip(self.plans, plan, strict=True):
            target[row] = values

    def step(self) -> Step:
        """Each row as `step_of` would give it alone. The delays are also left in `state`."""
        s, n = self.state, len(self._rows)
        _fill_scores(self._model, s)
        return Step(
            **derived_fields(self._model, s, self._rows, self._origin_m, s.uav_xy_m),
            reward=-s.cost_s,
            mean_delay_s=s.delay_s.copy(),
            communication_delay_s=s.communication_s.copy(),
            computation_delay_s=s.computation_s.copy(),
            uav_xy_m=s.uav_xy_m + self._origin_m[:, None],
            mec=s.mec.copy(),
            relay=s.relay.copy(),
            band=s.band.copy(),
            power_w=s.power_w.copy(),
            origin_m=self._origin_m.copy(),
            steps=np.ones(n, np.int64),
            last=np.ones(n, np.bool_),
            episode=np.zeros(n, np.int64),
        )


@kernel
def _fill_scores(model: Model, state: State) -> None:
    delays = empty_delays(layout_at(state, len(state.steps) - 1))
    for row in range(len(state.steps)):
        scored = cost.score(model, layout_at(state, row), plan_at(state, row), delays)
        cost.keep_score(state, row, scored, delays)
