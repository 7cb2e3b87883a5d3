"""Choosing the fast operator's split and numbers of terms from the tolerance."""

import bisect
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import warn
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.chebyshev import Axis
from jaxgeo.gravity.prism import G, sheet
from jaxgeo.gravity.split import Split


@dataclass(frozen=True, eq=False)
class Plan:
    split: Split | None  # none where the whole kernel is smooth enough as it is
    on_nodes: bool  # whether every station stands over a node
    depth: Axis  # of the sources
    station: Axis  # depth of the stations
    distance: Axis  # vertical, between the two
    moments: Host  # [moments, depth terms]: the orthonormal combinations of those terms that the field depends on


def plan(grid: Grid, stations: Stations, depths: tuple[float, float], density: float, tolerance: float) -> Plan:
    """`density` bounds the sum of the density jumps down a column."""
    position = np.stack(grid.locate(stations.x, stations.y))
    on_nodes = bool(np.abs(position - position.round()).max() < 1e-8)
    highest, lowest = -float(stations.elevation.max()), -float(stations.elevation.min())
    relief, gap, cell = lowest - highest, depths[0] - lowest, min(grid.dx, grid.dy)

    # The kernel's singularities lie at the stations' level, `width` off the real axis.
    split: Split | None = Split.of(grid, density, tolerance, least_radius=relief / 2.2)
    assert split is not None
    if gap >= split.radius or (on_nodes and gap >= 0 and relief <= gap + cell / 2):
        split, width = None, cell / 2
        depth = Axis(*depths, lowest - width, width)
    else:
        width = split.radius / 2
        depth = Axis(*depths, (highest + lowest) / 2, width + relief / 2)
    station = Axis(highest, lowest, highest, 1e3 * (relief + cell))
    distance = Axis(max(gap, 0), max(depths[1] - highest, lowest - depths[0]), -width, width)

    # The error of a series is at most that of each column's, summed over the map: sample rings of columns.
    radii = np.unique(np.r_[np.arange(12), np.geomspace(12, 4 * max(grid.shape) + distance.high / cell, 30).round()])
    counts = np.maximum(2 * np.pi * radii * np.gradient(radii) * cell**2 / (grid.dx * grid.dy), 1)
    places, counts = np.outer(radii * cell, np.exp(1j * np.linspace(0, np.pi / 2, 4))).ravel(), counts.repeat(4) / 4
    x, y = (places.real / grid.dx).round() * grid.dx, (places.imag / grid.dy).round() * grid.dy
    rings = x - grid.dx / 2, x + grid.dx / 2, y - grid.dy / 2, y + grid.dy / 2

    def coefficients(axis: Axis, others: Host) -> Host:
        """[terms, others, rings], in mGal."""
        z = np.subtract.outer(axis.nodes, others)[..., None]
        far = sheet(np, rings, z) - sheet(np, rings, 0.0) - (split.near(np, x, y, z) if split else 0)
        return G * density * np.tensordot(axis.analysis, far, 1) * counts

    def needed(axis: Axis, others: Host) -> Axis:
        sizes = np.abs(coefficients(axis, others)).sum(axis=2).max(axis=1)
        pairs = sizes[:-1] + sizes[1:]  # an even function lacks every other term
        if pairs.min() > tolerance / 2:
            warn(f"the fast operator may err by {2 * pairs.min():.1g} mGal here, above the tolerance of {tolerance:g}")
        return axis.with_terms(max(int(np.argmax(pairs <= max(tolerance / 2, pairs.min()))), 1))

    depth = needed(depth, np.linspace(highest, lowest, 5))
    station = needed(station, depth.nodes) if relief else station.with_terms(1)

    # Polynomials resolve depths far from the stations better than they need to. Keep what the kernel uses.
    remainder = coefficients(depth, station.nodes)
    moments = np.linalg.svd(remainder.reshape(depth.terms, -1), full_matrices=False)[0].T
    remainder = np.tensordot(moments, remainder, 1)
    values = depth.basis(depth.nodes) @ moments.T

    def error(kept: int) -> float:
        return float(np.abs(np.tensordot(values[:, kept:], remainder[kept:], 1)).sum(axis=2).max())

    kept = bisect.bisect_left(range(len(moments)), True, 1, key=lambda kept: error(kept) < tolerance / 4)
    return Plan(split, on_nodes, depth, station, needed(distance, np.zeros(1)), moments[:kept])
