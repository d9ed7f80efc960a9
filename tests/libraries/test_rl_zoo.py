import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from thz_bench.problems.fleet import actions_of, commands_of
from thz_bench.suites import load_suite
from thz_gym.envs.registration import FLEET, MOBILE, OFFLOAD


def test_bench_scores_the_trained_model_with_its_scaling(env_id, recipe):
    Path("ppo.yml").write_text(recipe("RL Zoo", "yaml"), encoding="utf-8")
    suite = {MOBILE: "mobile", FLEET: "fleet", OFFLOAD: "offload"}.get(env_id, "paper")
    commands = f"{recipe('RL Zoo', 'sh').rstrip()} --suite {suite}"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", commands], env=os.environ | {"PATH": path}, check=True)

    folder = Path("logs", "ppo", f"{env_id}_1")
    model = PPO.load(folder / f"{env_id}.zip")
    scaling = pickle.loads((folder / env_id / "vecnormalize.pkl").read_bytes())
    assert model.num_timesteps == 1024
    for case in load_suite(suite).cases[:2]:
        (stored,) = Path("runs", "zoo", suite).glob(f"*/{case.name}.json")
        scored_s = json.loads(stored.read_bytes())["mean_delay_s"]
        assert scored_s == pytest.approx(delay_s(env_id, case, model, scaling.normalize_obs))
        assert scored_s != pytest.approx(delay_s(env_id, case, model, lambda unscaled: unscaled))


def delay_s(env_id, case, model, scale):
    """The case's score, played here without `bench`."""
    if env_id == FLEET:
        env = gym.make(env_id, episode=case.episode, n_slots=case.episode.fleet.n_slots)
    elif env_id == OFFLOAD:
        env = gym.make(env_id, workload=case.workload, n_tasks=len(case.workload.iot))
    elif env_id == MOBILE:
        env = gym.make(env_id, track=case.track)
    else:
        env = gym.make(env_id, scenario=case.scenario)
    observation, _ = env.reset(seed=0)
    delays_s, over = [], False
    while not over:
        action = model.predict(scale(observation), deterministic=True)[0]
        if env_id == FLEET:  # `bench` plays velocities as it stores them, in thousandths.
            action = actions_of(commands_of(action))
        observation, _, terminated, truncated, info = env.step(action)
        delays_s.append(info.get("episode_delay_s", info.get("mean_delay_s")))
        over = terminated or truncated
    return np.mean(delays_s) if env_id == MOBILE else delays_s[-1]
