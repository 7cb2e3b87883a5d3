"""Triangulated surfaces, and finding points on them in map view."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo._floats import TINY
from jaxgeo._reprs import brief_repr
from jaxgeo.errors import InputError

_ROUNDING = 1e-9  # of a triangle's size: a point that is outside it by less lies on its edge
_DEGENERATE = 1e-6  # barycentric coordinates that miss a sum of 1 by this much are of a triangle without area


@dataclass(frozen=True, init=False, eq=False)
class Mesh:
    """A triangulated surface: a fault, or a horizon that a grid cannot hold.

    Parameters
    ----------
    vertices : array_like, shape (n, 3)
        The x, y and depth of each vertex. Depth is positive down.
    triangles : array_like of int, shape (m, 3)
        The three vertices of each triangle, counted from 0.
    name : str, default ""
        It appears in files, tables and messages.

    Attributes
    ----------
    vertices, triangles : ndarray
        As given, in floats and in integers.
    name : str
        As given.

    See Also
    --------
    read_meshes, write_meshes, fit_horizon

    Examples
    --------
    A plane fault that dips east at 45 degrees:

    >>> corners = [(0, 0, 500), (0, 900, 500), (800, 0, 1300), (800, 900, 1300)]
    >>> fault = jg.Mesh(corners, [(0, 1, 2), (1, 3, 2)], "main")
    >>> fault.triangles.shape
    (2, 3)
    """

    vertices: Host
    triangles: Host
    name: str

    __repr__ = brief_repr

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike, name: str = "") -> None:
        points = np.asarray(vertices, float)
        corners = np.asarray(triangles)
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise InputError(f"the vertices of mesh {name!r} must be an (n, 3) array of finite numbers")
        if corners.shape[1:] != (3,) or corners.dtype.kind not in "iu" or not corners.size:
            raise InputError(f"the triangles of mesh {name!r} must be an (m, 3) array of whole numbers")
        if corners.min() < 0 or corners.max() >= len(points):
            raise InputError(f"the triangles of mesh {name!r} must number its {len(points)} vertices from 0")
        vars(self).update(vertices=points, triangles=corners.astype(int), name=name)


def cross(one: Host, other: Host) -> Host:
    """Of vectors in the plane."""
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def areas(corners: Host) -> Host:
    """Of `[..., 3, 2 or more]` corners in map view; positive if they run anticlockwise."""
    return cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]) / 2


def barycentric(corners: Host, points: Host) -> Host:
    """The share of each of a triangle's three corners in a point, in map view."""
    to_corners = corners[..., :2] - points[..., None, :2]
    opposite_areas = cross(np.roll(to_corners, -1, axis=-2), np.roll(to_corners, -2, axis=-2))
    total = opposite_areas.sum(axis=-1, keepdims=True)
    return opposite_areas / np.where(total == 0, TINY, total)


def gradients(corners: Host) -> Host:
    """`[triangles, 3, 2]`: the slope in map view of the function that is 1 at each corner and 0 at the others."""
    sides = np.roll(corners[..., :2], -2, axis=1) - np.roll(corners[..., :2], -1, axis=1)
    size = 2 * areas(corners)
    return sides[..., ::-1] * [-1, 1] / np.where(size == 0, np.inf, size)[:, None, None]


def covering(corners: Host, points: Host, reach: float = 0.0) -> tuple[Host, Host, Host]:
    """Each pair of a point and a triangle that holds it, and the point's shares. With a `reach`, near ones too."""
    low = corners[..., :2].min(axis=1)
    high = corners[..., :2].max(axis=1)
    margin = reach + _ROUNDING * np.max(high - low)
    around_points = shapely.box(*(points[:, :2] - margin).T, *(points[:, :2] + margin).T)
    point, triangle = shapely.STRtree(shapely.box(*low.T, *high.T)).query(around_points)
    shares = barycentric(corners[triangle], points[point])
    has_area = np.abs(shares.sum(axis=1) - 1) < _DEGENERATE
    is_inside = shares.min(axis=1) > -_ROUNDING
    kept = has_area & (is_inside | (reach > 0))
    return point[kept], triangle[kept], shares[kept]


def best_of(groups: Host, costs: Host) -> Host:
    """For each group that occurs, in order, the index of its cheapest member."""
    order = np.lexsort((costs, groups))
    return order[np.unique(groups[order], return_index=True)[1]]
