"""Gridding gravity by an equivalent layer: a sheet of mass beneath the stations that gives their values.

The sheet's thickness h minimizes |A h − g|², where A is the field of a thin sheet at the stations (Dampney 1969).
CG on the normal equations finds it, and is stopped early in place of a penalty. The same h then gives the field
anywhere above the sheet.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from jaxgeo._arrays import Array, Host
from jaxgeo._floats import TINY
from jaxgeo.errors import InputError, check_positive
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations, columns
from jaxgeo.gravity.operator import GravityOperator, check_survey, gravity_operator
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.model.layers import Layer, Model

ITERATIONS = 200
FEWEST_STATIONS = 20
SPACINGS_DEEP = 3  # the sheet's default depth, in the stations' spacing, and also its depth in its own cells
FOLDS = 5  # one station in so many is hidden to choose the number of iterations
CONTRAST = 1000.0  # kg/m³ of the sheet; any value would do, since its thickness is free
ACCURACY = 1e-5  # of the field of a slab as thick as the sheet is deep
_LEAST_CLEARANCE = 0.25  # of the sheet's depth, between it and the level of the result
_LOWEST_WITHIN = 5  # cells: the side of the window whose lowest station the sheet follows
_SMOOTHING = 2  # cells: the deviation of the Gaussian that then smooths the sheet
_LEEWAY = 1.0  # metres above and below the sheet that the operator covers


def equivalent_sources(
    stations: Stations, gravity: ArrayLike, grid: Grid, elevation: float = 0.0, *, depth: float | None = None
) -> xr.DataArray:
    """Grid gravity from stations at any heights onto one level, by a sheet of mass beneath them.

    The sheet is fitted by CG on the FFT operator, for as many iterations as best predict a fifth of the stations from
    the rest.

    Parameters
    ----------
    stations : Stations
        At least 20, spread over an area.
    gravity : array_like
        The anomaly at each, in mGal.
    grid : Grid
        The nodes of the result.
    elevation : float, default 0
        Their height in metres, which must be above the sheet.
    depth : float, optional
        How far the sheet lies below the stations, in metres. By default it is three times their mean spacing.

    Returns
    -------
    xarray.DataArray
        The anomaly in mGal.

    Examples
    --------
    >>> x, y, height = np.random.default_rng(0).uniform(0, [4000, 4000, 100], (50, 3)).T
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> jg.equivalent_sources(jg.Stations(x, y, height), np.cos(x / 2000), grid, elevation=100).shape
    (9, 9)
    """
    check_survey(grid, stations)
    values = columns("stations", x=stations.x, gravity=gravity)["gravity"]
    spacing = math.sqrt(np.ptp(stations.x) * np.ptp(stations.y) / len(stations))
    if len(stations) < FEWEST_STATIONS or spacing == 0:
        raise InputError(f"equivalent sources need at least {FEWEST_STATIONS} stations, spread over an area")
    depth = SPACINGS_DEEP * spacing if depth is None else check_positive("depth", depth)
    nodes = Stations(*grid.nodes(), elevation)
    sheet = _sheet(stations, nodes, depth)
    highest = -float(sheet.layers[0].top.min())
    least_elevation = highest + _LEAST_CLEARANCE * depth
    if elevation < least_elevation:
        raise InputError(f"the sources reach {highest:.0f} m, so the elevation must be {least_elevation:.0f} or more")

    # A plane is the same at every height, and a sheet of finite extent would hold it poorly.
    at_stations, at_nodes = (np.c_[np.ones(len(at)), at.x - grid.x0, at.y - grid.y0] for at in (stations, nodes))
    plane = np.linalg.lstsq(at_stations, values)[0]
    values = values - at_stations @ plane
    with jax.enable_x64():
        top = sheet.layers[0].top
        reach = -highest - _LEEWAY, float(top.max()) + _LEEWAY
        tolerance = ACCURACY * 2 * np.pi * G * CONTRAST * depth
        fitting, reading = (
            gravity_operator(sheet, at, tolerance=tolerance, depth_range=reach) for at in (stations, nodes)
        )
        used = np.random.default_rng(0).permutation(len(stations)) % FOLDS > 0
        errors = np.asarray(_fit(fitting, top, values, used, ITERATIONS)[1])
        best_iterations = int(np.nanargmin(errors)) + 1
        thickness = _fit(fitting, top, values, np.ones_like(used), best_iterations)[0]
        field = np.asarray(jax.jit(lambda operator: _thin(operator, top)(thickness))(reading))
    field = field + at_nodes @ plane
    return grid.label(field.reshape(grid.shape), "gravity", units="mGal")


def _sheet(stations: Stations, nodes: Stations, depth: float) -> Model:
    """A contact that follows the stations at this depth under them, and reaches beyond them and the nodes."""
    x = np.r_[stations.x, nodes.x]
    y = np.r_[stations.y, nodes.y]
    cell = depth / SPACINGS_DEEP
    grid = Grid((x.min() - depth, x.max() + depth, y.min() - depth, y.max() + depth), cell)
    nearest = KDTree(np.c_[stations.x, stations.y]).query(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))[1]
    lowest = ndimage.minimum_filter(stations.elevation[nearest], _LOWEST_WITHIN)
    top: Host = depth - ndimage.gaussian_filter(lowest, _SMOOTHING)
    return Model(grid, (Layer("sheet", top, 0.0), Layer("below", top, CONTRAST)))


def _thin(operator: GravityOperator, top: Array) -> Callable[[Array], Array]:
    """The field of a thin sheet for its thickness: what a contact there gains by moving."""
    return jax.linearize(lambda depth: operator.field(Sources.step(depth, jnp.full(top.shape, CONTRAST))), top)[1]


@jax.jit
def _fit(operator: GravityOperator, top: Array, values: Array, used: Array, steps: int) -> tuple[Array, Array]:
    """CG on the normal equations. Returns the thickness, and after each step the error at the unused stations."""
    zero = jnp.zeros(top.shape)
    field = _thin(operator, top)
    transposed = jax.linear_transpose(field, zero)

    def step(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        thickness, residual, direction, previous_norm, errors = state
        (gradient,) = transposed(used * residual)
        squared_norm = jnp.sum(gradient**2) + TINY
        direction = gradient + squared_norm / previous_norm * direction
        response = field(direction)
        step_length = squared_norm / (jnp.sum(used * response**2) + TINY)
        residual -= step_length * response
        errors = errors.at[k].set(jnp.sum(~used * residual**2))
        return thickness + step_length * direction, residual, direction, squared_norm, errors

    start = zero, values, zero, jnp.ones(()), jnp.full(ITERATIONS, jnp.nan)
    thickness, *_, errors = lax.fori_loop(0, steps, step, start)
    return thickness, errors
