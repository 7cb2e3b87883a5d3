"""Equations in one surface, such as dips, throws and guides, made into a term."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from jaxgeo.errors import InputError
from jaxgeo.terms.surface_equations import SurfaceEquations
from jaxgeo.variational.bases import Splines
from jaxgeo.variational.equations import flattened
from jaxgeo.variational.expressions import Scalar
from jaxgeo.variational.surface import Surface

MAX_SCALARS = 20


def term_of(surface: Surface, write: Callable[[Surface], Any], name: str) -> SurfaceEquations | None:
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
    return SurfaceEquations.of(
        rows=whole[:, : surface.grid.size],
        scalars=whole[:, surface.grid.size :].toarray(),
        values=-np.concatenate([term.residual.constant for term in terms]),
        weights=np.concatenate([term.weights for term in terms]),
        statistical=np.concatenate([np.full(term.weights.size, term.statistical) for term in terms]),
    )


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
    term = term_of(surfaces[0], lambda _: listed, "the surface")
    assert term is not None, "equations that name a surface are not empty"
    return dataclasses.replace(term, shape=surfaces[0].grid.shape)
