"""From the apparent surfaces to the final ones: gridding the data, with the scaled bands as the reference."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from jaxgeo._arrays import Array, Host, einsum, pytree, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.margin import Margin
from jaxgeo.geometry.support import support
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.preconditioner import HELD
from jaxgeo.inversion.transfer.bands import PLANE, Bands, columns_of
from jaxgeo.inversion.transfer.evidence import Evidence
from jaxgeo.inversion.transfer.likelihood import Regression
from jaxgeo.inversion.unknowns.constraints import Constraints
from jaxgeo.inversion.unknowns.limits import Limits
from jaxgeo.model.parameters import Parameters
from jaxgeo.surfaces.solver import Preconditioner
from jaxgeo.terms.damping import Damping
from jaxgeo.terms.observed import UsersData
from jaxgeo.terms.on_map import OnMap
from jaxgeo.terms.picks import PickMisfit
from jaxgeo.terms.roughness import FILL, Roughness
from jaxgeo.terms.smoothness import Smoothness
from jaxgeo.terms.surface_equations import SurfaceEquations

UNCHECKED_GAIN = 0.1  # the deviation of a gain that no picks could check: contrasts are seldom known better


@pytree
class FixedPreconditioner:
    """That of gridding, for each map. The weights do not change, so it is prepared once."""

    each: tuple[Preconditioner, ...]

    def at(self, *_: Any) -> Callable[[Array], Array]:
        return lambda residual: jnp.stack([own(part) for own, part in zip(self.each, residual, strict=True)])


@pytree
class Transfer:
    """Each map is its reference, plus its bands times their gains, plus a plane, plus a field of its own."""

    gridding: Objective  # on the grid without its margin; the priors are those of the maps' own fields
    bands: tuple[Bands, ...]
    coefficients: Array  # [maps, bands + 3]: the gains, and then the plane
    covariance_roots: Array  # [maps, bands + 3, bands + 3]
    start: Array

    def columns(self, apparent: Array) -> Array:
        """`[maps, bands + 3, y, x]`."""
        parts = zip(self.bands, apparent, self.gridding.priors, strict=True)
        return jnp.stack([columns_of(bands, own - prior.reference) for bands, own, prior in parts])

    def objective(self, apparent: Array) -> Objective:
        """The energy of the final maps, given the apparent ones without their margin."""
        guided = einsum("mc,mcyx->myx", self.coefficients, self.columns(apparent))
        priors = self.gridding.priors
        return self.gridding.with_priors(reference=[prior.reference + guided[k] for k, prior in enumerate(priors)])


def transfer_for(
    known: Constraints,
    joint: Objective,
    apparent: tuple[Objective, Parameters],
    learnt: dict[int, tuple[Evidence, Regression]],
) -> Transfer:
    """`joint` holds the data and the limits. A map that has `learnt` nothing from picks keeps its apparent shape."""
    margin = joint.margin
    bare = Margin(joint.margin.inner)
    surfaces = margin.crop(np.asarray(apparent[1].maps))
    gravity = margin.crop(np.asarray(_gravity_diagonal(*apparent)))
    priors = []
    all_bands = []
    means = []
    roots = []
    for k, prior in enumerate(joint.priors):
        cuts = known.contacts[k].cuts if k < len(known.contacts) else cut(bare.inner, None)
        reference = margin.crop(np.asarray(prior.reference))
        if k in learnt:
            evidence, found = learnt[k]
            bands = evidence.bands
            held = evidence.model.support
            mean, covariance = _coefficients(evidence, found, surfaces[k], reference)
            curvature, slope, size = found.precision
            smoothing = curvature + slope
            tension = slope / (curvature + slope)
            damping = size * np.where(held.void, FILL, 1)
        else:
            bands = Bands.of(cuts)
            held = support(cuts, None)
            mean = np.r_[np.ones(bands.count), np.zeros(PLANE)]
            covariance = UNCHECKED_GAIN**2 * np.outer(mean, mean)
            smoothing = float(apparent[0].priors[k].smoothing)
            tension = float(prior.roughness.tension)
            damping = gravity[k] + margin.crop(np.asarray(prior.damping))
        roughness = Roughness.of(cuts, held, tension, float(prior.roughness.coupling))
        priors.append(
            Smoothness(
                roughness, to_device(smoothing), to_device(reference), to_device(damping), to_device(0.0), k, bare
            )
        )
        sizes, axes = linalg.eigh(covariance)
        all_bands.append(bands)
        means.append(mean)
        roots.append(axes * np.sqrt(np.maximum(sizes, 0)))

    data = tuple(dataclasses.replace(term, margin=bare) for term in joint.data)
    limits: Limits = jax.tree.map(lambda limit: to_device(margin.crop(np.asarray(limit))), joint.limits)
    gridding = Objective(None, tuple(priors), data, to_device(1.0), limits, None, bare)
    gridding = gridding.with_smoothings([prior.smoothing for prior in priors])
    prepared = FixedPreconditioner(tuple(_preconditioner(gridding, known, k) for k in range(len(priors))))
    gridding = dataclasses.replace(gridding, preconditioner=prepared)
    return Transfer(gridding, tuple(all_bands), to_device(means), to_device(roots), to_device(surfaces))


def _coefficients(evidence: Evidence, found: Regression, apparent: Host, reference: Host) -> tuple[Host, Host]:
    """Gains that were learnt about another reference still hold about this one, but the plane must be found anew."""
    if np.array_equal(evidence.reference, reference):
        return found.coefficients, found.covariance
    guides = evidence.guides(apparent, reference)
    gains = found.coefficients[:-PLANE]
    left = evidence.picks.value - evidence.at_picks(reference) - guides[:, :-PLANE] @ gains
    plane = evidence.model.given(found.scales, guides[:, -PLANE:], left, np.ones(left.size, bool))
    return np.r_[gains, plane.coefficients], linalg.block_diag(found.covariance[:-PLANE, :-PLANE], plane.covariance)


def _preconditioner(gridding: Objective, known: Constraints, k: int) -> Preconditioner:
    prior = gridding.priors[k]
    smoothing = float(gridding.priors[k].smoothing)
    fixed = ~gridding.limits.unfixed().free[k]
    energy = smoothing * prior.roughness + Damping(to_device(np.asarray(prior.damping) + HELD * smoothing * fixed))
    if wells := gridding.wells.get(k):
        energy += dataclasses.replace(wells.misfit, weights=wells.weights * ~wells.stopped_short)
    if k < len(known.contacts) and (observed := known.contacts[k].observed):
        factors = next(np.asarray(one.factors) for one in gridding.data if isinstance(one, UsersData))[observed.rows]
        energy += PickMisfit.of(known.contacts[k].cuts, observed.picks, (factors / observed.picks.std) ** 2)
    own = [one.term for one in gridding.data if isinstance(one, OnMap) and one.index == k]
    equations = [
        smoothing * term.relative_matrix(gridding.margin) for term in own if isinstance(term, SurfaceEquations)
    ]
    return Preconditioner.of(energy, more=equations[0] if equations else None)


@cached_jit
def _gravity_diagonal(objective: Objective, parameters: Parameters) -> Array:
    return objective.preconditioner.gravity_diagonal(objective, parameters)
