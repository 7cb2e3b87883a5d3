"""Gridding gravity by an equivalent layer: a sheet of mass beneath the stations that gives their values."""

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
from jaxgeo.errors import InputError, check_positive
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations, columns
from jaxgeo.gravity.operator import GravityOperator, check_survey, gravity_operator
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.model.layers import Layer, Model

ITERATIONS = 200


def equivalent_sources(
    stations: Stations, gravity: ArrayLike, grid: Grid, elevation: float = 0.0, *, depth: float | None = None
) -> xr.DataArray:
    """Gravity from stations at any heights, on a level grid at `elevation`.

    The sheet follows the stations `depth` metres below them, by default three times their mean spacing. It is
    fitted by CG on the FFT operator, for as many iterations as best predict a fifth of the stations from the rest.
    """
    check_survey(grid, stations)
    values = columns("stations", x=stations.x, gravity=gravity)["gravity"]
    spacing = math.sqrt(np.ptp(stations.x) * np.ptp(stations.y) / len(stations))
    if len(stations) < 20 or spacing == 0:
        raise InputError("equivalent sources need at least 20 stations, spread over an area")
    depth = 3 * spacing if depth is None else check_positive("depth", depth)
    nodes = Stations(*grid.nodes(), elevation)
    sheet = _sheet(stations, nodes, depth)
    highest = -float(sheet.layers[0].top.min())
    if elevation < highest + depth / 4:
        raise InputError(
            f"the sources reach {highest:.0f} m, so the elevation must be {highest + depth / 4:.0f} or more"
        )

    # A plane is the same at every height, and a sheet of finite extent would hold it poorly.
    planes = [np.c_[np.ones(len(at)), at.x - grid.x0, at.y - grid.y0] for at in (stations, nodes)]
    plane = np.linalg.lstsq(planes[0], values)[0]
    values = values - planes[0] @ plane
    with jax.enable_x64():
        top, reach = sheet.layers[0].top, (-highest - 1, float(sheet.layers[0].top.max()) + 1)
        tolerance = 1e-5 * 2 * np.pi * G * 1000 * depth
        fitting, reading = (
            gravity_operator(sheet, at, tolerance=tolerance, depth_range=reach) for at in (stations, nodes)
        )
        used = np.random.default_rng(0).permutation(len(stations)) % 5 > 0
        errors = np.asarray(_fit(fitting, top, values, used, ITERATIONS)[1])
        thickness = _fit(fitting, top, values, np.ones_like(used), int(np.nanargmin(errors)) + 1)[0]
        field = np.asarray(jax.jit(lambda operator: _thin(operator, top)(thickness))(reading)) + planes[1] @ plane
    return grid.label(field.reshape(grid.shape), "gravity", units="mGal")


def _sheet(stations: Stations, nodes: Stations, depth: float) -> Model:
    x, y, cell = np.r_[stations.x, nodes.x], np.r_[stations.y, nodes.y], depth / 3
    grid = Grid((x.min() - depth, x.max() + depth, y.min() - depth, y.max() + depth), cell)
    nearest = KDTree(np.c_[stations.x, stations.y]).query(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))[1]
    top: Host = depth - ndimage.gaussian_filter(ndimage.minimum_filter(stations.elevation[nearest], 5), 2)
    return Model(grid, (Layer("sheet", top, 0.0), Layer("below", top, 1000.0)))


def _thin(operator: GravityOperator, top: Array) -> Callable[[Array], Array]:
    """The field of a thin sheet for its thickness: what a contact there gains by moving."""
    return jax.linearize(lambda depth: operator.field(Sources.step(depth, jnp.full(top.shape, 1000.0))), top)[1]


@jax.jit
def _fit(operator: GravityOperator, top: Array, values: Array, used: Array, steps: int) -> tuple[Array, Array]:
    """CG on the normal equations. Returns the thickness, and after each step the error at the unused stations."""
    zero, field = jnp.zeros(top.shape), _thin(operator, top)
    transposed = jax.linear_transpose(field, zero)

    def step(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        thickness, residual, direction, before, errors = state
        (gradient,) = transposed(used * residual)
        size = jnp.sum(gradient**2) + 1e-300
        direction = gradient + size / before * direction
        image = field(direction)
        length = size / (jnp.sum(used * image**2) + 1e-300)
        residual -= length * image
        return thickness + length * direction, residual, direction, size, errors.at[k].set(jnp.sum(~used * residual**2))

    thickness, *_, errors = lax.fori_loop(
        0, steps, step, (zero, values, zero, jnp.ones(()), jnp.full(ITERATIONS, jnp.nan))
    )
    return thickness, errors
