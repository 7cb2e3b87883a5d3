"""The misfit of a gravity survey.

With the whitened difference d = (observed − field of the model) / noise, the energy is ½ dᵀ (I − R) d, where R fits
the regional to d.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array, einsum, pytree
from jaxgeo.gravity.coarse import CoarseSensitivity
from jaxgeo.gravity.operator import GravityOperator
from jaxgeo.gravity.sources import Sources, labelled_contacts
from jaxgeo.model.parameters import Parameters, Template
from jaxgeo.surfaces.terms import Term
from jaxgeo.terms.regional import RegionalFit

DENSITY_STEP = 100.0  # kg/m³; gravity is linear in density, so a difference over any step is exact


@pytree
class GravityMisfit(Term):
    """½ χ² after the best regional is removed, plus that regional's own bending."""

    operator: GravityOperator
    coarse: CoarseSensitivity | None
    template: Template  # on the grid with its margin
    observed: Array  # mGal
    background: Array  # the field of everything that does not change
    noise: Array
    regional: RegionalFit

    def sources(self, parameters: Parameters) -> Sources:
        """The contacts that the parameters change."""
        model = self.template.model(parameters)
        labelled = labelled_contacts(model, self.operator.anomaly)
        return Sources.at([contact for contact, parts in labelled if parts & self.template.unknown], model.grid.shape)

    def difference(self, parameters: Parameters) -> Array:
        """The data less the model's field, in units of the noise."""
        return (self.observed - self.background - self.operator.field(self.sources(parameters))) / self.noise

    def __call__(self, parameters: Parameters) -> Array:
        return self.regional.misfit(self.difference(parameters))

    def effects(self, parameters: Parameters) -> list[Sources]:
        """What each map changes: where a surface lies, and the density jump there; or the rock that gains density.

        Moving a surface swaps a thin sheet of one rock for the other, so only the jump matters.
        """
        maps = parameters.maps
        effects = []
        for k, slot in enumerate(self.template.slots):
            unit = jnp.zeros_like(maps).at[k].set(1)
            sources, change = jax.jvp(lambda maps: self.sources(parameters._replace(maps=maps)), (maps,), (unit,))
            if slot.part == "density":
                effects.append(Sources(sources.steps, change.jumps, sources.ramps[:0], sources.ramps[:0]))
            else:
                effects.append(Sources.step(maps[k], jnp.sum(sources.jumps * change.steps, axis=0)))
        return effects

    def jacobian(self, parameters: Parameters) -> Callable[[Parameters], Array]:
        """From a change of the parameters to that of the field over the noise, for reverse mode only.

        It is approximate, and so good for the direction of a step, which the exact gradient then judges.
        """
        parts: list[tuple[int, Callable[..., Array]]] = []
        for k, (slot, effect) in enumerate(zip(self.template.slots, self.effects(parameters), strict=True)):
            if slot.part == "density":
                parts.append((k, lambda change, effect=effect: self.operator.field(effect.scaled(change))))
            else:
                kernels = [self.coarse] if self.coarse else self.operator.parts
                parts += [(k, kernel.sensitivity(parameters.maps[k], effect.jumps[0])) for kernel in kernels]
        of_corrections = self.correction_fields(parameters)

        def apply(change: Parameters) -> Array:
            of_maps = sum(part(change.maps[k]) for k, part in parts)
            return of_maps / self.noise + einsum("cs,c->s", of_corrections, change.corrections)

        return apply

    def correction_fields(self, parameters: Parameters) -> Array:
        """`[corrections, stations]`: the field over the noise that 1 kg/m³ of each correction adds."""
        count = parameters.corrections.size
        if not count:
            return jnp.zeros((0, self.noise.size), self.noise.dtype)
        steps = DENSITY_STEP * jnp.eye(count + 1, parameters.scalars.size, len(parameters.maps))  # the last is zero
        differences = lax.map(
            lambda step: self.difference(Parameters(parameters.maps, parameters.scalars + step)), steps
        )
        return (differences[-1] - differences[:-1]) / DENSITY_STEP

    def second_order(self, parameters: Parameters, difference: Array) -> Array:
        """The part of the Hessian that Gauss-Newton leaves out, as a stack of maps.

        The field is a sum over columns, each of which depends on its own depths alone, so this part is diagonal.
        """
        force = self.regional.force(difference) / self.noise

        def work(maps: Array) -> Array:
            return -jnp.sum(force * self.operator.field(self.sources(parameters._replace(maps=maps))))

        is_surface = jnp.array([slot.part != "density" for slot in self.template.slots], difference.dtype)
        lowering = jnp.broadcast_to(is_surface[:, None, None], parameters.maps.shape)
        return lowering * jax.jvp(jax.grad(work), (parameters.maps,), (lowering,))[1]
