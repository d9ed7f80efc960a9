import csv
import inspect
import json
import shlex
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import version

import gymnasium as gym
import numpy as np
import pytest
import torch
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from safetensors.numpy import load_file
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC, TD3

import thz_gym
from episodes import ASSIGN, ENV_IDS, FLEET, JOINT, MOBILE, PLACEMENT
from pdd_agent.agents.rules import Hover
from thz_bench import clock, load_policy
from thz_bench.policies import Policy
from thz_bench.policies.algorithms import ALGORITHMS
from thz_bench.policies.settings import WarmStart
from thz_bench.problems import playing
from thz_bench.problems.playing import Episodes
from thz_bench.rl import Run, load_model, train
from thz_bench.rl.curve import Curve, held_out
from thz_bench.rl.learner import learner_type
from thz_bench.rl.training import read_checkpoint
from thz_gym import InputError, Parameters, Scenario

TINY = Parameters.preset("tiny")
METHODS = [
    (env_id, algo, network)
    for env_id in ENV_IDS
    for algo in (("ppo", "dqn", "maskable-ppo") if env_id == ASSIGN else ("ppo", "sac", "td3"))
    for network in (("mlp",) if algo in ("sac", "td3") else ("mlp", "shared"))
]
SHORT = ("train", "--preset", "tiny", "--steps", 256)


def trained(run):
    learner = learner_type(run)(run)
    learner.model.learn(run.steps)
    return learner


def portable(learner):
    return Policy(learner.run.card(0, 0), learner.weights())


def change(monkeypatch, algo, **fields):
    monkeypatch.setitem(ALGORITHMS, algo, replace(ALGORITHMS[algo], **fields))


def curve_steps(folder):
    with (folder / "curve.csv").open() as file:
        return [int(row["steps"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(("env_id", "algo", "network"), METHODS)
def test_each_method_trains_and_its_portable_policy_plays_the_same(env_id, algo, network, tmp_path):
    run = Run(env_id, algo, network, steps=24, parameters=TINY)
    learner = trained(run)
    learner.model.save(tmp_path / "model.zip")
    portable(learner).save(tmp_path / "policy.safetensors")
    saved, policy = load_model(tmp_path / "model.zip"), load_policy(tmp_path)
    assert saved.algorithm == algo
    observations = gym.make_vec(env_id, 8, parameters=TINY).reset(seed=0)[0]
    actions = policy.predict(observations)[0]
    assert np.abs(actions).max() > 0
    np.testing.assert_allclose(actions, saved.predict(observations)[0], atol=2e-3)


@pytest.mark.parametrize(("env_id", "algo"), [(JOINT, "ppo"), (ASSIGN, "dqn"), (PLACEMENT, "sac")])
def test_large_trains_without_nan(env_id, algo):
    model = trained(Run(env_id, algo, steps=8, parameters=Parameters.preset("large"))).model
    assert all(weights.isfinite().all() for weights in model.policy.parameters())


def test_placement_learns_to_beat_hovering_in_seconds():
    run, seeds = Run(PLACEMENT, steps=15_000), range(32)
    policy = portable(trained(run))
    learnt_s = Episodes(PLACEMENT, run.parameters, seeds).play(policy.for_env).delays_s
    assert learnt_s.mean() < 0.9 * Episodes(PLACEMENT, run.parameters, seeds).play(Hover)[0].mean()


def test_imitation_lowers_the_delay():
    run = Run(JOINT, warm_start=True, steps=1, hyperparameters={"examples": 32, "updates": 25})
    learner, episodes = learner_type(run)(run), Episodes(JOINT, run.parameters, range(32))
    before_s = episodes.play(portable(learner).for_env).delays_s
    learner.warm_up(lambda _: None)
    after_s = episodes.play(portable(learner).for_env).delays_s
    assert np.median(after_s) < 0.95 * np.median(before_s)


@pytest.mark.parametrize("settings", [{"n_uavs": 0}, {"n_bands": 7}])
def test_a_warm_start_is_labelled_so(settings, tmp_path, monkeypatch):
    change(monkeypatch, "ppo", warm_start=WarmStart(examples=4, updates=2))
    train(Run(JOINT, steps=1, warm_start=True, parameters=TINY.replace(**settings)), tmp_path)
    assert "imitating search" in load_policy(tmp_path).card.label


@pytest.mark.draws_curves
def test_the_command_writes_a_run_that_its_card_makes_again(cli, tmp_path):
    code, out, err = cli(*SHORT, "--set", "n_uavs=1", "--out", tmp_path / "a")
    assert code == 0 and "policy.safetensors" in out and " search, " in err
    assert (tmp_path / "a" / "curve.png").read_bytes().startswith(b"\x89PNG")
    first = load_policy(tmp_path / "a")
    assert load_model(tmp_path / "a" / "model.zip").env_id == PLACEMENT
    assert cli(*shlex.split(first.card.command)[1:], "--out", tmp_path / "b")[0] == 0
    observation = gym.make(PLACEMENT, preset="tiny", n_uavs=1).reset(seed=0)[0]
    again = load_policy(tmp_path / "b")
    assert first.predict(observation)[0].tolist() == again.predict(observation)[0].tolist()


def test_ctrl_c_keeps_the_work_and_the_run_resumes(tmp_path):
    run, lines = Run(ASSIGN, "dqn", steps=64, parameters=TINY), []

    def interrupt(fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(run, tmp_path, interrupt)
    before = curve_steps(tmp_path)
    train(run, tmp_path, tell=lines.append)
    assert lines[0] == "Resuming from step 32."
    first, second = load_policy(tmp_path).card.provenance.sessions
    assert (first.first_step, second.first_step) == (0, 32)
    assert first.episode_seed != second.episode_seed and first.algorithm["gamma"] == 0.99
    assert second.versions["torch"] == version("torch")
    assert curve_steps(tmp_path)[: len(before)] == before and curve_steps(tmp_path)[-1] == 64


@pytest.mark.parametrize("algo", ["reinforce", "hybrid-ppo"])
def test_our_own_algorithms_survive_ctrl_c_and_resume(algo, tmp_path):
    run, lines = Run(JOINT, algo, steps=2000, parameters=TINY), []

    def interrupt(_fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(run, tmp_path, interrupt)
    _, reached = before = curve_steps(tmp_path)
    learner, fresh = learner_type(run)(run), learner_type(run)(run).weights()
    learner.load(tmp_path / learner.checkpoint, reached)
    stored = load_file(tmp_path / "policy.safetensors")
    assert all(np.array_equal(stored[name], x) for name, x in learner.weights().items())
    assert not all(np.array_equal(stored[name], x) for name, x in fresh.items())
    first_s = held_out(run).play(Policy(run.card(0, 0), fresh).for_env).delays_s
    assert read_checkpoint(run, tmp_path).curve.episodes[0].delays_s == first_s.tolist()
    updates = learner.optimiser.state_dict()["state"][0]["step"].item()

    train(replace(run, steps=reached + 1), tmp_path, tell=lines.append)
    assert lines[0] == f"Resuming from step {reached:,}."
    assert curve_steps(tmp_path)[:2] == before and curve_steps(tmp_path)[-1] > reached
    learner.load(tmp_path / learner.checkpoint, 0)
    assert learner.optimiser.state_dict()["state"][0]["step"].item() > updates > 0


@pytest.mark.parametrize(("first", "second"), [("ppo", "reinforce"), ("reinforce", "hybrid-ppo")])
def test_a_folder_of_another_algorithm_is_refused(first, second, tmp_path):
    train(Run(JOINT, first, steps=1, parameters=TINY), tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    with pytest.raises(InputError, match="holds another run"):
        train(Run(JOINT, second, steps=1, parameters=TINY), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == files


@pytest.mark.parametrize(
    ("env_id", "algo", "kind"),
    [
        (JOINT, "ppo", PPO),
        (JOINT, "sac", SAC),
        (MOBILE, "td3", TD3),
        (ASSIGN, "dqn", DQN),
        (ASSIGN, "maskable-ppo", MaskablePPO),
    ],
)
def test_the_stock_network_has_the_librarys_defaults(env_id, algo, kind):
    run = Run(env_id, algo, "stock", seed=3, parameters=TINY)
    ours = learner_type(run)(run).model
    plain = gym.make(env_id, parameters=TINY)
    theirs = kind("MlpPolicy", plain, seed=3, device="cpu")
    for name in [*inspect.signature(kind).parameters.keys() - {"env", "policy"}, "n_envs"]:
        if not callable(expected := getattr(theirs, name, None)):
            assert getattr(ours, name, None) == expected, name
    torch.testing.assert_close(ours.policy.state_dict(), theirs.policy.state_dict())
    observation = ours.env.reset()[0]
    np.testing.assert_array_equal(observation, plain.reset(seed=3)[0])
    action = theirs.predict(observation, deterministic=True)[0]
    assert ours.env.step(action[None])[1][0] == pytest.approx(plain.step(action)[1])


def test_a_released_folder_resumes_with_its_curve(tmp_path):
    run = Run(JOINT, steps=4, parameters=TINY)
    learner, curve = learner_type(run)(run), {"oracle": "o", "oracle_s": 1.0, "rule": "r"}
    curve |= {"rule_s": 2.0, "points": [[0, 0.0, 7.0]]}
    record = {
        "card": replace(run.card(0, 0), provenance=None).to_text(),
        "steps": 4,
        "curve": curve,
    }
    learner.save(tmp_path / "model.zip", json.dumps(record))
    train(run, tmp_path)
    stored = read_checkpoint(run, tmp_path).curve
    assert (stored.points[0], stored.rule_s) == ((0, 0.0, 7.0), 2.0) and len(stored.points) == 2
    sessions = load_policy(tmp_path).card.provenance.sessions
    assert [session.versions["thz-gym"] for session in sessions] == ["0.1.0", thz_gym.__version__]
    learner.save(tmp_path / "model.zip", json.dumps(record | {"format": 3}))
    with pytest.raises(InputError, match="Upgrade"):
        train(run, tmp_path)


@pytest.mark.parametrize(
    ("env_id", "algo", "settings"),
    [
        (MOBILE, "ppo", {"gamma": 0.9, "clip_range": 0.2, "vf_coef": 0.5, "n_envs": 2}),
        (
            PLACEMENT,
            "td3",
            {"net_arch": [256, 256], "learning_rate": "Falling(first=0.001, last_share=0.05)"},
        ),
        (JOINT, "reinforce", {"learning_rate": 0.01, "draws": 8}),
        (FLEET, "ppo", {"n_epochs": 2, "copies": 4, "n_envs": [4]}),
    ],
)
def test_a_learner_names_all_its_settings(env_id, algo, settings):
    found = learner_type(run := Run(env_id, algo, steps=8, parameters=TINY))(run).settings_to_json()
    assert found.items() >= settings.items() and " at 0x" not in json.dumps(found)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_a_learner_reads_its_record_and_the_card_stores_that(algo, monkeypatch, tmp_path):
    usual = ALGORITHMS[algo].settings
    name = "learning_rate" if hasattr(usual, "learning_rate") else "actor_rate"
    env_id = ASSIGN if {"discrete", "assignment"} >= {*ALGORITHMS[algo].actions} else JOINT
    network = "mlp" if "mlp" in ALGORITHMS[algo].networks else "shared"
    run = Run(env_id, algo, network, steps=96, parameters=TINY)
    train(run, tmp_path / "usual")
    change(monkeypatch, algo, settings=replace(usual, **{name: 0.0625}))
    train(replace(run), tmp_path / "changed")
    (session,) = load_policy(tmp_path / "changed").card.provenance.sessions
    assert "0.0625" in str(session.algorithm[name])
    first, second = (load_file(tmp_path / x / "policy.safetensors") for x in ("usual", "changed"))
    assert not all(np.array_equal(first[key], second[key]) for key in first)


def test_the_cpu_time_leaves_out_compiling(monkeypatch):
    now_s = [clock.cpu_clock_s()]
    monkeypatch.setattr("time.process_time", lambda: now_s[0])
    start_s = clock.cpu_clock_s()
    with global_compiler_lock:
        now_s[0] += 50
    now_s[0] += 2
    assert clock.cpu_clock_s() - start_s == pytest.approx(2)


def test_no_two_seeds_or_sessions_share_a_topology_nor_does_evaluation():
    drawn = []

    def recording(parameters, rng):
        drawn.append(Scenario.sample(parameters, rng))
        return drawn[-1]

    def learn(seed, *stops):
        learner = learner_type(run)(replace(run, seed=seed))
        for steps in stops:
            learner.model._last_obs = None  # As after loading.
            learner.learn(steps, lambda: None, lambda: None)

    run = Run(JOINT, steps=32, parameters=TINY, sampler=recording)
    learn(0, 32, 64)
    learn(1, 32)
    for first in (0, playing.VALIDATION_SEED, playing.TEST_SEED):
        run.record.make_vec(TINY, 16, sampler=recording).reset(seed=first)
    assert len({scenario.iot_xy_m.tobytes() for scenario in drawn}) == len(drawn) >= 144


@pytest.mark.parametrize(
    ("last_s", "returns", "words"),
    [
        (6.0, {}, None),
        (24.5, {}, "delay went from 6.7 s to 24.5 s"),
        (24.5, {0: -9.0, 8: -2.0}, None),
        (6.0, {0: -2.0, 8: -9.0}, "return went from -2 to -9"),
    ],
)
def test_a_setback_is_judged_by_the_runs_own_objective(last_s, returns, words):
    setback = Curve("", 1.0, "", 1.0, [(0, 0.0, 6.7), (8, 1.0, last_s)], returns).setback()
    assert words in setback if words else setback is None


def test_the_tensorboard_log_holds_the_curve_across_a_resumption(cli, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    for steps in (256, 512):
        assert cli(*SHORT[:-1], steps, "--tensorboard", "--out", tmp_path)[0] == 0
    log = events.EventAccumulator(str(tmp_path)).Reload()
    with (tmp_path / "curve.csv").open() as file:
        delays_s = [float(row["mean_delay_s"]) for row in csv.DictReader(file)]
    logged = log.Scalars("validation/mean_delay_s")
    assert [event.step for event in logged] == curve_steps(tmp_path)
    assert [event.value for event in logged] == pytest.approx(delays_s)
    assert log.Scalars("train/value_loss")


def test_a_killed_run_resumes(cli, tmp_path):
    arguments = [*map(str, SHORT[:-1]), "2000", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "thz_bench", *arguments], stderr=-1) as process:
        points = (line for line in process.stderr if b"steps:" in line)
        next(points), next(points)
        process.kill()
    assert process.returncode != 0
    code, _, err = cli(*arguments)
    assert code == 0 and "Resuming from step" in err
    assert load_policy(tmp_path).card.steps >= 2000


def test_a_folder_is_never_given_to_another_run(cli, tmp_path):
    cli(*SHORT, "--out", tmp_path)
    policy = load_policy(tmp_path)
    assert "holds another run" in cli(*SHORT, "--seed", 1, "--out", tmp_path)[2]
    assert "has had its" in cli(*SHORT[:-1], 10, "--out", tmp_path)[2]
    with FileLock(tmp_path / ".lock"):
        assert "Another run" in cli(*SHORT, "--out", tmp_path)[2]
    assert load_policy(tmp_path).card == policy.card
    (tmp_path / "model.zip").write_bytes(b"half a file")
    assert "damaged" in cli(*SHORT, "--out", tmp_path)[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--env", "THzMEC"], "Choose from"),
        (["--algo", "pp0"], "Did you mean 'ppo'"),
        (["--algo", "dqn"], "continuous actions"),
        (["--env", ASSIGN, "--algo", "sac"], "discrete actions"),
        (["--algo", "reinforce"], "not reinforce, which is for THzMEC-v0"),
        (["--env", JOINT, "--algo", "reinforce:network=mlp"], "a network of its own"),
        (["--algo", "ppo:steps"], "name=value, like steps=2e5"),
        (["--algo", "sac", "--network", "shared"], "no shared network"),
        (["--warm-start"], "is for ppo on THzMEC-v0"),
        (["--algo", "ppo,dqn"], "continuous actions"),
        (["--algo", "ppo,"], "empty name"),
        (["--algo", "ppo:step=5"], "Did you mean 'steps'"),
        (["--algo", "ppo:steps=many"], "whole number"),
        (["--algo", "ppo:steps=1,steps=2"], "twice"),
        (["--algo", "ppo:warm-start=1"], "true or false"),
        (["--seed", "2-0"], "like 3, 0,1,2 or 0-2"),
        (["--seed", "0-99999999"], "more than 1000"),
        (["--env", PLACEMENT, "--suite", "mobile"], "Choose another --suite"),
        (["--algo", "sac", "--preset", "paper", "--suite", "tiny"], "only the size"),
        (["--solver", "pdb"], "Unknown solver"),
        (["--set", "n_uavs=1", "--cases", 2], "need --suite"),
        (["--steps", "2.5"], "whole number"),
        (["--steps", "1e999999999"], "whole number"),
        (["--steps", "nan"], "whole number"),
        (["--steps", 0], "steps is 0"),
        (["--seed", -1], "--seed has '-1'"),
        (["--env", MOBILE, "--set", "n_uavs=0"], "nothing to learn"),
        (["--set", "n_iots=25"], "25 IoTs"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(cli, tmp_path, arguments, cause):
    code, _, err = cli("train", *arguments, "--out", tmp_path / "run")
    assert code == 2 and cause in err and err.count("\n") == 1
    assert not (tmp_path / "run").exists()
