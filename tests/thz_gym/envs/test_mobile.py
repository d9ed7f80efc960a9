import json

import gymnasium as gym
import numpy as np
import pytest

from episodes import MOBILE, episode
from pdd_agent import Hover
from thz_gym import Parameters, Scenario, evaluate
from thz_gym.envs.blocks import split
from thz_gym.envs.mobile.track import Track


def test_a_seed_gives_the_same_movements_whatever_the_agent_does():
    env, track = gym.make(MOBILE, n_slots=30), Track.sample(None, 4, n_slots=30)
    for agent in (None, Hover(env)):
        assert [step[3] for step in episode(env, agent, seed=4)] == [
            track.start,
            *track.scenarios(),
        ]


def test_a_stored_track_plays_as_its_seed_does():
    p = Parameters.preset("mixed")
    track = Track.from_json(json.loads(json.dumps(Track.sample(p, 9, n_slots=8).to_json())))
    env = gym.make(MOBILE, parameters=p, n_slots=8)
    seeded = episode(env, seed=9)
    for stored in (episode(env, options={"track": track}), episode(gym.make(MOBILE, track=track))):
        for one, other in zip(seeded, stored, strict=True):
            assert one[0].tolist() == other[0].tolist() and one[1:] == other[1:]


def test_a_track_of_ones_own_keeps_its_coordinates():
    start = Scenario(Parameters(n_uavs=1), [[-900, 50], [-700, 80]], [[-800, 0]])
    moved = [[[-897, 54], [-700, 80]]]
    env = gym.make(MOBILE, track=Track(start, moved, [[1, 2]], uav_xy_m=[[-850, 20]]))
    _, _, info, scenario = episode(env, Hover(env))[-1]
    assert scenario.iot_xy_m.tolist() == moved[0]
    assert info["decision"].uav_xy_m.tolist() == [[-850, 20]]
    assert info["mean_delay_s"] == pytest.approx(evaluate(scenario, info["decision"]).mean_delay_s)


@pytest.mark.parametrize("area_m", [50, 4000])
@pytest.mark.parametrize("moved", [[[-51, 0], [50, -50]], [[-53, 0], [52, -54]]])
def test_the_outermost_iot_may_walk_outward(area_m, moved):
    start = Scenario(Parameters(n_uavs=1, area_m=area_m), [[-50, 0], [50, -50]], [[0, -20]])
    track = Track(start, [moved], [[1.2, 1.2]])
    assert Track.from_json(track.to_json()) == track
    env = gym.make(MOBILE, track=track)
    observation, _, info, scenario = episode(env, seed=0)[-1]
    np.testing.assert_allclose(scenario.iot_xy_m, moved)
    assert info["mean_delay_s"] == pytest.approx(evaluate(scenario, info["decision"]).mean_delay_s)
    seen = split(env.unwrapped.observation_blocks, observation)["iot_xy"]
    half_m = env.unwrapped.parameters.area_m / 2
    np.testing.assert_allclose(half_m * (seen[1] - seen[0]), np.diff(moved, axis=0)[0], rtol=1e-4)


def test_uavs_keep_their_top_speed_even_when_crowded():
    env = gym.make(MOBILE, area_m=40, n_uavs=6, min_separation_m=8, uav_speed_m_per_s=3)
    xy_m = np.array([info["decision"].uav_xy_m for _, _, info, _ in episode(env, seed=0)])
    assert np.linalg.norm(np.diff(xy_m, axis=0), axis=2).max() == pytest.approx(3)


def test_iots_move_far_in_groups_and_rates_drift():
    track = Track.sample(seed=0)
    moves_m = track.iot_xy_m[-1] - track.start.iot_xy_m
    assert len(np.unique(moves_m.round(6), axis=0)) == 4
    assert np.linalg.norm(moves_m, axis=1).mean() > 50
    assert 0.05 < track.arrival_rate_per_s.std() < 0.4


def test_rates_drift_within_what_nearly_full_servers_carry():
    env = gym.make(MOBILE, n_iots=26, arrival_spread=0.9)
    for _, _, info, scenario in episode(env, seed=1):
        assert evaluate(scenario, info["decision"]).server_load_per_s.max() < 8


def test_the_observed_velocity_is_the_coming_move():
    env = gym.make(MOBILE, n_slots=2)
    (observation, _, _, before), (_, _, _, after), _ = episode(env, seed=0)
    velocity = split(env.unwrapped.observation_blocks, observation)["iot_velocity"]
    np.testing.assert_allclose(5 * velocity, after.iot_xy_m - before.iot_xy_m, atol=1e-5)


def test_a_track_and_a_scenario_together_are_refused():
    both = {"track": Track.sample(), "scenario": Scenario.sample()}
    for call in (lambda: gym.make(MOBILE, **both), lambda: gym.make(MOBILE).reset(options=both)):
        with pytest.raises(ValueError, match="not both"):
            call()


def test_a_track_of_another_length_is_refused():
    with pytest.raises(ValueError, match=r"n_slots=3.*track=track"):
        gym.make(MOBILE).reset(options={"track": Track.sample(n_slots=3)})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 3}, "format 3, but this release reads formats 1 to 2. Upgrade"),
        ({"iot_xy_m": [[1, 2]]}, "iot_xy_m must hold"),
        ({"iot_xy_m": [[[999, 0]] * 5]}, "outside the area"),
        ({"iot_speed_m_per_s": 0.1}, "An IoT moves"),
        ({"iot_xy_m": [[[1, 2]]] * 5}, "transposed"),
        ({"arrival_rate_per_s": [[1]] * 5}, "transposed"),
        ({"arrival_rate_per_s": [[1, 1, None, 1, 1]]}, "nan in slot 0 for IoT 2"),
        ({"arrival_rate_per_s": [[1] * 5, [1] * 4]}, r"arrival_rate_per_s\[1\] is"),
        ({"arrival_rate_per_s": [[7] * 5]}, "Slot 0: .*capacity"),
        ({"arrival_rate_per_s": [[1, -2, 1, 1, 1]]}, "-2 in slot 0 for IoT 1.*positive"),
        ({"arrival_rate_per_s": [[1] * 5] * 2}, "2 of rates"),
        ({"uav_xy_m": [[1, 1], [1, 1]]}, "apart"),
    ],
)
def test_a_broken_track_says_why(change, cause):
    stored = Track.sample(Parameters.preset("tiny"), 0, n_slots=1).to_json()
    with pytest.raises(ValueError, match=cause):
        Track.from_json(stored | change)


def test_an_environment_shows_the_track_that_it_plays():
    envs = gym.make_vec("THzMEC-Mobile-v0", 2, n_slots=4)
    envs.reset(seed=7)
    envs.step(np.ones((2, 6)))
    assert list(envs.get_attr("track")) == [Track.sample(seed=s, n_slots=4) for s in (7, 8)]
