"""n episodes of one environment. The single and the vector form both wrap this."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from thz_gym.envs.blocks import Blocks, box_of, size_of, spans_of, split
from thz_gym.envs.core import hooks
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.hooks import Hook, hook_of
from thz_gym.envs.core.state import Objects, decision_at, decisions_of, empty_state
from thz_gym.envs.core.topologies import DRAWN_AHEAD, Generators, Topologies
from thz_gym.envs.core.validation import parameters_of
from thz_gym.envs.nodes import node_blocks, put_nodes
from thz_gym.envs.step import Step, derived_fields
from thz_gym.inner_solver.lookup import DelayLookup, lookup_of
from thz_gym.model.arrays import Bools, Floats, Ints, Plan
from thz_gym.model.constants import model_of
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import Delays, fill_delays
from thz_gym.model.limits import require_memory, require_tractable
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario, arrays_of, draws_per_layout
from thz_gym.render.output import Viewer
from thz_gym.responses.start import kmeans_plan
from thz_gym.support.frozen import Writable
from thz_gym.support.messages import require_known, warn

MOST_THREADS = 64
_ROWS_A_THREAD = 128  # Fewer do not repay the hand-over.


class Batch(Writable, ABC):
    """Topologies, plans and observations. A subclass adds the spaces, `start` and `step`."""

    options: ClassVar[tuple[str, ...]] = ("scenario",)
    own_keywords: ClassVar[tuple[str, ...]] = ()
    episode_properties: ClassVar[tuple[str, ...]] = ("scenario",)
    """Methods of a row, which a single environment shows as properties."""
    episode_methods: ClassVar[tuple[str, ...]] = ()
    """Methods of a row and any further arguments, which a single environment has too."""
    uses_deadline: ClassVar[bool] = False
    default_preset: ClassVar[str] = "paper"
    default_info: ClassVar[str] = "objects"
    info_forms: ClassVar[tuple[str, ...]] = ("objects", "arrays")
    has_node_blocks: ClassVar[bool] = True
    """Whether unequal nodes add blocks. If not, its own blocks show them."""
    step_type: ClassVar[type[Step]] = Step
    starts_with_plan: ClassVar[bool] = True
    truncates: ClassVar[bool] = False
    draws_only_layouts: ClassVar[bool] = True
    runs_in_threads: ClassVar[bool] = True

    base_id: str
    horizon: int
    """The steps in an episode."""
    reach_m = 0.0
    """The longest flight that an action asks of a UAV."""
    iot_reach_m = 0.0
    """The longest move of an IoT in a step."""
    needs_first_plan = False
    """Whether `start` must write a plan even if the environment does not start with one."""

    def __init__(
        self,
        n: int,
        parameters: Parameters | None = None,
        preset: str | None = None,
        scenario: Scenario | None = None,
        reward: Hook | str | None = None,
        sampler: Hook | str | None = None,
        extra_observation: Hook | str | None = None,
        **changes: Any,
    ) -> None:
        self.parameters = p = parameters_of(
            parameters, preset, scenario, changes, self.default_preset, self.own_keywords
        )
        require_tractable(p)
        self.read_keywords()
        own_blocks = {
            **self.observation_blocks(),
            **(node_blocks(p) if self.has_node_blocks else {}),
        }
        require_memory(n, self.bytes_per_episode())
        ahead = DRAWN_AHEAD if n > 1 and self.draws_only_layouts else 1
        self.topologies = Topologies(p, n, scenario, hook_of("sampler", sampler), ahead)
        self.model = model_of(p)
        self.action_space, self.spans = self.actions(), spans_of(self.observation_blocks())
        self.state = empty_state(p, n, size_of(own_blocks))
        self.allocate(n)
        self.own_reward = hook_of("reward", reward)
        self._extra_observation = hook_of("extra_observation", extra_observation)
        self.extra_blocks = self._probe_extra_blocks(own_blocks)
        self.blocks = {**own_blocks, **self.extra_blocks}
        self.observation_space = box_of(self.blocks)
        if self.extra_blocks:
            self.state, self.needs_first_plan = empty_state(p, n, size_of(self.blocks)), True
        if p.deadline_s is not None and not self.uses_deadline:
            _warn_once_of_deadline(self.base_id, p.deadline_s)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release has equal nodes, which its arrays do not list."""
        super().__setstate__(state)
        if self.state.servers is None:
            nodes = empty_state(self.parameters, len(self.state.steps), 0)
            self.state = self.state._replace(task_bits=nodes.task_bits, servers=nodes.servers)
            self.model = model_of(self.parameters)
            vars(self).pop("lookup", None)

    @abstractmethod
    def observation_blocks(self) -> Blocks:
        """The blocks that `start` and `step` write. Those of unequal nodes follow them."""

    @abstractmethod
    def actions(self) -> spaces.Space[Any]:
        """The action space."""

    @abstractmethod
    def start(self, rows: Ints) -> None:
        """Write the first plan and observation for the topologies of these rows."""

    @abstractmethod
    def step(self, rows: Ints, actions: Any) -> None:
        """Play `actions[rows]`, as `checked_actions` gives them, with the built-in reward."""

    def read_keywords(self) -> None:
        """Check those of its own keywords that need the parameters."""

    def allocate(self, n: int) -> None:
        """Make room for what `outcome` reads beside the `State`."""

    def choose(self, rows: Ints, rngs: Generators, options: Mapping[str, Any]) -> None:
        """Write what the agent cannot change: the topologies."""
        self.topologies.choose(self.state, rows, rngs, options.get("scenario"))

    def copy_chosen(self, sources: Ints, rows: Ints) -> None:
        """Give each row what `choose` wrote for its source."""
        self.topologies.copy(self.state, sources, rows)

    def bytes_per_episode(self) -> int:
        """Roughly what one more episode takes: its state, draws, spaces and generator."""
        p = self.parameters
        numbers = 13 * p.n_iots + 3 * p.n_mecs + DRAWN_AHEAD * draws_per_layout(p)
        return 8 * numbers + 16 * size_of(self.observation_blocks()) + 2048

    def reset(
        self, rows: Ints, rngs: Generators, options: Mapping[str, Any], group: int = 1
    ) -> None:
        """Begin new episodes in these rows. The first row r of each group draws from `rngs[r]`."""
        require_known("reset option", options, self.options)
        if group == 1:
            self.choose(rows, rngs, options)
        else:
            self.choose(rows[::group].copy(), rngs, options)
            self.copy_chosen(rows - rows % group, rows)
        self.state.steps[rows] = 0
        self.start(rows)
        self.state.reward[rows] = 0.0
        if self.has_node_blocks and self.parameters.unequal:
            put_nodes(self.blocks, self.state, rows)
        if self.extra_blocks and len(rows):
            self._observe_extras(self.step_of(rows))

    def play(self, rows: Ints, actions: Any, threads: int = 1) -> None:
        """`step`, and then the user's reward and extra observation."""
        hooked = self.own_reward is not None or self.extra_blocks
        before_xy_m = self.state.uav_xy_m.copy() if hooked and self.starts_with_plan else None
        _step_in_parts(self.step, rows, actions, threads if self.runs_in_threads else 1)
        if not (hooked and len(rows)):
            return
        if self.extra_blocks:  # Each function gets its own `Step`, which it may change.
            self._observe_extras(self.step_of(rows, before_xy_m))
        if self.own_reward is not None:
            rewards = self.own_reward(self.step_of(rows, before_xy_m))
            self.state.reward[rows] = hooks.checked_rewards(rewards, len(rows))

    @property
    def description(self) -> EnvDescription:
        """What an agent may know."""
        shapes = self.blocks, self.extra_blocks, self.action_space
        reaches_m = self.reach_m, self.iot_reach_m
        return EnvDescription(
            self.base_id, self.parameters, *shapes, *reaches_m, has_node_blocks=self.has_node_blocks
        )

    @cached_property
    def lookup(self) -> DelayLookup:
        """The inner solver's curves."""
        return lookup_of(self.model, self.parameters.n_iots)

    @property
    def origin_m(self) -> Floats:
        """(n, 2) The lower left corner of each row's area."""
        return self.topologies.origin_m

    @property
    def plans(self) -> Plan:
        """Every row's plan, with a batch axis in front."""
        s = self.state
        return Plan(s.uav_xy_m, s.mec, s.relay, s.band, s.power_w)

    def has_decision(self) -> Bools:
        """Which rows have a `decision`."""
        return self.starts_with_plan | (self.state.steps > 0)

    def decision(self, row: int) -> Decision | None:
        """A row's decision, if it has one yet."""
        if not (self.starts_with_plan or self.state.steps[row]):
            return None
        return decision_at(self.plans, self.origin_m, row)

    def decisions(self, rows: Ints) -> Objects:
        """The `decision` of each of these rows, and None elsewhere."""
        return decisions_of(self.plans, self.origin_m, rows)

    def scenario(self, row: int) -> Scenario:
        """The scenario that a row's plan is scored on."""
        return self.topologies.scenario(self.state, row)

    def scenarios(self, rows: Ints) -> Objects:
        """The `scenario` of each of these rows, and None elsewhere."""
        return self.topologies.scenarios(self.state, rows)

    def show(self, viewer: Viewer, row: int) -> NDArray[np.uint8] | None:
        """Draw a row."""
        return viewer.show(self.scenario(row), self.decision(row))

    def outcome(self, rows: Ints) -> dict[str, NDArray[Any]]:
        """Copies of these rows' delays and decisions, under the keys of `info="arrays"`."""
        s = self.state
        return {
            "mean_delay_s": s.delay_s.take(rows),
            "communication_delay_s": s.communication_s.take(rows, 0),
            "computation_delay_s": s.computation_s.take(rows, 0),
            "uav_xy_m": s.uav_xy_m.take(rows, 0) + self.origin_m.take(rows, 0)[:, None],
            "mec": s.mec.take(rows, 0),
            "relay": s.relay.take(rows, 0),
            "band": s.band.take(rows, 0),
            "power_w": s.power_w.take(rows, 0),
        }

    def step_of(self, rows: Ints, before_xy_m: Floats | None = None) -> Step:
        """These rows as a user's function sees them. `before_xy_m` is where the UAVs were."""
        before_xy_m = self.state.uav_xy_m if before_xy_m is None else before_xy_m
        return self.step_type(**self.step_fields(rows, before_xy_m))

    def step_fields(self, rows: Ints, before_xy_m: Floats) -> dict[str, Any]:
        """The fields of that `Step`, by name."""
        s = self.state
        return {
            **self.outcome(rows),
            **derived_fields(self.model, s, rows, self.origin_m, before_xy_m),
            "reward": s.reward.take(rows),
            "origin_m": self.origin_m.take(rows, 0),
            "steps": s.steps.take(rows),
            "last": s.steps.take(rows) >= self.horizon,
            "episode": rows.copy(),
        }

    def acting_iot(self, row: int) -> int:
        """The IoT whose turn it is, where the environment's record has `takes_turns`."""
        raise NotImplementedError

    def _probe_extra_blocks(self, own_blocks: Blocks) -> Blocks:
        """The shapes of the user's blocks, from one call on an example episode."""
        if self._extra_observation is None:
            return {}
        self._put_example()
        with np.errstate(all="ignore"):
            given = self._extra_observation(self.step_of(np.zeros(1, np.int64)))
        found = hooks.checked_blocks(given, 1)
        hooks.require_new_names(found, own_blocks)
        return {name: values.shape[1:] for name, values in found.items()}

    def _put_example(self) -> None:
        """Write a feasible episode in row 0. Its rates are so low that they always fit."""
        p, s = self.parameters, self.state
        rate_per_s = min(p.arrival_rate_per_s, self.model.mean_max_load_per_s / (2 * p.n_iots))
        scenario = Scenario.sample(p.replace(arrival_rate_per_s=rate_per_s), 0)
        self.topologies.put(s, 0, scenario, scenario.origin_m)
        model, layout = arrays_of(scenario)
        plan = kmeans_plan(model, layout, np.full(p.n_uavs, 0.5))
        for target, values in zip(self.plans, plan, strict=True):
            target[0] = values
        delays = Delays(s.communication_s[0], s.computation_s[0], np.empty(p.n_mecs))
        s.delay_s[0] = fill_delays(model, layout, plan, delays)

    def _observe_extras(self, step: Step) -> None:
        assert self._extra_observation is not None
        rows = step.episode.copy()
        found = hooks.checked_blocks(self._extra_observation(step), len(rows))
        hooks.require_declared(found, self.extra_blocks)
        views = split(self.blocks, self.state.observation)
        for name, values in found.items():
            views[name][rows] = np.clip(values, -1, 1)


def _step_in_parts(
    step: Callable[[Ints, Any], None], rows: Ints, actions: Any, threads: int
) -> None:
    """Call `step` on parts of `rows` at once. Episodes share nothing, so the result is the same.

    Kernels release the interpreter while they run, so threads can use several cores.
    """
    count = min(threads, len(rows) // _ROWS_A_THREAD)
    if count < 2:
        step(rows, actions)
        return
    own, *others = np.array_split(rows, count)
    running = [_pool(os.getpid()).submit(step, part, actions) for part in others]
    try:
        step(own, actions)
    finally:
        wait(running)
    for part in running:
        part.result()


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork does not inherit threads."""
    return ThreadPoolExecutor(MOST_THREADS)


@cache
def _warn_once_of_deadline(env_id: str, deadline_s: float) -> None:
    warn(
        f"{env_id} ignores deadline_s={deadline_s:g}: its dynamics, built-in reward and info are "
        "the same without it. To penalise late IoTs, give reward=. thz_gym.evaluate marks them."
    )
