"""The search's moves of servers, relays, sub-bands and UAVs.

Each `propose_` function writes a proposal into the state, and returns its number of rows.
"""

import math

import numpy as np

from pdd_agent.search.data import NO_IOT, SearchData, Struct, wait_s
from pdd_agent.search.deadline import surcharge_s
from pdd_agent.search.state import SearchState, copy_position, has_deadline, price_route, propose
from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import DIRECT, Floats, Ints
from thz_gym.model.constants import Model
from thz_gym.model.links import hop_delay_s, snr_per_w, squared_m2, task_size
from thz_gym.physics.channel import delay_elasticity, link_length_m, path_loss_slope_per_m2
from thz_gym.responses.placement import put_inside
from thz_gym.responses.power import added_square_s

_CANDIDATE_UAVS = 6
_ALONE, _ONWARD, _THREE = 0.35, 0.12, 0.06  # shares of the moves; the rest are exchanges

_NO_BAND = -1

_MOST_MOVERS = 10  # Every subset of them is tried.

_MOST_PUSHED = 4
_MARGIN = 1 + 1e-7


@inline_kernel
def random_index(rng: np.random.Generator, count: int) -> int:
    """A uniform draw from 0 to count - 1."""
    return int(rng.random() * count)


@inline_kernel
def random_near(rng: np.random.Generator, nearest: Ints, iot: int) -> int:
    """An entry in an IoT's row of `nearest`. Nearer ones are more likely."""
    draw = rng.random()
    return int(nearest[iot, int(draw * (0.4 + 0.6 * draw) * nearest.shape[1])])


@inline_kernel
def shortest_relay(data: SearchData, state: SearchState, route: Struct, tried: int) -> int:
    """The UAV with the least sum of squared hop lengths, each weighted by its sender's weakness.

    If there are more than `tried` UAVs, only those of the IoT's neighbours are tried.
    """
    model, layout, xy_m = data.model, data.layout, state.uav_xy_m
    choice, least_m2, near = DIRECT, math.inf, data.near_iots
    for at in range(min(model.n_uavs, tried)):
        uav = at
        if model.n_uavs > tried:
            uav = state.routes[near[route.iot, min(at, near.shape[1] - 1)]].relay
        if uav != DIRECT:
            weakness = model.iot_power_w / model.uav_power_w * (state.uavs[uav].relayed + 1.0)
            length_m2 = squared_m2(layout.iot_xy_m, route.iot, xy_m, uav)
            length_m2 += weakness * squared_m2(xy_m, uav, layout.mec_xy_m, route.mec)
            choice, least_m2 = (uav if length_m2 < least_m2 else choice), min(length_m2, least_m2)
    return choice


@inline_kernel
def likely_relay(data: SearchData, state: SearchState, route: Struct) -> int:
    """`shortest_relay` among a few UAVs."""
    return shortest_relay(data, state, route, _CANDIDATE_UAVS)


@inline_kernel
def _draw_relay(
    data: SearchData, state: SearchState, rng: np.random.Generator, route: Struct
) -> None:
    """Mostly take the likely relay. Else keep the present one, or take a neighbour's or any."""
    kind = rng.random()
    if kind > 0.35:
        route.relay = likely_relay(data, state, route)
    elif kind > 0.3:
        route.relay = random_index(rng, data.model.n_uavs + 1) - 1
    elif kind > 0.12:
        route.relay = state.routes[random_near(rng, data.near_iots, route.iot)].relay


@inline_kernel
def _draw_server(
    data: SearchData, state: SearchState, rng: np.random.Generator, route: Struct
) -> None:
    """Take a near server, or that of a near IoT, or rarely any."""
    kind = rng.random()
    if kind < 0.03:
        route.mec = random_index(rng, len(state.servers))
    elif kind < 0.5:
        route.mec = random_near(rng, data.near_mecs, route.iot)
    else:
        route.mec = state.routes[random_near(rng, data.near_iots, route.iot)].mec


@inline_kernel
def propose_servers(
    data: SearchData, state: SearchState, rng: np.random.Generator, iot: int
) -> int:
    """Move one, two or three IoTs to other servers, each by a new route.

    With two, the IoT takes a neighbour's server. The neighbour takes the IoT's, or another. A third
    closes that cycle, or makes the exchange two for one, which nearly full servers need.
    """
    kind, partner = rng.random(), random_near(rng, data.near_iots, iot)
    home, away = state.routes[iot].mec, state.routes[partner].mec
    rows, first = 1, propose(state, 0, iot)
    if kind < _ALONE or home == away:
        _draw_server(data, state, rng, first)
    else:
        rows, second = 2, propose(state, 1, partner)
        first.mec, second.mec = away, home
        if kind > 1.0 - _ONWARD:
            _draw_server(data, state, rng, second)
        elif kind > 1.0 - _ONWARD - _THREE:
            other = random_near(rng, data.near_iots, partner)
            if other != iot and other != partner:
                rows, third = 3, propose(state, 2, other)
                if third.mec != home and third.mec != away:
                    second.mec = third.mec
                third.mec = away if third.mec == home else home
        if rng.random() < 0.4 * data.band_inequality:
            first.band, second.band = second.band, first.band
    for row in range(rows):
        _draw_relay(data, state, rng, state.proposed[row])
    return rows


@inline_kernel
def propose_band(data: SearchData, state: SearchState, rng: np.random.Generator, iot: int) -> int:
    """Give an IoT another sub-band, in exchange if it is in use.

    A very different sub-band may call for another server and route too.
    """
    band = data.bands[random_index(rng, len(data.bands))]
    rows, first, holder = 1, propose(state, 0, iot), state.band_user[band]
    if holder != iot and holder != NO_IOT:
        rows, propose(state, 1, holder).band = 2, first.band
    first.band = band
    if rng.random() < 0.5 * data.band_inequality:
        _draw_server(data, state, rng, first)
        _draw_relay(data, state, rng, first)
    return rows


@inline_kernel
def propose_band_order(data: SearchData, state: SearchState, focus: Ints) -> int:
    """Give the better of the focus's sub-bands, and of free ones, to the IoTs that gain more."""
    new = state.proposed
    for row in range(len(focus)):
        route, gain_s = propose(state, row, focus[row]), 0.0
        for sign, rank in ((-1.0, 0), (1.0, len(new) - 1)):
            route.band = data.bands[rank]
            price_route(data, state.uav_xy_m, route)
            gain_s += sign * (route.own_s + 2.0 * route.weight * state.uavs[route.relay].weight)
        route.band, route.own_s = _NO_BAND, gain_s * route.boost
    given = 0
    for band in data.bands:
        holder = state.band_user[band]
        if given < len(focus) and (holder == NO_IOT or state.routes[holder].in_focus):
            choice, most_s = 0, -math.inf
            for row in range(len(focus)):
                if new[row].band == _NO_BAND and not new[row].own_s < most_s:
                    choice, most_s = row, new[row].own_s
            new[choice].band, given = band, given + 1
    return given if given == len(focus) else 0


@inline_kernel
def are_nearly_full(data: SearchData, state: SearchState, one: int, two: int) -> bool:
    """Whether these are two servers with less spare capacity than about one IoT needs."""
    load_per_s = state.servers[one].load_per_s + state.servers[two].load_per_s
    both_per_s = data.layout.servers[one].max_load_per_s + data.layout.servers[two].max_load_per_s
    return bool(one != two and both_per_s - load_per_s < data.tight_per_s)


@inline_kernel
def propose_repacking(
    data: SearchData,
    state: SearchState,
    rng: np.random.Generator,
    mecs: tuple[int, int],
    temperature_s: float,
) -> int:
    """Propose the best subset of both servers' IoTs to change sides, and return its size.

    This is for nearly full servers. With unequal rates, few moves of one, two or three IoTs keep
    both loads balanced.
    """
    (one, two), n_iots, count = mecs, len(state.routes), 0
    chance = _MOST_MOVERS / (state.servers[one].served + state.servers[two].served)
    first = random_index(rng, n_iots)
    for iot in range(first - n_iots, first):
        mec = state.routes[iot].mec
        if count < _MOST_MOVERS and mec in (one, two) and rng.random() < chance:
            new = propose(state, count, iot)
            new.mec, noise_s = one + two - mec, 3.0 * temperature_s * (rng.random() - 0.5)
            new.own_s, count = _reroute_s(data, state, new) + noise_s, count + 1
    subset, rows = _best_subset(data, state, count, one, two), 0
    for row in range(count):
        if subset >> row & 1:
            state.proposed[rows] = state.proposed[row]
            rows += 1
    return rows


@inline_kernel
def _reroute_s(data: SearchData, state: SearchState, new: Struct) -> float:
    """Choose a relay for an IoT's new server, and return what the change adds to the links."""
    old, uavs = state.routes[new.iot], state.uavs
    new.relay = likely_relay(data, state, new)
    new.power_w = data.model.uav_power_w / (uavs[new.relay].relayed + 1.0)
    price_route(data, state.uav_xy_m, new)
    others = uavs[old.relay].weight - old.weight
    now_s = old.own_s + added_square_s(old.weight, others)
    others = others if new.relay == old.relay else uavs[new.relay].weight
    then_s = new.own_s + added_square_s(new.weight, others)
    return float(min(then_s, data.direct_s[new.iot, new.mec]) - now_s)


@inline_kernel
def _best_subset(data: SearchData, state: SearchState, count: int, one: int, two: int) -> int:
    """The rows that should cross, as bits. A Gray code changes one row from subset to subset."""
    knee, servers = state.terms.knee, state.servers
    here, here_per_s = servers[one].served, servers[one].load_per_s
    all_served, all_per_s = here + servers[two].served, here_per_s + servers[two].load_per_s
    one_per_s = data.layout.servers[one].max_load_per_s * (1 + knee)
    two_per_s = data.layout.servers[two].max_load_per_s * (1 + knee)
    most_excess = max(here_per_s - one_per_s, all_per_s - here_per_s - two_per_s, 0.0)
    subset, best, routes_s, least_s = 0, 0, 0.0, math.inf
    for step in range(1, 1 << count):
        row = 0
        while not step >> row & 1:
            row += 1
        subset ^= 1 << row
        new, sign = state.proposed[row], 2.0 * (subset >> row & 1) - 1.0
        routes_s += sign * new.own_s
        arrivals = sign if new.mec == one else -sign
        here += arrivals
        here_per_s += arrivals * data.layout.rate_per_s[new.iot]
        excess = max(here_per_s - one_per_s, all_per_s - here_per_s - two_per_s)
        if excess <= most_excess and routes_s < least_s:
            cost_s = routes_s + here * wait_s(data, one, here_per_s, knee)
            cost_s += (all_served - here) * wait_s(data, two, all_per_s - here_per_s, knee)
            if cost_s < least_s:
                best, least_s = subset, cost_s
    return best


@inline_kernel
def propose_position(
    data: SearchData,
    state: SearchState,
    rng: np.random.Generator,
    uav: int,
    temperature_s: float,
    blind: bool,
) -> int:
    """Step toward the UAV's best position, with the noise of this temperature. Its IoTs stay.

    A `blind` step has a random direction and a length of any scale instead. It can leave a place
    where the separation or a deadline blocks the way downhill.
    """
    model, xy_m = data.model, state.trial_xy_m
    if has_deadline(state) and not blind:  # The boosts are still those of the last move tried.
        surcharge_s(state.routes, state.uavs, state.servers, state.terms)
    pull, dx, dy, stiffness = (0.0, 0.0, 0.0, 1.0) if blind else _newton_step(data, state, uav)
    if 0.0 < pull < math.inf and math.isfinite(dx + dy):
        # Near its best position, the cost is `pull` times the squared distance from there.
        reach_m = math.sqrt(1.5 * temperature_s / (pull * stiffness))
        factor = (0.6 + 0.8 * rng.random()) * stiffness ** -rng.random()
        if has_deadline(state):  # Boosts change fast with the position.
            factor *= 0.01 ** (rng.random() ** 2)
    else:
        reach_m, factor = model.area_m / math.sqrt(len(xy_m)) * 2e-3 ** rng.random() / 2, 0.0
        dx = dy = 0.0
    x = xy_m[uav, 0] + factor * dx + reach_m * (2.0 * rng.random() - 1.0)
    y = xy_m[uav, 1] + factor * dy + reach_m * (2.0 * rng.random() - 1.0)
    put_inside(model, xy_m, uav, x, y)
    if rng.random() < 0.5:  # Give way to a UAV that is too close. Otherwise, push it.
        for other in range(len(xy_m)):
            if _too_close(model, xy_m, uav, other):
                _push(model, xy_m, other, uav)
    return _propose_members(state) if _make_room(model, state, uav) else 0


@inline_kernel
def _newton_step(
    data: SearchData, state: SearchState, uav: int
) -> tuple[float, float, float, float]:
    """The sum of d cost / d length² over a UAV's hops, and the way to their ends' weighted mean.

    Last comes 1 + Kd: absorption can make the cost that much more curved, and the way too long.
    """
    model, layout, xy_m = data.model, data.layout, state.uav_xy_m
    whole = state.uavs[uav].weight + state.uavs[uav].added_weight
    pull = pull_x = pull_y = absorbed = 0.0
    for iot in range(len(state.routes)):
        route = state.routes[iot]
        if route.relay != uav:
            continue
        band = route.band
        for hop in range(2):
            ends, end = (layout.mec_xy_m, route.mec) if hop else (layout.iot_xy_m, iot)
            dx, dy = ends[end, 0] - xy_m[uav, 0], ends[end, 1] - xy_m[uav, 1]
            length_m = link_length_m(dx * dx + dy * dy, model.uav_altitude_m)
            if hop:
                elastic_s = route.boost * route.weight * whole
            else:
                snr = model.iot_power_w * snr_per_w(model, length_m, band)
                elastic_s = route.boost**2 * hop_delay_s(model, snr) * delay_elasticity(snr)
                elastic_s *= task_size(model, layout, iot)
            slope = elastic_s * path_loss_slope_per_m2(length_m, model.absorption_per_m[band])
            pull, pull_x, pull_y = pull + slope, pull_x + slope * dx, pull_y + slope * dy
            absorbed += slope * model.absorption_per_m[band] * length_m
    return pull, pull_x / pull, pull_y / pull, 1.0 + absorbed / pull


@inline_kernel
def _too_close(model: Model, xy_m: Floats, uav: int, other: int) -> bool:
    return other != uav and squared_m2(xy_m, uav, xy_m, other) < model.min_separation_m**2


@inline_kernel
def _push(model: Model, xy_m: Floats, pusher: int, uav: int) -> None:
    """Move a UAV straight away from `pusher`, to the least distance allowed."""
    apart_m = max(math.sqrt(squared_m2(xy_m, uav, xy_m, pusher)), 1e-100)
    x, y, stretch = xy_m[pusher, 0], xy_m[pusher, 1], model.min_separation_m * _MARGIN / apart_m
    put_inside(model, xy_m, uav, x + stretch * (xy_m[uav, 0] - x), y + stretch * (xy_m[uav, 1] - y))


@inline_kernel
def _make_room(model: Model, state: SearchState, uav: int) -> bool:
    """Push away the UAVs in this one's way, and those in theirs. If that fails, undo all."""
    xy_m, moved = state.trial_xy_m, state.moved_uavs
    moved[0], count, at, clear = uav, 1, 0, True
    while clear and at < count:
        for other in range(len(xy_m)):
            if clear and _too_close(model, xy_m, moved[at], other):
                clear = count <= _MOST_PUSHED
                for earlier in range(count):
                    clear &= moved[earlier] != other
                if clear:
                    _push(model, xy_m, moved[at], other)
                    moved[count], count = other, count + 1
        at += 1
    if not clear:
        for at in range(count):
            copy_position(state.uav_xy_m, xy_m, moved[at])
    moved[count if clear else 0] = DIRECT
    return clear


@inline_kernel
def _propose_members(state: SearchState) -> int:
    """List the IoTs of the moved UAVs, so that their routes get new prices."""
    rows = 0
    for uav in state.moved_uavs:
        if uav == DIRECT:
            break
        for iot in range(len(state.routes)):
            if state.routes[iot].relay == uav:
                propose(state, rows, iot)
                rows += 1
    return rows
