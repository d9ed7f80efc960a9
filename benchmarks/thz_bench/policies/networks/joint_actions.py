"""From observations of `THzMEC-v0` to actions, under NumPy."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdd_agent.agents.base import observed_scenario
from thz_bench.policies.networks.joint import (
    Topology,
    Turns,
    band_and_power,
    centres,
    cluster,
    estimated_cost,
    hop_lengths,
    links_of,
    server_logits,
    turns_of,
)
from thz_bench.policies.networks.layers import Layers, Tensor, squared_distances
from thz_gym.envs.blocks import join, split
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.state import Singles
from thz_gym.envs.joint import JointVectorEnv, action_blocks
from thz_gym.model.constants import model_of
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario

STARTS = 8
"""One pass works from this many starts, and ends with the decision of least estimated cost."""

_LAST_MOVES = 2  # of the UAVs, once the IoTs have chosen

# A price moves only to nearby servers in one round, so a larger topology repeats each round.
_IOTS_PER_REPEAT, _MOST_REPEATS = 64, 4

_MOST_CHOICES = 200_000  # in one call of the network, to bound its memory


class Choices(NamedTuple):
    """K draws for each of N clusterings, with the IoTs in the order of their turns."""

    servers: Tensor  # (N, K, I)
    routes: Tensor  # (N, K, I)


def unit_m(trained_on: Parameters) -> float:
    """The network's unit of length: the side of the area that one IoT has to itself."""
    return trained_on.area_m / math.sqrt(trained_on.n_iots)


def topology_of(env: EnvDescription, observations: Tensor, unit: float) -> Topology:
    """The network's input."""
    seen, scale = split(env.blocks, observations), 0.5 * env.parameters.area_m / unit
    rates, altitude = seen["rate"].clip(min=1e-9), env.parameters.uav_altitude_m / unit
    return Topology(scale * seen["iot_xy"], scale * seen["mec_xy"], rates, altitude)


def repeated(seen: Topology, times: int) -> Topology:
    """Each topology several times in a row."""
    return seen.take(np.arange(len(seen.iots)).repeat(times))


def first_positions(seen: Topology, draws: Tensor) -> Tensor:
    """(N, M, 2) Each UAV starts halfway between a random IoT and its nearest server.

    `draws` (N, M) are uniform. An IoT's chance grows with its distance from the UAVs so far.
    """
    rows = np.arange(len(draws))
    nearest = squared_distances(seen.iots, seen.mecs).argmin(2)
    points = 0.5 * (seen.iots + seen.mecs[rows[:, None], nearest])
    uavs, apart = np.empty((*draws.shape, 2), points.dtype), np.full(points.shape[:2], 1e6)
    for uav in range(draws.shape[1]):
        chances = (np.sqrt(apart) + 1e-6).cumsum(1)
        uavs[:, uav] = points[rows, (chances >= draws[:, uav, None] * chances[:, -1:]).argmax(1)]
        apart = np.minimum(apart, squared_distances(uavs[:, uav, None], points)[:, 0])
    return uavs


def choose(net: Layers, turns: Turns, noise: Tensor) -> Choices:
    """Let the IoTs choose in turn. `noise` (N, K, I, J + 1 + M) is added to the logits."""
    (n, n_iots, n_mecs), draws = turns.links.shape, noise.shape[1]
    loads = np.zeros((n, draws, n_mecs), turns.links.dtype)
    counts, servers = loads.copy(), np.empty((n, draws, n_iots), np.int64)
    for at in range(n_iots):
        turn = Turns._make(array[:, at, None] for array in turns)
        logits = server_logits(net, turn, loads, counts) + noise[:, :, at, :n_mecs]
        servers[:, :, at] = logits.argmax(-1)
        chosen = servers[:, :, at, None] == np.arange(n_mecs)
        loads += chosen * turn.rates
        counts += chosen
    routes = turns.routes[np.arange(n)[:, None, None], np.arange(n_iots), servers]
    routes = routes + noise[..., n_mecs:]
    if routes.shape[-1] > 1:  # If the load did not fit, the environment picks other servers.
        routes[loads.max(-1) >= 1, :, 0] = -np.inf
    return Choices(servers, routes.argmax(-1))


def by_iot(order: Tensor, by_turn: Tensor) -> Tensor:
    """(N, K, I) Put values back in the order of the IoTs."""
    return np.take_along_axis(by_turn, np.argsort(order, 1)[:, None], 2)


def flat_actions(
    p: Parameters, unit: float, uavs: Tensor, servers: Tensor, routes: Tensor, own: Tensor
) -> Tensor:
    """The environment's actions, with any batch axes. `own` holds sub-band keys and log powers.

    The k-th lowest key gets the k-th best sub-band, and a UAV's power is a softmax over its IoTs.
    """
    on_route = routes[..., None] == np.arange(1 + p.n_uavs)
    claims = np.exp(own[..., 1].clip(-10, 10))
    totals = np.take_along_axis((claims[..., None] * on_route).sum(-2), routes, -1)
    model = model_of(p)
    best = np.argsort(model.absorption_per_m * unit - np.log(model.snr_per_w_at_1m), kind="stable")
    spare = np.broadcast_to(best[p.n_iots :], (*routes.shape[:-1], p.band_count - p.n_iots))
    bands = np.concatenate([best[own[..., 0].argsort(-1).argsort(-1)], spare], -1)
    parts = {
        "uav_xy": uavs * (2 * unit / p.area_m),
        "server": servers[..., None] == np.arange(p.n_mecs),
        "route": on_route,
        "band": bands / p.band_count,
        "power": 2 * claims / totals - 1,
    }
    return join(action_blocks(p), parts).astype(np.float32).clip(-1, 1)


def candidate_actions(
    net: Layers, env: EnvDescription, unit: float, observations: Tensor, count: int
) -> Tensor:
    """(n, count, size) The most likely actions from `count` starts. The first is the one pass."""
    p, starts = env.parameters, max(count, STARTS)
    draws = np.random.default_rng(0).random((starts, p.n_uavs))
    seen = repeated(topology_of(env, observations, unit), starts)
    uavs = first_positions(seen, np.tile(draws, (len(observations), 1)))
    found = cluster(net, seen, uavs, min(1 + p.n_iots // _IOTS_PER_REPEAT, _MOST_REPEATS))
    turns = turns_of(net, seen, found)
    no_noise = np.broadcast_to(np.float32(0), (len(uavs), 1, p.n_iots, p.n_mecs + 1 + p.n_uavs))
    servers, routes = (by_iot(turns.order, x)[:, 0] for x in choose(net, turns, no_noise))
    uavs, links = found.uavs, links_of(net, seen, found.direct, p.n_uavs, servers, routes)
    for _ in range(_LAST_MOVES):
        uavs = centres(net, seen, uavs, hop_lengths(net, seen, uavs), links.users, links.flows)[0]
    costs = estimated_cost(net, seen, uavs, links).reshape(-1, starts)
    costs[np.arange(len(costs)), costs[:, :STARTS].argmin(1)] = -np.inf
    rows = costs.argsort(1)[:, :count] + starts * np.arange(len(costs))[:, None]
    own = band_and_power(net, seen, uavs, links)
    return flat_actions(p, unit, uavs[rows], servers[rows], routes[rows], own[rows])


def best_actions(
    net: Layers, env: EnvDescription, unit: float, observations: Tensor, samples: int
) -> Singles:
    """(n, size) One pass, or for several samples the candidate of least exact mean delay."""
    p = env.parameters
    each = max(samples, STARTS) * p.n_iots * p.n_mecs * (1 + p.n_uavs)
    parts = np.array_split(observations, -(-len(observations) // max(_MOST_CHOICES // each, 1)))
    actions = np.concatenate([candidate_actions(net, env, unit, part, samples) for part in parts])
    if samples == 1:
        return actions[:, 0]
    scorer, best = _scorer(p, samples), []
    for observation, candidates in zip(observations, actions, strict=True):
        scenario = observed_scenario(p, split(env.blocks, observation))
        scorer.reset(options={"scenario": scenario})
        best.append(candidates[scorer.step(candidates)[4]["mean_delay_s"].argmin()])
    return np.array(best)


@lru_cache(maxsize=4)
def _scorer(p: Parameters, samples: int) -> JointVectorEnv:
    return JointVectorEnv(samples, parameters=p, sampler=Scenario.sample, threads=1)
