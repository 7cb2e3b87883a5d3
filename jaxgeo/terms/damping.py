"""Drawing a surface toward zero, node by node."""

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, pytree
from jaxgeo.solvers.sparse import Matrix
from jaxgeo.terms.term import Term


@pytree
class Damping(Term):
    """½ Σ weights · surface²."""

    weights: Array

    def __call__(self, surface: Array) -> Array:
        return 0.5 * jnp.sum(self.weights * surface**2)

    def matrix(self, scale: float = 1.0) -> Matrix:
        return sparse.diags_array(scale * np.asarray(self.weights).ravel(), format="csr")
