"""The sensitivity of gravity to a surface, on a coarser grid where the user's is much finer than gravity can see."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.operator import GravityOperator, prepared
from jaxgeo.model.layers import Layer, Model

FEWEST = 100  # coarse nodes along the longer side; below this there is little to save
CELLS_DEEP = 3  # the surface lies at least this many coarse cells below the stations, on average
TOLERANCE = 1e-3  # mGal, for a contrast of 100 kg/m³


@pytree
class CoarseSensitivity:
    """An approximate Jacobian, from a gravity operator whose cells are `factor` times as wide."""

    operator: GravityOperator
    factor: int = static()

    @classmethod
    def of(cls, fine: GravityOperator, stations: Stations, depth: float) -> "CoarseSensitivity | None":
        """`depth` is the mean depth of the shallowest surface."""
        grid = fine.grid
        widest = (depth + stations.elevation.mean()) / CELLS_DEEP / max(grid.dx, grid.dy)
        if (factor := int(min(widest, max(grid.shape) / FEWEST))) < 2:
            return None
        rim = _rim(fine.outside)
        first = (factor - 1) / 2 - rim * factor
        cells = -(-np.array([grid.nx, grid.ny]) // factor) - 1 + 2 * rim
        cell = np.array([grid.dx, grid.dy])
        corner = np.array([grid.x0, grid.y0]) + first * cell
        step = factor * cell
        if cells.min() < 1:
            return None
        coarse = Grid(np.c_[corner, corner + cells * step].ravel().tolist(), step.tolist())
        low, high = fine.depth_range
        model = Model(coarse, [Layer("above", low, 100.0), Layer("below", high, 200.0)], fine.outside)
        tolerance = TOLERANCE * max(fine.kernel.gains) / (CELLS_DEEP * step.max()) ** fine.kernel.order
        return cls(prepared(model, stations, fine.kernel, None, tolerance), factor)

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        coarse = self._means(depth, "edge")
        parts = [part.sensitivity(coarse, jnp.ones_like(coarse)) for part in self.operator.parts]
        mode = "edge" if self.operator.outside == "extend" else "constant"
        return lambda change: sum(part(self._means(jump * change, mode)) for part in parts)  # type: ignore[return-value]

    def _means(self, values: Array, mode: str) -> Array:
        ny, nx = self.operator.grid.shape
        before = self.factor * _rim(self.operator.outside)
        widths = [(before, self.factor * n - size - before) for n, size in zip((ny, nx), values.shape, strict=True)]
        return jnp.pad(values, widths, mode).reshape(ny, self.factor, nx, self.factor).mean(axis=(1, 3))


def _rim(outside: str) -> int:
    """Coarse cells beyond each side. It is the last node that continues outward, not the mean of the last few."""
    return int(outside == "extend")
