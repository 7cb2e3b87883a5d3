"""Taking a regional out of the misfit.

A regional is linear in its coefficients, so for any model the best one follows from the difference between data
and model by one small matrix product. It never becomes an unknown of the optimizer.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from jaxgeo._arrays import Array, Host, einsum, pytree, static, to_device
from jaxgeo.solvers.sparse import rows_matrix


@pytree
class RegionalFit:
    """Fits a regional to values that have been divided by their noise, and returns it in the same units."""

    functions: Array  # [stations, n]: the basis functions that reach each station
    shares: Array  # their values there, over the station's noise
    modes: Array  # combinations of them that are orthonormal in the misfit plus the regional's own bending
    emphasis: Array  # large at the stations that it must pass through, and otherwise 1
    freedom: Array
    bends: bool = static()  # whether it takes some modes only in part

    @classmethod
    def of(cls, functions: Host, shares: Host, modes: Host, emphasis: Host | float = 1.0) -> "RegionalFit":
        emphasis = np.broadcast_to(emphasis, len(shares))
        freedom = np.sum(modes * (normal(functions, shares * emphasis[:, None], len(modes)) @ modes))
        bends = bool(freedom < modes.any(axis=0).sum() - 0.01)
        return cls(
            to_device(functions), to_device(shares), to_device(modes), to_device(emphasis), to_device(freedom), bends
        )

    @classmethod
    def none(cls, stations: int) -> "RegionalFit":
        return cls.of(np.zeros((stations, 1), int), np.zeros((stations, 1)), np.zeros((1, 0)))

    @classmethod
    def sum(cls, fits: list["RegionalFit"], emphasis: Host | float) -> "RegionalFit":
        """Fitted together, so that their order does not matter."""
        firsts = np.cumsum([0, *(len(fit.modes) for fit in fits)])
        functions = np.hstack([np.asarray(fit.functions) + first for fit, first in zip(fits, firsts, strict=False)])
        shares, modes = np.hstack([fit.shares for fit in fits]), linalg.block_diag(*(fit.modes for fit in fits))
        return cls._refitted(functions, shares, modes, linalg.block_diag(*(fit._bending() for fit in fits)), emphasis)

    def discounted(self, inflation: Host) -> "RegionalFit":
        """For a noise that has grown by this factor at each station."""
        shares, modes = np.asarray(self.shares) / inflation[:, None], np.asarray(self.modes)
        if not modes.size:
            return self
        refitted = self._refitted(np.asarray(self.functions), shares, modes, self._bending(), np.asarray(self.emphasis))
        return dataclasses.replace(refitted, freedom=self.freedom, bends=self.bends)

    def __call__(self, values: Array) -> Array:
        weighted = self.shares * (self.emphasis**2 * values)[:, None]
        moments = jnp.zeros(len(self.modes), values.dtype).at[self.functions].add(weighted)
        coefficients = einsum("fm,m->f", self.modes, einsum("fm,f->m", self.modes, moments))
        return jnp.sum(self.shares * coefficients[self.functions], axis=1)

    def force(self, values: Array) -> Array:
        """The gradient of the misfit that the best regional leaves."""
        return self.emphasis**2 * (values - self(values))

    def misfit(self, values: Array) -> Array:
        """½ χ² after the best regional, plus its bending. The simpler form spares a large regional's rounding."""
        force = self.force(values)
        return 0.5 * jnp.sum(force * (values if self.bends else force / self.emphasis**2))

    def _bending(self) -> Host:
        modes, shares = np.asarray(self.modes), np.asarray(self.shares) * np.asarray(self.emphasis)[:, None]
        return np.eye(modes.shape[1]) - modes.T @ (normal(np.asarray(self.functions), shares, len(modes)) @ modes)

    @classmethod
    def _refitted(
        cls, functions: Host, shares: Host, modes: Host, bending: Host, emphasis: Host | float
    ) -> "RegionalFit":
        gram = modes.T @ (normal(functions, shares * np.reshape(emphasis, (-1, 1)), len(modes)) @ modes) + bending
        sizes, axes = linalg.eigh(gram)
        # Parts overlap: each holds the constant. Such modes are kept as zeros, so that the shape stays.
        scales = np.where(sizes > 1e-11 * sizes.max(), np.abs(sizes) + 1e-300, np.inf) ** -0.5
        return cls.of(functions, shares, modes @ (axes * scales), emphasis)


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

    def discounted(self, inflation: Host) -> "Regionals":
        return dataclasses.replace(self, fits=tuple(fit.discounted(own) for fit, own in self._parted(inflation)))

    def force(self, values: Array) -> Array:
        return jnp.concatenate([fit.force(own) for fit, own in self._parted(values)])

    def misfit(self, values: Array) -> Array:
        return jnp.asarray(sum(fit.misfit(own) for fit, own in self._parted(values)))

    def _parted(self, values: Any) -> list[tuple[RegionalFit, Any]]:
        ends = np.cumsum([len(fit.shares) for fit in self.fits]).tolist()
        return [(fit, values[end - len(fit.shares) : end]) for fit, end in zip(self.fits, ends, strict=True)]


def normal(functions: Host, shares: Host, size: int) -> Host:
    rows = rows_matrix(functions, shares, size)
    return (rows.T @ rows).toarray()
