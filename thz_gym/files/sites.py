"""A user's IoTs and servers, from two tables to a `Scenario`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thz_gym.files.cells import ColumnNames, parse_columns
from thz_gym.files.config import checked_alone
from thz_gym.files.geography import LocalPlane, earth_centred_m
from thz_gym.files.site_header import GEOGRAPHIC, IOT_ROLES, MEC_ROLES, PLANAR, Header, find_header
from thz_gym.files.site_table import SiteTable, read_site_table
from thz_gym.files.tables import listed, points_table, readings
from thz_gym.files.writing import PathLike
from thz_gym.model.arrays import Bools, Floats
from thz_gym.model.parameters import PER_NODE, Parameters, least_area_m, overridden
from thz_gym.model.scenario import Scenario, generator_of, scenario_on
from thz_gym.support.messages import InputError, counted, warn

MOST_MB = 20
_ROLES = (*PLANAR, *GEOGRAPHIC, "name")
_SPREADS = {name: kind.spread for name, kind in PER_NODE.items()}
_SPREADS["arrival_rate_per_s"] = "arrival_spread"
_FARTHEST_M = 100e3
_SMALLEST_AREA_M = 1.0


@dataclass(frozen=True, repr=False, eq=False)
class Sites:
    """Two site tables, and the plane that they are projected on if they are geographic.

    Attributes:
        iots: The IoTs' `coordinates` (I, 2), and any `names`, `rate_per_s` and `task_bits`.
        mecs: The servers' `coordinates` (J, 2), and any `names`, `computing_units` and
            `service_rate_per_s`.
        plane: Turns latitude and longitude into metres. None if the files give metres.
    """

    iots: SiteTable
    mecs: SiteTable
    plane: LocalPlane | None

    def __repr__(self) -> str:
        iots, mecs = counted(len(self.iots.rows), "IoT"), counted(len(self.mecs.rows), "server")
        return f"Sites({iots}, {mecs}, in {'metres' if self.plane is None else 'degrees'})"

    def scenario(
        self, preset: str | Parameters = "paper", seed: int | None = 0, **changes: Any
    ) -> Scenario:
        r"""These sites under a preset or `Parameters`, with any parameter changed.

        The tables decide `n_iots`, `n_mecs` and `area_m`; an `area_m` in `changes` can only widen
        it. A rate column decides the rates. Without one, `arrival_rate_per_s` is their mean, and
        `arrival_spread` draws them from `seed` as `Scenario.sample` does. So it is with task sizes,
        computing units and service rates, and their spreads.

        Args:
            preset: A key of `PRESETS`, or `Parameters`.
            seed: For what a spread draws.
            **changes: New values, by the parameters' names.

        Examples:
            >>> from pathlib import Path
            >>> _ = Path("iots.csv").write_text("x,y\n0,0\n90,40\n")
            >>> _ = Path("mecs.csv").write_text("x,y\n50,50\n")
            >>> thz_gym.load_sites("iots.csv", "mecs.csv").scenario(n_uavs=1)
            Scenario(2 IoTs, 1 server, 1 UAV, 90 m square)
        """
        iots, mecs = self._xy_m
        rates = self.iots.rate_per_s
        p = self._parameters(preset, changes, {"n_iots": len(iots), "n_mecs": len(mecs)})
        own: dict[str, Any] = self._own
        if not p.arrival_spread:
            own.setdefault("arrival_rate_per_s", p.arrival_rate_per_s)
        try:
            return scenario_on(p, iots, mecs, generator_of(seed), **own)
        except InputError as error:
            if "arrival_rate_per_s" not in str(error):
                raise
            faults = [*(fault for fault in p.conflicts() if fault not in str(error)), str(error)]
            faults += ["Here the rates come from the IoTs' table."] * (rates is not None)
            if self._own.keys() & MEC_ROLES:
                faults.append("The servers come from their table.")
            raise InputError(" ".join(faults)) from None

    def pool(self, preset: str | Parameters, **changes: Any) -> tuple[Parameters, dict[str, Any]]:
        """The parameters and keywords with which `samplers.among_sites` draws from these sites.

        Args:
            preset: A key of `PRESETS`, or `Parameters`.
            **changes: New values. `n_iots` and `n_mecs` are by default those of the tables.
        """
        iots, mecs = self._xy_m
        changes = {"n_iots": len(iots), "n_mecs": len(mecs), **changes}
        p = self._parameters(preset, changes, {})
        side_m = float(np.ptp(np.vstack([iots, mecs]), axis=0).max())
        keywords = {"iot_xy_m": iots.tolist(), "mec_xy_m": mecs.tolist()}
        keywords |= {name: values.tolist() for name, values in self._own.items()}
        return p.replace(area_m=max(p.area_m, side_m)), keywords

    @property
    def _own(self) -> dict[str, Floats]:
        """The columns that the tables have, by their keywords of `Scenario`."""
        found = {"arrival_rate_per_s": self.iots.rate_per_s, "task_bits": self.iots.task_bits}
        found |= {name: getattr(self.mecs, name) for name in MEC_ROLES}
        return {name: values for name, values in found.items() if values is not None}

    @property
    def _xy_m(self) -> list[Floats]:
        tables = self.iots.coordinates, self.mecs.coordinates
        return [table if self.plane is None else self.plane.xy_m(table) for table in tables]

    def _parameters(
        self, preset: str | Parameters, changes: dict[str, Any], fixed: dict[str, Any]
    ) -> Parameters:
        base = dict(preset if isinstance(preset, Parameters) else Parameters.preset(preset))
        base["area_m"] = _SMALLEST_AREA_M
        for name, values in self._own.items():
            fixed |= _mean_and_spread(name, values)
            if base.get(spread := _SPREADS[name]) and spread not in changes:
                warn(f"The preset's {spread} is not used, because a site table gives {name}.")
        p = checked_alone(overridden(base, changes) | fixed)
        for name in fixed:
            if name in changes and changes[name] != fixed[name]:
                warn(f"{name}={changes[name]} is not used, because the site tables decide it.")
        area_m = max(p.area_m, least_area_m(p.n_uavs, p.min_separation_m))
        return p.model_copy(update={"area_m": area_m})


def load_sites(
    iots: PathLike,
    mecs: PathLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    iot_columns: ColumnNames | None = None,
    mec_columns: ColumnNames | None = None,
) -> Sites:
    r"""Read the tables of IoTs and of servers, each CSV-like text, xlsx or GeoJSON points.

    A fault raises an `InputError` that names the file, the row and the column.

    Args:
        iots: The IoTs' file, with positions in metres or degrees.
        mecs: The servers' file, with the same kind of positions.
        encoding: Of text that is not Unicode, like "cp1251".
        decimal: "." or ",", where a number like 1,250 is ambiguous.
        iot_columns: The title, or the number from 1, of any of the columns x, y, latitude,
            longitude, name, rate and task_bits. A list gives these roles in the file's order.
        mec_columns: Likewise, with computing_units and service_rate_per_s for the last two.

    Returns:
        The sites. Their method `scenario` gives a `Scenario`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("iots.csv").write_text("x,y\n0,0\n90,40\n")
        >>> _ = Path("mecs.csv").write_text("x,y\n50,50\n")
        >>> thz_gym.load_sites("iots.csv", "mecs.csv", mec_columns={"x": "x", "y": 2})
        Sites(2 IoTs, 1 server, in metres)
    """
    chosen = (
        parse_columns(iot_columns, (*_ROLES, *IOT_ROLES)),
        parse_columns(mec_columns, (*_ROLES, *MEC_ROLES)),
    )
    headers = [
        find_header(readings(path, MOST_MB, encoding, points_table), columns)
        for path, columns in zip((iots, mecs), chosen, strict=True)
    ]
    axes = _shared_axes(*headers)
    tables = [
        read_site_table(header, axes, decimal, of_iots=header is headers[0]) for header in headers
    ]
    points = np.vstack([table.coordinates for table in tables])
    if axes == GEOGRAPHIC:
        _refuse_far_sites(headers, tables, points)
        return Sites(tables[0], tables[1], LocalPlane.around(points))
    for header, table in zip(headers, tables, strict=True):
        _warn_of_degrees(header, table, points)
    return Sites(tables[0], tables[1], None)


def load_scenario(
    iots: PathLike,
    mecs: PathLike,
    preset: str | Parameters = "paper",
    *,
    seed: int | None = 0,
    encoding: str | None = None,
    decimal: str | None = None,
    iot_columns: ColumnNames | None = None,
    mec_columns: ColumnNames | None = None,
    **changes: Any,
) -> Scenario:
    r"""`load_sites`, then `Sites.scenario`: two files in, a scenario for any solver out.

    Args:
        iots: The IoTs' file, with positions in metres or degrees.
        mecs: The servers' file, with the same kind of positions.
        preset: A key of `PRESETS`, or `Parameters`.
        seed: For what a spread draws.
        encoding: Of text that is not Unicode, like "cp1251".
        decimal: "." or ",", where a number like 1,250 is ambiguous.
        iot_columns: Which column holds what, as for `load_sites`.
        mec_columns: Likewise, for the servers.
        **changes: New values, by the parameters' names.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("iots.csv").write_text("x,y\n0,0\n90,40\n")
        >>> _ = Path("mecs.csv").write_text("x,y\n50,50\n")
        >>> thz_gym.load_scenario("iots.csv", "mecs.csv", n_uavs=1)
        Scenario(2 IoTs, 1 server, 1 UAV, 90 m square)
    """
    sites = load_sites(
        iots,
        mecs,
        encoding=encoding,
        decimal=decimal,
        iot_columns=iot_columns,
        mec_columns=mec_columns,
    )
    return sites.scenario(preset, seed, **changes)


def _mean_and_spread(name: str, values: Floats) -> dict[str, Any]:
    """The parameters that stand for a column. A spread tells an environment that nodes differ."""
    mean = float(values.mean()) if np.ptp(values) else float(values[0])
    spread = min(float(np.ptp(values)) / (2 * mean), 0.99) if name in PER_NODE else 0.0
    if name == "computing_units":
        mean = max(round(mean), 2 if spread else 1)
    return {name: mean, _SPREADS[name]: spread}


def _shared_axes(iots: Header, mecs: Header) -> tuple[str, str]:
    shared = [axes for axes in (GEOGRAPHIC, PLANAR) if iots.has(axes) and mecs.has(axes)]
    if not shared:
        first, second = (iots, mecs) if iots.has(PLANAR) else (mecs, iots)
        raise InputError(
            f"{first.table.source} gives x and y, but {second.table.source} gives latitude and "
            "longitude. Use one kind of coordinates in both."
        )
    if len(shared) > 1:
        warn(
            "Both site tables give x and y as well as latitude and longitude. The latter are used."
        )
    return shared[0]


def _middle(points: Floats) -> Floats:
    """The most central of these latitudes and longitudes."""
    spots = earth_centred_m(points)
    return np.asarray(points[np.linalg.norm(spots - np.median(spots, axis=0), axis=1).argmin()])


def _is_far(table: SiteTable, middle: Floats) -> Bools:
    away_m = np.linalg.norm(earth_centred_m(table.coordinates) - earth_centred_m(middle), axis=1)
    return np.asarray(away_m > _FARTHEST_M)


def _refuse_far_sites(headers: list[Header], tables: list[SiteTable], points: Floats) -> None:
    """A lost sign, a swap, a stand-in 0, 0 or a whole country's list puts sites far from the rest.

    Both tables have the same say in where the rest is, however long they are.
    """
    middles = map(_middle, (points, *(table.coordinates for table in tables)))
    middle = min(middles, key=lambda at: sum(_is_far(table, at).mean() for table in tables))
    usual_lat, usual_lon = middle
    faults = []
    for header, table in zip(headers, tables, strict=True):
        far = np.flatnonzero(_is_far(table, middle))
        if not far.size:
            continue
        lat, lon = table.coordinates[far[0]]
        role = "latitude" if abs(lat - usual_lat) > abs(lon - usual_lon) else "longitude"
        others = [
            "{} {} (at {:g}, {:g})".format(
                header.table.row_word, table.rows[at], *table.coordinates[at]
            )
            for at in far[1:]
        ]
        problem = (
            f"the site at {lat:g}, {lon:g} is over {_FARTHEST_M / 1e3:g} km from the others, "
            f"around {usual_lat:g}, {usual_lon:g}."
        )
        problem += f" So {'are' if others[1:] else 'is'} {listed(others)}." if others else ""
        faults.append(
            str(header.table.error(table.rows[far[0]], header.column(role).label, problem))
        )
    if faults:
        advice = (
            "Remove the sites that belong to another area. Otherwise check the signs, and whether "
            "latitude and longitude are swapped."
        )
        raise InputError(" ".join([*dict.fromkeys(faults), advice]))


def _warn_of_degrees(header: Header, table: SiteTable, points: Floats) -> None:
    """GIS programs export longitude and latitude as X and Y."""
    span_m = np.ptp(table.coordinates if len(table.rows) > 1 else points, axis=0).max()
    if 0 < span_m < 1 and np.abs(table.coordinates).max() <= 360:
        warn(
            f"{header.table.source}: x and y were read as metres, and span only {span_m:.2g} m. "
            "If they are degrees, call the columns longitude and latitude."
        )
