"""The points of a GeoJSON file (RFC 7946) as a table."""

import re
from collections import Counter
from typing import Any

from thz_gym.errors import InputError
from thz_gym.files.atomic import PathLike
from thz_gym.files.documents import is_number, parse_json
from thz_gym.files.tables import Row, Table, listed, tidy

FEATURE = "feature"
_MOST_CELLS = 10_000_000
_WGS_84 = re.compile(r"CRS:?84|\b(4326|4979)\b", re.IGNORECASE)


def points_table(path: PathLike, text: str) -> Table:
    """Longitude, latitude and properties. Row 0 is the header, and row n is feature n."""
    features = _features(path, parse_json(path, text))
    _refuse_other_shapes(path, features)
    properties = [_properties(feature) for feature in features]
    keys = list(dict.fromkeys(key for known in properties for key in known))
    points = [_points(path, number, feature) for number, feature in enumerate(features, 1)]
    if len(keys) * sum(map(len, points)) > _MOST_CELLS:
        raise InputError(f"{path} has too many properties ({len(keys)}). Keep those that are read.")
    rows = [Row(0, ["longitude", "latitude", *map(tidy, keys), "height (third coordinate)"])]
    for number, (known, places) in enumerate(zip(properties, points, strict=True), 1):
        cells = [tidy(known.get(key)) for key in keys]
        for lon, lat, *more in places:
            height = tidy(more[0]) if more and more[0] else ""
            rows.append(Row(number, [float(lon), float(lat), *cells, height]))
    return Table(str(path), rows.__iter__, row_word=FEATURE)


def _features(path: PathLike, data: Any) -> list[Any]:
    kind = data.get("type") if isinstance(data, dict) else None
    if kind == "FeatureCollection" and isinstance(data.get("features"), list):
        features: list[Any] = data["features"]
    elif kind in ("Feature", "Point", "MultiPoint"):
        features = [data if kind == "Feature" else {"geometry": data}]
    else:
        raise InputError(
            f"{path} is JSON, but not a GeoJSON collection of points. Save it as that, or as CSV."
        )
    if data.get("crs") and not _WGS_84.search(str(data["crs"])):
        raise InputError(
            f"{path} states the coordinate system {data['crs']!r:.100}. Save it in WGS 84 "
            "(EPSG:4326), or as CSV with x and y in metres."
        )
    if not features:
        raise InputError(f"{path} has no features.")
    return features


def _properties(feature: Any) -> dict[str, Any]:
    if not isinstance(feature, dict):
        return {}
    known = {"id": feature["id"]} if "id" in feature else {}
    return known | feature["properties"] if isinstance(feature.get("properties"), dict) else known


def _shape(feature: Any) -> str:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    return f"{kind!s:.40}" if kind else "without geometry"


def _refuse_other_shapes(path: PathLike, features: list[Any]) -> None:
    shapes = enumerate(map(_shape, features), 1)
    others = {number: shape for number, shape in shapes if shape not in ("Point", "MultiPoint")}
    if others:
        kinds = [f"{count} {shape}" for shape, count in Counter(others.values()).most_common()]
        verb = "are" if len(others) > 1 else "is"
        raise InputError(
            f"{path}: {len(others)} of {len(features)} features {verb} not a Point "
            f"({listed(kinds)}): {FEATURE} {listed(list(others))}. A site is a Point, so remove "
            "those, or replace each by its centroid."
        )


def _points(path: PathLike, number: int, feature: Any) -> list[Any]:
    given = feature["geometry"].get("coordinates")
    points = [given] if _shape(feature) == "Point" else given
    if not (isinstance(points, list) and points and all(map(_is_position, points))):
        raise InputError(
            f"{path}, {FEATURE} {number}: the coordinates are {given!r:.60}, but a point must be "
            "[longitude, latitude] in numbers."
        )
    return points


def _is_position(point: Any) -> bool:
    return isinstance(point, list) and len(point) >= 2 and all(map(is_number, point[:2]))
