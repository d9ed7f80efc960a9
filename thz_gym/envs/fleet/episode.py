"""One Fleet episode, checked and frozen so that it can be stored and played again."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.envs.core.validation import per_slot, require_all
from thz_gym.envs.fleet.settings import (
    KEYWORDS,
    PRESET,
    Fleet,
    checked_pad,
    return_energy_j,
    take_settings,
)
from thz_gym.envs.fleet.setup import Setup, draw_setup, usual_start
from thz_gym.envs.flight import ROOM_M, checked_positions, require_apart
from thz_gym.files.results import format_of, scenario_from_json, scenario_to_json, stored_values
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.constants import Model, model_of
from thz_gym.model.limits import require_tractable
from thz_gym.model.parameters import Parameters, size_text
from thz_gym.model.scenario import Scenario, generator_of, with_area_around
from thz_gym.support.frozen import Frozen, frozen_floats, frozen_indices
from thz_gym.support.messages import InputError, counted, require_known, require_type, warn

FORMAT = 2
"""Format 2 adds unequal nodes. An episode is written in the lowest that holds it."""
_TRANSPOSED = " It seems to be transposed: give a row for each slot, as with `.T`."
_SIZES = ("n_slots", "n_groups")  # The schedule's shape gives them.
_LIMITS = tuple(name for name in Fleet._fields if name not in _SIZES)
_ARRAYS = ("group", "pad_xy_m", "uav_xy_m", "start_battery_j")
_TABLES = ("schedule", "timetable")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FleetEpisode(Frozen):
    """The sites, their shifts over T slots, the pad, and how the UAVs start.

    Immutable; takes lists or arrays. The area moves and grows as needed to hold the pad.

    Args:
        scenario: All the IoTs and servers. The servers must carry all the IoTs together.
        schedule: (T, G) Whether each of G groups is active in each slot.
        group: (I,) Each IoT's group, from 0. By default each IoT is its own group, so G = I.
        timetable: (T, G) The schedule as it is announced to the agent. By default it is exact.
        pad_xy_m: (2,) The pad's position, in metres. Default: the middle of the area.
        uav_xy_m: (M, 2) The UAVs' positions at the start, in metres. A UAV at the pad's position
            has landed. Default: the k-means centres of the IoTs.
        start_battery_j: (M,) The joules in each battery at the start. Default: full.
        **limits: Any of `slot_s`, `uav_speed_m_per_s`, `battery_j`, `n_chargers` and `charger_w`.

    Attributes:
        fleet: The limits, with `n_slots` and `n_groups`.
        origin_m: (2,) The lower left corner of the area.

    Examples:
        >>> sites = thz_gym.Scenario(thz_gym.Parameters(), [[10, 10], [90, 20]], [[50, 50]])
        >>> episode = thz_gym.FleetEpisode(sites, [[1, 0], [1, 1], [0, 0]], pad_xy_m=[0, 0])
        >>> episode
        FleetEpisode(3 slots, 2 IoTs, 1 server, 3 UAVs)
        >>> env = gym.make("THzMEC-Fleet-v0", episode=episode)
    """

    scenario: Scenario
    schedule: Bools
    group: Ints
    timetable: Bools
    pad_xy_m: Floats
    uav_xy_m: Floats
    start_battery_j: Floats
    fleet: Fleet
    origin_m: Floats = field(compare=False)

    def __init__(
        self,
        scenario: Scenario,
        schedule: ArrayLike,
        group: ArrayLike | None = None,
        timetable: ArrayLike | None = None,
        pad_xy_m: ArrayLike | None = None,
        uav_xy_m: ArrayLike | None = None,
        start_battery_j: ArrayLike | None = None,
        **limits: Any,
    ) -> None:
        require_type("scenario", scenario, Scenario)
        require_known("keyword", limits, _LIMITS)
        require_tractable(scenario.parameters)
        schedule = _checked_table("schedule", schedule)
        group = _checked_groups(group, len(scenario.iot_xy_m), *schedule.shape)
        timetable = schedule if timetable is None else timetable
        fleet = Fleet(n_slots=len(schedule), n_groups=schedule.shape[1], **limits).checked()
        middle_m = scenario.origin_m + scenario.parameters.area_m / 2
        pad_m = np.array(middle_m if pad_xy_m is None else checked_pad(pad_xy_m))
        scenario, origin_m = with_area_around(scenario, pad_m)
        model = model_of(scenario.parameters)
        battery_j = _checked_batteries(model, fleet, start_battery_j)
        if uav_xy_m is None:
            iot_xy_m, home_m = scenario.iot_xy_m - origin_m, pad_m - origin_m
            start_m = usual_start(model, fleet, iot_xy_m, home_m, battery_j)
            uav_xy_m = np.where(start_m == home_m, pad_m, start_m + origin_m)
        self.__setstate__(
            {
                "scenario": scenario,
                "schedule": schedule,
                "group": group,
                "timetable": _checked_table("timetable", timetable, schedule.shape),
                "pad_xy_m": pad_m,
                "uav_xy_m": _checked_start(model, fleet, origin_m, pad_m, battery_j, uav_xy_m),
                "start_battery_j": battery_j,
                "fleet": fleet,
                "origin_m": origin_m,
            }
        )

    def __repr__(self) -> str:
        return f"FleetEpisode({counted(self.fleet.n_slots, 'slot')}, {size_text(self.parameters)})"

    @classmethod
    def sample(
        cls,
        parameters: Parameters | None = None,
        seed: int | np.random.Generator | None = None,
        **settings: Any,
    ) -> Self:
        """The episode that Fleet plays for this seed.

        Args:
            parameters: The numbers of nodes, the area and the rates. Default: the preset `fleet`.
            seed: A whole number or a NumPy generator. None draws a new episode at each call.
            **settings: Any of Fleet's own keywords, such as `n_slots` or `shift_period_s`.

        Raises:
            TooLargeError: If Fleet does not take an episode of this size.

        Examples:
            >>> thz_gym.FleetEpisode.sample(seed=0, n_slots=10).schedule.shape
            (10, 5)
        """
        require_known("keyword", settings, KEYWORDS)
        fleet, draw = take_settings(settings, Fleet())
        rng = generator_of(seed)
        sites = Scenario.sample(parameters or Parameters.preset(PRESET), rng)
        model, origin_m = model_of(sites.parameters), sites.origin_m
        setup = draw_setup(model, fleet, draw, sites.iot_xy_m - origin_m, origin_m, rng)
        return cls(sites, **keywords_of(fleet, setup, origin_m))

    @property
    def parameters(self) -> Parameters:
        """Those of the scenario."""
        return self.scenario.parameters

    @property
    def active(self) -> Bools:
        """(T, I) Whether each IoT is active in each slot."""
        return self.schedule[:, self.group]

    def to_json(self) -> dict[str, Any]:
        """An object for `json.dumps`. Each group's shifts are the slots at which it switches."""
        switches = {
            name: [
                np.flatnonzero(np.diff(column, prepend=False)).tolist()
                for column in getattr(self, name).T
            ]
            for name in _TABLES
        }
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        sites = scenario_to_json(self.scenario)
        head = {"format": format_of(self.parameters), "scenario": sites}
        return {**head, **self.fleet._asdict(), **arrays, **switches}

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """The inverse of `to_json`. Further keys are ignored.

        Args:
            stored: What `to_json` gave, as `json.loads` reads it.
        """
        names = ("scenario", *Fleet._fields, *_ARRAYS, *_TABLES)
        values = stored_values("episode", stored, FORMAT, names)
        for name in (name for name in names if values[name] is None):
            raise InputError(f"The episode has no {name!r}.")
        fleet = Fleet(*(values[name] for name in Fleet._fields)).checked()
        tables: dict[str, Any] = {name: _table_of(name, values[name], fleet) for name in _TABLES}
        others = {name: values[name] for name in (*_ARRAYS, *_LIMITS)}
        return cls(scenario_from_json(values["scenario"]), **tables, **others)


def setup_of(episode: FleetEpisode) -> Setup:
    """A copy of an episode as kernels take it."""
    setup = Setup._make(getattr(episode, name).copy() for name in Setup._fields)
    for xy_m in (setup.pad_xy_m, setup.uav_xy_m):
        xy_m -= episode.origin_m
    return setup


def keywords_of(fleet: Fleet, setup: Setup, origin_m: Floats) -> dict[str, Any]:
    """The arguments of `FleetEpisode` that follow the scenario."""
    moved = setup._replace(pad_xy_m=setup.pad_xy_m + origin_m, uav_xy_m=setup.uav_xy_m + origin_m)
    return moved._asdict() | {name: getattr(fleet, name) for name in _LIMITS}


def _checked_table(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Bools:
    """A schedule or a timetable, of shape (T, G)."""
    table = per_slot(name, given)
    if table.ndim != 2 or not table.size:
        raise InputError(
            f"{name} must hold a row for each slot, with 0 or 1 for each group, but has shape "
            f"{table.shape}."
        )
    require_all(name, table, (table == 0) | (table == 1), "group", "0 or 1")
    if shape not in (None, table.shape):
        raise InputError(
            f"{name} has shape {table.shape}, but the schedule has {shape}."
            + (_TRANSPOSED if table.T.shape == shape else "")
        )
    return np.array(table, np.bool_, order="C")


def _table_of(name: str, switches: Any, fleet: Fleet) -> Bools:
    """The table in which each group starts off, and switches at the listed slots."""
    if not isinstance(switches, list) or len(switches) != fleet.n_groups:
        raise InputError(f"{name} must hold a list of slots for each of {fleet.n_groups} groups.")
    table = np.zeros((fleet.n_slots, fleet.n_groups), np.bool_)
    for group, listed in enumerate(switches):
        slots = frozen_indices(f"{name}[{group}]", listed)
        for at in np.flatnonzero((np.diff(slots, prepend=-1) <= 0) | (slots >= fleet.n_slots)):
            raise InputError(
                f"{name}[{group}][{at}] is {slots[at]}, but a group must have rising slots from 0 "
                f"to {fleet.n_slots - 1}."
            )
        table[slots, group] = True
    return np.logical_xor.accumulate(table)


def _checked_groups(given: ArrayLike | None, n_iots: int, n_slots: int, n_groups: int) -> Ints:
    """Each IoT's group, which is its column of the schedule."""
    schedule = f"The schedule has {n_slots} rows and {n_groups} columns"
    if given is None and n_groups != n_iots:
        advice = " Give one column per IoT, or give each IoT's column as group."
        raise InputError(
            f"{schedule} for {n_iots} IoTs.{_TRANSPOSED if n_slots == n_iots else advice}"
        )
    group = frozen_indices("group", np.arange(n_iots) if given is None else given)
    if len(group) != n_iots:
        raise InputError(f"group has {len(group)} entries for {n_iots} IoTs. Give one an IoT.")
    a_row_each = n_slots == group.max() + 1
    for iot in np.flatnonzero((group < 0) | (group >= n_groups)):
        raise InputError(
            f"group[{iot}] is {group[iot]}, but it must be from 0 to {n_groups - 1}. {schedule}."
            + (_TRANSPOSED if a_row_each else "")
        )
    # A drawn episode of very few IoTs leaves some of the usual groups empty.
    if a_row_each and n_groups > max(n_slots, Fleet().n_groups):
        warn(f"{schedule}, but the IoTs are in {n_slots} groups.{_TRANSPOSED}")
    return group


def _checked_batteries(model: Model, fleet: Fleet, given: ArrayLike | None) -> Floats:
    """The joules in each battery at the start."""
    full_j = np.full(model.n_uavs, fleet.battery_j)
    battery_j = frozen_floats("start_battery_j", full_j if given is None else given)
    if len(battery_j) != model.n_uavs or (battery_j < 0).any() or (battery_j > full_j).any():
        raise InputError(
            f"start_battery_j must give each of {model.n_uavs} UAVs from 0 to "
            f"{fleet.battery_j:g} J, which is battery_j."
        )
    return battery_j


def _checked_start(
    model: Model,
    fleet: Fleet,
    origin_m: Floats,
    pad_xy_m: Floats,
    battery_j: Floats,
    given: ArrayLike,
) -> Floats:
    """The UAVs' first positions. Those in the air are apart, and can reach the pad."""
    xy_m = checked_positions(model, given)
    away_m = np.hypot(*(xy_m - pad_xy_m).T)
    require_apart(model, origin_m, xy_m[away_m > 0])
    for uav in np.flatnonzero(battery_j < return_energy_j(fleet, away_m - ROOM_M)):
        raise InputError(
            f"UAV {uav} starts with {battery_j[uav]:g} J, but its flight to the pad takes "
            f"{return_energy_j(fleet, away_m[uav]):g} J. Start it nearer, or with more energy."
        )
    return xy_m
