"""Plain linear interpolation of scattered values."""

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
    corners, shares = np.tile(KDTree(points).query(nodes)[1][:, None], 3), np.full((grid.size, 3), 1 / 3)
    with contextlib.suppress(QhullError):  # too few points, or all in a row
        triangles = Delaunay(points)
        found = triangles.find_simplex(nodes)
        inside, maps = found >= 0, triangles.transform[found[found >= 0]]
        two = np.einsum("nij,nj->ni", maps[:, :2], nodes[inside] - maps[:, 2])
        corners[inside], shares[inside] = triangles.simplices[found[inside]], np.c_[two, 1 - two.sum(axis=1)]
    return lambda values: np.sum(values[corners] * shares, axis=1).reshape(grid.shape)
