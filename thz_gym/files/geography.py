"""Between latitude and longitude on WGS 84 and metres on a local plane."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from thz_gym.files.cells import plain, value_of
from thz_gym.model.arrays import Floats

_EQUATOR_M = 6_378_137.0
_RADII_M = _EQUATOR_M * np.array([1, 1, 1 - 1 / 298.257223563])
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-])?\s*(?P<degrees>{_PART})\s*(?:(?:°|O|DEG)\s*"
    rf"(?:(?P<minutes>{_PART})\s*['′]\s*(?:(?P<seconds>{_PART})\s*(?:\"|”|''|′′)\s*)?)?)?"
    r"(?P<after>[NSEW])?"
)


def degrees_of(text: str, hemispheres: str) -> float | None:
    """The angle in -37.8, 37,8° S or 37°48'00"S, or None. `hemispheres` is "NS" or "EW"."""
    text = plain(text).upper()
    if (value := value_of(text.replace(",", "."), ".")) is not None:
        return value
    found = _ANGLE.fullmatch(text)
    if found is None or (found["before"] and found["after"]):
        return None
    side = found["before"] or found["after"] or "+"
    degrees, minutes, seconds = (
        float((found[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    if side not in f"+-{hemispheres}" or max(minutes, seconds) >= 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in "-SW" else 1)


def earth_centred_m(lat_lon_deg: Floats) -> Floats:
    """Points of shape (..., 2) on the ellipsoid, as (..., 3) metres from the Earth's centre."""
    scaled = _up(lat_lon_deg) * _RADII_M
    return np.asarray(scaled * _RADII_M / np.linalg.norm(scaled, axis=-1, keepdims=True))


@dataclass(frozen=True)
class LocalPlane:
    """The plane that touches the ellipsoid at one point, with x to the east and y to the north.

    Within 100 km of that point it shortens no distance by more than 0.013%. Poles and the date
    line need no special care.
    """

    latitude_deg: float
    longitude_deg: float

    @classmethod
    def around(cls, lat_lon_deg: Floats) -> Self:
        """The plane at the middle of these points."""
        return cls(*_lat_lon_deg(earth_centred_m(lat_lon_deg).mean(axis=0)).tolist())

    def xy_m(self, lat_lon_deg: Floats) -> Floats:
        """Project points of shape (n, 2) straight onto the plane."""
        origin, axes = self._frame()
        return (earth_centred_m(lat_lon_deg) - origin) @ axes[:2].T

    def lat_lon_deg(self, xy_m: Floats) -> Floats:
        """The exact inverse of `xy_m`."""
        origin, axes = self._frame()
        above = origin + xy_m @ axes[:2]
        # Dividing by the radii makes the ellipsoid the unit sphere.
        point, up = above / _RADII_M, axes[2] / _RADII_M
        along, outside = point @ up, (point**2).sum(axis=1) - 1
        drop_m = outside / (along + np.sqrt(along**2 - outside * (up @ up)))
        return _lat_lon_deg(above - drop_m[:, None] * axes[2])

    def _frame(self) -> tuple[Floats, Floats]:
        """The point of contact, and the unit vectors east, north and up."""
        contact = np.array([self.latitude_deg, self.longitude_deg])
        up, east = _up(contact), _up(np.array([0.0, self.longitude_deg + 90]))
        return earth_centred_m(contact), np.array([east, np.cross(up, east), up])


def _up(lat_lon_deg: Floats) -> Floats:
    lat, lon = np.radians(lat_lon_deg).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _lat_lon_deg(surface_m: Floats) -> Floats:
    x, y, z = (surface_m / _RADII_M**2).T  # the normal
    return np.asarray(np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], -1)))
