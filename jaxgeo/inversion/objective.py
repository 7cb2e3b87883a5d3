"""The function that an inversion minimizes: gravity misfit plus, for each unknown map, the terms of gridding."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, put, pytree, static
from jaxgeo.inversion.extras import Extras
from jaxgeo.inversion.limits import Limits
from jaxgeo.inversion.misfit import GravityMisfit
from jaxgeo.inversion.wells import Wells
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.terms import Damping, Term


def crop(maps: Any, margin: int) -> Any:
    return maps[..., margin : maps.shape[-2] - margin, margin : maps.shape[-1] - margin]


@pytree
class Prior(Term):
    """All that is known of one map apart from gravity."""

    roughness: Roughness
    smoothing: Array
    reference: Array  # roughness and damping act on the departure from this
    damping: Damping  # slight: it settles only what nothing else does
    level: Array  # where gravity does not tell the mean depth, it is held this far below the reference's
    level_weight: Array  # relative to the smoothing
    wells: Wells
    extras: Extras | None
    users: Callable[[Array], Array] | None = static()
    margin: int = static()  # nodes added around the user's grid

    def __call__(self, surface: Array) -> Array:
        change = surface - self.reference
        drift = jnp.mean(crop(change, self.margin)) - self.level
        total = self.smoothing * (self.roughness(change) + 0.5 * self.level_weight * drift**2)
        total += self.damping(change) + self.wells(surface) + (self.extras(surface) if self.extras else 0)
        return total + self.users(crop(surface, self.margin)) if self.users else total


@pytree
class Objective(Term):
    gravity: GravityMisfit
    priors: tuple[Prior, ...]
    limits: Limits
    margin: int = static()

    def geology(self, maps: Array) -> Array:
        return sum((prior(one) for prior, one in zip(self.priors, maps, strict=True)), jnp.zeros((), maps.dtype))

    def __call__(self, maps: Array) -> Array:
        return self.gravity(maps) + self.geology(maps)

    def each(self, name: str) -> Host:
        """A field of every prior."""
        return np.array([getattr(prior, name) for prior in self.priors])

    def with_each(self, **values: Any) -> "Objective":
        """With a new value of these fields in every prior."""
        priors = (
            dataclasses.replace(prior, **{name: every[k] for name, every in values.items()})
            for k, prior in enumerate(self.priors)
        )
        return dataclasses.replace(self, priors=tuple(priors))

    def with_gravity(self, **values: Any) -> "Objective":
        return dataclasses.replace(self, gravity=dataclasses.replace(self.gravity, **values))

    def smoothed(self, smoothing: Host) -> "Objective":
        wells = [prior.wells.beside(weight) for prior, weight in zip(self.priors, smoothing, strict=True)]
        extras = [p.extras and p.extras.beside(weight) for p, weight in zip(self.priors, smoothing, strict=True)]
        return self.with_each(smoothing=[*map(put, smoothing)], wells=wells, extras=extras)

    def feasible(self, maps: Host) -> Host:
        """The nearest maps that keep to the limits and, as far as they allow, to the exact wells."""
        maps = self.limits.project(maps)
        for k, prior in enumerate(self.priors):
            maps[k] = prior.wells.honour(maps[k], *self.limits.room(maps, k))
        return maps
