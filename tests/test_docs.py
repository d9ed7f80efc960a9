import csv
import re
import shlex
from pathlib import Path

import pytest

from pages import DOCS, LIBRARIES_PAGE, ROOT, blocks, fenced

MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL]
TUTORIAL = DOCS / "guide" / "tutorial.md"
# `make test-libraries` runs the first, which needs other packages. The second has its own test.
RUN_ELSEWHERE = (LIBRARIES_PAGE, TUTORIAL)
WITH_EXAMPLES = [page for page in PAGES if blocks(page, "python") and page not in RUN_ELSEWHERE]
SHORTENED = {"train": ["--steps", "1"], "bench": ["--cases", "1"]}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    """A block whose first line is `# name.py` is also saved under that name. Long runs are cut."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        if named := re.match(r"# (\w+\.py)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
        short = re.sub(r"learn\([\d_]{7,}\)", "learn(200)", block).replace(
            "range(2400)", "range(9)"
        )
        exec(compile(short, name_of(page), "exec"), namespace)


@pytest.mark.draws_curves
def test_the_tutorial_runs_in_order_outside_a_clone(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, block in fenced(TUTORIAL):
        if language == "python":
            exec(block.replace("seconds=2", "seconds=0.1"), namespace)
        elif block.startswith("thz-gym"):
            arguments = shlex.split(block)[1:]
            code, _, errors = cli(*arguments, *SHORTENED[arguments[0]])
            assert code == 0, errors
    assert 0 < namespace["bound_s"] < namespace["delay_s"]
    assert Path("runs/first/curve.png").exists()
    assert Path("runs/first-bench/leaderboard.html").exists()
    with Path("runs/first-bench/leaderboard.csv").open(encoding="utf-8") as board:
        entries = {row["entry"] for row in csv.DictReader(board)}
    assert entries == {"first", "placement-ppo", "descend", "pdd"}


def test_the_study_shows_its_example_in_few_lines_and_commands():
    page = DOCS / "guide" / "own-study.md"
    example = (ROOT / "examples" / "own_study.py").read_text(encoding="utf-8")
    (code,) = blocks(page, "python")
    assert code[code.index("def road") :] in example and len(example.splitlines()) <= 25
    assert 0 < len(blocks(page, "sh")) <= 6


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_and_flags_exist(page, cli):
    text = "".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ")
    for command, rest in re.findall(r"\bthz-gym (\w+)([^#\n]*)", text):
        code, usage, _ = cli(command, "--help")
        assert code == 0
        assert set(re.findall(r" (--[\w-]+)", rest)) <= set(re.findall(r"--[\w-]+", usage))


def test_links_lead_somewhere():
    targets = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert targets
    assert [target for target in targets if not target.exists()] == []


def test_each_formula_of_the_paper_is_in_the_stated_file():
    page = DOCS / "methods" / "paper.md"
    rows = re.findall(r"^\| \[.*?\]\((.*?\.py)\) \|(.*)", page.read_text(encoding="utf-8"), re.M)
    assert rows
    for path, cell in rows:
        source = (page.parent / path).read_text(encoding="utf-8")
        defined = re.findall(r"^ *(?:def|class) (\w+)", source, re.M)
        assert set(re.findall(r"`(\w+)`", cell)) <= set(defined), path


def test_the_navigation_has_each_page_once():
    config = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    listed = [DOCS / path for path in re.findall(r": (\S+\.md)$", config, re.M)]
    assert sorted(listed) == MANUAL


@pytest.mark.parametrize(
    ("folder", "most"), [(DOCS / "guide", 7_000), (DOCS, 32_000)], ids=["guide", "all"]
)
def test_the_manual_stays_short(folder, most):
    words = sum(len(page.read_text(encoding="utf-8").split()) for page in folder.rglob("*.md"))
    assert 0 < words <= most


def test_the_stated_library_versions_are_the_tested_ones():
    requirements = (ROOT / "tests" / "libraries" / "requirements.txt").read_text(encoding="utf-8")
    requirements += (ROOT / "constraints.txt").read_text(encoding="utf-8")
    pinned = re.findall(r"^([\w-]+)(?:\[.*\])?==(\S+)", requirements, re.M)
    stated = re.findall(r"`([\w-]+)`[ |]+(\d+\.\d+\.\d+)", LIBRARIES_PAGE.read_text("utf-8"))
    assert pinned
    assert sorted(stated) == sorted(pinned)
