"""Unequal servers and task sizes in the model. `small_scenarios` brings them to other tests."""

import itertools
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdd_agent
import reference
from thz_gym import (
    Decision,
    InputError,
    Parameters,
    Scenario,
    evaluate,
    load_result,
    samplers,
    save_result,
    simulate,
)
from thz_gym.files.results import scenario_to_json
from thz_gym.model.nodes import servers_of
from thz_gym.model.packing import find_packing
from thz_gym.model.scenario import with_parameters

UNEQUAL = Parameters.preset("unequal")
SITES = [[0, 0], [30, 0], [0, 40]], [[10, 10], [20, 20]]


def test_equal_values_in_a_list_give_the_equal_scenario():
    plain = Scenario.sample(Parameters(computing_units=3, task_bits=5e6), 0)
    listed = Scenario(
        UNEQUAL,
        plain.iot_xy_m,
        plain.mec_xy_m,
        computing_units=np.full(4, 3.0),
        service_rate_per_s=[4] * 4,
        task_bits=[5e6] * 20,
    )
    assert listed == plain and not listed.parameters.unequal
    assert Parameters(computing_units=[3] * 4, task_bits=[5e6] * 20) == plain.parameters
    assert "spread" not in json.dumps(scenario_to_json(listed)).replace("arrival_spread", "")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"computing_units": [1, 2, 3]}, "3 entries for 2 servers"),
        ({"task_bits": [5, 5]}, "2 entries for 3 IoTs"),
        ({"task_bits": []}, "0 entries for 3 IoTs"),
        ({"computing_units": [1, 2.5]}, r"computing_units\[1\] is 2.5"),
        ({"computing_units": [0, 2]}, r"computing_units\[0\] is 0"),
        ({"computing_units": [True, 2]}, "should be a number"),
        ({"service_rate_per_s": [4, np.nan]}, r"service_rate_per_s\[1\] is nan"),
        ({"task_bits": [1, -1, -2]}, r"task_bits\[1\] is -1, but it should be greater than 0.$"),
        ({"task_bits": [[1], [2], [3]]}, r"task_bits\[0\] is \[1\]"),
        ({"service_rate_per_s": [0.5, 1]}, "stay below 1 to 2/s.*holds at most 0 to 1 of them"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(InputError, match=message):
        Scenario(Parameters(), *SITES, **values)


def test_a_spread_that_could_draw_nothing_is_refused():
    with pytest.raises(InputError, match="service_rate_spread has nothing to draw"):
        Parameters(service_rate_per_s=[1, 2, 3, 4], service_rate_spread=0.5)
    with pytest.raises(InputError, match="no effect with a mean of 1 unit"):
        Parameters(computing_units=1, computing_units_spread=0.5)
    assert Parameters.preset("unequal", computing_units=[1, 2, 2, 3]).computing_units_spread == 0


@given(st.integers(0, 10**6))
def test_drawn_nodes_differ_and_keep_the_totals_and_the_positions(seed):
    scenario, equal = Scenario.sample(UNEQUAL, seed), Scenario.sample(seed=seed)
    assert scenario.parameters.averaged() == equal.parameters
    assert scenario.computing_units.sum() == 8 and scenario.computing_units.min() >= 1
    assert scenario.server_capacity_per_s.sum() == pytest.approx(32)
    assert 1 < scenario.task_bits.max() / scenario.task_bits.min() <= 9
    assert 1 < scenario.service_rate_per_s.max() / scenario.service_rate_per_s.min() <= 3
    assert np.array_equal(scenario.iot_xy_m, equal.iot_xy_m)


def test_what_has_no_spread_is_not_drawn():
    p = Parameters(computing_units=[1, 2, 2, 4], task_bits_spread=0.5)
    for scenario in (Scenario.sample(p, 0), samplers.clustered(p, np.random.default_rng(0))):
        assert scenario.computing_units.tolist() == [1, 2, 2, 4]
        assert scenario.parameters.service_rate_per_s == 4 and np.ptp(scenario.task_bits) > 1e7


@given(st.integers(0, 10**6))
def test_a_packing_is_found_exactly_if_there_is_one(seed):
    rng = np.random.default_rng(seed)
    rates, capacity = rng.integers(5, 40, 6) / 10, rng.choice([1.55, 3.05, 4.55, 8.05], 3)
    servers = servers_of(Parameters(n_mecs=3, computing_units=1, service_rate_per_s=capacity))
    choices = itertools.product(range(3), repeat=6)
    if any((np.bincount(mec, rates, 3) < capacity).all() for mec in choices):
        assert (np.bincount(find_packing(servers, rates), rates, 3) < capacity).all()
    else:
        with pytest.raises(InputError, match="server capacity"):
            find_packing(servers, rates)


def test_each_server_has_its_own_limit_and_a_size_changes_only_the_links():
    nodes = {"computing_units": [1, 3], "service_rate_per_s": [2, 1]}
    scenario = Scenario(Parameters(n_uavs=0), *SITES, **nodes)
    decision, overload = (
        Decision([], m, [-1] * 3, range(3), [0] * 3) for m in ([0, 1, 1], [0, 0, 1])
    )
    with pytest.raises(InputError, match=r"server 0 is overloaded at 2\.4.*capacity of 2/s"):
        evaluate(scenario, overload)
    before = evaluate(scenario, decision)
    after = evaluate(with_parameters(scenario, task_bits=[8e7, 8e8, 8e6]), decision)
    assert before.computation_delay_s[0] == pytest.approx(1 / (2 - 1.2))  # M/M/1
    assert after.computation_delay_s.tolist() == before.computation_delay_s.tolist()
    for name in ("communication_delay_s", "transmit_energy_j", "link_load"):
        assert getattr(after, name) / getattr(before, name) == pytest.approx([1, 10, 0.1])


def test_the_simulation_agrees_with_the_formula_where_links_are_idle():
    scenario = Scenario.sample(UNEQUAL.replace(task_bits=1e4), 0)
    decision = pdd_agent.solve(scenario, "multistart").decision
    run, exact = simulate(scenario, decision), evaluate(scenario, decision)
    assert exact.link_load.max() < 0.01
    assert run.interval_s[0] < reference.mean_delay(scenario, decision) < run.interval_s[1]
    each_s = exact.communication_delay_s + exact.computation_delay_s
    assert run.iot_delay_s == pytest.approx(each_s, rel=0.05) and each_s.max() > 1.4 * each_s.min()


def test_files_and_pickles_hold_every_node(tmp_path):
    scenario = Scenario.sample(UNEQUAL, 0)
    save_result(tmp_path / "r.json", scenario, pdd_agent.solve(scenario, "nearest").decision)
    assert json.loads((tmp_path / "r.json").read_text())["format"] == 2
    for again in (load_result(tmp_path / "r.json").scenario, pickle.loads(pickle.dumps(scenario))):
        assert again == scenario and hash(again) == hash(scenario)
        assert np.array_equal(again.server_capacity_per_s, scenario.server_capacity_per_s)
    assert scenario != with_parameters(scenario, task_bits=scenario.task_bits[::-1])
