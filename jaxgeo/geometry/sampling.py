"""Reading a gridded surface between its nodes, on one side of every fault.

In a cell without faults the value is bilinear. Elsewhere it is that of a plane, fitted by weighted least squares to
four nodes that the point p can see. For nodes at x[i] with weights w[i] that sum to 1, the share of each is

    w[i] (1 + (x[i] − c)ᵀ C⁺ (p − c)),   c = Σ w x,   C = Σ w (x − c)(x − c)ᵀ

Along a line of nodes, the pseudo-inverse C⁺ leaves the plane level across the line.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host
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
        nodes[faulted], weights[faulted] = _one_sided(np, cuts, points[faulted], cell[faulted], last)
    return nodes[..., 1] * grid.nx + nodes[..., 0], weights


def traced_sampling(cuts: Cuts, x: Array, y: Array) -> tuple[Array, Array]:
    """`sampling` as a JAX function of the places, on a grid that is not rotated.

    On a row or a column of nodes, the derivative is that toward the north or the east.
    """
    grid = cuts.grid
    last = np.array([grid.nx, grid.ny]) - 1
    points = jnp.stack([(x - grid.x0) / grid.dx, (y - grid.y0) / grid.dy], axis=1)
    points += lax.stop_gradient(jnp.where(abs(points - points.round()) < _ON_NODE, points.round() - points, 0))
    points = jnp.where(points < 0, 0, jnp.where(points > last, last, points))
    cell = jnp.minimum(points.astype(int), last - 1)
    nodes = cell[:, None] + _CORNERS
    fractions = (points - cell)[:, None]
    weights = jnp.where(_CORNERS, fractions, 1 - fractions).prod(axis=2)
    if cuts.cells.any():
        faulted = jnp.asarray(cuts.cells)[cell[:, 1], cell[:, 0]]
        visible, shares = _one_sided(jnp, cuts, points, cell, last)
        nodes = jnp.where(faulted[:, None, None], visible, nodes)
        weights = jnp.where(faulted[:, None], shares, weights)
    return (nodes[..., 1] * grid.nx + nodes[..., 0]).astype(np.int32), weights


def sample(cuts: Cuts, surface: Host, x: Host, y: Host) -> Host:
    """The surface at each point; NaN beyond the grid, and where faults wall the point off."""
    nodes, weights = sampling(cuts, x, y)
    seen = cuts.grid.contains(x, y) & weights.any(axis=1)
    return np.where(seen, (surface.ravel()[nodes] * weights).sum(axis=1), np.nan)


def _one_sided(xp: Any, cuts: Cuts, points: Any, cell: Any, last: Host) -> tuple[Any, Any]:
    """The nodes and the shares of the plane, by NumPy or by JAX."""
    nodes, distance = _visible_nodes(xp, cuts, points, cell, last)
    weights = (1 / (distance + _SOFTENING)) ** 2
    total = weights.sum(axis=1, keepdims=True)
    weights /= xp.where(total > 0, total, 1)
    centre = (weights[..., None] * nodes).sum(axis=1)
    offsets = nodes - centre[:, None]
    covariance = (weights[..., None, None] * offsets[..., None] * offsets[..., None, :]).sum(axis=1)
    collinear = max(_COLLINEAR, 10 * float(np.finfo(points.dtype).eps))
    is_spread = (weights > 0).sum(axis=1) >= 2
    inverse = xp.linalg.pinv(covariance * is_spread[:, None, None], rtol=collinear, hermitian=True)
    tilt = (inverse * (points - centre)[:, None]).sum(axis=2)
    return xp.clip(nodes, 0, last), weights * (1 + (offsets * tilt[:, None]).sum(axis=2))


def _visible_nodes(xp: Any, cuts: Cuts, points: Any, cell: Any, last: Host) -> tuple[Any, Any]:
    """Four nodes near each point, and their distances. Those that it cannot see are infinitely far."""
    nodes = cell[:, None] + _AROUND
    sights = xp.repeat(points, len(_AROUND), axis=0), nodes.reshape(-1, 2).astype(float)
    behind_fault = cuts.separate(*sights) if xp is np else _cross(cuts.segments, *sights)
    off_grid = ((nodes < 0) | (nodes > last)).any(axis=2)
    hidden = behind_fault.reshape(len(points), -1) | off_grid
    square = ((nodes - points[:, None]) ** 2).sum(axis=2)
    distance = xp.sqrt(xp.where(square > 0, square, 1)) * (square > 0)  # so that it has a derivative at zero
    distance = xp.where(hidden, np.inf, distance)
    order = xp.argsort(distance, axis=1, stable=True)

    # Four nodes in a row fix no plane, so the fourth is the nearest one off the line of the first two.
    steps = xp.asarray(_AROUND)[order] - xp.asarray(_AROUND)[order[:, :1]]
    off_line = steps[..., 0] * steps[:, 1:2, 1] != steps[..., 1] * steps[:, 1:2, 0]
    fourth = xp.where(off_line[:, :4].any(axis=1), 3, xp.maximum(off_line.argmax(axis=1), 3))
    chosen = xp.column_stack([order[:, :3], order[np.arange(len(order)), fourth]])
    return xp.take_along_axis(nodes, chosen[..., None], axis=1), xp.take_along_axis(distance, chosen, axis=1)


def _cross(segments: Host, starts: Array, ends: Array) -> Array:
    """`Cuts.separate` in JAX: two segments cross if the ends of each lie on opposite sides of the other."""

    def is_left(point: Any, first: Any, last: Any) -> Array:
        along = last - first
        toward = point - first
        return along[..., 0] * toward[..., 1] > along[..., 1] * toward[..., 0]

    sight = starts[:, None], ends[:, None]
    fault = jnp.asarray(segments[:, 0]), jnp.asarray(segments[:, 1])
    straddles_fault = is_left(sight[0], *fault) != is_left(sight[1], *fault)
    straddles_sight = is_left(fault[0], *sight) != is_left(fault[1], *sight)
    return (straddles_fault & straddles_sight).any(axis=1)
