"""The objective near one surface: its gradient, and solves with its Gauss-Newton Hessian."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host
from jaxgeo.inversion.objective import GravityMisfit, Objective
from jaxgeo.inversion.survey import Survey
from jaxgeo.solvers.cg import conjugate_gradients
from jaxgeo.surfaces.solver import Preconditioner

TOLERANCE, MAX_ITERATIONS = 0.02, 150  # of each CG solve; the outer iteration corrects the rest


@dataclass(frozen=True, eq=False)
class Point:
    """A surface with its gravity evaluated, which is the dear part of the objective."""

    surface: Host
    difference: Host  # data less model, over the noise

    @classmethod
    def at(cls, objective: Objective, surface: Host) -> "Point":
        return cls(surface, np.asarray(_difference(objective.gravity, surface)))

    def value(self, objective: Objective) -> float:
        return float(_measure(objective, self.surface, self.difference)[0])

    def residual(self, objective: Objective) -> Host:
        return residual(objective, self.difference)


def residual(objective: Objective, difference: Host) -> Host:
    return np.asarray(_residual(objective.gravity, difference))


class Linearized:
    def __init__(self, objective: Objective, point: Point, survey: Survey) -> None:
        self.objective, self.point, self.iterations = objective, point, 0
        surface = point.surface
        self.residual = point.residual(objective)
        self.gradient = np.asarray(_measure(objective, surface, point.difference)[1]) - self.pull(self.residual)
        blocked = objective.blocked(surface, self.gradient, np)
        self.free, self.wells = ~blocked, objective.wells.pressing(surface)
        self._preconditioner = survey.preconditioner(objective, surface, self.wells, self.free)

    @property
    def level_force(self) -> Host:
        """What lowering the objective's `level` by a metre adds to the force on each node."""
        objective, force = self.objective, np.zeros_like(self.gradient)
        objective.crop(force)[:] = (
            float(objective.smoothing) * float(objective.level_weight) / objective.crop(force).size
        )
        return force

    def pull(self, residual: Host) -> Host:
        return np.asarray(_pull(self.objective.gravity, self.point.surface, residual))

    def solve(self, force: Host, start: Host | None = None, free: Host | None = None) -> tuple[Host, Host]:
        """The move of the free nodes that balances a force, and the change of the field over the noise."""
        start, free = np.zeros_like(force) if start is None else start, self.free if free is None else free
        move, field, iterations = _solve(self.objective, self.point.surface, self._preconditioner, force, start, free)
        self.iterations += int(iterations)
        return np.asarray(move), np.asarray(field)

    def bending(self, change: Host) -> Host:
        """The force that roughness exerts against a change of shape."""
        return float(self.objective.smoothing) * np.asarray(_bending(self.objective.roughness, change))


_difference = jax.jit(GravityMisfit.difference)
_residual = jax.jit(GravityMisfit.residual)
_pull = jax.jit(GravityMisfit.pull)
_bending = jax.jit(lambda roughness, change: jax.grad(roughness)(change))


@jax.jit
def _measure(objective: Objective, surface: Array, difference: Array) -> tuple[Array, Array]:
    value, gradient = jax.value_and_grad(objective.geology)(surface)
    return value + objective.gravity.value(difference), gradient


@jax.jit
def _solve(
    objective: Objective, surface: Array, precondition: Preconditioner, force: Array, start: Array, free: Array
) -> tuple[Array, Array, Array]:
    sensitivity = objective.gravity.sensitivity(surface)
    transposed = jax.vjp(sensitivity, surface)[1]
    geology = jax.linearize(jax.grad(objective.geology), surface)[1]

    def hessian(move: Array) -> Array:
        return jnp.where(free, transposed(objective.gravity.residual(sensitivity(move)))[0] + geology(move), 0)

    move, report = conjugate_gradients(
        hessian,
        jnp.where(free, force - hessian(start), 0),
        lambda residual: jnp.where(free, precondition(residual), 0),
        TOLERANCE,
        MAX_ITERATIONS,
        jnp.abs(start).max(),
    )
    return start + move, sensitivity(start + move), report.iterations
