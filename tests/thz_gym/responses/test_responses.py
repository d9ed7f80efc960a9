import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special
from scipy.spatial.distance import cdist, pdist

from scenarios import small_scenarios
from thz_gym import Parameters, Scenario
from thz_gym.model.constants import model_of
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.model.parameters import least_area_m
from thz_gym.model.scenario import arrays_of
from thz_gym.responses.association import fill_order, set_best_bands
from thz_gym.responses.placement import kmeans, separate, set_best_positions
from thz_gym.responses.power import lambert_w, share_power
from thz_gym.responses.relay import theorem1_relay
from thz_gym.responses.start import kmeans_plan

seeds = st.integers(0, 10_000)


def started(scenario):
    model, layout = arrays_of(scenario)
    return model, layout, kmeans_plan(model, layout, np.linspace(0.1, 0.9, model.n_uavs))


def test_lambert_w_matches_scipy():
    x = np.logspace(-200, 200, 4001)
    np.testing.assert_allclose([lambert_w(v) for v in x], special.lambertw(x).real, rtol=1e-13)


@given(seeds, st.sampled_from([1e-100, 1e-3, 1, 1e5]))
def test_theorem_2_meets_the_kkt_conditions(seed, level):
    rng, model = np.random.default_rng(seed), model_of(Parameters())
    gain, weight, power_w = level * 10 ** rng.uniform(-3, 3, 6), rng.random(6), np.empty(6)
    price = share_power(model, gain, weight, power_w)
    snr = gain * power_w
    saved = weight * model.unit_delay_s * gain / ((1 + snr) * np.log1p(snr) ** 2)
    assert power_w.sum() == pytest.approx(2, rel=1e-12)
    np.testing.assert_allclose(saved, price, rtol=1e-7)


def test_theorem_1():
    assert theorem1_relay(3.0, np.array([4.0, 2.0, 2.5])) == 1
    assert theorem1_relay(2.0, np.array([4.0, 2.0])) == theorem1_relay(9.0, np.empty(0)) == -1


@pytest.mark.parametrize("gain_db", [0, 20, 50])
@pytest.mark.parametrize("seed", range(3))
def test_sp3_agrees_with_scipy(seed, gain_db):
    model, layout, plan = started(Scenario.sample(Parameters(antenna_gain_db=gain_db), seed))

    def delay_s(flat):
        return mean_delay_s(model, layout, plan._replace(uav_xy_m=flat.reshape(-1, 2)))

    start = plan.uav_xy_m.flatten()
    set_best_positions(model, layout, plan)
    if gain_db == 50:  # Lemma 1 fails, and there are many local minima. SciPy must confirm ours.
        assert delay_s(plan.uav_xy_m) < delay_s(start)
        start = plan.uav_xy_m.ravel() + 0.5
    theirs = optimize.minimize(delay_s, start, method="BFGS", jac="3-point", tol=1e-11).fun
    assert mean_delay_s(model, layout, plan) == pytest.approx(theirs, rel=1e-7)


@given(small_scenarios(most_iots=4))
def test_the_best_bands_are_those_of_brute_force(scenario):
    model, layout, plan = started(scenario)
    orders = itertools.permutations(range(scenario.parameters.band_count), len(plan.band))
    least_s = min(mean_delay_s(model, layout, plan._replace(band=np.array(b))) for b in orders)
    set_best_bands(model, layout, plan)
    assert mean_delay_s(model, layout, plan) == pytest.approx(least_s, rel=1e-12)


@given(st.integers(2, 40), seeds, st.sampled_from([0, 0.3, 50]))
def test_uavs_are_kept_apart_in_the_smallest_area_allowed(n_uavs, seed, scatter):
    p = Parameters(n_uavs=n_uavs, area_m=least_area_m(n_uavs, 1))
    xy_m = np.random.default_rng(seed).normal(seed % 3, scatter, (n_uavs, 2))
    separate(model_of(p), xy_m)
    assert pdist(xy_m).min() >= 1
    assert 0 <= xy_m.min() <= xy_m.max() <= p.area_m
    settled = xy_m.copy()
    separate(model_of(p), xy_m)
    assert (xy_m == settled).all()


@given(seeds)
def test_each_kmeans_centre_is_the_mean_of_its_points(seed):
    rng, centres = np.random.default_rng(seed), np.empty((3, 2))
    points = rng.random((20, 2))
    kmeans(points, rng.random(3), centres)
    cluster = cdist(points, centres).argmin(axis=1)
    np.testing.assert_allclose(centres, [points[cluster == k].mean(axis=0) for k in range(3)])


@given(st.lists(st.integers(-3, 3), max_size=30))
def test_fill_order_is_a_stable_argsort(keys):
    order = np.empty(len(keys), dtype=np.int64)
    fill_order(np.array(keys, dtype=float), order)
    assert order.tolist() == np.argsort(keys, kind="stable").tolist()
