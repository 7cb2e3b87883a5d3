"""The first sheet: a trend through the picks, cut where the faults pass through it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import count, warn
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.mesh.cutting import BORDER, CutMesh, Outline
from jaxgeo.mesh.fault_surfaces import FaultSurfaces
from jaxgeo.mesh.sheet import Sheet

CLEAR = 0.45  # of the spacing: a free vertex this near to the outline or to a pick gives way


@dataclass(frozen=True, eq=False)
class Layout:
    outline: Outline
    lattice: Host
    trend: Callable[[Host], Host]
    sheet: Sheet

    @classmethod
    def of(cls, picks: Host, size: Host, meshes: Sequence[Mesh], origin: Host, step: float) -> "Layout":
        faults, trend = FaultSurfaces(meshes, origin, step), _trend(picks, size)
        traces = faults.traces(trend)
        outline = Outline.of(size, _reaching([line for _, line in traces], size, step), step, tidy=True)
        owners = np.array([*(number for number, _ in traces), BORDER])[outline.owners]
        if missing := sorted(set(range(len(meshes))) - set(owners)):
            names = ", ".join(repr(meshes[k].name or k) for k in missing[:5])
            warn(
                f"left out {count(len(missing), 'fault')} that the horizon misses or barely meets: "
                f"{names}. Are the faults in the picks' coordinates, with the same direction positive?"
            )
        row, column = np.mgrid[: size[1] / step / np.sqrt(0.75), : size[0] / step]
        lattice = step * np.c_[(column + row % 2 / 2).ravel(), np.sqrt(0.75) * row.ravel()]
        lattice = lattice[(lattice < size).all(axis=1) & (outline.clearance(lattice) > CLEAR * step)]
        mesh = CutMesh.of(outline, lattice)
        return cls(outline, lattice, trend, Sheet(mesh, np.c_[mesh.plan, trend(mesh.plan)], owners, faults, step))

    def with_vertices(self, plan: Host) -> CutMesh:
        """With a vertex at each of these places, unless it would make a sliver. A free vertex nearby moves there."""
        step, size = self.sheet.step, self.outline.points.max(axis=0)
        plan = plan[(plan > 0).all(axis=1) & (plan < size).all(axis=1) & (self.outline.clearance(plan) > 0.15 * step)]
        plan = np.delete(plan, KDTree(plan).query_pairs(0.05 * step, output_type="ndarray")[:, 1], axis=0)
        free = self.lattice[KDTree(plan).query(self.lattice)[0] > CLEAR * step] if len(plan) else self.lattice
        return CutMesh.of(self.outline, np.r_[free, plan])


def _trend(picks: Host, size: Host) -> Callable[[Host], Host]:
    """A stiff spline through the means of groups of picks, which runs between the two sides of each fault."""
    cells = int(np.clip(np.sqrt(len(picks) / 8), 1, 16))
    group = np.unique((picks[:, :2] / size.max() * cells).astype(int), axis=0, return_inverse=True)[1]
    means = np.stack([np.bincount(group, column) / np.bincount(group) for column in picks.T], axis=1)
    means = (
        means
        if len(means) > 3 and np.linalg.matrix_rank(means[:, :2] - means[0, :2], 0.05 * size.min()) == 2
        else picks[:: len(picks) // 300 + 1]
    )
    flat = np.linalg.matrix_rank(means[:, :2] - means[0, :2], 1e-6 * size.max()) < 2
    kernel = "linear" if flat else "thin_plate_spline"
    spline = RBFInterpolator(means[:, :2] / size.max(), means[:, 2], kernel=kernel, smoothing=1 / cells**2)
    return lambda points: spline(np.clip(points, 0, size) / size.max()) if len(points) else np.empty(0)


def _reaching(lines: list[Host], size: Host, step: float) -> list[Host]:
    """Prolong the ends that stop just short of another fault or of the border."""
    lines = [shapely.get_coordinates(shapely.simplify(shapely.LineString(line), step / 20)) for line in lines]
    others, found = np.array([*map(shapely.LineString, lines), shapely.box(0, 0, *size).boundary]), []
    for number, line in enumerate(lines):
        for _ in range(2):
            direction = (line[-1] - line[-2]) / max(np.linalg.norm(line[-1] - line[-2]), 1e-300)
            further = line[-1] + step * direction
            meets = shapely.intersects(np.delete(others, number), shapely.LineString([line[-1], further])).any()
            line = (np.r_[line, [further]] if meets and (line[0] != line[-1]).any() else line)[::-1]
        found.append(line)
    return found
