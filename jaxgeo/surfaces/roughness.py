"""The DSI roughness of a faulted surface (Mallet 1989; Terentyeva 2025, section 1.4)."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, Host, pytree, static, to_device
from jaxgeo.errors import check_fraction
from jaxgeo.geometry.faults import Cuts, Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.solvers.coarsening import Lattice
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.surfaces.bridges import Bridges
from jaxgeo.surfaces.support import Support, support
from jaxgeo.surfaces.terms import Term

CUT, VOID = 1, 2  # flags of a link; a stencil has those of all its links
FILL = 1e-6  # the least weight where there are no data: enough to fill from the rim, too little to pull on it

# Each stencil as its number of differences along y and along x.
_ORDERS = ((0, 2), (2, 0), (1, 1), (0, 1), (1, 0))
# Central differences over 3 × 3 nodes, whose rows run north.
_SAME, _FIRST, _SECOND = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])

Taps = list[tuple[int, int, Any]]  # the row, column and factor of each node of a stencil


@pytree
class Roughness(Term):
    """The roughness of surfaces on a faulted grid, as `roughness` builds it.

    Called with a ``[y, x]`` surface, it gives that surface's energy.

    Attributes
    ----------
    tension, coupling : array
        Each from 0 to 1. To vary them under ``jax.grad`` or ``jax.vmap``, use ``dataclasses.replace``.
    """

    tension: Array | float
    coupling: Array | float
    east: Array  # flags of each link
    north: Array
    levelling: tuple[Array, Array] | None  # extra tension on links whose slope the picks leave open
    aspect: float = static()  # dy / dx
    stiffness: Array | None = None  # a factor at each node; a stencil takes the mean over its own
    bridges: Bridges | None = None  # which carry the dip across faults
    grain: Array | None = None  # an azimuth from the grid's y axis in radians, and the elongation along it

    @classmethod
    def of(cls, cuts: Cuts, held: Support, tension: Any, coupling: Any) -> "Roughness":
        east = CUT * cuts.east + VOID * (held.void[:, 1:] | held.void[:, :-1])
        north = CUT * cuts.north + VOID * (held.void[1:] | held.void[:-1])
        east, north = jax.device_put((east.astype(np.int8), north.astype(np.int8)))
        levelling = held.levelling and (to_device(held.levelling[0]), to_device(held.levelling[1]))
        return cls(
            to_device(float(tension)), to_device(float(coupling)), east, north, levelling, cuts.grid.dy / cuts.grid.dx
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the surfaces that it takes, ``(ny, nx)``."""
        return self.east.shape[0], self.north.shape[1]

    def __call__(self, surface: Array) -> Array:
        total = jnp.zeros((), surface.dtype)
        for weight, taps in self.stencils(jnp):
            rows, columns = weight.shape
            difference = sum(factor * surface[j : rows + j, i : columns + i] for j, i, factor in taps)
            total += 0.5 * jnp.sum(weight * difference**2)
        return total if self.bridges is None else total + self.bridges(surface)

    def bridges_of(self, weight: float) -> Bridges:
        """Those with which a change of dip across a fault costs `weight` times what it would in unbroken rock."""
        return Bridges.of(np.asarray(self.east) == 0, np.asarray(self.north) == 0, self.aspect, weight)

    def stencils(self, xp: Any) -> list[tuple[Any, Taps]]:
        """Each kind of stencil, with its weight at every place where it fits."""
        stencils = [(weight, _taps(*orders)) for weight, orders in zip(self._weights(xp), _ORDERS, strict=True)]
        return stencils if self.grain is None else stencils + self._along_grain(xp)

    def _along_grain(self, xp: Any) -> list[tuple[Any, Taps]]:
        """What stretching the map by r along a adds: (r⁴ − 1) z_aa² + 2 (r² − 1) z_ab², and (r² − 1) z_a²."""
        azimuth, ratio = xp.asarray(self.grain)
        tension, east, north = map(xp.asarray, (self.tension, self.east, self.north))
        bending, pull = across_grain(tension, ratio)
        broken = east[1:] | east[:-1] | north[:, 1:] | north[:, :-1]
        whole = (broken[1:, 1:] | broken[1:, :-1] | broken[:-1, 1:] | broken[:-1, :-1]) == 0
        sine = xp.sin(azimuth)
        cosine = xp.cos(azimuth)
        xx = np.outer(_SAME, _SECOND) * self.aspect
        yy = np.outer(_SECOND, _SAME) / self.aspect
        xy = np.outer(_FIRST, _FIRST)
        bend = sine**2 * xx + 2 * sine * cosine * xy + cosine**2 * yy
        twist = sine * cosine * (xx - yy) + (cosine**2 - sine**2) * xy
        slope = sine * np.outer(_SAME, _FIRST) * self.aspect**0.5 + cosine * np.outer(_FIRST, _SAME) / self.aspect**0.5
        every = list(np.ndindex(3, 3))
        return [
            (whole * bending * (ratio**4 - 1), [(j, i, bend[j, i]) for j, i in every]),
            (whole * bending * 2 * (ratio**2 - 1), [(j, i, twist[j, i]) for j, i in every]),
            (whole * pull * (ratio**2 - 1), [(j, i, slope[j, i]) for j, i in every[1::2]]),
        ]

    def _weights(self, xp: Any) -> list[Any]:
        """The weight of every stencil, by NumPy or by JAX."""
        tension, coupling, east, north = map(xp.asarray, (self.tension, self.coupling, self.east, self.north))
        twist = east[1:] | east[:-1] | north[:, 1:] | north[:, :-1]
        flags = east[:, 1:] | east[:, :-1], north[1:] | north[:-1], twist, east, north
        bending, pull = across_grain(tension, 1.0 if self.grain is None else xp.asarray(self.grain)[1])
        ratio = self.aspect
        scales = bending * ratio**2, bending / ratio**2, 2 * bending, pull * ratio, pull / ratio
        weights = [
            xp.where(flag == 0, scale, xp.where(flag == CUT, scale * coupling, scale * xp.maximum(coupling, FILL)))
            for flag, scale in zip(flags, scales, strict=True)
        ]
        if self.stiffness is not None:
            stiffness, (ny, nx) = xp.asarray(self.stiffness), self.shape
            for k, (y, x) in enumerate(_ORDERS):
                own = [stiffness[j : ny - y + j, i : nx - x + i] for j, i, _ in _taps(y, x)]
                weights[k] = weights[k] * sum(own) / len(own)
        for k, extra in enumerate(self.levelling or (), start=3):
            weights[k] = weights[k] + (1 - coupling) * bending * xp.asarray(extra)
        return weights

    def lattice(self) -> Lattice:
        return Lattice.of(np.asarray(self.east) & CUT == 0, np.asarray(self.north) & CUT == 0)

    def rows(self) -> tuple[Matrix, Host]:
        """Every stencil that has a weight, and those weights."""
        rows, weights = _listed(self.stencils(np), self.shape)
        if self.bridges is None:
            return rows, weights
        more = np.asarray(self.bridges.weights)
        return sparse.vstack([rows, self.bridges.rows(rows.shape[1])[more > 0]], "csr"), np.r_[weights, more[more > 0]]

    def matrix(self, scale: float = 1.0) -> Matrix:
        """`scale` times the Hessian, for setting up preconditioners."""
        matrix = _assembled(self.stencils(np), self.shape, scale)
        return matrix if self.bridges is None else matrix + scale * self.bridges.matrix(matrix.shape[0])

    def grain_rows(self, stride: int) -> tuple[Matrix, Host]:
        """The stencils that the grain adds and their weights, one for each square of `stride` by `stride` nodes."""
        rows, weights = _listed(self._along_grain(np), self.shape, stride)
        return rows, stride**2 * weights

    def cut_matrix(self) -> Matrix:
        """The part of the Hessian that a coupling of 1 adds to one of 0."""
        return self._excess(dataclasses.replace(self, coupling=1.0), dataclasses.replace(self, coupling=0.0))

    def levelling_matrix(self) -> Matrix:
        """The part of the Hessian that levels blocks."""
        return self._excess(self, dataclasses.replace(self, levelling=None))

    def _excess(self, more: "Roughness", less: "Roughness") -> Matrix:
        pairs = zip(more._weights(np), less._weights(np), _ORDERS, strict=True)
        rows, weights = _listed([(one - other, _taps(*orders)) for one, other, orders in pairs], self.shape)
        return (rows.T @ sparse.diags_array(weights) @ rows).tocsr()


def across_grain(tension: Any, elongation: Any) -> tuple[Any, Any]:
    """The weights of curvature and of slope across the grain. Their geometric means with those along it stay fixed."""
    return (1 - tension) / elongation**2, tension / elongation


def _listed(stencils: list[tuple[Host, Taps]], shape: tuple[int, int], stride: int = 1) -> tuple[Matrix, Host]:
    ny, nx = shape
    rows = []
    weights = []
    for weight, taps in stencils:
        j, i, factors = np.transpose(taps)
        row, column = (stride * index for index in np.nonzero(weight[::stride, ::stride] > 0))
        nodes = (row[:, None] + j) * nx + column[:, None] + i
        rows.append(rows_matrix(nodes, np.tile(factors, (row.size, 1)), ny * nx))
        weights.append(weight[row, column])
    return sparse.vstack(rows, "csr"), np.concatenate(weights)


def _assembled(stencils: list[tuple[Host, Taps]], shape: tuple[int, int], scale: float) -> Matrix:
    ny, nx = shape
    products = [
        (weight, (j, i), (other_j - j) * nx + other_i - i, scale * factor * other)
        for weight, taps in stencils
        if weight.any()
        for (j, i, factor), (other_j, other_i, other) in itertools.product(taps, repeat=2)
    ]
    offsets = sorted({0} | {offset for _, _, offset, _ in products})
    bands = np.zeros((len(offsets), ny, nx))
    for weight, (j, i), offset, factor in products:
        bands[offsets.index(-offset), j : j + weight.shape[0], i : i + weight.shape[1]] += factor * weight
    return sparse.dia_array((bands.reshape(len(offsets), -1), offsets), shape=(ny * nx, ny * nx)).tocsr()


def perturbation(rows: Matrix, weights: Host) -> Callable[[np.random.Generator], Host]:
    """A random force whose covariance is the energy's Hessian. Stencils that only fill a void are left still."""
    roots = np.sqrt(weights) * (weights > 10 * FILL * np.median(weights))
    return lambda random: rows.T @ (roots * random.normal(size=roots.size))


def _taps(y: int, x: int) -> Taps:
    """Those of a difference of these orders."""
    stencil = np.outer(np.diff(np.eye(y + 1), y, axis=0), np.diff(np.eye(x + 1), x, axis=0))
    return [(j, i, float(factor)) for (j, i), factor in np.ndenumerate(stencil)]


def roughness(
    grid: Grid, faults: Faults | None = None, *, tension: float = 0.0, coupling: float = 0.0, picks: Picks | None = None
) -> Roughness:
    """Build the term that keeps a surface smooth between faults, for `solve`.

    With a tension T, and with lengths counted in cells, its energy is::

        ½ Σ (1 − T)(z_xx² + 2 z_xy² + z_yy²) + T (z_x² + z_y²)

    Each finite difference that a fault cuts has its weight multiplied by `coupling`.

    Parameters
    ----------
    grid : Grid
        The nodes of the surface.
    faults : Faults, optional
        By default there are none.
    tension : float, default 0
        From 0, for least curvature, to 1, for least slope. Tension rules beyond about 1/√T cells, so useful values are
        small.
    coupling : float, default 0
        From 0, where faults are clean cuts, to 1, where they are ignored.
    picks : Picks, optional
        Those that the surface will be fitted to. Blocks that they leave undetermined are then levelled, or filled from
        their neighbours. By default other terms are taken to determine every block.

    Returns
    -------
    Roughness
        A function from a ``[y, x]`` surface to its energy, which adds to other terms and multiplies by a weight.

    References
    ----------
    Mallet (1989); Terentyeva (2025), section 1.4.

    Examples
    --------
    A step costs nothing where a fault explains it:

    >>> grid = jg.Grid((0, 100, 0, 100), 10)
    >>> step = (grid.nodes()[0] > 55).astype("float32")
    >>> float(jg.roughness(grid)(step))
    11.0
    >>> float(jg.roughness(grid, jg.Faults([[(55, 0), (55, 100)]]))(step))
    0.0
    """
    cuts = cut(grid, faults)
    tension, coupling = check_fraction("tension", tension), check_fraction("coupling", coupling)
    return Roughness.of(cuts, support(cuts, picks), tension, coupling)
