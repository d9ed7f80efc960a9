"""Entries on the suite `fleet`, from the command line to the board."""

import json
import shutil
from importlib.resources import files

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
import runs
from runs import edit, records, rows
from thz_bench.cli.main import main
from thz_bench.maintain import pack
from thz_bench.policies import shipped
from thz_bench.problems.case import score_case
from thz_bench.problems.fleet import FlightLog, actions_of
from thz_bench.problems.playing import Acting, play
from thz_bench.runner.selection import default_specs, select
from thz_bench.suites import load_suite
from thz_gym import InputError
from thz_gym.envs.fleet.dynamics import CHARGING, RETURNING, SERVING, WAITING
from thz_gym.envs.registration import FLEET

SUITE = load_suite("fleet")
CASE = SUITE.cases[0]
OWN = """
import numpy as np
import thz_gym

def team(env):
    def act(seen):
        assert [len(local) for local in seen.values()] == [45] * 4
        return {uav: [0, 0, -1] for uav in seen}
    return thz_gym.TeamPolicy(env, act)

def plan(episode, seed):
    return np.zeros((episode.fleet.n_slots + seed, 12))
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Three rules, the planner, and a user's team and planner, which both only hover."""
    out = tmp_path_factory.mktemp("fleet")
    (out / "own.py").write_text(OWN)
    entries = [f"--solver={name}" for name in ("drain", "rotate", "by-demand", "planner:width=5")]
    entries += [f"--agent={out / 'own.py'}:{name}:name={name}" for name in ("team", "plan")]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
        runs.without_workers(patch)
        main(["bench", "--suite=fleet", "--cases=1", *entries, f"--out={out}"])
    assert not ended.value.code
    return out


def test_the_board_has_the_environments_own_figures(run):
    env, row = gym.make(FLEET, episode=CASE.episode), rows(run)["drain"]
    log = FlightLog.from_json(records(run)["drain", CASE.name]["flight_log"], 360, 4)
    rule, observation = pdd_agent.Drain(env), env.reset()[0]
    for action in actions_of(log.commands):
        asked = rule.predict(observation)[0].reshape(4, 3)
        flies = asked[:, 2] <= 0
        assert action.reshape(4, 3)[flies, :2] == pytest.approx(asked[flies, :2], abs=1e-3)
        observation, *_, info = env.step(action)
    for column, key in (("mean_delay_s", "delay_s"), *[(k, k) for k in ("late_share", "energy_j")]):
        assert float(row[column]) == pytest.approx(info[f"episode_{key}"])
    gap = info["episode_delay_s"] / CASE.best_known_s - 1
    assert (float(row["gap_to_best_known"]), row["win_rate_against"]) == (
        pytest.approx(gap),
        "by-demand",
    )
    text = (run / "leaderboard.md").read_text(encoding="utf-8")
    assert "| Late | Energy (kJ) |" in text and "not proven optimal" in text
    assert all(len(json.dumps(record)) < 10_000 for record in records(run).values())


def test_a_team_enters_as_a_policy_and_a_planner_as_offline(run):
    board = rows(run)
    assert board["team"]["mean_delay_s"] == board["plan"]["mean_delay_s"] != ""
    assert (board["team"]["rule"], board["team"]["environment"]) == ("by-demand", FLEET)
    offline = {name for name, row in board.items() if row["offline"] == "True"}
    assert offline == {"plan", "planner:width=5"}
    page = (run / "leaderboard.md").read_text(encoding="utf-8")
    group = page.split("**Offline")[1].split("**Solved")[0]
    assert "| plan |" in group and "| team |" not in group


def too_fast(log):
    log.commands[5, 1] = 1200, 0, 0


def flies_on_empty(log):
    slot, uav = np.argwhere(log.modes == RETURNING)[0]
    log.modes[slot, uav] = SERVING


def shares_a_charger(log):
    slot, uav = np.argwhere(log.modes == WAITING)[0]
    log.modes[slot, uav] = CHARGING


def takes_anothers_charger(log):
    slot, uav = np.argwhere(log.modes == WAITING)[0]
    log.modes[slot, log.modes[slot] == CHARGING] = WAITING
    log.modes[slot, uav] = CHARGING


def another_path(log):
    log.commands[0, :, 0] = 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (too_fast, "Top speed: UAV 1 is logged at 12 m/s in slot 5"),
        (flies_on_empty, "Energy: UAV"),
        (shares_a_charger, "Chargers: 2 UAVs are logged as charging"),
        (takes_anothers_charger, "is logged as"),
        (another_path, "but its flight log gives"),
        (None, "It claims a mean delay of 1.0 s"),
    ],
)
def test_an_altered_record_is_caught(change, message, run, cli, tmp_path):
    def alter(record):
        log = FlightLog.from_json(record["flight_log"], 360, 4)
        log = FlightLog(log.commands.copy(), log.modes.copy())
        change(log) if change else record.update(mean_delay_s=1.0)
        record["flight_log"] = log.to_json()

    folder = shutil.copytree(run / "fleet" / "team", tmp_path / "fleet" / "team")
    edit(folder / f"{CASE.name}.json", alter)
    code, _, errors = cli("leaderboard", tmp_path)
    assert code == 1 and message in errors
    assert rows(tmp_path)["team"]["rank"] == ""


@pytest.mark.parametrize(
    ("further", "code"),
    [({"episode": 3}, 0), ({"scenario": runs.TINY.cases[0].stored["scenario"]}, 1)],
)
def test_of_further_keys_only_a_scenario_is_held_against_the_case(
    further, code, run, cli, tmp_path
):
    folder = shutil.copytree(run / "fleet" / "drain", tmp_path / "fleet" / "drain")
    edit(folder / f"{CASE.name}.json", lambda record: record.update(further))
    assert cli("leaderboard", tmp_path)[0] == code


def test_a_packed_run_gives_the_same_board(run, cli, tmp_path):
    pack(run, tmp_path)
    assert cli("leaderboard", tmp_path)[0] == 0
    assert rows(tmp_path) == rows(run)


def test_the_default_entries_are_the_planner_the_rules_and_the_shipped_policies():
    policies = [card.name for card in shipped() if card.env_id == FLEET]
    assert default_specs(SUITE) == ["planner", "drain", "rotate", "by-demand", "replan", *policies]
    assert "planner" not in default_specs(load_suite("mobile"))


@pytest.mark.parametrize(
    ("suite", "spec", "message"),
    [
        ("tiny", "planner", "Pass --suite fleet"),
        ("mobile", "rotate", "Pass --suite fleet"),
        ("fleet", "pdd", "the suite fleet is for THzMEC-Fleet-v0"),
        ("fleet", "planner:depth=3", "no options but width"),
        ("fleet", "planner:width=0", "width is 0"),
    ],
)
def test_an_entry_that_cannot_play_is_refused(suite, spec, message):
    with pytest.raises(InputError, match=message):
        select(load_suite(suite), [spec], [], 0)


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_a_variant_plays_through_its_wrappers_but_not_with_other_limits(monkeypatch):
    spec = gym.spec(FLEET)
    rescale = gym.wrappers.RescaleAction.wrapper_spec(min_action=0.0, max_action=1.0)
    monkeypatch.setattr(gym.envs.registration, "registry", registry := dict(gym.registry))
    monkeypatch.setattr(gym, "registry", registry)
    gym.register("Shifted-v0", spec.entry_point, additional_wrappers=(rescale,))
    gym.register("Big-v0", spec.entry_point, kwargs={"battery_j": 1e9})
    logs = [
        play(Acting(env_id, lambda _, v=value: lambda _: np.full(12, v, np.float32)), CASE).answer
        for env_id, value in (("Shifted-v0", 0.5), (FLEET, 0.0))
    ]
    assert score_case(CASE, logs[0]) == score_case(CASE, logs[1])
    with pytest.raises(InputError, match=r"battery_j=1e\+09, but the suite has 100000"):
        CASE.kind.make_env("Big-v0", CASE.episode)


def test_a_policy_file_of_another_kind_is_told_which_suite_it_plays(monkeypatch):
    runs.without_workers(monkeypatch)
    path = files("thz_bench.policies") / "data" / "mobile-ppo-0.safetensors"
    with pytest.raises(InputError, match=r"the suite fleet is for .* Pass --suite mobile"):
        select(SUITE, [], [str(path)], 0)
