"""The best decision of a tiny scenario for a reward, by means that no solver shares."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from thz_gym import Scenario, score
from thz_gym.envs.scoring import PlanBatch, Reward, rewards_of
from thz_gym.model.arrays import DIRECT, Floats, Ints, Plan
from thz_gym.model.decision import decision_of

_DRAWS = 2000
_REFINED = 12


def enumerated_score(scenario: Scenario, reward: Reward) -> float:
    """Try every discrete choice at random positions and powers, and refine the best with SciPy.

    The scenario must have one UAV, and servers that can each carry all IoTs.
    """
    p, rng = scenario.parameters, np.random.default_rng(0)
    batch, drawn = PlanBatch(scenario, _DRAWS), []
    for choice in _choices(scenario):
        points = np.hstack([rng.random((_DRAWS, 2)), rng.normal(0, 2, (_DRAWS, p.n_iots))])
        for target, values in zip(batch.plans, _plans(scenario, choice, points), strict=True):
            target[:] = values
        rewards = rewards_of(reward, batch.step())
        drawn.append((rewards.max(), choice, points[rewards.argmax()]))
    drawn.sort(key=lambda one: -one[0])
    return max(_refined(scenario, reward, choice, point) for _, choice, point in drawn[:_REFINED])


def _choices(scenario: Scenario) -> Iterator[Ints]:
    """Each (3, I) of servers, relays and sub-bands."""
    p = scenario.parameters
    servers = itertools.product(range(p.n_mecs), repeat=p.n_iots)
    relays = itertools.product((DIRECT, 0), repeat=p.n_iots)
    bands = itertools.permutations(range(p.band_count), p.n_iots)
    return map(np.array, itertools.product(servers, relays, bands))


def _plans(scenario: Scenario, choice: Ints, points: Floats) -> Plan:
    """A point holds the UAV's place as shares of the area, and each power's logarithm."""
    p, (mec, relay, band) = scenario.parameters, choice
    shares = np.exp(np.clip(points[..., 2:], -18, 18)) * (relay != DIRECT)
    power_w = p.uav_power_w * shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1.0)
    return Plan(p.area_m * np.clip(points[..., None, :2], 0, 1), mec, relay, band, power_w)


def _refined(scenario: Scenario, reward: Reward, choice: Ints, point: Floats) -> float:
    """Nelder-Mead, started again since it can stall on a ridge."""
    batch = PlanBatch(scenario, 1)

    def loss(point: Floats) -> float:
        batch.put(0, _plans(scenario, choice, point))
        return -float(reward(batch.step())[0])

    for _ in range(3):
        point = minimize(loss, point, method="Nelder-Mead", options={"fatol": 1e-7}).x
    decision = decision_of(_plans(scenario, choice, point), scenario.origin_m)
    return score(scenario, decision, reward)
