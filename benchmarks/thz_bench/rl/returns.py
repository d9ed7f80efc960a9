"""A user's reward, in a form that can be learnt whatever its scale, offset and tail.

Taken as it is, a reward such as the worst delay gives returns in the hundreds. The critic's loss
then drowns the actor's, and the layers that they share grow until every action is at its limit.
"""

from typing import Any

import numpy as np

from thz_bench.rl.run import Run, episode_seed
from thz_gym.envs.core.hooks import Hook, checked_rewards
from thz_gym.envs.step import Step
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.parameters import Parameters

LEAN = {"autoreset_mode": "SameStep", "threads": 1, "info": "arrays"}
"""The settings of the environments of our own algorithms."""

_REMEMBERED_EPISODES = 256
_MOST_STEPS_AHEAD = 10  # A longer forecast magnifies a reward's noise more than a critic can undo.
_LARGEST = 1e150  # Sums and ratios of such rewards stay finite.
_ROUNDING = 1e-13  # Returns that differ by less than this share are equal.


class StandardisedReturn:
    """A reward function whose rewards add up to asinh((R - median) / spread) in each episode.

    R is the episode's return under the user's reward. The median and the spread (twice the median
    deviation) are those of the latest episodes. So episodes keep their order, and only a return
    far from the others counts for less than its size.

    Each step pays the change in a forecast of that value: the rewards so far, plus a fitted
    multiple of the latest. A reward that lasts, such as a delay, is thus credited to the action
    that changed it.
    """

    def __init__(self, reward: Hook, n: int, horizon: int) -> None:
        self._reward = reward
        self._rewards, self._totals = np.zeros((2, n, 1 + horizon))  # Column t is after step t.
        self._remembered = np.empty((0, 1 + horizon))
        self._persistence, self._medians = np.zeros((2, 1 + horizon))
        self._spread = np.inf

    def __call__(self, step: Step) -> Floats:
        rows, t, ended = step.episode.copy(), step.steps.copy(), step.episode[step.last]
        rewards = checked_rewards(self._reward(step), len(rows)).clip(-_LARGEST, _LARGEST)
        self._rewards[rows, t], self._totals[rows, t] = rewards, self._totals[rows, t - 1] + rewards
        paid = self._forecast(rows, t) - self._forecast(rows, t - 1)
        if len(ended):
            latest = np.vstack([self._remembered, self._rewards[ended]])
            self._remembered = latest[-max(_REMEMBERED_EPISODES, len(ended)) :]
            self._fit(self._remembered)
        return paid

    def _forecast(self, rows: Ints, t: Ints) -> Floats:
        returns = self._totals[rows, t] + self._persistence[t] * self._rewards[rows, t]
        return np.arcsinh((returns - self._medians[t]) / self._spread)

    def _fit(self, rewards: Floats) -> None:
        totals = rewards.cumsum(axis=1)
        now, later = (x - np.median(x, axis=0) for x in (rewards, totals[:, -1:] - totals))
        slopes = (np.sign(now) * later).sum(axis=0) / (np.abs(now).sum(axis=0) + 1 / _LARGEST)
        steps_left = np.arange(len(slopes))[::-1]
        self._persistence = slopes.clip(0, np.minimum(steps_left, _MOST_STEPS_AHEAD))
        self._medians = np.median(totals + self._persistence * rewards, axis=0)
        deviations = np.abs(totals[:, -1] - self._medians[-1])
        # Under a sparse reward most returns are equal, and tell nothing of its scale.
        deviations = deviations[deviations > max(_ROUNDING * abs(self._medians[-1]), 1 / _LARGEST)]
        if len(deviations):
            self._spread = 2 * float(np.median(deviations))


def learning_envs(run: Run, parameters: Parameters, n: int, **settings: Any) -> Any:
    """n training episodes. A user's reward is standardised, at first by random actions."""
    envs = run.record.make_vec(parameters, n, **run.env_keywords, **settings)
    if (reward := envs.batch.own_reward) is not None:
        envs.batch.own_reward = StandardisedReturn(reward, n, envs.batch.horizon)
        envs.reset(seed=episode_seed(run.seed, 0))
        envs.action_space.seed(run.seed)
        for _ in range(envs.batch.horizon):
            envs.step(envs.action_space.sample())
    return envs
