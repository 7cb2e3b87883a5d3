"""Picks in an inversion: wells that met a surface, and wells that stopped short of it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host, pytree, to_device
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks, joined
from jaxgeo.geometry.sampling import sampling, traced_sampling
from jaxgeo.terms.picks import CROWDED_WEIGHT, PickMisfit
from jaxgeo.terms.term import Term

# The weight of an exact pick, relative to the smoothing. A surface resists a point force about 10 times as strongly
# as the smoothing, so this removes over 99% of a miss, and `tie` removes the rest. More would slow the solver.
EXACT_WEIGHT = 2e3
TIE_SWEEPS = 60


def capped_weights(variances: Array, most: Array) -> Array:
    """One over each variance, which may be zero, but no more than `most`."""
    return most / jnp.maximum(most * variances, 1)


@pytree
class Wells(Term):
    """A `PickMisfit` whose weights follow the smoothing, which an inversion is still choosing.

    Each array has the picks first, in their order, and then the wells that stopped short.
    """

    depths: Array
    nodes: Array  # [wells, 4], flat node numbers
    shares: Array  # [wells, 4]
    variances: Array  # in m²; zero for exact wells
    firmest: Array  # the most that each may weigh, relative to the smoothing; zero hides a well
    stopped_short: Array
    smoothing: Array

    @classmethod
    def of(cls, cuts: Cuts, picks: Picks | None, deeper_than: Picks | None, crowded: Host) -> "Wells":
        """`crowded` marks the picks that the grid cannot hold exactly."""
        wells = joined(*(group for group in (picks, deeper_than) if group))
        nodes, shares = sampling(cuts, wells.x, wells.y)
        crowded = np.pad(crowded, (0, len(wells) - crowded.size))
        return cls(
            depths=to_device(wells.value),
            nodes=to_device(nodes),
            shares=to_device(shares),
            variances=to_device(wells.std**2),
            firmest=to_device(np.where(crowded, CROWDED_WEIGHT, EXACT_WEIGHT)),
            stopped_short=to_device(np.arange(len(wells)) >= len(picks or ())),
            smoothing=to_device(1.0),
        )

    @property
    def weights(self) -> Array:
        return capped_weights(self.variances, self.smoothing * self.firmest)

    @property
    def exact(self) -> Array:
        return (self.variances == 0) & (self.firmest == EXACT_WEIGHT)

    @property
    def misfit(self) -> PickMisfit:
        return PickMisfit(self.depths, self.weights, self.nodes, self.shares, self.stopped_short)

    def sample(self, surface: Array) -> Array:
        return self.misfit.sample(surface)

    def misses(self, surface: Array) -> Array:
        return self.misfit.misses(surface)

    def residuals(self, surface: Array) -> Array:
        return self.misfit.residuals(surface)

    def __call__(self, surface: Array) -> Array:
        return self.misfit(surface)

    def perturbation(self, surface: Array, key: Array) -> Array:
        """Each pick moves by its own standard deviation, so that exact ones stay."""
        errors = jnp.sqrt(self.variances) * jax.random.normal(key, self.depths.shape, surface.dtype)
        return self.misfit.spread(jnp.where(self.stopped_short, 0, self.weights * errors), surface)

    def changed(self, **of_picks: Host) -> "Wells":
        """With other values of these arrays at the picks. The wells that stopped short keep theirs."""
        whole = {name: np.r_[new, np.asarray(getattr(self, name))[len(new) :]] for name, new in of_picks.items()}
        return dataclasses.replace(self, **jax.tree.map(to_device, whole))

    def moved(self, cuts: Cuts, x: Array, y: Array) -> "Wells":
        """With the picks at these places, which may be traced. The wells that stopped short stay where they are."""
        nodes, shares = traced_sampling(cuts, x, y)
        nodes = jnp.concatenate([nodes, self.nodes[len(x) :]])
        shares = jnp.concatenate([shares, self.shares[len(x) :]])
        return dataclasses.replace(self, nodes=nodes, shares=shares)

    def tie(self, surface: Array, lower: Array, upper: Array) -> Array:
        """Move the nodes around exact wells as little as will meet them, keeping within the limits."""
        misfit = self.misfit
        overlap = dataclasses.replace(misfit, shares=jnp.abs(self.shares)).spread(self.exact, surface)

        def sweep(_: Array, surface: Array) -> Array:
            misses = jnp.where(self.exact, misfit.misses(surface), 0)
            pushed_down = misses[:, None] * self.shares > 0
            has_room = jnp.where(
                pushed_down, (surface < upper).ravel()[self.nodes], (surface > lower).ravel()[self.nodes]
            )
            shares = self.shares * has_room
            reach = dataclasses.replace(misfit, shares=jnp.abs(shares)).sample(overlap)
            amounts = misses / jnp.where(reach > 0, reach, 1)
            moved = surface + dataclasses.replace(misfit, shares=shares).spread(amounts, surface)
            return jnp.where(moved < lower, lower, jnp.where(moved > upper, upper, moved))

        return lax.fori_loop(0, TIE_SWEEPS, sweep, surface)
