"""Projected Gauss-Newton steps."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.inversion.checkpoints import State
from jaxgeo.inversion.linearized import Linearized, Point, Step
from jaxgeo.inversion.objective import Objective


class GaussNewton:
    def __init__(self) -> None:
        self.state: State = {"damping": 0.0}

    def descend(self, objective: Objective, here: Linearized, step: Step) -> Point:
        """A step that falls short of its promise damps the next, after Levenberg and Marquardt."""
        point = _search(objective, here, step)
        gain, damping = step.origin.value(objective) - point.value(objective), float(self.state["damping"])
        if gain <= 0.25 * step.promise:
            damping = max(4 * damping, 4 * step.promise / max(float(np.sum(step.move**2)), 1e-30))
        self.state["damping"] = damping / 10 if gain > 0.6 * step.promise else damping
        return point


def _search(objective: Objective, here: Linearized, step: Step) -> Point:
    """Follow the step as far as it lowers the objective. Failing that, stay."""
    maps, move, value = step.origin.maps, step.move, step.origin.value(objective)

    def along(move: Host, lengths: Host, best: Point) -> Point:
        for length in lengths:
            trial = Point.at(objective, objective.feasible(maps + length * move))
            better = trial.value(objective) < best.value(objective)
            best = trial if better else best
            gain = value - best.value(objective)
            if gain > 0 and (not better or gain > 0.25 * length * step.promise):
                break
        return best

    best = Point.at(objective, objective.feasible(maps + move))
    if value - best.value(objective) > 0.5 * step.promise:
        return best

    # Cutting the step off at the limits left creases. Stop the nodes that overshot, and let the rest adjust.
    freedom = here.freedom
    for _ in range(3):
        allowed = objective.limits.project(maps + move) - maps
        overshot = np.abs(allowed - move) > 1e-6
        if not overshot.any():
            break
        freedom = freedom.without(overshot)
        move = here.solve(step.force, allowed, freedom, damped=True)[0]
    if freedom is not here.freedom:
        best = along(move, 0.5 ** np.arange(3), best)
    if best.value(objective) >= value or freedom is here.freedom:
        best = along(step.move, 0.4 ** np.arange(1, 9), best)
    return best if best.value(objective) < value else step.origin
