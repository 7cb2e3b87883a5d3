"""Choosing the smoothing and the noise from the data.

Each is judged on the linearized problem and moved a little every iteration, so that the choice costs a few
more linear solves and no further inversions.
"""

import math
from functools import partial

import numpy as np

from jaxgeo._arrays import Host, put
from jaxgeo._threads import together
from jaxgeo.inversion.checkpoints import State
from jaxgeo.inversion.linearized import Linearized, Point, Step, residual, station_forces
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.survey import Survey

CAUTION = 1.25  # each degree of freedom is charged this much: it guards against undersmoothing (Kim and Gu 2004)
SETTLED = 0.25  # a weight that would change by less than this, as a logarithm, is left alone
PATIENCE = 25  # iterations after which the weights stay as they are


class Tuner:
    """The smoothing minimizes the predicted error at a new station.

    With stated noise that is Mallows's Cp, χ² + 2 × degrees of freedom. Without, or if the residuals show
    more noise than stated, the noise is estimated from them, which makes it generalized cross-validation. The
    degrees of freedom come from one random probe (Girard 1989). Maps whose smoothing is chosen share one factor.
    """

    def __init__(self, problem: Problem, noise: bool) -> None:
        """`noise` says whether that is to be found."""
        self._given = np.array([each.unknown.smoothing or 0.0 for each in problem.known.mapped])
        self._problem, self._noise = problem, noise
        self.state: State = {"settled": False, "rounds": 0, "gain": 1.0, "balance": 1.0}  # and the last solves

    def first(self, survey: Survey) -> Objective:
        """Smoothed so heavily that only the broadest features move, which keeps the first steps nearly linear."""
        objective, start, balance = self._problem.objective, self._problem.start, self._problem.balance
        if not len(start):
            return objective
        strength, depths = survey.response(objective, start)
        depth = np.median(depths, axis=(1, 2))
        wavenumber = np.minimum(np.maximum(12 / max(start.shape), np.minimum(0.5 / depth, 0.3)), 1 / depth)
        power = np.array([2 if prior.roughness.tension > 0.5 else 4 for prior in objective.priors])
        heavy = np.maximum(strength.mean(axis=(1, 2)), 1e-12) * np.exp(-2 * wavenumber * depth) / wavenumber**power
        return objective.smoothed(
            np.where(self._given, np.maximum(heavy, self._given), balance * (heavy / balance).max())
        )

    def retune(self, here: Linearized, step: Step, objective: Objective, point: Point) -> tuple[Objective, Point]:
        """The objective for the next iteration, and the point as it sees it. `step` is the Newton step from `here`."""
        smoothing, chosen = objective.each("smoothing"), self._given == 0
        if (smoothing > 1.001 * self._given)[~chosen].any():
            return objective.smoothed(np.where(chosen, smoothing, np.maximum(smoothing / 10, self._given))), point

        difference, gravity = step.origin.difference - step.field, objective.gravity
        misfit = residual(objective, difference)
        before = residual(objective, here.point.difference)
        if chosen.any() and not self._noise and before @ before > 4 * (misfit @ misfit) > 8 * misfit.size:
            # The fit is still far from the noise and improving fast, so there is nothing to weigh yet.
            return objective.smoothed(np.where(chosen, smoothing / 10, smoothing)), point
        pull = here.pull(
            np.random.default_rng(0).choice([-1.0, 1.0], misfit.size) / np.asarray(gravity.regional.emphasis)
        )
        shape = step.origin.maps + step.move - objective.each("reference").reshape(step.move.shape)
        (response, _), (move, field) = together(
            partial(here.solve_again, pull, self.state, "probe"),
            partial(here.solve_again, here.bending(shape, chosen), self.state, "bending"),
        )
        freedom = float(np.sum(pull * response))
        spare = misfit.size - freedom - float(gravity.regional.freedom) - gravity.numbers.size
        variance = float(misfit @ misfit) / max(spare, 0.1 * misfit.size)
        least = (self._problem.data.tolerance / np.asarray(gravity.noise).min()) ** 2
        variance = max(variance, least if self._noise else 1.0)

        smoother = 1.0
        if chosen.any():
            # ½ dχ² / d log λ. The second form also counts the wells' misfit, but a rough solve cannot inflate it.
            worse_fit = min(
                float(station_forces(objective, difference) @ field),
                float(np.sum(here.bending(shape, np.ones_like(chosen)) * move)),
            )
            less_freedom = float(np.sum(response * here.bending(response, chosen)))  # −d freedom / d log λ
            smoother = self._factor(CAUTION * variance * less_freedom, worse_fit)
            if (smoother > 1 and less_freedom < 0.05) or (smoother < 1 and freedom > 0.8 * misfit.size):
                smoother = 1.0  # already a plane, or already through every station

        noisier = math.sqrt(variance) if self._noise else 1.0
        self.state["rounds"] += 1
        self.state["settled"] = (
            bool(np.abs(np.log([smoother, noisier**2])).max() < SETTLED) or self.state["rounds"] >= PATIENCE
        )
        objective = objective.with_gravity(noise=put(np.asarray(gravity.noise) * noisier))
        factor: Host = np.where(chosen, smoother / noisier**2, 1)
        return objective.smoothed(smoothing * factor), Point(point.maps, point.difference / noisier)

    def _factor(self, benefit: float, cost: float) -> float:
        """How to scale the smoothing so that the two come to balance. Each overshoot halves the stride."""
        balance = benefit / max(cost, 1e-3 * benefit, 1e-30)
        if (balance - 1) * (self.state["balance"] - 1) < 0:
            self.state["gain"] /= 2
        self.state["balance"] = balance
        return float(np.clip(balance ** self.state["gain"], 0.1, 3))
