"""The terminal, Markdown, CSV, LaTeX and HTML forms."""

import io
import os
import re
import shutil
import subprocess
from contextlib import redirect_stdout
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import runs
from runs import rows, store
from thz_bench.leaderboard.board import build_board
from thz_bench.leaderboard.collect import collect
from thz_bench.leaderboard.columns import columns_of
from thz_bench.leaderboard.latex import latex
from thz_bench.leaderboard.plots import draw_delays, draw_trade_off
from thz_bench.leaderboard.publish import publish
from thz_bench.leaderboard.terminal import print_boards

SCRIPT, FORMULA = "<script>document.title='x'</script>", "=1+1"
MARKUP = r"[/b]$\x$ a|b_%&{*}"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    store(out, SCRIPT, "best")
    store(
        out,
        FORMULA,
        "nearest",
        kind="model",
        env_id="<i>",
        note="<u>",
        description=f"={SCRIPT}{MARKUP}",
    )
    store(out, MARKUP, "random")
    store(out, "<script>", fails=[1])
    with redirect_stdout(io.StringIO()) as said:
        assert publish([out], out, {})
    (out / "terminal.txt").write_text(said.getvalue(), "utf-8")
    return out


def test_names_stay_text_in_every_form(out):
    assert all(name in (out / "terminal.txt").read_text("utf-8") for name in (SCRIPT, MARKUP))
    assert set(rows(out)) == {SCRIPT, "'=1+1", MARKUP, "<script>"}
    markdown = (out / "leaderboard.md").read_text("utf-8")
    assert rows(out)["'=1+1"]["description"] == f"'={SCRIPT}{MARKUP}"
    assert set(re.findall(r"</?(\w*)", markdown)) == {"details", "summary"}
    assert r"\[/b\]\$\\x\$ a\|b\_%&amp;{\*}" in markdown
    table = (out / "leaderboard.tex").read_text("utf-8")
    assert "<" not in table and r"[/b]\$\textbackslash{}x\$ a\textbar{}b\_\%\&\{*\}" in table
    page = (out / "leaderboard.html").read_text("utf-8")
    assert page.count("<script") == 1 and "<i>" not in page and "<u>" not in page


def test_the_page_needs_no_other_file(out):
    page = (out / "leaderboard.html").read_text("utf-8")
    assert page.count("<svg") == 2
    assert not re.search(r'(src|href)="(?!#)|url\((?!#)|@import', page)


def test_the_markdowns_plot_lies_beside_it_and_names_the_front(out):
    (name,) = re.findall(r"!\[.*\]\((.*)\)", (out / "leaderboard.md").read_text("utf-8"))
    texts = ElementTree.parse(out / name).getroot().itertext()
    assert any(text.startswith(SCRIPT[:20]) and text.endswith("(0.00%)") for text in texts)


def test_a_pipe_gets_100_columns_whatever_the_names(tmp_path, cli, monkeypatch):
    runs.without_plots(monkeypatch)
    store(tmp_path, "n" * 80, description="word " * 40)
    store(tmp_path, "m" * 34, "random", fails=[0], cases=3)
    store(tmp_path, "r", "random")
    *lines, _path = cli("leaderboard", tmp_path)[1].splitlines()
    assert max(map(len, lines)) <= 100 and any("n" * 80 in line for line in lines)


def test_pdd_is_called_modified_with_a_link(tmp_path, cli, monkeypatch):
    runs.without_plots(monkeypatch)
    store(tmp_path, "pdd", cases=1)
    assert "The paper's algorithm, modified" in cli("leaderboard", tmp_path)[1]
    (link,) = set(re.findall(r"\]\((\S*#\S*)\)", (tmp_path / "leaderboard.md").read_text("utf-8")))
    assert f'<a href="{link}">' in (tmp_path / "leaderboard.html").read_text("utf-8")
    page, anchor = link.split("#")
    text = (Path(__file__).parents[3] / "benchmarks" / "results" / page).read_text("utf-8")
    assert f"# {anchor.replace('-', ' ')}\n" in text.lower()


def test_latex_shows_greek_signs_and_accents_and_compiles_with_any_text(out, tmp_path):
    board = build_board(collect([out]).suites["tiny"])
    board.rows[0].name = "γ≤1 é² 中"
    blocks = [*range(0xA1, 0x250), *range(0x300, 0x400), *range(0x1E00, 0x2330), 0x1D6FC, 0x1F680]
    board.machines = ["".join(map(chr, blocks[at : at + 20])) for at in range(0, len(blocks), 20)]
    table = latex([board], everything=True)
    assert r"\ensuremath{\gamma}\ensuremath{\leq}1 \'{e}\textsuperscript{2} [U+4E2D]" in table
    assert table.isascii()
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed.")
    packages = re.search(r"\\usepackage{.*}", table)[0]
    document = rf"\documentclass{{article}}{packages}\begin{{document}}"
    (tmp_path / "a.tex").write_text(f"{document}\n{table}\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, re.findall(rb"^!.*", done.stdout, re.MULTILINE)


def test_a_narrow_terminal_gets_every_cell_in_parts(out, capsys, monkeypatch):
    board = build_board(collect([out]).suites["tiny"])
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    print_boards([board], everything=True)
    text = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)
    assert max(map(len, text.splitlines())) <= 80
    assert all(column.text(row) in text for column in columns_of(board) for row in board.rows)


def test_a_row_at_1e8_s_does_not_flatten_the_plots(out):
    board = build_board(collect([out]).suites["tiny"])
    leader, second, last = board.rows[:3]
    last.mean_s = last.metrics["communication_s"] = last.low_s = last.high_s = 1e8
    last.gap_to_best = 1e8
    bars, points = Figure().subplots(2)
    draw_delays(bars, board, [leader, second, last])
    draw_trade_off(points, board, [leader, second, last])
    assert second.mean_s < bars.get_xlim()[1] < 4 * leader.mean_s
    assert [text.get_text() for text in bars.texts] == ["1.00e8 s \u2192"]
    assert points.get_ylim()[1] < 400 and sum(len(c.get_offsets()) for c in points.collections) == 3


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        pytest.skip("Chromium and chromedriver are not installed.")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*flags, f"user-data-dir={tmp_path}"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def test_the_page_sorts_in_a_browser_and_runs_no_name(out, browser, tmp_path):
    def sorted_by(heading):
        browser.find_element("xpath", f"//details//th[normalize-space()='{heading}']").click()
        return [
            cell.text for cell in browser.find_elements("css selector", "details td:nth-child(2)")
        ]

    browser.get((out / "leaderboard.html").as_uri())
    browser.find_element("tag name", "summary").click()
    assert sorted_by("Mean (s)") == [SCRIPT, FORMULA, MARKUP, "<script>"]
    assert sorted_by("Mean (s)") == [MARKUP, FORMULA, SCRIPT, "<script>"]
    assert sorted_by("Entry")[::-1] == sorted_by("Entry")
    assert browser.title == "thz-gym leaderboard"

    for name, solver in {"a": "best", "b": "nearest"}.items():
        store(tmp_path / "run", name, solver)
    store(tmp_path / "run", "a:k=1", "random", options={"k": 1})
    publish([tmp_path / "run"], tmp_path / "run", {})
    browser.get((tmp_path / "run" / "leaderboard.html").as_uri())

    def shown():
        cells = browser.find_elements("css selector", ".grouped td:nth-child(2)")
        return [cell.get_attribute("data-value") for cell in cells if cell.is_displayed()]

    assert shown() == ["a", "b"]
    browser.find_element("css selector", "td button").click()
    browser.find_element("xpath", "//th[normalize-space()='Rank']").click()
    assert shown() == ["b", "a", "a:k=1"]
    assert not browser.get_log("browser")
