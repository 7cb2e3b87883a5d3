"""A whole inversion as a pure function, with implicit derivatives.

At the solution the free nodes make the objective stationary, and the chosen scalars meet their conditions. A change
of the problem upsets these equations, and the change of the solution that restores them takes a few linear solves.
"""

import dataclasses
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, einsum, pytree
from jaxgeo.errors import InputError, check_positive
from jaxgeo.inversion.objective import Objective, curvature, energy
from jaxgeo.inversion.optimizers.calibration import Calibration, conditions, sensitivities
from jaxgeo.inversion.optimizers.gauss_newton import State, Status, first_state, newton_step, take_step
from jaxgeo.inversion.optimizers.linear import Point, evaluate
from jaxgeo.inversion.problem import Problem
from jaxgeo.inversion.unknowns.limits import allowed
from jaxgeo.model.layers import Model
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.cg import conjugate_gradients

DERIVATIVE_TOLERANCE, DERIVATIVE_ITERATIONS = 1e-5, 2000  # of CG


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
        status, iterations = jnp.maximum(status, later_status), iterations + more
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
    point, state, count = _descended(objective, calibration, start, most)
    parameters, chosen = point.parameters, np.array(calibration.chosen, int)
    projector = point.freedom.projector.astype(parameters.maps.dtype)
    found = sensitivities(objective, calibration, point, state.guesses) if chosen.size else None

    def equations(objective: Objective, parameters: Parameters) -> tuple[Array, Array]:
        nothing = jax.tree.map(jnp.zeros_like, parameters)
        survey = jax.grad(objective.survey)(parameters) if objective.survey else nothing
        data = jax.grad(energy, 1)(objective.data, parameters)
        gradient = survey.maps + jax.grad(energy, 1)(objective.priors, parameters).maps
        gradient += objective.data_weight * data.maps
        return allowed(projector, gradient), conditions(found, survey, data) if found else parameters.scalars[:0]

    by_parameters = jax.linearize(partial(equations, objective), parameters)[1]
    still = jnp.zeros_like(parameters.scalars)
    # The scalars that are not chosen are inputs like any other.
    is_chosen = np.isin(np.arange(still.size), chosen)
    given = Parameters(jnp.zeros_like(parameters.maps), jnp.where(is_chosen, 0, tangents[2].scalars))
    upset, imbalance = jax.jvp(equations, (objective, parameters), (tangents[0], given))[1]

    def balancing(force: Array) -> Array:
        if not force.size:
            return force
        row_sums = curvature(objective.data, parameters)(Parameters(jnp.ones_like(parameters.maps), still)).maps
        inverse = objective.preconditioner.at(
            objective, parameters, point.freedom.free, objective.data_weight * row_sums, jnp.zeros(len(force))
        )

        def solve(hessian: Any, force: Array) -> Array:
            move, report = conjugate_gradients(
                hessian,
                allowed(projector, force),
                lambda residual: allowed(projector, inverse(residual)),
                DERIVATIVE_TOLERANCE,
                DERIVATIVE_ITERATIONS,
            )
            return jnp.where(report.converged, move, jnp.nan)

        def hessian(move: Array) -> Array:
            return by_parameters(Parameters(allowed(projector, move), still))[0]

        return lax.custom_linear_solve(hessian, force, solve, symmetric=True)

    change = Parameters(balancing(-upset), given.scalars)
    if chosen.size:
        inside = ((calibration.lower < parameters.scalars) & (parameters.scalars < calibration.upper))[chosen]
        units = jnp.eye(still.size, dtype=still.dtype)[chosen]
        followers = lax.map(lambda unit: balancing(-by_parameters(Parameters(given.maps, unit))[0]), units)
        stiffness = lax.map(lambda pair: by_parameters(Parameters(*pair))[1], (followers, units)).T
        inside &= stiffness.diagonal() != 0
        stiffness = jnp.where(inside & inside[:, None], stiffness, jnp.eye(chosen.size))
        imbalance += by_parameters(Parameters(change.maps, still))[1]
        shifts = einsum("ij,j->i", jnp.linalg.inv(stiffness), -imbalance * inside)
        change = Parameters(
            change.maps + einsum("j,j...->...", shifts, followers), change.scalars + einsum("j,js->s", shifts, units)
        )
    no_change = np.zeros((), jax.dtypes.float0)
    return (parameters, state.status, count), (change, no_change, no_change)
