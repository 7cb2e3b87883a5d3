"""Preconditioning Gauss-Newton by the response of a flat layer.

At wavenumber k, in radians a cell, the misfit's curvature is s² exp(−2kh) and the roughness's is λk⁴. Multigrid
is given roughness, faults, wells and limits, with the curvature at which the two balance standing in for gravity.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage, special

from jaxgeo._arrays import Array, Host, put
from jaxgeo._programs import kept
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.prism import G
from jaxgeo.inversion.misfit import GravityMisfit
from jaxgeo.inversion.objective import Objective, crop
from jaxgeo.solvers.multigrid import hierarchy
from jaxgeo.surfaces.solver import Preconditioner
from jaxgeo.surfaces.terms import Damping


@kept
def slabs(gravity: GravityMisfit, maps: Array) -> tuple[Array, Array]:
    """The field in mGal of a unit change of each map, if it were as wide as a slab; and the depth it comes from."""
    fields, depths = [], []
    for slot, effect in zip(gravity.slots, gravity.effects(maps), strict=True):
        if slot.part == "density":
            first, second = (-jnp.sum(effect.jumps * effect.steps**n, axis=0) for n in (1, 2))
            fields.append(first)
            depths.append(jnp.where(first > 1, second / (2 * first) - first / 4, 0))
        else:
            fields.append(-effect.jumps[0])
            depths.append(effect.steps[0])
    return 2 * np.pi * G * jnp.stack(fields), jnp.stack(depths)


class Survey:
    """How strongly the stations hold each node."""

    def __init__(self, objective: Objective, stations: Stations) -> None:
        self._grid = objective.gravity.operator.grid
        self._levels = [hierarchy(prior.roughness.lattice()) for prior in objective.priors]
        u, v = self._grid.locate(stations.x, stations.y)
        self._nodes = self._grid.nearest(stations.x, stations.y)
        self._blur = max(np.sqrt((np.ptp(u) + 1) * (np.ptp(v) + 1) / len(stations)), 3)
        self._elevation = np.mean(stations.elevation)

    def response(self, objective: Objective, maps: Host) -> tuple[Host, Host]:
        """s² and h at each node of each map."""
        precision = np.bincount(self._nodes, np.asarray(objective.gravity.noise) ** -2, self._grid.size)
        precision = ndimage.gaussian_filter(precision.reshape(self._grid.shape), self._blur)
        field, depth = jax.device_get(slabs(objective.gravity, maps))
        return precision * field**2, np.maximum((depth + self._elevation) / np.sqrt(self._grid.dx * self._grid.dy), 0.1)

    def preconditioners(self, objective: Objective, maps: Host, free: Host) -> list[Preconditioner]:
        prepared = []
        for k, (prior, strength, depth) in enumerate(
            zip(objective.priors, *self.response(objective, maps), strict=True)
        ):
            smoothing, rough = float(prior.smoothing), prior.roughness
            local = smoothing * (1 if rough.stiffness is None else np.asarray(rough.stiffness))
            order = 1 if float(rough.tension) > 0.5 else 2
            balance = order / depth * special.lambertw(depth / order * (strength / local) ** (0.5 / order)).real
            mass = 2 * local * balance ** (2 * order)
            # The stations feel the margin from further off than their blur reaches.
            mass = np.maximum(mass, 0.1 * np.pad(crop(mass, objective.margin), objective.margin, "edge"))
            mass += np.asarray(prior.damping.weights) + 100 * local * ~free[k]
            stand_in = smoothing * rough + prior.wells.pressing(maps[k]) + Damping(put(mass))
            more = prior.extras.hessian(self._grid.size) if prior.extras else None
            prepared.append(Preconditioner.of(stand_in, self._levels[k], more))
        return prepared
