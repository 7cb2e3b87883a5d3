"""Equations in one surface and a few scalars, whose weights follow the smoothing of an inversion."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, Host, einsum, pytree, static, to_device
from jaxgeo.geometry.margin import Margin
from jaxgeo.solvers.sparse import Matrix
from jaxgeo.terms.equations import LinearEquations
from jaxgeo.terms.term import Term, check_surface
from jaxgeo.terms.wells import capped_weights

FIRMEST = 1e3  # a strict equation is fitted with this many times the surface's own stiffness, and so closely
LEAST_SIZE = 1e-3  # stands in for the squared length of a row that holds only scalars


@pytree
class SurfaceEquations(Term):
    """`LinearEquations` after the best values of any scalars. They are to those what `Wells` are to picks."""

    firmest: LinearEquations  # with the most that each may weigh, relative to the smoothing
    variances: Array  # zero where the weight is relative to the roughness
    scalars: Array  # [rows, scalars]
    smoothing: Array
    shape: tuple[int, int] | None = static(default=None)  # of the surfaces that a user may give it

    @classmethod
    def of(cls, rows: Matrix, scalars: Host, values: Host, weights: Host, statistical: Host) -> "SurfaceEquations":
        """A weight is one over a variance where it is `statistical`, and is otherwise relative to the roughness."""
        size = rows.power(2).sum(axis=1)
        most = FIRMEST / np.where(size > 0, size, LEAST_SIZE) * (weights > 0)
        return cls(
            firmest=LinearEquations.of(rows, values, np.where(statistical, most, np.minimum(weights, most))),
            variances=to_device(np.divide(1, weights, out=np.zeros(weights.size), where=statistical & (weights > 0))),
            scalars=to_device(scalars),
            smoothing=to_device(1.0),
        )

    @property
    def equations(self) -> LinearEquations:
        """With the scalars held at zero."""
        weights = capped_weights(self.variances, self.smoothing * self.firmest.weights)
        return dataclasses.replace(self.firmest, weights=weights)

    def residuals(self, surface: Array) -> Array:
        check_surface(surface, self.shape)
        equations = self.equations
        misses = equations.residuals(surface)
        if not self.scalars.size:
            return misses
        columns = jnp.sqrt(equations.weights)[:, None] * self.scalars
        return misses - einsum("rm,m->r", columns, einsum("mr,r->m", jnp.linalg.pinv(columns), misses))

    def matrix(self, scale: float = 1.0) -> Matrix:
        """`scale` times the Hessian with any scalars held, for the preconditioner of `solve`."""
        return self.equations.matrix(scale).tocsr()

    def relative_matrix(self, margin: Margin) -> Matrix:
        """The Hessian, for a smoothing of 1, of the equations that scale with it. It is for preconditioners."""
        numbers = margin.crop(np.arange(margin.grid.size).reshape(margin.grid.shape)).ravel()
        listed = self.firmest.rows().tocoo()
        rows = sparse.csr_array((listed.data, (listed.row, numbers[listed.col])), (listed.shape[0], margin.grid.size))
        weights = np.asarray(self.firmest.weights) * (np.asarray(self.variances) == 0)
        return rows.T @ sparse.diags_array(weights) @ rows
