"""Records on disk.

A run has a file a case, `SUITE/ENTRY/CASE.json`, and `CASE.seed-N.json` for each further seed. A
packed run has a file an entry, `SUITE/ENTRY.jsonl.gz`: a line with what all its records share,
then a line a record, in which the digest stands for the scenario. Either keeps a user's suite as
`SUITE/suite.json`.
"""

import gzip
import json
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from thz_bench.functions import Function
from thz_bench.problems import PROBLEMS
from thz_bench.runner.entry import Entry
from thz_bench.runner.records import UNUSABLE, Checked, check
from thz_bench.suites.suite import SHIPPED, Suite, load_suite, read_suite, with_code, write_suite
from thz_gym.files.decoding import decode
from thz_gym.files.documents import parse_json, read_json
from thz_gym.files.writing import replacing, write_text
from thz_gym.support.messages import InputError

PACKED = ".jsonl.gz"
SUITE_COPY = "suite.json"

_MOST_UNPACKED_BYTES = 200 * 10**6


class Found(NamedTuple):
    """A stored record. `checked` is None if it has no place in a suite, or cannot be read."""

    path: Path
    data: Any
    checked: Checked | None
    damage: str | None = None

    @property
    def entry(self) -> Entry | None:
        """What made it, if `bench` wrote it and it can be read."""
        return self.checked.record.entry if self.checked else None

    @property
    def home(self) -> Path:
        """What holds all of this entry's records."""
        return self.path if self.path.name.endswith(PACKED) else self.path.parent


def write_record(folder: Path, record: dict[str, Any], name: str | None = None) -> None:
    """Store a record atomically in its entry's folder, by default under the name of its case."""
    path = folder / (name or f"{record['case']}.json")
    write_text(path, json.dumps(record, allow_nan=False) + "\n")


def write_packed(path: Path, records: Sequence[dict[str, Any]]) -> None:
    """Store one entry's records in one file, the same bytes for the same records."""
    instances = {problem.key for problem in PROBLEMS.values() if problem.is_result_file}
    own = {"case", "digest", *_outcome_keys()}
    slim = [{key: value for key, value in r.items() if key not in instances} for r in records]
    shared = {
        key: value
        for key, value in slim[0].items()
        if key not in own and all(key in r and r[key] == value for r in slim)
    }
    lines = [shared, *({key: r[key] for key in r if key not in shared} for r in slim)]
    text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
    with replacing(path) as draft:
        draft.write_bytes(gzip.compress(text.encode(), mtime=0))


def keep_suite(out: Path, suite: Suite) -> None:
    """Give a run its copy of a user's suite. Raises `InputError` if it has another of that name."""
    if suite.name in SHIPPED:
        return
    path = out / suite.name / SUITE_COPY
    has_records = any(other != path for other in path.parent.rglob("*.json*"))
    if path.exists() and has_records and read_suite(path).digest != suite.digest:
        raise InputError(
            f"{out} holds results for another version of the suite {suite.name}: the cases or the "
            "objective differ. Give another --out."
        )
    write_suite(path, suite)


def suites_in(
    folders: Sequence[Path], rewards: Sequence[Function] = (), given: Sequence[Suite] = ()
) -> list[Suite]:
    """The `given` suites and those that these runs keep, with the code of any of these rewards."""
    suites = {suite.name: suite for suite in given}
    for suite in (suite for folder in folders for suite in _copies_near(folder)):
        if (first := suites.setdefault(suite.name, suite)).digest != suite.digest:
            raise InputError(
                f"{first.path} and {suite.path} are two versions of the suite {suite.name}: the "
                "cases or the objective differ. Rank their runs apart."
            )
    for name, suite in suites.items():
        if (stored := suite.objective) and not stored.code:
            own = [
                f for f in rewards if f.fingerprint == stored.fingerprint or f.name == stored.name
            ]
            suites[name] = with_code(suite, own) if own else suite
    found = list(suites.values())
    if rewards and not found:
        raise InputError("These runs are on suites of mean delay, which have no use for --reward.")
    for reward in rewards:
        users = [s for s in found if s.objective and s.objective.fingerprint == reward.fingerprint]
        with_code((users or found)[0], [reward])  # It raises if the reward has no use.
    return found


def _copies_near(folder: Path) -> Iterator[Suite]:
    """Those under a folder, and the one beside it if it is an entry's."""
    for path in sorted({*folder.rglob(SUITE_COPY), *folder.resolve().parent.glob(SUITE_COPY)}):
        data = read_json(path)
        if isinstance(data, dict) and data.get("name") == path.resolve().parent.name:
            yield load_suite(path)


def read_records(folder: Path, own: Sequence[Suite] = ()) -> Iterator[Found]:
    """Every record under a folder, scored again. Other JSON and hidden files are passed over.

    `own` holds any suites beside ours.
    """
    for path in sorted(folder.rglob("*.json*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if hidden or not path.is_file() or not path.name.endswith((".json", PACKED)):
            continue
        try:
            stored = _unpack(path) if path.name.endswith(PACKED) else [read_json(path)]
        except InputError as error:
            yield Found(path, None, None, str(error))
            continue
        for data in stored:
            if not (isinstance(data, dict) and data.keys() & _outcome_keys() and "format" in data):
                continue
            try:
                yield Found(path, data, check(data, own))
            except UNUSABLE as error:
                raise InputError(f"{path}: {error}") from None
            except InputError as error:
                yield Found(path, data, None, f"{path}: {error}")


def _outcome_keys() -> set[str]:
    return {"failure", "mean_delay_s", *(problem.answer_key for problem in PROBLEMS.values())}


def _unpack(path: Path) -> list[Any]:
    try:
        with gzip.open(path) as packed:
            data = packed.read(_MOST_UNPACKED_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    lines = [parse_json(path, line) for line in decode(path, data).split("\n") if line.strip()]
    if len(lines) < 2 or not all(isinstance(line, dict) for line in lines):
        raise InputError(f"{path} is damaged: it needs two or more lines, each a JSON object.")
    return [{**lines[0], **line} for line in lines[1:]]
