"""Gridding on a triangulation of the picks themselves, which faults cut."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.mesh.cutting import CutMesh, Outline
from jaxgeo.mesh.dsi import slopes
from jaxgeo.solvers.tridiagonal import solve_sparse

MAX_VERTICES = 500_000


class Triangulation:
    """Positions are from the grid's first node. Corners on the border and on faults take means of their neighbours."""

    def __init__(self, cuts: Cuts, picks: Picks) -> None:
        self._grid = grid = cuts.grid
        self._cell = np.array([grid.dx, grid.dy])
        # A rim keeps picks on the grid's edge off the outline. Faults that reach the edge must cross it.
        self._rim, size = 1e-4 * self._cell, self._cell * (np.array([grid.nx, grid.ny]) - 1)
        points = grid.positions(picks.x, picks.y) * self._cell + self._rim
        lines = [*(cuts.segments * self._cell + self._rim)]
        self.outline = Outline.of(size + 2 * self._rim, lines, max(np.sqrt(size.prod() / len(picks)), self._cell.max()))
        self.inner, self.mesh = points, CutMesh.of(self.outline, points)

        pick, (one, other) = self.mesh.origins - len(self.outline.points), self.mesh.edges().T
        lengths = np.linalg.norm(self.mesh.plan[one] - self.mesh.plan[other], axis=1)
        self.lengths = lengths[(pick[one] >= 0) & (pick[other] >= 0)]
        links = sparse.coo_array((lengths**-2.0, (one, other)), (pick.size,) * 2).tocsr()
        links, free = links + links.T, pick < 0
        # Where faults wall off every pick, the nearest one stands in.
        self.values = picks.value[np.where(free, KDTree(points).query(self.mesh.plan)[1], pick)]
        matrix = (sparse.diags_array(links.sum(axis=1) + 1e-8 / size.max() ** 2) - links).tocsr()[free][:, free]
        pull = links @ self.values - links.sum(axis=1) * self.values
        self.values[free] += solve_sparse(matrix, pull[free])[0]
        self.values = np.clip(self.values, picks.value.min(), picks.value.max())

    def split(self, longest: float, insist: bool) -> bool:
        """Halve the edges that are longer than this and triangulate again, if there are any.

        If that would make too many vertices, stop, or with `insist` refuse.
        """
        old, outline = self.mesh, self.outline
        triangle, corner = np.divmod(old.hinges, 3)
        four = np.c_[old.triangles[triangle, corner], old.triangles[triangle, (corner + 2) % 3]]
        long = np.linalg.norm(old.plan[four[:, 0]] - old.plan[four[:, 1]], axis=1) > longest
        halved = np.linalg.norm(np.diff(outline.points[outline.segments], axis=1)[:, 0], axis=1) > longest
        if not (long.any() or halved.any()):
            return False
        if len(old.plan) + long.sum() > MAX_VERTICES:
            if not insist:
                remark(f"Edges longer than {longest:.4g} remain, since the mesh is at its limit")
                return False
            raise InputError(f"edges of {longest:g} need more than {MAX_VERTICES:,} vertices; allow longer ones")
        middles = old.plan[four[long, :2]].mean(axis=1)
        weights = 1 / np.sum((old.plan[four[long]] - middles[:, None]) ** 2, axis=2)
        values = np.average(self.values[four[long]], axis=1, weights=weights) if long.any() else np.empty(0)
        clear = outline.clearance(middles) > 1e-3 * self._rim.min()

        new, (first, last) = len(outline.points) + np.arange(halved.sum()), outline.segments[halved].T
        points = np.r_[outline.points, outline.points[outline.segments[halved]].mean(axis=1)]
        owners = np.r_[outline.owners[~halved], outline.owners[halved], outline.owners[halved]]
        self.outline = Outline(points, np.r_[outline.segments[~halved], np.c_[first, new], np.c_[new, last]], owners)
        known, self.inner = len(points) + len(self.inner), np.r_[self.inner, middles[clear]]
        self.mesh = CutMesh.of(self.outline, self.inner)
        self.values, added = old.read(self.values, *self.mesh.within(old)), self.mesh.origins >= known
        self.values[added] = values[clear][self.mesh.origins[added] - known]
        return bool(clear.any() or halved.any())

    def linear(self) -> Host:
        return self.mesh.read(self.values, *self.mesh.locate(self._nodes())).reshape(self._grid.shape)

    def taylor(self) -> Host:
        """The tangent planes of a triangle's corners, blended."""
        nodes, slope = self._nodes(), slopes(self.mesh, np.c_[self.mesh.plan, self.values])
        triangle, shares = self.mesh.locate(nodes)
        corners = self.mesh.triangles[triangle]
        places, bubble = self.mesh.plan[corners], shares.prod(axis=1, keepdims=True)
        # Cubic Hermite weights keep each corner's slope, so there are no peaks at the picks, and a plane stays one.
        arms = shares[..., None] ** 2 * (nodes[:, None] - places)
        arms += 1.5 * bubble[..., None] * (places.mean(axis=1, keepdims=True) - places)
        weights = shares**2 * (3 - 2 * shares) + 2 * bubble
        blended = weights * self.values[corners] + np.sum(slope[corners] * arms, axis=2)
        return blended.sum(axis=1).reshape(self._grid.shape)

    def _nodes(self) -> Host:
        return np.indices(self._grid.shape)[::-1].reshape(2, -1).T * self._cell + self._rim
