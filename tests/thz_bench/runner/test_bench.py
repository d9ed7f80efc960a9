"""`thz-gym bench` with real worker processes."""

import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pdd_agent
import runs
from pages import DOCS
from runs import TINY, gone, records, rows, wait_until
from thz_bench.runner import pools
from thz_bench.runner import pools as process
from thz_bench.suites import load_suite
from thz_gym import InputError, evaluate, load_result

OUT = Path("out")
ON_TINY = ("bench", "--suite", "tiny", "--out", "out")
STALLING = (*ON_TINY, "--cases", "4", "--agent", "mine:stalls_once")

posix = pytest.mark.skipif(sys.platform == "win32", reason="The hanging entry calls libc.")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(Path(runs.__file__).with_name("outside_agents.py"), tmp_path / "mine.py")
    monkeypatch.chdir(tmp_path)


def hanging_pids():
    wait_until(Path("pids").exists)
    return [int(pid) for pid in Path("pids").read_text().split()]


def delays(out):
    return {key: record["mean_delay_s"] for key, record in records(out).items()}


def expected_of_stalling():
    seed = np.random.RandomState(0).randint(10**6)
    return {
        ("mine:stalls_once", case.name): pdd_agent.solve(case.scenario, "random", seed).mean_delay_s
        for case in TINY.cases[:4]
    }


def test_two_jobs_store_the_solvers_own_decisions_as_result_files(cli):
    solvers = {"random": {}, "search:moves=500": {"moves": 500}}
    choice = [word for spec in solvers for word in ("--solver", spec)]
    code, out, _ = cli(*ON_TINY, *choice, "--cases", 3, "--jobs", 2, "--seed", 7)
    assert code == 0
    assert Path(out.splitlines()[-1]) == OUT / "leaderboard.html"
    assert delays(OUT) == {
        (spec, case.name): pdd_agent.solve(
            case.scenario, spec.partition(":")[0], 7, **options
        ).mean_delay_s
        for spec, options in solvers.items()
        for case in TINY.cases[:3]
    }
    path = OUT / "tiny" / "random" / "tiny-01.json"
    result = load_result(path)
    assert evaluate(result.scenario, result.decision).mean_delay_s == result.mean_delay_s
    assert {"versions", "hardware", "seconds", "cpu_seconds"} <= result.extra.keys()
    assert str(Path.cwd()) not in path.read_text()


@posix
def test_each_kind_of_failure_costs_only_its_own_case(cli, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 1e6 * Path("pids").exists())  # Jumps at the hang.
    monkeypatch.setattr(process, "time", clock)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    arguments = (*ON_TINY, "--agent", "mine:unruly:name=<b>", "--cases", 7)
    code, out, err = cli(*arguments)
    stored = [record for _, record in sorted(records(OUT).items())]
    kinds = [record.get("failure", {}).get("kind") for record in stored]
    assert kinds == ["error", "error", "crash", "timeout", "infeasible", "error", None]
    assert re.search(r"KeyError: 'no such thing' \(mine.py, line \d+\)", err)
    assert "exit code 3" in out and "Sub-band 0 is shared" in out and "noise" not in out
    assert (code, rows(OUT)["<b>"]["failures"], rows(OUT)["<b>"]["mean_delay_s"]) == (0, "6", "")
    wait_until(lambda: all(map(gone, hanging_pids())))


def stop_a_hanging_run(stop):
    with subprocess.Popen([sys.executable, "-m", "thz_bench", *STALLING]) as run:
        try:
            pids = hanging_pids()
            wait_until(lambda: len(records(OUT)) == 2)
            run.send_signal(stop)
            wait_until(lambda: run.poll() is not None)
            assert run.returncode != 0
        finally:
            run.kill()
    wait_until(lambda: all(map(gone, pids)))


@posix
def test_ctrl_c_leaves_no_process_and_stores_no_failure():
    stop_a_hanging_run(signal.SIGINT)
    assert ["failure" in record for record in records(OUT).values()] == [False, False]


@posix
def test_a_killed_run_leaves_no_process_and_resumes(cli):
    stop_a_hanging_run(signal.SIGKILL)
    assert cli(*STALLING)[0] == 0
    assert Path("calls").read_text().split() == ["0", "1", "2", "2", "3"]
    assert delays(OUT) == expected_of_stalling()


@posix
def test_a_cluster_that_loses_a_worker_gives_the_delays_of_a_serial_run():
    distributed = pytest.importorskip("distributed")
    import psutil

    private = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster:
        command = [sys.executable, "-m", "thz_bench", *STALLING]
        with subprocess.Popen([*command, "--scheduler", cluster.scheduler_address]) as run:
            try:
                pids = hanging_pids()
                dask_worker = psutil.Process(pids[0]).parent()
                assert dask_worker.pid in [nanny.pid for nanny in cluster.workers.values()]
                dask_worker.kill()
                wait_until(lambda: run.poll() is not None)
                assert run.returncode == 0
            finally:
                run.kill()
        assert all(map(gone, pids))
        assert not [
            p for n in cluster.workers.values() if n.pid for p in psutil.Process(n.pid).children()
        ]
    assert delays(OUT) == expected_of_stalling()


def test_a_cluster_that_loses_every_worker_says_so_and_stops(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_WAITING_FOR_WORKERS_S", 0.3)
    monkeypatch.setattr(pools, "_POLL_S", 0.1)
    private = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        **private,
    ) as cluster:

        def answer(_run, task):
            if task.group == "endless":
                time.sleep(0.02)
                raise distributed.Reschedule

        monkeypatch.setattr(pools, "answer", answer)
        tasks = [pools.Task(group, {}, 1) for group in ("quick", "endless", "endless")]
        replies = pools.run_on_cluster(tasks, cluster.scheduler_address)
        assert next(replies)[0] == 0
        cluster.scale(0)
        with pytest.raises(InputError, match=r"no workers.*same command resumes"):
            list(replies)
    assert "no workers. Waiting" in caplog.text


def test_the_documented_cluster_listens_only_on_loopback():
    commands = re.findall(
        r"^dask .*",
        (DOCS / "reference" / "commands.md").read_text("utf-8").replace("\\\n", ""),
        re.MULTILINE,
    )
    assert len(commands) == 2
    for command in commands:
        assert "--host 127.0.0.1" in command and "--dashboard-address 127.0.0.1:" in command


def test_compiling_does_not_count_toward_the_time(cli, monkeypatch):
    runs.without_plots(monkeypatch)
    cli(*ON_TINY, "--agent", "mine:compiles_slowly", "--cases", 1)
    (record,) = records(OUT).values()
    assert record["seconds"] == 1


def test_the_agent_of_the_docs_gets_onto_the_leaderboard(cli, monkeypatch):
    runs.without_workers(monkeypatch)
    page = (DOCS / "guide" / "own-solver.md").read_text("utf-8")
    command = re.search(r"^thz-gym (bench .*own_solver.py:.*)$", page, re.MULTILINE)[1].split()
    shutil.copytree(DOCS.parent / "examples", "examples")
    assert cli(*command, "--cases", 2)[0] == 0
    board = rows(Path(command[command.index("--out") + 1]))
    (row,) = [row for entry, row in board.items() if entry.startswith("own_solver")]
    assert row["rank"] and row["failures"] == "0" and row["win_rate"]


def test_an_episode_stores_every_slot_and_a_policy_that_stays_is_the_hover_rule(cli, monkeypatch):
    runs.without_workers(monkeypatch)
    entries = ("--solver", "hover", "--agent", "mine:stays")
    assert cli("bench", "--suite", "mobile", "--cases", 1, *entries, "--out", OUT)[0] == 0
    hover, stays = (records(OUT)[name, "mobile-00"] for name in ("hover", "mine:stays"))
    assert len(hover["decisions"]) == len(load_suite("mobile").cases[0].scenarios)
    assert hover["decisions"] == stays["decisions"]
    assert rows(OUT)["mine:stays"]["environment"] == "THzMEC-Mobile-v0"


def test_too_large_is_left_out_of_the_default_entries_but_fails_by_name(cli, monkeypatch):
    runs.without_workers(monkeypatch)
    runs.without_plots(monkeypatch)
    monkeypatch.setattr(
        "thz_bench.runner.selection.default_specs", lambda _: ["exhaustive", "nearest"]
    )
    code, _, err = cli("bench", "--cases", 1, "--out", OUT)
    assert code == 0 and "Left out exhaustive" in err and list(rows(OUT)) == ["nearest"]
    assert cli("bench", "--cases", 1, "--out", OUT, "--solver", "exhaustive")[0] == 1
    assert records(OUT)["exhaustive", "paper-00"]["failure"]["kind"] == "too large"


def test_a_briefly_trained_ppo_is_entered_as_a_saved_model(cli, monkeypatch):
    pytest.importorskip("stable_baselines3")
    runs.without_workers(monkeypatch)
    assert cli(*ON_TINY, "--solver", "nearest", "--train-ppo", 64, "--cases", 2)[0] == 0
    row = rows(OUT)["ppo-64"]
    assert (row["environment"], row["failures"]) == ("THzMEC-v0", "0")
    assert int(row["training_steps"]) >= 64


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--suite", "papr"], "Did you mean 'paper'"),
        (["--solver", "pdd+"], "Did you mean 'pdd'"),
        (["--solver", "mine:unruly"], "use --agent"),
        (["--solver", "pdd:restart=1"], "Did you mean 'restarts'"),
        (["--solver", "pdd:restarts=0"], "whole number from 1 up"),
        (["--solver", "hover:speed=2"], "takes no options"),
        (["--solver", "uo:name=a", "--solver", "uao:name=a"], "2 entries are called a"),
        (["--solver", "least-added-delay", "--suite", "mobile"], "Choose another --suite"),
        (["--agent", "mine:stays@THzMEC-Mobile-v0"], "Pass --suite mobile"),
        (["--agent", "mine:stays@THzMEC-Plaacement-v0"], "Unknown environment"),
        (["--agent", "model.zip@THzMEC-v0"], "There is no file model.zip"),
        (["--agent", "nowhere:solve"], "no module 'nowhere' in the current folder"),
        (["--agent", "mine:unruly:speed=2"], "mine:unruly: It does not take these options"),
        (["--agent", "m.zip:wrappers=3"], "must be module:function"),
        (["--solver", "pdd:restarts=" + "[" * 5000], "whole number from 1 up"),
        (["--agent", "\udcff.zip"], "not valid text"),
        (["--solver", "pdd-plus:progress=1"], "Python function"),
        (["--seed", "2-1"], "0,1,2 or 0-2"),
        (["--seed", str(2**32)], "from 0 to 4294967295"),
        (["--train-ppo", "0.5"], "whole number from 1"),
        (["--time-limit", "nan"], "above 0 and finite"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cli, arguments, message, monkeypatch):
    runs.without_workers(monkeypatch)
    code, _, err = cli(*ON_TINY, *arguments)
    assert (code, err.count("\n")) == (2, 1) and message in err
    assert not OUT.exists()
