"""Preconditioned conjugate gradients that report how they ended."""

import enum
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxgeo._arrays import Array, pytree

Operator = Callable[[Array], Array]


class Status(enum.IntEnum):
    CONVERGED = 0
    ITERATION_LIMIT = 1
    BREAKDOWN = 2  # the energy is not convex, or not finite


@pytree
class Convergence:
    """How a solve went.

    Attributes
    ----------
    status : array of int
        0 if it converged, 1 if it reached the limit on iterations, and 2 if it broke down because the energy is not
        convex or not finite.
    iterations : array of int
        How many iterations of conjugate gradients it took.
    residuals : array
        For each iteration, the norm of the residual in the preconditioner's metric, as a share of the first. The
        entries after the last iteration are NaN.
    errors : array
        Likewise the estimate of the largest error, as a share of the size of the solution.
    """

    status: Array
    iterations: Array
    residuals: Array
    errors: Array

    @property
    def converged(self) -> Array:
        """Whether the solve reached its tolerance."""
        return self.status == Status.CONVERGED


def conjugate_gradients(
    operator: Operator,
    rhs: Array,
    precondition: Operator,
    tolerance: float | Array,
    max_iterations: int,
    size: float | Array = 0.0,
) -> tuple[Array, Convergence]:
    """Solve `operator(x) = rhs` from zero, until the error is `tolerance` times `max(|x|, size)`.

    A small residual says little about an ill-conditioned system, so the error is estimated from the
    steps: what is left to add is a few times the largest entry of the latest ones.
    """
    unit = _largest(rhs)
    trivial = unit == 0
    unit = jnp.where(trivial, 1, unit)

    def iterate(state: dict[str, Any]) -> dict[str, Any]:
        k = state["k"]
        smoothed = precondition(state["residual"])
        product = jnp.sum(state["residual"] * smoothed)
        direction = smoothed + product / state["product"] * state["direction"]
        image = operator(direction)
        curvature = jnp.sum(direction * image)
        sound = (curvature > 0) & (product > 0)
        length = jnp.where(sound, product / curvature, 0)
        x = jnp.where(sound, state["x"] + length * direction, state["x"])
        step = length * _largest(direction)
        error = jnp.maximum(2 * step, state["step"]) / jnp.maximum(_largest(x), size / unit)
        first = jnp.where(k == 0, product, state["first"])
        # Past the precision's reach the products are rounding noise of either sign.
        exhausted = jnp.abs(product) <= jnp.finfo(rhs.dtype).eps ** 2 * first
        going = jnp.where(sound, Status.ITERATION_LIMIT, Status.BREAKDOWN)
        return {
            "k": k + 1,
            "x": x,
            "residual": state["residual"] - length * image,
            "direction": direction,
            "product": product,
            "first": first,
            "step": step,
            "status": jnp.where((sound & (error <= tolerance)) | exhausted, Status.CONVERGED, going),
            "residuals": state["residuals"].at[k].set(jnp.sqrt(jnp.abs(product / first))),
            "errors": state["errors"].at[k].set(error),
        }

    one, history = jnp.ones((), rhs.dtype), jnp.full(max_iterations, jnp.nan, rhs.dtype)
    start: dict[str, Any] = {
        "k": 0,
        "x": jnp.zeros_like(rhs),
        "residual": rhs / unit,
        "direction": jnp.zeros_like(rhs),
        "product": one,
        "first": one,
        "step": 0 * one,
        "status": jnp.where(trivial, Status.CONVERGED, Status.ITERATION_LIMIT),
        "residuals": history,
        "errors": history,
    }
    end = lax.while_loop(
        lambda state: (state["status"] == Status.ITERATION_LIMIT) & (state["k"] < max_iterations), iterate, start
    )
    return end["x"] * unit, Convergence(end["status"], end["k"], end["residuals"], end["errors"])


def _largest(values: Array) -> Array:
    return jnp.max(jnp.abs(values))
