"""What enters a benchmark, and the text that names it on the command line."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from thz_bench.assignments import split_options, value_of
from thz_gym.envs.registration import BUILT_IN_IDS, record_of
from thz_gym.support.messages import InputError

Source = Literal["solver", "rule", "shipped", "model", "callable"]

WRAPPERS = "wrappers"
"""A saved model's option: the `module:function` that wraps its environment."""

SAMPLES = "samples"
"""A policy's option: play the best of this many decisions."""

_LONGEST_NAME = 80
_LONGEST_DESCRIPTION = 200
_CALLABLE = re.compile(r"[\w.]+:[\w.]+|.*\.py:[\w.]+")
_NO_MODEL = r"(?<!\.zip)(?<!\.safetensors)"
_WITH_ENVIRONMENT = re.compile(
    rf"(.+?)(?:@((?:[^@]+{_NO_MODEL}:)?[\w./-]*{_NO_MODEL})|:([\w./-]+-v\d+))?", re.DOTALL
)
_LABELS = ("name", "family", "steps", "description")
_FOR_READERS = {
    "note",
    "settings",
    "description",
    "method",
    "solved_for_agent",
    "rule",
    "power_control",
}


class Entry(BaseModel):
    """Something that makes decisions, with all that sets its results apart from another's."""

    model_config = ConfigDict(frozen=True)

    name: str
    kind: Source
    target: str  # a solver, rule or shipped policy; a model's file; or module:callable
    options: dict[str, Any] = {}
    env_id: str | None = None  # None for a solver, which is handed the scenario itself
    offline: bool = False  # it is a planner, which is handed a whole episode in advance
    seed: int = 0
    code: str = ""  # its `release`, then a digest of any weights and of the user's files
    family: str | None = None  # entries of one family are one method under other training seeds
    steps: int | None = Field(default=None, ge=0, le=10**18)
    note: str = ""
    settings: dict[str, Any] = {}  # its options, with the defaults of those left out
    description: str = ""  # its author's line
    method: str = ""  # how a user's policy was trained, if its file says so
    # Those of a user's environment, because the leaderboard does not import it:
    solved_for_agent: str = ""
    rule: str = ""
    power_control: bool = False  # whether its environment had that keyword

    @property
    def identity(self) -> dict[str, Any]:
        """Its fields, without the texts that only explain it to a reader."""
        return {key: value for key, value in self if key not in _FOR_READERS}

    @property
    def release(self) -> str:
        """The version of thz-gym, and since 0.2.0 a "+" and a digest of the code that it ran."""
        return self.code.partition(" ")[0]

    @property
    def version(self) -> str:
        """The version of thz-gym alone."""
        return self.release.partition("+")[0]

    def differences(self, other: "Entry") -> list[str]:
        """The fields, other than the seed, that set another entry's results apart from its own."""
        theirs = other.identity
        return [key for key, ours in self.identity.items() if key != "seed" and ours != theirs[key]]

    def with_environment(self) -> "Entry":
        """With what a board must know of a user's environment. This imports that environment."""
        if self.env_id is None or self.env_id in BUILT_IN_IDS:
            return self
        record = record_of(self.env_id)
        facts = {"solved_for_agent": record.solved_for_agent, "rule": record.rule}
        return self.model_copy(update=facts)

    @property
    def users(self) -> bool:
        """Whether it runs the user's own code."""
        return self.kind in ("model", "callable")

    @property
    def own_env(self) -> bool:
        """Whether its environment is named with the user's module that registers it."""
        return ":" in (self.env_id or "")

    def public(self) -> "Entry":
        """As it is stored: without the folder of a user's file."""
        options = self.options
        if self.kind == "model" and WRAPPERS in options:
            options = {**options, WRAPPERS: Path(options[WRAPPERS]).name}
        env_id = self.env_id and _without_folder(self.env_id)
        changes = {"target": Path(self.target).name, "options": options, "env_id": env_id}
        return self.model_copy(update=changes)

    @property
    def folder(self) -> str:
        """A folder's name that is safe on every system, and differs where names do."""
        safe = re.sub(r"[^a-z0-9_]+", "-", self.name.lower()).strip("-")[:60]
        if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", safe):  # Windows keeps these for devices.
            safe += "_"
        if safe == self.name:
            return safe
        digest = hashlib.sha256(self.name.encode(errors="replace")).hexdigest()
        return f"{safe or 'entry'}.{digest[:8]}"


def parse_entry(spec: str, kind: Source | None = None) -> Entry:
    """Read `TARGET[@ENV_ID][:key=value,...]`. Without `kind`, it is a model or a callable.

    The keys `name`, `family`, `steps` and `description` label the entry; it is passed the others.
    """
    if re.search(r"[\x00\ud800-\udfff]", spec):
        raise InputError(f"The entry {spec!r:.100} is not valid text. Rename its file.")
    head, texts = split_options(spec, "An entry")
    target, env_id = _split_environment(head, on_disk=kind is None)
    labels = {key: texts.pop(key) for key in _LABELS if key in texts}
    options = {key: value_of(text, kind == "solver") for key, text in sorted(texts.items())}
    if kind is None:
        kind = "callable" if _CALLABLE.fullmatch(target) else "model"
    shown = Path(target).name
    if kind == "model" and Path(target).stem in ("model", "best_model", "policy"):
        shown = f"{Path(target).resolve().parent.name}/{shown}"
    if kind == "model" and WRAPPERS in texts:
        if not _CALLABLE.fullmatch(texts[WRAPPERS]):
            raise InputError(f"{WRAPPERS} is {texts[WRAPPERS]!r}, but it must be module:function.")
        texts[WRAPPERS] = Path(texts[WRAPPERS]).name
    if kind == "solver" and env_id:
        shown += f"@{_without_folder(env_id)}"
    if options:
        shown += ":" + ",".join(f"{key}={texts[key]}" for key in options)
    return Entry(
        name=_label("name", labels["name"]) if "name" in labels else shown,
        kind=kind,
        target=target,
        options=options,
        env_id=env_id,
        family=_label("family", labels["family"]) if "family" in labels else None,
        steps=_steps(labels["steps"]) if "steps" in labels else None,
        description=(
            _label("description", labels["description"], _LONGEST_DESCRIPTION)
            if "description" in labels
            else ""
        ),
    )


def _without_folder(env_id: str) -> str:
    module, colon, name = env_id.rpartition(":")
    return f"{Path(module).name}{colon}{name}"


def _split_environment(text: str, on_disk: bool) -> tuple[str, str | None]:
    """The target and the environment. An @ within the name of an existing file separates none."""
    marks = [mark.start() for mark in re.finditer("@", text)]
    for end in [len(text), *reversed(marks)] if on_disk else ():
        path = re.sub(r"(?<=\.py):[\w.]+$", "", text[:end])
        if path and any(map(os.path.exists, (path, f"{path}.zip"))):
            return text[:end], text[end + 1 :] or None
    parts = _WITH_ENVIRONMENT.fullmatch(text)
    if parts is None:
        raise InputError("An entry is empty. Name a solver, a model's file or module:callable.")
    return parts[1], parts[2] or parts[3]


def _label(key: str, text: str, longest: int = _LONGEST_NAME) -> str:
    if not (text.strip() and text.isprintable() and len(text) <= longest):
        raise InputError(
            f"{key} is {text!r:.100}, but it must be 1 to {longest} printable characters."
        )
    return text.strip()


def _steps(text: str) -> int:
    steps = value_of(text)
    if not isinstance(steps, int | float) or not 0 <= steps <= 1e18 or steps % 1:
        raise InputError(f"steps is {text!r}, but it must be a whole number from 0 up.")
    return int(steps)
