"""Trained policies on a suite: the leaderboard of a comparison, and `bench --train-ppo`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from thz_bench.experiments.members import Member
from thz_bench.extras import require_extra
from thz_bench.leaderboard.publish import publish
from thz_bench.progress import progress
from thz_bench.rl.run import POLICY, UNTRAINED, Run
from thz_bench.runner.entry import Entry
from thz_bench.runner.run import BenchRun
from thz_bench.runner.selection import select
from thz_bench.runner.store import keep_suite, read_records
from thz_bench.suites import SUITES, Suite, load_suite
from thz_bench.suites.suite import require_suited, suits
from thz_gym.envs.registration import JOINT
from thz_gym.support.messages import InputError

_LIMIT_S = 300.0


@dataclass(frozen=True)
class Ranking:
    """A suite's first `cases`, or all, and the entries that need no training."""

    suite: Suite
    cases: int | None
    rivals: Sequence[Entry]

    def publish(self, done: Sequence[Member], out: Path, jobs: int, scheduler: str | None) -> None:
        """Play the cases that have no result yet, and write the leaderboard in `out`."""
        home = out.resolve() if scheduler else out
        specs = [spec for member in done for spec in _specs(member, home / member.name)]
        bench = BenchRun(self.suite, len(self.suite.cases[: self.cases]), out / "results", _LIMIT_S)
        keep_suite(bench.out, self.suite)
        with progress(f"Playing the suite {self.suite.name}") as report:
            entries = [*self.rivals, *select(self.suite, [], specs, 0)]
            changed = [entry for entry in entries if _has_changed(entry, bench)]
            replace(bench, overwrite=True).pending(changed)  # Deletes their results.
            bench.play(bench.pending(entries), (), jobs, scheduler, report)
        publish(
            [bench.folder(entry) for entry in entries],
            out,
            {self.suite.name: self.cases},
            own=[self.suite],
        )


def ranking_for(
    members: Sequence[Member], suite: Suite | None, cases: int | None, solvers: Sequence[str]
) -> Ranking | None:
    """On this suite, or else on the one with the runs' parameters, if there is one."""
    run = members[0].run
    if suite is None:
        fitting = (s for s in map(load_suite, SUITES) if s.parameters == run.parameters)
        suite = next((s for s in fitting if suits(run.env_id, s)), None)
    if suite is None:
        cause = f"No suite has these parameters for {run.env_id}"
        if solvers or cases:
            raise InputError(f"{cause}, so --cases and --solver need --suite.")
        print(f"{cause}, so there will be no leaderboard. --suite names one.", file=sys.stderr)
        return None
    for member in members:
        require_suited(member.family, run.env_id, suite)
        if not member.run.card(0, 0).fits(suite.parameters):
            raise InputError(
                f"{member.family} plays only the size that it trains on, and {suite.name} has "
                "another. Choose another --suite."
            )
    others = suite.kind.references(suite.parameters, suite.objective is not None).values()
    references = [run.record.rule, *(reference.spec for reference in others)]
    return Ranking(suite, cases, select(suite, [*references, *solvers], [], 0))


def _specs(member: Member, folder: Path) -> list[str]:
    """The word "trained" sets a run apart from the shipped policy of the same name."""
    run = member.run
    env = "" if run.record.plays_like_base else f"@{run.env_id}"
    families = {POLICY: f"{member.family} (trained)", UNTRAINED: f"{member.family} (untrained)"}
    return [
        f"{folder / file}{env}:name={family} {run.seed},family={family}"
        for file, family in families.items()
    ]


def _has_changed(entry: Entry, bench: BenchRun) -> bool:
    """Whether its results are those of other weights, as after more steps."""
    stored = read_records(bench.folder(entry), [bench.suite])
    return any(found.checked and found.entry != entry.public() for found in stored)


def trained_ppo(suite: Suite, steps: int, seed: int, out: Path, one_of_many: bool) -> str:
    """Train on fresh topologies of the suite's kind, or resume that, and give the model's spec."""
    if not suits(JOINT, suite):
        raise InputError(f"--train-ppo trains on {JOINT}, which does not play {suite.name}.")
    require_extra("rl", "--train-ppo")
    from thz_bench.rl.training import train

    own: Any = (
        {}
        if suite.name in SUITES
        else {"suite": suite.path, "reward": suite.objective and suite.objective.address}
    )
    run = Run(JOINT, "ppo", "mlp", steps, seed, parameters=suite.parameters, **own)
    with progress("Training PPO") as report:
        model = train(run, out / "trained" / f"{suite.name}-{steps}-{seed}", report=report)
    return f"{model}@{JOINT}:name=ppo-{steps}" + f" {seed},family=ppo-{steps}" * one_of_many
