import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy.optimize import minimize

import pdd_agent
import thz_gym
from episodes import JOINT, PLACEMENT, forget_registered_ids  # noqa: F401
from reference import mean_delay
from thz_gym import Decision, InputError, evaluate
from thz_gym.wrappers import NamedObservation

MOBILE = "THzMEC-Mobile-v0"
BOTH = pytest.mark.parametrize("env_id", [PLACEMENT, MOBILE])


def with_shares(moves, shares):
    by_uav = moves.reshape(*moves.shape[:-1], -1, 2)
    entries = np.broadcast_to(2 * np.asarray(shares, float) - 1, by_uav.shape[:-1])
    return np.concatenate([by_uav, entries[..., None]], -1).reshape(*moves.shape[:-1], -1)


def spent_w(decision):
    return np.array([decision.power_w[decision.relay == uav].sum() for uav in range(3)])


@BOTH
def test_whole_budgets_give_the_episode_without_the_keyword(env_id):
    plain, own = (gym.make_vec(env_id, 8, power_control=on) for on in (False, True))
    np.testing.assert_equal(own.reset(seed=0)[0][:, :-3], plain.reset(seed=0)[0])
    for moves in np.random.default_rng(0).uniform(-1, 1, (15, 8, 6)):
        expected, found = plain.step(moves), own.step(with_shares(moves, 1))
        np.testing.assert_equal(found[0], np.hstack([expected[0], np.ones((8, 3))]))
        np.testing.assert_equal(found[1:4], expected[1:4])


@BOTH
@pytest.mark.parametrize("preset", ["paper", "beamformed"])
def test_equal_shares_give_the_decisions_of_a_smaller_budget(env_id, preset):
    own = gym.make_vec(env_id, 32, preset=preset, power_control=True, info="arrays")
    small = gym.make_vec(env_id, 32, preset=preset, uav_power_w=0.25, info="arrays")
    own.reset(seed=1), small.reset(seed=1)
    moves = np.random.default_rng(1).uniform(-1, 1, (32, 6))
    found, expected = own.step(with_shares(moves, 1 / 8))[4], small.step(moves)[4]
    for name in ("mec", "relay", "band", "power_w", "mean_delay_s"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-5)


@pytest.mark.parametrize("preset", ["paper", "beamformed"])
def test_each_uav_spends_its_share_and_splits_it_almost_optimally(preset):
    env, shares = gym.make(PLACEMENT, preset=preset, power_control=True), np.array([0.2, 0.5, 0.9])
    env.reset(seed=2)
    observation, *_, info = env.step(with_shares(np.zeros(6), shares))
    scenario, made = env.unwrapped.scenario, info["decision"]
    assert observation[-3:] == pytest.approx(shares) and spent_w(made) == pytest.approx(2 * shares)
    assert info["mean_delay_s"] == pytest.approx(mean_delay(scenario, made))
    relayed = made.relay >= 0

    def delay_s(logits):
        claims = relayed * np.exp(logits)
        power_w = (
            2 * shares[made.relay] * claims / ((made.relay[:, None] == made.relay) @ claims + 1e-30)
        )
        other = Decision(made.uav_xy_m, made.mec, made.relay, made.band, power_w)
        return evaluate(scenario, other).communication_delay_s.mean()

    best_s = minimize(delay_s, np.zeros(20), options={"maxiter": 30}).fun
    assert evaluate(scenario, made).communication_delay_s.mean() == pytest.approx(best_s, rel=3e-3)


def test_a_weak_uav_loses_iots_and_keeps_a_floor():
    envs = gym.make_vec(PLACEMENT, 32, power_control=True, info="arrays")
    before = envs.reset(seed=0)[1]["relay"]
    observations, rewards, *_, info = envs.step(with_shares(np.zeros((32, 6)), [-5, 1, 1]))
    assert 0 < (info["relay"] == 0).sum() < 0.5 * (before == 0).sum()
    assert observations[:, -3] == pytest.approx(0.01) and np.isfinite(rewards).all()
    assert (info["power_w"] * (info["relay"] == 0)).sum(1).max() == pytest.approx(0.02)


@BOTH
def test_every_form_plays_the_same_step_and_starts_again_at_full_power(env_id):
    keywords = {"power_control": True, "extra_observation": "own_functions:delays"}
    env, action = gym.make(env_id, **keywords), with_shares(np.full(6, 0.3), [0.25, 0.5, 0.75])
    first = env.reset(seed=3)[0]
    env.step(-action)
    np.testing.assert_equal(env.reset(seed=3)[0], first)
    copied, stored = (
        pickle.loads(pickle.dumps(env)),
        gym.make(EnvSpec.from_json(env.spec.to_json())),
    )
    envs, named = gym.make_vec(env_id, 2, **keywords), NamedObservation(stored)
    named.reset(seed=3), envs.reset(seed=2)
    expected = env.step(action)[0]
    np.testing.assert_equal(copied.step(action)[0], expected)
    np.testing.assert_equal(envs.step(np.array([-action, action]))[0][1], expected)
    assert named.step(action)[0]["uav_power_share"].tolist() == [0.25, 0.5, 0.75]


def test_each_agent_of_a_team_sets_and_sees_its_own_share():
    pytest.importorskip("pettingzoo")
    team = thz_gym.parallel_env(PLACEMENT, power_control=True)
    team.reset(seed=0)
    seen, *_, infos = team.step({"uav_0": [0, 0, -0.5], "uav_1": [0, 0, 0], "uav_2": [0, 0, 1]})
    assert [row[-1] for row in seen.values()] == [0.25, 0.5, 1]
    assert spent_w(infos["uav_0"]["decision"]) == pytest.approx([0.5, 1, 2])


@BOTH
@pytest.mark.parametrize(
    "agent", [pdd_agent.Hover, pdd_agent.Descend, lambda env: pdd_agent.PDDAgent(env, "nearest")]
)
def test_our_agents_play_at_full_power(env_id, agent):
    plain, own = (gym.make(env_id, power_control=on) for on in (False, True))
    expected, found = (agent(env).predict(env.reset(seed=0)[0])[0] for env in (plain, own))
    assert found in own.action_space
    np.testing.assert_equal(found, with_shares(expected, 1))


def test_no_uavs_leave_an_empty_action():
    env = gym.make(PLACEMENT, n_uavs=0, power_control=True)
    action = pdd_agent.Descend(env).predict(env.reset(seed=0)[0])[0]
    assert action.shape == (0,) and (env.step(action)[4]["decision"].relay == -1).all()


def test_the_keyword_is_checked():
    for env_id in (JOINT, "THzMEC-Assign-v0", "THzMEC-Fleet-v0"):
        with pytest.raises(TypeError, match="Only Placement and Mobile take it"):
            gym.make(env_id, power_control=True)
    with pytest.raises(InputError, match="must be True or False"):
        gym.make(PLACEMENT, power_control="no")
    with pytest.raises(InputError, match="fixed once"):
        gym.make(MOBILE).unwrapped.power_control = True


def defined(decide):
    members = {
        "horizon": 3,
        "decide": decide,
        "action_space": lambda _: gym.spaces.Box(-1, 1, (3,)),
    }
    thz_gym.register("Shares-v0", type("Shares", (thz_gym.EnvDefinition,), members))
    return gym.make("Shares-v0")


def test_a_definition_sets_shares_that_hold_until_the_episode_ends():
    def decide(_, step, actions):
        return {"uav_xy_m": step.uav_xy_m} if step.steps[0] else {"power_share": actions}

    own, placement, shares = defined(decide), gym.make(PLACEMENT, power_control=True), [0, 0.5, 1]
    first = own.reset(seed=0)[1]
    placement.reset(seed=0)
    expected = placement.step(with_shares(np.zeros(6), shares))[4]
    assert own.step(shares)[4] == expected == own.step(np.ones(3))[4] != first
    assert own.reset(seed=0)[1] == first


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda _, _step, actions: {"power_share": actions - 1}, "from 0 to 1"),
        (lambda _, _step, actions: {"power_share": actions[0]}, r"shape \(1, 3\)"),
        (lambda _, step, actions: {"power_share": actions, "mec": step.mec}, "Return power_w"),
    ],
)
def test_faulty_shares_of_a_definition_are_a_clear_error(decide, message):
    env = defined(decide)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(np.zeros(3))
