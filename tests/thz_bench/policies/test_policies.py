import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

import thz_bench.policies
from episodes import ASSIGN, JOINT, MOBILE, PLACEMENT
from thz_bench import load_policy
from thz_bench.policies import DEFAULT_FAMILIES, Policy, shipped
from thz_bench.problems.playing import Episodes
from thz_gym import Parameters, Scenario
from thz_gym.envs.registration import record_of

DATA = Path(thz_bench.policies.__file__).parent / "data"


def rule_s(episodes):
    return episodes.solve(record_of(episodes.env_id).rule).mean()


def test_every_family_ships_three_small_seeds_with_their_commands():
    assert {card.env_id for card in shipped()} == set(DEFAULT_FAMILIES)
    for card in shipped():
        assert (DATA / f"{card.name}.safetensors").stat().st_size < 1e6
        assert [c.seed for c in shipped() if c.family == card.family] == [0, 1, 2]
        assert card.command.startswith(f"thz-gym train --env {card.env_id} --algo {card.algorithm}")
        # The baseline of Fleet's warm start gets its full 30 minutes, so a seed can run over.
        assert card.cpu_seconds < (1900 if card.family == "fleet-ppo-long" else 1800)


@pytest.mark.parametrize("env_id", DEFAULT_FAMILIES)
def test_the_default_policy_is_not_much_worse_than_the_rule(env_id):
    episodes = Episodes(env_id, record_of(env_id).parameters, range(4 if env_id == MOBILE else 24))
    delays_s = episodes.play(lambda env: load_policy(env_id, env)).delays_s
    assert delays_s.mean() < 1.04 * rule_s(episodes)


@pytest.mark.parametrize("name", sorted({c.family for c in shipped() if c.network == "shared"}))
@pytest.mark.parametrize("size", [{"n_iots": 31, "n_mecs": 7, "n_uavs": 5}, {"n_uavs": 0}])
def test_shared_weights_play_another_size(name, size):
    env = gym.make(load_policy(name).env_id, **size)
    assert load_policy(name, env).predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_new_process_scores_the_same_without_torch():
    code = """
import sys, thz_bench, thz_gym
from thz_bench.problems.playing import Episodes
thz_bench.load_policy("fleet-ppo")
policy = thz_bench.load_policy("placement-ppo")
print(Episodes(policy.env_id, thz_gym.Parameters(), range(2)).play(policy.for_env)[0].tolist())
assert "torch" not in sys.modules
"""
    episodes = Episodes(PLACEMENT, Parameters(), range(2))
    here = episodes.play(load_policy("placement-ppo-0").for_env).delays_s
    assert json.loads(subprocess.check_output([sys.executable, "-c", code])) == here.tolist()


def test_the_order_of_the_iots_means_nothing_to_the_shared_network():
    env, scenario = gym.make(JOINT), Scenario.sample(seed=0)
    policy = load_policy("joint-ppo-warm-start")
    turned = Scenario(scenario.parameters, scenario.iot_xy_m[::-1], scenario.mec_xy_m)
    one, other = (
        env.step(policy.predict(env.reset(options={"scenario": s})[0])[0])[4]["decision"]
        for s in (scenario, turned)
    )
    np.testing.assert_allclose(one.uav_xy_m, other.uav_xy_m, atol=1e-3)
    assert one.relay.tolist() == other.relay[::-1].tolist()


def test_another_size_or_environment_is_named():
    small = gym.make(ASSIGN, preset="tiny")
    with pytest.raises(ValueError, match=r"n_iots=20.*another size: n_iots=5"):
        load_policy("joint-ppo-mlp", gym.make(JOINT, preset="tiny"))
    with pytest.raises(ValueError, match="another size"):
        load_policy(ASSIGN).predict(small.reset()[0])
    with pytest.raises(ValueError, match=f"plays {MOBILE}, not {ASSIGN}"):
        load_policy(MOBILE, small)


@pytest.mark.parametrize(
    ("name", "cause"), [("placment-ppo", "Did you mean"), ("no/such.safetensors", "no policy file")]
)
def test_an_unknown_policy_is_named(name, cause):
    with pytest.raises(ValueError, match=cause):
        load_policy(name)


def test_a_damaged_or_newer_file_says_why(tmp_path):
    source, path = DATA / "mobile-ppo-0.safetensors", tmp_path / "p.safetensors"
    weights, card = load_file(source), json.loads(load_policy(source).card.to_text())
    for stored, changes, cause in [
        (weights, {"format": 4}, "Upgrade"),
        (weights, {"provenance": {"sessions": 1}}, "provenance is damaged"),
        (weights, {"steps": "many"}, "steps"),
        (weights, {"env_id": ASSIGN}, "do not fit"),
        (weights | {"own.bias": weights["own.bias"] * np.nan}, {}, "finite"),
    ]:
        save_file(stored, path, {"thz-gym": json.dumps(card | changes)})
        with pytest.raises(ValueError, match=cause):
            load_policy(path)
    path.write_bytes(source.read_bytes()[:-9])
    with pytest.raises(ValueError, match="damaged"):
        load_policy(path)


@pytest.mark.parametrize("laid_out", [np.asfortranarray, lambda x: x[::-1].copy()[::-1]])
def test_a_saved_policy_keeps_weights_that_are_not_contiguous(laid_out, tmp_path):
    weights = load_file(DATA / "placement-ppo-0.safetensors")
    card = load_policy("placement-ppo").card
    Policy(card, {name: laid_out(x) for name, x in weights.items()}).save(tmp_path / "p")
    np.testing.assert_equal(load_file(tmp_path / "p"), weights)


def test_a_shipped_card_is_written_as_it_was_stored():
    """Runs of release 0.1 know a policy by a digest of this text."""
    with safe_open(DATA / "fleet-ppo-0.safetensors", "numpy") as stored:
        assert load_policy("fleet-ppo").card.to_text() == stored.metadata()["thz-gym"]


@pytest.mark.parametrize(
    ("name", "most"),
    [("joint-reinforce", 1.5), ("fleet-ppo", 1.5), ("assign-maskable-ppo", 1.2), (MOBILE, 1.05)],
)
def test_a_control_plays_sensibly(name, most):
    pytest.importorskip("torch")
    from thz_bench.rl import Run
    from thz_bench.rl.controls import control

    card = load_policy(name).card
    episodes = Episodes(card.env_id, card.parameters, range(4))
    untrained = control(Run(card.env_id, card.algorithm, card.network))
    delays_s = episodes.play(untrained.for_env).delays_s
    assert delays_s.mean() < most * rule_s(episodes)


@pytest.mark.parametrize("algo", ["ppo", "sac", "hybrid-ppo"])
def test_the_control_of_an_mlp_uses_no_direct_link(algo):
    pytest.importorskip("torch")
    from thz_bench.rl import Run
    from thz_bench.rl.controls import control

    env, untrained = gym.make(JOINT), control(Run(JOINT, algo, "mlp"))
    decision = env.step(untrained.predict(env.reset(seed=0)[0])[0])[4]["decision"]
    assert (decision.relay >= 0).all()
