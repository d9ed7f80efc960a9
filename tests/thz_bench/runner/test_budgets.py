"""The option `samples`, and how a case is timed."""

import io
import json
import queue
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from pdd_agent import solve
from runs import TINY
from thz_bench import clock
from thz_bench.experiments import study
from thz_bench.policies import shipped
from thz_bench.problems import playing
from thz_bench.runner import pools
from thz_bench.runner.run import request_for
from thz_bench.runner.selection import default_specs, select
from thz_bench.runner.worker import Server
from thz_bench.suites.subject import subject_of
from thz_gym import Scenario
from thz_gym.support.messages import InputError

SAMPLING = [card for card in shipped() if card.family == "joint-reinforce"]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("placement-ppo:samples=8", "one decision only"),
        ("placement-ppo:samples=0", "samples"),
        ("placement-ppo:moves=8", "no options but samples"),
        ("hover:samples=8", "takes no options"),
    ],
)
def test_a_bad_budget_is_refused_before_the_run(spec, cause):
    with pytest.raises(InputError, match=cause):
        select(TINY, [spec], [], 0)


@pytest.mark.skipif(not SAMPLING, reason="No shipped policy takes samples.")
def test_the_seeds_of_one_budget_make_one_family():
    family = "joint-reinforce:samples=32"
    entries = select(TINY, [family], [], 0)
    assert len(entries) == len(SAMPLING) and {entry.family for entry in entries} == {family}
    assert entries == [e for e in select(TINY, default_specs(TINY), [], 0) if e.family == family]


def test_a_case_that_imported_a_module_is_timed_again(monkeypatch):
    said, now_s = [], [0.0]
    server = Server(lambda **message: said.append(message))

    def solve(_scenario):
        now_s[0] += 2 if "late_import" in sys.modules else 30
        monkeypatch.setitem(sys.modules, "late_import", sys)
        return TINY.cases[0].best_known_decision

    monkeypatch.setattr("thz_bench.runner.worker.player_of", lambda *_: playing.Solving(solve))
    monkeypatch.setattr(server.clock, "read", lambda: np.full(2, now_s[0]))
    (entry,) = select(TINY, ["nearest"], [], 0)
    server.answer({**request_for(entry, TINY), "case": 0})
    assert said[-1]["reply"]["cpu_seconds"] == 2


@pytest.fixture
def machine(monkeypatch):
    """Clocks that a test winds. That of the CPU ticks every `tick_s`."""
    state = SimpleNamespace(wall_s=0.0, cpu_s=0.0, tick_s=1e-9)

    def process_time():
        state.cpu_s += 1e-6
        return state.cpu_s // state.tick_s * state.tick_s

    def work(wall_s, cpu_s):
        state.wall_s, state.cpu_s = state.wall_s + wall_s, state.cpu_s + cpu_s

    state.work = work
    times = SimpleNamespace(perf_counter=lambda: state.wall_s, process_time=process_time)
    monkeypatch.setattr(clock, "time", times)
    return state


@pytest.mark.parametrize(
    ("tick_s", "wall_s", "cpu_s", "error_s"),
    [
        (1 / 64, 0.0005, 0.0005, 0),
        (1 / 64, 0.02, 0.02, 0),
        (1 / 64, 9, 1, 1 / 32),
        (1e-9, 9, 0.001, 0),
    ],
)
def test_a_coarse_cpu_clock_gives_the_times_of_a_fine_one(machine, tick_s, wall_s, cpu_s, error_s):
    machine.tick_s = tick_s
    watch = clock.Clock()
    for _ in range(40):  # Some of these straddle a tick.
        start = watch.read()
        machine.work(wall_s, cpu_s)
        assert watch.since(start) == pytest.approx((wall_s, cpu_s), abs=error_s + 1e-5)


def test_a_figures_time_is_not_0_on_a_coarse_clock(machine, monkeypatch):
    machine.tick_s = 1 / 64
    watch = clock.Clock()
    monkeypatch.setattr(playing, "process_clock", lambda: watch)
    answer = solve(Scenario.sample(TINY.parameters, 0), "nearest").decision
    monkeypatch.setattr(
        playing, "solve_quietly", lambda *_, **__: machine.work(0.002, 0.002) or answer
    )
    (run,) = study.Study(subject_of("tiny"), ["nearest"], range(1)).leading()[0].flat
    assert run.cpu_s == pytest.approx(0.002)


@pytest.mark.parametrize(("phase", "outcome"), [("compiling", "answer"), ("playing", "failure")])
def test_compiling_does_not_count_toward_the_time_limit(phase, outcome, monkeypatch):
    worker = object.__new__(pools.Worker)
    worker._process = SimpleNamespace(stdin=io.BytesIO(), poll=lambda: None)
    worker._messages, worker.close = queue.SimpleQueue(), lambda: None
    said = [{"phase": "playing", "start": True}, {"phase": phase}, {"phase": "playing"}]
    for message in [*said, {"reply": {"answer": 1}}]:
        worker._messages.put(json.dumps(message))
    monkeypatch.setattr(
        pools, "time", SimpleNamespace(monotonic=iter([0, 1, 2, 102, 103]).__next__)
    )
    assert outcome in worker.ask({}, 10)


def test_on_windows_ctrl_c_reaches_neither_a_worker_nor_its_guard(monkeypatch):
    started = []

    def popen(_command, **keywords):
        started.append(keywords)
        return SimpleNamespace(pid=1, stdout=io.BytesIO())

    windows = SimpleNamespace(Popen=popen, PIPE=-1, CREATE_NEW_PROCESS_GROUP=512)
    monkeypatch.setattr(pools, "subprocess", windows)
    monkeypatch.setattr(pools, "sys", SimpleNamespace(platform="win32", executable="python"))
    pools.Worker()
    assert [keywords.get("creationflags") for keywords in started] == [512, 512]
