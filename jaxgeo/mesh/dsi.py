"""Discrete smooth interpolation (DSI; Mallet 1989) on triangles: of depth, and of the shift that opens the faults.

A function z is linear on each triangle. Its two energies, each a term, are

    bending    = ½ Σ over hinges     (length · jump of the slope across the hinge)² / area of its two triangles
    stretching = ½ Σ over triangles  stiffness · area · |∇z|²
"""

import numpy as np
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo._floats import TINY
from jaxgeo.geometry.triangles import areas, gradients
from jaxgeo.mesh.cutting import CutMesh
from jaxgeo.solvers.sparse import rows_matrix
from jaxgeo.terms.equations import LinearEquations

# A sliver's kinks are huge. Capping their stiffness, at this many times that of a usual hinge, keeps the matrix within
# reach of its factorization.
_STIFFEST_HINGE = 1e6


def bending(mesh: CutMesh, places: Host) -> LinearEquations:
    """The squared kinks along the hinges, which approximate ∫ curvature² and are zero for a plane."""
    corners = places[mesh.triangles][..., :2]
    triangle, corner = np.divmod(mesh.hinges, 3)
    along_hinge = corners[triangle[:, 0], (corner[:, 0] + 1) % 3] - corners[triangle[:, 0], corner[:, 0]]
    across_hinge = along_hinge[:, ::-1] * [-1, 1]
    # [hinges, 2 triangles, 3 corners]: each corner's part in the slope of the one less that of the other.
    kinks = np.einsum("hsck,hk->hsc", gradients(corners)[triangle], across_hinge) * [[1], [-1]]
    rows = rows_matrix(mesh.triangles[triangle].reshape(-1, 6), kinks.reshape(-1, 6), len(places))
    area = np.abs(areas(corners))
    cap = _STIFFEST_HINGE / np.median(area) / np.sum(kinks**2, axis=(1, 2))
    weights = np.minimum(1 / area[triangle].sum(axis=1), cap)
    return LinearEquations.of(rows, weights=weights)


def stretching(mesh: CutMesh, stiffness: Host | float = 1.0, rest: Host | None = None) -> LinearEquations:
    """∫ stiffness · slope² over the plan, of a function's departure from `rest`, which is zero by default.

    The function has the shape of `rest`: `[vertices]`, or `[vertices, components]`.
    """
    rest = np.zeros(len(mesh.plan)) if rest is None else rest
    components = rest.size // len(mesh.plan)
    corners = mesh.plan[mesh.triangles]
    factors = gradients(corners).swapaxes(1, 2).reshape(-1, 3)  # a row for the x and the y slope of each triangle
    rows = rows_matrix(mesh.triangles.repeat(2, axis=0), factors, len(mesh.plan))
    rows = sparse.kron(rows, sparse.eye_array(components), "csr")
    return LinearEquations.of(rows, rows @ rest.ravel(), (stiffness * areas(corners)).repeat(2 * components))


def slopes(mesh: CutMesh, places: Host) -> Host:
    """Of depth at each vertex: the mean over its triangles, by area."""
    corners = places[mesh.triangles]
    area = np.abs(areas(corners))
    slope = np.einsum("tck,tc->tk", gradients(corners), corners[..., 2])
    around = rows_matrix(mesh.triangles, np.tile(area[:, None], 3), len(places)).T
    return around @ slope / np.maximum(around.sum(axis=1), TINY)[:, None]
