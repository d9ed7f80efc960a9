"""What a policy file says about itself."""

import json
from dataclasses import dataclass, fields
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from thz_bench.policies.variant import Provenance, Variant
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.registration import BUILT_IN_IDS, record_of
from thz_gym.errors import InputError
from thz_gym.files.documents import is_number, parse_json
from thz_gym.files.results import parameters_from_json, parameters_to_json
from thz_gym.parameters import Parameters

FORMAT = 3
"""Format 2 adds `variant`, and 3 `provenance`. A card is written in the lowest that holds it."""

ALGORITHMS = {
    "ppo": "PPO",
    "sac": "SAC",
    "td3": "TD3",
    "dqn": "DQN",
    "maskable-ppo": "MaskablePPO",
    "reinforce": "REINFORCE",
    "hybrid-ppo": "The journal's PPO",
}
NETWORKS = {"shared": "shared weights", "mlp": "MLP", "stock": "library defaults"}
_ADDED: dict[str, tuple[int, type[BaseModel]]] = {
    "variant": (2, Variant),
    "provenance": (3, Provenance),
}


def sizes_of(p: Parameters) -> dict[str, int]:
    """What the shapes of observations and actions depend on."""
    return {"n_iots": p.n_iots, "n_mecs": p.n_mecs, "n_uavs": p.n_uavs, "n_bands": p.band_count}


@dataclass(frozen=True)
class PolicyCard:
    """How a policy was made.

    Attributes:
        env_id: The environment that it plays. For a variant, that is the base environment.
        algorithm: As `thz-gym train --algo` names it.
        network: "shared", "mlp", or "stock" for Stable-Baselines3's defaults throughout.
        warm_start: Whether it imitated the oracle first.
        steps: The environment steps of its training.
        seed: The training seed.
        cpu_seconds: The CPU time of its training, in seconds.
        command: The command that trains it again, or a sentence that starts with "No command".
        parameters: Those that it was trained on.
        normalisation: How its observations are scaled.
        variant: The user's environment, reward or sampler that it was trained with, or None.
        provenance: The versions, settings, seeds and fingerprints of its training. None if
            release 0.1 trained it.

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
    provenance: Provenance | None = None

    @property
    def family(self) -> str:
        """The name without the seed, like "assign-dqn-mlp"."""
        task = self.variant.name if self.variant else record_of(self.env_id).name
        named = self.network != "shared" and self.algorithm != "hybrid-ppo"
        method = [self.algorithm, *[self.network] * named, *["warm-start"] * self.warm_start]
        return "-".join([task, *method])

    @property
    def name(self) -> str:
        """What `load_policy` knows a shipped policy by."""
        return f"{self.family}-{self.seed}"

    @property
    def label(self) -> str:
        """The method in words."""
        start = ", warm start by imitating the oracle" * self.warm_start
        return f"{ALGORITHMS[self.algorithm]}, {NETWORKS[self.network]}{start}"

    @property
    def shared_network(self) -> str | None:
        """The name of its environment's network with shared weights, if it has that one."""
        return record_of(self.env_id).training.network if self.network == "shared" else None

    @property
    def description(self) -> EnvDescription:
        """That of the environment that it was trained on."""
        if self.variant and self.variant.shapes:
            return self.variant.shapes.description(self.env_id, self.parameters)
        return record_of(self.env_id).describe(self.parameters)

    def fits(self, parameters: Parameters) -> bool:
        """Whether it can play an environment with these `parameters`. Shared weights fit any."""
        return self.network == "shared" or sizes_of(parameters) == sizes_of(self.parameters)

    def to_text(self) -> str:
        """JSON, with the format's version."""
        stored = {**vars(self), "parameters": parameters_to_json(self.parameters)}
        added = {name: part.model_dump() for name in _ADDED if (part := stored.pop(name))}
        version = max((_ADDED[name][0] for name in added), default=1)
        return json.dumps({"format": version, **stored, **added})

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The inverse of `to_text`, from its `text`."""
        stored = parse_json("its card", text)
        found = stored.get("format") if isinstance(stored, dict) else None
        if found not in range(1, FORMAT + 1):
            raise InputError(
                f"its format is {found!r:.60}, but this release reads 1 to {FORMAT}. "
                "Upgrade thz-gym."
            )
        stored["parameters"] = parameters_from_json(stored.get("parameters"))
        for name, (_, model) in _ADDED.items():
            try:
                stored[name] = model.model_validate(stored[name]) if stored.get(name) else None
            except ValidationError:
                raise InputError(f"its {name} is damaged.") from None
        for field in fields(cls):
            kind: Any = int | float if field.type is float else field.type
            if not isinstance(stored.get(field.name), kind):
                raise InputError(f"its {field.name} is missing or of the wrong type.")
        for name in ("steps", "seed", "cpu_seconds"):
            if not (is_number(stored[name]) and 0 <= stored[name] <= 10**18):
                raise InputError(f"its {name} must be a finite number from 0 up.")
        if stored["env_id"] not in BUILT_IN_IDS and not (
            stored["variant"] and stored["variant"].shapes
        ):
            raise InputError(f"it plays {stored['env_id']!r:.60}, which this release lacks.")
        if stored["algorithm"] not in ALGORITHMS or stored["network"] not in NETWORKS:
            raise InputError("its algorithm or network is not one that this release knows.")
        return cls(**{field.name: stored[field.name] for field in fields(cls)})
