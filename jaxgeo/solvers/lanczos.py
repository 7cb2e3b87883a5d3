"""Random vectors with a given covariance, from products with it alone.

If k steps of the Lanczos iteration from white noise ξ give the basis V and the tridiagonal matrix T, then

    A^½ ξ ≈ |ξ| V T^½ e₁,

and this is exact once k reaches the number of distinct eigenvalues of A.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree

from jaxgeo._arrays import Array, einsum

STEPS = 40  # each is one product with A; the square root is approximated by a polynomial of this degree


def correlated_noise(covariance: Callable[[Any], Any], like: Any, key: Array) -> Any:
    """A Gaussian pytree shaped as `like`. Negative eigenvalues of the symmetric `covariance` count as zero."""
    flat, unflatten = ravel_pytree(like)
    white = jax.random.normal(key, flat.shape, flat.dtype)
    length = jnp.linalg.norm(white)

    def extend(basis: Array, step: Array) -> tuple[Array, Array]:
        image = ravel_pytree(covariance(unflatten(basis[step])))[0]
        overlaps = einsum("kn,n->k", basis, image)
        fresh = image - einsum("kn,k->n", basis, overlaps)
        fresh -= einsum("kn,k->n", basis, einsum("kn,n->k", basis, fresh))  # once more, against rounding
        size = jnp.linalg.norm(fresh)
        is_new = size > jnp.sqrt(jnp.finfo(flat.dtype).eps) * jnp.linalg.norm(image)
        return basis.at[step + 1].set(jnp.where(is_new, fresh / size, 0)), overlaps[:STEPS]

    first = jnp.zeros((STEPS + 1, flat.size), flat.dtype).at[0].set(white / length)
    basis, lower = lax.scan(extend, first, jnp.arange(STEPS))
    values, vectors = jnp.linalg.eigh(lower, UPLO="L", symmetrize_input=False)
    weights = einsum("km,m->k", vectors, jnp.sqrt(jnp.maximum(values, 0)) * vectors[0])
    return unflatten(length * einsum("kn,k->n", basis[:STEPS], weights))
