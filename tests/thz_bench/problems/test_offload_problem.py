"""Offload on the leaderboard, in figures and in training."""

import csv
import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import runs
import thz_bench
import thz_gym
from episodes import OFFLOAD
from pdd_agent import LeastDelay
from pdd_agent.offload.references import no_wait_delay_s
from thz_bench import figures, load_policy
from thz_bench.measure import offload
from thz_bench.problems.offload import OFFLOAD as PROBLEM
from thz_bench.problems.playing import Episodes
from thz_bench.rl import Run
from thz_bench.rl.controls import control
from thz_bench.rl.learner import learner_type
from thz_bench.runner.selection import default_specs
from thz_bench.suites import build, load_suite
from thz_bench.suites.suite import require_true_references
from thz_gym import InputError, Parameters, Workload
from workloads import played

SHORT = Episodes(OFFLOAD, Parameters.preset("beamformed"), range(24), {"n_tasks": 400})


def test_the_suites_references_score_again_and_lie_above_the_bound():
    require_true_references(suite := load_suite("offload"))
    for case in suite.cases[:3]:
        assert case.lower_bound_s == pytest.approx(no_wait_delay_s(case.workload))
        assert case.lower_bound_s < case.best_known_s and len(case.best_known_actions) == 2400


def test_a_score_is_what_playing_step_by_step_gives():
    own = {"n_tasks": 200, "drop_late": True, "deadline_s": 1}
    env, _, rewards, info = played(reward=thz_gym.rewards.task_cost, **own)
    table, workload = env.task_table(), env.workload
    actions = PROBLEM.answer_from_json(workload, PROBLEM.answer_to_json(table["action"]))
    delay_s, metrics, _ = PROBLEM.score(workload, actions)
    assert (delay_s, metrics["dropped_share"]) == (info["episode_delay_s"], table["dropped"].mean())
    assert metrics["energy_j"] == pytest.approx(table["energy_j"].mean())
    assert metrics["local_share"] == np.mean(table["server"] < 0)
    own_score = PROBLEM.reward_of(workload, actions, thz_gym.rewards.task_cost)
    assert own_score == pytest.approx(rewards.sum())
    for wrong, message in ((actions[1:], "shape"), (actions + 1, "from 0 to 4")):
        with pytest.raises(InputError, match=message):
            PROBLEM.score(workload, wrong)


def test_the_board_replays_actions_and_keeps_its_references_apart(cli, tmp_path, monkeypatch):
    runs.without_workers(monkeypatch)
    runs.without_plots(monkeypatch)
    monkeypatch.chdir(tmp_path)
    made = cli("suite", "--env", OFFLOAD, "--set", "n_tasks=60", "--cases", 2, "--out", "own.json")
    assert made[0] == 0 and "if no task ever waited" in made[1], made[2]
    names = "home", "two-choices", "tuned-dispatch", "full-information", "offload-ppo-0"
    entries = [f"--solver={name}" for name in names]
    code, out, err = cli("bench", "--suite", "own.json", *entries, "--seed", "0-1", "--out", "run")
    assert code == 0 and "Reference, not ranked" in out and "tuned-dispatch (" in out, err
    with (tmp_path / "run" / "leaderboard.csv").open(encoding="utf-8-sig") as file:
        rows = {row["entry"]: row for row in csv.DictReader(file)}
    assert [name for name, row in rows.items() if not row["rank"]] == ["full-information"]
    assert [name for name, row in rows.items() if row["seeds"] == "2"] == ["two-choices"]
    path = tmp_path / "run" / "own" / "home" / "own-00.json"
    local = {"actions": PROBLEM.answer_to_json(np.full(60, 4))}
    path.write_text(json.dumps(json.loads(path.read_text()) | local))
    assert "claims a mean delay" in "".join(cli("leaderboard", "run")[1:])


def test_the_default_entries_are_those_that_can_play():
    usual = default_specs(load_suite("offload"))
    no_cpu = Workload.sample(seed=0, n_tasks=1, local_rate_per_s=0)
    left = set(usual) - set(default_specs(build.suite_of("own", PROBLEM, [no_cpu])))
    assert {"all-local", "offload-dqn-stock-0"} <= left and "offload-ppo-0" in set(usual) - left


def test_compare_and_sweeps_take_workloads(tmp_path):
    workloads = [Workload.sample(seed=seed, n_tasks=50) for seed in range(2)]
    rows = thz_bench.compare({"ours": "least-delay", "mine": lambda _observation: 0}, workloads)
    home_s = [played(0, workload=one)[3]["episode_delay_s"] for one in workloads]
    assert [row["mean_delay_s"] for row in rows if row["entry"] == "mine"] == home_s
    build.write_suite(path := tmp_path / "own.json", build.suite_of("own", PROBLEM, workloads))
    data = figures.sweep(["least-delay"], "report_s", [1, 0], suite=path).data
    ours_s = np.mean([row["mean_delay_s"] for row in rows if row["entry"] == "ours"])
    assert data[0]["mean_delay_s"] != data[1]["mean_delay_s"] == pytest.approx(ours_s)
    with pytest.raises(InputError, match="keep their burst"):
        figures.sweep(["home"], "burst", [0, 1], suite=path)


def test_the_untrained_network_is_least_delay_and_a_few_updates_beat_it():
    settings = {"episodes": 16, "n_steps": 50, "look_ahead": 30, "minibatches": 8}
    run = Run(OFFLOAD, steps=60_000, hyperparameters=settings)
    rule_s = SHORT.play(LeastDelay).delays_s.mean()
    assert SHORT.play(control(run).for_env).delays_s.mean() == pytest.approx(rule_s, rel=0.03)
    (learner := learner_type(run)(run)).learn(run.steps, lambda: None, lambda: None)
    trained = thz_bench.policies.Policy(run.card(1, 1), learner.weights(), run.description)
    assert SHORT.play(trained.for_env).delays_s.mean() < 0.95 * rule_s


def test_only_ppo_trains_the_shared_network():
    assert (Run(OFFLOAD).network, Run(OFFLOAD, "dqn").network) == ("shared", "mlp")
    with pytest.raises(InputError, match="is for ppo"):
        Run(OFFLOAD, "dqn", "shared")


def test_shipped_policies_play_the_sizes_that_their_shapes_allow(caplog):
    other = partial(gym.make, OFFLOAD, n_iots=9, task_bits_spread=0.5)
    env = other(n_mecs=2, local_rate_per_s=0)
    assert load_policy("offload-ppo", env).predict(env.reset(seed=0)[0])[0] in env.action_space
    assert load_policy("offload-dqn-stock", other()).predict(other().reset(seed=0)[0])[0] < 5
    assert not caplog.records
    for settings, message in (({"n_mecs": 5}, "n_mecs=5"), ({"local_rate_per_s": 0}, "Discrete")):
        with pytest.raises(InputError, match=message):
            load_policy("offload-dqn-stock", other(**settings))


def test_stored_curves_are_drawn_beside_a_users_own(tmp_path):
    stored = thz_bench.policies.curve_path(load_policy("offload-ppo-mlp").card)
    (tmp_path / "mine").mkdir()
    (own := tmp_path / "mine" / "curve.json").write_bytes(stored.read_bytes())
    data = figures.learning_curves(own.parent, "offload-dqn-stock").data
    lines = {(row["method"], row["seed"]) for row in data if row["seed"] is not None}
    assert lines == {("mine", 0), *(("offload-dqn-stock", seed) for seed in range(3))}
    made = json.loads(own.read_text())
    made["rows"][-2]["mean_delay_s"] *= 2
    own.write_text(json.dumps(made))
    with pytest.raises(InputError, match="other episodes"):
        figures.learning_curves(own.parent, "offload-dqn-stock")


def test_the_measurements_put_the_references_first(monkeypatch):
    usual = offload._episodes
    monkeypatch.setattr(offload, "_episodes", lambda n, **own: usual(n, **own | {"n_tasks": 60}))
    monkeypatch.setattr(offload, "_SETTINGS", {"Fresh reports": {"report_s": 0}})
    names = [row[0] for row in offload.offload(4, learnt=False).rows]
    assert (names[0], names[-1]) == ("The bound: no task waits", "`all-local`")
    assert len(offload.offload_settings(2).rows) == 1
    assert int(offload.offload_speed(200, 2).rows[0][-1]) < 200
