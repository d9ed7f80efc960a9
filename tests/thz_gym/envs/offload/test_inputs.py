"""A user's tasks, deployment, rewards and workloads, and the turn-based form."""

import json
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import pdd_agent
import thz_gym
from episodes import OFFLOAD, PLACEMENT, assert_same
from logs import warnings_in
from thz_gym import InputError, Parameters, Scenario, Workload
from workloads import played

TABLE = {"time_s": [0.5, 0.25, 2.0, 2.5], "iot": [3, 0, 19, 3], "size": [1.5, 0.5, 2.0, 1.0]}
SORTED = [[0.25, 0.5, 2.0, 2.5], [0, 3, 19, 3], [0.5, 1.5, 2.0, 1.0]]
SITES = Scenario.sample(Parameters.preset("beamformed"), 0)


def columns(tasks, **settings):
    table = played(tasks=tasks, **settings)[0].task_table()
    return [table[name].tolist() for name in TABLE]


@pytest.mark.parametrize(
    "tasks",
    [
        TABLE,
        tuple(TABLE.values()),
        list(TABLE.values()),
        np.array(list(TABLE.values())).T,
        list(zip(*TABLE.values(), strict=True)),
        np.rec.fromarrays(list(TABLE.values()), names=list(TABLE)),
    ],
)
def test_tasks_may_be_columns_or_rows_in_any_order(tasks):
    assert columns(tasks) == SORTED
    assert columns(tasks, n_tasks=2) == [column[:2] for column in SORTED]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,iot,size\n0.5,3,1.5\n0.25,0,0.5\n2,19,2\n2.5,3,1\n",
        "My log\n\nSize;IoT;Time (ms)\n1,5;3;500\n0,5;0;250\n2;19;2000\n1;3;2500\n",
        "# time iot size\n5e-1 3 1.5\n0.25 0 0.5\n# a pause\n2 19 2\n2.5 3 1\n",
    ],
)
def test_tasks_may_be_in_a_file(text, tmp_path, caplog):
    (path := tmp_path / "tasks.csv").write_text(text)
    assert columns(path) == columns(str(path)) == SORTED and not warnings_in(caplog)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5,3,1\n", "no header"),
        ("time,iot\n", "no tasks below"),
        ("time,iot\n1,0\n2,20\n", r"row 3, column 2 \('iot'\): it is 20.*Count from 0"),
        ("time,iot,size\n1,0,\n", "row 2.*it is empty"),
        ("time,iot,size (MB)\n1,0,5\n", "a size has no unit"),
        ("time (days),iot\n1,0\n", "give times in"),
        ("time,iot,size\n1,5,0,2,5\n", "more cells"),
        ("time,iot,time_s\n1,0,1\n", "second column"),
        ("1,0\ntime,iot\n1,0\n", "above the header"),
    ],
)
def test_a_bad_file_is_named_with_its_place(text, message, tmp_path):
    (path := tmp_path / "tasks.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        gym.make(OFFLOAD, tasks=path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_tasks": 10**7 + 1}, "at most 10,000,000 tasks"),
        ({"n_tasks": 0}, "n_tasks is 0"),
        ({"burst": 1.1}, "burst is 1.1"),
        ({"report_s": -1}, "report_s is -1"),
        ({"sizes": "know"}, "Did you mean 'known'"),
        ({"drop_late": "no"}, "True or False"),
        ({"reports_s": 1}, "Did you mean 'report_s'"),
        ({"info": "objects"}, "arrays"),
        ({"tasks": TABLE, "n_tasks": 5}, "has 4 tasks"),
        ({"tasks": TABLE, "burst": 0.5}, "tasks or burst"),
        ({"tasks": TABLE, "n_iots": 10}, r"iot\[2\] is 19"),
        ({"tasks": TABLE | {"size": [1, 1, 0, 1]}}, r"size\[2\] is 0"),
        ({"tasks": TABLE | {"time_s": [1, 2, 3]}}, "time_s has 3, iot has 4"),
        ({"tasks": {"time": [1], "iot": [0]}}, "no column 'time_s'"),
        ({"tasks": 5}, "must be a file"),
        ({"deployment": 5}, "must be a Decision"),
        ({"deployment": lambda _scenario: 5}, "The deployment gave 5"),
        ({"deployment": thz_gym.Decision([], [0], [-1], [0], [0])}, "does not fit the scenario"),
        ({"arrival_rate_per_s": 1e-9}, "Set burst=0"),
    ],
)
def test_bad_keywords_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(OFFLOAD, **settings).reset()


def test_too_many_episodes_for_the_memory_are_refused():
    with pytest.raises(pdd_agent.TooLargeError, match="Set num_envs to"):
        gym.make_vec(OFFLOAD, 256, n_tasks=10**7)


def test_unread_columns_and_sizes_in_bits_give_warnings(caplog):
    gym.make(OFFLOAD, tasks=TABLE | {"deadline": [1] * 4, "size": [8e7] * 4})
    unread, bits = warnings_in(caplog)
    assert "not 'deadline'" in unread and "multiple of task_bits" in bits


@pytest.mark.parametrize("sizes", ["known", "paper"])
def test_a_played_table_plays_again(sizes, caplog):
    table = played(n_tasks=50, sizes=sizes)[0].task_table()
    assert_same(played(table["action"], tasks=table, sizes=sizes)[0].task_table(), table)
    assert not warnings_in(caplog)


def test_a_deployment_is_a_decision_or_a_function_and_changes_no_task(caplog):
    asked, solution = [], pdd_agent.solve(SITES, "nearest")
    usual = played(n_tasks=9, scenario=SITES)[0].workload
    for given in (solution.decision, solution, lambda s: asked.append(s) or solution):
        env = played(0, n_tasks=9, scenario=SITES, deployment=given)[0]
        table = env.task_table()
        assert env.deployment == solution.decision != usual.deployment
        assert_same(
            (table["server"], table["time_s"]),
            (solution.decision.mec[usual.iot], usual.time_s.copy()),
        )
        env.reset()
    assert asked == [SITES] and not warnings_in(caplog)
    env = played(n_tasks=1, deployment=solution)[0]
    env.reset()
    assert "the topology has changed" in warnings_in(caplog)[0]


def test_a_workload_is_stored_exactly_and_plays_as_its_seed_does():
    own = {"n_tasks": 40, "report_s": 0.5, "drop_late": True}
    workload = Workload.sample(Parameters.preset("unequal"), 3, **own)
    stored = Workload.from_json(json.loads(json.dumps(workload.to_json())))
    assert stored == workload == pickle.loads(pickle.dumps(workload))
    assert stored != Workload.sample(Parameters.preset("unequal"), 4, **own)
    env, *drawn = played(seed=3, preset="unequal", **own)
    assert_same(played(seed=3, workload=stored)[1:], tuple(drawn))
    env.reset(seed=9, options={"workload": stored})
    assert env.workload == workload
    with pytest.raises(InputError, match=r"report_s is 0\.5, not 1\.0"):
        gym.make(OFFLOAD, preset="unequal").reset(options={"workload": stored})
    for change, message in (
        ({"format": 2}, "Upgrade"),
        ({"tasks": {"time_s": "<f8:A"}}, "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            Workload.from_json(workload.to_json() | change)


def test_a_scenario_without_a_deadline_takes_the_environments():
    env, *_, info = played(n_tasks=50, scenario=SITES, deadline_s=0.01)
    assert info["episode_delay_s"] <= 0.01 and env.scenario.parameters.deadline_s == 0.01
    env.reset(options={"scenario": Scenario.sample(SITES.parameters, 1)})
    assert env.workload.parameters.deadline_s == 0.01


def test_an_unequal_environment_plays_any_servers():
    env = gym.make(OFFLOAD, preset="unequal", n_tasks=30).unwrapped
    sites = Scenario.sample(Parameters(computing_units=[9, 1, 30, 2]), 0)
    env.reset(seed=0)
    env.reset(seed=0, options={"scenario": sites})
    for _ in range(30):
        env.step(0)
    assert_same(env.task_table(), played(0, scenario=sites, n_tasks=30)[0].task_table())


def test_a_spec_stores_tasks_deployments_and_workloads():
    own = {"scenario": SITES, "tasks": {name: np.array(x) for name, x in TABLE.items()}}
    own["deployment"] = pdd_agent.solve(SITES, "nearest").decision
    for settings in (own, {"workload": Workload(SITES, TABLE)}):
        env = gym.make(OFFLOAD, **settings)
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert_same(env.reset(seed=0), again.reset(seed=0))
        assert env.unwrapped.workload == again.unwrapped.workload


@pytest.mark.parametrize("drop_late", [False, True])
def test_task_cost_prices_all_the_joules_and_late_tasks(drop_late):
    reward = partial(thz_gym.rewards.task_cost, seconds_per_joule=2, seconds_if_late=5)
    own = {"deadline_s": 1, "drop_late": drop_late, "n_tasks": 300}
    env, _, rewards, _ = played(reward=reward, **own)
    table = env.task_table()
    costs = np.minimum(table["delay_s"], 1) + 2 * table["energy_j"] + 5 * (table["delay_s"] > 1)
    assert rewards.sum() == pytest.approx(-costs.sum())
    with pytest.raises(InputError, match="use delay_and_energy"):
        (env := gym.make(PLACEMENT, reward=reward)).reset(seed=0)
        env.step(env.action_space.sample())


def test_a_step_is_about_the_latest_task_and_names_the_next():
    steps = []
    env = played(n_tasks=30, reward=lambda step: steps.append(step) or step.reward)[0]
    table, last = env.task_table(), steps[-1]
    assert [step.iot[0] for step in steps] == table["iot"].tolist()
    assert [step.next_iot[0] for step in steps[:-1]] == table["iot"][1:].tolist()
    assert last.task_delay_s == pytest.approx(min(table["delay_s"][-1], 10))
    np.testing.assert_allclose(last.communication_delay_s + last.computation_delay_s, last.cost_s)
    assert thz_gym.rewards.worst_delay(last) == -last.task_delay_s == -last.cost_s.sum()
    assert last.last and (last.mec[0] == env.deployment.mec).all()


def test_the_turn_based_form_passes_pettingzoos_checks():
    checks = pytest.importorskip("pettingzoo.test")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checks.api_test(thz_gym.aec_env(OFFLOAD, n_tasks=60), num_cycles=100)
        checks.seed_test(partial(thz_gym.aec_env, OFFLOAD, n_tasks=60))
    with pytest.raises(InputError, match="parallel_env"):
        thz_gym.aec_env(PLACEMENT)


def test_each_iot_plays_its_own_tasks_and_gets_their_rewards():
    single, seen, rewards, info = played(n_tasks=80)
    table, env = single.task_table(), thz_gym.aec_env(OFFLOAD, n_tasks=80)
    for _ in range(2):
        env.reset(seed=0)
        totals, task = np.zeros(20), 0
        for agent in env.agent_iter():
            observation, reward, terminated, _, own = env.last()
            totals[int(agent[4:])] += reward
            if not terminated:
                assert_same((agent, observation), (f"iot_{table['iot'][task]}", seen[task]))
            env.step(None if terminated else table["action"][task])
            task += not terminated
        np.testing.assert_allclose(totals, np.bincount(table["iot"], rewards, 20))
        assert own == info and not env.agents
