from operator import attrgetter, methodcaller

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecCheckNan, VecEnvWrapper, VecFrameStack, VecNormalize

from episodes import (
    ASSIGN,
    BUILT_IN_IDS,
    FLEET,
    JOINT,
    PLACEMENT,
    assert_same,
    batch_type,
    few_slots,
)
from parity import assert_episodes_answer_alike, comparable, keywords_of, public
from pdd_agent import Descend, PDDAgent
from thz_bench.rl import SB3VecEnv, make_sb3_env
from thz_gym import FleetEpisode, InputError, Parameters, Scenario, evaluate, rewards, samplers
from thz_gym.wrappers import NamedObservation, TypedAction


def pair(env_id, wrap=lambda env: env, n=3, **settings):
    """The adapter and the library's own vector form, both seeded."""
    ours = make_sb3_env(env_id, n, **settings)
    theirs = make_vec_env(lambda: wrap(gym.make(env_id, **settings)), n)
    assert ours.seed(5) == theirs.seed(5)
    return wrap(ours), theirs


def plain(observations):
    return dict(observations) if isinstance(observations, dict) else observations


def assert_step_alike(ours, theirs, actions):
    """Compare a step, but for its time and the scenario that the adapter adds."""
    results = [envs.step(actions) for envs in (ours, theirs)]
    for done, own, other in zip(*results[0][2:], results[1][3], strict=True):
        if done:
            own["episode"]["t"] = other["episode"]["t"]
        if done and "decision" in own:
            exact = evaluate(own.pop("scenario"), own["decision"])
            assert exact.mean_delay_s == own["mean_delay_s"]
    assert_same(*((plain(observations), *rest) for observations, *rest in results))
    assert_same(ours.reset_infos, theirs.reset_infos)


@pytest.mark.parametrize(
    ("env_id", "info"), [(i, form) for i in BUILT_IN_IDS for form in batch_type(i).info_forms]
)
def test_it_plays_as_a_dummy_vec_env_does(env_id, info):
    ours, theirs = pair(env_id, preset="tiny", info=info, **few_slots(env_id, 4))
    given = {"scenario": Scenario.sample(Parameters.preset("tiny"), 99)}
    assert is_masking_supported(ours) == (env_id == ASSIGN)
    ours.native.action_space.seed(0)
    for options, steps in (([{}, given, {}], 1), ([given, {}, {}], 1), (given, 1), (None, 14)):
        ours.set_options(options), theirs.set_options(options)
        assert_same(ours.reset(), theirs.reset())
        for _ in range(steps):
            assert_step_alike(ours, theirs, ours.native.action_space.sample())
            if env_id == ASSIGN:
                assert_same(get_action_masks(ours), get_action_masks(theirs))


@pytest.mark.parametrize("n", [1, 2])
def test_a_slot_without_an_active_iot_has_no_decision(n):
    sites = Scenario.sample(Parameters(n_iots=5), 0)
    gaps, busy = (
        FleetEpisode(sites, [[on] * 5, [1] * 5, [on] * 5], pad_xy_m=[0, 0]) for on in (0, 1)
    )
    ours, theirs = pair(FLEET, n=n, episode=busy, info="objects")
    for envs in (ours, theirs):
        envs.set_options([{"episode": gaps}, {}][:n])
        envs.reset()
    for _ in range(4):
        assert_step_alike(ours, theirs, np.zeros(ours.native.action_space.shape))


@pytest.mark.filterwarnings("ignore:.*render")
@pytest.mark.parametrize("env_id", BUILT_IN_IDS)
def test_every_public_name_of_a_dummy_vec_env_is_matched_or_refused(env_id):
    def ask_episodes(envs, name, *arguments):
        found = envs.get_attr(name, [2, 0])
        return envs.env_method(name, *arguments, indices=2) if callable(found[0]) else found

    ours, theirs = both = pair(env_id, preset="tiny", **few_slots(env_id, 4))
    played = {"seed", "set_options", "reset", "step", "step_async", "step_wait"}  # Tested above.
    assert_same(ours.reset(), theirs.reset())
    assert_step_alike(ours, theirs, ours.native.action_space.sample())
    assert_episodes_answer_alike(ours, theirs, ask_episodes)
    asks = {name: methodcaller(name) for name in ("close", "render", "get_images")} | {
        "env_is_wrapped": lambda e: [e.env_is_wrapped(w, 1) for w in (Monitor, TypedAction)],
        "env_method": methodcaller("env_method", "get_wrapper_attr", "np_random_seed"),
        "get_attr": methodcaller("get_attr", "scenario", 1),
        "getattr_depth_check": methodcaller("getattr_depth_check", "num_envs", False),
        "has_attr": lambda e: [e.has_attr(x) for x in ("scenario", "episode", "step", "threads")],
        "set_attr": lambda e: (e.set_attr("x", 1), e.set_attr("x", 2, [1]), e.get_attr("x")),
        "unwrapped": lambda e: e.unwrapped is e,
    }
    for name in sorted(public(theirs) - played):
        if name == "keys" or name.startswith("buf_"):
            with pytest.raises(InputError, match="make_vec_env"):
                getattr(ours, name)
        else:
            assert_same(*(comparable(asks.get(name, attrgetter(name))(envs)) for envs in both))
    for name in keywords_of(env_id):
        for indices in (None, 1):
            with pytest.raises(InputError, match=f"Use the keyword {name}="):
                ours.set_attr(name, 2, indices)


def test_it_renders_as_a_dummy_vec_env_does():
    ours, theirs = pair(PLACEMENT, n=1, preset="tiny", render_mode="rgb_array")
    ours.reset(), theirs.reset()
    assert_same(ours.render(), theirs.render())


@pytest.mark.parametrize("typed", [False, True])
def test_hooks_and_wrappers_give_what_a_dummy_vec_env_gives(typed):
    def wrapped(env):
        return NamedObservation(TypedAction(env) if typed else env)

    settings = {"reward": rewards.worst_delay, "sampler": samplers.clustered, "info": "arrays"}
    ours, theirs = pair(JOINT, wrapped, **settings)
    assert_same(ours.reset(), dict(theirs.reset()))
    for _ in range(3):
        assert_step_alike(ours, theirs, [ours.action_space.sample() for _ in range(3)])
    for name in ("observation_space", "action_space"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    assert ours.env_is_wrapped(TypedAction) == [typed] * 3


def test_a_seed_gives_streams_of_its_own_whatever_the_learners_seed():
    def trained_on(learner_seed, **seed):
        envs = NamedObservation(make_sb3_env(JOINT, 8, preset="tiny", **seed))
        if learner_seed is not None:
            envs = PPO("MultiInputPolicy", envs, seed=learner_seed).get_env()
        return {row.tobytes() for _ in range(2) for row in envs.reset()["iot_xy"]}

    first, unseeded = trained_on(0, seed=0), trained_on(0)
    assert len(first) == 16 and first == trained_on(1, seed=0) == trained_on(None, seed=0)
    assert not first & (trained_on(0, seed=1) | unseeded)
    assert len(unseeded & trained_on(1)) == 14  # The library's rule.
    for wrong in (-1, 0.5, True):
        with pytest.raises(InputError, match="whole number from 0"):
            make_sb3_env(JOINT, 1, seed=wrong)


def test_agents_refuse_the_librarys_wrappers_that_change_what_they_see_or_do():
    class Halved(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_async(self, actions):
            self.venv.step_async(actions / 2)

        def step_wait(self):
            return self.venv.step_wait()

    envs = make_sb3_env(PLACEMENT, 2)
    for changed in (VecNormalize(envs), VecFrameStack(envs, 2), Halved(envs)):
        with pytest.raises(InputError, match=type(changed).__name__):
            Descend(VecCheckNan(changed))
    with pytest.raises(InputError, match="NormalizeObservation"):
        Descend(make_vec_env(lambda: gym.wrappers.NormalizeObservation(gym.make(PLACEMENT))))


def test_wrappers_and_agents_take_it():
    env = VecNormalize(make_sb3_env(JOINT, 2), norm_obs=False)
    infos = env.step(PDDAgent(env, "nearest").predict(env.reset())[0])[3]
    assert np.allclose([info["episode"]["r"] for info in infos], env.get_original_reward())


def test_another_vector_env_is_refused():
    with pytest.raises(ValueError, match="make_vec"):
        SB3VecEnv(gym.make_vec("CartPole-v1", 2))
