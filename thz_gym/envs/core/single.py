"""One episode at a time: a `Batch` of one behind Gymnasium's `Env`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from thz_gym.envs.core.base import EnvBase
from thz_gym.envs.core.state import Singles
from thz_gym.envs.core.validation import checked_actions
from thz_gym.model.scenario import Scenario
from thz_gym.render.output import RENDER_MODES

_ROWS = np.zeros(1, np.int64)


class SingleEnv(EnvBase, gym.Env[Singles, Any]):
    """What all environments share.

    ## Arguments
    - `preset=`, `parameters=` or `scenario=` (played at every reset), and any parameter.
    - `reward=f`: `f(step)` gives one reward per episode of a `Step`.
    - `sampler=f`: `f(parameters, rng)` gives each episode's `Scenario`.
    - `extra_observation=f`: `f(step)` gives a dict of further blocks, with values in [-1, 1].
      `gym.make` calls it once on an example episode, to learn the blocks' shapes.
    - `info` and `render_mode`.

    A function may also be named, as "module:function".

    ## Unequal Nodes

    If the parameters have a list or a spread for servers or task sizes, four blocks follow the
    built-in ones. `task_size` (I,), `mec_units` (J,) and `mec_capacity` (J,) show x / (x + mean),
    so a mean node is 0.5. `node_means` (3,) shows those means as d / (|d| + 10), where d is the
    decimal logarithm. Such an environment plays scenarios with any nodes.

    ## Starting State
    `reset(seed=s)` plays `Scenario.sample(parameters, s)`, or the sampler's scenario for
    `np.random.default_rng(s)`. `reset(options={"scenario": scenario})` plays that one once.

    ## Information
    `info["decision"]` is a feasible `Decision` for `self.scenario`, and `info["mean_delay_s"]` its
    exact delay. With `info="arrays"` it holds only arrays, under the same keys at every call.
    Rewards are made of the *cost*: the mean delay, with each IoT's delay d past 60 s
    counted as 60 (1 + ln(d / 60)).
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, render_mode: str | None = None, *, info: str | None = None, **settings: Any
    ) -> None:
        super().__init__(1, render_mode, info, settings)
        self.observation_space = self.batch.observation_space
        self.action_space = self.batch.action_space

    @property
    def scenario(self) -> Scenario:
        """The scenario that the latest `info["decision"]` is scored on."""
        self._require_reset()
        return self.batch.scenario(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode."""
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        self.batch.reset(_ROWS, [self.np_random], options or {})
        self._begun = True
        return self._report()

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play an action. One outside the box is clipped; NaN or a wrong shape is an error."""
        self._require_reset()
        batch, state = self.batch, self.batch.state
        # Where a step builds on no earlier plan, another one just scores another action.
        if batch.starts_with_plan and state.steps[0] >= batch.horizon:
            raise ResetNeeded(f"The episode ended after {batch.horizon} steps. Call reset().")
        batch.play(_ROWS, checked_actions(batch.action_space, action, ()))
        over = bool(state.steps[0] >= batch.horizon)
        observation, info = self._report()
        truncated = over and batch.truncates
        return observation, float(state.reward[0]), over and not truncated, truncated, info

    def render(self) -> Any:
        """A map of the scenario and the latest decision: an image for `rgb_array`."""
        return self._render(0)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's, but `name` must be no keyword. `value` and `force` are passed on."""
        if name not in vars(self):
            self.require_settable(name)
        return super().set_wrapper_attr(name, value, force=force)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._close_viewer()

    def _report(self) -> tuple[Singles, dict[str, Any]]:
        if self.render_mode == "human":
            self._render(0)
        return self.batch.state.observation[0].copy(), self.info_form.of_row(0)
