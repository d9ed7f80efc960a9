import csv
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("sb3_contrib")

import thz_bench
from runs import rows, without_plots, without_workers
from study import CODE, REWARD, TINY, begin
from thz_bench.experiments import comparison, training_worker
from thz_bench.rl import Run, train
from thz_bench.rl.curve import Curve, Measured, held_out
from thz_bench.rl.reinforce import Reinforce
from thz_bench.rl.returns import learning_envs
from thz_bench.suites import load_suite
from thz_gym import InputError, Parameters

FEW = """
def few(parameters, rng):
    return thz_gym.Scenario.sample(parameters, int(rng.integers(3)))
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    begin(tmp_path, monkeypatch, CODE + FEW)
    without_plots(monkeypatch)
    without_workers(monkeypatch)

    def run_here(tasks, _jobs):
        yield from enumerate(training_worker.answer(task.request) for task in tasks)

    monkeypatch.setattr(comparison, "run_locally", run_here)


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.draws_curves
def test_a_suite_sets_the_distribution_the_objective_the_curve_and_the_board(cli):
    drawing = *TINY, "--sampler", "mine:line:y=0.25", "--reward", "mine:objective:weight=9"
    assert cli("suite", *drawing, "--cases", 2, "--out", "town.json")[0] == 0
    training = "--algo", "ppo:learning_rate=1e-3", "--steps", 48, "--power-control", "--out", "run"
    code, _, err = cli("train", "--suite", "town.json", *REWARD, *training)
    assert code == 0, err
    family = "ppo-power-learning_rate=0.001"
    board, card = rows(Path("run")), thz_bench.load_policy(f"run/{family}-0").card
    assert (
        board["reward-search"]["rank"] == "1" and board[f"{family} (trained)"]["rule"] == "descend"
    )
    assert "the split of power" in board[f"{family} (untrained)"]["solved_for_agent"]
    assert card.parameters == Parameters.preset("tiny")
    assert card.variant.hooks == {
        "reward": "mine:objective(weight=9)",
        "sampler": "mine:line(y=0.25)",
    }
    assert "Resuming" not in cli(*shlex.split(card.command)[1:], "--show-settings")[2]

    run = Run("THzMEC-Placement-v0", suite="town.json", reward="mine:objective")
    reinforce = replace(run, env_id="THzMEC-v0", algo="reinforce")
    assert [envs.parameters for envs in Reinforce(reinforce).envs] == [card.parameters]
    scenarios = [case.scenario for case in held_out(run).cases]
    assert {one.iot_xy_m[0, 1] for one in scenarios} == {50}
    found = thz_bench.compare(["run", "reward-search"], scenarios, "mine:objective:weight=9")
    ours, best = np.reshape([row["score"] for row in found], (2, -1))
    last = table(f"run/{family}-0/curve.csv")[-1]
    assert float(last["score"]) == pytest.approx(ours.mean())
    assert float(last["mean_gap"]) == pytest.approx(np.mean(ours / best - 1))
    figure = thz_bench.figures.learning_curves("run")
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(100 * float(last["mean_gap"]))
    assert Path("run/comparison.pdf").exists() and figure.get_figwidth() == 3.5


def test_training_never_meets_a_case_of_the_suite(cli):
    drawing = *TINY, "--sampler", "mine:few", "--bound-seconds", 0
    assert cli("suite", *drawing, "--cases", 2, "--out", "two.json")[0] == 0
    with pytest.raises(InputError, match="--sampler mine:few"):
        Run("THzMEC-v0", suite="two.json")
    run = Run("THzMEC-v0", suite="two.json", sampler="mine:few")
    (envs := learning_envs(run, run.parameters, 64)).reset(seed=0)
    (met,) = set(envs.get_attr("scenario"))
    assert met not in [case.scenario for case in load_suite("two.json").cases]
    assert cli("suite", *drawing, "--cases", 3, "--out", "all.json")[0] == 0
    code, _, err = cli("train", "--suite", "all.json", "--sampler", "mine:few")
    assert code == 2 and "only cases of the suite" in err
    assert "only 3 different" in cli("suite", *drawing, "--cases", 4, "--out", "four.json")[2]


@pytest.mark.filterwarnings("error::RuntimeWarning")  # Some are so short that no IoT is active.
def test_a_suite_of_episodes_gives_its_environment_and_settings(cli):
    drawing = "--env", "THzMEC-Fleet-v0", *TINY, "--set", "n_slots=4", "--set", "n_groups=2"
    assert cli("suite", *drawing, "--cases", 1, "--out", "short.json")[0] == 0
    code, _, err = cli("train", "--suite", "short.json", "--steps", 64, "--out", "run")
    assert code == 0 and rows(Path("run"))["ppo (trained)"]["rank"], err
    assert thz_bench.load_policy("run/ppo-0").card.provenance.environment["n_slots"] == 4


def test_the_best_checkpoint_has_the_highest_score_and_not_the_least_delay(monkeypatch):
    scores = iter([-5.0, -1.0, -3.0])

    def scored(_run, _player):
        score = next(scores)
        return Measured([10 + score], [score], 0.0)

    def begin_curve(*_arguments):
        return Curve("best", 1.0, "rule", 2.0)

    monkeypatch.setattr("thz_bench.rl.curve._scored", scored)
    monkeypatch.setattr(Curve, "begin", begin_curve)
    tiny = {"parameters": Parameters.preset("tiny"), "reward": "mine:objective"}
    for steps in (32, 64):
        train(Run("THzMEC-v0", steps=steps, **tiny), "run")
    cards = (thz_bench.load_policy(f"run/{name}.safetensors").card for name in ("best", "policy"))
    assert [card.steps for card in cards] == [32, 64]


def test_a_reward_that_raises_is_one_line(cli):
    code, _, err = cli("train", *TINY, "--reward", "mine:broken", "--steps", 48, "--out", "run")
    assert code == 2 and "AttributeError" in err and "Traceback" not in err
