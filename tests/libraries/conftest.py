"""Each test runs a recipe of docs/guide/libraries.md on each environment, and checks it."""

import os
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import torch

from pages import LIBRARIES_PAGE, blocks
from thz_gym.envs.registration import BUILT_IN_IDS, FLEET, OFFLOAD

os.environ["HF_HUB_OFFLINE"] = "1"  # Minari and RL Zoo can use a model hub. No test needs it.


class Steps(NamedTuple):
    """What an environment gave, with one row an action."""

    observations: np.ndarray
    rewards: np.ndarray
    ends: np.ndarray
    delays_s: np.ndarray


@pytest.fixture(params=BUILT_IN_IDS)
def env_id(request, monkeypatch):
    monkeypatch.setitem(gym.spec(FLEET).kwargs, "n_slots", 100)  # So that a rollout sees an end.
    monkeypatch.setitem(gym.spec(OFFLOAD).kwargs, "n_tasks", 100)
    return request.param


@pytest.fixture
def delay_key(env_id):
    return "episode_delay_s" if env_id == OFFLOAD else "mean_delay_s"


@pytest.fixture
def recipe(env_id, delay_key, tmp_path, monkeypatch):
    """A section's blocks in one language, written for this environment, to run in a new folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    torch.manual_seed(0)

    def read(section, language):
        text = "".join(blocks(LIBRARIES_PAGE, language, section))
        assert "THzMEC-Placement-v0" in text
        return text.replace("THzMEC-Placement-v0", env_id).replace("mean_delay_s", delay_key)

    return read


@pytest.fixture
def run_recipe(recipe):
    """Run a section's Python blocks, and give their variables."""

    def run(section):
        variables = {"__name__": "recipe"}
        exec(compile(recipe(section, "python"), section, "exec"), variables)
        return variables

    return run


@pytest.fixture
def replay(env_id, delay_key):
    """Play actions with no library and the default info, and reset after each episode's end."""

    def play(actions, seed, extra_reset=False):
        env = gym.make(env_id)
        env.reset(seed=seed)
        steps, at_start = [], True
        for action in np.asarray(actions):
            if at_start and extra_reset:
                env.reset()
            observation, reward, terminated, truncated, info = env.step(action)
            at_start = terminated or truncated
            steps.append((observation, reward, at_start, info[delay_key]))
            if at_start:
                env.reset()
        return Steps(*map(np.array, zip(*steps, strict=True)))

    return play
