"""From a relaxed z to servers, one row at a time, and pinning the rows on which PDD stalls.

On nearly full servers a relaxed z evens out the loads by splitting a few IoTs, and none of those
may fit anywhere whole. Other IoTs must then make room, which the nearest binary point does not do.
"""

import numpy as np

from pdd_agent.pdd.delays import with_direct
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.relays import set_cheapest_relays
from thz_gym.compiled import inline_kernel, kernel
from thz_gym.model.arrays import DIRECT, Floats, Ints, Layout, Plan, Server, Servers
from thz_gym.responses.association import exchange, server_cost_s, servers_cost_s, set_servers

_MOST_KEPT = 64  # partial roundings
_MOST_STEPS = 1_000_000  # of I J times the number kept
_LEAST_DONE, _FULLEST, _OVERLOAD_S = 0.2, 0.9999, 1e6

_NEAR_ENOUGH = 1.005  # times the relaxed delay


def rounded_plan(run: Relaxation, converged: bool) -> Plan:
    """The plan nearest to a relaxed point. Its powers are not set, nor its UAVs kept apart.

    Theorem 1 chooses the relays where α may not suit the servers: if the run stopped early, or if
    the cap hides how slow a route is.
    """
    mec, relay = rounded_servers(run), with_direct(run.alpha.value).argmax(axis=1) + DIRECT
    plan = Plan(run.uav_xy_m.copy(), mec.copy(), relay, run.band.copy(), np.zeros(len(mec)))
    if not converged or (run.delays_s(run.routes)[run.routes.share > 0.5] >= run.cap_s).any():
        set_cheapest_relays(run.model, run.layout, plan)
    return plan


def pin_split_rows(run: Relaxation, share: float) -> None:
    """Fix the most decided `share` of the split rows of z.

    The slack's penalty pushes every entry below about 0.4 toward 0, so a row split three ways
    spreads out instead of choosing, however small ρ gets.
    """
    mec = rounded_servers(run)
    # If a later rounding overloads a server, it falls back on this one, which keeps the pins.
    run.layout = run.layout._replace(packing=mec)
    weight = run.z.value[np.arange(len(mec)), mec]
    split = np.flatnonzero(weight < 0.9)
    for iot in split[np.argsort(-weight[split])][: int(np.ceil(share * len(split)))]:
        run.closed[iot] = np.inf
        run.closed[iot, mec[iot]] = 0.0


def rounded_servers(run: Relaxation) -> Ints:
    """The feasible servers nearest to z, or cheaper ones if those lose much. All keep the pins."""
    z, rate, is_open = run.z.value, run.layout.rate_per_s, np.isfinite(run.closed)
    served, pinned = np.where(is_open, z, -1.0), is_open.sum(axis=1) == 1
    mec = np.empty(len(served), dtype=np.int64)
    set_servers(run.layout, -served, np.argsort(-served.max(axis=1) - pinned), mec)
    if not run.settings.greedy_rounding or z[np.arange(len(z)), mec].min() > 0.99:
        return mec
    link_s, servers = run.offered_s + run.closed, run.layout.servers

    def total_s(mec: Ints) -> float:
        count, load = np.bincount(mec, None, len(servers)), np.bincount(mec, rate, len(servers))
        links_s = link_s[np.arange(len(z)), mec].sum()
        return float(links_s + servers_cost_s(servers, count, load).sum())

    relaxed_s = np.vdot(z, run.offered_s) + servers_cost_s(servers, z.sum(axis=0), rate @ z).sum()
    if total_s(mec) <= _NEAR_ENOUGH * relaxed_s < np.inf:
        return mec
    in_sequence = round_in_sequence(run.layout, link_s, z)
    return min(mec, run.layout.packing, in_sequence, key=total_s)


def round_in_sequence(layout: Layout, link_s: Floats, z: Floats) -> Ints:
    """Servers (I,) for a relaxed z (I, J), at the costs `link_s` (I, J). They may overload one.

    The rows are taken server by server, heaviest first. After each row, the partial roundings that
    add the least delay are kept (a beam).
    """
    turn = np.where(z >= np.minimum(0.05, z.max(axis=1, keepdims=True)), _turns(layout), np.inf)
    order = np.lexsort((-layout.rate_per_s, turn.min(axis=1)))
    width = min(max(_MOST_STEPS // z.size, 1), _MOST_KEPT)
    mec = _beam(layout.servers, layout.rate_per_s, link_s, z, order, width)
    relieve(layout, link_s, mec)
    return mec


def relieve(layout: Layout, link_s: Floats, mec: Ints) -> None:
    """While a server is overloaded, make the cheapest move or exchange that takes load off it."""
    load_per_s = np.bincount(mec, layout.rate_per_s, len(layout.servers))
    if (load_per_s > _FULLEST * layout.servers["max_load_per_s"]).any():
        _relieve(layout.servers, layout.rate_per_s, link_s, mec)


def _turns(layout: Layout) -> Ints:
    """Each server's turn, from the leaves of a spanning tree inward.

    So every server but the last has a neighbour that can still take or give load.
    """
    from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree
    from scipy.spatial.distance import cdist

    apart_m = cdist(layout.mec_xy_m, layout.mec_xy_m) + 1.0  # 0 would mean no edge.
    tree, centre = minimum_spanning_tree(apart_m), int(apart_m.sum(axis=1).argmin())
    return np.argsort(depth_first_order(tree, centre, directed=False)[0][::-1])


@inline_kernel
def _finite_cost_s(server: Server, count: float, load: float) -> float:
    """A server's cost, continued past its capacity by a steep line."""
    stable = min(max(load, 0.0), _FULLEST * server.max_load_per_s)
    return server_cost_s(server, count, stable) + _OVERLOAD_S * max(load - stable, 0.0)


@inline_kernel
def _queue_s(servers: Servers, relaxed: Floats, mec: int, count: float, load: float) -> float:
    """A server's cost, up to a constant, at this count and load beyond the relaxed ones.

    The rows still to come can undo a part of that excess. So with a share `done` of the server's
    IoTs rounded, the cost is f(x + done · excess) / done: near a tangent at first, and then exact.
    """
    done = max(1.0 - relaxed[mec, 2] / max(relaxed[mec, 0], 1e-3), _LEAST_DONE)
    count, load = relaxed[mec, 0] + done * count, relaxed[mec, 1] + done * load
    return _finite_cost_s(servers[mec], count, load) / done


@kernel
def _beam(
    servers: Servers, rate_per_s: Floats, link_s: Floats, z: Floats, order: Ints, width: int
) -> Ints:
    n_iots, n_mecs = z.shape
    relaxed = np.zeros((n_mecs, 3))  # each server's count, load, and count not yet rounded
    for iot in range(n_iots):
        for mec in range(n_mecs):
            relaxed[mec, 0] = relaxed[mec, 2] = relaxed[mec, 0] + z[iot, mec]
            relaxed[mec, 1] += z[iot, mec] * rate_per_s[iot]
    # A partial rounding has each server's excess count and load, and the cost of its links.
    excess, links_s = np.zeros((2, width, n_mecs, 2)), np.zeros((2, width))
    choices = np.zeros((n_iots, width), np.int64)  # the rounding extended × J + the server
    scores_s, queue_s, kept = np.empty(width), np.empty(n_mecs), 1
    for turn in range(n_iots):
        iot, old, new = order[turn], turn % 2, 1 - turn % 2
        rate, found = rate_per_s[iot], 0
        for mec in range(n_mecs):
            relaxed[mec, 2] -= z[iot, mec]
        for one in range(kept):
            rest_s = links_s[old, one]
            for mec in range(n_mecs):
                excess[old, one, mec, 0] -= z[iot, mec]
                excess[old, one, mec, 1] -= z[iot, mec] * rate
                count, load = excess[old, one, mec, 0], excess[old, one, mec, 1]
                queue_s[mec] = _queue_s(servers, relaxed, mec, count, load)
                rest_s += queue_s[mec]
            for mec in range(n_mecs):
                score_s = rest_s + link_s[iot, mec]
                if score_s < (scores_s[width - 1] if found == width else np.inf):
                    count, load = excess[old, one, mec, 0] + 1.0, excess[old, one, mec, 1] + rate
                    score_s += _queue_s(servers, relaxed, mec, count, load) - queue_s[mec]
                    found = _insert(scores_s, choices[turn], found, score_s, one * n_mecs + mec)
        for at in range(found):
            one, server = choices[turn, at] // n_mecs, choices[turn, at] % n_mecs
            links_s[new, at] = links_s[old, one] + link_s[iot, server]
            for mec in range(n_mecs):
                excess[new, at, mec, 0] = excess[old, one, mec, 0] + (mec == server)
                excess[new, at, mec, 1] = excess[old, one, mec, 1] + (mec == server) * rate
        kept = found
    chosen, at = np.empty(n_iots, np.int64), 0
    for turn in range(n_iots - 1, -1, -1):
        at, chosen[order[turn]] = choices[turn, at] // n_mecs, choices[turn, at] % n_mecs
    return chosen


@inline_kernel
def _insert(scores_s: Floats, choices: Ints, found: int, score_s: float, choice: int) -> int:
    """Put a choice into a sorted list of `found` entries and fixed room. Return its new length."""
    at = found
    while at > 0 and scores_s[at - 1] > score_s:
        if at < len(scores_s):
            scores_s[at], choices[at] = scores_s[at - 1], choices[at - 1]
        at -= 1
    if at < len(scores_s):
        scores_s[at], choices[at] = score_s, choice
    return min(found + 1, len(scores_s))


@kernel
def _relieve(servers: Servers, rate_per_s: Floats, link_s: Floats, mec: Ints) -> None:
    n_iots, n_mecs = link_s.shape
    for _ in range(max(4 * n_mecs, n_iots)):
        count, load = np.zeros(n_mecs), np.zeros(n_mecs)
        for iot in range(n_iots):
            count[mec[iot]] += 1.0
            load[mec[iot]] += rate_per_s[iot]
        best_s, leaver, target, comer = 0.0, -1, 0, 0
        for iot in range(n_iots):
            here = mec[iot]
            if load[here] <= _FULLEST * servers[here].max_load_per_s:
                continue
            for other in range(-n_mecs, n_iots):  # Below 0, a server that sends nobody back.
                there, moved, shift, change_s = exchange(rate_per_s, link_s, mec, iot, other)
                change_s += _finite_cost_s(servers[here], count[here] - moved, load[here] - shift)
                change_s += _finite_cost_s(
                    servers[there], count[there] + moved, load[there] + shift
                )
                change_s -= _finite_cost_s(servers[here], count[here], load[here])
                change_s -= _finite_cost_s(servers[there], count[there], load[there])
                if there != here and change_s < best_s:
                    best_s, leaver, target, comer = change_s, iot, there, other
        if leaver < 0:
            return
        if comer >= 0:
            mec[comer] = mec[leaver]
        mec[leaver] = target
