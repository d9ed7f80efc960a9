"""`THzMEC-Placement-v0`: fly the UAVs to where they serve best. The inner solver does the rest."""

from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv

from thz_gym.compiled import kernel
from thz_gym.envs.blocks import Blocks, Spans, put_scalar, put_topology, topology_blocks
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.cost import keep_score, score
from thz_gym.envs.flight import fill_start, fly
from thz_gym.envs.moving import MovingBatch
from thz_gym.envs.power import load_shares
from thz_gym.envs.uavs import put_uavs, uav_blocks
from thz_gym.inner_solver.descent import empty_uav_workspace
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.inner_solver.solver import complete_plan
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.constants import Model

__all__ = ["PlacementEnv", "PlacementVectorEnv"]

MOVES = 12
_REACH = 1 / 8  # of the area's side. An episode can then cross the diagonal.


@kernel
def _step(
    model: Model,
    lookup: DelayLookup,
    spans: Spans,
    state: State,
    rows: Ints,
    moves: Singles,
    shares: Floats,
    starting: bool,
) -> None:
    work = empty_uav_workspace(model, layout_at(state, len(state.steps) - 1))
    for row in rows:
        layout, plan, before_s = layout_at(state, row), plan_at(state, row), state.cost_s[row]
        if starting:
            fill_start(model, layout.iot_xy_m, plan.uav_xy_m)
        else:
            state.steps[row] += 1
            fly(model, plan.uav_xy_m, moves[row], _REACH * model.area_m)
        load_shares(shares, row, work.solver)
        complete_plan(model, lookup, layout, plan, work.solver)
        keep_score(state, row, score(model, layout, plan, work.delays), work.delays)
        cost_s, seen = state.cost_s[row], state.observation[row]
        state.reward[row] = before_s - cost_s
        put_topology(model, layout, seen, spans)
        put_scalar(seen, spans.time_left, 1.0 - state.steps[row] / MOVES)
        put_uavs(model, layout, plan, work, cost_s, seen, spans)


class PlacementBatch(MovingBatch):
    """The episodes of `PlacementEnv`."""

    base_id = "THzMEC-Placement-v0"
    horizon = MOVES

    def __init__(self, n: int, **settings: Any) -> None:
        super().__init__(n, **settings)
        self.reach_m = _REACH * self.parameters.area_m

    def kernel_blocks(self) -> Blocks:
        p = self.parameters
        return {**topology_blocks(p), "time_left": (1,), **uav_blocks(p)}

    def advance(self, rows: Ints, moves: Singles, starting: bool) -> None:
        rules = self.model, self.lookup, self.spans
        _step(*rules, self.state, rows, moves, self.power_shares, starting)


class PlacementEnv(SingleEnv, Env[Singles, Any]):
    """The UAVs make 12 moves from the IoTs' k-means centres. The inner solver does the rest.

    ## Action Space
    `Box(-1, 1, (2M,))`: each UAV's move along x and y, in eighths of the area's side. A move longer
    than 1 is shortened to 1.

    With `power_control=True` it is `(3M,)`: a third entry a for each UAV, which then spends the
    share (1 + a) / 2 of its power budget, but at least 0.01.

    ## Observation Space
    The blocks of `THzMEC-v0`, then `time_left` (1,), `uav_xy` (M, 2), and:

    - `uav_offsets` (M, 5, 2): from each UAV to the weighted mean of its IoTs, that of their
      servers, the slowest IoT of all, the nearest server, and the nearest other UAV.
    - `uav_shares` (M, 3): its count of IoTs and their delay, with 0.5 for an even share, and the
      servers' share of the weights above.
    - `cost` (1,): c / (c + 5 s).
    - `uav_power_share` (M,), only with `power_control`: the latest shares, which start at 1.

    ## Rewards
    The fall in cost. An episode's rewards add up to the cost at the start minus that at the end.

    ## Episode End
    It terminates after 12 moves.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0", n_uavs=2)
        >>> observation, info = env.reset(seed=0)
        >>> east_and_north = np.array([0.1, 0.0, 0.0, 0.1])  # 5 m each, for UAV 0 and UAV 1.
        >>> observation, reward, terminated, truncated, info = env.step(east_and_north)
    """

    batch_type = PlacementBatch


class PlacementVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `PlacementEnv`."""

    batch_type = PlacementBatch
