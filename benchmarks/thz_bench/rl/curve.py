"""The learning curve: a policy's results on held-out episodes, beside methods without learning."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from thz_bench.policies.portable import Policy
from thz_bench.problems import problem_of
from thz_bench.problems.base import Reference
from thz_bench.problems.playing import VALIDATION_SEED, Acting, Episodes, Player, reference_player
from thz_bench.rl.run import Run


@dataclass
class Measured:
    """One player on the held-out episodes. The last two are for an own objective."""

    delays_s: list[float]
    scores: list[float] = field(default_factory=list)
    energy_j: float | None = None  # the mean of the problem's metric of energy


def held_out(run: Run) -> Episodes:
    """Fewer above the paper's 20 IoTs, where the references are slow."""
    most = problem_of(run.env_id).validation_episodes
    count = min(most * 20**2 // run.parameters.n_iots**2, most)
    seeds = range(VALIDATION_SEED, VALIDATION_SEED + max(count, 1))
    return Episodes(run.env_id, run.parameters, seeds, run.env_keywords, run.objective)


def references_of(run: Run) -> dict[str, Reference]:
    """By role: "rule", "best", and "pdd" where that plays."""
    others = problem_of(run.env_id).references(run.parameters, run.objective is not None)
    return {"rule": Reference(run.record.rule, run.record.rule), **others}


def measure(run: Run, role: str) -> Measured:
    """A reference's results."""
    player = reference_player(references_of(run)[role], run.env_id, run.objective)
    if run.objective:
        return _scored(run, player)
    return Measured(player.outcomes(held_out(run)).delays_s.tolist())


def _scored(run: Run, player: Player) -> Measured:
    """Exactly as a suite with the run's objective scores an entry."""
    scores = held_out(run).scores(player)
    energy = problem_of(run.env_id).energy
    assert energy is not None
    return Measured(
        [score.mean_delay_s for score in scores],
        [-score.cost for score in scores],
        float(np.mean([score.metrics[energy.name] for score in scores])),
    )


@dataclass
class Curve:
    """Results that are all on the same episodes."""

    oracle: str  # the reference "best", under the name that stored curves have
    oracle_s: float
    rule: str
    rule_s: float
    # Steps, CPU seconds and mean delay. A stored curve has at least one point.
    points: Annotated[list[tuple[int, float, float]], Field(min_length=1)] = field(
        default_factory=list
    )
    returns: dict[int, float] = field(default_factory=dict)  # by steps, under a user's own reward
    # What release 0.1 measured has neither of these.
    episodes: dict[int, Measured] = field(default_factory=dict)  # by steps
    references: dict[str, Measured] = field(default_factory=dict)  # by role

    @classmethod
    def begin(cls, run: Run, measured: Mapping[str, Measured] | None = None) -> Self:
        """With the results of the best reference and the rule, which are measured unless given."""
        named = references_of(run)
        found = {
            role: measured[role] if measured else measure(run, role) for role in ("best", "rule")
        }
        best_s, rule_s = (float(np.mean(one.delays_s)) for one in found.values())
        return cls(named["best"].label, best_s, named["rule"].label, rule_s, references=found)

    @property
    def steps(self) -> int:
        """Those of the latest point."""
        return self.points[-1][0]

    @property
    def has_scores(self) -> bool:
        """Whether every point has those of an own objective."""
        return all(
            steps in self.episodes and self.episodes[steps].scores for steps, _, _ in self.points
        )

    def add(self, run: Run, policy: Policy) -> None:
        """Measure a policy, in place of any point with as many steps."""
        delays_s, returns = held_out(run).play(policy.for_env)
        card, found = policy.card, Measured(delays_s.tolist())
        if run.objective:
            found = _scored(run, Acting(run.env_id, policy.for_env, keywords=card.env_keywords))
        self.points = [point for point in self.points if point[0] < card.steps]
        self.points.append((card.steps, card.cpu_seconds, float(np.mean(found.delays_s))))
        self.episodes[card.steps] = found
        if run.has_own_reward:
            self.returns[card.steps] = float(returns.mean())

    def merits(self) -> tuple[str, dict[int, float]]:
        """What the run is judged by, and by steps its value, of which more is better."""
        if self.has_scores:
            return "score", {
                at: float(np.mean(self.episodes[at].scores)) for at, _, _ in self.points
            }
        if self.returns:
            return "return", {at: self.returns[at] for at, _, _ in self.points}
        return "delay", {steps: -delay_s for steps, _, delay_s in self.points}

    def summary(self) -> str:
        """The latest point in words."""
        (steps, _, delay_s), (name, merits) = self.points[-1], self.merits()
        if self.has_scores and self.references:
            best, rule = (np.mean(self.references[role].scores) for role in ("best", "rule"))
            others = f"{self.oracle} {best:.4g}, {self.rule} {rule:.4g}"
            return (
                f"{steps:>11,} steps: score {merits[steps]:.4g} ({others}), delay {delay_s:.4g} s"
            )
        return (
            f"{steps:>11,} steps: {delay_s:.4g} s, {_against(delay_s, self.oracle_s)} "
            f"{self.oracle}, {_against(delay_s, self.rule_s)} {self.rule}"
        ) + (f"; {name} {merits[steps]:.4g}" if name != "delay" else "")

    def setback(self) -> str | None:
        """A sentence without its subject, if the run's own objective ended worse than it began."""
        (first, _, first_s), (last, _, last_s) = self.points[0], self.points[-1]
        (name, merits), change = self.merits(), f"delay went from {first_s:.4g} s to {last_s:.4g} s"
        if merits[last] >= merits[first]:
            return None
        if name != "delay":
            change = f"{name} went from {merits[first]:.4g} to {merits[last]:.4g}, and its {change}"
        return (
            f"ended worse than it began: on the held-out episodes, its {change}. Try more steps, "
            "or another algorithm or network."
        )


def _against(delay_s: float, other_s: float) -> str:
    ratio = delay_s / other_s if other_s else 1.0  # With no active IoT, every delay is 0.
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
        values = {"mean_delay_s": delay_s, "ratio_to_oracle": delay_s / (curve.oracle_s or np.inf)}
        values |= {"mean_return": curve.returns[steps]} if steps in curve.returns else {}
        values |= {"score": curve.merits()[1][steps]} if curve.has_scores else {}
        for group, scalars in (("validation", values), ("train", diagnostics)):
            for name, value in scalars.items():
                writer.add_scalar(f"{group}/{name}", value, steps)
        writer.flush()

    with SummaryWriter(folder) as writer:
        yield log
