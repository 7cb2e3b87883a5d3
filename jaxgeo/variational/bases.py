"""How a surface is made of numbers: values at the nodes, or bicubic B-splines."""

import functools
from typing import Any

import numpy as np
import scipy  # which loads `scipy.interpolate` only when it is used
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.solvers.coarsening import Lattice
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.support import support

Orders = tuple[int, int]  # of a derivative, along x and along y


class Basis:
    """Values at the nodes. Derivatives are differences that never reach across a fault."""

    def __init__(self, cuts: Cuts) -> None:
        self.cuts, self.grid, self.shape = cuts, cuts.grid, cuts.grid.shape
        self._differences = functools.cache(self._difference)

    def lattice(self) -> Lattice:
        return Lattice.of(~self.cuts.east, ~self.cuts.north)

    def nodes(self) -> tuple[Host, Host]:
        x, y = self.grid.nodes()
        return x.ravel(), y.ravel()

    def border(self, points_a_cell: int = 1) -> tuple[Host, Host]:
        x, y = (
            np.linspace(axis[0], axis[-1], points_a_cell * (axis.size - 1) + 1) for axis in (self.grid.x, self.grid.y)
        )
        sides = [np.meshgrid(x, y[[0, -1]]), np.meshgrid(x[[0, -1]], y[1:-1])]
        return self.grid.to_map(*(np.concatenate([side[k].ravel() for side in sides]) for k in range(2)))

    def quadrature(self) -> tuple[Host, Host, Host]:
        """x, y and the area that each point stands for."""
        along, across = (np.r_[0.5, np.ones(size - 2), 0.5] for size in (self.grid.nx, self.grid.ny))
        return *self.nodes(), self.grid.dx * self.grid.dy * np.outer(across, along).ravel()

    def rows(self, x: Host, y: Host, orders: Orders = (0, 0)) -> Matrix:
        rows = rows_matrix(*sampling(self.cuts, x, y), self.grid.size)
        for axis, order in enumerate(orders):
            rows = rows @ self._differences(axis, order) if order else rows
        return rows

    def read(self, known: Any, x: Host, y: Host) -> Host:
        """A map at these points; blank where a node that it leans on is."""
        return Basis.rows(self, x, y) @ self.grid.take(known, "a map").ravel()

    def coefficients(self, values: Host) -> Host:
        """Of the surface with these values at the nodes."""
        return values.ravel()

    def bending(self, tension: float, coupling: float, picks: Picks | None) -> tuple[Matrix, Host]:
        """The rows and weights of `roughness`."""
        return Roughness.of(self.cuts, support(self.cuts, picks), tension, coupling).rows()

    def _difference(self, axis: int, order: int) -> Matrix:
        """Central where both links are whole, and otherwise that of the nearest three nodes on the same side."""
        severed = np.pad(self.cuts.north.T if axis else self.cuts.east, ((0, 0), (2, 2)), constant_values=True)
        far_back, back, ahead, far_ahead = (~severed[:, k : severed.shape[1] - 3 + k] for k in range(4))
        stencils = {
            1: ([0, -0.5, 0, 0.5, 0], [0, 0, -1.5, 2, -0.5], [0.5, -2, 1.5, 0, 0], [0, 0, -1, 1, 0], [0, -1, 1, 0, 0]),
            2: ([0, 1, -2, 1, 0], [0, 0, 1, -2, 1], [1, -2, 1, 0, 0], [0] * 5, [0] * 5),
        }[order]
        case = np.select([back & ahead, ahead & far_ahead, back & far_back, ahead, back], range(5), 5)
        weights = np.array([*stencils, [0] * 5])[(case.T if axis else case).ravel()]
        nodes = np.arange(self.grid.size)[:, None] + np.arange(-2, 3) * (self.grid.nx if axis else 1)
        return rows_matrix(
            nodes % self.grid.size, weights / (self.grid.dy if axis else self.grid.dx) ** order, self.grid.size
        )


class Splines(Basis):
    """One B-spline on each node, and a ring of them beyond the border."""

    def __init__(self, cuts: Cuts) -> None:
        super().__init__(cuts)
        self.shape = self.grid.ny + 2, self.grid.nx + 2

    def lattice(self) -> Lattice:
        ny, nx = self.shape
        return Lattice.of(np.ones((ny, nx - 1), bool), np.ones((ny - 1, nx), bool))

    def border(self, points_a_cell: int = 2) -> tuple[Host, Host]:
        return super().border(points_a_cell)

    def quadrature(self) -> tuple[Host, Host, Host]:
        """Three Gauss points a cell each way."""
        offsets, sizes = np.polynomial.legendre.leggauss(3)
        grid = self.grid
        x, y = (
            (axis[:-1, None] + step * (1 + offsets) / 2).ravel()
            for axis, step in ((grid.x, grid.dx), (grid.y, grid.dy))
        )
        areas = np.outer(np.tile(sizes, grid.ny - 1), np.tile(sizes, grid.nx - 1)) * grid.dx * grid.dy / 4
        return *grid.to_map(np.tile(x, y.size), y.repeat(x.size)), areas.ravel()

    def rows(self, x: Host, y: Host, orders: Orders = (0, 0)) -> Matrix:
        (u, v), grid = self.grid.locate(x, y), self.grid
        (columns, along), (rows, across) = cubic(u, grid.nx, orders[0]), cubic(v, grid.ny, orders[1])
        weights = across[:, :, None] * along[:, None] / (grid.dx ** orders[0] * grid.dy ** orders[1])
        nodes = rows[:, :, None] * self.shape[1] + columns[:, None]
        return rows_matrix(nodes.reshape(-1, 16), weights.reshape(-1, 16), self.shape[0] * self.shape[1])

    def coefficients(self, values: Host) -> Host:
        """The spline's B-coefficient at a knot is its value less a sixth of its second difference."""
        ny, nx = values.shape
        spline = scipy.interpolate.RectBivariateSpline(np.arange(ny), np.arange(nx), values, bbox=[-1, ny, -1, nx])
        v, u = np.arange(-1, ny + 1), np.arange(-1, nx + 1)
        return (spline(v, u) - (spline(v, u, dx=2) + spline(v, u, dy=2)) / 6 + spline(v, u, dx=2, dy=2) / 36).ravel()

    def bending(self, tension: float, coupling: float, picks: Picks | None) -> tuple[Matrix, Host]:
        (x, y, areas), curved = self.quadrature(), (1 - tension) * self.grid.dx * self.grid.dy
        parts = {(2, 0): curved, (0, 2): curved, (1, 1): 2 * curved, (1, 0): tension, (0, 1): tension}
        parts = {orders: weight for orders, weight in parts.items() if weight}
        return sparse.vstack([self.rows(x, y, orders) for orders in parts]), np.outer([*parts.values()], areas).ravel()


def cubic(position: Host, nodes: int, order: int = 0) -> tuple[Host, Host]:
    """The four B-splines that reach each position, counted from the one before the first node, and their values."""
    cell = np.clip(position.astype(int), 0, nodes - 2)
    return cell[:, None] + np.arange(4), scipy.interpolate.BSpline(np.arange(-3.0, 5), np.eye(4), 3)(
        position - cell, order
    )
