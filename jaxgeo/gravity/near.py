"""The near field: the few columns around each station, summed one by one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, in_any_copy, pytree, static, to_device
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.kernels import Kernel
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.gravity.split import Split
from jaxgeo.solvers.gathering import take

_CHUNK = 250_000  # station-column pairs at a time
_REMEMBERED = 20  # chunks up to which derivatives keep their coefficients rather than work them out again


@pytree
class NearField:
    nodes: Array  # [chunks, stations, 2]: the column and row of each station's nearest node
    places: Array  # [chunks, stations, 3]: x and y from that node, and depth
    positions: Array  # of each given station in those chunks, which run from the lowest to the highest
    split: Split = static()
    kernel: Kernel = static()
    extend: bool = static()

    @classmethod
    def of(cls, grid: Grid, outside: str, stations: Stations, split: Split, kernel: Kernel) -> "NearField":
        position = grid.positions(stations.x, stations.y)
        places = np.c_[(position - position.round()) * [grid.dx, grid.dy], -stations.elevation]
        chunks = -(-len(stations) * split.offsets()[0].size // _CHUNK)
        order = np.argsort(stations.elevation, kind="stable")
        chunked = np.pad(order, (0, -order.size % chunks), "edge").reshape(chunks, -1)
        nodes = position.round().astype(int)
        return cls(
            to_device(nodes[chunked]),
            to_device(places[chunked]),
            to_device(np.argsort(order)),
            split,
            kernel,
            outside == "extend",
        )

    def __call__(self, sources: Sources) -> Array:
        def chunk(stations: tuple[Array, Array]) -> Array:
            return self._chunk(sources, *stations)

        each = jax.checkpoint(chunk) if len(self.nodes) > _REMEMBERED else chunk
        fields = lax.map(each, (self.nodes, self.places)).swapaxes(0, 1)
        return self._in_given_order(fields.reshape(self.kernel.outputs, -1))

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        """The change of the field when a contact moves, in float32, with its coefficients worked out once."""
        index, present, x, y, level = self._columns(self.nodes.reshape(-1, 2), self.places.reshape(-1, 3), depth.shape)
        z = take(depth, index) - level
        size = G * present * take(jump, index)
        x, y, z, size = (values.astype(np.float32) for values in (x, y, z, size))
        slopes = jax.jvp(lambda z: self.kernel.near_step(self.split, x, y, z), (z,), (size,))[1]

        def apply(change: Array) -> Array:
            field = jnp.sum(slopes * take(change.astype(np.float32), index), axis=1)
            return self._in_given_order(field).astype(change.dtype)

        return apply

    def _in_given_order(self, fields: Array) -> Array:
        """From `[outputs, stations of all chunks]` to one output after another."""
        return fields.at[:, self.positions].get(mode="promise_in_bounds", unique_indices=True).ravel()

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

        def field(column: Callable[..., Array], z: Array, size: Array) -> Array:
            return jnp.sum(present * take(size, index) * column(self.split, x, y, z), axis=1)

        def step(depth: Array, jump: Array) -> Array:
            z = take(depth, index) - level
            if not self.kernel.is_symmetric:  # its near part levels off with depth, but not at zero
                return field(self.kernel.near_step, z, jump)
            is_close = in_any_copy(jnp.abs(z).min() < self.split.radius)
            return lax.cond(is_close, partial(field, self.kernel.near_step), lambda *_: zero, z, jump)

        def ramp(depth: Array, gradient: Array) -> Array:
            return field(self.kernel.near_ramp, take(depth, index) - level, gradient)

        zero = jnp.zeros((self.kernel.outputs, level.size), level.dtype)
        return G * sources.total(zero, step, ramp)
