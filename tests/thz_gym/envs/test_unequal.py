"""Environments with unequal servers and task sizes."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import pdd_agent
from episodes import (
    FLEET,
    JOINT,
    MOBILE,
    PLACEMENT,
    all_nodes,
    assert_copies_play_alike,
    assert_play_alike,
    episode,
    every_deciding_env,
    every_env,
    final_delay_s,
    first_info_form,
    make,
    vector_pair,
)
from pdd_agent.agents.base import observed_scenario
from scenarios import corner_scenarios
from thz_gym import FleetEpisode, InputError, Parameters, Scenario, Track, score
from thz_gym.envs.blocks import split
from thz_gym.envs.core import hooks

UNEQUAL = Parameters.preset("unequal")
NODE_BLOCKS = {"task_size": (20,), "mec_units": (4,), "mec_capacity": (4,), "node_means": (3,)}


@every_deciding_env
def test_the_blocks_follow_the_usual_ones_and_show_each_node(env_id):
    env, equal = make(env_id, preset="unequal"), make(env_id, preset="paper")
    blocks = env.unwrapped.observation_blocks
    assert list(blocks.items()) == [
        *equal.unwrapped.observation_blocks.items(),
        *NODE_BLOCKS.items(),
    ]
    scenario = Scenario.sample(UNEQUAL, 3)
    for observation, *_ in episode(env, seed=3):
        seen, capacity = split(blocks, observation), scenario.server_capacity_per_s
        assert seen["task_size"] == pytest.approx(scenario.task_bits / (scenario.task_bits + 8e7))
        assert seen["mec_capacity"] == pytest.approx(capacity / (capacity + 8))
        assert seen["mec_units"] == pytest.approx(1 / (1 + 2 / scenario.computing_units))
    assert all_nodes(env).parameters == scenario.parameters
    check_env(env.unwrapped, skip_render_check=True)
    assert_copies_play_alike(env)


@every_env
def test_the_vector_form_draws_as_the_single_form_does(env_id):
    mode = AutoresetMode.SAME_STEP
    assert_play_alike(
        *vector_pair(env_id, mode, preset="unequal", n_iots=25, info=first_info_form(env_id)),
        mode,
        13,
    )


def test_a_scenario_looks_the_same_in_every_environment_and_can_be_read_back():
    nodes = {"computing_units": [1, 300], "service_rate_per_s": [0.01, 7], "task_bits": [9, 3e4]}
    scenario = Scenario(Parameters(), [[0, 0], [9, 9]], [[5, 5], [7, 1]], [2000, 0.009], **nodes)
    env = gym.make(JOINT, preset="unequal", n_iots=2, n_mecs=2)
    observation = env.reset(options={"scenario": scenario})[0]
    assert np.array_equal(observation, gym.make(JOINT, scenario=scenario).reset()[0])
    seen = split(env.unwrapped.observation_blocks, observation.astype(float))
    read = observed_scenario(env.unwrapped.parameters, seen)
    for name in (*nodes, "arrival_rate_per_s"):
        assert getattr(read, name) == pytest.approx(getattr(scenario, name), rel=1e-4)


def test_the_oracle_and_the_inner_solver_use_the_differences():
    scenario = corner_scenarios()["unequal"]
    best_s = pdd_agent.solve(scenario, "search").mean_delay_s
    for env_id, room in ((JOINT, 1e-3), (PLACEMENT, 0.03)):
        env = gym.make(env_id, scenario=scenario)
        assert final_delay_s(env, pdd_agent.PDDAgent(env, "search")) < (1 + room) * best_s


def test_a_reward_is_told_every_node():
    steps = []

    def reward(step):
        steps.append(step)
        return step.reward

    env = gym.make(JOINT, preset="unequal", reward=reward)
    _, found, info, scenario = episode(env, seed=0)[-1]
    assert score(scenario, info["decision"], reward) == pytest.approx(found)
    for name in ("task_bits", "computing_units", "service_rate_per_s"):
        assert [getattr(step, name).tolist() for step in steps] == [
            [list(getattr(scenario, name))]
        ] * 2


def test_an_environment_of_equal_nodes_refuses_unequal_ones():
    scenario = Scenario.sample(UNEQUAL, 0)
    with pytest.raises(InputError, match=r'cannot show them.*preset="unequal"'):
        gym.make(JOINT).reset(options={"scenario": scenario})
    with pytest.raises(InputError, match="cannot show them"):
        gym.make(JOINT, sampler=lambda *_: scenario).reset()


def test_a_sampler_that_leaves_a_spread_unused_gets_a_warning(caplog):
    def sampler(parameters, rng):
        return Scenario(parameters, *np.split(400 * rng.random((24, 2)), [20]))

    hooks._warn_once_of_spreads.cache_clear()
    gym.make(JOINT, task_bits_spread=0.5, sampler=sampler).reset()
    assert "does not use task_bits_spread" in caplog.text


@pytest.mark.parametrize(
    ("env_id", "key", "kind"), [(MOBILE, "track", Track), (FLEET, "episode", FleetEpisode)]
)
def test_a_stored_episode_keeps_its_nodes(env_id, key, kind):
    drawn = gym.make(env_id, parameters=UNEQUAL, n_slots=4)
    expected = [reward for _, reward, *_ in episode(drawn, seed=1)]
    stored = getattr(drawn.unwrapped, key).to_json()
    assert stored["format"] == 2 and kind.from_json(stored) == kind.sample(UNEQUAL, 1, n_slots=4)
    spec = EnvSpec.from_json(gym.make(env_id, **{key: kind.from_json(stored)}).spec.to_json())
    assert [reward for _, reward, *_ in episode(gym.make(spec))] == expected


def test_the_planner_of_fleet_beats_its_rule_on_unequal_nodes():
    stored = FleetEpisode.sample(UNEQUAL.replace(n_iots=10), 0, n_slots=20, shift_period_s=100)
    env = gym.make(FLEET, episode=stored)
    rule_s = episode(env, pdd_agent.ByDemand(env))[-1][2]["episode_delay_s"]
    env.reset()
    infos = [env.step(action)[4] for action in pdd_agent.plan_fleet(stored, width=20)]
    assert 0 < infos[-1]["episode_delay_s"] < rule_s
