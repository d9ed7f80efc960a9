"""Drawing the suites, and filling in their best known decisions and bounds.

Each step writes after every case and skips what is already there, so it can be stopped and resumed.
"""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pdd_agent import plan_fleet
from pdd_agent.bound.driver import GAP, prove
from pdd_agent.registry import solve_quietly
from thz_bench.suites.replay import log_of
from thz_bench.suites.scoring import Answer, answer_to_json, score_case
from thz_bench.suites.suite import FLEET, FORMAT, MOBILE, Case, Suite, digest_of, read_suite
from thz_gym import FleetEpisode, Parameters, Scenario
from thz_gym.compiled import clock_s
from thz_gym.envs.mobile.track import Track
from thz_gym.files.results import scenario_to_json
from thz_gym.files.writing import write_text
from thz_gym.support.messages import InputError

SIZES = {
    "paper": 50,
    "mixed": 50,
    "open-field": 50,
    "tiny": 20,
    "large": 3,
    "beamformed": 50,
    MOBILE: 10,
    FLEET: 20,
}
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


def draw(path: Path, name: str) -> None:
    """Write a suite's problems, unless its file exists: a released suite never changes."""
    if path.exists():
        return
    cases = []
    for place in range(SIZES[name]):
        rng = generator_for(name, place)
        if name == MOBILE:
            key, problem = "track", Track.sample(Parameters(), rng).to_json()
        elif name == FLEET:
            key, problem = "episode", FleetEpisode.sample(seed=rng).to_json()
        else:
            scenario = Scenario.sample(Parameters.preset(name), rng)
            key, problem = "scenario", scenario_to_json(scenario)
        label, digest = f"{name}-{place:02}", digest_of(problem)
        cases.append(Case(label, digest, {"name": label, "digest": digest, key: problem}))
    _write(path, Suite(name, VERSION, tuple(cases)))


def search(path: Path, seconds: float, report: Callable[[float], None], gap: float = GAP) -> None:
    """Give `pdd-plus` this budget on each case that has had less and is not proven within `gap`."""
    cases = read_suite(path).cases
    for place, case in enumerate(cases):
        if case.stored.get("search_seconds", -1) < seconds and gap_of(case) > gap:
            found = solve_quietly(case.scenario, "pdd-plus", _SEARCH_SEED, seconds=seconds)
            offer(path, place, [found.decision], f"pdd-plus:seconds={seconds:g}")
            _update(path, place, search_seconds=seconds)
        report((place + 1) / len(cases))


def plan(path: Path, width: int, report: Callable[[float], None]) -> None:
    """Give `planner` a beam of this width on each episode that has had a narrower one."""
    cases = read_suite(path).cases
    for place, case in enumerate(cases):
        if case.stored.get("planner_width", 0) < width:
            actions = plan_fleet(case.episode, _SEARCH_SEED, width=width)
            offer(path, place, log_of(case.episode, actions), f"planner:width={width}")
            _update(path, place, planner_width=width)
        report((place + 1) / len(cases))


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
    started_s = clock_s()
    bound_s, decision = prove(
        case.scenario, seconds, gap=_AIM * gap, known=case.best_known_decision
    )
    spent_s = min(round(clock_s() - started_s, 1), seconds)
    if decision is not None:
        offer(path, place, [decision], "lower_bound")
    reached = (read_suite(path).cases[place].best_known_s or np.inf) <= (1 + gap) * bound_s
    stored = {"mean_delay_s": max(bound_s, case.lower_bound_s or 0)}
    _update(path, place, lower_bound=stored | {"seconds": spent_s if reached else seconds})


def gap_of(case: Case) -> float:
    """How far the best known delay is above the bound, as a fraction. Infinite without either."""
    if case.best_known_s is None or case.lower_bound_s is None:
        return np.inf
    return case.best_known_s / case.lower_bound_s - 1


def offer(path: Path, place: int, answer: Answer, found_by: str) -> bool:
    """Make an answer the best known of its case, if it is better."""
    case = read_suite(path).cases[place]
    delay_s = score_case(case, answer).mean_delay_s
    if case.best_known_s is not None and delay_s >= case.best_known_s * (1 - _ROUNDING):
        return False
    best = {"mean_delay_s": delay_s, "found_by": found_by, **answer_to_json(case, answer)}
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
