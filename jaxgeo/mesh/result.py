"""A triangulated horizon, and what can be read from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo._display import Displayed, span
from jaxgeo._floats import TINY
from jaxgeo.errors import check_choice, count
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.triangles import Mesh, best_of, covering

_VERTICAL = 1e-3  # of the distance between a lip's vertices: a fault with less heave is drawn as a line
_LIP_COLUMNS = "x_left", "y_left", "depth_left", "x_right", "y_right", "depth_right"


@dataclass(frozen=True, eq=False, repr=False)
class Horizon(Displayed):
    """A triangulated horizon, as `fit_horizon` returns it.

    Attributes
    ----------
    mesh : Mesh
        Its vertices are x, y and depth, in the units of the picks.
    residuals : ndarray
        Each pick's depth less that of its own sheet. It is NaN for a pick outside the region, and for one from which
        faults hide every sheet.
    history : list of float
        The share of the picks beyond the tolerance, at the start and after each iteration.
    iteration : int
        The number of the best iteration, which is the one returned.
    flipped : int
        How many triangles face the wrong way. A sound horizon has none.
    """

    mesh: Mesh
    residuals: Host
    history: list[float]
    iteration: int
    flipped: int
    _lips: list[tuple[str, Host]] = field(repr=False)  # for each cut, its fault and `[left or right, n]` vertices

    @property
    def cutoffs(self) -> pd.DataFrame:
        """Where the horizon meets each fault: a table with a row for each pair of facing points on the two lips.

        ``fault`` is the fault's name and ``cut`` the number of the cut. ``x_left``, ``y_left`` and ``depth_left`` are
        the point on the left lip, and likewise for the right. ``throw`` is the depth on the right less that on the
        left. ``heave`` is the width of the gap, or if negative that of the overlap. All are in the units of the picks.
        """
        names = ["fault", "cut", *_LIP_COLUMNS]
        tables = []
        for number, (fault, vertices) in enumerate(self._lips):
            left, right = self.mesh.vertices[vertices]
            middle = (left + right)[:, :2] / 2
            forward = np.r_[middle[1:], middle[-1:]] - np.r_[middle[:1], middle[:-1]]
            rightward = forward[:, ::-1] * [1, -1] / np.maximum(np.hypot(*forward.T), TINY)[:, None]
            heave = np.sum((right - left)[:, :2] * rightward, axis=1)
            table = pd.DataFrame(dict(zip(names, [fault, number, *left.T, *right.T], strict=True)))
            tables.append(table.assign(throw=right[:, 2] - left[:, 2], heave=heave))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=[*names, "throw", "heave"])

    @property
    def heave_polygons(self) -> Faults:
        """The gap or the overlap of each cut, as `Faults` for gridding. A vertical fault gives a line."""
        lines = []
        for _, vertices in self._lips:
            left, right = self.mesh.vertices[vertices, :2]
            is_vertical = np.abs(left - right).max() < _VERTICAL * shapely.LineString(left).length / len(left)
            lines.append(left if is_vertical else np.r_[left, right[::-1], left[:1]])
        return Faults(lines)

    def to_grid(self, grid: Grid, sheet: str = "upper") -> xr.DataArray:
        """Sample the horizon at the nodes of a grid.

        Parameters
        ----------
        grid : Grid
            In the coordinates of the picks.
        sheet : {"upper", "lower"}, default "upper"
            Which depth to take where a reverse fault repeats the horizon.

        Returns
        -------
        xarray.DataArray
            Depths over ``(y, x)``. They are NaN in the gaps of normal faults, and beyond the mesh.
        """
        check_choice("sheet", sheet, ("upper", "lower"))
        corners = self.mesh.vertices[self.mesh.triangles] - [grid.x0, grid.y0, 0]
        nodes = np.stack(grid.nodes(), axis=-1).reshape(-1, 2) - [grid.x0, grid.y0]
        node, triangle, shares = covering(corners, nodes)
        depths = np.sum(shares * corners[triangle, :, 2], axis=1)
        chosen = best_of(node, depths if sheet == "upper" else -depths)
        values = np.full(grid.size, np.nan)
        values[node[chosen]] = depths[chosen]
        return grid.label(values.reshape(grid.shape), "depth")

    def _facts(self) -> dict[str, str]:
        return {
            "mesh": f"{count(len(self.mesh.triangles), 'triangle')}, with {count(len(self._lips), 'cut')}",
            "depth": span(self.mesh.vertices[:, 2]),
            "residuals": f"{span(self.residuals)}, at {count(self.residuals.size, 'pick')}",
            "beyond tolerance": f"{self.history[self.iteration]:.1%} after iteration {self.iteration}",
        }

    def _draw(self, ax: Any) -> tuple[Any, str]:
        x, y, depth = self.mesh.vertices.T
        upper_last = self.mesh.triangles[np.argsort(-depth[self.mesh.triangles].mean(axis=1))]
        return ax.tripcolor(x, y, depth, triangles=upper_last, cmap="viridis_r"), "depth"
