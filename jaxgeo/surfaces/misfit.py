"""The misfit between a surface and its picks."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxgeo._arrays import Array, Host, is_double, pytree, to_device
from jaxgeo.errors import InputError, count
from jaxgeo.geometry.faults import Cuts, Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.solvers.sparse import Matrix, bucket, rows_matrix
from jaxgeo.solvers.stiff import independence
from jaxgeo.surfaces.terms import Term

# Three picks within a cell may ask for detail that the grid cannot hold, and forcing them would make it ring.
CROWDED_WEIGHT = 50.0
# Long chains of picks that share nodes are beyond what the preconditioner can hold exactly.
CHAINED_WEIGHT = 1e3


def exact_weight() -> float:
    """The weight that makes a pick exact beside a roughness of weight 1, within the precision in use."""
    return 1e7 if is_double() else 1e4


@pytree
class PickMisfit(Term):
    """½ Σ weights · (surface at the picks − values)². Build one with `pick_misfit`."""

    values: Array
    weights: Array
    nodes: Array  # [picks, 4], flat node numbers
    shares: Array  # [picks, 4]

    @classmethod
    def of(cls, cuts: Cuts, picks: Picks, weights: ArrayLike | None = None, variance: float = 1.0) -> "PickMisfit":
        """`variance` is that of the surface's curvature, which sets how much a standard deviation weighs."""
        nodes, shares = sampling(cuts, picks.x, picks.y)
        if weights is None:
            weights = pick_weights(cuts.grid, picks, rows_matrix(nodes, shares, cuts.grid.size), variance)
        weights = np.broadcast_to(np.asarray(weights, float), len(picks)) * shares.any(axis=1)
        return cls(to_device(picks.value), to_device(weights), to_device(nodes), to_device(shares))

    def padded(self) -> "PickMisfit":
        """With weightless picks added up to a round number, so that like problems share a compilation."""
        spare = bucket(self.values.size) - self.values.size
        return jax.tree.map(lambda part: to_device(np.pad(part, [(0, spare)] + [(0, 0)] * (part.ndim - 1))), self)

    def sample(self, surface: Array) -> Array:
        """The surface at each pick, from nodes on the pick's own side of every fault."""
        return jnp.sum(surface.ravel()[self.nodes] * self.shares, axis=1)

    def __call__(self, surface: Array) -> Array:
        return 0.5 * jnp.sum(self.weights * (self.sample(surface) - self.values) ** 2)

    def add_gradient(self, total: Array, surface: Array) -> Array:
        """`total`, which is over flat node numbers, plus the gradient at this surface."""
        forces = self.weights * (self.sample(surface) - self.values)
        return total.at[self.nodes].add(forces[:, None] * self.shares)

    def rows(self, size: int) -> Matrix:
        return rows_matrix(np.asarray(self.nodes), np.asarray(self.shares), size)


def pick_weights(grid: Grid, picks: Picks, rows: Matrix, variance: float) -> Host:
    points = grid.positions(picks.x, picks.y)
    crowded = np.isfinite(KDTree(points).query(points, [3], distance_upper_bound=0.999)[0][:, 0])
    distance = independence(rows)
    most = np.select(
        [crowded & ~(distance > 0.05), np.isnan(distance)], [CROWDED_WEIGHT, CHAINED_WEIGHT], exact_weight()
    )
    return 1 / np.maximum(picks.std**2 / variance, 1 / most)


def pick_misfit(
    grid: Grid, picks: Picks, faults: Faults | None = None, *, weights: ArrayLike | None = None
) -> PickMisfit:
    """The misfit between a surface and its picks, as a term for `solve`.

    Parameters
    ----------
    grid : Grid
        It must hold every pick.
    picks : Picks
    faults : Faults, optional
        Each pick is sampled from nodes on its own side of them.
    weights : float or array_like, optional
        By default 1 / std², and very large for exact picks.

    Returns
    -------
    PickMisfit
        Its `values` and `weights` keep the picks' order. To vary them under `grad` or `vmap`, use
        `dataclasses.replace`.
    """
    outside = np.count_nonzero(~grid.contains(picks.x, picks.y))
    if outside:
        raise InputError(f"the grid ({grid}) leaves out {count(outside, 'pick')}")
    if weights is not None and (np.shape(weights) not in ((), (len(picks),)) or not np.min(weights) >= 0):
        raise InputError(f"weights must be one non-negative number, or one for each of the {len(picks)} picks")
    return PickMisfit.of(cut(grid, faults), picks, weights)
