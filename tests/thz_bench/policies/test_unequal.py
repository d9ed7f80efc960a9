"""Policies on unequal servers and task sizes."""

import gymnasium as gym
import numpy as np
import pytest

from episodes import ASSIGN, FLEET, JOINT, PLACEMENT
from thz_bench import load_policy
from thz_bench.policies import Policy, portable
from thz_bench.problems.playing import Episodes
from thz_bench.rl import Run
from thz_bench.rl.learner import learner_type
from thz_bench.runner.selection import default_specs, select
from thz_bench.suites import load_suite
from thz_gym import Parameters
from thz_gym.envs.blocks import split

UNEQUAL = Parameters.preset("unequal")
SMALL = UNEQUAL.replace(n_iots=6, n_mecs=2, n_uavs=2)


@pytest.mark.parametrize(
    ("env_id", "algo", "network"),
    [
        (JOINT, "reinforce", "shared"),
        (JOINT, "ppo", "shared"),
        (JOINT, "ppo", "mlp"),
        (PLACEMENT, "ppo", "shared"),
        (ASSIGN, "dqn", "shared"),
        (FLEET, "ppo", "shared"),
    ],
)
def test_every_network_reads_the_nodes_and_also_plays_equal_ones(env_id, algo, network):
    run, rng = Run(env_id, algo, network, parameters=SMALL), np.random.default_rng(0)
    first = learner_type(run)(run).weights()
    weights = {name: x + 0.2 * rng.normal(size=x.shape) for name, x in first.items()}
    policy = Policy(run.card(0, 0), weights)
    assert "-unequal" in policy.card.family
    observations = gym.make_vec(env_id, 64, parameters=SMALL).reset(seed=0)[0]
    for name in ("task_size", "mec_capacity", "mec_units"):
        changed = observations.copy()
        block = split(policy.blocks, changed)[name]
        block[:] = block[:, ::-1].copy()
        assert not np.array_equal(policy.predict(changed)[0], policy.predict(observations)[0]), name
    equal = gym.make(env_id, parameters=SMALL.averaged())
    assert policy.for_env(equal).predict(equal.reset(seed=0)[0])[0] in equal.action_space


@pytest.mark.parametrize("family", ["joint-reinforce", "joint-ppo-mlp", "placement-ppo"])
def test_a_policy_of_equal_nodes_says_that_it_is_blind(family, caplog):
    portable._warn_once_of_nodes.cache_clear()
    blind = load_policy(family)
    env, equal = gym.make(blind.env_id, preset="unequal"), gym.make(blind.env_id)
    scenario = equal.reset(seed=0) and equal.unwrapped.scenario
    observation = env.reset(options={"scenario": scenario})[0]
    action = blind.for_env(env).predict(observation)[0]
    assert action == pytest.approx(blind.predict(equal.reset(seed=0)[0])[0], abs=1e-4)
    assert f"{family} was trained on equal nodes, so it cannot see" in caplog.text
    (entry, *_) = select(load_suite("unequal"), [family], [], 0)
    assert "cannot see that nodes differ" in entry.note


def test_the_shipped_policy_gains_from_seeing_the_nodes():
    episodes = Episodes(JOINT, UNEQUAL, range(16))
    seeing_s, blind_s = (
        episodes.play(load_policy(name).for_env).delays_s.mean()
        for name in ("joint-reinforce-unequal", "joint-reinforce")
    )
    assert seeing_s < 1.03 * episodes.solve("multistart").mean() < 0.95 * blind_s


def test_only_a_suite_of_unequal_nodes_has_their_entries():
    own = {"averaged", "joint-reinforce-unequal-0"}
    assert own <= set(default_specs(load_suite("unequal")))
    assert not own & set(default_specs(load_suite("paper")))
