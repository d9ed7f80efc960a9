import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from episodes import FLEET
from fleet_episodes import CHARGE, line_episode
from thz_gym.envs.fleet import picture


def test_the_picture_shows_the_batteries_and_the_latest_flights(monkeypatch):
    figures, draw = [], picture.draw_fleet
    monkeypatch.setattr(picture, "draw_fleet", lambda *a: figures.append(a[0]) or draw(*a))
    env = gym.make(FLEET, episode=line_episode([1] * 10, 2), render_mode="rgb_array")
    env.reset()
    infos = [env.step([0.1, 0.1, -1, *CHARGE])[4] for _ in range(10)]
    env.render()
    ground, batteries, *_ = figures[0].axes
    assert [bar.get_width() for bar in batteries.patches] == pytest.approx(
        infos[-1]["battery_j"] / 1e5
    )
    assert [text.get_text() for text in batteries.get_yticklabels()] == ["U0 serving", "U1 waiting"]
    for age, lines in enumerate(ground.collections[:7]):
        ends_m = np.stack([infos[8 - age]["uav_xy_m"], infos[9 - age]["uav_xy_m"]], axis=1)
        assert_allclose(lines.get_segments(), ends_m)


def test_a_slot_without_iots_or_uavs_is_drawn():
    env = gym.make(FLEET, episode=line_episode([0], 0), render_mode="rgb_array")
    env.reset()
    env.step([])
    assert env.render().shape == (720, 960, 3)
