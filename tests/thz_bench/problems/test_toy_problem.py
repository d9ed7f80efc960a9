"""A new kind of problem, all in this file: in which order does one server take its jobs?"""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

from thz_bench.maintain import pack
from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Effort, Metric, Planner, Problem, Reference, Score
from thz_bench.suites import build, load_suite
from thz_gym import InputError, Parameters
from thz_gym.envs import registration

ENV_ID = "Jobs-v0"


class Jobs(NamedTuple):
    parameters: Parameters
    work_s: list


class JobsEnv(gym.Env):
    """Shows the work that still waits, and takes the next job."""

    def __init__(self, parameters, **_others):
        self.observation_space = gym.spaces.Box(0, 1, (parameters.n_iots,), float)
        self.action_space = gym.spaces.Discrete(parameters.n_iots)

    def reset(self, *, seed=None, options=None):  # noqa: ARG002
        self.waiting_s, self.steps = np.array(options["jobs"].work_s), 0
        return self.waiting_s.copy(), {}

    def step(self, action):
        self.waiting_s[action], self.steps = 0, self.steps + 1
        over = self.steps == len(self.waiting_s)
        return self.waiting_s.copy(), 0.0, over, False, {"job": int(action)}


def shortest_first(jobs, seed=0, *, width=1):  # noqa: ARG001
    return np.argsort(jobs.work_s).tolist()


class Ordering(Problem):
    name, key, answer_key, env_id, rival = "ordering", "jobs", "order", ENV_ID, "shortest"
    metrics = (Metric("first_s", "First done (ms)", unit=1e-3),)
    planners = {"shortest": Planner(shortest_first, "Sorts.", lambda: Jobs(Parameters(), []))}  # noqa: RUF012
    effort = Effort("shortest", "width", "planner_width")

    def sample(self, parameters, rng):
        return Jobs(parameters, rng.uniform(0.1, 1, parameters.n_iots).tolist())

    def to_json(self, instance):
        return instance.work_s

    def from_json(self, stored):
        return Jobs(Parameters(n_iots=len(stored)), stored)

    def answer_to_json(self, answer):
        return answer

    def answer_from_json(self, _instance, stored):
        return stored

    def score(self, instance, answer):
        if sorted(answer) != list(range(len(instance.work_s))):
            raise InputError("Each job must run once.")
        ends_s = np.cumsum(np.take(instance.work_s, answer))
        return Score(float(ends_s.mean()), {"first_s": float(ends_s[0])})

    def answer_in(self, _instance, infos):
        return [info["job"] for info in infos]

    def delays_in(self, infos):
        return list(infos)[-1]["mean_delay_s"]

    def references(self, _parameters, _own_objective):
        return {"best": Reference("shortest", "shortest")}


def longest(observation):
    return observation.argmax()


def stubborn(observation):  # noqa: ARG001
    return 0


def as_they_come(jobs):
    return list(range(len(jobs.work_s)))


def install():
    """The two rows that a built-in kind adds to our tables."""
    PROBLEMS["ordering"] = Ordering()
    like = registration.record_of(registration.ASSIGN)
    own = {"env_id": ENV_ID, "base_id": ENV_ID, "problem": "ordering", "action": "other"}
    registration.add_record(replace(like, entry_point=f"{__name__}:Jobs", rule="", **own))


if __name__ == "test_toy_problem":  # As a worker imports it. The name is longer under pytest.
    install()


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """The suite `jobs`. Afterwards, the tables are as they were."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent))
    monkeypatch.setattr(Ordering, "__module__", "test_toy_problem")
    monkeypatch.setitem(PROBLEMS, "ordering", None)
    for table in (registration._records, gym.registry):
        monkeypatch.setitem(table, ENV_ID, None)
    install()
    path = tmp_path / "jobs.json"
    build.freeze(path, "jobs", PROBLEMS["ordering"], Parameters(n_iots=4), 5)
    build.improve(path, 1, lambda _: None)
    return load_suite(path)


def test_a_new_kind_is_frozen_benched_scored_again_and_ranked(toy, cli, tmp_path):
    from runs import edit, rows  # Here, since a worker cannot import it.

    def delays_s(order_of):
        return np.mean([np.cumsum(order_of(case.instance.work_s)).mean() for case in toy.cases])

    for case in toy.cases:
        orders = itertools.permutations(case.instance.work_s)
        assert case.best_known_s == pytest.approx(min(np.cumsum(x).mean() for x in orders))
    names, out = ("longest", "stubborn", "as_they_come"), tmp_path / "run"
    agents = [f"--agent=test_toy_problem:{name}:name={name}" for name in names]
    code, printed, said = cli(
        "bench", "--suite", toy.path, "--solver=shortest", *agents, "--out", out
    )
    assert code == 1 and "stubborn failed on every case" in said and "must run once" in said
    assert "First done (ms)" in printed and "all 5 episodes" in printed

    pack(out, packed := tmp_path / "packed")
    assert cli("leaderboard", packed)[0] == 0
    board = rows(packed)
    ranks = {name: row["rank"] for name, row in board.items()}
    assert ranks == {"shortest": "1", "as_they_come": "2", "longest": "3", "stubborn": ""}
    for name, order_of in (("as_they_come", list), ("longest", lambda x: sorted(x)[::-1])):
        assert float(board[name]["mean_delay_s"]) == pytest.approx(delays_s(order_of))
    least_s = np.mean([min(case.instance.work_s) for case in toy.cases])
    assert float(board["shortest"]["first_s"]) == pytest.approx(least_s)
    assert float(board["shortest"]["gap_to_best_known"]) == 0

    edit(out / "jobs" / "longest" / "jobs-02.json", lambda record: record["order"].reverse())
    code, _, said = cli("leaderboard", out)
    assert code == 1 and "jobs-02: It claims a mean delay" in said


def test_no_kind_is_the_default(toy, cli, tmp_path):
    code, _, said = cli("bench", "--suite", toy.path, "--solver=pdd", "--out", tmp_path / "run")
    assert code == 2 and f"the suite {toy.name} is for {ENV_ID}" in said
    del PROBLEMS["ordering"]
    with pytest.raises(InputError, match="kind of problem that this release lacks"):
        load_suite(toy.path)
