"""`THzMEC-Mobile-v0`: follow groups of moving IoTs within a top speed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Env
from gymnasium.vector import VectorEnv

from thz_gym.compiled import kernel, lean_kernel
from thz_gym.envs.blocks import (
    Blocks,
    Spans,
    end_block,
    put,
    put_rates,
    put_topology,
    topology_blocks,
)
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.core.topologies import Generators
from thz_gym.envs.core.validation import require_playable, require_stored_episode
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.cost import keep_score, score
from thz_gym.envs.flight import fill_start, fly
from thz_gym.envs.mobile.mobility import Motion, fill_movement
from thz_gym.envs.mobile.track import Track
from thz_gym.envs.moving import MovingBatch
from thz_gym.envs.power import load_shares
from thz_gym.envs.uavs import put_uavs, uav_blocks
from thz_gym.inner_solver.descent import empty_uav_workspace
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.inner_solver.solver import complete_plan
from thz_gym.model.arrays import Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.scenario import Scenario, nodes_in


class Frames(NamedTuple):
    """n tracks: the start, then each of T slots."""

    iot_xy_m: Floats  # (n, 1 + T, I, 2)
    rate_per_s: Floats  # (n, 1 + T, I)
    packing: Ints  # (n, 1 + T, I)
    uav_reach_m: float  # a UAV's longest flight in a slot
    iot_reach_m: float  # an IoT's longest move in a slot


@kernel
def _step(
    model: Model,
    lookup: DelayLookup,
    frames: Frames,
    spans: Spans,
    state: State,
    rows: Ints,
    moves: Singles,
    shares: Floats,
    starting: bool,
) -> None:
    work = empty_uav_workspace(model, layout_at(state, len(state.steps) - 1))
    for row in rows:
        layout, plan = layout_at(state, row), plan_at(state, row)
        if not starting:
            state.steps[row] += 1
            fly(model, plan.uav_xy_m, moves[row], frames.uav_reach_m)
            _load_frame(frames, row, state.steps[row], layout)
        load_shares(shares, row, work.solver)
        complete_plan(model, lookup, layout, plan, work.solver)
        keep_score(state, row, score(model, layout, plan, work.delays), work.delays)
        cost_s, seen = state.cost_s[row], state.observation[row]
        state.reward[row] = -cost_s
        put_topology(model, layout, seen, spans)
        _put_motion(layout, frames, row, state.steps[row], seen, spans)
        put_uavs(model, layout, plan, work, cost_s, seen, spans)
        _put_drifts(plan, seen, spans)


@lean_kernel
def _load_frame(frames: Frames, row: int, frame: int, layout: Layout) -> None:
    for iot in range(len(layout.packing)):
        layout.iot_xy_m[iot, 0] = frames.iot_xy_m[row, frame, iot, 0]
        layout.iot_xy_m[iot, 1] = frames.iot_xy_m[row, frame, iot, 1]
        layout.rate_per_s[iot] = frames.rate_per_s[row, frame, iot]
        layout.packing[iot] = frames.packing[row, frame, iot]


@lean_kernel
def _put_motion(
    layout: Layout, frames: Frames, row: int, slot: int, observation: Singles, spans: Spans
) -> None:
    """Write each IoT's next move (after the last slot, its latest) and its first rate."""
    xy_m, since = frames.iot_xy_m, min(slot, frames.iot_xy_m.shape[1] - 2)
    at, per_m = spans.iot_velocity.start, 1.0 / (frames.iot_reach_m or 1.0)
    for iot in range(xy_m.shape[2]):
        for axis in range(2):
            move_m = xy_m[row, since + 1, iot, axis] - xy_m[row, since, iot, axis]
            at = put(observation, at, per_m * move_m)
    end_block(at, spans.iot_velocity)
    put_rates(layout, observation, spans.usual_rate, frames.rate_per_s[row, 0])


@lean_kernel
def _put_drifts(plan: Plan, observation: Singles, spans: Spans) -> None:
    """Write the mean velocity of each UAV's IoTs."""
    at, velocities_at = spans.uav_drift.start, spans.iot_velocity.start
    for uav in range(len(plan.uav_xy_m)):
        count = x = y = 0.0
        for iot in range(len(plan.relay)):
            own = plan.relay[iot] == uav
            count += own
            x += own * observation[velocities_at + 2 * iot]
            y += own * observation[velocities_at + 2 * iot + 1]
        at = put(observation, put(observation, at, x / max(count, 1.0)), y / max(count, 1.0))
    end_block(at, spans.uav_drift)


class MobileBatch(MovingBatch):
    """The episodes of `MobileEnv`."""

    base_id = "THzMEC-Mobile-v0"
    options = ("scenario", "track")
    own_keywords = (*MovingBatch.own_keywords, "track", *Motion._fields)
    episode_properties = ("scenario", "track")
    truncates = True
    draws_only_layouts = False

    def __init__(self, n: int, track: Track | None = None, **settings: Any) -> None:
        motion = Motion()
        if isinstance(track, dict):  # From a spec's JSON.
            track = Track.from_json(track)
        if track is not None:
            require_stored_episode("track", track, Track, settings.get("scenario"))
            motion, settings["scenario"] = track.motion, track.start
        own = {name: settings.pop(name) for name in Motion._fields if name in settings}
        self.motion = motion._replace(**own).checked()
        self.horizon, self.iot_reach_m, self.reach_m = self.motion
        super().__init__(n, **settings)
        self._track = track
        shape = (n, 1 + self.horizon, self.parameters.n_iots)
        arrays = np.zeros((*shape, 2)), np.zeros(shape), np.zeros(shape, np.int64)
        self._frames = Frames(*arrays, self.reach_m, self.iot_reach_m)
        self._first_uav_xy_m = np.zeros_like(self.state.uav_xy_m)
        if track is not None:
            track.require_motion(self.motion)

    def kernel_blocks(self) -> Blocks:
        p = self.parameters
        motion = {"iot_velocity": (p.n_iots, 2), "usual_rate": (p.n_iots,)}
        return {**topology_blocks(p), **motion, **uav_blocks(p), "uav_drift": (p.n_uavs, 2)}

    def bytes_per_episode(self) -> int:
        return super().bytes_per_episode() + self.motion.track_bytes(self.parameters.n_iots)

    def choose(self, rows: Ints, rngs: Generators, options: Mapping[str, Any]) -> None:
        track, scenario = options.get("track"), options.get("scenario")
        if track is None and scenario is None:
            track = self._track
        if track is None:
            super().choose(rows, rngs, options)
            for row in rows.tolist():
                self._draw_track(row, rngs[row])
        else:
            require_stored_episode("track", track, Track, scenario)
            self._put_track(rows, track)

    def copy_chosen(self, sources: Ints, rows: Ints) -> None:
        super().copy_chosen(sources, rows)
        for array in (*self._frames[:3], self.state.uav_xy_m):
            array[rows] = array[sources]

    def start(self, rows: Ints) -> None:
        self._first_uav_xy_m[rows] = self.state.uav_xy_m[rows]
        super().start(rows)

    def step(self, rows: Ints, actions: Singles) -> None:
        super().step(rows, actions)
        self.topologies.mark_changed(rows)

    def track(self, row: int) -> Track:
        """The track that a row plays."""
        origin_m, rates = self.origin_m[row], self._frames.rate_per_s[row]
        xy_m, mec_xy_m = self._frames.iot_xy_m[row] + origin_m, self.state.mec_xy_m[row] + origin_m
        nodes = nodes_in(self.parameters, layout_at(self.state, row))
        start = Scenario(self.parameters, xy_m[0], mec_xy_m, rates[0], **nodes)
        uav_xy_m = self._first_uav_xy_m[row] + origin_m
        return Track(start, xy_m[1:], rates[1:], uav_xy_m, *self.motion[1:])

    def advance(self, rows: Ints, moves: Singles, starting: bool) -> None:
        rules = self.model, self.lookup, self._frames
        _step(*rules, self.spans, self.state, rows, moves, self.power_shares, starting)

    def _draw_track(self, row: int, rng: np.random.Generator) -> None:
        frames, layout = self._frames, layout_at(self.state, row)
        speed = self.iot_reach_m
        fill_movement(self.model, layout, speed, rng, frames.iot_xy_m[row], frames.rate_per_s[row])
        frames.packing[row] = layout.packing
        fill_start(self.model, layout.iot_xy_m, self.state.uav_xy_m[row])

    def _put_track(self, rows: Ints, track: Track) -> None:
        track.require_motion(self.motion)
        require_playable(self.parameters, track.start)
        frames, origin_m = self._frames, track.origin_m
        self.topologies.put(self.state, rows, track.start, origin_m)
        frames.iot_xy_m[rows, 0] = self.state.iot_xy_m[rows]
        frames.iot_xy_m[rows, 1:] = track.iot_xy_m - origin_m
        frames.rate_per_s[rows] = [track.start.arrival_rate_per_s, *track.arrival_rate_per_s]
        frames.packing[rows] = track.packings
        self.state.uav_xy_m[rows] = track.uav_xy_m - origin_m


class MobileEnv(SingleEnv, Env[Singles, Any]):
    """The UAVs follow groups of moving IoTs, slot by slot. The inner solver does the rest.

    ## Arguments
    Those of `THzMEC-v0`, where a scenario is the start, and `n_slots` (100), `iot_speed_m_per_s`
    (5) and `uav_speed_m_per_s` (15). `track=`, or `reset(options={"track": track})`, plays stored
    movements. `reset(seed=s)` plays `Track.sample(parameters, s)`, whatever the agent does.

    ## Action Space
    `Box(-1, 1, (2M,))`: each UAV's velocity as a share of its top speed. One longer than 1 is
    shortened to 1. UAVs and IoTs move together, and the slot is scored where they end.

    With `power_control=True` it is `(3M,)`: a third entry a for each UAV, which then spends the
    share (1 + a) / 2 of its power budget, but at least 0.01.

    ## Observation Space
    The blocks of `THzMEC-v0`, `iot_velocity` (I, 2) for the coming slot, `usual_rate` (I,), the
    `uav_xy`, `uav_offsets`, `uav_shares` and `cost` of Placement, and `uav_drift` (M, 2): the mean
    velocity of each UAV's IoTs. With `power_control`, Placement's `uav_power_share` comes last.

    ## Rewards
    Minus each slot's cost.

    ## Episode End
    It is truncated after `n_slots`.

    Examples:
        >>> env = gym.make("THzMEC-Mobile-v0", n_slots=10)
        >>> observation, info = env.reset(seed=0)
        >>> for slot in range(10):
        ...     observation, reward, terminated, truncated, info = env.step(np.zeros(6))
        >>> truncated
        True
    """

    batch_type = MobileBatch
    batch: MobileBatch

    @property
    def track(self) -> Track:
        """The track that is being played, with its future. A policy must not read it."""
        self._require_reset()
        return self.batch.track(0)


class MobileVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `MobileEnv`."""

    batch_type = MobileBatch
