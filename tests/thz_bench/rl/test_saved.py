import zipfile

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib as contrib
import stable_baselines3 as sb3
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from episodes import ASSIGN, JOINT, MOBILE, PLACEMENT
from saved_models import brief
from thz_bench.rl import load_model, make_sb3_env, shared_policy
from thz_gym import InputError

KINDS = [
    getattr(library, name)
    for library in (sb3, contrib)
    for name in library.__all__
    if hasattr(getattr(library, name), "learn") and name != "HER"
]


@pytest.mark.parametrize("kind", KINDS)
def test_every_algorithm_trains_on_the_bare_env_and_loads(kind, tmp_path):
    discrete = kind in (sb3.DQN, contrib.QRDQN, MaskablePPO)
    env = gym.make(ASSIGN if discrete else JOINT, preset="tiny")
    model = brief(kind, env).learn(8)
    model.save(tmp_path / "mine")
    saved, observation = load_model(tmp_path / "mine"), env.reset(seed=0)[0]
    assert type(saved.model) is (sb3.TD3 if kind is sb3.DDPG else kind)
    assert saved.algorithm.replace("-", "") == type(saved.model).__name__.lower()
    assert (saved.env_id, saved.normaliser, saved.note) == (None, None, "")
    wanted = model.predict(observation, deterministic=True)[0]
    assert saved.predict(observation)[0].tolist() == wanted.tolist()


def test_a_maskable_model_reads_its_masks_from_the_observation(tmp_path):
    env = gym.make(ASSIGN)
    brief(MaskablePPO, env).learn(8).save(tmp_path / "mine.zip")
    saved = load_model(tmp_path / "mine.zip")
    env.reset(seed=0)
    for placed in range(18):
        observation = env.step(placed // 6 * 4 + 1)[0]
    assert saved.predict(np.tile(observation, (50, 1)), deterministic=False)[0].min() >= 12


@pytest.mark.parametrize(
    ("member", "content"),
    [("data", "[" * 10**5), ("data", "[]"), ("policy.pth", "half a file"), ("policy.pth", None)],
    ids=["deep", "list", "weights", "no weights"],
)
def test_a_damaged_model_is_bad_input(member, content, tmp_path):
    brief(PPO, gym.make(JOINT, preset="tiny")).save(tmp_path / "good.zip")
    with (
        zipfile.ZipFile(tmp_path / "good.zip") as good,
        zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad,
    ):
        for name in good.namelist():
            if name != member or content is not None:
                bad.writestr(name, content if name == member else good.read(name))
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "bad.zip")


@pytest.mark.parametrize("env_id", [PLACEMENT, MOBILE])
@pytest.mark.parametrize("clip_obs", [10.0, 1.0])
def test_the_shared_network_refuses_normalised_observations(env_id, clip_obs):
    bare = make_sb3_env(env_id, 8, preset="tiny")
    normalised = VecNormalize(bare, clip_obs=clip_obs)
    with pytest.raises(InputError, match="norm_obs=False"):
        shared_policy(normalised)
    with pytest.raises(InputError, match="norm_obs=False"):
        PPO(env=normalised, n_steps=4, batch_size=32, seed=0, **shared_policy(bare)).learn(32)


def test_the_shared_network_trains_with_normalised_rewards():
    env = VecNormalize(make_sb3_env(PLACEMENT, 2, preset="tiny"), norm_obs=False)
    model = PPO(env=env, n_steps=4, batch_size=8, n_epochs=1, **shared_policy(env)).learn(8)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())


def test_statistics_under_another_name_are_pointed_out(tmp_path):
    envs = VecNormalize(make_sb3_env(PLACEMENT, 2, preset="tiny"))
    brief(PPO, envs).learn(8).save(tmp_path / "ppo.zip")
    envs.save(tmp_path / "vec_normalize.pkl")
    with pytest.raises(InputError, match=r"vec_normalize.pkl.*rename it to ppo.vecnormalize.pkl"):
        load_model(tmp_path / "ppo.zip")
    (tmp_path / "vec_normalize.pkl").rename(tmp_path / "ppo.vecnormalize.pkl")
    assert load_model(tmp_path / "ppo.zip").normaliser is not None
