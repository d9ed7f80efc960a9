"""The policy for the whole decision, and its training."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
from episodes import JOINT
from scenarios import corner_scenarios
from thz_bench import load_policy
from thz_bench.policies import Policy
from thz_bench.policies.networks import joint
from thz_bench.problems.playing import Episodes
from thz_bench.problems.static import at_size
from thz_gym import Parameters, evaluate, rewards

NAME = "joint-reinforce"


def delays_s(p, count, samples=1):
    episodes = Episodes(JOINT, p, range(count))
    return episodes.play(lambda env: load_policy(NAME, env, samples=samples)).delays_s


@pytest.mark.parametrize(
    ("p", "count", "most"),
    [
        (Parameters(), 24, 0.03),
        (Parameters.preset("mixed"), 24, 0.04),
        (at_size(Parameters(), 60), 4, 0.06),
    ],
)
def test_one_pass_is_near_a_strong_solver_and_more_samples_never_hurt(p, count, most):
    one_s, best_s = delays_s(p, count), delays_s(p, count, 12)
    assert (one_s / Episodes(JOINT, p, range(count)).solve("multistart") - 1).mean() < most
    assert (best_s <= one_s * (1 + 1e-5)).all() and (best_s < one_s).any()


def test_one_pass_calls_no_solver_and_no_score():
    env = gym.make(JOINT)
    observation, policy = env.reset(seed=0)[0], load_policy(JOINT, env)
    called = []
    sys.setprofile(lambda frame, *_: called.append(frame.f_globals["__name__"]))
    try:
        policy.predict(observation)
    finally:
        sys.setprofile(None)
    assert "thz_bench.policies.networks.joint" in called
    barred = (
        "thz_gym.responses",
        "thz_gym.model.evaluation",
        "thz_gym.envs.core.vector",
        "pdd_agent.reg",
    )
    assert not [name for name in called if name.startswith(barred)]


def test_a_batch_in_parts_plays_as_single_observations_do(monkeypatch):
    observations, policy = gym.make_vec(JOINT, 5).reset(seed=0)[0], load_policy(NAME, samples=3)
    monkeypatch.setattr(joint, "_MOST_CHOICES", 6000)
    singly = [policy.predict(observation)[0] for observation in observations]
    np.testing.assert_allclose(policy.predict(observations)[0], singly, atol=1e-4)


@pytest.mark.parametrize("name", corner_scenarios())
@pytest.mark.filterwarnings("error")
def test_it_plays_odd_scenarios(name):
    scenario = corner_scenarios()[name]
    env = gym.make(JOINT, scenario=scenario)
    action = load_policy(NAME, env, samples=2).predict(env.reset()[0])[0]
    assert action in env.action_space
    evaluate(scenario, env.step(action)[4]["decision"])


def test_it_leaves_spare_sub_bands_on_a_water_line_unused():
    env = gym.make(JOINT, base_frequency_hz=370e9, n_bands=60)
    decision = env.step(load_policy(NAME, env).predict(env.reset(seed=0)[0])[0])[4]["decision"]
    assert decision.band.min() > 15  # The line is at 380 GHz.
    nearest_s = pdd_agent.solve(env.unwrapped.scenario, "nearest").mean_delay_s
    assert evaluate(env.unwrapped.scenario, decision).mean_delay_s < nearest_s


@pytest.mark.parametrize(("name", "samples"), [(NAME, 0), (NAME, 1.5), ("placement-ppo", 2)])
def test_bad_samples_are_refused(name, samples):
    with pytest.raises(ValueError, match="samples"):
        load_policy(name, samples=samples)


def test_it_plays_without_torch():
    code = f"""
import sys, gymnasium as gym, thz_bench, thz_gym
env = gym.make({JOINT!r}, n_iots=7)
thz_bench.load_policy({NAME!r}, env, samples=2).predict(env.reset()[0])
print("torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code]) == b"False\n"


@pytest.mark.parametrize(
    ("algo", "settings"),
    [("reinforce", {}), ("reinforce", {"reward": rewards.worst_delay}), ("hybrid-ppo", {})],
)
def test_a_few_updates_raise_the_return(algo, settings):
    pytest.importorskip("torch")
    from thz_bench.rl import Run
    from thz_bench.rl.learner import learner_type

    run = Run(JOINT, algo, steps=8000, parameters=Parameters.preset("tiny"), **settings)
    learner, episodes = (
        learner_type(run)(run),
        Episodes(JOINT, run.parameters, range(64), run.hooks),
    )

    def mean_cost():
        return -episodes.play(Policy(run.card(0, 0), learner.weights()).for_env).returns.mean()

    before = mean_cost()
    learner.learn(run.steps, lambda: None, lambda: None)
    assert mean_cost() < 0.8 * before


def test_the_training_gives_each_draw_the_probability_that_it_is_drawn_with():
    """The turn-by-turn sampler under NumPy, against the all-at-once log probability under torch."""
    torch = pytest.importorskip("torch")
    from thz_bench.policies.networks.joint import Turns, cluster, turns_of
    from thz_bench.policies.networks.layers import NumpyLayers
    from thz_bench.rl import Run
    from thz_bench.rl.reinforce import Reinforce

    p = Parameters(n_iots=3, n_mecs=2, n_uavs=1, area_m=60, arrival_rate_per_s=3)
    learner, env = (
        Reinforce(Run(JOINT, "reinforce", parameters=p)),
        gym.make_vec(JOINT, 1, parameters=p),
    )
    seen = joint.topology_of(env.description, env.reset(seed=1)[0], 150.0)
    seen = seen.map(torch.from_numpy)
    with torch.no_grad():
        turns = turns_of(learner.net, seen, cluster(learner.net, seen, seen.iots[:, :1]))
        noise = np.random.default_rng(0).gumbel(size=(1, 40_000, 3, 4))
        plain = Turns._make(x.numpy() for x in turns)
        choices = joint.choose(NumpyLayers(learner.weights()), plain, noise)
        stated = learner._log_probability(turns, choices)[0].exp().numpy()
    _, first, counts = np.unique(np.hstack([x[0] for x in choices]), True, False, True, axis=0)
    assert len(counts) > 20 and (choices.servers.sum(-1) % 3 > 0).all()  # Three overload a server.
    np.testing.assert_allclose(counts / 40_000, stated[first], atol=0.005)
