"""Density as a function of depth and of position."""

from typing import Any

import jax.numpy as jnp

from jaxgeo._arrays import Array, pytree


@pytree
class DepthLaw:
    """A density in kg/m³ that is `value[k]` at `depth[k]`, linear between them and constant beyond the ends.

    Each entry is a number or a map, so the law itself may change from place to place.
    """

    depth: Any
    value: Any

    def __call__(self, depth: Any) -> Array:
        """The density at one depth for each node."""
        tops, bottoms, slopes = self.pieces(jnp.shape(depth))
        return self.value[0] + jnp.sum(slopes * (jnp.clip(depth, tops, bottoms) - tops), axis=0)

    def pieces(self, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """The top, bottom and gradient of each linear piece, as `[pieces, *shape]`."""
        depth, value = (
            jnp.stack([jnp.broadcast_to(jnp.asarray(knot, float), shape) for knot in knots])
            for knots in (self.depth, self.value)
        )
        return depth[:-1], depth[1:], jnp.diff(value, axis=0) / jnp.diff(depth, axis=0)


def as_law(density: Any) -> DepthLaw:
    """A number or a map is a law with one knot."""
    return density if isinstance(density, DepthLaw) else DepthLaw((0.0,), (density,))
