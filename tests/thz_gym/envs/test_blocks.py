"""Observation blocks are found by name, and their sizes are checked."""

import math

import gymnasium as gym
import numpy as np
import pytest

from episodes import ASSIGN, MOBILE, assert_same, every_env
from thz_gym.envs.blocks import split


def with_blocks(env_id, change):
    """The environment, with `change` applied to the blocks that its `Batch` declares."""
    kind = type(gym.make(env_id).unwrapped)

    class Changed(kind.batch_type):
        def observation_blocks(self):
            return change(dict(super().observation_blocks()))

    return type("ChangedEnv", (kind,), {"batch_type": Changed})()


def reversed_with_more(blocks):
    return {"first": (3,), **dict(reversed(blocks.items())), "last": (2,)}


@every_env
def test_blocks_may_be_inserted_and_reordered(env_id):
    plain, changed = gym.make(env_id).unwrapped, with_blocks(env_id, reversed_with_more)
    results = plain.reset(seed=1), changed.reset(seed=1)
    masked = False
    for _ in range(min(plain.batch.horizon, 20)):
        usual = split(plain.observation_blocks, results[0][0])
        found = split(changed.observation_blocks, results[1][0])
        np.testing.assert_equal(found, usual | {"first": np.zeros(3), "last": np.zeros(2)})
        assert_same(results[0][1:], results[1][1:])
        if env_id == ASSIGN:
            np.testing.assert_equal(changed.action_masks(), plain.action_masks())
            masked |= not plain.action_masks()[1]
        assert env_id != MOBILE or found["uav_drift"].any()
        shape = plain.action_space.shape
        action = np.full(shape, 0.3) if shape else 1  # In Assign, server 0 fills up.
        results = plain.step(action), changed.step(action)
    assert masked or env_id != ASSIGN


@every_env
@pytest.mark.parametrize("size_of", [lambda n: 0, lambda n: n - 1, lambda n: n + 1])  # noqa: ARG005
def test_a_block_of_the_wrong_size_is_an_error_and_stays_in_the_buffer(env_id, size_of):
    for name, shape in gym.make(env_id).unwrapped.observation_blocks.items():
        wrong = {name: (size_of(math.prod(shape)),)}
        env = with_blocks(env_id, lambda blocks, wrong=wrong: blocks | wrong)
        memory = np.full((9, *env.observation_space.shape), 7, np.float32)
        env.batch.state = env.batch.state._replace(observation=memory[4:5])
        with pytest.raises(RuntimeError, match="another size than it declares"):
            env.reset(seed=0)
        assert (np.delete(memory, 4, axis=0) == 7).all(), name
