"""Scenarios that many tests share."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from thz_gym import Parameters, Scenario

FIXTURES = Path(__file__).parents[1] / "fixtures"
CASES = sorted((FIXTURES / "cases").glob("*.json"))

CORNERS = {
    "no UAVs": {"n_uavs": 0},
    "one server": {"n_mecs": 1, "n_iots": 6},
    "one IoT": {"n_iots": 1},
    "water line": {"base_frequency_hz": 547e9},
    "one unit": {"computing_units": 1, "service_rate_per_s": 8},
    "antenna gain": {"antenna_gain_db": 50},
    "spare sub-bands": {"n_bands": 31},
    "nearly full": {"n_iots": 26, "arrival_spread": 0.9},
    "on the ground": {"uav_altitude_m": 0, "area_m": 10},
    "unequal": {  # The first server is too small for any IoT.
        "n_iots": 12,
        "computing_units": [1, 1, 3, 8],
        "service_rate_per_s": [0.5, 9, 2, 0.7],
        "task_bits_spread": 0.95,
        "arrival_spread": 0.4,
    },
}


def corner_scenarios():
    """The odd settings that must all work, by name."""
    found = {name: Scenario.sample(Parameters(**v), seed=1) for name, v in CORNERS.items()}
    found["same spot"] = Scenario(Parameters(), [[0, 0]] * 8, [[0, 0]] * 2)
    found["far origin"] = Scenario(
        Parameters(), [[-5e5, 4e6], [-499_700, 4_000_450], [-499_900, 4e6]], [[-499_800, 4e6]]
    )
    # Only 4 + 3.9 and 2.6 + 2.6 + 2.6 fit.
    found["one packing"] = Scenario(
        Parameters(), [[10 * k, 5] for k in range(5)], [[0, 0], [90, 9]], [4, 2.6, 2.6, 3.9, 2.6]
    )
    return found


@st.composite
def small_scenarios(draw, most_iots=8):
    """Small scenarios across the whole range of physics."""
    n_iots, n_mecs = draw(st.integers(1, most_iots)), draw(st.integers(1, 3))
    units = draw(st.sampled_from([1, 2, 5]))
    parameters = Parameters(
        n_iots=n_iots,
        n_mecs=n_mecs,
        n_uavs=draw(st.integers(0, 3)),
        n_bands=n_iots + draw(st.sampled_from([0, 0, 2])),
        area_m=draw(st.sampled_from([30, 200, 400])),
        computing_units=units,
        service_rate_per_s=8 / units,
        arrival_rate_per_s=draw(st.floats(0.1, 0.9)) * 8 / -(-n_iots // n_mecs),
        arrival_spread=draw(st.sampled_from([0, 0.5])),
        base_frequency_hz=draw(st.sampled_from([0.34e12, 0.1e12, 0.375e12])),
        antenna_gain_db=draw(st.sampled_from([0, 20, 50])),
        blocker_density_per_m2=draw(st.sampled_from([0.2, 0])),
        uav_altitude_m=draw(st.sampled_from([20, 10, 0.5])),
    )
    seed = draw(st.integers(0, 10_000))
    scenario = Scenario.sample(parameters, seed)
    return made_unequal(scenario, seed) if draw(st.booleans()) else scenario


def made_unequal(scenario, seed):
    """With sizes up to 30 times apart, and servers that are each up to 10 times as large."""
    p, rng = scenario.parameters, np.random.default_rng(seed)
    units = rng.integers(1, 7, p.n_mecs)
    return Scenario(
        p,
        scenario.iot_xy_m,
        scenario.mec_xy_m,
        scenario.arrival_rate_per_s,
        computing_units=units,
        service_rate_per_s=p.server_capacity_per_s * 10 ** rng.random(p.n_mecs) ** 2 / units,
        task_bits=p.task_bits / 5 * 30 ** rng.random(p.n_iots),
    )
