"""A horizon in the making: a cut mesh whose vertices have moved in x, y and z."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.geometry.triangles import areas, best_of, covering
from jaxgeo.mesh import dsi
from jaxgeo.mesh.cutting import BORDER, CutMesh
from jaxgeo.mesh.fault_surfaces import FaultSurfaces
from jaxgeo.solvers.sparse import rows_matrix

HARD = 1e6  # the weight of a hard constraint, in the mesh's own stiffness
STRIDE = 3.0  # the furthest that a lip moves in one iteration, in the mesh's spacing
SQUEEZED = 0.2  # of its area in the plan, below which a triangle is stiffened


@dataclass(frozen=True, eq=False)
class Located:
    """Where each pick falls on the sheet. One that only faults' far sides lie near has the triangle −1."""

    triangle: Host
    shares: Host
    residuals: Host


@dataclass(frozen=True, eq=False)
class Sheet:
    mesh: CutMesh
    places: Host  # [vertices, 3]
    owners: Host  # the fault of each segment of the outline, or BORDER
    faults: FaultSurfaces
    step: float

    def locate(self, picks: Host) -> Located:
        """On the nearest triangle that no fault hides. Where a lip has yet to reach a pick, its plane stands in."""
        corners = self.places[self.mesh.triangles]
        found = Located(np.full(len(picks), -1), np.full((len(picks), 3), 1 / 3), np.full(len(picks), np.inf))
        for reach in (0, 2 * self.step):
            wanted = np.flatnonzero(found.triangle < 0)
            pick, triangle, shares = covering(corners, picks[wanted], reach)
            pick, inner = wanted[pick], np.maximum(shares, 0) + (0.05 if reach else 1e-6)
            targets = self.mesh.read(self.places, triangle, inner / inner.sum(axis=1, keepdims=True))
            costs = np.linalg.norm(targets - picks[pick], axis=1) + 0.2 * self.step * np.maximum(-shares.min(axis=1), 0)
            seen = np.flatnonzero(~self.faults.separate(picks[pick], targets) & (shares.min(axis=1) > -3))
            best = seen[best_of(pick[seen], costs[seen])]
            found.triangle[pick[best]], found.shares[pick[best]] = triangle[best], shares[best]
        there = found.triangle >= 0
        found.residuals[there] = picks[there, 2] - self.mesh.read(
            self.places[:, 2], found.triangle[there], found.shares[there]
        )
        return found

    def remeshed(self, mesh: CutMesh) -> "Sheet":
        return replace(self, mesh=mesh, places=self.mesh.read(self.places, *mesh.within(self.mesh)))

    def fitted(self, found: Located, weights: Host, trend: Host, reach: float) -> "Sheet":
        """The smoothest depths for these picks. Further than `reach` from them, a block follows the `trend`'s slope."""
        depths, size, used = self.places[:, 2], len(self.places), (weights > 0) & (found.triangle >= 0)
        rows = rows_matrix(self.mesh.triangles[found.triangle[used]], found.shares[used], size)
        curved, level = dsi.bending(self.mesh, self.places), dsi.stretching(self.mesh) / reach**2
        # A block without picks stays where it is.
        matrix = curved + level + sparse.eye_array(size) * 1e-3 * self.step**2 / reach**4
        move = dsi.least(
            matrix,
            level @ (trend - depths) - curved @ (depths - depths.mean()),
            rows,
            found.residuals[used],
            weights[used] / self.step**2,
        )
        return replace(self, places=np.c_[self.places[:, :2], depths + move])

    def opened(self) -> "Sheet":
        """With each lip moved along the sheet onto its fault, and the rest of the mesh following."""
        mesh, size, slope = self.mesh, len(self.places), dsi.slopes(self.mesh, self.places)
        vertex, normal, distance = self._tracks(slope, self.places)
        shifted, stiffness = self.places[:, :2] - mesh.plan, np.ones(len(mesh.triangles))
        if np.abs(distance).max() > 1e-4 * self.step:
            rows = rows_matrix(2 * vertex[:, None] + np.arange(2), normal, 2 * size)
            wanted = distance + np.sum(normal * shifted[vertex], axis=1)
            for _ in range(8):
                matrix = sparse.kron(dsi.stretching(mesh, stiffness), sparse.eye_array(2))
                matrix = matrix + 1e-9 * sparse.eye_array(2 * size)
                shifted = dsi.least(matrix, np.zeros(2 * size), rows, wanted, HARD / 100).reshape(-1, 2)
                ratio = areas((mesh.plan + shifted)[mesh.triangles]) / areas(mesh.plan[mesh.triangles])
                if ratio.min() > SQUEEZED / 2:
                    break
                stiffness *= np.where(ratio < SQUEEZED, 4, np.where(ratio < 2 * SQUEEZED, 2, 1))
        places = _slid(self.places, mesh.plan + shifted - self.places[:, :2], slope)
        for _ in range(2):  # the faults curve, so finish each lip on its own
            vertex, normal, distance = self._tracks(slope, places)
            grams, sides = np.zeros((size, 2, 2)), np.zeros((size, 2))
            np.add.at(grams, vertex, normal[:, :, None] * normal[:, None])
            np.add.at(sides, vertex, normal * np.clip(distance, -self.step / 20, self.step / 20)[:, None])
            places = _slid(places, np.linalg.solve(grams + 1e-6 * np.eye(2), sides[..., None])[..., 0], slope)
        return replace(self, places=places)

    def on_faults(self) -> tuple[Host, Host]:
        """Each pair of a vertex and a fault that it must lie on."""
        cut = self.owners != BORDER
        pairs = np.unique(np.c_[self.mesh.lips[cut].ravel(), self.owners[cut].repeat(4)], axis=0)
        return pairs[:, 0], pairs[:, 1]

    def flipped(self) -> int:
        return int(np.count_nonzero(areas(self.places[self.mesh.triangles]) <= 0))

    def _tracks(self, slope: Host, places: Host) -> tuple[Host, Host, Host]:
        """The lines in map view that vertices must slide onto: each one's vertex, unit normal and distance."""
        ends = self.mesh.lips[self.owners == BORDER].max(axis=1)
        across = np.eye(2)[np.abs(np.diff(self.mesh.plan[ends], axis=1))[:, 0].argmin(axis=1)].repeat(2, axis=0)
        edge = ends.ravel()
        back = np.sum(across * (self.mesh.plan[edge] - places[edge, :2]), axis=1)
        vertex, number = self.on_faults()
        if not vertex.size:
            return edge, across, back
        point, normal, _ = self.faults.nearest(places[vertex], number)
        direction = normal[:, :2] + normal[:, 2:] * slope[vertex]
        steepness = np.maximum(np.linalg.norm(direction, axis=1), 1e-9)
        distance = np.clip(
            np.sum(normal * (point - places[vertex]), axis=1) / steepness, -STRIDE * self.step, STRIDE * self.step
        )
        return np.r_[edge, vertex], np.r_[across, direction / steepness[:, None]], np.r_[back, distance]


def _slid(places: Host, move: Host, slope: Host) -> Host:
    return places + np.c_[move, np.sum(move * slope, axis=1)]
