"""The measurements of `thz-gym speed`: the cold start, environments, solvers and simulator."""

import itertools
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

import pdd_agent
from thz_bench.clock import timed
from thz_bench.extras import missing_modules
from thz_bench.measure.checkout import require_checkout
from thz_bench.measure.tables import Table, duration
from thz_bench.problems.case import case_of
from thz_bench.problems.playing import built_in, play
from thz_bench.problems.static import STATIC, at_size
from thz_bench.runner.pools import process_pool
from thz_gym import Parameters, Scenario, simulate
from thz_gym.envs.registration import BUILT_IN_IDS
from thz_gym.rewards import worst_delay
from thz_gym.support.messages import InputError

EXAMPLE = """\
import gymnasium as gym, pdd_agent, thz_gym

env = gym.make("THzMEC-v0", n_iots=20)
observation, info = env.reset(seed=0)
action, _ = pdd_agent.PDDAgent(env).predict(observation)  # or your own policy
observation, reward, terminated, truncated, info = env.step(action)

bound_s = pdd_agent.lower_bound(env.unwrapped.scenario, seconds=2)
gap = info["mean_delay_s"] / bound_s - 1
print(f"{info['mean_delay_s']:.2f} s, at most {gap:.1%} above the optimum")
"""

_COMPILE = "from thz_bench.cli.main import main; main(['compile'])"

REFERENCE, NUM_ENVS = "CartPole-v1", 256
_TURNS = 5
_ACTIONS = 61  # Drawn beforehand, so that drawing is not timed. A prime, so that episodes differ.

Stepper = Callable[[], int]
"""Makes one call of `step`, with any reset that it needs, and says how many actions it played."""

_TOPOLOGIES, _ENOUGH_S = 5, 3.0
_MOST_IOTS_FOR_CVXPY = 40  # Past this, one start takes minutes.

_TASKS = (1e5, 1e6, 1e7)

ONE_START, ONE_CVXPY_START = "pdd:restarts=1", "pdd:restarts=1,backend=cvxpy"


class Start(NamedTuple):
    """Two runs of the example, each in a new process."""

    cold_s: float
    warm_s: float
    printed: str  # by the cold run


def time_start(checkout: Path | None = None, code: str = EXAMPLE) -> Start:
    """Time this code, or that in the folder `checkout`. The user's own cache is left alone."""
    variables = {} if checkout is None else {"PYTHONPATH": str(require_checkout(checkout))}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        runs = [_run(code, folder, {**variables, "NUMBA_CACHE_DIR": folder}) for _ in range(2)]
    (cold_s, printed), (warm_s, _) = runs
    return Start(cold_s, warm_s, printed)


def _run(code: str, folder: str, variables: dict[str, str]) -> tuple[float, str]:
    started_s = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise InputError(f"The example failed: {done.stderr.strip().rpartition(chr(10))[2]}")
    return time.perf_counter() - started_s, done.stdout.strip()


class Rate(NamedTuple):
    """One form of one environment."""

    env_id: str
    form: str  # like "single" or "256 native"
    steps_per_s: float  # summed over a batch
    times_reference: float


def environment_rates(seconds_each: float = 1.0) -> list[Rate]:
    """Time random actions, resets included. A step that only resets an episode is not counted.

    The forms take turns, so that other work on the machine slows them alike. The SB3 adapter
    is left out without the extra `rl`.
    """
    steppers = {(env_id, "single"): _single(env_id) for env_id in (REFERENCE, *BUILT_IN_IDS)}
    steppers |= {(env_id, f"{NUM_ENVS} native"): _native(env_id) for env_id in BUILT_IN_IDS}
    steppers |= {
        (env_id, f"{NUM_ENVS} with a NumPy reward"): _native(env_id, reward=worst_delay)
        for env_id in BUILT_IN_IDS
    }
    if not missing_modules("rl"):
        steppers |= {
            (env_id, f"{NUM_ENVS} through SB3"): _adapted(env_id) for env_id in BUILT_IN_IDS
        }
    for step in steppers.values():
        step()  # Compiles.
    steps, seconds = dict.fromkeys(steppers, 0), dict.fromkeys(steppers, 0.0)
    for _, (key, step) in itertools.product(range(_TURNS), steppers.items()):
        start = time.perf_counter()
        steps[key] += step() + step()
        while time.perf_counter() < start + seconds_each / _TURNS:
            steps[key] += step()
        seconds[key] += time.perf_counter() - start
    rates = {key: steps[key] / max(seconds[key], 1e-9) for key in steppers}
    return [Rate(*key, rate, rate / rates[REFERENCE, "single"]) for key, rate in rates.items()]


def _actions(space: gym.Space[Any]) -> Callable[[], Any]:
    space.seed(0)
    return itertools.cycle([space.sample() for _ in range(_ACTIONS)]).__next__


def _single(env_id: str) -> Stepper:
    env = gym.make(env_id)
    env.reset(seed=0)
    action = _actions(env.action_space)

    def step() -> int:
        _, _, terminated, truncated, _ = env.step(action())
        if terminated or truncated:
            env.reset()
        return 1

    return step


def _native(env_id: str, **settings: Any) -> Stepper:
    env = gym.make_vec(env_id, NUM_ENVS, **settings)
    env.reset(seed=0)
    action, resetting = _actions(env.action_space), 0

    def step() -> int:
        nonlocal resetting
        _, _, terminated, truncated, _ = env.step(action())
        played, resetting = NUM_ENVS - resetting, int((terminated | truncated).sum())
        return played

    return step


def _adapted(env_id: str) -> Stepper:
    from thz_bench.rl.adapter import make_sb3_env

    env = make_sb3_env(env_id, NUM_ENVS)
    env.seed(0)
    env.reset()
    action = _actions(env.native.action_space)
    return lambda: len(env.step(action())[1])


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
    _solved(Scenario.sample(scaled(3), seed=0), solver, options)  # Loads the kernels.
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
                seconds.append(_solved(scenario, solver, options).seconds)
        except pdd_agent.TooLargeError:
            timings.append(Timing(n_iots, note="refused"))
            expected_s_per_iot = 0.0
            continue
        timings.append(Timing(n_iots, statistics.mean(seconds), _peak_mb()))
        expected_s_per_iot = max(seconds) / n_iots
    return timings


def _solved(scenario: Scenario, solver: str, options: dict[str, Any]) -> Any:
    return play(built_in(solver, options), case_of(STATIC, scenario)).returned


def _peak_mb() -> float | None:
    if sys.platform == "win32":
        return None
    if sys.platform == "linux":  # There, `getrusage` starts from the parent's peak.
        return (
            int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-6
        )
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6


def simulation_costs() -> Iterator[tuple[int, float, float]]:
    """The measured tasks, CPU seconds and peak megabytes of runs on a `beamformed` topology."""
    scenario = Scenario.sample(Parameters.preset("beamformed"), 0)
    decision = _solved(scenario, "multistart", {}).decision
    simulate(scenario, decision, 1e4)  # Loads the kernel, which allocates nothing itself.
    for tasks in _TASKS:
        tracemalloc.start()
        run, seconds = timed(
            simulate, scenario, decision, tasks / scenario.arrival_rate_per_s.sum()
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield run.n_tasks, seconds, peak / 1e6


def solver_table(timings: Mapping[str, Sequence[Timing]]) -> Table:
    """One row a solver, one column a size; then how the two back ends compare."""
    sizes = [f"{timing.n_iots} IoTs" for timing in next(iter(timings.values()))]
    rows = [[name, *map(_cell, row)] for name, row in timings.items()]
    ratios = [
        f"At {fast.n_iots} IoTs, a start of pdd is {slow.seconds / fast.seconds:.0f} times faster "
        "with the kernels than with cvxpy."
        for fast, slow in zip(
            timings.get(ONE_START, ()), timings.get(ONE_CVXPY_START, ()), strict=False
        )
        if fast.seconds and slow.seconds
    ]
    return Table(["Solver", *sizes], rows, "\n".join(ratios))


def environment_table(rates: Sequence[Rate]) -> Table:
    """One row for each form of each environment."""
    rows = [[r.env_id, r.form, f"{r.steps_per_s:,.0f}", f"{r.times_reference:.2f}"] for r in rates]
    return Table(["Environment", "Form", "Steps/s", "Times CartPole-v1"], rows)


def start_table(starts: Mapping[str, Start]) -> Table:
    """One row for each version of the code."""
    rows = [[key, f"{s.cold_s:.1f} s", f"{s.warm_s:.1f} s", s.printed] for key, s in starts.items()]
    return Table(["The README's example", "Empty cache", "Full cache", "It prints"], rows)


def simulation_table(costs: Iterable[tuple[int, float, float]]) -> Table:
    """One row for each length of a simulation."""
    rows = [[f"{tasks:,}", f"{seconds:.3f} s", f"{mb:.2f} MB"] for tasks, seconds, mb in costs]
    return Table(["Simulated tasks", "CPU time", "Peak memory"], rows)


def _cell(timing: Timing) -> str:
    if timing.seconds is None:
        return timing.note
    memory = "" if timing.peak_mb is None else f", {timing.peak_mb:.0f} MB"
    return f"{timing.seconds:.3g} s{memory}"


def cold_start() -> Table:
    """The wall-clock time of a first and a second use."""
    starts = {"The README's example": time_start(), "`thz-gym compile`": time_start(code=_COMPILE)}
    rows = [[name, duration(s.cold_s), duration(s.warm_s)] for name, s in starts.items()]
    return Table(["Program", "Empty cache", "Full cache"], rows)


def environments(seconds: float = 2.0) -> Table:
    """Each form of each environment, for this long."""
    return environment_table(environment_rates(seconds))


def solver_times(sizes: Sequence[int] = (60, 200, 1000)) -> Table:
    """The main solvers' time and memory beyond the paper's size, at which the suites time them."""
    solvers = "multistart", "search", "pdd", "pdd-plus"
    return solver_table({f"`{name}`": time_solver(name, {}, sizes, 120) for name in solvers})


def simulator() -> Table:
    """The simulator's time and memory."""
    return simulation_table(simulation_costs())
