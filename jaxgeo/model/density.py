"""Density as a function of depth and of position."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, pytree
from jaxgeo.errors import InputError


@pytree
class DepthLaw:
    """A density in kg/m³ that is `value[k]` at `depth[k]`, linear between them and constant beyond the ends.

    Each entry is a number or a map, so the law itself may change from place to place.
    """

    depth: Any
    value: Any

    __array_ufunc__ = None  # so that an array times a law reaches __rmul__

    @classmethod
    def sample(cls, function: Callable[[Any], Any], depths: Sequence[float]) -> "DepthLaw":
        """Any function of depth, in linear pieces between `depths`. It may return maps, and close over traced values.

        The knots are moved off the curve so that each piece keeps its mass. What error is left in gravity falls
        with the cube of their spacing.
        """
        if len(depths) < 2:
            raise InputError("sampling a law needs at least two depths")
        values, middles = [function(z) for z in depths], [function((a + b) / 2) for a, b in pairwise(depths)]
        bulges = [
            (2 * middle - upper - lower) / 3 for middle, (upper, lower) in zip(middles, pairwise(values), strict=True)
        ]
        shifts = [bulges[0], *((upper + lower) / 2 for upper, lower in pairwise(bulges)), 0.0]
        return cls(tuple(depths), tuple(value + shift for value, shift in zip(values, shifts, strict=True)))

    @classmethod
    def exponential(cls, surface: Any, limit: Any, length: Any, top: Any = 0.0) -> "DepthLaw":
        """`limit + (surface − limit) exp(−(depth − top) / length)` below `top`. Each may be a map.

        As 36 pieces, it is within 0.001 mGal for a change of 500 kg/m³ over a length of 2 km.
        """
        decay = cls.sample(lambda t: math.exp(-t), [-4 * math.log(1 - k / 37.5) for k in range(37)])
        return cls(
            tuple(top + length * t for t in decay.depth), tuple(limit + (surface - limit) * v for v in decay.value)
        )

    def __mul__(self, scale: Any) -> "DepthLaw":
        """The law times a number or a map."""
        return DepthLaw(self.depth, tuple(value * scale for value in self.value))

    __rmul__ = __mul__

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


def mean_density(density: Any, top: Host, base: Host) -> Host:
    """A checked density averaged from `top` to `base`; its value there if they are equal."""
    law, thickness = as_law(density), np.maximum(base - top, 1e-3)
    mean = law.value[0]
    for (upper, lower), (first, last) in zip(pairwise(law.depth), pairwise(law.value), strict=True):
        start, end = np.clip(top, upper, lower), np.clip(top + thickness, upper, lower)
        within = (end - start) * ((start + end) / 2 - upper) / (lower - upper)
        mean = mean + (last - first) * (within + np.clip(top + thickness - lower, 0, thickness)) / thickness
    return mean


def density_at(density: Any, depth: Any) -> Host:
    """A checked density at this depth, by NumPy."""
    law = as_law(density)
    value = law.value[0] + np.zeros(np.shape(depth))
    for (upper, lower), (first, last) in zip(pairwise(law.depth), pairwise(law.value), strict=True):
        value = value + (last - first) * (np.clip(depth, upper, lower) - upper) / (lower - upper)
    return value


def as_law(density: Any) -> DepthLaw:
    """A number or a map is a law with one knot."""
    return density if isinstance(density, DepthLaw) else DepthLaw((0.0,), (density,))
