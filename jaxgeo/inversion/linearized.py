"""The objective near one stack of maps: its gradient, and solves with its Gauss-Newton Hessian."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host
from jaxgeo._programs import kept
from jaxgeo.inversion.checkpoints import State
from jaxgeo.inversion.limits import Freedom, allowed
from jaxgeo.inversion.misfit import GravityMisfit
from jaxgeo.inversion.objective import Objective
from jaxgeo.inversion.regional_fit import RegionalFit
from jaxgeo.inversion.survey import Survey
from jaxgeo.solvers.cg import conjugate_gradients
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.solver import Preconditioner

TOLERANCE, MAX_ITERATIONS = 0.02, 150  # of each CG solve; the outer iteration corrects the rest


@dataclass(frozen=True, eq=False)
class Point:
    """Maps with their gravity evaluated, which is the dear part of the objective."""

    maps: Host
    difference: Host  # data less model, over the noise

    @classmethod
    def at(cls, objective: Objective, maps: Host) -> "Point":
        return cls(maps, np.asarray(_difference(objective.gravity, maps)))

    def value(self, objective: Objective) -> float:
        return float(_measure(objective, self.maps, self.difference)[0])

    def residual(self, objective: Objective) -> Host:
        """In mGal."""
        return residual(objective, self.difference) * np.asarray(objective.gravity.noise)


@dataclass(frozen=True, eq=False)
class Step:
    origin: Point
    move: Host
    field: Host  # what the move adds to the model's field, over the noise
    force: Host  # that the move balances

    @property
    def promise(self) -> float:
        """The fall of the objective, were it quadratic."""
        return 0.5 * float(np.sum(self.force * self.move))


def station_forces(objective: Objective, difference: Host) -> Host:
    """The misfit's gradient in the difference."""
    return np.asarray(_force(objective.gravity.regional, difference))


def residual(objective: Objective, difference: Host) -> Host:
    """What the regional leaves of the difference."""
    return station_forces(objective, difference) / np.asarray(objective.gravity.regional.emphasis) ** 2


class Linearized:
    def __init__(
        self, objective: Objective, point: Point, survey: Survey, damping: float = 0.0, freedom: Freedom | None = None
    ) -> None:
        self.objective, self.point, self.survey, self.damping = objective, point, survey, damping
        self.iterations: list[int] = []  # of each solve so far; two may run at once
        self.gradient = np.asarray(_measure(objective, point.maps, point.difference)[1]) - self.pull(point.difference)
        self.freedom = freedom or objective.limits.freedom(point.maps, self.gradient)
        self._prepared = survey.preconditioners(objective, point.maps, self.freedom.free) if objective.priors else []

    @property
    def frozen(self) -> tuple[Objective, Any, list[Preconditioner], Any]:
        """What `respond` needs of this."""
        return self.objective, self.point.maps, self._prepared, self.freedom.projector

    def pull(self, difference: Host) -> Host:
        """The force on the maps of a difference between data and model."""
        if not self.objective.priors:
            return np.zeros_like(self.point.maps)
        return np.asarray(_pull(self.objective.gravity, self.point.maps, station_forces(self.objective, difference)))

    def solve(
        self, force: Host, start: Host | None = None, freedom: Freedom | None = None, damped: bool = False
    ) -> tuple[Host, Host]:
        """The move that balances a force, and the change of the field over the noise."""
        if not self.objective.priors:
            return force, np.zeros_like(self.point.difference)
        start, projector = np.zeros_like(force) if start is None else start, (freedom or self.freedom).projector
        move, field, iterations = _respond(
            self.objective, self.point.maps, self._prepared, force, start, projector, float(damped * self.damping)
        )
        self.iterations.append(int(iterations))
        return np.asarray(move), np.asarray(field)

    def solve_again(self, force: Host, state: State, key: str) -> tuple[Host, Host]:
        """Starts from the last iteration's answer, which is kept in `state`."""
        start = allowed(self.freedom.projector, state[key], np) if key in state else None
        state[key], field = self.solve(force, start)
        return state[key], field

    def newton(self) -> Step:
        return Step(self.point, *self.solve(-self.gradient, damped=True), -self.gradient)

    def bending(self, change: Host, chosen: Host) -> Host:
        """The force that the roughness of the chosen maps exerts against a change of shape."""
        forces = [_bending(prior.roughness, one) for prior, one in zip(self.objective.priors, change, strict=True)]
        return (chosen * self.objective.each("smoothing"))[:, None, None] * np.reshape(forces, change.shape)


def precondition(prepared: list[Preconditioner], projector: Array, residual: Array) -> Array:
    return allowed(projector, jnp.stack([own(part) for own, part in zip(prepared, residual, strict=True)]))


_difference = kept(GravityMisfit.difference)
_force = jax.jit(RegionalFit.force)
_pull = kept(GravityMisfit.pull)


@kept
def _bending(roughness: Roughness, change: Array) -> Array:
    return jax.grad(roughness)(change)


@kept
def _measure(objective: Objective, maps: Array, difference: Array) -> tuple[Array, Array]:
    value, gradient = jax.value_and_grad(objective.geology)(maps)
    return value + objective.gravity.regional.misfit(difference), gradient


def respond(
    objective: Objective,
    maps: Array,
    prepared: list[Preconditioner],
    force: Array,
    start: Array,
    projector: Array,
    damping: float,
) -> tuple[Array, Array, Array]:
    sensitivity = objective.gravity.sensitivity(maps)
    transposed = jax.vjp(sensitivity, maps)[1]
    geology = jax.linearize(jax.grad(objective.geology), maps)[1]

    def hessian(move: Array) -> Array:
        gravity = transposed(objective.gravity.regional.force(sensitivity(move)))[0]
        return allowed(projector, gravity + geology(move) + damping * move)

    rhs, size = allowed(projector, force) - hessian(start), jnp.abs(start).max()
    tolerance = TOLERANCE * min(max(maps.size / 5000, 0.1), 1)  # with few unknowns CG pauses, and may seem done
    move, report = conjugate_gradients(
        hessian, rhs, partial(precondition, prepared, projector), tolerance, MAX_ITERATIONS, size
    )
    return start + move, sensitivity(start + move), report.iterations


_respond = kept(respond)
