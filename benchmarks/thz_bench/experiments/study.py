"""The answers behind the figures: each entry on the same cases, each found once."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from thz_bench.functions import Function
from thz_bench.printing import CsvRow
from thz_bench.problems.base import Score
from thz_bench.problems.case import Case, case_of, digest_of, read_answer, score_case, stored_answer
from thz_bench.progress import Report
from thz_bench.runner.contenders import Contender, Entries, contenders_of
from thz_bench.runner.players import sees_objective
from thz_bench.runner.pools import map_in_pool
from thz_bench.statistics import bootstrap_interval
from thz_bench.suites import Suite
from thz_bench.suites.subject import Subject
from thz_gym import Parameters
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError, TooLargeError

TOPOLOGIES, QUICK_TOPOLOGIES = 50, 2
PAPER_SOLVERS = ("pdd", "uo", "uao", "nr-sca", "uo-guao", "bcd-sca")
REFERENCE = "pdd-plus"
"""Stands in for the paper's exhaustive search, which no computer can finish at its size."""

OF_THE_REWARD = "reward."
"""Starts the name of a change to a keyword of the objective."""


class Solved(NamedTuple):
    """One entry on one case."""

    case: Case
    answer: Any
    score: Score
    cpu_s: float
    converged: bool
    history: Sequence[Sequence[float]]  # of a solver that iterates


class Runs(NamedTuple):
    """An entry or a family at one point of a study."""

    name: str
    solved: Sequence[Sequence[Solved]]  # by training seed and case; empty if there is a `note`
    note: str = ""  # why it has no answers. A mean of only some would mislead.
    sees_objective: bool = False

    @property
    def flat(self) -> list[Solved]:
        """All of them. Raises `InputError` if there is a `note`."""
        if self.note:
            raise InputError(self.note)
        return [one for seed in self.solved for one in seed]

    def values(self, name: str) -> Floats:
        """(seeds, cases) `cost`, `mean_delay_s` or a metric."""
        scores = (one.score for one in self.flat)
        found = [s.metrics[name] if name in s.metrics else getattr(s, name) for s in scores]
        return np.reshape(found, (len(self.solved), -1))


class _Task(NamedTuple):
    contender: Contender
    case: Case
    seed: int  # of the case and of the solver
    key: str  # names all that the answer depends on


@dataclass
class Study:
    """The settings that all figures share, and the answers found so far."""

    subject: Subject
    entries: Entries
    seeds: range
    quick: bool = False
    jobs: int = 1
    store: Path | None = None  # a file that keeps the answers, so that a stopped study resumes
    report: Report = lambda _fraction: None
    _found: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.store and self.store.exists():
            for line in self.store.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # A kill may have cut a line short.
                    self._found.update(json.loads(line))

    @property
    def parameters(self) -> Parameters:
        """Those before any change."""
        return self.subject.distribution.parameters

    @property
    def averaged(self) -> str:
        """The part of a caption that says what was averaged."""
        count, problem = len(self.seeds), self.subject.distribution.problem
        if count == 1:
            return f"One {problem.singular}."
        return f"Means over {count} {problem.plural}, with 95% bootstrap intervals."

    def runs_at(
        self, changes: Sequence[Mapping[str, Any]], entries: Entries | None = None
    ) -> list[list[Runs]]:
        """For each change of parameters, the runs of the study's entries, or of these."""
        points = [self._suite_at(change) for change in changes]
        if not (suites := [point for point in points if isinstance(point, Suite)]):
            raise InputError(
                f"No point can be solved. {points[0]}" if points[1:] else str(points[0])
            )
        # All load before any plays.
        tasks = {suite: self._tasks(suite, entries or self.entries) for suite in suites}
        families = list(tasks.values())
        self._find(
            [task for one in families for seeds in one.values() for s in seeds for task in s]
        )
        return [
            [Runs(name, (), point) for name in families[0]]
            if isinstance(point, str)
            else [self._runs(name, seeds) for name, seeds in tasks[point].items()]
            for point in points
        ]

    def leading(self, changes: Sequence[Mapping[str, Any]] = ({},)) -> list[Runs]:
        """Those of the first entry, for figures that show only one."""
        entries = self.entries
        first = dict([next(iter(entries.items()))]) if isinstance(entries, Mapping) else entries[:1]
        return [runs[0] for runs in self.runs_at(changes, first)]

    def cases(self, change: Mapping[str, Any], seeds: range) -> list[Case]:
        """Those of these seeds, under a change."""
        keywords = {k.removeprefix(OF_THE_REWARD): v for k, v in change.items() if "." in k}
        objective: Function | None = self.subject.objective
        objective = objective and objective.with_keywords(keywords)
        instances = self.subject.instances({k: v for k, v in change.items() if "." not in k}, seeds)
        problem = self.subject.distribution.problem
        pairs = zip(seeds, instances, strict=True)
        return [
            case_of(problem, one, f"{problem.singular} {seed}", objective) for seed, one in pairs
        ]

    def _suite_at(self, change: Mapping[str, Any]) -> Suite | str:
        """Or else why there is none."""
        name = ", ".join(f"{key}={value}" for key, value in change.items()) or "this study"
        try:
            return Suite(name, 1, tuple(self.cases(change, self.seeds)))
        except InputError as conflict:
            return str(conflict)

    def _tasks(self, suite: Suite, entries: Entries) -> dict[str, list[list[_Task]]]:
        """By family, training seed and case."""
        families: dict[str, list[list[_Task]]] = {}
        for contender in contenders_of(entries, suite):
            entry, objective = contender.entry, suite.objective
            seen = objective.to_json() if objective and sees_objective(*contender) else None
            who = (
                entry.kind,
                entry.target or entry.name,
                entry.options,
                entry.env_id,
                entry.code,
                seen,
            )
            pairs = zip(suite.cases, self.seeds, strict=True)
            families.setdefault(contender.family, []).append(
                [_Task(contender, c, seed, digest_of([who, c.digest, seed])) for c, seed in pairs]
            )
        return families

    def _find(self, wanted: Sequence[_Task]) -> None:
        """Case by case, so that the first few tasks compile every entry's kernels."""
        missing = {task.key: task for task in wanted if task.key not in self._found}
        tasks = sorted(missing.values(), key=lambda task: task.seed)
        first = len({task.contender.entry.name for task in tasks})
        for count, found in enumerate(map_in_pool(_attempt, tasks, self.jobs, first), 1):
            self._found[key := tasks[count - 1].key] = found
            if self.store:
                with self.store.open("a", encoding="utf-8") as lines:
                    lines.write("\n" + json.dumps({key: found}, separators=(",", ":")))
            self.report(count / len(tasks))

    def _runs(self, name: str, seeds: Sequence[Sequence[_Task]]) -> Runs:
        for task in (task for seed in seeds for task in seed):
            if refusal := self._found[task.key].get("refusal"):
                return Runs(name, (), refusal)
        solved = [[self._solved(task) for task in seed] for seed in seeds]
        return Runs(name, solved, "", sees_objective(*seeds[0][0].contender))

    def _solved(self, task: _Task) -> Solved:
        found = self._found[task.key]
        answer = read_answer(task.case, found)
        facts = found["cpu_s"], found["converged"], found["history"]
        return Solved(task.case, answer, score_case(task.case, answer), *facts)


def _attempt(task: _Task) -> dict[str, Any]:
    try:
        played, _ = task.contender.play(task.case, task.seed)
    except TooLargeError as refusal:
        return {"refusal": str(refusal)}
    return {
        **stored_answer(task.case, played.answer),
        "cpu_s": played.cpu_seconds,
        "converged": bool(getattr(played.returned, "converged", True)),
        "history": np.asarray(getattr(played.returned, "history", ()), float).tolist(),
    }


def with_interval(name: str, values: Floats) -> CsvRow:
    """The mean of (seeds, cases) values as `name`, and for several cases its 95% interval."""
    low, high = bootstrap_interval(values) if values.shape[1] > 1 else (np.nan, np.nan)
    if values.min() >= 0:  # Few seeds are moved far apart.
        low = max(low, 0.0)
    return {name: values.mean(), f"{name}_low": low, f"{name}_high": high}


def summarise(runs: Runs) -> CsvRow:
    """An entry's figures over the cases, or a note on why it has none."""
    if runs.note:
        return {"solver": runs.name, "topologies": 0, "note": runs.note}
    delay_s, first = runs.values("mean_delay_s"), runs.flat[0]
    row = {"solver": runs.name, "topologies": delay_s.shape[1], "seeds": len(delay_s)}
    row |= with_interval("score", -runs.values("cost")) if first.case.objective else {}
    row |= with_interval("mean_delay_s", delay_s)
    row |= {"median_delay_s": np.median(delay_s)}
    row |= {"least_delay_s": delay_s.min(), "greatest_delay_s": delay_s.max()}
    for metric in first.case.kind.metrics:
        values = runs.values(metric.name)
        row |= (
            with_interval(metric.name, values) if metric.is_energy else {metric.name: values.mean()}
        )
    if relays := [one.answer.relay for one in runs.flat if hasattr(one.answer, "relay")]:
        row["relayed_share"] = np.mean(np.concatenate(relays) >= 0)
    return row | {"converged": sum(one.converged for one in runs.flat)}
