"""Taking a regional out of the misfit.

A regional is linear in its coefficients, so for any model the best one follows from the difference between data
and model by one small matrix product. It never becomes an unknown of the optimizer.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import linalg, sparse

from jaxgeo._arrays import Array, Host, einsum, pytree, static, to_device
from jaxgeo.solvers.sparse import Entries, Matrix

LEAST_BENDING = 0.01  # degrees of freedom; a regional that lacks fewer than this takes all its modes whole
OVERLAPPING = 1e-11  # of the greatest eigenvalue; a mode with less is one that two parts share


@pytree
class RegionalFit:
    """Fits a regional to values that have been divided by their noise, and returns it in the same units."""

    basis: Array | Entries  # [stations, functions]: their values, over each station's noise
    modes: Array  # combinations of them that are orthonormal in the misfit plus the regional's own bending
    emphasis: Array  # large at the stations that it must pass through, and otherwise 1
    discounts: Array  # of each row of the basis: below 1 where a robust misfit has since raised the noise
    freedom: Array
    bends: bool = static()  # whether it takes some modes only in part

    @classmethod
    def of(cls, basis: Host | Matrix, modes: Host, emphasis: Host | float = 1.0) -> "RegionalFit":
        """`basis` is dense for functions that reach every station, and otherwise sparse."""
        emphasis = np.broadcast_to(emphasis, basis.shape[0])
        freedom = np.sum(modes * (normal(basis, emphasis) @ modes))
        bends = bool(freedom < modes.any(axis=0).sum() - LEAST_BENDING)
        stored = Entries.of(basis) if sparse.issparse(basis) else to_device(basis)
        discounts = to_device(np.ones(basis.shape[0]))
        return cls(stored, to_device(modes), to_device(emphasis), discounts, to_device(freedom), bends)

    @classmethod
    def none(cls, stations: int) -> "RegionalFit":
        return cls.of(np.zeros((stations, 1)), np.zeros((1, 0)))

    @classmethod
    def sum(cls, fits: list["RegionalFit"], emphasis: Host | float) -> "RegionalFit":
        """Fitted together, so that their order does not matter."""
        bases = [fit.host_basis() for fit in fits]
        is_sparse = any(map(sparse.issparse, bases))
        basis = sparse.hstack([*map(sparse.csr_array, bases)], "csr") if is_sparse else np.hstack(bases)
        modes = linalg.block_diag(*(fit.modes for fit in fits))
        bending = linalg.block_diag(*(fit._bending() for fit in fits))
        sizes, axes = linalg.eigh(modes.T @ (normal(basis, emphasis) @ modes) + bending)
        # Parts overlap: each holds the constant. Such modes are kept as zeros, so that the shape stays.
        scales = np.where(sizes > OVERLAPPING * sizes.max(), sizes, np.inf) ** -0.5
        return cls.of(basis, modes @ (axes * scales), emphasis)

    def discounted(self, inflation: Array) -> "RegionalFit":
        """For a noise that has grown by this factor at each station. The modes are made orthonormal again."""
        discounts = self.discounts / inflation
        if not self.modes.size:
            return dataclasses.replace(self, discounts=discounts)
        lost = self.emphasis**2 * (self.discounts**2 - discounts**2)

        def lost_moments(mode: Array) -> Array:
            return _product(self.basis.T, lost * _product(self.basis, mode, lost.size), len(self.modes))

        lost_gram = einsum("mf,fn->mn", lax.map(lost_moments, self.modes.T), self.modes)
        sizes, axes = jnp.linalg.eigh(jnp.eye(len(lost_gram)) - lost_gram)
        scales = jnp.maximum(sizes, jnp.finfo(sizes.dtype).eps) ** -0.5
        return dataclasses.replace(self, discounts=discounts, modes=einsum("fm,mn->fn", self.modes, axes * scales))

    def __call__(self, values: Array) -> Array:
        moments = _product(self.basis.T, self.discounts * self.emphasis**2 * values, len(self.modes))
        coefficients = einsum("fm,m->f", self.modes, einsum("fm,f->m", self.modes, moments))
        return self.discounts * _product(self.basis, coefficients, values.size)

    def force(self, values: Array) -> Array:
        """The gradient of the misfit that the best regional leaves."""
        return self.emphasis**2 * (values - self(values))

    def misfit(self, values: Array) -> Array:
        """½ χ² after the best regional, plus its bending. The simpler form spares a large regional's rounding."""
        force = self.force(values)
        return 0.5 * jnp.sum(force * (values if self.bends else force / self.emphasis**2))

    def host_basis(self) -> Host | Matrix:
        """With its discounts."""
        discounts = sparse.diags_array(np.asarray(self.discounts, float))
        if isinstance(self.basis, Entries):
            return discounts @ self.basis.matrix((self.emphasis.size, len(self.modes)))
        return discounts @ np.asarray(self.basis, float)

    def _bending(self) -> Host:
        modes = np.asarray(self.modes)
        return np.eye(modes.shape[1]) - modes.T @ (normal(self.host_basis(), np.asarray(self.emphasis)) @ modes)


@pytree
class Regionals:
    """A regional for each of several blocks of values that stand end to end. It acts as one `RegionalFit`."""

    fits: tuple[RegionalFit, ...]
    emphasis: Array
    freedom: Array

    @classmethod
    def of(cls, fits: Sequence[RegionalFit]) -> "Regionals":
        emphasis = np.concatenate([fit.emphasis for fit in fits])
        return cls(tuple(fits), to_device(emphasis), to_device(sum(float(fit.freedom) for fit in fits)))

    @jax.jit
    def discounted(self, inflation: Array) -> "Regionals":
        return dataclasses.replace(self, fits=tuple(fit.discounted(own) for fit, own in self._parted(inflation)))

    def force(self, values: Array) -> Array:
        return jnp.concatenate([fit.force(own) for fit, own in self._parted(values)])

    def misfit(self, values: Array) -> Array:
        return jnp.asarray(sum(fit.misfit(own) for fit, own in self._parted(values)))

    def _parted(self, values: Any) -> list[tuple[RegionalFit, Any]]:
        ends = np.cumsum([fit.emphasis.size for fit in self.fits]).tolist()
        return [(fit, values[end - fit.emphasis.size : end]) for fit, end in zip(self.fits, ends, strict=True)]


def _product(matrix: Array | Entries, vector: Array, size: int) -> Array:
    if isinstance(matrix, Entries):
        return matrix.add_to(jnp.zeros(size, vector.dtype), vector)
    return einsum("ij,j->i", matrix, vector)


def normal(basis: Host | Matrix, emphasis: Host | float = 1.0) -> Host:
    """The dense normal matrix of a basis whose rows are multiplied by the emphasis."""
    rows = sparse.diags_array(emphasis * np.ones(basis.shape[0])) @ basis
    gram = rows.T @ rows
    return np.asarray(gram.toarray() if sparse.issparse(gram) else gram)
