"""Blocks of picks to hide, so that a method is scored as far from its data as the map is.

Leaving out one pick of a track or a cluster tests nothing, because its neighbour stands in for it. So picks are
hidden in square blocks. The width of a block is chosen so that the distances from hidden picks to the rest are
distributed like the distances from the map's nodes to the picks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from jaxgeo._arrays import Host

WIDTH_RATIO = 1.3  # between successive widths that are tried
MOST_QUERIES = 2000  # points from which a distribution of distances is estimated
LEAST_KEPT = 0.5  # the share of the picks that must remain when any one fold is hidden
WIDEST = 10  # times the greatest distance from a node to a pick; the search for a width ends there
QUANTILES = np.linspace(0.05, 0.95, 19)  # at which two distributions of distances are compared


@dataclass(frozen=True, eq=False)
class Folds:
    """A division of picks into groups that are hidden in turn.

    Attributes
    ----------
    labels : ndarray of int
        The fold of each pick, counted from 0.
    width : float
        The side of a block, in the units of the coordinates. It is 0 if picks are hidden one by one.
    """

    labels: Host
    width: float

    def __len__(self) -> int:
        return int(self.labels.max()) + 1

    def hidden(self) -> Host:
        """A boolean array, `[folds, picks]`, that is true where a fold hides a pick."""
        return self.labels == np.arange(len(self))[:, None]


def block_folds(picks: Host, nodes: Host, most: int = 5) -> Folds:
    """Divide picks into folds whose hidden picks lie as far from the rest as the nodes lie from the picks.

    Parameters
    ----------
    picks : ndarray, shape (n, 2)
        The x and y of two or more picks.
    nodes : ndarray, shape (m, 2)
        The x and y of the places at which the result will be read.
    most : int, default 5
        The greatest number of folds. With fewer blocks than this, each block is a fold.

    Returns
    -------
    Folds
        They depend on the positions alone, and not on the order of the picks or on their values.
    """
    order = np.lexsort(picks.T)
    ordered = picks[order]
    gaps = KDTree(ordered).query(_thinned(nodes))[0]
    wanted = np.quantile(gaps, QUANTILES)

    best = Folds(np.arange(len(picks)) % most, 0.0)
    least_mismatch = _mismatch(ordered, best, wanted)
    extent = np.ptp(ordered, axis=0).max()
    width = max(gaps.mean(), extent / MOST_QUERIES)
    widest = min(extent, WIDEST * gaps.max())
    while 0 < width < widest:
        folds = Folds(_labels(ordered, width, most), float(width))
        leaves_enough = np.bincount(folds.labels).max() <= (1 - LEAST_KEPT) * len(picks)
        if leaves_enough and (mismatch := _mismatch(ordered, folds, wanted)) < least_mismatch:
            best = folds
            least_mismatch = mismatch
        width *= WIDTH_RATIO
    return Folds(best.labels[np.argsort(order)], best.width)


def _labels(picks: Host, width: float, most: int) -> Host:
    """Deal the blocks out to the folds, so that blocks which touch are seldom hidden together."""
    column, row = ((picks - picks.min(axis=0)) // width).astype(int).T
    block = np.unique(row * (column.max() + 1) + column, return_inverse=True)[1]
    if block.max() < most:
        return block
    stride = int(np.ceil(np.sqrt(most - 1)))
    return np.unique((column + stride * row) % most, return_inverse=True)[1]


def _mismatch(picks: Host, folds: Folds, wanted: Host) -> float:
    """The mean difference between the quantiles of the hidden picks' distances and the wanted ones."""
    asked = np.zeros(len(picks), bool)
    asked[_thinned(np.arange(len(picks)))] = True
    distances = [
        KDTree(picks[~hidden], balanced_tree=False, compact_nodes=False).query(picks[hidden & asked])[0]
        for hidden in folds.hidden()
    ]
    return float(np.abs(np.quantile(np.concatenate(distances), QUANTILES) - wanted).mean())


def _thinned(values: Host) -> Host:
    if len(values) <= MOST_QUERIES:
        return values
    return values[np.random.default_rng(0).choice(len(values), MOST_QUERIES, replace=False)]
