"""The DSI roughness of a faulted surface (Mallet 1989; Terentyeva 2025, section 1.4)."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, Host, put, pytree, static
from jaxgeo.errors import check_fraction
from jaxgeo.geometry.faults import Cuts, Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.solvers.coarsening import Lattice
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.surfaces.support import Support, support
from jaxgeo.surfaces.terms import Term

CUT, VOID = 1, 2  # flags of a link; a stencil has those of all its links
FILL = 1e-6  # the least weight where there are no data: enough to fill from the rim, too little to pull on it

# Each stencil as its number of differences along y and along x.
_ORDERS = ((0, 2), (2, 0), (1, 1), (0, 1), (1, 0))


@pytree
class Roughness(Term):
    """½ Σ (1 − tension)(z_xx² + 2 z_xy² + z_yy²) + tension (z_x² + z_y²), with lengths in cells.

    A stencil that a fault cuts is multiplied by `coupling`. Build one with `roughness`.
    """

    tension: Array | float
    coupling: Array | float
    east: Array  # flags of each link
    north: Array
    levelling: tuple[Array, Array] | None  # extra tension on links whose slope the picks leave open
    aspect: float = static()  # dy / dx
    stiffness: Array | None = None  # a factor at each node; a stencil takes the mean over its own

    @classmethod
    def of(cls, cuts: Cuts, held: Support, tension: Any, coupling: Any) -> "Roughness":
        east = CUT * cuts.east + VOID * (held.void[:, 1:] | held.void[:, :-1])
        north = CUT * cuts.north + VOID * (held.void[1:] | held.void[:-1])
        east, north = jax.device_put((east.astype(np.int8), north.astype(np.int8)))
        levelling = held.levelling and (put(held.levelling[0]), put(held.levelling[1]))
        return cls(put(float(tension)), put(float(coupling)), east, north, levelling, cuts.grid.dy / cuts.grid.dx)

    @property
    def shape(self) -> tuple[int, int]:
        return self.east.shape[0], self.north.shape[1]

    def __call__(self, surface: Array) -> Array:
        ny, nx = self.shape
        total = jnp.zeros((), surface.dtype)
        for weight, (y, x) in zip(self._weights(jnp), _ORDERS, strict=True):
            difference = sum(factor * surface[j : ny - y + j, i : nx - x + i] for j, i, factor in _taps(y, x))
            total += 0.5 * jnp.sum(weight * difference**2)
        return total

    def _weights(self, xp: Any) -> list[Any]:
        """The weight of every stencil, by NumPy or by JAX."""
        tension, coupling, east, north = map(xp.asarray, (self.tension, self.coupling, self.east, self.north))
        twist = east[1:] | east[:-1] | north[:, 1:] | north[:, :-1]
        flags = east[:, 1:] | east[:, :-1], north[1:] | north[:-1], twist, east, north
        bending, ratio = 1 - tension, self.aspect
        scales = bending * ratio**2, bending / ratio**2, 2 * bending, tension * ratio, tension / ratio
        weights = [
            xp.where(flag == 0, scale, xp.where(flag == CUT, scale * coupling, scale * xp.maximum(coupling, FILL)))
            for flag, scale in zip(flags, scales, strict=True)
        ]
        if self.stiffness is not None:
            stiffness, (ny, nx) = xp.asarray(self.stiffness), self.shape
            for k, (y, x) in enumerate(_ORDERS):
                own = [stiffness[j : ny - y + j, i : nx - x + i] for j, i, _ in _taps(y, x)]
                weights[k] = weights[k] * sum(own) / len(own)
        for k, extra in enumerate(self.levelling or (), start=3):
            weights[k] = weights[k] + (1 - coupling) * bending * xp.asarray(extra)
        return weights

    def lattice(self) -> Lattice:
        return Lattice.of(np.asarray(self.east) & CUT == 0, np.asarray(self.north) & CUT == 0)

    def rows(self) -> tuple[Matrix, Host]:
        """Every stencil that has a weight, and those weights."""
        (ny, nx), rows, weights = self.shape, [], []
        for weight, (y, x) in zip(self._weights(np), _ORDERS, strict=True):
            j, i, factors = np.transpose(_taps(y, x))
            corners = np.arange(ny * nx).reshape(ny, nx)[: ny - y, : nx - x][weight > 0]
            rows.append(rows_matrix(corners[:, None] + j * nx + i, np.tile(factors, (corners.size, 1)), ny * nx))
            weights.append(weight[weight > 0])
        return sparse.vstack(rows, "csr"), np.concatenate(weights)

    def matrix(self, scale: float = 1.0) -> Matrix:
        """`scale` times the Hessian, for setting up preconditioners."""
        ny, nx = self.shape
        products = [
            (weight, (j, i), (other_j - j) * nx + other_i - i, scale * factor * other)
            for weight, orders in zip(self._weights(np), _ORDERS, strict=True)
            for (j, i, factor), (other_j, other_i, other) in itertools.product(_taps(*orders), repeat=2)
            if weight.any()
        ]
        offsets = sorted({0} | {offset for _, _, offset, _ in products})
        bands = np.zeros((len(offsets), ny, nx))
        for weight, (j, i), offset, factor in products:
            bands[offsets.index(-offset), j : j + weight.shape[0], i : i + weight.shape[1]] += factor * weight
        return sparse.dia_array((bands.reshape(len(offsets), -1), offsets), shape=(ny * nx, ny * nx)).tocsr()


def shaking(rows: Matrix, weights: Host) -> Callable[[np.random.Generator], Host]:
    """A random force whose covariance is the energy's Hessian. Stencils that only fill a void are left still."""
    roots = np.sqrt(weights) * (weights > 10 * FILL * np.median(weights))
    return lambda random: rows.T @ (roots * random.normal(size=roots.size))


def _taps(y: int, x: int) -> list[tuple[int, int, float]]:
    """The row, column and factor of each node in a difference of these orders."""
    stencil = np.outer(np.diff(np.eye(y + 1), y, axis=0), np.diff(np.eye(x + 1), x, axis=0))
    return [(j, i, float(factor)) for (j, i), factor in np.ndenumerate(stencil)]


def roughness(
    grid: Grid, faults: Faults | None = None, *, tension: float = 0.0, coupling: float = 0.0, picks: Picks | None = None
) -> Roughness:
    """The roughness of surfaces on `grid`, as a term.

    `tension` runs from 0 (least curvature) to 1 (least slope), and `coupling` from 0 (faults are clean
    cuts) to 1 (they are ignored). Pass the `picks` that the surface will be fitted to: blocks that they
    leave undetermined are then levelled, or filled from their neighbours.
    """
    cuts = cut(grid, faults)
    tension, coupling = check_fraction("tension", tension), check_fraction("coupling", coupling)
    return Roughness.of(cuts, support(cuts, picks), tension, coupling)
