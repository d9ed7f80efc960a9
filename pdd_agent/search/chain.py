"""The two plans that a run keeps: the one that its next round starts from, and its best."""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.search.problem import SearchProblem
from pdd_agent.search.records import Records
from pdd_agent.search.state import SearchState, copy_positions
from thz_gym.arrays import DIRECT, Floats, Ints, Plan
from thz_gym.compiled import inline_kernel

ACCEPTED, BEST = 0, 1
_CLEAR_GAIN = 0.004  # of one IoT's cost


class Chain(NamedTuple):
    """`ACCEPTED` and `BEST` index the first axis. Fewer late IoTs come before a lower cost."""

    routes: Records  # (2, I)
    uav_xy_m: Floats  # (2, M, 2)
    late: Floats  # (2,) how many IoTs
    cost_s: Floats  # (2,) without penalties
    focus: Ints  # (I,) room for a round's focus


def chain_of(state: SearchState) -> Chain:
    """A chain that will take the first plan offered."""
    routes, xy_m = state.routes[None].repeat(2, 0), state.uav_xy_m[None].repeat(2, 0)
    return Chain(routes, xy_m, np.full(2, np.inf), np.full(2, np.inf), np.arange(routes.shape[1]))


def best_plan(chain: Chain, uav_power_w: float) -> Plan:
    """A copy of the best plan, with the powers that its cost assumes."""
    routes = chain.routes[BEST]
    mec, relay, band = (routes[name].copy() for name in ("mec", "relay", "band"))
    parts = np.maximum(routes["boost"] * routes["weight"], 1e-150)
    shares = np.maximum(parts / np.bincount(relay + 1, parts)[relay + 1], 1e-100)
    power_w = np.where(relay == DIRECT, 0.0, uav_power_w * shares)
    return Plan(chain.uav_xy_m[BEST].copy(), mec, relay, band, power_w)


@inline_kernel
def restore(chain: Chain, state: SearchState) -> None:
    """Go back to the accepted plan. `add_up` must follow."""
    for iot in range(len(state.routes)):
        state.routes[iot] = chain.routes[ACCEPTED, iot]
    copy_positions(chain.uav_xy_m[ACCEPTED], state.uav_xy_m)


@inline_kernel
def offer(
    problem: SearchProblem, state: SearchState, chain: Chain, cost_s: float, tolerance_s: float
) -> bool:
    """Keep the present plan if it is good, just after `add_up`. Say if it is clearly the best."""
    for mec in range(len(state.servers)):
        if state.servers[mec].load_per_s > problem.model.max_load_per_s:
            return False
    cost_s -= state.terms.penalty_s * state.terms.lateness
    late = math.floor(state.terms.lateness + 0.5)
    clear_s = chain.cost_s[BEST] * (1.0 - _CLEAR_GAIN / len(state.routes))
    improved = late < chain.late[BEST] or (late == chain.late[BEST] and cost_s < clear_s)
    for slot in range(2):
        limit_s = chain.cost_s[slot] + (tolerance_s if slot == ACCEPTED else 0.0)
        if late < chain.late[slot] or (late == chain.late[slot] and cost_s < limit_s):
            chain.cost_s[slot], chain.late[slot] = cost_s, late
            for iot in range(len(state.routes)):
                chain.routes[slot, iot] = state.routes[iot]
            copy_positions(state.uav_xy_m, chain.uav_xy_m[slot])
    return bool(improved)
