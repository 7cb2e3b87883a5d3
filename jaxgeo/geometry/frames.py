"""Bringing the coordinates of several files onto one map: one system, one unit of length, one turn of longitude."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark
from jaxgeo.geometry.crs import (
    POLE,
    TURN,
    WGS84,
    check_datums,
    coordinate_system,
    in_metres,
    is_geographic,
    is_on_earth,
    is_same,
    local_projection,
    reproject,
    system_name,
    vertical_axis,
)

_NEAR_THE_DATE_LINE = 175.0  # unlabelled numbers beyond this on both sides, with none near 0, are longitudes
_SAME_UNIT = 1e-8  # relative; the survey foot differs from the foot by 2e-6


def could_be_degrees(x: Host, y: Host) -> bool:
    return not ((np.abs(x) > TURN).any() or (np.abs(y) > POLE).any())


def unit_of_system(crs: str) -> str:
    """The unit of a coordinate system's x and y, or nothing if it is unknown."""
    system = coordinate_system(crs)
    if system is None or not system.axis_info:
        return ""
    if system.is_geographic:
        return units.DEGREES
    return _length_of(system.axis_info[0].unit_conversion_factor)


def _length_of(size: float) -> str:
    matching = (name for name, metres in units.LENGTH.items() if np.isclose(metres, size, rtol=_SAME_UNIT, atol=0))
    return next(matching, "")


class Vertical(NamedTuple):
    unit: str
    positive: str | None


def vertical_of(crs: str, map_unit: str = "") -> Vertical:
    """What a map implies for its depths and heights: its system's vertical axis, or else feet if it is in feet."""
    if axis := vertical_axis(crs):
        return Vertical(_length_of(axis.unit_conversion_factor), axis.direction)
    unit = map_unit or unit_of_system(crs)
    return Vertical(unit if units.is_feet(unit) else "", None)


def straddles_the_date_line(x: Host, y: Host) -> bool:
    """Whether coordinates that have no unit can only be longitudes on both sides of ±180°."""
    is_split = x.min() < -_NEAR_THE_DATE_LINE and x.max() > _NEAR_THE_DATE_LINE and np.abs(x).min() > POLE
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
    crs: str = ""
    chosen_for: str = ""  # where `crs` is a local projection, the geographic system of the data that it was chosen for

    @classmethod
    def of(cls, x: Host, y: Host, unit: str, crs: str = "", to_crs: str = "") -> "Frame":
        """The map of data in this `unit` and `crs`, unless they are to be reprojected `to_crs`."""
        if is_on_earth(to_crs):
            target = cls(unit_of_system(to_crs), crs=to_crs)
            if target.reprojects(unit, crs):
                x, y = reproject(x, y, crs or WGS84, to_crs, "the data")
                return cls.of(x, y, target.unit, to_crs)
        meridian = central_meridian(x) if units.is_degrees(unit) else None
        return cls(unit, meridian, not could_be_degrees(x, y), to_crs or crs)

    @classmethod
    def metric(cls, x: Host, y: Host, unit: str, crs: str, to_crs: str, what: str) -> "Frame":
        """A map in metres: `to_crs` if that is projected, or else the data's own projection, or else a local one."""
        if to_crs and not is_geographic(to_crs):
            if unit_of_system(to_crs) != "m":
                raise InputError(f"gravity needs a map in metres, and {system_name(to_crs)} is not; choose another crs")
            return cls("m", crs=in_metres(to_crs))
        if is_on_earth(crs) and not is_geographic(crs):
            return cls("m", crs=in_metres(crs))
        if not (is_geographic(crs) or to_crs or units.is_degrees(unit)):
            return METRES
        geographic = crs if is_geographic(crs) else to_crs or WGS84
        local = local_projection(*reproject(x, y, geographic, WGS84, what), what)
        remark(f"The map is a local projection, {local}")
        return cls("m", crs=local, chosen_for=geographic)

    def reprojects(self, unit: str, crs: str) -> bool:
        """Whether coordinates in this unit and system must be reprojected to come onto the map."""
        if not is_on_earth(self.crs):
            return False
        if is_on_earth(crs):
            return not is_same(crs, self.crs)
        return bool(self.chosen_for) or (units.is_degrees(unit) and not is_geographic(self.crs))

    def source(self, x: Host, y: Host, unit: str, crs: str, what: str) -> str:
        """The system from which these coordinates are to be reprojected, or nothing if they need not be."""
        if not self.reprojects(unit, crs):
            return ""
        if not is_on_earth(crs):
            if units.is_length(unit) or not (units.is_degrees(unit) or could_be_degrees(x, y)):
                raise InputError(f"{what} names no coordinate system, and the stations are in degrees; give its crs")
            crs = self.chosen_for or WGS84
        remark(f"{what}: reprojected from {system_name(crs)} to {system_name(self.crs)}")
        scale = units.ratio(unit, unit_of_system(crs), what)
        check_datums(x * scale, y * scale, crs, self.crs, what)
        return crs

    def place(self, x: Host, y: Host, unit: str, what: str, crs: str = "") -> tuple[Host, Host]:
        """Coordinates in `unit` and `crs`, as they are on this map. Without a system they are in the map's own."""
        if source := self.source(x, y, unit, crs, what):
            scale = units.ratio(unit, unit_of_system(source), what)
            x, y = reproject(x * scale, y * scale, source, self.crs, what)
            unit = unit_of_system(self.crs)
        elif is_on_earth(crs) and not self.crs and not is_geographic(crs):
            remark(f"{what} is in {system_name(crs)}; the other data name no system, and are taken to be in the same")
        if units.is_degrees(unit) and (self.is_projected or units.is_length(self.unit)):
            raise InputError(
                f"{what} is in degrees, but the other data are not, and name no coordinate system to project it to; "
                "give theirs with --crs, or with crs = ... under [grid] in a project"
            )
        scale = units.ratio(unit, self.unit, what)
        if self.meridian is not None and could_be_degrees(x, y):
            x = x - TURN * np.round((x - self.meridian) / TURN)
        return x * scale, y * scale


METRES = Frame("m")
AS_WRITTEN = Frame()
