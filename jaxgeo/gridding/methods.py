"""Gridding methods that solve for no smoothest surface, and so invent less between sparse picks."""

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
    cuts = cut_and_check(grid or Grid.around(picks.x, picks.y), faults)
    picks, grid = merge(cuts, usable(cuts, picks)), cuts.grid
    if method == "sectors":
        values = sectors(cuts, picks, *(axis.ravel() for axis in grid.nodes())).reshape(grid.shape)
    elif method == "contouring":
        if faults:
            raise InputError("contouring smooths across faults; leave them out, or use another method")
        usual = np.ptp(picks.value) / 20 or 1.0
        values = _contouring(cuts, picks, usual if interval is None else check_positive("interval", interval))
    else:
        with jax.enable_x64():
            mesh = Triangulation(cuts, picks)
        named = isinstance(max_edge, str)
        if named:
            check_choice("max_edge", max_edge, ("mean", "min"))
            max_edge = getattr(mesh.lengths, max_edge)() if mesh.lengths.size else np.ptp(grid.x)
        longest = max(check_positive("max_edge", max_edge), grid.dx, grid.dy)
        while method == "triangles" and mesh.split(longest, insist=not named):
            pass
        values = mesh.taylor() if method == "taylor" else np.clip(mesh.linear(), picks.value.min(), picks.value.max())
    return grid.label(values)


def sectors(cuts: Cuts, picks: Picks, x: Host, y: Host) -> Host:
    """Through the nearest pick, the plane that best fits the nearest in each of eight sectors (Matusevich 1988, 2.3).

    Where three sectors in a row are empty the picks do not surround the place, and inverse distance takes over.
    """
    tree, values = KDTree(np.c_[picks.x, picks.y]), np.empty(x.size)
    for part in np.array_split(np.arange(x.size), x.size // 5000 + 1):
        distance, near = tree.query(np.c_[x[part], y[part]], [*range(1, min(len(picks), CANDIDATES) + 1)])
        east, north = picks.x[near] - x[part, None], picks.y[near] - y[part, None]
        starts = cuts.grid.positions(x[part], y[part]).repeat(near.shape[1], axis=0)
        ends = cuts.grid.positions(picks.x[near], picks.y[near]).reshape(-1, 2)
        hidden = cuts.separate(starts, ends).reshape(near.shape)
        hidden &= ~hidden.all(axis=1, keepdims=True)
        member = (np.arctan2(north, east) // (np.pi / 4) % 8)[:, None] == np.arange(8)[:, None]
        reach = np.where(member & ~hidden[:, None], distance[:, None], np.inf)
        chosen, reach = reach.argmin(axis=2), reach.min(axis=2)
        east, north, value = (np.take_along_axis(column, chosen, axis=1) for column in (east, north, picks.value[near]))
        empty, first = np.isinf(reach), reach.argmin(axis=1)[:, None]
        open_side = (empty & np.roll(empty, 1, axis=1) & np.roll(empty, 2, axis=1)).any(axis=1)
        used = ~empty & ~((reach > np.roll(reach, 1, axis=1)) & (reach > np.roll(reach, -1, axis=1)))

        x0, y0, z0 = (np.take_along_axis(column, first, axis=1) for column in (east, north, value))
        arms = np.stack([east - x0, north - y0], axis=2) * used[..., None]
        slope = (np.linalg.pinv(arms, 1e-3) @ (value - z0)[..., None])[..., 0]
        mean = np.average(value, axis=1, weights=used / (reach + 1e-12 * cuts.grid.dx))
        values[part] = np.where(open_side, mean, z0[:, 0] - np.sum(slope * np.c_[x0, y0], axis=1))
    return values


def _contouring(cuts: Cuts, picks: Picks, interval: float) -> Host:
    """As by hand: put points in the gaps, draw straight contours, then smooth and restore the picks by turns."""
    grid = cuts.grid
    apart, finest = np.sqrt(np.ptp(grid.x) * np.ptp(grid.y) / len(picks)), 4 * max(grid.dx, grid.dy)
    axes = (np.linspace(axis[0], axis[-1], int(np.ptp(axis) / apart) + 2) for axis in (grid.x, grid.y))
    places, upright = np.stack(grid.to_map(*np.meshgrid(*axes)), axis=-1), Grid(grid.region, (grid.dx, grid.dy))
    x, y = places[KDTree(np.c_[picks.x, picks.y]).query(places)[0] > apart].T
    every = joined(picks, Picks(x, y, sectors(cuts, picks, x, y))) if x.size else picks
    spread, width = spreading(grid, every.x, every.y), max(2 * apart, finest)

    def misses(surface: Host) -> Host:
        return np.pad(picks.value - sample(cuts, surface, picks.x, picks.y), (0, x.size))

    linear = spread(every.value)
    surface, passes = window_trend(upright.label(linear), width).values, 0
    while np.sqrt(np.sum(misses(surface) ** 2) / len(picks)) > 0.4 * interval:
        if (passes := passes + 1) % 3 == 0:
            if width == finest:
                warn("the grid is too coarse for this contour interval, so the contours will be angular")
                break
            width = max(width / 1.5, finest)
        surface = surface + window_trend(upright.label(spread(misses(surface))), width).values
    return np.clip(surface + spread(misses(surface)), linear - interval, linear + interval)
