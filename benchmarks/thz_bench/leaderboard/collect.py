"""Gathering the records of some folders into each suite's contestants."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from thz_bench.runner.entry import SAMPLES, Entry
from thz_bench.runner.records import ALTERED, Checked, Failure
from thz_bench.runner.selection import with_known_facts
from thz_bench.runner.store import Found, read_records
from thz_bench.suites import Suite
from thz_gym.support.messages import InputError


@dataclass
class Contestant:
    """One row's records: those of each seed of an entry or a family, by case."""

    name: str
    entry: Entry | None  # None for result files that `bench` did not write
    run: str
    label: str  # the name before two rows were told apart
    seeds: dict[Hashable, dict[int, Checked]] = field(default_factory=lambda: defaultdict(dict))

    @property
    def records(self) -> list[Checked]:
        """Those of every seed."""
        return [checked for seed in self.seeds.values() for checked in seed.values()]


@dataclass
class Collection:
    """Contestants by suite, what was caught on the way, and what had no place."""

    suites: dict[str, list[Contestant]] = field(default_factory=lambda: defaultdict(list))
    caught: list[str] = field(default_factory=list)
    strays: list[Path] = field(default_factory=list)
    contestants: dict[Hashable, Contestant] = field(default_factory=dict)  # by what makes a row


def collect(folders: Sequence[Path], own: Sequence[Suite] = ()) -> Collection:
    """Score every record under these folders again, and group them. `own` are users' suites."""
    collection, seen = Collection(), set[Path]()
    require_folders(folders)
    for folder in folders:
        for path, records in groupby(read_records(folder, own), lambda found: found.path):
            if path.resolve() not in seen:
                seen.add(path.resolve())
                _add_file(collection, list(records))
    if not collection.contestants:
        reasons = [*collection.caught, *(f"{p} is no case of a suite." for p in collection.strays)]
        raise InputError(
            f"There are no results of a suite in {', '.join(map(str, folders))}. "
            + (reasons[0] if reasons else "Make some with `thz-gym bench --out DIR`.")
        )
    for rivals in collection.suites.values():
        _tell_apart(rivals)
    return collection


def require_folders(folders: Sequence[Path]) -> None:
    """Raise `InputError` unless each of these is a folder."""
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the --out of a `thz-gym bench` run.")


def printable(text: object, longest: int = 300) -> str:
    """A stored text on one line, without control characters, and of a sane length."""
    return "".join(c if c.isprintable() else " " for c in str(text))[:longest]


def _add_file(collection: Collection, records: Sequence[Found]) -> None:
    home, known = records[0].home.resolve(), dict[str, Entry | None]()
    for found in records:
        if (checked := found.checked) is not None:
            if (claim := repr((checked.suite.name, found.data.get("entry")))) not in known:
                known[claim] = found.entry and with_known_facts(found.entry, checked.suite)
            checked.record.entry = known[claim]
            _add(collection, checked, found.path, home)
        elif found.damage:
            collection.caught.append(found.damage)
        else:
            collection.strays.append(found.path)


def _add(collection: Collection, checked: Checked, path: Path, home: Path) -> None:
    entry, name = checked.record.entry, checked.record.solver
    run = home.parent.parent if entry else home
    member = (home, name, repr(entry and entry.identity | {"seed": None}))
    family = entry and entry.family and (run, entry.family, _algorithm(entry))
    key, seed = (checked.suite.name, family or member), (member, entry and entry.seed)
    if (contestant := collection.contestants.get(key)) is None:
        shown = printable(entry.family if entry and entry.family else name)
        contestant = Contestant(shown, entry, printable(run.name), shown)
        collection.contestants[key] = contestant
        collection.suites[checked.suite.name].append(contestant)
    cases = contestant.seeds[seed]
    if checked.place in cases:
        twice = Failure(kind=ALTERED, message="The entry has two results for this case.")
        checked = checked._replace(outcome=twice)
    cases[checked.place] = checked
    if isinstance(checked.outcome, Failure) and checked.outcome.kind == ALTERED:
        collection.caught.append(f"{path}, {checked.case.name}: {checked.outcome.message}")


def _algorithm(entry: Entry) -> str:
    """What the seeds of a family have in common. A user's may each have a file or an option."""
    own: object = entry.options.get(SAMPLES) if entry.users else (entry.target, entry.options)
    if entry.kind == "shipped":  # Its name ends in its seed.
        own = entry.target.rpartition("-")[0], entry.options
    return repr((entry.kind, entry.env_id, entry.offline, entry.release, entry.method, own))


def _tell_apart(rivals: Sequence[Contestant]) -> None:
    """Add the run's folder to a name that two rows share, and a number if that is not enough."""
    for by_number in (False, True):
        counts, numbers = Counter(rival.name for rival in rivals), Counter[str]()
        for rival in rivals:
            if counts[rival.name] > 1:
                numbers[rival.name] += 1
                rival.name += f" ({numbers[rival.name] if by_number else rival.run})"
