"""A user's variants of the built-in environments."""

import sys
from functools import partial

import gymnasium as gym
import pytest
from gymnasium.vector import AutoresetMode

import pdd_agent
import thz_gym
from episodes import (
    ASSIGN,
    BUILT_IN_IDS,
    ENV_IDS,
    JOINT,
    PLACEMENT,
    assert_play_alike,
    assert_same,
    episode,
    few_slots,
    forget_registered_ids,  # noqa: F401
    vector_pair,
)
from own_functions import HOOKS
from pdd_agent.agents.rules import RULES
from thz_gym import InputError, Parameters
from thz_gym.envs.registration import record_of

MINE = "Mine-v0"


def register_with_gymnasium(env_id, base, **keywords):
    gym.register(env_id, gym.spec(base).entry_point, kwargs=keywords)


@pytest.mark.parametrize("register", [thz_gym.register, register_with_gymnasium])
@pytest.mark.parametrize("base", BUILT_IN_IDS)
def test_agents_play_a_variant_as_they_play_its_base(register, base):
    size = {"preset": "tiny"} | few_slots(base, 2)
    register(MINE, base, **size, **HOOKS)
    record = record_of(MINE)
    assert (record.base_id, record.name, record.rule) == (base, "mine", record_of(base).rule)
    assert record.parameters == Parameters.preset("tiny")
    agents = [rule for rule in RULES.values() if rule.action == record.action]
    agents += [partial(pdd_agent.PDDAgent, solver="nearest")] * (base in ENV_IDS)
    envs = gym.make(MINE), gym.make(base, sampler=HOOKS["sampler"], **size)
    for agent in agents:
        ends = [episode(env, agent(env), seed=0)[-1][2] for env in envs]
        assert_same(*ends)
    assert record.make_vec(Parameters(n_iots=7), 2).reset(seed=0)[0].shape == (
        2,
        *record.make_for_scoring(Parameters(n_iots=7)).observation_space.shape,
    )


def test_a_variant_has_a_vector_form_and_variants_of_its_own():
    thz_gym.register("First-v0", PLACEMENT, n_iots=4, **HOOKS)
    thz_gym.register(MINE, "First-v0", n_uavs=1)
    assert record_of(MINE).base_id == PLACEMENT
    assert_same(
        episode(gym.make(MINE), seed=0),
        episode(gym.make(PLACEMENT, n_iots=4, n_uavs=1, **HOOKS), seed=0),
    )
    assert_play_alike(*vector_pair(MINE, AutoresetMode.NEXT_STEP), AutoresetMode.NEXT_STEP, 4)


@pytest.mark.filterwarnings("error")
def test_registering_again_replaces_a_variant():
    thz_gym.register(MINE, JOINT, n_uavs=1)
    thz_gym.register(MINE, ASSIGN, n_uavs=2)
    assert (record_of(MINE).base_id, gym.make(MINE).unwrapped.parameters.n_uavs) == (ASSIGN, 2)


@pytest.mark.parametrize(
    ("keyword", "alike"), [("reward", True), ("sampler", True), ("extra_observation", False)]
)
def test_only_other_observations_keep_a_policy_from_the_base(keyword, alike):
    thz_gym.register(MINE, PLACEMENT, **{keyword: HOOKS[keyword]})
    assert record_of(MINE).plays_like_base is alike


def test_the_vector_form_never_drops_a_step_limit():
    gym.register(MINE, gym.spec(PLACEMENT).entry_point, max_episode_steps=3)
    with pytest.raises(InputError, match="step limit"):
        record_of(MINE).make_vec(Parameters(), 2)


@pytest.mark.parametrize("module", ["my_variant", "my_variant.py"])
def test_an_id_may_name_the_file_that_registers_it(module, tmp_path, monkeypatch):
    source = f"import thz_gym\nthz_gym.register({MINE!r}, {ASSIGN!r})\n"
    (tmp_path / "my_variant.py").write_text(source, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    assert record_of(f"{module}:{MINE}").base_id == ASSIGN
    thz_gym.register(MINE, JOINT)  # Another file takes the id.
    assert record_of(MINE).base_id == JOINT and record_of(f"{module}:{MINE}").base_id == ASSIGN
    del sys.modules["my_variant"]


@pytest.mark.parametrize(
    ("env_id", "base", "keywords", "message"),
    [
        (JOINT, PLACEMENT, {}, "built in"),
        ("mine", JOINT, {}, "a name like"),
        (MINE, "CartPole-v1", {}, "Unknown environment"),
        (MINE, dict, {}, "subclass of thz_gym.EnvDefinition"),
        (MINE, JOINT, {"rewards": None}, "Did you mean 'reward'"),
        (MINE, JOINT, {"reward": 3}, "must be a function"),
    ],
)
def test_a_faulty_variant_is_refused_at_once(env_id, base, keywords, message):
    with pytest.raises(InputError, match=message):
        thz_gym.register(env_id, base, **keywords)
    assert MINE not in gym.registry


def test_a_record_follows_gymnasiums_registry_and_no_step_limit_is_lost():
    thz_gym.register("Again-v0", JOINT)
    del gym.registry["Again-v0"]
    gym.register("Again-v0", gym.spec(ASSIGN).entry_point, max_episode_steps=3)
    try:
        assert record_of("Again-v0").base_id == ASSIGN
        with pytest.raises(ValueError, match="would lose"):
            thz_gym.register("Shorter-v0", "Again-v0")
    finally:
        del gym.registry["Again-v0"]
