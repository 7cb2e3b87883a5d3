"""Gridding methods that solve for no smoothest surface, and so invent less between sparse picks.

"sectors" and "contouring" are here, from Matusevich (1988, section 2.3). "triangles" and "taylor" are in
`triangulated`.

    sectors      z = z₀ + g · (place − place₀), with the slope g fitted to the nearest pick in each direction
    contouring   z ← z + window_trend(linear interpolation of the misses at the picks), in shrinking windows
"""

from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, check_positive, warn
from jaxgeo.fields.trends import window_trend
from jaxgeo.geometry.faults import Cuts, Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks, joined
from jaxgeo.geometry.sampling import sample
from jaxgeo.geometry.scattered import spreading
from jaxgeo.gridding.triangulated import Triangulation
from jaxgeo.surfaces.merging import cut_and_check, merge, usable

METHODS = ("triangles", "sectors", "taylor", "contouring")
CANDIDATES = 48  # nearest picks among which each sector's nearest is sought
SECTORS = 8  # directions around a node
CONTOURS = 20  # intervals in the range of the picks, unless the user gives one

_NODES_AT_ONCE = 5000  # which bounds the memory for their candidates
_COLLINEAR = 1e-3  # the ratio of singular values below which picks fix no slope across their line
_ON_PICK = 1e-12  # cells, added to distances so that a node on a pick has a finite weight

_NARROWEST_WINDOW = 4  # cells; a quadratic trend needs three nodes each way
_CLOSE_ENOUGH = 0.4  # contour intervals: the RMS miss at which the smoothing passes end
_PASSES_PER_WINDOW = 3  # before it shrinks
_SHRINKING = 1.5  # by this factor


def interpolate_by(
    method: str,
    picks: Picks,
    grid: Grid | None = None,
    faults: Faults | None = None,
    *,
    max_edge: Any = "mean",
    interval: float | None = None,
) -> xr.DataArray:
    """Grid picks by one of the classical local methods.

    They solve for no smoothest surface, and so invent less between sparse picks than `interpolate` does. They take
    every pick as exact.

    Parameters
    ----------
    method : {"triangles", "taylor", "sectors", "contouring"}
        "triangles" interpolates linearly on triangles that are halved again and again, and never leaves the range of
        the picks. "taylor" blends the tangent planes at each triangle's corners. "sectors" fits a plane to the nearest
        pick in each of eight directions. "contouring" smooths a linear surface, as one would draw contours by hand.
    picks : Picks
        Their values may be in any unit.
    grid : Grid, optional
        By default one that holds the picks.
    faults : Faults, optional
        By default there are none. "contouring" takes none.
    max_edge : float or {"mean", "min"}, default "mean"
        "triangles" splits edges down to this length in map units, or to the mean or least edge between the picks.
    interval : float, optional
        "contouring" stays within one contour interval of the linear surface. It is in the units of the values, and by
        default a twentieth of their range.

    Returns
    -------
    xarray.DataArray
        Over ``(y, x)``, in the units of the values.

    References
    ----------
    "triangles" is from Dolinsky, Lobasov and Ogarkov (2015). The other three are from Matusevich (1988), section 2.3.

    Examples
    --------
    The thickness of a sand that pinches out never turns negative:

    >>> wells = jg.Picks([10, 80, 50, 20, 90], [20, 10, 50, 90, 80], [0, 0, 12, 3, 25])
    >>> thickness = jg.interpolate_by("triangles", wells, jg.Grid((0, 100, 0, 100), 10))
    >>> bool(thickness.min() >= 0)
    True
    """
    check_choice("method", method, METHODS)
    grid = grid or Grid.around(picks.x, picks.y)
    cuts = cut_and_check(grid, faults)
    picks = merge(cuts, usable(cuts, picks))
    if method == "sectors":
        x, y = grid.nodes()
        values = sectors(cuts, picks, x.ravel(), y.ravel()).reshape(grid.shape)
    elif method == "contouring":
        if faults:
            raise InputError("contouring smooths across faults; leave them out, or use another method")
        usual = np.ptp(picks.value) / CONTOURS or 1.0
        values = _contouring(cuts, picks, usual if interval is None else check_positive("interval", interval))
    else:
        values = _triangulated(method, cuts, picks, max_edge)
    return grid.label(values)


def _triangulated(method: str, cuts: Cuts, picks: Picks, max_edge: Any) -> Host:
    grid = cuts.grid
    with jax.enable_x64():
        mesh = Triangulation(cuts, picks)
    is_named = isinstance(max_edge, str)
    if is_named:
        check_choice("max_edge", max_edge, ("mean", "min"))
        max_edge = getattr(mesh.lengths, max_edge)() if mesh.lengths.size else np.ptp(grid.x)
    longest = max(check_positive("max_edge", max_edge), grid.dx, grid.dy)
    if method == "taylor":
        return mesh.taylor()
    while mesh.split(longest, insist=not is_named):
        pass
    return np.clip(mesh.linear(), picks.value.min(), picks.value.max())


def sectors(cuts: Cuts, picks: Picks, x: Host, y: Host) -> Host:
    """Through the nearest pick, the plane that best fits the nearest in each of eight sectors (Matusevich 1988, 2.3).

    Where three sectors in a row are empty the picks do not surround the place, and inverse distance takes over.
    """
    tree = KDTree(np.c_[picks.x, picks.y])
    values = np.empty(x.size)
    for part in np.array_split(np.arange(x.size), x.size // _NODES_AT_ONCE + 1):
        pick, distance = _nearest_in_sectors(cuts, tree, x[part], y[part])
        east = picks.x[pick] - x[part, None]
        north = picks.y[pick] - y[part, None]
        value = picks.value[pick]
        empty = np.isinf(distance)
        is_open = (empty & np.roll(empty, 1, axis=1) & np.roll(empty, 2, axis=1)).any(axis=1)
        is_screened = (distance > np.roll(distance, 1, axis=1)) & (distance > np.roll(distance, -1, axis=1))
        used = ~empty & ~is_screened

        nearest = distance.argmin(axis=1)[:, None]
        x0, y0, z0 = (np.take_along_axis(column, nearest, axis=1) for column in (east, north, value))
        offsets = np.stack([east - x0, north - y0], axis=2) * used[..., None]
        slope = (np.linalg.pinv(offsets, _COLLINEAR) @ (value - z0)[..., None])[..., 0]
        on_plane = z0[:, 0] - np.sum(slope * np.c_[x0, y0], axis=1)
        by_distance = np.average(value, axis=1, weights=used / (distance + _ON_PICK * cuts.grid.dx))
        values[part] = np.where(is_open, by_distance, on_plane)
    return values


def _nearest_in_sectors(cuts: Cuts, tree: KDTree, x: Host, y: Host) -> tuple[Host, Host]:
    """As `[places, sectors]`: the nearest pick that no fault hides, and its distance, which is infinite if none is."""
    distance, near = tree.query(np.c_[x, y], list(range(1, min(tree.n, CANDIDATES) + 1)))
    near_x, near_y = np.moveaxis(tree.data[near], -1, 0)
    starts = cuts.grid.positions(x, y).repeat(near.shape[1], axis=0)
    ends = cuts.grid.positions(near_x, near_y).reshape(-1, 2)
    hidden = cuts.separate(starts, ends).reshape(near.shape)
    hidden &= ~hidden.all(axis=1, keepdims=True)  # a place that is walled off from them all ignores the faults

    sector = np.arctan2(near_y - y[:, None], near_x - x[:, None]) // (2 * np.pi / SECTORS) % SECTORS
    is_member = sector[:, None] == np.arange(SECTORS)[:, None]
    distance = np.where(is_member & ~hidden[:, None], distance[:, None], np.inf)
    return np.take_along_axis(near, distance.argmin(axis=2), axis=1), distance.min(axis=2)


def _contouring(cuts: Cuts, picks: Picks, interval: float) -> Host:
    """As by hand: put points in the gaps, draw straight contours, then smooth and restore the picks by turns."""
    grid = cuts.grid
    between_picks = np.sqrt(np.ptp(grid.x) * np.ptp(grid.y) / len(picks))
    x, y = _in_gaps(grid, picks, between_picks)
    every = joined(picks, Picks(x, y, sectors(cuts, picks, x, y))) if x.size else picks
    linearly = spreading(grid, every.x, every.y)
    upright = Grid(grid.region, (grid.dx, grid.dy))

    def misses(surface: Host) -> Host:
        """At the picks, and 0 at the added points."""
        return np.pad(picks.value - sample(cuts, surface, picks.x, picks.y), (0, x.size))

    def smoothed(surface: Host, width: float) -> Host:
        return window_trend(upright.label(surface), width).values

    narrowest = _NARROWEST_WINDOW * max(grid.dx, grid.dy)
    width = max(2 * between_picks, narrowest)
    linear = linearly(every.value)
    surface = smoothed(linear, width)
    passes = 0
    while np.sqrt(np.sum(misses(surface) ** 2) / len(picks)) > _CLOSE_ENOUGH * interval:
        passes += 1
        if passes % _PASSES_PER_WINDOW == 0:
            if width == narrowest:
                warn("the grid is too coarse for this contour interval, so the contours will be angular")
                break
            width = max(width / _SHRINKING, narrowest)
        surface = surface + smoothed(linearly(misses(surface)), width)
    return np.clip(surface + linearly(misses(surface)), linear - interval, linear + interval)


def _in_gaps(grid: Grid, picks: Picks, spacing: float) -> tuple[Host, Host]:
    """The points of a lattice with about this spacing that lie further than it from every pick."""
    west, east, south, north = grid.region
    x = np.linspace(west, east, int((east - west) / spacing) + 2)
    y = np.linspace(south, north, int((north - south) / spacing) + 2)
    places = np.stack(grid.to_map(*np.meshgrid(x, y)), axis=-1)
    distance, _ = KDTree(np.c_[picks.x, picks.y]).query(places)
    in_gaps = places[distance > spacing]
    return in_gaps[:, 0], in_gaps[:, 1]
