"""A model as the places where its density changes with depth, which is all that gravity depends on.

The field of a column is G ∫ ρ(z) k(z) dz, where k = −d sheet/dz. Integrated by parts, it is

    G (Σ jumps · sheet(steps) − Σ gradients · block(ramps)).

This is linear in the contacts, and exact for densities that are piecewise linear in depth. The model of contact
surfaces is that of Matusevich (1988, chapters 1 and 4).
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array, pytree
from jaxgeo.errors import InputError, check_choice
from jaxgeo.model.density import as_law, checked_density
from jaxgeo.model.layers import Body, Layer, Model, Slot, confine

ANOMALIES = ("bouguer", "free-air")

Contact = tuple[Any, Any, Any]  # a depth, the density above it and the density below it


@pytree
class Sources:
    """Stacks of maps, `[n, y, x]`."""

    steps: Array  # the depths of the contacts, in metres
    jumps: Array  # the density below each less that above it, in kg/m³
    ramps: Array  # the depths at which the gradient of density changes
    gradients: Array  # by how much it changes there, in kg/m³ a metre

    @classmethod
    def at(cls, contacts: list[Contact], shape: tuple[int, ...]) -> "Sources":
        steps = []
        jumps = []
        ramps = []
        gradients = []
        for depth, above, below in contacts:
            surface = jnp.broadcast_to(jnp.asarray(depth, float), shape)
            steps.append(surface)
            jumps.append(as_law(below)(surface) - as_law(above)(surface))
            for sign, density in ((-1, above), (1, below)):
                tops, bottoms, slopes = as_law(density).pieces(shape)
                ramps.append(jnp.clip(surface, tops, bottoms))
                gradients.append(sign * slopes)
        return cls(jnp.stack(steps), jnp.stack(jumps), jnp.concatenate(ramps), jnp.concatenate(gradients))

    @classmethod
    def step(cls, depth: Array, jump: Array) -> "Sources":
        """One contact, with no gradient of density."""
        nothing = jnp.zeros((0, *depth.shape), depth.dtype)
        return cls(depth[None], jump[None], nothing, nothing)

    def lowered(self, distance: Array) -> "Sources":
        return Sources(self.steps + distance, self.jumps, self.ramps + distance, self.gradients)

    def scaled(self, factor: Array) -> "Sources":
        return Sources(self.steps, self.jumps * factor, self.ramps, self.gradients * factor)

    def total(self, zero: Array, step: Callable[..., Array], ramp: Callable[..., Array]) -> Array:
        """Σ step(depth, jump) − Σ ramp(depth, gradient), one map at a time."""
        of_steps = _summed(zero, step, self.steps, self.jumps)
        return _summed(of_steps, ramp, self.ramps, -self.gradients)


def _summed(total: Array, term: Callable[..., Array], depths: Array, sizes: Array) -> Array:
    """The `total` plus the term of each map. A gradient computes each term again, so that only one is in memory."""
    if len(depths) == 0:
        return total
    if len(depths) == 1:
        return total + term(depths[0], sizes[0])

    def add(so_far: Array, maps: tuple[Array, Array]) -> tuple[Array, None]:
        return so_far + jax.checkpoint(term)(*maps), None

    return lax.scan(add, total, (depths, sizes))[0]


def removed_density(anomaly: str, reduction_density: float | None = None) -> float | None:
    """That at which the ground above sea level was taken out of an anomaly. None stands for the last layer's."""
    check_choice("anomaly", anomaly, ANOMALIES)
    if reduction_density is None:
        return None if anomaly == "bouguer" else 0.0
    if anomaly != "bouguer":
        raise InputError("a free-air anomaly has no reduction_density; leave it out")
    return checked_density("reduction_density", reduction_density)


def contacts(model: Model, removed: float | None, xp: Any = jnp) -> list[Contact]:
    """Those of the model, less the last layer's density up to sea level and the `removed` one from there up."""
    return [contact for contact, _ in labelled_contacts(model, removed, xp)]


def labelled_contacts(model: Model, removed: float | None, xp: Any = jnp) -> Iterator[tuple[Contact, set[Slot]]]:
    """Each contact, with the parts of the model that it depends on.

    A body takes the host rock out of itself by the reverse of every contact, confined to the body. This does the
    work of the wrapping surfaces of Matusevich (1988, formulas 1.7 to 1.13), however many contacts it cuts.
    """

    def between(depth: Any, above: Layer | Body | None, below: Layer | Body | None, *moved_by: Slot) -> Any:
        densities = (unit.density if unit else removed for unit in (above, below))
        density_slots = (Slot(unit.name, "density") for unit in (above, below) if unit)
        return (depth, *densities), {*moved_by, *density_slots}

    tops = model.tops(xp)
    first = model.layers[0]
    background = model.layers[-1]
    extents = {body: body.extent(tops[0], xp) for body in model.bodies}
    yield between(tops[0], background if removed is None else None, first)
    for depth, (above, below) in zip(tops[1:], pairwise(model.layers), strict=True):
        yield between(depth, above, below, Slot(below.name, "top"))
        for body, (top, base) in extents.items():
            sides = Slot(below.name, "top"), Slot(body.name, "top"), Slot(body.name, "base")
            inside = confine(depth, top, base, xp)
            if xp is jnp:  # a contact that touches a body counts as outside it, or neither could ever move away
                inside = jnp.where((depth == top) | (depth == base), lax.stop_gradient(inside), inside)
            yield between(inside, below, above, *sides)
    for body, (top, base) in extents.items():
        yield between(top, first, body, Slot(body.name, "top"))
        yield between(base, body, background, Slot(body.name, "top"), Slot(body.name, "base"))
    if removed is not None:
        yield between(0.0, background, None)
