"""Coordinate reference systems, through pyproj.

A system is passed around as the text that names it: an EPSG code, WKT or a PROJ string. x is always the easting or the
longitude, whatever order the system's own definition has. pyproj is slow to import, so it is loaded on first use.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, warn

WGS84 = "EPSG:4326"
EARTH_RADIUS = 6_371_000.0  # the mean radius, in metres
TURN = 360.0  # degrees of longitude around the earth
POLE = 90.0  # degrees of latitude
AS_GIVEN = "jaxgeo_crs"  # the attribute of a grid mapping that keeps the user's own words beside the WKT

_CENTRE_DECIMALS = 2  # a local projection is centred on round degrees, so that it is easy to write down
_WIDEST_ARC = 60.0  # degrees from the centre, at which a stereographic map has stretched lengths by a third
_LONGEST_NAME = 80  # characters of a system's text that a message shows
_SAME_DEFINITION = 90  # PROJ's confidence, in percent, in a code whose definition is the same but for its name
_STEP = 1e-5  # degrees; about a metre


@lru_cache(maxsize=64)
def coordinate_system(crs: str) -> Any:
    """The horizontal `pyproj.CRS` that this text names, or None if it names none."""
    if not crs:
        return None
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        return None
    return system.to_2d() if len(system.axis_info) > 2 else system


def checked_crs(name: str, crs: Any) -> str:
    """The text of a geographic or projected system that a user gave as text, as a number or as an object."""
    if crs is None or crs == "":
        return ""
    text = str(crs).strip()
    text = f"EPSG:{text}" if text.isdecimal() else text
    if not is_on_earth(text):
        raise InputError(
            f"{name} {text[:_LONGEST_NAME]!r} is no known system of map coordinates; give an EPSG code such as "
            "EPSG:32631, a PROJ string or WKT"
        )
    return text


def is_on_earth(crs: str) -> bool:
    """Whether coordinates in this system can be brought to another."""
    system = coordinate_system(crs)
    return system is not None and (system.is_geographic or system.is_projected)


def is_geographic(crs: str) -> bool:
    return is_on_earth(crs) and coordinate_system(crs).is_geographic


def is_same(first: str, second: str) -> bool:
    return first == second or coordinate_system(first).equals(coordinate_system(second), ignore_axis_order=True)


def system_name(crs: str) -> str:
    """For messages."""
    system = coordinate_system(crs)
    if system is None or system.name == "unknown":
        return " ".join(crs.split())[:_LONGEST_NAME]
    return str(system.name)


def one_line(crs: str) -> str:
    """The system's code if it has one, or else its whole definition."""
    system = coordinate_system(crs)
    code = None
    if system is not None and len(crs) > _LONGEST_NAME:
        code = system.to_authority(min_confidence=_SAME_DEFINITION)
    return ":".join(code) if code else " ".join(crs.split())


def in_metres(crs: str) -> str:
    """The same projection, with x and y in metres."""
    system = coordinate_system(crs)
    if system.axis_info[0].unit_conversion_factor == 1:
        return crs
    definition = (system.source_crs if system.is_bound else system).to_json_dict()
    definition.pop("id", None)
    definition["name"] += ", in metres"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return str(type(system).from_json_dict(definition).to_wkt())


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(coordinate_system(source), coordinate_system(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"no way is known from {system_name(source)} to {system_name(target)}") from None


def transform(x: Host, y: Host, source: str, target: str) -> tuple[Host, Host]:
    """Coordinates in another system. They are infinite where it does not reach."""
    x, y = _transformer(source, target).transform(np.array(x, float), np.array(y, float))
    return np.asarray(x), np.asarray(y)


def reproject(x: Host, y: Host, source: str, target: str, what: str) -> tuple[Host, Host]:
    """The same for a user's data, which must lie within both systems."""
    lost = np.zeros(np.shape(x), bool)
    if is_geographic(source):
        lost = (np.abs(x) > TURN) | (np.abs(y) > POLE)
    moved = transform(x, y, source, target)
    lost |= ~np.isfinite(moved).all(axis=0)
    if lost.any():
        first = int(lost.argmax())
        raise InputError(
            f"{what}: ({x.flat[first]:.10g}, {y.flat[first]:.10g}) cannot be brought from {system_name(source)} to "
            f"{system_name(target)}; check the crs, and that x is the easting or the longitude"
        )
    return moved


def check_datums(source: str, target: str, what: str) -> None:
    """Warn if PROJ knows no shift between two named datums, and so applies none."""
    is_named = all("unknown" not in coordinate_system(crs).datum.name.casefold() for crs in (source, target))
    if is_named and "ballpark" in _transformer(source, target).description.casefold():
        warn(
            f"{what}: no shift is known between the datums of {system_name(source)} and {system_name(target)}, so "
            "places may be off by hundreds of metres"
        )


def turned_azimuths(x: Host, y: Host, azimuths: Host, source: str, target: str) -> Host:
    """Azimuths from the north of the `source` system, as they are on the `target` map. x and y are on that map."""

    def north(crs: str) -> Host:
        """The azimuth of true north on that map."""
        if is_geographic(crs):
            return np.zeros(np.shape(x))
        south_end = transform(longitude, latitude - _STEP, WGS84, crs)
        north_end = transform(longitude, latitude + _STEP, WGS84, crs)
        return np.asarray(np.degrees(np.arctan2(*np.subtract(north_end, south_end))))

    longitude, latitude = transform(x, y, target, WGS84)
    return np.asarray((azimuths + north(target) - north(source)) % TURN)


def local_projection(longitude: Host, latitude: Host, what: str) -> str:
    """A stereographic projection about the middle of these places. It keeps shapes, and serves at the poles too."""
    east, north = np.radians([longitude, latitude])
    directions = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    middle = directions.min(axis=1) + directions.max(axis=1)
    if not (middle @ directions).min() > np.cos(np.radians(_WIDEST_ARC)) * np.linalg.norm(middle):
        raise InputError(f"{what} spreads over too much of the earth for one flat map; is a coordinate mistyped?")
    middle_latitude = np.arctan2(middle[2], np.hypot(*middle[:2]))
    middle_longitude = np.arctan2(middle[1], middle[0])
    lat_0, lon_0 = np.degrees([middle_latitude, middle_longitude]).round(_CENTRE_DECIMALS) + 0.0  # without a −0
    return f"+proj=stere +lat_0={lat_0:g} +lon_0={lon_0:g} +datum=WGS84 +units=m"


def scale_error(crs: str, x: Host, y: Host) -> float:
    """The largest share by which a projection in metres stretches or shrinks lengths at these places."""
    system = coordinate_system(crs)
    start = transform(x, y, crs, WGS84)
    errors = []
    for east, north in ((1, 0), (0, 1)):
        end = transform(x + east, y + north, crs, WGS84)
        _, _, true_length = system.get_geod().inv(*start, *end)
        errors.append(np.abs(1 / np.asarray(true_length) - 1))
    return float(np.nanmax(errors, initial=0))


def with_system(maps: xr.Dataset, crs: str) -> xr.Dataset:
    """The same maps with a CF grid mapping, if the system is known."""
    if not crs:
        return maps
    marked = {name: one.assign_attrs(grid_mapping="crs") for name, one in maps.items() if {"x", "y"} <= set(one.dims)}
    return maps.assign(marked).assign_coords(crs=((), 0, _grid_mapping(crs)))


def _grid_mapping(crs: str) -> dict[str, Any]:
    """The attributes of a CF grid mapping, with the WKT that GDAL and QGIS read."""
    system = coordinate_system(crs)
    if system is None:
        warn(f"the coordinate system {crs[:50]!r} is no EPSG code or WKT; it is recorded, but a GIS will not know it")
        return {AS_GIVEN: crs}
    attributes = dict(system.to_cf())
    return attributes | {"spatial_ref": attributes["crs_wkt"], AS_GIVEN: crs}
