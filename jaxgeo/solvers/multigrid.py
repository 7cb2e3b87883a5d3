"""A multigrid V-cycle over split coarse spaces, with Galerkin operators and Chebyshev smoothing."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse
from scipy.linalg import lapack

from jaxgeo._arrays import Array, Host, einsum, is_double, pytree, static, to_device
from jaxgeo._threads import as_here
from jaxgeo.solvers.coarsening import Lattice, Transfer, coarsen, padded_size
from jaxgeo.solvers.sparse import Matrix, Stencil

DIRECT_SITES, DIRECT_UNKNOWNS = 700, 3000  # a level this small is inverted outright
# Against roughness, a pick grows four times stiffer on each coarser level. Doubling the smoother's degree
# would make up for that exactly; a little less is faster overall.
DEGREES = (3, 4, 7, 12, 20, 32)

Hierarchy = list[tuple[Lattice, Matrix]]


def hierarchy(lattice: Lattice, sites: int = DIRECT_SITES, unknowns: float = DIRECT_UNKNOWNS) -> Hierarchy:
    """Ever coarser levels, each with its prolongation to the one before, down to one of this size."""
    levels = []
    while lattice.regular > sites or lattice.size > unknowns:
        # Thousands of separate blocks never shrink to that: in the end, let functions bridge them.
        levels.append(coarsen(lattice, split=lattice.regular > 100))
        lattice = levels[-1][0]
    return levels


def galerkin(matrix: Matrix, prolongation: Matrix) -> Matrix:
    return prolongation.T.tocsr() @ (matrix @ prolongation)


@pytree
class Level:
    operator: Stencil
    rough: Stencil  # the same in float32, which is enough for smoothing, and halves its traffic
    scaling: Array  # a diagonal that brings the operator's spectrum into [0, 1]
    transfer: Transfer
    degree: int = static()

    @classmethod
    def of(cls, matrix: Matrix, lattice: Lattice, coarse: Lattice, prolongation: Matrix, depth: int) -> "Level":
        size, width = padded_size(lattice), lattice.shape[1]
        regular = not depth and not lattice.extra_sites.size
        operator = (Stencil.uniform if regular else Stencil.varying)(matrix, width, size)
        scaling = np.pad(_scaling(matrix), (0, size - lattice.size))
        rough, single = jax.tree.map(_single, (operator, scaling))
        return cls(
            operator, rough, single, Transfer.of(lattice, coarse, prolongation), DEGREES[min(depth, len(DEGREES) - 1)]
        )

    @jax.jit
    def smooth(self, residual: Array) -> Array:
        """What Chebyshev steps of the fourth kind (Lottes 2023) add to a solution that has this residual."""

        def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, residual, change = state
            k, residual = k.astype(x.dtype), self.rough.add_to(residual, -change)
            change = ((2 * k - 1) * change + (8 * k + 4) * self.scaling * residual) / (2 * k + 3)
            return x + change, residual, change

        first = 4 / 3 * self.scaling * (single := residual.astype(np.float32))
        return lax.fori_loop(1, self.degree, step, (first, single, first))[0].astype(residual.dtype)


def _single(values: Any) -> Array:
    values = np.asarray(values)
    return to_device(np.clip(values, -1e30, 1e30).astype(np.float32) if values.dtype.kind == "f" else values)


@pytree
class Multigrid:
    """A symmetric positive definite approximation to the inverse of a matrix over a lattice."""

    levels: tuple[Level, ...]
    inverse: Array

    @classmethod
    def of(cls, matrix: Matrix, lattice: Lattice, coarser: Hierarchy) -> "Multigrid":
        """A second thread lays out each level while this one works out the next."""
        levels = []
        with ThreadPoolExecutor(1) as pool:
            for depth, (coarse, prolongation) in enumerate(coarser):
                levels.append(pool.submit(as_here(Level.of), matrix, lattice, coarse, prolongation, depth))
                matrix, lattice = galerkin(matrix, prolongation), coarse
            inverse = to_device(np.pad(_inverse(matrix), (0, padded_size(lattice) - lattice.size)))
            return cls(tuple(future.result() for future in levels), inverse)

    def __call__(self, rhs: Array) -> Array:
        size = len(self.levels[0].scaling if self.levels else self.inverse)
        return self._cycle(jnp.pad(rhs, (0, size - rhs.size)), 0)[: rhs.size]

    def _cycle(self, rhs: Array, depth: int) -> Array:
        if depth == len(self.levels):
            return einsum("ij,j->i", self.inverse, rhs)
        level = self.levels[depth]
        x = level.smooth(rhs)
        x += level.transfer.prolong(self._cycle(level.transfer.restrict(level.operator.add_to(rhs, -x)), depth + 1))
        return x + level.smooth(level.operator.add_to(rhs, -x))


def inverse_root_diagonal(matrix: Matrix) -> Host:
    """The scaling to a unit diagonal; zero for unknowns that the matrix does not involve."""
    diagonal = matrix.diagonal()
    return 1 / np.sqrt(np.where(diagonal > 1e-15 * np.median(diagonal), diagonal, np.inf))


def _scaling(matrix: Matrix) -> Host:
    """Gershgorin's bound, row by row, so that no eigenvalue has to be estimated."""
    unit = inverse_root_diagonal(matrix)
    magnitudes = sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    return unit / np.maximum(magnitudes @ unit, 1e-300)


def _inverse(matrix: Matrix) -> Host:
    """Invert on a largest independent set of unknowns: small split pieces repeat one another."""
    unit = inverse_root_diagonal(matrix)
    scaled = matrix.toarray() * unit * unit[:, None]
    factor, order, rank, _ = lapack.dpstrf(scaled.T, tol=1e-12 if is_double() else 1e-5, overwrite_a=True)
    upper = np.triu(lapack.dpotri(factor[:rank, :rank])[0]) if rank else np.zeros((0, 0))
    inverse = np.zeros(matrix.shape)
    inverse[np.ix_(order[:rank] - 1, order[:rank] - 1)] = upper + np.triu(upper, 1).T
    return inverse * unit * unit[:, None]
