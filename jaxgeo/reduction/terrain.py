"""The terrain correction: the attraction of level ground at a station, less that of the DEM's columns.

Beyond the widest DEM the ground goes on as it is at the edge, as that of a model does. A station on
land is put on the DEM's surface for this, since otherwise every metre by which the two disagree would count as a
metre of rock.

On a sphere of radius R, ground at a distance s lies s²/2R lower. To first order that adds U/2R to the attraction of a
thin layer, where U is its potential.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from jaxgeo._arrays import Host
from jaxgeo.errors import count, remark, warn
from jaxgeo.geometry.crs import EARTH_RADIUS
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.forward import forward
from jaxgeo.gravity.prism import G, sheet
from jaxgeo.model.layers import Layer, Model
from jaxgeo.reduction.anomalies import CAP_RADIUS, SLAB
from jaxgeo.reduction.dems import Dem, nested, prepared

_DENSITY = 2000.0  # kg/m³, at which the fields are computed before they are scaled
_TOLERANCE = 0.005  # mGal, at that density
_SINGLE_FROM = 1_000_000  # cells, from which float32 is used; it halves the memory, and rounds by about 0.002 mGal
_NEAR = 0.5  # of a finer DEM's shorter side: stations further from it see the coarser ground in its place
_CURVATURE_CELLS = 256  # each way; the potential is smooth, and needs no more
DISAGREEMENT = 30.0  # metres beyond the heights of the nine nearest cells; twice the stated error of SRTM
_AZIMUTHS = 32  # at which the ground is sampled on the rim of the Bouguer cap
_ROUNDING = 0.01  # metres: heights are written to the centimetre, so a station this far under the DEM is on it


@dataclass(frozen=True, eq=False)
class Terrain:
    """The ground around a survey."""

    dems: list[Dem]  # the widest, and then the finer ones
    stations: Stations
    ground: Host  # the height of the finest column under each station, in metres
    lowest: Host  # of that column and its eight neighbours
    highest: Host

    @classmethod
    def of(cls, dems: Sequence[Dem], stations: Stations) -> "Terrain":
        levels = prepared(dems, stations)
        used = nested(levels)
        for name in {dem.name for dem in dems} - {dem.name for dem in (levels[0], *used)}:
            warn(f"{name} is not used, since it covers no whole cell of a wider DEM")
        ground, lowest, highest = np.full((3, len(stations)), np.nan)
        for dem in used:
            node = dem.grid.nearest(stations.x, stations.y)
            is_own = (dem.reach(stations) >= 0) & (np.broadcast_to(dem.shares, dem.grid.shape).flat[node] > 0)
            ground[is_own] = dem.heights.flat[node[is_own]]
            lowest[is_own] = ndimage.minimum_filter(dem.heights, 3).flat[node[is_own]]
            highest[is_own] = ndimage.maximum_filter(dem.heights, 3).flat[node[is_own]]
        return cls(levels, stations, ground, lowest, highest)

    def count_buried(self, is_grounded: Host) -> int:
        """How many stations lie under the DEM's surface. Any that lie implausibly far from it are warned of."""
        elevation = self.stations.elevation
        depth = self.ground - elevation
        buried = int(np.count_nonzero(depth > _ROUNDING))
        if buried:
            remark(
                f"The DEM's surface is above {count(buried, 'station')}, by up to {depth.max():.1f} m; their terrain "
                "correction is taken on that surface"
            )
        gap = np.maximum(self.lowest - elevation, np.where(is_grounded, elevation - self.highest, 0))
        if gap.max() > DISAGREEMENT:
            worst = int(gap.argmax())
            warn(
                f"the DEM misses the heights of {count(np.sum(gap > DISAGREEMENT), 'station')} by more than "
                f"{DISAGREEMENT:g} m, and by {gap[worst]:.0f} m at ({self.stations.x[worst]:.10g}, "
                f"{self.stations.y[worst]:.10g}); check units, signs and systems, or say that the survey is airborne"
            )
        return buried

    def corrections(self, is_grounded: Host, curvature: bool, has_water: bool) -> tuple[Host, Host]:
        """In mGal for each kg/m³ of rock, and for each kg/m³ of the water that fills the ground up to sea level."""
        heights = np.where(is_grounded, self.ground, np.maximum(self.ground, self.stations.elevation))
        stations = Stations(self.stations.x, self.stations.y, heights)
        rock = _correction(self.dems, stations, self.ground, curvature)
        if not has_water or all(np.nanmin(dem.heights) >= 0 for dem in self.dems):
            return rock, np.zeros(len(stations))
        floors = [replace(dem, heights=np.minimum(dem.heights, 0)) for dem in self.dems]
        return rock, -_correction(floors, stations, np.minimum(self.ground, 0), curvature)


def _correction(dems: list[Dem], stations: Stations, ground: Host, curvature: bool) -> Host:
    """For unit density: the field of level `ground` under each station, less that of the DEMs."""
    datum = float(dems[0].heights.mean())  # both are counted from it, which keeps the range of depths narrow
    level = SLAB * (np.abs(stations.elevation - datum) - np.abs(stations.elevation - ground))

    is_near = np.stack([dem.reach(stations) >= -_NEAR * _shorter_side(dem) for dem in dems], axis=1)
    choices, group = np.unique(is_near, axis=0, return_inverse=True)
    relief = np.zeros(len(stations))
    for number, choice in enumerate(choices):
        members = group.ravel() == number
        widest, *finer = nested([dem for dem, is_chosen in zip(dems, choice, strict=True) if is_chosen])
        relief[members] += _relief_field(widest.bordered(), stations[members], datum, "extend")
        for dem in finer:
            relief[members] += _relief_field(dem, stations[members], datum, "empty")
    if not curvature:
        return level - relief
    return level - relief + _curvature_term(dems[0], stations, ground) - _beyond_the_cap(dems[0], stations, ground)


def _shorter_side(dem: Dem) -> float:
    return min(dem.grid.nx * dem.grid.dx, dem.grid.ny * dem.grid.dy)


def _relief_field(dem: Dem, stations: Stations, datum: float, outside: str) -> Host:
    """For unit density: the field of the columns between a level `datum` and the DEM."""
    model = Model(dem.grid, [Layer("ground", datum - dem.heights, _DENSITY)], outside)
    shifted = Stations(stations.x, stations.y, stations.elevation - datum)
    precision = "single" if dem.grid.size >= _SINGLE_FROM else "double"
    # A share of a column attracts like the whole of it at that share of the density.
    model = model.replace("ground", density=_DENSITY * dem.shares)
    return forward(model, shifted, anomaly="free-air", tolerance=_TOLERANCE, precision=precision) / _DENSITY


def _curvature_term(dem: Dem, stations: Stations, ground: Host) -> Host:
    """U/2R for unit density, of the layer between the DEM and level `ground`, as far out as the Bouguer cap."""
    cell = max(dem.grid.dx, dem.grid.dy)
    blocks = dem.averaged(math.ceil(max(*dem.grid.shape, CAP_RADIUS / cell) / _CURVATURE_CELLS))
    margin = math.ceil(max(CAP_RADIUS - dem.reach(stations).min(), 0) / min(blocks.grid.dx, blocks.grid.dy))
    grid = blocks.grid.window(-margin, blocks.grid.nx - 1 + margin, -margin, blocks.grid.ny - 1 + margin)
    heights = np.pad(blocks.heights, margin, "edge")
    x = grid.dx * np.arange(1 - grid.nx, grid.nx)
    y = grid.dy * np.arange(1 - grid.ny, grid.ny)[:, None]
    cells = x - grid.dx / 2, x + grid.dx / 2, y - grid.dy / 2, y + grid.dy / 2
    kernel = G * sheet(np, cells, 0.0) * (np.hypot(x, y) <= CAP_RADIUS)
    columns, rows = grid.locate(stations.x, stations.y)

    def potential(thickness: Host) -> Host:
        at_nodes = signal.fftconvolve(thickness, kernel, "same")
        return np.asarray(ndimage.map_coordinates(at_nodes, [rows, columns], order=1, mode="nearest"))

    return (ground * potential(np.ones(grid.shape)) - potential(heights)) / (2 * EARTH_RADIUS)


def _beyond_the_cap(dem: Dem, stations: Stations, ground: Host) -> Host:
    """For unit density, the part of a flat correction that lies further off than the Bouguer cap reaches."""
    rises = 0.0
    for azimuth in np.linspace(0, 2 * np.pi, _AZIMUTHS, endpoint=False):
        rim = dem.grid.nearest(stations.x + CAP_RADIUS * np.sin(azimuth), stations.y + CAP_RADIUS * np.cos(azimuth))
        rises += np.hypot(CAP_RADIUS, stations.elevation - dem.heights.flat[rim]) / _AZIMUTHS
    return np.asarray(SLAB * (rises - np.hypot(CAP_RADIUS, stations.elevation - ground)))
