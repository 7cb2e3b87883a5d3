"""Preconditioning Gauss-Newton by the response of a flat layer.

At wavenumber k, in radians a cell, the misfit's curvature is s² exp(−2kh) and the roughness's is λk⁴. Multigrid
is given roughness, faults, wells and limits, with the curvature at which the two balance standing in for gravity.
"""

import jax
import numpy as np
from scipy import ndimage, special

from jaxgeo._arrays import Host, put
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.prism import G
from jaxgeo.inversion.objective import Damping, GravityMisfit, Objective
from jaxgeo.solvers.multigrid import hierarchy
from jaxgeo.surfaces.misfit import PickMisfit
from jaxgeo.surfaces.solver import Preconditioner

_jump = jax.jit(GravityMisfit.jump)


class Survey:
    """How strongly the stations hold each node."""

    def __init__(self, objective: Objective, stations: Stations) -> None:
        self._grid, self._levels = objective.gravity.operator.grid, hierarchy(objective.roughness.lattice())
        u, v = self._grid.locate(stations.x, stations.y)
        self._nodes = np.ravel_multi_index((v.round().astype(int), u.round().astype(int)), self._grid.shape, "clip")
        self._blur = max(np.sqrt((np.ptp(u) + 1) * (np.ptp(v) + 1) / len(stations)), 3)
        self._elevation = np.mean(stations.elevation)

    def response(self, objective: Objective, surface: Host) -> tuple[Host, Host]:
        """s² and h at each node."""
        precision = np.bincount(self._nodes, np.asarray(objective.gravity.noise) ** -2, self._grid.size)
        precision = ndimage.gaussian_filter(precision.reshape(self._grid.shape), self._blur)
        strength = precision * (2 * np.pi * G * np.asarray(_jump(objective.gravity, surface))) ** 2
        return strength, np.maximum((surface + self._elevation) / np.sqrt(self._grid.dx * self._grid.dy), 0.1)

    def preconditioner(self, objective: Objective, surface: Host, wells: PickMisfit, free: Host) -> Preconditioner:
        strength, depth = self.response(objective, surface)
        smoothing = float(objective.smoothing)
        balance = 2 / depth * special.lambertw(depth / 2 * (strength / smoothing) ** 0.25).real
        mass = 2 * smoothing * balance**4 + np.asarray(objective.damping.weights)
        stand_in = smoothing * objective.roughness + wells + Damping(put(mass + 100 * smoothing * ~free))
        return Preconditioner.of(stand_in, self._levels)
