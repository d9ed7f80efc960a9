import json
import math
import pickle
import re

import numpy as np
import pytest
import simpy
from hypothesis import given

import pdd_agent
from logs import warnings_in
from scenarios import corner_scenarios, small_scenarios
from thz_gym import (
    Decision,
    InputError,
    Parameters,
    Scenario,
    evaluate,
    load_result,
    save_result,
    simulate,
)


def direct(rates, metres=20.0, **changes):
    """IoTs at one distance from one server, on direct links."""
    count = len(rates)
    p = Parameters(n_uavs=0, **changes)
    scenario = Scenario(p, [[metres, 0]] * count, [[0, 0]], rates)
    return scenario, Decision([], [0] * count, [-1] * count, range(count), [0] * count)


def at_link_load(load, **changes):
    transfer_s = evaluate(*direct([1.0], **changes)).communication_delay_s[0]
    return *direct([load / transfer_s], **changes), transfer_s


def beamformed(seed=0, **changes):
    scenario = Scenario.sample(Parameters.preset("beamformed", **changes), seed)
    return scenario, pdd_agent.solve(scenario, "multistart").decision


def holds(run, true_s):
    low_s, high_s = run.interval_s
    return low_s <= true_s <= high_s


@pytest.mark.parametrize("load", [0.3, 0.9])
def test_a_route_is_an_md1_queue(load):
    scenario, decision, transfer_s = at_link_load(load, service_rate_per_s=1e9)
    assert evaluate(scenario, decision).link_load == pytest.approx([load])
    run = simulate(scenario, decision)
    true_s = transfer_s * (1 + load / (2 * (1 - load)))  # Pollaczek and Khinchine
    assert holds(run, true_s + 1e-9)
    assert run.interval_s[1] < 1.08 * true_s


def test_the_tail_of_an_md1_queue_is_erlangs():
    def longer(wait):  # in transfer times, at a load of 0.6
        terms = [
            (0.6 * (k - wait)) ** k / math.factorial(k) * math.exp(0.6 * (wait - k))
            for k in range(int(wait) + 1)
        ]
        return 1 - 0.4 * sum(terms)

    transfer_s = at_link_load(0.6)[2]
    *problem, _ = at_link_load(0.6, service_rate_per_s=1e9, deadline_s=2.5 * transfer_s)
    run = simulate(*problem)
    assert run.late_share == pytest.approx(longer(1.5), rel=0.02)
    assert longer(run.p95_delay_s / transfer_s - 1) == pytest.approx(0.05, rel=0.04)
    assert longer(run.p99_delay_s / transfer_s - 1) == pytest.approx(0.01, rel=0.08)


@pytest.mark.parametrize(("units", "offered"), [(1, 0.5), (2, 1.5), (7, 6.0)])
def test_a_server_is_an_mms_queue(units, offered):
    problem = direct([offered, 3 * offered], task_bits=1e-3, computing_units=units)
    waiting = offered**units / math.factorial(units) / (1 - offered / units)
    chance = waiting / (waiting + sum(offered**k / math.factorial(k) for k in range(units)))
    run = simulate(*problem, seed=1)
    assert holds(run, chance / (4 * units - 4 * offered) + 0.25)
    if units == 1:  # The stay is exponential, at the rate μ - λ = 2.
        assert run.p99_delay_s == pytest.approx(math.log(100) / 2, rel=0.02)


def lone_route(load):
    """A problem, and its mean delay by Pollaczek and Khinchine."""
    *problem, transfer_s = at_link_load(load, service_rate_per_s=1e9)
    return problem, transfer_s * (1 + load / (2 * (1 - load))) + 1e-9


@pytest.mark.parametrize(
    ("rates", "seconds", "doubt"),
    [
        ([1.0, 0.001], 5000, "IoT 1 sends under 50 tasks"),
        ([0.5, 5.5], 150, "slowest queue"),
        (None, 40_000, "rare waits"),
    ],
)
def test_a_short_run_names_a_length_whose_intervals_hold_the_truth(caplog, rates, seconds, doubt):
    problem, true_s = lone_route(0.01)
    if rates:
        problem = direct(rates)
        true_s = evaluate(*problem).mean_delay_s
    simulate(*problem, seconds, link_queues=not rates)
    (warning,) = warnings_in(caplog)
    assert doubt in warning
    enough_s = float(re.search(r"Set seconds to (\S+)", warning)[1])
    runs = [simulate(*problem, enough_s, seed, link_queues=not rates) for seed in range(150)]
    assert 0.9 <= np.mean([holds(run, true_s) for run in runs]) < 0.985
    assert warnings_in(caplog) == [warning]


def test_a_percentile_of_few_tasks_is_doubted(caplog):
    simulate(*direct([1.0]), 200, link_queues=False)
    assert "99th percentile is rough" in caplog.text


@pytest.mark.parametrize("preset", ["paper", "mixed"])
def test_without_link_queues_it_gives_the_formula(preset):
    scenario = Scenario.sample(Parameters.preset(preset), 3)
    decision = pdd_agent.solve(scenario, "multistart").decision
    run, formula = simulate(scenario, decision, link_queues=False), evaluate(scenario, decision)
    assert run.stable and holds(run, formula.mean_delay_s)
    each_s = formula.communication_delay_s + formula.computation_delay_s
    assert run.iot_delay_s == pytest.approx(each_s, rel=0.1)


def simpy_delays(scenario, decision, seconds, seed):
    """Each IoT's task delays, from plain SimPy resources."""
    p, world, rng = scenario.parameters, simpy.Environment(), np.random.default_rng(seed)
    transfer_s = evaluate(scenario, decision).communication_delay_s
    servers = [simpy.Resource(world, p.computing_units) for _ in range(p.n_mecs)]
    delays = [[] for _ in range(p.n_iots)]

    def task(iot, route):
        created = world.now
        for place, busy_s in (
            (route, transfer_s[iot]),
            (servers[decision.mec[iot]], rng.exponential(1 / p.service_rate_per_s)),
        ):
            with place.request() as turn:
                yield turn
                yield world.timeout(busy_s)
        if created > 50:
            delays[iot].append(world.now - created)

    def source(iot):
        route = simpy.Resource(world)
        while True:
            yield world.timeout(rng.exponential(1 / scenario.arrival_rate_per_s[iot]))
            world.process(task(iot, route))

    for iot in range(p.n_iots):
        world.process(source(iot))
    world.run(seconds)
    return delays


def test_it_agrees_with_simpy_on_relays_and_unequal_rates():
    sizes = {"n_iots": 5, "n_mecs": 2, "n_uavs": 2, "antenna_gain_db": 5}
    scenario, decision = beamformed(4, **sizes, arrival_spread=0.5, deadline_s=2.0)
    formula = evaluate(scenario, decision)
    assert (decision.relay >= 0).any() and 0.4 < formula.link_load.max() < 0.9
    theirs = [simpy_delays(scenario, decision, 800, seed) for seed in range(10)]
    means_s = [np.mean([np.mean(delays) for delays in run]) for run in theirs]
    error_s = 2.262 * np.std(means_s, ddof=1) / math.sqrt(10)
    ours = simulate(scenario, decision)
    assert abs(ours.mean_delay_s - np.mean(means_s)) < error_s
    assert ours.mean_delay_s - formula.mean_delay_s > 2 * error_s  # The link queues do count.
    tasks_s = np.concatenate([delays for run in theirs for delays in run])
    assert ours.p95_delay_s == pytest.approx(np.percentile(tasks_s, 95), rel=0.05)
    assert ours.late_share == pytest.approx(np.mean(tasks_s > 2), rel=0.15)


def test_an_overloaded_route_is_unstable_at_any_length():
    scenario = Scenario(Parameters(n_uavs=0, deadline_s=99), [[5, 0], [90, 0]], [[0, 0]], [3, 0.1])
    decision = Decision([], [0, 0], [-1, -1], [0, 1], [0, 0])
    for seconds in (100, 30_000):
        run = simulate(scenario, decision, seconds)
        assert run.unstable.tolist() == [False, True] and not run.stable
        assert run.mean_delay_s == run.interval_s[0] == run.p99_delay_s == run.iot_delay_s[1]
        assert run.mean_delay_s == math.inf > run.p95_delay_s  # 1 task in 31 takes that route.
        assert run.late_share == pytest.approx(1 / 31)
    assert not simulate(*at_link_load(1.0)[:2]).stable


def test_a_queue_that_cannot_settle_is_reported(caplog):
    simulate(*at_link_load(0.9, service_rate_per_s=1e3)[:2], 20_000)
    assert not caplog.text
    simulate(*at_link_load(0.9999, service_rate_per_s=1e3)[:2], 1000)
    assert "too low" in caplog.text


@given(small_scenarios())
def test_no_task_is_faster_than_its_route(scenario):
    decision = pdd_agent.solve(scenario, "nearest").decision
    formula = evaluate(scenario, decision)
    if formula.server_load_per_s.max() < 0.9 * scenario.parameters.server_capacity_per_s:
        run = simulate(scenario, decision, 40 / scenario.arrival_rate_per_s.min())
        assert (run.iot_delay_s >= formula.communication_delay_s * (1 - 1e-9)).all()
        assert run.p95_delay_s <= run.p99_delay_s
        assert (run.unstable == (formula.link_load >= 1)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("corner", ["water line", "one IoT", "same spot"])
@pytest.mark.parametrize("link_queues", [True, False])
def test_corners_give_no_nan(corner, link_queues):
    scenario = corner_scenarios()[corner]
    decision = pdd_agent.solve(scenario, "nearest").decision
    run = simulate(scenario, decision, 100, link_queues=link_queues)
    assert not np.isnan([run.mean_delay_s, *run.interval_s, run.p99_delay_s]).any()
    assert len(run.plot().axes) == 3


def test_the_seed_decides_the_run():
    problem = beamformed()
    first, again, other = (simulate(*problem, 100, seed).mean_delay_s for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("seconds", [0, -1, math.nan, math.inf, 1e30, "9", True, 1e-9])
def test_a_bad_length_is_refused(seconds):
    with pytest.raises(InputError, match="seconds"):
        simulate(*direct([1.0]), seconds)


def test_a_deadline_marks_late_iots_and_is_stored_only_if_set(tmp_path):
    scenario, decision = beamformed()
    free = evaluate(scenario, decision)
    each_s = free.communication_delay_s + free.computation_delay_s
    assert not free.late.any()
    strict = beamformed(deadline_s=float(np.sort(each_s)[-3]))[0]
    assert evaluate(strict, decision).mean_delay_s == free.mean_delay_s
    assert set(np.flatnonzero(evaluate(strict, decision).late)) == set(np.argsort(each_s)[-2:])
    for problem in (scenario, strict):
        save_result(tmp_path / "r.json", problem, decision)
        assert load_result(tmp_path / "r.json").scenario == problem
        assert ("deadline_s" in (tmp_path / "r.json").read_text()) == (problem is strict)


def test_parameters_pickled_before_the_deadline_existed_open():
    older = Parameters(n_uavs=5)
    del older.__dict__["deadline_s"]
    assert pickle.loads(pickle.dumps(older)) == Parameters(n_uavs=5)


def test_the_command(cli, tmp_path):
    path, picture = tmp_path / "r.json", tmp_path / "tail.png"
    save_result(path, *beamformed())
    code, out, _ = cli("simulate", path, "--seconds", 500, "--deadline", 2, "--plot", picture)
    run = simulate(*beamformed(deadline_s=2), 500)
    assert code == 0 and f"{run.mean_delay_s:.5g} s" in out and f"{run.late_share:.2%}" in out
    assert picture.read_bytes()[1:4] == b"PNG"

    table = tmp_path / "r.csv"
    _, out, _ = cli("solve", "--solver", "multistart", "--out", path, "--csv", table)
    assert "routes cannot carry their tasks" in out and "link_load" in table.read_text()
    assert "unstable" in cli("simulate", path, "--seconds", 100)[1]
    found = json.loads(cli("simulate", path, "--seconds", 100, "--json")[1])
    assert found["mean_delay_s"] is None and found["unstable_iots"]
    assert json.loads(cli("simulate", path, "--json", "--no-link-queues")[1])["stable"]
    code, _, err = cli("simulate", path, "--deadline", -1)
    assert code == 2 and "deadline_s" in err
