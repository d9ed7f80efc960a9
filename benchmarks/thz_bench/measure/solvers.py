"""How close `search` and `pdd-plus` come to the best known delays, and how fast."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

import pdd_agent
from pdd_agent.registry import solve_quietly
from pdd_agent.search.solvers import default_moves
from thz_bench.measure.checkout import Solver, checkouts
from thz_bench.measure.regimes import draw_case
from thz_bench.problems.static import at_size
from thz_bench.suites import load_suite
from thz_gym import Parameters, Scenario, evaluate, load_result

FIRST_SEED = 9_000_000  # No constant was picked on these seeds.
_MISS = 0.5  # percent
_MOST_IOTS_FOR_EXHAUSTIVE = 4

Baseline = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Another checkout, to run beside this code.")
]
Spec = tuple[str, dict[str, Any]]
_SEARCH: Spec = ("search", {})
_PDD_PLUS: Spec = ("pdd-plus", {})


class Known(NamedTuple):
    """A scenario and the least delay known for it."""

    name: str
    scenario: Scenario
    delay_s: float


def suites(
    baseline: Baseline = None, suite: list[str] | None = None, solver: str = "search"
) -> None:
    """Gap to the suites' best known delays, and CPU time. Small suites get small budgets too."""
    with checkouts(baseline) as codes:
        for name in suite or ["paper", "mixed", "large"]:
            cases = load_suite(name).cases
            known = [Known(c.name, c.scenario, c.best_known_s or math.inf) for c in cases]
            budgets = (3000, 30_000) if solver == "search" and name != "large" else ()
            specs: list[Spec] = [(solver, {}), *((solver, {"moves": moves}) for moves in budgets)]
            _compare(name, known, specs, codes, improve=False)


def sizes(baseline: Baseline = None, topologies: int = 10) -> None:
    """`search` from 10 to 60 IoTs at the paper's densities, against a long run."""
    with checkouts(baseline) as codes:
        for n_iots in (10, 30, 40, 60):
            p, seeds = at_size(Parameters(), n_iots), range(FIRST_SEED, FIRST_SEED + topologies)
            scenarios = {f"seed {seed}": Scenario.sample(p, seed) for seed in seeds}
            known = [Known(name, s, _long_run_s(s)) for name, s in scenarios.items()]
            _compare(f"{n_iots} IoTs", known, [_SEARCH], codes)


def hard(folder: Path | None = None, baseline: Baseline = None) -> None:
    """Gap to the stored decisions of cases on which an earlier search failed."""
    folder = folder or Path(__file__).parents[3] / "tests" / "fixtures" / "cases" / "hard"
    results = {path.stem: load_result(path) for path in sorted(folder.glob("*.json"))}
    if not results:
        raise typer.BadParameter(f"{folder} holds no result file.")
    known = [Known(name, result.scenario, result.mean_delay_s) for name, result in results.items()]
    with checkouts(baseline) as codes:
        _compare(folder.name, known, [_SEARCH, _PDD_PLUS], codes, improve=False)


def regimes(
    baseline: Baseline = None,
    cases: int = 216,
    first_seed: int = FIRST_SEED,
    bound_seconds: float | None = None,
) -> None:
    """Random small cases far from the paper's setting, against a long run and `exhaustive`."""
    known, proven = [], 0
    for seed in range(first_seed, first_seed + cases):
        regime, scenario = draw_case(seed)
        delay_s = _long_run_s(scenario)
        if scenario.parameters.n_iots <= _MOST_IOTS_FOR_EXHAUSTIVE:
            delay_s = min(delay_s, solve_quietly(scenario, "exhaustive").mean_delay_s)
        if bound_seconds is not None:
            proven += delay_s <= pdd_agent.lower_bound(scenario, bound_seconds) * (1 + _MISS / 100)
        known.append(Known(f"{regime}, seed {seed}", scenario, delay_s))
    if bound_seconds is not None:
        print(f"{proven} of {cases} references are proven within {_MISS}%")
    with checkouts(baseline) as codes:
        _compare("regimes", known, [_SEARCH, _PDD_PLUS], codes)


def deadlines(topologies: int = 20, share: float = 0.9) -> None:
    """How often a deadline at this share of the free optimum's slowest IoT is met, on `paper`."""
    for solver in ("search", "pdd-plus"):
        rises, seconds = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + topologies):
            scenario = Scenario.sample(seed=seed)
            free = evaluate(scenario, solve_quietly(scenario).decision)
            slowest_s = (free.communication_delay_s + free.computation_delay_s).max()
            strict = Scenario.sample(Parameters(deadline_s=share * slowest_s), seed)
            found = solve_quietly(strict, solver)
            seconds.append(found.seconds)
            if not found.late_iots:
                rises.append(100 * (found.mean_delay_s / free.mean_delay_s - 1))
        line = f"{solver}: met on {len(rises)} of {topologies}, in {np.mean(seconds):.2f} s each"
        if rises:
            line += f"; mean delay: median {np.median(rises):+.2f}%, worst {max(rises):+.2f}%"
        print(line, flush=True)


def _long_run_s(scenario: Scenario) -> float:
    moves = 5 * default_moves(scenario.parameters.n_iots)
    return solve_quietly(scenario, "search", seed=1, moves=moves).mean_delay_s


def _compare(
    title: str,
    known: Sequence[Known],
    specs: Sequence[Spec],
    codes: dict[str, Solver],
    improve: bool = True,
) -> None:
    """Print a line for each solver and code. With `improve`, any answer can be the reference."""
    entries = [(solver, options, code) for solver, options in specs for code in codes]
    for solver, options, code in entries:  # Loads the kernels.
        for spread in (0.0, 0.5):
            codes[code](Scenario.sample(Parameters(arrival_spread=spread), 0), solver, options)
    # The entries take turns, so that a busy machine slows them alike.
    runs = [[codes[code](c.scenario, name, given) for name, given, code in entries] for c in known]
    delays_s, cpu_s = np.array(runs).T
    best_s = np.array([case.delay_s for case in known])
    gaps = 100 * (delays_s / (np.minimum(best_s, delays_s.min(axis=0)) if improve else best_s) - 1)
    for at, (solver, options, code) in enumerate(entries):
        gap, time_s = gaps[at], cpu_s[at].mean()
        ratio = f", {time_s / cpu_s[at - 1].mean():.1f} times as long" if code != "now" else ""
        print(
            f"{title}, {solver} {options or ''}({code}): mean {gap.mean():+.3f}%, worst "
            f"{gap.max():+.3f}% ({known[gap.argmax()].name}), {(gap > _MISS).sum()} of {len(gap)} "
            f"over {_MISS}%; CPU {1000 * time_s:.1f} ms{ratio}",
            flush=True,
        )
