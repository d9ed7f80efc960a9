"""One step of Fleet: move, serve, score and observe, and what a user's functions are told."""

from dataclasses import dataclass

import numpy as np

from thz_gym.compiled import formula, inline_kernel, kernel
from thz_gym.envs.blocks import Spans
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.cost import keep_score
from thz_gym.envs.fleet.dynamics import begin, drain_by_radio, move
from thz_gym.envs.fleet.observation import observe
from thz_gym.envs.fleet.service import Totals, empty_service, serve, totals_of
from thz_gym.envs.fleet.settings import Fleet
from thz_gym.envs.fleet.state import (
    ACTIVE,
    CAPPED,
    ENERGY,
    LATE,
    FleetState,
    count_demand,
    fill_active,
    keep_path,
    uavs_at,
)
from thz_gym.envs.step import Step
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.model.arrays import Bools, Floats, Ints, copy_plan
from thz_gym.model.constants import Model


@dataclass(frozen=True, repr=False, eq=False)
class FleetStep(Step):
    """A `Step` with the further arrays of Fleet's `info`. `cost_s` holds the capped delays."""

    capped_delay_s: Floats
    active: Bools
    late: Bools
    uav_mode: Ints
    uav_iots: Ints
    uav_late: Ints
    uav_delay_s: Floats
    battery_j: Floats
    energy_j: Floats
    charged_j: Floats
    episode_delay_s: Floats
    episode_late_share: Floats
    episode_energy_j: Floats


@kernel
def play_slot(
    model: Model,
    lookup: DelayLookup,
    fleet: Fleet,
    deadline_s: float,
    own: FleetState,
    spans: Spans,
    state: State,
    rows: Ints,
    actions: Singles,
    starting: bool,
) -> None:
    """Play each row's action, or else write its start, at which every IoT is active."""
    service = empty_service(model, layout_at(state, len(state.steps) - 1))
    delays, n_iots = service.work.delays, own.active.shape[1]
    coming, serving_xy_m = np.empty(n_iots, np.bool_), np.empty((model.n_uavs, 2))
    for row in rows:
        layout, plan, active = layout_at(state, row), plan_at(state, row), own.active[row]
        uavs, pad_xy_m, count = uavs_at(own, plan.uav_xy_m, row), own.setup.pad_xy_m[row], n_iots
        if starting:
            count_demand(own, row)
            begin(pad_xy_m, own.setup.uav_xy_m[row], own.setup.start_battery_j[row], uavs)
        else:
            move(model, fleet, pad_xy_m, uavs, actions[row], serving_xy_m)
            count = fill_active(own, row, state.steps[row], active)
            state.steps[row] += 1
        serve(model, lookup, layout, active, uavs.xy_m, uavs.mode, service)
        copy_plan(service.plan, plan)
        totals = totals_of(delays, deadline_s)
        means_s = totals.delay_s / max(count, 1), totals.capped_s / max(count, 1)
        keep_score(state, row, means_s, delays)
        if not starting:
            drain_by_radio(fleet, plan, uavs)
            state.reward[row] = _reward(totals.capped_s, own.mean_active[row])
            _add_up(own, row, totals, count)
        slot, changes = state.steps[row], False
        keep_path(own, row, slot, uavs.xy_m)
        count = fill_active(own, row, slot, coming)
        for iot in range(n_iots):
            changes |= coming[iot] != active[iot]
        if changes:
            serve(model, lookup, layout, coming, uavs.xy_m, uavs.mode, service)
            totals = totals_of(delays, deadline_s)
        cost_s, seen = totals.capped_s / max(count, 1), state.observation[row]
        observe(model, fleet, own, row, slot, layout, uavs, coming, service, cost_s, seen, spans)


@formula
def _reward(capped_total_s: float, mean_active: float) -> float:
    """r_t = -S_t / N, for slot t's summed capped delays and the episode's mean of active IoTs."""
    return -capped_total_s / mean_active if mean_active > 0.0 else 0.0


@inline_kernel
def _add_up(own: FleetState, row: int, totals: Totals, count: int) -> None:
    own.sums[row, CAPPED] += totals.capped_s
    own.sums[row, LATE] += totals.late
    own.sums[row, ACTIVE] += count
    for uav in range(own.energy_j.shape[1]):
        own.sums[row, ENERGY] += own.energy_j[row, uav]
