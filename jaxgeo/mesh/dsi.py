"""Discrete smooth interpolation on triangles: of depth, and of the sideways shift that opens the faults."""

import numpy as np
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.geometry.triangles import areas, gradients
from jaxgeo.mesh.cutting import CutMesh
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.solvers.tridiagonal import solve_sparse


def bending(mesh: CutMesh, places: Host) -> Matrix:
    """The Hessian of the squared kinks along the hinges, which approximates ∫ curvature² and is zero for a plane."""
    corners, (triangle, corner) = places[mesh.triangles][..., :2], np.divmod(mesh.hinges, 3)
    hinge = corners[triangle[:, 0], (corner[:, 0] + 1) % 3] - corners[triangle[:, 0], corner[:, 0]]
    kinks = np.einsum("hsck,hk->hsc", gradients(corners)[triangle], hinge[:, ::-1] * [-1, 1]) * [[1], [-1]]
    rows = rows_matrix(mesh.triangles[triangle].reshape(-1, 6), kinks.reshape(-1, 6), len(places))
    # A sliver's kinks are huge. Capping their weight keeps the matrix within reach of its factorization.
    size = np.abs(areas(corners))
    weights = np.minimum(1 / size[triangle].sum(axis=1), 1e6 / np.median(size) / np.sum(kinks**2, axis=(1, 2)))
    return rows.T @ sparse.diags_array(weights) @ rows


def stretching(mesh: CutMesh, stiffness: Host | float = 1.0) -> Matrix:
    """The Hessian of ∫ stiffness · slope² over the plan."""
    corners = mesh.plan[mesh.triangles]
    rows = rows_matrix(
        mesh.triangles.repeat(2, axis=0), gradients(corners).swapaxes(1, 2).reshape(-1, 3), len(mesh.plan)
    )
    return rows.T @ sparse.diags_array((stiffness * areas(corners)).repeat(2)) @ rows


def least(matrix: Matrix, force: Host, rows: Matrix, values: Host, weights: Host | float) -> Host:
    """The x that minimizes ½ xᵀ matrix x − force·x + ½ Σ weights (rows x − values)²."""
    weighted = rows.T @ sparse.diags_array(np.broadcast_to(weights, values.shape).astype(float))
    return solve_sparse(matrix + weighted @ rows, force + weighted @ values)[0]


def slopes(mesh: CutMesh, places: Host) -> Host:
    """Of depth at each vertex: the mean over its triangles, by area."""
    corners = places[mesh.triangles]
    size, slope = np.abs(areas(corners)), np.einsum("tck,tc->tk", gradients(corners), corners[..., 2])
    around = rows_matrix(mesh.triangles, np.tile(size[:, None], 3), len(places)).T
    return around @ slope / np.maximum(around.sum(axis=1), 1e-300)[:, None]
