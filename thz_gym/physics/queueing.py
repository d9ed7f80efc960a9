"""A server as an M/M/s queue (Section II-C of the paper). Loads must lie below sμ.

A route is an M/D/1 queue, which the paper leaves out.
"""

from typing import Any

import numpy as np

from thz_gym.compiled import formula
from thz_gym.model.arrays import Real

STABLE_SHARE = 1 - 1e-9
"""The largest share of sμ that counts as stable. Ten rates of 0.8 sum to just under 8 in floats."""


@formula
def capacity_per_s(units: int, service_rate_per_s: Real) -> Real:
    """sμ: the tasks per second that a server completes when all its units are busy."""
    return units * service_rate_per_s


@formula
def erlang_c(units: int, offered: Real) -> Real:
    """The chance that a task must wait, at an offered load of λ/μ.

    Erlang B's recursion needs no factorial, so any s works.
    """
    lost = offered / (1.0 + offered)
    for unit in range(2, units + 1):
        lost = offered * lost / (unit + offered * lost)
        if unit % 64 == 0 and not np.any(lost):  # It stays 0, so many idle units cost nothing.
            break
    return units * lost / (units - offered * (1.0 - lost))


@formula
def erlang_c_bound(units: Any, offered: Real) -> Real:
    """Harel's bound (λ/sμ)^√s on `erlang_c`. It holds for s ≥ 2; at s = 1 it is the exact value."""
    bound: Real = (offered / units) ** (units**0.5)
    return bound


@formula
def _sojourn_s(wait_chance: Real, units: int, service_rate_per_s: float, load_per_s: Real) -> Real:
    spare_per_s = capacity_per_s(units, service_rate_per_s) - load_per_s
    return wait_chance / spare_per_s + 1.0 / service_rate_per_s


@formula
def operation_delay_s(units: int, service_rate_per_s: float, load_per_s: Real) -> Real:
    """t_oper = C / (sμ - λ) + 1/μ: the mean wait plus the mean service."""
    wait_chance = erlang_c(units, load_per_s / service_rate_per_s)
    return _sojourn_s(wait_chance, units, service_rate_per_s, load_per_s)


@formula
def operation_delay_bound_s(units: int, service_rate_per_s: float, load_per_s: Real) -> Real:
    """`operation_delay_s` with `erlang_c_bound` for C, as (SP4.1) has it. Never used in a score."""
    wait_chance = erlang_c_bound(units, load_per_s / service_rate_per_s)
    return _sojourn_s(wait_chance, units, service_rate_per_s, load_per_s)


@formula
def route_wait_s(transfer_s: float, rate_per_s: float) -> float:
    """ρt / (2 (1 - ρ)) with ρ = λt below 1: the mean wait for a route that a task holds for t."""
    load = rate_per_s * transfer_s
    return load * transfer_s / (2.0 * (1.0 - load))
