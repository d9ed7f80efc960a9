"""The figures of a board, and what it catches."""

import gzip
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdd_agent
from runs import TINY, edit, rows, store
from thz_bench import maintain
from thz_bench.leaderboard.board import build_board
from thz_bench.leaderboard.collect import collect
from thz_bench.leaderboard.tables import markdown
from thz_bench.statistics import bootstrap_interval, win_rate
from thz_gym import Scenario, evaluate, save_result
from thz_gym.files.results import result_from_json

PUBLISHED = Path(__file__).parents[3] / "benchmarks" / "results"


def board_of(*folders, cases=None):
    return {row.name: row for row in build_board(collect(folders).suites["tiny"], cases).rows}


def delays_s(solver, seed=0, cases=4):
    solved = (pdd_agent.solve(case.scenario, solver, seed) for case in TINY.cases[:cases])
    return np.array([solution.mean_delay_s for solution in solved])


def test_a_row_holds_the_figures_of_its_decisions_and_a_baseline_may_beat_pdd(tmp_path):
    store(tmp_path, "pdd", "random")
    store(tmp_path, "nearest")
    row, ours_s = board_of(tmp_path)["nearest"], delays_s("nearest")
    cases = TINY.cases[:4]
    exact = [evaluate(c.scenario, pdd_agent.solve(c.scenario, "nearest").decision) for c in cases]
    assert (row.rank, row.cpu_s, row.wall_s) == (1, 0.25, 0.5)
    assert (row.mean_s, row.median_s) == pytest.approx((ours_s.mean(), np.median(ours_s)))
    assert row.metrics["communication_s"] == pytest.approx(
        np.mean([e.communication_delay_s for e in exact])
    )
    assert row.metrics["computation_s"] == pytest.approx(
        np.mean([e.computation_delay_s for e in exact])
    )
    assert row.gap_to_best == pytest.approx(np.mean(ours_s / [c.best_known_s for c in cases]) - 1)
    assert row.gap_to_bound == pytest.approx(np.mean(ours_s / [c.lower_bound_s for c in cases]) - 1)
    assert row.win_rate == np.mean(ours_s < delays_s("random"))


def test_a_note_counts_the_cases_that_are_proven(tmp_path):
    store(tmp_path, "nearest")
    board = build_board(collect([tmp_path]).suites["tiny"])
    cases = [
        replace(
            case, stored={**case.stored, "lower_bound": {"mean_delay_s": case.best_known_s / r}}
        )
        for case, r in zip(board.cases, (1.0009, 1.0011, 1.0049, 1.0051), strict=True)
    ]
    page = markdown([replace(board, cases=cases)])
    assert "within 0.1% of the optimum on 1 of 4 cases, and within 0.5% on 3." in page


def test_the_interval_is_scipys_percentile_bootstrap():
    values = np.random.default_rng(1).lognormal(size=50)
    theirs = stats.bootstrap(
        [values], np.mean, method="percentile", n_resamples=50_000, random_state=0
    )
    assert bootstrap_interval(values) == pytest.approx(theirs.confidence_interval, rel=0.015)


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 3)), min_size=1))
def test_wins_and_losses_add_up_and_a_failure_never_wins(pairs):
    ours, theirs = np.array(pairs, dtype=float).T
    assert win_rate(ours, theirs) + win_rate(theirs, ours) == pytest.approx(1)
    assert win_rate(np.full_like(ours, np.inf), theirs) == 0


def test_failed_and_missing_cases_never_help(tmp_path):
    hardest = int(np.argmax([case.best_known_s for case in TINY.cases[:4]]))
    store(tmp_path, "whole", "best")
    store(tmp_path, "pdd", "random")
    store(tmp_path, "fails", "best", fails=[hardest])
    (store(tmp_path, "deletes", "best") / f"tiny-0{hardest}.json").unlink()
    store(tmp_path, "stops", "best", cases=2)
    board = board_of(tmp_path)
    assert list(board) == ["whole", "pdd", "deletes", "fails", "stops"]
    for name in ("fails", "deletes", "stops"):
        row = board[name]
        assert (row.rank, row.mean_s, row.gap_to_best, row.cpu_s) == (None,) * 4
        assert row.win_rate < board["whole"].win_rate
        assert (row.median_s or np.inf) >= board["whole"].median_s
    assert board_of(tmp_path, cases=2)["stops"].rank == 1


def test_deleting_every_entrys_last_case_does_not_shorten_the_suite(tmp_path):
    (store(tmp_path, "a") / "tiny-03.json").unlink()
    assert board_of(tmp_path)["a"].missing == 1


def test_the_seeds_of_a_family_make_one_row(tmp_path):
    trained = {"kind": "model", "env_id": "THzMEC-v0", "family": "mine", "steps": 2_000_000}
    for seed in range(3):
        store(tmp_path, f"s{seed}", "random", solver_seed=seed, **trained)
    (row,) = board_of(tmp_path).values()
    means_s = [delays_s("random", seed).mean() for seed in range(3)]
    assert (row.name, row.environment, row.steps, row.seeds) == ("mine", "THzMEC-v0", 2_000_000, 3)
    assert row.mean_s == pytest.approx(np.mean(means_s))
    assert row.seed_spread_s == pytest.approx(np.std(means_s, ddof=1))
    store(tmp_path, "s3", fails=[0], **trained)
    assert board_of(tmp_path)["mine"].mean_s is None


def test_a_run_outlives_a_change_of_the_best_known_and_may_beat_it(tmp_path, monkeypatch):
    store(tmp_path, "a", "best", cases=1)
    monkeypatch.setitem(TINY.cases[0].stored, "best_known", {"mean_delay_s": 1e3})
    assert board_of(tmp_path)["a"].gap_to_best < -0.9


def move_an_iot_and_score_again(record):
    record["scenario"]["iot_xy_m"][0] = record["scenario"]["mec_xy_m"][0]
    result = result_from_json(record)
    record["mean_delay_s"] = evaluate(result.scenario, result.decision).mean_delay_s


@pytest.mark.parametrize(
    "change",
    [
        lambda record: record.update(mean_delay_s=record["mean_delay_s"] * (1 - 1e-7)),
        lambda record: record.update(mean_delay_s="1.0"),
        lambda record: record.update(mean_delay_s=float("nan")),
        lambda record: record.update(case="tiny-03"),
        lambda record: record.update(seconds=-1),
        lambda record: record.pop("decision"),
        lambda record: record["decision"].update(power_w=[9] * 5),
        lambda record: record["scenario"]["parameters"].update(task_bits=1),
        move_an_iot_and_score_again,
    ],
)
def test_an_edit_is_caught(tmp_path, change):
    edit(store(tmp_path, "a") / "tiny-01.json", change)
    assert "tiny-01.json" in collect([tmp_path]).caught[0]
    assert board_of(tmp_path)["a"].mean_s is None


def test_the_command_says_what_it_caught_and_exits_with_1(tmp_path, cli):
    edit(store(tmp_path, "a") / "tiny-01.json", lambda record: record.update(mean_delay_s=0.1))
    code, _, err = cli("leaderboard", tmp_path)
    assert code == 1 and "tiny-01: It claims a mean delay of 0.1 s" in err
    assert rows(tmp_path)["a"]["failures"] == "1"


def test_a_packed_run_gives_the_same_board_and_catches_the_same_edits(tmp_path):
    store(tmp_path / "run", "a")
    store(tmp_path / "run", "b", fails=[0])
    maintain.pack(tmp_path / "run", tmp_path / "packed")
    assert board_of(tmp_path / "packed") == board_of(tmp_path / "run")
    path = tmp_path / "packed" / "tiny" / "a.jsonl.gz"
    lines = [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
    lines[1]["mean_delay_s"] /= 2
    lines[2]["digest"] = lines[3]["digest"]
    path.write_bytes(gzip.compress("\n".join(map(json.dumps, lines)).encode()))
    assert len(collect([tmp_path / "packed"]).caught) == 2
    path.write_bytes(path.read_bytes()[:-20])
    assert "is damaged" in collect([tmp_path / "packed"]).caught[0]


def test_plain_result_files_enter_by_their_scenario(tmp_path):
    scenarios = [case.scenario for case in TINY.cases[:4]] + [Scenario.sample(seed=0)]
    for number, scenario in enumerate(scenarios):
        decision = pdd_agent.solve(scenario, "nearest").decision
        save_result(tmp_path / f"{number}.json", scenario, decision, solver="matlab")
    (tmp_path / "settings.json").write_text('{"format": 7}')
    assert board_of(tmp_path)["matlab"].mean_s == pytest.approx(delays_s("nearest").mean())
    assert collect([tmp_path]).strays == [tmp_path / "4.json"]


def test_the_same_name_in_two_runs_makes_two_rows(tmp_path):
    store(tmp_path / "old", "a")
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    assert list(board_of(tmp_path, tmp_path / "old")) == ["a (new)", "a (old)"]


def test_a_folder_without_results_is_an_error(tmp_path, cli):
    assert "no results of a suite" in cli("leaderboard", tmp_path)[2]
    assert "is not a folder" in cli("leaderboard", tmp_path / "typo")[2]
