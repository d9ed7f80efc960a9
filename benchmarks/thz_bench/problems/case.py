"""A case: one instance of a problem, with its name and any references that are known for it."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from numpy.typing import NDArray

from pdd_agent.fleet.commands import actions_of
from thz_bench.functions import Function
from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Problem, Score
from thz_bench.problems.fleet import FLEET
from thz_bench.problems.mobile import MOBILE
from thz_bench.problems.offload import OFFLOAD
from thz_bench.problems.static import STATIC
from thz_gym import Decision, FleetEpisode, Scenario, Track, Workload
from thz_gym.model.parameters import size_text
from thz_gym.render import png_of
from thz_gym.support.messages import InputError

_AGREEMENT = 1e-9


class ObjectiveError(InputError):
    """A user's objective raised, or gave no finite number, for a feasible answer."""


@dataclass(frozen=True, repr=False, eq=False)
class Case:
    """One topology, or one episode of Mobile, Fleet or Offload. A notebook shows it as a map.

    Attributes:
        name: Unique within its suite.
        digest: A hash of the instance alone, so stored runs outlive a better best known or bound.
        stored: The case as its suite's file holds it.
        objective: Its suite's own objective, or None for mean delay.

    Examples:
        >>> case = thz_bench.suites.load_suite("tiny").cases[0]
        >>> solution = pdd_agent.solve(case.scenario, "nearest")
        >>> gap = solution.mean_delay_s / case.best_known_s - 1
    """

    name: str
    digest: str
    stored: Mapping[str, Any]
    objective: Function | None = None

    @cached_property
    def kind(self) -> Problem:
        """Its kind of problem, whose `key` is "scenario", "track", "episode" or "workload"."""
        for problem in PROBLEMS.values():
            if problem.key in self.stored:
                return problem
        raise InputError(f"{self.name} is of a kind of problem that this release lacks.")

    @cached_property
    def instance(self) -> Any:
        """Its `scenario`, `track`, `episode` or `workload`, whichever it has."""
        return self.kind.from_json(self.stored[self.kind.key])

    @property
    def problem(self) -> Any:
        """Another name of `instance`."""
        return self.instance

    @property
    def mobile(self) -> bool:
        """Whether this is an episode of Mobile, which has a `track` and no `scenario`."""
        return self.kind is MOBILE

    @property
    def scenario(self) -> Scenario:
        """The topology of a static case."""
        return cast(Scenario, self._instance_of(STATIC))

    @property
    def track(self) -> Track:
        """The movements of an episode of Mobile."""
        return cast(Track, self._instance_of(MOBILE))

    @property
    def episode(self) -> FleetEpisode:
        """The sites, shifts, pad and start of an episode of Fleet."""
        return cast(FleetEpisode, self._instance_of(FLEET))

    @property
    def workload(self) -> Workload:
        """The sites, deployment and tasks of an episode of Offload."""
        return cast(Workload, self._instance_of(OFFLOAD))

    @cached_property
    def n_slots(self) -> int:
        """How many decisions are scored."""
        return self.kind.n_decisions(self.instance)

    @cached_property
    def scenarios(self) -> tuple[Scenario, ...]:
        """A scenario for each decision to make: one, or in Mobile one a time slot."""
        return self.track.scenarios() if self.mobile else (self.scenario,)

    @property
    def best_known_s(self) -> float | None:
        """The least mean delay known, in seconds. It is not proven.

        The suite `mobile` has none, and neither has a suite with its own objective.
        """
        return None if self.objective else self._delay_s("best_known")

    @property
    def best_known_score(self) -> float | None:
        """The highest score known: that of the own objective, or else minus `best_known_s`."""
        if "best_known" not in self.stored:
            return None
        best = self.stored["best_known"]
        return float(best["score"] if self.objective else -best["mean_delay_s"])

    @property
    def best_known_answer(self) -> Any:
        """The answer that reaches `best_known_score`, or None."""
        return read_answer(self, best) if (best := self.stored.get("best_known")) else None

    @property
    def best_known_decision(self) -> Decision | None:
        """The decision that reaches `best_known_score`. Episodes have none."""
        return cast(Decision | None, self.best_known_answer) if self.kind is STATIC else None

    @property
    def best_known_actions(self) -> NDArray[Any] | None:
        """The actions that reach `best_known_score`: (T, 3M) in Fleet, and (T,) in Offload."""
        if self.kind is OFFLOAD:
            return cast(NDArray[Any] | None, self.best_known_answer)
        log = self.best_known_answer if self.kind is FLEET else None
        return None if log is None else actions_of(log.commands)

    @property
    def lower_bound_s(self) -> float | None:
        """A mean delay, in seconds, that no decision can go below. Mobile and Fleet have none."""
        return self._delay_s("lower_bound")

    def __reduce__(self) -> Any:
        """Without what it has cached: a copy of a `Problem` would be another kind."""
        return type(self), (self.name, self.digest, self.stored, self.objective)

    def __repr__(self) -> str:
        if self.kind is not STATIC:
            return f"Case({self.name!r}, {self.instance!r})"
        best = "" if self.best_known_s is None else f", best known {self.best_known_s:.4g} s"
        return f"Case({self.name!r}, {size_text(self.scenario.parameters)}{best})"

    def _repr_png_(self) -> bytes:
        """The best known decision, or the start of an episode."""
        if self.kind in (FLEET, OFFLOAD):
            return png_of(self.instance.scenario, getattr(self.instance, "deployment", None))
        return png_of(self.track.start if self.mobile else self.scenario, self.best_known_decision)

    def _instance_of(self, kind: Problem) -> Any:
        if kind is not self.kind:
            what = "a static case" if self.kind is STATIC else "an episode"
            raise InputError(f"{self.name} is {what}. Use its {self.kind.key}.")
        return self.instance

    def _delay_s(self, key: str) -> float | None:
        return float(self.stored[key]["mean_delay_s"]) if key in self.stored else None


def case_of(
    problem: Problem, instance: Any, name: str = "unnamed", objective: Function | None = None
) -> Case:
    """A case without references."""
    digest = digest_of(stored := problem.to_json(instance))
    case = Case(name, digest, {"name": name, "digest": digest, problem.key: stored}, objective)
    vars(case)["instance"] = instance
    return case


def stored_answer(case: Case, answer: Any) -> dict[str, Any]:
    """An answer under the key that it has in a record."""
    return {case.kind.answer_key: case.kind.answer_to_json(answer)}


def read_answer(case: Case, stored: Mapping[str, Any]) -> Any:
    """The inverse of `stored_answer`. Further keys are ignored."""
    return case.kind.answer_from_json(case.instance, stored.get(case.kind.answer_key))


def score_case(case: Case, answer: Any) -> Score:
    """The score of an answer that may be stored. Raises an `InputError` that says why it is not."""
    score = case.kind.score(case.instance, answer)
    if not math.isfinite(score.mean_delay_s):
        raise InputError("The delay is infinite: a link is too long to carry anything.")
    return with_reward(case, answer, score)


def with_reward(case: Case, answer: Any, score: Score) -> Score:
    """The score of a feasible answer, with the value of any own objective."""
    if case.objective is None:
        return score
    reward = case.objective.bound
    try:
        value = case.kind.reward_of(case.instance, answer, reward)
    except InputError as error:
        raise ObjectiveError(f"{case.objective.name} failed on {case.name}: {error}") from error
    if not math.isfinite(value):
        raise ObjectiveError(f"The rewards of {case.objective.name} add up to {value}.")
    return score._replace(reward=value)


def stored_score(score: Score) -> dict[str, float]:
    """What a record or a suite claims for an answer."""
    own = {} if score.reward is None else {"score": score.reward}
    return {"mean_delay_s": score.mean_delay_s, **own}


def require_claim(case: Case, claim: Mapping[str, Any], score: Score) -> None:
    """Raise `InputError` unless a stored answer's `score` is what `stored_score` once gave."""
    for key, value in stored_score(score).items():
        # A sum of rewards of either sign may lie near 0.
        what, unit, room = ("a score", "", 1e-12) if key == "score" else ("a mean delay", " s", 0)
        stated = claim.get(key)
        if stated is None or not math.isclose(stated, value, rel_tol=_AGREEMENT, abs_tol=room):
            answer = case.kind.answer_key.replace("_", " ").removesuffix("s")
            raise InputError(
                f"It claims {what} of {stated!r}{unit}, but its {answer} gives {value!r}{unit}."
            )


def digest_of(data: Any) -> str:
    """A short SHA-256 of JSON data, whatever its spacing and the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]
