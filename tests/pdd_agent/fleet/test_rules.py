import gymnasium as gym
import numpy as np
import pytest

from episodes import FLEET, MOBILE, episode, make
from fleet_episodes import line_episode
from pdd_agent import ByDemand, Descend, Drain, PDDAgent, Rotate
from pdd_agent.fleet.constants import RANGES, TUNED
from scenarios import corner_scenarios
from thz_gym import InputError

RULES = (Drain, Rotate, ByDemand)


def infos(rule, **settings):
    env = gym.make(FLEET, **settings)
    steps = episode(env, rule(env), seed=0)[1:]
    return {key: np.array([step[2][key] for step in steps]) for key in steps[0][2]}


def score_s(rule, **settings):
    envs = gym.make_vec(FLEET, 12, **settings)
    agent, observations = rule(envs), envs.reset(seed=10**8)[0]
    for _ in range(envs.description.fleet.n_slots):
        observations, *_, info = envs.step(agent.predict(observations)[0])
    return info["episode_delay_s"].mean()


def test_each_rule_beats_the_simpler_one():
    assert score_s(Drain) > score_s(Rotate) > score_s(ByDemand)


@pytest.mark.parametrize("battery_j", [4e3, 1e4, 1e5])
def test_by_demand_keeps_up_with_drain_and_loses_nothing_by_more_chargers(battery_j):
    settings = {"battery_j": battery_j, "n_slots": 120}
    one_s, four_s = (score_s(ByDemand, n_chargers=n, **settings) for n in (1, 4))
    assert four_s <= score_s(Drain, n_chargers=4, **settings)
    assert four_s < 1.04 * one_s


def test_drain_flies_until_the_battery_is_empty():
    info = infos(Drain, episode=line_episode([1] * 40, battery_j=20_000))
    landed = np.flatnonzero(info["uav_mode"][:, 0])[0]
    assert info["battery_j"][landed] < 2500
    assert (info["uav_mode"][landed:] == 0).any()


def test_rotate_keeps_its_group_while_by_demand_lands_for_a_pause():
    pause = line_episode([1] * 10 + [0] * 30 + [1] * 10, 4)
    rotate, by_demand = (
        (infos(rule, episode=pause)["uav_mode"] == 0).sum(axis=1) for rule in (Rotate, ByDemand)
    )
    assert np.median(rotate[12:30]) == round(4 * TUNED["rotate"]["serving_share"])
    assert not by_demand[12:30].any()
    assert by_demand[40:].all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", corner_scenarios())
def test_odd_scenarios_give_actions_in_the_space(name):
    env = make(FLEET, scenario=corner_scenarios()[name])
    observations = np.array([step[0] for step in episode(env, seed=0)])
    for rule in RULES:
        actions = rule(env).predict(observations)[0]
        assert all(action in env.action_space for action in actions)
        assert (rule(env).predict(observations[2])[0] == actions[2]).all()


def test_the_constants_lie_in_their_ranges():
    for constants in TUNED.values():
        assert all(RANGES[k][0] <= value <= RANGES[k][1] for k, value in constants.items())


@pytest.mark.parametrize(
    ("agent", "env_id", "fix"),
    [(ByDemand, MOBILE, FLEET), (Descend, FLEET, MOBILE), (PDDAgent, FLEET, "plan_fleet")],
)
def test_an_agent_for_another_environment_is_refused(agent, env_id, fix):
    with pytest.raises(InputError, match=fix):
        agent(gym.make(env_id))
