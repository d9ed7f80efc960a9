"""Step 3 of the proof for nearly full servers: every set of IoTs that one server can carry."""

import math
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.columns import Columns, blank_columns
from pdd_agent.bound.server_options import rounded_down
from pdd_agent.servers import servers_cost_s
from thz_gym.arrays import Floats, Ints
from thz_gym.compiled import kernel
from thz_gym.model import Model

MOST_SUBSETS = 150_000


class Subsets(NamedTuple):
    """Sets of IoTs in order of size. Each adds one IoT to an earlier set; the first is empty."""

    first: Ints  # (sizes + 1,) where the sets of each size start
    parent: Ints  # (n,)
    iot: Ints  # (n,)
    cost: Floats  # (n,)


def server_subsets(model: Model, rate_per_s: Floats) -> Subsets | None:
    """All stable sets with their costs in seconds, or None if there are too many."""
    none = np.full(1, -1)
    parents, iots, costs_s, first, load_per_s = [none], [none], [np.zeros(1)], [0, 1], np.zeros(1)
    while len(load_per_s) * len(rate_per_s) < 20 * MOST_SUBSETS and first[-1] <= MOST_SUBSETS:
        count, grown = len(iots), load_per_s[:, None] + rate_per_s
        later = np.arange(len(rate_per_s)) > iots[-1][:, None]
        parent, iot = np.nonzero(later & (grown * rounded_down(count) <= model.max_load_per_s))
        if not len(iot):
            return Subsets(np.array(first), *map(np.concatenate, (parents, iots, costs_s)))
        load_per_s = grown[parent, iot]
        parents.append(first[-2] + parent)
        iots.append(iot)
        costs_s.append(servers_cost_s(model, count, load_per_s * rounded_down(count)))
        first.append(first[-1] + len(iot))
    return None


@kernel
def cheapest_subsets(
    subsets: Subsets, count_range: Floats, member_cost: Floats, excess: Floats
) -> tuple[float, Columns]:
    """The servers' least total reduced cost, and each server's best column of each count.

    `member_cost` is what it costs to give each IoT to each server, of shape (J, I).
    """
    first, parent, iot, cost = subsets
    n_columns = 0
    for mec in range(len(count_range)):
        n_columns += int(count_range[mec, 1] - count_range[mec, 0]) + 1
    found, column = blank_columns(n_columns, 0, len(excess)), 0
    total, sums = 0.0, np.zeros(len(cost))
    for mec in range(len(count_range)):
        own, least = member_cost[mec], math.inf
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
