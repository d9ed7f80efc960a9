import re

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
from logs import warnings_in
from pdd_agent import registry
from thz_gym import AbsorptionTable, Decision, InputError, Parameters, Scenario, evaluate
from thz_gym.model.reach import warn_if_out_of_reach

CITY = {"n_iots": 200, "n_mecs": 40, "area_m": 2000}


@pytest.fixture(autouse=True)
def forget_earlier_warnings():
    registry._warned.clear()


@pytest.mark.parametrize(
    ("changes", "advised"),
    [
        ({"n_uavs": 0}, "n_uavs"),
        ({"base_frequency_hz": 5.5e11}, "base_frequency_hz"),
        ({"noise_dbm_per_hz": -100}, "noise_dbm_per_hz"),
        ({"area_m": 5000}, "antenna_gain_db"),
        (CITY | {"bandwidth_hz": 3e9}, "bandwidth_hz"),
    ],
)
def test_the_advice_gives_the_delay_that_it_promises(caplog, changes, advised):
    p = Parameters(**changes)
    pdd_agent.solve(Scenario.sample(p, 0), "nearest")
    (message,) = warnings_in(caplog)
    advice = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.e+-]+)", message)}
    assert advised in advice
    mended = Scenario.sample(p.replace(**advice), 0)
    score = evaluate(mended, pdd_agent.solve(mended, "nearest").decision)
    assert score.communication_delay_s.max() < 1000
    assert message.endswith(f"mean delay of {score.mean_delay_s:.3g} s.")


@pytest.mark.parametrize(
    ("changes", "solver", "text"),
    [
        ({"absorption": AbsorptionTable([3e11, 4e11], [0.2, 0.2])}, "nearest", "With ITU's K"),
        ({"area_m": 401}, "random", "A better decision exists"),
        ({"area_m": 1e7}, "nearest", "Check the positions and their units"),
        ({"service_rate_per_s": 3.00001}, "nearest", "load of 6/s and a capacity of 6.00002/s"),
    ],
)
def test_other_causes_are_named(caplog, changes, solver, text):
    pdd_agent.solve(Scenario.sample(Parameters(**changes), 0), solver)
    assert text in caplog.text


@pytest.mark.parametrize("preset", ["paper", "mixed", "open-field", "tiny", "large"])
def test_the_presets_are_in_reach(caplog, preset):
    for seed in range(5):
        scenario = Scenario.sample(Parameters.preset(preset), seed)
        warn_if_out_of_reach(scenario, pdd_agent.solve(scenario, "nearest").decision)
    assert not warnings_in(caplog)


def test_a_users_loop_gets_one_warning_and_an_agent_none(caplog):
    env = gym.make("THzMEC-v0", area_m=3001)
    observation, _ = env.reset(seed=0)
    pdd_agent.PDDAgent(env, "nearest").act(observation[None])
    assert not warnings_in(caplog)
    for seed in range(3):
        pdd_agent.solve(Scenario.sample(Parameters(area_m=3001), seed), "nearest")
    assert len(warnings_in(caplog)) == 1


def test_the_rate_advised_for_an_overload_keeps_queues_short():
    sites = np.zeros((26, 2)), np.zeros((4, 2))
    with pytest.raises(InputError) as refusal:
        Scenario(Parameters(), *sites)
    rate = float(re.search(r"queues can stay short up to ([\d.]+)", str(refusal.value))[1])
    scenario = Scenario(Parameters(arrival_rate_per_s=rate), *sites)
    even = Decision(np.eye(3, 2) * 9, np.arange(26) % 4, [-1] * 26, range(26), [0] * 26)
    score = evaluate(scenario, even)
    assert score.computation_delay_s.max() < 5 / 4  # four service times of waiting, and its own
