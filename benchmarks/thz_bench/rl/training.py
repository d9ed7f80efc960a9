"""One training run in one folder, which resumes from its last checkpoint."""

import json
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import torch
from pydantic import BaseModel, ValidationError

from thz_bench.clock import cpu_clock_s
from thz_bench.extras import require_extra
from thz_bench.policies.card import PolicyCard, Session
from thz_bench.policies.portable import Policy, read_card
from thz_bench.provenance import provenance
from thz_bench.rl.curve import Curve, Log, Measured, open_log
from thz_bench.rl.curve_figure import save_run
from thz_bench.rl.learner import Learner, Report, learner_type
from thz_bench.rl.run import BEST, POLICY, Run, episode_seed
from thz_gym.files.documents import require_format
from thz_gym.files.writing import PathLike, check_writable, locked, replacing
from thz_gym.support.messages import InputError, warn

_CHECKPOINTS = {"model.zip", "checkpoint.safetensors"}
_FORMAT = 2
_POINTS = 20
_CHECKPOINT_S = 10.0
_FIRST_RELEASE = Session(first_step=0, versions={"thz-gym": "0.1.0"})  # It recorded no more.


def train(
    run: Run,
    folder: PathLike,
    report: Callable[[float], None] = lambda _fraction: None,
    tell: Callable[[str], None] = lambda _line: None,
    *,
    tensorboard: bool = False,
) -> Path:
    """Train, or go on from the checkpoint in `folder`, and return the path of the checkpoint.

    The folder also gets the portable policy and the learning curve, even after Ctrl-C, and as
    `best.safetensors` the policy of the curve's best point. A run that ends worse than it began
    gives a warning.

    Args:
        run: What to train.
        folder: Where its files go.
        report: A function that is given the fraction done.
        tell: A function that is given a line of text for each point of the learning curve.
        tensorboard: Also write a TensorBoard log in the folder. Needs the extra `tensorboard`.

    Examples:
        >>> tiny = thz_gym.Parameters.preset("tiny")
        >>> run = thz_bench.rl.Run("THzMEC-Placement-v0", steps=48, parameters=tiny)
        >>> thz_bench.rl.train(run, "my-run").name
        'model.zip'
    """
    curve = train_against(None, run, Path(folder), report, tell, tensorboard)
    if setback := curve.setback():
        warn(f"{run.name} {setback}")
    return Path(folder) / learner_type(run).checkpoint


def train_against(
    references: Mapping[str, Measured] | None,
    run: Run,
    folder: Path,
    report: Report,
    tell: Callable[[str], None],
    tensorboard: bool,
) -> Curve:
    """As `train`, but gives the curve. A new one takes any given results of the references."""
    if tensorboard:
        require_extra("tensorboard", "A TensorBoard log")
    check_writable(folder / POLICY)
    learner = learner_type(run)(run)
    with locked(folder):
        stored = read_checkpoint(run, folder)
        with open_log(folder if tensorboard else None) as log:
            return _Trainer(learner, folder, report, tell, log, stored, references).finish()


class _History(BaseModel):
    """What a checkpoint records. Format 1 did not name itself, and its card has no provenance."""

    card: str
    steps: int
    curve: Curve


class Checkpoint(NamedTuple):
    """How far a stored run has come."""

    card: PolicyCard
    planned_steps: int
    curve: Curve


def read_checkpoint(run: Run, folder: Path) -> Checkpoint | None:
    """What a folder holds of this run. Raises `InputError` if it holds another."""
    kind = learner_type(run)
    for name in _CHECKPOINTS - {kind.checkpoint}:
        if (folder / name).exists():
            raise InputError(f"{folder} holds another run, in {name}. Choose another folder.")
    if not (path := folder / kind.checkpoint).exists():
        return None
    history = kind.read_history(path)
    if history is None:
        raise InputError(f"{path} was not written by thz-gym train. Choose another folder.")
    try:
        if isinstance(history, dict):
            require_format("it", history.get("format", 1), _FORMAT)
        stored = _History.model_validate(history)
        card = PolicyCard.from_text(stored.card)
    except (InputError, ValidationError) as error:
        cause = error if isinstance(error, InputError) else "its curve or steps are damaged."
        raise InputError(f"Cannot resume {path}: {cause}") from None
    wanted = run.card(card.steps, card.cpu_seconds)
    if replace(wanted, command=card.command, provenance=card.provenance) != card:
        raise InputError(
            f"{folder} holds another run. Choose another folder, or resume that one "
            f"with its own settings: {card.command}"
        )
    if card.provenance and (changed := card.provenance.changed_in(run.provenance)):
        raise InputError(
            f"{folder} holds another run: its {changed} has changed since it was trained. Choose "
            "another folder, or undo the change."
        )
    return Checkpoint(card, stored.steps, stored.curve)


class _Trainer:
    """Measures and saves a learner between its updates."""

    def __init__(
        self,
        learner: Learner,
        folder: Path,
        report: Report,
        tell: Callable[[str], None],
        log: Log,
        stored: Checkpoint | None,
        references: Mapping[str, Measured] | None,
    ) -> None:
        self._learner, self._run, self._folder = learner, learner.run, folder
        self._report, self._tell, self._log = report, tell, log
        self._steps, self._path = self._run.steps or 0, folder / learner.checkpoint
        self._ahead = self._run.imitation.share if self._run.imitation else 0.0
        if stored:
            self._resume(stored)
        else:
            self._begin(references)
        self._saved_at = time.monotonic()

    def finish(self) -> Curve:
        """Train for the steps that are left."""
        if self._learner.steps < self._steps:
            try:
                self._learner.learn(self._steps, self._on_step, self._on_update)
            except KeyboardInterrupt:
                self._measure()
                save_run(self._run, self._curve, self._folder)
                raise
            self._measure()
        elif self._curve.steps < self._learner.steps or not (self._folder / POLICY).exists():
            self._measure()
        save_run(self._run, self._curve, self._folder)
        return self._curve

    def _begin(self, references: Mapping[str, Measured] | None) -> None:
        self._sessions: tuple[Session, ...] = (self._session(),)
        self._curve, self._clock_s = Curve.begin(self._run, references), cpu_clock_s()
        self._learner.warm_up(lambda done: self._report(self._ahead * done))
        self._measure()

    def _resume(self, stored: Checkpoint) -> None:
        card = stored.card
        self._learner.load(self._path, card.steps)
        self._curve, self._clock_s = stored.curve, cpu_clock_s() - card.cpu_seconds
        self._sessions = card.provenance.sessions if card.provenance else (_FIRST_RELEASE,)
        if card.steps >= self._steps:
            self._run = replace(self._run, steps=stored.planned_steps)
            self._tell(f"This run has had its {card.steps:,} steps. More --steps would extend it.")
        else:
            self._sessions += (self._session(),)
            self._tell(f"Resuming from step {card.steps:,}.")
            if card.variant and not card.provenance:
                warn(
                    f"Release 0.1 kept no fingerprint of your functions in {self._folder}. If they "
                    "have changed since, train in another folder."
                )

    def _session(self) -> Session:
        run, steps = self._run, self._learner.steps
        form = "standardised return" if run.has_own_reward else run.record.training.reward_form
        reward = {"reward_form": "plain" if run.network == "stock" else form}
        return Session(
            first_step=steps,
            algorithm=self._learner.settings_to_json() | reward,
            planned_steps=self._steps,
            episode_seed=episode_seed(run.seed, steps + 1),
            threads=torch.get_num_threads(),
            **provenance(),
        )

    def _on_step(self) -> None:
        self._report(self._ahead + (1 - self._ahead) * min(self._learner.steps / self._steps, 1.0))

    def _on_update(self) -> None:
        now, last = (x * _POINTS // self._steps for x in (self._learner.steps, self._curve.steps))
        if now > last:
            self._measure()
        elif time.monotonic() - self._saved_at > _CHECKPOINT_S:
            self._save(self._policy())

    def _policy(self) -> Policy:
        card = self._run.card(self._learner.steps, cpu_clock_s() - self._clock_s)
        made = self._run.provenance.model_copy(update={"sessions": self._sessions})
        card = replace(card, provenance=made)
        return Policy(card, self._learner.weights(), self._run.description)

    def _measure(self) -> None:
        """The time that this takes is not counted as training."""
        policy, start_s = self._policy(), cpu_clock_s()
        self._curve.add(self._run, policy)
        self._keep_if_best(policy)
        self._save(policy)
        self._log(self._curve, self._learner.diagnostics())
        self._tell(self._curve.summary())
        self._clock_s += cpu_clock_s() - start_s

    def _keep_if_best(self, policy: Policy) -> None:
        """By the run's own objective, on the held-out episodes."""
        path, merits, best = self._folder / BEST, self._curve.merits()[1], -math.inf
        with suppress(InputError, OSError):
            best = merits.get(read_card(path).steps, best)
        if merits[policy.card.steps] >= best:
            policy.save(path)

    def _save(self, policy: Policy) -> None:
        """One file holds the whole checkpoint, so a kill leaves the old one or the new."""
        card = policy.card.to_text()
        curve = asdict(self._curve)
        history = {"format": _FORMAT, "card": card, "steps": self._run.steps, "curve": curve}
        with replacing(self._path) as draft:
            self._learner.save(draft, json.dumps(history))
        policy.save(self._folder / POLICY)
        self._saved_at = time.monotonic()
