"""One projected Gauss-Newton iteration, as a pure function.

It solves for a step of the maps, moves the scalars so that their conditions hold at the end of that step, and
searches along it. A step that falls short of its promise damps the next, after Levenberg and Marquardt. Once steps
are small, the survey's second derivative joins the Hessian, which makes them Newton steps.
"""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxgeo._arrays import Array, put
from jaxgeo._programs import kept, returnable
from jaxgeo.inversion.calibration import Calibration, calibrated, sensitivities
from jaxgeo.inversion.linear import Point, Response, respond, search, unloaded
from jaxgeo.inversion.objective import Objective
from jaxgeo.model.parameters import Parameters

TOLERANCE = 2e-5  # converged is a step that moves no node by more than this share of its map's range
SCALAR_TOLERANCE = 0.02  # and no scalar by more than this, in metres or kg/m³
POOR, GOOD = 0.25, 0.6  # shares of its promise below which a step damps the next, and above which it frees it
MAX_FAILURES = 4  # steps in a row that gain nothing
UNMEASURABLE = 0.5  # a gain below this is less than 1 in χ², which the noise cannot tell apart
ROUNDS = 3  # solves for one step, if it overshoots the limits


class Status(enum.IntEnum):
    CONVERGED = 0
    ITERATION_LIMIT = 1  # which is also the status while it goes on
    STALLED = 2


@returnable
class State(NamedTuple):
    """What one iteration hands to the next, besides the point."""

    damping: Any  # in 1/m²
    failures: Any
    guesses: Any  # see `sensitivities`
    gain: Any  # the fall of the objective in the last step
    promise: Any  # and the fall that was expected
    status: Any


def first_state(calibration: Calibration, parameters: Parameters) -> State:
    guesses = jnp.zeros((2, len(calibration.chosen), *parameters.maps.shape), parameters.maps.dtype)
    return State(put(0.0), put(0), guesses, put(float("inf")), put(float("inf")), put(int(Status.ITERATION_LIMIT)))


def newton_step(
    objective: Objective, calibration: Calibration, point: Point, state: State, exact: bool = False
) -> tuple[Response, State]:
    """The step to the minimum of the local quadratic. If `exact`, that has the survey's second derivative too."""
    second_order = jnp.zeros_like(point.gradient)
    if exact and objective.survey and objective.priors:
        second_order = _second_order(objective.survey, point.parameters, point.difference)
    force, diagonal, rounds = _load(point.gradient, second_order, state)
    load = unloaded(point)._replace(force=force, diagonal=diagonal, rounds=rounds)
    step = respond(objective, point.parameters, point.freedom, load)
    if not calibration.chosen:
        return step, state
    found = sensitivities(objective, calibration, point, state.guesses)
    guesses = jnp.stack([found.held.change.maps, found.unheld.maps])
    return calibrated(calibration, point, step, found), state._replace(guesses=guesses)


def take_step(
    objective: Objective, calibration: Calibration, point: Point, step: Response, state: State
) -> tuple[Point, State]:
    """Search along the step, and judge how it went."""
    reached, gain, promise = search(objective, with_new_scalars(calibration, point.parameters, step), step.change.maps)
    return reached, _judged(objective, reached, step, state._replace(gain=gain, promise=promise))


@kept
def _second_order(survey: Any, parameters: Parameters, difference: Array) -> Array:
    return survey.second_order(parameters, difference)


@kept
def _load(gradient: Array, second_order: Array, state: State) -> tuple[Array, Array, Array]:
    """After a step that failed, the next is the plainest: one solve, with a Hessian that is surely positive."""
    failed = state.failures > 0
    diagonal = state.damping + jnp.where(failed, jnp.maximum(second_order, 0), second_order)
    return -gradient, diagonal, jnp.where(failed, 1, ROUNDS).astype(state.failures.dtype)


@kept
def with_new_scalars(calibration: Calibration, parameters: Parameters, step: Response) -> Parameters:
    scalars = jnp.clip(parameters.scalars + step.change.scalars, calibration.lower, calibration.upper)
    return Parameters(parameters.maps, scalars)


@kept
def _judged(objective: Objective, point: Point, step: Response, state: State) -> State:
    maps, move = point.parameters.maps, step.change.maps
    gain, promise = state.gain, jnp.abs(state.promise)
    is_small = jnp.all(jnp.abs(step.change.corrections) <= SCALAR_TOLERANCE)
    if len(maps):
        ranges = jnp.ptp(maps, axis=(1, 2), keepdims=True) + 1
        is_small &= jnp.all(jnp.abs(objective.margin.crop(move)) <= TOLERANCE * ranges)
    failures = jnp.where((gain > 0) | (len(maps) == 0), 0, state.failures + 1)
    # Where rounding or a kink hides every gain, what was promised decides whether anything is left to find.
    ending = jnp.where(promise < UNMEASURABLE, Status.CONVERGED, Status.STALLED)
    status = jnp.where(failures >= MAX_FAILURES, ending, Status.ITERATION_LIMIT)
    status = jnp.where(is_small & (promise < UNMEASURABLE), Status.CONVERGED, status)

    halving = 2 * promise / jnp.maximum(jnp.sum(move**2), jnp.finfo(move.dtype).tiny)  # the Hessian along the step
    damping = jnp.where(gain <= POOR * promise, jnp.maximum(4 * state.damping, halving), state.damping)
    damping = jnp.where(gain > GOOD * promise, damping / 10, damping)
    return state._replace(damping=damping, failures=failures, status=status.astype(state.status.dtype))
