"""Plain linear interpolation of scattered values, by barycentric coordinates on their Delaunay triangles."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid


def spreading(grid: Grid, x: Host, y: Host) -> Callable[[Host], Host]:
    """From values at these points to a map: planes over their triangles, and the nearest value beyond them."""
    points = np.c_[x - grid.x0, y - grid.y0]
    nodes = np.stack(grid.nodes(), axis=-1).reshape(-1, 2) - [grid.x0, grid.y0]
    _, nearest = KDTree(points).query(nodes)
    corners = np.tile(nearest[:, None], 3)
    shares = np.full((grid.size, 3), 1 / 3)
    with contextlib.suppress(QhullError):  # too few points, or all in a row
        triangles = Delaunay(points)
        found = triangles.find_simplex(nodes)
        inside = found >= 0
        affine = triangles.transform[found[inside]]
        first_two = np.einsum("nij,nj->ni", affine[:, :2], nodes[inside] - affine[:, 2])
        corners[inside] = triangles.simplices[found[inside]]
        shares[inside] = np.c_[first_two, 1 - first_two.sum(axis=1)]
    return lambda values: np.sum(values[corners] * shares, axis=1).reshape(grid.shape)
