"""Columns of the master problem, their coefficients, and limits on how many UAVs hover in a box."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from thz_gym.compiled import inline_kernel, kernel
from thz_gym.model.arrays import Bools, Floats, Ints

TILES = 256
"""Boxes have their edges on this grid over the area, so that small cells never straddle one."""
_MOST_BOXES = 6

NO_OWNER = -1


class BoxLimit(NamedTuple):
    """At most, or at least, so many UAVs in a box."""

    box: tuple[int, int, int, int]  # tiles from (x, y) up to, and without, (x, y)
    uavs: int
    at_most: bool


def boxes_of(limits: tuple[BoxLimit, ...]) -> Floats:
    """The limits' boxes, of shape (K, 4)."""
    return _opened(np.array([limit.box for limit in limits], dtype=np.float64).reshape(-1, 4))


def _opened(boxes: Floats) -> Floats:
    """An edge at the border of the area separates nothing, so it moves far outside."""
    return np.where(boxes <= 0, -TILES, np.where(boxes >= TILES, 2 * TILES, boxes))


@inline_kernel
def holds(boxes: Floats, box: int, x: float, y: float) -> bool:
    """Whether a point lies in a box."""
    return bool(boxes[box, 0] <= x < boxes[box, 2] and boxes[box, 1] <= y < boxes[box, 3])


@kernel
def within(boxes: Floats, tile_xy: Floats) -> Bools:
    """Which of n points, given in tiles, lie in which of K boxes: shape (n, K)."""
    inside = np.empty((len(tile_xy), len(boxes)), np.bool_)
    for point in range(len(tile_xy)):
        for box in range(len(boxes)):
            inside[point, box] = holds(boxes, box, tile_xy[point, 0], tile_xy[point, 1])
    return inside


@kernel
def least_box_costs(boxes: Floats, box_duals: Floats, centres: Floats, half: float) -> Floats:
    """Each cell's minimum, over its points, of the summed dual costs of the boxes around it."""
    costs = np.zeros(len(centres))
    for box in range(len(boxes)):
        left, bottom, right, top = boxes[box, 0], boxes[box, 1], boxes[box, 2], boxes[box, 3]
        for cell in range(len(centres)):
            x, y = centres[cell, 0], centres[cell, 1]
            if box_duals[box] > 0.0:  # The cell pays if the box covers it,
                counts = left + half <= x <= right - half and bottom + half <= y <= top - half
            else:  # and is paid if the box touches it.
                counts = left - half < x < right + half and bottom - half < y < top + half
            if counts:
                costs[cell] += box_duals[box]
    return costs


def best_limits(tile_xy: Floats, weight: Floats) -> list[tuple[float, tuple[BoxLimit, ...]]]:
    """Pairs of limits with scores. These fractional UAVs break both, but a placement meets one.

    A good box holds a number of UAVs that is far from an integer. Its edges are far from the UAVs,
    which could otherwise cross an edge at almost no cost.
    """
    boxes = _candidate_boxes(tile_xy)
    inside = within(boxes, tile_xy).T
    held = inside @ weight
    beyond = np.maximum(boxes[:, None, :2] - tile_xy, tile_xy - boxes[:, None, 2:]).max(axis=2)
    leaving = _shifting_cost(np.abs(beyond), weight * inside, held % 1)
    entering = _shifting_cost(np.abs(beyond), weight * ~inside, -held % 1)
    scores = np.sqrt(leaving * entering)
    order = np.argsort(-scores)
    # Of the boxes that hold the same UAVs, only the best is kept.
    distinct = np.sort(np.unique(inside[order], axis=0, return_index=True)[1])
    found: list[tuple[float, tuple[BoxLimit, ...]]] = []
    for best in order[distinct[:_MOST_BOXES]]:
        x0, y0, x1, y1 = np.clip(boxes[best], 0, TILES).astype(int).tolist()
        edges, count = (x0, y0, x1, y1), int(held[best])
        limits = BoxLimit(edges, count, True), BoxLimit(edges, count + 1, False)
        found.append((scores[best], limits))
    return found


def _shifting_cost(apart: Floats, weight: Floats, amount: Floats) -> Floats:
    """Σ weight × distance^1.5 for taking `amount` of UAV across each box's edge, nearest first."""
    order = np.arange(len(apart))[:, None], np.argsort(apart, axis=1)
    taken = np.diff(np.minimum(np.cumsum(weight[order], axis=1), amount[:, None]), prepend=0.0)
    return np.asarray((taken * np.minimum(apart[order], TILES / 4) ** 1.5).sum(axis=1))


def _candidate_boxes(tile_xy: Floats) -> Floats:
    """Squares around each site, and half-planes between sites."""
    sites = np.unique(np.round(tile_xy / 4) * 4, axis=0)[:60]
    boxes = [[*(site - r), *(site + r)] for site in sites for r in (8, 16, 28, 44)]
    for axis in range(2):
        along = np.unique(np.round(tile_xy[:, axis]))
        for edge in (along[1:] + along[:-1] + 1) // 2:
            boxes.append([0, 0, TILES, edge] if axis else [0, 0, edge, TILES])
    return _opened(np.array(boxes, dtype=np.float64))


class Columns(NamedTuple):
    """Each column is one use of a server, a direct link or a UAV."""

    cost: Floats  # (n,)
    owner: Ints  # (n,) a server, J for a UAV, or `NO_OWNER` for a direct link
    point: Floats  # (n, 3) a UAV's x, y and price of power, or a server's count and excess load
    route: NDArray[np.int16]  # (n, I, 2) each IoT's server and class of sub-band, or -1
    # A server's column has no sub-bands. It lists its IoTs only if it comes from `Subsets`.

    def take(self, rows: Ints) -> "Columns":
        """Some of the columns."""
        return Columns(self.cost[rows], self.owner[rows], self.point[rows], self.route[rows])

    def shares_by_server(self, weights: Floats, n_mecs: int) -> Floats:
        """How much of each IoT these weighted columns send to each server, of shape (I, J)."""
        shares = np.zeros((self.route.shape[1], n_mecs))
        column, iot = np.nonzero(self.route[:, :, 1] >= 0)
        np.add.at(shares, (iot, self.route[column, iot, 0]), weights[column])
        return shares


def joined(*parts: Columns) -> Columns:
    """All these columns."""
    return Columns._make(map(np.concatenate, zip(*parts, strict=True)))


@kernel
def blank_columns(count: int, owner: int, n_iots: int) -> Columns:
    """Columns that cost nothing and serve no IoT."""
    route = np.full((count, n_iots, 2), -1, np.int16)
    return Columns(np.zeros(count), np.full(count, owner), np.zeros((count, 3)), route)


@kernel
def coefficients(
    columns: Columns,
    excess: Floats,
    n_classes: int,
    n_mecs: int,
    size: int,
    boxes: Floats,
    tile_m: float,
) -> Floats:
    """The columns' coefficients in each dualised constraint, in the order of `lagrangian`."""
    n_iots = len(excess)
    counts_at = n_iots + n_classes
    loads_at, pairs_at = counts_at + n_mecs, counts_at + 2 * n_mecs
    use = np.zeros((len(columns.cost), size + len(boxes)))
    for at in range(len(use)):
        owner, x, y = columns.owner[at], columns.point[at, 0], columns.point[at, 1]
        if owner == n_mecs:
            for box in range(len(boxes)):
                use[at, size + box] = holds(boxes, box, x / tile_m, y / tile_m)
        elif owner != NO_OWNER:
            use[at, counts_at + owner], use[at, loads_at + owner] = -x, -y
        for iot in range(n_iots):
            mec, band = columns.route[at, iot, 0], columns.route[at, iot, 1]
            if mec >= 0 and pairs_at < size:
                use[at, pairs_at + iot * n_mecs + mec] = 1.0 if band >= 0 else -1.0
            if band >= 0:
                use[at, iot] = 1.0
                use[at, n_iots + band] += 1.0
                use[at, counts_at + mec] += 1.0
                use[at, loads_at + mec] += excess[iot]
    return use
