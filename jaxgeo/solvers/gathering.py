"""Reading an array at places that repeat, so that the transpose adds to no place twice on a GPU.

The transpose of `x[indices]` is a scatter. A CPU adds its entries in order. A GPU must add them atomically wherever the
indices repeat, which does not round the same way twice. So there the entries are sorted by their place, each run of
equal places is summed, and each sum is written once.

Nothing is prepared on the host, so the places may be traced, as they are for stations and picks that move.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.solvers.transposing import add_product


def take(values: Array, indices: Array) -> Array:
    """`values.ravel()[indices]`, for indices that are known to lie within it."""
    return windows(jnp.ravel(values), jnp.reshape(indices, (-1, 1)), (1,)).reshape(indices.shape)


def windows(values: Array, corners: Array, size: tuple[int, ...]) -> Array:
    """`[corners, *size]`: the block of this size that starts at each row of indices. Each must lie within `values`."""
    nothing = jnp.zeros((len(corners), *size), values.dtype)
    return add_product(_Reading(corners, size), _Spreading(corners, size), nothing, values)


@pytree
class _Reading:
    corners: Array  # [windows, axes]
    size: tuple[int, ...] = static()

    def add_to(self, total: Array, values: Array) -> Array:
        axes = tuple(range(values.ndim))
        layout = lax.GatherDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)
        return total + lax.gather(values, self.corners, layout, self.size, mode="promise_in_bounds")


@pytree
class _Spreading:
    corners: Array
    size: tuple[int, ...] = static()

    def add_to(self, total: Array, blocks: Array) -> Array:
        return lax.platform_dependent(total, blocks, cpu=self.in_order, default=self.in_sorted_runs)

    def in_order(self, total: Array, blocks: Array) -> Array:
        axes = tuple(range(total.ndim))
        layout = lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)
        return lax.scatter_add(total, self.corners, blocks, layout, mode="promise_in_bounds")

    def in_sorted_runs(self, total: Array, blocks: Array) -> Array:
        firsts = jnp.ravel_multi_index(tuple(self.corners.T), total.shape, mode="clip")
        offsets = np.ravel_multi_index(np.indices(self.size), total.shape).ravel()
        places = (firsts[:, None] + offsets).ravel().astype(np.int32)
        places, entries = lax.sort((places, blocks.ravel()), num_keys=1, is_stable=True)
        is_first = jnp.diff(places, prepend=-1) != 0
        beyond = total.size + jnp.arange(places.size, dtype=np.int32)  # what is written there is dropped
        targets = total.ravel().at[jnp.where(is_first, places, beyond)]
        return targets.add(_run_sums(places, entries), mode="drop", unique_indices=True).reshape(total.shape)


def _run_sums(places: Array, entries: Array) -> Array:
    """Each entry plus all later ones of the same sorted place. Every pass doubles how far the sums reach."""
    count = places.size

    def ahead(values: Array, distance: Array, filling: int) -> Array:
        return lax.dynamic_slice_in_dim(jnp.pad(values, (0, count), constant_values=filling), distance, count)

    def doubled(passes: Array, sums: Array) -> Array:
        distance = 1 << passes
        return sums + jnp.where(ahead(places, distance, -1) == places, ahead(sums, distance, 0), 0)

    return lax.fori_loop(0, math.ceil(math.log2(count)), doubled, entries) if count else entries
