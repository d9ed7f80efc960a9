"""The learning curve: a policy's delay on held-out episodes, beside methods without learning."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from thz_bench.policies.portable import Policy
from thz_bench.problems import problem_of
from thz_bench.problems.base import Reference
from thz_bench.problems.playing import VALIDATION_SEED, Episodes
from thz_bench.rl.run import Run
from thz_gym.files.writing import replacing, write_csv

Measured = Mapping[str, list[float]]
"""Each held-out episode's delay in seconds, by the role of the reference."""


def held_out(run: Run) -> Episodes:
    """Fewer above the paper's 20 IoTs, where the references are slow."""
    most = problem_of(run.env_id).validation_episodes
    count = min(most * 20**2 // run.parameters.n_iots**2, most)
    seeds = range(VALIDATION_SEED, VALIDATION_SEED + max(count, 1))
    return Episodes(run.env_id, run.parameters, seeds, run.env_keywords)


def references_of(run: Run) -> dict[str, Reference]:
    """By role: "rule", "best", and "pdd" where that plays."""
    rule = Reference(run.record.rule, run.record.rule)
    return {"rule": rule, **problem_of(run.env_id).references(run.parameters, False)}


def measure(run: Run, role: str) -> list[float]:
    """A reference's delay in seconds on each held-out episode."""
    _, target, options, _ = references_of(run)[role]
    return [float(delay_s) for delay_s in held_out(run).solve(target, **options)]


@dataclass
class Curve:
    """Mean delays, all on the same episodes."""

    oracle: str  # the reference "best", under the name that stored curves have
    oracle_s: float
    rule: str
    rule_s: float
    # Steps, CPU seconds and delay. A stored curve has at least one point.
    points: Annotated[list[tuple[int, float, float]], Field(min_length=1)] = field(
        default_factory=list
    )
    returns: dict[int, float] = field(default_factory=dict)  # by steps, under a user's own reward
    # Each episode's delay, by steps. Points that release 0.1 measured have none.
    episodes_s: dict[int, list[float]] = field(default_factory=dict)

    @classmethod
    def begin(cls, run: Run, measured: Measured | None = None) -> Self:
        """With the delays of the best reference and the rule, which are measured unless given."""
        named = references_of(run)
        delays_s = measured or {role: measure(run, role) for role in ("best", "rule")}
        best_s, rule_s = (float(np.mean(delays_s[role])) for role in ("best", "rule"))
        return cls(named["best"].label, best_s, named["rule"].label, rule_s)

    @property
    def steps(self) -> int:
        """Those of the latest point."""
        return self.points[-1][0]

    def add(self, run: Run, policy: Policy) -> None:
        """Measure a policy, in place of any point with as many steps."""
        delays_s, returns = held_out(run).play(policy.for_env)
        card = policy.card
        self.points = [point for point in self.points if point[0] < card.steps]
        self.points.append((card.steps, card.cpu_seconds, float(delays_s.mean())))
        self.episodes_s[card.steps] = delays_s.tolist()
        if run.has_own_reward:
            self.returns[card.steps] = float(returns.mean())

    def summary(self) -> str:
        """The latest point in words."""
        steps, _, delay_s = self.points[-1]
        return (
            f"{steps:>11,} steps: {delay_s:.4g} s, {_against(delay_s, self.oracle_s)} "
            f"{self.oracle}, {_against(delay_s, self.rule_s)} {self.rule}"
        ) + (f"; return {self.returns[steps]:.4g}" if steps in self.returns else "")

    def setback(self) -> str | None:
        """A sentence without its subject, if the run's own objective ended worse than it began."""
        (first, _, first_s), (last, _, last_s) = self.points[0], self.points[-1]
        change, is_worse = f"delay went from {first_s:.4g} s to {last_s:.4g} s", last_s > first_s
        if self.returns:
            before, after = self.returns[first], self.returns[last]
            change = f"return went from {before:.4g} to {after:.4g}, and its {change}"
            is_worse = after < before
        if not is_worse:
            return None
        return (
            f"ended worse than it began: on the held-out episodes, its {change}. Try more steps, "
            "or another algorithm or network."
        )

    def save(self, run: Run, folder: Path) -> None:
        """Write `curve.csv` and `curve.png`."""
        from matplotlib.figure import Figure

        header = ["steps", "cpu_seconds", "mean_delay_s", "oracle_delay_s", "rule_delay_s"]
        rows: list[Any] = [(*point, self.oracle_s, self.rule_s) for point in self.points]
        figure = Figure(figsize=(7, 6.5 if self.returns else 4.2), layout="constrained")
        axes, *below = figure.subplots(1 + bool(self.returns), squeeze=False, sharex=True)[:, 0]
        if self.returns:
            header, rows = [*header, "mean_return"], [(*row, self.returns[row[0]]) for row in rows]
            below[0].plot([row[0] for row in rows], [row[-1] for row in rows], marker=".")
            below[0].set(xlabel="Training steps", ylabel="Mean return, under your own reward")
            below[0].grid(alpha=0.3)
        write_csv(folder / "curve.csv", header, rows)
        steps, _, delays_s = zip(*self.points, strict=True)
        axes.plot(steps, delays_s, marker=".", label=run.card(0, 0).label)
        axes.axhline(self.rule_s, color="grey", linestyle=":", label=self.rule)
        axes.axhline(self.oracle_s, color="black", linestyle="--", label=self.oracle)
        if max(delays_s) > 5 * self.oracle_s:
            axes.set_yscale("log")
        axes.set(xlabel="Training steps", ylabel="Mean delay (s)")
        count = len(held_out(run).seeds)
        axes.set_title(f"{run.record.env_id}, seed {run.seed}, on {count} held-out episodes")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params("x", nbins=6)
        axes.grid(alpha=0.3)
        axes.legend()
        with replacing(folder / "curve.png") as draft:
            figure.savefig(draft, dpi=130)


def _against(delay_s: float, other_s: float) -> str:
    ratio = delay_s / other_s
    if ratio > 3:
        return f"{ratio:.3g} times"
    return f"{abs(ratio - 1):.1%} {'above' if ratio >= 1 else 'below'}"


Log = Callable[[Curve, Mapping[str, float]], None]
"""Takes the curve, whose last point is new, and the learner's diagnostics."""


@contextmanager
def open_log(folder: Path | None) -> Iterator[Log]:
    """A TensorBoard log in this folder, or with None one that writes nothing."""
    if folder is None:
        yield lambda _curve, _diagnostics: None
        return
    from torch.utils.tensorboard import SummaryWriter

    def log(curve: Curve, diagnostics: Mapping[str, float]) -> None:
        steps, _, delay_s = curve.points[-1]
        values = {"mean_delay_s": delay_s, "ratio_to_oracle": delay_s / curve.oracle_s}
        values |= {"mean_return": curve.returns[steps]} if steps in curve.returns else {}
        for group, scalars in (("validation", values), ("train", diagnostics)):
            for name, value in scalars.items():
                writer.add_scalar(f"{group}/{name}", value, steps)
        writer.flush()

    with SummaryWriter(folder) as writer:
        yield log
