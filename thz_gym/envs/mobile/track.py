"""The movements of one Mobile episode, frozen so that they can be stored and played again."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.envs.core.validation import per_slot, require_all
from thz_gym.envs.flight import ROOM_M, checked_positions, fill_start, require_apart
from thz_gym.envs.mobile.mobility import Motion, fill_movement
from thz_gym.files.results import format_of, scenario_from_json, scenario_to_json, stored_values
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.constants import model_of
from thz_gym.model.limits import require_memory, require_tractable
from thz_gym.model.packing import find_packing
from thz_gym.model.parameters import Parameters, size_text
from thz_gym.model.scenario import Scenario, arrays_of, generator_of, with_area_around
from thz_gym.support.frozen import Frozen
from thz_gym.support.messages import InputError, counted, require_known, require_type

FORMAT = 2
"""Format 2 adds unequal nodes. A track is written in the lowest that holds it."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Track(Frozen):
    """A start, and the IoTs' positions and rates in each of the T slots after it.

    Immutable; takes lists or arrays. The IoTs must stay within `iot_speed_m_per_s`, and every
    slot's rates must fit the servers. The start's area moves and grows as needed to hold every
    position. UAVs left out start at the k-means centres.

    Args:
        start: The scenario before the first slot. A slot lasts one second.
        iot_xy_m: (T, I, 2) The IoTs' positions in each slot, in metres.
        arrival_rate_per_s: (T, I) Their tasks per second in each slot.
        uav_xy_m: (M, 2) The UAVs' positions at the start, in metres.
        iot_speed_m_per_s: The IoTs' top speed.
        uav_speed_m_per_s: The UAVs' top speed.

    Attributes:
        motion: `n_slots` and the two speeds.
        origin_m: (2,) The lower left corner of the area.

    Examples:
        >>> start = thz_gym.Scenario(thz_gym.Parameters(), [[10, 10]], [[50, 50]])
        >>> track = thz_gym.Track(start, [[[13, 10]], [[16, 10]]], [[1.2], [1.5]])
        >>> track
        Track(2 slots, 1 IoT, 1 server, 3 UAVs)
        >>> env = gym.make("THzMEC-Mobile-v0", track=track)
    """

    start: Scenario
    iot_xy_m: Floats
    arrival_rate_per_s: Floats
    uav_xy_m: Floats
    motion: Motion
    origin_m: Floats = field(compare=False)
    packings: Ints = field(compare=False)  # (1 + T, I) servers that fit each frame

    def __init__(
        self,
        start: Scenario,
        iot_xy_m: ArrayLike,
        arrival_rate_per_s: ArrayLike,
        uav_xy_m: ArrayLike | None = None,
        iot_speed_m_per_s: float = Motion().iot_speed_m_per_s,
        uav_speed_m_per_s: float = Motion().uav_speed_m_per_s,
    ) -> None:
        require_type("start", start, Scenario)
        require_tractable(start.parameters)
        xy_m = _per_iot("iot_xy_m", iot_xy_m, start.iot_xy_m.shape)
        rates = _per_iot("arrival_rate_per_s", arrival_rate_per_s, start.arrival_rate_per_s.shape)
        if len(rates) != len(xy_m):
            raise InputError(
                f"The track has {len(xy_m)} slots of positions, {len(rates)} of rates."
            )
        motion = Motion(len(xy_m), iot_speed_m_per_s, uav_speed_m_per_s).checked()
        _require_speed(start, xy_m, motion)
        origin_m = start.origin_m
        if _outside(start, xy_m).any():
            start, origin_m = with_area_around(start, xy_m.reshape(-1, 2))
        self.__setstate__(
            {
                "start": start,
                "iot_xy_m": xy_m,
                "arrival_rate_per_s": rates,
                "uav_xy_m": _uav_start(start, origin_m, uav_xy_m),
                "origin_m": origin_m,
                "motion": motion,
                "packings": _packings(start, rates),
            }
        )

    def __repr__(self) -> str:
        return f"Track({counted(self.motion.n_slots, 'slot')}, {size_text(self.parameters)})"

    @classmethod
    def sample(
        cls,
        parameters: Parameters | None = None,
        seed: int | np.random.Generator | None = None,
        **motion: Any,
    ) -> Self:
        """The track that Mobile plays for this seed.

        Args:
            parameters: The numbers of nodes, the area and the rates. Default: the paper's.
            seed: A whole number or a NumPy generator. None draws a new track at each call.
            **motion: Any of `n_slots`, `iot_speed_m_per_s` and `uav_speed_m_per_s`.

        Raises:
            TooLargeError: If Mobile does not take a track of this size.

        Examples:
            >>> thz_gym.Track.sample(seed=0, n_slots=10).iot_xy_m.shape
            (10, 20, 2)
        """
        require_known("keyword", motion, Motion._fields)
        n_slots, iot_speed, uav_speed = checked = Motion(**motion).checked()
        if isinstance(parameters, Parameters):  # The default is small, and the rest is refused.
            require_tractable(parameters)
            require_memory(1, checked.track_bytes(parameters.n_iots))
        rng = generator_of(seed)
        start = Scenario.sample(parameters, rng)
        shape = (1 + n_slots, start.parameters.n_iots)
        xy_m, rates = np.empty((*shape, 2)), np.empty(shape)
        fill_movement(*arrays_of(start), iot_speed, rng, xy_m, rates)
        return cls(start, xy_m[1:], rates[1:], None, iot_speed, uav_speed)

    @property
    def parameters(self) -> Parameters:
        """Those of every slot."""
        return self.start.parameters

    @property
    def reach_m(self) -> float:
        """The furthest that a UAV flies in a slot."""
        return self.motion.uav_speed_m_per_s

    def scenarios(self) -> tuple[Scenario, ...]:
        """What each step is scored on. The start is not among them."""
        return tuple(
            Scenario(self.parameters, xy_m, self.start.mec_xy_m, rates)
            for xy_m, rates in zip(self.iot_xy_m, self.arrival_rate_per_s, strict=True)
        )

    def require_motion(self, motion: Motion) -> None:
        """Raise `InputError` unless an environment with this `motion` can play the track."""
        if motion != self.motion:
            raise InputError(
                f"The track has {self.motion}, but the environment has {motion}. "
                "Make one for it with gym.make(id, track=track)."
            )

    def to_json(self) -> dict[str, Any]:
        """An object for `json.dumps`."""
        return {
            "format": format_of(self.parameters),
            "start": scenario_to_json(self.start),
            "iot_xy_m": self.iot_xy_m.tolist(),
            "arrival_rate_per_s": self.arrival_rate_per_s.tolist(),
            "uav_xy_m": self.uav_xy_m.tolist(),
            "iot_speed_m_per_s": self.motion.iot_speed_m_per_s,
            "uav_speed_m_per_s": self.motion.uav_speed_m_per_s,
        }

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """The inverse of `to_json`. Further keys are ignored.

        Args:
            stored: What `to_json` gave, as `json.loads` reads it.
        """
        names = ("start", "iot_xy_m", "arrival_rate_per_s", "uav_xy_m", *Motion._fields[1:])
        values = stored_values("track", stored, FORMAT, names)
        return cls(scenario_from_json(values.pop("start")), **values)


def _per_iot(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = per_slot(name, values)
    if array.shape[1:] != shape:
        transposed = array.ndim > len(shape) and sorted(shape) in (
            sorted(np.delete(array.shape, axis)) for axis in range(1, array.ndim)
        )
        raise InputError(
            f"{name} must hold numbers of shape {shape} for each slot, but has shape {array.shape}."
            + (" It seems to be transposed: put the slots first." if transposed else "")
        )
    require_all(name, array, np.isfinite(array), "IoT", "finite")
    return np.array(array, np.float64, order="C")


def _outside(start: Scenario, xy_m: Floats) -> Bools:
    half_m = start.parameters.area_m / 2
    outside: Bools = np.abs(xy_m - start.origin_m - half_m).max(axis=-1) > half_m + ROOM_M
    return outside


def _require_speed(start: Scenario, xy_m: Floats, motion: Motion) -> None:
    moves_m = np.linalg.norm(np.diff(xy_m, axis=0, prepend=start.iot_xy_m[None]), axis=2)
    slot, iot = np.unravel_index(moves_m.argmax(), moves_m.shape)
    if moves_m[slot, iot] > motion.iot_speed_m_per_s + ROOM_M:
        astray = " It ends outside the area: are the coordinates those of the start?"
        raise InputError(
            f"An IoT moves {moves_m.max():g} m in a slot (IoT {iot}, slot {slot}), but "
            f"iot_speed_m_per_s is {motion.iot_speed_m_per_s:g}. Raise it."
            + (astray if _outside(start, xy_m[slot, iot]) else "")
        )


def _uav_start(start: Scenario, origin_m: Floats, given: ArrayLike | None) -> Floats:
    model = model_of(start.parameters)
    if given is None:
        centres_m = np.empty((model.n_uavs, 2))
        fill_start(model, start.iot_xy_m - origin_m, centres_m)
        return centres_m + origin_m
    xy_m = checked_positions(model, given)
    require_apart(model, origin_m, xy_m)
    return xy_m


def _packings(start: Scenario, rates: Floats) -> Ints:
    """The start's packing wherever it still fits, as in a drawn episode."""
    layout = arrays_of(start)[1]
    first, servers = layout.packing, layout.servers
    require_all("arrival_rate_per_s", rates, rates > 0, "IoT", "positive")
    packings = np.tile(first, (1 + len(rates), 1))
    for slot, rate_per_s in enumerate(rates):
        if (np.bincount(first, rate_per_s, len(servers)) > servers["max_load_per_s"]).any():
            try:
                packings[1 + slot] = find_packing(servers, rate_per_s)
            except InputError as overload:
                raise InputError(f"Slot {slot}: {overload}") from None
    return packings
