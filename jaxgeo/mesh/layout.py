"""The first sheet: a trend through the picks, cut where the faults pass through it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo._floats import TINY
from jaxgeo.errors import count, warn
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.mesh.cutting import BORDER, CutMesh, Outline
from jaxgeo.mesh.fault_surfaces import FaultSurfaces
from jaxgeo.mesh.sheet import Sheet

# These distances are in steps of the mesh. Vertices any nearer would make slivers.
CLEAR = 0.45  # a free vertex this near to the outline or to a pick gives way
_PICK_TO_OUTLINE = 0.15  # a pick this near to the outline gets no vertex
_PICK_TO_PICK = 0.05  # nor does the second of two picks this near to each other
_SIMPLIFIED = 20  # a trace may be straightened by one part in so many of a step

_ROW_HEIGHT = np.sqrt(0.75)  # of an equilateral triangle of unit side
_MOST_NAMED = 5  # faults in a warning

# The trend goes through the means of the picks in square cells, which average out the throws.
_PICKS_PER_CELL = 8
_MOST_CELLS = 16  # along the longer side
_NARROW = 0.05  # of the shorter side: means that span less say too little, and the picks themselves are used
_MOST_TREND_PICKS = 300  # of those; the spline's matrix is dense
_COLLINEAR = 1e-6  # of the longer side: points that span less fix no plane


@dataclass(frozen=True, eq=False)
class Layout:
    """What stays the same through the iterations, and the sheet that they start from."""

    outline: Outline
    lattice: Host  # the free vertices
    trend: Callable[[Host], Host]
    sheet: Sheet

    @classmethod
    def of(cls, picks: Host, size: Host, meshes: Sequence[Mesh], origin: Host, step: float) -> "Layout":
        faults = FaultSurfaces(meshes, origin, step)
        trend = _trend(picks, size)
        traces = faults.traces(trend)
        lines = _reaching([line for _, line in traces], size, step)
        outline = Outline.of(size, lines, step, tidy=True)
        fault_of_line = np.array([*(number for number, _ in traces), BORDER])  # BORDER, as an index, is the last
        owners = fault_of_line[outline.owners]
        if missing := sorted(set(range(len(meshes))) - set(owners)):
            names = ", ".join(repr(meshes[k].name or k) for k in missing[:_MOST_NAMED])
            warn(
                f"left out {count(len(missing), 'fault')} that the horizon misses or barely meets: "
                f"{names}. Are the faults in the picks' coordinates, with the same direction positive?"
            )
        lattice = _triangular_lattice(size, step)
        lattice = lattice[outline.clearance(lattice) > CLEAR * step]
        mesh = CutMesh.of(outline, lattice)
        sheet = Sheet(mesh, np.c_[mesh.plan, trend(mesh.plan)], owners, faults, step)
        return cls(outline, lattice, trend, sheet)

    def with_vertices(self, plan: Host) -> CutMesh:
        """With a vertex at each of these places, unless it would make a sliver. A free vertex nearby moves there."""
        step = self.sheet.step
        size = self.outline.points.max(axis=0)
        is_inside = (plan > 0).all(axis=1) & (plan < size).all(axis=1)
        plan = plan[is_inside & (self.outline.clearance(plan) > _PICK_TO_OUTLINE * step)]
        close_pairs = KDTree(plan).query_pairs(_PICK_TO_PICK * step, output_type="ndarray")
        plan = np.delete(plan, close_pairs[:, 1], axis=0)
        free = self.lattice
        if len(plan):
            to_pick, _ = KDTree(plan).query(free)
            free = free[to_pick > CLEAR * step]
        return CutMesh.of(self.outline, np.r_[free, plan])


def _triangular_lattice(size: Host, step: float) -> Host:
    """The corners of equilateral triangles over the rectangle."""
    row, column = np.mgrid[: size[1] / step / _ROW_HEIGHT, : size[0] / step]
    lattice = step * np.c_[(column + row % 2 / 2).ravel(), _ROW_HEIGHT * row.ravel()]
    return lattice[(lattice < size).all(axis=1)]


def _trend(picks: Host, size: Host) -> Callable[[Host], Host]:
    """A stiff spline through the means of groups of picks, which runs between the two sides of each fault."""

    def spans_area(points: Host, width: float) -> bool:
        return bool(np.linalg.matrix_rank(points[:, :2] - points[0, :2], width) == 2)

    cells = int(np.clip(np.sqrt(len(picks) / _PICKS_PER_CELL), 1, _MOST_CELLS))
    _, group = np.unique((picks[:, :2] / size.max() * cells).astype(int), axis=0, return_inverse=True)
    knots = np.stack([np.bincount(group, column) / np.bincount(group) for column in picks.T], axis=1)
    if len(knots) <= 3 or not spans_area(knots, _NARROW * size.min()):
        knots = picks[:: len(picks) // _MOST_TREND_PICKS + 1]
    kernel = "thin_plate_spline" if spans_area(knots, _COLLINEAR * size.max()) else "linear"
    spline = RBFInterpolator(knots[:, :2] / size.max(), knots[:, 2], kernel=kernel, smoothing=1 / cells**2)

    def depth(points: Host) -> Host:
        return spline(np.clip(points, 0, size) / size.max()) if len(points) else np.empty(0)

    return depth


def _reaching(lines: list[Host], size: Host, step: float) -> list[Host]:
    """Prolong the ends that stop just short of another fault or of the border."""
    simplified = [shapely.simplify(shapely.LineString(line), step / _SIMPLIFIED) for line in lines]
    obstacles = np.array([*simplified, shapely.box(0, 0, *size).boundary])
    found = []
    for number, shape in enumerate(simplified):
        line = shapely.get_coordinates(shape)
        others = np.delete(obstacles, number)
        for _ in range(2):  # the line is reversed for its other end, and then back
            direction = (line[-1] - line[-2]) / max(np.linalg.norm(line[-1] - line[-2]), TINY)
            further = line[-1] + step * direction
            is_open = (line[0] != line[-1]).any()
            if is_open and shapely.intersects(others, shapely.LineString([line[-1], further])).any():
                line = np.r_[line, [further]]
            line = line[::-1]
        found.append(line)
    return found
