"""The simulator's time and memory by the length of the run."""

import time
import tracemalloc
from collections.abc import Iterator

from pdd_agent.registry import solve_quietly
from thz_gym import Parameters, Scenario, simulate

_TASKS = (1e5, 1e6, 1e7)


def simulation_costs() -> Iterator[tuple[int, float, float]]:
    """The measured tasks, CPU seconds and peak megabytes of runs on a `beamformed` topology."""
    scenario = Scenario.sample(Parameters.preset("beamformed"), 0)
    decision = solve_quietly(scenario, "multistart").decision
    simulate(scenario, decision, 1e4)  # Loads the kernel, which allocates nothing itself.
    for tasks in _TASKS:
        tracemalloc.start()
        started_s = time.process_time()
        run = simulate(scenario, decision, tasks / scenario.arrival_rate_per_s.sum())
        seconds, peak = time.process_time() - started_s, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield run.n_tasks, seconds, peak / 1e6
