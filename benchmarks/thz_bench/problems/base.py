"""What a kind of problem must say about itself.

An *instance* is what is to be solved, such as a `Scenario`. An *answer* is what a player makes of
an instance, such as a `Decision`. Both are stored as JSON, and a score comes from those two alone.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from thz_gym import Parameters
from thz_gym.envs.core.hooks import Hook
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError

Infos = Iterable[dict[str, Any]]
"""The `info` of each step of an episode, or of a batch of episodes."""


OFFLINE = "Offline: knows the whole episode in advance"


class Metric(NamedTuple):
    """A figure of an answer beside its mean delay, and how a leaderboard shows that figure."""

    name: str  # with its unit, as the CSV's column
    heading: str
    unit: float = 1.0  # of the heading, in the unit of the name
    is_share: bool = False
    part: str = ""  # If the metric is a part of the mean delay, its name in the plot.
    is_energy: bool = False  # Every table of an own objective shows this one.
    is_minor: bool = False  # Otherwise, only the full tables do.
    axis: str = ""  # its name on a figure's axis, with the unit of the heading

    @property
    def is_main(self) -> bool:
        """Whether every table shows it."""
        return not (self.part or self.is_minor)


DELAY_PARTS = (
    Metric("communication_s", "Comm. (s)", part="Communication"),
    Metric("computation_s", "Comp. (s)", part="Computation"),
)
TRANSMIT_ENERGY = Metric(
    "transmit_energy_j",
    "Energy (J/task)",
    is_energy=True,
    is_minor=True,
    axis="Transmit energy of a task (J)",
)


class Score(NamedTuple):
    """What an answer is worth."""

    mean_delay_s: float
    metrics: Mapping[str, float]  # by the names of the problem's `metrics`
    reward: float | None = None  # under an own objective

    @property
    def cost(self) -> float:
        """What is ranked, and less is better: the mean delay, or minus the own objective."""
        return self.mean_delay_s if self.reward is None else -self.reward


class Slots(NamedTuple):
    """An answer, slot by slot. A static one has one slot."""

    delay_s: Floats  # (T, I) as it is scored, and NaN where an IoT is not active
    uav_xy_m: Floats  # (T, M, 2), after any first positions
    iot_xy_m: Floats  # (1, I, 2), or (1 + T, I, 2) if the IoTs move
    mec_xy_m: Floats  # (J, 2)
    pad_xy_m: Floats | None = None


class Reference(NamedTuple):
    """A built-in solver, planner or rule with its options, and its name in a figure."""

    label: str
    target: str
    options: Mapping[str, Any] = MappingProxyType({})
    env_id: str | None = None  # of a rule, if it is not that of the cases

    @property
    def spec(self) -> str:
        """As `bench --solver` takes it."""
        options = ",".join(f"{key}={value}" for key, value in self.options.items())
        return f"{self.target}:{options}" if options else self.target

    def __reduce__(self) -> Any:
        return type(self), (self.label, self.target, dict(self.options), self.env_id)


class Planner(NamedTuple):
    """A built-in method that is handed a whole episode in advance."""

    plan: Callable[..., Any]  # of the instance, `seed`, and keyword-only options
    description: str
    trivial: Callable[[], Any]  # gives an instance with nothing to plan, to check options on
    heading: str = OFFLINE  # of its group on a leaderboard
    is_ranked: bool = True
    takes_seed: bool = True  # whether its plan depends on the seed


class Effort(NamedTuple):
    """How a suite's best known answers are searched for."""

    method: str  # a solver or a planner
    option: str  # its budget
    key: str  # under which a case stores the budget that it has had


class Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Puts an episode's answer in its last `info`, under `key`."""

    key = "answer"

    @classmethod
    def under(cls, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
        """With a recorder under all wrappers, since those of a variant may change the actions."""
        if not isinstance(env, gym.Wrapper):
            return cls(env)
        env.env = cls.under(env.env)
        return env

    @classmethod
    def answer_in(cls, infos: Infos) -> Any:
        """Play to the end, and give what was recorded."""
        if cls.key not in (last := deque(infos, 1)[0]):
            raise InputError("A wrapper ended the episode before its last step, or drops info.")
        return last[cls.key]


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class Problem(ABC):
    """A kind of problem: its cases, how they are played, stored and scored, and its references."""

    name: str
    instance_type: type | tuple[()] = ()
    key: str  # of an instance in a suite's file, in the options of `reset`, and on an environment
    own_key: str | None = None  # one that only its `to_json` has, by which a file is recognised
    answer_key: str  # of an answer in a record
    env_id: str  # the environment of a policy that names none
    rival: str  # the entry against which a leaderboard counts wins
    metrics: tuple[Metric, ...] = ()
    singular, plural = "episode", "episodes"  # what its cases are called
    delay_of, step = "IoT", "slot"  # what a mean delay is over, and what a decision is for
    # What `reproduce` draws of episodes, unless it is told: figures, sweeps, and further entries.
    figures: tuple[str, ...] = ("delays", "paths")
    sweeps: tuple[str, ...] = ()
    compared: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()  # its environment's keywords that shape an instance
    planners: Mapping[str, Planner] = MappingProxyType({})
    solver_env_id: str | None = None  # If the static solvers can play it, they do so here.
    effort: Effort | None = None  # None if its cases have no best known answer
    prove: Callable[..., tuple[float, Any]] | None = None  # gives a lower bound, and any answer
    is_result_file = False  # whether a record holds its instance, as a result file does
    validation_episodes = 16  # of a learning curve, at the paper's size

    @property
    def energy(self) -> Metric | None:
        """The one of its `metrics` that is energy, if it has one."""
        return next((metric for metric in self.metrics if metric.is_energy), None)

    @abstractmethod
    def sample(self, parameters: Parameters, rng: np.random.Generator, **settings: Any) -> Any:
        """A random instance. An instance has the attribute `parameters`."""

    @abstractmethod
    def to_json(self, instance: Any) -> Any:
        """An instance, for `json.dumps`."""

    @abstractmethod
    def from_json(self, stored: Any) -> Any:
        """The inverse of `to_json`."""

    @abstractmethod
    def answer_to_json(self, answer: Any) -> Any:
        """An answer, for `json.dumps`."""

    @abstractmethod
    def answer_from_json(self, instance: Any, stored: Any) -> Any:
        """The inverse of `answer_to_json`. Raises `InputError` if `stored` is damaged."""

    @abstractmethod
    def score(self, instance: Any, answer: Any) -> Score:
        """Raises an `InputError` that names any rule which the answer breaks."""

    @abstractmethod
    def answer_in(self, instance: Any, infos: Infos) -> Any:
        """The answer that a policy gave by playing the environment of `make_env`."""

    @abstractmethod
    def delays_in(self, infos: Infos) -> Floats:
        """(n,) The mean delays of a batch of played episodes, as `score` would give them."""

    @abstractmethod
    def references(self, parameters: Parameters, own_objective: bool) -> dict[str, Reference]:
        """What a learning curve shows beside the rule, by role: "best", and "pdd" if it plays."""

    def finders(self, parameters: Parameters, own_objective: bool) -> list[Reference]:
        """The entries whose best answer is the reference of a case in a user's suite."""
        return [self.references(parameters, own_objective)["best"]]

    def sample_with(
        self, sampler: Hook, parameters: Parameters, rng: np.random.Generator, **settings: Any
    ) -> Any:
        """As `sample`, on a topology from a user's sampler."""
        env = record_of(self.env_id).make(parameters, sampler=sampler, **settings).unwrapped
        env.np_random = rng
        env.reset()
        return getattr(env, self.key)

    def changed(self, instance: Any, changes: Mapping[str, Any]) -> Any:  # noqa: ARG002
        """A stored instance under other parameters."""
        raise InputError(f"Stored {self.plural} keep their {', '.join(changes)}. Draw new ones.")

    def reward_of(self, instance: Any, answer: Any, reward: Hook) -> float:  # noqa: ARG002
        """The score of a feasible answer under an own objective. An episode's is its return."""
        raise InputError(f"{self.played_as} can be scored by mean delay only.")

    def settings_of(self, instance: Any) -> dict[str, Any]:  # noqa: ARG002
        """Those of `settings` that an environment needs to play this instance."""
        return {}

    def slots_of(self, instance: Any, answer: Any) -> Slots:  # noqa: ARG002
        """What the figures draw of an answer."""
        raise InputError(f"{self.played_as} has no delay and position for each node.")

    def answer_of(self, instance: Any, returned: Any) -> Any:  # noqa: ARG002
        """The answer in what a solver or a planner returned."""
        return returned

    def make_env(self, env_id: str, instance: Any, **keywords: Any) -> gym.Env[Any, Any]:
        """An environment with the instance's parameters. It sees the instance only at `reset`."""
        record = record_of(env_id)
        settings = self.settings_of(instance) if record.problem == self.name else {}
        for name, needed in settings.items():
            if (own := record.scoring_keywords.get(name, needed)) != needed:
                raise InputError(
                    f"{env_id} has {name}={_text(own)}, but the suite has {_text(needed)}. Name an "
                    "environment without that keyword."
                )
        return record.make_for_scoring(instance.parameters, **settings, **keywords)

    def default_entries(self, parameters: Parameters) -> list[str]:  # noqa: ARG002
        """What `bench` plays beside the rules and the shipped policies, unless it is told."""
        return list(self.planners)

    def n_decisions(self, instance: Any) -> int:  # noqa: ARG002
        """A leaderboard's times are for one of these."""
        return 1

    def notes(self, parameters: Parameters) -> list[str]:  # noqa: ARG002
        """What the reader of a leaderboard must know about the scores."""
        return []

    def bound_note(self, finders: str) -> str:  # noqa: ARG002
        """What its lower bounds are, if they are not meant to come close to the best known."""
        return ""

    def first_calls(self, small: Parameters) -> list[Callable[[], Any]]:  # noqa: ARG002
        """For `thz-gym compile`: calls that need its kernels, beside those of its environments."""
        return []

    @property
    def played_as(self) -> str:
        """For messages: "the suite is for ..."."""
        return self.env_id

    @property
    def value(self) -> str:
        """`key`, as released programs read it from `Case.kind`."""
        return self.key

    def __repr__(self) -> str:
        return f"Problem({self.name!r})"


class RecordedProblem(Problem):
    """One whose answer a `Recorder` writes down, and whose last `info` holds the score."""

    recorder: type[Recorder]

    def make_env(self, env_id: str, instance: Any, **keywords: Any) -> gym.Env[Any, Any]:
        return self.recorder.under(super().make_env(env_id, instance, **keywords))

    def answer_in(self, _instance: Any, infos: Infos) -> Any:
        return self.recorder.answer_in(infos)

    def delays_in(self, infos: Infos) -> Floats:
        return np.asarray(deque(infos, 1)[0]["episode_delay_s"])
