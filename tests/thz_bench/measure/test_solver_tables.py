from pathlib import Path

import numpy as np
import pytest

import pdd_agent
from thz_bench.measure import solvers
from thz_bench.measure.regimes import REGIMES, draw_case
from thz_bench.measure.runs import fresh, play_all
from thz_bench.measure.tables import percent
from thz_bench.problems import PROBLEMS
from thz_bench.problems.playing import TEST_SEED
from thz_bench.suites import load_suite
from thz_gym import InputError, save_result
from thz_gym.envs.registration import record_of
from thz_gym.files.results import decision_to_json


def share(cell):
    return float(cell.partition("%")[0]) / 100


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(solvers, "default_moves", lambda _n_iots: 1000)
    monkeypatch.setattr(solvers, "_MOST_IOTS_FOR_EXHAUSTIVE", 0)


def test_successive_seeds_pair_every_regime_with_every_size():
    cases = [draw_case(seed) for seed in range(4 * len(REGIMES))]
    assert len({(name, s.parameters.n_iots) for name, s in cases}) == len(cases)


@pytest.mark.parametrize(
    ("problem", "spec"), [("static", "hover"), ("mobile", "hover"), ("fleet", "drain")]
)
def test_fresh_cases_are_the_episodes_of_the_test_seeds(problem, spec):
    kind = PROBLEMS[problem]
    record = record_of(kind.env_id)
    (case,), env = fresh(kind, record.parameters, 1), record.make()
    drawn = env.reset(seed=TEST_SEED)[0]
    np.testing.assert_array_equal(env.reset(options={kind.key: case.instance})[0], drawn)
    assert play_all([spec], [case])[spec].delays_s.shape == (1, 1)


def test_a_family_has_a_row_of_delays_for_each_seed():
    runs = play_all(["placement-ppo", "placement-ppo-1"], load_suite("tiny").cases[:2])
    family, one = (own.delays_s for own in runs.values())
    assert family.shape == (3, 2) and family[1].tolist() == one[0].tolist() != family[0].tolist()


def test_gaps_are_to_the_best_known_of_a_suite():
    cases = load_suite("tiny").cases[:3]
    gap = [pdd_agent.solve(c.scenario, "nearest").mean_delay_s / c.best_known_s - 1 for c in cases]
    (row,) = solvers.methods("tiny", ["nearest"], 3).rows
    assert row[:4] == ["tiny (3)", "`nearest`", percent(np.mean(gap)), percent(max(gap))]
    assert share(solvers.suites(suite=["tiny"], solver="nearest").rows[0][3]) >= max(gap) - 1e-3


@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(
    ("measure", "n_rows"),
    [
        (lambda: solvers.methods(specs=["uo", "mg"], cases=1), 4),
        (lambda: solvers.controls("tiny", 1), 8),
        (lambda: solvers.sizes(topologies=1), 4),
        (lambda: solvers.regimes(cases=2, bound_seconds=0.01), 2),
    ],
)
def test_no_answer_beats_the_reference_of_a_fresh_case(measure, n_rows):
    gaps = [share(row[2]) for row in measure().rows]
    assert len(gaps) == n_rows and 0 <= min(gaps) < 0.5


def test_the_searches_are_held_against_stored_and_exhaustive_answers(tmp_path, monkeypatch):
    case = load_suite("tiny").cases[0]
    for kind in ("paper", "mixed"):
        save_result(tmp_path / f"{kind}-0.json", case.scenario, case.best_known_decision)
    monkeypatch.setattr(solvers, "REFERENCE_CASES", tmp_path)
    for table in (solvers.oracles(), solvers.hard(tmp_path), solvers.tiny(1)):
        assert {row[2] for row in table.rows if row[1] == "`pdd-plus`"} == {"0.00%"}
    brief, longer = (share(solvers.bound(s, "paper").rows[0][1]) for s in (0.01, 2))
    assert 0 <= longer < brief
    with pytest.raises(InputError, match="no result file"):
        solvers.bound(kind="other")


def test_paired_tables_have_the_right_sign():
    one_start, *_, five_starts = solvers.ablations(2).rows
    assert one_start[1:3] == ["", "2"] and share(five_starts[1]) <= 0
    assert all(share(row[1]) < 0 for row in solvers.omega(2).rows)
    assert abs(share(solvers.backends(1).rows[0][2])) < 0.1
    dry, small = (float(row[1].removesuffix(" s")) for row in solvers.readings(1).rows)
    assert small < dry < load_suite("paper").cases[0].lower_bound_s


def test_a_deadline_is_counted_as_met_only_if_nobody_is_late():
    assert solvers.deadlines(1, share=2).rows[1][1:3] == ["1 of 1", "0.00%"]
    assert solvers.deadlines(1, share=0.01).rows[0][1:] == ["0 of 1", "", ""]


def test_a_second_checkout_gives_its_own_answers(tmp_path):
    case, other = load_suite("tiny").cases[0], tmp_path / "other"
    poor = pdd_agent.solve(case.scenario, "nearest")
    save_result(tmp_path / "case.json", case.scenario, case.best_known_decision)
    files = {
        "pdd_agent/registry.py": "",
        "pdd_agent/__init__.py": "from types import SimpleNamespace as Found\n"
        f"def solve(scenario, solver): return Found(decision={decision_to_json(poor.decision)})",
        "thz_gym/__init__.py": "",
        "thz_gym/files/results.py": "scenario_from_json = decision_to_json = dict",
    }
    for name, text in files.items():
        (other / name).parent.mkdir(parents=True, exist_ok=True)
        (other / name).write_text(text)
    gaps = {row[1]: row[2] for row in solvers.hard(tmp_path, other).rows}
    assert gaps["`search (baseline)`"] == percent(poor.mean_delay_s / case.best_known_s - 1)
    assert gaps["`search`"] == "0.00%" != gaps["`search (baseline)`"]
    (other / "pdd_agent" / "__init__.py").write_text("def solve(*_): raise SystemExit")
    with pytest.raises(InputError, match="failed"):
        solvers.hard(tmp_path, other)
    with pytest.raises(InputError, match="no checkout"):
        solvers.hard(tmp_path, Path("nowhere"))
