"""Preconditioning Gauss-Newton by the response of a flat layer.

At wavenumber k, in radians a cell, a contact h cells below the stations gives the misfit a curvature of
s² k²ᵖ exp(−2kh), where p is 0 for gravity and 1 for its gradients and for magnetics. The roughness has λk⁴. Multigrid
is given the roughness with its faults, and a diagonal: the curvature at which those two balance stands in for each
survey. One that reads only the column beneath it, such as a survey of seismic times, adds its own s². Only that
diagonal changes, and the device updates it. Once the weights are final, `long_waves` adds a second level.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jaxgeo._arrays import Array, Host, pytree, to_device
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.geometry.sampling import sampling
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.balancing import LongWaves, most_waves
from jaxgeo.solvers.shifted import ShiftedMultigrid
from jaxgeo.terms.surveys import SurveyMisfit

if TYPE_CHECKING:
    from jaxgeo.inversion.objective import Objective

LEAST_BLUR = 3.0  # cells over which a station's hold is spread
LEAST_DEPTH = 0.1  # cells
MARGIN_SHARE = 0.1  # the stations feel the margin from further off than the blur reaches
LEAST_EXCESS = 0.5  # of the roughness's order over the survey's, so that the two always balance somewhere
HELD = 100.0  # the diagonal at a node that may not move, relative to the smoothing
SMALL_SYSTEM = 5000  # unknowns; with fewer, a second level takes longer to compile than it saves
DATA_CAP = 1.0  # the most that the data add to the diagonal at a node, relative to the smoothing


@pytree
class FlatLayerPreconditioner:
    """What is prepared once. `at` makes the preconditioner of one solve from it."""

    multigrids: tuple[ShiftedMultigrid, ...]  # of each map's roughness, for a smoothing of 1
    coverages: Array  # the share of each survey's weight that lies over each node
    elevations: Array  # the mean of each survey's stations, in metres
    long_waves: LongWaves | None

    @classmethod
    def of(
        cls, multigrids: list[ShiftedMultigrid], survey: SurveyMisfit, stations: Sequence[Stations]
    ) -> "FlatLayerPreconditioner":
        coverages = []
        elevations = []
        for k, own in enumerate(stations):
            weights = (np.asarray(survey.noise)[survey.rows(k)].reshape(-1, len(own)) ** -2.0).sum(axis=0)
            is_local = any(response.order is None for response in survey.responses[k])
            coverages.append((_local_coverage if is_local else _blurred_coverage)(survey.grid, own, weights))
            elevations.append(0.0 if is_local else own.elevation.mean())
        shape = len(multigrids), *survey.grid.shape
        long_waves = LongWaves.on(shape) if long_wave_values(math.prod(shape)) else None
        return cls(tuple(multigrids), to_device(coverages), to_device(elevations), long_waves)

    def response(self, survey: SurveyMisfit, parameters: Parameters) -> tuple[Array, Array]:
        """s² and h at each node of each map, for each of the responses that `orders` lists."""
        cell = np.sqrt(survey.grid.dx * survey.grid.dy)
        strengths = []
        depths = []
        for k, own in enumerate(survey.responses):
            for response in own:
                field, depth = response.slab(survey.template, parameters)
                weights = survey.noise[survey.rows(k)].reshape(len(response.gains), -1) ** -2
                gains = np.array(response.gains, weights.dtype)[:, None] / float(cell ** (response.order or 0))
                strengths.append(self.coverages[k] * jnp.sum(gains**2 * weights) * field**2)
                depths.append(jnp.maximum((depth + self.elevations[k]) / cell, LEAST_DEPTH))
        return jnp.stack(strengths), jnp.stack(depths)

    def gravity_diagonal(self, objective: "Objective", parameters: Parameters) -> Array:
        """The diagonal that stands in for the surveys, in 1/m²."""
        strengths, depths = self.response(objective.survey, parameters)
        diagonals = []
        for k, prior in enumerate(objective.priors):
            stiffness = prior.roughness.stiffness
            smoothing = prior.smoothing * (1 if stiffness is None else stiffness)
            bending = jnp.where(prior.roughness.tension > 0.5, 1, 2)  # the order of the differences in the roughness
            total = jnp.zeros_like(parameters.maps[k])
            for order, strength, depth in zip(orders(objective.survey), strengths[:, k], depths[:, k], strict=True):
                if order is None:
                    total += strength
                    continue
                excess = jnp.maximum(bending - order, LEAST_EXCESS)
                balance = excess / depth * _lambert_w(depth / excess * (strength / smoothing) ** (0.5 / excess))
                diagonal = 2 * smoothing * balance ** (2 * bending)
                total += jnp.maximum(diagonal, MARGIN_SHARE * prior.margin.widen(prior.margin.crop(diagonal), jnp))
            diagonals.append(total)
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

        return apply if self.long_waves is None else self.long_waves.around(apply)


def long_wave_values(unknowns: int) -> int:
    """The most that the second level stores for a system of this size."""
    return unknowns * most_waves(unknowns) if unknowns >= SMALL_SYSTEM else 0


def orders(survey: SurveyMisfit) -> list[int | None]:
    """The `order` of every response of every survey."""
    return [response.order for own in survey.responses for response in own]


def _blurred_coverage(grid: Grid, stations: Stations, weights: Host) -> Host:
    u, v = grid.locate(stations.x, stations.y)
    spacing = np.sqrt((np.ptp(u) + 1) * (np.ptp(v) + 1) / len(stations))
    summed = np.bincount(grid.nearest(stations.x, stations.y), weights, grid.size).reshape(grid.shape)
    return ndimage.gaussian_filter(summed / summed.sum(), max(spacing, LEAST_BLUR))


def _local_coverage(grid: Grid, stations: Stations, weights: Host) -> Host:
    nodes, shares = sampling(cut(grid, None), stations.x, stations.y)
    summed = np.bincount(nodes.ravel(), (shares * weights[:, None]).ravel(), grid.size).reshape(grid.shape)
    return summed / summed.sum()


def _lambert_w(x: Array) -> Array:
    """The w for which w exp(w) = x, within 2%."""
    logarithm = jnp.log1p(x)
    return logarithm * (1 - jnp.log1p(logarithm) / (2 + logarithm))
