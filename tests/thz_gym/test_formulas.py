"""The public formulas, the transmit energy, and `queued_delay`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reference
import thz_gym
from thz_gym import Decision, InputError, Parameters, Scenario, absorption_per_m, flight_power_w
from thz_gym.envs.scoring import step_of
from thz_gym.model.scenario import with_parameters
from thz_gym.rewards import queued_delay

SCENARIO = Scenario(Parameters.preset("beamformed", n_uavs=1), [[0, 0]], [[200, 0]], 3.5)
DECISION = Decision([[120, 0]], [0], [0], [0], [1.5])
OWN_TABLE = Parameters(absorption=thz_gym.AbsorptionTable([300e9, 2e12], [0.0, 0.017]))


def test_the_energy_is_each_hops_power_times_its_delay():
    p, uav = SCENARIO.parameters, DECISION.uav_xy_m[0]
    ends = {0.2: SCENARIO.iot_xy_m[0], 1.5: SCENARIO.mec_xy_m[0]}
    joules = sum(w * reference.link_delay(p, xy, uav, 0, w, air=True) for w, xy in ends.items())
    assert_allclose(thz_gym.evaluate(SCENARIO, DECISION).transmit_energy_j, [joules], rtol=1e-9)


def test_queued_delay_is_near_the_simulated_delay_where_the_formula_is_not():
    """With so many units no task waits at the server, so the estimate is exact."""
    scenario = with_parameters(SCENARIO, computing_units=20)
    run = thz_gym.simulate(scenario, DECISION, 2e5)
    assert run.formula.mean_delay_s < 0.9 * run.mean_delay_s
    queued_s = -thz_gym.score(scenario, DECISION, queued_delay)
    assert queued_s == pytest.approx(run.mean_delay_s, rel=0.005)


@pytest.mark.filterwarnings("error")
def test_queued_delay_falls_steadily_through_overload_and_stays_finite():
    near_full = 1 - np.geomspace(0.9, 1e-8, 50)
    route_s = np.r_[near_full, 1, np.geomspace(1.001, 1e300, 50)][:, None] / 1.2
    step = replace(
        step_of(SCENARIO, DECISION),
        communication_delay_s=route_s,
        computation_delay_s=np.full_like(route_s, 0.3),
        arrival_rate_per_s=np.full_like(route_s, 1.2),
    )
    rewards = queued_delay(step)
    assert np.isfinite(rewards).all()
    assert (np.diff(rewards) < 0).all()


def test_queued_delay_counts_only_the_active_iots_of_fleet():
    """So few tasks hardly wait, and the mean delay of Fleet is over its active IoTs."""
    seen = []
    keywords = {"antenna_gain_db": 40, "blocker_density_per_m2": 0, "arrival_rate_per_s": 1e-6}
    env = gym.make("THzMEC-Fleet-v0", reward=lambda s: seen.append(s) or s.reward, **keywords)
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape, np.float32))
    (step,) = seen
    assert 0 < step.active.sum() < step.active.size
    assert_allclose(queued_delay(step), -step.mean_delay_s, rtol=1e-5)
    assert queued_delay(replace(step, communication_delay_s=np.zeros((1, 20)))) == 0


def test_numbers_give_floats_and_arrays_keep_their_shape():
    assert flight_power_w(0) == pytest.approx(79.856 + 88.628)
    assert type(flight_power_w(3)) is type(absorption_per_m(340e9)) is float
    assert flight_power_w(np.ones((2, 3))).shape == (2, 3)
    assert absorption_per_m([], OWN_TABLE).shape == (0,)
    assert_allclose(absorption_per_m([[400e9], [1.3e12]], OWN_TABLE), [[0.001], [0.01]])
    humid = Parameters(water_vapour_g_per_m3=15, temperature_k=300)
    assert absorption_per_m(340e9, humid) == reference.absorption_per_m(340e9, 300, 1013.25, 15)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (flight_power_w, [[1, -1]], "has -1"),
        (flight_power_w, [np.nan], "has nan"),
        (flight_power_w, ["fast"], "must be a number"),
        (absorption_per_m, [340], "Give hertz"),
        (absorption_per_m, [1e11, OWN_TABLE], "does not cover"),
        (absorption_per_m, [340e9, "paper"], "must be a Parameters"),
    ],
)
def test_bad_input_is_explained(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
