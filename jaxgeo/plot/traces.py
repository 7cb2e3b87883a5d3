"""Faults on a map: their traces, their heave gaps, and ticks on the downthrown side."""

from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import SLENDER, Faults, is_ring
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.lips import lips, stations_along
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.plot.contours import Levels
from jaxgeo.plot.labels import Room, distances_along, places_along
from jaxgeo.plot.style import FAULT_COLOUR, FAULT_ORDER
from jaxgeo.plot.subjects import values_at, values_of

_GAP_COLOUR = "#d9c5c0"
_MANY_FAULTS = 20  # from this number on, traces and ticks are finer
_TICK_SPACING = 20.0  # points
_TICK_LENGTH = 5.0  # points
_MOST_TICKS = 2000  # on one trace, which may run far beyond the map
_LEAST_THROW = 2e-3  # of the relief; a smaller one has no sure sign
_MARK_SPACING = 4.0  # points between the marks on a trace that keep labels off it
_MESH_CELLS = 200  # across a mesh, which has no cell of its own by which to step off a trace


def draw_faults(
    ax: Axes, surface: xr.DataArray | Mesh, faults: Faults, picks: Picks | None, positive: str | None, room: Room
) -> bool:
    """Returns whether there are ticks. They need to know which way the values are `positive`."""
    fineness = 1.0 if len(faults) < _MANY_FAULTS else 0.55
    stroke: dict[str, Any] = {"colors": FAULT_COLOUR, "linewidths": 1.5 * fineness, "zorder": FAULT_ORDER}
    gaps = [line for number, line in enumerate(faults.lines) if _is_gap(faults, number, picks)]
    if gaps:
        ax.add_collection(PolyCollection(gaps, facecolors=_GAP_COLOUR, zorder=FAULT_ORDER, gid="heave gaps"), False)
    traces = LineCollection(faults.lines, joinstyle="round", capstyle="round", label="fault", gid="faults", **stroke)
    ax.add_collection(traces, False)

    units_per_point = np.ptp(ax.get_ylim()) / np.ptp(room.frame[:, 1])
    frame = shapely.box(*room.frame.ravel())
    for line in faults.lines:
        visible = shapely.intersection(shapely.LineString(room.on_paper(line)), frame)
        room.avoid(shapely.get_coordinates(shapely.segmentize(visible, _MARK_SPACING)))
    if positive is None:
        return False

    roots, downthrown = _downthrown_sides(surface, faults, positive, _TICK_SPACING * fineness * units_per_point)
    tips = roots + _TICK_LENGTH * fineness * units_per_point * downthrown
    ax.add_collection(LineCollection(list(np.stack([roots, tips], axis=1)), gid="ticks", **stroke), False)
    return bool(len(roots))


def _is_gap(faults: Faults, number: int, picks: Picks | None) -> bool:
    """Whether a trace is a heave polygon, by the rule of `Faults`. Without picks, a broad ring is left open."""
    line = faults.lines[number]
    if not is_ring(line) or number in faults.blocks:
        return False
    ring = shapely.make_valid(shapely.Polygon(line))
    if ring.length**2 >= SLENDER * ring.area:
        return True
    return picks is not None and not shapely.contains_xy(ring, picks.x, picks.y).any()


def _downthrown_sides(surface: xr.DataArray | Mesh, faults: Faults, positive: str, spacing: float) -> tuple[Host, Host]:
    """Points about `spacing` apart on the traces, and at each a unit vector toward the lower side.

    A heave polygon has them only on its lower edge, where they point away from the gap.
    """
    if isinstance(surface, Mesh):
        grid = Grid((0, 1, 0, 1), np.ptp(surface.vertices[:, :2], axis=0).max() / _MESH_CELLS)
    else:
        grid = Grid.like(surface)
    parts = []
    for number, line in enumerate(faults.lines):
        distances = stations_along(line, max(spacing, distances_along(line)[-1] / _MOST_TICKS))
        parts.append((places_along(line, distances), *lips(grid, faults, number, distances)))
    roots, left, right = (np.concatenate(part) for part in zip(*parts, strict=True))

    on_left, on_right = values_at(surface, faults, *np.r_[left, right].T).reshape(2, -1)
    fall_to_right = (on_right - on_left) * (1 if positive == "down" else -1)
    is_right_lower = (fall_to_right > 0)[:, None]
    to_lower = np.where(is_right_lower, right, left) - roots
    to_upper = np.where(is_right_lower, left, right) - roots
    lower_distance = np.hypot(*to_lower.T)
    is_on_lower_edge = lower_distance < 2 * np.hypot(*to_upper.T)  # on a plain trace the two are equal

    relief = np.ptp(Levels(values_of(surface)).edges)
    kept = is_on_lower_edge & (np.abs(fall_to_right) > _LEAST_THROW * relief) & (lower_distance > 0)
    return roots[kept], to_lower[kept] / lower_distance[kept, None]
