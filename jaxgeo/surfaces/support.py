"""Which parts of a faulted grid the picks determine."""

from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts, components
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling


@dataclass(frozen=True, eq=False)
class Support:
    void: Host  # nodes on a fault face or in a block without picks
    empty: list[tuple[int, float, float]]  # each such block's number of nodes and a place in it, largest first
    levelling: tuple[Host, Host] | None  # for eastward and northward links, the tension that fixes their slope


def support(cuts: Cuts, picks: Picks | None) -> Support:
    """Without picks, other data are taken to determine every block."""
    grid = cuts.grid
    if picks is None:
        return Support(cuts.face(), [], None)
    u, v = grid.locate(picks.x, picks.y)
    nodes, weights = sampling(cuts, picks.x, picks.y)
    seen = weights.any(axis=1) & grid.contains(picks.x, picks.y)
    u, v, nodes = u[seen], v[seen], nodes[np.arange(len(picks)), weights.argmax(axis=1)][seen]

    block = cuts.blocks()
    void = (np.bincount(block.flat[nodes], minlength=block.max() + 1) == 0)[block]
    face = cuts.face(u, v)
    bare = np.flatnonzero(void & ~face)
    void |= face
    bare = bare[np.argsort(block.flat[bare], kind="stable")]
    _, first, sizes = np.unique(block.flat[bare], return_index=True, return_counts=True)
    rows, columns = np.divmod(bare[first + sizes // 2], grid.nx)
    x, y = grid.to_map(grid.x[columns], grid.y[rows])
    empty = sorted(zip(sizes.tolist(), x.tolist(), y.tolist(), strict=True), reverse=True)

    rows, columns = np.divmod(nodes, grid.nx)
    east = _levelling(cuts.east, cuts.cells, rows, columns, u, v) * ~(void[:, 1:] | void[:, :-1])
    north = _levelling(cuts.north.T, cuts.cells.T, columns, rows, v, u).T * ~(void[1:] | void[:-1])
    return Support(void, empty, (east, north) if east.any() or north.any() else None)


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

    u, v = u - mean(u)[own], v - mean(v)[own]
    uu, uv, vv = mean(u * u), mean(u * v), mean(v * v)
    narrowest, widest = (uu + vv) / 2 + np.array([[-1], [1]]) * np.hypot((uu - vv) / 2, uv)
    return np.where(narrowest > np.maximum(0.01, 1e-4 * widest), 0, 1 / sizes)[group] * ~severed
