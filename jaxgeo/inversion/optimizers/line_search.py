"""The objective's value and gradients, at one point or at the best point along a move.

The search backtracks: it shortens the move until that gains a share of what it promised. Evaluating one point is a
search with no move, so that one compiled program serves both.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, in_any_copy, to_device
from jaxgeo._lockstep import batchable
from jaxgeo._programs import cached_jit, returnable
from jaxgeo.inversion.objective import Objective, energy
from jaxgeo.inversion.unknowns.limits import Freedom
from jaxgeo.model.parameters import Parameters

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
