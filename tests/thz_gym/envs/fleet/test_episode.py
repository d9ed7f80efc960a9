"""`FleetEpisode`, and the keywords that draw one."""

import json

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from episodes import FLEET, assert_same, episode
from fleet_episodes import CHARGE, SERVE, line_episode, played
from thz_gym import FleetEpisode, InputError, Scenario


def test_a_seed_plays_the_sampled_episode_which_comes_back_from_json():
    settings = {"n_slots": 9, "slot_s": 5, "n_groups": 3, "shift_period_s": 30, "n_chargers": 2}
    env, sampled = gym.make(FLEET, **settings), FleetEpisode.sample(seed=7, **settings)
    drawn = episode(env, seed=7)
    assert env.unwrapped.episode == sampled
    stored = FleetEpisode.from_json(json.loads(json.dumps(sampled.to_json())))
    assert stored == sampled
    assert_same(episode(gym.make(FLEET, episode=stored)), drawn)
    assert_same(episode(env, options={"episode": stored}), drawn)
    env.reset()
    assert env.unwrapped.episode != sampled


def test_the_keywords_shape_the_shifts_and_place_the_pad():
    sure = {"shift_jitter_s": 0, "surprise_chance": 0}
    exact = FleetEpisode.sample(seed=0, pad_xy_m=[3, 4], **sure)
    assert (exact.schedule == exact.timetable).all()
    assert exact.pad_xy_m.tolist() == [3, 4]
    often = FleetEpisode.sample(seed=0, n_slots=4000, shift_period_s=400, **sure).schedule
    assert often.mean() == pytest.approx(0.55, abs=0.03)  # Shifts last 0.2 to 0.9 periods.
    assert np.diff(often, axis=0).sum(axis=0).mean() == pytest.approx(2 * 100, rel=0.1)


def test_own_sites_play_alike_in_any_coordinates():
    near = FleetEpisode.sample(seed=1, n_slots=12, shift_period_s=60)
    sites, shift_m = near.scenario, np.array([-5e4, 3e5])
    far = FleetEpisode(
        Scenario(sites.parameters, sites.iot_xy_m + shift_m, sites.mec_xy_m + shift_m),
        near.schedule.tolist(),
        near.group,
        pad_xy_m=near.pad_xy_m + shift_m,
        uav_xy_m=near.uav_xy_m + shift_m,
        start_battery_j=near.start_battery_j,
    )
    here, there = (played(e, [SERVE * 2 + CHARGE * 2] * 12) for e in (near, far))
    assert_allclose(there["uav_xy_m"] - shift_m, here["uav_xy_m"], atol=1e-6)
    for name in ("reward", "battery_j", "uav_mode"):
        assert_allclose(there[name], here[name], rtol=1e-7)


def test_the_area_grows_to_hold_the_pad():
    info = played(line_episode([1] * 12, pad_xy_m=[-900, 200]), [CHARGE] * 12)
    assert info["uav_xy_m"][-1].tolist() == [[-900, 200]]
    assert info["charged_j"][-1] > 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"n_charger": 2}, "Did you mean 'n_chargers'"),
        ({"n_chargers": 0}, "n_chargers is 0"),
        ({"battery_j": float("nan")}, "battery_j is nan"),
        ({"slot_s": "long"}, "slot_s is 'long'"),
        ({"surprise_chance": 2}, "from 0 to 1"),
        ({"pad_xy_m": [1, 2, 3]}, r"one \[x, y\] pair"),
        ({"pad_xy_m": [500, 0]}, "outside the area"),
        ({"episode": 3}, "must be a FleetEpisode"),
        ({"episode": line_episode([1]), "pad_xy_m": [0, 0]}, "not both"),
        ({"episode": line_episode([1]), "n_slots": 2}, "n_slots is 1, not 2"),
    ],
)
def test_bad_keywords_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(FLEET, **settings).reset()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"timetable": [[2]]}, "has 2 in slot 0 for group 0.*0 or 1"),
        ({"timetable": [[1], ["on"]]}, r"timetable\[1\]\[0\] is 'on'"),
        ({"timetable": [[1], [1, 0]]}, r"timetable\[1\] is \[1, 0\]"),
        ({"timetable": [[1], [1]]}, "shape"),
        ({"group": [1]}, "from 0 to 0"),
        ({"start_battery_j": [-1]}, "from 0 to 100000 J"),
        ({"uav_xy_m": [[0, 0]], "start_battery_j": [10]}, "flight to the pad"),
        ({"n_uavs": 2, "uav_xy_m": [[9, 9], [9, 9]]}, "apart"),
        ({"battery": 1}, "Did you mean 'battery_j'"),
    ],
)
def test_a_bad_episode_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        line_episode([1], **settings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 3}, "format 3, but this release reads formats 1 to 2. Upgrade"),
        ({"format": "1"}, "format '1', but this release reads formats 1 to 2. It is damaged"),
        ({"n_slots": 2.5}, "n_slots is 2.5"),
        ({"schedule": [[0, 2]]}, r"schedule\[0\]\[1\] is 2"),
        ({"group": None}, "has no 'group'"),
        ({"schedule": [[1, 0]]}, "rising slots"),
        ({"timetable": []}, "each of 1 groups"),
    ],
)
def test_a_bad_stored_episode_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        FleetEpisode.from_json(line_episode([1, 0]).to_json() | change)


def test_a_stored_episode_is_an_object_whose_whole_numbers_may_have_a_point():
    original = line_episode([1, 0])
    text = json.dumps(original.to_json())
    assert FleetEpisode.from_json(json.loads(text, parse_int=float)) == original
    with pytest.raises(InputError, match=r"json\.loads"):
        FleetEpisode.from_json(text)


def test_a_transposed_table_is_named(caplog):
    sites, groups = Scenario.sample(seed=0), np.arange(20) % 4
    for arguments in (
        [np.ones((20, 1440))],
        [np.ones((4, 3)), groups],
        [np.ones((9, 4)), groups, np.ones((4, 9))],
    ):
        with pytest.raises(InputError, match="transposed"):
            FleetEpisode(sites, *arguments)
    assert "transposed" not in caplog.text
    FleetEpisode(sites, np.ones((4, 360)), groups)
    assert "transposed" in caplog.text


def test_shifts_drawn_in_parts_are_those_drawn_at_once(monkeypatch):
    at_once = FleetEpisode.sample(seed=0, shift_period_s=70)
    monkeypatch.setattr("thz_gym.envs.fleet.setup._CYCLES_AT_ONCE", 8)
    assert FleetEpisode.sample(seed=0, shift_period_s=70) == at_once
