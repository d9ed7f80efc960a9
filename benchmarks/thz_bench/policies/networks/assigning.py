"""The network for Assign: the same small one scores each pair of a server and a route."""

from collections.abc import Mapping

from thz_bench.policies.networks.layers import STEEP, Layers, Tensor, joined, nodes_of, perceptron
from thz_gym.envs.core.description import EnvDescription
from thz_gym.model.parameters import Parameters

_WIDTH = 32


def assigning(net: Layers, p: Parameters, seen: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Each choice sees its own delays, its server, its route, and the mean over all of each."""
    turn, servers = 2 * seen["time_left"][:, None] - 1, 4 * seen["servers"] - 2
    if nodes := nodes_of(net.xp, seen):  # This IoT's size, and how much more the others will send.
        waiting = 1.0 * (seen["plan"][..., 1] < 0)
        own = (waiting.cumsum(1) * waiting == 1) * net.xp.log(nodes.sizes)
        sizes = net.xp.stack([own, waiting * (nodes.sizes - 1) * 4 / p.n_iots], -1).sum(1)
        turn, servers = joined(net, turn, sizes[:, None]), joined(net, servers, nodes.servers)
    routes = seen["routes"]
    direct = net.xp.concatenate([routes[:, :1, :1] * 0 + 1, routes[:, 1:, :1] * 0], 1)
    servers = joined(net, servers, turn)
    servers = net.relu(net.dense("server", servers, _WIDTH))
    routes = net.relu(net.dense("route", joined(net, 4 * routes - 2, direct, turn), _WIDTH))
    whole = net.relu(net.dense("whole", joined(net, servers.mean(1), routes.mean(1)), _WIDTH))
    by_server = net.dense("by_server", joined(net, servers, whole[:, None]), _WIDTH)
    by_route = net.dense("by_route", routes, _WIDTH)
    delays = seen["choices"][..., 1:]
    delays = delays / (1.2 - delays)  # Nearly seconds again, in fives, but bounded.
    choices = net.relu(
        net.dense("choice", 2 * delays, _WIDTH) + by_server[:, :, None] + by_route[:, None]
    )
    scores = net.dense("score", choices, 1, gain=0.01) + net.dense("delays", delays, 1, gain=0.01)
    value = perceptron(net, "value", joined(net, whole, choices.mean((1, 2))), 2 * _WIDTH, 1, 0.3)
    return 10 * scores.reshape((-1, p.n_mecs * (1 + p.n_uavs))), value


def add_least_delay(weights: dict[str, Tensor], _env: EnvDescription) -> None:
    """The control: each IoT takes the choice that adds the least delay."""
    weights["delays.weight"][0, 0] = -STEEP
