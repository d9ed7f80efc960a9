"""Playing the environments in tests."""

import copy
import pickle
import pkgutil
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from thz_gym.envs.core.batch import Batch
from thz_gym.envs.registration import (
    ASSIGN,
    BUILT_IN_IDS,
    ENV_IDS,
    FLEET,
    JOINT,
    MOBILE,
    OFFLOAD,
    PLACEMENT,
)

__all__ = ["ASSIGN", "BUILT_IN_IDS", "ENV_IDS", "FLEET", "JOINT", "MOBILE", "OFFLOAD", "PLACEMENT"]


every_env = pytest.mark.parametrize("env_id", BUILT_IN_IDS)


def batch_type(env_id):
    return pkgutil.resolve_name(gym.spec(env_id).entry_point).batch_type


DECIDING = [env_id for env_id in BUILT_IN_IDS if "objects" in batch_type(env_id).info_forms]
"""The ids whose steps give a `Decision`."""
every_deciding_env = pytest.mark.parametrize("env_id", DECIDING)


def first_info_form(env_id):
    return batch_type(env_id).info_forms[0]


def few_slots(env_id, n_slots):
    """The keywords that shorten an episode. In Fleet, shifts change and batteries run out."""
    quick = {"n_slots": n_slots, "shift_period_s": 40, "shift_jitter_s": 10, "battery_j": 9000}
    quick["n_tasks"] = n_slots
    return {name: quick[name] for name in quick if name in batch_type(env_id).own_keywords}


def make(env_id, **settings):
    """An environment whose episodes are short."""
    return gym.make(env_id, **few_slots(env_id, 6) | settings)


def episode(env, agent=None, **reset):
    """Each step's (observation, reward, info, scenario), the reset first. No agent: at random."""
    observation, info = env.reset(**reset)
    steps, over = [(observation, 0.0, info, env.unwrapped.scenario)], False
    env.action_space.seed(0)
    while not over:
        action = env.action_space.sample() if agent is None else agent.predict(observation)[0]
        observation, reward, terminated, truncated, info = env.step(action)
        steps.append((observation, reward, info, env.unwrapped.scenario))
        over = terminated or truncated
    return steps


def all_nodes(env):
    """The present scenario, also with the IoTs and UAVs that take no part in this step."""
    return Batch.scenario(env.unwrapped.batch, 0)


def assert_arrays_hold(arrays, decision):
    """Arrays over all nodes agree with a decision over those that take part."""
    iots, relayed = arrays["mec"] >= 0, decision.relay >= 0
    for name in ("mec", "band", "power_w"):
        np.testing.assert_array_equal(arrays[name][iots], getattr(decision, name))
    relay = arrays["relay"][iots]
    np.testing.assert_array_equal(relay >= 0, relayed)
    found_m = arrays["uav_xy_m"][relay[relayed]]
    np.testing.assert_array_equal(found_m, decision.uav_xy_m[decision.relay[relayed]])
    if len(decision.uav_xy_m) == len(arrays["uav_xy_m"]):
        np.testing.assert_array_equal(arrays["uav_xy_m"], decision.uav_xy_m)


def final_delay_s(env, agent, **reset):
    return episode(env, agent, **reset)[-1][2]["mean_delay_s"]


def cost_s(evaluation):
    """The documented cost, written apart from the kernels."""
    delays = evaluation.communication_delay_s + evaluation.computation_delay_s
    return np.where(delays > 60, 60 + 60 * np.log(delays / 60), delays).mean()


def vector_pair(env_id, mode, **settings):
    """The native vector form, and Gymnasium's own vectoriser of the single form."""
    settings |= few_slots(env_id, 5)
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    return native, gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)


def assert_same(one, other):
    assert data_equivalence(one, other, exact=True)


def as_gymnasium_gives(result):
    """Without what the native form adds: final scenarios, and zeros where no episode has ended."""
    *rest, info = result
    for key in ("scenario", "_scenario"):
        info.get("final_info", {}).pop(key, None)
    if isinstance(seen := info.get("final_obs"), dict):
        seen = [dict(zip(seen, row, strict=True)) for row in zip(*seen.values(), strict=True)]
    if seen is not None and getattr(seen, "dtype", None) != np.dtype(object):
        if not (ended := info["_final_obs"]).any():
            return (*rest, {key: value for key, value in info.items() if "final_" not in key})
        info["final_obs"] = np.where(ended, np.fromiter(seen, object), None)
    return result


def assert_play_alike(native, sync, mode, steps):
    """Two vector environments give the same, also once their episodes are out of step."""
    assert_same(as_gymnasium_gives(native.reset(seed=3)), sync.reset(seed=3))
    native.action_space.seed(0)
    for step in range(steps):
        actions = native.action_space.sample()
        result = as_gymnasium_gives(native.step(actions))
        assert_same(result, sync.step(actions))
        mask = result[2] | result[3] if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        mask[1] |= step == 2
        if mask.any():
            seed = 11 if step == 2 else None
            starts = [e.reset(seed=seed, options={"reset_mask": mask}) for e in (native, sync)]
            assert_same(as_gymnasium_gives(starts[0]), starts[1])
        if hasattr(native, "action_masks"):
            assert_same(native.action_masks(), np.array(sync.call("action_masks")))


def assert_copies_play_alike(env):
    """A deep copy and a pickled copy go on as the original does, into the next episode."""
    env.reset(seed=0)
    env.action_space.seed(0)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for _ in range(2):
        action = env.action_space.sample()
        expected = env.step(action), env.reset()
        for other in copies:
            assert_same((other.step(action), other.reset()), expected)


@pytest.fixture(autouse=True)
def forget_registered_ids():
    """Import this into a test file whose tests register environments."""
    with patch.dict(gym.registry), patch.dict("thz_gym.envs.registration._records"):
        yield
