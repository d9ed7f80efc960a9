"""An episode's tasks: drawn in bursts, or from a user's table."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.envs.offload.settings import Traffic, checked_task_count
from thz_gym.files.task_table import COLUMNS, LARGEST, faults, read_task_table, warn_of_unread
from thz_gym.model.arrays import Floats, Ints
from thz_gym.support.frozen import frozen_floats, frozen_indices
from thz_gym.support.messages import InputError, counted, warn

PHASE_S = 20.0
"""The mean time for which a quarter of the IoTs stays busy or quiet."""

_QUARTERS = 4
_LEAST_RATE_PER_S = 1e-3  # Below this, an episode would hold far more phases than tasks.
_USUAL_SIZES = 1e-3, 1e3


class Tasks(NamedTuple):
    """T tasks, in the order of their times."""

    time_s: Floats  # (T,) when each is created
    iot: Ints  # (T,)
    size: Floats  # (T,) as a multiple of its IoT's mean task


def draw_tasks(
    traffic: Traffic, iot_xy_m: Floats, rate_per_s: Floats, rng: np.random.Generator
) -> Tasks:
    """A Poisson process, whose rates switch by quarter. More tasks begin with those of fewer."""
    rate_per_s, count = traffic.rate_factor * rate_per_s, traffic.n_tasks
    if traffic.burst and (total_per_s := rate_per_s.sum()) < _LEAST_RATE_PER_S:
        raise InputError(
            f"All IoTs together send {total_per_s:g} tasks/s, so bursts of {PHASE_S:g} s pass "
            "between two tasks. Set burst=0, or raise the rates."
        )
    members, ends = quarters(iot_xy_m)
    summed_per_s = np.append(0.0, rate_per_s[members].cumsum())
    tasks = Tasks(np.empty(count), np.empty(count, np.int64), np.empty(count))
    _draw(rng, traffic.burst, members, ends, summed_per_s, tasks)
    return tasks


def quarters(iot_xy_m: Floats) -> tuple[Ints, Ints]:
    """The IoTs by quarter, and where each quarter begins and ends. Halves by x are halved by y."""
    half, by_x = len(iot_xy_m) // 2, iot_xy_m[:, 0].argsort(kind="stable")
    halves = [part[iot_xy_m[part, 1].argsort(kind="stable")] for part in (by_x[:half], by_x[half:])]
    ends = 0, half // 2, half, (half + len(by_x)) // 2, len(by_x)
    return np.concatenate(halves), np.array(ends)


@kernel
def _draw(
    rng: np.random.Generator,
    burst: float,
    members: Ints,
    ends: Ints,
    summed_per_s: Floats,
    tasks: Tasks,
) -> None:
    """Event by event. Each is a task of one quarter, or the end of a quarter's phase."""
    factor, switch_per_s = np.empty(_QUARTERS), 1.0 / PHASE_S if burst else 0.0
    for quarter in range(_QUARTERS):
        factor[quarter] = 1.0 + burst if rng.random() < 0.5 else 1.0 - burst
    now_s, made = 0.0, 0
    while made < len(tasks.iot):
        total_per_s = _QUARTERS * switch_per_s
        for quarter in range(_QUARTERS):
            own_per_s = summed_per_s[ends[quarter + 1]] - summed_per_s[ends[quarter]]
            total_per_s += factor[quarter] * own_per_s
        now_s += rng.standard_exponential() / total_per_s
        left_per_s = rng.random() * total_per_s
        for quarter in range(_QUARTERS):
            low, high = ends[quarter], ends[quarter + 1]
            own_per_s = factor[quarter] * (summed_per_s[high] - summed_per_s[low])
            if left_per_s < own_per_s:
                wanted_per_s = summed_per_s[low] + left_per_s / factor[quarter]
                while high - low > 1:
                    middle = (low + high) // 2
                    is_later = summed_per_s[middle] <= wanted_per_s
                    low, high = (middle, high) if is_later else (low, middle)
                tasks.time_s[made], tasks.iot[made] = now_s, members[low]
                # In single precision, a stored episode is a quarter smaller.
                tasks.size[made] = np.float32(max(rng.standard_exponential(), 1 / LARGEST))
                made += 1
                break
            left_per_s -= own_per_s + switch_per_s
            if left_per_s < 0.0:
                factor[quarter] = 2.0 - factor[quarter]
                break


def checked_tasks(given: Any, n_iots: int) -> Tasks:
    """A user's tasks, in any form that `tasks=` takes, as read-only arrays."""
    if isinstance(given, str | os.PathLike):
        given = read_task_table(given, n_iots)
    columns = _columns_of(given)
    time_s = frozen_floats("time_s", columns["time_s"])
    size = frozen_floats("size", columns.get("size", np.ones(len(time_s))))
    tasks = Tasks(time_s, frozen_indices("iot", columns["iot"]), size)
    if len({len(column) for column in tasks}) > 1 or not len(time_s):
        lengths = ", ".join(f"{name} has {len(x)}" for name, x in tasks._asdict().items())
        raise InputError(f"Each column needs a value for each of 1 or more tasks, but {lengths}.")
    checked_task_count(len(time_s))
    for name, at, rule in faults(tasks._asdict(), n_iots):
        raise InputError(f"{name}[{at}] is {getattr(tasks, name)[at]:g}, but {rule}.")
    if not _USUAL_SIZES[0] < size.mean() < _USUAL_SIZES[1]:
        warn(
            f"The tasks' sizes average {size.mean():.3g}, but a size is a multiple of task_bits. "
            "If these are bits, divide them by their mean, and set task_bits to that mean."
        )
    order = time_s.argsort(kind="stable")
    ordered = Tasks._make(column[order] for column in tasks)
    for column in ordered:
        column.flags.writeable = False
    return ordered


def first_tasks(tasks: Tasks, count: int) -> Tasks:
    """Those that `n_tasks=count` leaves of a user's table."""
    if count > len(tasks.iot):
        raise InputError(
            f"n_tasks is {count}, but the table has {counted(len(tasks.iot), 'task')}. Leave "
            "n_tasks out."
        )
    return Tasks._make(column[:count] for column in tasks)


def _columns_of(given: Any) -> Mapping[str, Any]:
    """From named columns, a tuple of columns, or rows."""
    names = given.keys() if hasattr(given, "keys") else getattr(given, "dtype", np.dtype(int)).names
    if names is not None:
        if missing := [name for name in COLUMNS[:2] if name not in names]:
            raise InputError(
                f"tasks has no column {missing[0]!r}. It needs time_s and iot, and may have size."
            )
        warn_of_unread("tasks", [str(name) for name in names if name not in COLUMNS])
        return {name: given[name] for name in COLUMNS if name in names}
    if isinstance(given, tuple) and 2 <= len(given) <= 3 and not isinstance(given[0], tuple):
        return dict(zip(COLUMNS, given, strict=False))
    try:
        rows = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim == 2 and rows.shape[1] > 3:  # These are columns after all.
        rows = rows.T
    if rows.ndim != 2 or not 2 <= rows.shape[1] <= 3:
        raise InputError(
            f"tasks is {given!r:.60}, but it must be a file, a dict or a tuple of the columns "
            "time_s, iot and size, or an array with these three in each row."
        )
    return dict(zip(COLUMNS, rows.T, strict=False))
