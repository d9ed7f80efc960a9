"""Drawing the suites, and filling in their best known decisions and bounds.

Each step writes after every case and skips what is already there, so it can be stopped and resumed.
"""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pdd_agent.bound.driver import GAP
from thz_bench.problems.base import Problem
from thz_bench.problems.case import Case, case_of, score_case, stored_answer
from thz_bench.problems.playing import built_in, play
from thz_bench.suites.suite import FORMAT, Suite, read_suite
from thz_gym import Parameters
from thz_gym.compiled import clock_s
from thz_gym.files.writing import write_text
from thz_gym.support.messages import InputError

VERSION = 1

_ROUNDING = 1e-10
_AIM = 0.999  # of the gap, so that rounding cannot leave a case just outside
_SEARCH_SEED = 1  # Not that of the published runs, which then add a second try.


def generator_for(suite: str, place: int) -> np.random.Generator:
    """A case's own stream of numbers.

    No training seed gives it: a seed has no spawn key, and the children of one count up from 0.
    """
    key = (zlib.crc32(f"thz-gym {suite}".encode()), VERSION, place)
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))


def freeze(path: Path, name: str, problem: Problem, parameters: Parameters, count: int) -> None:
    """Write a suite of random cases, unless its file exists: a released suite never changes."""
    if not path.exists():
        drawn = (problem.sample(parameters, generator_for(name, place)) for place in range(count))
        cases = (case_of(problem, one, f"{name}-{place:02}") for place, one in enumerate(drawn))
        _write(path, Suite(name, VERSION, tuple(cases)))


def improve(path: Path, budget: float, report: Callable[[float], None], gap: float = GAP) -> None:
    """Search with this budget on each case that has had less and is not proven within `gap`."""
    suite = read_suite(path)
    assert suite.kind.effort is not None
    method, option, key = suite.kind.effort
    player = built_in(method, {option: budget}, seed=_SEARCH_SEED)
    for place, case in enumerate(suite.cases):
        if case.stored.get(key, -1) < budget and gap_of(case) > gap:
            offer(path, place, play(player, case).answer, f"{method}:{option}={budget:g}")
            _update(path, place, **{key: budget})
        report((place + 1) / len(suite.cases))


def bound(path: Path, seconds: float, report: Callable[[float], None], gap: float = GAP) -> None:
    """Give `lower_bound` this budget on each case that has had less and is not proven within `gap`.

    A case that reaches `gap` stores the time that it took, so a smaller `gap` takes it up again.
    """
    cases = read_suite(path).cases
    for place, case in enumerate(cases):
        if case.stored.get("lower_bound", {}).get("seconds", -1) < seconds and gap_of(case) > gap:
            _tighten(path, place, case, seconds, gap)
        report((place + 1) / len(cases))


def _tighten(path: Path, place: int, case: Case, seconds: float, gap: float) -> None:
    assert case.kind.prove is not None
    started_s, known = clock_s(), case.best_known_answer
    bound_s, answer = case.kind.prove(case.instance, seconds, gap=_AIM * gap, known=known)
    spent_s = min(round(clock_s() - started_s, 1), seconds)
    if answer is not None:
        offer(path, place, answer, "lower_bound")
    reached = (read_suite(path).cases[place].best_known_s or np.inf) <= (1 + gap) * bound_s
    stored = {"mean_delay_s": max(bound_s, case.lower_bound_s or 0)}
    _update(path, place, lower_bound=stored | {"seconds": spent_s if reached else seconds})


def gap_of(case: Case) -> float:
    """How far the best known delay is above the bound, as a fraction. Infinite without either."""
    if case.best_known_s is None or case.lower_bound_s is None:
        return np.inf
    return case.best_known_s / case.lower_bound_s - 1


def offer(path: Path, place: int, answer: Any, found_by: str) -> bool:
    """Make an answer the best known of its case, if it is better."""
    case = read_suite(path).cases[place]
    delay_s = score_case(case, answer).mean_delay_s
    if case.best_known_s is not None and delay_s >= case.best_known_s * (1 - _ROUNDING):
        return False
    best = {"mean_delay_s": delay_s, "found_by": found_by, **stored_answer(case, answer)}
    _update(path, place, best_known=best)
    return True


def _update(path: Path, place: int, **values: Any) -> None:
    suite = read_suite(path)
    old = suite.cases[place]
    new = Case(old.name, old.digest, {**old.stored, **values})
    if (new.lower_bound_s or 0) > (new.best_known_s or np.inf):
        raise InputError(
            f"{new.name}: the bound of {new.lower_bound_s!r} s is above a feasible delay of "
            f"{new.best_known_s!r} s, so it is no bound. Nothing was stored."
        )
    cases = tuple(new if case is old else case for case in suite.cases)
    _write(path, Suite(suite.name, suite.version, cases))


def _write(path: Path, suite: Suite) -> None:
    """A line a case, so that a diff shows which ones changed."""
    head = json.dumps({"format": FORMAT, "name": suite.name, "version": suite.version})[:-1]
    lines = (json.dumps(case.stored, separators=(",", ":")) for case in suite.cases)
    write_text(path, head + ', "cases": [\n' + ",\n".join(lines) + "\n]}\n")
