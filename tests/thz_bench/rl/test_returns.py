"""Learning from a user's reward, whatever its scale, offset and tail."""

from types import SimpleNamespace

import numpy as np
import pytest

from episodes import FLEET, JOINT, MOBILE, PLACEMENT
from thz_bench.policies import Policy
from thz_bench.problems.playing import Episodes
from thz_bench.rl import Run
from thz_bench.rl.learner import learner_type
from thz_bench.rl.returns import StandardisedReturn
from thz_gym import InputError, Parameters, register, samplers
from thz_gym.rewards import worst_delay

N, T = 64, 6
LEVELS = np.random.default_rng(0).normal(size=(2, T, N)).cumsum(axis=1)
KINDS = {
    "lasting": LEVELS,
    "heavy tail": -np.exp(9 * LEVELS),
    "rare": (LEVELS > 3.0) * 1.0,
    "at the end": 1e-4 * LEVELS + LEVELS * (np.arange(T) == T - 1)[:, None],
}


def paid(rewards):
    """(T, N) in the second of two rounds of episodes, from rewards (2, T, N)."""
    standardised = StandardisedReturn(lambda step: step.reward, N, T)
    steps = (
        SimpleNamespace(
            reward=row, episode=np.arange(N), steps=np.full(N, t), last=np.full(N, t == T)
        )
        for episodes in rewards
        for t, row in enumerate(episodes, 1)
    )
    return np.array([standardised(step) for step in steps])[T:]


@pytest.mark.parametrize("kind", KINDS)
def test_an_episode_is_paid_a_rising_function_of_its_return_in_any_unit(kind):
    before, returns = KINDS[kind].sum(axis=1)
    deviations = np.abs(before - np.median(before))
    expected = np.arcsinh((returns - np.median(before)) / 2 / np.median(deviations[deviations > 0]))
    np.testing.assert_allclose(paid(KINDS[kind]).sum(axis=0), expected, atol=1e-9)
    for scale, offset in ((1e-9, 0), (100, -1e4)):
        np.testing.assert_allclose(paid(scale * KINDS[kind] + offset), paid(KINDS[kind]), atol=1e-5)


def test_a_lasting_reward_is_paid_when_it_changes():
    rewards = np.repeat(LEVELS[:, :1], T, axis=1)
    assert np.abs(paid(rewards)[0]).mean() > 0.3 and np.abs(paid(rewards)[1:]).max() < 1e-9


@pytest.mark.parametrize("rewards", [np.full_like(LEVELS, 7), 1e308 * np.sign(LEVELS)])
@pytest.mark.filterwarnings("error")
def test_constant_and_huge_rewards_stay_finite(rewards):
    assert np.abs(paid(rewards)).max() < 10


def trained_weights(run):
    learner = learner_type(run)(run)
    learner.learn(run.steps, lambda: None, lambda: None)
    return learner.weights()


@pytest.mark.parametrize(
    ("env_id", "algo"),
    [(MOBILE, "ppo"), (JOINT, "sac"), (JOINT, "reinforce"), (JOINT, "hybrid-ppo"), (FLEET, "ppo")],
)
def test_every_learner_ignores_the_rewards_scale(env_id, algo):
    register("Short-v0", env_id, preset="tiny", **({} if env_id == JOINT else {"n_slots": 4}))
    small, large = (
        trained_weights(Run("Short-v0", algo, steps=16, reward=lambda s, k=k: k * worst_delay(s)))
        for k in (2.0**-20, 2.0**20)
    )
    np.testing.assert_equal(small, large)


def test_the_manuals_example_learns():
    run = Run(PLACEMENT, steps=12_000, reward=worst_delay, sampler=samplers.clustered)
    episodes = Episodes(PLACEMENT, run.parameters, range(32), run.hooks)
    before, after = (
        episodes.play(Policy(run.card(0, 0), weights).for_env)
        for weights in (learner_type(run)(run).weights(), trained_weights(run))
    )
    assert after.delays_s.mean() < 0.8 * before.delays_s.mean()
    assert after.returns.mean() > 0.8 * before.returns.mean()


def test_a_faulty_reward_is_still_named():
    run = Run(JOINT, steps=8, parameters=Parameters.preset("tiny"), reward=lambda step: step.cost_s)
    with pytest.raises(InputError, match="one reward per episode"):
        learner_type(run)(run)
