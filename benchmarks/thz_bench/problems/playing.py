"""The one way to play: a player answers a case, or a batch of seeded episodes.

`bench`, `train`, `reproduce` and the maintainers' measurements all come through here.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pdd_agent import PDDAgent
from pdd_agent.agents.rules import RULES
from pdd_agent.registry import SOLVERS, check_options, options_of, solve_quietly
from thz_bench.clock import Clock, process_clock
from thz_bench.functions import Function
from thz_bench.problems import planners, problem_of
from thz_bench.problems.base import Reference, Score
from thz_bench.problems.case import Case, case_of, with_reward
from thz_gym import Parameters
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError

VALIDATION_SEED, TEST_SEED, TRAINING_SEED = 2**40, 2**41, 2**42
"""Where the disjoint ranges of episode seeds begin. Small seeds are left to users.

Constants and checkpoints are picked on validation episodes. Test episodes are only ever measured.
"""

Act = Callable[[Any], Any]


class Played(NamedTuple):
    """What one player made of one case."""

    case: Case
    answer: Any
    returned: Any  # by a solver or a planner, such as a `Solution`; None for a policy
    seconds: float
    cpu_seconds: float

    @property
    def score(self) -> Score:
        """From the case and the answer alone."""
        score = self.case.kind.score(self.case.instance, self.answer)
        return with_reward(self.case, self.answer, score)


class Outcomes(NamedTuple):
    """One player's figures for each of some `Episodes`."""

    delays_s: Floats
    returns: Floats  # the sum of the rewards; NaN for a player that needs no environment


class Player(ABC):
    """Something that answers cases."""

    @abstractmethod
    def ready(self, case: Case) -> Callable[[], tuple[Any, Any]]:
        """Do what is not timed. The function that it gives makes `answer` and `returned`."""

    @abstractmethod
    def outcomes(self, episodes: "Episodes") -> Outcomes:
        """Play each of these."""


@dataclass(frozen=True)
class Solving(Player):
    """A solver or a planner, which is handed the whole instance."""

    solve: Callable[[Any], Any]

    def ready(self, case: Case) -> Callable[[], tuple[Any, Any]]:
        instance = case.instance
        return lambda: (case.kind.answer_of(instance, returned := self.solve(instance)), returned)

    def outcomes(self, episodes: "Episodes") -> Outcomes:
        delays_s = np.array([play(self, case).score.mean_delay_s for case in episodes.cases])
        return Outcomes(delays_s, np.full(len(delays_s), np.nan))


@dataclass(frozen=True)
class Acting(Player):
    """A policy or a rule, which sees only the observations of an environment."""

    env_id: str
    policy_for: Callable[[Any], Any]  # from the environment to an object with `predict`
    seed: int = 0  # of a case's environment
    env: gym.Env[Any, Any] | None = None  # for one case, if it is not the usual one
    keywords: Mapping[str, Any] = field(default_factory=dict)  # of the usual one

    def ready(self, case: Case) -> Callable[[], tuple[Any, Any]]:
        env = self._env_of(case)
        steps = _steps(env, _actor(self.policy_for(env), env), self.seed, reset_options(case))
        return lambda: (case.kind.answer_in(case.instance, (info for _, info in steps)), None)

    def flown(self, case: Case) -> Floats:
        """(steps, M, 2) The UAVs' positions from the reset on. An answer may hold fewer."""
        env = self._env_of(case)
        first = env.reset(seed=self.seed, options=reset_options(case))[1]
        steps = _steps(env, _actor(self.policy_for(env), env), self.seed, reset_options(case))
        infos = [first, *(info for _, info in steps)]
        return np.array([info["decision"].uav_xy_m for info in infos if "decision" in info])

    def _env_of(self, case: Case) -> gym.Env[Any, Any]:
        if self.env is not None:
            return self.env
        return case.kind.make_env(self.env_id, case.instance, **self.keywords)

    def outcomes(self, episodes: "Episodes") -> Outcomes:
        """All at once, in the vector environment."""
        envs, returns = episodes.make_vec(), np.zeros(len(episodes.seeds))
        policy = self.policy_for(envs)

        def infos() -> Iterator[dict[str, Any]]:
            for rewards, info in _steps(envs, lambda x: policy.predict(x)[0], episodes.seeds.start):
                np.add(returns, rewards, out=returns)
                yield info

        return Outcomes(problem_of(episodes.env_id).delays_in(infos()), returns)


def built_in(
    name: str,
    options: Mapping[str, Any] | None = None,
    env_id: str | None = None,
    seed: int = 0,
    objective: Function | None = None,
) -> Player:
    """A rule, planner or solver of ours. With an environment, a solver plays through that."""
    options = dict(options or {})
    if objective and takes_reward(name):
        options["reward"] = objective.bound
    if name in planners():
        return Solving(partial(planners()[name][1].plan, seed=seed, **options))
    if env_id is not None and name in RULES:
        rule: Any = RULES[name]
        return Acting(env_id, partial(rule, seed=seed) if rule.takes_seed else rule, seed)
    check_options(name, options)  # Imports the solver.
    if env_id is None:
        return Solving(partial(solve_quietly, solver=name, seed=seed, **options))
    import scipy.optimize  # noqa: F401  # PDDAgent would import it inside the timed part.

    return Acting(env_id, partial(PDDAgent, solver=name, seed=seed, **options), seed)


def takes_reward(name: str) -> bool:
    """Whether this is a solver of ours that follows an own objective."""
    return name in SOLVERS and "reward" in options_of(name)


def reference_player(
    reference: Reference, env_id: str, objective: Function | None, seed: int = 0
) -> Player:
    """On the cases of an environment. Only rules and the solvers of episodes play through it."""
    name, options, env_id = reference.target, reference.options, reference.env_id or env_id
    in_env = name in RULES or problem_of(env_id).solver_env_id
    return built_in(name, options, env_id if in_env else None, seed, objective)


def play(
    player: Player,
    case: Case,
    clock: Clock | None = None,
    on_start: Callable[[], None] = lambda: None,
) -> Played:
    """Answer a case. The times start after `on_start`, and leave out loading and compiling."""
    answer, clock = player.ready(case), clock or process_clock()
    on_start()
    start = clock.read()
    return Played(case, *answer(), *clock.since(start))


@dataclass(frozen=True)
class Episodes:
    """The episodes that an environment draws from some seeds, the same for every player."""

    env_id: str
    parameters: Parameters
    seeds: range
    hooks: Mapping[str, Any] = field(default_factory=dict)  # such as `reward` and `sampler`
    objective: Function | None = None  # of its `cases`

    def make_vec(self) -> Any:
        """A vector environment, which plays them after `reset(seed=seeds.start)`."""
        return record_of(self.env_id).make_vec(self.parameters, len(self.seeds), **self.hooks)

    @cached_property
    def cases(self) -> list[Case]:
        """Each of them as a case."""
        envs, problem = self.make_vec(), problem_of(self.env_id)
        envs.reset(seed=self.seeds.start)
        found = zip(self.seeds, envs.get_attr(problem.key), strict=True)
        return [
            case_of(problem, instance, f"seed {seed}", self.objective) for seed, instance in found
        ]

    def play(self, policy_for: Callable[[Any], Any]) -> Outcomes:
        """Under the policy that `policy_for(env)` gives."""
        return Acting(self.env_id, policy_for).outcomes(self)

    def scores(self, player: Player) -> list[Score]:
        """Of each of its `cases`, played one by one."""
        return [play(player, case).score for case in self.cases]

    def solve(self, name: str, **options: Any) -> Floats:
        """Each delay under a rule, planner or solver of ours."""
        player = reference_player(Reference(name, name, options), self.env_id, None)
        return player.outcomes(self).delays_s


def reset_options(case: Case) -> dict[str, Any]:
    """The options that make `reset` start on this case."""
    return {case.kind.key: case.instance}


def _steps(env: Any, act: Act, seed: int, options: Any = None) -> Iterator[tuple[Any, Any]]:
    """The reward and `info` of each step, of a single or a vector environment."""
    observation, over = env.reset(seed=seed, options=options)[0], False
    while not over:
        observation, reward, terminated, truncated, info = env.step(act(observation))
        over = bool(np.logical_or(terminated, truncated).any())
        yield reward, info


def _actor(policy: Any, env: gym.Env[Any, Any]) -> Act:
    """One episode's function from an observation to an action.

    A `predict` is asked for its deterministic action, and gets its recurrent state and the action
    masks where it takes them.
    """
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise InputError(f"A factory must give a policy, but it gave {policy!r:.60}.")
        return partial(_checked_action, policy)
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


def _checked_action(function: Act, observation: Any) -> Any:
    action = function(observation)
    if callable(action) or hasattr(action, "predict"):
        raise InputError(
            "It was given an observation and gave a policy. To be given the environment "
            "instead, name its first parameter env."
        )
    return action
