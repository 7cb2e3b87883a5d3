"""The plain verb of the general problem."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import check_positive, warn
from jaxgeo.solvers.cg import Convergence
from jaxgeo.surfaces.solver import warn_unconverged
from jaxgeo.variational.constraints import constrained
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Expression, Places
from jaxgeo.variational.system import System


@dataclass(frozen=True, eq=False)
class Solution:
    """Index it with any expression in the unknowns: one over the map gives an xarray grid, others an array."""

    convergence: Convergence
    _system: System
    _x: Host

    @property
    def _values(self) -> dict[Any, Host]:
        return self._system.split(self._x)

    def _realization(self, variance: float, random: np.random.Generator) -> "Solution":
        solved = constrained(self._system.perturbed(variance, random), 1e-3, self._x)
        return Solution(solved.convergence, self._system, solved.x)

    def __getitem__(self, expression: Expression) -> Any:
        basis = expression._basis
        if basis is None:
            return expression._evaluate(None).value(self._values)
        values = expression._evaluate(Places(*basis.nodes(), basis)).repeated(basis.grid.size).value(self._values)
        return basis.grid.label(values.reshape(basis.grid.shape))


def minimize(*terms: Any, variance: float = 1.0, tolerance: float = 1e-4) -> Solution:
    """The surfaces and scalars of least total energy that keep to the constraints, computed in float64.

    `terms` may be nested in lists. Weights that come from standard deviations are multiplied by `variance`, that
    of the curvature in `roughness`. The error is about `tolerance` times the relief.
    """
    tolerance = check_positive("tolerance", tolerance)
    with jax.enable_x64():
        system = System([term for term in flattened(terms) if len(term.residual)], check_positive("variance", variance))
        solved = constrained(system, tolerance)
    warn_unconverged(solved.convergence)
    if solved.violation > 10 * tolerance:
        warn(
            f"a strict equation or a bound is missed by {solved.violation:.2g} of the relief; "
            "they contradict each other or the picks, or ask for more detail than the grid holds"
        )
    elif not solved.settled:
        warn("the area that the bounds hold did not settle; they are kept, but a smoother surface may exist")
    return Solution(solved.convergence, system, solved.x)
