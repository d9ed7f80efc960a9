import gymnasium as gym
import numpy as np
import pytest

from episodes import FLEET
from thz_bench import load_policy
from thz_bench.problems.playing import Episodes
from thz_gym import Parameters
from thz_gym.envs.blocks import join, split

VECTORS = ("iot_xy", "mec_xy", "pad_xy", "uav_xy", "uav_offsets", "uav_to_pad")


@pytest.fixture(scope="module")
def played():
    """The policy, the blocks of 480 observations that it met, and its actions (480, M, 3)."""
    envs, policy = gym.make_vec(FLEET, 4), load_policy(FLEET)
    observations = [envs.reset(seed=0)[0]]
    for _ in range(119):
        observations.append(envs.step(policy.predict(observations[-1])[0])[0])
    seen = split(policy.blocks, np.concatenate(observations))
    return policy, seen, actions_of(policy, seen)


def actions_of(policy, seen):
    return policy.predict(join(policy.blocks, seen))[0].reshape(-1, 4, 3)


def test_the_order_of_uavs_and_iots_means_nothing(played):
    policy, seen, actions = played
    reversed_ = {k: x[:, ::-1] for k, x in seen.items() if k.startswith(("uav_", "iot_", "mec_"))}
    assert set(actions[..., 2].ravel()) == {-1, 1}
    np.testing.assert_allclose(actions_of(policy, seen | reversed_)[:, ::-1], actions, atol=1e-4)


def test_turning_the_map_turns_the_moves(played):
    policy, seen, actions = played
    quarter = np.array([[0, 1], [-1, 0]])
    turned = actions_of(policy, seen | {name: seen[name] @ quarter for name in VECTORS})
    np.testing.assert_allclose(turned[..., :2], actions[..., :2] @ quarter, atol=1e-4)
    np.testing.assert_array_equal(turned[..., 2], actions[..., 2])


@pytest.mark.parametrize("size", [{"n_uavs": 1, "n_iots": 1, "n_mecs": 1}, {"n_groups": 9}, {}])
def test_any_observation_gives_an_action(size):
    env = gym.make(FLEET, **size)
    policy, shape = load_policy(FLEET, env), env.observation_space.shape
    drawn = np.random.default_rng(0).uniform(-1, 1, (20, *shape))
    for action in policy.predict(np.vstack([drawn, np.sign(drawn), np.zeros(shape)]))[0]:
        assert action in env.action_space


def test_an_episode_is_scored_by_its_capped_delays():
    delays_s, returns = Episodes(FLEET, Parameters.preset("fleet"), range(2)).play(
        load_policy(FLEET).for_env
    )
    np.testing.assert_allclose(delays_s, -returns / 360)
