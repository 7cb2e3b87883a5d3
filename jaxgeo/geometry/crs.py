"""Coordinate reference systems, through pyproj.

A system is passed around as the text that names it: an EPSG code, WKT or a PROJ string. x is always the easting or the
longitude, whatever order the system's own definition has. pyproj is slow to import, so it is loaded on first use.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError

WGS84 = "EPSG:4326"
EARTH_RADIUS = 6_371_000.0  # the mean radius, in metres
TURN = 360.0  # degrees of longitude around the earth
POLE = 90.0  # degrees of latitude

_CENTRE_DECIMALS = 2  # a local projection is centred on round degrees, so that it is easy to write down
_WIDEST_ARC = 60.0  # degrees from the centre, at which a stereographic map has stretched lengths by a third
_LONGEST_NAME = 80  # characters of a system's text that a message shows
_SAME_DEFINITION = 90  # PROJ's confidence, in percent, in a code whose definition is the same but for its name
_STEP = 1e-5  # degrees; about a metre
_MARGIN = 3.0  # degrees beyond its stated area, within which a projection is still used
_MODERN_AXIS = 6_378_137.0  # metres: that of WGS 84 and GRS80, whose datums all agree to a metre or two
_WORST_SCALE = 0.04  # the polar stereographic maps in common use shrink lengths by up to 3%


@lru_cache(maxsize=64)
def _whole_system(crs: str) -> Any:
    if not crs:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        return None


@lru_cache(maxsize=64)
def coordinate_system(crs: str) -> Any:
    """The horizontal `pyproj.CRS` that this text names, or None if it names none."""
    system = _whole_system(crs)
    return system.to_2d() if system is not None and len(system.axis_info) > 2 else system


def vertical_axis(crs: str) -> Any:
    """That of a compound system, with its `direction` and its `unit_conversion_factor` to metres. Otherwise None."""
    system = _whole_system(crs)
    return system.axis_info[2] if system is not None and len(system.axis_info) > 2 else None


def has_x_north(crs: str) -> bool:
    """Whether this is a projection whose definition calls the northing X and the easting Y."""
    if not is_on_earth(crs) or is_geographic(crs):
        return False
    return {(axis.abbrev.upper(), axis.direction) for axis in coordinate_system(crs).axis_info} == {
        ("X", "north"),
        ("Y", "east"),
    }


def is_within_area(crs: str, x: Host, y: Host) -> bool:
    """Whether the middle of these places lies in the area that a projection is meant for, or near it."""
    area = coordinate_system(crs).area_of_use
    if area is None:
        return True
    longitude, latitude = transform(np.median(x), np.median(y), crs, WGS84)
    if not np.isfinite([longitude, latitude]).all():
        return False
    is_between = (longitude - area.west + _MARGIN) % TURN <= (area.east - area.west) % TURN + 2 * _MARGIN
    return bool(is_between and area.south - _MARGIN <= latitude <= area.north + _MARGIN)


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
    if system is not None and len(crs) > _LONGEST_NAME and not system.is_bound:  # a code would lose the datum's shift
        code = _whole_system(crs).to_authority(min_confidence=_SAME_DEFINITION)
    return ":".join(code) if code else " ".join(crs.split())


def in_metres(crs: str) -> str:
    """The same projection, with x and y in metres, and with no vertical axis that could be in another unit."""
    system = coordinate_system(crs)
    if system.axis_info[0].unit_conversion_factor == 1:
        return one_line(system.to_wkt()) if vertical_axis(crs) else crs
    definition = system.to_json_dict()
    projection = definition.get("source_crs", definition)  # it lies within a system that has its own shift of datum
    projection.pop("id", None)
    projection["name"] += ", in metres"
    for axis in projection["coordinate_system"]["axis"]:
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


def check_datums(x: Host, y: Host, source: str, target: str, what: str) -> None:
    """Refuse these places of the `source` system if PROJ knows no shift of datum for them, and so would apply none."""
    ellipsoids = [coordinate_system(crs).ellipsoid for crs in (source, target)]
    # A sphere stands for WGS 84 in global grids.
    if all(one.semi_major_metre in (_MODERN_AXIS, one.semi_minor_metre) for one in ellipsoids):
        return
    transformer = _transformer(source, target)
    if not np.isfinite(transformer.transform(float(np.nanmedian(x)), float(np.nanmedian(y)))).all():
        return  # reprojecting them says what is wrong
    # Where it knows several shifts, PROJ chooses only when it is given a place.
    has_several = "unavailable until" in transformer.description
    if "ballpark" in (transformer.get_last_used_operation() if has_several else transformer).description.casefold():
        raise InputError(
            f"{what}: no shift is known here between the datums of {system_name(source)} and {system_name(target)}, so "
            "places could be off by hundreds of metres; give a crs with the datum's EPSG code, or a PROJ string with "
            "+towgs84=dx,dy,dz"
        )


def true_north(crs: str, x: Host, y: Host) -> Host:
    """The azimuth of true north on this map at these places, in degrees clockwise from its y axis."""
    if is_geographic(crs):
        return np.zeros(np.shape(x))
    longitude, latitude = transform(x, y, crs, WGS84)
    south_end = transform(longitude, np.maximum(latitude - _STEP, -POLE), WGS84, crs)
    north_end = transform(longitude, np.minimum(latitude + _STEP, POLE), WGS84, crs)
    return np.asarray(np.degrees(np.arctan2(*np.subtract(north_end, south_end))))


def turned_azimuths(x: Host, y: Host, azimuths: Host, source: str, target: str) -> Host:
    """Azimuths from the north of the `source` system, as they are on the `target` map. x and y are on that map."""
    own_north = true_north(source, *transform(x, y, target, source))
    return np.asarray((azimuths + true_north(target, x, y) - own_north) % TURN)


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


def ground_lengths(crs: str, x: Host, y: Host) -> Host:
    """`[2, ...]`: the metres on the ground that one unit of a projection spans at these places, along x and along y."""
    start = transform(x, y, crs, WGS84)
    ends = (transform(x + east, y + north, crs, WGS84) for east, north in ((1, 0), (0, 1)))
    return np.array([coordinate_system(WGS84).get_geod().inv(*start, *end)[2] for end in ends])


def scale_error(crs: str, x: Host, y: Host) -> float:
    """The largest share by which a projection in metres stretches or shrinks lengths at these places."""
    return float(np.nanmax(np.abs(1 / ground_lengths(crs, x, y) - 1), initial=0))


def check_scale(crs: str, x: Host, y: Host, what: str) -> None:
    """Refuse a projection whose metres are not those of the ground, even in the middle of these places."""
    if not is_on_earth(crs):
        return
    error = scale_error(crs, np.median(x), np.median(y))
    if error > _WORST_SCALE:
        raise InputError(
            f"{what}: the scale of {system_name(crs)} changes lengths here by {error:.0%}, and a field depends on true "
            "lengths; work in a projection made for this area, such as its UTM zone, with --crs, or with crs = ... "
            "under [grid]"
        )
