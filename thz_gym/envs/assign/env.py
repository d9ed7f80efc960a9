"""`THzMEC-Assign-v0`: choose a server and a route for one IoT at a time."""

from typing import Any

import numpy as np
from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv

from thz_gym.compiled import kernel
from thz_gym.envs.assign.dynamics import empty_workspace, place_iot, reserve_first, respond
from thz_gym.envs.assign.observation import allowed_action, blocks, masks_of, observe
from thz_gym.envs.blocks import Blocks, Spans
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.cost import keep_score
from thz_gym.envs.flight import fill_start
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.model.arrays import Bools, Ints
from thz_gym.model.constants import Model

_NO_ACTIONS = np.empty(0, np.int64)


@kernel
def _step(
    model: Model,
    lookup: DelayLookup,
    spans: Spans,
    state: State,
    rows: Ints,
    actions: Ints,
    starting: bool,
) -> None:
    work = empty_workspace(model, layout_at(state, len(state.steps) - 1))
    for row in rows:
        layout, plan, before_s = layout_at(state, row), plan_at(state, row), state.cost_s[row]
        observation = state.observation[row]
        if starting:
            fill_start(model, layout.iot_xy_m, plan.uav_xy_m)
            reserve_first(lookup, layout, plan)
        else:
            action = allowed_action(observation, spans, actions[row])
            place_iot(model, layout, plan, state.steps[row], action, work)
            state.steps[row] += 1
        placed = state.steps[row]
        keep_score(state, row, respond(model, lookup, layout, plan, placed, work), work.delays)
        state.reward[row] = before_s - state.cost_s[row]
        observe(model, lookup, layout, plan, placed, work, observation, spans)


class AssignBatch(Batch):
    """The episodes of `AssignEnv`."""

    base_id = "THzMEC-Assign-v0"
    episode_methods = ("action_masks",)

    @property
    def horizon(self) -> int:  # type: ignore[override]
        return self.parameters.n_iots

    def observation_blocks(self) -> Blocks:
        return blocks(self.parameters)

    def actions(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.parameters.n_mecs * (1 + self.parameters.n_uavs))

    def start(self, rows: Ints) -> None:
        _step(self.model, self.lookup, self.spans, self.state, rows, _NO_ACTIONS, True)

    def step(self, rows: Ints, actions: Ints) -> None:
        _step(self.model, self.lookup, self.spans, self.state, rows, actions, False)

    def action_masks(self, rows: int | slice) -> Bools:
        """Which actions these rows allow now."""
        return masks_of(self.blocks, self.state.observation[rows])


class AssignEnv(SingleEnv, Env[Singles, Any]):
    """The agent places the IoTs in order. Positions, power and sub-bands follow as best responses.

    Until its turn, an IoT has a reserved server and its nearest UAV, so `info` always holds a whole
    decision. The UAVs start at the k-means centres, and a chosen one moves at once.

    ## Action Space
    `Discrete(J (1 + M))`: server j by route r is j (1 + M) + r, where route 0 is the direct link
    and route 1 + m is UAV m. `action_masks()` rules out a server that has no room, or would leave
    the waiting IoTs none. A masked action passes to the allowed one of least added delay.

    ## Observation Space
    The blocks of `THzMEC-v0`, then `uav_xy` (M, 2), `time_left` (1,), and:

    - `plan` (I, 2): each IoT's server / J, and its route / (1 + M) or -1 while it waits.
    - `servers` (J, 5): placed IoTs, their share of its capacity, the waiting IoTs nearest to it,
      the closeness of all waiting IoTs, and the queueing delay that this IoT would add.
    - `routes` (1 + M, 3): placed IoTs, waiting IoTs, and the total delay of the second hops.
    - `choices` (J, 1 + M, 4): allowed or not, the added delay, and its first and second hop.

    ## Rewards
    r_t = C_(t-1) - C_t, where the cost C_t is the sum of the first t IoTs' softened delays, as if
    no other IoT existed, divided by I. An episode's rewards add up to minus the final cost.

    ## Episode End
    It terminates when every IoT is placed.

    Examples:
        >>> env = gym.make("THzMEC-Assign-v0")
        >>> observation, info = env.reset(seed=0)
        >>> allowed = np.flatnonzero(env.unwrapped.action_masks())
        >>> observation, reward, terminated, truncated, info = env.step(allowed[0])
    """

    batch_type = AssignBatch
    batch: AssignBatch

    def action_masks(self) -> Bools:
        """Which actions are allowed now. MaskablePPO calls this."""
        self._require_reset()
        return self.batch.action_masks(0)


class AssignVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `AssignEnv`."""

    batch_type = AssignBatch
    batch: AssignBatch

    def action_masks(self) -> Bools:
        """Which actions are allowed now, one row an episode."""
        self._require_reset()
        return self.batch.action_masks(slice(None))
