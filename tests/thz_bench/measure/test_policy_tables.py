from functools import partial

import numpy as np
import pytest

from episodes import FLEET, OFFLOAD
from pdd_agent.fleet.constants import RANGES, TUNED
from thz_bench.measure import fleet, learning, stock, tuning


def share(cell):
    return float(cell.partition("%")[0]) / 100


@pytest.fixture
def first_seeds(monkeypatch):
    pytest.importorskip("sb3_contrib")
    firsts = tuple(card for card in learning.shipped() if card.seed == 0)
    for module in ("measure.learning", "runner.selection"):
        monkeypatch.setattr(f"thz_bench.{module}.shipped", lambda: firsts)


def test_a_difference_within_its_interval_is_a_tie():
    noise = np.array([[-0.1, 0.1] * 10])
    verdicts = [learning.judged(noise + shift).split()[-1] for shift in (-0.2, 0.01, 0.2)]
    assert verdicts == ["better", "tie", "worse"]


@pytest.mark.usefixtures("first_seeds")
def test_each_policy_stands_beside_its_rule_and_its_control():
    rows = {row[0].strip("`"): row for row in learning.policies(2, 2).rows}
    elsewhere = {"joint-reinforce-unequal", *learning.families(FLEET), *learning.families(OFFLOAD)}
    assert rows.keys() == {*learning.families(), learning.BEST_OF} - elsewhere
    assert (rows["mobile-ppo"][2], rows["joint-ppo-mlp"][2]) == ("`descend`", "`multistart`")
    one, best = rows[learning.WHOLE], rows[learning.BEST_OF]
    assert share(best[3]) <= share(one[3]) < share(one[4])
    assert rows["joint-ppo-mlp"][3].endswith("worse")


@pytest.mark.usefixtures("first_seeds")
def test_the_same_weights_play_other_sizes(monkeypatch):
    monkeypatch.setattr(learning, "_SIZES", [10])
    monkeypatch.setattr(learning, "_LARGE", 15)
    for _, one, worst, best, _, search in learning.transfer(2).rows:
        assert share(search) - 1e-3 <= share(best) <= share(one) <= share(worst)
    assert float(learning.inference(2).rows[0][1]) > 0


@pytest.mark.usefixtures("first_seeds")
def test_fleet_stands_beside_its_controls(monkeypatch):
    short = partial(type(fleet.FLEET).sample, fleet.FLEET, n_slots=60, battery_j=3e4)
    monkeypatch.setattr(fleet.FLEET, "sample", short)
    rows = {row[0].strip("`"): row for row in fleet.fleet(2, width=40).rows}
    order = list(rows)
    assert order.index("replan") < order.index("by-demand") < order.index("drain")
    assert order.index("fleet-ppo") < order.index("fleet-ppo, untrained")
    assert share(rows["replan"][3]) > 0 and not rows["drain"][3]
    assert all(0 < share(row[4]) < 0.6 for row in rows.values())


def test_the_grid_has_a_cell_for_each_battery(monkeypatch):
    monkeypatch.setattr(fleet, "_FLEETS", [(2, 1)])
    (row,) = fleet.fleet_grid(1, 10, 30).rows
    assert len(row) == 7 and all(share(cell) <= 0 for cell in row[2:])


def test_stock_algorithms_stand_beside_the_rule(monkeypatch, tmp_path):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr(stock, "_ALGORITHMS", {"THzMEC-Assign-v0": ["dqn"]})
    monkeypatch.setattr(stock, "_STEPS", {"dqn": 8})
    (row,) = stock.stock(3, 1, str(tmp_path)).rows
    assert row[0] == "`assign-dqn-stock`" and float(row[3]) > float(row[5].split()[1])


def test_the_share_of_the_gap_varies_as_the_ratio_does():
    rng = np.random.default_rng(0)
    of_rule = rng.uniform(0.05, 0.3, (2000, 50))
    own = 0.5 * of_rule + rng.uniform(0, 0.05, of_rule.shape)
    shares, terms = 1 - own.mean(1) / of_rule.mean(1), fleet.shares_closed(own, of_rule)
    assert terms.mean() == pytest.approx(1 - own.mean() / of_rule.mean())
    assert terms.std() / 50**0.5 == pytest.approx(shares.std(), rel=0.05)


def test_tuning_gives_each_constant_within_its_range():
    found = tuning.tuned_constants("rotate", 1, 1, 0)
    assert found.keys() == TUNED["rotate"].keys()
    assert all(RANGES[name][0] <= value <= RANGES[name][1] for name, value in found.items())


def test_learnt_power_stands_beside_rules_and_its_controls(monkeypatch):
    pytest.importorskip("sb3_contrib")
    from thz_bench.measure import power

    monkeypatch.setattr(power, "_RECIPES", {"PPO": (power.PLACEMENT, "ppo", 48)})
    monkeypatch.setattr("thz_bench.problems.static.Static.validation_episodes", 1)
    costs = {row[0]: float(row[1]) for row in power.power(topologies=2, seeds=1).rows}
    (thrifty,) = (cost for name, cost in costs.items() if name.startswith("`descend` at"))
    assert costs["`reward-search`"] <= thrifty < costs["`descend`"]
    assert {"PPO", "PPO, untrained"} < costs.keys()
