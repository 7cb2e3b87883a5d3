"""The function that an inversion minimizes: gravity misfit plus the terms of a gridded surface."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, Host, put, pytree, static
from jaxgeo.gravity.operator import GravityOperator
from jaxgeo.gravity.sources import Sources, pierced
from jaxgeo.inversion.regional import RegionalFit
from jaxgeo.inversion.wells import Wells
from jaxgeo.solvers.sparse import Matrix
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.terms import Term


@pytree
class GravityMisfit(Term):
    """½ χ² of one moving contact after the best regional is removed, plus that regional's own bending."""

    operator: GravityOperator
    above: Any  # the densities on either side of the contact
    below: Any
    bodies: tuple[tuple[Array, Array], ...]  # the top and base of each
    data: Array  # observed, less the field of everything that does not move
    noise: Array
    regional: RegionalFit

    def sources(self, surface: Array) -> Sources:
        return Sources.at(pierced((surface, self.above, self.below), self.bodies), surface.shape)

    def difference(self, surface: Array) -> Array:
        """Data less model, in units of the noise."""
        return (self.data - self.operator.field(self.sources(surface))) / self.noise

    def residual(self, difference: Array) -> Array:
        return difference - self.regional(difference)

    def value(self, difference: Array) -> Array:
        return 0.5 * jnp.sum(difference * self.residual(difference))

    def __call__(self, surface: Array) -> Array:
        return self.value(self.difference(surface))

    def jump(self, surface: Array) -> Array:
        """The density jump where the contact now lies: none inside a body."""
        jump = self.sources(surface).jumps[0]
        for top, base in self.bodies:
            jump = jnp.where((surface > top) & (surface < base), 0, jump)
        return jump

    def pull(self, surface: Array, residual: Array) -> Array:
        """Jᵀ residual. Moving a contact swaps a thin sheet of one rock for the other, so only the jump matters."""
        jump = self.jump(surface)
        return jax.vjp(lambda depth: self.operator.field(Sources.step(depth, jump)), surface)[1](residual / self.noise)[
            0
        ]

    def sensitivity(self, surface: Array) -> Callable[[Array], Array]:
        """J, approximately: good for the direction of a step, which the exact gradient then judges."""
        parts = [part.sensitivity(surface, self.jump(surface)) for part in self.operator.parts]
        return lambda change: sum(part(change) for part in parts) / self.noise


@pytree
class Damping(Term):
    """½ Σ weights · surface²."""

    weights: Array

    def __call__(self, surface: Array) -> Array:
        return 0.5 * jnp.sum(self.weights * surface**2)

    def matrix(self, scale: float = 1.0) -> Matrix:
        return sparse.diags_array(scale * np.asarray(self.weights).ravel(), format="csr")


@pytree
class Objective(Term):
    gravity: GravityMisfit
    roughness: Roughness
    smoothing: Array
    reference: Array  # roughness and damping act on the departure from this
    damping: Damping  # slight: it settles only what nothing else does
    level: Array  # where a regional hides the mean depth, it is held this far below the reference's
    level_weight: Array  # relative to the smoothing
    wells: Wells
    lower: Array
    upper: Array
    prior: Callable[[Array], Array] | None = static()
    margin: int = static()  # nodes added around the user's grid

    def smoothed(self, smoothing: float) -> "Objective":
        return dataclasses.replace(self, smoothing=put(smoothing), wells=self.wells.beside(smoothing))

    def feasible(self, surface: Host) -> Host:
        """The nearest surface that keeps to the limits and, as far as they allow, to the exact wells."""
        return self.wells.honour(surface, np.asarray(self.lower), np.asarray(self.upper))

    def blocked(self, surface: Any, gradient: Any, xp: Any = jnp) -> Any:
        """The nodes that lie on a limit and are pushed against it."""
        lower, upper = xp.asarray(self.lower), xp.asarray(self.upper)
        return ((surface <= lower) & (gradient >= 0)) | ((surface >= upper) & (gradient <= 0))

    def crop(self, surface: Any) -> Any:
        return surface[self.margin : surface.shape[0] - self.margin, self.margin : surface.shape[1] - self.margin]

    def geology(self, surface: Array) -> Array:
        """Everything but gravity."""
        change = surface - self.reference
        drift = jnp.mean(self.crop(change)) - self.level
        total = self.smoothing * (self.roughness(change) + 0.5 * self.level_weight * drift**2)
        total += self.damping(change) + self.wells(surface)
        return total + self.prior(self.crop(surface)) if self.prior else total

    def __call__(self, surface: Array) -> Array:
        return self.gravity(surface) + self.geology(surface)
