"""Reading a gridded surface between its nodes, on one side of every fault."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts

_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_AROUND = np.stack(np.meshgrid(np.arange(-1, 3), np.arange(-1, 3)), axis=-1).reshape(-1, 2)


def sampling(cuts: Cuts, x: Host, y: Host) -> tuple[Host, Host]:
    """Four flat node numbers and four weights for each point in the grid.

    The weights are bilinear in a cell without faults. Elsewhere they fit a plane to the nearest nodes that
    the point can see. They sum to one, or are all zero for a point that faults wall off from every node.
    """
    grid = cuts.grid
    last = np.array([grid.nx, grid.ny]) - 1
    points = np.clip(grid.positions(x, y), 0, last)
    points = np.where(np.abs(points - points.round()) < 1e-10, points.round(), points)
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
    nodes = cell[:, None] + _AROUND
    hidden = cuts.separate(np.repeat(points, len(_AROUND), axis=0), nodes.reshape(-1, 2).astype(float))
    hidden = hidden.reshape(len(points), -1) | ((nodes < 0) | (nodes > last)).any(axis=2)
    distance = np.where(hidden, np.inf, np.linalg.norm(nodes - points[:, None], axis=2))
    order = np.argsort(distance, axis=1, kind="stable")
    # Four nodes in a row fix no plane, so the fourth is the nearest one off the line of the first two.
    arms = _AROUND[order] - _AROUND[order[:, :1]]
    off_line = arms[..., 0] * arms[:, 1:2, 1] != arms[..., 1] * arms[:, 1:2, 0]
    fourth = np.where(off_line[:, :4].any(axis=1), 3, np.maximum(off_line.argmax(axis=1), 3))
    nearest = np.c_[order[:, :3], order[np.arange(len(order)), fourth]]
    nodes = np.take_along_axis(nodes, nearest[..., None], axis=1)
    closeness = 1 / (np.take_along_axis(distance, nearest, axis=1) + 0.01) ** 2
    closeness /= np.maximum(closeness.sum(axis=1, keepdims=True), 1e-300)
    # A weighted plane passes through the weighted centre. Along a line of nodes it is level across the line.
    centre = np.einsum("pn,pnk->pk", closeness, nodes)
    arms = nodes - centre[:, None]
    spread = np.linalg.pinv(np.einsum("pn,pnk,pnl->pkl", closeness, arms, arms), rcond=1e-9, hermitian=True)
    spread[(closeness > 0).sum(axis=1) < 2] = 0
    weights = closeness * (1 + np.einsum("pnk,pkl,pl->pn", arms, spread, points - centre))
    return np.clip(nodes, 0, last), weights
