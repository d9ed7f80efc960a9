"""What a board says beside its ranks: groups, variants, the front, intervals and rules."""

import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdd_agent
import runs
from runs import TINY, edit, records, rows, store
from thz_bench.leaderboard.board import build_board
from thz_bench.leaderboard.collect import collect
from thz_bench.leaderboard.columns import against_rule, ranks_of
from thz_bench.runner.selection import select, with_known_facts
from thz_bench.statistics import bootstrap_interval, clearly_better, pareto_front
from thz_bench.suites import load_suite
from thz_gym.envs.registration import JOINT, PLACEMENT, record_of


def board_of(folder, named=()):
    return build_board(collect([folder]).suites["tiny"], named=named)


def timed(folder, cpu_s):
    for path in folder.glob("*.json"):
        edit(path, lambda record: record.update(cpu_seconds=cpu_s))


@pytest.mark.parametrize(
    ("seeds", "seed_sd", "case_sd", "noise_sd"),
    [(3, 1, 0.1, 0.3), (3, 0.2, 1, 0.5), (10, 1, 2, 1), (1, 0, 1, 1)],
)
def test_intervals_cover_the_true_mean(seeds, seed_sd, case_sd, noise_sd, monkeypatch):
    monkeypatch.setattr("thz_bench.statistics.RESAMPLES", 400)
    rng, cases = np.random.default_rng(0), 30
    parts = ((seed_sd, (seeds, 1)), (case_sd, cases), (noise_sd, (seeds, cases)))
    draws = (sum(rng.normal(0, sd, shape) for sd, shape in parts) for _ in range(400))
    low, high = np.array([bootstrap_interval(values) for values in draws]).T
    true_sd = np.sqrt(seed_sd**2 / seeds + case_sd**2 / cases + noise_sd**2 / (seeds * cases))
    assert np.mean((low < 0) & (high > 0)) > 0.9
    # Student's interval of three seeds is on average 1.95 times the normal one.
    assert 0.9 < np.mean(high - low) / (2 * 1.96 * true_sd) < (2 if seeds == 3 else 1.2)


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5)), min_size=1, unique=True))
def test_the_front_is_what_nothing_dominates(points):
    free = [p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points)]
    assert [points[place] for place in pareto_front(*zip(*points, strict=True))] == sorted(free)


def test_a_tie_does_not_put_a_slower_entry_on_the_front():
    assert pareto_front([1, 2, 3], [1, 1 - 1e-6, 0.99]) == [0, 2]


def test_a_variant_is_folded_unless_a_reader_needs_it(tmp_path, cli, monkeypatch):
    runs.without_plots(monkeypatch)
    store(tmp_path, "a", "best")
    for key in ("plain", "named", "fast", "fails"):
        fails = [0] if key == "fails" else []
        folder = store(tmp_path, f"a:{key}=1", options={key: 1}, fails=fails)
        timed(folder, 0.01 if key == "fast" else 1.0)
    store(tmp_path, "orphan:k=1", options={"k": 1})
    board = board_of(tmp_path, {"a:named=1"})
    assert [row.name for row in board.rows if row.folded] == ["a:plain=1"]
    assert [row.name for row in board.front] == ["a:fast=1", "a"]
    assert "a:plain=1" not in cli("leaderboard", tmp_path)[1]
    assert rows(tmp_path)["a:plain=1"]["variant_of"] == "a"
    assert "</summary>a:named=1" in (tmp_path / "leaderboard.md").read_text("utf-8")
    assert "a:plain=1" in cli("leaderboard", tmp_path, "--all")[1]


def test_groups_say_what_was_solved_and_who_learnt(tmp_path):
    store(tmp_path, "solver")
    store(tmp_path, "policy", kind="model", env_id=JOINT)
    store(tmp_path, "code", kind="callable")
    store(tmp_path, "placer", kind="model", env_id=PLACEMENT)
    store(tmp_path, "own", kind="model", env_id="absent:Own-v0", solved_for_agent="power")
    assert [(key, row.name) for key, (row,) in board_of(tmp_path).groups.items()] == [
        ("Whole decision, without learning", "solver"),
        ("Whole decision, learnt", "policy"),
        ("Whole decision, learning not stated", "code"),
        (f"Solved by the environment: {record_of(PLACEMENT).solved_for_agent}", "placer"),
        ("Solved by the environment: power", "own"),
    ]


def test_a_policy_is_paired_with_its_environments_rule(tmp_path):
    rule = record_of(PLACEMENT).rule
    store(tmp_path, "good", "best", kind="model", env_id=PLACEMENT)
    store(tmp_path, "same", kind="model", env_id=PLACEMENT)
    assert not any(row.rule for row in board_of(tmp_path).rows)
    store(tmp_path, rule, kind="rule", env_id=PLACEMENT)
    board = board_of(tmp_path)
    found = {row.name: row for row in board.rows}
    gains_s = [
        case.best_known_s - pdd_agent.solve(case.scenario, "nearest").mean_delay_s
        for case in TINY.cases[:4]
    ]
    good = found["good"]
    assert good.over_rule == pytest.approx(np.mean(gains_s))
    assert min(gains_s) < good.over_rule_interval[0] < good.over_rule_interval[1] < 0
    assert (good.gap_low, good.gap_high) == pytest.approx((0, 0), abs=1e-8)
    assert f"below {rule}" in (text := against_rule(board, good)) and "no clear" not in text
    assert against_rule(board, found["same"]).endswith("no clear difference")
    assert not found[rule].rule


def test_a_users_environment_and_description_are_read_from_the_records(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs.without_plots(monkeypatch)
    Path("board_env.py").write_text(
        f"import numpy, thz_gym\nthz_gym.register('Board-v0', '{PLACEMENT}')\n"
        "def make(env):\n    return lambda _: numpy.zeros(env.action_space.shape)\n"
    )
    bench = ("bench", "--suite", "tiny", "--cases", 1, "--out", "run", "--agent")
    spec = "board_env:make@board_env:Board-v0:name=mine"
    assert cli(*bench, spec)[0] == 0
    before = records(Path("run"))["mine", "tiny-00"]
    assert "0 of 1" in cli(*bench, f"{spec},description=Stays put, as: a@b")[2]
    assert records(Path("run"))["mine", "tiny-00"]["seconds"] == before["seconds"]
    Path("board_env.py").unlink()
    sys.modules.pop("board_env", None)
    assert cli("leaderboard", "run")[0] == 0
    row = rows(Path("run"))["mine"]
    assert row["description"] == "Stays put, as: a@b"
    assert row["solved_for_agent"] == record_of(PLACEMENT).solved_for_agent


def test_a_stored_time_of_0_keeps_its_place_on_the_front(tmp_path):
    timed(store(tmp_path, "slow", "best"), 9.0)
    timed(store(tmp_path, "quick"), 0.0)
    assert [(row.name, row.cpu_s) for row in board_of(tmp_path).front] == [
        ("quick", 0.5),
        ("slow", 9),
    ]


def test_a_lead_within_the_seeds_noise_is_a_tie():
    cases_s = np.linspace(4, 6, 30)
    steady, noisy = 1.001 * cases_s[None], np.outer([0.99, 1.0, 1.01], cases_s)
    hopeless = np.outer([2, 3, 2.5], cases_s)
    hopeless[0, 0] = 1e12
    assert clearly_better([noisy, steady, hopeless]).tolist() == [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
    assert clearly_better([noisy[1:2], steady, steady * (1 + 1e-6)]).sum(axis=0).tolist() == [
        0,
        1,
        1,
    ]


def test_ties_are_shown_in_every_form(tmp_path, cli, monkeypatch):
    runs.without_plots(monkeypatch)
    for name, solver in {"a": "best", "b": "best", "c": "nearest"}.items():
        store(tmp_path, name, solver)
    texts = [cli("leaderboard", tmp_path)[1]]
    texts += [
        (tmp_path / f"leaderboard.{form}").read_text("utf-8") for form in ("md", "tex", "html")
    ]
    assert all(text.count("1-2") >= 2 and "Median time" in text for text in texts)
    keys = ("rank", "rank_best", "rank_worst", "tied_with")
    found = [[row[key] for key in keys] for row in rows(tmp_path).values()]
    assert found == [["1", "1", "2", "b"], ["1", "1", "2", "a"], ["3", "3", "3", ""]]


def test_two_seeds_far_apart_are_too_few_and_no_interval_passes_the_bound(tmp_path):
    store(tmp_path, record_of(JOINT).rule, "best")
    for solver in ("nearest", "random"):
        store(tmp_path, f"by {solver}", solver, 8, kind="model", env_id=JOINT, family="mine")
    board = build_board(collect([tmp_path]).suites["tiny"], 4)
    mine, bound_s, best_s = board.rows[1], board.lower_bound_s, board.best_costs
    assert against_rule(board, mine).endswith("too few to tell")
    assert mine.gap_low == pytest.approx(np.mean(bound_s / best_s - 1))
    assert (
        mine.low_s >= bound_s.min()
        and mine.over_rule_interval[0] >= np.mean(bound_s - best_s) - 1e-12
    )


def test_a_rival_and_a_rule_may_have_several_seeds(tmp_path):
    for seed in range(2):
        for name in ("pdd", record_of(JOINT).rule):
            store(tmp_path, f"{name} {seed}", "random", solver_seed=seed, target=name, family=name)
    store(tmp_path, "policy", "best", kind="model", env_id=JOINT)
    policy, *others = board_of(tmp_path).rows
    assert (policy.win_rate, policy.rule) == (1, record_of(JOINT).rule)
    assert policy.over_rule == pytest.approx(policy.mean_s - others[0].mean_s)
    assert [(row.seeds, row.rule, ranks_of(row)[-1]) for row in others] == [(2, None, "3")] * 2


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"target": "pdd"}, {"target": "uo"}),
        ({"target": "pdd"}, {"target": "pdd", "options": {"restarts": 1}}),
        ({"target": "pdd", "code": "0.1.0"}, {"target": "pdd", "code": "0.2.0+0123456789ab"}),
        ({"kind": "model", "method": "Trained by PPO"}, {"kind": "model", "method": "By SAC"}),
        ({"target": "joint-reinforce-0"}, {"target": "joint-ppo-mlp-1"}),
    ],
)
def test_two_algorithms_never_share_a_familys_row(first, second, tmp_path):
    store(tmp_path, "a", cases=1, family="ours", **first)
    store(tmp_path, "b", cases=1, family="ours", **second)
    assert len(collect([tmp_path]).suites["tiny"]) == 2


@pytest.mark.parametrize(
    ("suite", "spec", "claim"),
    [
        ("fleet", "planner", {"offline": False}),
        ("fleet", "planner", {"kind": "callable", "env_id": None}),
        ("fleet", "by-demand", {"offline": True}),
        ("mobile", "nearest", {"env_id": None}),
        ("tiny", "descend", {"env_id": JOINT, "kind": "solver"}),
        ("tiny", "joint-ppo-warm-start-0", {"note": "", "steps": 1, "kind": "solver"}),
        ("tiny", "placement-ppo-0", {"env_id": JOINT}),
    ],
)
def test_a_built_in_entrys_facts_come_from_the_package(suite, spec, claim):
    (entry,) = select(load_suite(suite), [spec], [], 0)
    assert with_known_facts(entry.model_copy(update=claim), load_suite(suite)) == entry


def test_the_board_takes_those_facts(tmp_path):
    store(tmp_path, "hover", cases=1, offline=True)
    (row,) = board_of(tmp_path).rows
    assert (row.offline, row.environment) == (False, PLACEMENT)
