"""The attraction of a vertical rectangular column (Nagy, Papp and Benedek 2000).

Positions are relative to the station, with z down. Mass of density ρ below depth z attracts downward with
G ρ sheet(z), and a density gradient brings in its integral over depth, block(z):

    sheet(z) = ∬ dx dy / r = [[ x ln(y + r) + y ln(x + r) − z atan(xy / zr) ]],    block(z) = ∫ sheet dz.

The double brackets are the signed sum over the rectangle's corners. Each function runs on NumPy or on JAX, as `xp`
says, and is finite on faces, edges and corners.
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
    return _edge_terms(xp, rectangle, z) - z * _solid_angle(xp, rectangle, z)


def sheet_slope(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """The derivative of `sheet` with depth: minus the solid angle. At z = 0 it is the limit from below."""
    angle = _solid_angle(xp, rectangle, xp.where(z < 0, -z, z) + CLEARANCE)
    return xp.where(z < 0, angle, -angle)


def block(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """∭ dx dy dz / r from the station's level down to z."""
    west, east, south, north = rectangle
    depth = xp.maximum(abs(z), CLEARANCE)
    total = depth * _edge_terms(xp, rectangle, depth) - depth**2 / 2 * _solid_angle(xp, rectangle, depth)
    for sign, x, y in ((-1, west, south), (1, east, north)):
        total -= sign / 2 * x * abs(x) * _angle_change(xp, depth, south, north, abs(x))
        total -= sign / 2 * y * abs(y) * _angle_change(xp, depth, west, east, abs(y))
        for y_sign, corner_y in ((-1, south), (1, north)):
            # This is x y ln((z + r) / offset), written so that a distant corner keeps its digits.
            offset = xp.sqrt(x * x + corner_y * corner_y) + CLEARANCE
            excess = depth + depth**2 / (offset + xp.sqrt(offset**2 + depth**2))
            total += sign * y_sign * x * corner_y * xp.log1p(excess / offset)
    return total * (z / depth)


def inverse_root(xp: Any, square: Any) -> Any:
    """1 / √square. XLA turns a division by a root into an operation that takes a CPU four times as long in float64."""
    return xp.sqrt(1 / square)


def _edge_terms(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """[[ x ln(y + r) + y ln(x + r) ]]: a line integral along each of the four edges."""
    west, east, south, north = rectangle
    sides = east * _line_integral(xp, east, south, north, z) - west * _line_integral(xp, west, south, north, z)
    return sides + north * _line_integral(xp, north, west, east, z) - south * _line_integral(xp, south, west, east, z)


def _line_integral(xp: Any, x: Any, first: Any, last: Any, z: Any) -> Any:
    """∫ dy / r from `first` to `last`. Only |y| is ever added to r, so nothing cancels."""
    squared_offset = x * x + z * z

    def y_plus_r(y: Any) -> Any:
        total = abs(y) + xp.sqrt(squared_offset + y * y)
        return xp.where(y < 0, squared_offset / total, total)

    return xp.log(y_plus_r(last) / y_plus_r(first))


def _solid_angle(xp: Any, rectangle: Rectangle, z: Any) -> Any:
    """The solid angle of the rectangle, for z > 0."""
    west, east, south, north = rectangle
    return _angle_change(xp, east, south, north, z) - _angle_change(xp, west, south, north, z)


def _angle_change(xp: Any, x: Any, first: Any, last: Any, z: Any) -> Any:
    """The change in arctan(xy / zr) from y = `first` to y = `last`, as one arctangent of the difference."""
    low, high = (y * x * inverse_root(xp, x * x + y * y + z * z) for y in (first, last))
    return xp.arctan2(z * (high - low), z * z + high * low)
