"""Multicolour Gauss-Seidel: the classical solver of DSI, kept as a baseline."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array
from jaxgeo.surfaces.solver import Energy
from jaxgeo.surfaces.terms import Sum, as_sum

REACH = 4  # no term joins nodes this far apart, so those of one colour can all move at once


def gauss_seidel(energy: Energy, start: Array, sweeps: int) -> tuple[Array, Array]:
    """The surface after these sweeps over a quadratic `energy`, and the norm of the gradient after each.

    It takes thousands of sweeps where `solve` takes twenty iterations, and barely moves exact picks' nodes apart.
    """
    return _sweeps(as_sum(energy), jnp.asarray(start, float), sweeps)


@partial(jax.jit, static_argnames="sweeps")
def _sweeps(energy: Sum, start: Array, sweeps: int) -> tuple[Array, Array]:
    rows, columns = jnp.indices(start.shape)
    colours = (rows % REACH * REACH + columns % REACH) == jnp.arange(REACH**2)[:, None, None]
    gradient = jax.grad(energy)
    hessian = jax.linearize(gradient, start)[1]
    diagonal = lax.map(lambda colour: colour * hessian(colour.astype(start.dtype)), colours).sum(axis=0)

    def relax(surface: Array, colour: Array) -> tuple[Array, None]:
        return surface - jnp.where(colour & (diagonal > 0), gradient(surface) / diagonal, 0), None

    def sweep(surface: Array, _: None) -> tuple[Array, Array]:
        surface = lax.scan(relax, surface, colours)[0]
        return surface, jnp.linalg.norm(gradient(surface))

    return lax.scan(sweep, start, length=sweeps)
