"""SciPy's sparse matrices as JAX operators, in shapes that seldom change and so seldom recompile."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from jaxgeo._arrays import Array, Host, put, pytree, static

Matrix = Any  # a SciPy sparse array

RUN = 4
SMALL = 5000  # rows up to which one stencil gains nothing, and its list of departures would keep changing shape
_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def bucket(size: int) -> int:
    """The size rounded up to 2 or 3 times a power of two, and to at least 64."""
    power = 2 ** math.ceil(math.log2(max(size, 64)))
    return 3 * power // 4 if 64 < size <= 3 * power // 4 else power


def rows_matrix(nodes: Host, weights: Host, columns: int) -> Matrix:
    """The matrix whose row i has `weights[i]` in columns `nodes[i]`."""
    starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
    entries = np.array(weights, float).ravel(), np.array(nodes, np.int32).ravel(), starts
    matrix = sparse.csr_array(entries, shape=(len(nodes), columns))
    matrix.eliminate_zeros()
    return matrix


@pytree
class Entries:
    """A matrix as a list of its entries."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Matrix) -> "Entries":
        listed = matrix.tocoo()
        return cls.padded(listed.row, listed.col, listed.data)

    @classmethod
    def padded(cls, rows: Host, columns: Host, values: Host) -> "Entries":
        spare = bucket(values.size) - values.size
        return cls(*(put(np.pad(part, (0, spare))) for part in (rows, columns, values)))

    @property
    def T(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def add_to(self, total: Array, x: Array) -> Array:
        """`total + matrix @ x`."""
        products = self.values * x.at[self.columns].get(**_TRUSTED)
        return total.at[self.rows].add(products, **_TRUSTED)


@pytree
class Runs:
    """A matrix as short runs of entries within a row. Adding them up first spares most of a scatter, which is slow."""

    rows: Array  # [runs]
    columns: Array  # [RUN, runs]
    values: Array

    @classmethod
    def of(cls, rows: Host, columns: Host, values: Host) -> "Runs":
        """The entries must be in order of their rows."""
        place = np.arange(rows.size) - np.searchsorted(rows, rows)
        run = np.cumsum(place % RUN == 0) - 1
        size = bucket(int(run.max(initial=0)) + 1)
        leaders, sources, factors = np.zeros(size, int), np.zeros((RUN, size), int), np.zeros((RUN, size))
        leaders[run], sources[place % RUN, run], factors[place % RUN, run] = rows, columns, values
        return cls(put(leaders), put(sources), put(factors))

    def add_to(self, total: Array, x: Array) -> Array:
        products = jnp.sum(self.values * x.at[self.columns].get(**_TRUSTED), axis=0)
        return total.at[self.rows].add(lax.optimization_barrier(products), **_TRUSTED)


@pytree
class Stencil:
    """A square matrix over a flattened lattice: a stencil within 5 × 5 sites, and a list of what it leaves."""

    coefficients: tuple[Array, ...]  # for each offset, one number for all rows or one for each
    rest: Runs
    offsets: tuple[int, ...] = static()

    @classmethod
    def varying(cls, matrix: Matrix, width: int, size: int) -> "Stencil":
        """Keep every row's own coefficients. Vectors are `size` long, which may exceed the matrix."""
        listed, offsets = matrix.tocoo(), _offsets(width)
        slots = np.full(2 * (size + offsets[-1]), offsets.size, np.int8)
        slots[offsets] = np.arange(offsets.size)
        slot = slots[listed.col - listed.row]
        diagonals = np.zeros((offsets.size + 1, size))
        diagonals[slot, listed.row] = listed.data
        left = np.flatnonzero(slot == offsets.size)
        rest = Runs.of(listed.row[left], listed.col[left], listed.data[left])
        return cls(tuple(map(put, diagonals[:-1])), rest, tuple(offsets.tolist()))

    @classmethod
    def uniform(cls, matrix: Matrix, width: int, padded: int) -> "Stencil":
        """Keep only the commonest stencil and the main diagonal, and list the rows that depart from them.

        Vectors are `padded` long. They must end in zeros, and the end of a product means nothing.
        """
        size, offsets, random = matrix.shape[0], _offsets(width), np.random.default_rng(0)
        if size <= SMALL:
            return cls.varying(matrix, width, padded)
        sample = random.integers(size, size=101)
        listed = matrix[sample].tocoo()
        found = (listed.col - sample[listed.row])[:, None] == offsets
        usual = np.median(np.eye(sample.size)[:, listed.row] @ (found * listed.data[:, None]), axis=0)
        kept = (usual != 0) & (offsets != 0)
        offsets, usual, diagonal = offsets[kept], usual[kept], matrix.diagonal()

        probe = random.uniform(1, 2, size)
        gap = matrix @ probe - diagonal * probe
        for offset, value in zip(offsets, usual, strict=True):
            gap[max(-offset, 0) : size - max(offset, 0)] -= value * probe[max(offset, 0) : size - max(-offset, 0)]
        odd = np.flatnonzero(np.abs(gap) > 1e-12 * np.abs(diagonal))
        if odd.size > size // 2:
            return cls.varying(matrix, width, padded)
        columns = odd[:, None] + np.r_[0, offsets]
        assumed = np.c_[diagonal[odd], np.tile(usual, (odd.size, 1))] * ((columns >= 0) & (columns < size))
        left = (matrix[odd] - rows_matrix(columns % size, assumed, size)).tocoo()
        rest = Runs.of(odd[left.row], left.col, left.data)
        return cls(tuple(map(put, (np.pad(diagonal, (0, padded - size)), *usual))), rest, (0, *offsets.tolist()))

    def __call__(self, x: Array) -> Array:
        return self.add_to(jnp.zeros_like(x), x)

    @jax.jit
    def add_to(self, total: Array, x: Array) -> Array:
        reach = max(map(abs, self.offsets))
        wide = jnp.pad(x, reach)
        for coefficient, offset in zip(self.coefficients, self.offsets, strict=True):
            total = lax.add(
                total, lax.mul(coefficient, lax.slice_in_dim(wide, reach + offset, reach + offset + x.size))
            )
        return self.rest.add_to(total, x)


def _offsets(width: int) -> Host:
    return np.unique(np.add.outer(np.arange(-2, 3) * width, np.arange(-2, 3)))
