"""A model as the places where its density changes with depth, which is all that gravity depends on."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array, pytree
from jaxgeo.model.density import as_law
from jaxgeo.model.layers import Model

ANOMALIES = ("bouguer", "free-air")

Contact = tuple[Any, Any, Any]  # a depth, the density above it and the density below it


@pytree
class Sources:
    """Stacks of maps, `[n, y, x]`, whose field is G (Σ jumps · sheet(steps) − Σ gradients · block(ramps)).

    This is ∫ ρ(z) k(z) dz down each column, integrated by parts. It is linear in the contacts, and exact
    for densities that are piecewise linear in depth.
    """

    steps: Array
    jumps: Array
    ramps: Array
    gradients: Array

    @classmethod
    def at(cls, contacts: list[Contact], shape: tuple[int, ...]) -> "Sources":
        steps, jumps, ramps, gradients = [], [], [], []
        for depth, above, below in contacts:
            steps.append(jnp.broadcast_to(jnp.asarray(depth, float), shape))
            jumps.append(as_law(below)(steps[-1]) - as_law(above)(steps[-1]))
            for sign, density in ((-1, above), (1, below)):
                tops, bottoms, slopes = as_law(density).pieces(shape)
                ramps.append(jnp.clip(steps[-1], tops, bottoms))
                gradients.append(sign * slopes)
        return cls(jnp.stack(steps), jnp.stack(jumps), jnp.concatenate(ramps), jnp.concatenate(gradients))

    @classmethod
    def step(cls, depth: Array, jump: Array) -> "Sources":
        nothing = jnp.zeros((0, *depth.shape), depth.dtype)
        return cls(depth[None], jump[None], nothing, nothing)

    def total(self, zero: Array, step: Callable[..., Array], ramp: Callable[..., Array]) -> Array:
        """Σ step(depth, jump) − Σ ramp(depth, gradient), one map at a time."""
        return _summed(_summed(zero, step, self.steps, self.jumps), ramp, self.ramps, -self.gradients)


def _summed(total: Array, term: Callable[..., Array], depths: Array, sizes: Array) -> Array:
    if len(depths) < 2:
        return total + term(depths[0], sizes[0]) if len(depths) else total
    return lax.scan(lambda so_far, maps: (so_far + jax.checkpoint(term)(*maps), None), total, (depths, sizes))[0]


def contacts(model: Model, anomaly: str) -> list[Contact]:
    """Contact i is the top of layer i. Above the ground is background for Bouguer, and air for free-air."""
    densities = [layer.density for layer in model.layers]
    background = densities[-1]
    above = [background if anomaly == "bouguer" else 0.0, *densities[:-1]]
    tops = list(zip([layer.top for layer in model.layers], above, densities, strict=True))
    return tops if anomaly == "bouguer" else [*tops, (0.0, background, 0.0)]
