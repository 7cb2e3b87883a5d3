"""The outer loop of an inversion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import warn
from jaxgeo.inversion.calibration import Calibration
from jaxgeo.inversion.gauss_newton import next_damping
from jaxgeo.inversion.linearized import Linearized, Point, Step
from jaxgeo.inversion.objective import Objective, crop
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.reweighting import Reweighting
from jaxgeo.inversion.survey import Survey
from jaxgeo.inversion.tuning import PATIENCE, Tuner

Descent = Callable[[Objective, Linearized, Step], Point]


@dataclass(frozen=True)
class Iteration:
    number: int
    misfit: float  # RMS residual, mGal
    smoothing: float  # of the first unknown map
    change: float  # RMS move of the unknown maps, m
    cg_iterations: int


@dataclass(frozen=True, eq=False)
class Outcome:
    objective: Objective
    point: Point
    inflation: Host  # by which a robust misfit raised each station's noise
    converged: bool
    reason: str

    @property
    def noise(self) -> Host:
        return np.asarray(self.objective.gravity.noise)


@dataclass(frozen=True, eq=False)
class Log:
    """Numbers the iterations through all the stages of an inversion, and shows each."""

    history: list[Iteration]
    progress: Callable[[Iteration], None] | None

    def add(self, objective: Objective, before: Point, after: Point, cg_iterations: int = 0) -> None:
        moved, smoothing = crop(after.maps - before.maps, objective.margin), [*objective.each("smoothing"), 0][0]
        misfit = rms(after.residual(objective))
        self.history.append(Iteration(len(self.history) + 1, misfit, float(smoothing), rms(moved), cg_iterations))
        if self.progress:
            self.progress(self.history[-1])


def iterate(problem: Problem, find_noise: bool, robust: bool, descend: Descent, most: int, log: Log) -> Outcome:
    """Come down to the smoothing from above, a step at a time, and then go on until steps gain nothing."""
    survey, tuner = Survey(problem.objective, problem.data.stations), Tuner(problem, find_noise)
    objective, calibration = tuner.first(survey), Calibration(problem.bounds)
    reweighting = Reweighting(objective, robust, [contact.unknown.norm for contact in problem.known.contacts])
    point, damping = Point.at(objective, problem.start), 0.0
    for number in range(1, most + 1):
        final = tuner.settled and (calibration.settled or number > 2 * PATIENCE)
        here = Linearized(objective, point, survey, damping)
        step = here.newton()
        if not final or not objective.priors:
            objective, step = calibration.adjust(here, step)
        point = descend(objective, here, step) if objective.priors else step.origin
        value, used, reached = point.value(objective), objective, point
        gain = step.origin.value(objective) - value
        damping = next_damping(damping, step, gain) if objective.priors else 0.0
        if not tuner.settled:
            objective, point = tuner.retune(here, step, objective, point)
        log.add(used, here.point, reached, here.iterations)

        negligible = 0.5 + 1e-3 * max(value, 0)  # less than 1 in χ² is less than the noise can tell apart
        converged = gain < negligible and step.promise < 10 * negligible and (objective.priors or calibration.settled)
        if final and (converged or (objective.priors and reached is step.origin)):
            if tuner.rounds >= PATIENCE or not calibration.settled:
                warn(f"the {'smoothing' if calibration.settled else 'densities'} did not settle; the last were used")
            reason = "converged: further steps change the fit by less than the noise can tell"
            reason = reason if converged else "stalled: no step lowers the objective any further"
            return Outcome(objective, point, reweighting.inflation, bool(converged), reason)
        objective, point = reweighting(objective, point)
    return Outcome(objective, point, reweighting.inflation, False, f"reached the limit of {most} iterations")


def rms(values: Host) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else 0.0
