"""What Placement and Mobile share: an action moves each UAV, and may set its power."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from thz_gym.envs.blocks import Blocks, spans_of
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.state import Singles
from thz_gym.envs.flight import NO_ACTIONS
from thz_gym.envs.power import POWER_BLOCK, WHOLE_BUDGETS, shares_of
from thz_gym.model.arrays import Ints
from thz_gym.support.messages import require_flag


class MovingBatch(Batch):
    """With `power_control`, each UAV's move is followed by its share of its budget."""

    own_keywords: ClassVar[tuple[str, ...]] = ("power_control",)
    power_control = False
    power_shares = WHOLE_BUDGETS  # (n, M) with `power_control`

    def __init__(self, n: int, power_control: bool = False, **settings: Any) -> None:
        require_flag("power_control", power_control)
        self.power_control = power_control
        super().__init__(n, **settings)
        if power_control:
            self.power_shares = np.ones((n, self.parameters.n_uavs))
            self._shares_at = int(self.spans[POWER_BLOCK]["start"])
            self.spans = spans_of(self.kernel_blocks())  # Other spans would compile another kernel.

    @abstractmethod
    def kernel_blocks(self) -> Blocks:
        """The blocks that `advance` writes."""

    @abstractmethod
    def advance(self, rows: Ints, moves: Singles, starting: bool) -> None:
        """Start these rows, or else play `moves[rows]`, under their `power_shares`."""

    def observation_blocks(self) -> Blocks:
        shares = {POWER_BLOCK: (self.parameters.n_uavs,)} if self.power_control else {}
        return {**self.kernel_blocks(), **shares}

    def actions(self) -> spaces.Space[Any]:
        size = (3 if self.power_control else 2) * self.parameters.n_uavs
        return spaces.Box(-1.0, 1.0, (size,), np.float32)

    def start(self, rows: Ints) -> None:
        if self.power_control:
            self._set_shares(rows, 1.0)
        self.advance(rows, NO_ACTIONS, True)

    def step(self, rows: Ints, actions: Singles) -> None:
        if self.power_control:
            n, n_uavs = self.power_shares.shape
            by_uav = actions.reshape(n, n_uavs, 3)
            self._set_shares(rows, shares_of(by_uav[rows, :, 2].astype(np.float64)))
            actions = by_uav[..., :2].copy().reshape(n, 2 * n_uavs)
        self.advance(rows, actions, False)

    def _set_shares(self, rows: Ints, shares: Any) -> None:
        block = slice(self._shares_at, self._shares_at + self.parameters.n_uavs)
        self.power_shares[rows] = self.state.observation[rows, block] = shares
