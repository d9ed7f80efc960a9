"""The quadratic programme that one IoT's row of α or z comes to."""

import numpy as np

from thz_gym.arrays import Floats, Ints
from thz_gym.compiled import kernel, lean_kernel


@lean_kernel
def minimise_on_simplex(curvature: Floats, linear: Floats, row: Floats, support: Ints) -> float:
    """Write the `row` ≥ 0 of sum 1 that minimises Σ ½ a x² + c x, and return that minimum.

    The answer is max(0, (level - c) / a), and Michelot's method lowers the level to its place.
    An infinite c closes an entry. `support` is scratch space.
    """
    lowest = level = np.inf
    for at in range(len(row)):
        row[at] = 0.0
        lowest = min(lowest, linear[at])
        level = min(level, linear[at] + curvature[at])
    count = 0
    for at in range(len(row)):
        support[count] = at
        count += linear[at] <= level
    while True:
        weight, weighted = 0.0, 1.0
        for k in range(count):
            weight += 1.0 / curvature[support[k]]
            weighted += (linear[support[k]] - lowest) / curvature[support[k]]
        depth, kept = weighted / weight, 0
        for k in range(count):
            support[kept] = support[k]
            kept += linear[support[k]] - lowest < depth
        if kept == count:
            break
        count = kept
    value = 0.0
    for k in range(count):
        at = support[k]
        row[at] = (depth - (linear[at] - lowest)) / curvature[at]
        value += row[at] * (0.5 * curvature[at] * row[at] + linear[at])
    return value


@kernel
def minimise_rows(curvature: Floats, linear: Floats) -> Floats:
    """The (I, M) array ≥ 0, with row sums of at most 1, that minimises Σ ½ a x² + c x."""
    rows, support = np.empty(linear.shape), np.empty(linear.shape[1], np.int64)
    for iot in range(len(rows)):
        total = 0.0
        for at in range(len(support)):
            rows[iot, at] = max(0.0, -linear[iot, at] / curvature[iot, at])
            total += rows[iot, at]
        if total > 1.0:
            minimise_on_simplex(curvature[iot], linear[iot], rows[iot], support)
    return rows
