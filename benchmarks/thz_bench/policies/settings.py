"""The settings of each algorithm: their defaults, their ranges, and which ones a run uses."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_type_hints

from pdd_agent.fleet.search import require_plannable
from thz_bench.policies.networks.layers import choice_count
from thz_gym.envs.registration import Training
from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import InputError

Value = int | float | str | tuple[int | float, ...]
"""Of one setting."""

FITTED: Any = None
"""The default of a setting that follows the size of the run, unless the user gives it."""

_PAPER_CHOICES = 20 * 4 * 4
_USUAL_BUFFER_BYTES, _MOST_BYTES = 4e8, 8e9
_ONE_STEP = "an episode has one step"


@dataclass(frozen=True)
class Range:
    """The values that a setting takes. With `lengths`, a value is a list of such numbers."""

    least: float
    most: float
    is_whole: bool = False
    lengths: range | None = None
    texts: str = ""  # a pattern of the texts that it also takes
    examples: str = ""  # of those texts, or of a list

    def checked(self, name: str, value: Any) -> Value:
        """The value in its one spelling, so that 1, 1.0 and 1e0 make the same run."""
        if self.texts and isinstance(value, str) and re.fullmatch(self.texts, value):
            return value
        items = value if self.lengths and isinstance(value, tuple | list) else [value]
        if len(items) not in (self.lengths or [1]) or not all(map(self._holds, items)):
            raise InputError(f"{name} is {value!r:.60}, but it must be {self}.")
        numbers = tuple(int(x) if self.is_whole else float(x) + 0.0 for x in items)  # Never -0.0.
        return numbers if self.lengths else numbers[0]

    def _holds(self, x: Any) -> bool:
        if isinstance(x, bool) or not isinstance(x, Real) or not self.least <= x <= self.most:  # type: ignore[operator]
            return False
        return not self.is_whole or isinstance(x, Integral) or float(x).is_integer()

    def __str__(self) -> str:
        kind, ends = "whole " * self.is_whole + "number", f"from {self.least:g} to {self.most:g}"
        if self.lengths:
            count = " to ".join(map(str, sorted({self.lengths[0], self.lengths[-1]})))
            return f"{count} {kind}s {ends}, like {self.examples}"
        return f"a {kind} {ends}" + f", or {self.examples}" * bool(self.examples)


Count = Annotated[int, Range(1, 1e9, is_whole=True)]
Several = Annotated[int, Range(2, 1e9, is_whole=True)]
Share = Annotated[float, Range(0, 1)]
Rate = Annotated[float, Range(1e-9, 1)]
Positive = Annotated[float, Range(1e-9, 1e6)]
Weight = Annotated[float, Range(0, 1e6)]
LogStd = Annotated[float, Range(-20, 2)]
Widths = Annotated[tuple[int, ...], Range(1, 4096, True, range(1, 9), examples="64x64")]
Spreads = Annotated[tuple[float, float], Range(1e-6, 10, False, range(2, 3), examples="0.3x0.2")]


class Conditions(NamedTuple):
    """What the settings of a run depend on, beside its algorithm."""

    training: Training  # of the environment
    parameters: Parameters
    steps: int
    horizon: int
    observation_size: int
    action_size: int  # 0 if the actions are discrete
    is_shared: bool  # the network
    largest_batch: int | None  # that the network can train on
    warm_start: bool
    has_own_reward: bool
    power_control: bool

    @property
    def numbers_per_step(self) -> int:
        """Those of an observation and an action."""
        return self.observation_size + self.action_size


@dataclass(frozen=True)
class Settings:
    """Those of an algorithm. With the network "stock", the library's defaults take their place."""

    @classmethod
    def ranges(cls) -> dict[str, Range]:
        """By each setting's name."""
        hints = get_type_hints(cls, include_extras=True)
        return {field.name: hints[field.name].__metadata__[0] for field in fields(cls)}

    def of_run(self, run: Conditions, given: Mapping[str, Value]) -> Self:
        """The tuned ones, but exactly the `given` values where they name one of these."""
        own: dict[str, Any] = {name: given[name] for name in given.keys() & vars(self).keys()}
        settings = replace(self._tuned(run), **own)._fitted(run)
        for conflict in settings._conflicts(run) if own else ():
            raise InputError(conflict)
        return settings

    def unused(self, _run: Conditions) -> dict[str, str]:
        """The settings that would change nothing in a run, each with the reason."""
        return {}

    def _tuned(self, _run: Conditions) -> Self:
        """With the defaults that depend on the environment and the network."""
        return self

    def _fitted(self, _run: Conditions) -> Self:
        """With a value for each setting that is still `FITTED`."""
        return self

    def _conflicts(self, _run: Conditions) -> Iterator[str]:
        """The values that could not be used as they are."""
        return iter(())

    def _filled(self, **defaults: Any) -> Self:
        return replace(self, **{k: x for k, x in defaults.items() if getattr(self, k) is FITTED})


@dataclass(frozen=True)
class LibrarySettings(Settings):
    """Of an algorithm of Stable-Baselines3, under the names that it has for them."""

    learning_rate: Rate = 1e-3  # the first
    last_rate_share: Share = 0.05  # of the first learning rate; 1 keeps it constant
    gamma: Share = 0.8
    n_envs: Count = FITTED
    batch_size: Count = FITTED
    net_arch: Widths = (64, 64)
    _look_ahead: ClassVar[tuple[str, ...]]  # the settings that concern the step after an action

    def unused(self, run: Conditions) -> dict[str, str]:
        found = dict.fromkeys(self._look_ahead if run.horizon == 1 else (), _ONE_STEP)
        return found | ({"net_arch": "it is for the network mlp"} if run.is_shared else {})

    def _with_envs(self, run: Conditions, most: int) -> Self:
        """Fewer episodes at a time where they are large or the run is short."""
        fitting = min(2**18 // run.numbers_per_step, run.steps // 128, most)
        return self._filled(n_envs=_power_of_two(fitting))


@dataclass(frozen=True)
class PPOSettings(LibrarySettings):
    """Of PPO and MaskablePPO."""

    batch_size: Several = FITTED
    n_steps: Several = Training.rollout_steps
    n_epochs: Count = 3
    gae_lambda: Share = 0.8
    clip_range: Positive = 0.2
    ent_coef: Weight = 0.0
    vf_coef: Weight = 0.5
    max_grad_norm: Positive = 0.5
    log_std_init: LogStd = -1.0
    _look_ahead = ("gamma", "gae_lambda")

    def unused(self, run: Conditions) -> dict[str, str]:
        discrete = {} if run.action_size else {"log_std_init": "the actions are discrete"}
        return super().unused(run) | discrete

    def _tuned(self, run: Conditions) -> Self:
        usual = replace(self, gamma=run.training.discount, n_steps=run.training.rollout_steps)
        if run.warm_start:  # Explore gently, or the first updates undo the imitation.
            return replace(usual, log_std_init=-3.0, learning_rate=2e-4, n_epochs=1)
        if run.is_shared:
            usual = replace(usual, learning_rate=2e-3 if run.action_size else 5e-3)
        return usual if run.action_size else replace(usual, gae_lambda=0.95)

    def _fitted(self, run: Conditions) -> Self:
        s = self._with_envs(run, min(256, 2**14 // self.n_steps))
        batch_size = max(s.n_steps * s.n_envs // 8, s.n_steps)
        if run.largest_batch is not None:
            batch_size = min(batch_size, _power_of_two(run.largest_batch))
        return s._filled(batch_size=batch_size)

    def _conflicts(self, run: Conditions) -> Iterator[str]:
        rollout = self.n_steps * self.n_envs
        yield from _above("batch_size", self.batch_size, "n_steps times n_envs", rollout)
        yield from _too_large("n_steps times n_envs", rollout, run)


@dataclass(frozen=True)
class ReplaySettings(LibrarySettings):
    """Of an off-policy algorithm."""

    net_arch: Widths = (256, 256)
    buffer_size: Count = FITTED
    learning_starts: Annotated[int, Range(0, 1e9, is_whole=True)] = FITTED  # random steps at first
    train_freq: Count = 1  # in steps of all `n_envs` episodes
    gradient_steps: Count = 1
    tau: Rate = 0.005

    def _fitted(self, run: Conditions) -> Self:
        s = self._with_envs(run, 32)
        return s._filled(
            buffer_size=min(200_000, int(_USUAL_BUFFER_BYTES / (8 * run.numbers_per_step))),
            learning_starts=min(1024, run.steps // 4),
            batch_size=min(256, 8 * s.n_envs),
        )

    def _conflicts(self, run: Conditions) -> Iterator[str]:
        yield from _above("n_envs", self.n_envs, "buffer_size", self.buffer_size)
        yield from _above("learning_starts", self.learning_starts, "steps - 1", run.steps - 1)
        yield from _too_large("buffer_size", self.buffer_size, run)
        yield from _too_large("batch_size", self.batch_size, run)


@dataclass(frozen=True)
class SACSettings(ReplaySettings):
    ent_coef: Annotated[
        float | str, Range(0, 1e6, texts=r"auto(_(?=.*[1-9])\d+(\.\d+)?)?", examples="auto_0.1")
    ] = "auto_0.01"
    _look_ahead = ("gamma", "tau")


@dataclass(frozen=True)
class TD3Settings(ReplaySettings):
    noise_std: Weight = 0.2  # of the exploration
    policy_delay: Count = 2
    target_policy_noise: Weight = 0.2
    target_noise_clip: Weight = 0.5
    _look_ahead = ("gamma", "tau", "target_policy_noise", "target_noise_clip")


@dataclass(frozen=True)
class DQNSettings(ReplaySettings):
    gamma: Share = Training.replay_discount
    net_arch: Widths = (64, 64)
    tau: Rate = 1.0
    target_update_interval: Count = 4096
    exploration_fraction: Rate = 0.1
    exploration_initial_eps: Share = 1.0
    exploration_final_eps: Share = 0.02
    max_grad_norm: Positive = 10.0
    _look_ahead = ("gamma", "tau", "target_update_interval")

    def _tuned(self, run: Conditions) -> Self:
        return replace(self, gamma=run.training.replay_discount)

    def _conflicts(self, run: Conditions) -> Iterator[str]:
        yield from super()._conflicts(run)
        interval = self.target_update_interval
        yield from _above("n_envs", self.n_envs, "target_update_interval", interval)


@dataclass(frozen=True)
class ReinforceSettings(Settings):
    learning_rate: Rate = 0.01  # the first
    last_rate_share: Share = 0.02
    topologies: Count = FITTED  # of an update; see `topologies_at`
    starts: Count = 4  # clusterings of each topology
    draws: Several = 8  # decisions from each clustering
    first_position_std: Positive = 0.1  # this and the next in the network's unit of length
    last_position_std: Positive = 0.05
    band_and_power_std: Spreads = (0.3, 0.2)
    share_std: Positive = 0.2  # of the logarithm of each UAV's share of its budget
    least_spread: Positive = 1e-3  # of the costs of one clustering's draws
    max_grad_norm: Positive = 1.0

    def unused(self, run: Conditions) -> dict[str, str]:
        """A share below 1 can only pay under another reward than the delay."""
        if run.power_control or run.has_own_reward:
            return {}
        return {"share_std": "it needs --power-control, or a reward of your own"}

    def topologies_at(self, p: Parameters) -> int:
        """A run trains at several sizes. By default, an update has twelve of the paper's size."""
        return self.topologies or min(max(12 * _PAPER_CHOICES // choice_count(p), 2), 16)


@dataclass(frozen=True)
class HybridSettings(Settings):
    """The two learning rates are the journal's, and the others are ours."""

    learning_rate: Rate = 3e-4  # the actor's
    critic_learning_rate: Rate = 1e-3
    n_envs: Several = FITTED
    minibatches: Count = 8
    n_epochs: Count = 3
    clip_range: Positive = 0.2
    ent_coef: Weight = 0.001
    max_grad_norm: Positive = 0.5
    log_std_init: LogStd = -1.0

    def _fitted(self, run: Conditions) -> Self:
        fitting = min(2**22 // run.action_size, run.steps // 8, 4096)
        return self._filled(n_envs=max(fitting, 2 * self.minibatches))

    def _conflicts(self, _run: Conditions) -> Iterator[str]:
        return _above("minibatches", self.minibatches, "n_envs", self.n_envs)


@dataclass(frozen=True)
class FleetSettings(Settings):
    learning_rate: Rate = 2e-3  # the first
    last_rate_share: Share = 0.025
    gamma: Share = Training.discount
    n_steps: Count = Training.rollout_steps
    episodes: Count = FITTED  # at a time
    copies: Several = 4  # of each episode
    n_epochs: Count = 2
    minibatches: Count = 8
    clip_range: Positive = 0.2
    max_grad_norm: Positive = 0.5
    switch_lambda: Share = 0.9  # The critic learns with this one.
    move_lambda: Share = 0.5
    value_unit: Positive = 20.0
    baseline_weight: Weight = 0.3
    # These change in a straight line, from the first update to the last:
    move_std: Spreads = (0.2, 0.08)  # as shares of the top speed
    entropy_weight: Annotated[  # of the switches
        tuple[float, float], Range(0, 1e6, False, range(2, 3), examples="0.04x0.01")
    ] = (0.04, 0.01)

    def _tuned(self, run: Conditions) -> Self:
        usual = replace(self, gamma=run.training.discount, n_steps=run.training.rollout_steps)
        if run.warm_start:
            usual = replace(usual, learning_rate=1.4e-3, gamma=1.0, n_epochs=1)
            usual = replace(usual, move_std=(0.15, 0.04), entropy_weight=(0.1, 0.02))
        return replace(usual, value_unit=0.02) if run.has_own_reward else usual  # Standardised.

    def _fitted(self, run: Conditions) -> Self:
        """Fewer episodes where they are large, or where the run would have under 16 rollouts."""
        fitting = min(run.steps // (16 * self.n_steps), 2**18 // run.observation_size)
        return self._filled(episodes=min(max(fitting // self.copies, 1), 128))

    def _conflicts(self, run: Conditions) -> Iterator[str]:
        slots = self.n_steps * self.episodes
        yield from _above("minibatches", self.minibatches, "n_steps times episodes", slots)
        yield from _too_large("n_steps times episodes times copies", slots * self.copies, run)


@dataclass(frozen=True)
class OffloadSettings(Settings):
    learning_rate: Rate = 3e-3  # the first
    last_rate_share: Share = 0.02
    gamma: Share = 1.0
    gae_lambda: Share = 0.98
    n_steps: Count = 100  # the tasks that an update learns from,
    look_ahead: Count = 100  # and the later ones that complete their returns
    episodes: Count = FITTED  # at a time
    copies: Several = 4  # of each episode
    minibatches: Count = 16
    clip_range: Positive = 0.2
    max_grad_norm: Positive = 0.5
    ent_coef: Weight = 0.06  # It falls to 0 in a straight line.

    def _fitted(self, run: Conditions) -> Self:
        """Fewer episodes where they are large, or where the run would have under 100 rollouts."""
        fitting = min(run.steps // (100 * self.n_steps), 2**16 // run.observation_size)
        fitting = min(fitting, 2**24 // run.horizon)
        return self._filled(episodes=min(max(fitting // self.copies, 1), 128))

    def _conflicts(self, run: Conditions) -> Iterator[str]:
        copies, tasks = self.episodes * self.copies, self.n_steps + self.look_ahead
        most = self.n_steps * copies
        yield from _above("minibatches", self.minibatches, "n_steps times all copies", most)
        yield from _too_large("n_steps and look_ahead times all copies", tasks * copies, run)


@dataclass(frozen=True)
class Imitation(Settings):
    """A warm start: the policy imitates a teacher before its first step."""

    teacher: ClassVar[str]
    actions: ClassVar[tuple[str, ...]]  # each `EnvRecord.action` that it fits
    steps: ClassVar[int | None] = None  # of the run that follows, if not the usual ones
    share: ClassVar[float]  # about how much of the whole time it takes, for the progress bar

    def unused(self, run: Conditions) -> dict[str, str]:
        return {} if run.warm_start else dict.fromkeys(vars(self), "it is for the warm start")

    def require_size(self, _p: Parameters) -> None:
        """Raise `TooLargeError` if the teacher cannot solve such cases."""


@dataclass(frozen=True)
class FleetImitation(Imitation):
    """Policy and planner take turns to play."""

    rounds: Count = 4
    round_episodes: Count = FITTED
    round_epochs: Count = 4  # over the examples of all rounds so far
    planner_slots: Count = 10  # of a turn
    policy_slots: Count = 10
    look_ahead: Count = 14  # the slots that the planner searches beyond its turn
    width: Annotated[int, Range(1, 1000, is_whole=True)] = 16  # of its beam
    teacher, actions, share = "planner", ("fleet",), 0.1

    def require_size(self, p: Parameters) -> None:
        require_plannable("The warm start's planner", p, "Train without the warm start.")

    def _fitted(self, run: Conditions) -> Self:
        """At the usual size, about a tenth of the time of the steps that follow."""
        size = max(choice_count(run.parameters) * run.parameters.n_uavs**2 / 6400, 1.0)
        return self._filled(
            round_episodes=min(max(int(run.steps / 900 / run.horizon / size), 1), 128)
        )


@dataclass(frozen=True)
class WarmStart(Imitation):
    """For whole decisions."""

    examples: Several = FITTED
    updates: Count = FITTED
    examples_per_update: Count = FITTED
    moves_per_iot: Count = 500  # of `search`
    sharpness: Positive = 4.0  # of the logits of servers and routes
    teacher, actions, steps, share = "search", ("decision",), 50_000, 0.6

    def _fitted(self, run: Conditions) -> Self:
        """Above the paper's size all three are fewer, so that it stays in minutes."""
        size = max(choice_count(run.parameters) / _PAPER_CHOICES, 1.0)
        return self._filled(
            examples=max(int(2000 / math.sqrt(size)), 2),
            updates=max(int(1200 * min(64 / size, 1.0)), 2),
            examples_per_update=max(int(64 / size), 1),
        )


def text_of(value: Value) -> str:
    """A value as `--algo` takes it. The text is safe in a shell and in a folder's name."""
    if isinstance(value, tuple):
        return "x".join(map(text_of, value))
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def assignments_of(settings: Mapping[str, Value] | None) -> list[str]:
    """Each as "name=value"."""
    return [f"{name}={text_of(value)}" for name, value in (settings or {}).items()]


def _above(name: str, value: int, limit: str, most: int) -> Iterator[str]:
    if value > most:
        yield f"{name} is {value}, but it must be at most {limit}, which is {most}."


def _too_large(name: str, steps: int, run: Conditions) -> Iterator[str]:
    most = int(_MOST_BYTES / (8 * run.numbers_per_step))
    return _above(name, steps, f"the steps that fit in {_MOST_BYTES / 1e9:g} GB", most)


def _power_of_two(most: int) -> int:
    """The largest up to `most`, but at least 2."""
    return 1 << (max(most, 2).bit_length() - 1)
