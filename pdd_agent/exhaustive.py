"""`exhaustive`: every choice of server, relay and sub-band, on a grid of positions and powers."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pdd_agent.pdd.delays import direct_delays_s
from pdd_agent.polish import optimise_uavs
from pdd_agent.solution import Outcome
from thz_gym.compiled import kernel
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import decision_of
from thz_gym.model.limits import require_size
from thz_gym.model.links import air_snr_per_w, first_hop_s, hop_delay_s, squared_m2
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.responses.association import servers_cost_s
from thz_gym.responses.placement import place_uav, separate
from thz_gym.responses.power import set_uav_power
from thz_gym.responses.start import direct_plan
from thz_gym.support.messages import TooLargeError, require_flag

_POSITIONS, _POWER_LEVELS = 40, 20  # The paper's n_q2 and n_q1.

_MOST_CHOICES = 3_000_000
_ADVICE = "It is meant for the preset 'tiny'. Use 'pdd-plus' with lower_bound instead."


class _Grid(NamedTuple):
    """Every hop's delay from each of the paper's G positions."""

    xy_m: Floats  # (G, 2)
    first_hop_s: Floats  # (I, U, G)
    second_hop_s: Floats  # (J, U, G, levels) of the mean task; level 0 is no power
    size: Floats  # (I,) each IoT's factor on that


def exhaustive(scenario: Scenario, _rng: np.random.Generator, *, refine: bool = True) -> Outcome:
    """The best of all discrete choices, each with its best point on the paper's grid of positions
    and powers. `refine` descends from that point to continuous ones.

    UAVs that land too close together are moved apart afterwards, as in the paper.
    """
    _require_small(scenario.parameters)
    require_flag("refine", refine)
    model, layout = arrays_of(scenario)
    grid = _grid_of(model, layout)
    plan = _best_choice(model, layout, grid, refine)
    for uav in range(model.n_uavs):
        _optimise_group(model, layout, grid, plan, uav, refine)
    separate(model, plan.uav_xy_m)
    if refine:
        optimise_uavs(model, layout, plan)
    return Outcome(decision_of(plan, scenario.origin_m))


def _require_small(p: Parameters) -> None:
    routes = p.n_mecs * (p.n_uavs + 1)
    log_orders = math.lgamma(p.band_count + 1) - math.lgamma(p.band_count - p.n_iots + 1)
    digits = p.n_iots * math.log10(routes) + log_orders / math.log(10)
    if digits > 15:
        raise TooLargeError(
            f"exhaustive takes at most {_MOST_CHOICES:,} discrete choices, but this scenario has "
            f"{10 ** (digits % 1):.2f}e+{int(digits)}. {_ADVICE}"
        )
    require_size(
        "exhaustive",
        _ADVICE,
        discrete_choices=(routes**p.n_iots * math.perm(p.band_count, p.n_iots), _MOST_CHOICES),
        pairs_of_server_and_band=(p.n_mecs * p.band_count, 400),
        UAVs=(p.n_uavs, 20),
    )


def _best_choice(model: Model, layout: Layout, grid: _Grid, refine: bool) -> Plan:
    """UAVs are independent, so each group of IoTs, servers and sub-bands is optimised once."""
    n_iots, n_mecs, n_bands = len(layout.iot_xy_m), *grid.second_hop_s.shape[:2]
    mec, relay, queue_s = _stable_routes(model, layout)
    direct_s, iots = direct_delays_s(model, layout, math.inf), np.arange(n_iots)
    base = n_mecs * n_bands + 1  # A group's key has a digit per IoT: 0, or its server and band.
    group_s = np.full(base**n_iots if model.n_uavs else 0, np.nan)
    best_s, best = math.inf, (0, iots)
    for band in map(np.array, itertools.permutations(range(n_bands), n_iots)):
        total_s = queue_s + (direct_s[iots, mec, band] * (relay == DIRECT)).sum(axis=1)
        for uav in range(model.n_uavs):
            keys = ((mec * n_bands + band + 1) * (relay == uav)) @ base**iots
            new = np.flatnonzero(np.isnan(group_s[keys]))
            new = new[np.unique(keys[new], return_index=True)[1]]
            members = np.where(relay[new] == uav, mec[new], -1)
            group_s[keys[new]] = _group_delays_s(model, layout, grid, members, band, refine)
            total_s += group_s[keys]
        if total_s.min() < best_s:
            best_s, best = total_s.min(), (int(total_s.argmin()), band)
    row, band = best
    return Plan(np.zeros((model.n_uavs, 2)), mec[row], relay[row], band, np.zeros(n_iots))


def _stable_routes(model: Model, layout: Layout) -> tuple[Ints, Ints, Floats]:
    """All servers and relays (n, I) that overload no server, and their computation delay (n,)."""
    n_iots, n_mecs = len(layout.iot_xy_m), len(layout.mec_xy_m)
    mec, relay = (
        np.array(list(itertools.product(choices, repeat=n_iots)))
        for choices in (range(n_mecs), range(DIRECT, model.n_uavs))
    )
    queue_s = np.zeros(len(mec))
    for server in range(n_mecs):
        served = 1.0 * (mec == server)
        count, load_per_s = served.sum(axis=1), served @ layout.rate_per_s
        queue_s += servers_cost_s(layout.servers[server], count, load_per_s)
    rows = np.repeat(np.flatnonzero(np.isfinite(queue_s)), len(relay))
    return mec[rows], np.tile(relay, (len(rows) // len(relay), 1)), queue_s[rows]


def _grid_of(model: Model, layout: Layout) -> _Grid:
    """The grid over this scenario's area."""
    ticks = np.linspace(0, model.area_m, _POSITIONS)
    xy_m = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    shape = (len(model.absorption_per_m), len(xy_m))
    first_s = np.empty((len(layout.iot_xy_m), *shape))
    second_s = np.empty((len(layout.mec_xy_m), *shape, _POWER_LEVELS))
    grid = _Grid(xy_m, first_s, second_s, layout.task_bits / model.mean_task_bits)
    _fill_grid(model, layout, grid)
    return grid


@kernel
def _fill_grid(model: Model, layout: Layout, grid: _Grid) -> None:
    for band in range(grid.first_hop_s.shape[1]):
        for at in range(len(grid.xy_m)):
            for iot in range(len(grid.first_hop_s)):
                first_s = first_hop_s(model, layout, grid.xy_m, iot, at, band)
                grid.first_hop_s[iot, band, at] = first_s
            for mec in range(len(grid.second_hop_s)):
                gain = air_snr_per_w(model, squared_m2(layout.mec_xy_m, mec, grid.xy_m, at), band)
                for level in range(_POWER_LEVELS):
                    power_w = model.uav_power_w * level / (_POWER_LEVELS - 1)
                    grid.second_hop_s[mec, band, at, level] = hop_delay_s(model, gain * power_w)


@kernel
def _share_levels(grid: _Grid, plan: Plan, iots: Ints, at: int, level: Ints) -> float:
    """Give out the steps of power one by one, which convexity makes optimal; return the delay."""
    total_s = 0.0
    for iot in iots:
        level[iot], band = 1, plan.band[iot]
        total_s += grid.first_hop_s[iot, band, at]
    for _ in range(_POWER_LEVELS - 1 - len(iots)):
        most_s, best_iot = -1.0, iots[0]
        for iot in iots:
            mec, band, now = plan.mec[iot], plan.band[iot], level[iot]
            saved_s = grid.size[iot] * (
                grid.second_hop_s[mec, band, at, now] - grid.second_hop_s[mec, band, at, now + 1]
            )
            if saved_s > most_s:
                most_s, best_iot = saved_s, iot
        level[best_iot] += 1
    for iot in iots:
        total_s += grid.size[iot] * grid.second_hop_s[plan.mec[iot], plan.band[iot], at, level[iot]]
    return total_s


@kernel
def _optimise_group(
    model: Model, layout: Layout, grid: _Grid, plan: Plan, uav: int, refine: bool
) -> float:
    """Write the best position and powers for a UAV's IoTs, and return their total delay."""
    iots, level = np.flatnonzero(plan.relay == uav), np.zeros(len(plan.relay), np.int64)
    if len(iots) == 0:
        return 0.0
    floor_s = np.zeros(len(grid.xy_m))  # if each IoT had all the power that the others can spare
    for iot in iots:
        first_s = grid.first_hop_s[iot, plan.band[iot]]
        second_s = grid.second_hop_s[plan.mec[iot], plan.band[iot], :, _POWER_LEVELS - len(iots)]
        for at in range(len(floor_s)):
            floor_s[at] += first_s[at] + grid.size[iot] * second_s[at]
    best = int(np.argmin(floor_s))
    least_s = _share_levels(grid, plan, iots, best, level)
    for at in range(len(floor_s)):
        if floor_s[at] < least_s:
            here_s = _share_levels(grid, plan, iots, at, level)
            if here_s < least_s:
                best, least_s = at, here_s
    _share_levels(grid, plan, iots, best, level)
    plan.uav_xy_m[uav, 0], plan.uav_xy_m[uav, 1] = grid.xy_m[best, 0], grid.xy_m[best, 1]
    for iot in iots:
        plan.power_w[iot] = model.uav_power_w * level[iot] / (_POWER_LEVELS - 1)
    before_s = np.inf
    while refine and least_s < before_s * (1 - 1e-6):
        set_uav_power(model, layout, plan, uav)
        before_s, least_s = least_s, place_uav(model, layout, plan, uav, 1e-2)
    return least_s


@kernel
def _group_delays_s(
    model: Model, layout: Layout, grid: _Grid, mec: Ints, band: Ints, refine: bool
) -> Floats:
    """`_optimise_group` for each row of `mec` (n, I), in which -1 leaves an IoT out."""
    plan, delay_s = direct_plan(model, layout), np.empty(len(mec))
    for group in range(len(mec)):
        for iot in range(len(band)):
            plan.mec[iot], plan.band[iot] = mec[group, iot], band[iot]
            plan.relay[iot] = DIRECT if mec[group, iot] < 0 else 0
        delay_s[group] = _optimise_group(model, layout, grid, plan, 0, refine)
    return delay_s
