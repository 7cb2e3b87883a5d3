"""Reading a gridded surface between its nodes, on one side of every fault.

In a cell without faults the value is bilinear. Elsewhere it is that of a plane, fitted by weighted least squares to
four nodes that the point p can see. For nodes at x[i] with weights w[i] that sum to 1, the share of each is

    w[i] (1 + (x[i] − c)ᵀ C⁺ (p − c)),   c = Σ w x,   C = Σ w (x − c)(x − c)ᵀ

Along a line of nodes, the pseudo-inverse C⁺ leaves the plane level across the line.
"""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo._floats import TINY
from jaxgeo.geometry.faults import Cuts

_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])  # of a cell, as steps in columns and rows
_AROUND = np.stack(np.meshgrid(np.arange(-1, 3), np.arange(-1, 3)), axis=-1).reshape(-1, 2)  # and the 4 × 4 nodes
_ON_NODE = 1e-10  # cells: a point that only rounding moved off a row or a column is put back on it
_SOFTENING = 0.01  # cells, added to distances so that the weight of a node under the point stays finite
_COLLINEAR = 1e-9  # the ratio of the eigenvalues of C below which nodes lie in a line


def sampling(cuts: Cuts, x: Host, y: Host) -> tuple[Host, Host]:
    """Four flat node numbers and four weights for each point in the grid.

    The weights are bilinear in a cell without faults. Elsewhere they fit a plane to the nearest nodes that
    the point can see. They sum to one, or are all zero for a point that faults wall off from every node.
    """
    grid = cuts.grid
    last = np.array([grid.nx, grid.ny]) - 1
    points = np.clip(grid.positions(x, y), 0, last)
    points = np.where(np.abs(points - points.round()) < _ON_NODE, points.round(), points)
    cell = np.minimum(points.astype(int), last - 1)
    nodes = cell[:, None] + _CORNERS
    weights = (1 - np.abs(points[:, None] - nodes)).prod(axis=2)
    faulted = cuts.cells[cell[:, 1], cell[:, 0]] & (weights.max(axis=1) < 1)
    if faulted.any():
        nodes[faulted], weights[faulted] = _one_sided(cuts, points[faulted], cell[faulted], last)
    return nodes[..., 1] * grid.nx + nodes[..., 0], weights


def sample(cuts: Cuts, surface: Host, x: Host, y: Host) -> Host:
    """The surface at each point; NaN beyond the grid, and where faults wall the point off."""
    nodes, weights = sampling(cuts, x, y)
    seen = cuts.grid.contains(x, y) & weights.any(axis=1)
    return np.where(seen, (surface.ravel()[nodes] * weights).sum(axis=1), np.nan)


def _one_sided(cuts: Cuts, points: Host, cell: Host, last: Host) -> tuple[Host, Host]:
    """The nodes and the shares of the plane."""
    nodes, distance = _visible_nodes(cuts, points, cell, last)
    weights = 1 / (distance + _SOFTENING) ** 2
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), TINY)
    centre = np.einsum("pn,pnk->pk", weights, nodes)
    offsets = nodes - centre[:, None]
    covariance = np.einsum("pn,pnk,pnl->pkl", weights, offsets, offsets)
    inverse = np.linalg.pinv(covariance, rcond=_COLLINEAR, hermitian=True)
    inverse[(weights > 0).sum(axis=1) < 2] = 0
    shares = weights * (1 + np.einsum("pnk,pkl,pl->pn", offsets, inverse, points - centre))
    return np.clip(nodes, 0, last), shares


def _visible_nodes(cuts: Cuts, points: Host, cell: Host, last: Host) -> tuple[Host, Host]:
    """Four nodes near each point, and their distances. Those that it cannot see are infinitely far."""
    nodes = cell[:, None] + _AROUND
    behind_fault = cuts.separate(np.repeat(points, len(_AROUND), axis=0), nodes.reshape(-1, 2).astype(float))
    off_grid = ((nodes < 0) | (nodes > last)).any(axis=2)
    hidden = behind_fault.reshape(len(points), -1) | off_grid
    distance = np.where(hidden, np.inf, np.linalg.norm(nodes - points[:, None], axis=2))
    order = np.argsort(distance, axis=1, kind="stable")

    # Four nodes in a row fix no plane, so the fourth is the nearest one off the line of the first two.
    steps = _AROUND[order] - _AROUND[order[:, :1]]
    off_line = steps[..., 0] * steps[:, 1:2, 1] != steps[..., 1] * steps[:, 1:2, 0]
    fourth = np.where(off_line[:, :4].any(axis=1), 3, np.maximum(off_line.argmax(axis=1), 3))
    chosen = np.c_[order[:, :3], order[np.arange(len(order)), fourth]]
    return np.take_along_axis(nodes, chosen[..., None], axis=1), np.take_along_axis(distance, chosen, axis=1)
