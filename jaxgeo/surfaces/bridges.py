"""Carrying the dip across a fault, while its throw stays free.

    ½ Σ weight · (slope of a link − slope of the next whole link beyond the fault)² / their distance in cells

In unbroken rock, and with a weight of 1, this sum is the thin plate's curvature. It is zero for a plane that a fault
offsets by a constant throw.
"""

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, Host, pytree, to_device
from jaxgeo.solvers.sparse import Matrix, bucket, rows_matrix

LONGEST = 12  # cells; a longer bridge would weigh little, and widen the band of every matrix that holds it
_SIGNS = np.array([1, -1, -1, 1])


@pytree
class Bridges:
    """Pairs of links that face each other across a fault. A link joins two neighbouring nodes."""

    nodes: Array  # [bridges, 4]: the two ends of one link, then those of the other
    weights: Array

    @classmethod
    def of(cls, east: Host, north: Host, aspect: float, weight: float) -> "Bridges":
        """`east` and `north` are true for whole links, and `aspect` is dy / dx."""
        number = np.arange(east.shape[0] * north.shape[1]).reshape(east.shape[0], -1)
        along_x = _of_rows(east, north, number, aspect**2)
        along_y = _of_rows(north.T, east.T, number.T, aspect**-2)
        nodes, weights = map(np.concatenate, zip(*along_x, *along_y, strict=True))
        spare = bucket(weights.size) - weights.size
        return cls(to_device(np.pad(nodes, ((0, spare), (0, 0)))), to_device(np.pad(weight * weights, (0, spare))))

    def __call__(self, surface: Array) -> Array:
        change = jnp.sum(surface.ravel()[self.nodes] * _SIGNS, axis=1)
        return 0.5 * jnp.sum(self.weights * change**2)

    def add_gradient(self, total: Array, surface: Array) -> Array:
        """`total`, which is over flat node numbers, plus the gradient at this surface."""
        forces = self.weights * jnp.sum(surface.ravel()[self.nodes] * _SIGNS, axis=1)
        return total.at[self.nodes].add(forces[:, None] * _SIGNS)

    def rows(self, size: int) -> Matrix:
        return rows_matrix(np.asarray(self.nodes), np.tile(_SIGNS, (len(self.nodes), 1)), size)

    def matrix(self, size: int) -> Matrix:
        rows = self.rows(size)
        return (rows.T @ sparse.diags_array(np.asarray(self.weights)) @ rows).tocsr()


def _of_rows(whole: Host, whole_across: Host, number: Host, scale: float) -> list[tuple[Host, Host]]:
    """The nodes and weights of the bridges between links that lie along rows: end to end, and side by side."""
    ends = np.stack([number[:, :-1], number[:, 1:]], axis=2)
    joined_sideways = whole_across[:, :-1] & whole_across[:, 1:]
    in_line, distance = _successive(whole, np.ones_like(whole[:, 1:]), ends)
    abreast, offset = _successive(whole.T, joined_sideways.T, ends.swapaxes(0, 1))
    return [(in_line, scale / distance), (abreast, 1 / offset)]


def _successive(whole: Host, joined: Host, ends: Host) -> tuple[Host, Host]:
    """Pairs of whole links that follow one another in a row, but are not `joined` neighbours; and their distances."""
    tied = whole[:, :-1] & whole[:, 1:] & joined
    row, first = np.nonzero(whole[:, :-1] & ~tied)
    ahead = np.pad(whole, ((0, 0), (0, LONGEST)))[row[:, None], first[:, None] + np.arange(1, LONGEST + 1)]
    found = ahead.any(axis=1)
    row = row[found]
    first = first[found]
    distance = ahead[found].argmax(axis=1) + 1
    return np.c_[ends[row, first], ends[row, first + distance]], distance
