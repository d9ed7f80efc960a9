"""What holds for every built-in id. Only the tables of released behaviour name their ids."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given

from episodes import (
    ASSIGN,
    BUILT_IN_IDS,
    ENV_IDS,
    FLEET,
    JOINT,
    MOBILE,
    OFFLOAD,
    PLACEMENT,
    all_nodes,
    cost_s,
    episode,
    every_deciding_env,
    every_env,
    make,
)
from scenarios import corner_scenarios, small_scenarios
from thz_gym import Parameters, Scenario, evaluate


def assert_sound(env, steps):
    for observation, reward, info, scenario in steps:
        assert observation in env.observation_space
        assert np.isfinite(reward)
        if info:
            exact_s = evaluate(scenario, info["decision"]).mean_delay_s
            assert info["mean_delay_s"] == pytest.approx(exact_s, rel=1e-7)
    may_be_idle = env.spec.id not in ENV_IDS  # A step without IoTs has no decision.
    assert steps[-1][2] or (may_be_idle and any(info for _, _, info, _ in steps))


@every_env
def test_both_checkers_pass_without_warnings(env_id):
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != JOINT)
        sb3.check_env(gym.make(env_id))


def test_an_id_with_its_module_needs_no_import():
    code = "import gymnasium; print(gymnasium.make('thz_gym:THzMEC-v0').action_space.shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(206,)\n"


@every_deciding_env
@given(scenario=small_scenarios())
def test_any_action_gives_a_feasible_decision_with_its_exact_delay(env_id, scenario):
    env = make(env_id, scenario=scenario, info="objects")
    assert_sound(env, episode(env, seed=0))


@every_deciding_env
@pytest.mark.parametrize("name", corner_scenarios())
def test_odd_scenarios_work(env_id, name):
    scenario = corner_scenarios()[name]
    env = make(env_id, scenario=scenario, info="objects")
    env.reset(seed=0)
    assert all_nodes(env) == scenario
    assert_sound(env, episode(env, seed=0))


@every_deciding_env
@pytest.mark.parametrize(
    "settings", [{"preset": "large"}, {"area_m": 2e4, "base_frequency_hz": 547e9}]
)
def test_extreme_settings_work(env_id, settings):
    env = make(env_id, info="objects", **settings)
    assert_sound(env, episode(env, seed=0)[-3:])


@every_env
def test_a_seed_plays_the_sampled_scenario_and_the_next_reset_another(env_id):
    env, p = make(env_id, preset="mixed", n_iots=26), Parameters(arrival_spread=0.5, n_iots=26)
    env.reset(seed=5)
    assert all_nodes(env) == Scenario.sample(p, 5)
    env.reset()
    assert all_nodes(env) != Scenario.sample(p, 5)


@every_deciding_env
def test_a_scenario_in_the_options_lasts_one_episode(env_id):
    env = make(env_id, preset="paper", info="objects")
    scenario = Scenario.sample(Parameters.preset("mixed", area_m=300), 2)
    shifted = Scenario(
        scenario.parameters,
        scenario.iot_xy_m - 7e4,
        scenario.mec_xy_m - 7e4,
        scenario.arrival_rate_per_s,
    )
    env.reset(options={"scenario": shifted})
    assert all_nodes(env) == shifted
    assert_sound(env, episode(env, seed=0, options={"scenario": shifted}))
    env.reset(seed=1)
    assert all_nodes(env) == Scenario.sample(seed=1)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"n_iots": 19}, "n_iots is 19, not 20"),
        ({"task_bits": 1}, "task"),
        ({"area_m": 500}, "area"),
    ],
)
def test_a_scenario_of_another_size_or_physics_is_refused(change, named):
    with pytest.raises(ValueError, match=f"{named}.*scenario=scenario"):
        make(JOINT).reset(options={"scenario": Scenario.sample(Parameters(**change), 0)})


@pytest.mark.parametrize("env_id", [JOINT, PLACEMENT, ASSIGN, MOBILE])
def test_rewards_add_up_as_documented(env_id):
    steps = episode(make(env_id, preset="mixed"), seed=3)
    costs = [cost_s(evaluate(s, info["decision"])) for _, _, info, s in steps if info]
    promised = {
        JOINT: -costs[-1],
        PLACEMENT: costs[0] - costs[-1],
        ASSIGN: -costs[-1],
        MOBILE: -sum(costs[1:]),
    }
    assert sum(step[1] for step in steps) == pytest.approx(promised[env_id], rel=1e-9)


# The number of steps, and whether the last is truncated.
ENDS = {
    JOINT: (1, False),
    PLACEMENT: (12, False),
    ASSIGN: (20, False),
    MOBILE: (100, True),
    FLEET: (360, False),
    OFFLOAD: (2400, False),
}


@every_env
def test_how_episodes_end(env_id):
    env = gym.make(env_id)
    batch = env.unwrapped.batch
    length, truncated = ENDS.get(env_id, (batch.horizon, batch.truncates))
    env.reset(seed=0)
    flags = [env.step(env.action_space.sample())[2:4] for _ in range(length)]
    assert flags == [(False, False)] * (length - 1) + [(not truncated, truncated)]
    if env_id != JOINT:
        with pytest.raises(ResetNeeded):
            env.step(env.action_space.sample())


@pytest.mark.parametrize("env_id", [i for i in BUILT_IN_IDS if gym.make(i).action_space.shape])
def test_a_bad_action_is_an_error_and_a_large_one_is_clipped(env_id):
    env = make(env_id, info="objects").unwrapped
    env.reset(seed=0)
    wild = np.random.default_rng(0).choice([-np.inf, -3, 0.2, 1e300], env.action_space.shape)
    for action, cause in [
        (wild[1:], "shape"),
        ([wild], "shape"),
        (wild * np.nan, "NaN"),
        ("up", "num"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.step(action)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    clipped = env.step(np.clip(wild, -1, 1))[4]
    assert twins[0].step(wild.tolist())[4] == clipped
    assert twins[1].step(np.clip(wild, -9, 9).astype(np.float32))[4] == clipped


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"n_iot": 3}, "Did you mean 'n_iots'"),
        ({"n_iots": 25}, "25 IoTs"),
        ({"preset": "mixt"}, "mixed"),
        ({"preset": "tiny", "parameters": Parameters()}, "not both"),
        ({"parameters": {}}, "must be a Parameters"),
        ({"scenario": 3}, "must be a Scenario"),
        ({"n_slots": 0}, "n_slots is 0"),
        ({"uav_speed_m_per_s": float("nan")}, "uav_speed_m_per_s is nan"),
    ],
)
def test_bad_keywords_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(MOBILE, **settings)


def test_an_unknown_reset_option_is_named():
    with pytest.raises(ValueError, match="Did you mean 'scenario'"):
        make(JOINT).reset(options={"senario": None})


@every_env
def test_a_step_changes_the_picture(env_id):
    env = make(env_id, preset="tiny", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.ones(env.action_space.shape) if env.action_space.shape else 0)
    assert before.dtype == np.uint8 and before.shape[2] == 3
    assert (env.render() != before).any()
    env.close()


# Sums over an episode of random actions, on `paper` and then `mixed`, as first released.
GOLDEN = {
    JOINT: [0.30458736, -250.33159, 22.538634, 0.24831518, -250.80035, 22.538634],
    PLACEMENT: [-9.0294892, -3.3516402, 26.881312, -11.018083, -3.4291949, 26.771154],
    ASSIGN: [10.305775, -306.90527, 324.04803, 15.226516, -307.163, 324.05962],
    MOBILE: [-14.340981, -48.985259, 12.594182, -18.492178, -48.025786, 12.47241],
    FLEET: [-18.378044, -149.273, 53.28927, -18.715891, -149.31112, 53.291683],
}


@pytest.mark.parametrize("env_id", GOLDEN)
def test_a_released_id_keeps_its_behaviour(env_id):
    """If this fails, the change belongs in a new id."""
    found = []
    for preset in ("paper", "mixed"):
        env, rng = make(env_id, preset=preset), np.random.default_rng(1)
        env.reset(seed=7)
        total, over = np.zeros(3), False
        while not over:
            action = (
                rng.integers(16) if env_id == ASSIGN else rng.uniform(-1, 1, env.action_space.shape)
            )
            observation, reward, terminated, truncated, info = env.step(action)
            seen = observation @ np.cos(np.arange(len(observation)))
            total += seen, reward, np.log(info["mean_delay_s"] or 1.0)
            over = terminated or truncated
        found += total.tolist()
    assert found == pytest.approx(GOLDEN[env_id], rel=1e-5)
