"""The settings of a problem, their presets and their checks."""

import copy
import inspect
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    InstanceOf,
    Tag,
    ValidationError,
    field_validator,
)

from thz_gym.model.arrays import Floats
from thz_gym.physics.absorption import (
    HIGHEST_FREQUENCY_HZ,
    LOWEST_FREQUENCY_HZ,
    AbsorptionTable,
    vapour_pressure_hpa,
)
from thz_gym.physics.queueing import capacity_per_s
from thz_gym.support.messages import InputError, counted, require_known, unknown_name

MOST_NODES = 100_000
PAPER_SPECTRUM_HZ = 20e9
"""The width of the paper's sub-bands together. From 340 GHz it holds no absorption line."""

# The outer limits are far from any real system, and keep every formula inside float64.
_Count = Annotated[int, Field(ge=1, le=MOST_NODES)]
_CountOrZero = Annotated[int, Field(ge=0, le=MOST_NODES)]
_Positive = Annotated[float, Field(gt=0, le=1e15)]
_NotNegative = Annotated[float, Field(ge=0, le=1e15)]
_Decibels = Annotated[float, Field(ge=-300, le=300)]
_Spread = Annotated[float, Field(ge=0, lt=1)]
_ONE_OR_EACH = Discriminator(lambda value: "each" if isinstance(value, tuple) else "one")
_Counts = Annotated[
    Annotated[_Count, Tag("one")] | Annotated[tuple[_Count, ...], Tag("each")], _ONE_OR_EACH
]
_Positives = Annotated[
    Annotated[_Positive, Tag("one")] | Annotated[tuple[_Positive, ...], Tag("each")], _ONE_OR_EACH
]


class PerNode(NamedTuple):
    """A parameter that may differ from node to node."""

    spread: str  # the parameter that draws it
    counted_by: str  # the parameter that counts its nodes
    node: str


PER_NODE = {
    "computing_units": PerNode("computing_units_spread", "n_mecs", "server"),
    "service_rate_per_s": PerNode("service_rate_spread", "n_mecs", "server"),
    "task_bits": PerNode("task_bits_spread", "n_iots", "IoT"),
}
NODE_SPREADS = tuple(kind.spread for kind in PER_NODE.values())
PRESETS: Mapping[str, Mapping[str, float]] = {
    "paper": {},
    "mixed": {"arrival_spread": 0.5},
    "open-field": {"blocker_density_per_m2": 0.0},
    "tiny": {"n_iots": 5, "n_mecs": 2, "n_uavs": 2, "area_m": 200.0},
    "large": {"n_iots": 200, "n_mecs": 40, "n_uavs": 30, "area_m": 1265.0, "bandwidth_hz": 1e8},
    "journal": {"uav_altitude_m": 10.0},
    "beamformed": {"antenna_gain_db": 16.0},
    "fleet": {"n_uavs": 4},
    "unequal": {"computing_units_spread": 0.5, "service_rate_spread": 0.5, "task_bits_spread": 0.8},
}
"""What each preset changes in the defaults. `Parameters.preset(name)` applies one."""


_DRAWN = "{} are drawn within ± this share of the mean"


def _field(default: float | None, unit: str, symbol: str, meaning: str) -> Any:
    return Field(default, description=meaning, json_schema_extra={"unit": unit, "symbol": symbol})


class Parameters(BaseModel):
    """Everything about a problem but its topology. The defaults are the paper's Table I.

    Immutable. A bad value raises `InputError`. Whether the servers can carry the load depends on
    the rates, so `Scenario` checks that. The repr shows only what differs from the defaults.

    Nodes may be unequal. `computing_units` and `service_rate_per_s` take a list with a value for
    each server, and `task_bits` one for each IoT. A list of equal values becomes that one number.
    Or give a number and its spread, and each sampled topology draws its own values.

    Examples:
        >>> thz_gym.Parameters(n_uavs=5, uav_power_w=2)
        Parameters(n_uavs=5)
        >>> thz_gym.Parameters(computing_units=[1, 2, 2, 4]).unequal
        True
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    n_iots: _Count = _field(20, "", "I", "Number of IoTs")
    n_mecs: _Count = _field(4, "", "J", "Number of edge servers")
    n_uavs: _CountOrZero = _field(3, "", "M", "Number of UAVs. May be 0")
    n_bands: _Count | None = _field(None, "", "U", "Number of sub-bands. None gives one per IoT")
    area_m: _Positive = _field(400.0, "m", "", "Side of the square area")

    computing_units: _Counts = _field(2, "", "s", "Computing units per server. May be a list")
    computing_units_spread: _Spread = _field(0.0, "", "", _DRAWN.format("Units"))
    service_rate_per_s: _Positives = _field(
        4.0, "1/s", "μ", "Tasks that one unit serves per second. May be a list"
    )
    service_rate_spread: _Spread = _field(0.0, "", "", _DRAWN.format("Service rates"))
    arrival_rate_per_s: _Positive = _field(1.2, "1/s", "λ", "Mean task rate of an IoT")
    arrival_spread: _Spread = _field(0.0, "", "", _DRAWN.format("Rates"))
    deadline_s: _Positive | None = _field(
        None, "s", "t_thres", "Limit on each IoT's delay. None sets no limit"
    )

    base_frequency_hz: _Positive = _field(0.34e12, "Hz", "f₀", "Lower edge of the first sub-band")
    bandwidth_hz: _Positive = _field(1e9, "Hz", "B", "Width of one sub-band")
    noise_dbm_per_hz: _Decibels = _field(-174.0, "dBm/Hz", "N₀", "Noise power spectral density")
    task_bits: _Positives = _field(
        8e7, "bit", "D", "Size of a task. It changes the time on links only. May be a list"
    )
    task_bits_spread: _Spread = _field(0.0, "", "", _DRAWN.format("Sizes"))
    antenna_gain_db: _Decibels = _field(0.0, "dB", "G", "Antenna gain of both ends together")

    iot_power_w: _Positive = _field(0.2, "W", "P_IoT", "Transmit power of an IoT")
    uav_power_w: _Positive = _field(2.0, "W", "P_UAV", "Transmit power budget of a UAV")
    uav_altitude_m: _NotNegative = _field(20.0, "m", "", "Altitude of all UAVs")
    min_separation_m: _NotNegative = _field(1.0, "m", "", "Least distance between two UAVs")

    mec_height_m: _NotNegative = _field(3.0, "m", "h_MEC", "Height of a server, for blockage only")
    iot_height_m: _NotNegative = _field(0.3, "m", "h_IoT", "Height of an IoT, for blockage only")
    blocker_height_m: _NotNegative = _field(1.7, "m", "h_b", "Height of a blocker")
    blocker_radius_m: _NotNegative = _field(0.3, "m", "τ", "Radius of a blocker")
    blocker_density_per_m2: _NotNegative = _field(0.2, "1/m²", "β", "Density of blockers")

    temperature_k: Annotated[float, Field(ge=100, le=400)] = _field(
        288.15, "K", "", "Air temperature"
    )
    pressure_hpa: Annotated[float, Field(gt=0, le=1e4)] = _field(
        1013.25, "hPa", "", "Total air pressure"
    )
    water_vapour_g_per_m3: _NotNegative = _field(7.5, "g/m³", "", "Density of water vapour")
    absorption: InstanceOf[AbsorptionTable] | None = _field(
        None, "1/m", "K(f)", "An AbsorptionTable in place of ITU-R P.676"
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            first = {fault["loc"][0]: fault for fault in reversed(error.errors())}
            raise InputError(" ".join(map(_explain, reversed(first.values())))) from None
        if conflicts := self.conflicts():
            raise InputError(" ".join(conflicts))
        vars(self).update(self._equal_lists())

    def __repr_args__(self) -> list[tuple[str, Any]]:
        fields = type(self).model_fields
        return [(name, value) for name, value in self if value != fields[name].default]

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the newer parameters, which take their defaults."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def __str__(self) -> str:
        return repr(self)

    @classmethod
    def preset(cls, name: str, /, **changes: Any) -> Self:
        """One of `PRESETS`, with any parameter changed.

        Args:
            name: "paper", or another key of `PRESETS`.
            **changes: New values, by the parameters' names.

        Examples:
            >>> thz_gym.Parameters.preset("tiny", n_uavs=1)
            Parameters(n_iots=5, n_mecs=2, n_uavs=1, area_m=200.0)
        """
        require_known("preset", [name], PRESETS)
        return cls(**overridden(PRESETS[name], changes))

    def replace(self, /, **changes: Any) -> Self:
        """A checked copy with some parameters changed.

        Args:
            **changes: New values, by the parameters' names.

        Examples:
            >>> thz_gym.Parameters(n_uavs=5).replace(area_m=300)
            Parameters(n_uavs=5, area_m=300.0)
        """
        return type(self)(**overridden(dict(self), changes))

    @property
    def band_count(self) -> int:
        """U: `n_bands`, or as many as IoTs."""
        return self.n_iots if self.n_bands is None else self.n_bands

    @property
    def band_centres_hz(self) -> Floats:
        """f_u, of shape (U,)."""
        return self.base_frequency_hz + (np.arange(self.band_count) + 0.5) * self.bandwidth_hz

    @property
    def server_capacity_per_s(self) -> float:
        """sμ, in tasks per second. Of unequal servers the mean: a `Scenario` has each one's."""
        units: Any = self.computing_units
        if isinstance(units, tuple) or isinstance(self.service_rate_per_s, tuple):
            return _mean(capacity_per_s(np.asarray(units), np.asarray(self.service_rate_per_s)))  # type: ignore[arg-type]
        return capacity_per_s(units, self.service_rate_per_s)

    @property
    def unequal(self) -> bool:
        """Whether servers or task sizes may differ, by a list or by a spread."""
        return (
            type(self.computing_units) is tuple
            or type(self.service_rate_per_s) is tuple
            or type(self.task_bits) is tuple
            or self.computing_units_spread + self.service_rate_spread + self.task_bits_spread > 0
        )

    def averaged(self) -> Self:
        """The same parameters with equal nodes.

        Tasks have the mean size, and servers the mean number of units, rounded. The service rate
        keeps the total capacity.

        Examples:
            >>> thz_gym.Parameters(computing_units=[1, 2, 3, 4]).averaged()
            Parameters(service_rate_per_s=5.0)
        """
        if not self.unequal:
            return self
        units = round(_mean(np.asarray(self.computing_units)))
        means = {
            "computing_units": units,
            "service_rate_per_s": self.server_capacity_per_s / units,
            "task_bits": _mean(np.asarray(self.task_bits)),
        }
        return self.model_copy(update=means | dict.fromkeys(NODE_SPREADS, 0.0))

    def conflicts(self) -> list[str]:
        """A sentence for each set of values that are fine alone and impossible together."""
        checks = (_too_few_bands, _off_spectrum, _bad_heights, _too_humid, _crowded_sky)
        found = [message for check in checks if (message := check(self))]
        return [*_node_conflicts(self), *found] if self.unequal else found

    def _equal_lists(self) -> dict[str, Any]:
        """The one value of each list that has only one."""
        lists = {name: own for name in PER_NODE if type(own := vars(self)[name]) is tuple}
        return {name: own[0] for name, own in lists.items() if len(set(own)) == 1}

    @field_validator("*", mode="before")
    @classmethod
    def _plain_number(cls, value: Any) -> Any:
        value = _plain(value)
        value = tuple(map(_plain, value)) if isinstance(value, list | tuple | range) else value
        if bool in map(type, value if isinstance(value, tuple) else [value]):
            raise InputError("it should be a number")
        return value


def _plain(value: Any) -> Any:
    """NumPy's and pandas' values as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _mean(values: Floats) -> float:
    """To 12 digits if there are several, so that drawn values give back the mean of their draw."""
    return float(f"{values.mean():.12g}") if np.ndim(values) else float(values)


def overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Values of parameters after changes. A list of each node's value ends the base's spread."""
    listed = (name for name in PER_NODE if isinstance(_plain(changes.get(name)), list | tuple))
    return {**base, **{PER_NODE[name].spread: 0.0 for name in listed}, **changes}


def with_nodes(p: Parameters, n_iots: int, n_mecs: int, **given: Any) -> Parameters:
    """For these numbers of nodes, and with any of `PER_NODE` replaced. `conflicts` must follow."""
    p = copy.copy(p)
    values = vars(p)
    values["n_iots"], values["n_mecs"] = n_iots, n_mecs
    for name, value in given.items():
        if value is not None:
            values[name] = getattr(Unrelated(**{name: value}), name)
            values[PER_NODE[name].spread] = 0.0
    if p.unequal:
        if conflicts := list(_node_conflicts(p)):
            raise InputError(" ".join(conflicts))
        values.update(p._equal_lists())
    return p


class Unrelated(Parameters):
    """Checks each value, but not how they go together."""

    def conflicts(self) -> list[str]:
        return []

    def _equal_lists(self) -> dict[str, Any]:
        return {}


def parameter_table() -> list[tuple[str, str, str, str, str]]:
    """The name, default, unit, symbol and meaning of each parameter."""
    rows = []
    for name, field in Parameters.model_fields.items():
        extra: Any = field.json_schema_extra
        default = "None" if field.default is None else f"{field.default:g}"
        rows.append((name, default, extra["unit"], extra["symbol"], str(field.description)))
    return rows


def _with_every_parameter(docstring: str) -> str:
    """The docstring with an Args section from `parameter_table`, before its examples."""
    lines = ["Args:"]
    for name, default, unit, symbol, meaning in parameter_table():
        facts = (f" ({symbol})" if symbol else "") + (f", in {unit}" if unit else "")
        first, stop, rest = meaning.partition(". ")
        lines.append(f"    {name}: {first}{facts}{stop}{rest}. Default: {default}.")
    return inspect.cleandoc(docstring).replace("Examples:", "\n".join([*lines, "", "Examples:"]))


Parameters.__doc__ = _with_every_parameter(Parameters.__doc__ or "")


def _explain(error: Mapping[str, Any]) -> str:
    name = error["loc"][0]
    if error["type"] == "extra_forbidden":
        return unknown_name("parameter", name, Parameters.model_fields)
    rule = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    place = "".join(f"[{at}]" for at in error["loc"] if isinstance(at, int))
    return f"{name}{place} is {error['input']!r:.60}, but {rule}."


def _node_conflicts(p: Parameters) -> Iterator[str]:
    values = vars(p)
    for name, (spread, count, node) in PER_NODE.items():
        if type(values[name]) is not tuple:
            continue
        if len(values[name]) != values[count]:
            yield (
                f"{name} has {len(values[name])} entries for {counted(values[count], node)} "
                f"({count}). Give one number, or one for each {node}."
            )
        if values[spread]:
            yield f"{name} gives each {node}'s value, so {spread} has nothing to draw. Set it to 0."
    if p.computing_units_spread and p.computing_units == 1:
        yield (
            "computing_units_spread has no effect with a mean of 1 unit, since no server has "
            "fewer. Raise computing_units, or set the spread to 0."
        )


def _too_few_bands(p: Parameters) -> str | None:
    if p.band_count >= p.n_iots:
        return None
    return (
        f"Too few sub-bands: {p.n_iots} IoTs need one each, but n_bands is {p.n_bands}. "
        f"Set n_bands to at least {p.n_iots}, or leave it out."
    )


def _off_spectrum(p: Parameters) -> str | None:
    top_hz = p.base_frequency_hz + p.band_count * p.bandwidth_hz
    span = (
        f"The spectrum of {p.band_count} sub-bands of {p.bandwidth_hz / 1e9:g} GHz runs from "
        f"{p.base_frequency_hz / 1e9:g} to {top_hz / 1e9:g} GHz"
    )
    if p.absorption is not None:
        if p.absorption.covers(*p.band_centres_hz[[0, -1]]):
            return None
        return (
            f"{span}, but {p.absorption!r} does not cover every sub-band's centre and is never "
            "extrapolated. Give a wider table, or change base_frequency_hz or bandwidth_hz."
        )
    if p.base_frequency_hz < LOWEST_FREQUENCY_HZ:
        return f"{span}, but ITU-R P.676 starts at 1 GHz. Give base_frequency_hz in hertz."
    if top_hz <= HIGHEST_FREQUENCY_HZ * (1 + 1e-12):
        return None
    widest_hz = (HIGHEST_FREQUENCY_HZ - p.base_frequency_hz) / p.band_count
    narrower = ""
    if widest_hz > 0:
        narrow_hz = round_down(min(widest_hz, PAPER_SPECTRUM_HZ / p.band_count))
        narrower = (
            f"bandwidth_hz to {round_down(widest_hz):g} or less ({narrow_hz:g} keeps the spectrum "
            "as narrow as the paper's, which avoids the water lines), lower "
        )
    return (
        f"{span}, past the 1 THz where ITU-R P.676 ends. Lower {narrower}base_frequency_hz, "
        "or give an absorption table."
    )


def round_down(value: float) -> float:
    """A positive limit cut to three digits, so that the figure in a message still meets it."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / step) * step


def _bad_heights(p: Parameters) -> str | None:
    if p.mec_height_m > p.iot_height_m <= p.blocker_height_m:
        return None
    return (
        f"The blockage model needs iot_height_m ({p.iot_height_m:g}) below mec_height_m "
        f"({p.mec_height_m:g}) and not above blocker_height_m ({p.blocker_height_m:g}). "
        "For no blockage, set blocker_density_per_m2=0."
    )


def _too_humid(p: Parameters) -> str | None:
    vapour_hpa = vapour_pressure_hpa(p.water_vapour_g_per_m3, p.temperature_k)
    if vapour_hpa < p.pressure_hpa:
        return None
    return (
        f"water_vapour_g_per_m3={p.water_vapour_g_per_m3:g} exerts {vapour_hpa:g} hPa, more than "
        f"the total pressure_hpa={p.pressure_hpa:g}. Lower the first or raise the second."
    )


def least_area_m(n_uavs: int, min_separation_m: float) -> float:
    """The smallest area in which `responses.placement.separate` always finds room for another UAV.

    A UAV rules out at most four points of a grid spaced by the separation.
    """
    return min_separation_m * 1.001 * math.isqrt(4 * max(n_uavs - 1, 0))


def _crowded_sky(p: Parameters) -> str | None:
    needed_m = least_area_m(p.n_uavs, p.min_separation_m)
    if p.area_m >= needed_m:
        return None
    return (
        f"{p.n_uavs} UAVs need area_m of at least {needed_m:g} to keep "
        f"min_separation_m={p.min_separation_m:g}, but it is {p.area_m:g}. Change one of the three."
    )


def size_text(p: Parameters) -> str:
    """Such as "20 IoTs, 4 servers, 3 UAVs"."""
    return f"{counted(p.n_iots, 'IoT')}, {counted(p.n_mecs, 'server')}, {counted(p.n_uavs, 'UAV')}"
