import numpy as np
import pytest
import simpy

import reference
from scenarios import FIXTURES
from thz_gym import AbsorptionTable
from thz_gym.physics.absorption import absorption_per_m
from thz_gym.physics.channel import capacity_nats, delay_elasticity, transfer_s
from thz_gym.physics.queueing import erlang_c, erlang_c_bound, operation_delay_s


def test_absorption_matches_itur_at_five_atmospheres():
    rows = np.loadtxt(FIXTURES / "itur_reference_points.csv", delimiter=",", skiprows=1)
    ours = [absorption_per_m(ghz * 1e9, t, total, rho) for ghz, total, _, t, rho, _ in rows]
    np.testing.assert_allclose(ours, rows[:, -1], rtol=1e-9)


def test_a_table_interpolates_and_never_extrapolates():
    table = AbsorptionTable([1e11, 3e11], [1.0, 2.0])
    assert table.at(np.array([1.5e11])) == pytest.approx([1.25])
    with pytest.raises(ValueError, match="never extrapolated"):
        table.at(np.array([3.1e11]))


@pytest.mark.parametrize("columns", [([2, 1], [0, 0]), ([1, 2], [0, -1]), ([1, 2], [0]), ([], [])])
def test_a_bad_table_is_refused(columns):
    with pytest.raises(ValueError, match="absorption table"):
        AbsorptionTable(*columns)


def test_capacity_is_log1p_over_the_whole_range():
    snr = np.logspace(-300, 100, 40001)
    np.testing.assert_allclose(capacity_nats(snr), np.log1p(snr), rtol=1e-15)


@pytest.mark.parametrize("snr", [1e-20, 1e-3, 1.0, 1e4])
def test_elasticity_is_the_slope_of_the_log_delay(snr):
    slope = np.log(transfer_s(1.0, snr / 1.0001, 1.0) / transfer_s(1.0, snr * 1.0001, 1.0))
    assert delay_elasticity(snr) == pytest.approx(slope / (2 * np.log(1.0001)), rel=1e-6)


def test_queue_closed_forms():
    assert operation_delay_s(2, 4.0, 6.0) == pytest.approx(4 / 7)
    assert operation_delay_s(1, 4.0, 3.0) == pytest.approx(1.0)
    assert operation_delay_s(3, 4.0, 0.0) == 0.25
    assert 0 < erlang_c(5000, 4950.0) < 1


@pytest.mark.parametrize("units", [1, 2, 3, 16, 60])
def test_erlang_c_is_the_factorial_formula_and_lies_under_its_bound(units):
    rho = np.linspace(0.01, 0.999, 50)
    exact = erlang_c(units, units * rho)
    np.testing.assert_allclose(exact, [reference.erlang_c(units, r) for r in rho], rtol=1e-10)
    assert (exact <= erlang_c_bound(units, units * rho) + 1e-15).all()


@pytest.mark.parametrize(("units", "service", "load"), [(1, 4, 2), (2, 4, 5), (5, 1, 3.5)])
def test_queue_formula_against_a_discrete_event_simulation(units, service, load):
    rng, world, stays = np.random.default_rng(0), simpy.Environment(), []
    server = simpy.Resource(world, units)

    def task():
        arrived = world.now
        with server.request() as turn:
            yield turn
            yield world.timeout(rng.exponential(1 / service))
        stays.append(world.now - arrived)

    def arrivals():
        for gap in rng.exponential(1 / load, 40_000):
            yield world.timeout(gap)
            world.process(task())

    world.process(arrivals())
    world.run()
    assert np.mean(stays) == pytest.approx(operation_delay_s(units, service, load), rel=0.04)
