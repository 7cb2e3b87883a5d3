"""The iteration of Matusevich (1988, sections 5.2 and 5.3): correct each node by the residual above it.

It needs no linear solves and has no prior, so it is quick for a first look and a baseline for the rest.
"""

import numpy as np

from jaxgeo._arrays import Host, put, rms
from jaxgeo.geometry.scattered import spreading
from jaxgeo.inversion.calibration import bounded_step, number_fields
from jaxgeo.inversion.iteration import Log, Outcome
from jaxgeo.inversion.linearized import Point, station_forces
from jaxgeo.inversion.objective import Objective, crop
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.regional_fit import RegionalFit
from jaxgeo.inversion.survey import slabs

LONGEST = 2.5  # the secant step is kept from one to this many slab corrections
STEADY = 0.02  # the fit has ended when an iteration lowers the residual by less than this share


def iterate(problem: Problem, noise: float, most: int, log: Log) -> Outcome:
    """Fit the data, and then fit the field of that result, which keeps only the detail that gravity can see."""
    objective = problem.objective.with_each(smoothing=[put(0.0)] * len(problem.start))
    fit = _Fit(problem)
    objective, point, ended = fit(objective, noise, most, log, densities=True)
    if len(problem.start):
        gravity, stations = objective.gravity, problem.data.stations
        own_field = np.asarray(gravity.data) - point.difference * np.asarray(gravity.noise)
        again = objective.with_gravity(data=put(own_field), regional=RegionalFit.none(len(stations)))
        point = Point.at(objective, fit(again, 0.3 * rms(point.residual(objective)), most, log)[1].maps)
    reason = "converged: the residual stopped falling" if ended else f"reached the limit of {most} iterations"
    return Outcome(objective, point, np.ones(point.difference.size), ended, reason)


class _Fit:
    def __init__(self, problem: Problem) -> None:
        self._problem, grid, known = problem, problem.objective.gravity.operator.grid, problem.known
        self._spread = spreading(grid, problem.data.stations.x, problem.data.stations.y)
        self._ties = [contact.picks and spreading(grid, contact.picks.x, contact.picks.y) for contact in known.contacts]
        limits, margin = problem.objective.limits, problem.objective.margin
        shares = np.array([each.unknown.share for each in known.mapped])
        shares = shares[:, None, None] * (np.asarray(limits.lower) < np.asarray(limits.upper))
        fade = np.pad(crop(np.ones(grid.shape), margin), margin, "linear_ramp")
        self._shares = fade * shares / np.maximum(shares.sum(axis=0), 1e-30)

    def __call__(
        self, objective: Objective, goal: float, most: int, log: Log, densities: bool = False
    ) -> tuple[Objective, Point, bool]:
        point, factor = Point.at(objective, self._tied(objective, self._problem.start)), np.ones(1)
        for _ in range(most):
            before, earlier = rms(point.residual(objective)), point
            if densities:
                objective, point = self._corrected(objective, point)
            if len(point.maps):
                field = np.asarray(slabs(objective.gravity, point.maps)[0])
                weakest = 0.3 * np.abs(field).max(axis=(1, 2), keepdims=True) + 1e-30
                move = self._shares * self._spread(point.residual(objective)) * field / np.maximum(field**2, weakest**2)
                trial = Point.at(objective, self._tied(objective, point.maps + factor * move))
                if rms(trial.residual(objective)) > before and factor.max() > 1:
                    factor = np.ones(1)
                    continue
                # Formula 5.11: the change of depth that a unit of field took, as a multiple of the slab's.
                asked = np.sum(field * (trial.maps - point.maps), axis=0)
                gained = self._spread(point.residual(objective) - trial.residual(objective))
                factor = np.clip(asked * gained / (gained**2 + 0.01 * np.mean(gained**2) + 1e-30), 1, LONGEST)
                point = min(point, trial, key=lambda one: rms(one.residual(objective)))
            log.add(objective, earlier, point)
            log.show()
            if rms(point.residual(objective)) < goal or rms(point.residual(objective)) > (1 - STEADY) * before:
                return objective, point, True
        return objective, point, False

    def _corrected(self, objective: Objective, point: Point) -> tuple[Objective, Point]:
        numbers, (lower, upper) = np.asarray(objective.gravity.numbers), self._problem.bounds
        if not numbers.size:
            return objective, point
        fields = np.array(number_fields(objective, point))
        forces = np.array([station_forces(objective, field) for field in fields])
        change = bounded_step(forces @ fields.T, forces @ point.difference, lower - numbers, upper - numbers)
        point = Point(point.maps, point.difference - change @ fields)
        return objective.with_gravity(numbers=put(numbers + change)), point

    def _tied(self, objective: Objective, maps: Host) -> Host:
        """The misses at the wells are interpolated and added (section 3.2)."""
        maps = objective.limits.project(maps)
        for k, tie in enumerate(self._ties):
            if tie:
                wells = objective.priors[k].wells
                maps[k] += tie((np.asarray(wells.depths) - wells.sample(maps[k]))[~np.asarray(wells.one_sided)])
        return objective.feasible(maps)
