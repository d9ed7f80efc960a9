"""Objects that arrive with read-only arrays, as joblib, Ray and Dask hand them to a worker."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
import thz_gym
from episodes import BUILT_IN_IDS, FLEET, MOBILE, PLACEMENT, assert_same, episode, few_slots
from thz_bench import load_policy
from thz_bench.policies import shipped
from thz_gym.envs.mobile.track import Track


def handed_over(thing):
    buffers = []
    data = pickle.dumps(thing, 5, buffer_callback=buffers.append)
    assert buffers
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
@pytest.mark.parametrize("n", [None, 2])
def test_an_environment_and_its_policy_play_on(env_id, n):
    settings = {"preset": "tiny"} | few_slots(env_id, 2)
    env = gym.make_vec(env_id, n, **settings) if n else gym.make(env_id, **settings)
    observation, action = env.reset(seed=0)[0], env.action_space.sample()
    if any(card.env_id == env_id for card in shipped()):  # A new id may have no policy yet.
        policy = load_policy(env_id, env)
        action = policy.predict(observation)[0]
        assert_same(handed_over(policy).predict(handed_over(observation))[0], action)
    other = handed_over(env)
    assert_same(other.step(handed_over(np.asarray(action))), env.step(action))
    assert_same(other.reset(), env.reset())
    moved = thz_gym.Scenario(env.unwrapped.parameters, [[-9, -9]] * 5, [[0, 0]] * 2)
    given = {"scenario": moved}  # Its origin is written too.
    assert_same(other.reset(options=given), env.reset(options=given))


def test_the_parallel_form_plays_on():
    pytest.importorskip("pettingzoo")
    env = thz_gym.parallel_env(PLACEMENT, preset="tiny")
    env.reset(seed=0)
    other, actions = handed_over(env), dict.fromkeys(env.agents, (1, 0))
    assert_same(other.step(actions), env.step(actions))


def test_records_are_played_solved_and_scored():
    scenario = thz_gym.Scenario.sample(thz_gym.Parameters.preset("tiny"), 0)
    found = pdd_agent.solve(scenario, "nearest")
    assert pdd_agent.solve(handed_over(scenario), "nearest").decision == found.decision
    score = thz_gym.evaluate(handed_over(scenario), handed_over(found.decision))
    assert score.mean_delay_s == found.mean_delay_s
    for env_id, name, record in (
        (MOBILE, "track", Track.sample(seed=0, n_slots=2)),
        (FLEET, "episode", thz_gym.FleetEpisode.sample(seed=0, n_slots=2)),
    ):
        ends = [episode(gym.make(env_id, **{name: x}))[-1] for x in (record, handed_over(record))]
        assert_same(*ends)
