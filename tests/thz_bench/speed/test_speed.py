import re
from functools import partial

from pages import ROOT, blocks
from thz_bench.measure import speed
from thz_bench.measure.speed import Timing, scaled
from thz_gym import Parameters


def test_the_sizes_pass_through_the_presets():
    for n_iots, name in ((5, "tiny"), (20, "paper"), (200, "large")):
        assert scaled(n_iots) == Parameters.preset(name)


def test_speed_prints_time_and_memory_or_a_refusal(cli):
    sizes = ("--n-iots", 20, "--n-iots", 3001)
    code, out, _ = cli("speed", "--only", "solvers", "--solver", "pdd:restarts=1", *sizes)
    assert code == 0
    assert re.search(r"pdd:restarts=1 \| [\d.]+ s, \d+ MB +\| refused", out)


def test_the_back_ends_are_compared_where_both_ran():
    timings = {
        speed.ONE_START: [Timing(20, 0.02), Timing(60, 1.0)],
        speed.ONE_CVXPY_START: [Timing(20, 1.0), Timing(60, note="skipped")],
    }
    assert re.findall(r"At (\d+) IoTs.* (\d+) times", speed.solver_table(timings)) == [("20", "50")]


def test_an_unknown_solver_is_refused_before_any_timing(cli):
    code, out, err = cli("speed", "--solver", "serch")
    assert (code, out) == (2, "")
    assert "Did you mean 'search'" in err


def test_the_cold_start_is_that_of_the_readme_with_a_cache_of_its_own(cli, monkeypatch, tmp_path):
    assert blocks(ROOT / "README.md", "python")[0] == speed.EXAMPLE
    code = "import os; print(os.listdir(os.environ['NUMBA_CACHE_DIR'])); open('kernel', 'w')"
    assert speed.time_start(code=code).printed == "[]"
    (tmp_path / "pdd_agent").mkdir()
    (tmp_path / "pdd_agent" / "registry.py").touch()
    code = "import os; print(os.environ.get('PYTHONPATH'))"
    monkeypatch.setattr(speed, "time_start", partial(speed.time_start, code=code))
    out = cli("speed", "--only", "cold-start", "--baseline", tmp_path)[1]
    assert [str(tmp_path) in line for line in out.splitlines() if " s " in line] == [False, True]
