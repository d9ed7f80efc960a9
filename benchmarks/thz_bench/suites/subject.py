"""What a study is about: a distribution and an objective, from a suite or from an environment.

`suite`, `train`, `reproduce` and the figures of Python all choose theirs here.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from thz_bench.functions import Function
from thz_bench.problems import problem_of
from thz_bench.problems.distribution import Distribution
from thz_bench.suites.suite import Reward, Suite, load_suite, require_suited, with_code
from thz_gym import Parameters, Scenario
from thz_gym.envs.core.hooks import Hook
from thz_gym.envs.registration import record_of
from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError, counted, require_count, warn

_MOST_DRAWS = 1000


class Subject(NamedTuple):
    """A distribution and an objective, both with their code."""

    distribution: Distribution
    objective: Function | None
    suite: Suite | None = None

    @property
    def stored(self) -> list[Any]:
        """The instances of a suite that came from files, and so cannot be drawn anew."""
        suite = self.suite
        if suite is None or suite.distribution or self.distribution.sampler:
            return []
        return [case.instance for case in suite.cases]

    def seeds(self, first: int, count: int | None, usual: int) -> range:
        """Those of `count` cases, or else of the `usual` number. A stored case's is its place."""
        require_seed(first)
        left = len(self.stored) - first if self.stored else math.inf
        count = (
            int(min(usual, max(left, 1))) if count is None else require_count("topologies", count)
        )
        if count > left:
            raise InputError(
                f"The suite has {counted(len(self.stored), 'case')} from files, and cannot draw "
                "more. Ask for fewer topologies, or a lower seed."
            )
        return range(first, first + count)

    def instances(self, changes: Mapping[str, Any], seeds: range) -> list[Any]:
        """What an environment draws from these seeds under some changes, or else stored ones."""
        distribution = self.distribution.changed(changes)
        if not (stored := self.stored):
            return [distribution.draw(np.random.default_rng(seed)) for seed in seeds]
        problem, first = distribution.problem, stored[0]
        before = dict(first.parameters) | problem.settings_of(first)
        now = dict(distribution.parameters) | dict(distribution.settings)
        changes = {k: v for k, v in now.items() if k in changes or v != before.get(k)}
        return [problem.changed(stored[at], changes) if changes else stored[at] for at in seeds]


def require_seed(seed: object) -> None:
    """Raise `InputError` unless this is a whole number from 0 up."""
    if isinstance(seed, bool) or not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed is {seed!r:.60}, but it must be a whole number from 0 up.")


def subject_of(
    suite: PathLike | Suite | None = None,
    env_id: str | None = None,
    parameters: Parameters | None = None,
    changes: Mapping[str, Any] | None = None,
    sampler: Hook | str | None = None,
    reward: Reward | None = None,
) -> Subject:
    """That of the suite, or else of the environment. The other arguments replace parts of it.

    A suite's own objective cannot be replaced: `reward` must be its code.
    """
    objective = None if reward is None else Function.of("reward", reward)
    own_sampler = None if sampler is None else Function.of("sampler", sampler)
    if suite is None:
        distribution, usual = _of_environment(env_id)
        objective = objective or usual
    else:
        suite = suite if isinstance(suite, Suite) else load_suite(suite)
        if env_id is not None:
            require_suited("The environment", env_id, suite)
        if suite.objective:
            suite = with_code(suite, [objective] if objective else [])
            objective = suite.objective
        distribution = suite.distribution or Distribution(
            suite.kind, suite.parameters, None, suite.kind.settings_of(suite.cases[0].instance)
        )
        own_sampler = _sampler_of(distribution.sampler, own_sampler, objective)
    distribution = replace(
        distribution,
        parameters=parameters or distribution.parameters,
        sampler=own_sampler or distribution.sampler,
    )
    return Subject(distribution.changed(changes or {}), objective, suite)


def _of_environment(env_id: str | None) -> tuple[Distribution, Function | None]:
    problem = problem_of(env_id)
    record = record_of(env_id or problem.env_id)
    given = {name: value for name, value in record.keywords.items() if value is not None}
    for name in sorted(given.keys() & {*record.topology_keywords} - {"sampler"}):
        raise InputError(f"{env_id} always plays one {name}, so it has no cases to draw.")
    sampler, reward = (
        Function.of(role, given[role]) if role in given else None for role in ("sampler", "reward")
    )
    settings = {
        name: np.asarray(given[name]).tolist() for name in problem.settings if name in given
    }
    return Distribution(problem, record.parameters, sampler, settings), reward


def _sampler_of(
    stored: Function | None, given: Function | None, objective: Function | None
) -> Function | None:
    """A suite's sampler with its code. The file of a reward that the user named may hold that."""
    if stored is None or (stored.code and not given):
        return given
    module, _, name = stored.name.rpartition(":")
    if (
        given is None
        and objective
        and objective.address
        and objective.name.startswith(f"{module}:")
    ):
        given = Function.of("sampler", f"{objective.address.rpartition(':')[0]}:{name}")
        try:
            return stored.found_as(given)
        except InputError as error:
            raise InputError(
                f"The suite was drawn with another sampler: {error}. Undo that, or pass --sampler "
                f"{stored.name} to use the new code."
            ) from None
    if given is None:
        raise stored.needed()
    if given.address or given.name.endswith(f":{name}"):  # A script's is known only by its name.
        with suppress(InputError):
            return stored.found_as(given)
    warn(f"The topologies come from {given.label}, which is not the suite's sampler.")
    return given


@dataclass(frozen=True)
class WithoutCases:
    """A sampler that never gives a case of a suite, as one with few topologies could."""

    sampler: Hook
    cases: frozenset[Any]

    def __call__(self, parameters: Parameters, rng: np.random.Generator) -> Any:
        for _ in range(_MOST_DRAWS):
            scenario = self.sampler(parameters, rng)
            if not (isinstance(scenario, Scenario) and scenario in self.cases):
                return scenario
        raise InputError(
            "The sampler gives only cases of the suite, which training must not see. Give a "
            "--sampler with other topologies."
        )
