"""What `gym.make` refuses for its size, no other way in may start to build."""

import gymnasium as gym
import numpy as np
import pytest

from thz_gym import FleetEpisode, Parameters, Scenario, Track, samplers
from thz_gym.support.messages import TooLargeError

MANY = {"n_iots": 20_000, "bandwidth_hz": 1e6, "arrival_rate_per_s": 0.001}


def refusal(call, *arguments, **keywords):
    with pytest.raises(TooLargeError) as refused:
        call(*arguments, **keywords)
    return str(refused.value)


@pytest.mark.parametrize("sample", [Track.sample, FleetEpisode.sample])
@pytest.mark.parametrize("sizes", [MANY | {"n_mecs": 2000}, {"n_uavs": 1001}])
def test_a_sampled_episode_has_the_limits_of_an_environment(sample, sizes):
    p = Parameters(**sizes)
    assert refusal(sample, p, np.random.default_rng(0)) == refusal(
        gym.make, "THzMEC-v0", parameters=p
    )


@pytest.mark.parametrize("sample", [Scenario.sample, samplers.clustered])
def test_a_sampled_topology_has_only_the_limit_of_a_scenario(sample):
    rng = np.random.default_rng(0)
    huge = Parameters(**MANY | {"n_iots": 50_000, "n_mecs": 50_000})
    assert "pairs of IoT and server" in refusal(sample, huge, rng)
    assert sample(Parameters(n_uavs=1001), rng).parameters.n_uavs == 1001


def test_a_long_track_is_refused_before_it_is_drawn(monkeypatch):
    monkeypatch.delattr(Scenario, "sample")
    assert "at most 8 GiB" in refusal(Track.sample, Parameters(**MANY), n_slots=100_000)


@pytest.mark.parametrize(("kind", "key"), [(Track, "start"), (FleetEpisode, "scenario")])
def test_a_small_stored_object_cannot_ask_for_a_huge_fleet(kind, key):
    stored = kind.sample(seed=0, n_slots=1).to_json()
    stored[key]["parameters"] |= {"n_uavs": 100_000, "area_m": 1000}
    assert "1,000 UAVs" in refusal(kind.from_json, stored)
