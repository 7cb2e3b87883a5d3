"""CG for the small matrices of unstructured meshes, preconditioned by their block Cholesky factors."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jaxgeo._arrays import Array, Host, einsum, to_device
from jaxgeo.solvers.cg import Convergence, conjugate_gradients
from jaxgeo.solvers.sparse import Entries, Matrix, bucket


def solve_sparse(matrix: Matrix, rhs: Host, tolerance: float = 1e-8) -> tuple[Host, Convergence]:
    """For a positive definite matrix. The cost is its size times the square of its bandwidth."""
    order = reverse_cuthill_mckee(matrix.tocsr(), symmetric_mode=True)
    unit = matrix.diagonal()[order] ** -0.5
    listed = matrix.tocsr()[order][:, order].tocoo()
    row, column, values = listed.row, listed.col, listed.data * unit[listed.row] * unit[listed.col]
    reach = int(np.abs(row - column).max())
    width = bucket(reach)
    blocks = bucket(16 * -(-rhs.size // width)) // 16

    band = np.zeros((reach + 1, rhs.size), order="F")
    band[(row - column)[row >= column], column[row >= column]] = values[row >= column]
    band[0] += 1e-13
    band = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    # Each block of the factor's columns, from the diagonal down: skewing the band puts its rows in place.
    skewed = np.zeros((blocks * width, 2 * width + 1))
    skewed[: rhs.size, : reach + 1], skewed[rhs.size :, 0] = band.T, 1
    factor = skewed.reshape(blocks, -1)[:, : 2 * width * width].reshape(blocks, width, 2 * width)
    inverses = np.array([linalg.lapack.dtrtri(block[:, :width])[0] for block in factor])

    padded = np.pad(rhs[order] * unit, (0, blocks * width - rhs.size))
    x, report = _solve(
        Entries.padded(row, column, values),
        to_device(inverses),
        to_device(factor[..., width:]),
        to_device(padded),
        tolerance,
    )
    return (np.asarray(x)[: rhs.size] * unit)[np.argsort(order)], jax.device_get(report)


@jax.jit
def _solve(
    matrix: Entries, inverses: Array, couplings: Array, rhs: Array, tolerance: float
) -> tuple[Array, Convergence]:
    """The matrix is about UᵀU, where U has the inverses of `inverses` on its diagonal and `couplings` beside it."""

    def down(carried: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
        found = einsum("ij,i->j", block[0], block[2] - carried)
        return einsum("ij,i->j", block[1], found), found

    def up(later: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
        found = einsum("ij,j->i", block[0], block[2] - einsum("ij,j->i", block[1], later))
        return found, found

    def precondition(residual: Array) -> Array:
        zero = jnp.zeros_like(inverses[0, 0])
        half = lax.scan(down, zero, (inverses, couplings, residual.reshape(len(inverses), -1)))[1]
        return lax.scan(up, zero, (inverses, couplings, half), reverse=True)[1].ravel()

    return conjugate_gradients(lambda x: matrix.add_to(jnp.zeros_like(x), x), rhs, precondition, tolerance, 50)
