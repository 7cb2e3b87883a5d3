"""Elevation models, nested so that each piece of ground is counted once, by the finest that covers it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark, warn
from jaxgeo.geometry.grid import Grid, describe_region
from jaxgeo.geometry.points import Stations
from jaxgeo.geometry.scattered import nearest_filled
from jaxgeo.gravity.operator import MAX_COLUMNS
from jaxgeo.reduction.anomalies import CAP_RADIUS

# Cells around the stations that keep their size. Averaging 2 × 2 cells at a distance R changes the field by about
# πGρσ²/R, where σ is the deviation of their heights: 0.001 mGal for cells of 30 m on a slope of 1 in 2.
_FULL_DETAIL = 200
_WORTH_NESTING = 0.25  # the share of a DEM that those cells may take, for the rest to be averaged
_MOST_CELLS = MAX_COLUMNS * 95 // 100  # which leaves room for a border
_WHOLE = 1 - 1e-6  # of a cell's area: all of it, but for rounding


@dataclass(frozen=True, eq=False)
class Dem:
    """Each node is the centre of a flat-topped column."""

    name: str
    grid: Grid
    heights: Host  # metres, positive up; NaN where blank
    shares: Host | float = 1.0  # of each cell's area that this DEM answers for

    @property
    def footprint(self) -> tuple[float, float, float, float]:
        west, east, south, north = self.grid.region
        return west - self.grid.dx / 2, east + self.grid.dx / 2, south - self.grid.dy / 2, north + self.grid.dy / 2

    @property
    def cell_area(self) -> float:
        return self.grid.dx * self.grid.dy

    def reach(self, stations: Stations) -> Host:
        """How far the DEM goes beyond each station, in metres. It is negative for one outside."""
        west, east, south, north = self.footprint
        return np.asarray(np.min([stations.x - west, east - stations.x, stations.y - south, north - stations.y], 0))

    def around(self, stations: Stations, margin: float) -> "Dem":
        """The part within this many metres of the stations' extent, or at least the nearest four cells."""
        grid = self.grid
        x = [stations.x.min() - margin, stations.x.max() + margin]
        y = [stations.y.min() - margin, stations.y.max() + margin]
        ends = []
        for (low, high), size in zip(grid.locate(x, y), (grid.nx, grid.ny), strict=True):
            first = int(np.clip(np.floor(low), 0, size - 2))
            ends += [first, int(np.clip(np.ceil(high), first + 1, size - 1))]
        west, east, south, north = ends
        return Dem(self.name, grid.window(*ends), self.heights[south : north + 1, west : east + 1])

    def bordered(self) -> "Dem":
        """With one more cell all round, which is as high as its neighbour and is this DEM's alone."""
        shares = np.pad(np.broadcast_to(self.shares, self.grid.shape), 1, constant_values=1)
        return Dem(
            self.name, self.grid.window(-1, self.grid.nx, -1, self.grid.ny), np.pad(self.heights, 1, "edge"), shares
        )

    def averaged(self, factor: int) -> "Dem":
        """With blocks of `factor` cells each way made one. Those at the north and east reach a little further."""
        grid = self.grid
        ny, nx = (max(math.ceil(size / factor), 2) for size in grid.shape)
        padded = np.pad(self.heights, ((0, ny * factor - grid.ny), (0, nx * factor - grid.nx)), "edge")
        origin = grid.x0 + grid.dx * (factor - 1) / 2, grid.y0 + grid.dy * (factor - 1) / 2
        blocks = Grid.at(origin, (grid.dx * factor, grid.dy * factor), (ny, nx))
        return Dem(self.name, blocks, padded.reshape(ny, factor, nx, factor).mean(axis=(1, 3)))


def prepared(dems: Sequence[Dem], stations: Stations) -> list[Dem]:
    """The widest DEM, without blanks, and then the finer ones from coarse to fine. None is too large to compute."""
    widest = max(dems, key=lambda dem: dem.cell_area * dem.grid.size)
    _check_cover(widest, stations)
    finer = [dem for dem in dems if dem is not widest]
    widest = _without_blanks(widest.around(stations, CAP_RADIUS), stations, finer)
    outer, *inner = _pyramid(widest, stations)
    for dem in finer:
        inner += _pyramid(dem.around(stations, CAP_RADIUS), stations)
    return [outer, *sorted(inner, key=lambda dem: -dem.cell_area)]


def _check_cover(dem: Dem, stations: Stations) -> None:
    reach = dem.reach(stations)
    if reach.min() < 0:
        first = int(np.argmax(reach < 0))
        raise InputError(
            f"{dem.name} covers {describe_region(dem.footprint)}, and leaves out {count((reach < 0).sum(), 'station')}"
            f", the first at ({stations.x[first]:.10g}, {stations.y[first]:.10g}); add a wider DEM, or check its crs"
        )
    remark(f"The terrain is known for at least {reach.min():,.0f} m around every station, and goes on as at its edge")


def _without_blanks(dem: Dem, stations: Stations, finer: Sequence[Dem]) -> Dem:
    is_blank = np.isnan(dem.heights)
    if is_blank.all():
        raise InputError(f"{dem.name} is blank all around the stations")
    if not is_blank.any():
        return dem
    remark(f"{dem.name}: {count(is_blank.sum(), 'blank cell')} take the nearest height")
    is_guessed = is_blank.flat[dem.grid.nearest(stations.x, stations.y)]
    for other in finer:
        is_guessed &= other.reach(stations) < 0
    if is_guessed.any():
        warn(f"{dem.name} is blank under {count(is_guessed.sum(), 'station')}, whose terrain correction is a guess")
    return replace(dem, heights=nearest_filled(dem.heights))


def _pyramid(dem: Dem, stations: Stations) -> list[Dem]:
    """The same ground from coarse to fine, with full detail only near the stations."""
    near = dem.around(stations, _FULL_DETAIL * max(dem.grid.dx, dem.grid.dy))
    if near.grid.size > _MOST_CELLS:
        warn(
            f"{dem.name} has {near.grid.size:,} cells around the stations, and the limit is {_MOST_CELLS:,}, so they "
            "are averaged 2 × 2; to keep them, reduce the survey in parts"
        )
        return _pyramid(dem.averaged(2), stations)
    if dem.grid.size <= _MOST_CELLS and near.grid.size > _WORTH_NESTING * dem.grid.size:
        return [dem]
    return [*_pyramid(dem.averaged(2), stations), near]


def nested(dems: Sequence[Dem]) -> list[Dem]:
    """Each DEM takes over the cells of the earlier ones that it covers whole. One that takes none is left out."""
    levels = [dems[0]]
    for dem in dems[1:]:
        is_known = np.isfinite(dem.heights)
        shares = np.zeros(dem.grid.shape)
        for number, level in enumerate(levels):
            across = _overlaps(level.grid.x, level.grid.dx, dem.grid.x, dem.grid.dx)
            along = _overlaps(level.grid.y, level.grid.dy, dem.grid.y, dem.grid.dy)
            is_covered = along @ is_known.astype(float) @ across.T >= _WHOLE * level.cell_area
            shares += along.T @ (level.shares * is_covered) @ across / dem.cell_area
            levels[number] = replace(level, shares=level.shares * ~is_covered)
        if shares.any():
            levels.append(replace(dem, heights=nearest_filled(dem.heights), shares=shares))
    return [levels[0], *(level for level in levels[1:] if np.any(level.shares))]


def _overlaps(centres: Host, step: float, other_centres: Host, other_step: float) -> sparse.csr_array:
    """[cells, other cells]: the length that each pair shares along one axis."""
    apart = np.abs(centres[:, None] - other_centres)
    return sparse.csr_array(np.clip((step + other_step) / 2 - apart, 0, min(step, other_step)))
