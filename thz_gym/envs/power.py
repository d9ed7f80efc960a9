"""Power control: the share of its budget that each UAV spends, in actions and observations."""

import numpy as np

from thz_gym.compiled import inline_kernel
from thz_gym.inner_solver.solver import SolverWorkspace
from thz_gym.model.arrays import Floats

POWER_BLOCK = "uav_power_share"
"""The name of the observation's block, of shape (M,)."""

LEAST_SHARE = 0.01
"""A relayed IoT needs some power, so a lower share counts as this one."""

WHOLE_BUDGETS: Floats = np.empty((0, 0))
"""In place of the shares (n, M) of a batch in which every UAV spends its whole budget."""


def shares_of(actions: Floats) -> Floats:
    """The share (1 + a) / 2 that each entry a of an action asks for."""
    shares: Floats = np.clip(0.5 * (1.0 + actions), LEAST_SHARE, 1.0)
    return shares


@inline_kernel
def load_shares(shares: Floats, row: int, work: SolverWorkspace) -> None:
    """Give the inner solver one episode's row of the shares."""
    for uav in range(shares.shape[1]):
        work.power_share[uav] = shares[row, uav]
