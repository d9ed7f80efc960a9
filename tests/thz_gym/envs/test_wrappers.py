from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import pdd_agent
from episodes import (
    ASSIGN,
    BUILT_IN_IDS,
    JOINT,
    PLACEMENT,
    assert_copies_play_alike,
    assert_play_alike,
    assert_same,
    episode,
    few_slots,
    first_info_form,
    make,
    vector_pair,
)
from own_functions import HOOKS
from thz_gym import InputError
from thz_gym.wrappers import NamedObservation, TypedAction


def both(env):
    return NamedObservation(TypedAction(env))


WRAPPED = [
    *((env_id, NamedObservation) for env_id in BUILT_IN_IDS),
    (JOINT, TypedAction),
    (JOINT, both),
]


@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
@pytest.mark.parametrize("settings", [{}, {"n_uavs": 0}, HOOKS])
def test_named_blocks_are_the_flat_observation(env_id, settings):
    env = NamedObservation(make(env_id, **settings))
    flat = episode(make(env_id, **settings), seed=0)
    for (named, *_, scenario), (expected, *_) in zip(episode(env, seed=0), flat, strict=True):
        assert named in env.observation_space
        assert_same(np.concatenate([block.ravel() for block in named.values()]), expected)
        if "iot_xy" in named and len(scenario.iot_xy_m) == 20:  # Else some IoTs take no part.
            assert named["iot_xy"] == pytest.approx(scenario.iot_xy_m / 200 - 1, abs=1e-6)


@pytest.mark.parametrize("n_uavs", [0, 3])
def test_a_typed_action_gives_back_its_decision(n_uavs):
    env = TypedAction(gym.make(JOINT, n_uavs=n_uavs))
    env.reset(seed=0)
    wanted = pdd_agent.solve(env.unwrapped.scenario, "nearest").decision
    action = env.action_of(wanted)
    assert action in env.action_space
    np.testing.assert_equal((action["server"], action["route"]), (wanted.mec, wanted.relay + 1))
    for name, values in vars(env.step(action)[4]["decision"]).items():
        np.testing.assert_allclose(values, getattr(wanted, name), atol=1e-4)


@pytest.mark.parametrize(("env_id", "wrap"), WRAPPED)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("n_uavs", [0, 2])
def test_wrapping_a_vector_is_wrapping_each_episode(env_id, wrap, mode, n_uavs):
    settings = {"n_iots": 4, "n_uavs": n_uavs, "info": first_info_form(env_id)} | few_slots(
        env_id, 3
    )
    native = wrap(gym.make_vec(env_id, 3, autoreset_mode=mode, **settings))
    each = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, [wrap], **settings)
    assert native.observation_space == each.observation_space
    assert native.action_space == each.action_space
    assert_play_alike(native, each, mode, 13)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_sync_vector_env_can_be_wrapped_too(mode):
    assert_play_alike(*map(both, vector_pair(JOINT, mode)), mode, 4)


def test_final_observations_are_named_in_array_info():
    envs = both(gym.make_vec(JOINT, 2, autoreset_mode=AutoresetMode.SAME_STEP, info="arrays"))
    first, _ = envs.reset(seed=0)
    assert_same(envs.step(envs.action_space.sample())[4]["final_obs"], first)


def test_a_vector_takes_a_list_of_typed_actions():
    envs = TypedAction(gym.make_vec(JOINT, 2))
    actions = [envs.single_action_space.sample() for _ in range(2)]
    results = []
    for form in (actions, {name: np.stack([a[name] for a in actions]) for name in actions[0]}):
        envs.reset(seed=0)
        results.append(envs.step(form))
    assert_same(*results)


@pytest.mark.parametrize("make_env", [gym.make, partial(gym.make_vec, num_envs=2)])
def test_wrapped_environments_can_be_copied(make_env):
    assert_copies_play_alike(both(make_env(JOINT)))


def test_a_spec_makes_the_wrappers_again():
    env = both(gym.make(JOINT))
    assert_same(episode(gym.make(env.spec), seed=0), episode(env, seed=0))


@pytest.mark.filterwarnings("ignore::UserWarning")  # The checkers prefer flat, unwrapped ones.
@pytest.mark.parametrize(("env_id", "wrap"), WRAPPED)
@pytest.mark.parametrize("settings", [HOOKS, {"n_uavs": 0}])
def test_gymnasiums_checker_passes(env_id, wrap, settings):
    check_env(wrap(make(env_id, **settings)), skip_render_check=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("env_id", "wrap"), WRAPPED)
def test_stable_baselines3s_checker_passes(env_id, wrap):
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(
        wrap(make(env_id, **HOOKS))
    )


def test_an_agent_plays_named_observations():
    flat, named = make(ASSIGN), NamedObservation(make(ASSIGN))
    ends = [episode(env, pdd_agent.LeastAddedDelay(env), seed=0)[-1][2] for env in (flat, named)]
    assert ends[0] == ends[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"server": np.full(20, 4)}, "from 0 to 3"),
        ({"route": np.full(20, -1)}, "from 0 to 3"),
        ({"route": np.full(20, 0.5)}, "whole numbers"),
        ({"power": np.zeros(19)}, r"power has shape \(19,\)"),
        ({"power": np.full(20, np.nan)}, "NaN"),
        ({"uav_xy": [[0, 0], [0], [0, 0]]}, "uav_xy"),
        ({"servers": 1}, "has the keys"),
    ],
)
def test_a_faulty_typed_action_is_a_clear_error(change, message):
    env = TypedAction(gym.make(JOINT))
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(env.action_space.sample() | change)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda: TypedAction(gym.make(PLACEMENT)), "TypedAction is for THzMEC-v0"),
        (lambda: TypedAction(TypedAction(gym.make(JOINT))), "before any other wrapper"),
        (lambda: NamedObservation(NamedObservation(gym.make(JOINT))), "before any other wrapper"),
        (lambda: NamedObservation(gym.make("CartPole-v1")), "one of thz-gym's"),
        (lambda: NamedObservation(JOINT), "wraps the result of gym.make"),
    ],
)
def test_what_cannot_be_wrapped_is_refused(wrap, message):
    with pytest.raises(InputError, match=message):
        wrap()
