"""`info="arrays"`, the final info, and what other libraries ask of an environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from episodes import (
    ASSIGN,
    ENV_IDS,
    FLEET,
    JOINT,
    MOBILE,
    PLACEMENT,
    assert_arrays_hold,
    batch_type,
    episode,
    every_deciding_env,
    every_env,
    few_slots,
    make,
)
from logs import warnings_in
from thz_gym import AbsorptionTable, Decision, FleetEpisode, Parameters, Scenario, evaluate
from thz_gym.envs.mobile.track import Track

DECISION = ["uav_xy_m", "mec", "relay", "band", "power_w"]
DELAYS = ["mean_delay_s", "communication_delay_s", "computation_delay_s"]


def short(env_id):
    return {"preset": "tiny"} | few_slots(env_id, 4)


def structure(info):
    return {
        key: structure(value) if isinstance(value, dict) else (value.dtype.kind, value.shape)
        for key, value in info.items()
    }


@every_deciding_env
def test_arrays_hold_a_decision_and_its_exact_delays_at_every_call(env_id):
    drawn = Scenario.sample(Parameters.preset("mixed"), 0)
    scenario = Scenario(drawn.parameters, drawn.iot_xy_m - 900, drawn.mec_xy_m - 900)
    steps = episode(make(env_id, scenario=scenario, info="arrays"), seed=0)
    plain = episode(make(env_id, scenario=scenario, info="objects"), seed=0)
    for (_, _, info, played), (_, _, objects, _) in zip(steps, plain, strict=True):
        assert list(info)[: None if env_id in ENV_IDS else 8] == DELAYS + DECISION
        iots = info["mec"] >= 0
        assert iots.all() or env_id not in ENV_IDS
        if iots.any():
            decision = objects.get("decision") or Decision(*(info[key] for key in DECISION))
            assert_arrays_hold(info, decision)
            exact = evaluate(played, decision)
            for key in DELAYS:
                found = info[key][iots] if info[key].ndim else info[key]
                np.testing.assert_allclose(found, getattr(exact, key), rtol=1e-9)
    assert data_equivalence([s[:2] for s in steps], [s[:2] for s in plain], exact=True)


@every_env
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_arrays_keep_their_structure_and_match_a_sync_vector_env(env_id, mode):
    settings = short(env_id) | {"info": "arrays"}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    sync = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    first = structure(native.reset(seed=1)[1])
    assert "'O'" not in str(first)
    sync.reset(seed=1)
    for _ in range(14):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions)[4], sync.step(actions)[4]
        assert structure(ours) == first
        if "final_obs" in theirs:
            theirs["final_obs"] = np.stack(theirs["final_obs"])
        elif mode is AutoresetMode.SAME_STEP:
            assert not ours["_final_info"].any()
        assert data_equivalence({key: ours[key] for key in theirs}, theirs, exact=True)


@every_deciding_env
@pytest.mark.parametrize("n", [2, 20])
def test_the_final_info_holds_the_scenario_of_its_decision(env_id, n):
    envs = gym.make_vec(env_id, n, autoreset_mode="SameStep", info="objects", **short(env_id))
    envs.reset(seed=0)
    while "final_info" not in (info := envs.step(envs.action_space.sample())[4]):
        pass
    envs.step(envs.action_space.sample())
    final = info["final_info"]
    assert final["_decision"].all() if env_id in ENV_IDS else final["_decision"].any()
    for row in np.flatnonzero(final["_decision"]):
        exact = evaluate(final["scenario"][row], final["decision"][row])
        assert exact.mean_delay_s == final["mean_delay_s"][row]
        assert type(final["scenario"][row]) is Scenario


@every_env
def test_gymnasium_turns_the_arrays_into_tensors(env_id):
    torch = pytest.importorskip("torch")
    pytest.importorskip("array_api_compat")
    single = gym.wrappers.NumpyToTorch(make(env_id, info="arrays"))
    envs = gym.make_vec(env_id, 2, info="arrays", autoreset_mode="SameStep")
    for env, bare in ((single, single.env), (gym.wrappers.vector.NumpyToTorch(envs), envs)):
        env.reset(seed=0)
        info = env.step(torch.as_tensor(bare.action_space.sample()))[4]
        assert info and all(torch.is_tensor(info[key]) for key in info if "final" not in key)


def test_an_unknown_keyword_is_both_errors_that_callers_expect():
    for kind in (TypeError, ValueError):
        with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
            gym.make(JOINT, frameskip=1)
    with pytest.raises(ValueError, match="Did you mean 'arrays'"):
        gym.make(JOINT, info="array")


@every_env
def test_gymnasiums_classes_are_direct_bases(env_id):
    assert gym.Env in type(gym.make(env_id).unwrapped).__bases__
    assert gym.vector.VectorEnv in type(gym.make_vec(env_id)).__bases__


@every_env
def test_an_environment_that_ignores_the_deadline_says_so_once(env_id, caplog):
    gym.make(env_id)
    gym.make_vec(env_id, 2, "sync", deadline_s=3.25)
    gym.make_vec(env_id, 2, deadline_s=3.25)
    said = [f"{env_id} ignores deadline_s=3.25" in text for text in warnings_in(caplog)]
    assert said == ([] if batch_type(env_id).uses_deadline else [True])
    assert batch_type(FLEET).uses_deadline and not any(batch_type(i).uses_deadline for i in ENV_IDS)


TABLE = AbsorptionTable([3e11, 4e11], [1e-3, 4e-3])


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (JOINT, {"parameters": Parameters(absorption=TABLE), "n_iots": np.int64(22)}),
        (JOINT, {"absorption": TABLE}),
        (PLACEMENT, {"scenario": Scenario.sample(Parameters.preset("mixed"), 3)}),
        (MOBILE, {"track": Track.sample(seed=2, n_slots=3)}),
        (FLEET, {"episode": FleetEpisode.sample(seed=2, n_slots=3), "info": "objects"}),
    ],
)
def test_a_spec_comes_back_from_json(env_id, settings):
    env = gym.make(env_id, **settings)
    assert env.spec.kwargs == settings
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert episode(again, seed=0)[-1][1:] == episode(env, seed=0)[-1][1:]
    envs = gym.make_vec(env_id, 2, autoreset_mode=AutoresetMode.SAME_STEP, **settings)
    assert gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).parameters == envs.parameters


@pytest.mark.parametrize(
    ("env_id", "n", "settings", "cause"),
    [
        (JOINT, 10**6, {}, "from 1 to 262144"),
        (MOBILE, 10**5, {"preset": "large"}, r"at most 8 GiB. Set num_envs to [\d,]+ or less"),
        (PLACEMENT, 1, {"n_uavs": 10**5, "area_m": 1000}, "1,000 UAVs"),
        (ASSIGN, 1, {"computing_units": 10**5}, "10,000 computing units"),
        (JOINT, 1, {"n_iots": 10**5, "n_mecs": 10**5, "bandwidth_hz": 1e6}, "IoT and server"),
    ],
)
def test_a_huge_environment_is_refused_with_its_limit(env_id, n, settings, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make_vec(env_id, n, **settings)
