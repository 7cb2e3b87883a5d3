"""Finding surfaces and the properties of rocks from surveys."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from jaxgeo._arrays import Host, in_precision, rms
from jaxgeo._threads import one_blas_thread
from jaxgeo.errors import InputError, check_choice, check_positive, warn
from jaxgeo.geometry.points import Stations
from jaxgeo.inversion.checkpoints import Checkpoints
from jaxgeo.inversion.descent import Iteration, Settings
from jaxgeo.inversion.optimizers import slab
from jaxgeo.inversion.optimizers.first_order import checked_optimizer
from jaxgeo.inversion.optimizers.gauss_newton import Status
from jaxgeo.inversion.preparation.build import Setup, users_functions
from jaxgeo.inversion.preparation.surveys import Surveys
from jaxgeo.inversion.regionals.kinds import Regional
from jaxgeo.inversion.results import cautions, diagnosis
from jaxgeo.inversion.results.inversion import Inversion
from jaxgeo.inversion.results.record import Record
from jaxgeo.inversion.results.surveys import SurveyFit
from jaxgeo.inversion.sequence import Findings, later_starts, solve_in_turn
from jaxgeo.inversion.trust import TRUSTS, Solution, as_joint, solve
from jaxgeo.inversion.uncertainty.posterior import Posterior
from jaxgeo.inversion.unknowns.constraints import Constraints, constraints
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.model.checks import with_laws_hung
from jaxgeo.model.layers import Model, Slot
from jaxgeo.model.parameters import substituted
from jaxgeo.surveys.gravity import GravitySurvey
from jaxgeo.surveys.survey import Survey
from jaxgeo.terms.observed import Observed

OUTLIER_INFLATION = 1.5  # a station whose noise a robust misfit raised by more than this factor is an outlier


def invert(
    model: Model,
    stations: Stations | None = None,
    gravity: ArrayLike | None = None,
    *,
    surveys: Sequence[Survey] = (),
    noise: ArrayLike | None = None,
    regional: Regional = None,
    trust: str = "auto",
    data: Sequence[Observed] = (),
    robust: bool = False,
    anomaly: str = "bouguer",
    reduction_density: float | None = None,
    tolerance: float = 1e-3,
    optimizer: Any = None,
    max_iterations: int = 60,
    progress: Callable[[Iteration], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    precision: str = "double",
) -> Inversion:
    """Find the unknown surfaces and properties of a model from surveys and picks, and score the result.

    Parameters
    ----------
    model : Model
        With unknowns in place of some of its tops, bases or properties.
    stations : Stations, optional
        Where the gravity was measured.
    gravity : array_like, optional
        The anomaly at each station, in mGal. With `noise`, `regional`, `robust`, `anomaly`, `reduction_density` and
        `tolerance` it makes one `GravitySurvey`.
    surveys : sequence of surveys, optional
        Any number of `GravitySurvey`, `GradientSurvey`, `MagneticSurvey` and `TimeSurvey`, beside that or instead.
    noise : float or array_like, optional
        Its standard deviation in mGal, for all stations or for each. By default it is estimated.
    regional : regional or list of regionals, optional
        What the model is not asked to explain, such as a `PolynomialRegional`. A list is their sum.
    trust : {"auto", "gravity", "picks"}, default "auto"
        "gravity" fits gravity and picks jointly, which assumes that the model explains all of the anomaly. "picks"
        lets the picks decide how much of each wavelength belongs to the surface. "auto" takes the joint fit unless
        the picks contradict it. Other surveys count as gravity does, and the picks may lower the weight of each.
    data : sequence of Observed, optional
        Further data of any kind.
    robust : bool, default False
        Whether to set outlying stations aside.
    anomaly : {"bouguer", "free-air"}, default "bouguer"
        As in `forward`.
    reduction_density : float, optional
        That of a Bouguer anomaly, in kg/m³. It is needed if the ground has more than 10 m of relief.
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
        The `model`, its `blind_error`, the fit to each of its `surveys`, and the `posterior`.

    Warns
    -----
    DataWarning
        Whenever the result is less than it seems, with the likely cause.

    Examples
    --------
    A basement that deepens eastward from 1,000 to 1,400 m is found from its gravity:

    >>> grid = jg.Grid((0, 8000, 0, 8000), 1000)
    >>> x, y = grid.nodes()
    >>> stations = jg.Stations(x, y, 1)
    >>> fill = jg.Layer("fill", 0, 2300)
    >>> gravity = jg.forward(jg.Model(grid, [fill, jg.Layer("rock", 1000 + x / 20, 2700)]), stations)
    >>> model = jg.Model(grid, [fill, jg.Layer("rock", jg.UnknownTop(), 2700)])
    >>> result = jg.invert(model, stations, gravity, noise=0.05)
    >>> round(float(result.model["rock"].top[4, 4]), -2)
    1200.0
    """
    if isinstance(stations, Survey | list | tuple):
        raise InputError("give a list of surveys by name, as surveys=[...]")
    if stations is not None and gravity is not None:
        settings_of_gravity: dict[str, Any] = {"noise": noise, "regional": regional, "robust": robust}
        settings_of_gravity |= {"anomaly": anomaly, "reduction_density": reduction_density, "tolerance": tolerance}
        own = GravitySurvey(stations, gravity, **settings_of_gravity)
        surveys = [own, *surveys] if isinstance(surveys, Sequence) else surveys
    elif stations is not None or gravity is not None:
        raise InputError("stations and gravity go together; give both")
    elif noise is not None or regional is not None or robust or anomaly != "bouguer" or reduction_density is not None:
        raise InputError("noise, regional, robust, anomaly and reduction_density belong to a survey; give them to each")
    given = Surveys.of(surveys, model)
    known = checked_inputs(model, given, trust, data, optimizer, max_iterations)
    most = math.ceil(max_iterations)
    by_slabs = _is_slab(optimizer)
    find_noise = any(survey.noise is None for survey in given.each)
    robust = any(survey.robust for survey in given.each)
    stepper = None if by_slabs or optimizer is None else checked_optimizer(optimizer)

    with in_precision(precision), one_blas_thread():
        first, others = given.identity()
        inputs = with_laws_hung(model), first, find_noise, given.each[0].regional, robust, optimizer, most, precision
        additions = (trust, users_functions(known, data), *others) if checkpoint is not None else ()
        checkpoints = Checkpoints.of(checkpoint, inputs, additions)
        settings = Settings(find_noise, robust, stepper, most, checkpoints, progress, unit=given.each[0].unit)

        def run(setup: Setup) -> Solution:
            return as_joint(setup, slab.iterate(setup, settings)) if by_slabs else solve(setup, settings, trust)

        may_transfer = trust != "gravity" and not by_slabs
        found = solve_in_turn(model, known, given, data, run, may_transfer)
    return _result(model, given, found, settings, by_slabs, precision)


def _result(
    model: Model, given: Surveys, found: Findings, settings: Settings, by_slabs: bool, precision: str
) -> Inversion:
    """Put the findings together, and warn of those that are less than they seem."""
    solution = found.last
    outcome = solution.outcome
    used = solution.setup.data
    inflated_noise = _final_noise(used, outcome.noise, found.residual, by_slabs)
    noise = inflated_noise / outcome.inflation
    fields = {
        "observed": given.observed,
        "predicted": found.predicted,
        "regional": given.observed - found.predicted - found.residual,
        "residual": found.residual,
        "unexplained": found.unexplained,
        "outliers": outcome.inflation > OUTLIER_INFLATION,
    }
    fits = [SurveyFit.of(used, k, fields, noise, found.wavelengths.get(k)) for k in range(len(used.each))]

    reason = _reason(found.status, settings.most, by_slabs)
    if found.status != Status.CONVERGED:
        warn(f"the inversion did not converge: it {reason}")
    elif not outcome.has_settled:
        warn("the smoothing or the densities did not settle; the last values were used")
    cautions.warn_of_fits(solution, found.residual / inflated_noise)
    wanted = unknowns(model)
    _check_bodies(found.model, wanted)

    rows = used.blocks[0].rows
    assessed_slots = [slot for slot in wanted if slot in found.assessments]
    return Inversion(
        model=found.model,
        surveys={fit.survey.name: fit for fit in fits},
        **{name: values[rows] for name, values in fields.items() if name != "observed"},
        smoothing=next((found.smoothings[slot] for slot in wanted if slot in found.smoothings), 0.0),
        noise=rms(noise[rows]),
        regional_wavelength=found.wavelengths.get(0),
        converged=found.status == Status.CONVERGED,
        reason=reason,
        history=settings.history,
        smoothings={(slot.name, slot.part): value for slot, value in found.smoothings.items()},
        diagnosis=diagnosis.patches(solution, found.residual, inflated_noise),
        posterior=Posterior(solution, settings.checkpoints, precision),
        problem=solution.problem,
        assessments={(slot.name, slot.part): found.assessments[slot] for slot in assessed_slots},
        trust="picks" if solution.problem.transfer else "gravity",
        record=Record(model, given.each[0].stations, given.observed[rows]),
    )


def checked_inputs(
    model: Model, given: Surveys, trust: str, data: Sequence[Observed], optimizer: Any, max_iterations: int
) -> Constraints:
    """Refuse, or warn of, all that can be told without solving."""
    check_choice("trust", trust, TRUSTS)
    check_positive("max_iterations", max_iterations)
    wanted = unknowns(model)
    is_smoothing_stated = any(unknown.smoothing is not None for unknown in wanted.values())
    if is_smoothing_stated and all(survey.noise is None for survey in given.each):
        raise InputError("a smoothing weighs roughness against the noise, so state the noise too")
    if not isinstance(data, Sequence) or not all(isinstance(one, Observed) for one in data):
        raise InputError(f"data must be a list of Observed, not {data!r}")
    known = constraints(model)
    if _is_slab(optimizer):
        _check_slabs(known, given, trust, data)
    later_starts(wanted)
    extremes = substituted(known.model, {one.slot: one.extremes() for one in known.corrections})
    for survey in given.each:
        survey.check(extremes)
        if "elevation" in survey.coordinates:
            cautions.warn_of_buried_stations(known.model, survey.stations)
    return known


def _is_slab(optimizer: Any) -> bool:
    return isinstance(optimizer, str) and optimizer == "slab"


def _final_noise(data: Surveys, noise: Host, left: Host, by_slabs: bool) -> Host:
    """Without the surveys' weights. Where the fit did not estimate an unstated noise, it is the residual."""
    noise = noise / data.discounts
    for block in data.blocks:
        survey = data.each[block.survey]
        if survey.noise is None and (by_slabs or block.survey in data.distrusted):
            noise[block.rows] = max(rms(left[block.rows]), survey.tolerance)
    return noise


def _check_slabs(known: Constraints, given: Surveys, trust: str, data: Sequence[Observed]) -> None:
    if not given.is_gravity:
        raise InputError("the slab iteration takes one survey of gravity; leave out the optimizer")
    robust = given.each[0].robust
    tops = [contact.unknown for contact in known.contacts]
    if robust or data or any(top.norm != "quadratic" or top.terms or top.prior for top in tops):
        raise InputError("the slab iteration has no robust misfit and no prior; leave out robust, data, norm and terms")
    if trust == "picks":
        raise InputError("the slab iteration always trusts the gravity; leave out trust, or the optimizer")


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
            raise InputError(f"the data leave no thickness to {body.name!r}; check its properties against its host's")
