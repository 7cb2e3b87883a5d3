"""The near field: the few columns around each station, summed one by one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, put, pytree, static
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.gravity.split import Split, near_block, near_sheet

_CHUNK = 4_000_000  # station-column pairs at a time


@pytree
class NearField:
    nodes: Array  # [chunks, stations, 2]: the column and row of each station's nearest node
    places: Array  # [chunks, stations, 3]: x and y from that node, and depth
    split: Split = static()
    extend: bool = static()
    size: int = static()

    @classmethod
    def of(cls, grid: Grid, outside: str, stations: Stations, split: Split) -> "NearField":
        position = np.stack(grid.locate(stations.x, stations.y), axis=1)
        places = np.c_[(position - position.round()) * [grid.dx, grid.dy], -stations.elevation]
        chunks = -(-len(stations) * split.offsets()[0].size // _CHUNK)
        order = (np.arange(chunks * -(-len(stations) // chunks)) % len(stations)).reshape(chunks, -1)
        nodes = position.round().astype(int)
        return cls(put(nodes[order]), put(places[order]), split, outside == "extend", len(stations))

    def __call__(self, sources: Sources) -> Array:
        if len(self.nodes) == 1:
            return self._chunk(sources, self.nodes[0], self.places[0])
        chunk = jax.checkpoint(lambda stations: self._chunk(sources, *stations))
        return lax.map(chunk, (self.nodes, self.places)).ravel()[: self.size]

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        """The change of the field when a contact moves, with its coefficients worked out once."""
        index, present, x, y, level = self._columns(self.nodes.reshape(-1, 2), self.places.reshape(-1, 3), depth.shape)
        z, size = _take(depth, index) - level, G * present * _take(jump, index)
        slopes = jax.jvp(lambda z: near_sheet(self.split, x, y, z), (z,), (size,))[1]
        return lambda change: jnp.sum(slopes * _take(change, index), axis=0)[: self.size]

    def _columns(self, nodes: Array, places: Array, shape: tuple[int, ...]) -> tuple[Any, ...]:
        """[columns, stations]: each column's node, whether it exists, and where it lies; and the stations' depths."""
        ny, nx = shape
        east, north = (offset.astype(np.int32)[:, None] for offset in self.split.offsets())
        columns, rows = east + nodes[:, 0], north + nodes[:, 1]
        present = self.extend or (columns >= 0) & (columns < nx) & (rows >= 0) & (rows < ny)
        index = jnp.clip(rows, 0, ny - 1) * nx + jnp.clip(columns, 0, nx - 1)
        return (index, present, east * self.split.dx - places[:, 0], north * self.split.dy - places[:, 1], places[:, 2])

    def _chunk(self, sources: Sources, nodes: Array, places: Array) -> Array:
        index, present, x, y, level = self._columns(nodes, places, sources.steps.shape[1:])

        def field(kernel: Callable[..., Array], depth: Array, size: Array) -> Array:
            z, size = _take(depth, index) - level, present * _take(size, index)
            return jnp.sum(size * kernel(self.split, x, y, z), axis=0)

        return G * sources.total(jnp.zeros_like(level), partial(field, near_sheet), partial(field, near_block))


def _take(values: Array, index: Array) -> Array:
    return jnp.ravel(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
