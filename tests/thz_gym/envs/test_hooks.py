"""`reward=`, `sampler=` and `extra_observation=`, with the shipped functions."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from episodes import (
    ENV_IDS,
    FLEET,
    JOINT,
    MOBILE,
    PLACEMENT,
    all_nodes,
    assert_arrays_hold,
    assert_copies_play_alike,
    assert_play_alike,
    assert_same,
    episode,
    every_deciding_env,
    every_env,
    few_slots,
    first_info_form,
    make,
    vector_pair,
)
from own_functions import HOOKS
from reference import link_delay
from thz_gym import Decision, InputError, Parameters, Scenario, evaluate, rewards, samplers
from thz_gym.envs.blocks import split


def watched(env_id, **settings):
    """An environment with the built-in reward, and the list of each `Step` that it makes."""
    steps = []
    return make(env_id, reward=lambda step: steps.append(step) or step.reward, **settings), steps


def far_from_origin(parameters, rng):
    near = Scenario.sample(parameters, rng)
    shift_m = np.array([5000, -3000])
    return Scenario(parameters, near.iot_xy_m + shift_m, near.mec_xy_m + shift_m)


def energies_j(scenario, decision):
    p, found = scenario.parameters, []
    for i, (j, m, u) in enumerate(zip(decision.mec, decision.relay, decision.band, strict=True)):
        path = [
            scenario.iot_xy_m[i],
            *(decision.uav_xy_m[[m]] if m >= 0 else []),
            scenario.mec_xy_m[j],
        ]
        hops = zip(path, path[1:], (p.iot_power_w, decision.power_w[i]), strict=False)
        found.append(sum(w * link_delay(p, a, b, u, w, air=m >= 0) for a, b, w in hops if w))
    return found


@every_deciding_env
@pytest.mark.parametrize("settings", [{}, {"sampler": far_from_origin}, {"n_uavs": 0}])
def test_a_step_agrees_with_plain_numpy(env_id, settings):
    env, steps = watched(env_id, n_iots=6, info="objects", **settings)
    played = episode(env, seed=2)
    usual = episode(make(env_id, n_iots=6, info="arrays", **settings), seed=2)
    assert len(steps) == len(played) - 1
    decided = [at for at in range(1, len(played)) if played[at][2]]
    assert len(decided) == len(steps) if env_id in ENV_IDS else decided
    for at in decided:
        step = {name: values[0] for name, values in vars(steps[at - 1]).items()}
        decision, scenario = played[at][2]["decision"], played[at][3]
        assert_arrays_hold(step, decision)
        exact = evaluate(scenario, decision)
        delay_s = exact.communication_delay_s + exact.computation_delay_s
        softened_s = np.where(delay_s > 60, 60 + 60 * np.log(delay_s / 60), delay_s)
        flown_m = usual[at][2]["uav_xy_m"] - usual[at - 1][2]["uav_xy_m"]
        per_iot = {
            "communication_delay_s": exact.communication_delay_s,
            "computation_delay_s": exact.computation_delay_s,
            "cost_s": np.minimum(delay_s, 30) if env_id == FLEET else softened_s,
            "transmit_energy_j": energies_j(scenario, decision),
            "iot_xy_m": scenario.iot_xy_m,
            "arrival_rate_per_s": scenario.arrival_rate_per_s,
        }
        step |= {name: step[name][step["mec"] >= 0] for name in per_iot}
        expected = per_iot | {
            "reward": usual[at][1],
            "mean_delay_s": delay_s.mean(),
            "flown_m": np.linalg.norm(flown_m, axis=1) * (env_id != JOINT),
            "mec_xy_m": scenario.mec_xy_m,
            "steps": at,
            "last": at == len(steps),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(step[name], values, 1e-7, 1e-9, err_msg=name)


@pytest.mark.parametrize("power_w", [0.0, 1e-6])
def test_the_first_hops_energy_survives_a_very_slow_second_hop(power_w):
    scenario = Scenario(Parameters(n_uavs=1), [[0, 0]], [[400, 400]])
    env, steps = watched(JOINT, scenario=scenario)
    env.reset()
    action = env.unwrapped.action_of(Decision([[10, 10]], [0], [0], [0], [1.0]))
    action[-1] = power_w - 1
    decision = env.step(action)[4]["decision"]
    assert steps[0].transmit_energy_j[0] == pytest.approx(energies_j(scenario, decision))


def test_the_shipped_rewards_follow_their_formulas():
    env, steps = watched(PLACEMENT, n_iots=6, area_m=100)
    _, _, info, scenario = episode(env, seed=0)[-1]
    exact = evaluate(scenario, info["decision"])
    delay_s = exact.communication_delay_s + exact.computation_delay_s
    assert delay_s.max() < 60
    assert rewards.worst_delay(steps[-1]) == pytest.approx([-delay_s.max()])
    total_s = delay_s + 5 * np.array(energies_j(scenario, info["decision"]))
    assert rewards.delay_and_energy(steps[-1], 5) == pytest.approx([-total_s.mean()])


@pytest.mark.parametrize("reward", [rewards.worst_delay, rewards.delay_and_energy])
@pytest.mark.parametrize("value", [-1, 1])
def test_the_shipped_rewards_stay_finite_on_dead_links(reward, value):
    env = gym.make(JOINT, reward=reward, area_m=1e6)
    env.reset(seed=0)
    assert -1e6 < env.step(np.full(env.action_space.shape, value))[1] < -60


@every_env
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("keyword", HOOKS)
def test_the_native_vector_form_gives_what_a_sync_vector_env_gives(env_id, mode, keyword):
    settings = {"n_iots": 5, "info": first_info_form(env_id), keyword: HOOKS[keyword]}
    assert_play_alike(*vector_pair(env_id, mode, **settings), mode, 14)


def test_threads_do_not_change_what_the_functions_get():
    results = []
    for threads in (1, 2):
        envs = gym.make_vec(PLACEMENT, 256, threads=threads, n_iots=4, info="arrays", **HOOKS)
        results.append((envs.reset(seed=0), envs.step(np.ones((256, 6)))))
    assert_same(*results)


@every_env
def test_a_samplers_draws_follow_the_seed(env_id):
    env = make(env_id, sampler=samplers.clustered)
    drawn = []
    for seed in (4, None, 4, None):
        env.reset(seed=seed)
        drawn.append(all_nodes(env))
    assert drawn[0] == samplers.clustered(env.unwrapped.parameters, np.random.default_rng(4))
    assert drawn[:2] == drawn[2:]
    assert drawn[0] != drawn[1]


def test_clusters_have_their_spread_and_stay_in_the_area():
    p, rng = Parameters.preset("large"), np.random.default_rng(0)
    assert len(np.unique(samplers.clustered(p, rng, 4, 0).iot_xy_m, axis=0)) == 4
    assert samplers.clustered(p, rng, 1, 2).iot_xy_m.std(axis=0) == pytest.approx([2, 2], rel=0.2)
    wide_m = samplers.clustered(p, rng, 1, 1e4).iot_xy_m
    assert 0 < wide_m.min() < wide_m.max() < p.area_m


@every_env
def test_extra_blocks_come_last_and_change_nothing_else(env_id):
    form = first_info_form(env_id)
    env = make(env_id, info=form, extra_observation=lambda step: {"band": step.band / 20})
    usual = episode(make(env_id, info=form), seed=0)
    for extra, plain in zip(episode(env, seed=0), usual, strict=True):
        assert_same((extra[0][:-20], *extra[1:]), plain)
        if "decision" in extra[2]:
            band = split(env.unwrapped.observation_blocks, extra[0])["band"]
            assert band[band >= 0] == pytest.approx(extra[2]["decision"].band / 20)


def test_a_function_that_changes_its_step_changes_nothing_else():
    def spoil(step):
        for values in vars(step).values():
            values[...] = 0
        return {"zero": step.reward}

    spoiled = episode(make(MOBILE, extra_observation=spoil, reward=HOOKS["reward"]), seed=0)
    usual = episode(make(MOBILE, reward=HOOKS["reward"]), seed=0)
    assert [step[1:] for step in spoiled] == [step[1:] for step in usual]


@every_env
@pytest.mark.parametrize("make_env", [gym.make, partial(gym.make_vec, num_envs=2)])
def test_an_environment_with_functions_can_be_copied(env_id, make_env):
    assert_copies_play_alike(make_env(env_id, **few_slots(env_id, 6), **HOOKS))


def test_functions_are_stored_in_a_spec_by_name():
    env = make(MOBILE, **HOOKS)
    spec = EnvSpec.from_json(env.unwrapped.spec.to_json())
    assert spec.kwargs["reward"] == "own_functions:short_flights"
    assert_same(episode(gym.make(spec), seed=0), episode(env, seed=0))
    assert env.spec.to_json()


@pytest.mark.parametrize("reward", [lambda step: step.reward, partial(rewards.delay_and_energy)])
def test_a_function_without_a_name_cannot_be_stored(reward):
    with pytest.raises(InputError, match=r"reward .* top level"):
        gym.make(JOINT, reward=reward).spec.to_json()


@pytest.mark.parametrize(
    ("keyword", "given", "message"),
    [
        ("reward", 3, "must be a function"),
        ("reward", "worst_delay", "Give module:name"),
        ("reward", "thz_gym.rewards:worst_dely", "Did you mean 'worst_delay'"),
        ("reward", "no_such_file:f", "no module 'no_such_file'"),
        ("reward", lambda s: s.cost_s, r"shape \(1, 20\), but it must return shape \(1,\)"),
        ("reward", lambda s: s.cost_s.max(), r"returned shape \(\)"),
        ("reward", lambda s: s.reward * np.nan, "must be finite"),
        ("reward", lambda s: s.reward - np.inf, "must be finite"),
        ("reward", lambda _: None, "array of numbers"),
        ("sampler", lambda p, _: p, "must return Scenario"),
        ("sampler", lambda p, rng: Scenario.sample(p.replace(n_iots=3), rng), "n_iots is 3"),
        ("sampler", lambda p, rng: Scenario.sample(p.replace(area_m=900), rng), "area_m is 900"),
        ("sampler", partial(samplers.clustered, n_clusters=0), "n_clusters is 0"),
        ("sampler", partial(samplers.clustered, spread_m=-1), "spread_m is -1"),
        ("sampler", partial(samplers.clustered, spread_m="wide"), "spread_m is 'wide'"),
        ("extra_observation", lambda s: s.cost_s, "must return a dict"),
        ("extra_observation", lambda s: {"rate": s.last}, "already has a block 'rate'"),
        ("extra_observation", lambda s: {"a": s.band[0]}, "first axis must be the batch"),
        ("extra_observation", lambda s: {"a": s.band}, r"lie in \[-1, 1\]"),
        ("extra_observation", lambda s: {"a": s.reward * np.nan}, "holds nan"),
        ("extra_observation", lambda s: {f"a{s.steps[0]}": s.last}, "must not change"),
    ],
)
def test_a_faulty_function_is_a_clear_error(keyword, given, message):
    with pytest.raises(InputError, match=message):
        episode(gym.make(PLACEMENT, **{keyword: given}), seed=0)


@every_deciding_env
def test_an_observation_function_is_only_shown_real_episodes(env_id):
    """Dividing by a delay, or building a `Scenario`, must work from the first call."""

    def check(step):
        iots = step.mec[0] >= 0
        if iots.any():
            # UAVs that do not serve may stand together.
            p = Parameters(n_uavs=step.uav_xy_m.shape[1], n_bands=20)
            p = p if env_id in ENV_IDS else p.replace(min_separation_m=0)
            rates = step.arrival_rate_per_s[0, iots]
            scenario = Scenario(p, step.iot_xy_m[0, iots], step.mec_xy_m[0], rates)
            choices = (x[0, iots] for x in (step.mec, step.relay, step.band, step.power_w))
            exact = evaluate(scenario, Decision(step.uav_xy_m[0], *choices))
            assert exact.mean_delay_s == pytest.approx(step.mean_delay_s[0])
        assert iots.all() or env_id not in ENV_IDS
        return {"last": step.last}

    assert episode(make(env_id, extra_observation=check), seed=0)[-1][0][-1] == 1
