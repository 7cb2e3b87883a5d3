"""A whole inversion as a pure function. JAX does not differentiate its iterations, but uses `derivatives`."""

import dataclasses
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, pytree
from jaxgeo.errors import InputError, check_positive
from jaxgeo.inversion.derivatives import Minimum
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.optimizers.calibration import Calibration
from jaxgeo.inversion.optimizers.gauss_newton import State, Status, first_state, newton_step, take_step
from jaxgeo.inversion.optimizers.line_search import Point, evaluate
from jaxgeo.inversion.problem import Problem
from jaxgeo.model.layers import Model
from jaxgeo.model.parameters import Parameters


@pytree
class Fit:
    """What `fit` found.

    Attributes
    ----------
    model : Model
        With JAX arrays in place of the unknowns.
    status : Array
        0 if it converged, 1 if it reached the limit of iterations, and 2 if it stalled.
    iterations : Array
        The number of Gauss-Newton iterations.
    """

    model: Model
    status: Array
    iterations: Array

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED

    def __repr__(self) -> str:
        return f"<Fit of status {self.status}, after {self.iterations} iterations>"


def fit(problem: Problem, *, max_iterations: int = 60) -> Fit:
    """Solve an inversion whose weights are given, as a pure function for `jit`, `vmap` and `grad`.

    It starts from the solution that `invert` found, keeps the limits, and warns of nothing. The smoothing,
    the noise and the gains are not chosen anew. In derivatives, nodes that rest on a limit stay there. Call it in the
    precision in which `invert` ran. Second derivatives are not available.

    A surface without a `max_depth` has a limit too: the greatest depth for which `invert` prepared its fields.

    Of several stages it solves the last. The problem of the slab iteration stalls, unless it is given a smoothing.

    Parameters
    ----------
    problem : Problem
        The `problem` of an inversion's result, perhaps changed by its `replace`. That may also move its stations and
        its picks, and the derivatives then include those with respect to their places.
    max_iterations : int, default 60
        The most Gauss-Newton iterations.

    Returns
    -------
    Fit
        The `model`, and the `status` and number of `iterations`. Derivatives are NaN if their solves do not converge.

    Examples
    --------
    >>> def top(gravity):
    ...     return fit(result.problem.replace(gravity=gravity)).model["basement"].top
    >>> tops = jax.vmap(top)(noisy_copies)  # doctest: +SKIP
    """
    if not isinstance(problem, Problem):
        raise InputError(f"fit takes the problem of an inversion, result.problem, not {type(problem).__name__}")
    problem.check_precision()
    return _fit(problem, math.ceil(check_positive("max_iterations", max_iterations)))


@partial(jax.jit, static_argnames="max_iterations")
def _fit(problem: Problem, max_iterations: int) -> Fit:
    parameters, status, iterations = _minimum(problem.objective, problem.calibration, problem.start, max_iterations)
    parameters = parameters._replace(maps=problem.objective.margin.crop(parameters.maps))
    if problem.transfer:
        gridding = problem.transfer.objective(parameters.maps)
        held = dataclasses.replace(problem.calibration, chosen=())
        start = parameters._replace(maps=problem.transfer.start)
        final, later_status, more = _minimum(gridding, held, start, max_iterations)
        parameters = parameters._replace(maps=final.maps)
        status = jnp.maximum(status, later_status)
        iterations = iterations + more
    model = problem.template.model(parameters._replace(maps=problem.tied(parameters.maps)))
    return Fit(model, status, iterations)


def _descended(
    objective: Objective, calibration: Calibration, start: Parameters, most: int
) -> tuple[Point, State, Array]:
    def iterate(carry: tuple[Point, State, Array]) -> tuple[Point, State, Array]:
        point, state, count = carry
        step, state = newton_step(objective, calibration, point, state, exact=True)
        return *take_step(objective, calibration, point, step, state), count + 1

    def goes_on(carry: tuple[Point, State, Array]) -> Array:
        return (carry[1].status == Status.ITERATION_LIMIT) & (carry[2] < most)

    return lax.while_loop(goes_on, iterate, (evaluate(objective, start), first_state(calibration, start), jnp.array(0)))


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _minimum(objective: Objective, calibration: Calibration, start: Parameters, most: int) -> tuple[Any, Array, Array]:
    point, state, count = _descended(objective, calibration, start, most)
    return point.parameters, state.status, count


@_minimum.defjvp
def _minimum_with_change(most: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    objective, calibration, start = primals
    of_objective, _, of_start = tangents
    point, state, count = _descended(objective, calibration, start, most)
    change = Minimum(objective, calibration, point, state.guesses).change(of_objective, of_start.scalars)
    no_change = np.zeros((), jax.dtypes.float0)
    return (point.parameters, state.status, count), (change, no_change, no_change)
