"""How close the oracles and the bound come: the figures of docs/solvers.md and docs/bound.md.

The reference cases in tests/fixtures/cases were solved by separate code.
"""

import math
from pathlib import Path
from unittest.mock import patch

import numpy as np
import typer

import pdd_agent
from pdd_agent.pdd import algorithm
from thz_gym import Parameters, Result, Scenario, load_result

CASES = Path(__file__).parents[1] / "tests" / "fixtures" / "cases"
KINDS = ("paper", "mixed")

app = typer.Typer(add_completion=False, rich_markup_mode=None)


def _cases(kind: str) -> list[Result]:
    return [load_result(path) for path in sorted(CASES.glob(f"{kind}-*.json"))]


def _gaps(delays_s: list[float], references_s: list[float]) -> str:
    gap = 100 * (np.array(delays_s) / references_s - 1)
    return f"mean {gap.mean():+.3f}%, worst {gap.max():+.3f}% of {len(gap)}"


@app.command()
def oracles() -> None:
    """Gap to the reference cases, and time."""
    pdd_agent.solve(_cases("paper")[0].scenario)  # Loads the kernels.
    for solver, options in (
        ("pdd", {"restarts": 1}),
        ("pdd", {}),
        ("search", {}),
        ("pdd-plus", {}),
    ):
        for kind in KINDS:
            cases = _cases(kind)
            found = [pdd_agent.solve(case.scenario, solver, 0, **options) for case in cases]
            gaps = _gaps([f.mean_delay_s for f in found], [case.mean_delay_s for case in cases])
            seconds = [f.seconds for f in found]
            times = f"{np.mean(seconds):.3f} s, slowest {max(seconds):.3f} s"
            print(f"{solver} {options} on {kind}: {gaps}; {times}")


@app.command()
def convergence(topologies: int = 200) -> None:
    """How often PDD reaches h ≤ 1e-3 on sampled topologies. An infeasible answer would raise."""
    for kind in KINDS:
        scenarios = [Scenario.sample(Parameters.preset(kind), seed) for seed in range(topologies)]
        for restarts, pins in ((None, True), (1, True), (1, False)):
            with patch.object(algorithm, "PIN_FROM", algorithm.PIN_FROM if pins else math.inf):
                found = [pdd_agent.solve(s, "pdd", restarts=restarts) for s in scenarios]
            count = sum(f.history[-1].violation <= 1e-3 for f in found)
            print(f"{kind}, {restarts=}, {pins=}: h ≤ 1e-3 on {count} of {topologies}")


@app.command()
def tiny(topologies: int = 20) -> None:
    """`pdd-plus` and the paper's grid against refined `exhaustive`."""
    scenarios = [Scenario.sample(Parameters.preset("tiny"), seed) for seed in range(topologies)]
    best_s = [pdd_agent.solve(scenario, "exhaustive").mean_delay_s for scenario in scenarios]
    for solver, options in (("pdd-plus", {}), ("exhaustive", {"refine": False})):
        delays_s = [pdd_agent.solve(s, solver, 0, **options).mean_delay_s for s in scenarios]
        print(f"{solver} {options}: {_gaps(delays_s, best_s)}")


@app.command()
def bound(seconds: float = 10.0, kind: str | None = None, cases: int = 20) -> None:
    """`pdd-plus` above the lower bound, on the reference cases."""
    for name in [kind] if kind else KINDS:
        scenarios = [case.scenario for case in _cases(name)[:cases]]
        delays_s = [pdd_agent.solve(scenario).mean_delay_s for scenario in scenarios]
        bounds_s = [pdd_agent.lower_bound(scenario, seconds) for scenario in scenarios]
        print(f"{name}, {seconds:g} s: {_gaps(delays_s, bounds_s)}", flush=True)
        print("  by case, %:", np.round(100 * (np.array(delays_s) / bounds_s - 1), 2).tolist())


if __name__ == "__main__":
    app()
