import csv
import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from episodes import JOINT, PLACEMENT
from thz_bench.experiments import comparison, training_worker
from thz_bench.experiments.members import plan, steps_of
from thz_bench.experiments.ranking import ranking_for
from thz_bench.rl import Run
from thz_bench.rl.curve import Curve, Measured
from thz_bench.rl.curve_figure import band, save_comparison
from thz_gym import Parameters
from thz_gym.files.writing import locked

TINY = ("train", "--env", JOINT, "--preset", "tiny", "--algo", "reinforce")
NO_SUITE = (*TINY, "--set", "n_uavs=1", "--steps", 1)


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def requests(monkeypatch):
    """Answer in this process, which has torch loaded, and keep what was asked."""
    asked = []

    def run_here(tasks, _jobs):
        for index, task in enumerate(tasks):
            asked.append(task.group)
            yield index, training_worker.answer(task.request)

    monkeypatch.setattr(comparison, "run_locally", run_here)
    return asked


def test_every_algorithm_gets_every_seed_once():
    algos = ["ppo:network=mlp,steps=50,sac", "ppo:steps=7,ppo", "sac"]
    members = plan(algos, ["4-5,0", "5"], {"env_id": PLACEMENT, "steps": 9})
    budgets = {"ppo-mlp": 50, "sac-mlp": 9, "ppo-7": 7, "ppo-9": 9}
    assert [(member.name, member.run.steps) for member in members] == [
        (f"placement-{name}-{seed}", steps) for name, steps in budgets.items() for seed in (4, 5, 0)
    ]


@pytest.mark.parametrize(
    ("env_id", "preset", "suite"),
    [(JOINT, None, "paper"), (PLACEMENT, "mixed", "mixed"), ("THzMEC-Mobile-v0", None, "mobile")],
)
def test_the_suite_follows_the_environment_and_the_parameters(env_id, preset, suite):
    common = {"env_id": env_id, "parameters": preset and Parameters.preset(preset)}
    assert ranking_for(plan([""], ["0"], common), None, None, []).suite.name == suite


def test_the_gap_is_a_mean_of_ratios_unless_a_curve_holds_only_means(tmp_path):
    measured = {"best": Measured([1.0, 3.0]), "rule": Measured([4.0, 6.0])}
    curve = Curve("", 2.0, "", 5.0, [(0, 0.0, 2.5)], episodes={0: Measured([2.0, 3.0])})
    for stored, column, gaps in (
        (curve, "mean_gap", [0.5, 2, 0]),
        (replace(curve, episodes={}), "gap_of_means", [0.25, 1.5, 0]),
    ):
        save_comparison([("a", Run(JOINT), stored)], measured, tmp_path)
        assert [float(row[column]) for row in rows(tmp_path / "comparison.csv")] == gaps


def test_a_band_puts_the_seeds_on_one_grid():
    grid, gaps = band([np.array([[0, 8], [4, 0]]), np.array([[1, 5], [2, 3]])])
    assert grid.tolist() == [1, 2, 4] and gaps.tolist() == [[6, 4, 0], [5, 3, 3]]


def test_a_failed_run_loses_no_other_and_is_all_that_runs_again(
    cli, requests, monkeypatch, tmp_path
):
    command, train = (*NO_SUITE, "--seed", "0-1", "--out", tmp_path), training_worker._train
    with monkeypatch.context() as patch:
        patch.setattr(
            training_worker, "_train", lambda run, asked: train(run, asked) if run.seed else 1 / 0
        )
        code, _, err = cli(*command)
    assert code == 1 and "Error: joint-reinforce-0 failed: ZeroDivisionError" in err
    assert "no leaderboard" in err and not (tmp_path / "leaderboard.csv").exists()
    assert {row["seed"] for row in rows(tmp_path / "comparison.csv")} == {"1", ""}
    assert requests == ["best", "rule", "joint-reinforce-0", "joint-reinforce-1", "pdd"]
    requests.clear()
    with locked(tmp_path):
        assert "Another run" in cli(*command)[2] and not requests
    code, _, err = cli(*command)
    assert code == 0 and requests == ["joint-reinforce-0"] and "2 seeds, too few" in err
    assert not list(tmp_path.glob(".shared-*"))

    code, _, err = cli(*command, "--seed", 2, "--set", "area_m=150")
    assert code == 2 and "holds another run" in err and len(requests) == 1


@pytest.mark.parametrize("text", ["250000", "250_000", "2.5e5", "25E4"])
def test_steps_are_read_in_any_form(text):
    (member,) = plan([f"ppo:steps={text}"], ["0"], {"env_id": JOINT})
    assert member.run.steps == steps_of(text) == Run(JOINT, steps=2.5e5).steps == 250_000


def test_a_worker_refuses_code_that_changed_after_the_comparison_began(tmp_path):
    request = comparison._to_json(Run(JOINT, sampler="thz_gym.samplers:clustered"))
    request["provenance"]["fingerprints"]["sampler"] = "another"
    reply = training_worker.answer(request | {"marker": str(tmp_path), "cwd": ".", "role": "rule"})
    assert "sampler has changed" in reply["failure"]["message"]


def test_a_worker_without_the_folder_says_so(tmp_path):
    reply = training_worker.answer({"marker": str(tmp_path / "elsewhere" / ".shared-")})
    assert "every worker has at the same path" in reply["failure"]["message"]


@pytest.mark.usefixtures("requests")
@pytest.mark.draws_curves
def test_the_board_ranks_a_run_beside_its_untrained_network(cli, tmp_path):
    assert cli(*TINY, "--steps", 1, "--cases", 1, "--out", tmp_path)[0] == 0
    board = (tmp_path / "leaderboard.csv").read_text("utf-8")
    assert all(
        name in board for name in ("(trained)", "(untrained)", "multistart", "pdd", "search")
    )
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(os.name != "posix", reason="It sends a signal.")
def test_a_kill_leaves_no_worker(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sys, time\n"
        "def stalling(parameters, rng):\n"
        "    print('stalling', file=sys.stderr, flush=True)\n"
        "    time.sleep(600)\n"
    )
    arguments = map(str, (*NO_SUITE, "--seed", "0-1", "--sampler", "mine:stalling"))
    command = [sys.executable, "-m", "thz_bench", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=tmp_path) as process:
        try:
            next(line for line in process.stderr if b"stalling" in line)
        finally:
            process.kill()
        process.communicate(timeout=60)  # Ends only when no worker holds the pipe.
    assert process.returncode == -signal.SIGKILL
