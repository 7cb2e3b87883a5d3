"""A first mean depth for each surface, and how far the inversion may move it.

The picks' own mean is a poor guess if they favour the highs or the rim of a basin. The slab formula,
relief = anomaly / (2πG · contrast), tells how much deeper the whole map lies than they do. Seismic times tell it in
the same way. A slab has no gradient and no magnetic field, so with those alone the mean is only given more room.
"""

import dataclasses

import jax
import numpy as np

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.sampling import sample
from jaxgeo.geometry.scattered import spreading
from jaxgeo.inversion.optimizers.line_search import evaluate
from jaxgeo.inversion.preparation.build import Setup
from jaxgeo.inversion.weights.tuning import residuals
from jaxgeo.model.parameters import Parameters, Template
from jaxgeo.terms.surveys import Response, SurveyMisfit

SPREADS = 2.0  # the mean may move by this many deviations of the slab's relief, and of the picks
UNDERESTIMATE = 3.0  # and by this many times the slab's correction, since a slab understates deep, narrow relief
LEAST_ROOM = 10.0  # metres
UNSEEN_ROOM = 0.5  # of the relief that the data need, where no survey tells how the picks lie within that relief


@cached_jit
def _slab(response: Response, template: Template, parameters: Parameters) -> Array:
    return response.slab(template, parameters)[0]


def slab_fields(survey: SurveyMisfit, index: int, parameters: Parameters) -> Host:
    """What a unit change of each map adds to the survey of this index, which must have one response."""
    return np.asarray(_slab(survey.responses[index][0], survey.template, parameters))


def slab_relief(setup: Setup) -> Host:
    """For each map, the change that would make up its share of the residual at the start, if it acted as a slab.

    It comes from the first survey that a slab of the map would change, and is zero if there is none.
    """
    objective = setup.problem.objective
    start = setup.problem.start
    data = setup.data
    if not objective.priors:
        return np.asarray(start.maps)
    survey = objective.survey
    left = residuals(survey.regional, evaluate(objective, start).difference)[0] * np.asarray(survey.noise)
    relief = np.zeros((len(start.maps), *objective.margin.inner.shape))
    shares = np.array([each.unknown.share for each in setup.known.mapped])
    for k, (own, responses) in enumerate(zip(data.each, survey.responses, strict=True)):
        if k in data.distrusted or not responses or responses[0].order:
            continue
        fields = slab_fields(survey, k, start).mean(axis=(1, 2))
        anomaly = spreading(objective.margin.inner, own.stations.x, own.stations.y)(left[survey.rows(k)])
        for index in np.flatnonzero((fields != 0) & ~relief.any(axis=(1, 2))):
            relief[index] = shares[index] / shares[fields != 0].sum() / fields[index] * anomaly
    return relief


def with_mean_depths(setup: Setup, relief: Host) -> Setup:
    """With each surface whose mean depth the picks decide moved to its first guess, and that mean bounded."""
    problem = setup.problem
    margin = setup.problem.objective.margin
    (maps, scalars), lower, upper = jax.tree.map(
        np.array, (problem.start, problem.calibration.lower, problem.calibration.upper)
    )
    for k, contact in enumerate(setup.known.contacts):
        if k not in problem.calibration.chosen:
            continue
        reference = np.asarray(problem.objective.priors[k].reference)
        lower[k] = np.mean(np.asarray(setup.freed.lower[k]) - reference)
        upper[k] = np.mean(np.asarray(setup.freed.upper[k]) - reference)
        if picks := contact.measured:
            misses = picks.value - sample(contact.cuts, margin.crop(reference), picks.x, picks.y)
            correction = relief[k].mean() - sample(contact.cuts, relief[k], picks.x, picks.y).mean()
            room = SPREADS * (relief[k].std() + misses.std()) + UNDERESTIMATE * abs(correction) + picks.std.max()
            room += 0 if relief[k].any() else UNSEEN_ROOM * setup.reliefs[k]
            scalars[k] = np.clip(misses.mean() + correction, lower[k], upper[k])
            lower[k] = max(lower[k], scalars[k] - room - LEAST_ROOM)
            upper[k] = min(upper[k], scalars[k] + room + LEAST_ROOM)
            maps[k] = reference + scalars[k]
    calibration = dataclasses.replace(problem.calibration, lower=to_device(lower), upper=to_device(upper))
    start = Parameters(to_device(problem.objective.limits.project(maps)), to_device(scalars))
    return dataclasses.replace(setup, problem=dataclasses.replace(problem, start=start, calibration=calibration))
