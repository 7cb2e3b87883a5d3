"""Robust misfits and priors, as quadratic ones whose weights follow the solution."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo._floats import TINY_SINGLE
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.readback import Readback
from jaxgeo.terms.smoothness import Smoothness
from jaxgeo.terms.surveys import Block

OUTLYING = 3.0  # a station that misses by more than this many deviations counts as if it missed by just this many
MEDIAN_TO_DEVIATION = 1.4826  # for the sizes of Gaussian errors
CORNERS = {"huber": 0.5, "tv": 0.1}  # the roughness at which a norm turns from squares to sizes, in its RMS
SOFTEST = 0.01  # the least weight of roughness at a node


def outlier_inflation(blocks: tuple[Block, ...], readback: Readback, inflation: Host) -> Host:
    """The factor by which to raise each station's noise. `inflation` is the factor that it has now."""
    misses = np.abs(readback.whitened_residual) * inflation
    wanted = np.ones(misses.size)
    for block in blocks:
        if block.is_robust:
            deviation = max(MEDIAN_TO_DEVIATION * float(np.median(misses[block.rows])), 1.0)
            wanted[block.rows] = np.maximum(misses[block.rows] / (OUTLYING * deviation), 1)
    return wanted


def softened(objective: Objective, point: Point, norms: list[str]) -> Objective:
    """With less weight on the roughness wherever a surface with a Huber or total-variation norm bends sharply."""
    stiffness = {
        k: _stiffness(objective.priors[k], point.parameters.maps, to_device(CORNERS[norm]))
        for k, norm in enumerate(norms)
        if norm != "quadratic"
    }
    return with_stiffness(objective, stiffness)


def with_stiffness(objective: Objective, stiffness: dict[int, Array]) -> Objective:
    """With these weights of roughness at the nodes of these maps."""
    roughness = [prior.roughness for prior in objective.priors]
    for k, weights in stiffness.items():
        roughness[k] = dataclasses.replace(roughness[k], stiffness=weights)
    return objective.with_priors(roughness=roughness)


@jax.jit
def _stiffness(prior: Smoothness, maps: Array, corner: Array) -> Array:
    def total(stiffness: Array) -> Array:
        return dataclasses.replace(prior.roughness, stiffness=stiffness)(maps[prior.index] - prior.reference)

    # The total is linear in the stiffness, so that derivative is the energy at each node.
    energy = jax.grad(total)(prior.roughness.stiffness)
    threshold = corner**2 * prior.margin.crop(energy).mean() + TINY_SINGLE
    return jnp.maximum(jnp.sqrt(threshold / jnp.maximum(energy, threshold)), SOFTEST)
