"""Each server's units and service rate, and each IoT's task size: as given, or drawn."""

from functools import lru_cache
from typing import Any

import numpy as np

from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import SERVER_SPEC, Floats, Servers
from thz_gym.model.parameters import PER_NODE, Parameters
from thz_gym.physics.queueing import STABLE_SHARE, capacity_per_s


def per_node(p: Parameters, name: str) -> Any:
    """One of `PER_NODE` as floats, with a value for each node. A spread is not drawn."""
    values = np.empty(getattr(p, PER_NODE[name].counted_by))
    values[:] = getattr(p, name)
    return values


def servers_of(p: Parameters) -> Servers:
    """(J,) A new array of the servers of these parameters. A spread is not drawn."""
    return _servers(p.n_mecs, p.computing_units, p.service_rate_per_s).copy()


@lru_cache(maxsize=64)
def _servers(n_mecs: int, units: Any, service_rate_per_s: Any) -> Servers:
    return _filled(np.empty(n_mecs, SERVER_SPEC), units, service_rate_per_s)


def _filled(servers: Servers, units: Any, service_rate_per_s: Any) -> Servers:
    servers["units"], servers["service_rate_per_s"] = units, service_rate_per_s
    servers["max_load_per_s"] = capacities_per_s(servers) * STABLE_SHARE
    return servers


def capacities_per_s(servers: Servers) -> Floats:
    """Each server's sμ."""
    each_per_s: Floats = capacity_per_s(servers["units"], servers["service_rate_per_s"])
    return each_per_s


@inline_kernel
def largest_load_per_s(servers: Servers) -> float:
    """The most that any one of these servers can carry."""
    largest_per_s = 0.0
    for mec in range(len(servers)):
        largest_per_s = max(largest_per_s, servers[mec].max_load_per_s)
    return largest_per_s


def node_values(task_bits: Floats, servers: Servers) -> dict[str, Any]:
    """Each of `PER_NODE`, by name."""
    return {
        "computing_units": servers["units"],
        "service_rate_per_s": servers["service_rate_per_s"],
        "task_bits": task_bits,
    }


def node_draws(p: Parameters) -> int:
    """How many uniform numbers `drawn_nodes` takes."""
    return (p.n_iots + 2 * p.n_mecs) * p.unequal


def drawn_nodes(p: Parameters, draws: Floats) -> tuple[Floats, Servers]:
    """Task sizes (..., I) and servers (..., J), from `node_draws` numbers of [0, 1) in each row.

    Values are uniform within their spread, and are then scaled. So each topology has exactly the
    mean size, the number of units and the total capacity of equal nodes.
    """
    sizes, of_units, of_rates = np.split(2 * draws - 1, [p.n_iots, p.n_iots + p.n_mecs], axis=-1)
    bits = per_node(p, "task_bits") * _mean_one(1 + p.task_bits_spread * sizes, np.ones_like(sizes))
    units = np.broadcast_to(per_node(p, "computing_units"), of_units.shape)
    if p.computing_units_spread:  # Each has one unit. Rounding a running sum shares out the rest.
        further = np.maximum(units * (1 + p.computing_units_spread * of_units) - 1, 1e-9)
        ends = np.rint(further.cumsum(-1) * (_total(units - 1) / _total(further)))
        units = 1 + np.diff(ends, prepend=0.0)
    factors = _mean_one(1 + p.service_rate_spread * of_rates, units)
    servers = np.empty(units.shape, SERVER_SPEC)
    return bits, _filled(servers, units, per_node(p, "service_rate_per_s") * factors)


def _mean_one(factors: Floats, weights: Floats) -> Floats:
    return factors * (_total(weights) / _total(weights * factors))


def _total(values: Floats) -> Floats:
    """Of each row, added in order, so that a row gives the same sum in any batch."""
    return values.cumsum(-1)[..., -1:]
