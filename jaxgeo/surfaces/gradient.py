"""The gradient of roughness and misfit, written out for the inner loop of gridding.

    gradient of the roughness = Σ over kinds of stencil D   Dᵀ (weight · D z)

It equals that of `jax.grad`, in about half the time: over a flattened map, every stencil is a plain slice.
"""

from collections.abc import Callable

import jax.numpy as jnp

from jaxgeo._arrays import Array
from jaxgeo.solvers.sparse import vector_size
from jaxgeo.terms.picks import PickMisfit
from jaxgeo.terms.roughness import Roughness


def energy_gradient(roughness: Roughness) -> Callable[[PickMisfit, Array], Array]:
    """A function from a misfit and a `[y, x]` surface to the gradient of `roughness + misfit` there."""
    ny, nx = roughness.shape
    size = vector_size(ny * nx)
    reach = vector_size(2 * nx + 2)  # of the widest stencil, in the flattened map
    stencils = []
    for weight, taps in roughness.stencils(jnp):
        flat = jnp.pad(weight, ((0, 0), (0, nx - weight.shape[1]))).ravel()
        flat_taps = [(j * nx + i, factor) for j, i, factor in taps]
        stencils.append((jnp.pad(flat, (reach, size - flat.size)), flat_taps))

    def gradient(misfit: PickMisfit, surface: Array) -> Array:
        wide = jnp.pad(surface.ravel(), (reach, reach + size - surface.size))
        total = jnp.zeros(size, surface.dtype)
        for weight, taps in stencils:
            force = weight * sum(factor * wide[offset : offset + reach + size] for offset, factor in taps)
            total += sum(factor * force[reach - offset : reach - offset + size] for offset, factor in taps)
        if roughness.bridges is not None:
            total = roughness.bridges.add_gradient(total, surface)
        return misfit.add_gradient(total, surface)[: surface.size].reshape(surface.shape)

    return gradient
