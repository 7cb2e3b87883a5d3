"""A term of one surface, as a term of a whole model."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.errors import InputError, check_choice
from jaxgeo.model.checks import on_grid
from jaxgeo.model.layers import Model
from jaxgeo.terms.term import Sum, Term, as_sum


@pytree
class OnSurface(Term):
    """Applies `term` to the top or the base of one layer or body."""

    term: Sum
    name: str = static()
    part: str = static()

    def surface(self, model: Model) -> Array:
        unit = on_grid(model)[self.name]
        if not hasattr(unit, self.part):
            raise InputError(f"the layer {self.name!r} has no base of its own; name the layer below it")
        return jnp.broadcast_to(jnp.asarray(getattr(unit, self.part), float), model.grid.shape)

    def residuals(self, model: Model) -> Array | None:
        return self.term.residuals(self.surface(model))

    def __call__(self, model: Model) -> Array:
        return self.term(self.surface(model))


def on_surface(name: str, term: Callable[[Array], Array], *, part: str = "top") -> OnSurface:
    """Make a term of one surface into a term of a model, so that it adds to a `survey_misfit` or an `Observed`.

    Parameters
    ----------
    name : str
        That of a layer or a body.
    term : callable
        A `roughness`, a `pick_misfit`, an `equation_misfit`, any JAX function of a ``[y, x]`` surface, or their sum.
    part : {"top", "base"}, default "top"
        Only a body has a base.

    Returns
    -------
    OnSurface
        A function from a model to the energy of that surface.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> well = jg.on_surface("rock", jg.pick_misfit(grid, jg.Picks([2000], [2000], [1006], std=2)))
    >>> float(well(model))
    4.5
    """
    check_choice("part", part, ("top", "base"))
    if not callable(term):
        raise InputError(f"term must be a function of a surface, not a {type(term).__name__}; see equation_misfit")
    return OnSurface(as_sum(term), name, part)
