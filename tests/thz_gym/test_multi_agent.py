import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from numpy.testing import assert_array_equal

import thz_gym
from episodes import ASSIGN, JOINT, MOBILE, PLACEMENT, assert_same, forget_registered_ids  # noqa: F401
from thz_gym import InputError, Scenario, TeamPolicy, parallel_env
from thz_gym.envs.blocks import split
from thz_gym.envs.registration import FLEET, built_in_ids

pettingzoo_tests = pytest.importorskip("pettingzoo.test")

SHORT = {env_id: {} for env_id in built_in_ids(lambda record: record.shared_blocks is not None)}
SHORT |= {PLACEMENT: {}, MOBILE: {"n_slots": 15}, FLEET: {"n_slots": 40, "battery_j": 2e4}}
every_id = pytest.mark.parametrize("env_id", SHORT)


def random_episode(env, seed):
    """The results of `reset` and of each step, each with the state and the actions."""
    rng, played = np.random.default_rng(0), [(env.reset(seed=seed), env.state(), None)]
    while env.agents:
        actions = {uav: rng.uniform(-1.2, 1.2, env.action_space(uav).shape) for uav in env.agents}
        played.append((env.step(actions), env.state(), actions))
    return played


def shared(info):
    return {key: value for key, value in info.items() if not key.startswith("own_")}


def assert_plays_like(env, single, seed):
    (start, state, _), *steps = random_episode(env, seed)
    assert_same((state, shared(start[1]["uav_0"])), single.reset(seed=seed))
    for (_, *results, infos), state, actions in steps:
        observation, *expected = single.step(np.concatenate(list(actions.values())))
        assert_array_equal(state, observation)
        for uav in env.possible_agents:
            assert_same([*(result[uav] for result in results), shared(infos[uav])], expected)
    assert expected[1] or expected[2]


@every_id
@pytest.mark.filterwarnings("error")
def test_pettingzoos_api_seed_and_state_tests(env_id):
    from pettingzoo.utils import parallel_to_aec

    def make():
        return parallel_env(env_id, **SHORT[env_id])

    pettingzoo_tests.parallel_api_test(make())
    pettingzoo_tests.parallel_seed_test(make)
    pettingzoo_tests.state_test(parallel_to_aec(make()), make())


@every_id
def test_whole_episodes_equal_the_single_agent_form(env_id):
    env, single = parallel_env(env_id, **SHORT[env_id]), gym.make(env_id, **SHORT[env_id])
    for seed in (3, None, 4):
        assert_plays_like(env, single, seed)


def test_in_fleet_each_uav_is_told_its_own_share():
    env, relayed = parallel_env(FLEET, n_slots=5), 0
    for (*_, infos), _, _ in random_episode(env, 0):
        for uav, info in enumerate(infos.values()):
            its = info["relay"] == uav
            delays_s = (info["communication_delay_s"] + info["computation_delay_s"])[its]
            assert info["own_delay_s"] == pytest.approx(np.minimum(delays_s, 30).sum())
            assert (info["own_iots"], info["own_energy_j"]) == (its.sum(), info["energy_j"][uav])
            relayed += its.sum()
    assert relayed


@every_id
def test_a_seed_fixes_this_episode_and_the_next(env_id):
    one, other = (parallel_env(env_id, **SHORT[env_id]) for _ in range(2))
    unlike = random_episode(other, 8)
    for seed in (7, None):
        played = random_episode(one, seed)
        assert_same(played, random_episode(other, seed))
        assert not np.array_equal(played[-1][1], unlike[-1][1])
    assert_same(random_episode(pickle.loads(pickle.dumps(one)), None), random_episode(one, None))


@every_id
def test_a_uav_sees_its_own_rows_whatever_the_size(env_id):
    env = parallel_env(env_id, n_uavs=4, n_iots=9, **SHORT[env_id])
    assert env.observation_space("uav_3") == parallel_env(env_id).observation_space("uav_0")
    (observations, *_), state, _ = random_episode(env, 0)[5]
    whole = split(env.single_env.unwrapped.observation_blocks, state)
    for uav, name in enumerate(env.possible_agents):
        assert observations[name] in env.observation_space(name)
        for block, seen in split(env.observation_blocks, observations[name]).items():
            if not block.startswith("others_"):
                assert_array_equal(seen, whole[block][uav] if block[:4] == "uav_" else whole[block])


@pytest.mark.parametrize("n_uavs", [1, 3])
def test_a_charging_uav_stays_an_agent_and_the_others_see_it(n_uavs):
    env = parallel_env(FLEET, n_uavs=n_uavs)
    env.reset(seed=0)
    for _ in range(8):
        seen, *_, infos = env.step({uav: [0, 0, uav == "uav_0"] for uav in env.agents})
    info, last = infos["uav_0"], split(env.observation_blocks, seen[env.agents[-1]])
    assert info["uav_mode"].tolist() == [3, 0, 0][:n_uavs]
    assert list(seen) == env.agents == env.possible_agents
    shares = info["battery_j"][:-1] / env.single_env.unwrapped.description.fleet.battery_j
    expected = [0.5, 0, 0, 0.5, min(shares), shares.mean(), max(shares)] if n_uavs > 1 else [0] * 7
    assert [*last["others_mode"], *last["others_battery"]] == pytest.approx(expected)


def test_keywords_and_registered_variants():
    def extra(step):
        return {"uav_flown": step.flown_m / 100, "worst": step.computation_delay_s[:, :2] / 99}

    def sampler(parameters, rng):
        return Scenario.sample(parameters, int(rng.integers(2)))

    keywords = {"reward": thz_gym.rewards.worst_delay, "sampler": sampler, "info": "arrays"}
    thz_gym.register("Team-v0", PLACEMENT, extra_observation=extra, n_uavs=2)
    env = parallel_env("Team-v0", **keywords)
    assert_plays_like(env, gym.make("Team-v0", **keywords), 0)
    assert list(env.observation_blocks.items())[-2:] == [("uav_flown", (1,)), ("worst", (2,))]
    env.reset(seed=0)
    seen = env.step({"uav_0": [0.2, 0], "uav_1": [0, 0]})[0]
    assert [seen[uav][-3] for uav in seen] == pytest.approx([0.1, 0])


def test_known_reset_options_are_played_and_others_give_a_warning(caplog):
    env, scenario = parallel_env(PLACEMENT), Scenario.sample(seed=5)
    env.reset(options={"scenario": scenario, "scenaro": 1})
    assert env.single_env.unwrapped.scenario == scenario
    assert "Did you mean 'scenario'? It is ignored" in caplog.text


@every_id
def test_a_team_policy_plays_as_in_the_parallel_form(env_id):
    env, single = parallel_env(env_id, **SHORT[env_id]), gym.make(env_id, **SHORT[env_id])
    size = env.action_space("uav_0").shape[0]

    def policy(seen):
        return {uav: seen[uav][3 : 3 + size] for uav in reversed(seen)}

    team, seen, observation = TeamPolicy(single, policy), env.reset(1)[0], single.reset(seed=1)[0]
    while env.agents:
        seen = env.step(policy(seen))[0]
        observation = single.step(team.predict(observation)[0])[0]
        assert_array_equal(env.state(), observation)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"uav_0": [0, 0]}, r"are for \['uav_0'\].*uav_0 to uav_1"),
        (np.zeros(4), "are no dict"),
        ({"uav_0": [0, 0], "uav_1": [0, 0, 0]}, r"uav_1: .*shape \(3,\)"),
        ({"uav_0": [0, np.nan], "uav_1": [0, 0]}, "uav_0: .*NaN"),
    ],
)
def test_bad_actions_are_refused(actions, message):
    env = parallel_env(PLACEMENT, n_uavs=2)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(actions)


def test_other_mistakes_are_named(monkeypatch):
    for env_id in (JOINT, ASSIGN):
        with pytest.raises(InputError, match="no form with one agent per UAV"):
            parallel_env(env_id)
    with pytest.raises(InputError, match="Unknown environment"):
        parallel_env("Nothing-v0")
    env = parallel_env(PLACEMENT)
    with pytest.raises(ResetNeeded):
        env.state()
    actions = random_episode(env, 0)[-1][2]
    with pytest.raises(ResetNeeded):
        env.step(actions)
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ImportError, match=r"thz-gym\[multi-agent\]"):
        parallel_env(PLACEMENT)


def test_wrappers_can_draw_from_the_generator():
    env = thz_gym.parallel_env("THzMEC-Placement-v0", preset="tiny")
    first = env.reset(seed=4)[0]
    assert env.np_random_seed == 4 and env.unwrapped.np_random is env.single_env.np_random
    env.np_random = np.random.default_rng(4)
    assert env.reset()[0]["uav_0"].tolist() == first["uav_0"].tolist()
