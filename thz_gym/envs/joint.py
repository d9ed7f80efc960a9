"""`THzMEC-v0`: the whole of (P1) in one action. Any action is turned into a feasible decision."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv

from thz_gym.compiled import inline_kernel, kernel, lean_kernel
from thz_gym.envs.blocks import Blocks, Spans, box_of, put_topology, size_of, split, topology_blocks
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.cost import keep_score, score
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import check_feasible, empty_delays
from thz_gym.model.parameters import Parameters
from thz_gym.responses.association import fill_order, set_servers
from thz_gym.responses.placement import separate

__all__ = ["JointEnv", "JointVectorEnv"]

_LEAST_POWER_SHARE = 1e-8
"""What a power entry of -1 requests, since a relayed IoT needs some power."""


def action_blocks(p: Parameters) -> Blocks:
    """The blocks of an action."""
    return {
        "uav_xy": (p.n_uavs, 2),
        "server": (p.n_iots, p.n_mecs),
        "route": (p.n_iots, p.n_uavs + 1),
        "band": (p.band_count,),
        "power": (p.n_iots,),
    }


def action_of(p: Parameters, decision: Decision, origin_m: Floats) -> Singles:
    """The action that gives back a feasible decision, with its UAVs clipped to the area."""
    action = np.full(size_of(action_blocks(p)), -1.0)
    parts, iots = split(action_blocks(p), action), np.arange(p.n_iots)
    parts["uav_xy"][:] = 2 * (decision.uav_xy_m - origin_m) / p.area_m - 1
    parts["server"][iots, decision.mec] = 1.0
    parts["route"][iots, decision.relay - DIRECT] = 1.0
    spare = np.delete(np.arange(p.band_count), decision.band)
    parts["band"][:] = (2 * np.concatenate([decision.band, spare]) + 1) / p.band_count - 1
    parts["power"][:] = 2 * decision.power_w / p.uav_power_w - 1
    return np.asarray(np.clip(action, -1, 1), np.float32)


class _Workspace(NamedTuple):
    """Working memory for one episode at a time."""

    server_cost: Floats  # (I, J) minus the action's scores
    least_cost: Floats  # (I,)
    iot_order: Ints  # (I,) who chooses a server first
    band_key: Floats  # (U,)
    band_order: Ints  # (U,)
    requested: Floats  # (1 + M,) the share of each route's budget


@kernel
def _empty_workspace(model: Model, layout: Layout) -> _Workspace:
    """Room for episodes of this size."""
    n_iots, n_bands = len(layout.iot_xy_m), len(model.absorption_per_m)
    return _Workspace(
        np.empty((n_iots, len(layout.mec_xy_m))),
        np.empty(n_iots),
        np.empty(n_iots, np.int64),
        np.empty(n_bands),
        np.empty(n_bands, np.int64),
        np.empty(model.n_uavs + 1),
    )


@inline_kernel
def _decode(model: Model, layout: Layout, action: Singles, work: _Workspace, plan: Plan) -> None:
    """Write the plan that an action stands for. The blocks come in `action_blocks`' order."""
    at = _read_positions(model, action, plan)
    at = _read_server_costs(action, at, work.server_cost, work.least_cost)
    fill_order(work.least_cost, work.iot_order)
    set_servers(layout, work.server_cost, work.iot_order, plan.mec)
    at = _read_routes(model, action, at, plan)
    at = _read_bands(action, at, work.band_key, work.band_order, plan)
    _read_powers(model, action, at, work.requested, plan)


@inline_kernel
def _entry(action: Singles, at: int) -> float:
    return min(max(float(np.float64(action[at])), -1.0), 1.0)


@lean_kernel
def _read_positions(model: Model, action: Singles, plan: Plan) -> int:
    for uav in range(model.n_uavs):
        for axis in range(2):
            plan.uav_xy_m[uav, axis] = 0.5 * model.area_m * (1.0 + _entry(action, 2 * uav + axis))
    separate(model, plan.uav_xy_m)
    return 2 * model.n_uavs


@lean_kernel
def _read_server_costs(action: Singles, at: int, cost: Floats, least: Floats) -> int:
    n_iots, n_mecs = cost.shape
    for iot in range(n_iots):
        lowest = 1.0
        for mec in range(n_mecs):
            cost[iot, mec] = -_entry(action, at + iot * n_mecs + mec)
            lowest = min(lowest, cost[iot, mec])
        least[iot] = lowest
    return at + cost.size


@lean_kernel
def _read_routes(model: Model, action: Singles, at: int, plan: Plan) -> int:
    for iot in range(len(plan.relay)):
        choice, highest = DIRECT, _entry(action, at)
        for uav in range(model.n_uavs):
            value = _entry(action, at + 1 + uav)
            choice, highest = (uav if value > highest else choice), max(value, highest)
        plan.relay[iot] = choice
        at += model.n_uavs + 1
    return at


@lean_kernel
def _read_bands(action: Singles, at: int, key: Floats, order: Ints, plan: Plan) -> int:
    for holder in range(len(key)):
        key[holder] = _entry(action, at + holder)
    fill_order(key, order)
    for band in range(len(key)):
        if order[band] < len(plan.band):
            plan.band[order[band]] = band
    return at + len(key)


@lean_kernel
def _read_powers(model: Model, action: Singles, at: int, requested: Floats, plan: Plan) -> None:
    for route in range(len(requested)):
        requested[route] = 0.0
    for iot in range(len(plan.relay)):
        plan.power_w[iot] = max(0.5 * (1.0 + _entry(action, at + iot)), _LEAST_POWER_SHARE)
        requested[plan.relay[iot] - DIRECT] += plan.power_w[iot]
    for route in range(len(requested)):
        requested[route] = model.uav_power_w / max(requested[route], 1.0) if route else 0.0
    for iot in range(len(plan.relay)):
        plan.power_w[iot] *= requested[plan.relay[iot] - DIRECT]


@kernel
def _observe(model: Model, spans: Spans, state: State, rows: Ints) -> None:
    """Write the observation of each of these episodes."""
    for row in rows:
        put_topology(model, layout_at(state, row), state.observation[row], spans)


@kernel
def _step(model: Model, state: State, rows: Ints, actions: Singles) -> None:
    layout = layout_at(state, len(state.steps) - 1)
    work, delays = _empty_workspace(model, layout), empty_delays(layout)
    for row in rows:
        layout, plan = layout_at(state, row), plan_at(state, row)
        _decode(model, layout, actions[row], work, plan)
        keep_score(state, row, score(model, layout, plan, delays), delays)
        state.reward[row] = -state.cost_s[row]
        state.steps[row] += 1


class JointBatch(Batch):
    """The episodes of `JointEnv`."""

    base_id = "THzMEC-v0"
    starts_with_plan = False
    horizon = 1
    episode_methods = ("action_of",)

    def observation_blocks(self) -> Blocks:
        return topology_blocks(self.parameters)

    def actions(self) -> spaces.Space[Any]:
        return box_of(action_blocks(self.parameters))

    def bytes_per_episode(self) -> int:
        return super().bytes_per_episode() + 16 * size_of(action_blocks(self.parameters))

    def start(self, rows: Ints) -> None:
        _observe(self.model, self.spans, self.state, rows)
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
    `iot_xy` (I, 2), `rate` (I,) as a share of the largest server's capacity, and `mec_xy` (J, 2).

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
