"""Density as a function of depth and of position.

With the values vₖ at the knots zₖ, a law is a sum of ramps:

    ρ(z) = v₀ + Σ gₖ (clip(z, zₖ, zₖ₊₁) − zₖ),    gₖ = (vₖ₊₁ − vₖ) / (zₖ₊₁ − zₖ).

With two knots it is the law of compaction of Matusevich (1988, formula 8.1).
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, pytree
from jaxgeo.errors import InputError

_THINNEST = 1e-3  # metres over which a mean is taken where a unit has no thickness
# The knots of exp(−t) lie at t = −4 ln(1 − k / 37.5), so their spacing grows as exp(t / 4). The last is at t = 12.9.
_EXPONENTIAL_KNOTS = 37
_KNOT_SPREAD = 4
_DENSITIES = 100.0, 6000.0  # kg/m³; a number below these is in g/cm³

SHALLOWEST_LAW = 20.0  # metres; a law that runs its course in less has its depths in km


@pytree
class DepthLaw:
    """A density, or another property, that is linear in depth between knots and constant beyond the ends.

    Parameters
    ----------
    depth : sequence
        The increasing depths of the knots, in metres.
    value : sequence
        The property at each, in its own unit. Any entry of either list may be a map, so the law itself may change
        from place to place.
    from_ground : bool, default False
        Whether the depths count from the ground of the model that the law is put in, and not from sea level. Under
        layers of water or ice they count from the floor of those.

    Examples
    --------
    >>> compacting = jg.DepthLaw(depth=[0, 4000], value=[2200, 2600])
    >>> float(compacting(1000))
    2300.0
    """

    depth: Any
    value: Any
    from_ground: bool = dataclasses.field(default=False, kw_only=True, metadata={"static": True, "optional": True})

    __array_ufunc__ = None  # so that an array times a law reaches __rmul__

    @classmethod
    def sample(cls, function: Callable[[Any], Any], depths: Sequence[float]) -> "DepthLaw":
        """Any function of depth, in linear pieces.

        The knots are moved off the curve so that each piece keeps its mass. What error is left in gravity falls with
        the cube of their spacing.

        Parameters
        ----------
        function : callable
            From a depth in metres to a number or a map. It may close over traced values.
        depths : sequence of float
            Those of the knots, increasing.

        Returns
        -------
        DepthLaw
        """
        if len(depths) < 2:
            raise InputError("sampling a law needs at least two depths")
        values = [function(z) for z in depths]
        middles = [function((a + b) / 2) for a, b in pairwise(depths)]
        # By Simpson's rule, how far the curve's mean over each piece lies above its chord's.
        bulges = [
            (2 * middle - upper - lower) / 3 for middle, (upper, lower) in zip(middles, pairwise(values), strict=True)
        ]
        shifts = [bulges[0], *((upper + lower) / 2 for upper, lower in pairwise(bulges)), 0.0]
        return cls(tuple(depths), tuple(value + shift for value, shift in zip(values, shifts, strict=True)))

    @classmethod
    def exponential(cls, surface: Any, limit: Any, length: Any, top: Any = None) -> "DepthLaw":
        """The law of compaction, `limit + (surface − limit) exp(−(depth − top) / length)` below `top`.

        It is made of 36 linear pieces, which are thinnest at the top.

        Parameters
        ----------
        surface, limit : float or map
            The values at `top` and at great depth.
        length : float or map
            The metres over which the difference falls by a factor of e.
        top : float or map, optional
            A depth in metres. By default it is the model's ground, or the floor of any water or ice on that.

        Returns
        -------
        DepthLaw
        """
        if isinstance(length, Real) and 0 < float(length) < SHALLOWEST_LAW:
            raise InputError(f"the length of a law is {length:g}, which looks like km; give it in metres")
        knots = [-_KNOT_SPREAD * math.log(1 - k / (_EXPONENTIAL_KNOTS + 0.5)) for k in range(_EXPONENTIAL_KNOTS)]
        decay = cls.sample(lambda t: math.exp(-t), knots)
        depths = tuple(length * t for t in decay.depth)
        values = tuple(limit + (surface - limit) * share for share in decay.value)
        law = cls(depths, values, from_ground=True)
        return law if top is None else law.below(top)

    def below(self, top: Any) -> "DepthLaw":
        """The same law with its depths counted from a surface.

        Parameters
        ----------
        top : float or map
            The depth of that surface, in metres.

        Returns
        -------
        DepthLaw
        """
        return DepthLaw(tuple(top + knot for knot in self.depth), self.value)

    def __mul__(self, scale: Any) -> "DepthLaw":
        """The law times a number or a map."""
        return dataclasses.replace(self, value=tuple(value * scale for value in self.value))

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
    law = as_law(density)
    thickness = np.maximum(base - top, _THINNEST)
    mean = law.value[0]
    for (upper, lower), (first, last) in zip(pairwise(law.depth), pairwise(law.value), strict=True):
        # The integral of a ramp that rises from 0 at `upper` to 1 at `lower`, and stays there.
        start = np.clip(top, upper, lower)
        end = np.clip(top + thickness, upper, lower)
        within = (end - start) * ((start + end) / 2 - upper) / (lower - upper)
        below = np.clip(top + thickness - lower, 0, thickness)
        mean = mean + (last - first) * (within + below) / thickness
    return mean


def density_at(density: Any, depth: Any) -> Host:
    """A checked density at this depth, by NumPy."""
    law = as_law(density)
    value = law.value[0] + np.zeros(np.shape(depth))
    for (upper, lower), (first, last) in zip(pairwise(law.depth), pairwise(law.value), strict=True):
        value = value + (last - first) * (np.clip(depth, upper, lower) - upper) / (lower - upper)
    return value


def as_law(density: Any) -> DepthLaw:
    """A number or a map is a law with one knot. A property that was not given is blank."""
    if isinstance(density, DepthLaw):
        return density
    return DepthLaw((0.0,), (math.nan if density is None else density,))


def checked_density(name: str, value: Any) -> float:
    """One density, as a setting gives it."""
    low, high = _DENSITIES
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be in kg/m³, from {low:g} to {high:g}, not {value!r}")
    return float(value)
