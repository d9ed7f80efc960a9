"""Playing a case through an environment."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from thz_bench.runner.flight_recorder import FLIGHT_LOG, with_recorder
from thz_bench.suites import Case, Suite
from thz_bench.suites.kinds import Kind
from thz_bench.suites.scoring import Answer
from thz_gym.envs.core.description import describe
from thz_gym.envs.registration import record_of
from thz_gym.support.messages import InputError

Act = Callable[[Any], Any]


def make_env(env_id: str, case: Case) -> gym.Env[Any, Any]:
    """An environment with the case's parameters. It sees the case itself only at `play_episode`."""
    env = record_of(env_id).make_for_scoring(case.problem.parameters)
    if case.kind is not Kind.FLEET or (fleet := describe(env).fleet) is None:
        return env
    for name, ours, theirs in zip(fleet._fields, fleet, case.episode.fleet, strict=True):
        if ours != theirs:
            raise InputError(
                f"{env_id} has {name}={ours:g}, but the suite fleet has {theirs:g}. Name an "
                "environment without that keyword."
            )
    return with_recorder(env)


def suits(env_id: str | None, suite: Suite) -> bool:
    """Whether an environment, or with None a solver, can play a suite."""
    return Kind.played_by(env_id) is suite.kind


def require_suited(name: str, env_id: str | None, suite: Suite) -> None:
    """Raise `InputError` unless the entry of this name `suits` the suite."""
    if not suits(env_id, suite):
        kind = Kind.played_by(env_id)
        fix = f"Pass --suite {kind.name.lower()}" if kind.env_id else "Choose another --suite"
        raise InputError(
            f"{name} plays {env_id or 'single scenarios'}, but the suite {suite.name} is for "
            f"{suite.kind.env_id or 'single scenarios'}. {fix}."
        )


def reset_options(case: Case) -> dict[str, Any]:
    """The options that make `reset` start on this case."""
    return {case.kind.value: case.problem}


def actor_of(policy: Any, env: gym.Env[Any, Any]) -> Act:
    """One episode's function from an observation to an action.

    A `predict` is asked for its deterministic action, and gets its recurrent state and the action
    masks where it takes them.
    """
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise InputError(f"A factory must give a policy, but it gave {policy!r:.60}.")
        return _checked(policy)
    takes = inspect.signature(policy.predict).parameters
    masked = "action_masks" in takes and env.has_wrapper_attr("action_masks")
    masks = env.get_wrapper_attr("action_masks") if masked else None
    memory = {"deterministic": True, "state": None, "episode_start": np.ones(1, dtype=bool)}

    def act(observation: Any) -> Any:
        keywords = {key: value for key, value in memory.items() if key in takes}
        if masks is not None:
            keywords["action_masks"] = masks()
        answer = policy.predict(observation, **keywords)
        paired = isinstance(answer, tuple) and len(answer) == 2
        action, memory["state"] = answer if paired else (answer, None)
        memory["episode_start"] = np.zeros(1, dtype=bool)
        return action

    return act


def play_episode(env: gym.Env[Any, Any], act: Act, case: Case, seed: int) -> Answer:
    """The episode's last decision, in Mobile that of every slot, or in Fleet its flight log."""
    observation, _ = env.reset(seed=seed, options=reset_options(case))
    decisions, over = [], False
    while not over:
        observation, _, terminated, truncated, info = env.step(act(observation))
        over = terminated or truncated
        if case.mobile or (over and case.kind is Kind.STATIC):
            decisions.append(info["decision"])
    if case.kind is not Kind.FLEET:
        return decisions
    if FLIGHT_LOG not in info:
        raise InputError(f"A wrapper ended the episode before slot {case.n_slots}, or drops info.")
    log: Answer = info[FLIGHT_LOG]
    return log


def _checked(function: Act) -> Act:
    def act(observation: Any) -> Any:
        action = function(observation)
        if callable(action) or hasattr(action, "predict"):
            raise InputError(
                "It was given an observation and gave a policy. To be given the environment "
                "instead, name its first parameter env."
            )
        return action

    return act
