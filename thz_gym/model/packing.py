"""Whether the servers can carry the load: a bin-packing problem, since an IoT cannot be split."""

import math

import numpy as np

from thz_gym.compiled import kernel, lean_kernel
from thz_gym.model.arrays import Floats, Ints, Servers
from thz_gym.model.nodes import capacities_per_s, largest_load_per_s
from thz_gym.model.parameters import round_down
from thz_gym.support.messages import InputError

_QUICK_PAIRS = 10_000
_EASY_LOAD = 0.8  # of capacity. With even loads, the mean wait is at most four service times.
_EXACT_SECONDS = 5.0
_EXACT_MOST_PAIRS = 20_000


@kernel
def pack_greedily(rate_per_s: Floats, servers: Servers, packing: Ints) -> bool:
    """Put each IoT in turn on the emptiest server, then relieve the fullest until all fit."""
    load = np.empty(len(servers))
    max_load = fill_shortfalls(servers, load)
    for iot in range(len(rate_per_s)):
        emptiest, least = 0, load[0]
        for mec in range(1, len(load)):
            emptiest, least = (mec if load[mec] < least else emptiest), min(load[mec], least)
        packing[iot], load[emptiest] = emptiest, least + rate_per_s[iot]
    while load[np.argmax(load)] > max_load:
        if not _relieve(rate_per_s, load, packing, int(np.argmax(load))):
            return False
    return fits_servers(rate_per_s, packing, servers, load)


@lean_kernel
def fill_shortfalls(servers: Servers, load: Floats) -> float:
    """Write what each server carries less than the largest, and return the largest one's limit.

    With that as a first load, unequal servers pack as equal ones do.
    """
    max_load = largest_load_per_s(servers)
    for mec in range(len(load)):
        load[mec] = max_load - servers[mec].max_load_per_s
    return max_load


@lean_kernel
def fits_servers(rate_per_s: Floats, mec: Ints, servers: Servers, load: Floats) -> bool:
    """Write each server's load, summed in `evaluate`'s order, and say whether all are stable.

    At the limit, another order of summation can differ in the last digit.
    """
    for server in range(len(load)):
        load[server] = 0.0
    fits = True
    for iot in range(len(mec)):
        load[mec[iot]] += rate_per_s[iot]
        fits &= load[mec[iot]] <= servers[mec[iot]].max_load_per_s
    return fits


@kernel
def _relieve(rate_per_s: Floats, load: Floats, packing: Ints, full: int) -> bool:
    """Make the move or swap off server `full` that evens out the loads most, if any does."""
    best, leaver, target, comer = 1e-12 * load[full] ** 2, -1, -1, -1
    emptiest = int(np.argmin(load))
    for iot in range(len(packing)):
        if packing[iot] != full:
            continue
        for other in range(-1, len(packing)):  # -1: nobody comes back
            mec = emptiest if other < 0 else packing[other]
            shift = rate_per_s[iot] - (0.0 if other < 0 else rate_per_s[other])
            evened = shift * (load[full] - load[mec] - shift)
            if evened > best:
                best, leaver, target, comer = evened, iot, mec, other
    if leaver < 0:
        return False
    shift = rate_per_s[leaver] - (0.0 if comer < 0 else rate_per_s[comer])
    load[full] -= shift
    load[target] += shift
    packing[leaver] = target
    if comer >= 0:
        packing[comer] = full
    return True


def find_packing(servers: Servers, rate_per_s: Floats) -> Ints:
    """A server for each IoT that overloads none. Raises `InputError` where none is found."""
    packing = np.empty(len(rate_per_s), dtype=np.int64)
    is_large = len(rate_per_s) * len(servers) > _QUICK_PAIRS  # Only then is counting quicker.
    if not (reason := plain_overload(servers, rate_per_s) if is_large else None):
        if pack_greedily(rate_per_s.copy(), servers, packing):
            return packing
        reason = plain_overload(servers, rate_per_s)
        if not (reason := reason or _pack_exactly(rate_per_s, servers["max_load_per_s"], packing)):
            return packing
    raise InputError(overload_message(servers, rate_per_s, reason))


def plain_overload(servers: Servers, rate_per_s: Floats) -> str | None:
    """Why no packing exists, where counting shows it."""
    max_load, rising = servers["max_load_per_s"].tolist(), np.sort(rate_per_s)
    most = rising.cumsum().searchsorted(max_load, side="right").tolist()
    if rising[-1] > max(max_load):
        return f"one IoT alone sends {rising[-1]:g}/s"
    if sum(most) < len(rate_per_s):
        return f"a server holds at most {_span(most)} of them, so {sum(most)} fit"
    if rate_per_s.sum() > math.fsum(max_load):
        return "the total is too high"
    return None


def overload_message(servers: Servers, rate_per_s: Floats, reason: str) -> str:
    """The error for a load that does not fit, with the figures and what to change."""
    capacity, max_load = capacities_per_s(servers), servers["max_load_per_s"]
    # Each server gets its share of the IoTs, rounded up. Then those that cost the most room leave.
    counts = np.ceil(len(rate_per_s) * max_load / max_load.sum())
    for _ in range(int(counts.sum()) - len(rate_per_s) if np.ptp(max_load) else 0):
        counts[(counts / max_load).argmax()] -= 1
    equal_rate = 1 / float((counts / max_load).max())
    return (
        f"The load exceeds the server capacity: {len(rate_per_s)} IoTs at a mean of "
        f"{rate_per_s.mean():g}/s ({rate_per_s.sum():g}/s in all) do not fit {len(servers)} "
        f"servers that must each stay below {_span(capacity)}/s ({capacity.sum():g}/s in all), "
        f"because {reason}. Lower arrival_rate_per_s (equal rates fit up to "
        f"{round_down(equal_rate):g}, and queues can stay short up to "
        f"{round_down(_EASY_LOAD * equal_rate):g}), or raise service_rate_per_s, computing_units "
        "or n_mecs."
    )


def _span(values: Floats | list[int]) -> str:
    """Like "8", or "4 to 12"."""
    return " to ".join(dict.fromkeys(f"{end:g}" for end in (min(values), max(values))))


def _pack_exactly(rate_per_s: Floats, max_load: Floats, packing: Ints) -> str | None:
    """Fill `packing` by integer programming, or say why not."""
    from scipy import optimize, sparse

    n_iots, n_mecs = len(rate_per_s), len(max_load)
    undecided = "no way to share them out was found in the time allowed"
    if n_iots * n_mecs > _EXACT_MOST_PAIRS:
        return undecided
    served = sparse.kron(sparse.eye(n_iots), np.ones((1, n_mecs)))
    load = sparse.kron(rate_per_s[None] / max_load.max(), sparse.diags(max_load.max() / max_load))
    rank = np.argsort(np.argsort(-rate_per_s))
    earlier_alike = np.tril(max_load[:, None] == max_load, -1).sum(axis=1)
    found = optimize.milp(
        np.zeros(n_iots * n_mecs),
        integrality=1,
        # Of servers that are alike, the k-th heaviest IoT needs only the first k.
        bounds=optimize.Bounds(0, (earlier_alike <= rank[:, None]).ravel()),
        # The margin is wider than the solver's tolerance.
        constraints=[(served, 1, 1), (load, 0, 1 - 3e-6)],
        options={"time_limit": _EXACT_SECONDS},
    )
    if found.x is None:
        return "every way to share them out overloads a server" if found.status == 2 else undecided
    packing[:] = found.x.reshape(n_iots, n_mecs).argmax(axis=1)
    return None
