"""A decision in the user's own names and coordinates: per-IoT CSV, GeoJSON and a result's key."""

import json
import math
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from thz_gym.files.sites import Sites
from thz_gym.files.writing import PathLike, write_csv, write_text
from thz_gym.model.arrays import DIRECT, Floats
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import evaluate
from thz_gym.model.scenario import Scenario
from thz_gym.support.messages import InputError


def save_csv(
    path: PathLike, scenario: Scenario, decision: Decision, sites: Sites | None = None
) -> None:
    """Write one row an IoT: its place, server, relay, sub-band, power, delays and link load."""
    rows = iot_records(scenario, decision, sites)
    write_csv(path, list(rows[0]), (row.values() for row in rows))


def save_geojson(path: PathLike, scenario: Scenario, decision: Decision, sites: Sites) -> None:
    """Write IoTs, servers and UAVs as points and each IoT's route as a line (RFC 7946)."""
    require_geographic(sites)
    iots, mecs, uavs = (at[:, ::-1].tolist() for at in _coordinates(scenario, decision, sites))
    features = []
    for point, record in zip(iots, iot_records(scenario, decision, sites), strict=True):
        via = [] if record["relay"] == DIRECT else [uavs[record["relay"]]]
        ends = {key: record[key] for key in ("iot", "relay", "mec", "delay_s")}
        features.append(_feature("Point", point, kind="iot", **record))
        lines = _cut_at_antimeridian([point, *via, mecs[record["mec"]]])
        shape, line = ("MultiLineString", lines) if lines[1:] else ("LineString", lines[0])
        features.append(_feature(shape, line, kind="route", **ends))
    for point, record in zip(mecs, server_records(scenario, decision, sites), strict=True):
        features.append(_feature("Point", point, kind="server", **record))
    altitude_m = scenario.parameters.uav_altitude_m
    for uav, point in enumerate(uavs):
        relayed = int((decision.relay == uav).sum())
        about = {"uav": uav, "name": f"U{uav}", "altitude_m": altitude_m, "iots": relayed}
        features.append(_feature("Point", point, kind="uav", **about))
    write_text(path, json.dumps({"type": "FeatureCollection", "features": features}) + "\n")


def require_geographic(sites: Sites | None) -> None:
    """Raise `InputError` unless these sites can be written as GeoJSON."""
    if sites is None or sites.plane is None:
        raise InputError(
            "GeoJSON needs site tables with latitude and longitude. For metres, write a CSV."
        )


def sites_to_json(scenario: Scenario, decision: Decision, sites: Sites) -> dict[str, Any]:
    """What a result file adds for a user's sites: names, and degrees where they were given."""
    data: dict[str, Any] = {"iot_names": sites.iots.names, "mec_names": sites.mecs.names}
    if sites.plane is not None:
        data["origin"] = asdict(sites.plane)
        places = _coordinates(scenario, decision, sites)
        for kind, points in zip(("iot", "mec", "uav"), places, strict=True):
            data[f"{kind}_lat_lon_deg"] = points.tolist()
    return data


def names_from_json(data: Any, scenario: Scenario) -> list[list[str] | None]:
    """The IoTs' and the servers' names that `sites_to_json` stored, where they fit the scenario."""
    p, stored = scenario.parameters, data if isinstance(data, dict) else {}
    return [
        list(map(str, names)) if isinstance(names, list) and len(names) == count else None
        for names, count in (
            (stored.get("iot_names"), p.n_iots),
            (stored.get("mec_names"), p.n_mecs),
        )
    ]


def server_records(
    scenario: Scenario, decision: Decision, sites: Sites | None
) -> list[dict[str, Any]]:
    """Each server's name, number of IoTs, load and share of its capacity."""
    names = sites.mecs.names if sites else None
    capacity = scenario.server_capacity_per_s.tolist()
    own = _unequal(scenario, "computing_units", "service_rate_per_s")
    return [
        {
            "mec": mec,
            "name": names[mec] if names else f"S{mec}",
            "iots": int((decision.mec == mec).sum()),
            "load_per_s": load,
            "utilisation": load / capacity[mec],
            **{name: values[mec] for name, values in own.items()},
        }
        for mec, load in enumerate(evaluate(scenario, decision).server_load_per_s.tolist())
    ]


def _unequal(scenario: Scenario, *names: str) -> dict[str, list[Any]]:
    """These values of each node, if the scenario's nodes differ."""
    return {name: getattr(scenario, name).tolist() for name in names if scenario.parameters.unequal}


def _coordinates(
    scenario: Scenario, decision: Decision, sites: Sites | None
) -> tuple[Floats, Floats, Floats]:
    """IoTs, servers and UAVs in the kind of coordinates that the user gave.

    Longitudes are from -180 to 180, also where the tables count them up to 360.
    """
    if sites is None or sites.plane is None:
        return scenario.iot_xy_m, scenario.mec_xy_m, decision.uav_xy_m
    iots, mecs = (
        np.where(table.coordinates > 180, table.coordinates - 360, table.coordinates)
        for table in (sites.iots, sites.mecs)
    )
    return iots, mecs, sites.plane.lat_lon_deg(decision.uav_xy_m)


def _cut_at_antimeridian(route: list[list[float]]) -> list[list[list[float]]]:
    """A line of [longitude, latitude] points, in parts that do not cross 180° (RFC 7946, 3.1.9)."""
    lines = [[route[0]]]
    for (lon, lat), end in pairwise(route):
        if abs(end[0] - lon) > 180:
            edge = math.copysign(180, lon)
            share = (edge - lon) / (end[0] + 2 * edge - lon or 1)
            crossing = lat + share * (end[1] - lat)
            lines[-1].append([edge, crossing])
            lines.append([[-edge, crossing]])
        lines[-1].append(end)
    # A site on the meridian itself leaves a part without length.
    return [line for line in lines if line.count(line[0]) < len(line)] or lines[:1]


def iot_records(
    scenario: Scenario, decision: Decision, sites: Sites | None
) -> list[dict[str, Any]]:
    score, servers = evaluate(scenario, decision), server_records(scenario, decision, sites)
    iots, mecs, uavs = (points.tolist() for points in _coordinates(scenario, decision, sites))
    axes = ("latitude", "longitude") if sites and sites.plane else ("x_m", "y_m")
    names = sites.iots.names if sites else None
    centres_hz, own = scenario.parameters.band_centres_hz, _unequal(scenario, "task_bits")

    def place(prefix: str, point: list[Any]) -> dict[str, Any]:
        return {prefix + axis: value for axis, value in zip(axes, point, strict=True)}

    return [
        {
            "iot": iot,
            "name": names[iot] if names else str(iot),
            **place("", iots[iot]),
            "arrival_rate_per_s": float(scenario.arrival_rate_per_s[iot]),
            **{name: values[iot] for name, values in own.items()},
            "mec": mec,
            "mec_name": servers[mec]["name"],
            **place("mec_", mecs[mec]),
            "relay": uav,
            **place("relay_", [None, None] if uav == DIRECT else uavs[uav]),
            "band": int(decision.band[iot]),
            "frequency_hz": float(centres_hz[decision.band[iot]]),
            "power_w": float(decision.power_w[iot]),
            "communication_delay_s": float(score.communication_delay_s[iot]),
            "computation_delay_s": float(score.computation_delay_s[iot]),
            "delay_s": float(score.communication_delay_s[iot] + score.computation_delay_s[iot]),
            "link_load": float(score.link_load[iot]),
            **({"late": bool(score.late[iot])} if scenario.parameters.deadline_s else {}),
        }
        for iot, (mec, uav) in enumerate(
            zip(decision.mec.tolist(), decision.relay.tolist(), strict=True)
        )
    ]


def _feature(shape: str, coordinates: list[Any], **properties: Any) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
