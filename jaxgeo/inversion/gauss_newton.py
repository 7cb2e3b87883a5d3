"""One projected Gauss-Newton step."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.inversion.linearized import Linearized, Point
from jaxgeo.inversion.objective import Objective


def descend(objective: Objective, here: Linearized, step: Host, force: Host) -> Point:
    """Follow `step`, which balances `force`, as far as it lowers the objective. Failing that, stay."""
    surface, value = here.point.surface, here.point.value(objective)
    promised = 0.5 * np.sum(force * step)
    best = Point.at(objective, objective.feasible(surface + step))
    if value - best.value(objective) > 0.5 * promised:
        return best

    # Cutting the step off at the limits left creases. Stop the nodes that overshot, and let the rest adjust.
    free = here.free
    for _ in range(3):
        allowed = np.clip(surface + step, np.asarray(objective.lower), np.asarray(objective.upper)) - surface
        overshot = np.abs(allowed - step) > 1e-6
        if not overshot.any():
            break
        free = free & ~overshot
        step = here.solve(force, allowed, free)[0]

    for length in 0.5 ** np.arange(0 if free is not here.free else 1, 8):
        trial = Point.at(objective, objective.feasible(surface + length * step))
        better = trial.value(objective) < best.value(objective)
        best = trial if better else best
        if best.value(objective) < value and (not better or value - best.value(objective) > 0.25 * length * promised):
            break
    return best if best.value(objective) < value else here.point
