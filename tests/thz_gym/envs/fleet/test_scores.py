"""Scores, rewards and observations, against `evaluate` and plain NumPy."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from episodes import FLEET, episode, make
from fleet_episodes import CHARGE, SERVE, line_episode, played
from reference import mean_delay
from scenarios import corner_scenarios, small_scenarios
from thz_gym import FleetEpisode, Parameters, evaluate, rewards
from thz_gym.envs.blocks import split
from thz_gym.envs.fleet.observation import WINDOW_EDGES


def assert_scored_by_evaluate(deadline_s=30, **settings):
    env = make(FLEET, n_slots=8, **settings)
    arrays = episode(env, seed=1)[1:]
    objects = episode(make(FLEET, n_slots=8, info="objects", **settings), seed=1)[1:]
    sites, schedule, delays_s = env.unwrapped.episode.scenario, env.unwrapped.episode.active, []
    for (seen, _, info, _), (*_, own, scenario), active in zip(
        arrays, objects, schedule, strict=True
    ):
        assert seen in env.observation_space
        assert (info["active"] == active).all()
        delay_s = np.zeros(len(active))
        if active.any():
            assert (scenario.iot_xy_m == sites.iot_xy_m[active]).all()
            assert (own["decision"].uav_xy_m == info["uav_xy_m"][info["uav_mode"] == 0]).all()
            exact = evaluate(scenario, own["decision"])
            delay_s[active] = exact.communication_delay_s + exact.computation_delay_s
            assert info["mean_delay_s"] == pytest.approx(exact.mean_delay_s, rel=1e-7)
            capped_s = np.minimum(delay_s[active], deadline_s).mean()
            assert info["capped_delay_s"] == pytest.approx(capped_s, rel=1e-7)
        assert_allclose(info["communication_delay_s"] + info["computation_delay_s"], delay_s, 1e-7)
        assert (info["late"] == (delay_s > deadline_s)).all()
        for uav, count in enumerate(info["uav_iots"]):
            own_s = delay_s[info["relay"] == uav]
            assert (count, info["uav_late"][uav]) == (len(own_s), (own_s > deadline_s).sum())
            assert_allclose(info["uav_delay_s"][uav], np.minimum(own_s, deadline_s).sum(), 1e-7)
        delays_s += delay_s[active].tolist()
    score_s = np.minimum(delays_s, deadline_s).sum() / max(len(delays_s), 1)
    late_share = np.greater(delays_s, deadline_s).sum() / max(len(delays_s), 1)
    assert info["episode_delay_s"] == pytest.approx(score_s, rel=1e-7)
    assert info["episode_late_share"] == pytest.approx(late_share)
    assert np.mean([step[1] for step in arrays]) == pytest.approx(-score_s, rel=1e-7)
    return late_share


@given(small_scenarios())
def test_each_slot_is_scored_by_evaluate(scenario):
    assert_scored_by_evaluate(scenario=scenario)


@pytest.mark.parametrize("name", corner_scenarios())
def test_odd_scenarios_work(name):
    assert_scored_by_evaluate(scenario=corner_scenarios()[name])


def test_the_deadline_is_a_parameter():
    assert 0 < assert_scored_by_evaluate(12, parameters=Parameters(deadline_s=12)) < 1


def test_a_decision_scores_as_the_papers_formulas_say():
    env = gym.make(FLEET, info="objects", n_slots=20, shift_period_s=100)
    env.reset(seed=0)
    for _ in range(20):
        if info := env.step(SERVE * 2 + CHARGE + SERVE)[4]:
            expected_s = mean_delay(env.unwrapped.scenario, info["decision"])
            assert info["mean_delay_s"] == pytest.approx(expected_s)
            assert len(info["decision"].uav_xy_m) == 3


def test_no_active_iot_costs_nothing_and_no_serving_uav_costs_the_deadline():
    start = line_episode([0, 1, 1, 0], uav_xy_m=[[150, 200]])
    info = played(start, [SERVE, SERVE, CHARGE, CHARGE])
    served_s = info["mean_delay_s"][1]
    assert 0 < served_s < 30 < info["mean_delay_s"][2]
    assert info["capped_delay_s"].tolist() == [0, served_s, 30, 0]
    assert info["episode_delay_s"][-1] == pytest.approx((served_s + 30) / 2)
    assert info["episode_late_share"].tolist() == [0, 0, 0.5, 0.5]
    assert not played(line_episode([0, 0]), [SERVE] * 2)["reward"].any()


def test_the_observation_shows_the_coming_slot_and_the_timetable():
    env = gym.make(FLEET, n_slots=30, shift_period_s=200)
    steps, known = episode(env, seed=3), env.unwrapped.episode
    assert (known.schedule != known.timetable).any()
    timetable = np.vstack([known.timetable, np.zeros((200, 5))])
    for slot, (observation, _, info, _) in enumerate(steps[:-1]):
        seen = split(env.unwrapped.observation_blocks, observation)
        windows = np.split(timetable[slot:], WINDOW_EDGES)[1:-1]
        announced = np.array([window.mean(axis=0) for window in windows]).T
        expected = {
            "iot_active": known.active[slot],
            "group_active": known.schedule[slot],
            "group_size": np.bincount(known.group, minlength=5) / 20,
            "demand": known.active[slot].mean(),
            "group_timetable": announced,
            "demand_timetable": announced[known.group].mean(axis=0),
            "pad_xy": known.pad_xy_m / 200 - 1,
            "time_left": 1 - slot / 30,
            "free_chargers": 1 - (info["uav_mode"] == 3).sum(),
            "uav_mode": np.eye(4)[info["uav_mode"]],
            "uav_to_pad": (known.pad_xy_m - info["uav_xy_m"]) / 400,
        }
        for name, values in expected.items():
            assert_allclose(seen[name], values, atol=1e-6, err_msg=name)
        assert_allclose(seen["uav_battery"][:, 0], info["battery_j"] / 1e5, atol=1e-6)


def test_the_observation_hides_what_the_timetable_does_not_announce():
    def observations(schedule):
        env = gym.make(FLEET, episode=line_episode(schedule, timetable=[[1]] * 5))
        return np.array([step[0] for step in episode(env)])

    differs = (observations([1, 1, 1, 1, 1]) != observations([1, 1, 1, 0, 0])).any(axis=1)
    assert differs[:4].tolist() == [False, False, False, True]


def test_a_reward_function_sees_the_info_and_the_capped_delays():
    steps, start = [], FleetEpisode.sample(seed=0, n_slots=12, shift_period_s=100)
    actions = [SERVE + CHARGE * 3] * 12
    own = played(start, actions, reward=lambda s: steps.append(s) or -s.energy_j.sum(axis=1))
    usual = played(start, actions)
    assert_allclose(own["reward"], -usual["energy_j"].sum(axis=1))
    for name, values in usual.items():
        assert_allclose([getattr(step, name)[0] for step in steps], values, err_msg=name)
    worst_s = (usual["communication_delay_s"] + usual["computation_delay_s"]).max(axis=1)
    assert worst_s.max() > 30
    assert_allclose([rewards.worst_delay(step)[0] for step in steps], -np.minimum(worst_s, 30))
    assert np.isfinite([rewards.delay_and_energy(step) for step in steps]).all()
