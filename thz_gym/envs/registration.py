"""One record per environment: all that agents, training and the runner need to know of it."""

import pkgutil
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from thz_gym.envs.blocks import Blocks
from thz_gym.envs.core.base import EnvBase
from thz_gym.envs.core.description import EnvDescription, describe
from thz_gym.envs.core.state import Singles
from thz_gym.envs.custom import EnvDefinition
from thz_gym.envs.fleet.observation import others_blocks
from thz_gym.envs.joint import action_blocks
from thz_gym.envs.placement import MOVES
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario
from thz_gym.support.importing import find_module
from thz_gym.support.messages import InputError

JOINT = "THzMEC-v0"
PLACEMENT = "THzMEC-Placement-v0"
ASSIGN = "THzMEC-Assign-v0"
MOBILE = "THzMEC-Mobile-v0"
FLEET = "THzMEC-Fleet-v0"
OFFLOAD = "THzMEC-Offload-v0"
_PARAMETER_KEYWORDS = {"parameters", "preset", *Parameters.model_fields}
# These and the topologies change what an agent is trained on. A suite brings its own.
_TRAINING_KEYWORDS = {"reward", "n_slots", "n_tasks", "burst", "rate_factor", "info", "render_mode"}


@dataclass(frozen=True)
class Training:
    """The tuned settings of `thz-gym train` that depend on the environment."""

    network: str | None = None  # a network that shares weights across nodes, if one is written
    discount: float = 0.99
    rollout_steps: int = 16
    steps: int = 500_000
    reward_form: Literal["plain", "logarithm", "difference"] = "plain"  # of the built-in reward
    replay_discount: float = 0.99  # of DQN


@dataclass(frozen=True)
class EnvRecord:
    """A built-in environment, a user's variant of one, or a user's own."""

    env_id: str
    base_id: str  # the id that defines its dynamics: its own, or that of which it is a variant
    name: str  # the first word of its policies' names
    entry_point: str  # without the ending Env or VectorEnv
    action: Literal["decision", "moves", "assignment", "fleet", "dispatch", "other"]
    solved_for_agent: str
    problem: str  # the kind of problem that its episodes are, as `thz_bench.problems` names it
    rule: str  # the simple rule or solver that a policy must beat
    preset: str = "paper"  # of `gym.make` without parameters
    training: Training = Training()
    keywords: Mapping[str, Any] = field(default_factory=dict)  # of `gym.make`
    module: str | None = None  # the user's module that registers it, if that is known
    topology_keywords: tuple[str, ...] = ("sampler", "scenario")  # these choose its episodes
    action_blocks: Callable[[Parameters], Blocks] | None = None  # of an action of several types
    settling_moves: int = 0  # its number of moves, if only the UAVs' last positions count
    takes_power_control: bool = False  # as a keyword of `gym.make`
    sizes: tuple[str, ...] = ("n_iots", "n_mecs", "n_uavs", "n_bands")  # that shape its spaces
    takes_turns: bool = False  # whether it has a form with one agent per IoT
    # For the form with one agent per UAV:
    shared_blocks: tuple[str, ...] | None = None  # those that every UAV sees; None for no such form
    others_blocks: Callable[[Mapping[str, Singles]], dict[str, Singles]] | None = None  # a row each
    uav_info: tuple[str, ...] = ()  # keys of `info` with one entry per UAV

    @property
    def plays_like_base(self) -> bool:
        """Whether a policy trained on it can be scored on `base_id`, without the user's code."""
        own = self.scoring_keywords.keys() - _PARAMETER_KEYWORDS
        if self.base_id not in BUILT_IN_IDS or own or not self.is_bare:
            return False
        if not self.keywords.keys() & self.topology_keywords:
            return True
        made = self.describe()  # An episode brings its own shapes.
        return made.blocks == _records[self.base_id].describe(made.parameters).blocks

    @property
    def parameters(self) -> Parameters:
        """Those that `gym.make(env_id)` has."""
        return self.describe().parameters if self.keywords else Parameters.preset(self.preset)

    def make_vec(self, parameters: Parameters | None, num_envs: int, **keywords: Any) -> Any:
        """The native vector form, with any given parameters in place of the record's."""
        if not self.is_bare:
            raise InputError(
                f"{self.env_id} has a class, wrappers or a step limit of its own, which the fast "
                "vector form would leave out. Make it with thz_gym.register, or train it with "
                "your own code."
            )
        spec = self._spec(parameters)
        vector_point, merged = f"{self.entry_point}VectorEnv", spec.kwargs | keywords
        return gym.make_vec(
            replace(spec, vector_entry_point=vector_point, kwargs=merged, additional_wrappers=()),
            num_envs,
        )

    def make_for_scoring(self, parameters: Parameters, **keywords: Any) -> gym.Env[Any, Any]:
        """Without the user's reward and topologies. Give `reset` the scenario to play."""
        return replace(self, keywords=self.scoring_keywords).make(parameters, **keywords)

    def make(self, parameters: Parameters | None = None, **keywords: Any) -> gym.Env[Any, Any]:
        """The single form, with any given parameters in place of the record's."""
        spec = self._spec(parameters)
        merged = spec.kwargs | keywords
        if all(merged.get(name) is None for name in self.topology_keywords):
            merged["sampler"] = Scenario.sample  # Then uniform topologies need not fit the servers.
        return gym.make(replace(spec, kwargs=merged), disable_env_checker=True)

    def describe(self, parameters: Parameters | None = None, **keywords: Any) -> EnvDescription:
        """The shapes of what `make` gives, with all the record's keywords."""
        return describe(self.make(parameters, **keywords))

    @property
    def is_bare(self) -> bool:
        """Whether it plays as our class does: with no subclass, step limit or foreign wrapper."""
        spec = gym.spec(self.env_id)
        ours = _class_of(spec) is pkgutil.resolve_name(f"{self.entry_point}Env")
        ours &= all(w.entry_point.startswith("thz_gym.wrappers:") for w in spec.additional_wrappers)
        return ours and spec.max_episode_steps is None

    @property
    def wrappers(self) -> list[Any]:
        """Those of its spec, innermost first. `make_vec` leaves them out."""
        added = gym.spec(self.env_id).additional_wrappers
        return [pkgutil.resolve_name(wrapper.entry_point) for wrapper in added]

    @property
    def scoring_keywords(self) -> dict[str, Any]:
        """Those of its keywords that also hold on a suite."""
        dropped = _TRAINING_KEYWORDS.union(self.topology_keywords)
        return {k: v for k, v in self.keywords.items() if k not in dropped}

    def _spec(self, parameters: Parameters | None) -> EnvSpec:
        if parameters is None:
            return gym.spec(self.env_id)
        kept = {k: v for k, v in self.keywords.items() if k not in _PARAMETER_KEYWORDS}
        return replace(gym.spec(self.env_id), kwargs=kept | {"parameters": parameters})


_REST = "servers, routes, power and sub-bands"
_BUILT_IN = (
    EnvRecord(
        env_id=JOINT,
        base_id=JOINT,
        name="joint",
        entry_point="thz_gym.envs.joint:Joint",
        action="decision",
        solved_for_agent="nothing",
        problem="static",
        rule="multistart",
        training=Training("unfolded", 1.0, 16, 500_000, "logarithm"),
        action_blocks=action_blocks,
    ),
    EnvRecord(
        env_id=PLACEMENT,
        base_id=PLACEMENT,
        name="placement",
        entry_point="thz_gym.envs.placement:Placement",
        action="moves",
        solved_for_agent=_REST,
        problem="static",
        rule="descend",
        training=Training("flying", 0.97, 24, 2_000_000),
        settling_moves=MOVES,
        takes_power_control=True,
        shared_blocks=("time_left", "cost"),
    ),
    EnvRecord(
        env_id=ASSIGN,
        base_id=ASSIGN,
        name="assign",
        entry_point="thz_gym.envs.assign:Assign",
        action="assignment",
        solved_for_agent="positions, power and sub-bands",
        problem="static",
        rule="look-ahead",
        training=Training("assigning", 1.0, 40, 1_500_000),
    ),
    EnvRecord(
        env_id=MOBILE,
        base_id=MOBILE,
        name="mobile",
        entry_point="thz_gym.envs.mobile:Mobile",
        action="moves",
        solved_for_agent=_REST,
        problem="mobile",
        rule="descend",
        training=Training("flying", 0.9, 25, 1_000_000, "difference"),
        topology_keywords=("sampler", "scenario", "track"),
        takes_power_control=True,
        shared_blocks=("cost",),
    ),
    EnvRecord(
        env_id=FLEET,
        base_id=FLEET,
        name="fleet",
        entry_point="thz_gym.envs.fleet:Fleet",
        action="fleet",
        solved_for_agent=_REST,
        problem="fleet",
        rule="by-demand",
        preset="fleet",
        training=Training("fleet", 0.995, 16, 3_000_000),
        topology_keywords=("sampler", "scenario", "episode"),
        shared_blocks=("demand", "demand_timetable", "free_chargers", "time_left", "cost"),
        others_blocks=others_blocks,
        uav_info=("uav_iots", "uav_late", "uav_delay_s", "uav_mode", "battery_j", "energy_j"),
    ),
    EnvRecord(
        env_id=OFFLOAD,
        base_id=OFFLOAD,
        name="offload",
        entry_point="thz_gym.envs.offload:Offload",
        action="dispatch",
        solved_for_agent="positions, routes, power and sub-bands",
        problem="offload",
        rule="tuned-dispatch",
        preset="beamformed",
        training=Training("dispatching", 0.97, 250, 3_000_000, replay_discount=0.8),
        topology_keywords=("sampler", "scenario", "workload", "tasks", "deployment"),
        sizes=("n_mecs",),
        takes_turns=True,
    ),
)
BUILT_IN_IDS = tuple(record.env_id for record in _BUILT_IN)
ENV_IDS = (JOINT, PLACEMENT, ASSIGN, MOBILE)
"""The ids in which every IoT and UAV is always present. Programs unpack these four."""

_records: dict[str, EnvRecord] = {}
_specs: dict[str, EnvSpec] = {}  # A user may register the same id again with Gymnasium alone.
_by_module: dict[tuple[str | None, str], EnvRecord] = {}  # Two files may register the same id.


def register(env_id: str, base: str | type[EnvDefinition], **keywords: Any) -> None:
    """Register an environment of your own, for `gym.make`, the agents, `train` and `bench`.

    On the command line, name it with the file that registers it: `--env my_file:Worst-v0`.

    Args:
        env_id: The new id, like "Worst-v0".
        base: The id of which this is a variant, or a subclass of `EnvDefinition`.
        **keywords: Default keywords of `gym.make`, such as `reward`, `sampler`,
            `extra_observation`, `preset` or any parameter.

    Examples:
        >>> thz_gym.register("Worst-v0", "THzMEC-Placement-v0", reward=thz_gym.rewards.worst_delay)
        >>> envs = gym.make_vec("Worst-v0", 256)
    """
    if env_id in BUILT_IN_IDS:
        raise InputError(f"{env_id} is built in, and never changes. Choose another id.")
    if not (isinstance(env_id, str) and re.fullmatch(r"([\w-]+/)?[\w.-]+-v\d+", env_id)):
        raise InputError(f"env_id is {env_id!r:.60}, but it must be a name like 'Mine-v0'.")
    if isinstance(base, str):
        record = record_of(base)
        if not record.is_bare or record.wrappers:
            raise InputError(
                f"{base} has a class, wrappers or a step limit that a variant would lose."
            )
    elif isinstance(base, type) and issubclass(base, EnvDefinition):
        record = EnvRecord(
            env_id=env_id,
            base_id=env_id,
            name="",
            entry_point="thz_gym.envs.custom:Custom",
            action="other",
            solved_for_agent="what its definition leaves out",
            problem="static",  # An episode is one scenario, and ends with its decision.
            rule="multistart",
            keywords={"definition": base, "base_id": env_id},
        )
    else:
        raise InputError(
            f"base is {base!r:.60}, but it must be an id or a subclass of thz_gym.EnvDefinition."
        )
    caller = sys._getframe(1).f_globals.get("__name__")
    record = _variant(record, env_id, {**record.keywords, **keywords}, caller)
    pkgutil.resolve_name(f"{record.entry_point}Env")(**record.keywords)  # A bad keyword fails now.
    _by_module[caller, env_id] = record
    add_record(record)


def record_of(env_id: object) -> EnvRecord:
    """The record of an id. "module:ID" first imports the module that registers it.

    An id that a user gave to `gym.register`, with one of our classes, counts as a variant.
    """
    if isinstance(env_id, str):
        module, _, name = env_id.rpartition(":")
        module = module and find_module(module).__name__
        if (own := _by_module.get((module, name))) and own is not _records[name]:
            add_record(own)
        if name in _records and gym.registry.get(name) is _specs[name]:
            return _records[name]
        kind = _class_of(gym.registry[name]) if name in gym.registry else None
        if isinstance(kind, type) and issubclass(kind, EnvBase):
            keywords = gym.registry[name].kwargs
            base = _records[keywords.get("base_id") or kind.batch_type.base_id]
            return _variant(base, name, keywords, module or None)
    raise InputError(
        f"Unknown environment {env_id!r}. Choose from: {', '.join(_records)}. For your own, name "
        "the file that registers it too, as in my_file:Mine-v0."
    )


def built_in_ids(has: Callable[[EnvRecord], object]) -> list[str]:
    """The built-in ids whose record has some property."""
    return [record.env_id for record in _BUILT_IN if has(record)]


def register_built_in() -> None:
    """Make `BUILT_IN_IDS` known to `gym.make` and `gym.make_vec`."""
    for record in _BUILT_IN:
        add_record(record)


def add_record(record: EnvRecord) -> None:
    """Make a record known to `record_of` and to Gymnasium, in place of any with the same id."""
    gym.registry.pop(record.env_id, None)  # A notebook may run the same cell again.
    _records[record.env_id] = record
    gym.register(
        record.env_id,
        entry_point=f"{record.entry_point}Env",
        vector_entry_point=f"{record.entry_point}VectorEnv",
        kwargs=dict(record.keywords),
    )
    _specs[record.env_id] = gym.spec(record.env_id)


def _variant(
    base: EnvRecord, env_id: str, keywords: Mapping[str, Any], module: str | None
) -> EnvRecord:
    name = re.sub(r"[^a-z0-9]+", "-", re.sub(r"^THzMEC-|-v0$", "", env_id).lower()).strip("-")
    return replace(base, env_id=env_id, name=name, keywords=keywords, module=module)


def _class_of(spec: EnvSpec) -> Any:
    """The class behind a spec. Gymnasium's own are not loaded, as they may need other packages."""
    point = spec.entry_point
    if isinstance(point, str):
        return None if point.startswith("gymnasium.") else pkgutil.resolve_name(point)
    return point
