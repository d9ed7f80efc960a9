"""How close the solvers, the rules and the bound come: the figures of the manual.

The reference cases in tests/fixtures/cases were solved by separate code.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import typer

import pdd_agent
from pdd_agent.agents.rules import RULES
from pdd_agent.baselines.lao import lao, waypoints_m
from pdd_agent.registry import solve_quietly
from thz_bench.measure import solvers as search
from thz_bench.problems.playing import VALIDATION_SEED, Episodes
from thz_gym import Parameters, Result, Scenario, evaluate, load_result
from thz_gym.envs.registration import ASSIGN, PLACEMENT
from thz_gym.model.arrays import Floats, Layout, Plan
from thz_gym.model.constants import Model

CASES = Path(__file__).parents[1] / "tests" / "fixtures" / "cases"
KINDS = ("paper", "mixed")
FRESH_SEED = VALIDATION_SEED + 10**6  # Past the topologies on which any constant was picked.

app = typer.Typer(add_completion=False, rich_markup_mode=None)
for command in (search.suites, search.sizes, search.hard, search.regimes, search.deadlines):
    app.command()(command)


def _cases(kind: str) -> list[Result]:
    return [load_result(path) for path in sorted(CASES.glob(f"{kind}-*.json"))]


def _gaps(delays_s: list[float], references_s: list[float]) -> str:
    gap = 100 * (np.array(delays_s) / references_s - 1)
    return f"mean {gap.mean():+.3f}%, worst {gap.max():+.3f}% of {len(gap)}"


def _sampled(preset: str, topologies: int) -> list[Scenario]:
    return [Scenario.sample(Parameters.preset(preset), seed) for seed in range(topologies)]


@app.command()
def oracles() -> None:
    """Gap to the reference cases, and time."""
    solve_quietly(_cases("paper")[0].scenario)  # Loads the kernels.
    for solver, options in (
        ("pdd", {"restarts": 1}),
        ("pdd", {}),
        ("search", {}),
        ("pdd-plus", {}),
    ):
        for kind in KINDS:
            cases = _cases(kind)
            found = [solve_quietly(case.scenario, solver, 0, **options) for case in cases]
            gaps = _gaps([f.mean_delay_s for f in found], [case.mean_delay_s for case in cases])
            seconds = [f.seconds for f in found]
            times = f"{np.mean(seconds):.3f} s, slowest {max(seconds):.3f} s"
            print(f"{solver} {options} on {kind}: {gaps}; {times}")


@app.command()
def controls(preset: str = "paper", topologies: int = 200) -> None:
    """The rules and `multistart` beside `pdd`: gap to the best of all and `search`, and time."""
    p, seeds = Parameters.preset(preset), range(FRESH_SEED, FRESH_SEED + topologies)
    solvers: dict[str, tuple[str, dict[str, Any]]] = {
        "pdd": ("pdd", {}),
        "multistart": ("multistart", {}),
        "multistart:restarts=8": ("multistart", {"restarts": 8}),
        "search": ("search", {}),
    }
    for solver, _ in solvers.values():
        for kind in KINDS:
            solve_quietly(_sampled(kind, 1)[0], solver)  # Loads the kernels.
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in solvers}
    for seed in seeds:  # The solvers take turns, so that a busy machine slows them alike.
        scenario = Scenario.sample(p, seed)
        for name, (solver, options) in solvers.items():
            started_s = time.process_time()
            found = solve_quietly(scenario, solver, **options)
            rows[name].append((found.mean_delay_s, found.seconds, time.process_time() - started_s))
    delays_s = {name: [delay_s for delay_s, _, _ in row] for name, row in rows.items()}
    times_s = {name: np.mean(row, axis=0)[1:] for name, row in rows.items()}
    for name, rule in RULES.items():
        if rule.action == "fleet":
            continue
        env_id = PLACEMENT if rule.action == "moves" else ASSIGN
        Episodes(env_id, p, seeds[:1]).play(rule)  # Loads the kernels.
        started = np.array([time.perf_counter(), time.process_time()])
        delays_s[name] = Episodes(env_id, p, seeds).play(rule).delays_s.tolist()
        times_s[name] = ([time.perf_counter(), time.process_time()] - started) / topologies
    best_s = np.min(list(delays_s.values()), axis=0).tolist()
    for name, (wall_s, cpu_s) in times_s.items():
        wall_share, cpu_share = times_s[name] / times_s["pdd"]
        print(
            f"{name}: {_gaps(delays_s[name], best_s)}; {1000 * wall_s:.2f} ms ({wall_share:.1%} of "
            f"pdd), CPU {1000 * cpu_s:.2f} ms ({cpu_share:.1%})"
        )


@app.command()
def convergence(topologies: int = 200) -> None:
    """How often PDD reaches h ≤ 1e-3 on sampled topologies. An infeasible answer would raise."""
    for kind in KINDS:
        scenarios = _sampled(kind, topologies)
        for restarts, pins in ((None, True), (1, True), (1, False)):
            options: dict[str, Any] = {} if pins else {"pin_from": None}
            found = [solve_quietly(s, "pdd", restarts=restarts, **options) for s in scenarios]
            count = sum(f.history[-1].violation <= 1e-3 for f in found)
            print(f"{kind}, {restarts=}, {pins=}: h ≤ 1e-3 on {count} of {topologies}")


@app.command()
def ablations(topologies: int = 50) -> None:
    """What one start of PDD owes to its dual updates, and to the greedy part of its rounding."""

    def report(label: str, scenarios: list[Scenario], **options: Any) -> None:
        found = [solve_quietly(s, "pdd", restarts=1, **options) for s in scenarios]
        mean_s, count = np.mean([f.mean_delay_s for f in found]), sum(f.converged for f in found)
        print(f"{label}: {mean_s:.3f} s, h ≤ 1e-3 on {count} of {topologies}", flush=True)

    for kind in KINDS:
        scenarios = _sampled(kind, topologies)
        report(kind, scenarios)
        report(f"{kind}, rounding to the larger part", scenarios, greedy_rounding=False)
        report(f"{kind}, no pins", scenarios, pin_from=None)
        report(f"{kind}, no pins, η¹ = η² = 0", scenarios, pin_from=None, slack_duals=False)


@app.command()
def omega(topologies: int = 50) -> None:
    """LAO's mean delay with the journal's ω, and with 1 - ω."""

    def mirrored(model: Model, layout: Layout, plan: Plan) -> Floats:
        return layout.iot_xy_m + layout.mec_xy_m[plan.mec] - waypoints_m(model, layout, plan)

    for preset in ("paper", "tiny"):
        for label, waypoints in (("ω", waypoints_m), ("1 - ω", mirrored)):
            delays_s = [
                evaluate(s, lao(s, np.random.default_rng(0), waypoints).decision).mean_delay_s
                for s in _sampled(preset, topologies)
            ]
            print(f"{preset}, {label}: {np.mean(delays_s):.2f} s")


@app.command()
def tiny(topologies: int = 20) -> None:
    """`pdd-plus` and the paper's grid against refined `exhaustive`."""
    scenarios = _sampled("tiny", topologies)
    best_s = [solve_quietly(scenario, "exhaustive").mean_delay_s for scenario in scenarios]
    for solver, options in (("pdd-plus", {}), ("exhaustive", {"refine": False})):
        delays_s = [solve_quietly(s, solver, 0, **options).mean_delay_s for s in scenarios]
        print(f"{solver} {options}: {_gaps(delays_s, best_s)}")


@app.command()
def bound(
    seconds: float = 10.0, kind: str | None = None, cases: int = 20, gap: float = 1e-4
) -> None:
    """`pdd-plus` above the lower bound on the reference cases, and the bound's CPU time.

    A kind is the start of the cases' names, such as `paper` or `hard/nearly-full`.
    """
    for name in [kind] if kind else KINDS:
        delays_s, bounds_s = [], []
        cpu_s: list[float] = []
        for case in _cases(name)[:cases]:
            delays_s.append(solve_quietly(case.scenario).mean_delay_s)
            if not cpu_s:
                pdd_agent.lower_bound(case.scenario, 1.0)  # Loads the kernels.
            started_s = time.process_time()
            bounds_s.append(pdd_agent.lower_bound(case.scenario, seconds, gap=gap))
            cpu_s.append(time.process_time() - started_s)
        times = f"CPU median {np.median(cpu_s):.1f} s, most {max(cpu_s):.1f} s"
        print(f"{name}, {seconds:g} s: {_gaps(delays_s, bounds_s)}; {times}")
        print("  by case, %:", np.round(100 * (np.array(delays_s) / bounds_s - 1), 2).tolist())
        print("  CPU, s:", np.round(cpu_s, 1).tolist(), flush=True)


if __name__ == "__main__":
    app()
