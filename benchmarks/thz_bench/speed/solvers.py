"""Time and peak memory of solvers as the scenario grows."""

import re
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pdd_agent
from pdd_agent.registry import solve_quietly
from thz_bench.runner.pools import process_pool
from thz_bench.sizes import at_size
from thz_gym import Parameters, Scenario

_TOPOLOGIES, _ENOUGH_S = 5, 3.0
_MOST_IOTS_FOR_CVXPY = 40  # Past this, one start takes minutes.


class Timing(NamedTuple):
    """One solver at one size. The figures are None where `note` says why."""

    n_iots: int
    seconds: float | None = None  # the mean over up to five topologies
    peak_mb: float | None = None  # of the whole process
    note: str = ""


def scaled(n_iots: int) -> Parameters:
    """The paper's densities for this many IoTs: 20 is `paper`, 200 is `large`, and 5 is `tiny`."""
    if n_iots == 5:
        return Parameters.preset("tiny")
    return at_size(Parameters(), n_iots)


def time_solver(
    solver: str, options: dict[str, Any], sizes: Sequence[int], limit_s: float
) -> list[Timing]:
    """Time one solver at rising sizes, in a new process so that the peak memory is its own."""
    with process_pool(1) as pool:
        return pool.submit(_time_sizes, solver, options, sorted(sizes), limit_s).result()


def _time_sizes(
    solver: str, options: dict[str, Any], sizes: Sequence[int], limit_s: float
) -> list[Timing]:
    solve_quietly(Scenario.sample(scaled(3), seed=0), solver, **options)  # Loads the kernels.
    timings, expected_s_per_iot = [], 0.0
    for n_iots in sizes:
        beyond_cvxpy = options.get("backend") == "cvxpy" and n_iots > _MOST_IOTS_FOR_CVXPY
        if beyond_cvxpy or expected_s_per_iot * n_iots > limit_s:
            timings.append(Timing(n_iots, note="skipped"))
            continue
        seconds: list[float] = []
        try:
            while len(seconds) < _TOPOLOGIES and sum(seconds) < _ENOUGH_S:
                scenario = Scenario.sample(scaled(n_iots), seed=len(seconds))
                seconds.append(solve_quietly(scenario, solver, **options).seconds)
        except pdd_agent.TooLargeError:
            timings.append(Timing(n_iots, note="refused"))
            expected_s_per_iot = 0.0
            continue
        timings.append(Timing(n_iots, statistics.mean(seconds), _peak_mb()))
        expected_s_per_iot = max(seconds) / n_iots
    return timings


def _peak_mb() -> float | None:
    if sys.platform == "win32":
        return None
    if sys.platform == "linux":  # There, `getrusage` starts from the parent's peak.
        return (
            int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-6
        )
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6
