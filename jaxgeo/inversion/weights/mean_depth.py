"""A first mean depth for each surface, and how far the inversion may move it.

The picks' own mean is a poor guess if they favour the highs or the rim of a basin. The slab formula,
relief = anomaly / (2πG · contrast), tells how much deeper the whole map lies than they do.
"""

import dataclasses

import jax
import numpy as np

from jaxgeo._arrays import Host, to_device
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.sampling import sample
from jaxgeo.geometry.scattered import spreading
from jaxgeo.inversion.build import Setup
from jaxgeo.inversion.descent import residual
from jaxgeo.inversion.optimizers.linear import evaluate
from jaxgeo.inversion.optimizers.preconditioner import slab_response
from jaxgeo.model.parameters import Parameters

SPREADS = 2.0  # the mean may move by this many deviations of the slab's relief, and of the picks
UNDERESTIMATE = 3.0  # and by this many times the slab's correction, since a slab understates deep, narrow relief
LEAST_ROOM = 10.0  # metres

_slab_response = cached_jit(slab_response)


def slab_relief(setup: Setup) -> Host:
    """For each map, the change that would make up its share of the residual at the start, if it acted as a slab."""
    objective, start, stations = setup.problem.objective, setup.problem.start, setup.data.stations
    if not objective.priors:
        return np.asarray(start.maps)
    anomaly = spreading(objective.margin.inner, stations.x, stations.y)(residual(objective, evaluate(objective, start)))
    fields = np.asarray(_slab_response(objective.survey, start)[0]).mean(axis=(1, 2))
    shares = np.array([each.unknown.share for each in setup.known.mapped])
    per_mgal = np.divide(shares / shares.sum(), fields, out=np.zeros(fields.size), where=fields != 0)
    return per_mgal[:, None, None] * anomaly


def with_mean_depths(setup: Setup, relief: Host) -> Setup:
    """With each surface whose mean depth the picks decide moved to its first guess, and that mean bounded."""
    problem, margin = setup.problem, setup.problem.objective.margin
    (maps, scalars), lower, upper = jax.tree.map(
        np.array, (problem.start, problem.calibration.lower, problem.calibration.upper)
    )
    for k, contact in enumerate(setup.known.contacts):
        if k not in problem.calibration.chosen:
            continue
        reference = np.asarray(problem.objective.priors[k].reference)
        lower[k] = np.mean(np.asarray(setup.freed.lower[k]) - reference)
        upper[k] = np.mean(np.asarray(setup.freed.upper[k]) - reference)
        if picks := contact.picks:
            misses = picks.value - sample(contact.cuts, margin.crop(reference), picks.x, picks.y)
            correction = relief[k].mean() - sample(contact.cuts, relief[k], picks.x, picks.y).mean()
            room = SPREADS * (relief[k].std() + misses.std()) + UNDERESTIMATE * abs(correction) + picks.std.max()
            scalars[k] = np.clip(misses.mean() + correction, lower[k], upper[k])
            lower[k] = max(lower[k], scalars[k] - room - LEAST_ROOM)
            upper[k] = min(upper[k], scalars[k] + room + LEAST_ROOM)
            maps[k] = reference + scalars[k]
    calibration = dataclasses.replace(problem.calibration, lower=to_device(lower), upper=to_device(upper))
    start = Parameters(to_device(problem.objective.limits.project(maps)), to_device(scalars))
    return dataclasses.replace(setup, problem=dataclasses.replace(problem, start=start, calibration=calibration))
