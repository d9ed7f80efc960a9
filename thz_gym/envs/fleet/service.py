"""One slot's decision and its cost: the inner solver, on the active IoTs and the serving UAVs."""

from typing import NamedTuple

import numpy as np

from thz_gym.compiled import formula, inline_kernel, kernel, lean_kernel
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.inner_solver.descent import UavWorkspace, empty_uav_workspace
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.inner_solver.solver import SolverWorkspace, complete_plan, narrowed
from thz_gym.model.arrays import DIRECT, Bools, Floats, Ints, Layout, Plan, Real
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import Delays, fill_delays
from thz_gym.responses.start import direct_plan

NONE = -1
"""The `mec` and the `band` of an IoT that is not active."""


class Service(NamedTuple):
    """A slot's decision over all the IoTs and UAVs, and the memory in which it is found."""

    plan: Plan
    work: UavWorkspace  # that plan's delays, and the estimates that `put_uavs` reads
    iots: Ints  # (I,) the active ones first
    uavs: Ints  # (M,) the serving ones first
    part_layout: Layout  # of those IoTs
    part_plan: Plan
    part_work: UavWorkspace


@kernel
def empty_service(model: Model, layout: Layout) -> Service:
    """Room for episodes of this size."""
    n_iots = len(layout.packing)
    iots, uavs = np.empty(n_iots, np.int64), np.empty(model.n_uavs, np.int64)
    xy_m, rate_per_s, bits = np.empty((n_iots, 2)), np.empty(n_iots), np.empty(n_iots)
    part = Layout(xy_m, layout.mec_xy_m, rate_per_s, iots.copy(), bits, layout.servers)
    plans = direct_plan(model, layout), direct_plan(model, layout)
    works = empty_uav_workspace(model, layout), empty_uav_workspace(model, layout)
    return Service(plans[0], works[0], iots, uavs, part, plans[1], works[1])


@lean_kernel
def serve(
    model: Model,
    lookup: DelayLookup,
    layout: Layout,
    active: Bools,
    uav_xy_m: Floats,
    mode: Ints,
    service: Service,
) -> None:
    """Write `service.plan` and its exact delays, which are 0 for an IoT that is not active."""
    n_iots, n_uavs = _gather(layout, active, uav_xy_m, mode, service)
    if n_iots == 0:
        return
    sites, whole, room = service.part_layout, service.part_plan, service.part_work.delays
    part = Layout(
        sites.iot_xy_m[:n_iots],
        layout.mec_xy_m,
        sites.rate_per_s[:n_iots],
        sites.packing[:n_iots],
        sites.task_bits[:n_iots],
        layout.servers,
    )
    plan = Plan(
        whole.uav_xy_m[:n_uavs],
        whole.mec[:n_iots],
        whole.relay[:n_iots],
        whole.band[:n_iots],
        whole.power_w[:n_iots],
    )
    solver = narrowed(service.part_work.solver, n_iots, n_uavs)
    complete_plan(model, lookup, part, plan, solver)
    fill_delays(model, part, plan, room)
    _scatter(plan, solver, room, service)


@inline_kernel
def _gather(
    layout: Layout, active: Bools, uav_xy_m: Floats, mode: Ints, service: Service
) -> tuple[int, int]:
    """Clear the plan, list the active IoTs and the serving UAVs, and count them."""
    plan, part, delays = service.plan, service.part_layout, service.work.delays
    n_iots = n_uavs = 0
    for iot in range(len(active)):
        plan.mec[iot], plan.relay[iot], plan.band[iot], plan.power_w[iot] = NONE, DIRECT, NONE, 0.0
        delays.communication_s[iot] = delays.computation_s[iot] = 0.0
        if active[iot]:
            service.iots[n_iots], part.packing[n_iots] = iot, layout.packing[iot]
            part.rate_per_s[n_iots] = layout.rate_per_s[iot]
            part.task_bits[n_iots] = layout.task_bits[iot]
            for axis in range(2):
                part.iot_xy_m[n_iots, axis] = layout.iot_xy_m[iot, axis]
            n_iots += 1
    for uav in range(len(mode)):
        service.uavs[n_uavs] = uav
        for axis in range(2):
            plan.uav_xy_m[uav, axis] = uav_xy_m[uav, axis]
            service.part_plan.uav_xy_m[n_uavs, axis] = uav_xy_m[uav, axis]
        n_uavs += mode[uav] == SERVING
    return n_iots, n_uavs


@inline_kernel
def _scatter(part: Plan, solver: SolverWorkspace, delays: Delays, service: Service) -> None:
    """Give each active IoT and serving UAV its results, under its own index."""
    plan, work = service.plan, service.work
    for at in range(len(part.mec)):
        iot, relay = service.iots[at], part.relay[at]
        plan.mec[iot], plan.band[iot] = part.mec[at], part.band[at]
        work.delays.communication_s[iot] = delays.communication_s[at]
        work.delays.computation_s[iot] = delays.computation_s[at]
        if relay != DIRECT:
            uav = service.uavs[relay]
            plan.relay[iot], plan.power_w[iot] = uav, part.power_w[at]
            work.solver.first_hop_s[uav, iot] = solver.first_hop_s[relay, at]
            work.solver.held[uav, iot] = solver.held[relay, at]
            work.solver.uav_weight[uav] = solver.uav_weight[relay]


class Totals(NamedTuple):
    """Sums over the active IoTs of one slot."""

    delay_s: float
    capped_s: float
    late: int


@formula
def capped_s(delay_s: Real, deadline_s: float) -> Real:
    """What an IoT's delay counts for."""
    counted_s: Real = np.minimum(delay_s, deadline_s)
    return counted_s


@inline_kernel
def totals_of(delays: Delays, deadline_s: float) -> Totals:
    """Add up delays that are 0 for the IoTs that are not active."""
    total_s, capped_total_s, late = 0.0, 0.0, 0
    for iot in range(len(delays.communication_s)):
        delay_s = delays.communication_s[iot] + delays.computation_s[iot]
        total_s += delay_s
        capped_total_s += capped_s(delay_s, deadline_s)
        late += delay_s > deadline_s
    return Totals(total_s, capped_total_s, late)


@lean_kernel
def fill_uav_totals(
    relay: Ints, delay_s: Floats, deadline_s: float, capped_total_s: Floats, counts: Ints
) -> None:
    """Add up each UAV's capped delays (n, M), and count its IoTs and late IoTs (2, n, M)."""
    for row in range(len(relay)):
        for iot, uav in enumerate(relay[row]):
            if uav != DIRECT:
                capped_total_s[row, uav] += capped_s(delay_s[row, iot], deadline_s)
                counts[0, row, uav] += 1
                counts[1, row, uav] += delay_s[row, iot] > deadline_s
