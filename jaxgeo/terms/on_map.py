"""A term of one surface, as a term of all the unknowns of an inversion."""

from typing import Any

import jax

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.geometry.margin import Margin
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.term import Term


@pytree
class OnMap(Term):
    """Applies `term` to the map at `index` in the stack, without its margin."""

    term: Any
    index: int = static()
    margin: Margin = static()

    def surface(self, parameters: Parameters) -> Array:
        return self.margin.crop(parameters.maps[self.index])

    def residuals(self, parameters: Parameters) -> Array | None:
        return self.term.residuals(self.surface(parameters))

    def __call__(self, parameters: Parameters) -> Array:
        return self.term(self.surface(parameters))

    def perturbation(self, parameters: Parameters, key: Array) -> Parameters:
        surface, spread = jax.vjp(self.surface, parameters)
        return spread(self.term.perturbation(surface, key))[0]
