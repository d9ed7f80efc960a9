"""The movements of one Mobile episode, frozen so that they can be stored and played again."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thz_gym.envs.core.validation import require_known, require_type
from thz_gym.envs.mobile.mobility import Motion, fill_movement
from thz_gym.envs.uavs import fill_start
from thz_gym.files.results import scenario_from_json, scenario_to_json, stored_values
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.constants import max_load_per_s, model_of
from thz_gym.model.limits import require_memory, require_tractable
from thz_gym.model.packing import find_packing
from thz_gym.model.parameters import Parameters, size_text
from thz_gym.model.scenario import Scenario, arrays_of, generator_of, square_around, with_parameters
from thz_gym.responses.placement import separate
from thz_gym.support.frozen import Record, frozen_floats
from thz_gym.support.messages import InputError, counted

FORMAT = 1
_ROOM_M = 1e-6


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Track(Record):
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
        start, origin_m = _fitted_area(start, xy_m)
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
            "format": FORMAT,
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


def per_slot(name: str, values: ArrayLike) -> NDArray[Any]:
    """Numbers with a row for each slot. An error names the first row or value that is at fault."""
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(values)
        return array if array.dtype.kind in "fiub" else array.astype(np.float64)
    fault = next(_faults(name, values, values), f"{name} is {values!r:.60}")
    raise InputError(f"{fault}. Give a row of numbers for each slot, all of the same shape.")


def require_all(name: str, array: NDArray[Any], fine: Bools, column: str, rule: str) -> None:
    """Raise `InputError` for the first value of a table of slots that is not fine."""
    if not fine.all():
        at = np.unravel_index(fine.argmin(), fine.shape)
        raise InputError(
            f"{name} has {array[at]:g} in slot {at[0]} for {column} {at[1]}, but it must be {rule}."
        )


def _faults(name: str, values: Any, like: Any) -> Iterator[str]:
    """The places where nested lists hold no number, or differ in length from the first."""
    size, usual = (len(v) if isinstance(v, list | tuple) else None for v in (values, like))
    if size != usual:
        yield f"{name} is {values!r:.60}, unlike the first of its kind, {like!r:.60}"
    elif size is None and not isinstance(values, Real):
        yield f"{name} is {values!r:.60}"
    for at in range(size or 0):
        row, first = (v.tolist() if isinstance(v, np.ndarray) else v for v in (values[at], like[0]))
        yield from _faults(f"{name}[{at}]", row, first)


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
    outside: Bools = np.abs(xy_m - start.origin_m - half_m).max(axis=-1) > half_m + _ROOM_M
    return outside


def _require_speed(start: Scenario, xy_m: Floats, motion: Motion) -> None:
    moves_m = np.linalg.norm(np.diff(xy_m, axis=0, prepend=start.iot_xy_m[None]), axis=2)
    slot, iot = np.unravel_index(moves_m.argmax(), moves_m.shape)
    if moves_m[slot, iot] > motion.iot_speed_m_per_s + _ROOM_M:
        astray = " It ends outside the area: are the coordinates those of the start?"
        raise InputError(
            f"An IoT moves {moves_m.max():g} m in a slot (IoT {iot}, slot {slot}), but "
            f"iot_speed_m_per_s is {motion.iot_speed_m_per_s:g}. Raise it."
            + (astray if _outside(start, xy_m[slot, iot]) else "")
        )


def _fitted_area(start: Scenario, xy_m: Floats) -> tuple[Scenario, Floats]:
    """The start in an area that holds every slot, and that area's corner."""
    if not _outside(start, xy_m).any():
        return start, start.origin_m
    points_m = np.vstack([start.iot_xy_m, start.mec_xy_m, xy_m.reshape(-1, 2)])
    area_m, origin_m = square_around(points_m, start.parameters.area_m)
    return with_parameters(start, area_m=area_m), origin_m


def _uav_start(start: Scenario, origin_m: Floats, given: ArrayLike | None) -> Floats:
    model = model_of(start.parameters)
    allowed = np.empty((model.n_uavs, 2))
    if given is None:
        fill_start(model, start.iot_xy_m - origin_m, allowed)
        return allowed + origin_m
    xy_m = frozen_floats("uav_xy_m", given, points=True)
    if len(xy_m) != model.n_uavs:
        raise InputError(f"uav_xy_m has {len(xy_m)} rows, but n_uavs is {model.n_uavs}.")
    allowed[:] = xy_m - origin_m
    separate(model, allowed)
    if not np.allclose(allowed, xy_m - origin_m, rtol=0, atol=_ROOM_M):
        raise InputError(
            f"The UAVs must start min_separation_m apart, and inside the area of {model.area_m:g} "
            f"m from {origin_m.tolist()}."
        )
    return xy_m


def _packings(start: Scenario, rates: Floats) -> Ints:
    """The start's packing wherever it still fits, as in a drawn episode."""
    p, first = start.parameters, arrays_of(start)[1].packing
    require_all("arrival_rate_per_s", rates, rates > 0, "IoT", "positive")
    packings = np.tile(first, (1 + len(rates), 1))
    for slot, rate_per_s in enumerate(rates):
        if np.bincount(first, rate_per_s).max() > max_load_per_s(p):
            try:
                packings[1 + slot] = find_packing(p, rate_per_s)
            except InputError as overload:
                raise InputError(f"Slot {slot}: {overload}") from None
    return packings
