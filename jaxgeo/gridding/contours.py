"""The tension for a map that is drawn from contours.

Tension makes terraces: the surface kinks at each contour and flattens inside each bend. Without it, a steep slope
overshoots on the plain at its foot. Hiding pieces of contour shows neither. But ground between two contours lies
between their values, so the tension is the least that keeps it there.
"""

import bisect
from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sample
from jaxgeo.geometry.triangles import areas
from jaxgeo.surfaces.validation import tension_ladder

OUT_OF_BAND = 0.01  # the share of the ground between contours that may lie beyond their values
SLACK = 0.02  # of the difference between those values


def contour_tension(cuts: Cuts, points: Picks, solve: Callable[[float], Host]) -> float:
    """`points` lie along the contours, and `solve` gives the surface through them for a tension."""
    positions = cuts.grid.positions(points.x, points.y)
    try:
        corners = Delaunay(positions).simplices
    except QhullError:  # too few points, or all in a row
        return 0.0
    sides = positions[corners].reshape(-1, 2), positions[np.roll(corners, 1, axis=1)].reshape(-1, 2)
    unbroken = ~cuts.separate(*sides).reshape(-1, 3).any(axis=1)
    corners = corners[unbroken & (np.ptp(points.value[corners], axis=1) > 0)]
    if not corners.size:
        return 0.0
    sizes = np.abs(areas(positions[corners]))
    low = points.value[corners].min(axis=1)
    high = points.value[corners].max(axis=1)
    gap = np.average(KDTree(positions).query(positions[corners].mean(axis=1))[0], weights=sizes) / 2

    def keeps_between(tension: float) -> bool:
        middles = sample(cuts, solve(tension), points.x[corners].mean(axis=1), points.y[corners].mean(axis=1))
        beyond = np.maximum(low - middles, middles - high) > SLACK * (high - low)
        return bool(np.average(beyond, weights=sizes) <= OUT_OF_BAND)

    if keeps_between(0.0):
        return 0.0
    ladder = tension_ladder(gap)
    rung = bisect.bisect_left(ladder, True, lo=1, key=keeps_between)
    return ladder[rung] if rung < len(ladder) else 0.0  # the contours contradict each other, and tension cannot help
