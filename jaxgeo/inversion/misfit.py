"""The gravity misfit of a model whose unknown maps are stacked as `[maps, y, x]`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.gravity.operator import GravityOperator
from jaxgeo.gravity.sources import Sources, labelled_contacts
from jaxgeo.inversion.densities import corrected
from jaxgeo.inversion.regional_fit import RegionalFit
from jaxgeo.inversion.sketch import Sketch
from jaxgeo.inversion.unknown import get, substituted
from jaxgeo.model.density import as_law
from jaxgeo.model.layers import Model, Slot
from jaxgeo.surfaces.terms import Term


def assembled(model: Model, slots: tuple[Slot, ...], maps: Any, patterns: dict[str, Any], numbers: Any) -> Model:
    """The model with these surfaces, and with these corrections to its densities. By NumPy or by JAX."""
    values = {
        Slot(name, "density"): corrected(model[name].density, (pattern * numbers).sum(axis=1))
        for name, pattern in patterns.items()
    }
    for slot, found in zip(slots, maps, strict=True):
        knots = len(as_law(get(model, slot)).depth)
        values[slot] = corrected(get(model, slot), [found] * knots) if slot.part == "density" else found
    return substituted(model, values)


@pytree
class GravityMisfit(Term):
    """½ χ² after the best regional is removed, plus that regional's own bending."""

    operator: GravityOperator
    sketch: Sketch | None
    model: Model
    patterns: dict[str, Array]  # for each density that numbers correct, `[knots, numbers]`
    numbers: Array
    data: Array  # observed, less the field of everything that does not change
    noise: Array
    regional: RegionalFit
    slots: tuple[Slot, ...] = static()

    def sources(self, maps: Array) -> Sources:
        model = assembled(self.model, self.slots, maps, self.patterns, self.numbers)
        unknown = {*self.slots, *(Slot(name, "density") for name in self.patterns)}
        changing = [contact for contact, parts in labelled_contacts(model, self.operator.anomaly) if parts & unknown]
        return Sources.at(changing, model.grid.shape)

    def difference(self, maps: Array) -> Array:
        """Data less model, in units of the noise."""
        return (self.data - self.operator.field(self.sources(maps))) / self.noise

    def __call__(self, maps: Array) -> Array:
        return self.regional.misfit(self.difference(maps))

    def effects(self, maps: Array) -> list[Sources]:
        """What each map changes: where a surface lies, and the density jump there; or the rock that gains density.

        Moving a surface swaps a thin sheet of one rock for the other, so only the jump matters.
        """
        effects = []
        for k, slot in enumerate(self.slots):
            sources, change = jax.jvp(self.sources, (maps,), (jnp.zeros_like(maps).at[k].set(1),))
            if slot.part == "density":
                effects.append(Sources(sources.steps, change.jumps, sources.ramps[:0], sources.ramps[:0]))
            else:
                effects.append(Sources.step(maps[k], jnp.sum(sources.jumps * change.steps, axis=0)))
        return effects

    def sensitivity(self, maps: Array, exact: bool = False) -> Callable[[Array], Array]:
        """J. Unless `exact` it is approximate: good for the direction of a step, which the gradient then judges."""
        parts = []
        for k, (slot, effect) in enumerate(zip(self.slots, self.effects(maps), strict=True)):
            if slot.part == "density":
                parts.append((k, self._linear(lambda by, e=effect: e.scaled(by), maps[k])))
            elif exact:
                parts.append((k, self._linear(effect.lowered, jnp.zeros_like(maps[k]))))
            else:
                quick = [self.sketch] if self.sketch else self.operator.parts
                parts += [(k, part.sensitivity(maps[k], effect.jumps[0])) for part in quick]
        return lambda change: sum(part(change[k]) for k, part in parts) / self.noise

    def pull(self, maps: Array, force: Array) -> Array:
        """Jᵀ force."""
        return jax.vjp(self.sensitivity(maps, exact=True), maps)[1](force)[0]

    def _linear(self, sources: Callable[..., Sources], about: Array) -> Callable[[Array], Array]:
        return jax.linearize(lambda values: self.operator.field(sources(values)), about)[1]
