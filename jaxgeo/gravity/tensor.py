"""The gradient tensor of a vertical rectangular column.

Mass of density ρ below depth z gives the tensor G ρ K(z), with x east, y north and z down, all from the station.
K is a signed sum over the rectangle's corners of (Nagy, Papp and Benedek 2000)

    Kxx = atan(yz / xr)    Kyy = atan(xz / yr)    Kzz = atan(xy / zr)
    Kxy = −asinh(z / √(x² + y²))    Kxz = −asinh(y / √(x² + z²))    Kyz = −asinh(x / √(y² + z²)).

Terms that do not depend on z are left out, since the jumps of density down a column sum to zero. Each quantity comes in
three forms: the `step` K, its derivative with depth, the `slope`, and its integral over depth, the `ramp`. Every
function returns the six `COMPONENTS`, and runs on NumPy or on JAX, as `xp` says.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.gravity.prism import CLEARANCE, Rectangle, inverse_root

COMPONENTS = ("gxx", "gxy", "gxz", "gyy", "gyz", "gzz")
Six = list[Any]


def weights_along(one: Host, other: Host) -> Host:
    """Those of the six `COMPONENTS` in the derivative along two directions, each of x, y and z."""
    products = np.outer(one, other)
    return np.asarray((products + products.T - np.diag(products.diagonal()))[np.triu_indices(3)])


def over_corners(xp: Any, corner: Callable[..., Six], rectangle: Rectangle, z: Any) -> Six:
    """The value for a column, from a function of one corner."""
    west, east, south, north, z = (_cleared(xp, length) for length in (*rectangle, z))
    corners = [corner(xp, x, y, z) for x, y in ((east, north), (west, north), (east, south), (west, south))]
    return [ne - nw - se + sw for ne, nw, se, sw in zip(*corners, strict=True)]


def _cleared(xp: Any, length: Any) -> Any:
    """A station exactly on a plane counts as just above it, or just west or south of it."""
    return xp.where(abs(length) < CLEARANCE, length + 2 * CLEARANCE, length)


def corner_step(xp: Any, x: Any, y: Any, z: Any) -> Six:
    """K at one corner."""
    r = xp.sqrt(x * x + y * y + z * z)

    def angle(normal: Any, one: Any, other: Any) -> Any:
        return xp.arctan(one * other / (normal * r))

    def line(along: Any, one: Any, other: Any) -> Any:
        return xp.sign(along) * xp.log((abs(along) + r) * inverse_root(xp, one * one + other * other))

    return [angle(x, y, z), -line(z, x, y), -line(y, x, z), angle(y, x, z), -line(x, y, z), angle(z, x, y)]


def corner_slope(xp: Any, x: Any, y: Any, z: Any) -> Six:
    """dK/dz at one corner. The last component follows from Laplace's equation."""
    r = xp.sqrt(x * x + y * y + z * z)
    of_x = y / (r * (x * x + z * z))
    of_y = x / (r * (y * y + z * z))
    return [x * of_x, -1 / r, z * of_x, y * of_y, z * of_y, -x * of_x - y * of_y]


def corner_ramp(xp: Any, x: Any, y: Any, z: Any) -> Six:
    """∫ K dz at one corner, by parts."""
    xx, xy, xz, yy, yz, zz = corner_step(xp, x, y, z)
    r = xp.sqrt(x * x + y * y + z * z)
    return [
        z * xx - x * xz,
        z * xy + r,
        z * xz + x * xx + y * xy,
        z * yy - y * yz,
        z * yz + y * yy + x * xy,
        z * zz + x * xz + y * yz,
    ]
