"""Carrying the dip across a fault, while its throw stays free.

    ½ Σ weight · (slope of a link − slope of the next whole link beyond the fault)² / their distance in cells

In unbroken rock, and with a weight of 1, this sum is the thin plate's curvature. It is zero for a plane that a fault
offsets by a constant throw.
"""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.solvers.sparse import bucket, rows_matrix
from jaxgeo.terms.equations import LinearEquations

LONGEST = 12  # cells; a longer bridge would weigh little, and widen the band of every matrix that holds it
_SIGNS = np.array([1, -1, -1, 1])  # of the two ends of one link, and then of those of the other


def bridges(east: Host, north: Host, aspect: float, weight: float) -> LinearEquations:
    """An equation for each pair of links that face each other across a fault. A link joins two neighbouring nodes.

    `east` and `north` are true for whole links, and `aspect` is dy / dx.
    """
    number = np.arange(east.shape[0] * north.shape[1]).reshape(east.shape[0], -1)
    along_x = _of_rows(east, north, number, aspect**2)
    along_y = _of_rows(north.T, east.T, number.T, aspect**-2)
    nodes, weights = map(np.concatenate, zip(*along_x, *along_y, strict=True))
    rows = rows_matrix(nodes, np.tile(_SIGNS, (len(nodes), 1)), number.size)
    size = bucket(weights.size)  # empty rows are added, so that like faults share a compilation
    rows.resize(size, number.size)
    return LinearEquations.of(rows, weights=np.pad(weight * weights, (0, size - weights.size)))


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
