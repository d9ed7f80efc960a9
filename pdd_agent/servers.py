"""The total computation delay of a server's IoTs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.constants import Model
from thz_gym.model.links import server_delay_s


@inline_kernel
def server_cost_s(model: Model, count: float, load_per_s: float) -> float:
    """The total computation delay of a server's IoTs; infinite if they overload it."""
    if load_per_s > model.max_load_per_s:
        return math.inf
    return count * server_delay_s(model, load_per_s)


def servers_cost_s(model: Model, count: ArrayLike, load_per_s: ArrayLike) -> Floats:
    """`server_cost_s` for arrays that broadcast together."""
    shape = np.broadcast(count, load_per_s).shape
    counts, loads, cost_s = np.empty(shape), np.empty(shape), np.empty(shape)
    counts[...], loads[...] = count, load_per_s
    _fill_costs(model, counts.ravel(), loads.ravel(), cost_s.ravel())
    return cost_s


@lean_kernel
def _fill_costs(model: Model, count: Floats, load_per_s: Floats, cost_s: Floats) -> None:
    for at in range(len(cost_s)):
        cost_s[at] = server_cost_s(model, count[at], load_per_s[at])


@inline_kernel
def exchange(
    rate_per_s: Floats, link_s: Floats, mec: Ints, iot: int, other: int
) -> tuple[int, float, float, float]:
    """What follows if two IoTs exchange servers. An `other` of -1 - j is a vacancy at server j.

    It returns the server that `iot` goes to, the count and the load that this server gains, and
    the change in the links' costs `link_s` (I, J).
    """
    here, there = mec[iot], -1 - other if other < 0 else mec[other]
    change_s = link_s[iot, there] - link_s[iot, here]
    if other < 0:
        return there, 1.0, rate_per_s[iot], change_s
    change_s += link_s[other, here] - link_s[other, there]
    return there, 0.0, rate_per_s[iot] - rate_per_s[other], change_s
