"""One instance of (P1), and uniform random ones, for `Scenario.sample` and the environments."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thz_gym.compiled import kernel
from thz_gym.model.arrays import Floats, Ints, Layout, Servers
from thz_gym.model.constants import Model, model_of
from thz_gym.model.limits import require_packable
from thz_gym.model.nodes import (
    capacities_per_s,
    drawn_nodes,
    node_draws,
    node_values,
    per_node,
    servers_of,
)
from thz_gym.model.packing import find_packing, overload_message, pack_greedily, plain_overload
from thz_gym.model.parameters import MOST_NODES, NODE_SPREADS, Parameters, size_text, with_nodes
from thz_gym.physics.queueing import STABLE_SHARE
from thz_gym.support.frozen import Frozen, frozen_floats
from thz_gym.support.messages import InputError

_MOST_DRAWS = 200


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Scenario(Frozen):
    """Parameters, the positions of IoTs and servers, and each IoT's arrival rate.

    Immutable; takes lists or arrays. The arrays decide `n_iots` and `n_mecs`, and `area_m` grows
    to hold every node. Rates left out all equal `parameters.arrival_rate_per_s`. A scenario that
    no decision can serve raises `InputError`.

    Nodes may be unequal. Each server is an M/M/s queue with its own s and μ. A task's size changes
    its time on the links only, and not its work at the server. `computing_units`,
    `service_rate_per_s` and `task_bits` each take one number or one for each node, and replace that
    parameter. A spread in the parameters is drawn only by `sample`.
    Attributes:
        parameters: Everything but the topology.
        iot_xy_m: (I, 2) The IoTs' positions, in metres.
        mec_xy_m: (J, 2) The servers' positions, in metres.
        arrival_rate_per_s: (I,) Each IoT's tasks per second (λ). One number gives all that rate.
        computing_units: (J,) Each server's units (s).
        service_rate_per_s: (J,) The tasks per second that one unit of each server serves (μ).
        task_bits: (I,) The size of each IoT's tasks (D), in bits.
        origin_m: (2,) The lower left corner of the area. It follows from the positions.

    Examples:
        >>> thz_gym.Scenario(thz_gym.Parameters(n_uavs=1), [[0, 0], [90, 40]], [[50, 50]])
        Scenario(2 IoTs, 1 server, 1 UAV, 400 m square)
        >>> nodes = thz_gym.Parameters(), [[0, 0], [90, 40]], [[50, 50], [9, 9]]
        >>> unequal = thz_gym.Scenario(*nodes, computing_units=[1, 4], task_bits=[1e6, 3e7])
        >>> unequal.server_capacity_per_s
        array([ 4., 16.])
    """

    parameters: Parameters
    iot_xy_m: Floats
    mec_xy_m: Floats
    arrival_rate_per_s: Floats
    origin_m: Floats = field(init=False, compare=False)
    _packing: Ints = field(init=False, compare=False)  # (I,)
    _servers: Servers = field(init=False, compare=False)  # (J,)

    def __init__(
        self,
        parameters: Parameters,
        iot_xy_m: ArrayLike,
        mec_xy_m: ArrayLike,
        arrival_rate_per_s: ArrayLike | None = None,
        *,
        computing_units: ArrayLike | None = None,
        service_rate_per_s: ArrayLike | None = None,
        task_bits: ArrayLike | None = None,
    ) -> None:
        _require_parameters(parameters)
        iots, mecs = _nodes("iot_xy_m", iot_xy_m), _nodes("mec_xy_m", mec_xy_m)
        require_packable(len(iots), len(mecs))
        rates = _rates(parameters, arrival_rate_per_s, len(iots))
        area_m, origin_m = _square_around(np.concatenate([iots, mecs]), parameters.area_m)
        parameters = with_nodes(
            parameters,
            len(iots),
            len(mecs),
            computing_units=computing_units,
            service_rate_per_s=service_rate_per_s,
            task_bits=task_bits,
        )
        vars(parameters)["area_m"] = area_m
        problems, servers = parameters.conflicts(), servers_of(parameters)
        try:
            packing = find_packing(servers, rates)
        except InputError as overload:
            problems.append(str(overload))
        if problems:
            raise InputError(" ".join(problems))
        self.__setstate__(
            {
                "parameters": parameters,
                "iot_xy_m": iots,
                "mec_xy_m": mecs,
                "arrival_rate_per_s": rates,
                "origin_m": origin_m,
                "_packing": packing,
                "_servers": servers,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the servers."""
        if "_servers" not in state:
            state = state | {"_servers": servers_of(state["parameters"])}
        super().__setstate__(state)

    @property
    def computing_units(self) -> Ints:
        return _read_only(self._servers["units"])

    @property
    def service_rate_per_s(self) -> Floats:
        return _read_only(self._servers["service_rate_per_s"])

    @property
    def task_bits(self) -> Floats:
        return _read_only(per_node(self.parameters, "task_bits"))

    @property
    def server_capacity_per_s(self) -> Floats:
        """(J,) Each server's sμ, in tasks per second. Its load must stay below that."""
        return capacities_per_s(self._servers)

    @classmethod
    def sample(
        cls, parameters: Parameters | None = None, seed: int | np.random.Generator | None = None
    ) -> Self:
        """IoTs and servers spread uniformly over the area: the same ones for the same seed.

        Args:
            parameters: The numbers of nodes, the area, and the rates, sizes and servers with their
                spreads. Default: the paper's.
            seed: A whole number or a NumPy generator. None draws a new topology at each call.

        Raises:
            TooLargeError: Past 2,000,000,000 pairs of an IoT and a server.

        Examples:
            >>> thz_gym.Scenario.sample(thz_gym.Parameters(n_iots=8), seed=0).iot_xy_m.shape
            (8, 2)
        """
        parameters = Parameters() if parameters is None else parameters
        _require_parameters(parameters)
        layout = sample_layout(parameters, generator_of(seed))
        return cls(parameters, *layout[:3], **nodes_in(parameters, layout))

    def __repr__(self) -> str:
        return f"Scenario({size_text(self.parameters)}, {self.parameters.area_m:.6g} m square)"

    def _repr_png_(self) -> bytes:
        from thz_gym.render import png_of

        return png_of(self)


def nodes_in(p: Parameters, layout: Layout) -> dict[str, Any]:
    """The keywords that give a `Scenario` of these parameters the nodes of this layout."""
    return node_values(layout.task_bits, layout.servers) if p.unequal else {}


def scenario_on(
    p: Parameters, iot_xy_m: Floats, mec_xy_m: Floats, rng: np.random.Generator, **own: Any
) -> Scenario:
    """On these sites, with their `own` keywords of `Scenario`. The rest is drawn as in `sample`."""
    rates = own.pop("arrival_rate_per_s", None)
    p = with_nodes(p, len(iot_xy_m), len(mec_xy_m), **own)
    if rates is None:
        layout = sample_layout(p, rng)
        return Scenario(p, iot_xy_m, mec_xy_m, layout.rate_per_s, **nodes_in(p, layout))
    if any(getattr(p, name) for name in NODE_SPREADS):
        bits, servers = drawn_nodes(p, rng.random(node_draws(p)))
        return Scenario(p, iot_xy_m, mec_xy_m, rates, **node_values(bits, servers))
    return Scenario(p, iot_xy_m, mec_xy_m, rates)


def with_parameters(scenario: Scenario, **changes: object) -> Scenario:
    """The same nodes and rates, with these parameters changed."""
    p = scenario.parameters.replace(**changes)
    return Scenario(p, scenario.iot_xy_m, scenario.mec_xy_m, scenario.arrival_rate_per_s)


def with_area_around(scenario: Scenario, points_m: Floats) -> tuple[Scenario, Floats]:
    """The scenario in an area that also holds these points, and that area's corner."""
    everything_m = np.vstack([scenario.iot_xy_m, scenario.mec_xy_m, points_m])
    area_m, origin_m = _square_around(everything_m, scenario.parameters.area_m)
    if area_m > scenario.parameters.area_m:
        scenario = with_parameters(scenario, area_m=area_m)
    return scenario, origin_m


def _square_around(points_m: Floats, least_side_m: float) -> tuple[float, Floats]:
    """The side and corner of a square that holds the points, as near to (0, 0) as it can be."""
    low, high = points_m.min(axis=0), points_m.max(axis=0)
    side_m = max(least_side_m, float((high - low).max()))
    return side_m, np.minimum(np.maximum(0.0, high - side_m), low)


def generator_of(seed: int | np.random.Generator | None) -> np.random.Generator:
    """NumPy's generator for a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}, but it must be a whole number from 0 up.") from None


def arrays_of(scenario: Scenario) -> tuple[Model, Layout]:
    """A scenario as kernels take it. The layout is a fresh copy."""
    return model_of(scenario.parameters), layout_of(scenario, scenario.origin_m)


def layout_of(scenario: Scenario, origin_m: Floats) -> Layout:
    """A copy of a scenario's topology, measured from `origin_m`."""
    return Layout(
        scenario.iot_xy_m - origin_m,
        scenario.mec_xy_m - origin_m,
        scenario.arrival_rate_per_s.copy(),
        scenario._packing.copy(),
        per_node(scenario.parameters, "task_bits"),
        scenario._servers.copy(),
    )


class TopologyDistribution(NamedTuple):
    """The distribution of topologies."""

    area_m: float
    mean_rate_per_s: float
    spread: float
    mean_max_load_per_s: float


def distribution_of(p: Parameters) -> TopologyDistribution:
    """The distribution that these parameters describe."""
    max_load_per_s = p.server_capacity_per_s * STABLE_SHARE
    return TopologyDistribution(p.area_m, p.arrival_rate_per_s, p.arrival_spread, max_load_per_s)


def draws_per_layout(p: Parameters) -> int:
    """How many uniform numbers `fill_layout` takes, and after those `drawn_nodes`."""
    return 3 * p.n_iots + 2 * p.n_mecs + node_draws(p)


@kernel
def fill_layout(distribution: TopologyDistribution, draws: Floats, layout: Layout) -> bool:
    """Write positions and rates from draws of [0, 1). False if these were not seen to fit."""
    n_iots, n_mecs = len(layout.iot_xy_m), len(layout.mec_xy_m)
    for axis in range(2):
        for iot in range(n_iots):
            layout.iot_xy_m[iot, axis] = distribution.area_m * draws[2 * iot + axis]
        for mec in range(n_mecs):
            layout.mec_xy_m[mec, axis] = distribution.area_m * draws[2 * (n_iots + mec) + axis]
    total = 0.0
    for iot in range(n_iots):
        layout.rate_per_s[iot] = 1.0 + distribution.spread * (
            2.0 * draws[2 * (n_iots + n_mecs) + iot] - 1.0
        )
        total += layout.rate_per_s[iot]
    for iot in range(n_iots):
        layout.rate_per_s[iot] *= distribution.mean_rate_per_s * (n_iots / total)
    return pack_greedily(layout.rate_per_s, layout.servers, layout.packing)


def sample_layout(p: Parameters, rng: np.random.Generator) -> Layout:
    """Draw until the rates fit the servers. Raises `InputError` if they hardly ever do."""
    require_packable(p.n_iots, p.n_mecs)
    layout = Layout(
        np.empty((p.n_iots, 2)),
        np.empty((p.n_mecs, 2)),
        np.empty(p.n_iots),
        np.empty(p.n_iots, dtype=np.int64),
        per_node(p, "task_bits"),
        servers_of(p),
    )
    distribution, of_nodes = distribution_of(p), node_draws(p)
    hopeless = p.n_iots * p.arrival_rate_per_s > p.n_mecs * distribution.mean_max_load_per_s
    hopeless |= not (p.arrival_spread or p.computing_units_spread or p.service_rate_spread)
    for _ in range(1 if hopeless else _MOST_DRAWS):
        draws = rng.random(draws_per_layout(p))
        if of_nodes:
            layout.task_bits[:], layout.servers[:] = drawn_nodes(p, draws[-of_nodes:])
        if fill_layout(distribution, draws, layout):
            return layout
    load = layout.servers, layout.rate_per_s
    reason = plain_overload(*load) or f"none of {_MOST_DRAWS} draws of rates fitted"
    raise InputError(overload_message(*load, reason))


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def _require_parameters(parameters: object) -> None:
    if not isinstance(parameters, Parameters):
        raise InputError(
            f"parameters is {parameters!r:.60}, but it must be Parameters(...) or "
            "Parameters.preset(name)."
        )


def _nodes(name: str, xy_m: ArrayLike) -> Floats:
    nodes = frozen_floats(name, xy_m, points=True)
    if not 1 <= len(nodes) <= MOST_NODES:
        raise InputError(f"{name} has {len(nodes)} rows, but it needs 1 to {MOST_NODES}.")
    if abs(nodes).max() > 1e12:
        raise InputError(f"{name} reaches {np.abs(nodes).max():g}. Give metres, below 1e12.")
    return nodes


def _rates(parameters: Parameters, given: ArrayLike | None, n_iots: int) -> Floats:
    given = parameters.arrival_rate_per_s if given is None else given
    if isinstance(given, int | float):
        given = np.full(n_iots, given)
    rates = frozen_floats("arrival_rate_per_s", given)
    if len(rates) != n_iots:
        raise InputError(
            f"arrival_rate_per_s has {len(rates)} entries for {n_iots} IoTs. Give one an IoT."
        )
    if rates.min() <= 0:
        raise InputError(
            f"arrival_rate_per_s[{rates.argmin()}] is {rates.min():g}, but it must be positive."
        )
    return rates
