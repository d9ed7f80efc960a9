"""Suites: frozen cases in a file. Those that ship are in `data/`."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from thz_bench.problems import problem_of
from thz_bench.problems.base import Problem
from thz_bench.problems.case import Case, digest_of
from thz_gym import Parameters
from thz_gym.files.documents import read_json, require_format
from thz_gym.support.messages import InputError, counted, require_known

FORMAT = 1
DATA = Path(__file__).with_name("data")
SHIPPED = {
    "paper": ("static", "paper", 50),
    "mixed": ("static", "mixed", 50),
    "open-field": ("static", "open-field", 50),
    "tiny": ("static", "tiny", 20),
    "large": ("static", "large", 3),
    "beamformed": ("static", "beamformed", 50),
    "mobile": ("mobile", "paper", 10),
    "fleet": ("fleet", "fleet", 20),
}
"""The kind of problem, the preset and the number of cases from which each is drawn."""

SUITES = tuple(SHIPPED)
"""The names that `load_suite` takes."""

FILES = {name: DATA / f"{name}.json" for name in SUITES}
"""The file of each suite that this process knows, in the order of a leaderboard."""


@dataclass(frozen=True, repr=False, eq=False)
class Suite:
    """Cases in a fixed order. `version` changes only if a case's instance does.

    Attributes:
        name: One of `SUITES`.
        version: A whole number from 1.
        cases: The cases.

    Examples:
        >>> thz_bench.suites.load_suite("tiny").parameters
        Parameters(n_iots=5, n_mecs=2, n_uavs=2, area_m=200.0)
    """

    name: str
    version: int
    cases: tuple[Case, ...]

    @property
    def kind(self) -> Problem:
        """That of every case."""
        return self.cases[0].kind

    @property
    def mobile(self) -> bool:
        """Whether the cases are episodes of Mobile."""
        return self.cases[0].mobile

    @property
    def parameters(self) -> Parameters:
        """Those of every case."""
        parameters: Parameters = self.cases[0].instance.parameters
        return parameters

    def __repr__(self) -> str:
        cases = counted(len(self.cases), self.kind.singular)
        return f"Suite({self.name!r}, version {self.version}, {cases})"


class _StoredBound(BaseModel):
    mean_delay_s: float = Field(gt=0, allow_inf_nan=False)
    seconds: float = 0.0


class _StoredCase(BaseModel):
    """The keys that the digest does not cover. Those with a default may be left out."""

    name: str
    digest: str
    best_known: _StoredBound = Field(default=None)  # type: ignore[assignment]
    lower_bound: _StoredBound = Field(default=None)  # type: ignore[assignment]
    search_seconds: float = 0.0
    planner_width: int = 0


class _StoredSuite(BaseModel):
    format: int
    name: str
    version: int
    cases: list[_StoredCase] = Field(min_length=1)


def load_suite(name: str) -> Suite:
    """Read a suite that ships with thz-gym. Never train or tune on its cases.

    Args:
        name: One of `SUITES`.

    Returns:
        The suite, which every call shares.

    Examples:
        >>> thz_bench.suites.load_suite("paper").cases[0].scenario
        Scenario(20 IoTs, 4 servers, 3 UAVs, 400 m square)
    """
    require_known("suite", [name], FILES)
    return _read_once(FILES[name])


def read_suite(path: Path) -> Suite:
    """Read a suite's file, and hold each case against its digest."""
    data = read_json(path)
    if isinstance(data, dict) and "format" in data:
        require_format(path.name, data["format"], FORMAT)
    try:
        _StoredSuite.model_validate(data, strict=True)
    except ValidationError as error:
        raise InputError(
            f"{path.name} is damaged ({first_fault(error, 'the suite')}). Install thz-gym again."
        ) from None
    cases = tuple(Case(stored["name"], stored["digest"], stored) for stored in data["cases"])
    for case in cases:
        if digest_of(case.stored[case.kind.key]) != case.digest:
            raise InputError(f"{case.name} in {path.name} was altered. Install thz-gym again.")
        if case.best_known_s and not case.stored["best_known"].get(case.kind.answer_key):
            raise InputError(
                f"{path.name} is damaged (the best_known of {case.name} has no "
                f"{case.kind.answer_key}). Install thz-gym again."
            )
    return Suite(data["name"], data["version"], cases)


_read_once = cache(read_suite)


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
