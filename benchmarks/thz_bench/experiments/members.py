"""From the texts of `--algo` and `--seed` to checked runs. Loads no torch."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from thz_bench.assignments import seeds_of, split_assignment, value_of
from thz_bench.policies.card import shortened
from thz_bench.rl.run import RUN_SETTINGS, Run
from thz_gym.support.messages import InputError

_LONGEST_FAMILY = 57  # An entry's name has 80 characters, with " (untrained)" and the seed.
_NUMBER = r"[-+.\d]"  # how one begins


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
    # A comma starts another algorithm, unless a setting or the rest of a list follows it.
    specs = [x for text in algos for x in re.split(rf",(?!\s*(?:[\w-]+=|{_NUMBER}))", text)]
    if len(specs) > 1 and not all(spec.strip() for spec in specs):
        raise InputError("--algo has an empty name. Write it like ppo,sac.")
    runs = [Run(**{**common, **_settings(spec)}) for spec in specs]
    methods = {(run.card(0, 0).family, run.steps): run for run in runs}
    budgets, numbers = Counter(family for family, _ in methods), seeds_of(seeds)
    return [
        Member(_family_of(run, f"-{steps}" * (budgets[family] > 1)), replace(run, seed=seed))
        for (family, steps), run in methods.items()
        for seed in numbers
    ]


def steps_of(text: str) -> int:
    """A whole number in any of Python's forms, like 100_000 or 2.5e5."""
    if type(steps := value_of(text)) is not int:
        raise InputError(f"steps is {text!r:.60}, but it must be a whole number, like 2e5.")
    return steps


def _family_of(run: Run, ending: str) -> str:
    """On a user's suite, or if settings make it too long, it lacks the environment of all."""
    card = run.card(0, 0)
    has_settings = card.hyperparameters or card.power_control
    if not run.suite and (len(card.family + ending) <= _LONGEST_FAMILY or not has_settings):
        return card.family + ending
    return shortened(card.method + ending, _LONGEST_FAMILY)


def _settings(spec: str) -> dict[str, Any]:
    """The arguments of `Run` in a text like "ppo:steps=2e5,gamma=0.9"."""
    algo, _, rest = spec.strip().partition(":")
    texts: dict[str, str] = {}
    for assignment in re.split(rf",(?!\s*{_NUMBER})", rest) if rest else ():
        key, text = split_assignment(assignment, "A setting of --algo", "steps=2e5")
        if (name := key.replace("-", "_")) in texts:
            raise InputError(f"{spec!r} gives {key} twice. Give it once.")
        texts[name] = text
    own = [name for key in RUN_SETTINGS if (name := key.replace("-", "_")) in texts]
    found = {name: _READERS[name](texts.pop(name)) for name in own}
    hyperparameters = {name: _number_or_list(text) for name, text in texts.items()}
    return {"algo": algo, "hyperparameters": hyperparameters, **found}


def _number_or_list(text: str) -> Any:
    """A list is written like 64x64 or [64,64]. Any other text stays as it is."""
    items = [value_of(item.strip()) for item in re.split("[x,]", text.strip("[]()"))]
    if any(isinstance(item, str) for item in items):
        return text
    return items if len(items) > 1 else items[0]


def _warm_start_of(text: str) -> bool:
    if not isinstance(wanted := value_of(text), bool):
        raise InputError(f"warm-start is {text!r:.60}, but it must be true or false.")
    return wanted


_READERS: dict[str, Callable[[str], Any]] = {
    "network": str,
    "steps": steps_of,
    "warm_start": _warm_start_of,
    "tag": str,
}
