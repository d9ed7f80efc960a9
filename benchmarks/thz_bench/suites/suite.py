"""Reading the suites that ship in `data/`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from thz_bench.suites.flight_log import FlightLog, actions_of
from thz_bench.suites.kinds import Kind
from thz_gym import Decision, FleetEpisode, Parameters, Scenario
from thz_gym.envs.core.state import Singles
from thz_gym.envs.mobile.track import Track
from thz_gym.files.documents import read_json
from thz_gym.files.results import decision_from_json, scenario_from_json
from thz_gym.model.parameters import size_text
from thz_gym.render import png_of
from thz_gym.support.messages import InputError, counted, unknown_name

FORMAT = 1
DATA = Path(__file__).with_name("data")
MOBILE, FLEET = "mobile", "fleet"
SUITES = ("paper", "mixed", "open-field", "tiny", "large", "beamformed", "mobile", "fleet")
"""The names that `load_suite` takes."""


@dataclass(frozen=True, repr=False, eq=False)
class Case:
    """One topology, or one episode of Mobile or Fleet. A notebook shows it as a map.

    Attributes:
        name: Unique within its suite.
        digest: A hash of the problem alone, so stored runs outlive a better best known or bound.
        stored: The case as its suite's file holds it.

    Examples:
        >>> case = thz_bench.suites.load_suite("tiny").cases[0]
        >>> solution = pdd_agent.solve(case.scenario, "nearest")
        >>> gap = solution.mean_delay_s / case.best_known_s - 1
    """

    name: str
    digest: str
    stored: Mapping[str, Any]

    @property
    def kind(self) -> Kind:
        """Its `value` says which of `scenario`, `track` and `episode` the case has."""
        return next((kind for kind in Kind if kind.value in self.stored), Kind.STATIC)

    @property
    def mobile(self) -> bool:
        """Whether this is an episode of Mobile, which has a `track` and no `scenario`."""
        return self.kind is Kind.MOBILE

    @cached_property
    def scenario(self) -> Scenario:
        """The topology of a static case."""
        return scenario_from_json(self._problem(Kind.STATIC))

    @cached_property
    def track(self) -> Track:
        """The movements of an episode of Mobile."""
        return Track.from_json(self._problem(Kind.MOBILE))

    @cached_property
    def episode(self) -> FleetEpisode:
        """The sites, shifts, pad and start of an episode of Fleet."""
        return FleetEpisode.from_json(self._problem(Kind.FLEET))

    @property
    def problem(self) -> Scenario | Track | FleetEpisode:
        """Its `scenario`, `track` or `episode`, whichever it has."""
        found: Scenario | Track | FleetEpisode = getattr(self, self.kind.value)
        return found

    @property
    def n_slots(self) -> int:
        """How many decisions are scored."""
        return self.episode.fleet.n_slots if self.kind is Kind.FLEET else len(self.scenarios)

    @cached_property
    def scenarios(self) -> tuple[Scenario, ...]:
        """A scenario for each decision to make: one, or in Mobile one a time slot."""
        return tuple(self.track.scenarios()) if self.mobile else (self.scenario,)

    @property
    def best_known_s(self) -> float | None:
        """The least mean delay known, in seconds. It is not proven. Mobile has none."""
        return self._delay_s("best_known")

    @property
    def best_known_decision(self) -> Decision | None:
        """The decision to which `evaluate` gives `best_known_s`. Episodes have none."""
        best = self.stored.get("best_known")
        return decision_from_json(best["decision"]) if best and "decision" in best else None

    @property
    def best_known_actions(self) -> Singles | None:
        """(T, 3M) The actions that reach `best_known_s` in an episode of Fleet."""
        best = self.stored.get("best_known")
        if not (best and "flight_log" in best):
            return None
        size = self.n_slots, self.problem.parameters.n_uavs
        return actions_of(FlightLog.from_json(best["flight_log"], *size).commands)

    @property
    def lower_bound_s(self) -> float | None:
        """A mean delay, in seconds, that no decision can go below. Episodes have none."""
        return self._delay_s("lower_bound")

    def __repr__(self) -> str:
        if self.kind is not Kind.STATIC:
            return f"Case({self.name!r}, {self.problem!r})"
        best = "" if self.best_known_s is None else f", best known {self.best_known_s:.4g} s"
        return f"Case({self.name!r}, {size_text(self.scenario.parameters)}{best})"

    def _repr_png_(self) -> bytes:
        """The best known decision, or the start of an episode."""
        if self.kind is Kind.FLEET:
            return png_of(self.episode.scenario, None)
        return png_of(self.track.start if self.mobile else self.scenario, self.best_known_decision)

    def _problem(self, kind: Kind) -> Any:
        if kind is not self.kind:
            what = "a static case" if self.kind is Kind.STATIC else "an episode"
            raise InputError(f"{self.name} is {what}. Use its {self.kind.value}.")
        return self.stored[kind.value]

    def _delay_s(self, key: str) -> float | None:
        return float(self.stored[key]["mean_delay_s"]) if key in self.stored else None


@dataclass(frozen=True, repr=False, eq=False)
class Suite:
    """Cases in a fixed order. `version` changes only if a case's problem does.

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
    def kind(self) -> Kind:
        """That of every case."""
        return self.cases[0].kind

    @property
    def mobile(self) -> bool:
        """Whether the cases are episodes of Mobile."""
        return self.cases[0].mobile

    @property
    def parameters(self) -> Parameters:
        """Those of every case."""
        return self.cases[0].problem.parameters

    def __repr__(self) -> str:
        cases = counted(len(self.cases), "case" if self.kind is Kind.STATIC else "episode")
        return f"Suite({self.name!r}, version {self.version}, {cases})"


class _StoredBound(BaseModel):
    mean_delay_s: float = Field(gt=0, allow_inf_nan=False)
    seconds: float = 0.0


class _StoredBest(_StoredBound):
    decision: dict[str, Any]


class _StoredBestFlight(_StoredBound):
    flight_log: dict[str, Any]


class _StoredCase(BaseModel):
    """The keys that the digest does not cover. Those with a default may be left out."""

    name: str
    digest: str
    best_known: _StoredBest | _StoredBestFlight = Field(default=None)  # type: ignore[assignment]
    lower_bound: _StoredBound = Field(default=None)  # type: ignore[assignment]
    search_seconds: float = 0.0
    planner_width: int = 0


class _StoredSuite(BaseModel):
    format: int
    name: str
    version: int
    cases: list[_StoredCase] = Field(min_length=1)


@cache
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
    if name not in SUITES:
        raise InputError(unknown_name("suite", name, SUITES))
    return read_suite(DATA / f"{name}.json")


def read_suite(path: Path) -> Suite:
    """Read a suite's file, and hold each case against its digest."""
    data = read_json(path)
    if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{path.name} has format {data['format']!r:.60}, but this release reads format "
            f"{FORMAT}. Upgrade thz-gym."
        )
    try:
        _StoredSuite.model_validate(data, strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"])) or "the suite"
        raise InputError(
            f"{path.name} is damaged ({key}: {fault['msg']}). Install thz-gym again."
        ) from None
    cases = tuple(Case(stored["name"], stored["digest"], stored) for stored in data["cases"])
    for case in cases:
        if digest_of(case.stored.get(case.kind.value)) != case.digest:
            raise InputError(f"{case.name} in {path.name} was altered. Install thz-gym again.")
    return Suite(data["name"], data["version"], cases)


def digest_of(data: Any) -> str:
    """A short SHA-256 of JSON data, whatever its spacing and the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]
