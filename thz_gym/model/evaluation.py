"""The constraints and the objective of (P1). Every score comes from `fill_delays`."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from thz_gym.compiled import kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Bools, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision, plan_of
from thz_gym.model.links import route_delay_s, server_delay_s, transmit_energy_j
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.physics.queueing import STABLE_SHARE
from thz_gym.support.messages import InputError

FLOAT32_ROOM = 1e-6
"""Budgets and distances may be off by this share of their scale."""


class Delays(NamedTuple):
    """Where `fill_delays` writes."""

    communication_s: Floats  # (I,)
    computation_s: Floats  # (I,)
    load_per_s: Floats  # (J,)


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """The exact delays of a feasible decision.

    Attributes:
        mean_delay_s: The objective of (P1): the mean over IoTs of both delays together, in seconds.
        communication_delay_s: (I,) The seconds to send a task along each IoT's route (t_comm).
        computation_delay_s: (I,) The seconds that a task waits and is served (t_comp).
        server_load_per_s: (J,) The tasks per second that reach each server.
        link_load: (I,) Each IoT's task rate times its communication delay: the share of the time
            that its route must send. At 1 or more a real backlog grows without end. (P1) has no
            queue on links, so this is no part of the delay.
        late: (I,) Whether each IoT's delay is above `deadline_s`. All false without a deadline.
        transmit_energy_j: (I,) The joules that each IoT and its relay radiate for one task: each
            hop's power times its delay.

    Examples:
        >>> scenario = thz_gym.Scenario(thz_gym.Parameters(n_uavs=0), [[0, 0]], [[10, 0]])
        >>> decision = thz_gym.Decision([], mec=[0], relay=[-1], band=[0], power_w=[0])
        >>> thz_gym.evaluate(scenario, decision).server_load_per_s
        array([1.2])
    """

    mean_delay_s: float
    communication_delay_s: Floats
    computation_delay_s: Floats
    server_load_per_s: Floats
    link_load: Floats = field(default_factory=lambda: np.empty(0))
    late: Bools = field(default_factory=lambda: np.empty(0, dtype=np.bool_))
    transmit_energy_j: Floats = field(default_factory=lambda: np.empty(0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the energy, which is then empty."""
        self.__dict__.update({"transmit_energy_j": np.empty(0)} | state)

    @property
    def overloaded(self) -> Bools:
        """(I,) Whether each IoT's route is asked for at least as much as it can carry."""
        return self.link_load >= STABLE_SHARE

    def __repr__(self) -> str:
        return (
            f"Evaluation(mean delay {self.mean_delay_s:.4g} s: "
            f"communication {self.communication_delay_s.mean():.4g} s, "
            f"computation {self.computation_delay_s.mean():.4g} s)"
        )


def evaluate(scenario: Scenario, decision: Decision) -> Evaluation:
    """Score a decision. Raises an `InputError` that names the constraint if it breaks one.

    A missed deadline raises nothing. It shows in `late`.

    Args:
        scenario: The problem.
        decision: An answer to it.

    Returns:
        The mean delay, each IoT's delays and energy, and the loads of servers and routes.

    Examples:
        >>> scenario = thz_gym.Scenario(thz_gym.Parameters(n_uavs=0), [[0, 0]], [[10, 0]])
        >>> decision = thz_gym.Decision([], mec=[0], relay=[-1], band=[0], power_w=[0])
        >>> round(thz_gym.evaluate(scenario, decision).mean_delay_s, 1)
        0.3
    """
    require_answer("evaluate", scenario, decision)
    model, layout = arrays_of(scenario)
    n_iots, plan = len(decision.mec), plan_of(decision, scenario.origin_m)
    delays = Delays(np.empty(n_iots), np.empty(n_iots), np.empty(len(layout.mec_xy_m)))
    energy_j = np.empty(n_iots)
    mean_s = _fill_delays_and_energy(model, layout, plan, delays, energy_j)
    deadline_s = scenario.parameters.deadline_s or np.inf
    link_load = layout.rate_per_s * delays.communication_s
    late = delays.communication_s + delays.computation_s > deadline_s
    return Evaluation(mean_s, *delays, link_load, late, energy_j)


def require_answer(caller: str, scenario: Scenario, decision: Decision) -> None:
    """Raise `InputError` unless these are a scenario and a feasible decision for it."""
    if not (isinstance(scenario, Scenario) and isinstance(decision, Decision)):
        raise InputError(
            f"{caller} takes a Scenario and a Decision, but was given "
            f"{type(scenario).__name__} and {type(decision).__name__}."
        )
    check_feasible(scenario, decision)


@kernel
def empty_delays(layout: Layout) -> Delays:
    """Room for the delays of this layout."""
    n_iots = len(layout.iot_xy_m)
    return Delays(np.empty(n_iots), np.empty(n_iots), np.empty(len(layout.mec_xy_m)))


@lean_kernel
def _fill_loads(layout: Layout, plan: Plan, load_per_s: Floats) -> None:
    """Write each server's total arrival rate."""
    for mec in range(len(load_per_s)):
        load_per_s[mec] = 0.0
    for iot in range(len(plan.mec)):
        load_per_s[plan.mec[iot]] += layout.rate_per_s[iot]


@lean_kernel
def fill_delays(model: Model, layout: Layout, plan: Plan, delays: Delays) -> float:
    """Write the delays of a plan that overloads no server, and return their mean."""
    _fill_loads(layout, plan, delays.load_per_s)
    total_s = 0.0
    for iot in range(len(plan.mec)):
        delays.communication_s[iot] = route_delay_s(model, layout, plan, iot, plan.band[iot])
        mec = plan.mec[iot]
        delays.computation_s[iot] = server_delay_s(layout.servers[mec], delays.load_per_s[mec])
        total_s += delays.communication_s[iot] + delays.computation_s[iot]
    return total_s / len(plan.mec)


@lean_kernel
def _fill_delays_and_energy(
    model: Model, layout: Layout, plan: Plan, delays: Delays, energy_j: Floats
) -> float:
    mean_s = fill_delays(model, layout, plan, delays)
    for iot in range(len(energy_j)):
        energy_j[iot] = transmit_energy_j(model, layout, plan, iot, delays.communication_s[iot])
    return mean_s


@kernel
def mean_delay_s(model: Model, layout: Layout, plan: Plan) -> float:
    """The mean delay of a plan that overloads no server."""
    return fill_delays(model, layout, plan, empty_delays(layout))


def check_feasible(scenario: Scenario, decision: Decision) -> None:
    """Raise an `InputError` that names the first broken constraint."""
    for check in (_sizes, _indices, _bands, _power, _stability, _separation):
        if broken := check(scenario, decision):
            raise InputError(broken)


def _places(chosen: Bools) -> list[int]:
    """As `np.flatnonzero`, which takes several times as long on so few values."""
    return list(chosen.nonzero()[0].tolist())


def _sizes(scenario: Scenario, decision: Decision) -> str | None:
    p = scenario.parameters
    if (len(decision.mec), len(decision.uav_xy_m)) == (p.n_iots, p.n_uavs):
        return None
    return (
        f"Wrong size: the decision has {len(decision.mec)} IoTs and {len(decision.uav_xy_m)} "
        f"UAVs, but the scenario has {p.n_iots} and {p.n_uavs}."
    )


def _indices(scenario: Scenario, decision: Decision) -> str | None:
    p = scenario.parameters
    for kind, name, values, lowest, count in (
        ("server", "mec", decision.mec, 0, p.n_mecs),
        ("UAV", "relay", decision.relay, DIRECT, p.n_uavs),
        ("sub-band", "band", decision.band, 0, p.band_count),
    ):
        for iot in _places((values < lowest) | (values >= count)):
            return (
                f"No such {kind}: {name}[{iot}] is {values[iot]}, but it must lie from {lowest} "
                f"to {count - 1}."
            )
    return None


def _bands(_scenario: Scenario, decision: Decision) -> str | None:
    for band in _places(np.bincount(decision.band) > 1):
        users = _places(decision.band == band)
        return f"Sub-band {band} is shared by IoTs {users}, but a sub-band serves one IoT at most."
    return None


def _power(scenario: Scenario, decision: Decision) -> str | None:
    power_w, relayed = decision.power_w, decision.relay != DIRECT
    budget_w = scenario.parameters.uav_power_w
    for iot in _places(relayed & (power_w <= 0)):
        return f"Relay power: power_w[{iot}] is {power_w[iot]:g}, but a relayed IoT needs over 0 W."
    for iot in _places(~relayed & (np.abs(power_w) > budget_w * FLOAT32_ROOM)):
        return f"Relay power: power_w[{iot}] is {power_w[iot]:g}, but a direct link takes 0 W."
    spent_w = np.bincount(decision.relay[relayed], power_w[relayed])
    for uav in _places(spent_w > budget_w * (1 + FLOAT32_ROOM)):
        return f"Power budget: UAV {uav} spends {spent_w[uav]:.7g} W, but has {budget_w:g} W."
    return None


def _stability(scenario: Scenario, decision: Decision) -> str | None:
    load = np.bincount(decision.mec, scenario.arrival_rate_per_s, len(scenario.mec_xy_m))
    for mec in _places(load > scenario._servers["max_load_per_s"]):
        return (
            f"Queue stability: server {mec} is overloaded at {load[mec]:g} tasks/s. Its load must "
            f"stay below its capacity of {scenario.server_capacity_per_s[mec]:g}/s."
        )
    return None


def _separation(scenario: Scenario, decision: Decision) -> str | None:
    p, xy_m = scenario.parameters, decision.uav_xy_m
    least_m = p.min_separation_m - min(FLOAT32_ROOM * p.area_m, 0.01 * p.min_separation_m)
    for uav in range(1, p.n_uavs):
        apart_m = np.hypot(*(xy_m[:uav] - xy_m[uav]).T)
        if apart_m.min() < least_m:
            return (
                f"UAV separation: UAVs {apart_m.argmin()} and {uav} are {apart_m.min():g} m "
                f"apart, but min_separation_m is {p.min_separation_m:g}."
            )
    return None
