"""Agents under wrappers: the same score, or an error that names the wrapper."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector

import pdd_agent
from episodes import ASSIGN, FLEET, JOINT, PLACEMENT, final_delay_s, make
from thz_bench import load_policy
from thz_gym import InputError, TeamPolicy
from thz_gym.wrappers import NamedObservation, TypedAction

LOW, HIGH = np.float32(0), np.float32(1)


class Gentle(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Blurred(gym.Wrapper):
    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return (observation + self.np_random.normal(0, 0.01)).clip(-1, 1), info


class Relative(gym.ObservationWrapper):
    """It needs the real environment, so it cannot be tried."""

    def observation(self, observation):
        return observation * self.unwrapped.scenario.arrival_rate_per_s[0]


class Counting(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.calls = []

    def step(self, action):
        self.calls.append(action)
        return self.env.step(action)


CHANGING = [
    partial(wrappers.RescaleObservation, min_obs=LOW, max_obs=HIGH),
    partial(wrappers.RescaleAction, min_action=LOW, max_action=HIGH),
    partial(wrappers.TransformObservation, func=np.negative, observation_space=None),
    partial(wrappers.TransformAction, func=np.flip, action_space=None),
    partial(wrappers.StickyAction, repeat_action_probability=0.01),
    partial(wrappers.DelayObservation, delay=1),
    partial(wrappers.FrameStackObservation, stack_size=2),
    *map(partial, (wrappers.NormalizeObservation, Gentle, Blurred, Relative)),
]
HARMLESS = [
    partial(wrappers.RescaleAction, min_action=-HIGH, max_action=HIGH),
    partial(wrappers.DtypeObservation, dtype=np.float64),
    lambda env: wrappers.FlattenObservation(NamedObservation(env)),
    lambda env: Counting(NamedObservation(env)),
    wrappers.ClipAction,
    wrappers.NormalizeReward,
    wrappers.RecordEpisodeStatistics,
]


@pytest.mark.parametrize("wrap", CHANGING, ids=lambda wrap: wrap.func.__name__)
def test_a_changing_wrapper_is_named_wherever_it_lies(wrap):
    single = wrappers.RecordEpisodeStatistics(wrap(make(PLACEMENT)))
    one_of_two = gym.vector.SyncVectorEnv([lambda: wrap(make(PLACEMENT))] * 2)
    for env in (single, vector.RecordEpisodeStatistics(one_of_two)):
        with pytest.raises(InputError, match=f"wrapper {wrap.func.__name__} changes"):
            pdd_agent.Descend(env)


@pytest.mark.parametrize(
    ("env_id", "agent"),
    [
        (JOINT, pdd_agent.PDDAgent),
        (ASSIGN, pdd_agent.LookAhead),
        (FLEET, pdd_agent.ByDemand),
        (PLACEMENT, partial(load_policy, "placement-ppo")),
        (PLACEMENT, partial(TeamPolicy, policy=dict)),
    ],
)
def test_every_kind_of_agent_refuses(env_id, agent):
    with pytest.raises(InputError, match="RescaleObservation"):
        agent(wrappers.RescaleObservation(make(env_id), LOW, HIGH))


def test_a_changed_choice_is_noticed():
    with pytest.raises(InputError, match="TransformAction"):
        pdd_agent.LookAhead(wrappers.TransformAction(make(ASSIGN), lambda a: a // 2, None))


@pytest.mark.filterwarnings("ignore:overflow")  # In the bounds of DtypeObservation.
@pytest.mark.parametrize("wrap", HARMLESS)
def test_a_harmless_wrapper_gives_the_same_score(wrap):
    bare, env = make(PLACEMENT, preset="tiny"), wrap(make(PLACEMENT, preset="tiny"))
    agent = pdd_agent.Descend(env)
    assert not getattr(env, "calls", None)  # Only a copy was tried.
    wanted_s = final_delay_s(bare, pdd_agent.Descend(bare), seed=0)
    assert final_delay_s(env, agent, seed=0) == pytest.approx(wanted_s, rel=1e-5)


def test_vector_wrappers_are_told_apart():
    envs = gym.make_vec(JOINT, 2)
    for changed in (
        vector.RescaleAction(envs, LOW, HIGH),
        vector.NormalizeObservation(envs),
        vector.TransformObservation(envs, np.negative),
    ):
        with pytest.raises(InputError, match=type(changed).__name__):
            pdd_agent.PDDAgent(changed)
    for kept in (vector.ClipAction(envs), NamedObservation(TypedAction(envs))):
        assert pdd_agent.PDDAgent(vector.NormalizeReward(kept)).description == envs.description


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (CHANGING[2], "TransformObservation"),
        (Relative, "Relative"),
        (Counting, ""),
    ],
)
def test_wrappers_in_other_processes_are_told_apart(wrap, name):
    envs = gym.make_vec(PLACEMENT, 1, "async", wrappers=[wrap])
    try:
        if name:
            with pytest.raises(InputError, match=name):
                pdd_agent.Descend(envs)
        else:
            assert pdd_agent.Descend(envs).env_id == PLACEMENT
    finally:
        envs.close()
