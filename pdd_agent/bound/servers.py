"""Step 3 of the proof: a finite list that stands for every set of IoTs that a server can carry.

The list holds counts, loads and costs. For nearly full servers, it holds the sets themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.columns import Columns, blank_columns
from thz_gym.compiled import kernel
from thz_gym.model.arrays import Floats, Ints, Server, Servers
from thz_gym.responses.association import servers_cost_s

_LOAD_STEPS = 2048

_MOST_SUBSETS = 150_000


def _rounded_down(count: Ints | int) -> Floats:
    """A factor that takes a sum of this many rates below their sum in any other order.

    `evaluate` sums the rates in its own order, and near sμ the last digit of a load moves the cost
    by far more than rounding does elsewhere. So costs and stability are judged at the lower load.
    """
    return np.asarray(1 - (count + 4) * np.finfo(np.float64).eps)


class Options(NamedTuple):
    """Each real use of a server is no better than a mix of two options of its count."""

    kind: Ints  # (J,) Servers that are alike share a kind.
    most: Ints  # (J,) the most IoTs that a server can carry
    values: (
        Floats  # (kinds, counts, steps, 2) a load and a cost. Past `most`, the cost is infinite.
    )


def server_options(servers: Servers, rate_per_s: Floats) -> Options:
    """The options of every server, with loads per second and costs in seconds."""
    (kinds, kind), rising = np.unique(servers, return_inverse=True), np.sort(rate_per_s)
    lightest, heaviest = (np.cumsum([0.0, *rates]) for rates in (rising, rising[::-1]))
    least = lightest * _rounded_down(np.arange(len(lightest)))
    most = (least <= kinds["max_load_per_s"][:, None]).sum(axis=1) - 1
    steps = 1 if rising[0] == rising[-1] else max(_LOAD_STEPS // (most.max() + 1), 32)
    values = np.full((len(kinds), most.max() + 1, steps, 2), [0.0, np.inf])
    for own, server, end in zip(values, kinds, most + 1, strict=True):
        own[:end] = np.dstack(_lines(server, lightest[:end, None], heaviest[:end, None], steps))
    return Options(kind, most[kind], values)


def _lines(server: Server, low: Floats, high: Floats, steps: int) -> tuple[Floats, Floats]:
    """Loads and costs (counts, steps) of one server, from each count's least and most load.

    Each count's range of loads is cut into steps, which shrink toward sμ. The cost is convex in the
    load, so on each step it lies above the secant of the step before. An option is the end of that
    line.
    """
    counts, high = np.arange(len(low)), high.clip(max=server["max_load_per_s"])
    high = np.maximum(low, high)
    ends = high - (high - low) * np.linspace(1, 0, steps) ** 2
    ends[:, :1] = low
    cost_s = servers_cost_s(server, counts[:, None], ends * _rounded_down(counts[:, None]))
    width = np.diff(ends)
    shrink = np.minimum(width[:, 1:] / np.maximum(width[:, :-1], np.finfo(np.float64).tiny), 1.0)
    rise_s = np.zeros(width.shape)
    rise_s[:, 1:] = np.diff(cost_s)[:, :-1] * shrink
    cost_s[:, 1:] = np.fmin(cost_s[:, :-1] + rise_s, cost_s[:, 1:])
    return ends, cost_s


@kernel
def cheapest_servers(
    options: Options, count_range: Floats, count_duals: Floats, load_duals: Floats, n_iots: int
) -> tuple[float, Columns]:
    """The servers' least total reduced cost, and each server's best column.

    The loads of `options` are excess loads here.
    """
    total, best = 0.0, blank_columns(len(count_range), 0, n_iots)
    for mec in range(len(count_range)):
        least, fewest, most = math.inf, int(count_range[mec, 0]), int(count_range[mec, 1])
        best_count, best_step, load_dual = fewest, 0, load_duals[mec]
        own = options.values[options.kind[mec]]
        for count in range(fewest, most + 1):
            counted, steps = count * count_duals[mec], own[count]
            for step in range(len(steps)):
                priced = steps[step, 1] + counted + load_dual * steps[step, 0]
                if priced < least:
                    least, best_count, best_step = priced, count, step
        total += least if math.isfinite(count_duals[mec] + load_dual) else math.nan
        best.owner[mec], best.cost[mec] = mec, own[best_count, best_step, 1]
        best.point[mec, 0], best.point[mec, 1] = best_count, own[best_count, best_step, 0]
    return total, best


class Subsets(NamedTuple):
    """Sets of IoTs in order of size. Each adds one IoT to an earlier set; the first is empty."""

    first: Ints  # (sizes + 1,) where the sets of each size start
    parent: Ints  # (n,)
    iot: Ints  # (n,)
    kind: Ints  # (J,) as in `Options`
    cost: Floats  # (kinds, n) infinite where the set overloads that kind of server


def server_subsets(servers: Servers, rate_per_s: Floats) -> Subsets | None:
    """All sets that some server can carry, with costs in seconds. None if there are too many."""
    (kinds, kind), none = np.unique(servers, return_inverse=True), np.full(1, -1)
    parents, iots, first, load_per_s = [none], [none], [0, 1], np.zeros(1)
    costs_s, largest_per_s = [np.zeros((len(kinds), 1))], kinds["max_load_per_s"].max()
    while len(load_per_s) * len(rate_per_s) < 20 * _MOST_SUBSETS and first[-1] <= _MOST_SUBSETS:
        count, grown = len(iots), load_per_s[:, None] + rate_per_s
        later = np.arange(len(rate_per_s)) > iots[-1][:, None]
        parent, iot = np.nonzero(later & (grown * _rounded_down(count) <= largest_per_s))
        if not len(iot):
            return Subsets(
                np.array(first), np.hstack(parents), np.hstack(iots), kind, np.hstack(costs_s)
            )
        load_per_s = grown[parent, iot]
        parents.append(first[-2] + parent)
        iots.append(iot)
        costs_s.append(servers_cost_s(kinds[:, None], count, load_per_s * _rounded_down(count)))
        first.append(first[-1] + len(iot))
    return None


@kernel
def cheapest_subsets(
    subsets: Subsets, count_range: Floats, member_cost: Floats, excess: Floats
) -> tuple[float, Columns]:
    """The servers' least total reduced cost, and each server's best column of each count.

    `member_cost` is what it costs to give each IoT to each server, of shape (J, I).
    """
    first, parent, iot, kind, costs = subsets
    n_columns = 0
    for mec in range(len(count_range)):
        n_columns += int(count_range[mec, 1] - count_range[mec, 0]) + 1
    found, column = blank_columns(n_columns, 0, len(excess)), 0
    total, sums = 0.0, np.zeros(len(parent))
    for mec in range(len(count_range)):
        own, cost, least = member_cost[mec], costs[kind[mec]], math.inf
        for count in range(int(count_range[mec, 1]) + 1):
            best, best_priced = first[count], math.inf if count else 0.0
            for at in range(np.uint64(max(first[count], 1)), np.uint64(first[count + 1])):
                sums[at] = sums[np.uint64(parent[at])] + own[np.uint64(iot[at])]
                if sums[at] + cost[at] < best_priced:
                    best, best_priced = np.int64(at), sums[at] + cost[at]
            if count >= count_range[mec, 0]:
                least = min(least, best_priced)
                found.owner[column], found.cost[column] = mec, cost[best]
                found.point[column, 0] = count
                while best:
                    found.route[column, iot[best], 0] = mec
                    found.point[column, 1] += excess[iot[best]]
                    best = parent[best]
                column += 1
        for each in own:
            least = least if math.isfinite(each) else math.nan
        total += least
    return total, found
