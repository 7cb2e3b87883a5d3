"""The attraction of a vertical rectangular column (Nagy, Papp and Benedek 2000).

Positions are relative to the station, with z down. Mass of density ρ below depth z attracts downward with
G ρ `sheet(z)`; a density gradient brings in its integral over depth, `block(z)`. Each function runs on NumPy
or on JAX, as `xp` says, and is finite on faces, edges and corners.
"""

from typing import Any

G = 6.6743e-6  # mGal for each kg/m³ and each metre (CODATA 2018)
EOTVOS = 1e4  # in one mGal a metre
Rectangle = tuple[Any, Any, Any, Any]  # west, east, south, north

CLEARANCE = 1e-7  # metres; a station exactly on a plane counts as this far above it
FAR = 1e11  # metres to which border columns reach: a 10 km slab then lacks 5e-8 of its field


def sheet(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """∬ dx dy / r over the rectangle at depth z."""
    z = abs(z) + CLEARANCE
    return _rim(xp, rectangle, z) - z * _angle(xp, rectangle, z)


def sheet_slope(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """The derivative of `sheet` with depth: minus the solid angle. At z = 0 it is the limit from below."""
    angle = _angle(xp, rectangle, xp.where(z < 0, -z, z) + CLEARANCE)
    return xp.where(z < 0, angle, -angle)


def block(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """∭ dx dy dz / r from the station's level down to z."""
    west, east, south, north = rectangle
    depth = xp.maximum(abs(z), CLEARANCE)
    total = depth * _rim(xp, rectangle, depth) - depth**2 / 2 * _angle(xp, rectangle, depth)
    for sign, x, y in ((-1, west, south), (1, east, north)):
        total -= sign / 2 * x * abs(x) * _wedge(xp, depth, south, north, abs(x))
        total -= sign / 2 * y * abs(y) * _wedge(xp, depth, west, east, abs(y))
        for other_sign, other in ((-1, south), (1, north)):
            reach = xp.sqrt(x * x + other * other) + CLEARANCE
            rise = depth + depth**2 / (reach + xp.sqrt(reach**2 + depth**2))
            total += sign * other_sign * x * other * xp.log1p(rise / reach)
    return total * (z / depth)


def _rim(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    west, east, south, north = rectangle
    sides = east * _line(xp, east, south, north, z) - west * _line(xp, west, south, north, z)
    return sides + north * _line(xp, north, west, east, z) - south * _line(xp, south, west, east, z)


def _line(xp: Any, x: Any, first: Any, last: Any, z: Any) -> Any:
    """∫ dy / r from `first` to `last`. Only |y| is ever added to r, so nothing cancels."""
    offset = x * x + z * z
    low, high = (abs(y) + xp.sqrt(offset + y * y) for y in (first, last))
    return xp.log(xp.where(last < 0, offset / high, high) / xp.where(first < 0, offset / low, low))


def _angle(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """The solid angle of the rectangle, for z > 0."""
    west, east, south, north = rectangle
    return _wedge(xp, east, south, north, z) - _wedge(xp, west, south, north, z)


def _wedge(xp: Any, x: Any, first: Any, last: Any, z: Any) -> Any:
    """The change in arctan(xy / zr) from y = `first` to y = `last`."""
    low, high = (y * x / xp.sqrt(x * x + y * y + z * z) for y in (first, last))
    return xp.arctan2(z * (high - low), z * z + high * low)
