"""The rules of Fleet. They differ in which UAVs serve, and all place those by `Descend`.

Arrays hold n observations.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pdd_agent.agents.base import Rule, descent_moves_m, within_reach
from pdd_agent.fleet.constants import TUNED
from thz_gym.envs.blocks import split
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.envs.fleet.observation import WINDOW_EDGES
from thz_gym.envs.fleet.settings import serving_energy_j
from thz_gym.envs.uavs import offsets_m
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.parameters import Parameters

_TUNED_SLOTS = 58  # that the default battery lasts in hover
_MOST_LAUNCH = 0.8  # the share of a battery up to which a short one raises `launch`

Seen = Mapping[str, Floats]
Constants = Mapping[str, Any]
"""Each is a number or, while they are tuned, an array of shape (n, 1)."""


class FleetRule(Rule):
    """Flies the UAVs that `_direct` chooses, and sends the others to the pad."""

    action = "fleet"
    name: ClassVar[str]

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        assert self.description.fleet is not None
        self.fleet = self.description.fleet
        self.constants: Constants = TUNED[self.name]
        hover_j = serving_energy_j(self.fleet, 0.0, self.parameters.uav_power_w)
        self._slot_share = hover_j / self.fleet.battery_j

    def act(self, observations: Singles) -> Singles:
        seen, c = split(self.blocks, observations.astype(np.float64)), self.constants
        if not self.parameters.n_uavs:
            return np.empty((len(observations), 0), np.float32)
        serving, moves_m = self._direct(seen, _placing_moves_m(self.parameters, seen, c))
        moves_m[..., 0] += _sway(seen, c, self._slots_left(seen)) * self.fleet.reach_m
        actions = np.dstack([within_reach(moves_m, self.fleet.reach_m), np.where(serving, -1, 1)])
        return actions.reshape(len(actions), 3 * self.parameters.n_uavs).astype(np.float32)

    @abstractmethod
    def _direct(self, seen: Seen, moves_m: Floats) -> tuple[Bools, Floats]:
        """(n, M) the UAVs that are to serve in the coming slot, and (n, M, 2) their moves."""

    def _slots_left(self, seen: Seen) -> Floats:
        return np.rint(seen["time_left"] * self.fleet.n_slots)

    def _is_ready(self, seen: Seen, launch: Any) -> Bools:
        """Whether each UAV has `launch` of a battery to spare, or enough for the rest."""
        least = np.minimum(launch, self._slots_left(seen) * self._slot_share)
        ready: Bools = seen["uav_battery"][..., 1] >= least
        return ready


class Drain(FleetRule):
    """Flies each UAV until its battery is empty, and again once it has charged enough.

    Args:
        env: Fleet, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Fleet-v0")
        >>> action, _ = pdd_agent.Drain(env).predict(env.reset(seed=0)[0])
    """

    name = "drain"

    def _direct(self, seen: Seen, moves_m: Floats) -> tuple[Bools, Floats]:
        flying = seen["uav_mode"][..., SERVING] > 0
        return flying | self._is_ready(seen, self.constants["launch"]), moves_m


class _GroupRule(FleetRule):
    """Keeps a serving group of the size that `_group_size` asks for.

    The fullest UAVs take off, and the emptiest leave. A UAV is replaced before it leaves: shortly
    before its battery is empty, or when a charger would stand unused.
    """

    @property
    def _chargers(self) -> float:
        """More than this stand unused, even if each UAV only ever serves or charges."""
        fleet, hover_j = self.fleet, self._slot_share * self.fleet.battery_j
        charging = hover_j / (hover_j + fleet.charger_w * fleet.slot_s)
        return min(fleet.n_chargers, max(charging * self.parameters.n_uavs, 1))

    @abstractmethod
    def _group_size(self, seen: Seen, size_now: Ints) -> Any:
        """(n, 1), or one number: how many UAVs are to serve."""

    def _direct(self, seen: Seen, moves_m: Floats) -> tuple[Bools, Floats]:
        c, (battery, spare) = self.constants, seen["uav_battery"].transpose(2, 0, 1)
        flying, load = seen["uav_mode"][..., SERVING] > 0, seen["uav_shares"][..., 0]
        lead_slots = np.minimum(c["lead_slots"], self._slots_left(seen))
        lasting = flying & (spare > lead_slots * self._slot_share)
        size = _count(lasting)
        missing = self._group_size(seen, size) - size
        is_unused = _count(~lasting & (battery < c["nearly_full"])) < int(self._chargers)
        # The constants hold shares of a battery, and a trip takes more of a small one.
        shortness = max(self._slot_share * _TUNED_SLOTS, 1)
        swap_below = 1 - shortness * (1 - c["swap_below"])
        swaps = is_unused & (_count(lasting & (battery < swap_below)) > 0)
        usual: Any = np.where(size, c["launch"], c["urgent_launch"])
        launch = np.maximum(usual, np.minimum(shortness * usual, _MOST_LAUNCH))
        ready = ~flying & self._is_ready(seen, launch)
        # UAVs that take off together run empty together, so short flights start in turn.
        at_once = math.ceil(self.parameters.n_uavs / math.sqrt(shortness))
        joining = _highest(spare, ready, np.minimum(missing + swaps, at_once))

        to_pad, area_m = np.linalg.norm(seen["uav_to_pad"], axis=2), self.parameters.area_m
        worth = battery + c["keep_loaded"] * load + c["keep_far"] * to_pad
        leaving = _highest(-worth, lasting, -missing)
        due = leaving | (flying & ~lasting)
        due |= _highest(-worth, lasting, (_count(due) == 0) & swaps & (missing == 0))
        waits, moves_m = self._hand_over(seen, moves_m, flying | joining, due)
        is_far = to_pad * area_m > c["homeward"] * self.fleet.reach_m
        homeward = leaving & ~waits & is_far & (seen["demand"] > 0)
        moves_m = np.where(homeward[..., None], seen["uav_to_pad"] * area_m, moves_m)
        return (flying & (~leaving | waits | homeward)) | joining, moves_m

    def _hand_over(
        self, seen: Seen, moves_m: Floats, serving: Bools, due: Bools
    ) -> tuple[Bools, Floats]:
        """The UAV with the fewest IoTs flies to the emptiest that is due, which waits for it."""
        c, xy_m = self.constants, seen["uav_xy"] * self.parameters.area_m / 2
        relieved = _highest(-seen["uav_battery"][..., 0], due, 1)
        relief = _highest(-seen["uav_shares"][..., 0], serving, _count(relieved)) & ~due
        relief &= seen["demand"] > 0
        to_place_m = (xy_m * relieved[..., None]).sum(axis=1, keepdims=True) - xy_m
        is_far = np.linalg.norm(to_place_m, axis=2) > c["near"] * self.fleet.reach_m
        moves_m = moves_m + (c["handover"] * relief)[..., None] * (to_place_m - moves_m)
        return relieved & (_count(relief & is_far) > 0), moves_m


class Rotate(_GroupRule):
    """Keeps a fixed number of UAVs serving while the others charge, as the paper proposes.

    Args:
        env: Fleet, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Fleet-v0")
        >>> action, _ = pdd_agent.Rotate(env).predict(env.reset(seed=0)[0])
    """

    name = "rotate"

    def _group_size(self, seen: Seen, size_now: Ints) -> Any:  # noqa: ARG002
        return np.maximum(np.rint(self.constants["serving_share"] * self.parameters.n_uavs), 1)


class ByDemand(_GroupRule):
    """Shares the fleet's energy between the demand now and the demand in the timetable.

    For each horizon of the observation, the rule divides the stored energy and the charge to come
    among the slots, by their demand. The tightest horizon gives the size of the serving group. A
    high delay and full batteries add to that size.

    Args:
        env: Fleet, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Fleet-v0")
        >>> action, _ = pdd_agent.ByDemand(env).predict(env.reset(seed=0)[0])
        >>> action.shape
        (12,)
    """

    name = "by-demand"

    def _group_size(self, seen: Seen, size_now: Ints) -> Any:
        c, fleet, announced = self.constants, self.fleet, seen["demand_timetable"]
        edges = np.minimum(WINDOW_EDGES, self._slots_left(seen))
        lengths = np.diff(edges)
        demand = announced * np.diff(WINDOW_EDGES) / np.maximum(lengths, 1)
        rise = np.maximum(demand[:, 1:2] - demand[:, :1], 0)
        need_now = (seen["demand"] + c["notice"] * rise) ** c["exponent"]
        need = np.cumsum(lengths * demand ** c["exponent"], axis=1) + need_now
        stored = (seen["uav_battery"][..., 1] - c["reserve"]).sum(axis=1, keepdims=True)
        charge = self._chargers * fleet.charger_w * fleet.slot_s / fleet.battery_j
        uav_slots = (np.maximum(stored, 0) + charge * edges[:, 1:]) / self._slot_share
        allowed = need_now * (uav_slots / np.maximum(need, 1e-9)).min(axis=1, keepdims=True)
        wanted = c["gain"] * allowed + c["cost_weight"] * seen["cost"] + c["offset"]
        wanted += c["demand_weight"] * need_now
        wanted += c["full_weight"] * seen["uav_battery"][..., 0].mean(axis=1, keepdims=True)
        wanted = np.maximum(wanted, c["least"])
        limits = np.rint(wanted - c["hysteresis"]), np.rint(wanted + c["hysteresis"])
        return np.where(need_now > 0, np.clip(size_now, *limits).clip(0), 0)


def _placing_moves_m(p: Parameters, seen: Seen, c: Constants) -> Floats:
    """(n, M, 2): the moves of `Descend`.

    A UAV with few IoTs is drawn to the slowest IoT's route. While no IoT is active, the UAVs fly
    toward the middle of the IoTs.
    """
    moves_m = descent_moves_m(p, seen, np.expand_dims(c["stretch"], -1))
    to_slowest_m = offsets_m(p, seen["uav_offsets"][:, :, 2])
    to_servers_m = p.area_m / 2 * (seen["mec_xy"] - seen["uav_xy"][:, :1]) - to_slowest_m[:, :1]
    nearest = (to_servers_m**2).sum(axis=2).argmin(axis=1)
    onward_m = to_servers_m[np.arange(len(nearest)), None, nearest]
    to_route_m = to_slowest_m + np.expand_dims(c["toward_server"], -1) * onward_m
    load = seen["uav_shares"][..., 0] / np.maximum(seen["demand"], 1e-9)
    pull = np.where(load > 0, np.clip(c["pull"] * (1 - load / c["light_load"]), 0, 1), 1)
    moves_m += pull[..., None] * (to_route_m - moves_m)
    to_middle_m = p.area_m / 2 * (seen["iot_xy"].mean(axis=1, keepdims=True) - seen["uav_xy"])
    return np.where(seen["demand"][..., None] > 0, moves_m, to_middle_m)


def _sway(seen: Seen, c: Constants, slots_left: Floats) -> Floats:
    """(n, M): a step to one side and then to the other, as a share of the reach.

    Slow flight takes less power than hovering does.
    """
    size = c["sway"] * np.maximum(1 - c["sway_per_load"] * seen["uav_shares"][..., 0], 0)
    shares: Floats = (1 - 2 * (slots_left % 2)) * size
    return shares


def _count(chosen: Bools) -> Ints:
    count: Ints = chosen.sum(axis=1, keepdims=True)
    return count


def _highest(values: Floats, allowed: Bools, count: Any) -> Bools:
    """In each row, the `count` allowed entries with the highest values."""
    order = np.argsort(np.where(allowed, -values, np.inf), axis=1, kind="stable")
    chosen: Bools = allowed & (np.argsort(order, axis=1) < count)
    return chosen
