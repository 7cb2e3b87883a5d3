"""Multicolour Gauss-Seidel: the classical solver of DSI (Mallet 1989; Terentyeva 2025), kept as a baseline.

Each node in turn moves to the minimum of the energy E, with the others fixed:

    z[i] ← z[i] − (∂E/∂z[i]) / (∂²E/∂z[i]²)
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array
from jaxgeo.surfaces.solver import Energy
from jaxgeo.terms.term import Sum, as_sum

REACH = 4  # no term joins nodes this far apart, so those of one colour can all move at once


def gauss_seidel(energy: Energy, start: Array, sweeps: int) -> tuple[Array, Array]:
    """Relax a surface by multicolour Gauss-Seidel, the classical solver of discrete smooth interpolation.

    It is a baseline for comparisons. It takes thousands of sweeps where `solve` takes twenty iterations, and it barely
    moves the nodes around an exact pick apart.

    Parameters
    ----------
    energy : callable
        A quadratic sum of terms, none of which joins nodes that are four or more apart.
    start : array, shape (ny, nx)
        The first surface, in the units of the picks.
    sweeps : int
        How many times each node is moved.

    Returns
    -------
    surface : array, shape (ny, nx)
        After the last sweep.
    gradient_norms : array, shape (sweeps,)
        The norm of the energy's gradient after each sweep.

    References
    ----------
    Terentyeva (2025), sections 1.4 and 2.1, after Mallet (1989).

    Examples
    --------
    >>> grid = jg.Grid((0, 100, 0, 100), 10)
    >>> picks = jg.Picks([10, 90, 50], [10, 10, 90], [1, 2, 3])
    >>> energy = jg.roughness(grid, tension=0.5) + jg.pick_misfit(grid, picks, weights=10)
    >>> surface, norms = jg.gauss_seidel(energy, np.zeros(grid.shape), sweeps=50)
    >>> bool(norms[-1] < norms[0])
    True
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
