"""The near field: the few columns around each station, summed one by one."""

from collections.abc import Callable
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

    def _chunk(self, sources: Sources, nodes: Array, places: Array) -> Array:
        ny, nx = sources.steps.shape[1:]
        east, north = (offset.astype(np.int32)[:, None] for offset in self.split.offsets())
        columns, rows = east + nodes[:, 0], north + nodes[:, 1]
        present = self.extend or (columns >= 0) & (columns < nx) & (rows >= 0) & (rows < ny)
        index = jnp.clip(rows, 0, ny - 1) * nx + jnp.clip(columns, 0, nx - 1)
        x, y = east * self.split.dx - places[:, 0], north * self.split.dy - places[:, 1]

        def term(kernel: Callable[..., Array]) -> Callable[[Array, Array], Array]:
            def field(*maps: Any) -> Array:
                depth, size = (values.ravel().at[index].get(mode="promise_in_bounds") for values in maps)
                return jnp.sum(present * size * kernel(self.split, x, y, depth - places[:, 2]), axis=0)

            return field

        return G * sources.total(jnp.zeros_like(places[:, 0]), term(near_sheet), term(near_block))
