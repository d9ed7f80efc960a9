"""The two ways to solve the convex subproblems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdd_agent.pdd.association import Association, solve_association
from pdd_agent.pdd.relays import solve_relays
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import Model
from thz_gym.responses.power import share_power
from thz_gym.support.messages import InputError, unknown_name


class Backend(NamedTuple):
    """A solver for each of (SP1), (SP2) and (SP4.1)."""

    relays: Callable[[Floats, Floats, Floats, Floats], Floats]
    power: Callable[[Model, Floats, Floats], Floats]
    association: Callable[[Association, Floats], Floats]


def theorem2_powers_w(model: Model, gain: Floats, weight: Floats) -> Floats:
    """P of shape (I, M), for links of gain γ that count with these weights."""
    power_w = np.empty(weight.T.shape)
    for gains, weights, row in zip(gain.T.copy(), weight.T.copy(), power_w, strict=True):
        share_power(model, gains, weights, row)
    return power_w.T.copy()


KERNELS = Backend(solve_relays, theorem2_powers_w, solve_association)


def backend_named(name: str) -> Backend:
    """`kernels` or `cvxpy`."""
    if name == "kernels":
        return KERNELS
    if name == "cvxpy":
        from pdd_agent.pdd import cvxpy_backend as convex

        return Backend(convex.solve_relays, convex.solve_power, convex.solve_association)
    raise InputError(unknown_name("backend", name, ("kernels", "cvxpy")))
