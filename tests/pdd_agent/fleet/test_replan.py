import gymnasium as gym
import numpy as np
import pytest

from episodes import FLEET, episode, make
from fleet_episodes import line_episode
from pdd_agent import ByDemand, Replan, TooLargeError
from pdd_agent.fleet.forecast import Forecast
from scenarios import corner_scenarios
from thz_gym import FleetEpisode, Parameters
from thz_gym.envs.blocks import split

FEW = Parameters(n_iots=9)
SHORT = {"n_slots": 48, "shift_period_s": 300, "battery_j": 25_000, "n_groups": 3}


def actions_and_score(agent_type, known):
    env, actions = gym.make(FLEET, episode=known), []
    agent, observation = agent_type(env), env.reset()[0]
    for _ in range(known.fleet.n_slots):
        actions.append(agent.predict(observation)[0])
        observation, *_, info = env.step(actions[-1])
    return np.array(actions), info["episode_delay_s"]


def forecasts(known):
    """Before each slot, the timetable and the expected demand."""
    env, forecast = gym.make(FLEET, episode=known), Forecast(*known.schedule.shape)
    for slot, step in enumerate(episode(env)[:-1]):
        seen = split(env.unwrapped.observation_blocks, step[0])
        forecast.see(slot, seen["group_active"] > 0, seen["group_timetable"])
        yield forecast.timetable(), forecast.expected()


def test_a_change_to_the_future_schedule_changes_no_action_before_it():
    known, found = FleetEpisode.sample(FEW, 0, **SHORT), []
    for change in (False, True):
        schedule = known.schedule ^ (change & (np.arange(48) >= 21))[:, None]
        other = FleetEpisode(known.scenario, schedule, known.group, known.timetable, battery_j=25e3)
        found.append(actions_and_score(Replan, other)[0])
    np.testing.assert_array_equal(found[0][:21], found[1][:21])
    assert (found[0][21] != found[1][21]).any()


@pytest.mark.parametrize("parameters", [FEW, Parameters.preset("unequal", n_iots=9)])
def test_it_beats_the_best_rule(parameters):
    known = [FleetEpisode.sample(parameters, seed, **SHORT) for seed in range(2)]
    own_s, rule_s = (sum(actions_and_score(a, k)[1] for k in known) for a in (Replan, ByDemand))
    assert own_s < 0.95 * rule_s


def test_each_row_and_each_episode_has_its_own_memory():
    settings = {"parameters": FEW, **SHORT, "n_slots": 10}
    envs, env = gym.make_vec(FLEET, 2, **settings), gym.make(FLEET, **settings)
    together, alone, observations = Replan(envs), Replan(env), envs.reset(seed=0)[0]
    for _ in range(10):
        observations, *_, info = envs.step(together.predict(observations)[0])
    for seed in (1, 0, 0):
        assert (
            episode(env, alone, seed=seed)[-1][2]["episode_delay_s"]
            == info["episode_delay_s"][seed]
        )


def test_the_windows_tell_the_timetable():
    known = FleetEpisode.sample(FEW.replace(n_uavs=0), 3, n_slots=260)
    for slot, (due, _) in enumerate(forecasts(known)):
        assert len(due) == min(192, 260 - slot)
        wrong = (due != known.timetable[slot : slot + 192]).mean()
        assert wrong < 0.1 if slot < 64 else wrong == 0


def test_a_late_shift_is_awaited_and_then_taken_as_cancelled():
    timetable = np.reshape([0] * 5 + [1] * 60 + [0] * 5, (-1, 1))
    expected = [x[:, 0] for _, x in forecasts(line_episode([0] * 70, 0, timetable=timetable))]
    assert not expected[7][0] and expected[7][10:50].all()
    assert not expected[20].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["no UAVs", "one IoT", "same spot", "far origin", "water line"])
def test_odd_scenarios_and_any_order_give_actions_in_the_space(name):
    env = make(FLEET, scenario=corner_scenarios()[name], n_slots=3)
    agent = Replan(env)
    for step in episode(env, agent, seed=0)[::-1]:
        assert agent.predict(step[0])[0] in env.action_space


def test_too_large_a_fleet_is_refused():
    with pytest.raises(TooLargeError, match="ByDemand"):
        Replan(gym.make(FLEET, n_uavs=13))
