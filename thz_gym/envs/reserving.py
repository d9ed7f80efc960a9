"""Keeping room for the IoTs that Assign has yet to place, so that no episode meets a dead end.

IoTs before `turn` have their servers in `mec`; the rest hold a reserved one there. Together they
overload none.
"""

import numpy as np

from thz_gym.arrays import Floats, Ints, Layout, Model
from thz_gym.compiled import lean_kernel


@lean_kernel
def reserve_around(
    model: Model, layout: Layout, mec: Ints, turn: int, choice: int, load: Floats, found: Ints
) -> bool:
    """Write in `found` servers that fit with IoT `turn` on `choice`, or return False.

    The waiting IoTs keep their reservations if they can, then try one swap, and else are packed
    again, heaviest first. That is exact for equal rates, and errs on the safe side otherwise.
    """
    rates, limit, left = layout.rate_per_s, model.max_load_per_s, mec[turn]
    for server in range(len(load)):
        load[server] = 0.0
    for iot in range(len(mec)):
        found[iot] = choice if iot == turn else mec[iot]
        load[found[iot]] += rates[iot]
    if choice == left or load[choice] <= limit:
        return True
    waiting = 0
    for iot in range(turn + 1, len(mec)):
        if mec[iot] == choice:
            waiting += 1
            if load[choice] - rates[iot] <= limit and load[left] + rates[iot] <= limit:
                found[iot] = left
                return True
    return waiting > 0 and _pack_waiting(model, layout, turn, load, found)


@lean_kernel
def _pack_waiting(model: Model, layout: Layout, turn: int, load: Floats, found: Ints) -> bool:
    rates = layout.rate_per_s
    for iot in range(turn + 1, len(found)):
        load[found[iot]] -= rates[iot]
        found[iot] = -1
    for _ in range(turn + 1, len(found)):
        heaviest, emptiest = -1, 0
        for iot in range(turn + 1, len(found)):
            if found[iot] < 0 and (heaviest < 0 or rates[iot] > rates[heaviest]):
                heaviest = iot
        for server in range(len(load)):
            emptiest = server if load[server] < load[emptiest] else emptiest
        found[heaviest] = emptiest
        load[emptiest] += rates[heaviest]
    fullest = -np.inf
    for server_load in load:
        fullest = max(fullest, server_load)
    return bool(fullest <= model.max_load_per_s)
