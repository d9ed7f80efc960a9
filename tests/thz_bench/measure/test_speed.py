import re
from contextlib import nullcontext
from functools import partial

from episodes import BUILT_IN_IDS, JOINT
from pages import ROOT, blocks
from thz_bench.measure import slowdown, speed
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
    assert re.findall(r"At (\d+) IoTs.* (\d+) times", speed.solver_table(timings).note) == [
        ("20", "50")
    ]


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


def test_every_form_is_timed_against_the_reference(monkeypatch):
    monkeypatch.setattr(speed, "_ACTIONS", 2)
    monkeypatch.setattr(speed, "_TURNS", 1)
    reference, *rates = speed.environment_rates(0.01)
    assert (reference.env_id, reference.times_reference) == ("CartPole-v1", 1)
    assert {(r.env_id, r.form) for r in rates} >= {
        (i, f) for i in BUILT_IN_IDS for f in ("single", "256 native")
    }
    assert all(r.times_reference == r.steps_per_s / reference.steps_per_s for r in rates)


def test_a_step_that_only_resets_is_not_counted():
    step = speed._native(JOINT)
    assert [step() for _ in range(4)] == [256, 0, 256, 0]


def test_the_stored_speeds_have_a_row_for_each_thing_timed(monkeypatch):
    monkeypatch.setattr(speed, "_ACTIONS", 2)
    monkeypatch.setattr(speed, "_TURNS", 1)
    monkeypatch.setattr(speed, "_TASKS", [3e4])
    monkeypatch.setattr(speed, "time_solver", speed._time_sizes)
    assert {row[0] for row in speed.environments(0).rows} == {speed.REFERENCE, *BUILT_IN_IDS}
    assert [row[1].count(" s") for row in speed.solver_times([5]).rows] == [1] * 4
    ((tasks, *_),) = speed.simulator().rows
    assert 2e4 < int(tasks.replace(",", "")) < 4e4


def test_the_cold_start_is_timed_for_the_example_and_for_compile(monkeypatch):
    """Asking for its help runs the command, without a minute of compiling."""
    monkeypatch.setattr(
        speed, "_COMPILE", speed._COMPILE.replace("'compile'", "'compile', '--help'")
    )
    monkeypatch.setattr(speed, "time_start", partial(speed.time_start, code="print(1)"))
    assert [len(row) for row in speed.cold_start().rows] == [3, 3]


def test_both_checkouts_take_turns_at_a_job(cli, monkeypatch):
    asked = []

    def running_in(folder, _code):
        return nullcontext(lambda job: asked.append((folder, job)) or 1.0 + (folder == ROOT) / 4)

    monkeypatch.setattr(slowdown, "running_in", running_in)
    table = slowdown.slowdown("theirs", {"Title": "job"}, processes=2, turns=2)
    assert asked == [("theirs", "job"), (ROOT, "job")] * 6
    assert table.rows == [["Title", "1 s", "1.2 s", "25.0%"]]
    assert "Add --baseline" in cli("speed", "--only", "slowdown")[2]
