"""The solves behind the figures: each solver on the same topologies, each solved once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import pdd_agent
from thz_bench.problems.case import case_of
from thz_bench.problems.playing import built_in, play
from thz_bench.problems.static import STATIC
from thz_bench.runner.pools import process_pool
from thz_gym import Parameters, Scenario, evaluate
from thz_gym.model.arrays import DIRECT
from thz_gym.support.messages import InputError

PAPER_SOLVERS = ("pdd", "uo", "uao", "nr-sca", "uo-guao", "bcd-sca")
REFERENCE = "pdd-plus"
"""Stands in for the paper's exhaustive search, which no computer can finish at its size."""

CsvRow = dict[str, Any]
"""One row of a figure's CSV."""


class Solved(NamedTuple):
    """One solver on one topology."""

    scenario: Scenario
    solution: pdd_agent.Solution
    cpu_s: float


class _Solve(NamedTuple):
    """What a `Solved` is made from. The seed is the topology's and the solver's."""

    parameters: Parameters
    solver: str
    seed: int


@dataclass
class Study:
    """The settings that all figures share, and the runs made so far."""

    parameters: Parameters
    solvers: tuple[str, ...]
    seeds: range
    quick: bool = False
    jobs: int = 1
    report: Callable[[float], None] = lambda _fraction: None
    _done: dict[_Solve, Solved | str] = field(default_factory=dict)

    def runs_at(
        self, changes: Sequence[dict[str, Any]], solvers: Sequence[str]
    ) -> list[list[Solved] | str]:
        """Each solver's runs under the first change of parameters, then under the next.

        That is a run for each topology; or why there is none, since a mean of some would mislead.
        """
        points: list[Parameters | str] = []
        for change in changes:
            try:
                points.append(self.parameters.replace(**change))
            except InputError as conflict:
                points.append(str(conflict))
        self._solve([p for p in points if not isinstance(p, str)], solvers)
        return [p if isinstance(p, str) else self._runs(p, s) for p in points for s in solvers]

    def leading_runs(self) -> list[Solved]:
        """The runs of the first solver, for figures that show only one."""
        return required(self.runs_at([{}], self.solvers[:1])[0])

    def _solve(self, points: Sequence[Parameters], solvers: Sequence[str]) -> None:
        wanted = (_Solve(p, name, seed) for seed in self.seeds for p in points for name in solvers)
        tasks = [task for task in dict.fromkeys(wanted) if task not in self._done]
        for count, (task, run) in enumerate(zip(tasks, self._attempts(tasks), strict=True), 1):
            self._done[task] = run
            self.report(count / len(tasks))

    def _runs(self, parameters: Parameters, solver: str) -> list[Solved] | str:
        found = [self._done[_Solve(parameters, solver, seed)] for seed in self.seeds]
        refusal = next((run for run in found if isinstance(run, str)), None)
        return refusal or [run for run in found if isinstance(run, Solved)]

    def _attempts(self, tasks: list[_Solve]) -> Iterator[Solved | str]:
        # Each solver runs here first, so that workers find its kernels compiled.
        here = len(tasks) if self.jobs == 1 else len({task.solver for task in tasks})
        yield from map(_attempt, tasks[:here])
        if tasks[here:]:
            with process_pool(self.jobs) as pool:
                try:
                    yield from pool.map(_attempt, tasks[here:])
                finally:
                    pool.shutdown(cancel_futures=True)


def _attempt(task: _Solve) -> Solved | str:
    try:
        scenario = Scenario.sample(task.parameters, task.seed)
    except InputError as overload:
        return str(overload)
    try:
        played = play(built_in(task.solver, seed=task.seed), case_of(STATIC, scenario))
    except pdd_agent.TooLargeError as refusal:
        return str(refusal)
    return Solved(scenario, played.returned, played.cpu_seconds)


def required(runs: list[Solved] | str) -> list[Solved]:
    """Raises `InputError` if these are a refusal."""
    if isinstance(runs, str):
        raise InputError(runs)
    return runs


def summarise(solver: str, runs: list[Solved] | str) -> CsvRow:
    """A solver's delays over the topologies, or a note on why it has none."""
    if isinstance(runs, str):
        return {"solver": solver, "topologies": 0, "note": runs}
    scores = [evaluate(run.scenario, run.solution.decision) for run in runs]
    delay_s = np.array([score.mean_delay_s for score in scores])
    return {
        "solver": solver,
        "topologies": len(runs),
        "mean_delay_s": delay_s.mean(),
        "median_delay_s": np.median(delay_s),
        "least_delay_s": delay_s.min(),
        "greatest_delay_s": delay_s.max(),
        "communication_s": np.mean([score.communication_delay_s for score in scores]),
        "computation_s": np.mean([score.computation_delay_s for score in scores]),
        "relayed_share": np.mean([run.solution.decision.relay != DIRECT for run in runs]),
        "converged": sum(run.solution.converged for run in runs),
    }
