"""Coarse spaces that do not bridge cut links.

Coarse functions are cell-centred and bilinear. One whose support the cuts split becomes one function for
each connected piece, so that a jump across a cut costs a coarse level no more than it costs the fine one.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxgeo._arrays import Array, Host, pytree, static
from jaxgeo.solvers.sparse import Entries, Matrix, bucket, rows_matrix, vector_size

FEWEST = 9  # coarse functions over even one point; a block with no more unknowns is carried along as it is


@dataclass(frozen=True, eq=False)
class Lattice:
    """The unknowns of one level: one for each lattice site, in order, then the extra pieces."""

    shape: tuple[int, int]
    extra_sites: Host
    links: Matrix  # which unknowns are joined, each pair once

    @classmethod
    def of(cls, joined_east: Host, joined_north: Host) -> "Lattice":
        ny, nx = joined_east.shape[0], joined_north.shape[1]
        joined = np.zeros((ny, nx, 2), bool)
        joined[:, :-1, 0], joined[:-1, :, 1] = joined_east, joined_north
        ends = (np.arange(ny * nx, dtype=np.int32)[:, None] + np.array([1, nx], np.int32))[joined.reshape(-1, 2)]
        starts = np.r_[0, np.cumsum(joined[..., 0].astype(np.int32) + joined[..., 1])].astype(np.int32)
        links = sparse.csr_array((np.ones(ends.size, bool), ends, starts), shape=(ny * nx, ny * nx))
        return cls((ny, nx), np.empty(0, np.int32), links)

    @property
    def regular(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def size(self) -> int:
        return self.regular + self.extra_sites.size

    @property
    def sites(self) -> Host:
        return np.r_[np.arange(self.regular, dtype=np.int32), self.extra_sites]

    def broken(self) -> Host:
        """The unknowns that lack their eastern or northern link, and the extra pieces."""
        missing = np.ones((2, self.size), bool)
        for lacks, step in zip(missing, (1, self.shape[1]), strict=True):
            lacks[: self.regular - step] = ~self.links.diagonal(step)[: self.regular - step]
        missing[0, self.shape[1] - 1 : self.regular : self.shape[1]] = False
        missing[1, self.regular - self.shape[1] : self.regular] = False
        return np.flatnonzero(missing.any(axis=0))


def coarse_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return (shape[0] + 1) // 2 + 1, (shape[1] + 1) // 2 + 1


def _parents(shape: tuple[int, int], sites: Host) -> tuple[Host, Host]:
    """The four coarse sites around each of these sites, and their weights.

    Column c holds the parent of colour c, by the parities of its row and column. The supports of one
    colour tile the lattice.
    """

    def along(size: int, index: Host) -> tuple[Host, Host]:
        every = np.arange(size, dtype=np.int32)[:, None]
        parent = every // 2 + (every // 2 + np.arange(2, dtype=np.int32)) % 2
        return parent.take(index, axis=0), np.where(parent == (every + 1) // 2, 0.75, 0.25).take(index, axis=0)

    (row, row_weight), (column, column_weight) = map(along, shape, np.divmod(sites, shape[1]))
    parents = row.repeat(2, axis=1) * coarse_shape(shape)[1] + np.tile(column, 2)
    return parents, row_weight.repeat(2, axis=1) * np.tile(column_weight, 2)


def coarsen(fine: Lattice, split: bool = True) -> tuple[Lattice, Matrix]:
    """The next level, and the prolongation from it."""
    shape = coarse_shape(fine.shape)
    parents, weights = _parents(fine.shape, fine.sites)
    size, extra_sites = shape[0] * shape[1], np.empty(0, np.int32)
    suspect = np.zeros(size, bool)
    suspect[parents[fine.broken()]] = split
    if suspect.any():
        block = connected_components(fine.links, directed=False)[1]
        tiny = np.bincount(block)[block] <= FEWEST
        members = [np.flatnonzero(suspect[parents[:, colour]] & ~tiny) for colour in range(4)]
        extra_sites = parents[tiny, weights[tiny].argmax(axis=1)]
        parents[tiny] = size + np.arange(extra_sites.size)[:, None]
        for colour, chosen in enumerate(members):
            tiles, links = parents[chosen, colour], fine.links[chosen][:, chosen]
            parents[chosen, colour], added = _pieces(tiles, weights[chosen, colour], links, size + extra_sites.size)
            extra_sites = np.r_[extra_sites, added]
    size += extra_sites.size
    return Lattice(shape, extra_sites, _coarse_links(fine, parents, size)), rows_matrix(parents, weights, size)


def _pieces(tiles: Host, weights: Host, links: Matrix, first_extra: int) -> tuple[Host, Host]:
    """Number the connected pieces of each tile. The heaviest keeps the site; return the others' sites too."""
    links = links.tocoo()
    links.data = tiles[links.row] == tiles[links.col]
    links.eliminate_zeros()
    pieces, piece = connected_components(links, directed=False)
    sites = np.empty(pieces, np.int32)
    sites[piece] = tiles
    order = np.lexsort((-np.bincount(piece, weights), sites))
    spare, numbers = order[1:][np.diff(sites[order]) == 0], sites.copy()
    numbers[spare] = first_extra + np.arange(spare.size)
    return numbers[piece], sites[spare]


def _coarse_links(fine: Lattice, parents: Host, size: int) -> Matrix:
    """Join neighbouring coarse functions that share an unknown."""
    # Each 2 × 2 group of sites has the same parents unless a cut divides it.
    lattice = parents[: fine.regular].reshape(*fine.shape, 4)
    leaders = lattice[::2, ::2]
    spread = leaders.repeat(2, axis=0).repeat(2, axis=1)[: fine.shape[0], : fine.shape[1]]
    differing = np.unique(np.flatnonzero(lattice != spread) // 4)
    groups = np.r_[leaders.reshape(-1, 4), parents[differing], parents[fine.regular :]]
    one, other = groups[:, [0, 2, 0, 1]].ravel(), groups[:, [1, 3, 2, 3]].ravel()
    ends = np.minimum(one, other), np.maximum(one, other)
    return sparse.csr_array((np.ones(one.size, bool), ends), shape=(size, size))


def padded_size(lattice: Lattice) -> int:
    """The length of a vector over the lattice."""
    return vector_size(lattice.regular) + (bucket(lattice.extra_sites.size) if lattice.extra_sites.size else 0)


@pytree
class Transfer:
    """A prolongation as the regular bilinear one plus a correction along the cuts."""

    correction: Entries
    shape: tuple[int, int] = static()  # of the fine lattice
    sizes: tuple[int, int] = static()  # of the fine and the coarse vector

    @classmethod
    def of(cls, fine: Lattice, coarse: Lattice, prolongation: Matrix) -> "Transfer":
        rows = np.unique(np.flatnonzero(prolongation.indices >= coarse.regular) // 4)
        rows = np.union1d(rows, np.arange(fine.regular, fine.size))
        parents, weights = _parents(fine.shape, fine.sites[rows])
        regular = rows_matrix(parents, weights * (rows < fine.regular)[:, None], coarse.size)
        listed = (prolongation[rows] - regular).tocoo()
        correction = Entries.padded(rows[listed.row], listed.col, listed.data)
        return cls(correction, fine.shape, (padded_size(fine), padded_size(coarse)))

    def prolong(self, coarse: Array) -> Array:
        ny, nx = coarse_shape(self.shape)
        x = coarse[: ny * nx].reshape(ny, nx)
        x = jnp.stack([3 * x[:, :-1] + x[:, 1:], x[:, :-1] + 3 * x[:, 1:]], axis=2).reshape(ny, -1)
        x = jnp.stack([3 * x[:-1] + x[1:], x[:-1] + 3 * x[1:]], axis=1).reshape(-1, x.shape[1])
        x = x[: self.shape[0], : self.shape[1]].ravel() / 16
        return self.correction.add_to(jnp.pad(x, (0, self.sizes[0] - x.size)), coarse)

    def restrict(self, fine: Array) -> Array:
        ny, nx = self.shape
        x = jnp.pad(fine[: ny * nx].reshape(ny, nx), ((2, 2 + ny % 2), (2, 2 + nx % 2)))
        x = x[:-2:2] + 3 * (x[1:-2:2] + x[2::2]) + x[3::2]
        x = (x[:, :-2:2] + 3 * (x[:, 1:-2:2] + x[:, 2::2]) + x[:, 3::2]).ravel() / 16
        return self.correction.T.add_to(jnp.pad(x, (0, self.sizes[1] - x.size)), fine)
