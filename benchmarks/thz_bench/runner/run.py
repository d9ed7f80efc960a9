"""One run: find the cases still to play, play them, and store each as it finishes."""

import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thz_bench.runner.entry import Entry
from thz_bench.runner.pools import Task, run_locally, run_on_cluster
from thz_bench.runner.records import ALTERED, Failure, new_record
from thz_bench.runner.store import PACKED, Found, keep_suite, read_records, write_record
from thz_bench.suites.suite import SUITES, Suite
from thz_gym.files.writing import check_writable, write_text
from thz_gym.support.messages import InputError, warn

_FURTHER_SEED = ".seed-"


@dataclass(frozen=True)
class BenchRun:
    """The first `cases` of a suite, stored under `out`. Entries of one name differ only in seed."""

    suite: Suite
    cases: int
    out: Path
    limit_s: float
    retry_failed: bool = False
    overwrite: bool = False
    # By an entry's name: the seed of its files CASE.json, and a failure if it solved no case.
    _first_seeds: dict[str, int | None] = field(default_factory=dict, init=False)
    _failures: dict[str, str | None] = field(default_factory=dict, init=False)
    _marks: list[Path] = field(default_factory=list, init=False)

    def folder(self, entry: Entry) -> Path:
        """Where an entry's records go."""
        return self.out / self.suite.name / entry.folder

    def pending(self, entries: Sequence[Entry]) -> list[tuple[Entry, int]]:
        """Each entry and case that has no sound record yet, in the order in which to play them."""
        keep_suite(self.out, self.suite)
        rows: dict[str, dict[int, Entry]] = defaultdict(dict)
        for entry in entries:
            rows[entry.name][entry.seed] = entry
        stored = {name: self._stored(row) for name, row in rows.items()}  # Refuses before deleting.
        todo = [job for name, row in rows.items() for job in self._pending(row, *stored[name])]
        # A user's entry gets a process of its own, so its cases stay together. Ours share one.
        return sorted(todo, key=lambda job: (_group(job[0]), job[1]))

    def play(
        self,
        todo: Sequence[tuple[Entry, int]],
        optional: Collection[str],
        jobs: int,
        scheduler: str | None,
        report: Callable[[float], None],
    ) -> None:
        """Play and store these cases. An `optional` entry that finds them too large is left out."""
        tasks = [self._task(entry, place) for entry, place in todo]
        replies = run_on_cluster(tasks, scheduler) if scheduler else run_locally(tasks, jobs)
        left_out = set()
        with closing(replies):
            for done, (index, reply) in enumerate(replies, start=1):
                entry, place = todo[index]
                if entry.name in optional and reply.get("failure", {}).get("kind") == "too large":
                    if entry.name not in left_out:
                        _say(f"Left out {entry.name}: {reply['failure']['message']}")
                    left_out.add(entry.name)
                else:
                    self._store(entry, place, reply)
                report(done / len(tasks))
        for mark in self._marks:
            mark.unlink(missing_ok=True)

    def failure_of(self, entry: Entry) -> str | None:
        """What to tell the author of an entry that failed on every case, or else None."""
        if (cause := self._failures.get(entry.name)) is None:
            return None
        how = f"in {entry.public().env_id}" if entry.env_id else "as a solver, in no environment"
        fix = " For another environment, add @ENV_ID to the entry." * entry.users
        return f"{entry.name} failed on every case. It played {how}.{fix} One cause: {cause}"

    def _task(self, entry: Entry, place: int) -> Task:
        return Task(_group(entry), request_for(entry, self.suite, place), self.limit_s)

    def _store(self, entry: Entry, place: int, reply: dict[str, Any]) -> None:
        case = self.suite.cases[place]
        facts = {**reply, "time_limit_s": self.limit_s}
        record = new_record(entry, self.suite, case, self.cases, facts)
        seed = f"{_FURTHER_SEED}{entry.seed}" * (entry.seed != self._first_seeds[entry.name])
        write_record(self.folder(entry), record, f"{case.name}{seed}.json")
        if failed := record.get("failure"):
            _say(f"{entry.name} failed on {case.name} ({failed['kind']}): {failed['message']}")
        self._count(entry, failed and failed["message"])

    def _count(self, entry: Entry, failure: str | None) -> None:
        if failure is None or entry.name not in self._failures:
            self._failures[entry.name] = failure

    def _stored(self, row: Mapping[int, Entry]) -> tuple[list[Found], list[Found]]:
        """The records in an entry's folder that may stay, and those that `overwrite` deletes."""
        entry = row[min(row)]
        folder, ours = self.folder(entry), entry.public()
        check_writable(folder / "case.json")
        if folder.with_name(folder.name + PACKED).exists():
            raise InputError(
                f"{self.out} holds a packed run of {entry.name}, which cannot be resumed. Give "
                "another --out; `thz-gym leaderboard` takes both folders."
            )
        stored = list(read_records(folder, [self.suite]))
        seeds = {found.entry.seed for found in stored if found.entry}
        # Seeds may be added or left out. Any other change of them is more likely a mistake.
        other_seeds = set() if row.keys() <= seeds else seeds - row.keys()
        if len(firsts := _first_seeds(stored)) > 1:  # Two commands once wrote here at a time.
            other_seeds |= firsts - {min(row)}
        changes = {found.path: _changes(found.entry, ours, other_seeds) for found in stored}
        if self.overwrite:
            kept = [found for found in stored if not changes[found.path]]
            return kept, [found for found in stored if changes[found.path]]
        if (change := next(filter(None, changes.values()), "")) and not self._is_old(row, stored):
            raise InputError(
                f"{folder} holds results of {entry.name} with {change}. Give this one another name "
                "(:name=NAME) or another --out, or pass --overwrite to replace them."
            )
        if change:
            warn(
                f"{folder} is complete, but an earlier thz-gym made it. Its results stay as they "
                "are; --overwrite plays them again."
            )
        return stored, []

    def _is_old(self, row: Mapping[int, Entry], stored: Sequence[Found]) -> bool:
        """Whether another version has played every case of this entry, and it is built in."""
        entry = row[min(row)].public()
        played = {
            (found.entry.seed, found.checked.place)
            for found in stored
            if found.checked and found.entry and found.entry.version not in ("", entry.version)
            if found.entry.differences(entry) == ["code"] and self._ok(found)
        }
        return not (entry.users or entry.own_env) and self._asked(row) <= played

    def _asked(self, row: Mapping[int, Entry]) -> set[tuple[int, int]]:
        return {(seed, place) for seed in row for place in range(self.cases)}

    def _pending(
        self, row: Mapping[int, Entry], stored: list[Found], replaced: list[Found]
    ) -> list[tuple[Entry, int]]:
        """Delete what is to be overwritten, and give the seeds and cases that are then missing.

        Until the run ends, a mark lists the cases that it has cleared, so that it can resume.
        """
        entry, missing = row[min(row)], self._asked(row)
        self._marks.append(mark := self.folder(entry).with_name(f".{entry.folder}.overwriting"))
        cleared = set(mark.read_text("utf-8", "replace").split()) if mark.exists() else set()
        if self.overwrite and cleared:
            _say(f"Resuming an --overwrite of {entry.name} that was stopped.")
        kept = []
        for found in stored:
            job = (found.entry or entry).seed, found.checked.place if found.checked else -1
            is_asked = job in missing or found.checked is None
            if self.overwrite and is_asked and "{}:{}".format(*job) not in cleared:
                replaced.append(found)
            else:
                kept.append((job, found))
        for found in replaced:
            found.path.unlink(missing_ok=True)
        if self.overwrite:
            write_text(mark, " ".join(cleared | {f"{seed}:{place}" for seed, place in missing}))
        for job, found in kept:
            self._describe_again(entry, found)
            if found.checked and job in missing and self._ok(found):
                missing.remove(job)
                outcome = found.checked.outcome
                self._count(entry, outcome.message if isinstance(outcome, Failure) else None)
        new_seeds = row.keys() - {seed for (seed, _), found in kept if found.entry}
        firsts = _first_seeds([found for _, found in kept]) or new_seeds
        self._first_seeds[entry.name] = min(firsts, default=None)
        return [(row[seed], place) for seed, place in sorted(missing)]

    def _describe_again(self, entry: Entry, found: Found) -> None:
        """A new description replaces the stored one, and the case is not played again."""
        if found.entry and entry.description not in ("", found.entry.description):
            described = {**found.data["entry"], "description": entry.description}
            write_record(found.home, {**found.data, "entry": described}, found.path.name)

    def _ok(self, found: Found) -> bool:
        """Whether a stored record stands."""
        outcome = found.checked and found.checked.outcome
        if not isinstance(outcome, Failure):
            return True
        if outcome.kind == ALTERED:
            _say(f"{found.path} was altered, so that case runs again. {outcome.message}")
            return False
        return not self.retry_failed and (outcome.limit_s or self.limit_s) >= self.limit_s


def request_for(entry: Entry, suite: Suite, place: int | None = None) -> dict[str, Any]:
    """What a worker needs to load an entry, and with a `place` to play that case."""
    request: dict[str, Any] = {"entry": entry.model_dump(), "folder": str(Path.cwd())}
    if place is not None:
        request["case"] = place
    if suite.name in SUITES:
        return request | {"suite": suite.name}
    # A user's suite travels with the request, since a worker on a cluster may not see its file.
    case, objective = suite.cases[place or 0], suite.objective
    own = {
        "name": suite.name,
        "case": {key: case.stored[key] for key in ("name", "digest", suite.kind.key)},
        "objective": objective and (objective.to_json(), objective.address),
        "distribution": suite.distribution and suite.distribution.to_json(),
        "problem_module": type(suite.kind).__module__,
    }
    return request | {"own_suite": own}


def _group(entry: Entry) -> str:
    return entry.name if entry.users else ""


def _first_seeds(stored: Sequence[Found]) -> set[int]:
    return {f.entry.seed for f in stored if f.entry and _FURTHER_SEED not in f.path.name}


def _changes(before: Entry | None, entry: Entry, other_seeds: Collection[int]) -> str:
    """In words, what sets a stored record apart from those of this entry."""
    if before is None:
        return ""
    changes = [
        "other code (its files or thz-gym have changed)"
        if key == "code"
        else f"{key} {getattr(before, key)!r}, not {getattr(entry, key)!r}"
        for key in before.differences(entry)
    ]
    if before.seed in other_seeds:
        changes.append(f"seed {before.seed}, which --seed must name too if it is to add seeds")
    return "; ".join(changes)


def _say(text: str) -> None:
    print(text, file=sys.stderr)
