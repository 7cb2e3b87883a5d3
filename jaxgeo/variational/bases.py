"""How a surface is made of numbers: values at the nodes, or the bicubic B-splines of Plavnik (2010).

    F(x, y) = Σ c[j, i] B(x / dx − i) B(y / dy − j)

B is the cubic B-spline, or for nodal values the linear one, made one-sided beside faults.
"""

import functools
from typing import Any

import numpy as np
import scipy  # which loads `scipy.interpolate` only when it is used
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.geometry.support import support
from jaxgeo.solvers.coarsening import Lattice
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.terms.roughness import Roughness

Orders = tuple[int, int]  # of a derivative, along x and along y

# Finite differences of each order, over five nodes in a row. The first whose links are all whole is taken.
_DIFFERENCES: dict[int, list[list[float]]] = {
    1: [
        [0, -0.5, 0, 0.5, 0],  # central
        [0, 0, -1.5, 2, -0.5],  # forward, over three nodes
        [0.5, -2, 1.5, 0, 0],  # backward, over three
        [0, 0, -1, 1, 0],  # forward, over two
        [0, -1, 1, 0, 0],  # backward, over two
        [0, 0, 0, 0, 0],  # for a node that is cut off on both sides
    ],
    2: [[0, 1, -2, 1, 0], [0, 0, 1, -2, 1], [1, -2, 1, 0, 0], [0] * 5, [0] * 5, [0] * 5],
}
_GAUSS_POINTS = 3  # each way in a cell, which integrate polynomials of degree five exactly


class Basis:
    """Values at the nodes. Derivatives are differences that never reach across a fault."""

    def __init__(self, cuts: Cuts) -> None:
        self.cuts = cuts
        self.grid = cuts.grid
        self.shape = cuts.grid.shape
        self._differences = functools.cache(self._difference)

    def lattice(self) -> Lattice:
        return Lattice.of(~self.cuts.east, ~self.cuts.north)

    def nodes(self) -> tuple[Host, Host]:
        x, y = self.grid.nodes()
        return x.ravel(), y.ravel()

    def border(self, points_a_cell: int = 1) -> tuple[Host, Host]:
        """The x and y of points along the edge of the grid."""
        grid = self.grid
        x = np.linspace(grid.x[0], grid.x[-1], points_a_cell * (grid.nx - 1) + 1)
        y = np.linspace(grid.y[0], grid.y[-1], points_a_cell * (grid.ny - 1) + 1)
        south_and_north = np.reshape(np.meshgrid(x, y[[0, -1]]), (2, -1))
        west_and_east = np.reshape(np.meshgrid(x[[0, -1]], y[1:-1]), (2, -1))
        return grid.to_map(*np.hstack([south_and_north, west_and_east]))

    def quadrature(self) -> tuple[Host, Host, Host]:
        """x, y and the area that each point stands for, by the trapezoidal rule."""
        along_x = np.r_[0.5, np.ones(self.grid.nx - 2), 0.5]
        along_y = np.r_[0.5, np.ones(self.grid.ny - 2), 0.5]
        return *self.nodes(), self.grid.dx * self.grid.dy * np.outer(along_y, along_x).ravel()

    def rows(self, x: Host, y: Host, orders: Orders = (0, 0)) -> Matrix:
        """The matrix that takes the coefficients to a derivative of these orders at these points."""
        rows = rows_matrix(*sampling(self.cuts, x, y), self.grid.size)
        for axis, order in enumerate(orders):
            if order:
                rows = rows @ self._differences(axis, order)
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
        grid = self.grid
        along_y = axis == 1
        severed = np.pad(self.cuts.north.T if along_y else self.cuts.east, ((0, 0), (2, 2)), constant_values=True)
        far_back, back, ahead, far_ahead = (~severed[:, k : severed.shape[1] - 3 + k] for k in range(4))
        usable = [back & ahead, ahead & far_ahead, back & far_back, ahead, back]
        case = np.select(usable, range(len(usable)), len(usable))
        weights = np.array(_DIFFERENCES[order])[(case.T if along_y else case).ravel()]
        stride = grid.nx if along_y else 1
        spacing = grid.dy if along_y else grid.dx
        nodes = np.arange(grid.size)[:, None] + np.arange(-2, 3) * stride
        return rows_matrix(nodes % grid.size, weights / spacing**order, grid.size)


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
        """By the Gauss-Legendre rule in each cell."""
        grid = self.grid
        offsets, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)  # on the interval from −1 to 1
        x = (grid.x[:-1, None] + grid.dx * (1 + offsets) / 2).ravel()
        y = (grid.y[:-1, None] + grid.dy * (1 + offsets) / 2).ravel()
        areas = np.outer(np.tile(weights, grid.ny - 1), np.tile(weights, grid.nx - 1)) * grid.dx * grid.dy / 4
        return *grid.to_map(np.tile(x, y.size), y.repeat(x.size)), areas.ravel()

    def rows(self, x: Host, y: Host, orders: Orders = (0, 0)) -> Matrix:
        grid = self.grid
        x_order, y_order = orders
        column, row = grid.locate(x, y)
        columns, along_x = cubic(column, grid.nx, x_order)
        rows, along_y = cubic(row, grid.ny, y_order)
        weights = along_y[:, :, None] * along_x[:, None] / (grid.dx**x_order * grid.dy**y_order)
        nodes = rows[:, :, None] * self.shape[1] + columns[:, None]
        return rows_matrix(nodes.reshape(-1, 4 * 4), weights.reshape(-1, 4 * 4), self.shape[0] * self.shape[1])

    def coefficients(self, values: Host) -> Host:
        """The spline's B-coefficient at a knot is its value less a sixth of its second difference."""
        ny, nx = values.shape
        spline = scipy.interpolate.RectBivariateSpline(np.arange(ny), np.arange(nx), values, bbox=[-1, ny, -1, nx])
        knots = np.arange(-1, ny + 1), np.arange(-1, nx + 1)
        laplacian = spline(*knots, dx=2) + spline(*knots, dy=2)
        return (spline(*knots) - laplacian / 6 + spline(*knots, dx=2, dy=2) / 6**2).ravel()

    def bending(self, tension: float, coupling: float, picks: Picks | None) -> tuple[Matrix, Host]:
        x, y, areas = self.quadrature()
        curvature = (1 - tension) * self.grid.dx * self.grid.dy
        weights = {(2, 0): curvature, (0, 2): curvature, (1, 1): 2 * curvature, (1, 0): tension, (0, 1): tension}
        weights = {orders: weight for orders, weight in weights.items() if weight}
        rows = sparse.vstack([self.rows(x, y, orders) for orders in weights])
        return rows, np.outer([*weights.values()], areas).ravel()


def cubic(position: Host, nodes: int, order: int = 0) -> tuple[Host, Host]:
    """The four B-splines that reach each position, counted from the one before the first node, and their values."""
    cell = np.clip(position.astype(int), 0, nodes - 2)
    over_one_cell = scipy.interpolate.BSpline(np.arange(-3.0, 5), np.eye(4), 3)
    return cell[:, None] + np.arange(4), over_one_cell(position - cell, order)
