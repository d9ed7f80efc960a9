"""Drawing suites, and filling in their best known answers and bounds.

Each step saves as it goes and skips what is already there, so it can be stopped and resumed.
"""

import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdd_agent import TooLargeError
from pdd_agent.bound.driver import GAP
from thz_bench.functions import Function
from thz_bench.problems.base import Problem, Reference
from thz_bench.problems.case import Case, case_of, score_case, stored_answer, stored_score
from thz_bench.problems.distribution import Distribution
from thz_bench.problems.playing import play, reference_player
from thz_bench.progress import Report
from thz_bench.suites.suite import Suite, read_suite, write_suite
from thz_gym import Parameters
from thz_gym.compiled import clock_s
from thz_gym.support.messages import InputError, warn

VERSION = 1

_ROUNDING = 1e-10
_AIM = 0.999  # of the gap, so that rounding cannot leave a case just outside
_SEARCH_SEED = 1  # Not that of the published runs, which then add a second try.
_MOST_REPEATS = 100
_SAVING_S = 5.0

Step = Callable[[Case], dict[str, Any]]
"""From a case to all that it stores from now on."""

Mapper = Callable[[Step, Sequence[Case]], Iterable[dict[str, Any]]]


def generator_for(suite: str, place: int) -> np.random.Generator:
    """A case's own stream of numbers.

    No training seed gives it: a seed has no spawn key, and the children of one count up from 0.
    """
    key = (zlib.crc32(f"thz-gym {suite}".encode()), VERSION, place)
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))


def drawn(distribution: Distribution, stream: str, count: int) -> list[Any]:
    """`count` different instances. A longer list starts with the same ones."""
    instances: dict[str, Any] = {}
    for place in range(count):
        rng = generator_for(stream, place)
        for _ in range(_MOST_REPEATS):
            case = case_of(distribution.problem, distribution.draw(rng))
            if case.digest not in instances:
                instances[case.digest] = case.instance
                break
        else:
            raise InputError(
                f"The sampler gives only {place} different {distribution.problem.plural}, but "
                f"--cases is {count}. Ask for fewer, or let it draw from its rng."
            )
    return list(instances.values())


def suite_of(
    name: str,
    problem: Problem,
    instances: Sequence[Any],
    objective: Function | None = None,
    distribution: Distribution | None = None,
) -> Suite:
    """These instances as cases without references."""
    cases = (case_of(problem, x, f"{name}-{at:02}", objective) for at, x in enumerate(instances))
    return Suite(name, VERSION, tuple(cases), distribution)


def freeze(path: Path, name: str, problem: Problem, parameters: Parameters, count: int) -> None:
    """Write a suite of random cases, unless its file exists: a released suite never changes."""
    if not path.exists():
        instances = drawn(Distribution(problem, parameters), name, count)
        write_suite(path, suite_of(name, problem, instances))


def refine(path: Path, suite: Suite, step: Step, report: Report, mapper: Mapper = map) -> Suite:
    """Take each case through `step`. What that changes reaches `path`, even after an error."""
    cases, saved, saved_at = list(suite.cases), suite, time.monotonic()

    def save() -> Suite:
        if all(new is old for new, old in zip(cases, saved.cases, strict=True)):
            return saved
        write_suite(path, changed := replace(suite, cases=tuple(cases)))
        return changed

    try:
        for place, stored in enumerate(mapper(step, suite.cases)):
            if stored != cases[place].stored:
                cases[place] = replace(cases[place], stored=stored)
            if time.monotonic() - saved_at > _SAVING_S:
                saved, saved_at = save(), time.monotonic()
            report((place + 1) / len(cases))
    finally:
        saved = save()
    return saved


def with_references(
    finders: Sequence[Reference], bound_seconds: float, case: Case
) -> dict[str, Any]:
    """The step for a user's suite: the best answer of these entries, and for mean delay a bound."""
    for finder in finders:
        if finder.spec not in (tried := case.stored.get("tried", [])):
            try:
                case = _updated(_searched(case, finder), tried=[*tried, finder.spec])
            except TooLargeError as refusal:
                if finder is finders[-1] and case.best_known_score is None:
                    raise
                warn(f"The reference of {case.name} is found without {finder.target}. {refusal}")
    if case.kind.prove and case.objective is None and bound_seconds:
        try:
            return _bounded(bound_seconds, GAP, case)
        except TooLargeError as refusal:
            warn(f"{case.name} has no bound. {refusal}")
    return dict(case.stored)


def improve(path: Path, budget: float, report: Report, gap: float = GAP) -> None:
    """Search with this budget on each case that has had less and is not proven within `gap`."""

    def step(case: Case) -> dict[str, Any]:
        assert case.kind.effort is not None
        method, option, key = case.kind.effort
        if case.stored.get(key, -1) < budget and gap_of(case) > gap:
            case = _searched(case, Reference(method, method, {option: budget}))
            case = _updated(case, **{key: budget})
        return dict(case.stored)

    refine(path, read_suite(path), step, report)


def bound(path: Path, seconds: float, report: Report, gap: float = GAP) -> None:
    """Give `lower_bound` this budget on each case that has had less and is not proven within `gap`.

    A case that reaches `gap` stores the time that it took, so a smaller `gap` takes it up again.
    """
    refine(path, read_suite(path), partial(_bounded, seconds, gap), report)


def offer(path: Path, place: int, answer: Any, found_by: str) -> bool:
    """Make an answer the best known of its case, if it is better."""
    suite = read_suite(path)
    cases = list(suite.cases)
    cases[place] = _offered(cases[place], answer, found_by)
    if is_better := cases[place] is not suite.cases[place]:
        write_suite(path, replace(suite, cases=tuple(cases)))
    return is_better


def gap_of(case: Case) -> float:
    """How far the best known delay is above the bound, as a fraction. Infinite without either."""
    if case.best_known_s is None or case.lower_bound_s is None:
        return np.inf
    return case.best_known_s / case.lower_bound_s - 1


def _searched(case: Case, finder: Reference) -> Case:
    player = reference_player(finder, case.kind.env_id, case.objective, _SEARCH_SEED)
    return _offered(case, play(player, case).answer, finder.spec)


def _bounded(seconds: float, gap: float, case: Case) -> dict[str, Any]:
    if case.stored.get("lower_bound", {}).get("seconds", -1) >= seconds or gap_of(case) <= gap:
        return dict(case.stored)
    assert case.kind.prove is not None
    started_s, known = clock_s(), case.best_known_answer
    bound_s, answer = case.kind.prove(case.instance, seconds, gap=_AIM * gap, known=known)
    spent_s = min(round(clock_s() - started_s, 1), seconds)
    if answer is not None:
        case = _offered(case, answer, "lower_bound")
    reached = (case.best_known_s or np.inf) <= (1 + gap) * bound_s
    stored = {"mean_delay_s": max(bound_s, case.lower_bound_s or 0)}
    stored["seconds"] = spent_s if reached else seconds
    return dict(_updated(case, lower_bound=stored).stored)


def _offered(case: Case, answer: Any, found_by: str) -> Case:
    score, best = score_case(case, answer), case.best_known_score
    if best is not None and -score.cost <= best + _ROUNDING * abs(best):
        return case
    found = {**stored_score(score), "found_by": found_by, **stored_answer(case, answer)}
    return _updated(case, best_known=found)


def _updated(old: Case, **values: Any) -> Case:
    new = replace(old, stored={**old.stored, **values})
    if (new.lower_bound_s or 0) > (new.best_known_s or np.inf):
        raise InputError(
            f"{new.name}: the bound of {new.lower_bound_s!r} s is above a feasible delay of "
            f"{new.best_known_s!r} s, so it is no bound. Nothing was stored."
        )
    return new
