"""Where the cases of a study come from: a kind of problem, its parameters and any sampler."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from thz_bench.functions import Function
from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Problem
from thz_gym import Parameters
from thz_gym.files.results import parameters_from_json, parameters_to_json
from thz_gym.support.messages import require_known


@dataclass(frozen=True)
class Distribution:
    """Random instances, as an environment with these keywords draws them."""

    problem: Problem
    parameters: Parameters
    sampler: Function | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # of episodes, such as `n_slots`

    def draw(self, rng: np.random.Generator) -> Any:
        """One instance."""
        if self.sampler is None:
            return self.problem.sample(self.parameters, rng, **self.settings)
        return self.problem.sample_with(self.sampler.bound, self.parameters, rng, **self.settings)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """With other values for some parameters or settings."""
        own = {name: value for name, value in changes.items() if name in self.problem.settings}
        others = {name: value for name, value in changes.items() if name not in own}
        parameters = self.parameters.replace(**others)
        return replace(self, parameters=parameters, settings={**self.settings, **own})

    def to_json(self) -> dict[str, Any]:
        """An object for `json.dumps`."""
        return {
            "problem": self.problem.name,
            "parameters": parameters_to_json(self.parameters),
            "sampler": self.sampler and self.sampler.to_json(),
            "settings": dict(self.settings),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`. A user's sampler comes without its code."""
        require_known("kind of problem", [stored["problem"]], PROBLEMS)
        problem, sampler = PROBLEMS[stored["problem"]], stored["sampler"]
        require_known("setting", stored["settings"], problem.settings)
        return cls(
            problem,
            parameters_from_json(stored["parameters"]),
            None if sampler is None else Function.from_json("sampler", sampler),
            stored["settings"],
        )
