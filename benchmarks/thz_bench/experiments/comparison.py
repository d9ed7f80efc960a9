"""Several training runs: checks them, trains them in worker processes, and reports on them."""

import json
import math
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from thz_bench.experiments.members import Member
from thz_bench.experiments.ranking import Ranking
from thz_bench.extras import require_extra
from thz_bench.problems.case import digest_of
from thz_bench.provenance import release_of
from thz_bench.rl.curve import Curve, Measured, references_of
from thz_bench.rl.curve_figure import save_comparison
from thz_bench.rl.run import POLICY, UNTRAINED, Run
from thz_bench.runner.pools import Task, run_locally, run_on_cluster
from thz_gym.files.results import parameters_to_json
from thz_gym.files.writing import check_writable, locked, write_text
from thz_gym.support.messages import InputError, counted, warn

_WORKER = "thz_bench.experiments.training_worker"
_REFERENCES = "references.json"
_LEAST_SEEDS = 3  # With two, a 95% interval is 13 standard errors wide on each side.

_Requests = Mapping[str, dict[str, Any]]  # by the run's name or the reference's role


@dataclass
class Comparison:
    """Runs on one environment, each in its own folder under `out`."""

    members: Sequence[Member]
    out: Path
    jobs: int = 1
    scheduler: str | None = None
    threads: int = 1
    tensorboard: bool = False
    _curves: dict[str, Curve] = field(default_factory=dict, init=False)  # of finished runs
    _measured: dict[str, Measured] = field(default_factory=dict, init=False)

    def run(self, ranking: Ranking | None) -> bool:
        """Do what is left to do, and return whether nothing failed."""
        check_writable(self.out / _REFERENCES)
        with locked(self.out):
            self._check()
            return self._finish(ranking)

    def _finish(self, ranking: Ranking | None) -> bool:
        self._recall_references()
        left = [member for member in self.members if member.name not in self._curves]
        _say(
            f"{len(left)} of {len(self.members)} runs still to train, in {self.out}. Kernels "
            "compile on first use, which is not timed."
        )
        # Every curve starts from these two. PDD is only drawn, so it runs beside the training.
        if failures := self._work(self._reference_requests("best", "rule")):
            raise InputError(f"No run was started. {failures[0]}")
        requests = {member.name: self._training_request(member) for member in left}
        failures = self._work(requests | self._reference_requests("pdd"), _say)
        if done := [member for member in self.members if member.name in self._curves]:
            lines = [(one.family, one.run, self._curves[one.name]) for one in done]
            save_comparison(lines, self._measured, self.out)
            if ranking:
                ranking.publish(done, self.out, self.jobs, self.scheduler)
            print(f"Learning curves: {self.out / 'comparison.png'}, with .pdf and .csv beside it")
            print(f"Each run's policy and curve.png: {self.out / done[0].name} and the like")
            self._caution(done)
        for text in failures:
            _say(f"Error: {text} The same command tries it again.")
        return not failures

    def _caution(self, done: Sequence[Member]) -> None:
        for member in done:
            if setback := self._curves[member.name].setback():
                warn(f"{member.name} {setback}")
        for family, seeds in Counter(member.family for member in done).items():
            if seeds < _LEAST_SEEDS:
                _say(
                    f"{family} has {counted(seeds, 'seed')}, too few to tell how it compares. "
                    f"Train at least {_LEAST_SEEDS}, with --seed 0-{_LEAST_SEEDS - 1}."
                )

    def _check(self) -> None:
        """Refuse what could not run, and take the curves of the finished runs."""
        if self.scheduler is not None:
            require_extra("cluster", "--scheduler")
        if self.tensorboard:
            require_extra("tensorboard", "A TensorBoard log")
        for member in self.members:
            folder = self.out / member.name
            check_writable(folder / POLICY)
            if not folder.is_dir():
                continue
            from thz_bench.rl.training import read_checkpoint  # Loads torch.

            with locked(folder):
                stored = read_checkpoint(member.run, folder)
            has_files = all((folder / name).exists() for name in (POLICY, UNTRAINED))
            if stored and stored.card.steps >= (member.run.steps or 0) and has_files:
                self._curves[member.name] = stored.curve

    def _work(
        self, requests: _Requests, tell: Callable[[str], None] = lambda _line: None
    ) -> list[str]:
        """Keep each reply as it comes, and return the failures in words."""
        failures = []
        for name, reply in self._replies(requests) if requests else ():
            if "failure" in reply:
                failures.append(f"{name} failed: {reply['failure']['message']}")
                tell(failures[-1])
            elif "curve" in reply:
                self._curves[name] = TypeAdapter(Curve).validate_python(reply["curve"])
            else:
                self._measured[name] = Measured(**reply["measured"])
                stored = {self._key(role): asdict(one) for role, one in self._measured.items()}
                write_text(self.out / _REFERENCES, json.dumps(stored))
        return failures

    def _replies(self, requests: _Requests) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each request has its own process, which first looks for a new file in `out`."""
        marker = self.out.resolve() / f".shared-{uuid.uuid4().hex}"
        write_text(marker, "")
        try:
            where = {"marker": str(marker), "cwd": str(Path.cwd())}
            tasks = [Task(name, one | where, math.inf, _WORKER) for name, one in requests.items()]
            address = self.scheduler
            replies = run_on_cluster(tasks, address) if address else run_locally(tasks, self.jobs)
            with closing(replies):
                for index, reply in replies:
                    yield tasks[index].group, reply
        finally:
            with suppress(OSError):  # On Windows, a virus scanner may have it open.
                marker.unlink()

    def _training_request(self, member: Member) -> dict[str, Any]:
        return {
            **_to_json(member.run),
            "folder": str(self.out.resolve() / member.name),
            "label": member.name.ljust(max(len(other.name) for other in self.members)),
            "references": {role: asdict(one) for role, one in self._measured.items()},
            "threads": self.threads,
            "tensorboard": self.tensorboard,
        }

    def _reference_requests(self, *roles: str) -> dict[str, dict[str, Any]]:
        run = self.members[0].run
        missing = references_of(run).keys() - self._measured.keys()
        return {role: {**_to_json(run), "role": role} for role in roles if role in missing}

    def _recall_references(self) -> None:
        """What is missing, damaged or of another problem is measured again."""
        with suppress(OSError, ValidationError):
            text = (self.out / _REFERENCES).read_bytes()
            stored = TypeAdapter(dict[str, Measured]).validate_json(text)
            keys = {role: self._key(role) for role in references_of(self.members[0].run)}
            self._measured = {role: stored[key] for role, key in keys.items() if key in stored}

    def _key(self, role: str) -> str:
        """Names all that a reference's results depend on."""
        run = self.members[0].run
        problem = run.record.env_id, parameters_to_json(run.parameters), run.provenance.model_dump()
        code = release_of(references_of.__module__)
        return f"{references_of(run)[role].spec} {code} {digest_of(problem)}"


def _to_json(run: Run) -> dict[str, Any]:
    settings = {setting.name: getattr(run, setting.name) for setting in fields(run)}
    settings["parameters"] = parameters_to_json(run.parameters)
    return {"run": settings, "provenance": run.provenance.model_dump()}


def _say(text: str) -> None:
    print(text, file=sys.stderr)
