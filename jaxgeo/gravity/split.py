"""Splitting a column's field into a part of short range and a smooth remainder, as in Ewald summation.

Within `radius` of the station, 1/r is replaced by the potential of a Kaiser-Bessel cloud, which holds almost
no wavelength that the grid cannot. What that takes away is the near part, and it vanishes beyond `radius`.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.legendre import leggauss

from jaxgeo._arrays import Array, Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity.prism import block, sheet, sheet_slope

BANDWIDTH = 2.6  # radians a cell; the grid holds up to π
SAFETY = 3.0  # on the error of interpolation, which falls as exp(−sharpness)
LEAST_SHARPNESS = 8


@dataclass(frozen=True)
class Split:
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
        degree = 2 * (sharpness // 2 + 5)
        profile = Chebyshev.interpolate(lambda x: np.i0(sharpness * np.sqrt(1 - x * x)) - 1, degree).integ()

        def potential(inset: Host) -> Host:
            r = np.sqrt(1 - inset)
            return profile(r) / (profile(1.0) * r)

        series = Chebyshev.interpolate(potential, degree // 2, (0, 1)).convert(kind=Polynomial).coef
        return cls(grid.dx, grid.dy, radius, (1.0, *series[1:].tolist()))

    def offsets(self) -> tuple[Host, Host]:
        """The columns and rows, counted from a station's nearest node, that the near part reaches."""
        reach = [np.arange(-(n := math.ceil(self.radius / step + 1)), n + 1) for step in (self.dx, self.dy)]
        columns, rows = np.meshgrid(*reach)
        gaps = [np.maximum(np.abs(index) - 0.75, 0) * step for index, step in ((columns, self.dx), (rows, self.dy))]
        within = np.hypot(*gaps) < self.radius
        return columns[within], rows[within]

    def near(self, xp: Any, x: Any, y: Any, z: Any) -> Any:
        """The near part of `sheet` for the column centred at (x, y)."""
        z = xp.clip(z, -self.radius, self.radius)
        return sheet(xp, self.rectangle(x, y), z) - self.smooth(xp, x, y, z)

    def rectangle(self, x: Any, y: Any) -> tuple[Any, Any, Any, Any]:
        return x - self.dx / 2, x + self.dx / 2, y - self.dy / 2, y + self.dy / 2

    def smooth(self, xp: Any, x: Any, y: Any, z: Any) -> Any:
        """The cloud's potential over the column's cross-section, by 3 × 3 Gauss points."""
        rule = (np.array(leggauss(3)).T / 2).tolist()
        potential = _potential if xp is np else _traced_potential
        total = 0.0
        for (along, weight), (across, other) in itertools.product(rule, rule):
            square = ((x + along * self.dx) ** 2 + (y + across * self.dy) ** 2 + z * z) / self.radius**2
            total += weight * other * potential(xp, self.cloud, square)
        return total * (self.dx * self.dy / self.radius)


def _potential(xp: Any, cloud: tuple[float, ...], square: Any) -> Any:
    inset = 1 - xp.minimum(square, 1)
    inside = cloud[-1]
    for coefficient in cloud[-2::-1]:
        inside = inside * inset + coefficient
    return inside / xp.sqrt(xp.maximum(square, 1))


_traced_potential = jax.jit(_potential, static_argnums=(0, 1))  # traced once for all nine points


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def near_sheet(split: Split, x: Array, y: Array, z: Array) -> Array:
    return split.near(jnp, x, y, z)


@near_sheet.defjvp
def _near_sheet_jvp(split: Split, primals: Any, tangents: Any) -> tuple[Array, Array]:
    x, y, z = primals
    smooth = jax.jvp(lambda z: split.smooth(jnp, x, y, z), (z,), (jnp.ones_like(z),))[1]
    slope = jnp.where(abs(z) < split.radius, sheet_slope(jnp, split.rectangle(x, y), z) - smooth, 0)
    return near_sheet(split, x, y, z), slope * tangents[2]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def near_block(split: Split, x: Array, y: Array, z: Array) -> Array:
    """The integral of `near_sheet` from the station's level down to z."""
    z = jnp.clip(z, -split.radius, split.radius)
    points, weights = (jnp.asarray(part, z.dtype) for part in leggauss(len(split.cloud) // 2 + 1))

    def add(k: Array, total: Array) -> Array:
        return total + weights[k] * split.smooth(jnp, x, y, z * (points[k] + 1) / 2)

    return block(jnp, split.rectangle(x, y), z) - z / 2 * lax.fori_loop(0, points.size, add, jnp.zeros_like(z))


@near_block.defjvp
def _near_block_jvp(split: Split, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return near_block(split, *primals), near_sheet(split, *primals) * tangents[2]
