"""What to train: the settings of one run, and their checks. Loads no torch."""

import json
import os
import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from thz_bench.functions import Function, address_in, address_of
from thz_bench.policies.algorithms import ALGORITHMS, NETWORKS, OWN_NAME, Algorithm
from thz_bench.policies.card import (
    TAG,
    PolicyCard,
    Provenance,
    Variant,
    algorithm_of,
    power_keywords,
)
from thz_bench.policies.networks import shared_network
from thz_bench.policies.portable import SUFFIX
from thz_bench.policies.settings import (
    Conditions,
    FleetImitation,
    Range,
    Settings,
    WarmStart,
    assignments_of,
)
from thz_bench.problems import problem_of
from thz_bench.problems.playing import TRAINING_SEED
from thz_bench.suites.subject import Subject, WithoutCases, subject_of
from thz_gym.envs.blocks import size_of
from thz_gym.envs.core.description import EnvDescription, describe
from thz_gym.envs.core.hooks import HOOKS, Hook, hook_of
from thz_gym.envs.registration import BUILT_IN_IDS, EnvRecord, built_in_ids, record_of
from thz_gym.files.writing import PathLike
from thz_gym.model.parameters import PRESETS, Parameters
from thz_gym.support.fingerprints import fingerprint_of
from thz_gym.support.messages import (
    InputError,
    require_count,
    require_flag,
    require_known,
    require_type,
    unknown_name,
)

POLICY, BEST, UNTRAINED = (f"{name}{SUFFIX}" for name in ("policy", "best", "untrained"))
"""Files in a run's folder: the last policy, the best of its curve, and a comparison's control."""

RUN_SETTINGS = ("network", "steps", "warm-start", "tag")
"""The arguments of `Run` that `--algo` takes beside the hyperparameters."""

_OF_THE_ENVIRONMENT: Any = None


@dataclass(frozen=True)
class Run:
    """The settings of one training run. What is left out takes its tuned default.

    Args:
        env_id: A built-in environment, or one of your own. "module:ID" imports its module.
        algo: "ppo", "sac", "td3", "dqn", "maskable-ppo", "reinforce" or "hybrid-ppo".
        network: "shared" (the same weights for every node), "mlp", or "stock" for
            Stable-Baselines3's defaults throughout.
        steps: The number of environment steps in all.
        seed: Of the first weights and of the episodes.
        warm_start: Imitate a teacher first. For "ppo": `search` in `THzMEC-v0`, `planner` in Fleet.
        parameters: In place of the environment's own.
        reward: A function, or "module:function[:key=value,...]".
        sampler: Likewise.
        hyperparameters: Settings of the algorithm and the warm start, by name. Each is used
            exactly, or refused. `thz-gym train --show-settings` lists them with their defaults.
        power_control: Also learn each UAV's share of its power budget. For Placement, Mobile and
            "reinforce", which does so anyway under a reward of your own.
        suite: A suite's name or file. The run then has its parameters, sampler and objective, and
            never plays its cases. `reward` must be given for an objective of your own. If the cases
            came from files, the topologies are uniform, unless you give a `sampler`.
        episodes: Settings of the episodes of Mobile, Fleet or Offload, such as `{"n_slots": 50}`.
        tag: A word for the end of its name, such as "long", to tell it from a similar run.

    Examples:
        >>> thz_bench.rl.Run("THzMEC-Placement-v0", reward=thz_gym.rewards.worst_delay).name
        'placement-worst-delay-ppo-0'
        >>> thz_bench.rl.Run("THzMEC-Placement-v0", hyperparameters={"learning_rate": 1e-3}).name
        'placement-ppo-learning_rate=0.001-0'
    """

    env_id: str
    algo: str = ""
    network: str = ""
    steps: int | None = None
    seed: int = 0
    warm_start: bool = False
    parameters: Parameters = _OF_THE_ENVIRONMENT
    reward: Hook | str | None = None
    sampler: Hook | str | None = None
    hyperparameters: Mapping[str, Any] | None = field(default=None, hash=False)
    power_control: bool = False
    suite: PathLike | None = None
    episodes: Mapping[str, Any] | None = field(default=None, hash=False)
    tag: str = ""

    def __post_init__(self) -> None:
        record = self.record
        if self.parameters is _OF_THE_ENVIRONMENT:
            vars(self)["parameters"] = (
                self._subject.distribution if self._subject else record
            ).parameters
        if self.episodes is not None:
            require_type("episodes", self.episodes, Mapping)
            require_known("setting of episodes", self.episodes, problem_of(self.env_id).settings)
        require_type("parameters", self.parameters, Parameters)
        require_flag("power_control", self.power_control)
        vars(self)["power_control"] |= self.description.power_control  # A variant may have it.
        # Now, since a function's state may change as it is called.
        vars(self).update(provenance=self.provenance, objective=self.objective)
        algo = self.algo.lower() or self._suited_algorithms[0]
        require_known("algorithm", [algo], ALGORITHMS)
        network = self.network or self._default_network(algo)
        require_known("network", [network], NETWORKS)
        steps: float | None = self.steps
        if steps is None:
            trainer = algorithm_of(record.base_id, algo, network)
            imitation = trainer.warm_start if self.warm_start else None
            steps = (imitation and imitation.steps) or trainer.steps or record.training.steps
        if isinstance(steps, float) and steps.is_integer():  # Like 2e5.
            steps = int(steps)
        vars(self).update(algo=algo, network=network, steps=require_count("steps", steps, 10**12))
        if not isinstance(self.seed, int) or not 0 <= self.seed < 2**32:
            raise InputError(f"seed is {self.seed!r}, but it must be from 0 to {2**32 - 1}.")
        if not (isinstance(self.tag, str) and re.fullmatch(f"({TAG})?", self.tag)):
            raise InputError(
                f"tag is {self.tag!r:.60}, but it must be up to 20 small letters and digits, with "
                "a letter first."
            )
        if conflict := self._conflict():
            raise InputError(conflict)
        if network == "shared":
            shared_network(record.base_id)
        vars(self)["hyperparameters"] = self._checked_hyperparameters() or None
        vars(self)["settings"] = self.settings  # Now, since some values exclude each other.

    @property
    def record(self) -> EnvRecord:
        """That of its environment."""
        return record_of(self.env_id)

    @property
    def trained_by(self) -> Algorithm:
        """The record of its algorithm."""
        return algorithm_of(self.record.base_id, self.algo, self.network)

    @cached_property
    def settings(self) -> Any:
        """The `Settings` of its algorithm, with the values that this run uses."""
        return self.trained_by.settings.of_run(self._conditions, self.hyperparameters or {})

    @property
    def imitation(self) -> Any:
        """Likewise those of its warm start, or None."""
        usual = self.trained_by.warm_start if self.warm_start else None
        return usual and usual.of_run(self._conditions, self.hyperparameters or {})

    @property
    def tunable(self) -> dict[str, tuple[Any, Range]]:
        """The value and the range of each setting that it uses. With None, the size decides."""
        parts = [] if self.network == "stock" else filter(None, [self.settings, self.imitation])
        return {
            name: (getattr(part, name), allowed)
            for part in parts
            for name, allowed in part.ranges().items()
            if name not in part.unused(self._conditions)
        }

    @cached_property
    def description(self) -> EnvDescription:
        """The shapes of its environment."""
        return describe(self._env)

    @cached_property
    def provenance(self) -> Provenance:
        """Its environment's settings, and fingerprints of the user's code and data."""
        batch, record = self._env.unwrapped.batch, self.record
        settings, fingerprints = {"horizon": batch.horizon}, {}
        for group in vars(batch).values():
            # A batch keeps its settings in named tuples. Those with arrays hold its state.
            if hasattr(group, "_asdict") and not any(isinstance(x, np.ndarray) for x in group):
                settings |= group._asdict()
        for keyword, value in {**record.keywords, **self.hooks}.items():
            if keyword in Parameters.model_fields or keyword in ("parameters", "preset"):
                continue
            if value is None or (keyword not in HOOKS and isinstance(value, int | float | str)):
                settings[keyword] = value
            else:
                fingerprints[keyword] = fingerprint_of(value)
        if module := sys.modules.get(record.module or ""):
            fingerprints["registering file"] = fingerprint_of(module)
        return Provenance(environment=plain(settings), fingerprints=fingerprints)

    @cached_property
    def hooks(self) -> dict[str, Any]:
        """The functions that it trains with, by keyword. A plain name stays a name."""
        if self._subject:
            found = {
                "reward": self._subject.objective,
                "sampler": self._subject.distribution.sampler,
            }
            return {role: function.bound for role, function in found.items() if function}
        return {
            role: Function.of(role, given).bound
            if isinstance(given, str) and "=" in given
            else given
            for role, given in self._given_functions.items()
        }

    @cached_property
    def objective(self) -> Function | None:
        """What its curve follows: its reward function, or with None the mean delay."""
        reward = self.hooks.get("reward", self.record.keywords.get("reward"))
        return None if reward is None else Function.of("reward", reward)

    @cached_property
    def env_keywords(self) -> dict[str, Any]:
        """All that it gives the environment beside the parameters."""
        keywords: dict[str, Any] = self.hooks | power_keywords(
            self.record.base_id, self.power_control
        )
        if self._subject and self._subject.suite:
            keywords |= self._subject.distribution.settings
            if sampler := hook_of("sampler", keywords.get("sampler")):
                cases = frozenset(case.instance for case in self._subject.suite.cases)
                keywords["sampler"] = WithoutCases(sampler, cases)
        return keywords | dict(self.episodes or {})

    @property
    def _given_functions(self) -> dict[str, Any]:
        given = {"reward": self.reward, "sampler": self.sampler}
        return {keyword: function for keyword, function in given.items() if function is not None}

    @cached_property
    def _subject(self) -> Subject | None:
        if self.suite is None:
            return None
        reward = self.reward or self.record.keywords.get("reward")
        sampler = self.sampler or self.record.keywords.get("sampler")
        return subject_of(self.suite, self.env_id, sampler=sampler, reward=reward)

    @property
    def has_own_reward(self) -> bool:
        """Whether it learns from another reward than a built-in one."""
        return self._env.unwrapped.batch.own_reward is not None

    @property
    def name(self) -> str:
        """That of its policy."""
        return self.card(0, 0).name

    @cached_property
    def command(self) -> str:
        """The command that makes this run from the current folder, or why none does."""
        record = self.record
        env: str | None = self.env_id
        if ":" not in self.env_id and self.env_id not in BUILT_IN_IDS:
            env = address_in(record.module, self.env_id)
        named = {"env": env} | {key: address_of(f) for key, f in self._given_functions.items()}
        for keyword in (keyword for keyword, address in named.items() if address is None):
            return f"No command makes this run: its {keyword} has no name in an importable file."
        env, *functions = (str(address).replace(os.sep, "/") for address in named.values())
        given = assignments_of(self.hyperparameters) + [f"tag={self.tag}"] * bool(self.tag)
        algo = f"{self.algo}:{','.join(given)}".removesuffix(":")
        words: list[Any] = ["thz-gym", "train", "--env", env, "--algo", algo]
        words += ["--network", self.network, "--steps", self.steps, "--seed", self.seed]
        words += ["--warm-start"] * self.warm_start + ["--power-control"] * self.power_control
        for keyword, function in zip(self._given_functions, functions, strict=True):
            words += [f"--{keyword}", function]
        words += ["--suite", Path(self.suite).as_posix()] if self.suite else []
        for name, value in (self.episodes or {}).items():
            words += ["--set", f"{name}={json.dumps(value)}"]
        usual = self._subject.distribution if self._subject else record
        starts = {"": usual.parameters} | {name: Parameters.preset(name) for name in PRESETS}
        preset = min(starts, key=lambda name: len(self._changes(starts[name])))
        words += ["--preset", preset] * bool(preset)
        for name, value in self._changes(starts[preset]).items():
            if name == "absorption" and value is not None:
                return "No command makes this run: its absorption table is in its parameters."
            text = json.dumps(value, separators=(",", ":")) if isinstance(value, tuple) else value
            words += ["--set", f"{name}={text}"]
        return shlex.join(map(str, words))

    def card(self, steps: int, cpu_seconds: float) -> PolicyCard:
        """The card of its policy after these `steps` and `cpu_seconds` of training."""
        method = self.record.base_id, self.algo, self.network, self.warm_start
        spent = steps, self.seed, round(cpu_seconds, 1)
        made: dict[str, Any] = {"variant": self._variant, "provenance": self.provenance}
        made |= {"hyperparameters": self.hyperparameters, "power_control": self.power_control}
        return PolicyCard(*method, *spent, self.command, self.parameters, tag=self.tag, **made)

    @cached_property
    def _variant(self) -> Variant | None:
        return Variant.of(self.record, self.description, self.hooks)

    @cached_property
    def _env(self) -> Any:
        return self.record.make(self.parameters, **self.env_keywords)

    @cached_property
    def _conditions(self) -> Conditions:
        shared = shared_network(self.record.base_id) if self.network == "shared" else None
        limit = shared.largest_batch if shared else None
        return Conditions(
            training=self.record.training,
            parameters=self.parameters,
            steps=self.steps or 0,
            horizon=self._env.unwrapped.batch.horizon,
            observation_size=size_of(self.description.blocks),
            action_size=sum(self.description.action_space.shape or ()),
            is_shared=shared is not None,
            largest_batch=limit(self.parameters) if limit else None,
            warm_start=self.warm_start,
            has_own_reward=self.has_own_reward,
            power_control=self.power_control,
        )

    def _checked_hyperparameters(self) -> dict[str, Any]:
        """In the order of their names, so that the order in which they were given means nothing."""
        given = {} if self.hyperparameters is None else self.hyperparameters
        require_type("hyperparameters", given, Mapping)
        if given and self.network == "stock":
            raise InputError(
                f"The network stock keeps the library's defaults, so it takes no "
                f"{next(iter(given))}. Use the network mlp."
            )
        ranges, unused = dict[str, Range](), dict[str, str]()
        parts: list[Settings | None] = [self.trained_by.settings, self.trained_by.warm_start]
        for part in filter(None, parts):
            ranges, unused = ranges | part.ranges(), unused | part.unused(self._conditions)
        for name in given:
            if name in unused:
                raise InputError(f"This run would not use {name}: {unused[name]}. Leave it out.")
            if name in RUN_SETTINGS:
                raise InputError(f"{name} is no hyperparameter. Give it to Run itself.")
            if name not in ranges:
                hint = unknown_name(f"{self.algo} setting", name, [*ranges, *RUN_SETTINGS])
                raise InputError(f"{hint} thz-gym train --show-settings lists them all.")
        return {name: ranges[name].checked(name, given[name]) for name in sorted(given)}

    @property
    def _space(self) -> str:
        return "continuous" if self.description.action_space.shape else "discrete"

    @property
    def _suited_algorithms(self) -> list[str]:
        """The default first."""
        actions = {self._space, self.record.action}
        suited = [name for name, one in ALGORITHMS.items() if actions & {*one.actions}]
        return sorted(suited, key=lambda name: not actions & {*ALGORITHMS[name].preferred_for})

    def _default_network(self, algo: str) -> str:
        """The algorithm's first, or its next where the shared one would not serve."""
        first, *others = ALGORITHMS[algo].networks
        if first != "shared" or not others:
            return first
        if self.record.training.network is None or self.description.extra_blocks:
            return others[0]
        is_cold = shared_network(self.record.base_id).needs_warm_start and not self.warm_start
        return others[0] if is_cold or self._is_for_another(algo) else first

    def _is_for_another(self, algo: str) -> bool:
        """Whether the shared network has an algorithm of its own, and that is not this one."""
        return bool(shared_network(self.record.base_id).own_algorithm) and algo != OWN_NAME

    def _changes(self, base: Parameters) -> dict[str, Any]:
        return {name: value for name, value in self.parameters if value != getattr(base, name)}

    def _conflict(self) -> str | None:
        algo, algorithm = self.algo, ALGORITHMS[self.algo]
        if algo not in (suited := self._suited_algorithms):
            text = f"{self.env_id} has {self._space} actions: use {', '.join(suited)}, not {algo}"
            meant_for = _built_in_with(algorithm.actions)
            return f"{text}, which is for {meant_for}." if meant_for else f"{text}."
        if self.network not in algorithm.networks:
            if len(algorithm.networks) == 1:
                return f"{algo} has a network of its own. Leave --network out."
            return f"{algo} has no shared network. Use --network mlp, or --algo ppo."
        if self.network == "shared" and self._is_for_another(algo):
            return f"The shared network of {self.env_id} is for {OWN_NAME}. Use --network mlp."
        if self.warm_start and self.network == "stock":
            return "The warm start is not one of the library's defaults. Choose another network."
        imitation = self.trained_by.warm_start
        if self.warm_start and not (imitation and self.record.action in imitation.actions):
            able = " or ".join(name for name, one in ALGORITHMS.items() if one.warm_start)
            usual, own = map(_built_in_with, (WarmStart.actions, FleetImitation.actions))
            return f"The warm start is for {able} on {usual}, and on {own} with the shared network."
        if imitation and self.warm_start:
            imitation.require_size(self.parameters)
        if self.power_control and not (self.record.takes_power_control or algorithm.learns_shares):
            ids = " and ".join(built_in_ids(lambda record: record.takes_power_control))
            able = " or ".join(name for name, one in ALGORITHMS.items() if one.learns_shares)
            return f"Power control is for {ids}, and for --algo {able}. Leave it out."
        if self.description.action_space.shape == (0,):
            return f"With n_uavs=0, {self.env_id} leaves nothing to learn."
        return None


def _built_in_with(actions: tuple[str, ...]) -> str:
    """The ids whose `EnvRecord.action` is one of these, in words."""
    return " and ".join(built_in_ids(lambda record: record.action in actions))


def plain(value: Any) -> Any:
    """Settings as JSON holds them, with a class or another object as text."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, int | float | str | None):
        return value
    return getattr(value, "__name__", None) or repr(value)


def episode_seed(seed: int, stage: int) -> int:
    """A seed far from every validation and test episode's, and new at each resumption."""
    return TRAINING_SEED + int(np.random.default_rng([seed, stage]).integers(2**60))
