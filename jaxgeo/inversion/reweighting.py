"""Robust misfits and priors, as quadratic ones whose weights follow the solution."""

import dataclasses

import jax
import numpy as np

from jaxgeo._arrays import Host, put
from jaxgeo.inversion.checkpoints import State
from jaxgeo.inversion.linearized import Point, residual
from jaxgeo.inversion.objective import Objective, crop

OUTLYING = 3.0  # a station that misses by more than this many deviations counts as if it missed by just this many
CORNERS = {"huber": 0.5, "tv": 0.1}  # the roughness at which a norm turns from squares to sizes, in its RMS
SOFTEST = 0.01


class Reweighting:
    def __init__(self, objective: Objective, robust: bool, norms: list[str]) -> None:
        self._robust, self._norms, self._regional = robust, norms, objective.gravity.regional
        self.state: State = {"inflation": np.ones(objective.gravity.noise.shape)}  # of each station's noise

    def __call__(self, objective: Objective, point: Point) -> tuple[Objective, Point]:
        if self._robust:
            misses = np.abs(residual(objective, point.difference)) * self.state["inflation"]
            deviation = max(1.4826 * float(np.median(misses)), 1.0)
            growth = np.maximum(misses / (OUTLYING * deviation), 1) / self.state["inflation"]
            self.state["inflation"] = self.state["inflation"] * growth
            noise = put(np.asarray(objective.gravity.noise) * growth)
            objective = objective.with_gravity(noise=noise, regional=self._regional.discounted(self.state["inflation"]))
            point = Point(point.maps, point.difference / growth)

        roughness = [prior.roughness for prior in objective.priors]
        for k, norm in enumerate(self._norms):
            if norm != "quadratic":
                change = point.maps[k] - np.asarray(objective.priors[k].reference)
                energy = np.asarray(_local(roughness[k], change).stiffness)
                roughness[k] = dataclasses.replace(
                    roughness[k], stiffness=put(_huber(energy, CORNERS[norm], objective))
                )
        return objective.with_each(roughness=roughness), point


# The energy is linear in the stiffness, so that derivative is the energy at each node.
_local = jax.jit(jax.grad(lambda roughness, change: roughness(change), allow_int=True))


def _huber(energy: Host, corner: float, objective: Objective) -> Host:
    threshold = corner**2 * crop(energy, objective.margin).mean() + 1e-30
    return np.maximum(np.sqrt(threshold / np.maximum(energy, threshold)), SOFTEST)
