"""Broken files and flags are bad input. A bug of ours is not."""

import contextlib
import copy
import json
import zipfile
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thz_bench import maintain
from thz_bench.experiments.study import Study
from thz_bench.leaderboard.collect import collect
from thz_bench.policies import PolicyCard
from thz_bench.runner.records import check
from thz_bench.suites.subject import subject_of
from thz_bench.suites.suite import read_suite
from thz_gym import InputError

RELEASED = Path(__file__).parents[1] / "fixtures" / "released"
RECORD = RELEASED / "loose" / "tiny" / "hover" / "tiny-00.json"
DEEP = json.loads("[" * 300 + "]" * 300)
ODD = [None, True, -1, 1.5, 10**400, float("nan"), "", "\ud800", [], [None], {}, {"a": 1}]


def places(data, place=()):
    yield place
    keys = data if isinstance(data, dict) else [0] * (isinstance(data, list) and bool(data))
    for key in keys:
        yield from places(data[key], (*place, key))


def changed(data, place, value):
    holder = [copy.deepcopy(data)]
    *parents, key = (0, *place)
    reduce(getitem, parents, holder)[key] = value
    return json.dumps(holder[0])


def open_suite(path):
    return [
        (c.best_known_s, c.best_known_decision, c.lower_bound_s) for c in read_suite(path).cases
    ]


@pytest.mark.parametrize(
    ("source", "read"),
    [
        (RECORD, lambda path: collect([path.parent])),
        (RELEASED / "card.json", lambda path: PolicyCard.from_text(path.read_text())),
        (RELEASED / "suite.json", open_suite),
    ],
    ids=["record", "card", "suite"],
)
@given(choice=st.data())
def test_a_file_with_an_odd_value_raises_nothing_but_input_error(source, read, choice, tmp_path):
    data, path = json.loads(source.read_text()), tmp_path / "odd.json"
    place, value = (choice.draw(st.sampled_from(x)) for x in (list(places(data)), ODD))
    path.write_text(changed(data, place, value))
    with contextlib.suppress(InputError):
        read(path)


def test_deep_nesting_is_bad_input(tmp_path):
    record = json.loads(RECORD.read_text())
    (tmp_path / "a.json").write_text(changed(record, ("entry", "options"), {"a": DEEP}))
    with pytest.raises(InputError, match="nested too deeply"):
        collect([tmp_path])
    (tmp_path / "a.json").write_text("[" * 10**5)
    for read in (read_suite, lambda path: PolicyCard.from_text(path.read_text())):
        with pytest.raises(InputError, match="nested too deeply"):
            read(tmp_path / "a.json")


def test_a_name_that_is_not_unicode_is_ranked_and_packed(cli, tmp_path):
    record = json.loads(RECORD.read_text())
    (tmp_path / "a.json").write_text(changed(record, ("entry", "name"), "\ud800"))
    assert cli("leaderboard", tmp_path)[0] == 0
    maintain.pack(tmp_path, tmp_path / "packed")
    (tmp_path / "a.json").write_text(changed(record, ("suite",), None))
    with pytest.raises(InputError, match="bench did not write"):
        maintain.pack(tmp_path, tmp_path / "packed")


@pytest.mark.parametrize("place", [("card",), ("steps",), ("curve",), ("curve", "points")])
def test_a_damaged_checkpoint_is_bad_input(place, cli, tmp_path):
    pytest.importorskip("sb3_contrib")
    with (
        zipfile.ZipFile(RELEASED / "trained" / "model.zip") as good,
        zipfile.ZipFile(tmp_path / "model.zip", "w") as bad,
    ):
        data = json.loads(good.read("data"))
        data["thz_gym_run"] = changed(json.loads(data["thz_gym_run"]), place, [])
        for name in good.namelist():
            bad.writestr(name, json.dumps(data) if name == "data" else good.read(name))
    command = json.loads((RELEASED / "card.json").read_text())["command"].split()[1:]
    code, _, err = cli(*command, "--out", tmp_path)
    assert (code, err.count("\n")) == (2, 1) and "damaged" in err


@pytest.mark.parametrize(
    "arguments",
    [
        ["reproduce", "--topologies", 10**30],
        ["reproduce", "--jobs", 10**30],
        ["train", "--threads", 10**30],
        ["speed", "--solver", "nearest@THzMEC-v0"],
    ],
)
def test_flags_out_of_reach_are_refused(arguments, cli):
    code, _, err = cli(*arguments)
    assert code == 2 and "Error" in err


def test_a_bug_of_ours_is_not_called_an_altered_record_or_an_overload(monkeypatch):
    def bug(*_arguments):
        raise ValueError("A bug.")

    monkeypatch.setattr("thz_bench.problems.static.evaluate", bug)
    monkeypatch.setattr("thz_gym.Scenario.sample", bug)
    study = Study(subject_of(), ["nearest"], range(1))
    for call in (lambda: check(json.loads(RECORD.read_text())), study.leading):
        with pytest.raises(ValueError, match="A bug") as raised:
            call()
        assert not isinstance(raised.value, InputError)
