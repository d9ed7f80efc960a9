"""The simulator's time and memory by the length of the run."""

import tracemalloc
from collections.abc import Iterator

from pdd_agent.registry import solve_quietly
from thz_bench.runner.clock import timed
from thz_gym import Parameters, Scenario, simulate

_TASKS = (1e5, 1e6, 1e7)


def simulation_costs() -> Iterator[tuple[int, float, float]]:
    """The measured tasks, CPU seconds and peak megabytes of runs on a `beamformed` topology."""
    scenario = Scenario.sample(Parameters.preset("beamformed"), 0)
    decision = solve_quietly(scenario, "multistart").decision
    simulate(scenario, decision, 1e4)  # Loads the kernel, which allocates nothing itself.
    for tasks in _TASKS:
        tracemalloc.start()
        run, seconds = timed(
            simulate, scenario, decision, tasks / scenario.arrival_rate_per_s.sum()
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield run.n_tasks, seconds, peak / 1e6
