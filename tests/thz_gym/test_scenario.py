import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thz_gym import PRESETS, Parameters, Scenario
from thz_gym.model.nodes import servers_of
from thz_gym.model.packing import find_packing, pack_greedily


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"n_iot": 3}, "Did you mean 'n_iots'"),
        ({"area_m": -1}, "area_m is -1"),
        ({"task_bits": float("inf")}, "finite"),
        ({"n_uavs": 2.5}, "n_uavs is 2.5"),
        ({"n_uavs": True}, "n_uavs is True"),
        ({"n_bands": 19}, "20 IoTs need one each, but n_bands is 19"),
        ({"base_frequency_hz": 0.99e12}, "990 to 1010 GHz"),
        ({"base_frequency_hz": 340}, "in hertz"),
        ({"mec_height_m": 0.3}, "mec_height_m"),
        ({"pressure_hpa": 5}, "more than the total"),
        ({"min_separation_m": 300}, "3 UAVs need area_m"),
        ({"n_iots": 25}, "25 IoTs .* 1.2/s .* 4 servers .* 8/s .* at most 6"),
        ({"n_iots": 27, "arrival_spread": 0.5}, "32.4/s in all"),
    ],
)
def test_bad_parameters_are_explained(values, message):
    with pytest.raises(ValueError, match=message):
        Scenario.sample(Parameters(**values), seed=0)


@pytest.mark.parametrize("name", PRESETS)
def test_a_seed_gives_one_topology(name):
    p = Parameters.preset(name)
    scenario = Scenario.sample(p, seed=3)
    assert scenario == Scenario.sample(p, seed=3) != Scenario.sample(p, seed=4)
    assert scenario.parameters.averaged() == p.averaged()
    assert scenario.parameters.unequal == (name == "unequal")
    assert 0 <= scenario.iot_xy_m.min() < scenario.iot_xy_m.max() <= p.area_m
    assert scenario.arrival_rate_per_s.mean() == pytest.approx(1.2)
    assert (np.ptp(scenario.arrival_rate_per_s) > 0) == (name == "mixed")


def test_the_arrays_decide_the_sizes_and_the_area():
    scenario = Scenario(Parameters(), [[-900, 5], [100, 5]], [[0, 0]])
    p = scenario.parameters
    assert (p.n_iots, p.n_mecs, p.band_count, p.area_m) == (2, 1, 2, 1000)
    assert scenario.origin_m.tolist() == [-900, 0]


def test_a_scenario_is_immutable_even_after_pickling():
    xy_m = np.ones((2, 2))
    scenario = Scenario(Parameters(), xy_m, xy_m)
    xy_m[:] = 0
    again = pickle.loads(pickle.dumps(scenario))
    assert again == scenario
    assert hash(again) == hash(scenario)
    assert again.iot_xy_m.min() == 1
    with pytest.raises(ValueError, match="read-only"):
        again.iot_xy_m[0] = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        again.iot_xy_m = xy_m


def test_two_faults_come_in_one_message():
    with pytest.raises(ValueError, match=r"1 THz.*server capacity"):
        Scenario(Parameters(), np.zeros((816, 2)), np.zeros((125, 2)))


@given(st.lists(st.integers(11, 50), min_size=5, max_size=8))
def test_a_packing_is_found_exactly_when_brute_force_finds_one(tenths):
    rates, p = np.array(tenths) / 10, Parameters(n_mecs=3)
    choices = np.array(list(itertools.product(range(3), repeat=len(rates))))
    fits = np.all([(choices == mec) @ tenths < 80 for mec in range(3)], axis=0).any()
    if fits:
        assert np.bincount(find_packing(servers_of(p), rates), tenths).max() < 80
    else:
        with pytest.raises(ValueError, match="server capacity"):
            find_packing(servers_of(p), rates)


def test_a_packing_that_the_greedy_rule_misses_is_found():
    rates = np.array([2.0, 3.8, 1.8, 1.7, 3.2, 2.9])
    servers = servers_of(Parameters(n_mecs=2))
    assert not pack_greedily(rates, servers, np.empty(len(rates), dtype=np.int64))
    assert np.bincount(find_packing(servers, rates), rates).max() < 8
