"""Which cases a run plays again, and which stored results it refuses to add to."""

import io
from pathlib import Path
from types import SimpleNamespace

import pytest

import pdd_agent
import runs
from runs import TINY, edit, records, rows, store
from thz_bench import maintain, provenance
from thz_bench.runner.entry import Entry
from thz_bench.runner.run import BenchRun
from thz_bench.runner.selection import select
from thz_gym.files.writing import locked

ENTRY = Entry(name="a", kind="solver", target="a")


def pending(out, entry=ENTRY, limit_s=10, **flags):
    return [place for _, place in BenchRun(TINY, 5, out, limit_s, **flags).pending([entry])]


def test_missing_damaged_and_altered_cases_run_again_but_failures_only_on_request(tmp_path):
    folder = store(tmp_path, "a", fails=[3])
    (folder / "tiny-00.json").write_text('{"format": 1, "solv')
    edit(folder / "tiny-01.json", lambda record: record.update(mean_delay_s=1.0))
    assert pending(tmp_path) == [0, 1, 4]
    assert pending(tmp_path, retry_failed=True) == [0, 1, 3, 4]


def test_a_timeout_runs_again_under_a_longer_limit(tmp_path):
    folder = store(tmp_path, "a", cases=5, fails=[2])
    edit(folder / "tiny-02.json", lambda r: r["failure"].update(kind="timeout", limit_s=10))
    assert (pending(tmp_path, limit_s=10), pending(tmp_path, limit_s=11)) == ([], [2])


@pytest.mark.parametrize(
    "change", [{"options": {"restarts": 1}}, {"seed": 1}, {"code": "9"}, {"env_id": "THzMEC-v0"}]
)
def test_another_entry_under_the_same_name_is_refused_or_replaces_all(tmp_path, change):
    folder, other = store(tmp_path, "a", cases=7), ENTRY.model_copy(update=change)
    with pytest.raises(ValueError, match=f"{next(iter(change))}.*--overwrite"):
        pending(tmp_path, other)
    assert len(list(folder.iterdir())) == 7
    assert pending(tmp_path, other, overwrite=True) == [0, 1, 2, 3, 4]
    assert not list(folder.iterdir())


def test_a_newer_record_is_never_replaced(tmp_path):
    edit(store(tmp_path, "a") / "tiny-00.json", lambda record: record.update(format=3))
    with pytest.raises(ValueError, match="Upgrade thz-gym"):
        pending(tmp_path)


@pytest.fixture
def bench(cli, tmp_path, monkeypatch):
    runs.without_workers(monkeypatch)
    runs.without_plots(monkeypatch)
    monkeypatch.chdir(tmp_path)
    return lambda *words: cli("bench", "--suite", "tiny", "--out", "run", *words)


def test_a_stopped_overwrite_resumes_and_keeps_the_cases_that_it_was_not_asked_for(tmp_path):
    folder = store(tmp_path, "a", cases=7)
    assert pending(tmp_path, overwrite=True) == [0, 1, 2, 3, 4]
    assert sorted(path.stem for path in folder.iterdir()) == ["tiny-05", "tiny-06"]
    store(tmp_path, "a", cases=3)
    assert pending(tmp_path, overwrite=True) == [3, 4]
    longer = BenchRun(TINY, 6, tmp_path, 10, overwrite=True)
    assert [place for _, place in longer.pending([ENTRY])] == [3, 4, 5]


def test_a_finished_overwrite_starts_anew(bench):
    for _ in range(2):
        assert "2 of 2 results" in bench("--solver", "nearest", "--cases", 2, "--overwrite")[2]


def test_a_run_of_another_release_is_ranked_but_not_finished(bench, caplog):
    store(Path("run"), "pdd", cases=2, code="0.1.0")
    before = records(Path("run"))
    code, _, err = bench("--solver", "pdd", "--cases", 3)
    assert code == 2 and "other code" in err
    assert bench("--solver", "pdd", "--cases", 2, "--seed", "0-1")[0] == 2
    code, out, _ = bench(
        "--solver", "pdd", "--solver", "nearest", "--solver", "random", "--cases", 2
    )
    assert code == 0 and "an earlier thz-gym made it" in caplog.text
    assert "pdd: made by thz-gym 0.1.0" in out
    assert before.items() <= records(Path("run")).items()


def test_a_complete_run_of_another_release_stays_although_its_note_was_reworded(tmp_path):
    store(tmp_path, "a", cases=5, code="0.1.0", note="warm start by imitating the oracle")
    today = ENTRY.model_copy(update={"code": "0.2.0", "note": "warm start by imitating search"})
    assert pending(tmp_path, today) == []


def test_a_complete_run_of_this_version_with_other_code_is_refused(bench):
    (entry,) = select(TINY, ["nearest"], [], 0)
    store(Path("run"), "nearest", code=f"{entry.version}+0123456789ab")
    assert bench("--solver", "nearest", "--cases", 2)[0] == 2


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("pdd/relaxation.py", b"import ", b"import os\nimport ", {"pdd", "pdd-plus"}),
        ("search/moves.py", b"import ", b"import os\nimport ", {"pdd-plus"}),
        ("registry.py", b"generator_of(seed)", b"generator_of(1)", {"pdd", "pdd-plus", "nearest"}),
        ("pdd/relaxation.py", b'"""', b'"""Reworded, # with "quotes".\n\n', set()),
        ("pdd/relaxation.py", b"\n", b"\r\n\r\n", set()),
        ("pdd/relaxation.py", b"\nimport ", b"\n# It's a comment.\nimport ", set()),
    ],
)
def test_a_solvers_code_changes_with_all_that_it_runs(file, old, new, changed, monkeypatch):
    def codes():
        provenance.release_of.cache_clear()
        return {e.name: e.code for e in select(TINY, ["pdd", "pdd-plus", "nearest"], [], 0)}

    before, path, code_in = codes(), Path(pdd_agent.__file__).parent / file, provenance._code_in
    edited = path.read_bytes().replace(old, new, 1)
    assert edited != path.read_bytes()
    text = io.TextIOWrapper(io.BytesIO(edited), "utf-8").read()
    copy = code_in.__wrapped__(SimpleNamespace(read_text=lambda _encoding: text))
    monkeypatch.setattr(provenance, "_code_in", lambda one: copy if one == path else code_in(one))
    after = codes()
    provenance.release_of.cache_clear()
    assert {name for name in before if before[name] != after[name]} == changed


def test_a_record_has_its_seed_and_the_defaults_of_its_settings(bench):
    bench("--solver", "pdd:restarts=1,pin_from=none", "--cases", 1)
    (record,) = records(Path("run")).values()
    settings = record["entry"]["settings"]
    assert settings == pdd_agent.registry.options_of("pdd") | {"restarts": 1, "pin_from": None}
    assert (record["seed"], record["time_limit_s"]) == (0, 300)


def test_seeds_are_added_to_one_row_and_packed_in_one_file(bench, cli):
    entries = ("--solver", "random", "--solver", "hover", "--cases", 2)
    bench(*entries, "--seed", 1)
    assert "--seed must name" in bench(*entries, "--seed", 2)[2]
    assert "4 of 8 results" in bench(*entries, "--seed", "1-3")[2]
    assert "0 of 2 results" in bench("--solver", "random", "--cases", 2, "--seed", 3)[2]
    board, scenarios = rows(Path("run")), [case.scenario for case in TINY.cases[:2]]
    solved = [pdd_agent.solve(s, "random", seed) for s in scenarios for seed in (1, 2, 3)]
    assert {name: row["seeds"] for name, row in board.items()} == {"random": "3", "hover": ""}
    mean_s = sum(solution.mean_delay_s for solution in solved) / 6
    assert float(board["random"]["mean_delay_s"]) == pytest.approx(mean_s)
    maintain.pack(Path("run"), Path("packed"))
    assert len(list(Path("packed").rglob("*.gz"))) == 2
    assert cli("leaderboard", "packed")[0] == 0 and rows(Path("packed")) == board


def test_only_what_may_draw_random_numbers_gets_further_seeds():
    specs = ["pdd", "exhaustive", "hover", "placement-ppo-0", "uo:family=mine"]
    assert [entry.name for entry in select(TINY, specs, [], 0, 1) if entry.seed] == ["pdd"]


def test_a_folder_in_which_two_commands_mixed_their_seeds_is_refused(tmp_path):
    store(tmp_path, "a", seed=1)
    store(tmp_path, "a", cases=2)
    with pytest.raises(ValueError, match="seed 1"):
        pending(tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        ("bench", "--solver", "nearest", "--out"),
        ("reproduce", "--figure", "rate", "--out"),
        ("leaderboard",),
    ],
)
def test_a_second_command_is_kept_out_of_a_folder(command, cli, tmp_path):
    with locked(tmp_path):
        code, _, err = cli(*command, tmp_path)
    assert code == 2 and "Another run is writing" in err
    assert not list(tmp_path.iterdir())


def test_an_entry_that_fails_on_every_case_ends_with_1_and_names_its_environment(bench):
    Path("never.py").write_text(
        f"def act(observation, top=1e999, file={__file__!r}):\n    return [0, 0]\n"
    )
    for _ in ("played", "resumed"):
        code, _, err = bench("--agent", "never:act", "--solver", "nearest", "--cases", 2)
        assert code == 1 and "never:act failed on every case. It played in THzMEC-v0." in err
    assert records(Path("run"))["never:act", "tiny-00"]["entry"]["settings"] == {
        "top": "inf",
        "file": Path(__file__).name,
    }


def test_an_id_with_a_namespace_is_found_and_its_file_is_part_of_the_code(bench):
    Path("lab_env.py").write_text(
        "import thz_gym\nthz_gym.register('my_lab/A_b.c-v0', 'THzMEC-Placement-v0')\n"
        "def act(observation):\n    return [0] * 4\n"
    )
    specs = ("--agent", "lab_env:act@my_lab/A_b.c-v0", "--solver", "hover@lab_env:my_lab/A_b.c-v0")
    assert bench(*specs, "--cases", 1)[0] == 0
    mine, hover = (records(Path("run"))[name, "tiny-00"] for name in rows(Path("run")))
    assert mine["decision"] == hover["decision"]
    assert [len(record["entry"]["code"].split()) for record in (mine, hover)] == [2, 2]


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("a", {"target": "other"}, "other results under the name a"),
        ("a", {"solver": "random"}, "other results under the name a"),
        ("a", {"cases": 1}, "cases or seeds of a that this run lacks"),
        ("b", {}, "another run of the family ours"),
    ],
)
def test_pack_replaces_or_joins_an_entry_only_on_request(name, fields, cause, tmp_path):
    out = tmp_path / "published"
    store(tmp_path / "first", "a", cases=2, family="ours")
    store(tmp_path / "second", name, **{"cases": 2, "family": "ours", **fields})
    for _ in range(2):
        maintain.pack(tmp_path / "first", out)
    before = (out / "tiny" / "a.jsonl.gz").read_bytes()
    with pytest.raises(ValueError, match=f"{cause}.*--overwrite"):
        maintain.pack(tmp_path / "second", out)
    assert [path.read_bytes() for path in out.rglob("*.gz")] == [before]
    with pytest.raises(ValueError, match="two runs of"):
        maintain.pack(tmp_path, tmp_path / "both")
    with locked(out), pytest.raises(ValueError, match="Another run is writing"):
        maintain.pack(tmp_path / "second", out, overwrite=True)
    maintain.pack(tmp_path / "second", out, overwrite=True)
    (packed,) = out.rglob("*.gz")
    assert packed.name == f"{name}.jsonl.gz" and packed.read_bytes() != before
