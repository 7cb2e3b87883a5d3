"""Choosing, from the data, what the objective leaves open: the weights, the noise and the mean depth.

Each is judged on the linearized problem and moved a little every iteration, so that the choice costs a few
more linear solves and no further inversions.
"""

import dataclasses
import math

import numpy as np

from jaxgeo._arrays import Host, put
from jaxgeo.inversion.linearized import Linearized, residual
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.survey import Survey

CAUTION = 1.25  # each degree of freedom is charged this much: it guards against undersmoothing (Kim and Gu 2004)
SETTLED = 0.25  # a weight that would change by less than this, as a logarithm, is left alone
PATIENCE = 25  # iterations after which the weights stay as they are


class Tuner:
    """The smoothing minimizes the predicted error at a new station.

    With stated noise that is Mallows's Cp, χ² + 2 × degrees of freedom. Without, or if the residuals show
    more noise than stated, the noise is estimated from them, which makes it generalized cross-validation. The
    degrees of freedom come from one random probe (Girard 1989).
    """

    def __init__(self, smoothing: bool, noise: bool, least_noise: float) -> None:
        """The first two say whether each is to be found."""
        self._smoothing, self._noise, self._least_noise = smoothing, noise, least_noise
        self.settled, self.rounds = False, 0
        self._gain, self._last = 1.0, 1.0
        self._level_response: Host | float = 0.0

    def first_smoothing(self, objective: Objective, surface: Host, survey: Survey) -> float:
        """So heavy that only the broadest features move, which keeps the first steps nearly linear."""
        strength, depths = survey.response(objective, surface)
        depth = float(np.median(depths))
        wavenumber = min(max(12 / max(surface.shape), min(0.5 / depth, 0.3)), 1 / depth)
        return max(float(strength.mean()), 1e-12) * math.exp(-2 * wavenumber * depth) / wavenumber**4

    def retune(self, here: Linearized, step: Host, change: Host, objective: Objective) -> tuple[Objective, float]:
        """The objective for the next iteration, and by how much its noise grew.

        `step` is the Newton step from `here`, and `change` is its field.
        """
        difference = here.point.difference - change
        misfit, gravity = residual(objective, difference), objective.gravity
        probe = np.random.default_rng(0).choice([-1.0, 1.0], misfit.size)
        pull = here.pull(residual(objective, probe))
        response = here.solve(pull)[0]
        freedom = float(np.sum(pull * response))
        spare = misfit.size - freedom - float(gravity.regional.freedom)
        variance = float(misfit @ misfit) / max(spare, 0.1 * misfit.size)
        variance = max(variance, (self._least_noise / np.asarray(gravity.noise).min()) ** 2 if self._noise else 1.0)

        smoother = 1.0
        if self._smoothing:
            force = here.bending(here.point.surface + step - np.asarray(objective.reference))
            worse_fit = float(misfit @ here.solve(force)[1])  # ½ dχ² / d log λ
            less_freedom = float(np.sum(response * here.bending(response)))  # −d freedom / d log λ
            smoother = self._factor(CAUTION * variance * less_freedom, worse_fit)
            if (smoother > 1 and less_freedom < 0.05) or (smoother < 1 and freedom > 0.8 * misfit.size):
                smoother = 1.0  # already a plane, or already through every station

        noisier = math.sqrt(variance) if self._noise else 1.0
        self.rounds += 1
        self.settled = np.abs(np.log([smoother, noisier**2])).max() < SETTLED or self.rounds >= PATIENCE
        objective = dataclasses.replace(
            objective, gravity=dataclasses.replace(gravity, noise=put(np.asarray(gravity.noise) * noisier))
        )
        return objective.smoothed(float(objective.smoothing) * smoother / noisier**2), noisier

    def _factor(self, benefit: float, cost: float) -> float:
        """How to scale the smoothing so that the two come to balance. Each overshoot halves the stride."""
        balance = benefit / max(cost, 1e-3 * benefit, 1e-30)
        if (balance - 1) * (self._last - 1) < 0:
            self._gain /= 2
        self._last = balance
        return float(np.clip(balance**self._gain, 0.1, 3))

    def level(self, here: Linearized, step: Host, change: Host) -> tuple[float, Host, Host]:
        """How far to move the mean depth so that the wells pull neither up nor down, and the step that does it.

        Where a regional hides the mean depth, a shallower contact explains the same anomaly with less relief.
        Left to the objective, roughness would lift the whole surface and leave a dimple at every well.
        """
        objective, weights = here.objective, np.asarray(here.wells.weights)
        if not float(objective.level_weight) or np.asarray(objective.wells.one_sided).all():
            return 0.0, step, change
        response, field = here.solve(here.level_force, here.free * self._level_response)
        self._level_response = response
        pull = weights @ (np.asarray(here.wells.values) - objective.wells.sample(here.point.surface + step))
        resistance = weights @ objective.wells.sample(response)
        reach = max(np.abs(step).max(), 0.02 * np.ptp(here.point.surface))
        shift = float(np.clip(pull / resistance, -reach, reach)) if resistance > 0 else 0.0
        return shift, step + shift * response, change + shift * field
