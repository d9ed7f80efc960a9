import itertools

import gymnasium as gym
import numpy as np
import pytest

from episodes import FLEET, episode
from fleet_episodes import CHARGE, line_episode, played
from pdd_agent import ByDemand, Drain, Rotate, plan_fleet
from pdd_agent.fleet import formations, search
from scenarios import corner_scenarios
from thz_gym import FleetEpisode, InputError, Parameters, Scenario


def planned_s(known, **options):
    return played(known, plan_fleet(known, **options))["episode_delay_s"][-1]


def brute_force_s(known, places_m):
    """The least score if, in each slot, each UAV charges or flies toward one of these places."""
    n_slots, n_uavs = known.fleet.n_slots, known.parameters.n_uavs
    choices = np.array(list(itertools.product(range(-1, len(places_m)), repeat=n_slots * n_uavs)))
    envs = gym.make_vec(FLEET, len(choices), episode=known, threads=1)
    info = envs.reset()[1]
    for choice in choices.reshape(-1, n_slots, n_uavs).swapaxes(0, 1):
        moves = (np.array(places_m)[choice] - info["uav_xy_m"]) / known.fleet.reach_m
        info = envs.step(np.dstack([moves, choice < 0]).reshape(len(choices), -1))[4]
    return info["episode_delay_s"].min()


@pytest.mark.parametrize("battery_j", [2500, 4000, 5500, 7500])
def test_it_is_as_good_as_brute_force_at_saving_for_a_peak(battery_j):
    sites = Scenario(Parameters(n_uavs=1), [[50, 200]] * 3, [[250, 200]])
    schedule = [[1, 0, 0], [1, 0, 0], [0, 0, 0], [1, 1, 1], [1, 1, 1]]
    start = {"pad_xy_m": [130, 200], "uav_xy_m": [[130, 200]], "start_battery_j": [battery_j]}
    known = FleetEpisode(sites, schedule, charger_w=50, **start)
    least_s = brute_force_s(known, [[x, 200] for x in (100, 120, 140, 160)])
    assert planned_s(known, width=100) <= 1.02 * least_s


@pytest.mark.parametrize("battery_j", [2500, 4000, 6000])
def test_it_is_as_good_as_brute_force_at_sharing_a_charger(battery_j):
    sites = Scenario(Parameters(n_uavs=2), [[50, 200]], [[250, 200]])
    start = {"pad_xy_m": [130, 200], "uav_xy_m": [[130, 200]] * 2}
    known = FleetEpisode(sites, [[1]] * 4, start_battery_j=[battery_j, 0], charger_w=120, **start)
    least_s = brute_force_s(known, [[95, 200], [120, 200]])
    assert planned_s(known, width=100) <= 1.02 * least_s


def test_it_beats_the_best_rule_with_actions_that_can_be_stored():
    small = {"n_slots": 60, "shift_period_s": 300, "battery_j": 25_000, "n_groups": 3}
    known = FleetEpisode.sample(Parameters(n_iots=9), 0, **small)
    actions, env = plan_fleet(known, width=50), gym.make(FLEET, episode=known)
    assert all(action in env.action_space for action in actions)
    assert (actions == (np.rint(1000 * actions.astype(float)) / 1000).astype(np.float32)).all()
    assert (actions == plan_fleet(known, width=50)).all()
    rule_s = episode(env, ByDemand(env))[-1][2]["episode_delay_s"]
    assert played(known, actions)["episode_delay_s"][-1] < 0.95 * rule_s


@pytest.mark.parametrize(
    ("n_uavs", "n_chargers", "battery_j"), [(1, 1, 4e3), (3, 3, 4e3), (3, 1, 1e4), (2, 2, 1e6)]
)
def test_it_beats_every_rule_away_from_the_defaults(n_uavs, n_chargers, battery_j):
    small = {"n_slots": 30, "shift_period_s": 150, "n_groups": 2, "n_chargers": n_chargers}
    known = FleetEpisode.sample(
        Parameters(n_iots=8, n_uavs=n_uavs), 0, battery_j=battery_j, **small
    )
    env, own_s = gym.make(FLEET, episode=known), planned_s(known, width=30)
    for rule in (Drain, Rotate, ByDemand):
        assert own_s < episode(env, rule(env))[-1][2]["episode_delay_s"]


def test_a_rule_that_does_better_than_the_search_is_taken(monkeypatch):
    known = line_episode([1] * 8)
    monkeypatch.setattr(search.FleetSearch, "plan", lambda *_: np.float32([CHARGE] * 8))
    env = gym.make(FLEET, episode=known)
    rules_s = [episode(env, r(env))[-1][2]["episode_delay_s"] for r in (Drain, Rotate, ByDemand)]
    assert planned_s(known) == pytest.approx(min(rules_s), rel=1e-3)


def test_more_work_gets_less_effort_for_each_formation(monkeypatch):
    efforts = []

    def noting(arrays, known, effort, rng):
        efforts.append(effort)
        return formations.with_formations(arrays, known, 1e-9, rng)

    monkeypatch.setattr(search, "with_formations", noting)
    sites = Scenario.sample(Parameters(n_iots=200, n_mecs=40, n_uavs=2), 0)
    for n_slots in (1, 30, 60):
        schedule = np.random.default_rng(0).random((n_slots, 200)) < 0.5
        search.FleetSearch.of(FleetEpisode(sites, schedule), np.random.default_rng(0))
    assert efforts[0] == 1 > efforts[1] == pytest.approx(2 * efforts[2], rel=0.05)


@pytest.mark.parametrize("name", ["no UAVs", "one IoT", "same spot", "far origin", "water line"])
def test_odd_scenarios_are_planned(name):
    sites = corner_scenarios()[name]
    known = FleetEpisode(sites, [[0], [1], [1]], [0] * len(sites.iot_xy_m))
    landed = played(known, [CHARGE * sites.parameters.n_uavs] * 3)
    assert planned_s(known, width=5) <= landed["episode_delay_s"][-1]


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="width is 0"):
        plan_fleet(line_episode([1]), width=0)
    with pytest.raises(InputError, match="must be a FleetEpisode"):
        plan_fleet(Scenario.sample(seed=0))
    with pytest.raises(ValueError, match="ByDemand"):
        plan_fleet(line_episode([1], 13))
