"""The observation blocks of unequal nodes. An environment with equal nodes has none of them.

A node's value x is shown as x / (x + mean), with the mean over its topology, so a mean node is 0.5.
`node_means` has the three means. So a scenario looks the same in every environment that plays it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thz_gym.envs.blocks import Blocks, split
from thz_gym.envs.core.state import State
from thz_gym.model.arrays import Floats, Ints, Servers
from thz_gym.model.constants import model_of
from thz_gym.model.nodes import per_node, servers_of
from thz_gym.model.parameters import Parameters
from thz_gym.physics.queueing import STABLE_SHARE

SIZE, UNITS, CAPACITY, MEANS = "task_size", "mec_units", "mec_capacity", "node_means"
_DIGITS = 10.0  # A mean m is shown as d / (|d| + this), with d = log₁₀ m.
_STEP = 2.0**-23  # float32 rounds a value by less than this share.


def node_blocks(p: Parameters) -> Blocks:
    """The blocks that `put_nodes` writes."""
    blocks = {SIZE: (p.n_iots,), UNITS: (p.n_mecs,), CAPACITY: (p.n_mecs,), MEANS: (3,)}
    return blocks if p.unequal else {}


def put_nodes(blocks: Blocks, state: State, rows: Ints) -> None:
    """Write them for these rows. They hold for a whole episode."""
    seen = split(blocks, state.observation)
    for name, values in _shown(state.task_bits[rows], state.servers[rows]).items():
        seen[name][rows] = values


def _shown(task_bits: Floats, servers: Servers) -> dict[str, Floats]:
    own = {SIZE: task_bits, UNITS: servers["units"], CAPACITY: servers["max_load_per_s"]}
    means = {name: values.mean(axis=1, keepdims=True) for name, values in own.items()}
    digits = np.log10(np.hstack(list(means.values())))
    shown = {name: values / (values + means[name]) for name, values in own.items()}
    return shown | {MEANS: digits / (np.abs(digits) + _DIGITS)}


def multiples(observed: Any) -> Any:
    """A block of single nodes as multiples of the mean node, under NumPy or torch."""
    kept = observed.clip(1e-30, 1 - _STEP)
    return kept / (1 - kept)


def mean_capacity_shares(seen: Mapping[str, Any]) -> Any:
    """The block `rate` as shares of the mean server's capacity, in place of the largest one's."""
    if CAPACITY not in seen:
        return seen["rate"]
    return seen["rate"] * multiples(seen[CAPACITY].max(axis=-1, keepdims=True))


def other_nodes(p: Parameters, seen: Mapping[str, Any]) -> dict[str, Any]:
    """Blocks of n observations under `p`, for a policy of the other kind of environment.

    Equal nodes gain their blocks. Unequal servers count as mean ones, whatever else is left out.
    """
    if p.unequal:
        return {**seen, "rate": mean_capacity_shares(seen).clip(max=1)}
    shown, n = _shown(per_node(p, "task_bits")[None], servers_of(p)[None]), len(seen["rate"])
    return {**seen, **{name: x.astype(np.float32).repeat(n, 0) for name, x in shown.items()}}


def observed_nodes(p: Parameters, seen: Mapping[str, Floats]) -> dict[str, Floats]:
    """The keywords of `Scenario`, after the positions, that one observation shows.

    Rates are rounded down and capacities up, so that a load that just fits still does.
    """
    shares = np.maximum(seen["rate"], 1e-45)
    if not p.unequal:
        return {"arrival_rate_per_s": shares * model_of(p).mean_max_load_per_s * (1 - _STEP)}
    bits, units, max_load_per_s = 10 ** (_DIGITS * seen[MEANS] / (1 - np.abs(seen[MEANS])))
    units = np.maximum(np.rint(multiples(seen[UNITS]) * units), 1)
    largest_per_s = multiples(seen[CAPACITY].max() * (1 - _STEP)) * max_load_per_s
    capacity_per_s = multiples(seen[CAPACITY] * (1 + _STEP)) * max_load_per_s / STABLE_SHARE
    return {
        "arrival_rate_per_s": shares * largest_per_s * (1 - _STEP),
        "computing_units": units,
        "service_rate_per_s": capacity_per_s / units,
        "task_bits": multiples(seen[SIZE]) * bits,
    }
