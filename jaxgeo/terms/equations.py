"""The further terms of gridding, such as dips, throws and guides, as a term of one surface."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, einsum, pytree, static, to_device
from jaxgeo.errors import InputError
from jaxgeo.geometry.margin import Margin
from jaxgeo.solvers.sparse import Entries, Matrix
from jaxgeo.surfaces.terms import Term
from jaxgeo.terms.picks import capped_weights
from jaxgeo.variational.bases import Splines
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.surface import Surface

FIRMEST = 1e3  # a strict equation is fitted with this many times the surface's own stiffness, and so closely
LEAST_SIZE = 1e-3  # stands in for the squared length of a row that holds only scalars
MAX_SCALARS = 20


@pytree
class SurfaceEquations(Term):
    """½ Σ weights · (rows · surface − values)², after the best values of any scalars."""

    rows: Entries
    values: Array
    variances: Array  # zero where the weight is relative to the roughness
    firmest: Array  # the most that each may weigh, relative to the smoothing
    scalars: Array  # [rows, scalars]
    smoothing: Array
    nodes: int = static()  # the number of them in the surface

    @classmethod
    def of(cls, surface: Surface, write: Callable[[Surface], Any], name: str) -> "SurfaceEquations | None":
        """The equations that the user's function `write` gives for this surface, if any."""
        terms = list(flattened(write(surface)))
        if not terms:
            return None
        others = list(dict.fromkeys(key for term in terms for key in term.residual.blocks if key is not surface))
        if any(term.inequality for term in terms) or not all(isinstance(key, Scalar) for key in others):
            raise InputError(f"the terms of {name} must be equations in it alone; limit it by its own settings")
        if sum(key.size for key in others) > MAX_SCALARS:
            raise InputError(f"the terms of {name} may have up to {MAX_SCALARS} scalars")
        whole = sparse.vstack([term.residual.matrix([surface, *others]) for term in terms], "csr")
        rows = whole[:, : surface.grid.size]
        weights = np.concatenate([term.weights for term in terms])
        statistical = np.concatenate([np.full(term.weights.size, term.statistical) for term in terms])
        size = rows.power(2).sum(axis=1)
        firmest = FIRMEST / np.where(size > 0, size, LEAST_SIZE) * (weights > 0)
        return cls(
            rows=Entries.of(rows),
            values=to_device(-np.concatenate([term.residual.constant for term in terms])),
            variances=to_device(np.divide(1, weights, out=np.zeros(weights.size), where=statistical & (weights > 0))),
            firmest=to_device(np.where(statistical, firmest, np.minimum(weights, firmest))),
            scalars=to_device(whole[:, surface.grid.size :].toarray()),
            smoothing=to_device(1.0),
            nodes=surface.grid.size,
        )

    @property
    def weights(self) -> Array:
        return capped_weights(self.variances, self.smoothing * self.firmest)

    def residuals(self, surface: Array) -> Array:
        roots = jnp.sqrt(self.weights)
        misses = roots * self.rows.add_to(-self.values, surface.ravel())
        if not self.scalars.size:
            return misses
        columns = roots[:, None] * self.scalars
        return misses - einsum("rm,m->r", columns, einsum("mr,r->m", jnp.linalg.pinv(columns), misses))

    def matrix(self, scale: float = 1.0) -> Matrix:
        """`scale` times the Hessian with any scalars held, for the preconditioner of `solve`."""
        rows = self.rows.matrix((self.values.size, self.nodes))
        return (rows.T @ sparse.diags_array(scale * np.asarray(self.weights)) @ rows).tocsr()

    def relative_matrix(self, margin: Margin) -> Matrix:
        """The Hessian, for a smoothing of 1, of the equations that scale with it. It is for preconditioners."""
        numbers = margin.crop(np.arange(margin.grid.size).reshape(margin.grid.shape)).ravel()
        listed = self.rows.matrix((self.values.size, numbers.size)).tocoo()
        rows = sparse.csr_array((listed.data, (listed.row, numbers[listed.col])), (self.values.size, margin.grid.size))
        weights = np.asarray(self.firmest) * (np.asarray(self.variances) == 0)
        return rows.T @ sparse.diags_array(weights) @ rows


def equation_misfit(equations: Any) -> SurfaceEquations:
    """Make equations in one surface, such as dips, throws and guides, into a term like `pick_misfit`.

    The weights are those beside a `roughness` of weight 1. An exact equation weighs a thousand times as much as the
    surface resists it, and so is met closely but not exactly.

    Parameters
    ----------
    equations : Equations or list of them
        From the methods of one nodal `variational.Surface`. Any scalars in them take their best values.

    Returns
    -------
    SurfaceEquations
        A function from a ``[y, x]`` surface to its energy, which adds to other terms.

    Examples
    --------
    >>> grid = jg.Grid((0, 100, 0, 100), 10)
    >>> dip = jg.equation_misfit(jg.variational.Surface(grid).dips(50, 50, dip=45, azimuth=90, std=5))
    >>> round(float(dip(grid.nodes()[0])), 3)  # of a plane that dips so
    0.0
    """
    listed = list(flattened(equations))
    surfaces = [*{key for term in listed for key in term.residual.blocks if isinstance(key, Surface)}]
    if len(surfaces) != 1 or isinstance(surfaces[0].basis, Splines):
        raise InputError("the equations must all be in one nodal Surface; variational.minimize solves any others")
    term = SurfaceEquations.of(surfaces[0], lambda _: listed, "the surface")
    assert term is not None, "equations that name a surface are not empty"
    return term
