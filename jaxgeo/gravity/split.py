"""Splitting a column's field into a part of short range and a smooth remainder, after Ewald (1921).

Within `radius` of the station, 1/r is replaced by the potential of a Kaiser-Bessel cloud, which holds almost
no wavelength that the grid cannot. What that takes away is the near part, and it vanishes beyond `radius`:

    1/r = (1/r − φ(r)) + φ(r),    φ(r) = W(r) / (r W(1)),    W(r) = ∫ (I₀(β √(1 − s²)) − 1) ds from 0 to r.

Here r is in lengths of the radius, and β is the cloud's sharpness.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import lax
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.legendre import leggauss

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity.prism import Rectangle

BANDWIDTH = 2.6  # radians a cell; the grid holds up to π
SAFETY = 3.0  # on the error of interpolation, which falls as exp(−sharpness)
LEAST_SHARPNESS = 8
GAUSS_RULE = (np.transpose(leggauss(3)) / 2).tolist()  # the place and weight of three points across a cell of width 1
_SPARE_TERMS = 5  # of the cloud's series, beyond half its sharpness
_SLACK = 0.75  # cells: a column has width, and a station may lie off its node, so the two are nearer than their nodes


@dataclass(frozen=True)
class Split:
    """The near part's extent, for columns of `dx` by `dy` metres."""

    dx: float
    dy: float
    radius: float
    cloud: tuple[float, ...]  # radius × its potential, as a power series in 1 − (r / radius)²

    @classmethod
    def of(cls, grid: Grid, size: float, tolerance: float, least_radius: float) -> "Split":
        """The narrowest split whose smooth part the grid interpolates to `tolerance`, in a field of this `size`."""
        cell = max(grid.dx, grid.dy)
        sharpness = max(math.ceil(math.log(SAFETY * size / tolerance + 1)), LEAST_SHARPNESS)
        radius = max(sharpness / BANDWIDTH, math.ceil(least_radius / cell)) * cell
        degree = sharpness // 2 + _SPARE_TERMS
        window = Chebyshev.interpolate(lambda s: np.i0(sharpness * np.sqrt(1 - s * s)) - 1, 2 * degree)
        integral = window.integ()

        def potential(inset: Host) -> Host:
            r = np.sqrt(1 - inset)
            return integral(r) / (integral(1.0) * r)

        series = Chebyshev.interpolate(potential, degree, (0, 1)).convert(kind=Polynomial).coef
        return cls(grid.dx, grid.dy, radius, (1.0, *series[1:].tolist()))

    def offsets(self) -> tuple[Host, Host]:
        """The columns and rows, counted from a station's nearest node, that the near part reaches."""
        most_columns = math.ceil(self.radius / self.dx + 1)
        most_rows = math.ceil(self.radius / self.dy + 1)
        columns, rows = np.meshgrid(np.arange(-most_columns, most_columns + 1), np.arange(-most_rows, most_rows + 1))
        gap_x = np.maximum(np.abs(columns) - _SLACK, 0) * self.dx
        gap_y = np.maximum(np.abs(rows) - _SLACK, 0) * self.dy
        within = np.hypot(gap_x, gap_y) < self.radius
        return columns[within], rows[within]

    def rectangle(self, x: Any, y: Any) -> Rectangle:
        return x - self.dx / 2, x + self.dx / 2, y - self.dy / 2, y + self.dy / 2

    def less_clouds(self, xp: Any, field: Any, line: Callable[..., Any], x: Any, y: Any, z: Any) -> Any:
        """The `field` of the column at (x, y), less that of lines of clouds on 3 × 3 Gauss points across it.

        `line` gives the field of one line of unit cross-section, from x, y and z in lengths of the radius.
        """
        pairs = itertools.product(GAUSS_RULE, GAUSS_RULE)
        points = np.array([(u, v, u_weight * v_weight) for (u, u_weight), (v, v_weight) in pairs])
        points *= [self.dx, self.dy, self.dx * self.dy]

        def less_line(total: Any, point: Any) -> tuple[Any, None]:
            east, north, area = point
            return total - area * line((x + east) / self.radius, (y + north) / self.radius, z / self.radius), None

        if xp is not np:
            return lax.scan(less_line, field, points.astype(field.dtype))[0]
        for point in points:
            field = less_line(field, point)[0]
        return field
