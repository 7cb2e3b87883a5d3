"""SciPy's sparse matrices as JAX operators, in shapes that seldom change and so seldom recompile."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from jaxgeo._arrays import Array, Host, pytree, static, to_device

Matrix = Any  # a SciPy sparse array

RUN = 4
SMALL = 5000  # rows up to which one stencil gains nothing, and its list of departures would keep changing shape
_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def bucket(size: int) -> int:
    """The size rounded up to 2 or 3 times a power of two, and to at least 64."""
    power = 2 ** math.ceil(math.log2(max(size, 64)))
    return 3 * power // 4 if 64 < size <= 3 * power // 4 else power


def vector_size(size: int) -> int:
    """Rounded up to a multiple of 64, since XLA vectorizes a loop only if it divides evenly among the threads."""
    return -(-size // 64) * 64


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
        return cls(*(to_device(np.pad(part, (0, spare))) for part in (rows, columns, values)))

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
        return cls(to_device(leaders), to_device(sources), to_device(factors))

    def add_to(self, total: Array, x: Array) -> Array:
        products = jnp.sum(self.values * x.at[self.columns].get(**_TRUSTED), axis=0)
        return total.at[self.rows].add(lax.optimization_barrier(products), **_TRUSTED)


@pytree
class Stencil:
    """A symmetric matrix over a flattened lattice: a stencil within 5 × 5 sites, and a list of what it leaves.

    A product takes as long as reading the coefficients, so only the diagonals on and above the main one are kept.
    """

    coefficients: tuple[Array, ...]  # for each offset: one number, or as many zeros as the offset and then one a row
    rest: Runs
    offsets: tuple[int, ...] = static()

    @classmethod
    def varying(cls, matrix: Matrix, width: int, size: int) -> "Stencil":
        """Keep every row's own coefficients. Vectors are `size` long, which may exceed the matrix."""
        listed = matrix.tocoo(copy=False)
        offsets = _offsets(width)
        below, beyond = offsets.size, offsets.size + 1  # the slots of entries that no kept diagonal holds
        slots = np.full(2 * (size + offsets[-1]), beyond, np.int8)
        slots[-offsets] = below
        slots[offsets] = np.arange(offsets.size)
        slot = slots[listed.col - listed.row]
        diagonals = np.zeros((beyond + 1, size + offsets[-1]))
        diagonals[slot, listed.col] = listed.data
        left = np.flatnonzero(slot == beyond)
        rest = Runs.of(listed.row[left], listed.col[left], listed.data[left])
        kept = (to_device(diagonals[k, : size + offset]) for k, offset in enumerate(offsets))
        return cls(tuple(kept), rest, tuple(offsets.tolist()))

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
        diagonal = matrix.diagonal()
        coefficients = np.pad(diagonal, (0, padded - size)), *usual[kept]
        kept_offsets = 0, *offsets[kept].tolist()
        offsets = np.r_[offsets[kept], -offsets[kept]]
        usual = np.tile(usual[kept], 2)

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
        return cls(tuple(map(to_device, coefficients)), rest, kept_offsets)

    def __call__(self, x: Array) -> Array:
        return self.add_to(jnp.zeros_like(x), x)

    @jax.jit
    def add_to(self, total: Array, x: Array) -> Array:
        reach = max(self.offsets)
        wide = jnp.pad(x, reach)
        for coefficient, offset in zip(self.coefficients, self.offsets, strict=True):
            for shift in sorted({-offset, offset}):
                factor = _window(coefficient, max(shift, 0), x.size) if coefficient.ndim else coefficient
                total = lax.add(total, lax.mul(factor, _window(wide, reach + shift, x.size)))
        return self.rest.add_to(total, x)


def _window(values: Array, start: int, size: int) -> Array:
    return lax.slice_in_dim(values, start, start + size)


def _offsets(width: int) -> Host:
    """How far a site lies from those within two rows and columns, in the flattened lattice."""
    return np.unique(np.abs(np.add.outer(np.arange(-2, 3) * width, np.arange(-2, 3))))
