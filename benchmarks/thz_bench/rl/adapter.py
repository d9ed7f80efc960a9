"""The native vector environments behind Stable-Baselines3's `VecEnv`."""

import copy
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from thz_gym.envs.blocks import split
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.vector import NativeVectorEnv, not_offered
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Bools
from thz_gym.support.frozen import Writable
from thz_gym.support.messages import InputError
from thz_gym.wrappers import (
    NamedObservation,
    TypedAction,
    VectorNamedObservation,
    VectorTypedAction,
)

_SINGLE_FORMS: dict[type, Any] = {
    VectorNamedObservation: NamedObservation,
    VectorTypedAction: TypedAction,
}


def make_sb3_env(
    env_id: str, num_envs: int = 256, *, seed: int | None = None, **settings: Any
) -> "SB3VecEnv":
    """`gym.make_vec` for Stable-Baselines3.

    Args:
        env_id: A built-in environment, or one of your own.
        num_envs: The number of episodes that run at once.
        seed: Gives each episode a stream of topologies that no other `seed` shares, nor a suite,
            nor `reset(seed=s)` for s below 2⁶⁴. `PPO(seed=)` then seeds only the learner. With
            None, the library's rule holds: `PPO(seed=s)` seeds episode k with s + k, so runs with
            nearby seeds train on nearly the same topologies.
        **settings: The keywords of `gym.make`, such as `reward`, `sampler` or any parameter.

    Examples:
        >>> envs = thz_bench.rl.make_sb3_env("THzMEC-v0", 8, seed=0, n_uavs=2)
        >>> envs.reset().shape
        (8, 68)
    """
    record = record_of(env_id)
    env = record.make_vec(None, num_envs, **settings)
    for wrapper in record.wrappers:
        env = wrapper(env)
    return SB3VecEnv(env, seed)


def _rows_of(batch: Any) -> list[Any]:
    """The rows of an array, or one dict per row of a dict of arrays."""
    if not isinstance(batch, dict):
        return list(batch)
    rows = range(len(next(iter(batch.values()))))
    return [{name: values[row, ...] for name, values in batch.items()} for row in rows]


class SB3VecEnv(Writable, VecEnv):
    """Gives what `make_vec_env` of single environments would, from one compiled call.

    A finished episode restarts at once. Its info keeps the last decision, with the `scenario` that
    it belongs to (but not with `info="arrays"`). It also has `terminal_observation` and `Monitor`'s
    `episode`, and `TimeLimit.truncated` tells a truncation. The adapter takes over the given
    environment's restarts, whatever its `autoreset_mode` was.

    Args:
        env: From `gym.make_vec`, bare or under the wrappers of `thz_gym.wrappers`.
        seed: As in `make_sb3_env`.

    Examples:
        >>> envs = thz_bench.rl.SB3VecEnv(gym.make_vec("THzMEC-Assign-v0", 8))
    """

    keys, buf_obs, buf_rews, buf_dones, buf_infos = map(
        not_offered, ("keys", "buf_obs", "buf_rews", "buf_dones", "buf_infos")
    )

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any], seed: int | None = None) -> None:
        if seed is not None and (
            isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0
        ):
            raise InputError(f"seed is {seed!r:.60}, but it must be a whole number from 0 up.")
        self._adopt(env)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = dict(SingleEnv.metadata)
        self._returns, self._start_s = np.zeros(env.num_envs), time.time()
        # Bit 64 is set, which it is in no small seed and in no suite's stream.
        self._first_seed = None if seed is None else (2 * int(seed) + 1) << 64
        if seed is not None:
            self.seed()
            self.action_space.seed(int(seed))

    def _adopt(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        native: Any = env
        self._wrappers: list[Any] = []
        while type(native) in _SINGLE_FORMS:
            self._wrappers.insert(0, _SINGLE_FORMS[type(native)])
            native = native.env
        if not isinstance(native, NativeVectorEnv):
            raise InputError(
                f"env is {env!r:.60}, but it must be a gym.make_vec of thz-gym, with no wrappers "
                "but those of thz_gym.wrappers. For another reward, topology or observation, give "
                "make_vec reward=, sampler= or extra_observation=."
            )
        if native.episodes_per_topology > 1:
            raise InputError("Stable-Baselines3 seeds each episode, so episodes_per_topology is 1.")
        self.native, self._wrapped = native, env
        native.autoreset_mode = AutoresetMode.DISABLED
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        vars(self).pop("envs", None)

    @cached_property
    def envs(self) -> list[Any]:
        """Each episode, with the attributes of a single environment under the same wrappers."""
        episodes = self.native.envs
        for wrapper in self._wrappers:
            episodes = [wrapper(episode) for episode in episodes]
        return episodes

    def with_wrapper(self, wrapper: Callable[[Any], Any]) -> "SB3VecEnv":
        """An adapter of the same episodes, under one more `wrapper` of `thz_gym.wrappers`."""
        adapter = copy.copy(self)
        adapter._adopt(wrapper(self._wrapped))
        return adapter

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed episode k with `seed` + k at the next reset, and return those seeds.

        An adapter that was made with `seed=` goes back to the start of its own streams instead.
        """
        return super().seed(seed if self._first_seed is None else self._first_seed)

    def reset(self) -> Any:
        if len(self._options) != self.num_envs:
            raise InputError(f"set_options takes one dict, or a list of {self.num_envs}.")
        everyone, rows = np.ones(self.num_envs, np.bool_), np.arange(self.num_envs)
        self.native.reseed(self._seeds, everyone)
        for part in np.split(rows, self.num_envs if any(self._options) else 1):
            self.native.restart(part, self._options[part[0]] or {})
        self._reset_seeds()
        self._reset_options()
        return self._report_start(everyone)

    def step_async(self, actions: np.ndarray) -> None:
        """Keep `actions`, one row per episode, for `step_wait`."""
        self.actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._wrapped.step(self.actions)
        dones, batch = terminated | truncated, self.native.batch
        cut_short = (truncated & ~terminated).tolist()
        self._returns += rewards
        if dones.all() and info.get("_decision", ~dones).all():
            # Each step of THzMEC-v0 ends every episode. Whole dicts are quicker than grown ones.
            rows = np.arange(self.num_envs)
            columns = info["mean_delay_s"].tolist(), info["decision"].tolist(), cut_short
            ends = self._totals(), _rows_of(observations), batch.scenarios(rows).tolist()
            infos = [
                {
                    "mean_delay_s": delay_s,
                    "decision": decision,
                    "TimeLimit.truncated": cut,
                    "episode": totals,
                    "terminal_observation": last,
                    "scenario": scenario,
                }
                for delay_s, decision, cut, totals, last, scenario in zip(
                    *columns, *ends, strict=True
                )
            ]
        else:
            infos, rows = self._per_episode(info), np.flatnonzero(dones)
            for own, cut in zip(infos, cut_short, strict=True):
                own["TimeLimit.truncated"] = cut
            if len(rows):
                totals, last = self._totals(), _rows_of(observations)
                scenarios = batch.scenarios(rows).tolist() if "decision" in info else []
                for row in rows.tolist():
                    infos[row] |= {"episode": totals[row], "terminal_observation": last[row]}
                    if "decision" in infos[row]:
                        infos[row]["scenario"] = scenarios[row]
        if len(rows):
            self.native.restart(rows, {})
            observations = self._report_start(dones)
        return observations, rewards.astype(np.float32), dones, infos

    def _totals(self) -> list[dict[str, float]]:
        """What `Monitor` reports of each episode: its return, its length, and the time now."""
        now_s, steps = round(time.time() - self._start_s, 6), self.native.batch.state.steps
        pairs = zip(self._returns.round(6).tolist(), steps.tolist(), strict=True)
        return [{"r": total, "l": length, "t": now_s} for total, length in pairs]

    def _report_start(self, chosen: Bools) -> Any:
        """Note that the chosen episodes have begun, and give all observations."""
        self._returns[chosen] = 0.0
        observations, info = self.native.report(chosen)
        if info:
            infos = self._per_episode(info)
            for row in np.flatnonzero(chosen).tolist():
                self.reset_infos[row] = infos[row]
        named = NamedObservation in self._wrappers
        return split(self.native.observation_blocks, observations) if named else observations

    def _per_episode(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if "decision" in info:
            pairs = zip(info["mean_delay_s"].tolist(), info["decision"].tolist(), strict=True)
            return [
                {} if decision is None else {"mean_delay_s": delay_s, "decision": decision}
                for delay_s, decision in pairs
            ]
        arrays = {name: x for name, x in info.items() if not name.startswith("_")}
        return _rows_of(arrays) if arrays else [{} for _ in range(self.num_envs)]

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return list(self.native.render())

    def has_attr(self, attr_name: str) -> bool:
        return bool(self.envs[0].has_wrapper_attr(attr_name))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self.envs[row].get_wrapper_attr(attr_name) for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        episodes = [self.native.envs[row] for row in self._get_indices(indices)]
        if len(set(episodes)) == self.num_envs:
            self.native.set_attr(attr_name, [value] * self.num_envs)
            self.render_mode = self.native.render_mode
        else:
            for episode in episodes:
                setattr(episode, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Call a method of each episode, and give the results.

        Args:
            method_name: One of the single environment, but not reset, step or close.
            *arguments: Passed to the method.
            indices: The episodes to ask. None means all.
            **keywords: Passed to the method.
        """
        if method_name == "action_masks" and self.has_attr(method_name):  # Asked at every step.
            masks = getattr(self.native, method_name)(*arguments, **keywords)
            return [masks[row] for row in self._get_indices(indices)]
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Whether each of `indices` has a `wrapper_class`. The adapter does `Monitor`'s work."""
        wrapped = issubclass(Monitor, wrapper_class) or is_wrapped(self.envs[0], wrapper_class)
        return [wrapped for _ in self._get_indices(indices)]
