"""The function that an inversion minimizes: a sum of terms, within limits."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, pytree, static
from jaxgeo._programs import cached_jit
from jaxgeo.geometry.margin import Margin
from jaxgeo.inversion.unknowns.limits import Limits
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.observed import UsersData
from jaxgeo.terms.on_map import OnMap
from jaxgeo.terms.smoothness import Smoothness
from jaxgeo.terms.term import Term
from jaxgeo.terms.wells import Wells


@pytree
class Objective(Term):
    """The surveys' misfit, plus each map's smoothness, plus `data_weight` times all other data.

    The three groups differ only in their say over mean depths and densities; see `calibration`.
    """

    survey: Any  # a `SurveyMisfit`, or None where only the data shape the maps
    priors: tuple[Smoothness, ...]
    data: tuple[Any, ...]  # picks, equations, and a user's data and priors
    data_weight: Array  # 1, or 0 for the surface that gravity alone would give
    limits: Limits
    preconditioner: Any
    margin: Margin = static()

    def __call__(self, parameters: Parameters) -> Array:
        misfit = self.survey(parameters) if self.survey else 0
        return misfit + energy(self.priors, parameters) + self.data_weight * energy(self.data, parameters)

    @property
    def smoothings(self) -> Host:
        return np.array(jax.device_get([prior.smoothing for prior in self.priors]))

    @property
    def wells(self) -> dict[int, Wells]:
        """By the index of their map."""
        return {one.index: one.term for one in self.data if isinstance(one, OnMap) and isinstance(one.term, Wells)}

    def with_survey(self, **changes: Any) -> "Objective":
        return dataclasses.replace(self, survey=dataclasses.replace(self.survey, **changes))

    def with_priors(self, **changes: Any) -> "Objective":
        """With new values of these fields, each given as a sequence over the maps."""
        priors = [
            dataclasses.replace(prior, **{name: values[k] for name, values in changes.items()})
            for k, prior in enumerate(self.priors)
        ]
        return dataclasses.replace(self, priors=tuple(priors))

    def with_wells(self, wells: dict[int, Wells]) -> "Objective":
        """With these wells in place of those that the same maps have now."""

        def replaced(one: Any) -> Any:
            is_given = isinstance(one, OnMap) and isinstance(one.term, Wells) and one.index in wells
            return dataclasses.replace(one, term=wells[one.index]) if is_given else one

        return dataclasses.replace(self, data=tuple(map(replaced, self.data)))

    def with_observed(self, rows: Host, factors: Host | float) -> "Objective":
        """With these residuals of the user's data multiplied by these factors."""
        data = (one.scaled(rows, factors) if isinstance(one, UsersData) else one for one in self.data)
        return dataclasses.replace(self, data=tuple(data))

    def with_smoothings(self, smoothings: Sequence[Any]) -> "Objective":
        """The weights of exact picks and equations are relative to the smoothing, and follow it."""

        def rescaled(one: Any) -> Any:
            if not (isinstance(one, OnMap) and hasattr(one.term, "smoothing")):
                return one
            return dataclasses.replace(one, term=dataclasses.replace(one.term, smoothing=smoothings[one.index]))

        return dataclasses.replace(self.with_priors(smoothing=smoothings), data=tuple(map(rescaled, self.data)))


def energy(terms: Sequence[Term], parameters: Parameters) -> Array:
    """That of the sum of these terms, which is zero if there are none."""
    return sum((term(parameters) for term in terms), jnp.zeros((), parameters.maps.dtype))


def curvature(terms: Sequence[Term], parameters: Parameters) -> Callable[[Parameters], Parameters]:
    """The product with the sum of these terms' Gauss-Newton Hessians."""
    products = [term.curvature(parameters) for term in terms]
    nothing = jax.tree.map(jnp.zeros_like, parameters)
    return lambda change: jax.tree.map(lambda *parts: sum(parts), nothing, *(product(change) for product in products))


@cached_jit
def tied(limits: Limits, wells: dict[int, Wells], maps: Array) -> Array:
    """The nearest maps, without margin, that keep to the limits and, as far as those allow, meet the exact wells."""
    maps = limits.project(maps, jnp)
    for k, own in wells.items():
        maps = maps.at[k].set(own.tie(maps[k], *limits.room(maps, k, jnp)))
    return maps
