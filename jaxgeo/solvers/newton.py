"""Newton's method for a convex energy, with conjugate gradients inside, and its implicit derivative."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array
from jaxgeo.solvers.cg import Convergence, Operator, Status, conjugate_gradients

Energy = Callable[[Array], Array]

MOST_STEPS = 100
SHORTEST_STEP = 1e-9  # as a share of the full one
SUFFICIENT_FALL = 0.25  # Armijo's share of the fall that the slope promises; a full step on a parabola gains 0.5
ROUNDING = 100  # machine epsilons, within which two results count as equal


def minimize_convex(
    energy: Energy, unknown_part: Energy | None, start: Array, precondition: Operator, tolerance: float, most: int
) -> tuple[Array, Convergence]:
    """The minimum of a smooth convex energy, differentiable in whatever the energy closes over.

    All of the energy but its `unknown_part` is known to be quadratic. Each linear solve takes at `most` so many
    iterations. Derivatives cost one more solve, from zero. They are NaN if that solve does not converge.
    """

    def newton_step(x: Array) -> tuple[Array, Convergence]:
        slope, hessian = jax.linearize(jax.grad(energy), x)
        return conjugate_gradients(hessian, -slope, precondition, tolerance, most, jnp.ptp(x))

    def primal(_: Operator, x: Array) -> tuple[Array, Convergence]:
        if unknown_part is None:
            change, report = newton_step(x)
            x = x + change
        else:
            x, report = _iterate(energy, unknown_part, newton_step, x, tolerance, most)
        # The root finder differentiates whatever it returns, and integers have no derivative.
        return x, jax.tree.map(lambda leaf: leaf.astype(x.dtype), report)

    def or_nan(operator: Operator, rhs: Array) -> Array:
        x, report = conjugate_gradients(operator, rhs, precondition, tolerance, most)
        return jnp.where(report.converged, x, jnp.nan)

    def tangent(hessian: Operator, rhs: Array) -> Array:
        return lax.custom_linear_solve(hessian, rhs, or_nan, symmetric=True)

    x, report = lax.custom_root(jax.grad(energy), start, primal, tangent, has_aux=True)
    return x, Convergence(report.status.astype(int), report.iterations.astype(int), report.residuals, report.errors)


def _iterate(
    energy: Energy,
    unknown_part: Energy,
    newton_step: Callable[[Array], tuple[Array, Convergence]],
    start: Array,
    tolerance: float,
    most: int,
) -> tuple[Array, Convergence]:
    """Step until a full step is within the tolerance, or the energy proves to be quadratic along it."""
    rounding = ROUNDING * jnp.finfo(start.dtype).eps

    def step(state: dict[str, Any]) -> dict[str, Any]:
        x = state["x"]
        change, latest = newton_step(x)
        allowed = jnp.maximum(tolerance * jnp.ptp(x), rounding * jnp.abs(x).max())
        last = (jnp.abs(change).max() <= allowed) | _is_quadratic(unknown_part, x, change, rounding)
        length = jnp.where(last, 1, _step_length(energy, x, change))
        status = jnp.where(last | (latest.status == Status.BREAKDOWN), latest.status, Status.ITERATION_LIMIT)
        return {
            "x": x + length * change,
            "steps": state["steps"] + 1,
            "going": ~last & (status != Status.BREAKDOWN) & (length > SHORTEST_STEP),
            "report": _appended(state["report"], latest, status),
        }

    blank = jnp.full(most, jnp.nan, start.dtype)
    report = Convergence(jnp.array(Status.ITERATION_LIMIT, int), jnp.array(0, int), blank, blank)
    first: dict[str, Any] = {"x": start, "steps": 0, "going": True, "report": report}
    end = lax.while_loop(lambda state: state["going"] & (state["steps"] < MOST_STEPS), step, first)
    return end["x"], end["report"]


def _is_quadratic(energy: Energy, x: Array, change: Array, rounding: Any) -> Array:
    """Whether the gradient after the change is the one that the Hessian predicts."""
    slope, hessian = jax.linearize(jax.grad(energy), x)
    predicted = hessian(change)
    surprise = jax.grad(energy)(x + change) - slope - predicted
    return jnp.all(jnp.abs(surprise) <= rounding * (jnp.abs(slope) + jnp.abs(predicted) + jnp.abs(hessian(x))))


def _step_length(energy: Energy, x: Array, change: Array) -> Array:
    """Halve it until the energy falls enough, or is still falling at the step's end, which rounding cannot hide."""

    def along(length: Array) -> tuple[Array, Array]:
        return jax.jvp(energy, (x + length * change,), (change,))

    value, slope = along(jnp.zeros((), x.dtype))

    def too_long(length: Array) -> Array:
        new_value, new_slope = along(length)
        falls = (new_value <= value + SUFFICIENT_FALL * length * slope) | (new_slope <= 0)
        return ~(falls & jnp.isfinite(new_value)) & (length > SHORTEST_STEP)

    return lax.while_loop(too_long, lambda length: length / 2, jnp.ones((), x.dtype))


def _appended(earlier: Convergence, latest: Convergence, status: Array) -> Convergence:
    """The histories go on for as long as they have room."""
    done = earlier.iterations
    filled = jnp.arange(earlier.errors.size) < done
    residuals = jnp.where(filled, earlier.residuals, jnp.roll(latest.residuals, done))
    errors = jnp.where(filled, earlier.errors, jnp.roll(latest.errors, done))
    return Convergence(status.astype(int), done + latest.iterations, residuals, errors)
