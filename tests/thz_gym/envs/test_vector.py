"""The native vector forms against Gymnasium's own vectoriser of the single ones."""

import copy
import pickle
from functools import partial
from operator import attrgetter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

from episodes import (
    BUILT_IN_IDS,
    JOINT,
    PLACEMENT,
    assert_play_alike,
    assert_same,
    few_slots,
    first_info_form,
    vector_pair,
)
from parity import assert_episodes_answer_alike, comparable, keywords_of, public
from thz_gym import Decision, InputError, Scenario, evaluate, samplers
from thz_gym.envs.placement import PlacementEnv


@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings", [{}, {"n_iots": 9, "arrival_rate_per_s": 3, "arrival_spread": 0.5}]
)
def test_it_gives_what_a_sync_vector_env_gives(env_id, mode, settings):
    """With the second settings, many draws of rates do not fit and are drawn again."""
    native, sync = vector_pair(env_id, mode, info=first_info_form(env_id), **settings)
    assert type(native) is not type(sync)
    assert_play_alike(native, sync, mode, 45)


def test_a_step_limit_truncates():
    native, sync = vector_pair(PLACEMENT, AutoresetMode.NEXT_STEP, max_episode_steps=2)
    assert_same(native.reset(seed=[4, 4, 9]), sync.reset(seed=[4, 4, 9]))
    for _ in range(4):
        assert_same(native.step(np.ones((3, 6))), sync.step(np.ones((3, 6))))


def test_decisions_are_snapshots_that_act_as_any_other():
    env = gym.make_vec(PLACEMENT, 40)
    info, scenarios = env.reset(seed=0)[1], env.scenarios
    env.step(env.action_space.sample())
    first, second, third, fourth, fifth, sixth = info["decision"][:6]
    decisions = first, pickle.loads(pickle.dumps(second)), copy.copy(third), *{fourth}, fifth
    assert gym.make(PLACEMENT).reset(seed=5)[1]["decision"] == sixth
    assert repr(fifth).startswith("Decision(")
    for scenario, decision, delay_s in zip(
        scenarios, decisions, info["mean_delay_s"], strict=False
    ):
        assert evaluate(scenario, decision).mean_delay_s == delay_s
        assert type(decision) is Decision


def test_gymnasiums_wrappers_take_it():
    def first_step(wrapper):  # Gymnasium 1.1 cannot stack these two wrappers.
        env = wrapper(gym.make_vec(JOINT, 2))
        env.reset(options={"scenario": scenario})
        return env.step(env.action_space.sample())

    scenario = Scenario.sample(seed=0)
    _, rewards, _, _, infos = first_step(RecordEpisodeStatistics)
    assert infos["episode"]["r"][1] == rewards[1]
    info = first_step(DictInfoToList)[4][1]
    assert evaluate(scenario, info["decision"]).mean_delay_s == info["mean_delay_s"]


def test_misuse_is_an_error():
    env = gym.make_vec(JOINT, 2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    for wrong in ({"seed": [1]}, {"options": {"reset_mask": [1, 0]}}):
        with pytest.raises(ValueError, match="2"):
            env.reset(**wrong)
    env.reset()
    with pytest.raises(ValueError, match=r"shape \(2, 206\)"):
        env.step(np.zeros(206))
    env.step(env.action_space.sample())
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())


def test_it_renders_each_episode():
    settings = {"preset": "tiny", "render_mode": "rgb_array"}
    envs, single = gym.make_vec(PLACEMENT, 2, **settings), gym.make(PLACEMENT, **settings)
    envs.reset(seed=0), single.reset(seed=1)
    first, second = envs.render()
    assert (first != second).any() and (second == single.render()).all()
    envs.close()


@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
@pytest.mark.parametrize("sampler", [None, samplers.clustered])
def test_episodes_per_topology_repeats_each_episode_of_a_smaller_batch(env_id, sampler):
    settings = {"preset": "tiny", "sampler": sampler} | few_slots(env_id, 3)
    few = gym.make_vec(env_id, 2, **settings)
    many = gym.make_vec(env_id, 6, episodes_per_topology=3, **settings)
    assert_same(many.reset(seed=4)[0], few.reset(seed=4)[0].repeat(3, 0))
    for _ in range(15):
        actions = few.action_space.sample()
        expected = tuple(x.repeat(3, 0) for x in few.step(actions)[:4])
        assert_same(many.step(actions.repeat(3, 0))[:4], expected)
        assert many.scenarios[2::3] == few.scenarios


def test_episodes_per_topology_refuses_a_broken_group():
    with pytest.raises(ValueError, match="multiple of 3"):
        gym.make_vec(JOINT, 4, episodes_per_topology=3)
    envs = gym.make_vec(JOINT, 4, episodes_per_topology=2)
    envs.reset()
    with pytest.raises(ValueError, match="all the episodes of a topology"):
        envs.reset(options={"reset_mask": np.array([True, False, False, False])})


@pytest.mark.filterwarnings("ignore:.*To render")
@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
def test_every_public_name_of_a_sync_vector_env_is_matched_or_refused(env_id):
    native, sync = both = vector_pair(env_id, AutoresetMode.NEXT_STEP, preset="tiny")
    played = {"reset", "step"}  # In each mode, by the first test of this file.
    assert_play_alike(native, sync, AutoresetMode.NEXT_STEP, 7)
    assert_episodes_answer_alike(native, sync, lambda envs, *words: envs.call(*words))
    asks = {
        "call": lambda envs: envs.call("has_wrapper_attr", "nothing"),
        "get_attr": lambda envs: envs.get_attr("note"),
        "set_attr": lambda envs: (envs.set_attr("note", [1, 2, 3]), envs.get_attr("note")),
        "render": lambda envs: envs.render(),
        "close": lambda envs: (envs.close(), envs.closed),
        "close_extras": lambda envs: envs.close_extras(),
        "unwrapped": lambda envs: envs.unwrapped is envs,
        "spec": lambda envs: (envs.spec.id, envs.spec.kwargs["num_envs"]),
    }
    for name in sorted(public(sync) - played - {"env_fns"}):
        ask = asks.get(name, attrgetter(name))
        assert_same(*(comparable(ask(envs)) for envs in both))
    with pytest.raises(InputError, match='vectorization_mode="sync"'):
        _ = native.env_fns
    assert not hasattr(native, "env_fns")


@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
def test_generators_are_read_restored_and_replaced_as_in_a_sync_vector_env(env_id):
    def topologies(envs):
        seen = [envs.reset(seed=5), envs.reset(seed=[None, 1, None]), envs.np_random_seed]
        states = [rng.bit_generator.state for rng in envs.np_random]
        seen += [repr(states), envs.reset()]
        for rng, state in zip(envs.np_random, states, strict=True):
            rng.bit_generator.state = state
        seen.append(envs.reset())
        for given in (np.random.default_rng(1), [np.random.default_rng(k) for k in (7, 8, 9)]):
            envs.set_attr("np_random", given)
            seen += [envs.reset(), envs.reset(), envs.np_random_seed]
        return seen

    crowded = {"n_iots": 9, "arrival_rate_per_s": 3, "arrival_spread": 0.5}  # Some draws fail.
    assert_same(*map(topologies, vector_pair(env_id, AutoresetMode.NEXT_STEP, **crowded)))


def test_the_seeds_of_an_unseeded_vector_replay_it():
    envs = gym.make_vec(JOINT, 2)
    assert_same(envs.reset()[0], gym.make_vec(JOINT, 2).reset(seed=envs.np_random_seed)[0])
    assert envs.np_random_seed != gym.make_vec(JOINT, 2).np_random_seed


@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
def test_no_keyword_is_set_in_vain(env_id):
    single, (native, sync) = gym.make(env_id), vector_pair(env_id, AutoresetMode.NEXT_STEP)
    setters = [single.set_wrapper_attr, native.set_attr, sync.set_attr]
    setters += [partial(setattr, env) for env in (single.unwrapped, native, native.envs[1])]
    tries = [(setter, name) for setter in setters for name in keywords_of(env_id)]
    tries += [(native.set_attr, name) for name in ("num_envs", "threads", "episodes_per_topology")]
    for setter, name in tries:
        with pytest.raises(InputError, match=f"Use the keyword {name}="):
            setter(name, 2)
    for name in ("autoreset_mode", "action_space", "np_random", "render_mode"):
        with pytest.raises(InputError, match=name):
            native.set_attr(name, 2)


def test_the_modes_can_be_set():
    envs = gym.make_vec(JOINT, 1, preset="tiny")
    envs.autoreset_mode = "SameStep"
    envs.set_attr("render_mode", "rgb_array")
    envs.reset(seed=0)
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert "final_obs" in envs.step(envs.action_space.sample())[4]
    assert envs.get_attr("render_mode") == ("rgb_array",)


def test_a_subclass_keeps_attributes_under_the_names_of_keywords():
    class Mine(PlacementEnv):
        def __init__(self):
            super().__init__()
            self.reward = 0.0

    env = Mine()
    env.set_wrapper_attr("reward", 1.0)
    assert env.reward == 1.0
