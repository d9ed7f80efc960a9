import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pdd_agent
from pdd_agent.reward_search.chains import Climber
from scenarios import corner_scenarios
from thz_bench.provenance import settings_of
from thz_gym import InputError, Parameters, Scenario, evaluate, score
from thz_gym.envs.scoring import PlanBatch
from thz_gym.model.decision import decision_of, plan_of
from thz_gym.rewards import worst_delay

SMALL = Scenario.sample(Parameters.preset("tiny", arrival_spread=0.5, n_bands=7), 5)
LINE = Scenario(Parameters(n_uavs=1), [[0, 0], [300, 0]], [[100, 0]])


def searched(scenario, reward, moves=6000, **options):
    return pdd_agent.solve(scenario, "reward-search", reward=reward, moves=moves, **options)


@pytest.mark.filterwarnings("error")
def test_every_child_is_feasible_in_every_corner():
    crowded = Scenario.sample(Parameters(n_uavs=4, min_separation_m=120), 0)
    for scenario in (*corner_scenarios().values(), crowded):
        rng = np.random.default_rng(0)
        climber = Climber(scenario, lambda step, rng=rng: rng.random(len(step.reward)), rng)
        start = plan_of(pdd_agent.solve(scenario, "nearest").decision, scenario.origin_m)
        chains, best = climber.scored([start] * 32), climber.scored([start] * 32)
        climber.climb(chains, best, 6, 1.0)
        assert len(np.unique(chains.reward)) > 1
        for row in range(32):
            exact = evaluate(scenario, decision_of(chains.plan(row), scenario.origin_m))
            delay_s = exact.communication_delay_s + exact.computation_delay_s
            assert np.array_equal(delay_s, chains.delay_s[row])


def test_the_slowest_iot_is_as_fast_as_on_a_fine_grid():
    """By symmetry the UAV is on the line, and direct links of 100 m or more are blocked."""
    x_m, share = (
        a.ravel() for a in np.meshgrid(np.arange(100, 250.0), np.linspace(0.01, 0.99, 99))
    )
    batch = PlanBatch(LINE, len(x_m))
    batch.plans.uav_xy_m[:, 0, 0], batch.plans.band[:] = x_m, [1, 0]
    batch.plans.power_w[:] = 2 * np.c_[share, 1 - share]
    grid = worst_delay(batch.step()).max()
    assert grid <= searched(LINE, worst_delay, 20_000).score < 0.99 * grid


def test_a_known_place_and_power_below_the_budget_are_found():
    def reward(step):
        away_m = np.linalg.norm(step.uav_xy_m[:, 0] - [33, 222], axis=1)
        return -away_m / 100 - np.abs(step.power_w - [0.3, 0.1]).sum(axis=1)

    found = searched(LINE, reward, 40_000).decision
    assert found.uav_xy_m[0] == pytest.approx([33, 222], abs=1)
    assert found.power_w == pytest.approx([0.3, 0.1], abs=0.01)


def test_the_scale_of_a_reward_changes_nothing_and_a_plateau_keeps_the_least_delay():
    found = searched(SMALL, worst_delay)
    assert searched(SMALL, lambda step: 2.0**-70 * worst_delay(step)).decision == found.decision
    raised = searched(SMALL, lambda step: 1e3 + worst_delay(step))
    assert raised.score - 1e3 == pytest.approx(found.score, rel=0.01)
    usual = pdd_agent.solve(SMALL, "search")
    assert found.score == score(SMALL, found.decision, worst_delay)
    assert found.score > score(SMALL, usual.decision, worst_delay)
    for reward in (None, lambda step: np.zeros(len(step.reward))):
        assert searched(SMALL, reward, 500).mean_delay_s <= usual.mean_delay_s * (1 + 1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bad", [np.nan, -np.inf, np.inf])
def test_candidates_that_are_not_finite_are_rejected(bad):
    most_s = 1.2 * pdd_agent.solve(SMALL, "search").mean_delay_s

    def reward(step):
        return np.where(step.mean_delay_s > most_s, bad, np.log(most_s / step.power_w.sum(axis=1)))

    found = searched(SMALL, reward)
    assert most_s / 1.1 < found.mean_delay_s <= most_s


def test_a_time_budget_is_spent_and_reported():
    shares = []
    searched(SMALL, worst_delay, None, seconds=0.3, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1


@pytest.mark.parametrize(
    ("solver", "reward", "message"),
    [
        ("search", worst_delay, "Use the solver reward-search"),
        ("reward-search", 3, "must be a function"),
        ("reward-search", lambda step: step.reward * np.nan, "its start.*returned nan"),
        ("reward-search", lambda step: step.delay, "its start.*AttributeError"),
        ("reward-search", lambda step: step.reward[:1], "one reward per episode"),
    ],
)
def test_a_bad_reward_is_explained(solver, reward, message):
    with pytest.raises(InputError, match=message):
        pdd_agent.solve(SMALL, solver, reward=reward, moves=500)


def test_a_scenario_past_the_limit_is_refused():
    p = Parameters(n_iots=1001, bandwidth_hz=1e7, arrival_rate_per_s=1e-3)
    with pytest.raises(pdd_agent.TooLargeError, match="at most 1,000 IoTs"):
        searched(Scenario.sample(p, 0), None)


def test_solutions_and_evaluations_of_an_earlier_release_get_the_new_fields():
    found = pdd_agent.solve(SMALL, "nearest")
    assert pdd_agent.Solution("nearest", found.decision, 2.0, 0.0, True, ()).score == -2.0
    old, exact = replace(found), evaluate(SMALL, found.decision)
    del vars(old)["score"], vars(exact)["transmit_energy_j"]
    assert pickle.loads(pickle.dumps(old)).score == found.score == -found.mean_delay_s
    assert pickle.loads(pickle.dumps(exact)).transmit_energy_j.shape == (0,)


def test_the_command_prints_and_stores_the_score(cli, tmp_path):
    (tmp_path / "aim.py").write_text("def slowest(step):\n    return -step.cost_s.max(axis=1)\n")
    arguments = ["solve", "--preset", "tiny", "--solver", "reward-search", "--option", "moves=500"]
    arguments += ["--option", f"reward={tmp_path / 'aim.py'}:slowest"]
    code, out, _ = cli(*arguments, "--out", tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    assert code == 0
    assert f"Score       {stored['score']:.6g}" in out
    assert stored["options"]["reward"] == "aim.py:slowest"
    assert "for mean delay only" in cli(*arguments, "--bound")[2]
    assert "reward" not in settings_of("reward-search", {"reward": worst_delay})
