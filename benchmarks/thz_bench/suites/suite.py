"""Suites: frozen cases in a file. Ours are in `data/`, and a user's is the same kind of file."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from thz_bench.functions import Function, StoredFunction
from thz_bench.problems import problem_of
from thz_bench.problems.base import Problem
from thz_bench.problems.case import Case, digest_of, require_claim, score_case
from thz_bench.problems.distribution import Distribution
from thz_gym import Parameters
from thz_gym.envs.core.hooks import Hook
from thz_gym.files.documents import read_json, require_format
from thz_gym.files.writing import PathLike, write_text
from thz_gym.support.messages import InputError, counted, unknown_name

FORMAT = 2
"""Format 2 adds `objective`, `distribution` and unequal nodes. A file takes the lowest it can."""

DATA = Path(__file__).with_name("data")
SHIPPED = {
    "paper": ("static", "paper", 50),
    "mixed": ("static", "mixed", 50),
    "open-field": ("static", "open-field", 50),
    "tiny": ("static", "tiny", 20),
    "large": ("static", "large", 3),
    "beamformed": ("static", "beamformed", 50),
    "unequal": ("static", "unequal", 50),
    "mobile": ("mobile", "paper", 10),
    "fleet": ("fleet", "fleet", 20),
    "offload": ("offload", "beamformed", 40),
}
"""The kind of problem, the preset and the number of cases from which each is drawn."""

SUITES = tuple(SHIPPED)
"""The names that `load_suite` takes."""

_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d|trained)$)[a-z0-9][a-z0-9_-]{0,59}", re.I)

Reward = Hook | str | Function


@dataclass(frozen=True, repr=False, eq=False)
class Suite:
    """Cases in a fixed order. `version` changes only if a case's instance does.

    Attributes:
        name: One of `SUITES`, or that of a suite of your own.
        version: A whole number from 1.
        cases: The cases.
        distribution: What the cases were drawn from. None if they came from files.
        path: Its file, if it has one.

    Examples:
        >>> thz_bench.suites.load_suite("tiny").parameters
        Parameters(n_iots=5, n_mecs=2, n_uavs=2, area_m=200.0)
    """

    name: str
    version: int
    cases: tuple[Case, ...]
    distribution: Distribution | None = None
    path: Path | None = None

    @property
    def kind(self) -> Problem:
        """That of every case."""
        return self.cases[0].kind

    @property
    def objective(self) -> Function | None:
        """That of every case, or None for mean delay."""
        return self.cases[0].objective

    @property
    def mobile(self) -> bool:
        """Whether the cases are episodes of Mobile."""
        return self.cases[0].mobile

    @property
    def parameters(self) -> Parameters:
        """Those of its distribution, or else of its first case."""
        parameters: Parameters = (self.distribution or self.cases[0].instance).parameters
        return parameters

    @cached_property
    def digest(self) -> str:
        """A hash of the cases and the objective. Results under equal hashes can be compared."""
        objective = self.objective and (self.objective.fingerprint, self.objective.keywords)
        return digest_of([[case.digest for case in self.cases], objective])

    def __repr__(self) -> str:
        cases = counted(len(self.cases), self.kind.singular)
        return f"Suite({self.name!r}, version {self.version}, {cases})"


class _StoredBound(BaseModel):
    mean_delay_s: float = Field(gt=0, allow_inf_nan=False)
    seconds: float = 0.0


class _StoredBest(BaseModel):
    mean_delay_s: float = Field(ge=0, allow_inf_nan=False)
    score: float = Field(default=0.0, allow_inf_nan=False)
    found_by: str = ""


class _StoredCase(BaseModel):
    """The keys that the digest does not cover. Those with a default may be left out."""

    name: str = Field(pattern=r"^[\w-]{1,100}$")  # It names files.
    digest: str
    best_known: _StoredBest = Field(default=None)  # type: ignore[assignment]
    lower_bound: _StoredBound = Field(default=None)  # type: ignore[assignment]
    search_seconds: float = 0.0
    planner_width: int = 0


class _StoredDistribution(BaseModel):
    problem: str
    parameters: dict[str, Any]
    sampler: StoredFunction | None
    settings: dict[str, Any]


class _StoredSuite(BaseModel):
    format: int
    name: str
    version: int = Field(ge=1)
    objective: StoredFunction | None = None
    distribution: _StoredDistribution | None = None
    cases: list[_StoredCase] = Field(min_length=1)


def load_suite(name: PathLike, reward: Reward | None = None) -> Suite:
    """Read a suite of ours, or a file that `thz-gym suite` wrote. Never train or tune on its cases.

    Reading runs no code that the file names.

    Args:
        name: One of `SUITES`, or a file.
        reward: The file's own objective, as a function or as "module:name". It is needed only to
            score decisions, and never for a function of `thz_gym.rewards`.

    Raises:
        InputError: If the file is damaged, or `reward` is not what the suite was frozen with.

    Examples:
        >>> thz_bench.suites.load_suite("paper").cases[0].scenario
        Scenario(20 IoTs, 4 servers, 3 UAVs, 400 m square)
    """
    if isinstance(name, str) and name in SHIPPED:
        suite = _shipped(name)
    elif not isinstance(name, str | os.PathLike):
        raise InputError(f"A suite is a name or a file, but {name!r:.60} is neither.")
    elif (path := Path(name)).is_file():
        suite = _own(path)
    elif path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no suite file {path}. `thz-gym suite` writes one.")
    else:
        raise InputError(unknown_name("suite", str(name), SUITES))
    return suite if reward is None else with_code(suite, [Function.of("reward", reward)])


def open_suite(name: PathLike, reward: Reward | None) -> Suite:
    """As `load_suite`, but it raises `InputError` unless the suite can be scored."""
    return with_code(load_suite(name, reward), [])


def with_code(suite: Suite, rewards: Sequence[Function]) -> Suite:
    """The suite, ready to score. An objective that is not ours must be among these rewards."""
    if (objective := suite.objective) and objective.code is None and not rewards:
        raise objective.needed()
    if not rewards:
        return suite
    if objective is None:
        raise InputError(
            f"The suite {suite.name} is for mean delay, and has no use for the reward "
            f"{rewards[0].name}. For the same cases under that objective, run thz-gym suite "
            f"--from {suite.path if suite.name not in SHIPPED else suite.name} --reward "
            f"{rewards[0].name} --out FILE."
        )
    given = min(
        rewards, key=lambda f: (f.fingerprint != objective.fingerprint, f.name != objective.name)
    )
    try:
        suite = with_objective(suite, objective.found_as(given))
    except InputError as error:
        raise InputError(
            f"The suite {suite.name} was frozen with another objective: {error}. Give the code "
            "that it had, or freeze a new suite with `thz-gym suite`."
        ) from None
    require_true_references(suite)
    return suite


def with_objective(suite: Suite, objective: Function | None) -> Suite:
    """The same cases. Their stored references must be for this objective."""
    return replace(suite, cases=tuple(replace(case, objective=objective) for case in suite.cases))


def require_true_references(suite: Suite) -> None:
    """Score each best known answer again. That also finds a change in data that code reads."""
    for case in suite.cases:
        if (answer := case.best_known_answer) is not None:
            score = score_case(case, answer)
            try:
                require_claim(case, case.stored["best_known"], score)
            except InputError as error:
                cause = "The file was altered."
                if case.objective:
                    cause = (
                        f"{case.objective.name} has changed, reads data that has changed, or does "
                        "not always give the same score. Undo that, or freeze a new suite."
                    )
                raise InputError(
                    f"The reference of {case.name} is wrong. {error} {cause}"
                ) from None


def name_for(path: Path) -> str:
    """What a suite in this file is called, unless the user names it."""
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-_")[:50]
    return (
        name if name.lower() not in SHIPPED and _NAME.fullmatch(name) else f"own-{name}".strip("-")
    )


def require_name(name: str) -> None:
    """Raise `InputError` unless a user's suite may have this name, which is also a folder's."""
    if name.lower() in SHIPPED or not _NAME.fullmatch(name):
        raise InputError(
            f"A suite of your own cannot be called {name!r:.80}. Give a --name of up to 60 ASCII "
            "letters, digits, - and _, which no suite of thz-gym has."
        )


@cache
def _shipped(name: str) -> Suite:
    suite, (_, preset, _) = read_suite(DATA / f"{name}.json"), SHIPPED[name]
    return replace(suite, distribution=Distribution(suite.kind, Parameters.preset(preset)))


def _own(path: Path) -> Suite:
    suite = read_suite(path)
    if suite.name in SHIPPED and suite.digest == _shipped(suite.name).digest:
        return _shipped(suite.name)
    require_name(suite.name)
    if suite.objective is None or suite.objective.code is not None:
        require_true_references(suite)
    return suite


def read_suite(path: Path) -> Suite:
    """Read a suite's file, and hold each case against its digest."""
    data = read_json(path)
    fix = "Install thz-gym again." if path.parent == DATA else "Get a new copy, or freeze it again."
    if isinstance(data, dict) and "format" in data:
        require_format(path.name, data["format"], FORMAT)
    try:
        _StoredSuite.model_validate(data, strict=True)
    except ValidationError as error:
        fault = first_fault(error, "the suite")
        raise InputError(f"{path.name} is damaged, or is no suite ({fault}). {fix}") from None
    objective = data.get("objective") and Function.from_json("reward", data["objective"])
    cases = tuple(Case(one["name"], one["digest"], one, objective) for one in data["cases"])
    for case in cases:
        if digest_of(case.stored[case.kind.key]) != case.digest:
            raise InputError(f"{case.name} in {path.name} was altered. {fix}")
        for key in (case.kind.answer_key, *["score"] * bool(objective)):
            if case.stored.get("best_known", {key: True}).get(key) is None:
                fault = f"the best_known of {case.name} has no {key}"
                raise InputError(f"{path.name} is damaged ({fault}). {fix}")
    if len({case.kind for case in cases}) > 1 or len({case.name for case in cases}) < len(cases):
        raise InputError(
            f"{path.name} is damaged (its cases differ in kind, or share a name). {fix}"
        )
    try:
        distribution = data.get("distribution") and Distribution.from_json(data["distribution"])
    except InputError as error:
        raise InputError(f"The distribution in {path.name} is damaged. {error} {fix}") from None
    return Suite(data["name"], data["version"], cases, distribution, path)


def write_suite(path: Path, suite: Suite) -> None:
    """A line a case, so that a diff shows which ones changed."""
    parts = {"objective": suite.objective, "distribution": suite.distribution}
    added = {key: part.to_json() for key, part in parts.items() if part}
    version = FORMAT if added or any(c.instance.parameters.unequal for c in suite.cases) else 1
    head = {"format": version, "name": suite.name, "version": suite.version, **added}
    lines = (json.dumps(case.stored, separators=(",", ":")) for case in suite.cases)
    write_text(path, json.dumps(head)[:-1] + ', "cases": [\n' + ",\n".join(lines) + "\n]}\n")


def first_fault(error: ValidationError, whole: str) -> str:
    """Like "cases.0.name: Field required". `whole` names the data itself."""
    fault = error.errors()[0]
    return f"{'.'.join(map(str, fault['loc'])) or whole}: {fault['msg']}"


def suits(env_id: str | None, suite: Suite) -> bool:
    """Whether an environment, or with None a solver, can play a suite."""
    return problem_of(env_id) is suite.kind


def require_suited(name: str, env_id: str | None, suite: Suite) -> None:
    """Raise `InputError` unless the entry of this name `suits` the suite."""
    if not suits(env_id, suite):
        problem = problem_of(env_id)
        fitting = [other for other, (kind, _, _) in SHIPPED.items() if kind == problem.name]
        fix = f"Pass --suite {fitting[0]}" if len(fitting) == 1 else "Choose another --suite"
        raise InputError(
            f"{name} plays {env_id or problem.played_as}, but the suite {suite.name} is for "
            f"{suite.kind.played_as}. {fix}."
        )
