"""Many episodes at a time: a `Batch` behind Gymnasium's `VectorEnv`."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from thz_gym.compiled.helpers import usable_cores
from thz_gym.envs.core.base import EnvBase
from thz_gym.envs.core.batch import MOST_THREADS
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles
from thz_gym.envs.core.validation import KEYWORDS, checked_actions
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.scenario import Scenario, generator_of
from thz_gym.support.messages import InputError, require_count, require_known, require_type

MOST_ENVS = 2**18
_OWN_KEYWORDS = ("num_envs", "max_episode_steps", "threads", "episodes_per_topology")
_SEPARATE = (
    'For separate environments, use gym.make_vec(..., vectorization_mode="sync") or '
    "Stable-Baselines3's make_vec_env."
)


class NotOfferedError(InputError, AttributeError):
    """Only separate environments have this attribute. `hasattr` needs an `AttributeError`."""

    def __str__(self) -> str:
        return f"Episodes that share one environment have no {self.args[0]!r}. {_SEPARATE}"


def not_offered(name: str) -> Any:
    """A property that raises `NotOfferedError`."""

    def refuse(_self: object) -> NoReturn:
        raise NotOfferedError(name)

    return property(refuse)


class NativeVectorEnv(EnvBase, VectorEnv[Singles, Any, Any]):
    """Steps `num_envs` episodes in one compiled call, and gives what `SyncVectorEnv` would.

    It takes the single environment's arguments, `autoreset_mode` (next-step by default), and the
    most `threads` to use (by default one a core, and never more than one for 128 episodes).
    `reset(seed=s)` seeds episode k with s + k; a list gives each its own seed.

    With `episodes_per_topology=K`, each K episodes in a row share a topology, at every reset. So
    `num_envs=B * K` plays K episodes on each of B topologies, and seeds count topologies.
    """

    metadata = {**SingleEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    copy, observation_mode, env_fns = True, "same", not_offered("env_fns")
    _keywords = (*KEYWORDS, *_OWN_KEYWORDS)
    num_envs: int
    episodes_per_topology: int

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int | None = None,
        *,
        info: str | None = None,
        episodes_per_topology: int = 1,
        **settings: Any,
    ) -> None:
        n = require_count("num_envs", num_envs, MOST_ENVS)
        group = require_count("episodes_per_topology", episodes_per_topology, n)
        if n % group:
            raise InputError(f"num_envs is {n}, but it must be a multiple of {group}.")
        vars(self).update(num_envs=n, episodes_per_topology=group)  # No one may set them again.
        super().__init__(n, render_mode, info, settings)
        threads = min(usable_cores(), MOST_THREADS) if threads is None else threads
        self._threads = require_count("threads", threads, MOST_THREADS)
        self.autoreset_mode = autoreset_mode
        self.single_observation_space = self.batch.observation_space
        self.single_action_space = self.batch.action_space
        self.observation_space = batch_space(self.single_observation_space, n)
        self.action_space = batch_space(self.single_action_space, n)
        self._limit = self.batch.horizon + (not self.batch.truncates)
        if max_episode_steps is not None:
            limit = require_count("max_episode_steps", max_episode_steps, 2**62)
            self._limit = min(self._limit, limit)
        first = secrets.randbits(128)
        self._seeds = list(range(first, first + n))
        self._rngs = [generator_of(seed) for seed in self._seeds]
        self._has_given_generators = False
        self._over = np.zeros(n, np.bool_)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release has the mode under another name, and no seeds."""
        unknown = {"_seeds": [-1] * state["num_envs"], "_has_given_generators": False}
        super().__setstate__(unknown | {"_mode": state["metadata"]["autoreset_mode"]} | state)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a finished episode restarts."""
        return self._mode

    @autoreset_mode.setter
    def autoreset_mode(self, mode: AutoresetMode | str) -> None:
        if not isinstance(mode, AutoresetMode):
            require_known("autoreset_mode", [mode], [m.value for m in AutoresetMode])
        self._mode = AutoresetMode(mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}

    @cached_property
    def envs(self) -> list["EpisodeView"]:
        """Each episode, with the attributes of a single environment."""
        return [EpisodeView(self, row) for row in range(self.num_envs)]

    @property  # type: ignore[override]
    def np_random(self) -> tuple[np.random.Generator, ...]:
        """Each episode's generator."""
        return self.get_attr("np_random")

    @np_random.setter
    def np_random(self, _value: Any) -> None:
        raise InputError('Each episode has its own generator. Use set_attr("np_random", ...).')

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each episode's generator, or -1 for a generator that was given."""
        return self.get_attr("np_random_seed")

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenario of each current episode."""
        self._require_reset()
        return tuple(self.batch.scenario(row) for row in range(self.num_envs))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin new episodes: all, or those of `options["reset_mask"]`."""
        options = dict(options or {})
        chosen = np.ones(self.num_envs, np.bool_)
        if "reset_mask" in options:
            chosen = np.array(options.pop("reset_mask"))
            if chosen.dtype != np.bool_ or chosen.shape != (self.num_envs,):
                raise InputError(f"reset_mask must be {self.num_envs} booleans.")
            if (
                chosen != chosen[:: self.episodes_per_topology].repeat(self.episodes_per_topology)
            ).any():
                raise InputError("reset_mask must hold all the episodes of a topology, or none.")
            if not chosen.all():
                self._require_reset()
        if seed is not None:
            self.reseed(seed, chosen)
        self.restart(np.flatnonzero(chosen), options)
        observations, info = self.report(chosen)
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            info |= self.info_form.of_ended(np.zeros(self.num_envs, np.bool_))
        return observations, info

    def step(self, actions: Any) -> tuple[Singles, Floats, Bools, Bools, dict[str, Any]]:
        """Play an action in each episode, and restart finished ones by `autoreset_mode`."""
        self._require_reset()
        batch, state = self.batch, self.batch.state
        actions = checked_actions(batch.action_space, actions, (self.num_envs,))
        playing, finished = np.flatnonzero(~self._over), np.flatnonzero(self._over)
        if len(finished):
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"Episode {finished[0]} has ended. Reset it with reset_mask.")
            self.restart(finished, {})
        try:
            batch.play(playing, actions, self._threads)
        finally:  # Even if a user's function fails, no episode may run past its end.
            truncated = state.steps >= self._limit
            terminated = (state.steps >= batch.horizon) & (not batch.truncates)
            self._over = terminated | truncated
        rewards = state.reward.copy()
        final = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self.info_form.of_ended(self._over)
            if self._over.any():
                self.restart(np.flatnonzero(self._over), {})
        observations, info = self.report(np.ones(self.num_envs, np.bool_))
        return observations, rewards, terminated, truncated, info | final

    def render(self) -> tuple[Any, ...]:
        """An image of each episode for `rgb_array`. For `human`, the window shows the first."""
        return self.call("render")

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute, once for each episode, as `SyncVectorEnv` gives it."""
        return self.call(name)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """An attribute or a method's result, once for each episode, as `SyncVectorEnv` gives it."""
        found = (episode.get_wrapper_attr(name) for episode in self.envs)
        return tuple(x(*arguments, **keywords) if callable(x) else x for x in found)

    def set_attr(self, name: str, values: Any) -> None:
        """Give each episode an attribute, from one value or a list. Keywords cannot be changed."""
        self.require_settable(name)
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{name} takes one value, or a list of {self.num_envs}.")
        if name == "render_mode" and all(value == values[0] for value in values):
            self.render_mode = values[0]
        else:
            for episode, value in zip(self.envs, values, strict=True):
                setattr(episode, name, value)

    def close_extras(self, **_unused: Any) -> None:
        """Close the window, if there is one."""
        self._close_viewer()

    def reseed(self, seed: Any, chosen: Bools) -> None:
        """Give the chosen episodes new generators, from a seed as `reset` takes it."""
        group = self.episodes_per_topology
        count = self.num_envs // group
        if isinstance(seed, int | np.integer):
            seed = range(int(seed), int(seed) + count)
        if not hasattr(seed, "__len__") or len(seed) != count:
            raise InputError(f"seed must be a whole number or a list of {count}.")
        for at in np.flatnonzero(chosen[::group]).tolist():
            if seed[at] is not None:
                own = int(seed[at]) if isinstance(seed[at], int | np.integer) else -1
                self._put_generator(at * group, generator_of(seed[at]), own)

    def restart(self, rows: Ints, options: dict[str, Any]) -> None:
        """Begin new episodes in these rows, and report nothing."""
        group, parts = self.episodes_per_topology, [rows]
        if self._has_given_generators:  # They may be one object, so each episode draws in turn.
            parts = list(rows.reshape(-1, group))
        for part in parts:
            self.batch.reset(part, self._rngs, options, group)
        self._over[rows] = False

    def _put_generator(self, row: int, rng: np.random.Generator, seed: int) -> None:
        if seed == -1:
            self.batch.topologies.stop_drawing_ahead(self._rngs)
            self._has_given_generators = True
        self._rngs[row], self._seeds[row] = rng, seed
        self.batch.topologies.forget_draws(row)

    def report(self, chosen: Bools) -> tuple[Singles, dict[str, Any]]:
        """All observations, and the info of the chosen episodes. All must have begun."""
        self._begun = True
        if self.render_mode == "human":
            self._render(0)
        return self.batch.state.observation.copy(), self.info_form.of_rows(chosen)


class EpisodeView(gym.Env[Singles, Any]):
    """One episode of a vector environment. It answers as a single one, but cannot be played."""

    metadata = SingleEnv.metadata
    _envs: NativeVectorEnv
    _row: int
    _first: int  # the row that draws this episode's topology

    def __init__(self, envs: NativeVectorEnv, row: int) -> None:
        vars(self).update(_envs=envs, _row=row, _first=row - row % envs.episodes_per_topology)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise NotOfferedError(name)
        envs, batch = self._envs, self._envs.batch
        if name in batch.episode_properties:
            return self._of_row(name)
        if name in batch.episode_methods:
            return partial(self._of_row, name)
        if name in ("observation_space", "action_space"):
            return getattr(batch, name)
        if name in ("parameters", "description", "observation_blocks"):
            return getattr(envs, name)
        raise NotOfferedError(name)

    def __setattr__(self, name: str, value: Any) -> None:
        envs = self._envs
        envs.require_settable(name)
        if name == "np_random":
            require_type(name, value, np.random.Generator)
            envs._put_generator(self._first, value, -1)
        elif name in vars(self) or not (name in dir(envs) or hasattr(self, name)):
            vars(self)[name] = value
        else:
            raise InputError(f"{name} cannot be set for an episode. {_SEPARATE}")

    @property  # type: ignore[misc]
    def np_random(self) -> np.random.Generator:
        """The generator, in the state that a single environment's would have."""
        self._envs.batch.topologies.stop_drawing_ahead(self._envs._rngs)
        return self._envs._rngs[self._first]

    @property
    def np_random_seed(self) -> int:
        """The generator's seed, or -1 if the generator was given."""
        return self._envs._seeds[self._first]

    @property
    def render_mode(self) -> str | None:  # type: ignore[override]
        """That of all the episodes."""
        return self._envs.render_mode

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """How `gym.make` makes a single environment like this."""
        if (spec := self._envs.spec) is None:
            return None
        vector_only = (*_OWN_KEYWORDS, "autoreset_mode", "vectorization_mode")
        own = {name: value for name, value in spec.kwargs.items() if name not in vector_only}
        return replace(spec, kwargs=own, max_episode_steps=spec.kwargs.get("max_episode_steps"))

    def has_wrapper_attr(self, name: str) -> bool:
        """Whether there is an attribute `name`, also before the first reset."""
        return name in self._envs.batch.episode_properties or hasattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's, but `name` must be no keyword. `value` and `force` are passed on."""
        self._envs.require_settable(name)
        return super().set_wrapper_attr(name, value, force=force)

    def render(self) -> Any:
        """A map of this episode."""
        return self._envs._render(self._row)

    def _refuse(self, *_arguments: Any, **_keywords: Any) -> NoReturn:
        raise InputError(
            f"Reset, step and close the vector environment, not one of its episodes. {_SEPARATE}"
        )

    reset = step = close = _refuse

    def _of_row(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        self._envs._require_reset()
        return getattr(self._envs.batch, name)(self._row, *arguments, **keywords)
