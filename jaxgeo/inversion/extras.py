"""The further terms of gridding, such as dips, throws and guides, on an inverted surface."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from jaxgeo._arrays import Array, einsum, put, pytree
from jaxgeo.errors import InputError
from jaxgeo.inversion.contact import Contact
from jaxgeo.solvers.sparse import Entries, Matrix
from jaxgeo.surfaces.terms import Term
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.surface import Surface

FIRMEST = 1e3  # a strict equation is fitted with this many times the surface's own stiffness, and so closely
MAX_SCALARS = 20


@pytree
class Extras(Term):
    """½ Σ weights · (rows · surface − values)², after the best values of any scalars."""

    rows: Entries
    values: Array
    weights: Array
    relative: Array  # the most that each may weigh, relative to the smoothing
    variances: Array
    scalars: Array  # [rows, scalars]
    modes: Array  # an orthonormal basis of those columns, times the roots of the weights

    @classmethod
    def of(cls, contact: Contact, margin: int) -> "Extras | None":
        unknown, grid = contact.unknown, contact.cuts.grid
        surface = Surface(grid, unknown.faults, tension=unknown.tension, coupling=unknown.coupling)
        if not (terms := [*flattened(unknown.terms(surface))] if unknown.terms else []):
            return None
        others = list(dict.fromkeys(key for term in terms for key in term.residual.blocks if key is not surface))
        if any(term.inequality for term in terms) or not all(isinstance(key, Scalar) for key in others):
            raise InputError(f"the terms of {contact.slot} must be equations in it alone; limit it by its own settings")
        if sum(key.size for key in others) > MAX_SCALARS:
            raise InputError(f"the terms of {contact.slot} may have up to {MAX_SCALARS} scalars")
        whole = sparse.vstack([term.residual.matrix([surface, *others]) for term in terms], "csr")
        rows, listed = whole[:, : grid.size], whole[:, : grid.size].tocoo()
        weights = np.concatenate([term.weights for term in terms])
        statistical = np.concatenate([np.full(term.weights.size, term.statistical) for term in terms])
        firmest = FIRMEST / np.where(size := rows.power(2).sum(axis=1), size, 1e-3)
        row, column = np.divmod(listed.col, grid.nx)
        scalars = put(whole[:, grid.size :].toarray())
        return cls(
            rows=Entries.padded(listed.row, (row + margin) * (grid.nx + 2 * margin) + column + margin, listed.data),
            values=put(-np.concatenate([term.residual.constant for term in terms])),
            weights=put(np.zeros(weights.size)),
            relative=put(np.where(statistical, firmest, np.minimum(weights, firmest))),
            variances=put(np.where(statistical, 1 / np.maximum(weights, 1e-300), 0)),
            scalars=scalars,
            modes=scalars,
        )

    def beside(self, smoothing: float) -> "Extras":
        weights = 1 / np.maximum(np.asarray(self.variances), 1 / (smoothing * np.asarray(self.relative) + 1e-300))
        modes = np.asarray(self.scalars) * np.sqrt(weights)[:, None]
        if modes.size:
            axes, sizes, _ = linalg.svd(modes, full_matrices=False)
            modes = axes * (sizes > 1e-12 * sizes[0])
        return dataclasses.replace(self, weights=put(weights), modes=put(modes))

    def __call__(self, surface: Array) -> Array:
        miss = jnp.sqrt(self.weights) * self.rows.add_to(-self.values, surface.ravel())
        return 0.5 * jnp.sum((miss - einsum("rm,m->r", self.modes, einsum("rm,r->m", self.modes, miss))) ** 2)

    def hessian(self, size: int) -> Matrix:
        """With the scalars held."""
        values, row, column = map(np.asarray, (self.rows.values, self.rows.rows, self.rows.columns))
        rows = sparse.csr_array((values, (row, column)), (self.values.size, size))
        return rows.T @ sparse.diags_array(np.asarray(self.weights)) @ rows
