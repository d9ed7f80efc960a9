from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from episodes import FLEET
from pdd_agent import plan_fleet
from thz_bench import load_policy
from thz_bench.problems.playing import Episodes
from thz_gym import InputError, Parameters
from thz_gym.envs.blocks import join, split
from thz_gym.envs.registration import record_of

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


def test_the_share_of_the_gap_varies_as_the_ratio_does():
    pytest.importorskip("torch")
    from thz_bench.measure.learning import shares_closed

    rng = np.random.default_rng(0)
    of_rule = rng.uniform(0.05, 0.3, (2000, 50))
    own = 0.5 * of_rule + rng.uniform(0, 0.05, of_rule.shape)
    shares, terms = 1 - own.mean(1) / of_rule.mean(1), shares_closed(own, of_rule)
    assert terms.mean() == pytest.approx(1 - own.mean() / of_rule.mean())
    assert terms.std() / 50**0.5 == pytest.approx(shares.std(), rel=0.05)


def test_the_report_sets_fleet_beside_its_controls(capsys, monkeypatch):
    pytest.importorskip("torch")
    from thz_bench.measure import learning

    firsts = tuple(card for card in learning.shipped() if card.seed == 0)
    monkeypatch.setattr(learning, "shipped", lambda: firsts)
    monkeypatch.setitem(record_of(FLEET).keywords, "n_slots", 60)
    monkeypatch.setattr("thz_bench.rl.playing.plan_fleet", partial(plan_fleet, width=20))
    learning.report(env=FLEET, fleet_episodes=2)
    scores, budgets = capsys.readouterr().out.strip().split("\n\n")
    rows = [line.strip("| ").split(" | ") for line in scores.splitlines()[2:]]
    scores_s = {row[0].replace("`", ""): float(row[1].split()[0]) for row in rows}
    assert scores_s.keys() > {"drain", "rotate", "by-demand"}
    assert max(scores_s["planner"], scores_s["fleet-ppo"]) < scores_s["fleet-ppo, untrained"]
    assert [line.split("`")[1] for line in budgets.splitlines()[2:]] == ["fleet-ppo"]
    with pytest.raises(InputError, match="no rows"):
        learning.report(env=FLEET, only="sizes")
