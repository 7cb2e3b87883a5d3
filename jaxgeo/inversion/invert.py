"""Finding surfaces and densities from gravity."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host, in_precision, rms, to_device
from jaxgeo._threads import one_blas_thread
from jaxgeo.errors import LOG, InputError, check_choice, check_positive, count, warn
from jaxgeo.geometry.points import Stations, columns
from jaxgeo.gravity.operator import check_survey
from jaxgeo.gravity.sources import ANOMALIES
from jaxgeo.inversion import cautions, diagnosis
from jaxgeo.inversion.build import Data, Setup, build, users_functions
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.descent import Iteration, Settings, residual
from jaxgeo.inversion.optimizers import slab
from jaxgeo.inversion.optimizers.first_order import checked_optimizer
from jaxgeo.inversion.optimizers.gauss_newton import Status
from jaxgeo.inversion.optimizers.linear import evaluate
from jaxgeo.inversion.posterior import Posterior
from jaxgeo.inversion.record import Record
from jaxgeo.inversion.regionals.kinds import Regional, parts
from jaxgeo.inversion.result import Assessment, Inversion, assessed
from jaxgeo.inversion.stage import solve_stage
from jaxgeo.inversion.trust import TRUSTS, Solution, as_joint, solve
from jaxgeo.inversion.unknowns.constraints import Constraints, constraints, without_fixed_ground
from jaxgeo.inversion.unknowns.kinds import starts, unknowns
from jaxgeo.model.layers import Model, Slot
from jaxgeo.model.parameters import get
from jaxgeo.terms.observed import Observed

MIN_STATIONS = 10
LARGEST_ANOMALY = 5000.0  # mGal; observed gravity is near 980,000
FIRST_NOISE = 0.02  # of the data's deviation: where the search for an unstated noise starts
POOR_FIT = 1.5  # times the noise
OUTLIER_INFLATION = 1.5
MANY_MAPS = 4  # from which compiling takes minutes


def invert(
    model: Model,
    stations: Stations,
    gravity: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    regional: Regional = None,
    trust: str = "auto",
    data: Sequence[Observed] = (),
    robust: bool = False,
    anomaly: str = "bouguer",
    tolerance: float = 1e-3,
    optimizer: Any = None,
    max_iterations: int = 60,
    progress: Callable[[Iteration], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    precision: str = "double",
) -> Inversion:
    """Find each `UnknownTop` and `UnknownDensity` in a model from gravity and picks, and score the result.

    Parameters
    ----------
    model : Model
        With unknowns in place of some of its tops, bases or densities.
    stations : Stations
        Where the gravity was measured.
    gravity : array_like
        The anomaly at each station, in mGal.
    noise : float or array_like, optional
        Its standard deviation in mGal, for all stations or for each. By default it is estimated.
    regional : regional or list of regionals, optional
        What the model is not asked to explain, such as a `PolynomialRegional`. A list is their sum.
    trust : {"auto", "gravity", "picks"}, default "auto"
        "gravity" fits gravity and picks jointly, which assumes that the model explains all of the anomaly. "picks"
        lets the picks decide how much of each wavelength belongs to the surface. "auto" takes the joint fit unless
        the picks contradict it.
    data : sequence of Observed, optional
        Further data of any kind.
    robust : bool, default False
        Whether to set outlying stations aside.
    anomaly : {"bouguer", "free-air"}, default "bouguer"
        As in `forward`.
    tolerance : float, default 0.001
        The accuracy of the model's field, in mGal.
    optimizer : optax optimizer or "slab", optional
        An optax optimizer replaces each Gauss-Newton step by 100 of its own. "slab" is the iteration of
        Matusevich (1988).
    max_iterations : int, default 60
        The most iterations for choosing the weights of a fit, and again for converging it.
    progress : callable, optional
        It is called with an `Iteration` after each.
    checkpoint : path, optional
        A folder in which the state is saved after each iteration. A later call with the same inputs resumes from it.
    precision : {"double", "single"}, default "double"

    Returns
    -------
    Inversion
        The `model`, its `blind_error`, the fit at each station, and the `posterior`.

    Warns
    -----
    DataWarning
        Whenever the result is less than it seems, with the likely cause.
    """
    check_choice("anomaly", anomaly, ANOMALIES)
    check_choice("trust", trust, TRUSTS)
    check_survey(model.grid, stations)
    survey = _survey(stations, gravity, noise, anomaly, check_positive("tolerance", tolerance))
    most = int(np.ceil(check_positive("max_iterations", max_iterations)))
    wanted = unknowns(model)
    if noise is None and any(unknown.smoothing is not None for unknown in wanted.values()):
        raise InputError("a smoothing weighs roughness against the noise, so state the noise too")
    if not isinstance(data, Sequence) or not all(isinstance(one, Observed) for one in data):
        raise InputError(f"data must be a list of Observed, not {data!r}")
    known = constraints(model)
    by_slabs = isinstance(optimizer, str) and optimizer == "slab"
    if by_slabs:
        _check_slabs(known, robust, trust, data)
    stepper = None if by_slabs or optimizer is None else checked_optimizer(optimizer)
    stages = sorted({unknown.stage for unknown in wanted.values()})
    values = starts({slot: one for slot, one in wanted.items() if one.stage > stages[0]}, "it waits for a later stage")
    cautions.warn_of_buried_stations(known.model, stations)

    with in_precision(precision), one_blas_thread():
        inputs = model, survey, noise is None, regional, robust, optimizer, most, precision
        additions = (trust, users_functions(known, data)) if checkpoint is not None else ()
        settings = Settings(
            noise is None, robust, stepper, most, Checkpoints.of(checkpoint, inputs, additions), progress
        )

        def run(setup: Setup) -> Solution:
            return as_joint(setup, slab.iterate(setup, settings)) if by_slabs else solve(setup, settings, trust)

        smoothings: dict[Slot, float] = {}
        assessments: dict[Slot, Assessment] = {}
        beyond = np.zeros(len(stations))  # the field of the relief that earlier stages found outside the grid
        status = Status.CONVERGED
        for stage in stages:
            held = {slot: value for slot, value in values.items() if wanted[slot].stage != stage}
            remaining = dataclasses.replace(survey, observed=survey.observed - beyond)
            now = constraints(model, held) if held else known
            may_free = trust != "gravity" and not by_slabs and any(contact.held.any() for contact in now.contacts)
            prepare = partial(
                build, now, without_fixed_ground(model, held) if may_free else now, remaining, observed=data
            )
            patience = f"; with {count(len(now.slots), 'unknown map')} that may take minutes" * (
                len(now.slots) >= MANY_MAPS
            )
            LOG.info("Preparing and compiling%s", patience)
            solution, wavelength = solve_stage(now, remaining, parts(regional), prepare, run)
            predicted, unexplained, outside = _fields(solution)
            beyond += outside
            found = solution.problem.template.model(solution.outcome.parameters._replace(maps=solution.maps))
            values |= {slot: get(found, slot) for slot in wanted if slot not in held}
            smoothings |= dict(zip(now.slots, solution.outcome.objective.smoothings.tolist(), strict=True))
            assessments |= assessed(solution)
            cautions.warn_of_solution(solution)
            status = max(status, solution.status)
        outcome = solution.outcome
        left = residual(outcome.objective, outcome.point)

    sigma = np.full(left.size, max(rms(left), tolerance)) if by_slabs and noise is None else outcome.noise
    reason = _reason(status, most, by_slabs)
    if status != Status.CONVERGED:
        warn(f"the inversion did not converge: it {reason}")
    elif not outcome.has_settled:
        warn("the smoothing or the densities did not settle; the last values were used")
    if rms(left / sigma) > POOR_FIT and not solution.problem.transfer:
        advice = "check the noise, the densities, the limits and the regional"
        warn(f"the residual is {rms(left / sigma):.1f} times the noise: {advice}")
    _check_bodies(found, wanted)
    return Inversion(
        model=found,
        predicted=predicted,
        regional=survey.observed - predicted - left,
        residual=left,
        smoothing=next((smoothings[slot] for slot in wanted if slot in smoothings), 0.0),
        noise=rms(sigma / outcome.inflation),
        regional_wavelength=wavelength,
        converged=status == Status.CONVERGED,
        reason=reason,
        history=settings.history,
        smoothings={(slot.name, slot.part): value for slot, value in smoothings.items()},
        outliers=outcome.inflation > OUTLIER_INFLATION,
        diagnosis=diagnosis.patches(solution, left, sigma),
        posterior=Posterior(solution, settings.checkpoints, precision),
        problem=solution.problem,
        unexplained=unexplained,
        assessments={(slot.name, slot.part): assessments[slot] for slot in wanted if slot in assessments},
        trust="picks" if solution.problem.transfer else "gravity",
        record=Record(model, stations, survey.observed, robust),
    )


def _survey(stations: Stations, gravity: ArrayLike, noise: ArrayLike | None, anomaly: str, tolerance: float) -> Data:
    if len(stations) < MIN_STATIONS:
        raise InputError(f"an inversion needs at least {MIN_STATIONS} stations, and there are {len(stations)}")
    given = columns("stations", x=stations.x, gravity=gravity, noise=0 if noise is None else noise)
    observed, sigma = given["gravity"], given["noise"]
    if np.abs(observed).max() > LARGEST_ANOMALY:
        raise InputError(f"gravity reaches {np.abs(observed).max():.6g}; it must be an anomaly, in mGal")
    if noise is None:
        sigma += max(FIRST_NOISE * observed.std(), tolerance)
    elif sigma.min() <= 0:
        raise InputError(f"noise must be positive, not {sigma.min():g}")
    return Data(stations, observed, sigma, anomaly, tolerance)


def _check_slabs(known: Constraints, robust: bool, trust: str, data: Sequence[Observed]) -> None:
    tops = [contact.unknown for contact in known.contacts]
    if robust or data or any(top.norm != "quadratic" or top.terms or top.prior for top in tops):
        raise InputError("the slab iteration has no robust misfit and no prior; leave out robust, data, norm and terms")
    if trust == "picks":
        raise InputError("the slab iteration always trusts the gravity; leave out trust, or the optimizer")


def _fields(solution: Solution) -> tuple[Host, Host, Host]:
    """In mGal: the field of the result, the unexplained gravity, and the field of the relief beyond the grid."""
    outcome = solution.outcome
    margin, parameters = outcome.objective.margin, outcome.parameters

    def field(maps: Host) -> Host:
        point = evaluate(outcome.objective, parameters._replace(maps=to_device(maps)))
        return solution.setup.data.observed - np.asarray(point.difference) * outcome.noise

    predicted = field(margin.widen(solution.maps))
    apparent = field(margin.widen(margin.crop(parameters.maps))) if solution.problem.transfer else predicted
    return predicted, apparent - predicted, field(parameters.maps) - apparent


def _reason(status: Status, most: int, by_slabs: bool) -> str:
    if status == Status.ITERATION_LIMIT:
        return f"reached the limit of {most} iterations"
    if status == Status.STALLED:
        return "stalled: no step lowers the objective any further"
    return (
        "converged: the residual stopped falling" if by_slabs else "converged: further steps would not move the model"
    )


def _check_bodies(model: Model, wanted: dict[Slot, Any]) -> None:
    for body in model.bodies:
        if not (body.base > body.top).any() and any(slot.name == body.name for slot in wanted):
            raise InputError(f"the data leave no thickness to {body.name!r}; check its density against its host's")
