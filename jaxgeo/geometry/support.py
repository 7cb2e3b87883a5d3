"""Which parts of a faulted grid the picks determine."""

from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts, components
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling

# Picks span a plane if their variance across their line exceeds both of these.
_NARROWEST = 0.01  # in squared cells: a tenth of a cell wide
_FLATTEST = 1e-4  # of their variance along it: a hundredth as wide as long


@dataclass(frozen=True, eq=False)
class Support:
    """Where the picks leave a surface undetermined, in its level or in its slope."""

    void: Host  # nodes on a fault face or in a block without picks
    empty: list[tuple[int, float, float]]  # each such block's number of nodes and a place in it, largest first
    levelling: tuple[Host, Host] | None  # for eastward and northward links, the tension that fixes their slope


def support(cuts: Cuts, picks: Picks | None) -> Support:
    """Without picks, other data are taken to determine every block."""
    grid = cuts.grid
    if picks is None:
        return Support(cuts.face(), [], None)
    nodes, shares = sampling(cuts, picks.x, picks.y)
    seen = shares.any(axis=1) & grid.contains(picks.x, picks.y)
    nearest = nodes[np.arange(len(picks)), shares.argmax(axis=1)][seen]
    u, v = grid.locate(picks.x[seen], picks.y[seen])

    block = cuts.blocks()
    picks_in_block = np.bincount(block.flat[nearest], minlength=block.max() + 1)
    unpicked = (picks_in_block == 0)[block]
    face = cuts.face(u, v)
    void = unpicked | face

    rows, columns = np.divmod(nearest, grid.nx)
    east = _levelling(cuts.east, cuts.cells, rows, columns, u, v) * ~(void[:, 1:] | void[:, :-1])
    north = _levelling(cuts.north.T, cuts.cells.T, columns, rows, v, u).T * ~(void[1:] | void[:-1])
    levelling = (east, north) if east.any() or north.any() else None
    return Support(void, _listed_blocks(grid, block, unpicked & ~face), levelling)


def _listed_blocks(grid: Grid, block: Host, chosen: Host) -> list[tuple[int, float, float]]:
    """The number of `chosen` nodes in each block that has any, and the x and y of the middle one; largest first."""
    nodes = np.flatnonzero(chosen)
    nodes = nodes[np.argsort(block.flat[nodes], kind="stable")]
    _, first, sizes = np.unique(block.flat[nodes], return_index=True, return_counts=True)
    rows, columns = np.divmod(nodes[first + sizes // 2], grid.nx)
    x, y = grid.to_map(grid.x[columns], grid.y[rows])
    return sorted(zip(sizes.tolist(), x.tolist(), y.tolist(), strict=True), reverse=True)


def _levelling(severed: Host, cells: Host, rows: Host, columns: Host, u: Host, v: Host) -> Host:
    """Tension for the links along rows.

    Curvature makes a group of links share one slope, but leaves that slope free unless the group holds
    picks that span a plane. A free group of n links gets a tension of 1/n, which acts over its own width.
    """
    group = components(~(severed[:, 1:] | severed[:, :-1]), ~cells)
    columns = np.minimum(columns, severed.shape[1] - 1)
    own = group[rows, np.maximum(columns - severed[rows, columns], 0)]
    sizes = np.bincount(group.ravel())

    def mean(values: Host) -> Host:
        return np.bincount(own, values, sizes.size) / np.maximum(np.bincount(own, minlength=sizes.size), 1)

    # The eigenvalues of the covariance of each group's picks.
    u = u - mean(u)[own]
    v = v - mean(v)[own]
    uu = mean(u * u)
    vv = mean(v * v)
    half_difference = np.hypot((uu - vv) / 2, mean(u * v))
    across = (uu + vv) / 2 - half_difference
    along = (uu + vv) / 2 + half_difference
    spans_plane = across > np.maximum(_NARROWEST, _FLATTEST * along)
    return np.where(spans_plane, 0, 1 / sizes)[group] * ~severed
