"""The iteration of Matusevich (1988, sections 5.2 and 5.3): correct each node by the residual above it.

It needs no linear solves and has no prior, so it is quick for a first look and a baseline for the rest.
"""

import dataclasses

import numpy as np

from jaxgeo._arrays import Host, rms, to_device
from jaxgeo._floats import TINY_SINGLE
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.scattered import spreading
from jaxgeo.inversion.descent import Outcome, Settings
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.gauss_newton import Status
from jaxgeo.inversion.optimizers.line_search import Point, evaluate
from jaxgeo.inversion.preparation.build import Setup
from jaxgeo.inversion.readback import Readback
from jaxgeo.inversion.weights.mean_depth import slab_fields
from jaxgeo.inversion.weights.tuning import residuals
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.box import bounded_step
from jaxgeo.surveys.potential import Convolution
from jaxgeo.terms.regional import RegionalFit, Regionals

LONGEST = 2.5  # the secant step is kept from one to this many slab corrections
STEADY = 0.02  # the fit has ended when an iteration lowers the residual by less than this share
WEAKEST = 0.3  # of the greatest contrast; where the contrast is less, corrections shrink with it
REFIT = 0.3  # of the residual: how closely the result's own field is fitted
SECANT_DAMPING = 0.01  # of the mean square change of the field; where the change is less, it tells little

_correction_fields = cached_jit(Convolution.correction_fields)
_bounded_step = cached_jit(bounded_step)


def iterate(setup: Setup, settings: Settings) -> Outcome:
    """Fit the data, and then fit the field of that result, which keeps only the detail that gravity can see."""
    problem = setup.problem
    slabs = _Slabs(setup, settings)
    objective = problem.objective.with_smoothings([to_device(0.0)] * len(problem.start.maps))
    goal = 0.0 if settings.find_noise else rms(setup.data.noise)
    point, has_ended = slabs.fit(objective, problem.start, goal, densities=True)
    parameters = point.parameters
    if objective.priors:
        survey = objective.survey
        own_field = survey.observed - point.difference * survey.noise
        again = objective.with_survey(observed=own_field, regional=Regionals.of([RegionalFit.none(survey.noise.size)]))
        start = parameters._replace(maps=problem.start.maps)
        parameters = slabs.fit(again, start, REFIT * rms(Readback.of(objective, point).residual))[0].parameters
    outcome = Outcome.at(objective, problem.calibration, parameters, np.ones(point.difference.size))
    return dataclasses.replace(outcome, status=Status.CONVERGED if has_ended else Status.ITERATION_LIMIT)


class _Slabs:
    def __init__(self, setup: Setup, settings: Settings) -> None:
        self._problem = setup.problem
        self._settings = settings
        margin = setup.problem.objective.margin
        stations = setup.data.each[0].stations
        self._spread = spreading(margin.grid, stations.x, stations.y)
        self._ties = [one.picks and spreading(margin.grid, one.picks.x, one.picks.y) for one in setup.known.contacts]
        shares = np.array([each.unknown.share for each in setup.known.mapped])
        shares = shares[:, None, None] * setup.problem.objective.limits.unfixed().free
        fade = margin.widen(np.ones(margin.inner.shape), mode="linear_ramp")
        self._shares = fade * shares / np.maximum(shares.sum(axis=0), TINY_SINGLE)

    def fit(self, objective: Objective, start: Parameters, goal: float, densities: bool = False) -> tuple[Point, bool]:
        """The last point, and whether the residual reached the goal or stopped falling."""
        point = self._tied(objective, start)
        factor = np.ones(1)
        now = Readback.of(objective, point)
        for _ in range(self._settings.most):
            earlier = now
            before = rms(earlier.residual)
            if densities and point.parameters.corrections.size:
                point = self._corrected(objective, point)
                now = Readback.of(objective, point)
            if objective.priors:
                maps = now.parameters.maps
                field = slab_fields(objective.survey, 0, point.parameters)
                weakest = WEAKEST * np.abs(field).max(axis=(1, 2), keepdims=True) + TINY_SINGLE
                move = self._shares * self._spread(now.residual) * field / np.maximum(field**2, weakest**2)
                trial = self._tied(objective, point.parameters._replace(maps=maps + factor * move))
                tried = Readback.of(objective, trial)
                if rms(tried.residual) > before and factor.max() > 1:
                    factor = np.ones(1)
                    continue
                # Formula 5.11: the change of depth that a unit of field took, as a multiple of the slab's.
                asked = np.sum(field * (tried.parameters.maps - maps), axis=0)
                gained = self._spread(now.residual - tried.residual)
                damped = gained**2 + SECANT_DAMPING * np.mean(gained**2) + TINY_SINGLE
                factor = np.clip(asked * gained / damped, 1, LONGEST)
                if rms(tried.residual) < rms(now.residual):
                    point = trial
                    now = tried
            self._settings.record(objective.margin, earlier, now)
            self._settings.show()
            after = rms(now.residual)
            if after < goal or after > (1 - STEADY) * before:
                return point, True
        return point, False

    def _corrected(self, objective: Objective, point: Point) -> Point:
        """With the densities that fit best while the maps stay."""
        maps, scalars = point.parameters
        survey = objective.survey
        fields = np.asarray(
            _correction_fields(survey.responses[0][0], survey.template, point.parameters) / survey.noise
        )
        forces = np.array([residuals(objective.survey.regional, field)[1] for field in fields])
        room = (
            (bound - scalars)[len(maps) :]
            for bound in (self._problem.calibration.lower, self._problem.calibration.upper)
        )
        change = _bounded_step(forces @ fields.T, forces @ np.asarray(point.difference), *room)
        return evaluate(objective, Parameters(maps, scalars.at[len(maps) :].add(change)))

    def _tied(self, objective: Objective, parameters: Parameters) -> Point:
        """The misses at the wells are interpolated and added (section 3.2)."""
        maps: Host = np.array(objective.limits.project(np.asarray(parameters.maps)))
        inner = objective.margin.crop(maps)
        for k, tie in enumerate(self._ties):
            if tie:
                maps[k] += tie(np.asarray(objective.wells[k].misses(inner[k]))[: self._problem.pick_counts[k]])
        inner[:] = self._problem.tied(to_device(inner))
        return evaluate(objective, parameters._replace(maps=to_device(maps)))
