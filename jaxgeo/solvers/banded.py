"""Least squares with a banded normal matrix, and the variance of every fitted value.

The matrix is block tridiagonal. Takahashi's recurrence gives the band of its inverse for about the price
of the factorization, and that band is all that exact leave-one-out errors need.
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

    # Each Schur complement is UᵀU. Keep U⁻¹, and the multiplier that eliminates the next block.
    factors, shade = [], None
    for first, stop, end in zip(edges, edges[1:], [*edges[2:], edges[-1]], strict=False):
        band = normal[first:stop, first:end].toarray(order="F")
        block, coupling = band[:, : stop - first], band[:, stop - first :]
        root = linalg.cholesky(block if shade is None else block - shade, check_finite=False)
        inverse = dtrtri(root)[0]
        if end > stop:
            half = dtrmm(1.0, inverse, coupling, trans_a=True)
            shade, coupling = dsyrk(1.0, half, trans=True), dtrmm(1.0, inverse, half)
            rhs[stop:end] -= np.einsum("ij,i->j", coupling, rhs[first:stop])
        factors.append((inverse, coupling))

    x, variances, later = np.zeros(rhs.size), np.zeros(len(values)), np.zeros((0, 0))
    leading = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
    for (first, stop), (inverse, coupling) in reversed(list(zip(pairwise(edges), factors, strict=True))):
        own, end = dlauum(inverse)[0], stop + len(later)
        own += np.triu(own, 1).T
        x[first:stop] = np.einsum("ij,j->i", own, rhs[first:stop]) - np.einsum("ij,j->i", coupling, x[stop:end])
        cross = dgemm(-1.0, coupling, later) if end > stop else coupling
        own = dgemm(-1.0, cross, coupling, 1.0, own, trans_b=True) if end > stop else own
        here = np.flatnonzero((leading >= first) & (leading < stop))
        local = rows[here][:, first:end]
        variances[here] = ((local @ np.block([[own, cross], [cross.T, later]])) * local.toarray()).sum(axis=1)
        later = own
    return Fit(x, variances)


def fit_each(prior: Matrix, rows: Matrix, weights: Host, values: Host) -> Iterator[Host]:
    """The minimum alone, for each row of `weights` in turn."""
    upper = sparse.triu(prior, format="coo")
    owner, first, second = _pairs_in_rows(rows)
    column = rows.indices[first]
    below = rows.indices[second] - column
    products = rows.data[first] * rows.data[second]
    height = int(max((upper.col - upper.row).max(), below.max())) + 1
    # LAPACK's storage, flat: each column in turn, from the diagonal down.
    prior_places = upper.row * height + (upper.col - upper.row)
    places = column * height + below
    for own in weights:
        band = np.bincount(places, own[owner] * products, height * prior.shape[0])
        band[prior_places] += upper.data
        with one_blas_thread():
            x = linalg.solveh_banded(
                band.reshape(-1, height).T, (own * values) @ rows, overwrite_ab=True, lower=True, check_finite=False
            )
        yield x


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
        edges.append(min(max(int(reach[edges[-1] - 1]), edges[-1] + 32), reach.size))
    return edges
