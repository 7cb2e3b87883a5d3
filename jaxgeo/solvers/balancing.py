"""A second level for a preconditioner: the long waves are solved directly, and the preconditioner sees only the rest.

The columns of B are the longest cosine waves on each of a stack of maps. They are combined into modes Z = B W for which
Zᵀ A Z = I, and A Z is stored. The balancing preconditioner of Mandel (1993) around a first level V is then

    M = (I − Z ZᵀA) V (I − A Z Zᵀ) + Z Zᵀ

It is symmetric and positive definite whatever A was. So the modes of one matrix also serve the matrices near it, as in
Gratton, Sartenaer and Tshimanga (2011), and they change how long a solve takes but not what it converges to.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host, einsum, in_any_copy, pytree, to_device, unbatched

MOST_WAVES = 400  # each costs one product with the matrix to prepare; more than this save fewer iterations than that
MOST_VALUES = 16_000_000  # in the stored forces, which are float32, and which each iteration reads twice
# Of the waves' matrix, scaled to a unit diagonal. The products round in float32, so smaller eigenvalues are noise.
LEAST_EIGENVALUE = 1e-6


@pytree
class LongWaves:
    """The second level. It is not used until it has been given the `modes` and the `forces` of a matrix."""

    along_y: Array  # [waves, y]: orthonormal cosines
    along_x: Array  # [waves, x]
    modes: Array  # Wᵀ, [modes, waves of all maps]
    forces: Array  # (A Z)ᵀ, [modes, nodes of all maps]
    is_used: Array

    @classmethod
    def on(cls, shape: tuple[int, ...]) -> "LongWaves":
        """For a stack of maps, `[maps, y, x]`. The shortest wave is about as many cells long in both directions."""
        maps, ny, nx = shape
        each = max(most_waves(math.prod(shape)) // maps, 1)
        rows = int(np.clip(round(math.sqrt(each * ny / nx)), 1, min(ny, each)))
        columns = min(each // rows, nx)
        count = maps * rows * columns
        return cls(
            along_y=to_device(_cosines(rows, ny)),
            along_x=to_device(_cosines(columns, nx)),
            modes=to_device(np.zeros((count, count))),
            forces=to_device(np.zeros((count, math.prod(shape)), np.float32)),
            is_used=to_device(False),
        )

    def __len__(self) -> int:
        return len(self.modes)

    def shape_of(self, amplitudes: Array) -> Array:
        """The stack of maps that is the sum of the waves with these amplitudes: B times them."""
        by_map = amplitudes.reshape(-1, len(self.along_y), len(self.along_x))
        return einsum("iy,mix->myx", self.along_y, einsum("mij,jx->mix", by_map, self.along_x))

    def amplitudes_of(self, maps: Array) -> Array:
        """Bᵀ times a stack of maps, or times each of several stacks."""
        by_map = einsum("...ix,jx->...ij", einsum("iy,...yx->...ix", self.along_y, maps), self.along_x)
        return by_map.reshape(*maps.shape[:-3], -1)

    def modes_and_forces(self, products: Array) -> tuple[Array, Array]:
        """Those of the matrix whose product with each wave is given, as `[waves, maps, y, x]`."""
        matrix = self.amplitudes_of(products)
        diagonal = matrix.diagonal()
        unit = 1 / jnp.sqrt(jnp.where(diagonal > 0, diagonal, jnp.inf))
        sizes, axes = unbatched(lambda scaled: jnp.linalg.eigh(scaled))(matrix * unit * unit[:, None])
        modes = axes.T * unit / jnp.sqrt(jnp.maximum(sizes, LEAST_EIGENVALUE))[:, None]
        forces = einsum("mw,wn->mn", modes, products.reshape(len(self), -1))
        return modes, forces.astype(np.float32)

    def around(self, first_level: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The preconditioner M."""
        is_needed = in_any_copy(self.is_used)

        def apply(residual: Array) -> Array:
            nothing = jnp.zeros(len(self), residual.dtype)
            long, left = lax.cond(is_needed, self._split, lambda whole: (nothing, whole), residual)
            return lax.cond(is_needed, self._joined, lambda _, short: short, long, first_level(left))

        return apply

    def _split(self, residual: Array) -> tuple[Array, Array]:
        """How much of each mode balances a residual, and the residual that they leave."""
        long = self.is_used * einsum("mw,w->m", self.modes, self.amplitudes_of(residual))
        balanced = einsum("mn,m->n", self.forces, long.astype(np.float32))
        return long, residual - balanced.reshape(residual.shape)

    def _joined(self, long: Array, short: Array) -> Array:
        """The modes and the first level's answer together, less the modes that this answer holds already."""
        held = self.is_used * einsum("mn,n->m", self.forces, short.ravel().astype(np.float32))
        return short + self.shape_of(einsum("mw,m->w", self.modes, long - held))


def most_waves(unknowns: int) -> int:
    return min(MOST_WAVES, MOST_VALUES // unknowns)


def _cosines(count: int, size: int) -> Host:
    waves = np.cos(np.pi / size * np.outer(np.arange(count), np.arange(size) + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)
