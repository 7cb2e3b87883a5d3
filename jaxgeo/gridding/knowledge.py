"""What `interpolate` may be told besides picks and faults, as terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, warn
from jaxgeo.geometry.faults import Cuts, Faults, is_ring
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.lips import lips, stations_along
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.polygons import area, vertices
from jaxgeo.geometry.sampling import sample
from jaxgeo.surfaces.merging import place, usable
from jaxgeo.surfaces.misfit import CROWDED_WEIGHT
from jaxgeo.variational.equations import Equations
from jaxgeo.variational.surface import Surface


class Bounds:
    """Each side is a number, a map, `Picks`, or a list of these."""

    def __init__(self, cuts: Cuts, lower: Any, upper: Any) -> None:
        self._cuts, self.maps, self.points = cuts, [], []
        for given, name, tightest in ((lower, "lower", np.fmax), (upper, "upper", np.fmin)):
            limits = [] if given is None else given if isinstance(given, list | tuple) else [given]
            maps = [cuts.grid.take(one, f"the {name} bound") for one in limits if not isinstance(one, Picks)]
            self.maps.append(tightest.reduce(np.broadcast_arrays(np.full(cuts.grid.shape, np.nan), *maps)))
            self.points.append([usable(cuts, one, f"{name} bound") for one in limits if isinstance(one, Picks)])
        if (crossed := self.maps[0] > self.maps[1]).any():
            raise InputError(f"the lower bound exceeds the upper at {count(crossed.sum(), 'node')}; are they swapped?")

    def __bool__(self) -> bool:
        return any(self.points) or bool(np.isfinite(self.maps).any())

    def reachable(self, picks: Picks) -> Picks:
        """Picks that the bounds rule out move onto them, with a warning."""
        least, most = (sample(self._cuts, limit, picks.x, picks.y) for limit in self.maps)
        values = np.fmin(np.fmax(picks.value, least), most)
        if (moved := np.abs(values - picks.value)).max() > 1e-9 * np.abs(values).max():
            worst = f"{moved.max():.4g}, at {place(picks, int(moved.argmax()))}"
            warn(f"the bounds rule out {count(np.count_nonzero(moved), 'pick')}; the worst is missed by {worst}")
        return Picks(picks.x, picks.y, values, picks.std)

    def clipped(self, surface: Host) -> Host:
        return np.fmin(np.fmax(surface, self.maps[0]), self.maps[1])

    def terms(self, surface: Surface) -> list[Equations]:
        at_points = [
            (sign * surface.at(one.x, one.y)).at_least(sign * one.value)
            for sign, listed in zip((1, -1), self.points, strict=True)
            for one in listed
        ]
        return [surface.at_least(self.maps[0]), surface.at_most(self.maps[1]), *at_points]


def lines_of(given: Sequence[Any], name: str) -> list[Host]:
    """Each has x and y, and perhaps a value."""
    lines = [np.asarray(line, float) for line in given]
    for line in lines:
        vertices(line[:, :2] if line.ndim == 2 and line.shape[1] == 3 else line, f"each of the {name}", 2)
    return lines


def grid_around(picks: Picks | None, lines: list[Host]) -> Grid:
    """The default grid: around the picks, or without them around the lines that have values."""
    if picks is not None:
        return Grid.around(picks.x, picks.y)
    valued = [line for line in lines if line.shape[1] == 3]
    if not valued:
        raise InputError("there is nothing to grid: give picks, contours, or break lines with values")
    x, y, _ = np.concatenate(valued).T
    return Grid.around(x, y)


def picks_along(grid: Grid, lines: list[Host], both_sides: bool = False) -> list[Picks]:
    """Every 2.5 cells along the lines that have values, so that neighbouring picks seldom share a node.

    A break line parts the nodes on its `both_sides`, so each side gets its own picks.
    """
    found = []
    for line in (line for line in lines if line.shape[1] == 3):
        bends = np.r_[0, np.cumsum(np.hypot(*np.diff(line[:, :2], axis=0).T))]
        stations = stations_along(line[:, :2], 2.5 * max(grid.dx, grid.dy))
        x, y, value = (np.interp(stations, bends, part) for part in line.T)
        sides = [np.c_[x, y]]
        if both_sides:
            sides = [*lips(grid, Faults([line[:, :2]], [0] if is_ring(line[:, :2]) else []), 0, stations)]
        for side in sides:
            inside = grid.contains(*side.T)
            if inside.any():
                found.append(Picks(side[inside, 0], side[inside, 1], value[inside]))
    return found


def with_breaks(faults: Faults | None, breaks: list[Host]) -> Faults | None:
    """A break line is cut like a fault, and `welds` closes the gap."""
    if not breaks:
        return faults
    lines = [*(faults.lines if faults else ()), *(line[:, :2] for line in breaks)]
    rings = [k for k in range(len(lines) - len(breaks), len(lines)) if is_ring(lines[k])]
    return Faults(lines, [*(faults.blocks if faults else ()), *rings])


def welds(surface: Surface, breaks: int) -> list[Equations]:
    grid, faults, terms = surface.grid, surface.faults or Faults(), []
    for number in range(len(faults) - breaks, len(faults)):
        left, right = lips(grid, faults, number, stations_along(faults.lines[number], min(grid.dx, grid.dy)))
        seen = np.isfinite(sum(sample(surface.basis.cuts, np.zeros(grid.shape), *side.T) for side in (left, right)))
        if seen.any():
            terms.append(surface.at(*left[seen].T).equals(surface.at(*right[seen].T), weight=CROWDED_WEIGHT))
    return terms


def anchors(surface: Surface, terms: list[Equations]) -> list[Picks]:
    """The nodes whose level these terms tie to something, as picks: a block that has some is not without data."""
    block, (x, y) = surface.basis.cuts.blocks().ravel(), surface.basis.nodes()
    by_block, found = sparse.csr_array((np.ones(block.size), (np.arange(block.size), block))), []
    for term in terms:
        if term.local and not term.inequality and surface in term.residual.blocks:
            rows = term.residual.blocks[surface].tocsr()
            for sign in (1, -1):
                levelled = (sign * rows @ by_block).max(axis=1).toarray() > 0.5
                found += [(sign * rows[levelled]).argmax(axis=1)] if levelled.any() else []
    return [Picks(x[nodes], y[nodes], 0) for nodes in found]


def shown(grid: Grid, picks: Picks, within: Any, max_distance: float | None) -> Host:
    """The nodes that are not blanked."""
    nodes, kept = np.stack(grid.nodes(), axis=-1), np.ones(grid.shape, bool)
    if within is not None:
        kept &= shapely.intersects_xy(area(within, "within"), nodes[..., 0], nodes[..., 1])
    if max_distance is not None:
        kept &= (
            KDTree(np.c_[picks.x, picks.y]).query(nodes, distance_upper_bound=1.001 * max_distance)[0] <= max_distance
        )
    if not kept.any():
        raise InputError("within and max_distance blank every node; are they in the picks' coordinates?")
    return kept
