"""How the solution of a fit changes with its problem, by the implicit function theorem.

At the solution the gradient g vanishes at the free nodes of the maps m, and each chosen scalar s meets its condition c
(see `optimizers.calibration`). A change of the problem upsets these equations by δg and δc. The solution restores them:

    H δm + (∂g/∂s) δs = −δg,        (∂c/∂m) δm + (∂c/∂s) δs = −δc.

H is the full Hessian. The first equation takes one CG solve for δg, and one for each scalar. Those turn the second into
a small dense system for δs. Nodes that rest on a limit, and scalars that rest on a bound, stay there.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, einsum
from jaxgeo.inversion.objective import Objective, curvature, energy
from jaxgeo.inversion.optimizers.calibration import Calibration, conditions, sensitivities
from jaxgeo.inversion.optimizers.line_search import Point
from jaxgeo.inversion.unknowns.limits import allowed
from jaxgeo.model.parameters import Parameters
from jaxgeo.solvers.cg import conjugate_gradients

TOLERANCE = 1e-5  # of each CG solve
MAX_ITERATIONS = 2000


class Minimum:
    """The equations that hold at a solution, linearized about it. `guesses` are those of `sensitivities`."""

    def __init__(self, objective: Objective, calibration: Calibration, point: Point, guesses: Array) -> None:
        self._objective = objective
        self._calibration = calibration
        self._parameters = point.parameters
        self._free = point.freedom.free
        self._projector = point.freedom.projector.astype(point.parameters.maps.dtype)
        self._chosen = np.array(calibration.chosen, int)
        self._sensitivities = sensitivities(objective, calibration, point, guesses) if calibration.chosen else None
        self._linearized = jax.linearize(partial(self._equations, objective), point.parameters)[1]

    def change(self, of_objective: Objective, of_scalars: Array) -> Parameters:
        """The change of the solution for these changes of the objective and of the scalars that are not chosen."""
        is_chosen = np.isin(np.arange(of_scalars.size), self._chosen)
        given = Parameters(jnp.zeros_like(self._parameters.maps), jnp.where(is_chosen, 0, of_scalars))
        upset = jax.jvp(self._equations, (self._objective, self._parameters), (of_objective, given))[1]
        of_gradient, of_conditions = upset
        change = given._replace(maps=self._balancing(-of_gradient))
        if not self._chosen.size:
            return change
        restoring = self._restoring(of_conditions + self._of_move(change.maps)[1])
        return Parameters(change.maps + restoring.maps, change.scalars + restoring.scalars)

    def _equations(self, objective: Objective, parameters: Parameters) -> tuple[Array, Array]:
        """g and c."""
        nothing = jax.tree.map(jnp.zeros_like, parameters)
        survey = jax.grad(objective.survey)(parameters) if objective.survey else nothing
        data = jax.grad(energy, 1)(objective.data, parameters)
        gradient = survey.maps + jax.grad(energy, 1)(objective.priors, parameters).maps
        gradient += objective.data_weight * data.maps
        imbalance = conditions(self._sensitivities, survey, data) if self._sensitivities else parameters.scalars[:0]
        return allowed(self._projector, gradient), imbalance

    def _of_move(self, move: Array) -> tuple[Array, Array]:
        """The changes of g and c when only the maps move."""
        return self._linearized(Parameters(move, jnp.zeros_like(self._parameters.scalars)))

    def _balancing(self, force: Array) -> Array:
        """H⁻¹ times a force on the maps, or NaN if CG does not converge."""
        if not force.size:
            return force
        objective = self._objective
        lowering = Parameters(jnp.ones_like(force), jnp.zeros_like(self._parameters.scalars))
        row_sums = objective.data_weight * curvature(objective.data, self._parameters)(lowering).maps
        no_damping = jnp.zeros(len(force))
        inverse = objective.preconditioner.at(objective, self._parameters, self._free, row_sums, no_damping)
        restricted = partial(allowed, self._projector)

        def hessian(move: Array) -> Array:
            return self._of_move(restricted(move))[0]

        def solve(operator: Any, force: Array) -> Array:
            move, report = conjugate_gradients(
                operator, restricted(force), lambda residual: restricted(inverse(residual)), TOLERANCE, MAX_ITERATIONS
            )
            return jnp.where(report.converged, move, jnp.nan)

        return lax.custom_linear_solve(hessian, force, solve, symmetric=True)

    def _restoring(self, imbalance: Array) -> Parameters:
        """The change of the chosen scalars that takes this imbalance out of c, with the maps' move that follows it."""
        maps, scalars = self._parameters
        units = jnp.eye(scalars.size, dtype=scalars.dtype)[self._chosen]

        def following(unit: Array) -> Array:
            return self._balancing(-self._linearized(Parameters(jnp.zeros_like(maps), unit))[0])

        moves = lax.map(following, units)
        stiffness = lax.map(lambda change: self._linearized(change)[1], Parameters(moves, units)).T
        is_within_bounds = (self._calibration.lower < scalars) & (scalars < self._calibration.upper)
        may_shift = is_within_bounds[self._chosen] & (stiffness.diagonal() != 0)
        stiffness = jnp.where(may_shift & may_shift[:, None], stiffness, jnp.eye(self._chosen.size))
        shifts = einsum("ij,j->i", jnp.linalg.inv(stiffness), -imbalance * may_shift)
        return Parameters(einsum("j,j...->...", shifts, moves), einsum("j,js->s", shifts, units))
