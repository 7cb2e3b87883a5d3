"""Gridding with picks and roughness alone, for which nothing has to be assembled but the preconditioner."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.solvers.cg import Convergence, conjugate_gradients
from jaxgeo.solvers.ensembles import generator, mapped
from jaxgeo.surfaces.choice import Choice
from jaxgeo.surfaces.gradient import energy_gradient
from jaxgeo.surfaces.misfit import PickMisfit
from jaxgeo.surfaces.roughness import Roughness, perturbation
from jaxgeo.surfaces.solver import Preconditioner, warn_unconverged
from jaxgeo.surfaces.support import Support


@dataclass(frozen=True, eq=False)
class Plain:
    roughness: Roughness
    misfit: PickMisfit
    prepared: Preconditioner
    surface: Host
    convergence: Convergence

    @classmethod
    def solved(
        cls, cuts: Cuts, held: Support, picks: Picks, choice: Choice, tolerance: float, last: "Plain | None"
    ) -> "Plain":
        """Given the `last` solution on the same faults, its V-cycle is kept and the solve starts from it."""
        misfit = PickMisfit.of(cuts, picks, variance=choice.variance).padded()
        roughness = choice.roughness(cuts, held)
        level = np.average(picks.value, weights=np.asarray(misfit.weights)[: len(picks)])
        prepared = last.prepared.for_picks(misfit) if last else Preconditioner.of(roughness + misfit)
        start = to_device(last.surface if last else np.full(cuts.grid.shape, level))
        surface, report = jax.device_get(_solve(roughness, misfit, prepared, start, tolerance))
        convergence = Convergence(**report)
        if last and not convergence.converged:
            return cls.solved(cuts, held, picks, choice, tolerance, None)
        warn_unconverged(convergence)
        return cls(roughness, misfit, prepared, surface, convergence)

    def departures(self, picks: Picks, variance: float, number: int, seed: int) -> Host:
        """Of realizations from the surface, with the roughness perturbed by `variance` and picks by their errors."""
        perturb, rows = perturbation(*self.roughness.rows()), self.misfit.rows(self.surface.size)[: len(picks)]
        doubt = np.asarray(self.misfit.weights)[: len(picks)] * picks.std

        def force(member: int) -> Host:
            random = generator(seed, member)
            total = np.sqrt(variance) * perturb(random) + rows.T @ (doubt * random.normal(size=len(picks)))
            return total.reshape(self.surface.shape).astype(self.surface.dtype)

        return mapped(_respond, (self.roughness, self.misfit, self.prepared), force, number)


@cached_jit
def _solve(
    roughness: Roughness, misfit: PickMisfit, prepared: Preconditioner, start: Array, tolerance: float
) -> tuple[Array, dict[str, Array]]:
    """`solve` without its derivative, which takes as long again to trace."""
    gradient = energy_gradient(roughness)
    hessian = partial(gradient, _without_values(misfit))
    change, report = conjugate_gradients(hessian, -gradient(misfit, start), prepared, tolerance, 300, jnp.ptp(start))
    return start + change, vars(report)


def _respond(common: tuple[Roughness, PickMisfit, Preconditioner], force: Array) -> Array:
    roughness, misfit, prepared = common
    hessian = partial(energy_gradient(roughness), _without_values(misfit))
    return conjugate_gradients(hessian, force, prepared, 1e-3, 300)[0]


def _without_values(misfit: PickMisfit) -> PickMisfit:
    """With this misfit, the gradient is the product with the Hessian."""
    return dataclasses.replace(misfit, values=jnp.zeros_like(misfit.values))
