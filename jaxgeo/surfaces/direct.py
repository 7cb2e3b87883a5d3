"""The minimum of a sum of sparse linear equations, by a direct solve."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.solvers.tridiagonal import solve_sparse
from jaxgeo.terms.equations import LinearEquations
from jaxgeo.terms.term import Term, as_sum


def minimum(energy: Term, start: Host) -> Host:
    """The unknowns, in the shape of `start`, that minimize a sum of `LinearEquations`.

    It uses banded factors, which suit meshes. Grids are larger, and have the multigrid of `solver`.
    """
    whole = as_sum(energy)
    parts = []
    for term, weight in zip(whole.terms, whole.weights, strict=True):
        if not isinstance(term, LinearEquations):
            raise TypeError(f"only linear equations can be minimized directly, not {type(term).__name__}")
        parts.append(term.normal_equations(weight, start))
    matrices, forces = zip(*parts, strict=True)
    return start + solve_sparse(sum(matrices[1:], matrices[0]), np.sum(forces, axis=0))[0].reshape(start.shape)
