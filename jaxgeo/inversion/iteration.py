"""The outer loop of an inversion."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host, put
from jaxgeo.inversion.linearized import Linearized, Point
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.survey import Survey
from jaxgeo.inversion.tuning import Tuner

Descent = Callable[[Objective, Linearized, Host, Host], Point]


@dataclass(frozen=True)
class Iteration:
    number: int
    misfit: float  # RMS residual, mGal
    smoothing: float
    change: float  # RMS move of the top, m
    cg_iterations: int


@dataclass(frozen=True, eq=False)
class Outcome:
    objective: Objective
    point: Point
    converged: bool
    reason: str
    history: list[Iteration]


def iterate(
    objective: Objective,
    start: Host,
    survey: Survey,
    tuner: Tuner,
    smoothing: float | None,
    descend: Descent,
    max_iterations: int,
    progress: Callable[[Iteration], None] | None,
) -> Outcome:
    """Come down to the smoothing from above, a step at a time, and then go on until steps gain nothing."""
    objective = objective.smoothed(max(tuner.first_smoothing(objective, start, survey), smoothing or 0))
    point, history = Point.at(objective, start), []
    for number in range(1, max_iterations + 1):
        final = tuner.settled and smoothing in (None, float(objective.smoothing))
        here = Linearized(objective, point, survey)
        step, change = here.solve(-here.gradient)
        force = -here.gradient
        if not final:
            shift, step, change = tuner.level(here, step, change)
            objective = dataclasses.replace(objective, level=put(float(objective.level) + shift))
            force = force + shift * here.level_force
        before = point.value(objective)
        point = descend(objective, here, step, force)
        gain, promised = before - point.value(objective), 0.5 * np.sum(force * step)

        residual, used = (point.residual(objective) * np.asarray(objective.gravity.noise), float(objective.smoothing))
        # Less than 1 in χ² is less than the noise can tell apart.
        negligible = 0.5 + 1e-3 * point.value(objective)
        if smoothing is not None and used > smoothing:
            objective = objective.smoothed(max(used / 10, smoothing))
        elif not final:
            objective, noisier = tuner.retune(here, step, change, objective)
            point = Point(point.surface, point.difference / noisier)
        moved = objective.crop(point.surface - here.point.surface)
        history.append(Iteration(number, rms(residual), used, rms(moved), here.iterations))
        if progress:
            progress(history[-1])
        if final and gain < negligible and promised < 10 * negligible:
            return Outcome(
                objective,
                point,
                True,
                "converged: further steps change the fit by less than the noise can tell",
                history,
            )
        if final and point is here.point:
            return Outcome(objective, point, False, "stalled: no step lowers the objective any further", history)
    return Outcome(objective, point, False, f"reached the limit of {max_iterations} iterations", history)


def rms(values: Host) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
