from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from episodes import ASSIGN, ENV_IDS, JOINT, MOBILE, PLACEMENT, episode, final_delay_s, make
from pdd_agent import Descend, Hover, LeastAddedDelay, LookAhead
from pdd_agent.agents.rules import RULES
from scenarios import corner_scenarios
from thz_gym import Parameters, Scenario, evaluate
from thz_gym.envs.blocks import split
from thz_gym.envs.registration import record_of
from thz_gym.envs.uavs import offsets_m

PLAYED = [(PLACEMENT, Descend), (MOBILE, Descend), (ASSIGN, LookAhead)]


def delays_s(env_id, rule, n=32, **settings):
    """(steps, n)"""
    env = gym.make_vec(env_id, n, **settings)
    agent, observations, found, over = rule(env), env.reset(seed=0)[0], [], False
    while not over:
        observations, _, *ended, info = env.step(agent.predict(observations)[0])
        found.append(info["mean_delay_s"].copy())
        over = np.any(ended)
    return np.array(found)


def test_each_record_names_the_strongest_rule():
    named = [(i, RULES[record_of(i).rule]) for i in ENV_IDS if i != JOINT]
    assert set(named) >= set(PLAYED)


@pytest.mark.parametrize("preset", ["paper", "mixed"])
@pytest.mark.parametrize(
    ("env_id", "rule", "weaker", "most"),
    [(PLACEMENT, Descend, Hover, 0.85), (ASSIGN, LookAhead, LeastAddedDelay, 0.97)],
)
def test_it_beats_the_simpler_rule(env_id, rule, weaker, most, preset):
    ours, theirs = (delays_s(env_id, r, preset=preset)[-1] for r in (rule, weaker))
    assert np.mean(ours / theirs) < most


def test_offsets_are_restored_to_metres():
    env = gym.make(PLACEMENT, area_m=250)
    observation, info = env.reset(seed=0)
    scenario, seen = env.unwrapped.scenario, split(env.unwrapped.observation_blocks, observation)
    ends_m = info["decision"].uav_xy_m + offsets_m(scenario.parameters, seen["uav_offsets"])[:, 3]
    assert np.linalg.norm(ends_m[:, None] - scenario.mec_xy_m, axis=2).min(axis=1).max() < 1e-3


def test_descend_ends_at_the_best_point_between_an_iot_and_its_server():
    scenario = Scenario(Parameters(n_uavs=1), [[50, 200]], [[250, 200]])
    env = gym.make(PLACEMENT, scenario=scenario)
    last = episode(env, Descend(env))[-1][2]
    line = [
        evaluate(scenario, replace(last["decision"], uav_xy_m=[[x, 200]])).mean_delay_s
        for x in range(50, 250)
    ]
    assert last["mean_delay_s"] == pytest.approx(min(line), rel=0.02)


@pytest.mark.parametrize(("iot_speed", "uav_speed"), [(5, 15), (12, 40)])
def test_in_mobile_the_drift_helps(iot_speed, uav_speed):
    class WithoutDrift(Descend):
        def act(self, observations):
            blind = observations.copy()
            split(self.blocks, blind)["uav_drift"][:] = 0
            return super().act(blind)

    speeds = {"iot_speed_m_per_s": iot_speed, "uav_speed_m_per_s": uav_speed, "n_slots": 30}
    found = [delays_s(MOBILE, rule, **speeds).mean() for rule in (Descend, WithoutDrift, Hover)]
    assert found[0] < found[1] < found[2]


def test_a_uav_without_iots_flies_toward_the_slowest_iot():
    env = gym.make(PLACEMENT)
    observation = env.reset(seed=0)[0]
    seen = split(env.unwrapped.observation_blocks, observation)
    seen["uav_shares"][0], seen["uav_offsets"][0, 2] = 0, [0, -0.9]
    assert Descend(env).predict(observation)[0][:2].tolist() == [0, -1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("env_id", "rule"), PLAYED)
def test_every_corner_gets_allowed_actions(env_id, rule):
    for name, scenario in corner_scenarios().items():
        env = make(env_id, scenario=scenario)
        agent, observation, over = rule(env), env.reset(seed=0)[0], False
        while not over:
            action = agent.predict(observation)[0]
            assert action in env.action_space, name
            assert env_id != ASSIGN or env.unwrapped.action_masks()[action], name
            observation, _, *ended, _ = env.step(action)
            over = any(ended)


@pytest.mark.parametrize(("env_id", "rule"), PLAYED)
def test_a_batch_of_different_steps_gets_the_actions_of_its_rows(env_id, rule):
    env = make(env_id, preset="mixed")
    agent = rule(env)
    rows = np.array([step[0] for step in episode(env, agent, seed=0)])
    assert np.allclose(agent.predict(rows)[0], [agent.predict(row)[0] for row in rows])


@pytest.mark.parametrize(("env_id", "rule"), PLAYED)
def test_extra_blocks_change_nothing(env_id, rule):
    def extra(step):
        return {"relayed": step.relay >= 0}

    envs = make(env_id), make(env_id, extra_observation=extra)
    assert len({final_delay_s(env, rule(env), seed=0) for env in envs}) == 1
