import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from episodes import ASSIGN, JOINT
from thz_bench.rl import load_model, make_sb3_env

BRIEF = {
    PPO: {"n_steps": 8, "batch_size": 8},
    SAC: {"learning_starts": 4, "buffer_size": 16},
    A2C: {},
}


@pytest.mark.parametrize("kind", BRIEF)
def test_a_stock_model_trains_on_the_bare_env_and_loads(kind, tmp_path):
    env = gym.make(JOINT)
    model = kind("MlpPolicy", env, **BRIEF[kind]).learn(8)
    model.save(tmp_path / "mine")
    saved, observation = load_model(tmp_path / "mine"), env.reset(seed=0)[0]
    assert (saved.algorithm, saved.env_id) == (kind.__name__.lower(), None)
    wanted = model.predict(observation, deterministic=True)[0]
    assert saved.predict(observation)[0].tolist() == wanted.tolist()


def test_a_maskable_model_reads_its_masks_from_the_observation(tmp_path):
    env = gym.make(ASSIGN)
    MaskablePPO("MlpPolicy", env, **BRIEF[PPO]).learn(8).save(tmp_path / "mine.zip")
    saved = load_model(tmp_path / "mine.zip")
    env.reset(seed=0)
    for placed in range(18):
        observation = env.step(placed // 6 * 4 + 1)[0]
    assert saved.predict(np.tile(observation, (50, 1)), deterministic=False)[0].min() >= 12


def test_normalisation_is_applied_and_its_absence_is_an_error(tmp_path):
    env = VecNormalize(make_sb3_env(JOINT, 2))
    model = PPO("MlpPolicy", env, **BRIEF[PPO]).learn(16)
    model.save(tmp_path / "mine.zip")
    with pytest.raises(ValueError, match=r"mine\.vecnormalize\.pkl"):
        load_model(tmp_path / "mine.zip")
    env.training = False
    env.save(tmp_path / "mine.vecnormalize.pkl")
    wanted = model.predict(env.reset(), deterministic=True)[0]
    found = load_model(tmp_path / "mine.zip").predict(env.get_original_obs())[0]
    assert found.tolist() == wanted.tolist()
