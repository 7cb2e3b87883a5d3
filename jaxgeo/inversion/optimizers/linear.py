"""The objective near one set of parameters: its value and gradient, and solves with its Hessian.

These are the two large programs of an inversion. Everything else is built from calls to them.
"""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, in_any_copy, to_device
from jaxgeo._lockstep import batchable
from jaxgeo._programs import cached_jit, returnable
from jaxgeo._threads import two_at_a_time
from jaxgeo.inversion.objective import Objective, curvature, energy
from jaxgeo.inversion.optimizers.preconditioner import SMALL_SYSTEM
from jaxgeo.inversion.unknowns.limits import Freedom, allowed
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.cg import Status, conjugate_gradients

TOLERANCE = 0.02  # of each CG solve; the outer iteration corrects the rest
TIGHTER = 0.1  # of a tolerance, where CG is apt to pause
WARM_TOLERANCE = 0.15  # of the correction to a guess, which the next iteration corrects again
MAX_CG_ITERATIONS = 400
KEPT_VALUES = 8_000_000  # in the residuals that CG keeps; twice as many are stored, in float32
KEPT_WITH_LONG_WAVES = 128  # residuals; most such solves are short, and would not repay clearing more room
CREASE = 2.5  # a step is solved again if the limits cut more than this many times its tolerance off it
MAX_TRIALS = 9
SHORTENING = 0.4  # of the step, from one trial to the next
SUFFICIENT = 0.1  # the share of its promised gain at which a trial is accepted


@returnable
class Point(NamedTuple):
    """Parameters, with the objective and its gradients there."""

    parameters: Parameters
    value: Any
    gradient: Any  # of the whole objective, with respect to the maps
    survey_gradient: Parameters
    data_gradient: Parameters  # whatever the data's weight
    difference: Any  # the survey's data less the model's field, over the noise
    freedom: Freedom  # what the limits let move downhill


class Load(NamedTuple):
    """What a linear solve answers to. Build one with `unloaded`, and replace what differs."""

    force: Any  # on the maps
    scalars: Any  # a change of the scalars
    observed: Any  # a change of the survey's data, over the noise
    start: Any  # a guess of the answer
    diagonal: Any  # added to the Hessian
    rounds: Any  # 1 solves once; more also revise which nodes rest on a limit, and solve again; 0 keeps the guess
    data_weight: Any  # 1, or 0 for the answer that the survey and the priors alone would give
    tolerance: Any  # the error that may be left, as a share of the correction to the guess
    enough: Any  # or as a share of the guess itself, if that is more


@returnable
class Response(NamedTuple):
    """The answer to a `Load`."""

    change: Parameters
    unbalanced: Any  # the force on the free nodes that the solve left
    field: Any  # that the change adds, over the noise
    survey_force: Parameters  # the survey's Hessian times the change
    data_force: Parameters  # likewise for the data, whatever their weight
    free: Any  # the nodes that neither rested on a limit nor were stopped at one
    iterations: Any
    is_unsolved: Any  # whether CG broke down before it had moved at all


def unloaded(point: Point) -> Load:
    """No force and no guess, for one solve to the usual tolerance."""
    nothing = jnp.zeros_like(point.gradient)
    scalars = jnp.zeros_like(point.parameters.scalars)
    return Load(
        force=nothing,
        scalars=scalars,
        observed=jnp.zeros_like(point.difference),
        start=nothing,
        diagonal=nothing,
        rounds=to_device(1),
        data_weight=to_device(1.0),
        tolerance=to_device(TOLERANCE),
        enough=to_device(0.0),
    )


def warm(point: Point, guess: Array, tolerance: float = WARM_TOLERANCE) -> Load:
    """No load yet, for a solve that starts from the last iteration's answer."""
    return unloaded(point)._replace(start=guess, tolerance=to_device(tolerance))


def evaluate(objective: Objective, parameters: Parameters) -> Point:
    """The point at the nearest parameters that keep to the limits."""
    return search(
        objective, parameters, jnp.zeros_like(parameters.maps), _blank(objective, parameters), to_device(False)
    )[0]


def reevaluate(objective: Objective, point: Point) -> Point:
    """The same point of an objective that has changed, but not in its surveys or limits. That spares their fields."""
    survey = point.difference, point.survey_gradient
    return search(objective, point.parameters, jnp.zeros_like(point.gradient), survey, to_device(True))[0]


@cached_jit
def with_greater_noise(point: Point, factor: Array) -> Point:
    """For `reevaluate`, once the noise of every value has grown by one factor. Only the surveys' parts are changed."""
    gradient = jax.tree.map(lambda part: part / factor**2, point.survey_gradient)
    return point._replace(difference=point.difference / factor, survey_gradient=gradient)


def _blank(objective: Objective, parameters: Parameters) -> tuple[Array, Parameters]:
    return objective.survey.noise if objective.survey else to_device(np.zeros(0)), parameters


@batchable
def search(
    objective: Objective, origin: Parameters, move: Array, survey: tuple[Array, Parameters], is_current: Array
) -> tuple[Point, Array, Array]:
    """The best point along a move that is cut off at the limits, the objective's fall to it, and the promised fall.

    The promise is what the whole move would gain if it led to the minimum of a quadratic. `survey` is a point's
    `difference` and `survey_gradient`. If they are current at the origin, they are not computed again.
    """

    def attempt(state: tuple[Array, Array, Array, Point, Array]) -> tuple[Array, Array, Array, Point, Array]:
        trial, first_value, promise, best, _ = state
        length = jnp.where(trial == 0, 0, SHORTENING ** (trial - 1)).astype(move.dtype)
        parameters = origin._replace(maps=objective.limits.project(origin.maps + length * move, jnp))
        is_stale = in_any_copy(~is_current | (trial > 0))
        fit = lax.cond(is_stale, lambda: _survey_fit(objective, parameters), lambda: survey)
        point = _point(objective, parameters, *fit)
        first_value = jnp.where(trial == 0, point.value, first_value)
        promise = jnp.where(trial == 0, -0.5 * jnp.sum(point.gradient * move), promise)
        is_better = (trial == 0) | (point.value < best.value)
        best = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), point, best)
        gain = first_value - best.value
        is_enough = (gain > 0) & (~is_better | (gain > SUFFICIENT * length * promise))
        return trial + 1, first_value, promise, best, is_enough | ~jnp.any(move != 0)

    def goes_on(state: tuple[Array, Array, Array, Point, Array]) -> Array:
        return ~state[-1] & (state[0] <= MAX_TRIALS)

    zero = jnp.zeros((), move.dtype)
    blank = Point(origin, zero, move, origin, origin, survey[0], objective.limits.unfixed(jnp))
    _, first_value, promise, best, _ = lax.while_loop(
        goes_on, attempt, (jnp.array(0), zero, zero, blank, jnp.array(False))
    )
    return best, first_value - best.value, promise


def _survey_fit(objective: Objective, parameters: Parameters) -> tuple[Array, Parameters]:
    """The whitened difference, and the gradient of its misfit."""
    if not objective.survey:
        return jnp.zeros(0, parameters.maps.dtype), jax.tree.map(jnp.zeros_like, parameters)
    difference, transposed = jax.vjp(objective.survey.difference, parameters)
    return difference, transposed(objective.survey.regional.force(difference))[0]


def _point(objective: Objective, parameters: Parameters, difference: Array, survey_gradient: Parameters) -> Point:
    survey = objective.survey.regional.misfit(difference) if objective.survey else 0
    prior, prior_gradient = jax.value_and_grad(energy, 1)(objective.priors, parameters)
    data, data_gradient = jax.value_and_grad(energy, 1)(objective.data, parameters)
    value = survey + prior + objective.data_weight * data
    gradient = survey_gradient.maps + prior_gradient.maps + objective.data_weight * data_gradient.maps
    freedom = objective.limits.freedom(parameters.maps, gradient, jnp)
    return Point(parameters, value, gradient, survey_gradient, data_gradient, difference, freedom)


def solve_load(
    objective: Objective, parameters: Parameters, freedom: Freedom, load: Load, reorthogonalize: bool = True
) -> Response:
    """The change of the free nodes that balances a load, by CG on the Gauss-Newton Hessian."""
    maps = parameters.maps
    survey = objective.survey
    data_weight = objective.data_weight * load.data_weight
    still = jnp.zeros_like(parameters.scalars)
    nothing = jax.tree.map(jnp.zeros_like, parameters)
    no_effort = jnp.array(0), jnp.array(False)
    of_surveys = survey.linearized(parameters) if survey else lambda *_: (load.observed, nothing)
    priors = curvature(objective.priors, parameters)
    data = curvature(objective.data, parameters)

    def forces(change: Parameters, observed: Any = 0.0) -> tuple[Array, Array, Parameters, Parameters]:
        field, of_survey = of_surveys(change, observed)
        of_data = data(change)
        total = of_survey.maps + priors(change).maps + data_weight * of_data.maps
        return total + load.diagonal * change.maps, field, of_survey, of_data

    def response(move: Array, freedom: Freedom) -> tuple[Response, Array]:
        """Also the force that is left on all nodes, whether they are free or not."""
        change = Parameters(move, load.scalars)
        total, field, of_survey, of_data = forces(change, load.observed)
        force = load.force - total
        return Response(change, _allowed(freedom, force), field, of_survey, of_data, freedom.free, *no_effort), force

    if not len(maps):
        return response(load.start, freedom)[0]
    row_sums = data_weight * data(Parameters(jnp.ones_like(maps), still)).maps
    precondition = objective.preconditioner.at(
        objective, parameters, freedom.free, row_sums, jnp.maximum(load.diagonal, 0)
    )
    tolerance = load.tolerance * _tightening(maps.size, bool(survey), reorthogonalize)

    def improve(state: tuple[Array, Response, Freedom]) -> tuple[Array, Response, Freedom]:
        """Cutting a move off at the limits leaves creases. So stop the nodes that overshoot, and solve again.

        When none does, release those that the new shape pulls off their limit. That is an active-set method.
        """
        rounds, last, freedom = state
        correction, report = conjugate_gradients(
            lambda direction: _allowed(freedom, forces(Parameters(direction, still))[0]),
            last.unbalanced,
            lambda residual: _allowed(freedom, precondition(residual)),
            tolerance,
            MAX_CG_ITERATIONS,
            jnp.abs(last.change.maps).max() * jnp.where(rounds < load.rounds, 1, load.enough / tolerance),
            _kept_residuals(maps.size) if survey and reorthogonalize else 0,
        )
        move = last.change.maps + correction
        overshoot = maps + move - objective.limits.project(maps + move, jnp)
        is_guess = rounds > load.rounds
        may_revise = ~is_guess & (rounds > 1)
        is_creased = may_revise & (jnp.abs(overshoot).max() > CREASE * load.tolerance * jnp.abs(move).max())
        overshoot *= is_creased
        move -= overshoot
        held = freedom.without(overshoot != 0)
        now, force = response(move, held)
        left = held.releasing(objective.limits.pulled_off(maps + move, force) & may_revise & ~is_creased)
        now = now._replace(
            unbalanced=_allowed(left, force),
            iterations=last.iterations + report.iterations,
            is_unsolved=(report.status == Status.BREAKDOWN) & jnp.all(correction == 0),
        )
        goes_on = is_guess | is_creased | jnp.any(left.free != held.free)
        return goes_on * (rounds - 1), now, left

    # The first round has nothing to solve, and only weighs the guess. That way the forces are compiled once less.
    guess = Parameters(_allowed(freedom, load.start), load.scalars)
    unweighed = Response(guess, jnp.zeros_like(maps), load.observed, guess, guess, freedom.free, *no_effort)
    return lax.while_loop(lambda state: state[0] > 0, improve, (load.rounds + 1, unweighed, freedom))[1]


def _tightening(unknowns: int, has_survey: bool, reorthogonalize: bool) -> float:
    """CG pauses before it finds the shapes that a survey barely sees, and may seem done, above all in a small system.

    Residuals that have lost their orthogonality make the pauses longer, and rounding then decides where CG stops.
    """
    share = min(max(unknowns / SMALL_SYSTEM, TIGHTER), 1)
    if reorthogonalize:
        return share
    return TIGHTER**2 if has_survey else share**2


def _kept_residuals(unknowns: int) -> int:
    most = MAX_CG_ITERATIONS if unknowns < SMALL_SYSTEM else KEPT_WITH_LONG_WAVES
    return min(KEPT_VALUES // unknowns, most)


def _allowed(freedom: Freedom, move: Array) -> Array:
    return allowed(freedom.projector.astype(move.dtype), move)


respond = batchable(solve_load)


def respond_to_each(objective: Objective, point: Point, loads: Sequence[Load]) -> list[Response]:
    """From the host the solves run two at a time. Inside a program they are a loop, so that one is compiled."""
    solve = partial(respond, objective, point.parameters, point.freedom)
    if len(loads) == 1:
        return [solve(loads[0])]
    if isinstance(point.value, jax.core.Tracer):
        responses = lax.map(solve, stacked(loads))
        return [jax.tree.map(itemgetter(k), responses) for k in range(len(loads))]
    return two_at_a_time(lambda load: jax.block_until_ready(solve(load)), loads)


def stacked(trees: Sequence[Any]) -> Any:
    """Several like pytrees as one, whose arrays have a new first axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
