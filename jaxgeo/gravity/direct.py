"""The exact sum over every column and every station: the reference."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, is_double, pytree, to_device
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.prism import G, block, sheet, sheet_slope
from jaxgeo.gravity.sources import Sources

_FAR = 1e11  # metres to which border columns reach: a 10 km slab then lacks 5e-8 of its field
_CHUNK = 500_000  # station-column pairs at a time


@jax.custom_jvp
def _sheet(rectangle: Any, z: Array) -> Array:
    return sheet(jnp, rectangle, z)


@jax.custom_jvp
def _block(rectangle: Any, z: Array) -> Array:
    return block(jnp, rectangle, z)


_sheet.defjvps(None, lambda change, _, rectangle, z: change * sheet_slope(jnp, rectangle, z))
_block.defjvps(None, lambda change, _, rectangle, z: change * _sheet(rectangle, z))


@pytree
class DirectSum:
    x_edges: Array
    y_edges: Array
    stations: Array  # [n, 3]: x, y and depth

    @classmethod
    def of(cls, grid: Grid, outside: str, stations: Stations) -> "DirectSum":
        if not is_double():
            raise InputError("the direct sum needs float64: set jax.config.update('jax_enable_x64', True)")
        edges = [(np.arange(size + 1) - 0.5) * step for size, step in ((grid.nx, grid.dx), (grid.ny, grid.dy))]
        for axis in edges if outside == "extend" else ():
            axis[[0, -1]] = -_FAR, _FAR
        return cls(*map(to_device, (*edges, np.c_[stations.x - grid.x0, stations.y - grid.y0, -stations.elevation])))

    def __call__(self, sources: Sources) -> Array:
        def at(station: Array) -> Array:
            x, y = self.x_edges - station[0], self.y_edges[:, None] - station[1]
            columns = x[:-1], x[1:], y[:-1], y[1:]
            return G * sources.total(
                jnp.zeros(()),
                lambda depth, jump: jnp.sum(jump * _sheet(columns, depth - station[2])),
                lambda depth, gradient: jnp.sum(gradient * _block(columns, depth - station[2])),
            )

        batch = max(_CHUNK // (self.x_edges.size * self.y_edges.size), 1)
        return lax.map(jax.checkpoint(at), self.stations, batch_size=batch)
