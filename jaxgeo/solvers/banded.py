"""Least squares with a banded normal matrix, and the variance of every fitted value.

    N x = Bᵀ W d,   N = prior + Bᵀ W B,   variance of row b's fitted value = b N⁻¹ bᵀ

N is block tridiagonal, and is factorized by block Cholesky. Takahashi's recurrence then gives the band of Z = N⁻¹ for
about the price of the factorization. With Schur complements S and multipliers M = S⁻¹ N[k, k+1], it runs backward:

    Z[k, k+1] = −M Z[k+1, k+1],   Z[k, k] = S⁻¹ − Z[k, k+1] Mᵀ

That band is all that exact leave-one-out errors need.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import dgemm, dsyrk, dtrmm
from scipy.linalg.lapack import dlauum, dtrtri

from jaxgeo._arrays import Host
from jaxgeo._threads import one_blas_thread
from jaxgeo.solvers.sparse import Matrix

SMALLEST_BLOCK = 32  # unknowns; with fewer, the time goes on Python's loop and not on BLAS


@dataclass(frozen=True, eq=False)
class Fit:
    x: Host
    variances: Host  # of each row's fitted value; times the row's weight, this is its leverage


@one_blas_thread()
def fit(prior: Matrix, rows: Matrix, weights: Host, values: Host) -> Fit:
    """Minimize `xᵀ prior x + Σ weights (rows @ x − values)²`. The unknowns must be in a banded order."""
    normal = (prior + rows.T @ sparse.diags_array(weights) @ rows).tocsr()
    edges = _block_edges(normal)
    rhs = rows.T @ (weights * values)
    factors = _eliminate(normal, edges, rhs)

    x = np.zeros(rhs.size)
    variances = np.zeros(len(values))
    next_block = np.zeros((0, 0))  # Z[k+1, k+1]
    first_column = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
    blocks = list(zip(pairwise(edges), factors, strict=True))
    for (first, stop), (inverse_root, multiplier) in reversed(blocks):
        end = stop + len(next_block)
        block = dlauum(inverse_root)[0]  # the upper half of S⁻¹
        block += np.triu(block, 1).T
        x[first:stop] = np.einsum("ij,j->i", block, rhs[first:stop]) - np.einsum("ij,j->i", multiplier, x[stop:end])

        if end > stop:
            beside = dgemm(-1.0, multiplier, next_block)
            block = dgemm(-1.0, beside, multiplier, 1.0, block, trans_b=True)
        else:
            beside = multiplier  # which has no columns
        starting_here = np.flatnonzero((first_column >= first) & (first_column < stop))
        local_rows = rows[starting_here][:, first:end]
        covariance = np.block([[block, beside], [beside.T, next_block]])
        variances[starting_here] = ((local_rows @ covariance) * local_rows.toarray()).sum(axis=1)
        next_block = block
    return Fit(x, variances)


def _eliminate(normal: Matrix, edges: list[int], rhs: Host) -> list[tuple[Host, Host]]:
    """Forward elimination, which changes `rhs` in place. For each block it gives U⁻¹, where S = UᵀU, and M."""
    factors = []
    update = None  # what the block before takes off this one, to leave its Schur complement
    for first, stop, end in zip(edges, edges[1:], [*edges[2:], edges[-1]], strict=False):
        band = normal[first:stop, first:end].toarray(order="F")
        block = band[:, : stop - first]
        multiplier = band[:, stop - first :]
        root = linalg.cholesky(block if update is None else block - update, check_finite=False)
        inverse_root = dtrtri(root)[0]
        if end > stop:
            half = dtrmm(1.0, inverse_root, multiplier, trans_a=True)
            update = dsyrk(1.0, half, trans=True)
            multiplier = dtrmm(1.0, inverse_root, half)
            rhs[stop:end] -= np.einsum("ij,i->j", multiplier, rhs[first:stop])
        factors.append((inverse_root, multiplier))
    return factors


def fit_each(prior: Matrix, rows: Matrix, weights: Host, values: Host) -> Iterator[Host]:
    """The minimum alone, for each row of `weights` in turn."""
    lower = sparse.triu(prior, format="coo").T
    owner, first, second = _pairs_in_rows(rows)
    column = rows.indices[first]
    below = rows.indices[second] - column
    products = rows.data[first] * rows.data[second]
    height = max(band_height(lower), int(below.max()) + 1)
    places = column * height + below  # in the band, counted column by column
    for own in weights:
        band = np.bincount(places, own[owner] * products, height * prior.shape[0]).reshape(-1, height).T
        add_to_band(band, lower)
        with one_blas_thread():
            x = linalg.cho_solve_banded((band_cholesky(band), True), (own * values) @ rows, check_finite=False)
        yield x


def band_height(lower: sparse.coo_array) -> int:
    """How many diagonals this lower triangle reaches, with the main one."""
    return int((lower.row - lower.col).max()) + 1


def add_to_band(band: Host, lower: sparse.coo_array, weight: float = 1.0) -> None:
    """Add a lower triangle to a matrix in LAPACK's banded form, whose row k holds the kth subdiagonal."""
    band[lower.row - lower.col, lower.col] += weight * lower.data


def band_cholesky(band: Host) -> Host:
    """The lower Cholesky factor, in the same form. It overwrites a band that is in Fortran's order."""
    return linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)


def _pairs_in_rows(rows: Matrix) -> tuple[Host, Host, Host]:
    """Each pair of entries that share a row: the row, and the two entries' numbers, in the order of their columns."""
    lengths = np.diff(rows.indptr)
    present = np.arange(lengths.max()) < lengths[:, None]
    columns = np.zeros(present.shape, int)
    columns[present] = rows.indices
    ordered = columns[:, :, None] <= columns[:, None]
    owner, first, second = np.nonzero(present[:, :, None] & present[:, None] & ordered)
    return owner, rows.indptr[owner] + first, rows.indptr[owner] + second


def _block_edges(matrix: Matrix) -> list[int]:
    """Split the unknowns into runs that each couple only with the runs beside them."""
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1])) + 1
    edges = [0, int(reach[0])]
    while edges[-1] < reach.size:
        stop = max(int(reach[edges[-1] - 1]), edges[-1] + SMALLEST_BLOCK)
        edges.append(min(stop, reach.size))
    return edges
