"""Giving the preconditioner the true Hessian of the long waves, once the weights of a fit are final.

A diagonal cannot stand in for a survey at long wavelengths. Under the stations it is up to a thousand times too soft.
In the margin, and for shapes that the regional mimics, it is a hundred times too stiff. One product with the Hessian
for each long wave mends both for every later solve: Newton steps, hidden picks, realizations and derivatives.

The picks and the other data are left out, and so are the limits on which nodes merely rest. A later Hessian then
differs by being stiffer in a few places, which CG finds at once. It would be slow to find places that are softer.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo._lockstep import batchable
from jaxgeo._programs import cached_jit
from jaxgeo._threads import two_at_a_time
from jaxgeo.inversion.objective import Objective, curvature
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.balancing import LongWaves


def with_long_waves(objective: Objective, parameters: Parameters) -> Objective:
    """The same objective, with a preconditioner that has learnt its Hessian at these parameters."""
    waves = objective.preconditioner.long_waves
    if waves is None:
        return objective
    halves = np.resize(np.arange(len(waves)), (2, -(-len(waves) // 2)))  # an odd number repeats the first wave

    def multiplied(numbers: Host) -> Array:
        return jax.block_until_ready(_products(objective, parameters, to_device(numbers)))

    modes, forces = _modes(waves, two_at_a_time(multiplied, list(halves)))
    return _replaced(objective, modes=modes, forces=forces, is_used=to_device(True))


def without_long_waves(objective: Objective) -> Objective:
    """For other weights, which may put the Hessian far from the one that was learnt."""
    if objective.preconditioner.long_waves is None:
        return objective
    return _replaced(objective, is_used=to_device(False))


def _replaced(objective: Objective, **changes: Array) -> Objective:
    """The arrays keep their shapes, so nothing is compiled again."""
    waves = dataclasses.replace(objective.preconditioner.long_waves, **changes)
    preconditioner = dataclasses.replace(objective.preconditioner, long_waves=waves)
    return dataclasses.replace(objective, preconditioner=preconditioner)


@batchable
def _products(objective: Objective, parameters: Parameters, numbers: Array) -> Array:
    """The Gauss-Newton Hessian of the surveys and the roughness, times each of these waves."""
    waves = objective.preconditioner.long_waves
    free = objective.limits.unfixed(jnp).free
    hessian = curvature((objective.survey, *objective.priors), parameters)

    def product(number: Array) -> Array:
        wave = waves.shape_of(jax.nn.one_hot(number, len(waves), dtype=parameters.maps.dtype))
        change = Parameters(free * wave, jnp.zeros_like(parameters.scalars))
        return free * hessian(change).maps

    return lax.map(product, numbers)


@cached_jit
def _modes(waves: LongWaves, halves: list[Array]) -> tuple[Array, Array]:
    return waves.modes_and_forces(jnp.concatenate(halves)[: len(waves)])
