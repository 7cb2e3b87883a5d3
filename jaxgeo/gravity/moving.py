"""The fast operator as a JAX function of where its stations are.

The convolution does not depend on the stations: they only read it, by B-splines across the map and by Chebyshev
polynomials in height. So an operator that was prepared for two opposite corners of a box serves anywhere within it,
once those weights and the places of the near columns are worked out anew.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.chebyshev import Axis
from jaxgeo.gravity.far import FarField
from jaxgeo.gravity.kernels import Kernel
from jaxgeo.gravity.near import NearField
from jaxgeo.gravity.operator import GravityOperator
from jaxgeo.gravity.separable import first_readable
from jaxgeo.gravity.split import Split
from jaxgeo.gravity.tables import taps

BEYOND = 1.5  # cells around the grid and the stations; the half keeps the corners off the nodes
HEADROOM = 0.5  # cells above the highest station and below the lowest; each more costs several convolutions
_UNSTRETCHED = 1e3  # an axis this many times wider than its range is as good as linear
_ROUNDING = 1e-3  # metres by which a station may leave the box

Column = Callable[[Array, Array, Array], Array]  # the near field of a column at x, y and z from a station


def corners(grid: Grid, stations: Stations, change_height: bool) -> Stations:
    """The least and the greatest corner of the box within which these stations may move."""
    position = grid.positions(stations.x, stations.y)
    least = np.minimum(np.floor(position.min(axis=0)), 0) - BEYOND
    most = np.maximum(np.ceil(position.max(axis=0)), [grid.nx - 1, grid.ny - 1]) + BEYOND
    headroom = HEADROOM * max(grid.dx, grid.dy) * change_height
    heights = stations.elevation.min() - headroom, stations.elevation.max() + headroom
    columns, rows = np.transpose([least, most])
    return Stations(grid.x0 + columns * grid.dx, grid.y0 + rows * grid.dy, heights)


def is_within(box: Stations, places: Array) -> Array:
    """Whether all of the `[stations, 3]` x, y and elevations lie between the two `corners`."""
    least, most = np.c_[box.x, box.y, box.elevation]
    return jnp.all((places >= least - _ROUNDING) & (places <= most + _ROUNDING))


def moved(operator: GravityOperator, box: Stations, stations: Stations, places: Array) -> GravityOperator:
    """From an operator for the `corners` of a box, that for `stations` which have moved to these places in it."""
    grid = operator.grid
    position = (places[:, :2] - np.array([grid.x0, grid.y0])) / np.array([grid.dx, grid.dy])
    depth = -places[:, 2]
    far, *near = operator.parts
    parts = _far(far, box, position, depth), *(_near(operator, part.split, stations, position, depth) for part in near)
    return dataclasses.replace(operator, parts=parts)


def _far(far: FarField, box: Stations, position: Array, depth: Array) -> FarField:
    rows, row_shares = _taps(position[:, 1])
    columns, column_shares = _taps(position[:, 0])
    firsts = np.array([*map(first_readable, far.shape, far.periods)], np.int32)
    lowest, highest = (-box.elevation).tolist()
    heights = Axis(highest, lowest, highest, _UNSTRETCHED * (lowest - highest + 1), len(far.levels))
    return dataclasses.replace(
        far,
        corners=jnp.stack([rows[0], columns[0]], axis=1) - firsts,
        shares=(row_shares.T, column_shares.T),
        levels=heights.polynomials(depth),
    )


def _taps(position: Array) -> tuple[Array, Array]:
    """`tables.taps` in JAX. Within a cell, each weight is a polynomial whose degree is one less than their number."""
    fractions = np.linspace(0.01, 0.99, 20)
    offsets, weights = taps(fractions, on_nodes=False)
    coefficients = to_device(np.polyfit(fractions - 0.5, weights.T, len(weights) - 1))
    cell = jnp.floor(position)
    shares = reduce(lambda total, row: total * (position - cell - 0.5) + row[:, None], coefficients, 0.0)
    return cell.astype(np.int32) + offsets[:, :1].astype(np.int32), jnp.asarray(shares)


def _near(operator: GravityOperator, split: Split, stations: Stations, position: Array, depth: Array) -> NearField:
    """Each station stays in the chunk that it had."""
    kernel: Any = _Sliding(operator.kernel)
    with jax.ensure_compile_time_eval():
        near = NearField.of(operator.grid, operator.outside, stations, split, kernel)
    order: Host = np.argsort(np.asarray(near.positions))
    chunked = np.pad(order, (0, near.nodes[..., 0].size - order.size), "edge").reshape(len(near.nodes), -1)
    nodes = jnp.round(position)
    places = jnp.column_stack([(position - nodes) * np.array([split.dx, split.dy]), depth])
    return dataclasses.replace(near, nodes=nodes.astype(np.int32)[chunked], places=places[chunked])


@dataclass(frozen=True)
class _Sliding:
    """A kernel whose near part has derivatives across the map too. The kernels' own rules know only depth."""

    kernel: Kernel

    @property
    def outputs(self) -> int:
        return self.kernel.outputs

    @property
    def is_symmetric(self) -> bool:
        return self.kernel.is_symmetric

    def near_step(self, split: Split, x: Array, y: Array, z: Array) -> Array:
        return _sliding(partial(self.kernel.near_step, split), split.dx, x, y, z)

    def near_ramp(self, split: Split, x: Array, y: Array, z: Array) -> Array:
        return _sliding(partial(self.kernel.near_ramp, split), split.dx, x, y, z)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _sliding(column: Column, cell: float, x: Array, y: Array, z: Array) -> Array:
    return column(x, y, z)


@partial(_sliding.defjvp, symbolic_zeros=True)
def _sliding_jvp(column: Column, cell: float, primals: Any, tangents: Any) -> tuple[Array, Array]:
    changes = [
        _sliding(partial(_slope, column, cell, axis), cell, *primals) * tangent
        for axis, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero)
    ]
    return _sliding(column, cell, *primals), reduce(jnp.add, changes)


def _slope(column: Column, cell: float, axis: int, x: Array, y: Array, z: Array) -> Array:
    """Across the map it is a central difference, which stays finite for a station on a column's edge."""
    if axis == 2:
        return jax.jvp(partial(column, x, y), (z,), (jnp.ones_like(z),))[1]
    step = cell * float(np.finfo(x.dtype).eps) ** 0.25

    def shifted(shift: Array) -> Array:
        return column(x + shift, y, z) if axis == 0 else column(x, y + shift, z)

    ahead, behind = jax.vmap(shifted)(jnp.array([step, -step], x.dtype))
    return (ahead - behind) / (2 * step)
