"""What kernels keep of n episodes, and their decisions and scenarios, built when they are read."""

from collections.abc import Callable
from functools import partial
from itertools import repeat, starmap
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thz_gym.compiled import kernel
from thz_gym.model.arrays import Floats, Ints, Layout, Plan, Servers
from thz_gym.model.decision import Decision, decision_of
from thz_gym.model.nodes import per_node, servers_of
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import Scenario, nodes_in

Singles = NDArray[np.float32]

Objects = NDArray[np.object_]

_BUILT_AT_ONCE = 16  # So few decisions cost little.


class State(NamedTuple):
    """n episodes: a `Layout` and a `Plan` each, and what the agent is told."""

    iot_xy_m: Floats  # (n, I, 2)
    mec_xy_m: Floats  # (n, J, 2)
    rate_per_s: Floats  # (n, I)
    packing: Ints  # (n, I)
    uav_xy_m: Floats  # (n, M, 2)
    mec: Ints  # (n, I)
    relay: Ints  # (n, I)
    band: Ints  # (n, I)
    power_w: Floats  # (n, I)
    delay_s: Floats  # (n,) the plan's exact mean delay
    communication_s: Floats  # (n, I)
    computation_s: Floats  # (n, I)
    cost_s: Floats  # (n,) the last softened mean delay
    reward: Floats  # (n,)
    steps: Ints  # (n,) taken so far
    observation: Singles  # (n, size)
    # An environment of release 0.1 was pickled without these.
    task_bits: Floats = np.empty((0, 0))  # (n, I)
    servers: Servers = None  # (n, J)


def layouts_of(state: State) -> Layout:
    """Every episode's topology, with a batch axis in front."""
    return Layout._make(getattr(state, name) for name in Layout._fields)


@kernel
def layout_at(state: State, row: int) -> Layout:
    """A view of one episode's topology."""
    return Layout(
        state.iot_xy_m[row],
        state.mec_xy_m[row],
        state.rate_per_s[row],
        state.packing[row],
        state.task_bits[row],
        state.servers[row],
    )


@kernel
def plan_at(state: State, row: int) -> Plan:
    """A view of one episode's plan."""
    return Plan(
        state.uav_xy_m[row], state.mec[row], state.relay[row], state.band[row], state.power_w[row]
    )


def empty_state(p: Parameters, n: int, observation_size: int) -> State:
    """Room for n episodes."""
    per_iot = (n, p.n_iots)
    return State(
        iot_xy_m=np.zeros((*per_iot, 2)),
        mec_xy_m=np.zeros((n, p.n_mecs, 2)),
        rate_per_s=np.zeros(per_iot),
        packing=np.zeros(per_iot, np.int64),
        uav_xy_m=np.zeros((n, p.n_uavs, 2)),
        mec=np.zeros(per_iot, np.int64),
        relay=np.zeros(per_iot, np.int64),
        band=np.zeros(per_iot, np.int64),
        power_w=np.zeros(per_iot),
        delay_s=np.zeros(n),
        communication_s=np.zeros(per_iot),
        computation_s=np.zeros(per_iot),
        cost_s=np.zeros(n),
        reward=np.zeros(n),
        steps=np.zeros(n, np.int64),
        observation=np.zeros((n, observation_size), np.float32),
        task_bits=np.tile(per_node(p, "task_bits"), (n, 1)),
        servers=servers_of(p)[None].repeat(n, 0),
    )


def decision_at(plans: Plan, origin_m: Floats, row: int) -> Decision:
    """The decision in one row of plans with a batch axis in front."""
    uav_xy_m, mec, relay, band, power_w = plans
    plan = Plan(uav_xy_m[row], mec[row], relay[row], band[row], power_w[row])
    return decision_of(plan, origin_m[row])


def scenario_at(p: Parameters, layouts: Layout, origin_m: Floats, row: int) -> Scenario:
    """The scenario in one row of layouts with a batch axis in front."""
    layout = Layout._make(array[row] for array in layouts)
    iots, mecs = layout.iot_xy_m + origin_m[row], layout.mec_xy_m + origin_m[row]
    return Scenario(p, iots, mecs, layout.rate_per_s, **nodes_in(p, layout))


def objects_of(build: Callable[[int], Any], n: int, rows: Ints) -> Objects:
    """What `build` gives for each of `rows`, and None in the others of n rows."""
    objects = np.empty(n, object)
    for row in rows.tolist():
        objects[row] = build(row)
    return objects


def decisions_of(plans: Plan, origin_m: Floats, rows: Ints) -> Objects:
    """A `Decision` at each of `rows` and None elsewhere. Later steps do not change them."""
    if len(origin_m) <= _BUILT_AT_ONCE:
        return objects_of(partial(decision_at, plans, origin_m), len(origin_m), rows)
    build = partial(decision_at, Plan._make([array.copy() for array in plans]), origin_m.copy())
    return _deferred(_DeferredDecision, build, len(origin_m), rows)


def scenarios_of(p: Parameters, layouts: Layout, origin_m: Floats, rows: Ints) -> Objects:
    """A `Scenario` at each of `rows` and None elsewhere. Later steps do not change them."""
    copies = Layout._make([array.copy() for array in layouts])
    return _deferred(
        _DeferredScenario, partial(scenario_at, p, copies, origin_m.copy()), len(origin_m), rows
    )


def _deferred(kind: type[Any], builder: Callable[[int], Any], n: int, rows: Ints) -> Objects:
    fresh, objects = list(starmap(kind, repeat((), len(rows)))), np.empty(n, object)
    for deferred, row in zip(fresh, rows.tolist(), strict=True):
        deferred._builder, deferred._row = builder, row
    objects[rows] = np.fromiter(fresh, object, len(rows))
    return objects


class _Deferred:
    """Turns into a plain `_kind` on first use. Building one costs more than a step does."""

    # A frozen dataclass's own are written in Python, and would double the cost of making one.
    __init__, __setattr__, __delattr__ = object.__init__, object.__setattr__, object.__delattr__
    _kind: ClassVar[type]
    _builder: Callable[[int], Any]
    _row: int

    def _build(self) -> object:
        self.__dict__ = vars(self._builder(self._row))
        del self._builder, self._row
        self.__class__ = self._kind
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._build(), name)

    def __eq__(self, other: object) -> bool:
        return self._build() == other

    def __hash__(self) -> int:
        return hash(self._build())

    def __repr__(self) -> str:
        return repr(self._build())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._build().__reduce_ex__(protocol)


class _DeferredDecision(_Deferred, Decision):
    _kind = Decision


class _DeferredScenario(_Deferred, Scenario):
    _kind = Scenario
