"""Entries that play in this process and store nothing: those of `compare` and of the figures."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from thz_bench.functions import Function, name_of
from thz_bench.policies import Policy
from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Score
from thz_bench.problems.case import Case, ObjectiveError, case_of, score_case
from thz_bench.problems.playing import Played, Player, play
from thz_bench.runner.entry import Entry
from thz_bench.runner.players import loaded, player_of
from thz_bench.runner.selection import require_distinct, select
from thz_bench.suites.subject import require_seed
from thz_bench.suites.suite import Reward, Suite, load_suite, with_code
from thz_gym.files.writing import PathLike
from thz_gym.support.importing import explained
from thz_gym.support.messages import InputError, TooLargeError

Entries = Sequence[Any] | Mapping[str, Any]
"""As `compare` takes them."""


class Contender(NamedTuple):
    """An entry, and the object behind it if a program gave one."""

    entry: Entry
    found: Any = None

    @property
    def family(self) -> str:
        """The name of its row or line, which the seeds of a policy share."""
        return self.entry.family or self.entry.name

    def player(self, case: Case) -> Player:
        """Loaded for this case."""
        return player_of(self.entry, case, self.found)

    def play(self, case: Case, seed: int) -> tuple[Played, Score]:
        """Its answer and that answer's score. A fault of the user's code is an `InputError`."""
        seeded = self._replace(entry=self.entry.model_copy(update={"seed": seed}))
        try:
            played = play(seeded.player(case), case)
            return played, score_case(case, played.answer)
        except TooLargeError:
            raise
        except Exception as error:
            if not (self.entry.users or isinstance(error, InputError)):
                raise
            cause = error if isinstance(error, InputError) else explained(error)
            where = "" if isinstance(error, ObjectiveError) else f" on {case.name}"
            raise InputError(f"{self.entry.name} failed{where}: {cause}") from error


def contenders_of(entries: Entries, suite: Suite) -> list[Contender]:
    """Load them all, and check that they fit the suite."""
    if isinstance(entries, str) or not isinstance(entries, Sequence | Mapping) or not entries:
        raise InputError(
            f'entries is {entries!r:.60}, but it must be a list, like ["pdd", my_solver].'
        )
    named = entries.items() if isinstance(entries, Mapping) else [(None, one) for one in entries]
    found = [contender for name, one in named for contender in _contenders(name, one, suite)]
    require_distinct([contender.entry for contender in found])
    return found


def _contenders(name: str | None, given: Any, suite: Suite) -> list[Contender]:
    if isinstance(given, str | os.PathLike):
        entries = select(suite, [], [os.fspath(given)], 0, load=_loaded_here)
        return [
            Contender(entry if name is None else _renamed(entry, name, entries))
            for entry in entries
        ]
    parts: Any = given if isinstance(given, tuple) and 2 <= len(given) <= 3 else (given, None)
    found, env_id, options = parts[0], parts[1], dict(*parts[2:])
    if not (callable(found) or hasattr(found, "predict")):
        raise InputError(
            f"An entry is {given!r:.60}, but it must be a name, a path, a solver or a policy."
        )
    usual = found.card.name if isinstance(found, Policy) else name_of(found).partition(":")[2]
    usual = usual.rpartition("<locals>.")[2]
    entry = Entry(
        name=str(name or usual), kind="callable", target="", env_id=env_id, options=options
    )
    return [Contender(_loaded_here(entry, suite, found), found)]


def _renamed(entry: Entry, name: str, among: Sequence[Entry]) -> Entry:
    if len(among) == 1:
        return entry.model_copy(update={"name": name, "family": None})
    family = f"{name} {entry.family}" if len({one.family for one in among}) > 1 else name
    return entry.model_copy(update={"name": f"{name} {entry.name}", "family": family})


def _loaded_here(entry: Entry, suite: Suite, found: Any = None) -> Entry:
    try:
        return loaded(entry, suite, found)
    except InputError as error:
        raise InputError(f"Cannot use {entry.name} on {suite.name}: {error}") from error


def compare(
    entries: Entries,
    cases: PathLike | Suite | Sequence[Any],
    reward: Reward | None = None,
    *,
    seed: int = 0,
) -> list[dict[str, Any]]:
    """Play each entry on each case, in this process, and score the answers.

    Args:
        entries: A list, or a dict by the names that you want. Each is one of these:

            - Text as `bench --solver` or `--agent` takes it, such as "pdd:restarts=1", "descend" or
              the folder of a training run.
            - A function from a `Scenario` to a `Decision`. It is also given `rng`, `seed` or
              `reward` if it has such a parameter.
            - A policy, or a pair of a policy and the id of its environment. A third item may be
              `{"power_control": True}`.
        cases: A suite's name or file, or a list of scenarios, tracks, Fleet episodes or workloads.
        reward: The objective, as in `gym.make`. By default it is the suite's, or mean delay. A
            suite with your own objective needs that function here.
        seed: Given to every entry.

    Returns:
        A dict for each entry and case, ready for `pandas.DataFrame`. It has `entry`, `case`,
        `score` (higher is better; by default minus the mean delay), `mean_delay_s`, `cpu_s` and the
        leaderboard's further figures, such as `transmit_energy_j`. `best_known_score` is None
        unless a suite holds one for this objective. The seeds of a policy share their `entry`, and
        differ in `member`.

    Raises:
        InputError: If an entry fails or breaks a constraint, or the reward does. The message names
            the entry and the case.

    Examples:
        >>> scenarios = [thz_gym.Scenario.sample(seed=seed) for seed in range(2)]
        >>> rows = thz_bench.compare(["nearest", "descend"], scenarios, thz_gym.rewards.worst_delay)
        >>> [(row["entry"], row["case"]) for row in rows[:2]]
        [('nearest', 'case-00'), ('nearest', 'case-01')]
    """
    suite = _suite_of(cases, None if reward is None else Function.of("reward", reward))
    contenders = contenders_of(entries, suite)
    require_seed(seed)
    rows: list[list[dict[str, Any]]] = [[] for _ in contenders]
    for case in suite.cases:  # They take turns, so that a fault shows at once.
        for own, contender in zip(rows, contenders, strict=True):
            played, score = contender.play(case, seed)
            own.append(
                {"entry": contender.family, "case": case.name, "score": 0.0 - score.cost}
                | {"mean_delay_s": score.mean_delay_s, "cpu_s": played.cpu_seconds, **score.metrics}
                | {"best_known_score": case.best_known_score, "member": contender.entry.name}
            )
    return [row for own in rows for row in own]


def _suite_of(cases: Any, objective: Function | None) -> Suite:
    if isinstance(cases, str | os.PathLike | Suite):
        suite = cases if isinstance(cases, Suite) else load_suite(cases)
        if suite.objective or objective is None:
            return with_code(suite, [objective] if objective else [])
        cases = suite.cases
    if not isinstance(cases, Sequence) or not cases:
        raise InputError(f"cases is {cases!r:.60}, but it must be a suite or a list of scenarios.")
    found = [_case_of(one, f"case-{place:02}", objective) for place, one in enumerate(cases)]
    if len({case.kind for case in found}) > 1:
        raise InputError("The cases are of several kinds. Compare on one kind at a time.")
    return Suite("these cases", 1, tuple(found))


def _case_of(given: Any, name: str, objective: Function | None) -> Case:
    """A suite's case keeps its references if they are for this objective."""
    if isinstance(given, Case):
        if objective is None or objective == given.objective:
            return replace(given, objective=objective or given.objective)
        given, name = given.instance, given.name
    for problem in PROBLEMS.values():
        if isinstance(given, problem.instance_type):
            return case_of(problem, given, name, objective)
    raise InputError(
        f"{name} is {given!r:.60}, but it must be a Scenario, Track, FleetEpisode or Workload."
    )
