"""Offload's delays, rewards and observations, against independent calculations."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdd_agent
import thz_gym
from episodes import OFFLOAD
from scenarios import corner_scenarios, small_scenarios
from thz_gym import Workload
from thz_gym.envs.blocks import split
from thz_gym.envs.offload.observation import amounts
from workloads import links_of, played, simulated_delays_s

UNEQUAL = {"computing_units": [1, 2, 3, 5], "service_rate_spread": 0.5, "task_bits_spread": 0.8}
SETTINGS = [
    {},
    {"sizes": "paper", "local_rate_per_s": 0},
    {"deadline_s": 1.0, "rate_factor": 2, "antenna_gain_db": 22},  # The servers are overloaded.
    {"deadline_s": 2.0, "preset": "paper"},  # And here the links.
    {"deadline_s": 1.5, "rate_factor": 1.5, "report_s": 0, **UNEQUAL},
]
settings_of = st.fixed_dictionaries(
    {
        "drop_late": st.booleans(),
        "sizes": st.sampled_from(["known", "paper"]),
        "report_s": st.sampled_from([0, 0.3, 1]),
        "local_rate_per_s": st.sampled_from([0, 2]),
        "rate_factor": st.sampled_from([1, 4]),
        "n_tasks": st.integers(1, 60),
    }
)


@pytest.mark.parametrize("drop_late", [False, True])
@pytest.mark.parametrize("settings", SETTINGS)
def test_every_delay_is_that_of_an_event_simulation(settings, drop_late):
    env, _, _, info = played(n_tasks=600, drop_late=drop_late, **settings)
    table, deadline_s = env.task_table(), settings.get("deadline_s", 10)
    delays_s = simulated_delays_s(env.workload, table["action"])
    np.testing.assert_allclose(table["delay_s"], delays_s, rtol=1e-9)
    assert table["dropped"].any() == drop_late or "deadline_s" not in settings
    capped_s = np.minimum(delays_s, deadline_s)
    expected = {
        "delay_s": capped_s.mean(),
        "late_share": np.mean(delays_s > deadline_s),
        "dropped_share": np.isinf(delays_s).mean(),
        "p95_delay_s": np.percentile(capped_s, 95),
        "p99_delay_s": np.percentile(capped_s, 99),
        "energy_j": table["energy_j"].sum(),
    }
    assert {name: float(info[f"episode_{name}"]) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("drop_late", [False, True])
@pytest.mark.parametrize("settings", SETTINGS[2:])
def test_a_reward_is_the_rise_in_the_total_as_if_no_more_came(settings, drop_late):
    env, _, rewards, _ = played(n_tasks=90, drop_late=drop_late, **settings)
    actions, deadline_s, workload = env.task_table()["action"], settings["deadline_s"], env.workload
    so_far = [simulated_delays_s(workload, actions[:count]) for count in range(91)]
    totals_s = [np.minimum(delays_s, deadline_s).sum() for delays_s in so_far]
    np.testing.assert_allclose(rewards, -np.diff(totals_s), atol=1e-9)
    own_s = np.minimum([delays_s[-1] for delays_s in so_far[1:]], deadline_s)
    assert (abs(rewards + own_s) > 1e-6).any() or "preset" in settings  # Some pass others.


def test_links_work_and_energy_follow_the_paper():
    env, *_ = played(n_tasks=200, local_power_w=3, local_rate_per_s=2, deadline_s=1e9, **UNEQUAL)
    table, workload = env.task_table(), env.workload
    rates = np.append(workload.scenario.service_rate_per_s, 2)
    links = [[*links_of(workload, iot), (0, 3 / 2, -1)] for iot in range(20)]
    link_s, energy_j, server = np.array(links)[table["iot"], table["action"]].T
    usual = link_s * table["size"] < 1e9
    np.testing.assert_array_equal(table["server"], server)
    np.testing.assert_allclose(table["link_s"], link_s * table["size"], rtol=1e-9)
    np.testing.assert_allclose(table["work_s"], table["size"] / rates[table["server"]])
    np.testing.assert_allclose(table["energy_j"][usual], (energy_j * table["size"])[usual], 1e-9)


def test_going_home_agrees_with_simulate():
    env = gym.make(OFFLOAD, burst=0, sizes="paper", n_tasks=1_000_000)
    env.reset(seed=3)
    scenario = env.unwrapped.scenario
    env.unwrapped.batch.play_many(np.zeros(1, int), np.zeros((1, 1_000_000), int))
    low_s, high_s = thz_gym.simulate(scenario, env.unwrapped.deployment, 1e4).interval_s
    assert low_s < env.unwrapped.task_table()["delay_s"].mean() < high_s < 1.05 * low_s


@given(scenario=small_scenarios(), settings=settings_of, seed=st.integers(0, 99))
def test_rewards_add_up_to_the_score_and_tasks_do_not_depend_on_actions(scenario, settings, seed):
    env, seen, rewards, info = played(seed=seed, scenario=scenario, **settings)
    assert (abs(seen) <= 1).all()
    assert rewards.sum() == pytest.approx(-settings["n_tasks"] * info["episode_delay_s"], rel=1e-9)
    ours, at_home = env.task_table(), played(0, seed, scenario=scenario, **settings)[0].task_table()
    for name in ("time_s", "iot", "size"):
        np.testing.assert_array_equal(ours[name], at_home[name])


@given(seed=st.integers(0, 999), sizes=st.sampled_from(["known", "paper"]), drop=st.booleans())
def test_an_observation_holds_nothing_newer_than_the_report_but_its_iots_state(seed, sizes, drop):
    """Since the last report, the other IoTs send other tasks to other places, or none."""
    rng, own = np.random.default_rng(seed), {"sizes": sizes, "drop_late": drop, "report_s": 2}
    first = Workload.sample(seed=seed, n_tasks=int(rng.integers(60, 150)), **own)
    tasks = np.column_stack([first.time_s, first.iot, first.size])
    actions = rng.integers(5, size=len(tasks))
    seen = played(actions, workload=first)[1][-2]
    unseen = (first.time_s > first.time_s[-1] // 2 * 2) & (first.iot != first.iot[-1])
    tasks[unseen, 2], actions[unseen] = 7.0, rng.integers(5, size=unseen.sum())
    tasks[-1, 2] *= 3 if sizes == "paper" else 1  # Nor does it know that work.
    kept = ~unseen | (rng.random(len(tasks)) < 0.5)
    other = Workload(first.scenario, tasks[kept], first.deployment, **own)
    np.testing.assert_array_equal(played(actions[kept], workload=other)[1][-2], seen)


@pytest.mark.parametrize("report_s", [0, 0.7])
def test_the_blocks_show_what_the_tasks_so_far_give(report_s):
    env, seen, *_ = played(n_tasks=300, report_s=report_s, antenna_gain_db=25, **UNEQUAL)
    table, workload, at = env.task_table(), env.workload, 299
    iot, now_s, size, sites = table["iot"][at], table["time_s"][at], table["size"][at], env.scenario
    link_s, _, servers = map(np.array, zip(*links_of(workload, iot), strict=True))
    reported_s, free_s, reach_s = now_s - (now_s % report_s if report_s else 0), np.zeros(20), []
    for task in range(at):  # When each task reaches its server.
        who = table["iot"][task]
        if table["server"][task] >= 0:
            free_s[who] = max(free_s[who], table["time_s"][task]) + table["link_s"][task]
        reach_s.append(free_s[who])
    done_s = workload.time_s[:at] + simulated_delays_s(workload, table["action"][:at])
    left_s = np.clip(done_s - reported_s, 0, table["work_s"][:at]) * (reach_s <= reported_s)
    units = sites.computing_units[servers]
    backlog_s = [left_s[table["server"][:at] == mec].sum() for mec in servers] / units
    route_s, work_s = max(free_s[iot] - now_s, 0), size / sites.service_rate_per_s[servers]
    times_s = {"link": link_s, "work": work_s, "backlog": backlog_s, "route_backlog": route_s}
    times_s |= {"delay": route_s + size * link_s + backlog_s + work_s, "local_work": size}
    found = split(env.observation_blocks, amounts(seen[at].astype(float)))
    for name, values in (times_s | {"report_age": now_s - reported_s}).items():
        np.testing.assert_allclose(0.5 * found[name], values, 1e-4, 1e-6, err_msg=name)
    assert backlog_s.any() and 2 * found["units"] == pytest.approx(units)


def test_tasks_come_in_bursts_by_quarter():
    workload = Workload.sample(seed=0, n_tasks=200_000, rate_factor=2)
    xy_m, end_s = workload.scenario.iot_xy_m, workload.time_s[-1]
    assert len(workload.iot) / end_s == pytest.approx(2 * 24, rel=0.06)
    assert (workload.size.mean(), workload.size.std()) == pytest.approx((1, 1), rel=0.01)
    counts = np.histogram2d(workload.iot, workload.time_s, [range(21), np.arange(0, end_s, 2.0)])[0]
    is_east = xy_m[:, 0] > np.median(xy_m[:, 0])
    middles = np.where(is_east, *(np.median(xy_m[side, 1]) for side in (is_east, ~is_east)))
    quarter = 2 * is_east + (xy_m[:, 1] > middles)
    np.testing.assert_array_equal(np.corrcoef(counts) > 0.3, quarter[:, None] == quarter)
    # Two states that last 20 s each have the autocovariance burst² exp(-t / 10 s).
    shares = np.array([counts[quarter == k].sum(0) for k in range(4)]) / (2 * 5 * 2.4) - 1
    assert (shares[:, 5:] * shares[:, :-5]).mean() == pytest.approx(0.36 / np.e, rel=0.2)
    longer = Workload.sample(seed=0, n_tasks=10, rate_factor=2)
    np.testing.assert_array_equal(longer.time_s, workload.time_s[:10])


def test_the_quick_deployment_is_near_the_search_and_depends_on_the_sites_alone():
    workloads = [Workload.sample(seed=seed, n_tasks=1) for seed in range(12)]
    found_s = [thz_gym.evaluate(w.scenario, w.deployment).mean_delay_s for w in workloads]
    best_s = [pdd_agent.solve(w.scenario, "search").mean_delay_s for w in workloads]
    assert np.mean(found_s) < 1.01 * np.mean(best_s)
    assert Workload(workloads[5].scenario, [[0, 0]]).deployment == workloads[5].deployment


@pytest.mark.filterwarnings("error")
def test_odd_scenarios_work():
    extremes = [{"preset": "large"}, {"area_m": 2e4, "base_frequency_hz": 547e9}]
    for settings in [*({"scenario": one} for one in corner_scenarios().values()), *extremes]:
        env, seen, rewards, info = played(n_tasks=40, **settings)
        thz_gym.evaluate(env.scenario, env.deployment)
        assert (abs(seen) <= 1).all() and np.isfinite([*rewards, *info.values()]).all()


def test_the_id_keeps_its_behaviour():
    """If this fails, the change belongs in a new id."""
    _, seen, rewards, info = played(np.arange(300) % 5, seed=7, n_tasks=300)
    found = seen.sum(0) @ np.cos(np.arange(seen.shape[1])), rewards.sum(), info["episode_energy_j"]
    assert found == pytest.approx((260.593285, -672.786951, 132.452073), rel=1e-5)
