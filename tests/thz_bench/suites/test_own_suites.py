import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
import thz_bench
import thz_gym
from runs import edit, records, rows, without_plots, without_workers
from study import CODE, REWARD, TINY, begin
from thz_bench.suites import build, load_suite
from thz_gym import FleetEpisode, InputError, Parameters, Scenario, Track

BENCH = "bench", "--suite", "town.json", "--out", "run"


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    begin(tmp_path / "author", monkeypatch)
    without_plots(monkeypatch)
    without_workers(monkeypatch)


@pytest.fixture
def freeze(cli):
    def run(*arguments, out="town.json"):
        code, _, err = cli("suite", *arguments, "--out", out)
        assert code == 0, err
        return load_suite(out)

    return run


def test_a_suite_of_mean_delay_has_a_bound_and_follows_its_sampler(freeze, cli):
    drawing = *TINY, "--sampler", "mine:line:y=0.25", "--set", "n_uavs=1", "--bound-seconds", 0.05
    suite = freeze(*drawing, "--cases", 3)
    for case in suite.cases:
        assert case.scenario.parameters.n_uavs == 1 and (case.scenario.iot_xy_m[:, 1] == 50).all()
        least_s = pdd_agent.solve(case.scenario, "search").mean_delay_s
        assert 0 < case.lower_bound_s <= case.best_known_s <= least_s * (1 + 1e-6)
    fewer, other = (
        freeze(*drawing, "--cases", 1, out="a.json"),
        freeze(*drawing, "--cases", 1, "--seed", 1, out="b.json"),
    )
    assert suite.cases[0].digest == fewer.cases[0].digest != other.cases[0].digest
    Path("mine.py").unlink()
    assert cli(*BENCH, "--solver", "nearest")[0] == 0
    assert float(rows(Path("run"))["nearest"]["gap_to_bound"]) > 0


def test_ranks_and_gaps_follow_a_positive_objective(freeze, cli):
    suite = freeze(*TINY, "--reward", "mine:west", "--cases", 3)
    assert {(case.lower_bound_s, case.best_known_s) for case in suite.cases} == {(None, None)}
    entries = "--solver", "search", "--solver", "reward-search"
    code, out, _ = cli(*BENCH, "--reward", "mine:west", *entries)
    assert code == 0 and "no proven bound" in " ".join(out.split())
    board, stored = rows(Path("run")), records(Path("run"))
    assert (board["reward-search"]["rank"], board["search"]["rank"]) == ("1", "2")
    assert float(board["search"]["mean_delay_s"]) < float(board["reward-search"]["mean_delay_s"])
    best = np.array([case.best_known_score for case in suite.cases])
    decisions = [stored["search", case.name]["decision"] for case in suite.cases]
    scores = 1000 - np.array([np.sum(one["uav_xy_m"], axis=0)[0] for one in decisions])
    assert float(board["search"]["score"]) == pytest.approx(scores.mean())
    assert float(board["search"]["gap_to_best_known"]) == pytest.approx(np.mean(1 - scores / best))
    assert float(board["search"]["transmit_energy_j"]) > 0
    assert r"search\allowbreak{} & " in Path("run/table-town.tex").read_text()

    edit(Path("run/town/search/town-01.json"), lambda record: record.update(score=999.0))
    code, _, err = cli("leaderboard", "run", "--reward", "mine:west")
    assert code == 1 and "It claims a score of 999.0" in err


def test_a_co_author_gets_the_same_board_and_no_file_runs_code(freeze, cli, tmp_path, monkeypatch):
    freeze(*TINY, "--sampler", "mine:line", "--reward", "mine:objective:weight=2", "--cases", 2)
    assert cli(*BENCH, *REWARD, "--solver", "nearest", "--solver", "hover")[0] == 0
    board = rows(Path("run"))
    assert board["hover"]["objective"] == "mine:objective(weight=2)"
    assert str(tmp_path) not in Path("town.json").read_text()

    # An import, a constant and a function that the objective does not use change nothing.
    begin(tmp_path / "co-author", monkeypatch, f"{CODE}\nimport json\nN = 3\ndef new(): json\n")
    shutil.copytree(tmp_path / "author" / "run", "run")
    for command in (
        ("leaderboard", "run"),
        ("bench", "--suite", "run/town/suite.json", "--out", "x"),
    ):
        code, _, err = cli(*command)
        assert code == 2 and "--reward mine:objective" in err
    code, _, err = cli("train", "--suite", "run/town/suite.json")
    assert code == 2 and "--reward mine:objective" in err and "mine" not in sys.modules
    assert cli("leaderboard", "run", *REWARD)[0] == 0 and rows(Path("run")) == board

    begin(tmp_path / "changed", monkeypatch, CODE.replace("+ weight *", "+ 2 * weight *"))
    shutil.copytree(tmp_path / "author" / "run", "run")
    before = records(Path("run"))
    for reward, words in (
        ("mine:objective", "has changed"),
        ("mine:west", "is mine:objective, not mine:west"),
    ):
        code, _, err = cli("leaderboard", "run", "--reward", reward)
        assert code == 2 and words in err
    assert records(Path("run")) == before and rows(Path("run")) == board


def test_a_change_in_data_that_the_objective_reads_is_found(freeze, cli):
    reading = "def priced(step):\n    return -step.mean_delay_s * float(open('price').read())\n"
    Path("mine.py").write_text(reading), Path("price").write_text("1")
    freeze(*TINY, "--reward", "mine:priced", "--cases", 1)
    Path("price").write_text("2")
    code, _, err = cli(*BENCH, "--reward", "mine:priced")
    assert code == 2 and "reads data that has changed" in err and not Path("run").exists()


def test_a_shipped_reward_needs_no_flag_and_versions_do_not_mix(freeze, cli):
    reward = "--reward", "thz_gym.rewards:delay_and_energy:seconds_per_joule=3"
    suite = freeze("--from", "tiny", "--cases", 2, *reward)
    assert [c.digest for c in suite.cases] == [c.digest for c in load_suite("tiny").cases[:2]]
    assert cli(*BENCH, "--solver", "nearest")[0] == cli("leaderboard", "run")[0] == 0
    before, first = records(Path("run")), Path("town.json").read_bytes()
    code, _, err = cli("suite", "--from", "tiny", "--cases", 1, *reward, "--out", "town.json")
    assert code == 2 and "--overwrite" in err and Path("town.json").read_bytes() == first
    freeze("--from", "tiny", "--cases", 1, *reward, "--overwrite")
    for command in (
        (*BENCH, "--solver", "nearest"),
        ("leaderboard", "run", "--suite", "town.json"),
    ):
        code, _, err = cli(*command)
        assert code == 2 and "version" in err and records(Path("run")) == before
    edit(Path("town.json"), lambda data: data.update(format=3))
    assert "Upgrade thz-gym" in cli(*BENCH)[2]


def test_an_answer_that_the_reward_cannot_score_is_kept_as_a_failure(freeze, cli):
    freeze("--reward", "mine:fussy", "--cases", 1)
    code, _, err = cli(
        *BENCH, "--reward", "mine:fussy", "--solver", "nr-sca", "--solver", "nearest"
    )
    failed = records(Path("run"))["nr-sca", "town-00"]
    assert code == 1 and "must be finite" in err and failed["failure"]["kind"] == "unscored"
    assert failed["refused"]["decision"] and rows(Path("run"))["nearest"]["rank"] == "1"


def test_a_reference_that_refuses_the_size_is_left_out_aloud(freeze, caplog):
    (case,) = freeze("--cases", 1, "--reference", "exhaustive", "--bound-seconds", 0).cases
    assert "without exhaustive" in caplog.text and case.stored["tried"] == ["pdd-plus"]


def test_freezing_resumes_after_an_interruption(freeze, cli, monkeypatch):
    searched, search = [], build._searched

    def interrupted(case, finder):
        searched.append(case.name)
        if len(searched) == 2:
            raise KeyboardInterrupt
        return search(case, finder)

    monkeypatch.setattr(build, "_searched", interrupted)
    command = *TINY, "--cases", 2, "--bound-seconds", 0
    assert cli("suite", *command, "--out", "town.json")[0] == 130 and not Path("town.json").exists()
    assert all(case.best_known_s for case in freeze(*command).cases)
    assert searched == ["town-00", "town-01", "town-01"] and not list(Path().glob(".town*"))


@pytest.mark.parametrize(
    ("env_id", "rule"), [("THzMEC-Mobile-v0", "descend"), ("THzMEC-Fleet-v0", "by-demand")]
)
def test_the_score_of_an_episode_is_its_return(env_id, rule, freeze, cli):
    reward = "--reward", "mine:flights"
    drawing = "--env", env_id, *TINY, "--set", "n_slots=6", "--sampler", "mine:line"
    (case,) = freeze(*drawing, *reward, "--cases", 1).cases
    assert cli(*BENCH, *reward, "--solver", rule)[0] == 0
    env = gym.make(env_id, reward="mine:flights", **{case.kind.key: case.instance})
    agent, observation, total = pdd_agent.agents.rules.RULES[rule](env), env.reset()[0], 0
    for _ in range(6):
        observation, gained, *_ = env.step(agent.predict(observation)[0])
        total += gained
    # Fleet's log rounds the velocities.
    row = rows(Path("run"))[rule]
    assert float(row["score"]) == pytest.approx(total, rel=1e-9 if case.mobile else 1e-3)
    assert float(row["gap_to_best_known"]) >= 0


def test_stored_scenarios_tracks_and_episodes_become_cases(freeze, cli):
    tiny, quick = Parameters.preset("tiny"), ("--bound-seconds", 0)
    scenarios = [Scenario.sample(tiny.replace(n_iots=count), 0) for count in (3, 4, 3)]
    for at, scenario in enumerate(scenarios):
        thz_gym.save_result(
            f"kept/{at}.json", scenario, pdd_agent.solve(scenario, "nearest").decision
        )
    assert [case.scenario for case in freeze("--from", "kept", *quick).cases] == scenarios[:2]
    code, _, _ = cli("leaderboard", "kept", "--suite", "town.json", "--cases", 2, "--out", "board")
    assert (
        code == 1 and rows(Path("board"))["unnamed"]["suite"] == "town"
    )  # One case is twice there.
    changed = freeze("--from", "town.json", "--set", "n_uavs=1", *quick, out="one.json")
    assert {case.scenario.parameters.n_uavs for case in changed.cases} == {1}
    for name, kind in (("track", Track), ("episode", FleetEpisode)):
        Path(f"{name}.json").write_text(
            json.dumps((one := kind.sample(tiny, 0, n_slots=3)).to_json())
        )
        assert freeze("--from", f"{name}.json", out=f"{name}s.json").cases[0].instance == one
    code, _, err = cli("suite", "--from", "track.json", "--from", "kept", "--out", "x.json")
    assert code == 2 and "one kind" in err


def test_site_tables_give_one_case_or_a_distribution(freeze):
    sites = [(1000 + 10 * at, 7 * at, 0.1 + at / 10) for at in range(8)]
    Path("iots.csv").write_text("x,y,rate\n" + "".join(f"{x},{y},{r}\n" for x, y, r in sites))
    Path("mecs.csv").write_text("x,y\n1000,0\n1070,50\n")
    tables = "--iots", "iots.csv", "--mecs", "mecs.csv", "--set", "n_uavs=1", "--bound-seconds", 0
    (case,) = freeze(*tables, out="whole.json").cases
    assert case.scenario == thz_gym.load_scenario("iots.csv", "mecs.csv", n_uavs=1)
    suite = freeze(*tables, "--set", "n_iots=3", "--cases", 3)
    drawn = [
        *(case.scenario for case in suite.cases),
        suite.distribution.draw(np.random.default_rng(0)),
    ]
    for one in drawn:
        found = np.column_stack([one.iot_xy_m, one.arrival_rate_per_s])
        assert len(found) == 3 and {*map(tuple, found)} <= {*sites}
    assert len(set(drawn[:3])) == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--reward", "mine:broken"), "AttributeError"),
        (("--reward", "mine:objective:wieght=1"), "Did you mean 'weight'"),
        (("--reward", "mine:objectiv"), "Did you mean 'objective'"),
        (("--sampler", "mine:line:y=far"), "mine.py, line"),
        (("--sampler", "mine:objective"), "Your code raised"),
        (("--name", "paper"), "cannot be called"),
        (("--name", "../up"), "cannot be called"),
        (("--set", "n_slots=3"), "Unknown parameter"),
        (("--from", "tiny", "--seed", 1), "Leave one out"),
        (("--from", "tiny", "--set", "n_iots=3"), "decides its own n_iots"),
        (("--from", "mine.py"), "mine.py"),
        ((*REWARD, "--bound-seconds", 1), "Only the mean delay"),
        (("--reference", "joint-reinforce"), "takes a solver"),
    ],
)
def test_bad_input_leaves_no_suite(cli, arguments, words):
    code, _, err = cli("suite", "--cases", 1, *arguments, "--out", "town.json")
    assert code == 2 and words in err and not list(Path().glob("*town*"))


@pytest.mark.parametrize(("file", "name"), [("tiny.json", "own-tiny"), ("Köln 2.json", "K-ln-2")])
def test_any_file_name_gives_a_name_that_is_a_folders(freeze, file, name):
    assert freeze("--from", "tiny", "--cases", 1, "--bound-seconds", 0, out=file).name == name


def test_a_suite_of_mean_delay_refuses_a_reward(cli):
    code, _, err = cli("bench", "--suite", "tiny", *REWARD, "--out", "run")
    assert code == 2 and "thz-gym suite --from tiny --reward mine:objective" in err


def test_compare_takes_names_functions_and_policies(freeze):
    scenarios, seen = [Scenario.sample(Parameters.preset("tiny"), seed) for seed in (0, 1)], []

    def mine(scenario, reward):
        seen.append(reward)
        return pdd_agent.solve(scenario, "nearest").decision

    entries = ["nearest", mine, "placement-ppo", thz_bench.load_policy("joint-reinforce")]
    found = thz_bench.compare(entries, scenarios, worst := thz_gym.rewards.worst_delay)
    names = ["nearest"] * 2 + ["mine"] * 2 + ["placement-ppo"] * 6 + ["joint-reinforce-0"] * 2
    assert [row["entry"] for row in found] == names and seen == [worst] * 2
    exact = thz_gym.evaluate(scenarios[1], mine(scenarios[1], None))
    delays_s = exact.communication_delay_s + exact.computation_delay_s
    assert (found[3]["score"], found[3]["mean_delay_s"]) == pytest.approx(
        (-delays_s.max(), delays_s.mean())
    )
    (row, *_) = thz_bench.compare({"rule": "hover"}, "tiny")
    assert row["score"] == -row["mean_delay_s"] < row["best_known_score"] and row["entry"] == "rule"
    assert thz_bench.compare(["nearest"], "tiny", worst)[0]["best_known_score"] is None

    suite = freeze(*TINY, *REWARD, "--cases", 1)
    (row,) = thz_bench.compare(["nearest"], "town.json", "mine:objective")
    assert row["score"] < row["best_known_score"] == suite.cases[0].best_known_score
    for arguments, words in (
        ((["nearest"], "town.json"), "reward="),
        ((["nearest"], "town.json", worst), "another objective"),
        ((["nearest"], "town.json", lambda step: step.reward), "reference of town-00 is wrong"),
        ((["neerest"], scenarios), "Did you mean 'nearest'"),
        (([lambda scenario: scenario.nothing], scenarios), "failed on case-00: AttributeError"),
        ((["joint-ppo-mlp"], scenarios), "another size"),
        (("pdd", scenarios), "must be a list"),
        ((["pdd"], [3]), "must be a Scenario"),
    ):
        with pytest.raises(InputError, match=words):
            thz_bench.compare(*arguments)
