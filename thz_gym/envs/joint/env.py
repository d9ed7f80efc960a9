"""`THzMEC-v0`: the whole of (P1) in one action."""

from typing import Any

import numpy as np
from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv

from thz_gym.arrays import Ints
from thz_gym.compiled import kernel
from thz_gym.constraints import check_feasible
from thz_gym.decision import Decision
from thz_gym.envs.blocks import Blocks, box_of, size_of
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.cost import keep_score, score
from thz_gym.envs.joint.action import action_blocks, action_of
from thz_gym.envs.joint.dynamics import decode, empty_workspace
from thz_gym.envs.joint.observation import blocks, observe
from thz_gym.envs.joint.reward import reward
from thz_gym.evaluation import empty_delays
from thz_gym.model import Model


@kernel
def _step(model: Model, state: State, rows: Ints, actions: Singles) -> None:
    layout = layout_at(state, len(state.steps) - 1)
    work, delays = empty_workspace(model, layout), empty_delays(layout)
    for row in rows:
        layout, plan = layout_at(state, row), plan_at(state, row)
        decode(model, layout, actions[row], work, plan)
        keep_score(state, row, score(model, layout, plan, delays), delays)
        state.reward[row] = reward(state.cost_s[row])
        state.steps[row] += 1


class JointBatch(Batch):
    """The episodes of `JointEnv`."""

    base_id = "THzMEC-v0"
    starts_with_plan = False
    horizon = 1
    episode_methods = ("action_of",)

    def observation_blocks(self) -> Blocks:
        return blocks(self.parameters)

    def actions(self) -> spaces.Space[Any]:
        return box_of(action_blocks(self.parameters))

    def bytes_per_episode(self) -> int:
        return super().bytes_per_episode() + 16 * size_of(action_blocks(self.parameters))

    def start(self, rows: Ints) -> None:
        observe(self.model, self.spans, self.state, rows)
        if self.needs_first_plan:
            shape = len(self.origin_m), size_of(action_blocks(self.parameters))
            self.step(rows, np.zeros(shape, np.float32))
            self.state.steps[rows] = 0

    def step(self, rows: Ints, actions: Singles) -> None:
        _step(self.model, self.state, rows, actions)

    def action_of(self, row: int, decision: Decision) -> Singles:
        """The action that gives back a feasible `decision` for a row's scenario."""
        check_feasible(self.scenario(row), decision)
        return action_of(self.parameters, decision, self.origin_m[row])


class JointEnv(SingleEnv, Env[Singles, Any]):
    """The paper's problem, with nothing solved for the agent.

    ## Action Space
    A flat `Box(-1, 1)` of these blocks:

    - `uav_xy` (M, 2): positions, with the area from -1 to 1. UAVs too close are nudged apart.
    - `server` (I, J): each IoT takes the server with room that it scores highest. IoTs with a
      higher top score choose first.
    - `route` (I, 1 + M): the highest score picks the direct link (column 0) or a UAV.
    - `band` (U,): the k-th lowest entry gets sub-band k. Entries past the IoTs' hold spare ones.
    - `power` (I,): a value a requests the power P_UAV (1 + a) / 2. If a UAV's requests add up to
      more than P_UAV, they are scaled down.

    ## Observation Space
    `iot_xy` (I, 2), `rate` (I,) as a share of a server's capacity, and `mec_xy` (J, 2).

    ## Rewards
    Minus the cost.

    ## Episode End
    It terminates after one step.

    Examples:
        >>> env = gym.make("THzMEC-v0", n_uavs=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> terminated, info["decision"].uav_xy_m.shape
        (True, (2, 2))
    """

    batch_type = JointBatch
    batch: JointBatch

    def action_of(self, decision: Decision) -> Singles:
        """The action that gives back a feasible `decision` for the current scenario."""
        self._require_reset()
        return self.batch.action_of(0, decision)


class JointVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `JointEnv`."""

    batch_type = JointBatch
