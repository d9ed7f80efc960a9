"""What is stored of one entry on one case, and scoring it again.

A record of a static case is an ordinary result file with further keys, and any result file whose
scenario is in a suite is a record.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from thz_bench.functions import CodeNeededError
from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Problem, Score
from thz_bench.problems.case import (
    Case,
    ObjectiveError,
    read_answer,
    require_claim,
    score_case,
    stored_score,
)
from thz_bench.runner.entry import Entry
from thz_bench.suites.suite import SHIPPED, Suite, first_fault, load_suite
from thz_gym.files.documents import NewerFormatError, is_too_deep, require_format
from thz_gym.files.results import FORMAT, format_of
from thz_gym.support.messages import InputError

ALTERED = "altered"

UNUSABLE = (NewerFormatError, CodeNeededError)
"""These say nothing against a record, so they stop a command, and nothing is replaced."""

_Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class Failure(BaseModel):
    """Why a case has no delay."""

    kind: str  # error, crash, timeout, infeasible, unscored, too large or altered
    message: str
    limit_s: float | None = None


class Record(BaseModel):
    """The keys that every record may have. Its answer, and any instance, are among the others."""

    model_config = ConfigDict(extra="allow")

    format: int
    solver: str = "unnamed"  # the entry's name
    entry: Entry | None = None
    suite: str | None = None
    suite_version: int | None = None
    suite_digest: str | None = None  # of a user's suite
    case: str | None = None
    digest: str | None = None
    cases: int = Field(default=1, ge=1)  # how many the run set out to play
    mean_delay_s: float | None = Field(default=None, strict=True)
    score: Any = None  # under an own objective
    seconds: _Seconds | None = None
    cpu_seconds: _Seconds | None = None
    failure: Failure | None = None
    versions: Any = None
    hardware: Any = None

    def answer_to(self, case: Case) -> Any:
        """Its answer, such as a decision."""
        return read_answer(case, self.model_extra or {})


class Checked(NamedTuple):
    """A record, the case that it belongs to, and either its score or its failure."""

    record: Record
    suite: Suite
    place: int
    outcome: Score | Failure

    @property
    def case(self) -> Case:
        """The case."""
        return self.suite.cases[self.place]


def new_record(
    entry: Entry, suite: Suite, case: Case, cases: int, reply: dict[str, Any]
) -> dict[str, Any]:
    """The record of a worker's reply. The delay is scored here, away from the entry's code."""
    facts = {key: value for key, value in reply.items() if key != "answer"}
    answer: dict[str, Any] = {}
    if "failure" not in reply:
        try:
            score = score_case(case, read_answer(case, reply["answer"]))
        except InputError as error:
            kind = "unscored" if isinstance(error, ObjectiveError) else "infeasible"
            facts["failure"] = {"kind": kind, "message": str(error)}
            answer = {"refused": reply["answer"]}
        else:
            answer = {**stored_score(score), **reply["answer"]}
            if case.kind.is_result_file:
                answer[case.kind.key] = case.stored[case.kind.key]
    return {
        "format": format_of(case.instance.parameters),
        "solver": entry.name,
        "suite": suite.name,
        "suite_version": suite.version,
        **({} if suite.name in SHIPPED else {"suite_digest": suite.digest}),
        "case": case.name,
        "digest": case.digest,
        "cases": cases,
        "seed": entry.seed,
        "entry": entry.public().model_dump(exclude_defaults=True),
        **facts,
        **answer,
    }


def check(data: Any, own: Sequence[Suite] = ()) -> Checked | None:
    """Score a record again. None if neither these suites nor ours hold the scenario of a result.

    A record that does not bear out its claims gets an `ALTERED` failure. One that cannot even be
    placed raises `InputError`.
    """
    record = _parse(data)
    found = _place_by_instance(data, own) if record.suite is None else _place_by_name(record, own)
    if found is None:
        return None
    suite, place = found
    try:
        outcome = _outcome(record, suite.cases[place])
    except UNUSABLE:
        raise
    except InputError as error:
        outcome = Failure(kind=ALTERED, message=str(error))
    return Checked(record, suite, place, outcome)


def _parse(data: Any) -> Record:
    require_format("it", data.get("format") if isinstance(data, dict) else None, FORMAT)
    if is_too_deep(data):
        raise InputError("it is nested too deeply to be a record.")
    try:
        return Record.model_validate(data)
    except ValidationError as error:
        raise InputError(f"it is not valid ({first_fault(error, 'the record')}).") from None


def _place_by_name(record: Record, own: Sequence[Suite]) -> tuple[Suite, int]:
    name = record.suite or ""
    if name in SHIPPED:
        suite = load_suite(name)
    elif found := [suite for suite in own if suite.name == name]:
        suite = found[0]
        if (record.suite_version, record.suite_digest) != (suite.version, suite.digest):
            raise NewerFormatError(
                f"it is for another version of the suite {name} than {suite.path}: the cases or "
                "the objective differ. Give the file that it was played on, or another folder."
            )
    else:
        raise InputError(f"its suite {name!r:.80} is not in the run. Give --suite FILE.")
    if record.suite_version != suite.version:
        raise NewerFormatError(
            f"it is for version {record.suite_version} of the suite {suite.name}, but this "
            f"release has version {suite.version}. Use the release that made it."
        )
    names = [case.name for case in suite.cases]
    if record.case not in names:
        raise InputError(f"the suite {suite.name} has no case {record.case!r}.")
    return suite, names.index(record.case)


def _instance_in(data: Mapping[str, Any]) -> tuple[Problem, Any] | None:
    """The kind and the stored instance of a result file. None if it holds no instance."""
    for problem in PROBLEMS.values():
        if problem.is_result_file and data.get(problem.key) is not None:
            return problem, data[problem.key]
    return None


def _place_by_instance(data: dict[str, Any], own: Sequence[Suite]) -> tuple[Suite, int] | None:
    if (held := _instance_in(data)) is None:
        raise InputError("it names no suite, and holds no scenario.")
    problem, stored = held
    instance = problem.from_json(stored)
    for suite in chain(own, map(load_suite, SHIPPED)):
        if suite.kind is problem and instance in _places(suite):
            return suite, _places(suite)[instance]
    return None


@lru_cache(32)
def _places(suite: Suite) -> dict[Any, int]:
    return {case.instance: place for place, case in enumerate(suite.cases)}


def _is_of(record: Record, case: Case) -> bool:
    if (held := _instance_in(record.model_extra or {})) is None:
        return record.digest == case.digest
    problem, stored = held
    return record.digest in (None, case.digest) and (
        stored == case.stored.get(problem.key) or problem.from_json(stored) == case.instance
    )


def _outcome(record: Record, case: Case) -> Score | Failure:
    if not _is_of(record, case):
        raise InputError(f"Its {case.kind.key} is not that of {case.name}.")
    if record.failure is not None:
        return record.failure
    score = score_case(case, record.answer_to(case))
    # A result file from elsewhere states only its mean delay.
    claimed = score if record.suite is not None else score._replace(reward=None)
    require_claim(case, {"mean_delay_s": record.mean_delay_s, "score": record.score}, claimed)
    return score
