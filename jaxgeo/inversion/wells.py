"""Wells in an inversion: those that met the contact, and those that stopped short of it."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from jaxgeo._arrays import Array, Host, put, pytree
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.solvers.sparse import rows_matrix
from jaxgeo.solvers.stiff import LARGEST_CLUSTER, clusters
from jaxgeo.surfaces.misfit import CROWDED_WEIGHT, PickMisfit
from jaxgeo.surfaces.terms import Term

STIFFNESS = 1e5  # of an exact well, relative to the smoothing
_CLEARANCE = 0.01  # metres by which a "deeper than" term aims past its well, so that touching it counts as pressing


@pytree
class Wells(Term):
    """A stiff misfit steers each step. `honour` then removes what little it leaves."""

    misfit: PickMisfit
    depths: Array
    variances: Array  # zero for exact wells
    relative: Array  # the most that each may weigh, relative to the smoothing
    one_sided: Array

    @classmethod
    def of(cls, cuts: Cuts, picks: Picks | None, deeper_than: Picks | None, margin: int) -> "Wells":
        """Wells are sampled on the user's grid, so that they still hold once the margin is cut off."""
        tables = [
            np.c_[wells.x, wells.y, wells.value, wells.std, np.full(len(wells), wells is deeper_than)]
            for wells in (picks, deeper_than)
            if wells
        ]
        x, y, depths, std, one_sided = np.concatenate([np.empty((0, 5)), *tables]).T
        nodes, shares = sampling(cuts, x, y)
        chained = clusters(rows_matrix(nodes, shares, cuts.grid.size))[1] > LARGEST_CLUSTER
        rows, columns = np.divmod(nodes, cuts.grid.nx)
        nodes = (rows + margin) * (cuts.grid.nx + 2 * margin) + columns + margin
        misfit = PickMisfit(put(depths + _CLEARANCE * one_sided), put(0 * depths), put(nodes), put(shares))
        return cls(misfit, *map(put, (depths, std**2, np.where(chained, CROWDED_WEIGHT, STIFFNESS), one_sided > 0)))

    def __call__(self, surface: Array) -> Array:
        miss = self.misfit.sample(surface) - self.misfit.values
        return 0.5 * jnp.sum(self.misfit.weights * jnp.where(self.one_sided & (miss > 0), 0, miss) ** 2)

    @property
    def exact(self) -> Host:
        return (np.asarray(self.variances) == 0) & (np.asarray(self.relative) == STIFFNESS)

    @property
    def any_met(self) -> bool:
        return not np.asarray(self.one_sided).all()

    def changed(self, **changes: Host) -> "Wells":
        misfit = dataclasses.replace(self.misfit, **{name: put(values) for name, values in changes.items()})
        return dataclasses.replace(self, misfit=misfit)

    def beside(self, smoothing: float) -> "Wells":
        """With weights that suit this smoothing."""
        return self.changed(
            weights=1 / np.maximum(np.asarray(self.variances), 1 / (smoothing * np.asarray(self.relative)))
        )

    def sample(self, surface: Host) -> Host:
        return self.misfit.rows(surface.size) @ surface.ravel()

    def pressing(self, surface: Host) -> PickMisfit:
        """The quadratic term that this one is near `surface`. Slack wells keep a trace, and so their place."""
        slack = np.asarray(self.one_sided) & (self.sample(surface) > np.asarray(self.misfit.values))
        return self.changed(weights=np.where(slack, 1e-12, 1) * np.asarray(self.misfit.weights)).misfit

    def honour(self, surface: Host, lower: Host, upper: Host) -> Host:
        """Move the nodes around exact wells as little as will honour them, keeping within the limits."""
        rows, depths = self.misfit.rows(surface.size)[self.exact], np.asarray(self.depths)[self.exact]
        surface, movable = np.clip(surface, lower, upper), (lower < upper).ravel()
        binding = ~np.asarray(self.one_sided)[self.exact]
        for _ in range(8):
            misses = depths - rows @ surface.ravel()
            binding |= misses > 0
            if np.abs(misses[binding]).max(initial=0) < 1e-4:
                break
            reach = rows[binding] @ sparse.diags_array(movable.astype(float))
            forces = spsolve((reach @ reach.T + 1e-7 * sparse.eye_array(reach.shape[0])).tocsc(), misses[binding])
            wanted = surface + (reach.T @ forces).reshape(surface.shape)
            surface = np.clip(wanted, lower, upper)
            movable = movable & (surface == wanted).ravel()
        return surface
