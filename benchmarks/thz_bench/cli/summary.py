"""What `solve`, `score` and `simulate` print."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import numpy as np

from thz_gym import Decision, Evaluation, Scenario, Simulation, evaluate
from thz_gym.model.arrays import DIRECT
from thz_gym.model.parameters import size_text
from thz_gym.physics.queueing import capacity_per_s

_MOST_SERVERS = 12
_LONGEST_NAME = 40


def show(lines: Sequence[str]) -> None:
    """Print on standard output."""
    print("\n".join(lines))


def delay_lines(scenario: Scenario, decision: Decision) -> list[str]:
    """The scenario's size, and the decision's delays and routes."""
    score, p = evaluate(scenario, decision), scenario.parameters
    slowest_s = (score.communication_delay_s + score.computation_delay_s).max()
    direct = int((decision.relay == DIRECT).sum())
    lines = [
        f"Scenario    {size_text(p)}, in a square of {p.area_m:.0f} m",
        f"Mean delay  {score.mean_delay_s:.6g} s (communication "
        f"{score.communication_delay_s.mean():.4g} s, computation "
        f"{score.computation_delay_s.mean():.4g} s; slowest IoT {slowest_s:.4g} s)",
        f"Routes      {p.n_iots - direct} relayed, {direct} direct",
        link_line(score),
    ]
    if p.deadline_s is not None:
        late = f"{score.late.sum()} of {p.n_iots} IoTs late" if score.late.any() else "met by all"
        lines.append(f"Deadline    {p.deadline_s:g} s, {late}")
    return lines


def link_line(score: Evaluation) -> str:
    """How much of what the routes can carry is asked of them."""
    load, overloaded = score.link_load, score.overloaded.sum()
    line = f"Link load   median {np.median(load):.3g}, highest {load.max():.3g}"
    if not overloaded:
        return f"{line}; every route can carry its tasks"
    return f"{line}; {overloaded} of {len(load)} routes cannot carry their tasks"


def bound_line(delay_s: float, bound_s: float) -> str:
    """The bound and the gap, each rounded so that the claim stays true."""
    ratio = delay_s / bound_s if bound_s > 0 else math.inf
    if not math.isfinite(ratio):
        return f"Bound       {bound_s:g} s, too low to limit the gap. Raise --bound-seconds."
    up = Context(prec=4, rounding=ROUND_CEILING)
    gap = up.multiply(max(up.subtract(Decimal(ratio), 1), Decimal(0)), 100)
    percent = f"{math.ceil(gap * 100) / 100:.2f}" if gap < 10**6 else f"{gap:g}"
    least_s = -float(Context(prec=6, rounding=ROUND_CEILING).create_decimal(-bound_s))
    return f"Bound       {least_s:.6g} s, so this is at most {percent}% above the optimum"


def server_lines(servers: Sequence[Mapping[str, Any]]) -> list[str]:
    """A table of the servers, or of the busiest if there are many."""
    shown = servers
    if len(servers) > _MOST_SERVERS:
        shown = sorted(servers, key=lambda server: -server["utilisation"])[:_MOST_SERVERS]
    names = [server["name"][:_LONGEST_NAME] for server in shown]
    width = max(map(len, ["Server", *names]))
    lines = ["", f"{'Server':<{width}}  IoTs  Tasks/s  Load"]
    lines += [
        f"{name:<{width}}  {row['iots']:>4}  {row['load_per_s']:>7.4g}  {row['utilisation']:>4.0%}"
        for name, row in zip(names, shown, strict=True)
    ]
    if "computing_units" in servers[0]:  # Nodes are unequal.
        lines[1] += "  Units  Capacity/s"
        for at, row in enumerate(shown, 2):
            units = row["computing_units"]
            lines[at] += f"  {units:>5}  {capacity_per_s(units, row['service_rate_per_s']):>10.4g}"
    if len(shown) < len(servers):
        lines.append(f"... and {len(servers) - len(shown)} more, none of them busier")
    return lines


def simulation_lines(run: Simulation) -> list[str]:
    """The summary for a terminal."""
    low_s, high_s = run.interval_s
    mean = f"{run.mean_delay_s:.5g} s (95% interval {low_s:.5g} to {high_s:.5g})"
    if not run.stable:
        mean = "unstable: the backlog of an overloaded route grows without end"
    found = [
        f"Simulated   {run.seconds:.6g} s, {run.n_tasks:,} tasks on stable routes",
        f"Mean delay  {mean}",
        f"Formula     {run.formula.mean_delay_s:.5g} s, which has no queues on links",
        f"Tail        95th percentile {_delay(run.p95_delay_s)}, 99th {_delay(run.p99_delay_s)}",
        link_line(run.formula),
    ]
    if run.deadline_s is not None:
        found.append(f"Late        {run.late_share:.2%} of tasks take over {run.deadline_s:g} s")
    return found


def simulation_to_json(run: Simulation) -> dict[str, Any]:
    """The same figures, and those of each IoT."""
    return {
        "stable": run.stable,
        "mean_delay_s": _finite(run.mean_delay_s),
        "interval_s": [_finite(end_s) for end_s in run.interval_s],
        "p95_delay_s": _finite(run.p95_delay_s),
        "p99_delay_s": _finite(run.p99_delay_s),
        "deadline_s": run.deadline_s,
        "late_share": run.late_share,
        "formula_delay_s": run.formula.mean_delay_s,
        "seconds": run.seconds,
        "n_tasks": run.n_tasks,
        "unstable_iots": np.flatnonzero(run.unstable).tolist(),
        "iot_delay_s": [_finite(delay_s) for delay_s in run.iot_delay_s.tolist()],
        "link_load": [_finite(load) for load in run.formula.link_load.tolist()],
    }


def _delay(delay_s: float) -> str:
    return f"{delay_s:.4g} s" if math.isfinite(delay_s) else "unbounded"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
