"""Pairs of points that face each other across a fault: one on each lip, which is the cutoff of that side."""

import numpy as np
import shapely

from jaxgeo._arrays import Host
from jaxgeo._floats import TINY
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Faults, is_ring
from jaxgeo.geometry.grid import Grid

_CLEAR = 1e-3  # cells from the trace: on a definite side of it, and too near for the surface to change
_FURTHEST = 5  # cells from a fault, beyond which a throw is more likely misplaced than meant for it


def lips(grid: Grid, faults: Faults, number: int, distances: Host) -> tuple[Host, Host]:
    """The points to the left and to the right, at these distances along a trace.

    In a heave polygon the lip that is not on the trace there lies on the far side of the fault face.
    """
    trace = faults.lines[number]
    line = shapely.LineString(trace)
    clear = _CLEAR * min(grid.dx, grid.dy)

    def points_at(shift: float) -> Host:
        along = np.clip(distances + shift, 0, line.length)
        return shapely.get_coordinates(shapely.line_interpolate_point(line, along))

    here = points_at(0)
    chord = points_at(clear) - points_at(-clear)
    forward = chord / np.maximum(np.hypot(*chord.T), TINY)[:, None]
    leftward = forward[:, ::-1] * [-1, 1]
    offsets = np.full((2, len(here), 1), clear)  # of the left and of the right lip from the trace
    if is_ring(trace) and number not in faults.blocks:
        face = shapely.make_valid(shapely.Polygon(trace))
        for offset, direction in zip(offsets, (leftward, -leftward), strict=True):
            start = here + clear * direction
            on_face = shapely.contains_xy(face, *start.T)
            rays = shapely.linestrings(np.stack([start, start + line.length * direction], axis=1)[on_face])
            heave = shapely.distance(shapely.points(start[on_face]), shapely.intersection(rays, line))
            offset[on_face, 0] += np.nan_to_num(heave) + clear
    return here + offsets[0] * leftward, here - offsets[1] * leftward


def lips_near(grid: Grid, faults: Faults | None, x: Host, y: Host) -> tuple[Host, Host]:
    """The left and the right lip of the fault nearest to each point, kept within the grid."""
    if not faults:
        raise InputError("a throw needs a fault")
    lines = np.array([shapely.LineString(line) for line in faults.lines])
    points = shapely.points(x, y)
    (_, nearest), distance = shapely.STRtree(lines).query_nearest(points, return_distance=True, all_matches=False)
    if distance.max() > _FURTHEST * max(grid.dx, grid.dy):
        k = distance.argmax()
        raise InputError(f"the throw at ({x[k]:.10g}, {y[k]:.10g}) is {distance[k]:.4g} from the nearest fault")
    left, right = np.empty((2, x.size, 2))
    for number in np.unique(nearest):
        own = nearest == number
        left[own], right[own] = lips(grid, faults, number, shapely.line_locate_point(lines[number], points[own]))
    return _onto_grid(grid, left), _onto_grid(grid, right)


def _onto_grid(grid: Grid, points: Host) -> Host:
    """With those beyond the grid moved to its border."""
    column, row = grid.locate(*points.T)
    x = grid.x0 + grid.dx * np.clip(column, 0, grid.nx - 1)
    y = grid.y0 + grid.dy * np.clip(row, 0, grid.ny - 1)
    return np.stack(grid.to_map(x, y), axis=1)


def stations_along(line: Host, step: float) -> Host:
    """Distances about `step` apart along a line, clear of its ends."""
    length = float(np.hypot(*np.diff(line, axis=0).T).sum())
    number = max(round(length / step), 1)
    return (np.arange(number) + 0.5) * length / number
