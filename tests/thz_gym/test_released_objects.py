"""Pickles and specs that commit a010f0e stored still load, though their modules have moved."""

import lzma
import pickle

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import thz_gym
from scenarios import FIXTURES


@pytest.fixture
def stored():
    return pickle.loads(lzma.decompress((FIXTURES / "released" / "objects.pickle.xz").read_bytes()))


def test_values_come_back_whole(stored):
    values, texts = zip(*stored["values"], strict=True)
    assert tuple(map(repr, values)) == texts
    table, p, scenario, solution, decision, track, episode, *_ = values
    assert p == thz_gym.Parameters.preset("tiny", absorption=table)
    assert (scenario, solution.decision) == (thz_gym.Scenario.sample(p, 0), decision)
    assert thz_gym.evaluate(scenario, decision).mean_delay_s == pytest.approx(solution.mean_delay_s)
    for value in (track, episode):
        assert type(value).from_json(value.to_json()).to_json() == value.to_json()


def test_agents_play_on_in_pickled_environments_and_in_those_of_specs(stored):
    assert len(stored["plays"]) == 5
    for begun, spec, agent, observation, reward in stored["plays"]:
        made = gym.make(EnvSpec.from_json(spec))
        assert made.reset(seed=0)[0] == pytest.approx(observation, abs=1e-6)
        for env in (begun, made):
            assert env.step(agent.predict(observation)[0])[1] == pytest.approx(reward, rel=1e-5)


def test_a_pickled_vector_environment_plays_on(stored):
    made = gym.make_vec("THzMEC-v0", 2, preset="tiny", autoreset_mode="SameStep")
    made.reset(seed=0)
    for _ in range(2):
        actions = made.action_space.sample()
        assert stored["envs"].step(actions)[1] == pytest.approx(made.step(actions)[1])
