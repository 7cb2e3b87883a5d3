"""Pairs of points that face each other across a fault."""

import numpy as np
import shapely

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Faults, is_ring
from jaxgeo.geometry.grid import Grid

_CLEAR = 1e-3  # cells from the trace


def lips(grid: Grid, faults: Faults, number: int, distances: Host) -> tuple[Host, Host]:
    """The points to the left and to the right, at these distances along a trace.

    In a heave polygon the lip that is not on the trace there lies on the far side of the fault face.
    """
    line, clear = shapely.LineString(faults.lines[number]), _CLEAR * min(grid.dx, grid.dy)
    behind, here, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(line, np.clip(distances + shift, 0, line.length)))
        for shift in (-clear, 0, clear)
    )
    forward = (ahead - behind) / np.maximum(np.hypot(*(ahead - behind).T), 1e-300)[:, None]
    leftward, reach = forward[:, ::-1] * [-1, 1], np.full((2, len(here), 1), clear)
    if is_ring(faults.lines[number]) and number not in faults.blocks:
        face = shapely.make_valid(shapely.Polygon(faults.lines[number]))
        for side, direction in zip(reach, (leftward, -leftward), strict=True):
            first = here + clear * direction
            inward = shapely.contains_xy(face, *first.T)
            rays = shapely.linestrings(np.stack([first, first + line.length * direction], axis=1)[inward])
            side[inward, 0] += (
                np.nan_to_num(shapely.distance(shapely.points(first[inward]), shapely.intersection(rays, line))) + clear
            )
    return here + reach[0] * leftward, here - reach[1] * leftward


def lips_near(grid: Grid, faults: Faults | None, x: Host, y: Host) -> tuple[Host, Host]:
    """Those of the nearest fault."""
    if not faults:
        raise InputError("a throw needs a fault")
    lines, points = np.array([shapely.LineString(line) for line in faults.lines]), shapely.points(x, y)
    (_, nearest), distance = shapely.STRtree(lines).query_nearest(points, return_distance=True, all_matches=False)
    if distance.max() > 5 * max(grid.dx, grid.dy):
        k = distance.argmax()
        raise InputError(f"the throw at ({x[k]:.10g}, {y[k]:.10g}) is {distance[k]:.4g} from the nearest fault")
    left, right = np.empty((2, x.size, 2))
    for number in np.unique(nearest):
        own = nearest == number
        left[own], right[own] = lips(grid, faults, number, shapely.line_locate_point(lines[number], points[own]))
    u, v = grid.locate(*np.r_[left, right].T)
    both = np.stack(
        grid.to_map(grid.x0 + grid.dx * np.clip(u, 0, grid.nx - 1), grid.y0 + grid.dy * np.clip(v, 0, grid.ny - 1)), 1
    )
    return both[: x.size], both[x.size :]


def stations_along(line: Host, step: float) -> Host:
    """Distances about `step` apart along a line, clear of its ends."""
    length = float(np.hypot(*np.diff(line, axis=0).T).sum())
    number = max(round(length / step), 1)
    return (np.arange(number) + 0.5) * length / number
