"""Bringing the coordinates of several files onto one map: one unit of length, or one turn of longitude."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.io import units

TURN = 360.0
_POLE = 90.0
_NEAR_THE_DATE_LINE = 175.0  # unlabelled numbers beyond this on both sides, with none near 0, are longitudes


def could_be_degrees(x: Host, y: Host) -> bool:
    return not ((np.abs(x) > TURN).any() or (np.abs(y) > _POLE).any())


def coordinate_system(crs: str) -> Any:
    """The `pyproj.CRS` of an EPSG code, WKT or a PROJ string, or None for other text."""
    if not crs:
        return None
    import pyproj  # slow to import, and seldom needed

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        return None


def unit_of_system(crs: str) -> str:
    """The unit of a coordinate system's x and y, or nothing if it is unknown."""
    system = coordinate_system(crs)
    if system is None or not system.axis_info:
        return ""
    if system.is_geographic:
        return units.DEGREES
    size = system.axis_info[0].unit_conversion_factor
    return next((name for name in units.LENGTH if np.isclose(units.LENGTH[name], size, rtol=1e-8, atol=0)), "")


def straddles_the_date_line(x: Host, y: Host) -> bool:
    """Whether coordinates that have no unit can only be longitudes on both sides of ±180°."""
    is_split = x.min() < -_NEAR_THE_DATE_LINE and x.max() > _NEAR_THE_DATE_LINE and np.abs(x).min() > _POLE
    return bool(is_split and np.abs(x).max() <= TURN / 2 and could_be_degrees(x, y))


def central_meridian(longitudes: Host) -> float:
    """The middle of the shortest arc that holds them. They stay as they are written unless that is much shorter."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered)
    if not gaps.size or gaps.max() <= TURN / 2:
        return float(ordered[0] + ordered[-1]) / 2
    opposite = float(ordered[gaps.argmax()] + gaps.max() / 2)
    return opposite + TURN / 2 if ordered[0] < 0 else opposite - TURN / 2


@dataclass(frozen=True)
class Frame:
    """The map that further files are brought onto."""

    unit: str = ""
    meridian: float | None = None  # in degrees: longitudes are brought within half a turn of it
    is_projected: bool = False  # known from the size of its numbers, where it has no unit

    @classmethod
    def of(cls, x: Host, y: Host, unit: str) -> "Frame":
        return cls(unit, central_meridian(x) if units.is_degrees(unit) else None, not could_be_degrees(x, y))

    def place(self, x: Host, y: Host, unit: str, what: str) -> tuple[Host, Host]:
        """Coordinates in `unit`, as they are on this map."""
        if units.is_degrees(unit) and self.is_projected:
            raise InputError(f"{what} is in degrees, but the other data are not; project it first")
        scale = units.ratio(unit, self.unit, what)
        if self.meridian is not None and could_be_degrees(x, y):
            x = x - TURN * np.round((x - self.meridian) / TURN)
        return x * scale, y * scale


METRES = Frame("m")
AS_WRITTEN = Frame()
