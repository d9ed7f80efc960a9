"""Files that commit 43e23e9 stored still open whole, and give the values that it computed."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from runs import records
from thz_bench import load_policy
from thz_bench.policies import PolicyCard
from thz_bench.runner.store import read_records
from thz_bench.suites.suite import read_suite
from thz_gym import Parameters, evaluate, load_result
from thz_gym.envs.mobile.track import Track
from thz_gym.files.config import load_config
from thz_gym.files.results import result_to_json

RELEASED = Path(__file__).parent / "fixtures" / "released"


def stored(name):
    return json.loads((RELEASED / name).read_text())


EXPECTED = stored("expected.json")


def assert_holds(now, then):
    """Every stored value is there. Later releases may add keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    else:
        assert now == then or np.allclose(now, then, rtol=1e-9, atol=0)


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_result_file():
    result = load_result(RELEASED / "result.json")
    again = result_to_json(result.scenario, result.decision, **result.extra)
    assert_holds(json.loads(json.dumps(again)), stored("result.json"))
    score = evaluate(result.scenario, result.decision)
    assert_holds(
        {key: getattr(score, key).tolist() for key in EXPECTED["result"]}, EXPECTED["result"]
    )


def test_a_config():
    path = RELEASED / "config.toml"
    assert load_config(path) == tomllib.loads(path.read_text())
    assert_holds(dict(Parameters(**load_config(path))), stored("card.json")["parameters"])


def test_a_suite():
    cases = read_suite(RELEASED / "suite.json").cases
    assert [[c.name, c.digest, c.best_known_s, c.lower_bound_s] for c in cases] == EXPECTED["suite"]
    for case in cases:
        assert_holds(
            evaluate(case.scenario, case.best_known_decision).mean_delay_s, case.best_known_s
        )


def test_a_track():
    track = Track.from_json(stored("track.json"))
    assert_holds(json.loads(json.dumps(track.to_json())), stored("track.json"))
    env = gym.make("THzMEC-Mobile-v0", track=track)
    env.reset(seed=0)
    delays_s = [env.step([0.5, -0.25] * 2)[4]["mean_delay_s"] for _ in EXPECTED["track"]]
    assert delays_s == pytest.approx(EXPECTED["track"], rel=1e-6)


def test_a_policy_and_its_card():
    card = PolicyCard.from_text((RELEASED / "card.json").read_text())
    assert_holds(json.loads(card.to_text()), stored("card.json"))
    policy, trained = load_policy(RELEASED / "trained"), EXPECTED["trained"]
    assert policy.card == card
    assert policy.predict(trained["observation"])[0] == pytest.approx(trained["policy"], abs=1e-6)


@pytest.mark.parametrize(("form", "entries"), [("loose", 3), ("packed", 4)])
def test_bench_records(form, entries, cli, tmp_path):
    assert cli("leaderboard", RELEASED / form, "--out", tmp_path)[0] == 0
    then = table(RELEASED / "leaderboard.csv")[:entries]
    for new, old in zip(table(tmp_path / "leaderboard.csv"), then, strict=True):
        for key in old.keys() - {"gap_to_best_known", "gap_to_bound"}:  # Their targets may improve.
            assert new[key] == old[key] or float(new[key]) == pytest.approx(float(old[key]), 1e-9)
        assert list(new)[: len(old)] == list(old)
        assert bool(new["description"]) == (new["entry"] != "failing:solve")
    failures = [found.checked.record.failure for found in read_records(RELEASED / form)]
    assert {x.message for x in failures if x} == {"ValueError: No answer. (failing.py, line 2)"}


def test_a_run_resumes_with_nothing_left_to_play(cli, tmp_path):
    shutil.copytree(RELEASED / "loose", tmp_path, dirs_exist_ok=True)
    entries = ("--solver", "nearest", "--solver", "hover")
    code, _, err = cli("bench", "--suite", "tiny", "--cases", 2, *entries, "--out", tmp_path)
    assert code == 0 and "0 of 4 results" in err
    assert records(tmp_path) == records(RELEASED / "loose")


def test_a_training_folder_loads_and_resumes(cli, tmp_path):
    pytest.importorskip("sb3_contrib")
    from thz_bench.rl import load_model

    shutil.copytree(RELEASED / "trained", tmp_path, dirs_exist_ok=True)
    model, trained = load_model(tmp_path / "model.zip"), EXPECTED["trained"]
    assert (model.env_id, model.note) == ("THzMEC-v0", "")
    action = model.predict(np.float32(trained["observation"]))[0]
    assert action == pytest.approx(trained["model"], abs=1e-5)
    code, _, err = cli(*model.card.command.split()[1:], "--steps", 64, "--out", tmp_path)
    assert code == 0 and "Resuming from step 32." in err
    assert table(tmp_path / "curve.csv")[:2] == table(RELEASED / "trained" / "curve.csv")
    assert load_policy(tmp_path).card.steps == 64
