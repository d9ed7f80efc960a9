"""The suite `fleet`: its episodes, their flight logs, and the replay that checks a log."""

import base64
import json
import zlib

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from thz_bench.problems.case import digest_of, score_case
from thz_bench.problems.fleet import TOP_SPEED, FlightLog, actions_of, commands_of, log_of
from thz_bench.problems.playing import TEST_SEED, TRAINING_SEED, VALIDATION_SEED
from thz_bench.suites import Case, Suite, build, load_suite
from thz_bench.suites.suite import read_suite
from thz_gym import FleetEpisode, InputError, Parameters, evaluate
from thz_gym.envs.fleet.settings import Fleet
from thz_gym.envs.registration import FLEET

CASES = load_suite("fleet").cases


def case_of(episode):
    stored = {"name": "own", "digest": digest_of(episode.to_json()), "episode": episode.to_json()}
    return Case("own", stored["digest"], stored)


def test_each_episode_has_the_defaults_and_a_small_best_known_that_scores_again():
    for case in CASES:
        assert (case.episode.parameters, case.episode.fleet) == (
            Parameters.preset("fleet"),
            Fleet(),
        )
        best = case.stored["best_known"]
        score = score_case(case, case.best_known_answer)
        assert score.mean_delay_s == pytest.approx(case.best_known_s, rel=1e-9)
        assert best["found_by"].startswith("planner")  # The manual says so.
        assert len(json.dumps(case.stored)) < 8000


def test_no_two_episodes_and_no_early_seed_of_any_range_share_their_sites():
    starts = (0, VALIDATION_SEED, TEST_SEED, TRAINING_SEED)
    drawn = [FleetEpisode.sample(seed=s + i, n_slots=1) for s in starts for i in range(30)]
    firsts = [episode.scenario.iot_xy_m[0, 0] for episode in drawn + [c.episode for c in CASES]]
    assert len(set(firsts)) == len(firsts)


def test_the_score_of_a_log_is_that_of_evaluate_on_each_slot():
    episode = FleetEpisode.sample(seed=3, n_slots=60, battery_j=2e4, shift_period_s=200)
    actions = np.random.default_rng(0).uniform(-1, 0.3, (60, 12))
    log, env = log_of(episode, actions), gym.make(FLEET, episode=episode, info="objects")
    env.reset()
    delays_s = []
    for action in actions_of(log.commands):
        if info := env.step(action)[4]:
            exact = evaluate(env.unwrapped.scenario, info["decision"])
            delays_s += list(exact.communication_delay_s + exact.computation_delay_s)
    score, late = score_case(case_of(episode), log), np.greater(delays_s, 30)
    assert len(delays_s) == episode.active.sum() and 0 < late.mean() < 1
    assert score.mean_delay_s == pytest.approx(np.minimum(delays_s, 30).mean(), rel=1e-9)
    assert score.metrics["late_share"] == pytest.approx(late.mean())


def test_the_energy_of_a_log_is_that_of_all_uavs():
    sites = FleetEpisode.sample(seed=0).scenario
    episode = FleetEpisode(sites, [[1]] + [[0]] * 9, group=[0] * 20)
    energy_j = score_case(case_of(episode), log_of(episode, np.zeros((10, 12)))).metrics["energy_j"]
    hovering_j, radios_j = 4 * 168.484 * 100, 4 * sites.parameters.uav_power_w * 10
    assert hovering_j < energy_j <= (hovering_j + radios_j) * (1 + 1e-9)


@given(arrays(np.float32, 12, elements=st.floats(-3, 3, width=32)))
def test_rounding_keeps_each_wish_and_moves_a_velocity_by_under_a_thousandth(action):
    commands, asked = commands_of(action), np.clip(action, -1, 1).reshape(4, 3)
    played, flies = actions_of(commands).reshape(4, 3), asked[:, 2] <= 0
    allowed = asked[:, :2] / np.maximum(np.hypot(*asked[:, :2].T), 1)[:, None]
    assert (played[:, 2] <= 0).tolist() == flies.tolist()
    assert (np.hypot(*(played[:, :2] - allowed)[flies].T) < 1e-3).all()
    assert (np.hypot(*commands[:, :2].T.astype(float)) < TOP_SPEED + 1).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "damaged"),
        ("not base64!", "damaged"),
        (base64.b64encode(b"not zlib").decode(), "damaged"),
        (bytes(62), "does not hold 2 slots of 4 UAVs"),
        (bytes(10**6), "does not hold"),
        (b"\x04\x00" * 32, "unknown wish or mode"),
        (b"\xff" * 64, "unknown wish or mode"),
    ],
    ids=range(7),
)
def test_a_damaged_table_is_refused(table, message):
    text = base64.b64encode(zlib.compress(table)).decode() if isinstance(table, bytes) else table
    with pytest.raises(InputError, match=message):
        FlightLog.from_json({"format": 1, "table": text}, 2, 4)


def test_planning_resumes_and_the_best_known_actions_reach_the_best_known(tmp_path):
    path, episode = tmp_path / "fleet.json", FleetEpisode.sample(seed=0, n_slots=12)
    build.write_suite(path, Suite("fleet", 1, (case_of(episode),)))
    build.improve(path, 5, lambda _: None)
    (case,), written = read_suite(path).cases, path.stat().st_mtime_ns
    env = gym.make(FLEET, episode=case.episode)
    env.reset()
    infos = [env.step(action)[4] for action in case.best_known_actions]
    assert infos[-1]["episode_delay_s"] == case.best_known_s
    build.improve(path, 5, lambda _: None)
    assert not build.offer(path, 0, log_of(episode, np.ones((12, 12))), "landing")
    assert path.stat().st_mtime_ns == written
