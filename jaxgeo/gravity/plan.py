"""Choosing the fast operator's split and numbers of terms from the tolerance."""

import bisect
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import warn
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.chebyshev import Axis
from jaxgeo.gravity.kernels import Kernel
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.split import Split

RELIEF_PER_RADIUS = 2.2  # the split is widened so that the stations' relief is at most this many of its radii
_UNSTRETCHED = 1e3  # an axis this many times wider than its range is as good as linear
_EVERY_RING = 12  # cells out to which the error is sampled in every ring of columns
_FURTHER_RINGS = 30


@dataclass(frozen=True, eq=False)
class Plan:
    kernel: Kernel
    split: Split | None  # none where the whole kernel is smooth enough as it is
    on_nodes: bool  # whether every station stands over a node
    depth: Axis  # of the sources
    station: Axis  # depth of the stations
    distance: Axis  # from a station down to a source; only its size, if the kernel is symmetric
    moments: Host  # [moments, depth terms]: the orthonormal combinations of those terms that the field depends on


def plan(
    grid: Grid, stations: Stations, kernel: Kernel, depths: tuple[float, float], density: float, tolerance: float
) -> Plan:
    """`density` bounds the sum of the density jumps down a column."""
    position = np.stack(grid.locate(stations.x, stations.y))
    on_nodes = bool(np.abs(position - position.round()).max() < 1e-8)
    highest, lowest = -float(stations.elevation.max()), -float(stations.elevation.min())
    relief = lowest - highest
    gap = depths[0] - lowest
    cell = min(grid.dx, grid.dy)

    # The kernel's singularities lie at the stations' level, `width` off the real axis.
    split: Split | None = Split.of(
        grid, density * kernel.size(max(grid.dx, grid.dy)), tolerance, least_radius=relief / RELIEF_PER_RADIUS
    )
    assert split is not None
    if gap >= split.radius or (on_nodes and gap >= 0 and relief <= gap + cell / 2):
        split = None
        width = cell / 2
        depth = Axis(*depths, lowest - width, width)
    else:
        width = split.radius / 2
        depth = Axis(*depths, (highest + lowest) / 2, width + relief / 2)
    station = Axis(highest, lowest, highest, _UNSTRETCHED * (relief + cell))
    distance = Axis(max(gap, 0), max(depths[1] - highest, lowest - depths[0]), -width, width)
    if gap < 0 and not kernel.is_symmetric:
        distance = Axis(gap, depths[1] - highest, 0.0, width)

    # The error of a series is at most that of each column's, summed over the map: sample rings of columns.
    furthest = 4 * max(grid.shape) + max(distance.high, 0) / cell
    radii = np.unique(np.r_[np.arange(_EVERY_RING), np.geomspace(_EVERY_RING, furthest, _FURTHER_RINGS).round()])
    counts = np.maximum(2 * np.pi * radii * np.gradient(radii) * cell**2 / (grid.dx * grid.dy), 1)
    azimuths = np.linspace(0, np.pi / 2, 4) if kernel.is_symmetric else np.linspace(0, 2 * np.pi, 7, endpoint=False)
    places = np.outer(radii * cell, np.exp(1j * azimuths)).ravel()
    counts = counts.repeat(azimuths.size) / azimuths.size
    x, y = (places.real / grid.dx).round() * grid.dx, (places.imag / grid.dy).round() * grid.dy
    rings = x - grid.dx / 2, x + grid.dx / 2, y - grid.dy / 2, y + grid.dy / 2

    def coefficients(axis: Axis, others: Host) -> Host:
        """[terms, outputs × others, rings], in the kernel's unit."""
        z = np.subtract.outer(axis.nodes, others)[..., None]
        far = np.concatenate(kernel.far_step(split, rings, x, y, z), axis=1)
        return G * density * np.tensordot(axis.analysis, far, 1) * counts

    def needed(axis: Axis, others: Host) -> Axis:
        sizes = np.abs(coefficients(axis, others)).sum(axis=2).max(axis=1)
        pairs = sizes[:-1] + sizes[1:]  # an even function lacks every other term
        if pairs.min() > tolerance / 2:
            worst = f"{2 * pairs.min():.1g} {kernel.unit}"
            warn(f"the fast operator may err by {worst} here, above the tolerance of {tolerance:g}")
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
    return Plan(kernel, split, on_nodes, depth, station, needed(distance, np.zeros(1)), moments[:kept])
