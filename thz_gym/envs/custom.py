"""Environments whose dynamics a user writes in plain NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from thz_gym.compiled import kernel
from thz_gym.envs.blocks import Blocks, Spans, put_points, put_scalar, put_topology, topology_blocks
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.hooks import checked_blocks, checked_numbers, hook_of, require_new_names
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles, State, layout_at, plan_at
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.cost import keep_score, score
from thz_gym.envs.flight import fill_start
from thz_gym.envs.power import LEAST_SHARE, WHOLE_BUDGETS, load_shares
from thz_gym.envs.step import Step
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.inner_solver.solver import complete_plan, empty_workspace
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision, plan_of
from thz_gym.model.evaluation import FLOAT32_ROOM, check_feasible, empty_delays
from thz_gym.model.parameters import Parameters
from thz_gym.responses.placement import separate
from thz_gym.support.importing import find_object
from thz_gym.support.messages import InputError, require_count, require_known

_DECISION_FIELDS = tuple(field.name for field in fields(Decision))
_SOLVER_INPUTS = {"uav_xy_m", "power_share"}


class EnvDefinition(ABC):
    """A new environment in plain NumPy. Subclass it, and give the class to `register`.

    An episode starts with the UAVs at the k-means centres of the IoTs, and the rest of the decision
    from Placement's inner solver. The observation has the blocks `iot_xy`, `rate`, `mec_xy`,
    `uav_xy` and `time_left`, and then those of `observe`. Every delay is scored by `evaluate`.

    Args:
        parameters: Those of the environment. They are kept as `self.parameters`.

    Attributes:
        horizon: The number of steps in an episode.

    Examples:
        >>> class PlaceOnce(thz_gym.EnvDefinition):
        ...     def action_space(self):
        ...         return gym.spaces.Box(-1, 1, (2 * self.parameters.n_uavs,))
        ...
        ...     def decide(self, step, actions):
        ...         shares = (actions.reshape(len(actions), -1, 2) + 1) / 2
        ...         return {"uav_xy_m": step.origin_m[:, None] + self.parameters.area_m * shares}
        >>> thz_gym.register("PlaceOnce-v0", PlaceOnce)
        >>> gym.make("PlaceOnce-v0", n_uavs=2).action_space.shape
        (4,)
    """

    horizon: int = 1

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]:
        """A flat `Box(-1, 1)`, or a `Discrete`."""

    @abstractmethod
    def decide(self, step: Step, actions: NDArray[Any]) -> Mapping[str, ArrayLike]:
        """The fields of `Decision` that the actions change, each with a batch axis in front.

        If only `uav_xy_m` is given, the UAVs are kept inside the area and apart, and the inner
        solver chooses the rest. So it does with `power_share` (n, M), alone or beside `uav_xy_m`:
        the share of its budget that each UAV spends, from 0 to 1, where less than 0.01 counts as
        0.01. The shares start at 1 in each episode, and hold until they are given again.

        With any other field, those left out keep their values, and a decision that breaks a
        constraint is an error.

        Args:
            step: The n episodes before the actions.
            actions: (n, size) in [-1, 1] for a `Box`, or (n,) for a `Discrete`.
        """

    def observe(self, step: Step) -> Mapping[str, ArrayLike]:  # noqa: ARG002
        """Further observation blocks by name, each of shape (n, ...) with values in [-1, 1].

        Args:
            step: The n episodes after a reset or a step.
        """
        return {}

    def reward(self, step: Step) -> ArrayLike:
        """The rewards, of shape (n,). The default is minus the mean of `step.cost_s`.

        Args:
            step: The n episodes after the actions.
        """
        return step.reward


@kernel
def _finish(
    model: Model,
    lookup: DelayLookup,
    spans: Spans,
    state: State,
    rows: Ints,
    shares: Floats,
    horizon: int,
    solves: bool,
) -> None:
    """Complete the plans if need be, score them, and write the observations."""
    layout = layout_at(state, len(state.steps) - 1)
    work, delays = empty_workspace(model, layout), empty_delays(layout)
    for row in rows:
        layout, plan, seen = layout_at(state, row), plan_at(state, row), state.observation[row]
        if state.steps[row] == 0:
            fill_start(model, layout.iot_xy_m, plan.uav_xy_m)
        if solves:
            separate(model, plan.uav_xy_m)
            load_shares(shares, row, work)
            complete_plan(model, lookup, layout, plan, work)
        keep_score(state, row, score(model, layout, plan, delays), delays)
        state.reward[row] = -state.cost_s[row]
        put_topology(model, layout, seen, spans)
        put_points(model, seen, spans.uav_xy, plan.uav_xy_m)
        put_scalar(seen, spans.time_left, 1.0 - state.steps[row] / horizon)


class CustomBatch(Batch):
    """The episodes of an `EnvDefinition`."""

    own_keywords = ("definition", "base_id")
    uses_deadline = True  # The definition is given the parameters.
    runs_in_threads: ClassVar[bool] = False
    definition: EnvDefinition
    power_shares = WHOLE_BUDGETS  # (n, M) once the definition has given any

    def __init__(
        self,
        n: int,
        definition: type[EnvDefinition] | str,
        base_id: str,
        reward: Any = None,
        extra_observation: Any = None,
        **settings: Any,
    ) -> None:
        self._kind = find_object(definition) if isinstance(definition, str) else definition
        if missing := sorted(self._kind.__abstractmethods__):
            raise InputError(f"{self._kind.__name__} must define {' and '.join(missing)}.")
        self.base_id = base_id
        self._more_blocks = hook_of("extra_observation", extra_observation)
        super().__init__(n, reward=reward, extra_observation=self._observe, **settings)
        self.own_reward = self.own_reward or self.definition.reward

    def observation_blocks(self) -> Blocks:
        p = self.parameters
        return {**topology_blocks(p), "uav_xy": (p.n_uavs, 2), "time_left": (1,)}

    def actions(self) -> spaces.Space[Any]:
        self.definition = self._kind(self.parameters)
        self.horizon = require_count("horizon", self.definition.horizon, 10**9)
        space = self.definition.action_space()
        is_unit_box = isinstance(space, spaces.Box) and space == spaces.Box(
            -1, 1, (int(np.prod(space.shape)),), np.float32
        )
        if not (is_unit_box or (isinstance(space, spaces.Discrete) and space.start == 0)):
            raise InputError(
                f"action_space() gave {space!r:.80}, but it must give Box(-1, 1, (size,)) or "
                "Discrete(n). Scale and reshape the actions in decide()."
            )
        return space

    def start(self, rows: Ints) -> None:
        if len(self.power_shares):
            self.power_shares[rows] = 1.0
        self._finish(rows, True)

    def step(self, rows: Ints, actions: Any) -> None:
        if not len(rows):
            return
        chosen = actions[rows].clip(-1, 1) if self.action_space.shape else actions[rows]
        changes = self._checked(self.definition.decide(self.step_of(rows), chosen), rows)
        if solves := bool(changes) and changes.keys() <= _SOLVER_INPUTS:
            self._put_solver_inputs(rows, changes)
        else:
            self._put_decisions(rows, self.outcome(rows) | changes)
        self.state.steps[rows] += 1
        self._finish(rows, solves)

    def _finish(self, rows: Ints, solves: bool) -> None:
        rules = self.model, self.lookup, self.spans
        _finish(*rules, self.state, rows, self.power_shares, self.horizon, solves)

    def _observe(self, step: Step) -> Any:
        if self._more_blocks is None:
            return self.definition.observe(step)
        own, more = (
            checked_blocks(observe(step), len(step.episode))
            for observe in (self.definition.observe, self._more_blocks)
        )
        require_new_names(more, own)
        return own | more

    def _checked(self, changes: Any, rows: Ints) -> dict[str, Floats]:
        if not isinstance(changes, Mapping):
            raise InputError(f"decide() returned {changes!r:.60}, but it must return a dict.")
        require_known("field of a decision", changes, [*_DECISION_FIELDS, "power_share"])
        if "power_share" in changes and (others := sorted(changes.keys() - _SOLVER_INPUTS)):
            raise InputError(
                f"decide() returned power_share and {others[0]}, but power_share is for the inner "
                "solver, which takes only uav_xy_m beside it. Return power_w in its place."
            )
        arrays = {name: checked_numbers(f"For {name}, decide()", changes[name]) for name in changes}
        for name, array in arrays.items():
            like = (
                self.state.uav_xy_m[..., 0] if name == "power_share" else getattr(self.state, name)
            )
            shape = (len(rows), *like.shape[1:])
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(
                    f"decide() returned {name} of shape {array.shape}, but it must be finite "
                    f"numbers of shape {shape}."
                )
        return arrays

    def _put_solver_inputs(self, rows: Ints, changes: Mapping[str, Floats]) -> None:
        if (shares := changes.get("power_share")) is not None:
            for share in shares[np.abs(shares - 0.5) > 0.5 + FLOAT32_ROOM]:
                raise InputError(
                    f"decide() returned a power_share of {share:g}, but it must be from 0 to 1. "
                    "For an action a from -1 to 1, return (1 + a) / 2."
                )
            if not len(self.power_shares):
                self.power_shares = np.ones(self.state.uav_xy_m.shape[:2])
            self.power_shares[rows] = shares.clip(LEAST_SHARE, 1.0)
        if "uav_xy_m" in changes:
            self.state.uav_xy_m[rows] = changes["uav_xy_m"] - self.origin_m[rows, None]

    def _put_decisions(self, rows: Ints, values: Mapping[str, NDArray[Any]]) -> None:
        """Check them all first, so that an error changes nothing."""
        plans = []
        for at, row in enumerate(rows.tolist()):
            decision = Decision(*(values[name][at] for name in _DECISION_FIELDS))
            check_feasible(self.scenario(row), decision)
            plans.append(plan_of(decision, self.origin_m[row]))
        for target, arrays in zip(self.plans, zip(*plans, strict=True), strict=True):
            target[rows] = arrays


class CustomEnv(SingleEnv, Env[Singles, Any]):
    """Plays an `EnvDefinition`."""

    batch_type = CustomBatch


class CustomVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `CustomEnv`."""

    batch_type = CustomBatch
