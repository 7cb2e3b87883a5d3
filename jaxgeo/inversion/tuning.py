"""Choosing, from the data, what the objective leaves open: the weights, the noise and the mean depth.

Each is judged on the linearized problem and moved a little every iteration, so that the choice costs a few
more linear solves and no further inversions.
"""

import dataclasses
import math

import numpy as np

from jaxgeo._arrays import Host, put
from jaxgeo.inversion.linearized import Linearized, Point, residual
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.survey import Survey

CAUTION = (
    1.25  # each degree of freedom is charged this much: it guards against undersmoothing (Kim and Gu 2004)
)
SETTLED = 0.15  # a weight that would change by less than this, as a logarithm, is left alone
PATIENCE = 25  # iterations after which the weights stay as they are


class Tuner:
    """The smoothing minimizes the predicted error at a new station.

    With stated noise that is Mallows's Cp, χ² + 2 × degrees of freedom. Without, the noise is estimated from
    the residuals, which makes it generalized cross-validation. The degrees of freedom come from one random
    probe (Girard 1989). The stiffness of a smooth regional is the most likely one (MacKay 1992).
    """

    def __init__(self, smoothing: bool, noise: bool, wavelength: bool, least_noise: float) -> None:
        self.smoothing, self.noise, self.wavelength, self.least_noise = (
            smoothing,
            noise,
            wavelength,
            least_noise,
        )
        self.settled, self.rounds = False, 0
        self.freedom = math.nan
        self._gain, self._last = 0.7, 1.0

    def first_smoothing(self, objective: Objective, surface: Host, survey: Survey) -> float:
        """So heavy that only the broadest features move, which keeps the first steps nearly linear."""
        strength, depth = survey.response(objective, surface)
        depth = float(np.median(depth))
        wavenumber = min(max(12 / max(surface.shape), min(0.5 / depth, 0.3)), 1 / depth)
        return max(float(strength.mean()), 1e-12) * math.exp(-2 * wavenumber * depth) / wavenumber**4

    def retune(
        self, here: Linearized, step: Host, change: Host, objective: Objective, point: Point
    ) -> tuple[Objective, Point]:
        """`step` is the Newton step from `here` and `change` its field. The result is for the next iteration."""
        if self.settled:
            return objective, point
        difference = here.point.difference - change
        misfit = residual(objective, difference)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], misfit.size)
        unexplained = residual(objective, probe)
        pull = here.pull(unexplained)
        response, field = here.solve(pull)
        regional_freedom = float(probe @ (probe - field - residual(objective, probe - field)))
        self.freedom = float(np.sum(pull * response))
        variance = 1.0
        if self.noise:
            variance = float(misfit @ misfit) / max(
                misfit.size - self.freedom - regional_freedom, 0.1 * misfit.size
            )
            variance = max(variance, (self.least_noise / np.asarray(objective.gravity.noise).min()) ** 2)

        smoothing, stiffness = 1.0, 1.0  # factors
        if self.smoothing:
            force = here.bending(here.point.surface + step - np.asarray(objective.reference))
            worse_fit = misfit @ here.solve(force)[1]  # ½ dχ² / d log λ
            less_freedom = np.sum(response * here.bending(response))  # −d freedom / d log λ
            balance = CAUTION * variance * less_freedom / max(worse_fit, 1e-300)
            if (balance - 1) * (self._last - 1) < 0:  # it overshot
                self._gain /= 2
            self._last = balance
            smoothing = (
                float(np.clip(balance**self._gain, 0.1, 3)) if self.freedom > 0.05 or balance < 1 else 1.0
            )
            smoothing = (
                max(smoothing, 1.0) if self.freedom > 0.9 * min(misfit.size, here.free.sum()) else smoothing
            )
        gravity = objective.gravity
        if self.wavelength:
            bending = max(float((difference - misfit) @ misfit), 1e-300)
            stiffness = float(np.clip(variance * max(regional_freedom - 3, 0) / bending, 0.01, 30))
            regional = gravity.regional.scaled(stiffness**0.25)
            stiffness = (float(regional.wavelength) / float(gravity.regional.wavelength)) ** 4
            gravity = dataclasses.replace(gravity, regional=regional)

        self.rounds += 1
        moves = np.abs(np.log([smoothing, stiffness**0.5, variance]))
        self.settled = bool(moves.max() < SETTLED) or self.rounds >= PATIENCE
        gravity = dataclasses.replace(gravity, noise=put(np.asarray(gravity.noise) * math.sqrt(variance)))
        objective = dataclasses.replace(objective, gravity=gravity)
        point = Point(point.surface, point.difference / math.sqrt(variance))
        return objective.smoothed(float(objective.smoothing) * smoothing / variance), point

    def level(self, here: Linearized, step: Host, change: Host) -> tuple[float, Host, Host]:
        """How far to move the mean depth so that the wells pull neither up nor down, and the step that does it.

        Where a regional hides the mean depth, a shallower contact explains the same anomaly with less relief.
        Left to the objective, roughness would lift the whole surface and leave a dimple at every well.
        """
        objective, weights = here.objective, np.asarray(here.wells.weights)
        if not float(objective.level_weight) or np.asarray(objective.wells.one_sided).all():
            return 0.0, step, change
        response, field = here.solve(here.level_force)
        pull = weights @ (np.asarray(here.wells.values) - objective.wells.sample(here.point.surface + step))
        resistance = weights @ objective.wells.sample(response)
        reach = max(np.abs(step).max(), 0.02 * np.ptp(here.point.surface))
        shift = float(np.clip(pull / resistance, -reach, reach)) if resistance > 0 else 0.0
        return shift, step + shift * response, change + shift * field
