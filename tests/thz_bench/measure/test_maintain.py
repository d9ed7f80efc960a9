import json
import runpy
import shutil
import sys

import pytest

from pages import ROOT
from thz_bench import maintain
from thz_bench.cli.main import run_app
from thz_bench.leaderboard.board import build_board
from thz_bench.leaderboard.collect import collect
from thz_bench.leaderboard.tables import markdown
from thz_bench.measure import pages, stored
from thz_bench.measure.checkout import RESULTS
from thz_bench.measure.tables import Table, duration, number
from thz_bench.suites import SUITES
from thz_gym import InputError

SCRIPTS = ROOT / "benchmarks"


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """The maintainers' command, in a clone of one empty page, with one quick measurement."""

    def square(side: int = 3):
        return Table(["Side", "Area"], [[str(side), str(side**2)]])

    square.__module__ = stored.__name__
    monkeypatch.setattr(stored, "MEASUREMENTS", {"square": square})
    monkeypatch.setattr(maintain, "RESULTS", tmp_path)
    monkeypatch.setattr(maintain, "ROOT", tmp_path)
    (tmp_path / "docs" / "results").mkdir(parents=True)
    for page in ("README.md", "docs/results/index.md"):
        (tmp_path / page).touch()

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            run_app(maintain.app, "maintain", list(map(str, arguments)))
        return ended.value.code or 0, "".join(capsys.readouterr())

    return run


def test_the_pages_and_the_leaderboard_hold_what_the_stored_data_give(monkeypatch):
    found = collect([RESULTS])
    assert not found.caught
    boards = [build_board(found.suites[name]) for name in SUITES]
    assert markdown(boards) == (RESULTS / "leaderboard.md").read_text("utf-8")
    assert all((row.gap_to_best or 0) >= -1e-9 for board in boards for row in board.rows)
    monkeypatch.setattr("thz_bench.measure.published.collect", lambda _folders: found)
    assert list(pages.rewritten(ROOT, RESULTS)) == [], "Run python -m thz_bench.maintain results."


def test_each_block_stands_once_in_the_results():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "results").glob("*.md"))
    assert {text.count(f"<!-- results: {name} -->") for name in pages.TABLES} == {1}
    assert max(text.count(f"<!-- results: {name} -->") for name in stored.MEASUREMENTS) == 1


def test_only_a_run_with_default_options_is_stored(command, tmp_path):
    path = tmp_path / "measurements" / "square.json"
    assert "| 4    | 16   |" in command("measure", "square:side=4")[1] and not path.exists()
    assert command("measure", "--all")[0] == 0
    data = json.loads(path.read_text("utf-8"))
    assert (data["format"], data["options"], data["table"]["rows"]) == (
        1,
        {"side": 3},
        [["3", "9"]],
    )
    assert data["hardware"]["cores"] and "+" in data["code"]


def test_results_replaces_only_the_blocks(command, tmp_path):
    page = tmp_path / "README.md"
    page.write_text("a\n<!-- results: square -->\n|old|\n<!-- end -->\nz\n")
    assert "Run python -m thz_bench.maintain measure square" in command("results", tmp_path)[1]
    command("measure", "square")
    assert command("results", tmp_path) == (0, f"Wrote {page}\n")
    table = "|Side|Area|\n|-|-|\n|3|9|\n\n`python -m thz_bench.maintain measure square`"
    assert page.read_text() == f"a\n<!-- results: square -->\n\n{table}\n\n<!-- end -->\nz\n"
    assert command("results", tmp_path) == (0, "")


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("<!-- results: square -->", {}, "not closed"),
        ("<!-- results: sqare --><!-- end -->", {}, "Did you mean 'square'"),
        ("<!-- results: square --><!-- end -->", {"format": 2}, "Upgrade"),
        ("<!-- results: square --><!-- end -->", {"format": 1, "table": 3}, "damaged"),
    ],
)
def test_a_bad_block_or_file_is_named(command, tmp_path, text, data, message):
    command("measure", "square")
    (tmp_path / "measurements" / "square.json").write_text(json.dumps(data))
    (tmp_path / "README.md").write_text(text)
    code, out = command("results", tmp_path)
    assert code == 2 and message in out and (tmp_path / "README.md").read_text() == text


def test_a_table_is_not_written_without_its_entries(tmp_path):
    shutil.copy(RESULTS / "paper" / "nearest.jsonl.gz", tmp_path)
    with pytest.raises(InputError, match="pdd-plus on paper"):
        pages.TABLES["headline"](pages.Published(tmp_path))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["measure"], "either --all or"),
        (["measure", "square", "sqare"], "Did you mean 'square'"),
        (["measure", "square:sid=2"], "Did you mean 'side'"),
        (["measure", "square:side=wide"], "side is 'wide'"),
        (["tune", "hover"], "hover"),
        (["tune", "drain", "--generations", 0], "at least one generation"),
    ],
)
def test_bad_input_is_refused_before_any_measuring(command, arguments, message):
    code, out = command(*arguments)
    assert code == 2 and message in out and "Area" not in out


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("quality.py", "omega --topologies 1", "`tiny` (1)"),
        ("quality.py", "convergence --topologies 0", "greater than or equal to 1"),
        ("quality.py", "suites --suite tiny --solver nearest", "tiny (20)"),
        ("methods.py", "tiny nearest uo --cases 2", "`uo`"),
        ("methods.py", "mobile hover", "no best known"),
        ("fleet.py", "tune drain --generations 1 --episodes 1", "launch"),
        ("fleet.py", "gap --episodes 1 --width 1", "`by-demand`"),
        ("thz_bench/rl/report.py", "--only budgets --env THzMEC-Mobile-v0", "`mobile-ppo`"),
        ("thz_bench/rl/report.py", "--only sizes --env THzMEC-Mobile-v0", "has no rows"),
        ("thz_bench/leaderboard/simulated.py", ". --suite fleet --seconds 5", "holds episodes"),
    ],
)
def test_the_released_commands_take_their_flags(script, arguments, expected, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
    with pytest.raises(SystemExit):
        runpy.run_path(str(SCRIPTS / script), run_name="__main__")
    assert expected in "".join(capsys.readouterr())


def test_figures_are_short():
    assert [number(x) for x in (-1e-9, 3.456, 34.56, 3456, 3.4e9)] == [
        "0.00",
        "3.46",
        "34.6",
        "3456",
        "3e9",
    ]
    assert [duration(s) for s in (0.00061, 0.184, 0.999, 14.4)] == [
        "0.61 ms",
        "180 ms",
        "1 s",
        "14 s",
    ]
