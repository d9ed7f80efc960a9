import csv
import json
import re
from pathlib import Path

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

import pdd_agent
import thz_gym
from study import REWARD, TINY, begin
from thz_bench import figures
from thz_bench.experiments import study as studies
from thz_gym import InputError, Parameters, Scenario

SMALL = {"preset": "tiny", "topologies": 3}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    begin(tmp_path, monkeypatch)


def require_fit_to_print(figure):
    with matplotlib.rc_context({"pdf.fonttype": 3, "savefig.bbox": "tight", "font.size": 3}):
        figure.savefig("figure.pdf")
    pdf = Path("figure.pdf").read_bytes()
    assert (
        re.search(rb"/MediaBox \[ 0 0 252 ", pdf) and b"/FontFile2" in pdf and b"/Type3" not in pdf
    )
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    assert min(text.get_fontsize() for text in texts) >= 8
    assert not figure.get_suptitle() and not any(axes.get_title() for axes in figure.axes)
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= 3.5 and box.y1 <= figure.get_figheight()
    keys = figure.legends[0].legend_handles
    assert len(
        {(key.get_linestyle(), key.get_marker(), key.get_linewidth()) for key in keys}
    ) == len(keys)


def test_a_sweep_plays_policies_and_own_solvers_on_an_own_sampler():
    def nearest(scenario):
        return pdd_agent.solve(scenario, "nearest").decision

    entries = {"$a_{ long} & WIDE NAME " * 3: nearest, "_PPO": "placement-ppo", "hover": "hover"}
    own = {"sampler": "mine:line", "reward": "mine:objective"}
    figure = figures.sweep(entries, "uav_altitude_m", [30, 10], **own, **SMALL)
    require_fit_to_print(figure)
    assert figure.axes[-1].get_xlabel() == "Altitude of all UAVs (m)"
    assert [text.get_text() for text in figure.legends[0].get_texts()][1:] == ["_PPO", "hover"]
    import mine

    p = Parameters.preset("tiny", uav_altitude_m=10)
    scenarios = [mine.line(p, np.random.default_rng(seed)) for seed in range(3)]
    scores = [thz_gym.score(one, nearest(one), mine.objective) for one in scenarios]
    first, policy, _ = figure.data[:3]
    assert first["score"] == pytest.approx(np.mean(scores)) and policy["seeds"] == 3
    assert min(scores) - 1e-9 <= first["score_low"] < first["score"] < first["score_high"]
    assert (
        first["gap"]
        > 0
        == pytest.approx(min(abs(row["gap"]) for row in figure.data[:3]), abs=1e-12)
    )


def test_a_keyword_of_the_reward_trades_delay_for_energy_and_resumes(cli, monkeypatch):
    attempts, attempt = [], studies._attempt

    def interrupted(task):
        attempts.append(task.contender.family)
        if len(attempts) == 3:
            raise KeyboardInterrupt
        return attempt(task)

    monkeypatch.setattr(studies, "_attempt", interrupted)
    command = "reproduce", "--preset", "beamformed", "--set", "n_iots=4", *REWARD, "--out", "."
    command += "--sweep", "weight=0,1000", "--topologies", 2, "--format", "pdf"
    command += "--solver", "reward-search", "--solver", "nearest"
    assert cli(*command)[0] == 130 and not Path("sweep-weight.csv").exists()
    with Path(".answers.jsonl").open("a") as cut:
        cut.write('\n{"half of a li')
    assert cli(*command)[0] == cli(*command)[0] == 0
    # The rule does not see the reward, so it plays each topology once.
    assert sorted(attempts) == ["nearest"] * 2 + ["reward-search"] * 5
    fast, rule, thrifty, same = csv.DictReader(Path("sweep-weight.csv").read_text().splitlines())
    assert float(fast["mean_delay_s"]) < float(thrifty["mean_delay_s"])
    assert float(fast["transmit_energy_j"]) > 1.1 * float(thrifty["transmit_energy_j"])
    assert rule["mean_delay_s"] == same["mean_delay_s"] and rule["score"] != same["score"]
    assert "weight = 0, 1000" in json.loads(Path("sweep-weight.json").read_text())["caption"]
    own = {"reward": "mine:objective", "preset": "tiny", "topologies": 2}
    require_fit_to_print(figures.trade_off(["reward-search", "hover"], "weight", [0, 9], **own))


def test_the_distribution_counts_every_iot():
    figure = figures.delay_distribution(["nearest", "random", "hover"], **SMALL)
    require_fit_to_print(figure)
    scenarios = [Scenario.sample(Parameters.preset("tiny"), seed) for seed in range(3)]
    exact = [
        thz_gym.evaluate(one, pdd_agent.solve(one, "nearest", at).decision)
        for at, one in enumerate(scenarios)
    ]
    delays_s = np.array([one.communication_delay_s + one.computation_delay_s for one in exact])
    own = [row for row in figure.data if row["solver"] == "nearest"]
    assert [row["share"] for row in own] == pytest.approx(
        [np.mean(delays_s <= row["delay_s"]) for row in own]
    )
    assert len({row["share"] for row in own}) > 5


@pytest.mark.parametrize(
    ("env_id", "rule", "settings"),
    [
        ("THzMEC-Placement-v0", pdd_agent.Descend, {}),
        ("THzMEC-Mobile-v0", pdd_agent.Descend, {"n_slots": 5}),
        ("THzMEC-Fleet-v0", pdd_agent.Drain, {"n_slots": 5}),
    ],
)
def test_paths_are_those_that_the_environment_flies(env_id, rule, settings):
    env = gym.make(env_id, preset="tiny", info="arrays", **settings)
    (observation, info), agent = env.reset(seed=4), rule(env)
    path_m = [info["uav_xy_m"]]
    for _ in range(settings.get("n_slots", 12)):
        observation, *_, info = env.step(agent.predict(observation)[0])
        path_m.append(info["uav_xy_m"])
    figure = figures.flown_paths(
        rule.__name__.lower(), env=env_id, preset="tiny", seed=4, **settings
    )
    drawn_m = [(row["x_m"], row["y_m"]) for row in figure.data if row["node"] == "uav"]
    assert np.reshape(drawn_m, (2, -1, 2)) == pytest.approx(np.swapaxes(path_m, 0, 1), abs=0.3)
    assert figure.axes[0].get_xlabel() == "x (m)"


def test_stored_cases_are_swept_as_they_are(cli):
    scenario = Scenario.sample(Parameters.preset("tiny"), 77)
    thz_gym.save_result("own.json", scenario, pdd_agent.solve(scenario, "nearest").decision)
    assert cli("suite", "--from", "own.json", "--bound-seconds", 0, "--out", "site.json")[0] == 0
    (_, row) = figures.sweep(["nearest"], "n_uavs", [1, 2], suite="site.json").data
    assert row["mean_delay_s"] == pdd_agent.solve(scenario, "nearest").mean_delay_s
    with pytest.raises(InputError, match="decides its own n_iots"):
        figures.sweep(["nearest"], "n_iots", [1, 2], suite="site.json")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--sweep", "n_uavs=3,4", "--solver", "joint-ppo-mlp"), "another size than n_uavs=4"),
        ((*TINY, "--sweep", "n_uavs=1", "--reward", "mine:broken"), "AttributeError"),
        (("--sweep", "wieght=1,2", *REWARD), "Did you mean 'weight'"),
        (("--sweep", "reward.weight=1,2"), "Add --reward"),
        (("--sweep", "n_uavs=1", "--agent", "runs/none"), "There is no file"),
        (("--figure", "paths", "--solver", "nearest"), "without flying"),
        (("--figure", "traffic", "--env", "THzMEC-Fleet-v0"), "single scenarios"),
        (("--sweep", "battery_j=0", "--env", "THzMEC-Fleet-v0"), "battery_j is 0"),
    ],
)
def test_bad_input_draws_nothing(cli, arguments, words):
    code, _, err = cli("reproduce", "--quick", "--out", "figures", *arguments)
    assert code == 2 and words in err and not Path("figures").exists()
