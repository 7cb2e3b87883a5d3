"""The nodes added around the user's grid: stations near the border feel a contact beyond it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.support import Support

WIDTH = 2.0  # in depths of the contact
TENSION = 16.0  # the contact levels off over a quarter of that width


@dataclass(frozen=True)
class Margin:
    inner: Grid
    nodes: int

    @classmethod
    def for_depth(cls, grid: Grid, depth: float) -> "Margin":
        return cls(grid, min(math.ceil(WIDTH * max(depth, 0) / min(grid.dx, grid.dy)), max(grid.shape) // 4))

    @property
    def grid(self) -> Grid:
        return self.inner.window(
            -self.nodes, self.inner.nx - 1 + self.nodes, -self.nodes, self.inner.ny - 1 + self.nodes
        )

    def widen(self, values: Any) -> Any:
        """A map or a stack of them continues as it is at the border. A number stays a number."""
        others = np.ndim(values) - 2
        return values if others < 0 else np.pad(values, [(0, 0)] * others + [(self.nodes, self.nodes)] * 2, "edge")

    def roughness(self, faults: Faults | None = None, tension: float = 0.0, coupling: float = 0.0) -> Roughness:
        cuts = cut(self.grid, self._prolonged(faults) if faults and self.nodes else faults)
        beyond = np.pad(np.zeros(self.inner.shape), self.nodes, constant_values=TENSION / max(self.nodes, 1) ** 2)
        east, north = np.maximum(beyond[:, 1:], beyond[:, :-1]), np.maximum(beyond[1:], beyond[:-1])
        return Roughness.of(cuts, Support(cuts.face(), [], (east * ~cuts.east, north * ~cuts.north)), tension, coupling)

    def _prolonged(self, faults: Faults) -> Faults:
        """Carry the faults that reach the border straight out through the margin."""
        grid, lines = self.inner, []
        for line in faults.lines:
            position = grid.positions(*line[[0, -1]].T)
            outward = (position > [grid.nx - 1.001, grid.ny - 1.001]).astype(int) - (position < 0.001)
            outward *= bool((line[0] != line[-1]).any())
            first, last = line[[0, -1]] + outward * (self.nodes + 1) * [grid.dx, grid.dy]
            lines.append(np.vstack([first, line, last]))
        return Faults(lines, faults.blocks)
