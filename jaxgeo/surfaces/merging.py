"""Sorting out picks that the grid cannot honour one by one."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, warn
from jaxgeo.geometry.faults import Cuts, Faults, cut
from jaxgeo.geometry.grid import Grid, describe_extent, describe_region
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sample, sampling

COINCIDENT = 0.02  # cells: picks this near to each other are duplicates, whatever their values
CLOSE = 0.5  # cells: exact picks this near are merged if they imply a cliff
STEEP = 5  # times the usual slope, which makes a cliff
# So many other picks within so many cells are more than the nodes there can follow.
CROWD = 5
CROWD_RADIUS = 1.5

# The usual slope is the one that this share of the slopes from a sample of picks to their neighbours stay below.
_USUAL = 0.9
_SAMPLE = 5000
_NEIGHBOURS = 8
_ROUNDING = 1e-12  # of the size of the values, within which duplicates agree


def cut_and_check(grid: Grid, faults: Faults | None) -> Cuts:
    """Lay faults over a grid, with a warning if they all miss it."""
    cuts = cut(grid, faults)
    if faults and not cuts.cells.any():
        warn("no fault crosses the grid; are the faults in the same coordinates?")
    return cuts


def seen(cuts: Cuts, picks: Picks) -> Host:
    """The picks that `usable` keeps."""
    return cuts.grid.contains(picks.x, picks.y) & sampling(cuts, picks.x, picks.y)[1].any(axis=1)


def usable(cuts: Cuts, picks: Picks, noun: str = "pick") -> Picks:
    """Leave out, with a warning, the picks beyond the grid and those that faults wall off from it."""
    inside = cuts.grid.contains(picks.x, picks.y)
    if not inside.any():
        raise InputError(
            f"no {noun} lies in the region {describe_region(cuts.grid.region)}; "
            f"they span {describe_extent(picks.x, picks.y)}"
        )
    if not inside.all():
        warn(f"left out {count(np.count_nonzero(~inside), noun)} outside the region")
    picks = picks[inside]
    reached = seen(cuts, picks)
    if not reached.any():
        raise InputError(f"faults wall every {noun} off from the nodes; use a smaller spacing")
    if not reached.all():
        warn(
            f"left out {count(np.count_nonzero(~reached), noun)} that faults wall off from every node, the first at "
            f"{place(picks, int(reached.argmin()))}; a smaller spacing would take them in"
        )
    return picks[reached]


def merge(cuts: Cuts, picks: Picks) -> Picks:
    """Replace duplicate, conflicting and crowded picks by their means, and say so.

    Two picks conflict if they are exact, within half a cell, and imply a cliff. Nothing is merged across
    a fault.
    """
    return merge_groups(cuts, picks)[0]


def merge_groups(cuts: Cuts, picks: Picks, trend: Host | None = None) -> tuple[Picks, Host]:
    """The same, and for each pick the number of the one that it went into.

    Given a smooth `trend` at the nodes, a group of exact picks takes its value there, plus their median departure.
    """
    group = np.arange(len(picks))
    merged = picks
    for rule in (_crowds, _pairs):
        labels = rule(cuts, merged)
        group = labels[group]
        merged = _means(cuts, merged, labels)
    if trend is not None:
        departures = pd.Series(picks.value - sample(cuts, trend, picks.x, picks.y)).where(picks.std == 0)
        medians = sample(cuts, trend, merged.x, merged.y) + departures.groupby(group).median().to_numpy()
        merged = Picks(merged.x, merged.y, np.where(np.isnan(medians), merged.value, medians), merged.std)
    if len(merged) < len(picks):
        _report_merged(picks, merged, group, "means" if trend is None else "medians")
    return merged, group


def _report_merged(picks: Picks, merged: Picks, group: Host, centres: str) -> None:
    departure = np.abs(picks.value - merged.value[group])
    worst = int(departure.argmax())
    if departure[worst] <= _ROUNDING * np.abs(picks.value).max():
        detail = "their values agree"
    else:
        detail = f"they differ from their {centres} by up to {departure[worst]:.4g}, at {place(picks, worst)}"
    sizes = np.bincount(group)
    warn(
        f"merged {count(sizes[sizes > 1].sum(), 'pick')} that are duplicates or too close for this grid into "
        f"{np.count_nonzero(sizes > 1):,}; {detail}"
    )


def place(picks: Picks, index: int) -> str:
    """Where a pick is, for messages."""
    return f"({picks.x[index]:.10g}, {picks.y[index]:.10g})"


def _positions(cuts: Cuts, picks: Picks) -> Host:
    return cuts.grid.positions(picks.x, picks.y)


def _crowds(cuts: Cuts, picks: Picks) -> Host:
    """Group crowded picks by their nearest node."""
    nodes, shares = sampling(cuts, picks.x, picks.y)
    nearest = nodes[np.arange(len(picks)), shares.argmax(axis=1)]
    crowded = np.bincount(nearest)[nearest] > CROWD  # a quick test, which spares these picks the search
    points = _positions(cuts, picks)
    rest = np.flatnonzero(~crowded)
    distances, _ = KDTree(points).query(points[rest], [CROWD + 1], distance_upper_bound=CROWD_RADIUS)
    crowded[rest] = np.isfinite(distances[:, 0])
    labels = np.where(crowded, nearest, cuts.grid.size + np.arange(len(picks)))
    return np.unique(labels, return_inverse=True)[1]


def _pairs(cuts: Cuts, picks: Picks) -> Host:
    """Group the picks that are duplicates or that conflict, unless a fault runs between them."""
    points = _positions(cuts, picks)
    one, other = KDTree(points).query_pairs(CLOSE, output_type="ndarray").T
    distance = np.linalg.norm(points[one] - points[other], axis=1)
    steep = np.abs(picks.value[one] - picks.value[other]) > STEEP * _usual_slope(points, picks.value) * distance
    join = (distance < COINCIDENT) | (steep & (picks.std[one] == 0) & (picks.std[other] == 0))
    join[join] = ~cuts.separate(points[one[join]], points[other[join]])
    graph = sparse.coo_array((join[join], (one[join], other[join])), shape=(len(picks), len(picks)))
    return connected_components(graph, directed=False)[1]


def _usual_slope(points: Host, values: Host) -> float:
    sampled = np.arange(0, len(points), len(points) // _SAMPLE + 1)
    ranks = list(range(1, min(len(points), _NEIGHBOURS) + 1))
    distance, other = KDTree(points).query(points[sampled], ranks)
    apart = distance >= CLOSE
    slopes = np.abs(values[other] - values[sampled, None])[apart] / distance[apart]
    return float(np.quantile(slopes, _USUAL)) if slopes.size else 0.0


def _means(cuts: Cuts, picks: Picks, group: Host) -> Picks:
    """Means weighted by precision. Where a group has exact picks, only they count."""
    exact = picks.std == 0
    has_exact = np.bincount(group, exact) > 0
    weight = np.where(has_exact[group], exact, 1 / np.where(exact, 1, picks.std) ** 2)
    total = np.bincount(group, weight)
    _, first = np.unique(group, return_index=True)

    def mean(values: Host) -> Host:
        """Counted from each group's first pick, so that a pick on its own keeps every digit."""
        return values[first] + np.bincount(group, weight * (values - values[first][group])) / total

    x = mean(picks.x)
    y = mean(picks.y)
    # Beside a bend in a fault the centre of a group may fall on the far side.
    moved = np.flatnonzero((x != picks.x[first]) | (y != picks.y[first]))
    centres = cuts.grid.positions(x[moved], y[moved])
    astray = moved[cuts.separate(_positions(cuts, picks)[first[moved]], centres)]
    x[astray] = picks.x[first[astray]]
    y[astray] = picks.y[first[astray]]
    return Picks(x, y, mean(picks.value), np.where(has_exact, 0, total**-0.5))
