import itertools
import math

import numpy as np
import pytest

import pdd_agent
from pdd_agent.bound import driver, tree
from thz_gym import AbsorptionTable, Parameters, Scenario
from thz_gym.compiled import waiting


def masked(*absorption_per_m):
    centres_hz = 340.5e9 + 1e9 * np.arange(len(absorption_per_m))
    return {"n_bands": len(centres_hz), "absorption": AbsorptionTable(centres_hz, absorption_per_m)}


UNEQUAL_NODES = {
    "computing_units": [1, 5],
    "service_rate_per_s": [4.5, 2.4],
    "task_bits": [1e7, 3e8, 8e7, 8e7, 2e7],
}
REGIMES = {
    "plain": {},
    "strong links": {"antenna_gain_db": 25, "uav_altitude_m": 0.5},
    "beamformed": {"antenna_gain_db": 16},
    "very strong links": {"antenna_gain_db": 60},
    "masked bands": masked(0.002, 1e30, 0.003, 0.002, 3, 0.002, 1e300, 0.004),
    "masked, high UAVs": masked(*[0.002] * 5, 1e30)
    | {"uav_altitude_m": 200, "blocker_density_per_m2": 2},
    "water line": {"base_frequency_hz": 378e9},
    "spare bands on a water line": {"base_frequency_hz": 500e9, "bandwidth_hz": 5e9, "n_bands": 14},
    "nearly full": {"arrival_rate_per_s": 2.66},
    "nearly full, unequal": {"arrival_rate_per_s": 2.9, "arrival_spread": 0.5},
    "unequal nodes": UNEQUAL_NODES,
    "unequal nodes, strong links": UNEQUAL_NODES | {"antenna_gain_db": 25, "uav_altitude_m": 0.5},
    "unequal nodes, nearly full": UNEQUAL_NODES | {"arrival_rate_per_s": 3, "arrival_spread": 0.5},
}


@pytest.fixture(params=REGIMES)
def regime(request):
    """A scenario of 5 IoTs in each regime that strains the bound."""
    return Scenario.sample(Parameters.preset("tiny", **REGIMES[request.param]), seed=5)


@pytest.fixture
def ticks(monkeypatch):
    """A clock that moves by a unit whenever it is read, so that a budget is a count of steps."""
    readings = itertools.count()
    monkeypatch.setattr(waiting._stopwatch, "read", lambda: (next(readings), 0.0))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # One thread takes the same steps in every run.


@pytest.fixture
def overstated(monkeypatch):
    """A known delay that stays 50% too high. A true one stops the tree, which can hide a fault."""

    def opening_search(scenario, _):
        found = pdd_agent.solve(scenario, "search", moves=2000)
        return found.decision, 1.5 * found.mean_delay_s

    monkeypatch.setattr(driver, "opening_search", opening_search)
    monkeypatch.setattr(tree, "rounded_plan", lambda *_: (math.inf, None))
