"""The network of `joint-reinforce`, which makes the whole decision of `THzMEC-v0` at any size.

It sees link lengths and loads, and holds no formula of the channel or of the queues.

Positions come from soft clustering, unfolded into rounds whose link costs, prices and steps are
learnt. Before training, every link costs its squared length, as in k-means. Typed heads make the
rest: a categorical for each server and route, and Gaussians for sub-bands and power. IoTs choose
in turn, the most decided first, and each sees the loads so far. An optional head sets the share of
its budget that each UAV spends. From `Choices` on, this file goes from observations to actions,
under NumPy alone.

With unequal nodes, each link's cost and pull have a learnt power of the task's size. Loads count
against each server's own capacity, and the small networks also see its capacity and its units.
N is the batch, and I, J and M count IoTs, servers and UAVs. A route r is 0 for the direct link and
1 + m for UAV m.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdd_agent.agents.base import observed_scenario
from thz_bench.policies.networks.layers import (
    Layers,
    Nodes,
    NumpyLayers,
    Tensor,
    choice_count,
    joined,
    nodes_of,
    perceptron,
    squared_distances,
)
from thz_gym.envs.blocks import join, split
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.state import Singles
from thz_gym.envs.joint import JointVectorEnv, action_blocks
from thz_gym.envs.nodes import mean_capacity_shares
from thz_gym.envs.power import LEAST_SHARE
from thz_gym.model.constants import model_of
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.support.messages import InputError

ROUNDS = 12
SHARE_HEAD = "share"
_HIDDEN = 16
_SHORTEST = 0.01
_LONGEST = 4.0  # Training meets few longer links in use, so past this a cost is a power of length.
_FULL = 1 - 1e-6  # of a server's capacity, as float32 rates can tell it
_MASKED = -1e4

_STARTS = 8  # One pass works from this many, and ends with the decision of least estimated cost.
_LAST_MOVES = 2  # of the UAVs, once the IoTs have chosen
# A price moves only to nearby servers in one round, so a larger topology repeats each round.
_IOTS_PER_REPEAT, _MOST_REPEATS = 64, 4
_MOST_CHOICES = 200_000  # in one call of the network, to bound its memory


class Topology(NamedTuple):
    """What the network sees. Lengths are in units of the typical distance between IoTs."""

    iots: Tensor  # (N, I, 2)
    mecs: Tensor  # (N, J, 2)
    rates: Tensor  # (N, I) as shares of the mean server's capacity
    altitude: float
    nodes: Nodes | None

    def map(self, change: Callable[[Tensor], Tensor]) -> "Topology":
        """With each array changed."""
        nodes = self.nodes and Nodes._make(map(change, self.nodes))
        return Topology(*map(change, self[:3]), self.altitude, nodes)  # type: ignore[call-arg]

    def take(self, rows: Tensor) -> "Topology":
        """The topologies in these rows."""
        return self.map(lambda array: array[rows])

    def repeated(self, times: int) -> "Topology":
        """Each topology several times in a row."""
        return self.take(np.arange(len(self.iots)).repeat(times))


class Clustering(NamedTuple):
    """Where the rounds ended."""

    uavs: Tensor  # (N, M, 2)
    hops: tuple[Tensor, Tensor]  # from `hop_lengths`
    direct: Tensor  # (N, J, I) the lengths of direct links
    costs: Tensor  # (N, J, 1 + M, I) of each route
    prices: Tensor  # (N, J, I) of each server
    shares: Tensor  # (N, J, 1 + M, I) each IoT's soft choice


def link_term(net: Layers, name: str, length: Tensor, power: float) -> Tensor:
    """a + b ln(d) + c min(d, 4) for a length d, with learnt a, b and c. At first b = `power`."""
    a, b, c = net.vector(name, [0.0, power, 0.0])
    return a + b * net.xp.log(length) + c * length.clip(max=_LONGEST)


def sized(net: Layers, seen: Topology, name: str, values: Tensor) -> Tensor:
    """Values (N, ..., I) times a learnt power of each task's size, which is 1 at first."""
    if seen.nodes is None:
        return values
    factors = seen.nodes.sizes ** net.vector(f"{name}_size", [1.0])[0]
    return values * factors.reshape((len(factors), *[1] * (values.ndim - 2), -1))


def of_capacity(seen: Topology, loads: Tensor) -> Tensor:
    """Loads (N, ..., J) as shares of each server's own capacity, in place of the mean one's."""
    if seen.nodes is None:
        return loads
    return loads / seen.nodes.capacities.reshape((len(loads), *[1] * (loads.ndim - 2), -1))


def server_kinds(seen: Topology) -> Tensor:
    """(N, J, 2) What tells servers apart, or (N, J, 0) for equal nodes."""
    return seen.mecs[..., :0] if seen.nodes is None else seen.nodes.servers


def positive(net: Layers, x: Tensor) -> Tensor:
    """exp(x) up to x = 4, and its tangent from there, so that nothing overflows."""
    return net.xp.exp(x.clip(max=4.0)) * (1 + net.relu(x - 4.0))


def cluster(net: Layers, seen: Topology, uavs: Tensor, repeats: int = 1) -> Clustering:
    """Each round shares the IoTs among routes, reprices the servers, and moves the UAVs.

    Each round is played `repeats` times, with the same weights.
    """
    xp = net.xp
    sharpness = xp.exp(net.vector("sharpness", np.linspace(0.5, 2.0, ROUNDS + 1)))
    direct = xp.sqrt(squared_distances(seen.mecs, seen.iots) + _SHORTEST**2)
    direct_costs = positive(net, 3 * link_term(net, "direct", direct, 2 / 3))[:, :, None]
    direct_costs = sized(net, seen, "direct", direct_costs)
    mean_rate = seen.rates.mean(1)[:, None]
    heavier = (seen.rates / mean_rate - 1)[:, None]
    memory = 0 * xp.concatenate([seen.mecs, seen.mecs], -1)  # Each server's price, and three more.
    traffic = 0 * uavs[..., 0]
    crowding = net.vector("crowding", [0.0])[0]

    def shared_out(at: int) -> Clustering:
        first, second = hop_lengths(net, seen, uavs)
        second_costs = link_term(net, "second", second, 2.0) + crowding * traffic[:, None]
        first_costs = sized(net, seen, "first", positive(net, link_term(net, "first", first, 2.0)))
        second_costs = sized(net, seen, "second", positive(net, second_costs)[..., None])
        costs = xp.concatenate([direct_costs, first_costs[:, None] + second_costs], 2)
        prices = memory[..., :1] + memory[..., 1:2] * heavier
        logits = -sharpness[at] * (costs + prices[:, :, None])
        shares = net.softmax(logits.reshape((len(uavs), -1, logits.shape[-1])), 1)
        return Clustering(uavs, (first, second), direct, costs, prices, shares.reshape(costs.shape))

    for at in sorted([*range(ROUNDS)] * repeats):
        found = shared_out(at)
        by_server, relayed = found.shares.sum(2), found.shares[:, :, 1:]
        loads = (by_server * seen.rates[:, None]).sum(-1)
        memory = _repriced(net, seen, at, memory, loads, by_server.sum(-1) * mean_rate)
        flows = sized(net, seen, "flow", relayed).sum(-1)
        goals, traffic = centres(net, seen, uavs, found.hops, relayed.sum(1), flows)
        uavs = uavs + net.vector("step", np.ones(ROUNDS))[at] * (goals - uavs)
        # Near a tie, one topology's gradient grows from round to round, and would drown the others.
        uavs, memory = net.clip_gradient(uavs), net.clip_gradient(memory)
    return shared_out(ROUNDS)


def hop_lengths(net: Layers, seen: Topology, uavs: Tensor) -> tuple[Tensor, Tensor]:
    """Of the first hops (N, M, I) and the second hops (N, J, M)."""
    height = max(seen.altitude, _SHORTEST) ** 2
    first, second = squared_distances(uavs, seen.iots), squared_distances(seen.mecs, uavs)
    return net.xp.sqrt(first + height), net.xp.sqrt(second + height)


def centres(
    net: Layers,
    seen: Topology,
    uavs: Tensor,
    hops: tuple[Tensor, Tensor],
    users: Tensor,
    flows: Tensor,
) -> tuple[Tensor, Tensor]:
    """Each UAV's mean of its IoTs and servers under learnt weights, and a measure of its traffic.

    `users` (N, M, I) and `flows` (N, J, M) say how much each first and second hop is used.
    """
    weights = positive(net, link_term(net, "traffic", hops[1], 0.0))
    traffic = net.xp.log(((flows * weights).sum(1) + 0.5) / 6)
    to_iots = sized(net, seen, "to_iot", users) * positive(
        net, link_term(net, "to_iot", hops[0], 0.0)
    )
    crowded = net.vector("to_mec_crowding", [0.0])[0] * traffic[:, None]
    to_mecs = link_term(net, "to_mec", hops[1], 0.0) + crowded
    to_mecs = (flows * positive(net, to_mecs)).swapaxes(1, 2)
    total = (to_iots.sum(-1) + to_mecs.sum(-1))[..., None] + 0.01
    return (to_iots @ seen.iots + to_mecs @ seen.mecs + 0.01 * uavs) / total, traffic


def _repriced(
    net: Layers, seen: Topology, at: int, memory: Tensor, loads: Tensor, counts: Tensor
) -> Tensor:
    """A small recurrent network per server. At first it only raises a busy server's price."""
    xp, loads, counts = net.xp, of_capacity(seen, loads), of_capacity(seen, counts)
    busy, crowded = 4 * (loads[..., None] - 0.7), 4 * (counts - loads)[..., None]
    inputs = [busy, crowded, xp.tanh(0.5 * memory), 0 * busy + at / ROUNDS, server_kinds(seen)]
    inputs = xp.concatenate(inputs, -1)
    change = perceptron(net, "price", inputs, _HIDDEN, 4, 0.01)
    change = change + net.vector("balance", [0.2, 0.0, 0.0, 0.0]) * xp.tanh(0.5 * busy)
    return memory + net.vector("price_step", np.ones(ROUNDS))[at] * change


class Turns(NamedTuple):
    """A clustering with its IoTs in the order in which they choose."""

    order: Tensor  # (N, I) the IoT of each turn
    routes: Tensor  # (N, I, J, 1 + M) the log probability of each route, given the server
    links: Tensor  # (N, I, J) the logit that the links give each server
    prices: Tensor  # (N, I, J)
    rates: Tensor  # (N, I, J) as shares of each server's capacity; (N, I, 1) for equal nodes
    mean_rates: Tensor  # likewise
    kinds: Tensor  # (N, I, J, 2) of `server_kinds`
    later_loads: Tensor  # (N, I, J) what the IoTs of later turns are expected to bring
    later_counts: Tensor  # (N, I, J)


def turns_of(net: Layers, seen: Topology, found: Clustering) -> Turns:
    """Sort the IoTs by their largest share of one server."""
    xp, by_server = net.xp, found.shares.sum(2).swapaxes(1, 2)
    order = xp.argsort(((1 - by_server) * by_server).sum(-1), 1)
    at = np.arange(len(order))[:, None], order
    logits = -xp.exp(net.vector("choice_sharpness", [1.5])[0]) * xp.moveaxis(found.costs, 3, 1)[at]
    routes = net.log_softmax(logits, 3)
    rates, shares = of_capacity(seen, seen.rates[at][..., None]), by_server[at]
    loads, counts = (x.sum(1)[:, None] - x.cumsum(1) for x in (shares * rates, shares))
    links = (xp.exp(routes) * logits).sum(-1)
    mean_rates = 0 * rates + rates.mean(1)[:, None]
    prices, kinds = found.prices.swapaxes(1, 2)[at], server_kinds(seen)[:, None]
    kinds = xp.broadcast_to(kinds, (*links.shape, kinds.shape[-1]))
    return Turns(order, routes, links, prices, rates, mean_rates, kinds, loads, counts)


def server_logits(net: Layers, turn: Turns, loads: Tensor, counts: Tensor) -> Tensor:
    """(..., J) for one turn or for all, given the loads and counts of earlier turns."""
    xp, after = net.xp, loads + turn.rates
    expected = after + turn.later_loads
    features = joined(
        net,
        *(
            x[..., None]
            for x in (
                4 * (expected - 0.8),
                4 * ((counts + 1 + turn.later_counts) * turn.mean_rates - expected),
                0.5 * xp.log((1 - after).clip(min=1e-3)) + 0.5,
                turn.rates / turn.mean_rates - 1,
                xp.tanh(0.5 * turn.prices),
            )
        ),
        turn.kinds,
    )
    learnt = 3 * perceptron(net, "server", features, _HIDDEN, 1, 0.01)[..., 0]
    logits = turn.links - xp.exp(net.vector("price_sharpness", [1.5])[0]) * turn.prices + learnt
    return xp.where(after < _FULL, logits.clip(min=0.5 * _MASKED), _MASKED - after)


class Links(NamedTuple):
    """Which links some decisions use, as zeros and ones."""

    at_server: Tensor  # (N, J, I)
    users: Tensor  # (N, M, I)
    flows: Tensor  # (N, J, M) the IoTs on each second hop, by their sizes
    direct: Tensor  # (N, I) the length of an IoT's direct link, or 0 if it is relayed


def links_of(
    net: Layers, seen: Topology, direct: Tensor, n_uavs: int, servers: Tensor, routes: Tensor
) -> Links:
    """From each IoT's server and route (N, I), and the lengths (N, J, I) of all direct links."""
    zero = 0 * seen.rates[:, None]
    at_server = zero + (servers[:, None] == net.xp.arange(direct.shape[1])[:, None])
    users = zero + (routes[:, None] == 1 + net.xp.arange(n_uavs)[:, None])
    lengths = (at_server * direct).sum(1) * (1 - users.sum(1))
    flows = at_server @ sized(net, seen, "flow", users).swapaxes(1, 2)
    return Links(at_server, users, flows, lengths)


def band_and_power(net: Layers, seen: Topology, uavs: Tensor, links: Links) -> Tensor:
    """(N, I, 2) The means of each IoT's key in the order of sub-bands, and of its log power."""
    xp, (first, second) = net.xp, hop_lengths(net, seen, uavs)
    first, second = (links.users * first).sum(1), (links.at_server * (second @ links.users)).sum(1)
    features = [first, second, links.direct]
    log_power = link_term(net, "power", second.clip(min=0.01), 0.0)
    if seen.nodes:
        features.append(xp.log(seen.nodes.sizes))
        log_power = log_power + net.vector("power_size", [0.0])[0] * features[-1]
    key = perceptron(net, "band", xp.stack(features, -1), _HIDDEN // 2, 1, 0.1)
    return xp.stack([key[..., 0], log_power], -1)


def log_shares(net: Layers, seen: Topology, uavs: Tensor, links: Links) -> Tensor:
    """(N, M) The logarithm of each UAV's share of its budget, before it is limited to 1.

    A share is a product of learnt powers of the number of second hops and of their mean length.
    """
    counts = links.flows.sum(1)
    lengths = (links.flows * hop_lengths(net, seen, uavs)[1]).sum(1) / counts.clip(min=1)
    features = net.xp.log(net.xp.stack([counts.clip(min=1) / 6, lengths.clip(min=0.1)], -1))
    return net.dense(SHARE_HEAD, features, 1, 0.001)[..., 0]


def sets_shares(net: NumpyLayers) -> bool:
    """Whether trained weights have the head of `log_shares`. Others spend the whole budgets."""
    return SHARE_HEAD in net


def estimated_cost(net: Layers, seen: Topology, uavs: Tensor, links: Links) -> Tensor:
    """(N,) The logarithm of each decision's cost, up to a constant, as learnt from the rewards."""
    xp, (first, second) = net.xp, hop_lengths(net, seen, uavs)
    first_costs = links.users * positive(net, link_term(net, "value_first", first, 2.0))
    total = sized(net, seen, "value_first", first_costs).sum((1, 2))
    direct = positive(net, 3 * link_term(net, "value_direct", links.direct.clip(min=0.01), 2 / 3))
    total = total + (sized(net, seen, "value_direct", direct) * (links.direct > 0)).sum(1)
    flows = links.at_server @ sized(net, seen, "value_flow", links.users).swapaxes(1, 2)
    traffic = (flows * positive(net, link_term(net, "value_second", second, 1.0))).sum(1)
    total = total + 6 * positive(net, link_term(net, "value_uav", traffic / 6 + 1e-3, 1.0)).sum(1)
    loads = of_capacity(seen, (links.at_server * seen.rates[:, None]).sum(-1))
    fullness = xp.stack([4 * (loads - 0.7), xp.log((1 - loads).clip(min=1e-4)) + 1], -1)
    fullness, counts = joined(net, fullness, server_kinds(seen)), links.at_server.sum(-1)
    each = positive(net, perceptron(net, "value_mec", fullness, _HIDDEN, 1, 0.1)[..., 0] - 1.5)
    return xp.log((total + (counts * each).sum(1)) / seen.rates.shape[1])


def prefer_relays(weights: dict[str, Tensor], _env: EnvDescription) -> None:
    """The control: blockage makes a direct link dearer than a relay's hop."""
    weights["direct"][0] = 1.0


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
    iots, mecs, rates = scale * seen["iot_xy"], scale * seen["mec_xy"], mean_capacity_shares(seen)
    altitude = env.parameters.uav_altitude_m / unit
    return Topology(iots, mecs, rates.clip(min=1e-9), altitude, nodes_of(np, seen))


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
    p: Parameters,
    unit: float,
    uavs: Tensor,
    servers: Tensor,
    routes: Tensor,
    own: Tensor,
    spent: Tensor | None = None,
) -> Tensor:
    """The environment's actions, with any batch axes. `own` holds sub-band keys and log powers.

    The k-th lowest key gets the k-th best sub-band, and a UAV's power is a softmax over its IoTs.
    `spent` (..., M) holds the `log_shares`, unless every UAV spends its whole budget.
    """
    on_route = routes[..., None] == np.arange(1 + p.n_uavs)
    claims = np.exp(own[..., 1].clip(-10, 10))
    totals = np.take_along_axis((claims[..., None] * on_route).sum(-2), routes, -1)
    if spent is not None:
        shares = np.exp(spent.clip(math.log(LEAST_SHARE), 0))
        claims = claims * np.where(
            routes > 0, (shares[..., None, :] * on_route[..., 1:]).sum(-1), 1
        )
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
    net: NumpyLayers, env: EnvDescription, unit: float, observations: Tensor, count: int
) -> Tensor:
    """(n, count, size) The most likely actions from `count` starts. The first is the one pass."""
    p, starts = env.parameters, max(count, _STARTS)
    draws = np.random.default_rng(0).random((starts, p.n_uavs))
    seen = topology_of(env, observations, unit).repeated(starts)
    uavs = first_positions(seen, np.tile(draws, (len(observations), 1)))
    found = cluster(net, seen, uavs, min(1 + p.n_iots // _IOTS_PER_REPEAT, _MOST_REPEATS))
    turns = turns_of(net, seen, found)
    no_noise = np.broadcast_to(np.float32(0), (len(uavs), 1, p.n_iots, p.n_mecs + 1 + p.n_uavs))
    servers, routes = (by_iot(turns.order, x)[:, 0] for x in choose(net, turns, no_noise))
    uavs, links = found.uavs, links_of(net, seen, found.direct, p.n_uavs, servers, routes)
    for _ in range(_LAST_MOVES):
        uavs = centres(net, seen, uavs, hop_lengths(net, seen, uavs), links.users, links.flows)[0]
    costs = estimated_cost(net, seen, uavs, links).reshape(-1, starts)
    costs[np.arange(len(costs)), costs[:, :_STARTS].argmin(1)] = -np.inf
    rows = costs.argsort(1)[:, :count] + starts * np.arange(len(costs))[:, None]
    own = band_and_power(net, seen, uavs, links)
    spent = log_shares(net, seen, uavs, links)[rows] if sets_shares(net) else None
    return flat_actions(p, unit, uavs[rows], servers[rows], routes[rows], own[rows], spent)


def best_actions(
    net: NumpyLayers, env: EnvDescription, unit: float, observations: Tensor, samples: int
) -> Singles:
    """(n, size) One pass, or for several samples the candidate of least exact mean delay."""
    p = env.parameters
    each = max(samples, _STARTS) * choice_count(p)
    parts = np.array_split(observations, -(-len(observations) // max(_MOST_CHOICES // each, 1)))
    actions = np.concatenate([candidate_actions(net, env, unit, part, samples) for part in parts])
    if samples == 1:
        return actions[:, 0]
    scorer, best = _scorer(p, samples), []
    for observation, candidates in zip(observations, actions, strict=True):
        try:
            scenario = observed_scenario(p, split(env.blocks, observation))
        except InputError:  # It is blind to the servers that this load needs.
            best.append(candidates[0])
            continue
        scorer.reset(options={"scenario": scenario})
        best.append(candidates[scorer.step(candidates)[4]["mean_delay_s"].argmin()])
    return np.array(best)


@lru_cache(maxsize=4)
def _scorer(p: Parameters, samples: int) -> JointVectorEnv:
    return JointVectorEnv(samples, parameters=p, sampler=Scenario.sample, threads=1)
