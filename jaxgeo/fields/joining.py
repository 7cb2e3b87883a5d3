"""Bringing surveys onto one grid (Matusevich 1988, sections 2.2 and 7.1).

Each survey fᵢ gets a plane pᵢ, and the first gets none. The planes minimize

    Σ ((fᵢ + pᵢ) − (fⱼ + pⱼ))²    over the nodes that each pair of surveys shares.

The merged field is Σ wᵢ (fᵢ + pᵢ) / Σ wᵢ, where wᵢ is the distance to the survey's own edge.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.csgraph import connected_components

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, warn
from jaxgeo.fields.field import Field
from jaxgeo.geometry.crs import is_on_earth, is_same
from jaxgeo.geometry.grid import Grid, check_upright
from jaxgeo.geometry.scattered import nearest_filled

_TOUCHING = 1e-6  # a node with a greater share of a blank is blank
_RIDGE = 1e-12  # on the tilts, which an overlap of one row leaves open
_GREATEST_FACTOR = 1000
_CUBIC = 3  # the degree of the spline, where there are nodes enough
_PLANE = 3  # coefficients: a level and two slopes


def refine(data: xr.DataArray, factor: int) -> xr.DataArray:
    """The field on a finer grid, by a bicubic spline through its nodes.

    Parameters
    ----------
    data : xarray.DataArray
        The field over x and y, in any unit.
    factor : int
        How many times as many cells there are to be each way.

    Returns
    -------
    xarray.DataArray
        Over the same region. Every cell that touches a blank is blank.

    Examples
    --------
    >>> grid = jg.Grid((0, 8000, 0, 8000), 250)
    >>> x, y = grid.nodes()
    >>> jg.fields.refine(grid.label(x), 2).shape
    (65, 65)
    """
    if isinstance(factor, bool | float) or factor not in range(1, _GREATEST_FACTOR + 1):
        raise InputError(f"factor must be a whole number from 1 to {_GREATEST_FACTOR}, not {factor!r}")
    field = Field.of(data)
    grid = Grid(field.grid.region, (field.grid.dx / factor, field.grid.dy / factor))
    return grid.label(_resample(field, grid)).rename(data.name).assign_attrs(field.attributes())


def _resample(field: Field, grid: Grid) -> Host:
    """Blank beyond the field, and in every cell that touches a blank."""
    own = field.grid
    u, v = own.locate(grid.x, grid.y)
    axes = np.arange(own.ny), np.arange(own.nx)
    degrees = {"kx": min(own.ny - 1, _CUBIC), "ky": min(own.nx - 1, _CUBIC)}
    values = RectBivariateSpline(*axes, nearest_filled(field.values), **degrees)(v, u)
    blank = RectBivariateSpline(*axes, 1.0 * ~field.known, kx=1, ky=1)(v, u) > _TOUCHING
    return np.where(own.contains(grid.x, grid.y[:, None]) & ~blank, values, np.nan)


def merge_surveys(surveys: Sequence[xr.DataArray], grid: Grid | None = None, *, tilt: bool = True) -> xr.DataArray:
    """One field from overlapping ones, each shifted and tilted to agree with the first, and blended.

    Parameters
    ----------
    surveys : sequence of xarray.DataArray
        The fields over x and y, all in one unit.
    grid : Grid, optional
        The nodes of the result. By default they cover all surveys at the finest spacing.
    tilt : bool, default True
        Whether to correct slopes as well as levels.

    Returns
    -------
    xarray.DataArray
        Its attribute `corrections` has, for each survey, what was added to it: a level at the grid's centre, and
        slopes along x and y for each metre.

    Examples
    --------
    >>> grid = jg.Grid((0, 8000, 0, 8000), 250)
    >>> x, y = grid.nodes()
    >>> field = grid.label(0.001 * y)
    >>> merged = jg.fields.merge_surveys([field[:, :20], field[:, 12:] + 3])
    >>> bool(np.allclose(merged, field, atol=1e-6))
    True
    """
    fields = [Field.of(survey) for survey in surveys]
    if not fields:
        raise InputError("there are no surveys to merge")
    systems = [field.crs for field in fields if is_on_earth(field.crs)]
    if not all(is_same(systems[0], other) for other in systems):
        raise InputError(
            "the surveys are in different coordinate systems; bring them to one, as read_grid does with to_crs"
        )
    if grid is None:
        west, east, south, north = np.transpose([field.grid.region for field in fields])
        spacing = min(field.grid.dx for field in fields), min(field.grid.dy for field in fields)
        grid = Grid((west.min(), east.max(), south.min(), north.max()), spacing)
    check_upright(grid, "a field")
    values = np.array([_resample(field, grid) for field in fields])
    known = np.isfinite(values)
    scale = max(np.ptp(grid.x), np.ptp(grid.y))
    x, y = np.meshgrid((grid.x - grid.x.mean()) / scale, (grid.y - grid.y.mean()) / scale)
    plane = np.stack([np.ones(grid.shape), tilt * x, tilt * y])
    corrections = _corrections(values, plane)

    # Each survey's weight falls to nothing at its own edge, so that no seam shows.
    weights = np.array([ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1] for inside in known])
    levelled = values + np.tensordot(corrections, plane, 1)
    total = np.nansum(weights * levelled, axis=0)
    total_weight = np.where(known.any(axis=0), weights.sum(axis=0), np.nan)
    merged = grid.label(total / total_weight).rename(surveys[0].name)
    return merged.assign_attrs(fields[0].attributes(), corrections=corrections / [1, scale, scale])


def _corrections(values: Host, plane: Host) -> Host:
    """Least squares over every overlap. What the overlaps leave open, such as a tilt across one row, stays zero."""
    number = len(values)
    normal = np.zeros((number, _PLANE, number, _PLANE))
    right_side = np.zeros((number, _PLANE))
    for one, other in itertools.permutations(range(number), 2):
        mistie = values[other] - values[one]
        overlap = np.isfinite(mistie)
        terms = plane[:, overlap]
        normal[one, :, one] += terms @ terms.T
        normal[one, :, other] -= terms @ terms.T
        right_side[one] += terms @ mistie[overlap]

    # The first survey of each chain of overlaps is its datum.
    chain = connected_components(normal[:, 0, :, 0] != 0)[1]
    datums = np.unique(chain, return_index=True)[1]
    for stray in datums[1:]:
        warn(f"surveys[{stray}] has no chain of overlaps to the first, so its level is left as it is")
    free = np.delete(np.arange(number), datums)
    system = normal[free][:, :, free].reshape(_PLANE * free.size, _PLANE * free.size)
    ridge = np.diag(np.tile([0, _RIDGE, _RIDGE], free.size)) * normal.max()
    corrections = np.zeros((number, _PLANE))
    corrections[free] = np.linalg.solve(system + ridge, right_side[free].ravel()).reshape(-1, _PLANE)
    return corrections
