"""Finding surfaces and densities from gravity."""

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host, rms, working
from jaxgeo.errors import InputError, check_choice, check_positive, warn
from jaxgeo.geometry.points import Stations, columns
from jaxgeo.gravity.operator import check_survey
from jaxgeo.gravity.sources import ANOMALIES
from jaxgeo.inversion import diagnosis, slab
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.constraints import constraints
from jaxgeo.inversion.iteration import Iteration, Log, Loop, Outcome
from jaxgeo.inversion.linearized import Point
from jaxgeo.inversion.margin import Margin
from jaxgeo.inversion.objective import crop
from jaxgeo.inversion.posterior import Posterior
from jaxgeo.inversion.problem import Data, Problem
from jaxgeo.inversion.regional import Regional, parts
from jaxgeo.inversion.stage import solve_stage
from jaxgeo.inversion.unknown import get, starts, unknowns
from jaxgeo.model.layers import Model, Slot

MIN_STATIONS = 10


@dataclass(frozen=True, eq=False)
class Inversion:
    """What `invert` found. At each station, observed = predicted + regional + residual, in mGal."""

    model: Model
    predicted: Host  # the field of `model`, as `forward` gives it
    regional: Host  # the fitted regional, and the field of relief found beyond the grid's border
    residual: Host
    smoothing: float  # of the first unknown map
    noise: float  # RMS over the stations, as stated or as estimated
    regional_wavelength: float | None  # of a smooth regional
    converged: bool
    reason: str  # why it stopped
    history: list[Iteration]
    smoothings: dict[tuple[str, str], float]  # of every unknown map, by its unit's name and "top", "base" or "density"
    outliers: Host  # true at the stations that a robust misfit set aside
    diagnosis: list[diagnosis.Patch]  # where the residual stays above the noise, the worst first
    posterior: Posterior = dataclasses.field(repr=False)  # realizations, derivatives and the log-density


def invert(
    model: Model,
    stations: Stations,
    gravity: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    regional: Regional = None,
    robust: bool = False,
    anomaly: str = "bouguer",
    tolerance: float = 1e-3,
    optimizer: Any = None,
    max_iterations: int = 60,
    progress: Callable[[Iteration], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    precision: str = "double",
) -> Inversion:
    """Find each `UnknownTop` and `UnknownDensity` in `model` from the `gravity` at `stations`.

    `noise` is the data's standard deviation in mGal, one for all stations or one each. The smoothing follows
    from it, or from cross-validation if it is not given. `regional` is one regional, or a list to add up. A `robust`
    misfit sets outliers aside. `anomaly` and `tolerance` are as in `forward`. An optax `optimizer` replaces each
    Gauss-Newton step by 100 of its own, and "slab" is the iteration of Matusevich (1988). `max_iterations` is for
    each stage, and `progress` is called after every iteration. The state is saved as often in the
    folder `checkpoint`, and a later call with the same inputs resumes from it. `precision` may be "single".
    """
    check_choice("anomaly", anomaly, ANOMALIES)
    check_survey(model.grid, stations)
    data = _data(stations, gravity, noise, anomaly, check_positive("tolerance", tolerance))
    most, wanted = int(np.ceil(check_positive("max_iterations", max_iterations))), unknowns(model)
    if noise is None and any(unknown.smoothing is not None for unknown in wanted.values()):
        raise InputError("a smoothing weighs roughness against the noise, so state the noise too")
    known, log = constraints(model), Log([], progress)
    slabs = isinstance(optimizer, str) and optimizer == "slab"
    if slabs and (
        robust or any(c.unknown.norm != "quadratic" or c.unknown.terms or c.unknown.prior for c in known.contacts)
    ):
        raise InputError("the slab iteration has no robust misfit and no prior; leave out robust, norm and terms")

    checkpoints = Checkpoints.of(checkpoint, model, data, noise is None, regional, robust, optimizer, most, precision)

    def run(problem: Problem) -> Outcome:
        if slabs:
            return slab.iterate(problem, 0.0 if noise is None else rms(data.noise), most, log)
        return Loop(problem, noise is None, robust, optimizer, log).run(most, checkpoints, f"run-{len(log.history)}")

    stages, failure = sorted({unknown.stage for unknown in wanted.values()}), None
    values = starts({slot: one for slot, one in wanted.items() if one.stage > stages[0]}, "it waits for a later stage")
    smoothings: dict[Slot, float] = {}
    beyond = np.zeros(len(stations))  # the field of the relief that earlier stages found outside the grid
    with working(precision):
        for stage in stages:
            held = {slot: value for slot, value in values.items() if wanted[slot].stage != stage}
            remaining = dataclasses.replace(data, observed=data.observed - beyond)
            now = constraints(model, held) if held else known
            problem, outcome, wavelength = solve_stage(now, remaining, parts(regional), run)
            objective, maps, sigma = outcome.objective, outcome.point.maps, outcome.noise
            cropped = Point.at(objective, Margin(model.grid, objective.margin).widen(crop(maps, objective.margin)))
            predicted = remaining.observed - cropped.difference * sigma
            beyond += (cropped.difference - outcome.point.difference) * sigma
            result = problem.model(maps, np.asarray(objective.gravity.numbers))
            values |= {slot: get(result, slot) for slot in wanted if slot not in held}
            smoothings |= dict(zip(problem.known.slots, objective.each("smoothing").tolist(), strict=True))
            diagnosis.warn_of_limits(problem, maps, np.asarray(objective.gravity.numbers))
            failure = failure or (None if outcome.converged else outcome.reason)
        residual = outcome.point.residual(objective)
    if slabs and noise is None:
        sigma = np.full_like(sigma, max(rms(residual), tolerance))
    if failure:
        warn(f"the inversion did not converge: it {failure}")
    if (chi := rms(residual / sigma)) > 1.5:
        warn(f"the residual is {chi:.1f} times the noise: check the noise, the densities, the limits and the regional")
    _check_bodies(result, wanted)
    return Inversion(
        model=result,
        predicted=predicted,
        regional=data.observed - predicted - residual,
        residual=residual,
        smoothing=next((smoothings[slot] for slot in wanted if slot in smoothings), 0.0),
        noise=rms(sigma / outcome.inflation),
        regional_wavelength=wavelength,
        converged=failure is None,
        reason=failure or outcome.reason,
        history=log.history,
        smoothings={(slot.name, slot.part): value for slot, value in smoothings.items()},
        outliers=outcome.inflation > 1.5,
        diagnosis=diagnosis.patches(problem, maps, residual, sigma),
        posterior=Posterior(problem, outcome, checkpoints, precision),
    )


def _data(stations: Stations, gravity: ArrayLike, noise: ArrayLike | None, anomaly: str, tolerance: float) -> Data:
    if len(stations) < MIN_STATIONS:
        raise InputError(f"an inversion needs at least {MIN_STATIONS} stations, and there are {len(stations)}")
    _, observed, sigma = columns(
        "stations", x=stations.x, gravity=gravity, noise=0 if noise is None else noise
    ).values()
    if np.abs(observed).max() > 5000:
        raise InputError(f"gravity reaches {np.abs(observed).max():.6g}; it must be an anomaly, in mGal")
    if noise is None:
        sigma += max(0.02 * observed.std(), tolerance)
    elif sigma.min() <= 0:
        raise InputError(f"noise must be positive, not {sigma.min():g}")
    return Data(stations, observed, sigma, anomaly, tolerance)


def _check_bodies(model: Model, wanted: dict[Slot, Any]) -> None:
    for body in model.bodies:
        if not (body.base > body.top).any() and any(slot.name == body.name for slot in wanted):
            raise InputError(f"the data leave no thickness to {body.name!r}; check its density against its host's")
