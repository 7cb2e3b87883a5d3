"""A multigrid V-cycle over split coarse spaces, with Galerkin operators and Chebyshev smoothing."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse
from scipy.linalg import lapack

from jaxgeo._arrays import Array, Host, einsum, is_double, put, pytree, static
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
    scaling: Array  # a diagonal that brings the operator's spectrum into [0, 1]
    transfer: Transfer
    degree: int = static()

    def smooth(self, x: Array, residual: Array, rhs: Array) -> tuple[Array, Array]:
        """Chebyshev steps of the fourth kind (Lottes 2023). Returns x and its residual."""

        def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, residual, change = state
            k = k.astype(x.dtype)
            change = ((2 * k - 1) * change + (8 * k + 4) * self.scaling * residual) / (2 * k + 3)
            return x + change, rhs - self.operator(x + change), change

        return lax.fori_loop(0, self.degree, step, (x, residual, jnp.zeros_like(x)))[:2]


@pytree
class Multigrid:
    """A symmetric positive definite approximation to the inverse of a matrix over a lattice."""

    levels: tuple[Level, ...]
    inverse: Array

    @classmethod
    def of(cls, matrix: Matrix, lattice: Lattice, coarser: Hierarchy) -> "Multigrid":
        levels = []
        for depth, (coarse, prolongation) in enumerate(coarser):
            size, width = padded_size(lattice), lattice.shape[1]
            scaling = np.pad(_scaling(matrix), (0, size - lattice.size))
            operator = (
                Stencil.varying(matrix, width, size)
                if depth or lattice.extra_sites.size
                else Stencil.uniform(matrix, width)
            )
            degree = DEGREES[min(depth, len(DEGREES) - 1)]
            levels.append(Level(operator, put(scaling), Transfer.of(lattice, coarse, prolongation), degree))
            matrix, lattice = galerkin(matrix, prolongation), coarse
        return cls(tuple(levels), put(np.pad(_inverse(matrix), (0, padded_size(lattice) - lattice.size))))

    def __call__(self, rhs: Array, depth: int = 0) -> Array:
        if depth == len(self.levels):
            return einsum("ij,j->i", self.inverse, rhs)
        level = self.levels[depth]
        x, residual = level.smooth(jnp.zeros_like(rhs), rhs, rhs)
        x += level.transfer.prolong(self(level.transfer.restrict(residual), depth + 1))
        return level.smooth(x, rhs - level.operator(x), rhs)[0]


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
