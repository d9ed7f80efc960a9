"""Flight, batteries and chargers."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from episodes import FLEET
from fleet_episodes import CHARGE, SERVE, line_episode, played, power_w
from thz_gym.envs.fleet.dynamics import CHARGING, RETURNING, SERVING, WAITING
from thz_gym.envs.fleet.settings import flight_power_w

SETTINGS = st.fixed_dictionaries(
    {
        "n_uavs": st.integers(1, 5),
        "n_chargers": st.integers(1, 3),
        "battery_j": st.sampled_from([2500, 9000, 30_000]),
        "charger_w": st.sampled_from([0, 150, 2000]),
        "slot_s": st.sampled_from([2, 10]),
        "uav_speed_m_per_s": st.sampled_from([3, 10, 30]),
        "min_separation_m": st.sampled_from([1, 20]),
        "area_m": st.sampled_from([100, 400]),
        "uav_power_w": st.sampled_from([2, 50]),
    }
)


def at_random(settings, seed):
    """The episode, and its infos from the reset on. Wishes last a while, and moves are extreme."""
    env = gym.make(FLEET, n_iots=6, n_slots=40, shift_period_s=100, **settings)
    rng, steps = np.random.default_rng(seed), [env.reset(seed=seed)]
    action = np.zeros((settings["n_uavs"], 3))
    for _ in range(40):
        drawn = rng.choice([-3, -1, 0, 0.1, 1], action.shape)
        action = np.where(rng.random(action.shape) < 0.4, drawn, action)
        steps.append(env.step(action.ravel())[::4])
    assert all(observation in env.observation_space for observation, _ in steps)
    infos = {key: np.array([info[key] for _, info in steps]) for key in steps[0][1]}
    return env.unwrapped.episode, infos


def test_the_power_model_gives_its_check_values():
    assert_allclose(flight_power_w(np.array([0, 10, 20])), [168.48, 126.03, 178.30], atol=0.005)
    speeds = np.linspace(0, 60, 50)
    assert_allclose(flight_power_w(speeds), power_w(speeds), rtol=1e-9)


@given(SETTINGS, st.integers(0, 1000))
def test_energy_balances(settings, seed):
    episode, info = at_random(settings, seed)
    fleet, mode = episode.fleet, info["uav_mode"][1:]
    flown_m = np.linalg.norm(np.diff(info["uav_xy_m"], axis=0), axis=2)
    relayed = info["relay"][1:, :, None] == np.arange(settings["n_uavs"])
    radio_w = (info["power_w"][1:, :, None] * relayed).sum(axis=1)
    serving_j = (power_w(flown_m / fleet.slot_s) + radio_w) * fleet.slot_s
    returning_j = power_w(fleet.uav_speed_m_per_s) * flown_m / fleet.uav_speed_m_per_s
    used_j = np.select([mode == SERVING, mode == RETURNING], [serving_j, returning_j])
    room_j = fleet.battery_j - info["battery_j"][:-1]
    gained_j = (mode == CHARGING) * np.minimum(fleet.charger_w * fleet.slot_s, room_j)
    assert_allclose(info["energy_j"][1:], used_j, atol=1e-6)
    assert_allclose(info["charged_j"][1:], gained_j, atol=1e-6)
    assert_allclose(info["episode_energy_j"][1:], used_j.sum(axis=1).cumsum(), atol=1e-6)
    left_j = episode.start_battery_j + (gained_j - used_j).cumsum(axis=0)
    assert_allclose(info["battery_j"][1:], left_j, atol=1e-6)


@given(SETTINGS, st.integers(0, 1000))
def test_no_action_breaks_a_limit(settings, seed):
    episode, info = at_random(settings, seed)
    fleet, xy_m, mode = episode.fleet, info["uav_xy_m"], info["uav_mode"]
    assert np.linalg.norm(np.diff(xy_m, axis=0), axis=2).max() <= fleet.reach_m * (1 + 1e-9)
    assert 0 <= xy_m.min() <= xy_m.max() <= settings["area_m"]
    assert 0 <= info["battery_j"].min() <= info["battery_j"].max() <= fleet.battery_j
    away_m = np.linalg.norm(xy_m - episode.pad_xy_m, axis=2)
    return_j = power_w(fleet.uav_speed_m_per_s) * away_m / fleet.uav_speed_m_per_s
    assert (info["battery_j"] >= return_j - 1e-6).all()
    assert (mode == CHARGING).sum(axis=1).max() <= fleet.n_chargers
    landed = mode[1:] >= WAITING
    assert not (away_m[1:] + away_m[:-1])[landed].any()
    for slot_xy_m, serving, relay in zip(xy_m, mode == SERVING, info["relay"], strict=True):
        apart_m = np.linalg.norm(slot_xy_m[serving, None] - slot_xy_m[serving], axis=2)
        assert (
            apart_m[np.triu_indices(serving.sum(), 1)] > settings["min_separation_m"] - 1e-6
        ).all()
        assert serving[relay[relay >= 0]].all()


def test_a_uav_serves_until_its_battery_just_suffices_for_the_return():
    """A slot takes 1,705 J with the radio, and the 150 m to the pad take 1,890 J."""
    for battery_j, slots in ((5290, 1), (5310, 2)):
        episode = line_episode([1] * 6, uav_xy_m=[[150, 50]], start_battery_j=[battery_j])
        modes = played(episode, [SERVE] * 6)["uav_mode"][:, 0]
        assert modes[: slots + 2].tolist() == [SERVING] * slots + [RETURNING] * 2


def test_the_emptiest_uav_takes_the_charger_and_keeps_it_until_it_is_full():
    start = {"uav_xy_m": [[150, 200]] * 3, "start_battery_j": [5000, 1000, 2000]}
    info = played(line_episode([0] * 8, 3, battery_j=10_000, **start), [CHARGE * 3] * 8)
    assert np.argwhere(info["uav_mode"] == CHARGING)[:, 1].tolist() == [1, 1, 1, 2, 2, 0, 0]
    assert info["battery_j"][-1].tolist() == [10_000] * 3


def test_two_uavs_cannot_take_off_to_the_same_spot():
    episode = line_episode([1, 1], 2, uav_xy_m=[[150, 200]] * 2)
    info = played(episode, [SERVE * 2, [*SERVE, 0.5, 0, -1]])
    assert info["uav_mode"].tolist() == [[SERVING, WAITING], [SERVING, SERVING]]
    assert info["uav_xy_m"][-1, 1] == pytest.approx([200, 200])
