"""One projected Gauss-Newton iteration, as a pure function.

It solves for a step of the maps, moves the scalars so that their conditions hold at the end of that step, and
searches along it. A step that falls short of its promise damps the next, after Levenberg and Marquardt. Once steps
are small, the survey's second derivative joins the Hessian, which makes them Newton steps.
"""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, to_device
from jaxgeo._programs import cached_jit, returnable
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration, Strides, calibrated, combined, unit_loads
from jaxgeo.inversion.optimizers.line_search import Point, search
from jaxgeo.inversion.optimizers.linear import Response, respond_to_each, unloaded
from jaxgeo.model.parameters import Parameters

TOLERANCE = 2e-5  # converged is a step that moves no node by more than this share of its map's range
APPARENT_TOLERANCE = 1e-4  # or of an apparent surface, whose short waves the gains and the picks then damp
SCALAR_TOLERANCE = 0.02  # and no scalar by more than this, in metres or kg/m³
POOR = 0.25  # a step that gains less than this share of its promise damps the next
GOOD = 0.6  # and one that gains more frees it
MAX_FAILURES = 4  # steps in a row that gain nothing
UNMEASURABLE = 0.5  # a gain below this is less than 1 in χ², which the noise cannot tell apart
NEAR = 0.1  # of the objective: a step that promises less starts near the minimum
EXACT_TOLERANCE = 0.01  # of CG in a Newton step, and in the update of a sensitivity, on which the final scalars depend
FIRST_TOLERANCE = 0.002  # one long solve finds a sensitivity's broad shapes, which short ones only inch to
KNOWN_SENSITIVITY = 0.001  # of its largest entry: a sensitivity that is this near needs no more correcting
RELEASE = 4.0  # a good step divides the damping by this
ROUNDS = 3  # the most solves for one step, to find the nodes that rest on a limit
EXACT_ROUNDS = 7  # and for a Newton step
OVERPROMISE = 10  # a negligible gain shows that a fit is quiet only if at most this many times as much was promised


class Status(enum.IntEnum):
    """How a fit ended. A greater value is a worse end."""

    CONVERGED = 0
    ITERATION_LIMIT = 1  # which is also the status while it goes on
    STALLED = 2


@returnable
class State(NamedTuple):
    """What one iteration hands to the next, besides the point."""

    damping: Any  # at each node, in 1/m²
    failures: Any
    guesses: Any  # see `sensitivities`
    last_shifts: Any  # see `Strides`
    longest_shifts: Any
    gain: Any  # the fall of the objective in the last step
    promise: Any  # and the fall that was expected
    status: Any


def first_state(calibration: Calibration, parameters: Parameters) -> State:
    """That before any step has been taken."""
    count = len(calibration.chosen)
    return State(
        damping=to_device(np.zeros(parameters.maps.shape)),
        failures=to_device(0),
        guesses=to_device(np.zeros((2, count, *parameters.maps.shape))),
        last_shifts=to_device(np.zeros(count)),
        longest_shifts=to_device(np.full(count, np.inf)),
        gain=to_device(np.inf),
        promise=to_device(np.inf),
        status=to_device(int(Status.ITERATION_LIMIT)),
    )


def unrestrained(state: State) -> State:
    """For a changed objective, to which the damping, the scalars' strides and the last promise do not apply."""
    nothing = np.zeros(state.last_shifts.shape)
    return state._replace(
        damping=to_device(np.zeros(state.damping.shape)),
        last_shifts=to_device(nothing),
        longest_shifts=to_device(nothing + np.inf),
        promise=to_device(np.inf),
    )


def is_near_minimum(last_promise: Any, value: Any) -> Any:
    """Whether the last step promised little of the objective's value."""
    return abs(last_promise) < NEAR * abs(value) + UNMEASURABLE


def newton_step(
    objective: Objective, calibration: Calibration, point: Point, state: State, exact: bool = False
) -> tuple[Response, State]:
    """The step to the minimum of the local quadratic. If `exact`, that has the survey's second derivative too."""
    second_order = jnp.zeros_like(point.gradient)
    if exact and objective.survey and objective.priors:
        second_order = _second_order(objective, point, state.promise)
    force, diagonal, rounds = _load(point.gradient, second_order, state, to_device(EXACT_ROUNDS if exact else ROUNDS))
    load = unloaded(point)._replace(force=force, diagonal=diagonal, rounds=rounds)
    units = unit_loads(objective, calibration, point, state.guesses)
    if exact:
        load = load._replace(tolerance=to_device(EXACT_TOLERANCE))
        tolerance, enough, of_held = _sensitivity_settings(state.last_shifts, diagonal, objective.data_weight)
        units = [unit._replace(tolerance=tolerance, enough=enough) for unit in units]
        held = len(calibration.chosen)
        units[:held] = [unit._replace(diagonal=of_held) for unit in units[:held]]
    step, *responses = respond_to_each(objective, point, [load, *units])
    if not responses:
        return step, state
    found = combined(objective, calibration, responses)
    guesses = jnp.stack([found.held.change.maps, found.unheld.maps])
    step, strides = calibrated(calibration, point, step, found, Strides(state.last_shifts, state.longest_shifts))
    return step, state._replace(guesses=guesses, last_shifts=strides.last, longest_shifts=strides.longest)


def take_step(
    objective: Objective, calibration: Calibration, point: Point, step: Response, state: State
) -> tuple[Point, State]:
    """Search along the step, and judge how it went."""
    origin = with_new_scalars(calibration, point.parameters, step)
    survey = point.difference, point.survey_gradient
    is_current = to_device(not origin.corrections.size)  # a mean depth changes only the priors
    reached, gain, promise = search(objective, origin, step.change.maps, survey, is_current)
    return reached, _judged(objective, reached, step, state._replace(gain=gain, promise=promise))


@cached_jit
def _sensitivity_settings(last_shifts: Array, diagonal: Array, data_weight: Array) -> tuple[Array, Array, Array]:
    """A load's `tolerance` and `enough`, and its `diagonal` while the data hold the maps.

    The first solve is long, and later ones only update it. The maps follow a scalar with the step's own Hessian. But
    where the data have no weight, that same solve defines the scalar's condition, which the diagonal must not change.
    """
    is_first = jnp.all(last_shifts == 0)
    tolerance = jnp.where(is_first, FIRST_TOLERANCE, EXACT_TOLERANCE)
    enough = jnp.where(is_first, 0.0, KNOWN_SENSITIVITY)
    return tolerance.astype(last_shifts.dtype), enough.astype(last_shifts.dtype), data_weight * diagonal


@cached_jit
def _second_order(objective: Objective, point: Point, last_promise: Array) -> Array:
    """It is left out far from the minimum.

    Where it is negative it can cancel the rest of the Hessian, and the step then goes far astray. So that part waits
    until little is left to gain, and it never counts in the margin, which little holds.
    """
    margin = objective.margin
    is_inner = margin.widen(np.ones(margin.inner.shape, bool), mode="constant")
    curvature = objective.survey.second_order(point.parameters, point.difference)
    may_be_negative = is_inner & (jnp.abs(last_promise) < UNMEASURABLE)
    curvature = jnp.where(may_be_negative, curvature, jnp.maximum(curvature, 0))
    return jnp.where(is_near_minimum(last_promise, point.value), curvature, 0)


@cached_jit
def _load(gradient: Array, second_order: Array, state: State, rounds: Array) -> tuple[Array, Array, Array]:
    """After a step that failed, the next is the plainest: one solve, with a Hessian that is surely positive."""
    failed = state.failures > 0
    diagonal = state.damping + jnp.where(failed, jnp.maximum(second_order, 0), second_order)
    return -gradient, diagonal, jnp.where(failed, 1, rounds)


@cached_jit
def with_new_scalars(calibration: Calibration, parameters: Parameters, step: Response) -> Parameters:
    """With the step's change of the scalars, kept within their bounds. The maps stay."""
    scalars = jnp.clip(parameters.scalars + step.change.scalars, calibration.lower, calibration.upper)
    return Parameters(parameters.maps, scalars)


@cached_jit
def _judged(objective: Objective, point: Point, step: Response, state: State) -> State:
    maps = point.parameters.maps
    move = step.change.maps
    gain = state.gain
    promise = jnp.abs(state.promise)
    is_small = jnp.all(jnp.abs(step.change.corrections) <= SCALAR_TOLERANCE)
    if len(maps):
        ranges = jnp.ptp(maps, axis=(1, 2), keepdims=True) + 1
        is_apparent = objective.data_weight == 0
        tolerance = jnp.where(is_apparent, APPARENT_TOLERANCE, TOLERANCE)
        inner = objective.margin.crop(move)
        # The picks set the level of the result anew, so that of an apparent surface need not come to rest.
        inner -= is_apparent * inner.mean(axis=(1, 2), keepdims=True)
        is_small &= jnp.all(jnp.abs(inner) <= tolerance * ranges)
    failures = jnp.where((gain > 0) | (len(maps) == 0), 0, state.failures + 1)
    # Where rounding or a kink hides every gain, what was promised decides whether anything is left to find.
    # A step that could not be solved promises nothing either, but that is no sign of a minimum.
    is_spent = (promise < UNMEASURABLE) & ~step.is_unsolved
    ending = jnp.where(is_spent, Status.CONVERGED, Status.STALLED)
    status = jnp.where(failures >= MAX_FAILURES, ending, Status.ITERATION_LIMIT)
    status = jnp.where(is_small & is_spent, Status.CONVERGED, status)

    # This doubles the Hessian along the step. It is put where the step was long, so that the rest stays free.
    halving = 2 * promise * move**2 / jnp.maximum(jnp.sum(move**4), jnp.finfo(move.dtype).tiny)
    damping = jnp.where(gain <= POOR * promise, 2 * state.damping + 2 * halving, state.damping)
    damping = jnp.where(gain > GOOD * promise, damping / RELEASE, damping)
    return state._replace(damping=damping, failures=failures, status=status.astype(state.status.dtype))
