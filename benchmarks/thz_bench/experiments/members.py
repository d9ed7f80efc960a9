"""From the texts of `--algo` and `--seed` to checked runs. Loads no torch."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from thz_bench.assignments import seeds_of, split_assignment, value_of
from thz_bench.rl.run import Run
from thz_gym.support.messages import InputError, require_known


class Member(NamedTuple):
    """A run of a comparison. Those of one family differ only in their seed."""

    family: str
    run: Run

    @property
    def name(self) -> str:
        """That of its folder."""
        return f"{self.family}-{self.run.seed}"


def plan(algos: Sequence[str], seeds: Sequence[str], common: Mapping[str, Any]) -> list[Member]:
    """Every algorithm with every seed, once. `common` has the other arguments of `Run`."""
    # A comma starts another algorithm, unless a setting follows it.
    specs = [spec for text in algos for spec in re.split(r",(?!\s*[\w-]+=)", text)]
    if len(specs) > 1 and not all(spec.strip() for spec in specs):
        raise InputError("--algo has an empty name. Write it like ppo,sac.")
    runs = [Run(**{**common, **_settings(spec)}) for spec in specs]
    methods = {(run.card(0, 0).family, run.steps): run for run in runs}
    budgets, numbers = Counter(family for family, _ in methods), seeds_of(seeds)
    return [
        Member(f"{family}-{steps}" if budgets[family] > 1 else family, replace(run, seed=seed))
        for (family, steps), run in methods.items()
        for seed in numbers
    ]


def steps_of(text: str) -> int:
    """A whole number in any of Python's forms, like 100_000 or 2.5e5."""
    if type(steps := value_of(text)) is not int:
        raise InputError(f"steps is {text!r:.60}, but it must be a whole number, like 2e5.")
    return steps


def _settings(spec: str) -> dict[str, Any]:
    algo, _, rest = spec.strip().partition(":")
    found: dict[str, Any] = {"algo": algo}
    for assignment in rest.split(",") if rest else ():
        key, text = split_assignment(assignment, "A setting of --algo", "steps=2e5")
        require_known("--algo setting", [key], _READERS)
        if (name := key.replace("-", "_")) in found:
            raise InputError(f"{spec!r} gives {key} twice. Give it once.")
        found[name] = _READERS[key](text)
    return found


def _warm_start_of(text: str) -> bool:
    if not isinstance(wanted := value_of(text), bool):
        raise InputError(f"warm-start is {text!r:.60}, but it must be true or false.")
    return wanted


_READERS: dict[str, Callable[[str], Any]] = {
    "network": str,
    "steps": steps_of,
    "warm-start": _warm_start_of,
}
