"""Preconditioning Gauss-Newton by the response of a flat layer.

At wavenumber k, in radians a cell, a contact h cells below the stations gives the misfit a curvature of
s² exp(−2kh), and the roughness has λk⁴. Multigrid is given the roughness with its faults, and a diagonal: the
curvature at which those two balance stands in for gravity. Only that diagonal changes, and the device updates it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jaxgeo._arrays import Array, Host, pytree, to_device
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.prism import G
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.shifted import ShiftedMultigrid
from jaxgeo.terms.gravity import GravityMisfit

if TYPE_CHECKING:
    from jaxgeo.inversion.objective import Objective

LEAST_BLUR = 3.0  # cells over which a station's hold is spread
LEAST_DEPTH = 0.1  # cells
MARGIN_SHARE = 0.1  # the stations feel the margin from further off than the blur reaches
HELD = 100.0  # the diagonal at a node that may not move, relative to the smoothing
DATA_CAP = 1.0  # the most that the data add to the diagonal at a node, relative to the smoothing


def slab_response(survey: GravityMisfit, parameters: Parameters) -> tuple[Array, Array]:
    """The field in mGal of a unit change of each map, if it were as wide as a slab; and the depth it comes from."""
    fields, depths = [], []
    for slot, effect in zip(survey.template.slots, survey.effects(parameters), strict=True):
        if slot.part == "density":
            thickness = -jnp.sum(effect.jumps * effect.steps, axis=0)
            moment = -jnp.sum(effect.jumps * effect.steps**2, axis=0)
            fields.append(thickness)
            depths.append(jnp.where(thickness > 1, moment / (2 * thickness) - thickness / 4, 0))
        else:
            fields.append(-effect.jumps[0])
            depths.append(effect.steps[0])
    return 2 * np.pi * G * jnp.stack(fields), jnp.stack(depths)


@pytree
class FlatLayerPreconditioner:
    multigrids: tuple[ShiftedMultigrid, ...]  # of each map's roughness, for a smoothing of 1
    coverage: Array  # the share of the survey's weight that lies over each node
    elevation: Array  # the stations' mean, in metres

    @classmethod
    def of(cls, multigrids: list[ShiftedMultigrid], grid: Grid, stations: Stations, noise: Host) -> Any:
        u, v = grid.locate(stations.x, stations.y)
        spacing = np.sqrt((np.ptp(u) + 1) * (np.ptp(v) + 1) / len(stations))
        weights = np.bincount(grid.nearest(stations.x, stations.y), noise**-2.0, grid.size).reshape(grid.shape)
        coverage = ndimage.gaussian_filter(weights / weights.sum(), max(spacing, LEAST_BLUR))
        return cls(tuple(multigrids), to_device(coverage), to_device(stations.elevation.mean()))

    def response(self, survey: GravityMisfit, parameters: Parameters) -> tuple[Array, Array]:
        """s² and h at each node of each map."""
        grid = survey.operator.grid
        field, depth = slab_response(survey, parameters)
        strength = self.coverage * jnp.sum(survey.noise**-2) * field**2
        return strength, jnp.maximum((depth + self.elevation) / np.sqrt(grid.dx * grid.dy), LEAST_DEPTH)

    def gravity_diagonal(self, objective: "Objective", parameters: Parameters) -> Array:
        """The diagonal that stands in for gravity, in 1/m²."""
        strengths, depths = self.response(objective.survey, parameters)
        diagonals = []
        for prior, strength, depth in zip(objective.priors, strengths, depths, strict=True):
            stiffness = prior.roughness.stiffness
            smoothing = prior.smoothing * (1 if stiffness is None else stiffness)
            order = jnp.where(prior.roughness.tension > 0.5, 1, 2)  # of the differences in the roughness
            balance = order / depth * _lambert_w(depth / order * (strength / smoothing) ** (0.5 / order))
            diagonal = 2 * smoothing * balance ** (2 * order)
            diagonals.append(jnp.maximum(diagonal, MARGIN_SHARE * prior.margin.widen(prior.margin.crop(diagonal), jnp)))
        return jnp.stack(diagonals)

    def at(
        self, objective: "Objective", parameters: Parameters, free: Array, data: Array, damping: Array
    ) -> Callable[[Array], Array]:
        """The approximate inverse Hessian here. `data` holds the row sums of the data terms' Hessian."""
        gravity = self.gravity_diagonal(objective, parameters)
        cycles = []
        for k, prior in enumerate(objective.priors):
            diagonal = (gravity[k] + prior.damping + damping[k]) / prior.smoothing
            diagonal += jnp.clip(data[k] / prior.smoothing, 0, DATA_CAP) + HELD * ~free[k]
            cycles.append(self.multigrids[k].plus(diagonal.ravel()))

        def apply(residual: Array) -> Array:
            parts = zip(cycles, objective.priors, residual, strict=True)
            return jnp.stack([cycle(own.ravel()).reshape(own.shape) / prior.smoothing for cycle, prior, own in parts])

        return apply


def _lambert_w(x: Array) -> Array:
    """The w for which w exp(w) = x, within 2%."""
    logarithm = jnp.log1p(x)
    return logarithm * (1 - jnp.log1p(logarithm) / (2 + logarithm))
