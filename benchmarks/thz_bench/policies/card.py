"""What a policy file says about itself and its training. It names code, and never runs any."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Self

import numpy as np
from gymnasium import spaces
from pydantic import BaseModel, Field, JsonValue, StrictBool, TypeAdapter, ValidationError

from thz_bench.functions import name_of
from thz_bench.policies.algorithms import ALGORITHMS, NETWORKS, OWN_ALGORITHMS, Algorithm
from thz_bench.policies.networks import NetworkRecord, shared_network
from thz_bench.policies.settings import Value, assignments_of
from thz_bench.problems import problem_of
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.hooks import HOOKS
from thz_gym.envs.registration import BUILT_IN_IDS, EnvRecord, record_of
from thz_gym.files.documents import is_number, parse_json, require_format
from thz_gym.files.results import parameters_from_json, parameters_to_json
from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import InputError

_Size = Annotated[int, Field(ge=0, le=10**8)]
_Word = Annotated[str, Field(pattern=r"^[a-z0-9_.]+$")]
TAG = "[a-z][a-z0-9]{0,19}"
_LONGEST_SETTINGS = 80  # characters in a name. Windows allows a whole path 260.

FORMAT = 3
"""Format 2 adds `variant`, and 3 the rest of `_ADDED`. A card takes the lowest that holds it."""


class Shapes(BaseModel, frozen=True):
    """The observations and actions of an environment that only the user's code can make."""

    blocks: dict[str, tuple[_Size, ...]]
    extra_blocks: dict[str, tuple[_Size, ...]]
    actions: _Size  # the length of a Box, or the number of choices
    discrete: bool

    @classmethod
    def of(cls, description: EnvDescription) -> Self:
        """Those of an environment."""
        space: Any = description.action_space
        return cls(
            blocks=dict(description.blocks),
            extra_blocks=dict(description.extra_blocks),
            actions=int(space.shape[0] if space.shape else space.n),
            discrete=not space.shape,
        )

    def description(self, base_id: str, parameters: Parameters) -> EnvDescription:
        """The inverse of `of`."""
        space: spaces.Space[Any] = (
            spaces.Discrete(max(self.actions, 1))
            if self.discrete
            else spaces.Box(-1.0, 1.0, (self.actions,), np.float32)
        )
        return EnvDescription(base_id, parameters, self.blocks, self.extra_blocks, space)


class Variant(BaseModel, frozen=True):
    """How the environment of a training differed from the built-in one."""

    env_id: str
    name: Annotated[str, Field(pattern=r"^[a-z0-9-]*$")]  # the start of its policies' names
    hooks: dict[str, str]  # each of the user's functions, by its keyword
    shapes: Shapes | None  # None if the policy can play the base environment

    @classmethod
    def of(cls, record: EnvRecord, made: EnvDescription, hooks: Mapping[str, Any]) -> Self | None:
        """None for a built-in environment as it is."""
        if record.env_id in BUILT_IN_IDS and not hooks:
            return None
        used = {**record.keywords, **hooks}
        return cls(
            env_id=record.env_id,
            name="-".join([record.name, *map(_short, hooks.values())]),
            hooks={name: name_of(used[name]) for name in HOOKS if used.get(name) is not None},
            shapes=None if record.plays_like_base else Shapes.of(made),
        )

    @property
    def summary(self) -> str:
        """Like "Worst-v0 with reward=mine:worst"."""
        hooks = ", ".join(f"{keyword}={name}" for keyword, name in self.hooks.items())
        return f"{self.env_id} with {hooks}" if hooks else self.env_id


class Session(BaseModel, frozen=True):
    """One stretch of training. Each resumption adds another."""

    first_step: int
    versions: dict[str, str]  # of thz-gym, Python and the libraries
    hardware: dict[str, JsonValue] = {}
    algorithm: dict[str, JsonValue] = {}  # its settings
    planned_steps: int | None = None  # Learning rates fall toward this.
    episode_seed: int | None = None  # of the first training episode
    threads: int | None = None  # of torch


class Provenance(BaseModel, frozen=True):
    """What repeating a training takes, beside the card's parameters and seed."""

    environment: dict[str, JsonValue]  # its settings beside the parameters
    fingerprints: dict[str, str]  # of the user's code and data, by keyword
    sessions: tuple[Session, ...] = ()

    def changed_in(self, other: Self) -> str | None:
        """The first of the user's functions, data or settings that differs, like "reward"."""
        for own, its in (
            (self.fingerprints, other.fingerprints),
            (self.environment, other.environment),
        ):
            for name in {**own, **its}:
                if own.get(name) != its.get(name):
                    return name
        return None


def _short(function: Any) -> str:
    """The last word of its name, as a part of a policy's."""
    word = name_of(function).partition("(")[0].rpartition(":")[2].rpartition(".")[2]
    return re.sub("[^A-Za-z0-9]", "-", word).strip("-").lower()


_ADDED: dict[str, tuple[int, Any]] = {
    "variant": (2, Variant),
    "provenance": (3, Provenance),
    "power_control": (3, StrictBool),
    "tag": (3, Annotated[str, Field(pattern=f"^({TAG})?$")]),
    "hyperparameters": (3, dict[_Word, int | float | _Word | tuple[int | float, ...]]),
}
"""The fields that a card may leave out, each with its first format and its type."""


def shortened(name: str, longest: int) -> str:
    """A name of at most `longest` characters. One that is cut ends in a digest of the whole."""
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return name if len(name) <= longest else f"{name[: longest - 9]}-{digest}"


def algorithm_of(base_id: str, algorithm: str, network: str) -> Algorithm:
    """The record of an algorithm, which is another where the network has one of its own."""
    own = shared_network(base_id).own_algorithm if network == "shared" else None
    return OWN_ALGORITHMS[own] if own else ALGORITHMS[algorithm]


def power_keywords(env_id: str, power_control: bool) -> dict[str, bool]:
    """Those of `gym.make` that let a policy choose its power, where the action lacks that."""
    takes = power_control and env_id in BUILT_IN_IDS and record_of(env_id).takes_power_control
    return {"power_control": True} if takes else {}


@dataclass(frozen=True)
class PolicyCard:
    """How a policy was made.

    Attributes:
        env_id: The environment that it plays. For a variant, that is the base environment.
        algorithm: As `thz-gym train --algo` names it.
        network: "shared", "mlp", or "stock" for Stable-Baselines3's defaults throughout.
        warm_start: Whether it imitated its `teacher` first.
        steps: The environment steps of its training.
        seed: The training seed.
        cpu_seconds: The CPU time of its training, in seconds.
        command: The command that trains it again, or a sentence that starts with "No command".
        parameters: Those that it was trained on.
        normalisation: How its observations are scaled.
        variant: The user's environment, reward or sampler that it was trained with, or None.
        provenance: The versions, settings, seeds and fingerprints of its training. None if
            release 0.1 trained it.
        hyperparameters: The settings of its algorithm that the user gave, by name, or None.
        power_control: Whether it was trained with that option of `Run`.
        tag: The user's word at the end of its family's name, or "".

    Examples:
        >>> card = thz_bench.load_policy("placement-ppo").card
        >>> card.name, card.label
        ('placement-ppo-0', 'PPO, shared weights')
    """

    env_id: str
    algorithm: str
    network: str
    warm_start: bool
    steps: int
    seed: int
    cpu_seconds: float
    command: str
    parameters: Parameters
    normalisation: str = "none: the environment scales its observations to [-1, 1]"
    variant: Variant | None = None
    provenance: Provenance | None = field(default=None, hash=False)
    hyperparameters: Mapping[str, Value] | None = field(default=None, hash=False)
    power_control: bool = False
    tag: str = ""

    @property
    def family(self) -> str:
        """The name without the seed, like "assign-dqn-mlp" or "placement-ppo-gamma=0.9"."""
        env = self.variant.name if self.variant else record_of(self.env_id).name
        return f"{env}-{self.method}"

    @property
    def method(self) -> str:
        """The family without the environment."""
        named = self.network != "shared" and len(ALGORITHMS[self.algorithm].networks) > 1
        words = [self.algorithm, *[self.network] * named, *["warm-start"] * self.warm_start]
        words += ["power"] * self.power_control + ["unequal"] * self.parameters.unequal
        settings = shortened("-".join(assignments_of(self.hyperparameters)), _LONGEST_SETTINGS)
        return "-".join(filter(None, [*words, settings, self.tag]))

    @property
    def name(self) -> str:
        """What `load_policy` knows a shipped policy by."""
        return f"{self.family}-{self.seed}"

    @property
    def label(self) -> str:
        """The method in words."""
        words = [self.trained_by.label, NETWORKS[self.network]]
        words += [f"warm start by imitating {self.teacher}"] * self.warm_start
        words += ["power control"] * self.power_control
        words += ["unequal nodes"] * self.parameters.unequal
        return ", ".join([*words, *assignments_of(self.hyperparameters)])

    @property
    def teacher(self) -> str | None:
        """What it imitated first, such as "planner". None if it learnt from reward alone."""
        imitation = self.trained_by.warm_start
        return imitation.teacher if imitation and self.warm_start else None

    @property
    def learnt_from(self) -> str:
        """In words: a teacher, or reward alone."""
        return f"a teacher ({self.teacher}), then reward" if self.teacher else "reward alone"

    @property
    def shared_network(self) -> str | None:
        """The name of its environment's network with shared weights, if it has that one."""
        return record_of(self.env_id).training.network if self.network == "shared" else None

    @property
    def network_record(self) -> NetworkRecord | None:
        """The record of that network."""
        return shared_network(self.env_id) if self.network == "shared" else None

    @property
    def trained_by(self) -> Algorithm:
        """The record of its algorithm."""
        return algorithm_of(self.env_id, self.algorithm, self.network)

    @property
    def description(self) -> EnvDescription:
        """That of the environment that it was trained on."""
        if self.variant and self.variant.shapes:
            return self.variant.shapes.description(self.env_id, self.parameters)
        used = self.provenance.environment if self.provenance else {}
        settings = {name: used[name] for name in problem_of(self.env_id).settings if name in used}
        return record_of(self.env_id).describe(self.parameters, **settings, **self.env_keywords)

    @property
    def env_keywords(self) -> dict[str, bool]:
        """The keywords of `gym.make` without which it cannot play."""
        return power_keywords(self.env_id, self.power_control)

    def fits(self, parameters: Parameters) -> bool:
        """Whether it can play an environment with these `parameters`. Shared weights fit any."""
        return self.network == "shared" or self.sizes_of(parameters) == self.sizes_of(
            self.parameters
        )

    def sizes_of(self, parameters: Parameters) -> dict[str, int]:
        """Those of `parameters` on which the shapes of its observations and actions depend."""
        names = record_of(self.env_id).sizes if self.env_id in BUILT_IN_IDS else EnvRecord.sizes
        values = dict(parameters) | {"n_bands": parameters.band_count}
        return {name: values[name] for name in names}

    def is_blind_to(self, parameters: Parameters) -> bool:
        """Whether these `parameters` have unequal nodes, which its observations did not show."""
        is_new = parameters.unequal and not self.parameters.unequal
        return is_new and self.description.has_node_blocks

    def to_text(self) -> str:
        """JSON, with the format's version."""
        stored = {**vars(self), "parameters": parameters_to_json(self.parameters)}
        added = {name: part for name in _ADDED if (part := stored.pop(name, None))}
        version = max((_ADDED[name][0] for name in added), default=1)
        return json.dumps({"format": version, **stored, **added}, default=BaseModel.model_dump)

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The inverse of `to_text`, from its `text`."""
        stored = parse_json("its card", text)
        require_format("it", stored.get("format") if isinstance(stored, dict) else None, FORMAT)
        stored["parameters"] = parameters_from_json(stored.get("parameters"))
        for name in _ADDED.keys() & stored.keys():
            try:
                part = stored.pop(name)
                stored |= {name: TypeAdapter(_ADDED[name][1]).validate_python(part)} if part else {}
            except ValidationError:
                raise InputError(f"its {name} is damaged.") from None
        for one in fields(cls):
            kind: Any = int | float if one.type is float else one.type
            if one.name not in _ADDED and not isinstance(stored.get(one.name), kind):
                raise InputError(f"its {one.name} is missing or of the wrong type.")
        for name in ("steps", "seed", "cpu_seconds"):
            if not (is_number(stored[name]) and 0 <= stored[name] <= 10**18):
                raise InputError(f"its {name} must be a finite number from 0 up.")
        if stored["env_id"] not in BUILT_IN_IDS and not (
            "variant" in stored and stored["variant"].shapes
        ):
            raise InputError(f"it plays {stored['env_id']!r:.60}, which this release lacks.")
        if stored["algorithm"] not in ALGORITHMS or stored["network"] not in NETWORKS:
            raise InputError("its algorithm or network is not one that this release knows.")
        return cls(**{one.name: stored[one.name] for one in fields(cls) if one.name in stored})
