"""A model as the places where its density changes with depth, which is all that gravity depends on."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array, pytree
from jaxgeo.model.density import as_law
from jaxgeo.model.layers import Model, confine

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

    def lowered(self, distance: Array) -> "Sources":
        return Sources(self.steps + distance, self.jumps, self.ramps + distance, self.gradients)

    def total(self, zero: Array, step: Callable[..., Array], ramp: Callable[..., Array]) -> Array:
        """Σ step(depth, jump) − Σ ramp(depth, gradient), one map at a time."""
        return _summed(_summed(zero, step, self.steps, self.jumps), ramp, self.ramps, -self.gradients)


def _summed(total: Array, term: Callable[..., Array], depths: Array, sizes: Array) -> Array:
    if len(depths) < 2:
        return total + term(depths[0], sizes[0]) if len(depths) else total
    return lax.scan(lambda so_far, maps: (so_far + jax.checkpoint(term)(*maps), None), total, (depths, sizes))[0]


def contacts(model: Model, anomaly: str, xp: Any = jnp) -> list[Contact]:
    """Above the ground is background for Bouguer, and air for free-air. The model itself is left as it is."""
    tops, densities = model.tops(xp), [layer.density for layer in model.layers]
    background, extents = densities[-1], [body.extent(tops[0], xp) for body in model.bodies]
    found = [(tops[0], background if anomaly == "bouguer" else 0.0, densities[0])]
    for top, above, below in zip(tops[1:], densities[:-1], densities[1:], strict=True):
        found += pierced((top, above, below), extents, xp)
    for body, (top, base) in zip(model.bodies, extents, strict=True):
        found += [(top, densities[0], body.density), (base, body.density, background)]
    return found if anomaly == "bouguer" else [*found, (0.0, background, 0.0)]


def pierced(contact: Contact, extents: Sequence[tuple[Any, Any]], xp: Any = jnp) -> list[Contact]:
    """A contact, and for each body its reverse confined to that body, which takes the host rock out of it.

    This does the work of the wrapping surfaces and extra bodies of Matusevich (1988, formulas 1.7 to 1.13),
    however many contacts a body cuts.
    """
    depth, above, below = contact
    return [contact, *((confine(depth, top, base, xp), below, above) for top, base in extents)]
